"""A model with some values put in, and its chains at small and boundary sizes."""

import random
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from derive import limits
from derive.chain.markov import MarkovChain
from derive.errors import DeriveError, InputError, LimitError
from derive.language import tree
from derive.language.rewrite import specialise
from derive.language.tree import TRUE, Exact, Expr
from derive.logic import Region
from derive.model import settings
from derive.model.definition import Definition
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
            transitions[name] = replace(t, rate=fold(t.rate), when=fold(t.when), to=to, each=each)
    return replace(
        definition,
        variables=variables,
        transitions=transitions,
        sizes={name: size for name, size in definition.sizes.items() if name not in values},
        defines={},
        measures={},
        initial={name: fold(value) for name, value in scope.initial.items()},
        assume=tuple(fact for fact in map(fold, scope.assume) if fact != TRUE),
    )


def samples(definition: Definition, region: Region, deadline: limits.Deadline) -> list[Sample]:
    """Seeded, and the smallest sizes first. Sizes at which the model has an error are passed over."""
    found: list[Sample] = []
    errors: list[DeriveError] = []
    cuts: dict[int, Definition] = {}
    for sizes in _small_sizes(definition, region):
        deadline.check()
        try:
            found.append(_sample(definition, sizes, cuts))
        except DeriveError as error:
            errors.append(error)
        if len(found) >= _SAMPLES // 3 and sum(len(sample.chain) for sample in found) > _STATES_IN_ALL:
            break
    defaults = {name: size.default for name, size in definition.sizes.items() if size.default is not None}
    if len(defaults) == len(definition.sizes) and settings.broken_assumption(definition, defaults) is None:
        with suppress(DeriveError):
            found += [] if any(s.chain.sizes == defaults for s in found) else [_sample(definition, defaults, cuts)]
    if not found:
        raise errors[0] if errors else InputError("no sizes were found that meet the model's assumptions")
    return found


def _sample(definition: Definition, sizes: dict[str, int], cuts: dict[int, Definition]) -> Sample:
    reaches = _REACHES if scope_of(definition).unbounded else (0, *_REACHES)
    with limits.with_limits(states=_STATES_EACH, edges=20 * _STATES_EACH):
        for reach in reaches:
            if reach not in cuts:
                cuts[reach] = _cut(definition, reach) if reach else definition
            try:
                return Sample(MarkovChain(cuts[reach], sizes), bool(reach))
            except LimitError:
                continue
    raise LimitError("even at the smallest sizes a state has too many moves for the equations to be checked")


def _cut(definition: Definition, reach: int) -> Definition:
    """Only the states within `reach` of the initial one move."""
    distances = [
        tree.node("ne", tree.name(name), start)
        if definition.variables[name].labels
        else tree.node("abs", tree.sub(tree.name(name), start))
        for name, start in scope_of(definition).initial.items()
    ]
    near = tree.node("le", tree.add(*distances), tree.num(reach))
    moves = {name: replace(t, when=tree.conjunction(near, t.when)) for name, t in definition.transitions.items()}
    return replace(definition, transitions=moves)


def _small_sizes(definition: Definition, region: Region) -> Iterator[dict[str, int]]:
    """Each size in turn, at or a little above the least value that those before it leave possible."""
    seeded, names, seen = random.Random(0), list(definition.sizes), set()
    for attempt in range(3 * _SAMPLES if names else 1):
        spread = (0, 1, 1, 2, 3, 4, 6, 8, 1, 2, 5, 7)[attempt % 12]
        sizes, here = {}, region
        for name in seeded.sample(names, len(names)):
            x, least = tree.name(name), _least(here, tree.name(name))
            options = [
                least + seeded.randint(0, spread),
                least + seeded.randint(0, spread // 2),
                *range(least, least + 30),
            ]
            sizes[name] = next((v for v in options if here.allows(tree.node("eq", x, tree.num(v)))), least)
            here = here.where(tree.node("eq", x, tree.num(sizes[name])))
        key = tuple(sizes[name] for name in names)
        if key not in seen and settings.broken_assumption(definition, sizes) is None:
            seen.add(key)
            yield dict(zip(names, key))
        if len(seen) == _SAMPLES:
            return


def _least(region: Region, x: Expr) -> int:
    low, high = -3, 0
    while not region.allows(tree.node("le", x, tree.num(high))) and high < 1 << 40:
        low, high = high + 1, 2 * high + 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if region.allows(tree.node("le", x, tree.num(middle))) else (middle + 1, high)
    return low


def typical_sizes(definition: Definition, found: list[Sample]) -> dict[str, Expr]:
    """Large sizes with no coincidences among them, in the order of the defaults if the assumptions allow."""
    seeded, largest = random.Random(0), max(found, key=lambda sample: len(sample.chain)).chain.sizes
    base = {name: largest[name] if size.default is None else size.default for name, size in definition.sizes.items()}
    fixed = {name for name in base if len(found) > 3 and len({sample.chain.sizes[name] for sample in found}) <= 2}
    for attempt in range(400):
        sizes = {
            name: value
            if name in fixed
            else value * (40 if attempt < 40 else seeded.choice((1, 3, 10, 40)))
            + seeded.randint(4, 36 if attempt < 40 else 9)
            for name, value in base.items()
        }
        if settings.broken_assumption(definition, sizes) is None:
            return {name: tree.num(value) for name, value in sizes.items()}
    return {name: tree.num(value) for name, value in largest.items()}
