"""What a sweep or a search is asked: a model, a space of points, measures, and constraints on them."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from derive.chain.markov import MarkovChain
from derive.errors import InputError, excerpt, located
from derive.language import exact, grids, tree
from derive.language.inputs import as_expr, as_name, as_number
from derive.language.printer import to_text
from derive.language.tree import COMPARISONS, CONDITIONS, Exact, Expr, conjuncts
from derive.model import settings as setting
from derive.model.adapted import adapted, with_default_laws
from derive.model.definition import Definition
from derive.model.scope import Scope, listed, scope_of
from derive.process.face import Process
from derive.process.kinds import process_of
from derive.solve.precise import Results
from derive.study.space import Point, Space, space_of

# No decimal point need meet an equation between continuous quantities, so it counts as met within this ratio.
EQUALITY = Fraction(1, 10**8)


@dataclass(frozen=True, eq=False)
class Problem:
    """Measures and constraints are expanded, and keyed as they were typed.

    Attributes:
        measures: those to report. The objective, if there is one, is among them.
        fixed: the sizes and parameters that were set, and that no axis overrides.
        time: the time of all points; None for the long run, or where the time is an axis.
        variants: of a sweep over several laws, the problem for each choice of them. Their measures are its own.
        left_out: a sentence on each property of a file that was asked for and is not supported.
    """

    definition: Definition
    space: Space
    measures: dict[str, Expr]
    constraints: dict[str, Expr]
    fixed: dict[str, Exact]
    time: Fraction | None = None
    objective: str = ""
    maximize: bool = False
    variants: tuple["Problem", ...] = ()
    left_out: tuple[str, ...] = ()

    @property
    def scope(self) -> Scope:
        return scope_of(self.definition)

    @property
    def base(self) -> Point:
        return self.space.base

    @property
    def loss(self) -> Expr:
        """What is to be made least."""
        expr = self.measures[self.objective]
        return tree.neg(expr) if self.maximize else expr

    @property
    def requirements(self) -> dict[str, Expr]:
        """The constraints as they are checked."""
        return {
            text: tree.conjunction(*(_nearly(*c.args) if self.is_equation(c) else c for c in conjuncts(constraint)))
            for text, constraint in self.constraints.items()
        }

    def is_smooth(self, expr: Expr) -> bool:
        """Whether an expression may change with the continuous axes."""
        return any(expr.measured or axis.name.partition("[")[0] in expr.names for axis in self.space.intervals)

    def is_equation(self, condition: Expr) -> bool:
        return condition.op == "eq" and self.is_smooth(condition)

    def values(self, point: Point) -> dict[str, Exact]:
        """All sizes and parameters at a point."""
        return {name: value for name, value in {**self.base, **point}.items() if name != self.space.time}

    def time_at(self, point: Point) -> Fraction | None:
        return self.time if self.space.time is None else Fraction(point[self.space.time])

    def split(self, point: Point) -> tuple[dict[str, int], dict[str, Fraction]]:
        values, sizes = self.values(point), self.definition.sizes
        return (
            {name: int(values[name]) for name in sizes if name in values},
            {name: Fraction(value) for name, value in values.items() if name not in sizes},
        )

    def broken(self, point: Point) -> str | None:
        """The complaint of the first assumption that a point breaks."""
        with self.definition.at("assume"):
            return setting.broken_assumption(self.definition, self.values(point))

    def process(self, sizes: Mapping[str, int]) -> Process:
        """The last one is kept, since neighbouring points mostly share it."""
        cache = self.definition.cache
        if cache.get(Problem, (None,))[0] != sizes:
            cache[Problem] = dict(sizes), process_of(self.definition, sizes)
        process: Process = cache[Problem][1]
        return process

    def chain(self, sizes: Mapping[str, int]) -> MarkovChain:
        return self.process(sizes).chain()

    def solve(
        self, point: Point, exprs: Mapping[str, Expr], digits: int | None, times: Sequence[Fraction | None] = ()
    ) -> list[Results]:
        """Certified or exact values at one point: at its time, or at each of `times`."""
        (sizes, values), times = self.split(point), times or [self.time_at(point)]
        with located(f"at {setting.describe(point)}"):
            return self.process(sizes).solve(values, exprs, digits, times)


def _nearly(a: Expr, b: Expr) -> Expr:
    size = tree.ONE if tree.ZERO in (a, b) else tree.add(tree.node("abs", a), tree.node("abs", b))
    return tree.node("le", tree.node("abs", tree.sub(a, b)), tree.mul(tree.num(EQUALITY), size))


def _text(item: Any) -> str:
    return item if isinstance(item, str) else to_text(as_expr(item), decimals=True)


def pose(
    definition: Definition,
    objective: Any,
    over: Mapping[Any, Any],
    *,
    subject_to: Any = (),
    settings: Mapping[Any, Any] | None = None,
    time: Any = None,
    maximize: bool = False,
    measures: Any = (),
    continuous: bool = True,
    may_be_one_point: bool = False,
) -> Problem:
    """The problem that a user's words state. `measures` are to be reported besides the objective."""
    measures, subject_to = listed(measures), listed(subject_to)
    definition, settings = adapted(definition, settings, [*listed(objective), *measures, *subject_to])
    definition = with_default_laws(definition)
    scope = scope_of(definition)
    # Measures come first, since a PRISM property may declare names that are set or varied.
    asked = scope.select(listed(measures)) if listed(measures) else {}
    goal = {} if objective is None else {_text(objective): scope.single(objective)[1]}
    constraints = {_text(item): scope.single(item)[1] for item in listed(subject_to)}
    for text, constraint in constraints.items():
        if constraint.op not in CONDITIONS:
            raise InputError(f"the constraint '{excerpt(text)}' is not a condition, such as AV >= 0.9")
    shown = {name: expr for item in listed(subject_to) for name, expr in _sides(scope, item).items()}
    sizes, values = setting.split(definition, settings)
    defaults = {name: size.default for name, size in definition.sizes.items() if size.default is not None}
    kept = {k: v for k, v in setting.default_values(definition).items() if k.partition("[")[0] + "[]" not in values}
    given = sizes | {name: exact.plain(value) for name, value in values.items() if not name.endswith("[]")}
    several = time is not None and grids.is_grid(time)
    times = (list(time) if isinstance(time, tuple) else time) if several else None
    space = space_of(definition, over, {**defaults, **kept, **given}, times, continuous, may_be_one_point)
    with located("time"):
        moment = None if time is None or several else as_number(time)
        if moment is not None and (moment < 0 or space.time):
            raise InputError("it is given twice" if space.time else "a time cannot be negative")
    reported = goal | shown | asked if continuous else (asked or goal | shown) | goal
    fixed = {name: value for name, value in given.items() if name in space.base}
    problem = Problem(definition, space, reported, constraints, fixed, moment, next(iter(goal), ""), maximize)
    return replace(problem, left_out=tuple(scope.notes_on(measures)))


def pose_sweep(
    definition: Definition, measures: Any, over: Any, settings: Any, time: Any, subject_to: Any, least: Any, most: Any
) -> Problem:
    """A sweep has no continuous axis, and needs no objective: `least` or `most` may be one."""
    if least is not None and most is not None:
        raise InputError("minimize or maximize, not both")
    objective = most if least is None else least
    if not listed(measures) and objective is None and not (measures := list(definition.measures)):
        raise InputError("the model has no measures", "name one, as in 'mean(n)'")
    stated = {"subject_to": subject_to, "settings": settings, "time": time, "measures": measures}
    if isinstance(over, Mapping) and not definition.laws.keys().isdisjoint(map(as_name, over)):
        if objective is not None or listed(subject_to):
            raise InputError("a sweep over several laws takes no objective and no constraint", "set one law at a time")
        return _over_laws(definition, setting.named(over), stated)
    return pose(definition, objective, over or {}, maximize=most is not None, continuous=False, **stated)


def _over_laws(definition: Definition, over: Mapping[str, Any], stated: Mapping[str, Any]) -> Problem:
    """Each measure gets a column for each choice of the laws."""
    axes = {name: value for name, value in over.items() if name not in definition.laws}
    options = [
        [(name, _text(law).strip()) for law in (grids.pieces(value) if isinstance(value, str) else listed(value))]
        for name, value in over.items()
        if name in definition.laws
    ]
    variants = []
    for choice in itertools.product(*options):
        given = {**stated, "settings": setting.named(stated["settings"]) | dict(choice)}
        problem = pose(definition, None, axes, continuous=False, may_be_one_point=True, **given)
        label = ", ".join(f"{name} = {law}" for name, law in choice)
        variants.append(replace(problem, measures={f"{name} for {label}": x for name, x in problem.measures.items()}))
    if not variants:
        raise InputError("the list of laws is empty")
    columns = zip(*(variant.measures.items() for variant in variants))
    return replace(variants[0], measures=dict(item for group in columns for item in group), variants=tuple(variants))


def _sides(scope: Scope, constraint: Any) -> dict[str, Expr]:
    """The measures that a constraint compares."""
    found = {}
    with suppress(InputError):  # a PRISM property is not written in our language
        for side in (side for node in as_expr(constraint).walk() if node.op in COMPARISONS for side in node.args):
            with suppress(InputError):  # a comparison inside an operator is one of states
                if (expanded := scope.expand_measure(side)).measured:
                    found[to_text(side, decimals=True)] = expanded
    return found
