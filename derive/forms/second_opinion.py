"""Results for general sizes in several variables, held against the numeric solver at small sizes.

The parameters are seeded rational numbers, so the comparison is exact unless a rate is irrational. A chain without an
end is cut off twice, at loads so light that the two cuts nearly agree.
"""

import random
from collections.abc import Collection, Iterator, Mapping
from fractions import Fraction

from flint import arb

from derive import limits, progress
from derive.chain.markov import MarkovChain
from derive.chain.sizes import SizeSpace
from derive.chain.truncation import endless_variables
from derive.errors import DeriveError, InputError, LimitError, OutOfTime
from derive.forms.birth_death.records import Derivation, NoGeneralForm
from derive.language import tree
from derive.language.balls import Balls, Imprecise, rational, working_precision
from derive.language.evaluate import Evaluator, Value, is_exact, is_infinite
from derive.language.rewrite import substitute
from derive.language.tree import Exact, Expr
from derive.logic.domain import Domain, Reason
from derive.model import settings
from derive.model.definition import Definition
from derive.solve import precise
from derive.solve.cutoffs import Cutoffs
from derive.solve.number import Number

Point = dict[str, Exact]
Sizes = tuple[Mapping[str, int], ...]

BITS = 300
_DIGITS = 30
_SIZES, _MOST_STATES = 10, 300
_DRAWS = 40
_STATES_ASKED = 12


class Disagreement(NoGeneralForm):
    def __init__(self, what: str, point: Point) -> None:
        where = settings.describe({name: value for name, value in point.items() if "[" not in name})
        super().__init__(f"{what} differs from the solver's value at {where}, so it is withheld")


def small_points(definition: Definition, given: Mapping[str, Exact], domain: Domain) -> Iterator[Point]:
    """All sizes and parameters, for each of some small sizes. An endless chain gets the lightest load drawn."""
    conditions = tree.conjuncts(domain.only(Reason.STABILITY, Reason.CONVERGENCE).expr)
    loads = [tree.div(*x.args) for x in conditions if x.op == "lt"]
    loads += [tree.div(*x.args[::-1]) for x in conditions if x.op == "gt"]

    def load(point: Point) -> float:
        with working_precision(BITS):
            return max((abs(float(Balls().lift(Evaluator(point, Balls())(x)))) for x in loads), default=0)

    for inside in small_draws(definition, given, domain, 3 if endless_variables(definition) else _SIZES):
        if point := min(inside, key=load, default=None) if loads else next(inside, None):
            yield point


def small_draws(
    definition: Definition, given: Mapping[str, Exact], domain: Domain, count: int = _SIZES
) -> Iterator[Iterator[Point]]:
    """For each of some small sizes, the points drawn that are not seen to be outside the domain."""
    fixed = {name: int(value) for name, value in given.items() if name in definition.sizes}
    space, seeded = SizeSpace(definition, fixed), random.Random(0)
    is_endless = bool(endless_variables(definition))
    defaults = dict.fromkeys((x for x, p in definition.parameters.items() if not p.is_list), Fraction(1))
    defaults |= settings.default_values(definition)

    def draw(sizes: Mapping[str, int]) -> Point:
        point: Point = dict(sizes)
        for name, default in defaults.items():
            scale = Fraction(30) ** seeded.randint(-1, 1) if is_endless else 1
            if name in definition.signed:
                scale = seeded.choice((1, -1))
            point[name] = (default or 1) * scale * Fraction(seeded.randrange(40, 120), 101)
        return point | {name: value for name, value in given.items() if not name.endswith("[]")}

    for sizes in space.small(count):
        drawn = (draw(space.named(sizes)) for _ in range(_DRAWS))
        yield (x for x in drawn if not settings.broken_assumption(definition, x) and domain.holds_at(x) is not False)


def small_chain(definition: Definition, point: Point, levels: int = 0) -> tuple[MarkovChain, Expr] | None:
    """The chain at the sizes of a point, and the condition of its cut; None if it is large, or in error there."""
    sizes = {name: int(point[name]) for name in definition.sizes}
    try:
        with limits.at_most(states=4 * _MOST_STATES if levels else _MOST_STATES):
            cutoffs = Cutoffs(definition, sizes)
            cut = cutoffs.reflecting(levels, _parameters(point, sizes)) if levels else cutoffs.truncation(levels)
    except OutOfTime:
        raise
    except DeriveError:
        return None
    return cut.chain, cut.at_the_cut


def _parameters(point: Point, sizes: Collection[str]) -> dict[str, Fraction]:
    return {name: Fraction(value) for name, value in point.items() if name not in sizes}


def solved(chain: MarkovChain, point: Point, measures: Mapping[str, Expr]) -> dict[str, arb]:
    """The measures that have a finite value, as balls. Call it at a working precision of BITS."""
    try:
        found = precise.solve(chain, _parameters(point, chain.sizes), measures, _DIGITS).measures
    except InputError:
        return {}
    return {name: arb(x.value) for name, x in found.items() if isinstance(x, Number) and not x.is_infinite}


def agrees(value: Value, truth: arb, slack: arb | int = 0) -> bool:
    if is_infinite(value):
        return False
    gap = (arb(rational(value)) if is_exact(value) else value) - truth
    return not abs(gap) > abs(truth) * arb(10) ** (3 - _DIGITS) + slack


def note_on(sizes: Sizes) -> str:
    if not sizes:
        return "No small instance could be solved to check the formula against."
    where = f" at {len(sizes)} sets of small and boundary sizes" if len(sizes) > 1 else ""
    return f"Checked against a solve of the explored chain{where}."


def checked_formulas(
    definition: Definition,
    given: Mapping[str, Exact],
    derivation: Derivation,
    measures: Mapping[str, Expr],
    whole: Collection[str],
) -> tuple[Sizes, tuple[str, ...]]:
    """The sizes at which the formulas were compared, and a note. Any that is not of a measure is the distribution's."""
    domain = Domain.of(condition for own in derivation.domains.values() for condition in own.conditions)
    endless, checked = endless_variables(definition), []
    levels = max(min(int(_MOST_STATES ** (1 / len(endless))), 14), 3) if endless else 0
    indices = dict.fromkeys(whole, tree.ONE)
    with progress.stage("checking the general form"), working_precision(BITS):
        for point in small_points(definition, given, domain.mapped(lambda x: substitute(x, indices))):
            if (larger := small_chain(definition, point, levels)) is None:
                continue
            asked = {
                name: (substitute(x, indices), substitute(y, indices))
                for name, x, y in _pairs(derivation, measures, larger[0])
            }
            truths = solved(
                larger[0], point, {name: x for name, (x, _) in asked.items()} | {"": tree.node("mean", larger[1])}
            )
            at_the_cut, rough = truths.pop("", arb(0)), truths
            if endless and (smaller := small_chain(definition, point, levels - 1)):
                rough = solved(smaller[0], point, {name: x for name, (x, _) in asked.items()})
            if at_the_cut > 1e-3:
                continue
            for name in truths.keys() & rough.keys():
                slack = (
                    10 * abs(truths[name] - rough[name]) + 100 * at_the_cut * (1 + abs(truths[name])) if endless else 0
                )
                try:
                    if not agrees(Evaluator(point, Balls())(asked[name][1]), truths[name], slack):
                        raise Disagreement(f"the general form of {name}", point)
                except InputError:
                    raise Disagreement(f"the general form of {name}", point) from None
                except (Disagreement, OutOfTime):
                    raise
                except (Imprecise, LimitError):
                    continue
                if larger[0].sizes not in checked:
                    checked.append(larger[0].sizes)
    return tuple(checked), (note_on(tuple(checked)),)


def _pairs(
    derivation: Derivation, measures: Mapping[str, Expr], chain: MarkovChain
) -> Iterator[tuple[str, Expr, Expr]]:
    """Names, measures and formulas; for the distribution, those of some states."""
    for name, formula in derivation.formulas.items():
        if name in measures:
            yield name, measures[name], formula
        else:
            yield from at_some_states(name, formula, chain)


def at_some_states(name: str, formula: Expr, chain: MarkovChain) -> Iterator[tuple[str, Expr, Expr]]:
    """The name, the measure and the formula of the probabilities of some states."""
    for state in chain.states[:: max(len(chain) // _STATES_ASKED, 1)]:
        values = dict(zip(chain.definition.variables, map(tree.num, state)))
        there = tree.conjunction(*(tree.node("eq", tree.name(x), value) for x, value in values.items()))
        yield f"{name} at {chain.describe(state)}", tree.node("mean", there), substitute(formula, values)
