"""An equality of values at a time, by putting in their formulas for all sizes.

It assumes, and checks, that the claim's region lies in the domain of each formula. Each exp(-n lambda t) is written
as x^n, with an unknown x > 0 for exp(-lambda t): what is an identity in such unknowns is true of the exponentials. If
the sides then differ, a part of a binomial expansion is written as the whole less the rest. At last their
`slopes` are compared: by the time, or by the one unknown x, which is 0 in the long run.
"""

from collections.abc import Iterator

from derive import limits
from derive.algebra.polynomial import Monomial, Polynomial, tidy
from derive.audit.notation import is_forward, needs_a_steady_state, shown
from derive.audit.proofs.premises import Argument, Premises, are_identical
from derive.audit.proofs.slopes import into_the_sum, start_and_slope
from derive.forms.random_times.fixed import with_reach
from derive.forms.timed.general import in_time
from derive.forms.timed.parts import has_a_time
from derive.language import tree
from derive.language.calculus import derivative
from derive.language.rewrite import substitute, transform
from derive.language.tree import BINDING, ONE, ZERO, Expr
from derive.logic import Region, replaced
from derive.model.random_times import has_a_random_time

_TERMS = 80_000  # the limit on terms while two formulas are compared
_SHOWN = 300  # characters of a formula, up to which the argument has it
_ARITHMETIC = ("num", "name", "add", "neg", "mul", "div")


def by_formula_in_time(premises: Premises, claim: Expr) -> Argument | None:
    claim = with_reach(claim)
    is_sized = premises.definition.sizes.keys() - premises.known.keys() or premises.endless
    is_timed = has_a_time(claim) or any(_is_a_density(node, premises) for node in claim.walk())
    if claim.op != "eq" or not is_timed or is_forward(claim) or needs_a_steady_state(claim):
        return None
    if premises.equal or premises.lengths or not is_sized:
        return None
    sides, steps = [], []
    for side in claim.args:
        if (formula := _formula(premises, side)) is None:
            return None
        sides.append(formula)
        if side.measured and len(text := f"{shown(side)} is {shown(formula)}") <= _SHOWN:
            steps.append(f"For all sizes, {text}.")
    with limits.at_most(terms=_TERMS):
        ways = _ways(tree.node("eq", *sides), premises.region)
        how = next((how for region, both, how in ways if are_identical(region, *both.args)), None)
        if how is None and _have_one_start_and_slope(premises, tree.node("eq", *sides)):
            how = " at the time 0, and so do their derivatives by the time"
        if how is None and _have_one_limit_and_slope(tree.node("eq", *sides), premises.region):
            how = " where the exponential is 0, and so do their derivatives by it"
    if how is None:
        return None
    steps.append(f"With the formulas in time put in, the two sides reduce to the same expression{how}.")
    return Argument("It follows from the formula in time", tuple(steps))


def _is_a_density(expr: Expr, premises: Premises) -> bool:
    """That of a passage, at the claim's time."""
    return expr.op == "density" and expr.args[0].op == "passage" and expr.args[1] == tree.name(premises.statement.time)


def _formula(premises: Premises, measure: Expr) -> Expr | None:
    """One that holds in all of the claim's region."""
    if not measure.measured:
        return premises.put(measure)
    if _is_a_density(measure, premises):
        cdf = _formula(premises, with_reach(tree.node("cdf", *measure.args)))
        return None if cdf is None else derivative(transform(cdf, into_the_sum), premises.statement.time)
    if has_a_random_time(measure):
        parts = [_formula(premises, arg) for arg in measure.args] if measure.op in _ARITHMETIC else [None]
        return None if None in parts else measure.with_args(part for part in parts if part is not None)
    form = in_time(premises.definition, measure, premises.known, check=False, whole=premises.statement.indices)
    return form.tree if form.domain.covers(premises.region) else None


def _have_one_start_and_slope(premises: Premises, both: Expr) -> bool:
    time, has_sums = premises.statement.time, any(node.op == "sum" for node in both.walk())
    parts = start_and_slope(both, time, premises.region) if time and has_sums else None
    forms = (_in_powers(part, premises.region) for part in parts or ())
    return parts is not None and all(are_identical(region, *part.args) for region, part in forms)


def _have_one_limit_and_slope(both: Expr, region: Region) -> bool:
    """The slope of an alternating sum, from inclusion and exclusion, is a whole binomial expansion."""
    wider, both = _in_powers(both, region)
    unknowns, has_sums = sorted(wider.positive - region.positive), any(node.op == "sum" for node in both.walk())
    if len(unknowns) != 1 or not has_sums or (parts := start_and_slope(both, unknowns[0], wider)) is None:
        return False
    limit, slope = parts
    return are_identical(wider, *limit.args) and are_identical(wider, *(_as_a_power(x, wider) for x in slope.args))


def _as_a_power(expr: Expr, region: Region) -> Expr:
    """A sum as c (1 + y)^m, if its terms are shown to be c binomial(m, i) y^i for i = 0..m. Anything else as it is."""
    if expr.op != "sum" or expr.name in {*expr.names, *region.positive}.union(*(x.names for x in region.facts)):
        return expr
    (term, first, last), n = expr.args, expr.name
    m, i = tidy(tree.sub(last, first)), tidy(tree.sub(tree.name(n), first))
    if not (region.is_whole(first) and region.is_whole(last) and region.implies(tree.node("ge", m, ZERO))):
        return expr
    bases = [x.args[0] for x in term.walk() if _slope(x, n, region) == 1]
    c = substitute(term, {n: first})
    expansion = tree.mul(c, tree.node("binomial", m, i), *(tree.power(base, i) for base in bases))
    if not are_identical(region.over(n, first, last), term, expansion):
        return expr
    return tree.mul(c, tree.power(tree.add(ONE, tree.mul(*bases)), m))


def _ways(both: Expr, region: Region) -> Iterator[tuple[Region, Expr, str]]:
    """An equality in equivalent forms, each with its region and the words for what it has used."""
    region, both = _in_powers(both, region)
    yield region, both, ""
    bound = {node.name for node in both.walk() if node.op in BINDING}
    for node in both.walk():
        if node.op == "sum" and node.names.isdisjoint(bound) and (rest := _by_the_rest(node, region)):
            yield region, replaced(both, node, rest), ", by the binomial theorem"


def _in_powers(expr: Expr, region: Region) -> tuple[Region, Expr]:
    """With each exponential as whole powers of unknowns, and the region in which those are positive."""
    bound = {node.name for node in expr.walk() if node.op in BINDING}
    counts = region.where(whole={node.name for node in expr.walk() if node.op in tree.BINDERS})
    unknowns: dict[Monomial, str] = {}

    def rule(node: Expr) -> Expr:
        if node.op != "exp":
            return node
        factors = []
        for monomial, count in Polynomial.of(node.args[0]).collected(lambda atom: not counts.is_whole(atom)).items():
            if any(atom.names & bound for atom, _ in monomial):
                factors.append(tree.node("exp", (Polynomial({monomial: 1}) * count).expr))
            else:
                unknown = tree.name(unknowns.setdefault(monomial, f"#decay{len(unknowns)}"))
                factors.append(tree.power(unknown, (-count).expr))
        return tree.mul(*factors)

    expr = transform(expr, rule)
    return Region(region.whole, {*region.positive, *unknowns.values()}, region.facts), expr


def _by_the_rest(total: Expr, region: Region) -> Expr | None:
    """A sum of c binomial(N, n) (p/q)^n over a part of 0..N, as c (p + q)^N/q^N less the other parts."""
    (term, first, last), n = total.args, total.name
    factors = term.args if term.op == "mul" else (term,)
    ways = next((x for x in factors if x.op == "binomial" and n not in x.args[0].names), None)
    if ways is None or factors.count(ways) > 1:
        return None
    top, bottom = ways.args
    powers = [factor for factor in factors if factor != ways and n in factor.names]
    slopes = [_slope(power, n, region) for power in powers]
    is_plain = Polynomial.of(tree.name(n)) in (Polynomial.of(bottom), Polynomial.of(tree.sub(top, bottom)))
    ends = ZERO, first, tree.add(last, ONE), tree.add(top, ONE)
    is_a_part = all(map(region.is_whole, ends)) and region.implies(tree.node("ge", top, ZERO))
    if 0 in slopes or not is_plain or not is_a_part:
        return None
    if not all(region.implies(tree.node("le", x, y)) for x, y in zip(ends, ends[1:])):
        return None
    leading = substitute(tree.mul(*(factor for factor in factors if factor != ways)), {n: ZERO})
    p, q = (tree.mul(*(x.args[0] for x, slope in zip(powers, slopes) if slope == side)) for side in (1, -1))
    whole = tree.div(tree.mul(leading, tree.power(tree.add(p, q), top)), tree.power(q, top))
    rest = (ZERO, tidy(tree.sub(first, ONE))), (tidy(ends[2]), top)
    return tree.add(whole, *(tree.neg(total.with_args((term, *part))) for part in rest))


def _slope(factor: Expr, n: str, region: Region) -> int:
    """1 or -1, if a factor is a constant times p^n or p^-n, for a rational function p of the real names; else 0."""
    if factor.op != "pow" or not factor.args[0].names.isdisjoint({n, *region.whole}):
        return 0
    base, linear = factor.args[0], Polynomial.of(factor.args[1]).coefficients(n) or []
    is_rational = all(x.op in _ARITHMETIC or (x.op == "pow" and x.args[1].op == "num") for x in base.walk())
    return next((side for side in (1, -1) if is_rational and linear[1:] == [side]), 0)
