"""Products of piecewise rates: t(base) = 1 and t(n) = t(n - 1) above(n)/below(n).

On a piece with a < n <= b the ratio is factorised, and the product over k = a + 1..n is taken factor by factor:

    c                  c^(n - a)                      q^p(k)            q^sum(p(k))
    k + s              (n + s)!/(a + s)!              s + k d           d^(n - a) rising(s/d + a + 1, n - a)
    s - k              (s - a - 1)!/(s - n - 1)!      D(floor(k/T))     a power of D(j) for each step j

Any other factor stays a product. Each closed form is proved by its ratio and by its value 1 at n = a.

Both rates are assumed positive on each piece, which the caller has required. A piece may be empty; it is kept only if
its formula has the value 1 there, and otherwise that is a case of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass

from derive.algebra import annotations
from derive.algebra.differences import polynomial_sum
from derive.algebra.hypergeometric import ONE, HyperTerm, factorial, ratio, slope
from derive.algebra.polynomial import Polynomial
from derive.forms.birth_death.context import CaseContext
from derive.forms.birth_death.records import NoGeneralForm
from derive.forms.birth_death.writing import write
from derive.language import tree
from derive.language.rewrite import fresh_name, substitute
from derive.language.tree import INF, Expr
from derive.logic import Interval, Region, at_most, cut, quotient, replaced
from derive.logic.signs.expressions import is_nonzero, sign, term_sign


@dataclass(frozen=True)
class Segment:
    """t(n) = before * own(n) on first..last; and also at n = `anchor`, where own is 1."""

    first: Polynomial
    last: Polynomial | None
    anchor: Polynomial
    before: HyperTerm
    own: HyperTerm
    above: HyperTerm
    below: HyperTerm

    @property
    def term(self) -> HyperTerm:
        return self.before * self.own

    def interval(self, *values: Expr) -> Interval:
        return Interval(self.first, self.last, values)


def segments(
    case: CaseContext,
    rates: tuple[Expr, Expr],
    base: Polynomial,
    last: Polynomial | None,
    shorten: Callable[[HyperTerm, Polynomial], HyperTerm],
    from_base: bool = False,
) -> list[Segment]:
    """The pieces of t on base..last. `shorten` may give a name to t at the end of a piece.

    With `from_base`, the rates of the first piece are those of the base itself too.
    """
    index = case.index
    result: list[Segment] = []
    before = HyperTerm(1)
    for piece in cut(case.branch, index, Interval(base if from_base else base + 1, last, rates), steps=last is None):
        if from_base and not result and not case.is_filled(piece):
            continue
        anchor = piece.first - 1 if result else base
        moving = Interval(anchor + 1, piece.last, ())
        if not case.is_sound(piece) and not case.is_filled(moving) and (result or not from_base):
            continue
        above, below = (case.read(value) or HyperTerm(0) for value in piece.values)
        own = HyperTerm(1)
        if not moving.inside(case.region, index).is_empty:
            if not above or not below:
                raise NoGeneralForm(f"a rate is zero or undefined from {index} = {moving.first} on")
            own = product_of(above / below, index, anchor, piece.last, case.region, case.fresh("k", "i", "l"))
        if result:
            before = shorten(result[-1].term.at(index, anchor), anchor)
        result.append(Segment(piece.first if result else base, piece.last, anchor, before, own, above, below))
    return result or [Segment(base, base, base, before, before, before, before)]


def product_of(
    factor: HyperTerm, index: str, anchor: Polynomial, last: Polynomial | None, region: Region, dummy: str
) -> HyperTerm:
    """The product of a factor over anchor + 1..n, for anchor <= n <= last."""
    n = Polynomial.atom(tree.name(index))
    inside = region.over(index, (anchor + 1).expr, INF if last is None else last.expr)
    fixed, moving = factor.split(index)
    result, rest = fixed ** (n - anchor), HyperTerm(1)
    for base, exponent in moving.powers.items():
        own = HyperTerm(1, {base: exponent})
        closed = None
        if index not in base.names:
            if exponent.coefficients(index):
                closed = HyperTerm(1, {base: polynomial_sum(exponent, index, anchor + 1, n)})
        elif index not in exponent.names:
            closed = (
                _linear(base, index, anchor, last, region)
                or _function(base.as_atom, index, anchor, last, region, dummy)
                or _step_product(base, index, anchor, region, dummy)
            )
            closed = closed and closed**exponent
        if closed and ratio(closed, index, region) == own and closed.at(index, anchor) == 1:
            result *= closed
        else:
            rest *= own
    if rest.powers:
        turned = all((exponent.number or 0) < 0 for exponent in rest.powers.values())
        rest **= -1 if turned else 1
        if term_sign(rest, inside) < 0:
            result, rest = result * HyperTerm(-1) ** (n - anchor), -rest
        body = annotations.written_out(write(rest, inside))
        dummy = fresh_name(dummy, {*anchor.names, *(node.name for node in body.walk())})
        open_product = Expr("prod", (substitute(body, {index: tree.name(dummy)}), (anchor + 1).expr, n.expr), dummy)
        result *= HyperTerm.atom(open_product) ** (-1 if turned else 1)
    return result


def _linear(
    base: Polynomial, index: str, anchor: Polynomial, last: Polynomial | None, region: Region
) -> HyperTerm | None:
    if (step := slope(base, index)) is None:
        return None
    n = Polynomial.atom(tree.name(index))
    inside = region.over(index, (anchor + 1).expr, INF if last is None else last.expr)
    constant = base.at(index, 0)
    side = sign(base, inside) or (-1 if constant and constant.ordered[0][1] < 0 else 1)
    base, step = base * side, step * side
    turn = HyperTerm(side) ** (n - anchor)
    if step in (1, -1) and region.is_whole(base.expr):
        if step == 1 and region.implies(at_most(0, base.at(index, anchor))):
            return turn * factorial(base) / factorial(base.at(index, anchor))
        if step == -1 and last is not None and region.implies(at_most(1, base.at(index, last))):
            return turn * factorial(base.at(index, anchor) - 1) / factorial(base - 1)
    return turn * HyperTerm.atom(
        annotations.annotated(annotations.POCHHAMMER, base.at(index, anchor + 1).expr, step.expr, (n - anchor).expr)
    )


def _function(
    atom: Expr | None, index: str, anchor: Polynomial, last: Polynomial | None, region: Region, dummy: str
) -> HyperTerm | None:
    """exp(p(k)) multiplies up to exp(sum(p(k))), and f(k)^c to prod(f(k))^c."""
    if atom is None or atom.op not in ("exp", "sqrt", "pow"):
        return None
    inner = Polynomial.of(atom.args[0])
    if not inner.coefficients(index) or (atom.op == "pow" and index in atom.args[1].names):
        return None
    if atom.op == "exp":
        argument = write(
            HyperTerm.of(polynomial_sum(inner, index, anchor + 1, Polynomial.atom(tree.name(index)))), region
        )
    else:
        argument = annotations.written_out(
            write(product_of(HyperTerm.of(inner), index, anchor, last, region, dummy), region)
        )
    return HyperTerm(1, {Polynomial.atom(atom.with_args((argument, *atom.args[1:]))): ONE})


def _step_product(base: Polynomial, index: str, anchor: Polynomial, region: Region, dummy: str) -> HyperTerm | None:
    """For D(j(k)) with j(k) = floor((k + s)/T), or its minimum with r, and j0 = j(a):

    D(j0)^T ... D(j(n) - 1)^T D(j(n))^(n + s + 1 - j(n) T) / D(j0)^(a + s + 1 - j0 T).
    """
    expr = base.expr
    floors = [node for node in expr.walk() if node.op in ("floor", "ceil") and index in node.names]
    if len(floors) != 1:
        return None
    above, width = quotient(floors[0].args[0])
    if slope(above, index) != 1 or not region.is_whole((above + width).expr) or index in width.names:
        return None
    if not region.implies(at_most(1, width)):
        return None
    position = above + (width if floors[0].op == "ceil" else ONE)  # n + s + 1
    i = fresh_name("step", region.whole | region.positive | {node.name for node in expr.walk()})
    capped = (node for node in expr.walk() if node.op == "min" and len(node.args) == 2 and floors[0] in node.args)
    for step in (*(node for node in capped if sum(index in arg.names for arg in node.args) == 1), floors[0]):
        level = Polynomial.of(replaced(expr, step, tree.name(i)))
        if index not in level.names and all(map(region.is_whole, step.args if step.op == "min" else ())):
            break
    else:
        return None
    region = region.where(whole=(i,))
    for state in (anchor, anchor + 1):
        lowest = Polynomial.of(region.simplify(substitute(step, {index: state.expr})))
        bottom = Polynomial.of(region.simplify(level.at(i, lowest).expr))
        if is_nonzero(bottom, region):
            break
    else:
        return None
    j = Polynomial.atom(
        annotations.applied("j", step if state == anchor else tree.node("max", lowest.expr, step), index)
    )
    taken = {*region.whole, *(node.name for node in expr.walk())}
    full = product_of(HyperTerm.of(level), i, lowest - 1, None, region, fresh_name(dummy, taken))
    value = (
        HyperTerm.atom(tree.power(write(full.at(i, j - 1), region), width.expr))
        * HyperTerm.atom(tree.power(level.at(i, j).expr, (position - j * width).expr))
        / HyperTerm.of(bottom) ** (position.at(index, anchor) - lowest * width)
    )
    count = Polynomial.atom(tree.name(index)) - anchor
    return HyperTerm.atom(annotations.annotated(annotations.STEP_PRODUCT, count.expr, expr, write(value, region)))
