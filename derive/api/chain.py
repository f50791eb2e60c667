"""`Chain`: a model at fixed sizes."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, overload

from derive import limits, progress
from derive.api.adapting import adapting, symbolic
from derive.api.arguments import Expression, Measures, Number, Settings, Time, Times, digits_wanted, times_of
from derive.chain.line_order import order_notes
from derive.chain.markov import MarkovChain
from derive.chain.space import StateSpace
from derive.chain.truncation import endless_variables
from derive.errors import DeriveError, InputError, located
from derive.language import grids
from derive.language.inputs import as_expr, as_number
from derive.language.printer import to_text
from derive.language.tree import Expr
from derive.model import settings
from derive.model.adapted import why_not_plain
from derive.model.definition import Definition
from derive.model.expressions import with_expressions
from derive.model.starts import SeveralStarts
from derive.process.face import Operation, Process
from derive.process.general import general_formula, given_values
from derive.process.kinds import process_or_refusal
from derive.process.timed import asks_for_a_time, at_time, timed_formula, with_time
from derive.report import as_markdown
from derive.report.results.base import in_sympy
from derive.report.results.formula import Formula, Reversibility, Series
from derive.report.results.general import GeneralFormula, formula_result
from derive.report.results.listing import FormulaList
from derive.report.results.scheme import Scheme
from derive.report.results.sensitivities import Sensitivities
from derive.report.results.solution import Solution, Solutions
from derive.report.results.state import State
from derive.solve.methods import ELIMINATION, Method, dead_rates
from derive.solve.network import class_structure
from derive.solve.precise import Results
from derive.study import sensitivity

if TYPE_CHECKING:
    import sympy

    from derive.kernels.kernel import Kernel
    from derive.report.results.verification import Verification


@contextmanager
def deriving(name: str = "") -> Iterator[None]:
    """All steps of one derivation share the limit on seconds, and their errors start with its `name`."""
    with limits.one_deadline("the derivation"), progress.stage("deriving"), located(name):
        yield


def formula_in_time(definition: Definition, measure: object, time: "Time | None", given: Settings | None) -> Formula:
    with deriving():
        name, form, definition = timed_formula(definition, measure, time, given)
    return Formula(name, form, definition, time=None if time is None else as_expr(time))


class Chain:
    """The states that the initial one reaches, with rates in the parameters. Get one from `Model.chain`.

    Wherever `measures` goes, it is a name, an expression, or a list of those; None means all of the model's. A
    formula is in the `parameters` that are not given. What needs a list of the states is a `LimitError` if they
    have no end.

    >>> chain = derive.load("mmck").chain(c=1, K=2)
    >>> chain.states
    [(n=0), (n=1), (n=2)]
    """

    def __init__(self, process: Process, inputs: Collection[Path] = ()) -> None:
        """`inputs` are the files that the model came from."""
        self._process, self._definition, self._inputs = process, process.definition, tuple(inputs)
        self._other: Chain | None = None

    @classmethod
    def _of(cls, definition: Definition, sizes: Mapping[str, int], inputs: Collection[Path]) -> "Chain":
        with progress.stage("exploring the states"):
            return cls(process_or_refusal(definition, sizes), inputs)

    def _for(self, definition: Definition) -> "Chain":
        """The chain of the model with other laws or with free symbols. The last one is kept."""
        self._refuse_sizes(self._definition.sizes.keys() - definition.sizes.keys())
        if self._other is None or self._other._definition is not definition:
            self._other = self._of(definition, self._process.sizes, self._inputs)
        return self._other

    @property
    def sizes(self) -> dict[str, int]:
        return dict(self._process.sizes)

    @cached_property
    def states(self) -> list[State]:
        """In the order of the variables and of their values."""
        return list(map(State, self._process.states()))

    @property
    def initial(self) -> State:
        """The one start; an error if the model has several."""
        try:
            return State(self._process.initial)
        except SeveralStarts as error:
            raise error.advised("See `initial_distribution`") from None

    @property
    def initial_distribution(self) -> dict[State, "sympy.Expr"]:
        """Each state in which the chain may begin, with its probability."""
        space = StateSpace(self._definition, self._process.sizes)
        starts = space.weighed_starts(space.domains()).items()
        return {State(space.assignment(state)): in_sympy(share, self._definition) for state, share in starts}

    @cached_property
    def generator(self) -> "sympy.SparseMatrix":
        """A sparse SymPy matrix in the order of `states`; each row sums to zero."""
        from derive.chain.generator import generator

        return generator(self._chain)

    @adapting
    def classes(self, parameters: Settings | None = None, *, closed: bool = False) -> list[list[State]]:
        """The communicating classes, or only the `closed` ones.

        Without `parameters` every rate is positive. With them, over the defaults, a zero rate has no edge.

        >>> derive.load("mmck").chain(c=1, K=2).classes({"mu": 0}, closed=True)
        [[(n=2)]]
        """
        dead = frozenset[int]() if parameters is None else dead_rates(self._chain, self._values(parameters))
        found = class_structure(self._chain, dead).classes
        return [[self.states[s] for s in members] for members, is_closed in found if is_closed or not closed]

    # fmt: off
    @overload
    def solve(
        self, parameters: Settings | None = None, measures: Measures = None, *, time: Number | None = None,
        digits: int | None = None, exact: bool = False, distribution: bool = False,
        method: str | None = None, level: str | None = None, step: Number | str | None = None,
        seed: int | None = None, events: Number | str | None = None,
    ) -> Solution: ...
    @overload
    def solve(  # type: ignore[overload-overlap]  # text is iterable too, and may be one time or a grid
        self, parameters: Settings | None = None, measures: Measures = None, *, time: str | None,
        digits: int | None = None, exact: bool = False, distribution: bool = False,
        method: str | None = None, level: str | None = None, step: Number | str | None = None,
        seed: int | None = None, events: Number | str | None = None,
    ) -> Solution | Solutions: ...
    @overload
    def solve(
        self, parameters: Settings | None = None, measures: Measures = None, *, time: Iterable[Number | str],
        digits: int | None = None, exact: bool = False, distribution: bool = False,
        method: str | None = None, level: str | None = None, step: Number | str | None = None,
        seed: int | None = None, events: Number | str | None = None,
    ) -> Solutions: ...
    # fmt: on
    @adapting
    def solve(
        self,
        parameters: Settings | None = None,
        measures: Measures = None,
        *,
        digits: int | None = None,
        exact: bool = False,
        time: Times | None = None,
        distribution: bool = False,
        method: str | None = None,
        level: str | None = None,
        step: Number | str | None = None,
        seed: int | None = None,
        events: Number | str | None = None,
    ) -> Solution | Solutions:
        """A `Solution`, with every one of `digits` digits right (15 by default), or exact.

        >>> chain = derive.load("mmck").chain(c=1, K=1)
        >>> chain.solve({"lambda": 1, "mu": 2}, "P0", digits=20)
        {'P0': 0.66666666666666666667}
        >>> chain.solve({"lambda": 1, "mu": 1}, "P0", time=[0, 1], digits=5)
        [{'P0': 1.0000}, {'P0': 0.56767}]

        Args:
            time: a number; or a list or a grid such as "0..10:11", which gives a list of solutions.
            distribution: compute the distribution now, in the same pass, and not when it is first read.
            method: "elimination" (the default), "block" or "partitioned", which split the states by the
                variable `level`; or, in doubles, "double" or "rk4", whose longest step is `step`. Without an end to
                the states, "truncate" gives the digits on which growing cut-offs agree, and certifies nothing.
            seed, events: of the method "simulate", which gives estimates with `intervals`, and certifies nothing.
        """
        longest, work = None if step is None else as_number(step), None if events is None else int(as_number(events))
        choice = Method(method or ELIMINATION, level, longest, seed, work)
        selected = self._process.scope.select(measures)
        solutions = self._solutions(selected, parameters, digits_wanted(digits, exact), time, distribution, choice)
        self._note_what_is_left_out(solutions, measures)
        return solutions if time is not None and grids.is_grid(time) else solutions[0]

    def _note_what_is_left_out(self, solutions: Iterable[Solution], measures: Measures) -> None:
        for solution in solutions:
            solution.notes += [note for note in self._process.scope.notes_on(measures) if note not in solution.notes]

    def _solutions(
        self,
        measures: Mapping[str, Expr],
        parameters: Settings | None,
        digits: int | None,
        time: Times | None,
        distribution: bool = False,
        method: Method = Method(),
    ) -> Solutions:
        process, values, times = self._process, self._values(parameters), times_of(time)

        def more(t: Fraction | None, measure: object | None) -> Results:
            selected = {} if measure is None else process.scope.select([measure])
            return process.report(values, selected, digits, [t], measure is None, method)[0]

        with progress.stage("solving"):
            found = process.report(values, measures, digits, times, distribution, method)
        return Solutions(
            Solution(results, process.state_count, t, self._definition, partial(more, t))
            for t, results in zip(times, found)
        )

    @adapting
    def sensitivities(
        self,
        measures: Measures = None,
        parameters: Settings | None = None,
        *,
        by: "Expression | Iterable[Expression] | None" = None,
        digits: int | None = None,
        exact: bool = False,
        time: Number | str | None = None,
    ) -> Sensitivities:
        """The derivative and the elasticity of each measure by each parameter in `by`, or by all that matter.

        >>> chain = derive.load("mmck").chain(c=1, K=1)
        >>> chain.sensitivities("P0", {"lambda": 2, "mu": 1}, exact=True).derivative("P0", "mu")
        2/9
        """
        if time is not None and grids.is_grid(time):
            raise InputError("sensitivities take one time; for a curve, solve or sweep diff(measure, parameter)")
        scope = self._process.scope
        selected = scope.select(measures)
        pairs = sensitivity.pairs_of(scope, selected, self._values(parameters), by)
        asked = selected | sensitivity.differentiated(scope, selected, pairs)
        (solution,) = self._solutions(asked, parameters, digits_wanted(digits, exact), time)
        self._note_what_is_left_out([solution], measures)
        return Sensitivities(solution, pairs, self._definition)

    # fmt: off
    @overload
    def formula(
        self, measure: Expression, parameters: Settings | None = None, *, rational: bool = False,
        time: "Time | None" = None,
    ) -> Formula | GeneralFormula: ...
    @overload
    def formula(self, measure: None, parameters: Settings | None = None) -> Formula | GeneralFormula | FormulaList: ...
    # fmt: on
    @adapting
    def formula(
        self,
        measure: "Expression | None",
        parameters: Settings | None = None,
        *,
        rational: bool = False,
        time: "Time | None" = None,
    ) -> Formula | GeneralFormula | FormulaList:
        """The closed form of a measure, with its `domain`.

        It is a product form for a reversible chain, unless `rational` asks for the reduced rational function.

        >>> derive.load("mmck").chain(c=1, K=2).formula("P0", {"mu": 1}, rational=True).expr
        1/(lambda**2 + lambda + 1)

        With a `time`, such as "t", a number or an expression, it is the measure then: a sum of exponentials.

        >>> derive.load("mmck").chain(c=1, K=1).formula("P0", time="t").text
        '(mu + lambda*exp(-(lambda + mu)*t))/(lambda + mu)'
        """
        if asks_for_a_time(self._definition, measure, time):
            self._refuse_sizes(settings.named(parameters))
            return formula_in_time(self._definition, measure, time, {**self.sizes, **(parameters or {})})
        if measure is not None and rational and self._has_expressions(parameters):
            definition, others = with_expressions(self._definition, parameters, [measure])
            return self._for(definition).formula(measure, others, rational=True)
        if measure is None or self._has_expressions(parameters):
            self._refuse_sizes(settings.named(parameters))
            with deriving():
                found = general_formula(self._definition, measure, {**self.sizes, **(parameters or {})})
            return formula_result(*found, self._definition)
        name, expr, given = self._subject(measure, parameters)
        with deriving(name):
            form = self._process.closed_form(name, expr, given, not rational)
            if notes := order_notes(self._definition, self.sizes, [expr]):
                form = replace(form, notes=(*form.notes, *notes))
            return formula_result(name, form, self._definition)

    @symbolic
    def series(
        self,
        measure: Expression,
        parameter: "Expression | Iterable[Expression]",
        parameters: Settings | None = None,
        *,
        about: "Number | Expression" = 0,
        terms: int | None = None,
        order: int | None = None,
        time: "Time | None" = None,
    ) -> Series:
        """The leading terms of a measure as a parameter tends to `about`, found without the whole formula.

        >>> derive.load("mmck").chain(c=1, K=2).series("blocking", "lambda", {"mu": 1})
        blocking = lambda^2 - lambda^3 + O(lambda^4)
        as lambda -> 0.

        Args:
            parameter: a name; several, which are small or large together; or "t", for the measure at a short time.
            about: a number, "inf", or an expression in the other parameters.
            terms: how many terms that are not 0; by default two, or one if that is long already.
            order: instead, all terms up to this power of the small quantity.
            time: for the measure at that time.
        """
        if (timed := with_time(self._definition, time)) is not self._definition:
            return self._for(timed).series(
                measure, parameter, parameters, about=about, terms=terms, order=order, time=time
            )
        if terms is not None and order is not None:
            raise InputError("ask for a number of terms or for an order, not for both")
        if not isinstance(terms, int | None) or not isinstance(order, int | None) or (terms is not None and terms < 1):
            raise InputError("the number of terms is a whole number from 1, and the order is a whole number")
        name, expr, given = self._subject(measure, parameters)
        with deriving(name):
            expansion = self._process.series(
                at_time(self._definition, expr, time), given, parameter, about, terms, order
            )
        return Series(name if time is None else f"at({name}, {to_text(as_expr(time))})", expansion, self._definition)

    @symbolic
    def limit(
        self,
        measure: Expression,
        parameter: "Expression | Iterable[Expression]",
        to: "Number | Expression",
        parameters: Settings | None = None,
    ) -> Formula:
        """The limit of a measure's formula as a parameter tends to a number, to "inf", or to an expression.

        >>> derive.load("mmck").chain(c=1, K=2).limit("L", "lambda", "mu")
        limit of L as lambda -> mu = 1
        """
        name, expr, given = self._subject(measure, parameters)
        with deriving(name):
            way, form = self._process.limit(expr, given, parameter, to)
        return Formula(name, form, self._definition, f"limit of {name} as {way}", of="lim")

    @symbolic
    def laplace(self, measure: Expression, parameters: Settings | None = None) -> Formula:
        """The Laplace transform of a measure at time t. Its variable is `s`, or `s_1` if the model has an `s`.

        >>> derive.load("mmck").chain(c=1, K=1).laplace("blocking")
        L[blocking](s) = lambda/(s*(s + lambda + mu))
        """
        name, expr, given = self._subject(measure, parameters)
        with deriving(name):
            variable, form = self._process.laplace(expr, given)
        return Formula(name, form, self._definition, f"L[{name}]({variable})", of="Laplace")

    @symbolic
    def scheme(self, measure: Expression, parameters: Settings | None = None) -> Scheme:
        """A recursion that gives a measure, which stays short where its formula does not."""
        name, expr, given = self._subject(measure, parameters)
        with deriving(name):
            return Scheme(name, self._process.scheme(expr, given), self._definition)

    @symbolic
    def reversibility(self, parameters: Settings | None = None) -> Reversibility:
        """Kolmogorov's criterion in the long run: the product form, or a cycle that breaks it.

        >>> bool(derive.load("mmck").chain().reversibility())
        True
        """
        with deriving():
            criterion = self._process.reversibility(self._given(parameters))
        return Reversibility(self._chain, criterion)

    @symbolic
    def kernel(
        self, measures: Measures = None, backend: str | None = None, *, defaults: Settings | None = None
    ) -> "Kernel":
        """A fast function of the parameters, in doubles: compiled "c" where there is a compiler, or "numpy".

        >>> kernel = derive.load("mmck").chain(c=1, K=1).kernel("P0", "numpy")
        >>> kernel({"lambda": [1, 3], "mu": 1})["P0"].round(9).tolist()
        [0.5, 0.25]
        """
        from derive.api import kernels

        return kernels.loaded(self._process, measures, backend, self._given(defaults), self._inputs)

    @symbolic
    def verify(
        self,
        measures: Measures = None,
        parameters: Settings | None = None,
        *,
        points: int = 8,
        seed: int = 0,
        digits: int = 50,
        time: Number | str | None = None,
    ) -> "Verification":
        """Hold every route against a direct mpmath solve, at seeded points. Given `parameters` stay fixed.

        An endless chain is held against cut-off ones. A model with laws is held against Erlang times written out as
        phases, and against the simulation.
        """
        from derive.audit.laws.verify import verify as verify_with_laws
        from derive.audit.verify import verify
        from derive.audit.verify_endless import verify as verify_endless
        from derive.report.results.verification import Verification

        selected, at = self._process.scope.select(measures), None if time is None else as_number(time)
        by_rates = verify if self._process.offers(Operation.GENERATOR) else verify_endless
        check = verify_with_laws if why_not_plain(self._definition) else by_rates
        return Verification(check(self._process, selected, self._given(parameters), points, seed, digits, at))

    @property
    def _chain(self) -> MarkovChain:
        return self._process.chain()

    def _refuse_sizes(self, names: Iterable[str]) -> None:
        for name in names:
            if name in self._definition.sizes:
                raise InputError(f"'{name}' is a size, which is fixed in a chain; use model.chain({name}=...)")

    def _given(self, parameters: Settings | None) -> settings.Values:
        """The parameters that are set, and no defaults."""
        sizes, values = settings.split(self._definition, parameters)
        self._refuse_sizes(sizes)
        return values

    def _values(self, parameters: Settings | None) -> settings.Values:
        """The parameters that are set, over the defaults."""
        return settings.complete_values(self._definition, self._process.sizes, self._given(parameters))

    def _has_expressions(self, parameters: Settings | None) -> bool:
        """Whether a parameter is set in terms of others."""
        with suppress(InputError):  # `_given` reports it
            return any(isinstance(x, Expr) for x in given_values(self._definition, settings.named(parameters)).values())
        return False

    def _subject(self, measure: Expression, parameters: Settings | None) -> tuple[str, Expr, settings.Values]:
        """A measure's name and its expansion, and the parameters that its formula does not keep."""
        name, expr = self._process.scope.single(measure)
        return name, expr, self._given(parameters)

    def __repr__(self) -> str:
        sizes = "".join(f", {name}={value}" for name, value in self.sizes.items())
        count = self._process.state_count
        if count is None and not endless_variables(self._definition):
            return f"<Chain {self._definition.name}{sizes}>"
        return f"<Chain {self._definition.name}{sizes}: {'infinitely many' if count is None else f'{count:,}'} states>"

    def _repr_markdown_(self) -> str | None:
        from derive.report.appendix.overview import chain_overview

        with suppress(DeriveError):  # Jupyter then shows `repr`
            return as_markdown.markdown(chain_overview(self._chain))
        return None
