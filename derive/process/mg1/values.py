"""Certified and exact values of an endless model with general times.

The generating functions are derived once, with the numbers put in. Each rung of the ladder expands them and solves for
the constants in balls. An exact value is tried in rationals; where an irrational transform stands in the way, in the
field, since it may cancel.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from fractions import Fraction

from derive import limits
from derive.chain.levels import Levels
from derive.chain.space import StateSpace
from derive.errors import DeriveError, UndefinedError
from derive.forms.mg1.expansions import Valuation, is_zero
from derive.forms.mg1.formula import formula, no_times, parameter_name, singular
from derive.forms.mg1.operators import OPERATORS, Operators, Singular
from derive.forms.mg1.problem import Problem, with_problem
from derive.forms.mg1.transforms import Setting
from derive.language.balls import Imprecise, climb, rungs
from derive.language.evaluate import Evaluator, Value, is_exact, is_infinite
from derive.language.exact import Irrational
from derive.language.rewrite import specialise
from derive.language.tree import Exact, Expr
from derive.solve.arithmetics import Field, Rationals
from derive.solve.certified import Certified
from derive.solve.duals import Duals
from derive.solve.precise import Results
from derive.solve.precision import EXACT, Job, Uncertain, certify

_LISTED_STATES, _UNLISTED_MASS = 1000, 1e-6
_FIRST_LEVELS = 16
_CANCELLING_STEPS, _CANCELLING_TERMS = 30_000, 5000  # allowed to the search for a rational value in the field
_SPARE_BITS = 16


class Numbers(Evaluator):
    """Gives a measure its value. The parameters that `setting` does not give are those of derivatives."""

    arithmetic: Field

    def __init__(self, levels: Levels, setting: Setting, values: Mapping[str, Value], field: Field) -> None:
        super().__init__(values, field)
        self.levels, self.setting = levels, setting
        self._operators: Operators | None = None
        self._along: dict[str, Numbers] = {}

    def operators(self, problem: Problem) -> Operators:
        if self._operators is None or self._operators.problem is not problem:
            valuation = Valuation(problem.field, Evaluator(self.values, self.arithmetic), problem.symbolic)
            self._operators = Operators(problem, valuation)
        return self._operators

    def special(self, expr: Expr) -> Value:
        if expr.op == "at":
            if not is_infinite(self(expr.args[1])):
                raise no_times()
            return self(expr.args[0])
        if expr.op not in OPERATORS and expr.op != "diff":
            return super().special(expr)
        if indices := {k: x for k, x in self.bound.items() if k not in self.levels.definition.variables}:
            expr = specialise(expr, indices)
        if expr.op == "diff":
            return self._derivative(*expr.args)
        value = with_problem(self.levels, self.setting, lambda problem: self.operators(problem).value(expr))
        return 0 if not is_infinite(value) and is_zero(value) else value

    def _derivative(self, measure: Expr, parameter: Expr) -> Value:
        """The equations are derived with the parameter left open, so they hold to the right of a rate that is 0."""
        name = parameter_name(parameter, self(parameter.args[0]) if parameter.args else None)
        here = self(measure)
        if is_infinite(here):
            raise UndefinedError("an infinite measure has no derivative")
        if name not in self._along:
            duals = Duals(self.arithmetic)
            values = {key: duals.constant(x) for key, x in self.values.items()} | {
                name: duals.variable(self.lookup(name))
            }
            is_open = {name, f"{name.partition('[')[0]}[]"}.__contains__
            given = {key: x for key, x in self.setting.given.items() if not is_open(key)}
            self._along[name] = Numbers(self.levels, self.setting._replace(given=given), values, duals)
        along = self._along[name]
        for route in (along, along._by_formula):
            with suppress(UndefinedError, Singular, ZeroDivisionError):
                value = route(measure)
                if not is_infinite(value) and not self._differ(here, value if is_exact(value) else value.value):
                    return 0 if is_exact(value) else value.slope
        raise singular(name)

    def _by_formula(self, measure: Expr) -> Value:
        """What makes the equations singular at a point may have cancelled in it."""
        with _briefly(), suppress(Imprecise):
            return self(formula(self.levels, measure, self.setting)[0])
        raise Singular("the formula is too long, or singular too")

    def _differ(self, a: Value, b: Value) -> bool:
        try:
            return self.sign(self.subtract(a, b)) != 0
        except Imprecise:
            return False

    def probabilities(self, end: int) -> dict[tuple[int, ...], Value]:
        """Those of the recurrent states below a level."""

        def work(problem: Problem) -> dict[tuple[int, ...], Value]:
            steady, found = self.operators(problem).steady(), dict[tuple[int, tuple[int, ...]], Value]()
            for stage in dict.fromkeys(node.stage for node in steady.recurrent):
                levels = steady.levels(stage, end)
                for level, weight in zip(levels, steady.of_states(stage, False, levels)):
                    found[level, stage.phase] = found.get((level, stage.phase), 0) + weight * steady.scale
            return {self.levels.state(*key): found[key] for key in sorted(found)}

        return with_problem(self.levels, self.setting, work)


def solve(
    levels: Levels, values: Mapping[str, Fraction], measures: Mapping[str, Expr], digits: int | None, distribution: bool
) -> Results:
    """Expanded measures, with their laws put in, at complete values."""
    known: dict[str, Exact] = {**levels.sizes, **values}
    setting = Setting(levels.definition, known, known)
    with_problem(levels, setting, Problem.granted)  # a bad rate is an error of the whole solve
    solvers: dict[int, Numbers] = {}

    def solver_at(bits: int) -> Numbers:
        if bits not in solvers:
            solvers.clear()
            solvers[bits] = Numbers(levels, setting, known, Rationals() if bits == EXACT else Certified())
        return solvers[bits]

    def measure(expr: Expr) -> Job:
        def job(bits: int) -> list[Value]:
            try:
                return [solver_at(bits)(expr)]
            except Irrational:
                return [_by_cancelling(levels, setting, expr)]

        return job

    jobs: dict[str | None, Job] = {name: measure(expr) for name, expr in measures.items()}
    states, notes = list[tuple[int, ...]](), list[str]()
    if distribution:
        states, end = _listed(levels, setting)
        notes = [] if end is None else [f"The states with {levels.level} >= {end} are not listed."]
        below = max(levels.split(state)[0] for state in states) + 1
        jobs[None] = lambda bits: list(solver_at(bits).probabilities(below).values())
    done = certify(jobs, digits, len(levels.boundary), _SPARE_BITS)
    if isinstance(whole := done.get(None), DeriveError):
        raise whole
    numbers = {name: x if isinstance(x := done[name], DeriveError) else x[0] for name in measures}
    return Results(
        numbers, whole, notes, states=list(map(StateSpace(levels.definition, levels.sizes).assignment, states))
    )


@contextmanager
def _briefly() -> Iterator[None]:
    """A formula that only serves a value is given up if it is long."""
    with limits.optional(terms=_CANCELLING_TERMS), limits.step_budget(_CANCELLING_STEPS, "a closed form"):
        yield


def _by_cancelling(levels: Levels, setting: Setting, measure: Expr) -> Value:
    """The value, if it is rational whatever the irrational transforms are; else raises Irrational."""
    with _briefly():
        return Evaluator({})(formula(levels, measure, setting)[0])
    raise Irrational


def _listed(levels: Levels, setting: Setting) -> tuple[list[tuple[int, ...]], int | None]:
    """The first states, until little is left; and the level from which they are left out, if any are."""

    def work(bits: int) -> tuple[list[tuple[int, ...]], int | None]:
        solver = Numbers(levels, setting, setting.given, Certified())
        stages = with_problem(levels, setting, Problem.stages)
        is_endless = any(node.level is None for members in stages.closed_classes for node in members)
        end = stages.rim + _FIRST_LEVELS
        while True:
            found = solver.probabilities(end)
            if not is_endless:
                return list(found), None
            listed, rest = list[tuple[int, ...]](), 1.0
            for state, probability in found.items():
                level = levels.split(state)[0]
                is_new_level = bool(listed) and level > levels.split(listed[-1])[0]
                if is_new_level and (rest <= _UNLISTED_MASS or len(listed) >= _LISTED_STATES):
                    return listed, level
                if not probability.rad() < _UNLISTED_MASS**2:
                    raise Imprecise
                listed.append(state)
                rest -= float(probability)
            end += max(end // 2, _FIRST_LEVELS)

    try:
        return climb(work, rungs(64, 64))
    except Imprecise:
        raise Uncertain("no digit of the distribution can be certified: its terms cancel") from None
