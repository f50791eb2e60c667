"""Sums of p(n) t(n), for a polynomial p and a term t, which are told apart by the ratio t(n)/t(n - 1).

    x                       geometric, with the singular case x = 1
    x (E - n + 1)/(n - s)   binomial, over s..E
    x/(n - s)               exponential, over s..inf
    x (n - s + a - 1)/(n - s)   negative binomial over s..inf, or logarithmic

The last three may lack some first or last terms. A sum of any other term is closed if it telescopes.

A range is assumed to have last >= first - 1, and an endless sum to converge: `convergence` has been asked first. A rule
is used only where the region shows that its divisors are not 0; for x = 1 the formula gets a case.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

from derive.algebra import annotations
from derive.algebra.differences import choose, differences, polynomial_sum
from derive.algebra.hypergeometric import NOUGHT, ONE, HyperTerm, product, ratio, slope
from derive.algebra.polynomial import Polynomial
from derive.errors import UndefinedError
from derive.forms.birth_death.context import CaseContext
from derive.forms.birth_death.records import Step
from derive.forms.birth_death.writing import Terms, gathered, shifted_binomials, write, write_sum
from derive.language import tree
from derive.language.tree import FALSE, INF, TRUE, Expr, every
from derive.logic import Region, at_most, compared
from derive.logic.signs.expressions import is_nonzero, sign, term_sign

_WRITTEN_OUT = 3  # so many terms are written out; and three times as many, if their states are numbers
_LONGEST_SIGNED = 150  # nodes of a term whose sign is sought, so that its sum reads better


@dataclass(frozen=True)
class Series:
    """The sum of `term` over first <= index <= last, where last >= first - 1. None is no end."""

    index: str
    first: Polynomial
    last: Polynomial | None
    term: HyperTerm
    given: Expr = TRUE  # what is known of the index of an outer sum

    @property
    def end(self) -> Expr:
        return INF if self.last is None else self.last.expr

    def inside(self, region: Region) -> Region:
        return region.where(self.given).over(self.index, self.first.expr, self.end)

    def written(self, region: Region) -> Expr:
        return Expr("sum", (write(self.term, self.inside(region)), self.first.expr, self.end), self.index)

    def factors(self) -> tuple[Polynomial, HyperTerm]:
        """The polynomial p and the term t."""
        powers = {
            base: exponent
            for base, exponent in self.term.powers.items()
            if self.index in base.names and base.coefficients(self.index) and 0 < (exponent.number or 0) <= 12
        }
        return HyperTerm(1, powers).expanded(), self.term.without(HyperTerm(1, powers))


def total(case: CaseContext, series: Series) -> Terms:
    """A sum, closed if it can be."""
    closed = closed_sum(case, series)
    return [open_sum(case, series)] if closed is None else closed


def tail_sum(case: CaseContext, series: Series) -> Terms:
    """An endless sum that starts at the index of an outer one.

    For numbers, an open one is taken relative to its first term, which joins the terms of the outer sum. What is left
    grows like a power at most, so the ratio of those terms can bound the outer sum's rest.
    """
    if not case.numeric:
        return total(case, series)
    if (closed := closed_sum(case, series)) is not None:
        return closed
    fixed, moving = series.term.split(series.index)
    core = _core(moving, series.index)
    return [fixed * core.at(series.index, series.first) * _prepared(case, series, HyperTerm(1), core, moving)]


def _core(term: HyperTerm, index: str) -> HyperTerm:
    return HyperTerm(1, {base: power for base, power in term.powers.items() if _grows(base, index)})


def _prepared(case: CaseContext, series: Series, start: HyperTerm, core: HyperTerm, moving: HyperTerm) -> HyperTerm:
    """The sum of the `moving` factors, to be run by the ratio of their `core`, for which `start` stands at first."""
    parts = (start, ratio(core, series.index, case.region), moving.without(core))
    body = annotations.annotated(annotations.SERIES, *(write(part, series.inside(case.region)) for part in parts))
    return HyperTerm.atom(Expr("sum", (body, series.first.expr, series.end), series.index))


def open_sum(case: CaseContext, series: Series, before: HyperTerm | None = None) -> HyperTerm:
    """The sum as such, with its sizes in front, and other constants where that reads better; `before` is preferred."""
    index, region = series.index, case.region
    fixed, moving = series.term.split(index)
    if case.numeric:
        core = _core(moving, index)
        return fixed * _prepared(case, series, core, core, moving)
    term = shifted_binomials(series.term, series.inside(region))
    fixed, moving = term.split(index)
    front = HyperTerm(
        fixed.scale, {b: e for b, e in fixed.powers.items() if b.as_atom is None or b.atoms[0].op != "factorial"}
    )
    sizes = {b: e for b, e in front.powers.items() if b.names and b.names <= region.whole and b not in moving.powers}
    is_short = sum(base.expr.size for base in term.powers) <= _LONGEST_SIGNED
    options = []
    for bonus, factor in ((2, front), (0, HyperTerm(1, sizes)), *([(6, before)] if before is not None else [])):
        if is_short and term_sign(term.without(factor), series.inside(region), strictly=False) < 0:
            factor = -factor
        option = factor * HyperTerm.atom(replace(series, term=term.without(factor)).written(region))
        options.append((annotations.length(write(option, region)) - bonus, option))
    return min(options, key=lambda option: option[0])[1]


def _grows(base: Polynomial, index: str) -> bool:
    """Whether a factor is itself a product over the states, as a power or a factorial is."""
    atom = base.as_atom
    if atom is None or index not in base.names:
        return index not in base.names
    if atom.op in ("sqrt", "pow"):
        return any(node.op in ("factorial", "rising", "falling") for node in atom.args[0].walk())
    return atom.op in ("factorial", "prod", "exp") or atom.name in (annotations.POCHHAMMER, annotations.STEP_PRODUCT)


def is_geometric(series: Series, region: Region) -> bool:
    return series.index not in ratio(series.factors()[1], series.index, region).names


def closed_sum(case: CaseContext, series: Series, running: bool = False) -> Terms | None:
    """The closed form, or None. A `running` sum will be summed again over its end, so it has no inner cases."""
    index, region = series.index, case.region.where(series.given)
    if not series.term:
        return []
    count = None if series.last is None else (series.last - series.first + 1).number
    most = _WRITTEN_OUT if series.first.number is None or case.numeric else 3 * _WRITTEN_OUT
    if isinstance(count, int) and count <= most:
        return [series.term.at(index, series.first + k) for k in range(count)]
    p, t = series.factors()
    step = ratio(t, index, region)
    result: Terms | None
    if index not in step.names:
        reason, result = _geometric(case, series, p, t, step, running)
    elif not all(b.coefficients(index) and e.number for b, e in step.split(index)[1].powers.items()):
        return None
    else:
        reason, result = _classical(case, series, p, t, step)
        if result is None:
            reason, result = "a telescoping sum", telescoped(series, p, t, step, region)
    if result is not None:
        result = gathered(result, case.region)
        if not case.numeric:
            case.proof.append(Step(reason, series.written(case.region), write_sum(result, case.region)))
    return result


def _is_not_one(x: HyperTerm, region: Region) -> Expr:
    gap = (HyperTerm(1) - x).sides()[0]
    if not gap:
        return FALSE
    return region.simplify(every(*(compared("ne", base) for base in gap.powers if not sign(base, region))))


def _geometric(
    case: CaseContext, series: Series, p: Polynomial, t: HyperTerm, x: HyperTerm, running: bool
) -> tuple[str, Terms]:
    index, first, last = series.index, series.first, series.last
    reason = "an arithmetico-geometric sum" if index in p.names else "a geometric sum"

    def tail(start: Polynomial) -> HyperTerm:
        """The sum from `start` on, divided by t(start)."""
        terms = (
            HyperTerm.of(c) * x**j / (HyperTerm(1) - x) ** (j + 1) for j, c in enumerate(differences(p, index, start))
        )
        return sum(terms, HyperTerm(0))

    head = t.at(index, first)
    if last is None:
        return reason, [head * tail(first)]
    if sign(p, series.inside(case.region), strictly=False) < 0:
        p, t, head = -p, -t, -head
    regular = _is_not_one(x, case.region)
    singular = HyperTerm.of(polynomial_sum(p, index, first, last))
    if regular == FALSE or (running and not case.holds(regular)):
        return "a sum of a polynomial", [head * singular]
    if running or case.numeric or not x.powers:
        return reason, [head * tail(first), -t.at(index, last + 1) * tail(last + 1)]
    load = write(x, case.region)
    value = _finite_geometric(p, index, first, last - first + 1, load, case.region)
    if regular != TRUE:
        value = annotations.named(
            "G", tree.choice(tree.node("ne", load, tree.ONE), value, write(singular, case.region))
        )
    return reason, [head * HyperTerm.atom(value)]


def _finite_geometric(p: Polynomial, index: str, first: Polynomial, count: Polynomial, x: Expr, region: Region) -> Expr:
    """sum_k p(first + k) x^k over k < count, over one denominator: (1 - x^count)/(1 - x) for p = 1."""
    variable = Polynomial.atom(tree.name(annotations.HOLE))
    degree = len(differences(p, index, first))
    terms = []
    for shift, side in ((NOUGHT, 1), (count, -1)):
        parts = (
            c * variable**j * (1 - variable) ** (degree - 1 - j)
            for j, c in enumerate(differences(p, index, first + shift))
        )
        terms += [
            (c * side, shift + j) for j, c in enumerate(sum(parts, NOUGHT).coefficients(annotations.HOLE) or []) if c
        ]
    low = 1 if degree > 1 and not p.at(index, first) and region.implies(at_most(1, count)) else 0  # x goes in front
    written = []
    for coefficient, exponent in terms:
        factor = write(HyperTerm.of(coefficient), region)
        power = tree.power(x, (exponent - low).expr) if exponent != low else tree.ONE
        negative = factor.op == "neg" or factor.value < 0
        written.append(tree.neg(tree.mul(tree.neg(factor), power)) if negative else tree.mul(factor, power))
    below = tree.power(tree.sub(tree.ONE, x), tree.num(degree))
    return tree.div(tree.mul(x if low else tree.ONE, tree.add(*written)), below)


def _is_defined(term: HyperTerm, index: str, state: Polynomial, region: Region) -> bool:
    """Whether a term, made of powers and factorials, has a value that is not 0 in a state."""
    for base in term.split(index)[1].powers:
        atom = base.as_atom
        if atom is not None and atom.op == "factorial":
            if not region.implies(at_most(0, Polynomial.of(atom.args[0]).at(index, state))):
                return False
        elif index in base.names and not (base.coefficients(index) and is_nonzero(base.at(index, state), region)):
            return False
    return True


def _classical(
    case: CaseContext, series: Series, p: Polynomial, t: HyperTerm, step: HyperTerm
) -> tuple[str, Terms | None]:
    index, first, last, region = series.index, series.first, series.last, case.region.where(series.given)
    x, moving = step.split(index)
    roots: dict[int, list[HyperTerm]] = {1: [], -1: []}
    for base, exponent in moving.powers.items():
        lead = slope(base, index)
        if lead is None or exponent not in (1, -1) or not is_nonzero(lead, region):
            return "", None
        x *= HyperTerm.of(lead) ** exponent
        roots[int(exponent.offset)].append(-HyperTerm.of(base.at(index, 0)) / HyperTerm.of(lead))
    if len(roots[-1]) != 1 or len(roots[1]) > 1 or not region.is_whole((s := roots[-1][0].expanded()).expr):
        return "", None
    if roots[1] and last is None and roots[1][0] == HyperTerm.of(s + 1):
        return "a logarithmic series", _logarithmic(series, p, t, x, s, region)
    lacking = (first - s).number
    few = isinstance(lacking, int) and 0 <= lacking <= _WRITTEN_OUT
    if lacking != 0 and not (region.implies(at_most(s, first)) and _is_defined(t, index, s, region)):
        return "", None
    moment: Callable[[int], HyperTerm]  # the sum of binomial(n - s, k) t(n)/t(s)
    missing = [series.term.at(index, s + k) for k in range(int(lacking or 0))] if few else []
    if last is not None:
        end = roots[1][0].expanded() - 1 if roots[1] else NOUGHT
        beyond = (end - last).number
        if not (roots[1] and few and isinstance(beyond, int) and 0 <= beyond <= _WRITTEN_OUT):
            return "", None
        if term_sign(-x, region, strictly=False) <= 0 or not region.implies(at_most(s, end)):
            return "", None
        if (beyond and not _is_defined(t, index, end, region)) or not (
            lacking or region.implies(at_most(first, last + 1))
        ):
            return "", None
        missing += [series.term.at(index, end - k) for k in range(beyond)]
        reason = "the binomial theorem"
        moment = lambda k: HyperTerm.of(choose(end - s, k)) * (-x) ** k * (HyperTerm(1) - x) ** (end - s - k)  # noqa: E731
    elif not roots[1] and (few or not case.numeric):
        if not few:
            missing = [open_sum(case, replace(series, first=s, last=first - 1))]
        reason, whole = "the exponential series", HyperTerm.of(Polynomial.atom(tree.node("exp", write(x, region))))
        moment = lambda k: whole * x**k * Fraction(1, math.factorial(k))  # noqa: E731
    elif roots[1] and few and _is_nonzero_term(HyperTerm(1) - x, region):
        a = HyperTerm.of(s + 1) - roots[1][0]
        if region.is_whole(a.expanded().expr):
            whole = (HyperTerm(1) - x) ** -a.expanded()
        else:
            whole = HyperTerm.atom(tree.power(tree.sub(tree.ONE, write(x, region)), write(a, region))) ** -1
        reason, odds = "the negative binomial series", x / (HyperTerm(1) - x)
        moment = lambda k: whole * product((a + HyperTerm(i)) * odds * Fraction(1, i + 1) for i in range(k))  # noqa: E731
    else:
        return "", None
    full = sum((HyperTerm.of(c) * moment(k) for k, c in enumerate(differences(p, index, s))), HyperTerm(0))
    return reason, [t.at(index, s) * full, *(-term for term in missing)]


def _is_nonzero_term(term: HyperTerm, region: Region) -> bool:
    return bool(term) and all(is_nonzero(base, region) for base in term.sides()[0].powers)


def _logarithmic(
    series: Series, p: Polynomial, t: HyperTerm, x: HyperTerm, s: Polynomial, region: Region
) -> Terms | None:
    """For t(n) = c x^(n - s)/(n - s) and a constant p: the sum from s + 1 is -c log(1 - x)."""
    lacking = (series.first - s - 1).number
    if p != 1 or not isinstance(lacking, int) or not 0 <= lacking <= _WRITTEN_OUT:
        return None
    if not _is_defined(t, series.index, s + 1, region):
        return None
    logarithm = HyperTerm.atom(tree.node("log", write((HyperTerm(1) - x) ** -1, region)))
    return [t.at(series.index, s + 1) / x * logarithm, *(-t.at(series.index, s + 1 + k) for k in range(lacking))]


def telescoped(
    series: Series,
    p: Polynomial,
    t: HyperTerm,
    step: HyperTerm,
    region: Region,
    is_a_divisor: Callable[[Polynomial, Region], bool] = is_nonzero,
) -> Terms | None:
    """With A(n) t(n) = B(n + 1) t(n + 1), look for a polynomial q with q(n + 1) A(n) - q(n) B(n) = p(n).

    The sum is then q(last + 1) A(last) t(last) - q(first) B(first) t(first).
    """
    index, first, last = series.index, series.first, series.last
    if last is not None and not region.implies(at_most(first, last)):
        return None
    n = Polynomial.atom(tree.name(index))
    above, b = (side.expanded() for side in step.sides())
    a, q, scale = above.at(index, n + 1), NOUGHT, ONE
    for k in reversed(range(len(p.coefficients(index) or []) + 1)):
        image = (n + 1) ** k * a - n**k * b
        wanted, got = p.coefficients(index) or [], image.coefficients(index) or []
        if p and image and len(got) == len(wanted):
            if last is None and len(got) < k + len(b.coefficients(index) or []) - 1:
                return None  # q B t need not tend to 0
            if not is_a_divisor(got[-1], region):
                return None
            p, q, scale = p * got[-1] - image * wanted[-1], q * got[-1] + n**k * wanted[-1], scale * got[-1]
    if p:
        return None
    try:
        ends = [] if last is None else [HyperTerm.of(q.at(index, last + 1) * a.at(index, last)) * t.at(index, last)]
        ends.append(-HyperTerm.of((q * b).at(index, first)) * t.at(index, first))
    except UndefinedError:
        return None
    return [end / HyperTerm.of(scale) for end in ends]


def renamed(series: Series, index: str) -> Series:
    """The same sum over another index."""
    return replace(series, index=index, term=series.term.at(series.index, Polynomial.of(tree.name(index))))
