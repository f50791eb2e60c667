"""A model with some values put in, and its chains at small and boundary sizes."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from derive import limits
from derive.chain.markov import MarkovChain
from derive.chain.sizes import SizeSpace
from derive.chain.truncation import endless_variables, stopped_outside
from derive.errors import DeriveError, InputError, LimitError, OutOfTime
from derive.language import tree
from derive.language.rewrite import specialise
from derive.language.tree import TRUE, Exact, Expr
from derive.model import settings
from derive.model.definition import Definition, Start
from derive.model.scope import scope_of

_SAMPLES = 36
_STATES_EACH, _STATES_IN_ALL = 1200, 2500
_REACHES = (14, 8, 4, 2, 1)


@dataclass(frozen=True)
class Sample:
    """A chain. If it `is_cut`, it stops at some distance from the start, and its last states have no moves."""

    chain: MarkovChain
    is_cut: bool


def specialised(definition: Definition, values: Mapping[str, Exact]) -> Definition:
    """The states and transitions of a model, with its shorthands written out and `values` put in."""
    scope = scope_of(definition)
    settings.check_assumptions(definition, values)

    def fold(expr: Expr) -> Expr:
        return specialise(expr, values)

    variables = dict(definition.variables)
    for name, (low, high) in scope.ranges.items():
        variables[name] = replace(variables[name], low=fold(low), high=fold(high))
    transitions = {}
    for name, t in scope.transitions.items():
        with definition.at(f"transitions.{name}"):
            to, each = tuple((v, fold(x)) for v, x in t.to), tuple((k, fold(a), fold(b)) for k, a, b in t.each)
            folded = replace(t, rate=fold(t.rate), when=fold(t.when), to=to, each=each)
            transitions[name] = replace(folded, probability=fold(t.probability))
    laws = {
        name: replace(law, law=law.law and fold(law.law), paused=fold(law.paused), copies=fold(law.copies))
        for name, law in scope.laws.items()
    }
    starts = tuple(
        Start({v: fold(x) for v, x in s.values.items()}, fold(s.probability) if values else s.probability)
        for s in scope.starts
    )
    return replace(
        definition,
        variables=variables,
        transitions=transitions,
        sizes={name: size for name, size in definition.sizes.items() if name not in values},
        laws=laws,
        defines={},
        measures={},
        initial=starts[0].values if len(starts) == 1 else {},
        starts=starts if len(starts) > 1 else (),
        assume=tuple(fact for fact in map(fold, scope.assume) if fact != TRUE),
    )


def samples(space: SizeSpace, deadline: limits.Deadline) -> list[Sample]:
    """Seeded, and the smallest sizes first. Sizes at which the model has an error are passed over."""
    definition = space.definition
    found: list[Sample] = []
    errors: list[DeriveError] = []
    cuts: dict[int, Definition] = {}
    for sizes in map(space.named, space.small(_SAMPLES)):
        deadline.check()
        try:
            found.append(_sample(definition, sizes, cuts))
        except OutOfTime:
            raise
        except DeriveError as error:
            errors.append(error)
        if len(found) >= _SAMPLES // 3 and sum(len(sample.chain) for sample in found) > _STATES_IN_ALL:
            break
    defaults = {name: size.default for name, size in definition.sizes.items() if size.default is not None}
    if len(defaults) == len(definition.sizes) and settings.broken_assumption(definition, defaults) is None:
        with suppress(DeriveError):
            if all(sample.chain.sizes != defaults for sample in found):
                found.append(_sample(definition, defaults, cuts))
    if not found:
        raise errors[0] if errors else InputError("no sizes were found that meet the model's assumptions")
    return found


def _sample(definition: Definition, sizes: dict[str, int], cuts: dict[int, Definition]) -> Sample:
    reaches = _REACHES if endless_variables(definition) else (0, *_REACHES)
    with limits.with_limits(states=_STATES_EACH, edges=20 * _STATES_EACH):
        for reach in reaches:
            if reach not in cuts:
                cuts[reach] = stopped_outside(definition, _near(definition, reach)) if reach else definition
            try:
                return Sample(MarkovChain(cuts[reach], sizes), bool(reach))
            except OutOfTime:
                raise
            except LimitError:
                continue
    raise LimitError("even at the smallest sizes a state has too many moves for the equations to be checked")


def _near(definition: Definition, reach: int) -> Expr:
    """That a state is within `reach` of a start."""
    return tree.disjunction(*(_near_to(definition, start.values, reach) for start in scope_of(definition).starts))


def _near_to(definition: Definition, state: Mapping[str, Expr], reach: int) -> Expr:
    distances = [
        tree.node("ne", tree.name(name), start)
        if definition.variables[name].labels
        else tree.node("abs", tree.sub(tree.name(name), start))
        for name, start in state.items()
    ]
    return tree.node("le", tree.add(*distances), tree.num(reach))
