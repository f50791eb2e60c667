"""A scheme for general sizes, held against the certified solver at small sizes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

from flint import arb

from derive import limits
from derive.chain.levels import Levels
from derive.chain.markov import MarkovChain
from derive.chain.structure import levels_of
from derive.chain.truncation import endless_variables
from derive.errors import InputError, UndefinedError
from derive.forms import second_opinion
from derive.forms.schemes.records import GeneralRecursion
from derive.forms.schemes.run import Run
from derive.forms.second_opinion import Point
from derive.language.balls import Imprecise, working_precision
from derive.language.evaluate import is_infinite
from derive.language.tree import Exact, Expr
from derive.logic.domain import Domain
from derive.model.definition import Definition
from derive.model.settings import describe
from derive.model.starts import from_start
from derive.solve.certified import Certified
from derive.solve.levels import point as level_point
from derive.solve.levels.solver import LevelSolver

_MOST_STATES = 120  # of a chain on which a scheme is run
_TAIL_LEVELS = 3  # whose probabilities are compared


@dataclass(frozen=True)
class Instance:
    """A point, a chain with the states to ask about, and what gives measures their true values there."""

    point: Point
    chain: MarkovChain
    solved: Callable[[Mapping[str, Expr]], dict[str, arb]]


def instances(definition: Definition, values: Mapping[str, Exact], premises: Domain) -> list[Instance]:
    """Those of an endless model meet the premises, and have a steady state."""
    if endless_variables(definition):
        draws = second_opinion.small_draws(definition, values, premises)
        stable = (next(filter(None, (_endless(definition, x) for x in points)), None) for points in draws)
        return list(filter(None, stable))
    points = second_opinion.small_points(definition, values, premises)
    chains = [(x, found[0]) for x in points if (found := second_opinion.small_chain(definition, x))]
    small = [(point, chain) for point, chain in chains if len(chain) <= _MOST_STATES]
    return [Instance(point, chain, partial(second_opinion.solved, chain, point)) for point, chain in small]


def _endless(definition: Definition, point: Point) -> Instance | None:
    """From its first start: a scheme is for chains with one closed class."""
    sizes = {name: int(point[name]) for name in definition.sizes}
    values = {name: Fraction(x) for name, x in point.items() if name not in sizes}
    with limits.optional(states=4 * _MOST_STATES), working_precision(second_opinion.BITS):
        try:
            levels = levels_of(from_start(definition, 0), sizes, periodic=True)
            solver = LevelSolver(level_point.Point(levels, values), Certified())
            solver.require_steady_state()
        except (InputError, Imprecise):
            return None
        if cut := second_opinion.small_chain(definition, point, _reach(levels)):
            return Instance(point, cut[0], partial(_by_levels, solver))
    return None


def _reach(levels: Levels) -> int:
    """The levels above the start that take in some of the tail."""
    return levels.first - levels.split(levels.initial)[0] + _TAIL_LEVELS


def _by_levels(solver: LevelSolver, measures: Mapping[str, Expr]) -> dict[str, arb]:
    try:
        found = {name: solver.measure(measure) for name, measure in measures.items()}
    except (InputError, Imprecise):
        return {}
    return {name: solver.arithmetic.lift(x) for name, x in found.items() if not is_infinite(x)}


def compared(
    scheme: GeneralRecursion, measure: Expr | None, known: Sequence[Instance]
) -> tuple[second_opinion.Sizes, list[str]]:
    """The sizes at which it has the solver's value, and those at which it divides by 0."""
    checked, outside = [], []
    with working_precision(second_opinion.BITS):
        for instance in known:
            asked = dict(_questions(scheme, measure, instance.chain))
            try:
                run = Run(scheme, instance.point)
            except (UndefinedError, Imprecise) as error:
                if scheme.tail or isinstance(error, UndefinedError):  # with R in balls, no 0 is exact
                    outside.append(describe(instance.chain.sizes))
                continue
            truths = instance.solved({name: own for name, (own, _) in asked.items()})
            try:
                if not all(second_opinion.agrees(run(asked[name][1]), truth) for name, truth in truths.items()):
                    raise second_opinion.Disagreement("the recursive scheme", instance.point)
            except Imprecise:
                continue
            if truths:
                checked.append(instance.chain.sizes)
    return tuple(checked), outside


def _questions(
    scheme: GeneralRecursion, measure: Expr | None, chain: MarkovChain
) -> Iterator[tuple[str, tuple[Expr, Expr]]]:
    if measure is not None:
        yield "the measure", (measure, scheme.result)
    for name, own, formula in second_opinion.at_some_states("P", scheme.result, chain) if measure is None else ():
        yield name, (own, formula)
