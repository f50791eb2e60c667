"""SymPy's Sum and Product, which are only ever written out term by term.

SymPy 1.14 sums factorials wrongly between symbolic limits: it makes 6e of 16. `doit` would do that to each inner
sum of a passage time, even with all sizes put in, so these wait for whole numbers as limits.
"""

from typing import Any

import sympy


class _TermByTerm:
    function: Any
    limits: Any
    func: Any
    args: Any

    def doit(self, **hints: Any) -> Any:
        *inner, (index, first, last) = self.limits
        first, last = first.doit(), last.doit()
        if not (first.is_Integer and last.is_Integer):
            return self
        body = self.func(self.function, *inner) if inner else self.function
        terms = (body.subs(index, k).doit(**hints) for k in range(int(first), int(last) + 1))
        return (sympy.Add if isinstance(self, sympy.Sum) else sympy.Mul)(*terms)

    def _eval_evalf(self, precision: int) -> Any:
        value = self.doit()
        if value is self:  # an endless sum is left to SymPy's numerical summation
            value = (sympy.Sum if isinstance(self, sympy.Sum) else sympy.Product)(*self.args)
            if value.free_symbols:
                return None
        return value.evalf(precision * 3 // 10 + 3)


class Sum(_TermByTerm, sympy.Sum):  # type: ignore[misc]
    pass


class Product(_TermByTerm, sympy.Product):  # type: ignore[misc]
    pass


def term_by_term(expr: Any) -> Any:
    for plain, own in ((sympy.Sum, Sum), (sympy.Product, Product)):
        expr = expr.replace(lambda x, plain=plain: type(x) is plain, lambda x, own=own: own(*x.args))
    return expr
