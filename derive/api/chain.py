"""`Chain`: a model at fixed sizes."""

from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property, partial
from numbers import Integral
from typing import TYPE_CHECKING, Any

from derive.api.base import Displayed, Settings
from derive.api.expansions import Expansions
from derive.api.solution import Solution
from derive.api.state import State
from derive.chain.markov import MarkovChain
from derive.errors import InputError, located
from derive.language import grids
from derive.language.inputs import as_number
from derive.language.tree import Expr
from derive.solve import methods
from derive.solve.network import class_structure
from derive.solve.precise import DEFAULT_DIGITS, Results

if TYPE_CHECKING:
    from derive.api.formula import Formula
    from derive.api.sensitivities import Sensitivities
    from derive.api.verification import Verification
    from derive.kernels.kernel import Kernel


class Chain(Expansions, Displayed):
    """The states that the initial one reaches, with rates in the parameters. Get one from `Model.chain`.

    Wherever `measures` goes, it is a name, an expression, or a list of those; None means all of the model's.
    """

    def __init__(self, chain: MarkovChain) -> None:
        self._chain = chain
        self._definition = chain.definition

    @property
    def sizes(self) -> dict[str, int]:
        return dict(self._chain.sizes)

    @cached_property
    def states(self) -> list[State]:
        """In the order of the variables and of their values."""
        return [State(self._chain.assignment(state)) for state in self._chain.states]

    @property
    def initial(self) -> State:
        return self.states[self._chain.initial]

    @cached_property
    def generator(self) -> Any:
        """A sparse SymPy matrix in the order of `states`; each row sums to zero."""
        from derive.chain.generator import generator

        return generator(self._chain)

    def classes(self, parameters: Settings | None = None, *, closed: bool = False) -> list[list[State]]:
        """The communicating classes, or only the `closed` ones.

        Without `parameters` every rate is positive. With them, over the defaults, a zero rate has no edge.
        """
        dead = frozenset[int]() if parameters is None else methods.dead_rates(self._chain, self._values(parameters))
        found = class_structure(self._chain, dead).classes
        return [[self.states[s] for s in members] for members, is_closed in found if is_closed or not closed]

    def solve(
        self,
        parameters: Settings | None = None,
        measures: Any = None,
        *,
        digits: int | None = None,
        exact: bool = False,
        time: Any = None,
        distribution: bool = False,
        method: str | None = None,
        level: str | None = None,
        step: Any = None,
    ) -> Any:
        """A `Solution`, with every one of `digits` digits right (15 by default), or exact.

        Args:
            time: a number; or a list or a grid such as "0..10:11", which gives a list of solutions.
            distribution: compute the distribution now, in the same pass, and not when it is first read.
            method: "elimination" (the default), "block" or "partitioned", which split the states by the
                variable `level`; or, in doubles, "double" or "rk4", whose longest step is `step`.
        """
        choice = methods.Method(method or methods.ELIMINATION, level, None if step is None else as_number(step))
        selected = self._chain.scope.select(measures)
        solutions = self._solutions(selected, parameters, digits, exact, time, distribution, choice)
        return solutions if time is not None and grids.is_grid(time) else solutions[0]

    def _solutions(
        self,
        selected: Mapping[str, Expr],
        parameters: Settings | None,
        digits: int | None,
        exact: bool,
        time: Any,
        distribution: bool = False,
        method: methods.Method | None = None,
    ) -> list[Solution]:
        if exact and digits is not None:
            raise InputError("ask for digits or for exact values, not for both")
        chain, values, choice = self._chain, self._values(parameters), method or methods.Method()
        wanted = None if exact else DEFAULT_DIGITS if digits is None else digits
        wanted = int(wanted) if isinstance(wanted, Integral) else wanted
        with located("time"):
            if str(time).strip() in ("inf", "oo"):
                raise InputError("for the long run, leave the time out")
            times: list[Fraction | None] = [None] if time is None else [*grids.grid(time, weight=100)]
            if any(t is not None and t < 0 for t in times):
                raise InputError("a time cannot be negative")

        def again(t: Fraction | None, measures: Any, whole: bool) -> Results:
            return choice.solve(chain, values, {} if whole else chain.scope.select(measures), [t], wanted, whole)[0]

        solutions = []
        for t, results in zip(times, choice.solve(chain, values, selected, times, wanted, distribution)):
            results.notes += chain.warnings()
            solutions.append(Solution(results, len(chain), t, lambda: self.states, partial(again, t), self._definition))
        return solutions

    def formula(self, measure: Any, parameters: Settings | None = None, *, rational: bool = False) -> "Formula":
        """The closed form of a measure, in the parameters that are not given.

        It is a product form for a birth-death chain, unless `rational` asks for the reduced rational function.
        """
        from derive.api.formula import Formula
        from derive.forms.fixed.formula import closed_form

        name, expr = self._chain.scope.single(measure)
        given = self._given(parameters)
        with located(name):
            return Formula(name, closed_form(self._chain, expr, given, not rational), self._definition)

    def kernel(self, measures: Any = None, backend: str | None = None, *, defaults: Settings | None = None) -> "Kernel":
        """A fast function of the parameters, in doubles: compiled "c" where there is a compiler, or "numpy"."""
        from derive.kernels.kernel import Kernel
        from derive.kernels.trace import timeless

        selected = self._chain.scope.select(measures)
        return Kernel(self._chain, selected if measures else timeless(selected), backend, self._given(defaults))

    def sensitivities(
        self,
        measures: Any = None,
        parameters: Settings | None = None,
        *,
        by: Any = None,
        digits: int | None = None,
        exact: bool = False,
        time: Any = None,
    ) -> "Sensitivities":
        """The derivative and the elasticity of each measure by each parameter in `by`, or by all that matter."""
        from derive.api.sensitivities import sensitivities

        return sensitivities(self, measures, parameters, by, digits, exact, time)

    def verify(
        self,
        measures: Any = None,
        parameters: Settings | None = None,
        *,
        points: int = 8,
        seed: int = 0,
        digits: int = 50,
        time: Any = None,
    ) -> "Verification":
        """Hold every route against a direct mpmath solve, at seeded points. Given `parameters` stay fixed."""
        from derive.api.verification import Verification
        from derive.audit.verify import verify

        selected, at = self._chain.scope.select(measures), None if time is None else as_number(time)
        return Verification(verify(self._chain, selected, self._given(parameters), points, seed, digits, at))

    def __repr__(self) -> str:
        sizes = "".join(f", {name}={value}" for name, value in self._chain.sizes.items())
        return f"<Chain {self._definition.name}{sizes}: {len(self._chain):,} states>"
