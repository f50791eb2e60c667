"""An expression as a plain function of its names, for NumPy or for mpmath.

SymPy's `lambdify` writes the arithmetic. It sees only symbols and functions that are numbered here, so no text of a
user's is in the code. What it would get wrong or does not know is a function of ours: a case is computed only where it
is taken, a sum is empty where its end is below its start, and roots and the measures of laws come from ball arithmetic.
"""

import inspect
import keyword
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import mpmath
import numpy as np
import sympy

from derive import limits
from derive.errors import InputError, LimitError, UndefinedError
from derive.language import laws, tree
from derive.language.balls import approximate_value
from derive.language.evaluate import is_infinite
from derive.language.symbolic import to_sympy
from derive.language.tree import BINDERS, BINDING, INF, LAW_MEASURES, Exact, Expr

Steps = Sequence[tuple[str, Expr]]  # names for parts, each of which may use those before it

_FACTORIALS = {"factorial": "factorial", "binomial": "binomial", "rising": "rf", "falling": "ff"}  # mpmath's names
_SETTLED = 8  # terms in a row that must each leave a negligible rest
_MOST_ZEROS = 2000  # terms in a row, after which the rest are taken to be 0 too


def lambdified(expr: Expr, order: Iterable[str], backend: str, steps: Steps = ()) -> Callable[..., Any]:
    """The function. Its arguments are the free names: those of `order` first, and then the others by the alphabet."""
    return _function(_Compiled(expr, steps), [expr, *dict(steps).values()], order, backend)


def pointwise(
    value: Callable[[dict[str, Fraction], int], Exact],
    exprs: Iterable[Expr],
    names: Iterable[str],
    order: Iterable[str],
    backend: str,
) -> Callable[..., Any]:
    """The like function of some names in `exprs`, from its value to so many bits at a point; nan where it has none."""
    return _function(_Pointwise(value, sorted(names)), exprs, order, backend)


def _function(
    compiled: "_Compiled | _Pointwise", exprs: Iterable[Expr], order: Iterable[str], backend: str
) -> Callable[..., Any]:
    if backend not in ("numpy", "mpmath"):
        raise InputError(f'lambdify takes "numpy" or "mpmath", not {backend!r}')
    first = [name for name in order if name in compiled.names]
    names = (*first, *sorted(set(compiled.names) - set(first)))
    lists = {x.name for whole in exprs for x in whole.walk() if x.op == "index"}
    spelt = {name: _keyword(name, names) for name in names}
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    signature = inspect.Signature([inspect.Parameter(name, kind) for name in spelt.values()])
    convert = _array if backend == "numpy" else _number

    def function(*args: Any, **keywords: Any) -> Any:
        given = signature.bind(*args, **{spelt.get(key, key): value for key, value in keywords.items()}).arguments
        values = {
            name: tuple(map(convert, given[key])) if name in lists else convert(given[key])
            for name, key in spelt.items()
        }
        if backend == "numpy":
            return compiled.in_doubles(values)
        with mpmath.extraprec(30):
            value = compiled.in_mpmath(values)
        return +mpmath.mpmathify(value)

    function.__dict__.update(__signature__=signature, symbols=names)
    return function


def _keyword(name: str, taken: Sequence[str]) -> str:
    own = name
    while keyword.iskeyword(own) or (own != name and own in taken):
        own += "_"
    return own


def _number(value: Any) -> Any:
    if isinstance(value, Fraction):
        with mpmath.extraprec(30):
            return mpmath.mpf(value.numerator) / value.denominator
    return mpmath.mpmathify(value.item() if isinstance(value, np.generic | np.ndarray) else value)


def _array(value: Any) -> Any:
    return np.asarray(value, complex if np.iscomplexobj(value) else float)


def _shape(values: Mapping[str, Any]) -> tuple[int, ...]:
    arrays = (x for value in values.values() for x in (value if isinstance(value, tuple) else (value,)))
    return tuple(np.broadcast_shapes(*map(np.shape, arrays)))


def _each(values: Mapping[str, Any], change: Callable[[Any], Any]) -> dict[str, Any]:
    return {name: tuple(map(change, x)) if isinstance(x, tuple) else change(x) for name, x in values.items()}


def _whole(value: Any) -> int:
    if value != int(value):
        raise UndefinedError(f"an index or the end of a sum must be a whole number, not {value}")
    return int(value)


def _exact(values: Mapping[str, Any], what: str) -> dict[str, Fraction]:
    """With a name for each entry of a list."""
    exact: dict[str, Fraction] = {}
    for name, value in values.items():
        entries = enumerate(value, 1) if isinstance(value, tuple) else [(0, value)]
        for k, x in entries:
            if mpmath.im(x) or not mpmath.isfinite(x):
                raise UndefinedError(f"{what} needs real, finite arguments")
            exact[tree.element(name, k) if k else name] = Fraction(*map(int, mpmath.libmp.to_rational(x.real._mpf_)))
    return exact


class _Pointwise:
    def __init__(self, value: Callable[[dict[str, Fraction], int], Exact], names: list[str]) -> None:
        self.value, self.names = value, names

    def in_mpmath(self, values: Mapping[str, Any]) -> Any:
        try:
            return _number(Fraction(self.value(_exact(values, "the function"), mpmath.mp.prec)))
        except UndefinedError:
            return mpmath.nan

    def in_doubles(self, values: Mapping[str, Any]) -> Any:
        return _mended(np.full(_shape(values), np.nan), values, self.in_mpmath)[()]


class _Compiled:
    """One expression, for both libraries. Values are by name, and a list is a tuple."""

    def __init__(self, expr: Expr, steps: Steps = ()) -> None:
        self.expr, self.steps = expr, steps
        self.names = sorted(expr.names.union(*(part.names for _, part in steps)) - {name for name, _ in steps})

    def _generated(self, backend: str) -> Callable[..., Any]:
        symbols = {name: sympy.Symbol(f"x{k}") for k, name in enumerate([*self.names, *dict(self.steps)])}
        own: dict[str, Callable[..., Any]] = {}
        done: dict[Expr, Expr] = {}

        def plain(node: Expr) -> Expr:
            if node not in done:
                done[node] = step(node)
            return done[node]

        def step(node: Expr) -> Expr:
            is_uniform = node.op == "lst" and node.args[0].name == "uniform"  # whose formula cancels near s = 0
            if node.op in LAW_MEASURES and not is_uniform and (formula := laws.closed(node)) is not None:
                return plain(formula)
            if node.op not in ("if", "index", "call", *BINDING, *LAW_MEASURES, *_FACTORIALS):
                return node.with_args(map(plain, node.args))
            part, name = _Part(node), f"f{len(own)}"
            method = part.in_numpy if backend == "numpy" else part.in_mpmath
            own[name] = lambda *args: method(dict(zip(part.names, args)))
            return Expr("call", tuple(map(tree.name, part.names)) or (tree.ZERO,), name)

        steps = [(symbols[name], to_sympy(plain(part), symbols)) for name, part in self.steps]
        whole = to_sympy(plain(self.expr), symbols).subs(sympy.zoo, sympy.nan)
        arguments = [symbols[name] for name in self.names]
        function: Callable[..., Any] = sympy.lambdify(
            arguments, whole, [own, backend], dummify=True, cse=lambda x: (steps, x), docstring_limit=0
        )
        return function

    @cached_property
    def _numpy(self) -> Callable[..., Any]:
        return self._generated("numpy")

    @cached_property
    def _mpmath(self) -> Callable[..., Any]:
        return self._generated("mpmath")

    def in_mpmath(self, values: Mapping[str, Any]) -> Any:
        return self._mpmath(*(values[name] for name in self.names))

    def in_numpy(self, values: Mapping[str, Any]) -> Any:
        return self._numpy(*(values[name] for name in self.names))

    def in_doubles(self, values: Mapping[str, Any]) -> Any:
        """Where doubles overflow on the way, as a^N/N! does, mpmath takes over."""
        shape = _shape(values)
        with np.errstate(all="ignore", over="raise"):
            try:
                result = self.in_numpy(values) + np.zeros(shape)
            except ArithmeticError:
                result = np.full(shape, np.nan)
        return _mended(np.array(result), values, self.in_mpmath)[()]


def _mended(result: Any, values: Mapping[str, Any], exact: Callable[[Mapping[str, Any]], Any]) -> Any:
    """An array, with what mpmath gives in the places that are not finite."""
    full = _each(values, lambda x: np.broadcast_to(x, result.shape))
    for place in map(tuple, np.argwhere(~np.isfinite(result))):
        try:
            with mpmath.workprec(80):
                value = exact(_each(full, lambda x, place=place: _number(x[place])))  # type: ignore[misc]
        except (UndefinedError, ZeroDivisionError):
            continue
        if np.iscomplexobj(result):
            result[place] = complex(value)
        elif not mpmath.im(value):
            result[place] = float(mpmath.re(value))
    return result


class _Part:
    """A node that SymPy does not see, as a function of its free names."""

    def __init__(self, node: Expr) -> None:
        self.node, self.names = node, sorted(node.names)
        self.args = [_Compiled(arg) for arg in node.args]

    def in_numpy(self, values: Mapping[str, Any]) -> Any:
        op, args, shape = self.node.op, self.args, _shape(values)
        if op == "if":
            test = np.broadcast_to(args[0].in_numpy(values), shape).astype(bool)
            if test.all() or not test.any():
                return args[1 if test.all() else 2].in_numpy(values)
            then, otherwise = (
                arg.in_numpy(_each(values, lambda x, mask=mask: np.broadcast_to(x, shape)[mask]))  # type: ignore[misc]
                for arg, mask in ((args[1], test), (args[2], ~test))
            )
            result = np.empty(shape, np.result_type(then, otherwise, float))
            result[test], result[~test] = then, otherwise
            return result
        if op in ("index", *BINDERS) and self.node.args[-1] != INF:
            ends = [arg.in_numpy(values) for arg in (args if op == "index" else args[1:])]
            if not any(map(np.ndim, ends)):
                return self._counted(values, ends, _array, args[0].in_numpy)
        is_complex = any(np.iscomplexobj(x) for x in values.values())
        result = _mended(np.full(shape, np.nan, complex if is_complex else float), values, self.in_mpmath)
        if np.isinf(result).any():
            raise OverflowError
        return result

    def in_mpmath(self, values: Mapping[str, Any]) -> Any:
        op, args = self.node.op, self.args
        if op == "if":
            return mpmath.mpmathify(args[1 if args[0].in_mpmath(values) else 2].in_mpmath(values))
        if op in _FACTORIALS:
            parts = [arg.in_mpmath(values) for arg in args]
            if op == "factorial" and parts[0] < 0:
                raise UndefinedError("the factorial of a negative number is undefined")
            return mpmath.mpf(0) if op == "binomial" and parts[1] < 0 else getattr(mpmath, _FACTORIALS[op])(*parts)
        if op == "call":  # a case without a value
            return mpmath.nan
        if op not in ("index", *BINDERS):
            return self._enclosed(values)
        ends = [arg.in_mpmath(values) for arg in (args if op == "index" else args[1:])]
        if op == "sum" and ends[1] == mpmath.inf:
            return self._endless(values, _whole(ends[0]))
        return self._counted(values, ends, mpmath.mpf, args[0].in_mpmath)

    def _counted(
        self, values: Mapping[str, Any], ends: list[Any], convert: Callable[[int], Any], body: Callable[..., Any]
    ) -> Any:
        """An entry of a list, or a sum or a product that has an end."""
        op, name = self.node.op, self.node.name
        first, last = _whole(ends[0]), _whole(ends[-1])
        if op == "index":
            if not 1 <= first <= len(values[name]):
                raise InputError(f"{name}[{first}] is needed, but the list has entries 1 to {len(values[name])} only")
            return values[name][first - 1]
        limits.require("terms", last - first, f"the {op} over {name}")
        total = convert(int(op == "prod"))
        for k in range(first, last + 1):
            term = body({**values, name: convert(k)})
            total = total + term if op == "sum" else total * term
        return total

    def _endless(self, values: Mapping[str, Any], first: int) -> Any:
        """Up to where the rest, taken as a geometric series, is below the precision."""
        total, before, settled, zeros = mpmath.mpf(0), mpmath.mpf(0), 0, 0
        for k in range(first, first + limits.current().terms):
            limits.checkpoint()
            term = self.args[0].in_mpmath({**values, self.node.name: mpmath.mpf(k)})
            total, size, zeros = total + term, abs(term), 0 if term else zeros + 1
            if term:
                is_small = size < before and size * before / (before - size) < mpmath.eps * abs(total)
                before, settled = size, settled + 1 if is_small else 0
            if settled == _SETTLED or zeros == _MOST_ZEROS or not mpmath.isfinite(total):
                return total
        raise LimitError("a sum to inf diverges here, or converges too slowly", "see the formula's domain, or solve")

    def _enclosed(self, values: Mapping[str, Any]) -> Any:
        found = approximate_value(self.node, _exact(values, f"{self.node.op}(...)"), mpmath.mp.prec)
        return mpmath.mpf(found) if is_infinite(found) else _number(Fraction(found))
