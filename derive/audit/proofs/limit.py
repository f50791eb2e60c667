"""That two sides have the same leading term as some parameters tend to 0 or to inf.

**From a formula.** Write each such parameter as h or 1/h, and several as multiples of that. Each part of a formula is
c h^k + o(h^k), where c and k are in the sizes and the other parameters. Products multiply these. A sum keeps the terms
of the least k, and their c may add up to 0: that loses the leading term, but the statement stays true. So only a
divisor's c must be shown not to be 0. The ratio of the sides tends to 1 if they have the same k and the same c, and
that is nowhere 0. Where the sizes decide which k is the least, each case is taken.

**From the series of a finite chain,** which survives cancellation. It divides only by the leading coefficients of
pivots, which are positive where those of the rates are, and of the divisors in the rates and in the claim. Each of
these is in the series' domain, or below the line of its leading term. Roots and logarithms need more, and are left out.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial, reduce

from derive.algebra.polynomial import Polynomial
from derive.audit.linear import as_means
from derive.audit.notation import needs_a_steady_state
from derive.audit.proofs.general_form import covers, derived
from derive.audit.proofs.premises import Argument, Premises, are_identical, in_every_case
from derive.errors import LimitError
from derive.forms.birth_death.records import Case
from derive.forms.fixed.approach import Approach
from derive.forms.fixed.series import Expansion
from derive.language import tree
from derive.language.rewrite import fresh_name, specialise, substitute, transform
from derive.language.tree import COMPARISONS, INF, ONE, TRUE, ZERO, Expr
from derive.logic import Branch, Region, at_most, compared
from derive.logic.domain import Domain, Reason
from derive.logic.signs.expressions import sign, signs
from derive.solve.rearrange import rearrange

_CONSTANT = Polynomial.of(0)


class _NoLeadingTerm(LimitError):
    def __init__(self) -> None:
        super().__init__("no leading term was found for all sizes and parameters")


@dataclass(frozen=True)
class _Term:
    """c h^k + o(h^k). With c = ZERO and no k, the expression is 0."""

    c: Expr
    k: Polynomial | None


_NOTHING = _Term(ZERO, None)


class _Leading:
    """The terms of expressions in one case. Within a sum or a product, `ranges` has its index, and no case is split."""

    def __init__(self, branch: Branch, way: Approach, ranges: tuple[tuple[str, Expr, Expr], ...] = ()) -> None:
        self.branch, self.way, self.ranges = branch, way, ranges

    @property
    def region(self) -> Region:
        return reduce(lambda region, ends: region.over(*ends), self.ranges, self.branch.region)

    def holds(self, condition: Expr) -> bool:
        if condition.names.isdisjoint(index for index, _, _ in self.ranges):
            return self.branch.holds(condition)
        if (answer := self.region.decide(condition)) is None:
            raise _NoLeadingTerm
        return answer

    def sign(self, term: _Term) -> int:
        """That of an expression for all small h. It is never 0."""
        can, region = signs(transform(term.c, self._as_a_product), self.region), self.region
        for answer, other in ((1, can.negative), (-1, can.positive)):
            if not region.allows(can.zero) and not region.allows(other):
                return answer
        if answer := sign(Polynomial.of(term.c), region):
            return answer
        raise _NoLeadingTerm

    def __call__(self, expr: Expr) -> _Term:
        op, args = expr.op, expr.args
        if op == "if":
            return self(args[1 if self._is_true(args[0]) else 2])
        if expr.op in tree.CONDITIONS:
            return _Term(ONE, _CONSTANT) if self._is_true(expr) else _NOTHING
        if expr == ZERO:
            return _NOTHING
        if expr.names.isdisjoint(self.way.names):
            if INF in expr.walk():
                raise _NoLeadingTerm
            return _Term(expr, _CONSTANT)
        if op == "name":
            return _Term(expr if len(self.way.names) > 1 else ONE, Polynomial.of(-1 if self.way.is_infinite else 1))
        if op in ("add", "mul"):
            return reduce(self._add if op == "add" else _times, map(self, args))
        if op == "neg":
            return _times(_Term(tree.num(-1), _CONSTANT), self(args[0]))
        if op == "div":
            return _times(self(args[0]), self._power(self(args[1]), tree.num(-1)))
        if op in ("pow", "sqrt"):
            return self._power(self(args[0]), args[1] if op == "pow" else tree.num(Fraction(1, 2)))
        if op == "exp":
            inner = self(args[0])
            if inner.k is None or self.holds(compared("gt", inner.k)):
                return _Term(ONE, _CONSTANT)
            if self.holds(compared("eq", inner.k)):
                return _Term(tree.node("exp", inner.c), _CONSTANT)
        if (product := self._as_a_product(expr)) != expr:
            return self(product)
        if op in tree.BINDERS:
            return self._over_a_range(expr)
        raise _NoLeadingTerm

    def _as_a_product(self, expr: Expr) -> Expr:
        """A rising or a falling power, by its factors."""
        if expr.op not in ("rising", "falling") or not self.region.implies(tree.node("ge", expr.args[1], ZERO)):
            return expr
        i = tree.name(fresh_name("i", {*expr.names, *self.region.whole, *self.region.positive}))
        factor = tree.add(expr.args[0], i if expr.op == "rising" else tree.neg(i))
        return Expr("prod", (factor, ZERO, tree.sub(expr.args[1], ONE)), i.name)

    def _is_true(self, test: Expr) -> bool:
        if test.names.isdisjoint(self.way.names):
            return self.holds(test)
        if test.op in ("and", "or"):
            return (all if test.op == "and" else any)(map(self._is_true, test.args))
        if test.op not in COMPARISONS:
            raise _NoLeadingTerm
        return specialise(test.with_args((tree.num(self.sign(self(tree.sub(*test.args)))), ZERO)), {}) == TRUE

    def _add(self, a: _Term, b: _Term) -> _Term:
        if a.k is None or b.k is None:
            return a if b.k is None else b
        if self.holds(compared("lt", a.k - b.k)):
            return a
        return b if self.holds(compared("gt", a.k - b.k)) else _Term(tree.add(a.c, b.c), a.k)

    def _power(self, base: _Term, exponent: Expr) -> _Term:
        if base.k is None or not exponent.names.isdisjoint(self.way.names):
            raise _NoLeadingTerm
        is_whole = self.region.is_whole(exponent)
        is_product = is_whole and exponent.op == "num" and exponent.value > 0
        if not is_product and self.sign(base) < 0 and not is_whole:
            raise _NoLeadingTerm
        c = tree.div(ONE, base.c) if exponent == tree.num(-1) else tree.power(base.c, exponent)
        return _Term(ONE if base.c == ONE else c, base.k * Polynomial.of(exponent))

    def _over_a_range(self, expr: Expr) -> _Term:
        index, (body, first, last) = expr.name, expr.args
        taken = {name for part in (first, last, *self.region.facts) for name in part.names}
        if last == INF or index in taken or not (first.names | last.names).isdisjoint(self.way.names):
            raise _NoLeadingTerm
        count = Polynomial.of(last) - Polynomial.of(first) + 1
        if not self.holds(at_most(1 if expr.op == "sum" else 0, count)):
            return _NOTHING if expr.op == "sum" else _Term(ONE, _CONSTANT)
        if expr.op == "sum" and first == ZERO and specialise(substitute(body, {index: ZERO}), {}) == ZERO:
            return self(expr.with_args((body, ONE, last)))  # as in most means
        term = _Leading(self.branch, self.way, (*self.ranges, (index, first, last)))(body)
        if term.k is None:
            raise _NoLeadingTerm
        if index not in term.k.names:
            return _Term(expr.with_args((term.c, first, last)), term.k if expr.op == "sum" else term.k * count)
        parts = term.k.coefficients(index) or []
        if expr.op != "sum" or len(parts) != 2 or not parts[1].number:
            raise _NoLeadingTerm
        end = {index: first if parts[1].number > 0 else last}
        return _Term(substitute(term.c, end), Polynomial.of(substitute(term.k.expr, end)))


def _times(a: _Term, b: _Term) -> _Term:
    return _NOTHING if a.k is None or b.k is None else _Term(tree.mul(a.c, b.c), a.k + b.k)


def _of_the_others(premises: Premises, way: Approach) -> Region:
    """The claim's region without what it says of the parameters that move, which may only make it larger."""
    tied = {*premises.equal, *(name for value in premises.equal.values() for name in value.names)}
    if not tied.isdisjoint(way.names) or premises.fixes_a_derivative or any("[" in name for name in way.names):
        raise _NoLeadingTerm
    region = premises.region
    return Region(region.whole, region.positive, (x for x in region.facts if x.names.isdisjoint(way.names)))


def by_leading_terms(premises: Premises, way: Approach) -> Argument | None:
    """For all admitted sizes, from the general form."""
    claim, region = premises.statement.condition, _of_the_others(premises, way)
    sides = dict(zip(("left", "right"), claim.args))
    measured = {name: side for name, side in sides.items() if side.measured}
    if way.is_interior or way.side < 0 or not measured:
        return None
    if (form := derived(premises, measured)) is None or not form.is_proved:
        return None
    domain = reduce(Domain.__and__, map(form.domain, measured))
    stability = domain.test(Reason.STABILITY) if needs_a_steady_state(claim) else TRUE
    if not premises.region.implies(form.assumptions) or not covers(domain, premises.region, stability):
        return None
    formulas = [form.formulas[name] if name in measured else premises.put(side) for name, side in sides.items()]

    def in_weights(branch: Branch) -> list[Expr]:
        case = next((case for case in form.cases if branch.holds(case.condition)), None)
        if case is None or form.variables:
            raise _NoLeadingTerm
        plain = (as_means(premises.put(side), premises.whole) for side in claim.args)
        return [
            _with_sums_of_weights(rearrange(x, premises.definition.parameters.keys()), case, form.index) for x in plain
        ]

    def agree(written: Callable[[Branch], list[Expr]], branch: Branch) -> bool:
        with suppress(_NoLeadingTerm):
            leading = _Leading(branch, way)
            a, b = map(leading, written(branch))
            if a.k is not None and b.k is not None and leading.sign(a):
                return branch.region.equal(a.k.expr, b.k.expr) and are_identical(branch.region, a.c, b.c)
        return False

    ways: list[Callable[[Branch], list[Expr]]] = [lambda _: formulas, in_weights]
    if region.is_empty or not any(in_every_case(region, partial(agree, written)) for written in ways):
        return None
    step = f"The chain is {form.chain}, so its measures have closed forms for all sizes."
    return Argument("", (step, "With those put in, the sides have the same leading term, which is not 0."))


def _with_sums_of_weights(side: Expr, case: Case, index: str) -> Expr:
    """With each mean as sum x(n) w(n)/sum w(n), whose leading terms do not cancel where those of a short formula do."""
    if not case.pieces or any(piece.where is not None or piece.state for piece in case.pieces):
        raise _NoLeadingTerm

    def total(x: Expr) -> Expr:
        expr = tree.add(*(Expr("sum", (tree.mul(x, p.weight), p.first, p.last), index) for p in case.pieces))
        for part in reversed(case.parts):
            expr = expr if part.index else substitute(expr, {part.name: part.expr})
        return expr

    expr = transform(side, lambda node: tree.div(total(node.args[0]), total(ONE)) if node.op == "mean" else node)
    if expr.measured or any(node.op == "call" for node in expr.walk()):
        raise _NoLeadingTerm
    return expr


def by_series(premises: Premises, way: Approach, error: Expansion) -> Argument | None:
    """For a finite chain at the sizes that are set, where the series of the relative `error` starts with h or later."""
    region, scope = _of_the_others(premises, way), premises.scope
    sources = [premises.statement.condition, *(t.rate for t in scope.transitions.values())]
    for node in (node for expr in (*sources, *(x.probability for x in scope.starts)) for node in expr.walk()):
        is_root = node.op == "pow" and not premises.box.is_whole(node.args[1])
        if (is_root or node.op in ("sqrt", "log", "root")) and not node.names.isdisjoint(way.names):
            return None
        if node.op in ("diff", "quantile", "cdf", "density"):  # another solver or a formula does the work
            return None
    if error.notes or not error.domain.without(Reason.ASSUMPTION).mapped(premises.put).covers(region):
        return None
    if way.is_interior and not way.is_signed and not region.implies(tree.node("gt", premises.put(way.point), ZERO)):
        return None
    nodes = (node for _, term in error.terms[:1] for node in term.walk())
    for divisor in (premises.put(node.args[1]) for node in nodes if node.op == "div"):
        if region.allows(signs(divisor, region).zero) and not sign(Polynomial.of(divisor), region):
            return None
    return Argument("", ("The chain was solved in series, and no leading coefficient of a divisor can be 0.",))
