"""An inequality, followed in the directions that narrow it.

A path is a choice of sizes and parameters for each distance d = 2, 4, 8... Some sizes, or an index without an end, grow
by d. The parameters stay put; or one is scaled by d^2 or by 1/d^2; or they come within 1/d^2 of an edge of what is
admitted. Each comparison of measures has two margins there: |a - b|, and |log(a/b)|.

A path is followed while a margin falls, well past the constants in the claim. Beyond that it is followed only while
the margin is closing: if its last two falls were f and then g, and later ones shrink in the same ratio, then
g^2/(f - g) is still to come, and that is more than twice what is left. A margin that is closing where the chain
becomes too large keeps the claim from holding.
"""

import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

from flint import arb

from derive import limits
from derive.audit.attempts import attempt
from derive.audit.evaluation.outcome import Point, Status
from derive.audit.evaluation.systems import ChainEvaluator
from derive.audit.evaluation.trial import Trial
from derive.audit.formulas.search import Budget, Counterexample, Search
from derive.audit.formulas.second_opinion import PROBE_TERMS, points_of_cells
from derive.audit.formulas.witness import indices_text, listed
from derive.audit.notation import measured_comparisons
from derive.chain.sizes import Sizes, order
from derive.errors import InputError
from derive.language.balls import Balls, working_precision
from derive.language.evaluate import Value, is_infinite
from derive.language.tree import Expr

_LEAST_DISTANCE, _USUAL_DISTANCE = 16, 32  # up to which every path is followed, and one on which a margin falls
_LARGEST_CONSTANT = 1000  # that is passed for its own sake
_SCALED_PARAMETERS, _EDGES = 6, 3
_PURSUED = 2  # paths of one ray that are followed beyond the usual distance
_BITS = 256

Ray = Callable[[int], tuple[Sizes, int] | None]  # from a distance to the sizes, and the further depth of an index
Sides = tuple[Expr, Value, Value]  # a comparison, its right side b, and a - b


@dataclass
class _Path:
    """The least margins of each comparison so far."""

    margins: dict[tuple[Expr, str], list[arb]] = field(default_factory=dict)

    def add(self, sides: list[Sides]) -> None:
        now: dict[tuple[Expr, str], list[arb]] = {}
        with working_precision(_BITS):
            for comparison, *values in sides:
                b, difference = (arb(Balls().lift(x)) for x in values)
                ratio = abs((difference / b).log1p())
                for kind, margin in (("difference", abs(difference)), ("ratio", ratio)):
                    if margin.is_finite() and margin > 0:
                        now.setdefault((comparison, kind), []).append(margin)
        self.margins = {key: [*self.margins.get(key, ()), min(found, key=arb.mid)] for key, found in now.items()}

    @property
    def is_falling(self) -> bool:
        return any(len(margins) > 1 and margins[-1] < margins[-2] for margins in self.margins.values())

    @property
    def is_closing(self) -> bool:
        with working_precision(_BITS):
            return any(_closes(*margins[-3:]) for margins in self.margins.values() if len(margins) > 2)


def _closes(first: arb, second: arb, last: arb) -> bool:
    """Falls that shrink more than eightfold are faster than a low power, and the ratio says nothing of them."""
    f, g = first - second, second - last
    return bool(f > 0 and 8 * g > f and g * g > 2 * last * (f - g))


def follow(search: Search, is_proved: bool) -> Counterexample | None:
    """A counterexample on one of the paths. One that is still closing goes among the search's obstacles."""
    comparisons = list(dict.fromkeys(measured_comparisons(search.statement)))
    if not comparisons or (is_proved and search.is_numerical):  # there each point is dear, and `probe` must do
        return None
    constants = [int(abs(node.value)) for comparison in comparisons for node in comparison.walk() if node.op == "num"]
    passed = [2 * x for x in constants if x <= _LARGEST_CONSTANT]
    usual = max([_LEAST_DISTANCE if search.is_slow else _USUAL_DISTANCE, *passed])
    least = _LEAST_DISTANCE // 2 if is_proved or search.is_slow else _LEAST_DISTANCE
    for ray in _rays(search):
        if found := _follow(search, ray, comparisons, least, 0 if is_proved else usual):
            return found
    return None


def _follow(search: Search, ray: Ray, comparisons: list[Expr], least: int, usual: int) -> Counterexample | None:
    """Every path is followed to the distance `least`, and a falling one to `usual`; if that is 0, none goes on."""
    paths: dict[object, _Path] = {}
    distance, reached = 2, ""
    while True:
        closing = [label for label, path in paths.items() if path.is_closing] if usual else []
        falling = [label for label, path in paths.items() if path.is_falling] if distance <= usual else []
        wanted = closing[:_PURSUED] + (falling if distance <= _USUAL_DISTANCE else falling[: 2 * _PURSUED])
        if distance > least and not wanted:
            return None
        if (place := ray(distance)) is None:
            return None
        sizes, deeper = place
        with attempt() as made:
            trial = search.trial(sizes, Budget.PURSUIT if closing else Budget.SAMPLE, deeper)
        if made.error or distance > Budget.PURSUIT.value[0]:
            if closing:
                search.obstacles.append(f"No counterexample was found, but it is still narrowing{reached}.")
            return None
        if trial is not None:
            points = {k: p for k, p in _points(trial, distance) if distance <= least or k in wanted}
            paths = {label: paths.get(label, _Path()) for label in points}
            if found := _step(search, sizes, trial, comparisons, [(points[k], paths[k]) for k in points]):
                return found
            last = f" at {listed(indices_text(trial, trial.instances[-1]))}" if deeper else search.where(sizes)
            reached = f"{last}, where the search stops"
        distance *= 2


def _step(
    search: Search, sizes: Sizes, trial: Trial, comparisons: list[Expr], paths: list[tuple[Point, _Path]]
) -> Counterexample | None:
    signs: dict[Expr, set[bool]] = {}
    for point, path in paths:
        sides: list[Sides] = []
        with limits.optional(terms=PROBE_TERMS, states=trial.spare_states):
            if (outcome := trial.at(point)).status is Status.FALSE:
                return Counterexample(sizes, trial, outcome)
            sides = trial.evaluated(point, partial(_sides, trial, comparisons))
        path.add(sides)
        for comparison, _, difference in sides:
            signs.setdefault(comparison, set()).add(difference > 0)
    # The point at which a != b fails is seldom rational, but between two signs there is one.
    is_crossed = len(signs.get(search.statement.condition, ())) > 1 and search.statement.condition.op == "ne"
    if is_crossed and len(trial.instances) == 1 and sizes not in search.decided:
        search.obstacles.append(f"No counterexample was found, but its sides cross{search.where(sizes)}.")
    return None


def _sides(trial: Trial, comparisons: list[Expr], evaluate: ChainEvaluator, bits: int) -> list[Sides]:
    found = []
    for indices in trial.instances:
        evaluate.enter(indices)
        for comparison in comparisons:
            with attempt(InputError):
                a, b = map(evaluate, comparison.args)
                if not is_infinite(a) and not is_infinite(b):
                    found.append((comparison, b, evaluate.subtract(a, b)))
    return found


def _rays(search: Search) -> Iterator[Ray]:
    """Each size alone, all but each, and all together; and an index without an end."""
    space, least = search.space, min(search.trials, key=order)

    def ray(grown: list[int], pinned: list[int], distance: int) -> tuple[Sizes, int] | None:
        sizes = tuple(x + distance if k in grown else x for k, x in enumerate(least))
        found = space.pinned(sizes, {k: sizes[k] for k in pinned}, random.Random(0))
        return (found[0], 0) if found else None

    everything = list(range(len(least)))
    rays = [partial(ray, [k], [k]) for k in everything]
    rays += [partial(ray, [j for j in everything if j != k], [k]) for k in everything]
    distinct = {each(_LEAST_DISTANCE): each for each in (partial(ray, everything, []), *rays)}
    yield from (each for place, each in distinct.items() if place not in (None, (least, 0)))
    if search.omits_indices:
        yield lambda distance: (least, distance)


def _points(trial: Trial, distance: int) -> Iterator[tuple[object, Point]]:
    """The admitted parameters of each path, under a label that is the same at each distance."""
    starts = trial.admitted(trial.starts(2 if trial.names else 1))[:2]
    if not starts:
        return
    yield from enumerate(starts)
    start, scale = starts[0], distance**2
    moved: dict[object, Point] = {}
    for name in trial.names[:_SCALED_PARAMETERS]:
        moved[name, "up"] = start | {name: start[name] * scale}
        moved[name, "down"] = start | {name: start[name] / scale}
    edges = (point for point, is_open in points_of_cells(trial) if not is_open)
    for k, edge in enumerate(islice(edges, _EDGES)):
        moved["edge", k] = {name: x + (start[name] - x) / scale for name, x in edge.items()}
    yield from ((label, point) for label, point in moved.items() if trial.admits(point))
