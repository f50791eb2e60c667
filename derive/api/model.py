"""`Model`, and the ways to get one."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext, suppress
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

from derive import files, limits
from derive.api.adapting import adapting, symbolic
from derive.api.arguments import (
    Expression,
    FileName,
    Measures,
    Number,
    Settings,
    Time,
    Times,
    digits_wanted,
    files_among,
)
from derive.api.chain import Chain, deriving, formula_in_time
from derive.errors import DeriveError, InputError
from derive.forms.birth_death.derivation import distribution_name
from derive.forms.equations.balance import balance_equations
from derive.forms.equations.blocks import generator_blocks
from derive.forms.equations.supplementary import supplementary_equations
from derive.forms.schemes.derivation import general_scheme
from derive.interchange import export as formats
from derive.language import grids
from derive.language.printer import to_text
from derive.language.rewrite import fresh_name
from derive.language.tree import Exact
from derive.model import matrix, reader, tables
from derive.model import settings as model_settings
from derive.model.adapted import adapted, why_not_plain, with_free_symbols
from derive.model.definition import Definition
from derive.model.expressions import with_expressions
from derive.model.scope import listed, scope_of
from derive.process.general import general_formula
from derive.process.generating import generating_functions
from derive.process.kinds import process_of
from derive.process.timed import asks_for_a_time
from derive.report import as_markdown
from derive.report.examples import diagram_of
from derive.report.results.appendix import Appendix
from derive.report.results.diagram import Diagram
from derive.report.results.equations import BalanceEquations, Blocks
from derive.report.results.formula import Formula
from derive.report.results.general import GeneralFormula, formula_result
from derive.report.results.general_scheme import GeneralScheme
from derive.report.results.listing import FormulaList
from derive.report.results.supplementary import SupplementaryEquations

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from distributed import Client

    from derive.report.results.audit import Audit
    from derive.report.results.optimum import Optimum
    from derive.report.results.sweep import Sweep


class Model:
    """A model for all sizes. The keywords are the tables of a model file.

    A name may be a SymPy symbol, an expression may be SymPy or text, and a range may be a pair. Sizes and parameters
    that are not in a method's `settings` stay symbolic in formulas, and have their defaults in values.

    >>> derive.Model(state={"n": "0..1"}, parameters={"a": 1},
    ...              transitions={"flip": {"to": {"n": "1 - n"}, "rate": "a"}}).chain().generator
    Matrix([
    [-a,  a],
    [ a, -a]])
    """

    def __init__(self, *, state: Settings, transitions: Mapping[str, Any], **more: object) -> None:
        self._definition = tables.build({"state": state, "transitions": transitions, **more}, Definition({}, {}))
        self._inputs: tuple[Path, ...] = ()  # the files that it came from, which nothing may overwrite

    @classmethod
    def from_generator(
        cls,
        generator: object,
        parameters: Settings | None = None,
        *,
        states: Sequence[str] | None = None,
        initial: object = None,
        **more: Any,
    ) -> "Model":
        """The model of a generator matrix: SymPy, NumPy, SciPy sparse, a DataFrame or lists. Its rows sum to 0.

        Its one variable, `state`, is the row number from 0, or one of the names in `states`. `parameters`
        gives defaults to the matrix's symbols; further keywords, such as `measures`, are those of `Model`.
        `initial` is the number of a row, a name, or a vector of probabilities.

        >>> unit = derive.Model.from_generator([[-1, 1], [3, -3]], states=["up", "down"])
        >>> unit.chain().solve(measures="prob(state == up)", exact=True)
        {'prob(state == up)': 3/4}
        """
        own, notes = matrix.generator_tables(generator, parameters, states, initial)
        return cls._of(tables.build(own | more, Definition({}, {}, notes=tuple(notes))))

    @classmethod
    def _of(cls, definition: Definition, inputs: Collection[Path] = ()) -> "Model":
        model = cls.__new__(cls)
        model._definition, model._inputs = definition, tuple(inputs)
        return model

    def _for(self, definition: Definition) -> "Model":
        return self._of(definition, self._inputs)

    @property
    def name(self) -> str:
        return self._definition.name

    @property
    def title(self) -> str:
        return self._definition.title

    @property
    def sizes(self) -> dict[str, int | None]:
        """Each size with its default."""
        return {name: size.default for name, size in self._definition.sizes.items()}

    @property
    def parameters(self) -> dict[str, Fraction | tuple[Fraction, ...] | None]:
        """Each parameter with its default."""
        return {name: parameter.default for name, parameter in self._definition.parameters.items()}

    @property
    def laws(self) -> dict[str, str]:
        """Each law as it is written, or "general"."""
        laws = self._definition.laws.items()
        return {name: "general" if law.is_general or law.law is None else to_text(law.law) for name, law in laws}

    @property
    def measures(self) -> dict[str, str]:
        """Each measure with its expression."""
        return {name: to_text(measure.expr) for name, measure in self._definition.measures.items()}

    def chain(self, sizes: Settings | None = None, /, **more: object) -> Chain:
        """The chain at these sizes, with the others at their defaults. Laws may be set too; parameters stay symbolic.

        A size may be an expression in other sizes, as in `K="c + 1"`.

        >>> derive.load("mmck").chain(K=4)
        <Chain mmck, c=3, K=4: 5 states>
        """
        definition, others = adapted(self._definition, {**(sizes or {}), **more})
        sized = {name: others.pop(name) for name in definition.sizes if name in others}
        definition, sized = with_expressions(definition, sized)
        given, parameters = model_settings.split(definition, sized | others)
        for name in parameters:
            raise InputError(f"'{name}' is a parameter, not a size; give it to solve, formula or a kernel")
        return Chain._of(definition, given, self._inputs)

    @adapting
    def formula(
        self, measure: "Expression | None" = None, settings: Settings | None = None, *, time: "Time | None" = None
    ) -> GeneralFormula | Formula | FormulaList:
        """A measure for all sizes, with its `domain`; None is P(n) itself. A recurrence comes as a `FormulaList`.

        A setting may be an expression in other sizes or parameters: `{"lambda_d": "lambda", "S": 0}`.
        For a model without a general form all sizes must be set, and this is then `Chain.formula`. For an endless one,
        None gives the boundary's probabilities, P(n, phase) as powers, and the `rate_matrix`.

        >>> derive.load("mm1").formula("L").stability
        lambda < mu
        """
        if asks_for_a_time(self._definition, measure, time):
            return formula_in_time(self._definition, measure, time, settings)
        if time is not None:
            raise InputError("the distribution is that of the long run", "at a time, ask for prob(...) of a state")
        with deriving():
            return formula_result(*general_formula(self._definition, measure, settings), self._definition)

    @symbolic
    def scheme(self, measure: "Expression | None" = None, settings: Settings | None = None) -> GeneralScheme:
        """A recursion over the levels for all sizes, which gives a measure; None is the long-run distribution.

        >>> derive.load("threshold-recovery").scheme("EN").text
        'X/Z'
        """
        definition = self._definition
        name, expr = (None, None) if measure is None else scope_of(definition).single(measure)
        with deriving(name or ""):
            scheme = general_scheme(definition, expr, self._fixed(settings))
        name = name or distribution_name(definition, ", ".join((*scheme.phases, scheme.level)))
        return GeneralScheme(name, scheme, definition)

    @symbolic
    def pgf(self, settings: Settings | None = None, *, level: str | None = None) -> FormulaList:
        """The generating function of each phase, with the sizes that are not set at their defaults.

        It is over the variable `level`: by default the one without an end, or else the one with the widest range.

        >>> derive.load("mmck").pgf({"c": 1, "K": 1, "mu": 1}).text
        'G(z) = (lambda*z + 1)/(lambda + 1)'
        """
        z = fresh_name("z", scope_of(self._definition).roles)
        definition = with_free_symbols(self._definition, [z])
        sizes, values = model_settings.split(self._definition, settings)
        with deriving():
            return FormulaList(generating_functions(process_of(definition, sizes), values, z, level), definition)

    @symbolic
    def equations(
        self, settings: Settings | None = None, *, forward: bool = False, compact: bool = False
    ) -> BalanceEquations:
        """The balance equations, or the `forward` ones, by ranges of the state, checked against the generator.

        With `compact` the ranges are not told apart, and terms have their conditions inside. A model with laws has
        supplementary-variable equations, with their boundary conditions and a `normalisation`.

        >>> derive.load("mm1").equations().equations[0]
        (Eq(lambda*P(0), mu*P(1)), True)
        """
        fixed = self._fixed(settings)
        with deriving():
            if why_not_plain(self._definition):
                system = supplementary_equations(self._definition, fixed, compact)
                return SupplementaryEquations(system, self._definition, fixed, forward)
            system = balance_equations(self._definition, fixed, compact)
        return BalanceEquations(system, self._definition, fixed, forward)

    @symbolic
    def blocks(self, settings: Settings | None = None, *, level: str | None = None) -> Blocks:
        """The blocks of the generator by the values of the variable `level`, checked against the generator."""
        fixed = self._fixed(settings)
        with deriving():
            return Blocks(generator_blocks(self._definition, fixed, level), self._definition, fixed)

    def sweep(
        self,
        measures: Measures = None,
        over: Settings | None = None,
        settings: Settings | None = None,
        *,
        time: Times | None = None,
        digits: int | None = None,
        exact: bool = False,
        subject_to: Measures = (),
        minimize: "Expression | None" = None,
        maximize: "Expression | None" = None,
        out: FileName | None = None,
        jobs: int | None = None,
        executor: "Executor | Client | None" = None,
        scheduler: str | None = None,
        progress: bool = True,
    ) -> "Sweep":
        """Measures at each point of a grid, with every one of `digits` digits right (12 by default), or exact.

        Ctrl-C raises a KeyboardInterrupt whose attribute `partial` is the result so far.

        >>> derive.load("mmck").sweep("P0", {"K": "1..3"}, {"c": 1, "lambda": 1, "mu": 1}, exact=True).text("P0")
        ['1/2', '1/3', '1/4']

        Args:
            over: for each size or parameter that varies, a list of values, or a range as text or as a pair
                (first, last). A range may use other names, as in {"R": "1..15", "V": "1..R"}.
            time: a number; or a list or a grid, which is a further axis.
            subject_to: conditions, such as "AV >= 0.9", that mark each point as feasible or not.
            minimize, maximize: a measure whose best feasible point is wanted.
            out: a file, as for `Sweep.save`. CSV is written as the rows are done.
            jobs, executor, scheduler: long work spreads over the local cores, or over `jobs` of them; or it goes
                to any `concurrent.futures` executor, to a Dask client, or to the Dask scheduler at an address.
        """
        from derive.api import studies

        measures = listed(measures)
        problem = studies.pose_sweep(self._definition, measures, over, settings, time, subject_to, minimize, maximize)
        workers = studies.Workers(executor, scheduler, jobs, progress)
        paths = [] if out is None else [Path(out)]
        return studies.sweep(problem, digits, exact, workers, [*self._inputs, *files_among(measures)], paths)

    def optimize(
        self,
        measure: Expression,
        over: Settings,
        settings: Settings | None = None,
        *,
        subject_to: Measures = (),
        maximize: bool = False,
        time: Number | str | None = None,
        each: "Expression | None" = None,
        show: Measures = (),
        digits: int | None = None,
        exact: bool = False,
        method: str | None = None,
        starts: int = 8,
        seed: int = 0,
        swarm: Mapping[str, float] | None = None,
        jobs: int | None = None,
        executor: "Executor | Client | None" = None,
        scheduler: str | None = None,
        progress: bool = True,
    ) -> "Optimum":
        """The point at which a measure is least. A parameter's range first..last is continuous.

        The ranges, the workers and Ctrl-C are as for `sweep`.

        >>> derive.load("mmck").optimize("c", {"c": "1..5"}, subject_to="blocking <= 0.001").best
        {'c': 5}

        Args:
            subject_to: conditions on measures, sizes and parameters, such as "AV >= 0.9".
            each: a size, or a parameter with separate values, for each of whose values the best point is listed.
            show: further measures to report at the best points.
            method: "exhaustive" for a grid; with a continuous range, "gradient" from `starts` starts, or "swarm".
            swarm: any of particles (50), generations (100), runs (20), inertia (0.5), cognitive (2), social (2).
        """
        from derive.api import studies

        digits = digits_wanted(digits, exact)
        if time is not None and grids.is_grid(time):
            raise InputError("a search takes one time; to choose among several, search over 'time'")
        stated: dict[str, Any] = {"subject_to": subject_to, "settings": settings, "time": time, "measures": show}
        problem = studies.pose(self._definition, measure, over, maximize=maximize, **stated)
        workers = studies.Workers(executor, scheduler, jobs, progress)
        return studies.optimize(
            problem, digits, workers, method=method, each=each, starts=starts, seed=seed, swarm=swarm
        )

    def check(self, *claims: object, set: Settings | None = None, **keys: object) -> "Audit":
        """A verdict for each claim: a formula, or a mapping with the keys of a claims file.

        Further keywords are keys of every claim, or make up the one claim if no other is given.

        >>> derive.load("mmck").check("L == Lq + throughput/mu").verdict
        'proved'
        """
        from derive.api import audits

        return audits.about(self._definition, self._inputs, claims, set, keys)

    @symbolic
    def appendix(
        self,
        settings: Settings | None = None,
        measures: Measures = None,
        *,
        sections: str | Sequence[str] | None = None,
        without: str | Sequence[str] = (),
        claims: "FileName | Audit | None" = None,
        time: Times | None = None,
        digits: int = 10,
        fragment: bool = False,
        width: float | None = None,
    ) -> Appendix:
        """The formula appendix. Its formulas are for all sizes; `settings` are those of its table of values.

        A setting that is an expression in other names holds throughout, so it gives the appendix of a special case.

        >>> derive.load("mm1").appendix(sections="rates,measures")
        <Appendix of mm1: rates, measures>

        Args:
            sections, without: the sections to write, and those to leave out, from notation, rates, diagram,
                balance, blocks, measures, solution, values and verification.
            claims: a claims file, or the result of `derive.check`, whose verdicts are added.
            time: a time, or a few, at which the table gives values too.
            fragment: LaTeX for \\input, and not a whole document.
            width: of a line of the paper, in ems: 32 suits any one-column article, and 22 a column of two.
        """
        with limits.one_deadline("the appendix"):  # which counts the time that its libraries take to load
            from derive.api import audits
            from derive.report.appendix.build import write_appendix

            measures = listed(measures)
            judge, read = (None, ()) if claims is None else audits.verdicts_to_come(claims)
            written = write_appendix(
                self._definition,
                settings,
                measures,
                sections=sections,
                without=without,
                judge=judge,
                time=time,
                digits=digits,
                fragment=fragment,
                width=width,
            )
        return Appendix(written, [*self._inputs, *files_among(measures), *read])

    @symbolic
    def diagram(self, settings: Settings | None = None, *, small: bool = False) -> Diagram:
        """The diagram at the sizes that are set, over the defaults. Parameters that are set appear as numbers.

        With `small`, the sizes that are not set are made as small as still shows every kind of transition.

        >>> derive.load("mmck").diagram({"K": 3})
        <Diagram of mmck: 4 states>
        """
        return Diagram(diagram_of(self._definition, settings, small), self._inputs)

    @symbolic
    def export(
        self,
        to: str | None = None,
        measures: Measures = None,
        settings: Settings | None = None,
        *,
        out: FileName | None = None,
        general: bool = False,
    ) -> str:
        """The text for another tool, which is also written to `out` if that is given.

        | `to` | gives |
        |---|---|
        | "prism" | the model in PRISM's language, with `measures` as rewards and labels |
        | "props" | the PRISM properties for that model |
        | "mtx" | the generator in numbers, as Matrix Market |
        | "mathematica", "matlab" | the formulas of `measures`; without any, the generator in symbols |

        With `general`, formulas keep the sizes that are not set symbolic.

        >>> "endmodule" in derive.load("mmck").export("prism")
        True
        """
        name, measures = formats.format_of(to, out), listed(measures)
        paths = [] if out is None else [Path(out)]
        has_formulas = bool(measures) and name in ("mathematica", "matlab")
        with files.job([*self._inputs, *files_among(measures)], paths), deriving() if has_formulas else nullcontext():
            text = formats.export(self._definition, name, measures, settings, general)
            files.write_all(dict.fromkeys(paths, text))
        return text

    def _fixed(self, settings: Settings | None) -> dict[str, Exact]:
        sizes, values = model_settings.split(self._definition, settings)
        return {**sizes, **values}

    def __repr__(self) -> str:
        return f"<Model {self.name}{': ' + self.title if self.title else ''}>"

    def _repr_markdown_(self) -> str | None:
        from derive.report.appendix.overview import overview

        with suppress(DeriveError):  # Jupyter then shows `repr`
            return as_markdown.markdown(overview(self._definition), depth=3)
        return None


def load(model: FileName, *, properties: Measures = None, constants: Settings | None = None) -> Model:
    """The model of a catalogue name, of the file at a path, or of a rate matrix.

    For a PRISM model, `properties` (one, a list, or a file of them) become the measures, and `constants`
    gives values to its constants.

    >>> derive.load("mmck").sizes
    {'c': 3, 'K': 10}
    """
    with files.job() as inputs:
        definition = reader.load(model, properties, constants)
    return Model._of(model_settings.with_defaults(*adapted(definition, constants)), inputs)


def models() -> list[str]:
    """The names in the catalogue.

    >>> "erlang-b" in derive.models()
    True
    """
    return reader.catalog_names()
