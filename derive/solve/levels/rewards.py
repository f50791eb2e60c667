"""A function of the state, state by state; and along a progression of levels, as a sum of terms c C(k, d) z^k."""

import math
from collections.abc import Mapping
from functools import lru_cache, reduce

from derive.algebra.polynomial import Polynomial
from derive.chain.eventual import Eventual, stretch
from derive.chain.levels import Levels, Phase
from derive.chain.restricted import is_instant, phase_values
from derive.chain.space import StateSpace
from derive.errors import DeriveError, excerpt
from derive.language import tree
from derive.language.evaluate import Evaluator, Value, is_exact
from derive.language.printer import to_text
from derive.language.rewrite import constant, specialise, substitute
from derive.language.tree import ONE, ZERO, Expr

_HIGHEST_DEGREE = 200

Terms = Mapping[Expr, tuple[Expr, ...]]  # for each z, the coefficients of the polynomial that multiplies z^k


class Reward:
    """`evaluate` has the values of the parameters. Those that are exact are put in, so that comparisons settle."""

    def __init__(self, levels: Levels, expr: Expr, evaluate: Evaluator) -> None:
        self.levels, self.expr, self.evaluate = levels, expr, evaluate
        self._known = {k: x for k, x in evaluate.values.items() if is_exact(x) and k.partition("[")[0] in expr.names}
        self._in_phase: dict[Phase, Expr] = {}

    def in_phase(self, phase: Phase) -> Expr:
        if phase not in self._in_phase:
            known = {**self._known, **phase_values(self.levels, phase)}
            self._in_phase[phase] = ZERO if is_instant(self.levels, phase) else specialise(self.expr, known)
        return self._in_phase[phase]

    def at(self, n: int, phase: Phase) -> Value:
        levels, evaluate = self.levels, self.evaluate
        try:
            expr = self.in_phase(phase)
            if levels.level not in expr.names:
                return evaluate(expr)
            return Evaluator({**evaluate.values, levels.level: n}, evaluate.arithmetic)(expr)
        except DeriveError as error:
            state = StateSpace(levels.definition, levels.sizes).describe(levels.state(n, phase))
            raise error.at(f"{excerpt(to_text(self.expr))}: in the state {state}") from None

    def stretch(self, n: int, phase: Phase) -> Eventual:
        """Its form from the level n to the next breakpoint."""
        return stretch(self.in_phase(phase), self.levels.level, n, self.levels.definition.positive)


@lru_cache(maxsize=4096)
def along(expr: Expr, level: str, start: int, stride: int) -> Terms | None:
    """The expression at the levels start + k stride, in the binomials C(k, d); None if it has no such form."""
    progression = tree.add(tree.mul(tree.num(stride), tree.name(level)), tree.num(start))
    terms = _terms(specialise(substitute(expr, {level: progression}), {}), level)
    if terms is None:
        return None
    found = {z: _in_binomials(coefficients) for z, coefficients in terms.items()}
    return {z: coefficients for z, coefficients in found.items() if coefficients}


def _in_binomials(powers: tuple[Expr, ...]) -> tuple[Expr, ...]:
    """k C(k, d) = d C(k, d) + (d + 1) C(k, d + 1), in Horner's rule."""
    found: list[Polynomial] = []
    for coefficient in reversed(powers):
        padded = [*found, Polynomial.of(0)]
        found = [Polynomial.of(coefficient), *((a + b) * d for d, (a, b) in enumerate(zip(padded, padded[1:]), 1))]
    while found and not found[-1]:
        found.pop()
    return tuple(coefficient.expr for coefficient in found)


def _terms(expr: Expr, k: str) -> Terms | None:
    """In the powers k^d."""
    op, args = expr.op, expr.args
    if k not in expr.names:
        return {ONE: (expr,)}
    if op == "name":
        return {ONE: (ZERO, ONE)}
    if op == "exp" or (op == "pow" and k not in args[0].names):
        line = Polynomial.of(args[-1]).coefficients(k)
        if line is None or len(line) > 2:
            return None
        at_0, ratio = (specialise(expr.with_args((*args[:-1], c.expr)), {}) for c in (*line, Polynomial.of(0))[:2])
        return {ratio: (at_0,)}
    if op in ("pow", "binomial", "rising", "falling"):
        count = constant(args[1])
        if not isinstance(count, int) or abs(count) > _HIGHEST_DEGREE or (count < 0 and op != "pow"):
            return None
        step = {"pow": 0, "rising": 1}.get(op, -1)
        product = tree.mul(*(tree.add(args[0], tree.num(step * j)) for j in range(abs(count))))
        if count < 0:
            return _terms(tree.div(ONE, product), k)
        return _terms(tree.div(product, tree.num(math.factorial(count))) if op == "binomial" else product, k)
    if op not in ("add", "mul", "neg", "div"):
        return None
    parts = [part for arg in args if (part := _terms(arg, k)) is not None]
    if len(parts) < len(args):
        return None
    if op == "neg":
        return _times(parts[0], {ONE: (tree.num(-1),)})
    if op == "div":
        (z, below), *others = parts[1].items()
        if others or len(below) > 1:
            return None
        return _times(parts[0], {specialise(tree.div(ONE, z), {}): (tree.div(ONE, below[0]),)})
    return reduce(_plus if op == "add" else _times, parts)


def _plus(a: Terms, b: Terms) -> Terms:
    total = dict(a)
    for z, right in b.items():
        left = total.get(z, ())
        sums = (specialise(tree.add(x, y), {}) for x, y in zip(left, right))
        total[z] = (*sums, *left[len(right) :], *right[len(left) :])
    return total


def _times(a: Terms, b: Terms) -> Terms:
    total: Terms = {}
    for x, left in a.items():
        for y, right in b.items():
            for d, c in enumerate(right):
                shifted = (*[ZERO] * d, *(specialise(tree.mul(factor, c), {}) for factor in left))
                total = _plus(total, {specialise(tree.mul(x, y), {}): shifted})
    return total
