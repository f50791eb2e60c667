"""The formulas and the values of a model with laws, and their checks."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial

from derive import limits
from derive.audit.attempts import attempt
from derive.audit.laws import routes
from derive.audit.laws.examples import SHAPES, Shape, mean_of
from derive.audit.laws.routes import Pair
from derive.audit.laws.verify import relative_error
from derive.chain.truncation import endless_variables
from derive.errors import DeriveError, LimitError, Unavailable
from derive.forms.equations.records import of_times
from derive.forms.fixed.formula import ClosedForm
from derive.forms.thinning.units import is_thinned
from derive.language import tree
from derive.language.balls import exact_value
from derive.language.exact import Irrational
from derive.language.laws import measure, put_laws
from derive.language.numbers import counted, decimal_text
from derive.language.rewrite import specialise, substitute
from derive.language.tree import Expr
from derive.logic.domain import Domain, Reason
from derive.model.adapted import with_free_symbols, with_laws
from derive.model.settings import either_sign
from derive.process.face import Operation, Process
from derive.process.kinds import process_of
from derive.report.appendix import laws, product, values
from derive.report.appendix.product import is_derived
from derive.report.appendix.writer import AppendixWriter, Check, Row, bounded, span, when
from derive.report.captions import number
from derive.report.document import Math, Ref, Table, Text, listing
from derive.report.examples import small_examples
from derive.solve.number import Number

_SIZE = 330  # nodes of a formula that is printed
_TERMS = 20_000
_RELIABILITY = ("R", "\\mathcal{R}")
_MOST_PHASES, _EXAMPLE_STATES = 6, 4
_DIGITS, _TABLE_DIGITS = 30, 6

_PHASES = (
    "With Erlang times in place of the laws, the method for general times was held against the phases written out."
)
_SIMULATION = (
    "The event simulation shares only the model's reader; it fails by chance about once in a million comparisons."
)

Forms = dict[str, tuple[Expr, Sequence[tuple[str, Expr]], Expr, Domain]]  # short, its parts, whole, and domain


def solution(writer: AppendixWriter) -> None:
    process = _for_all_sizes(writer) or _at_small_sizes(writer)
    _reliability(writer, process)
    laws.transforms(writer)


def _for_all_sizes(writer: AppendixWriter) -> Process | None:
    """Takács's formulas, if each measure has one. It gives the process at small sizes, for what has none."""
    if not writer.definition.sizes or endless_variables(writer.definition) or not is_thinned(writer.definition, {}):
        return None
    with attempt(DeriveError) as made:
        form = product.derived(writer)
    if made.error or form.missing:
        return None
    product.write(writer, form, "Takács's formulas")
    return process_of(writer.definition, _small_sizes(writer)[0])


def _at_small_sizes(writer: AppendixWriter) -> Process:
    process, forms, missing = _example(writer)
    at = writer.at_sizes(process.sizes)
    general = [(laws.symbol(writer, x.name),) for x in writer.scope.laws.values() if x.is_general]
    writer.say(
        *("The formulas below are", *when(at, *at, ","), *when(general, " for any law of ", *listing(list(general)))),
        *when(general, " whose moments in them are finite,"),
        f" for positive parameters{either_sign(writer.definition)}." if writer.definition.parameters else " exact.",
    )
    stability = Domain.of(x for form in forms.values() for x in form[3].only(Reason.STABILITY).conditions)
    if stability.conditions:
        writer.say("The long-run values need a steady state, which there is if ", *writer.domain(stability), ".")
        writer.named_parts()
    _generating_functions(writer, process)
    writer.say("The measure is" if len(forms) == 1 else "The measures are")
    heads: dict[str, Expr | str] = {name: writer.measure_symbol(name) for name in forms}
    labels = show_forms(writer, heads, forms)
    if derived := [name for name in writer.measures if is_derived(writer, name)]:
        writer.say(
            *writer.measure_symbols(derived),
            " follows from its definition." if len(derived) == 1 else " follow from their definitions.",
        )
    for name, error in missing.items():
        writer.leave_out(
            error, "The formula of ", *writer.measure_symbols([name]), " is", name=f"The formula of {name} is"
        )
    _check_forms(writer, process, writer.measures, forms, ("Closed forms ", *span(labels)))
    return process


def _reliability(writer: AppendixWriter, process: Process) -> None:
    """The Laplace transform of the survival of the first lifetime that a measure asks about, if it is short."""
    end = next((x.args[0] for x in writer.measures.values() if x.op == "time_to"), None)
    if end is None or not process.offers(Operation.TRANSFORM):
        return
    with attempt(DeriveError), bounded("finding it"), limits.at_most(terms=_TERMS):
        variable, form = process.laplace(tree.sub(tree.ONE, tree.node("reach", end, tree.FALSE)), {})
        if form.tree.size <= _SIZE:
            writer.say(
                *("The probability that ", *writer.inline(end, 30), " has not held by the time "),
                *(Math(writer.time_symbol), *writer.at_sizes(process.sizes), " has the Laplace transform"),
            )
            head = f"{writer.notation.unused(_RELIABILITY)}^{{*}}({writer.notation[variable]})"
            show_forms(writer, {"reliability": head}, {"reliability": (form.tree, (), form.tree, form.domain)})


def _small_sizes(writer: AppendixWriter) -> list[dict[str, int]]:
    """Those at which the most transitions fire come first."""
    if not writer.definition.sizes:
        return [{}]
    chains = [example.chain for example in small_examples(writer.definition, writer.sizes, {})]
    chains.sort(key=lambda chain: (-len(set(chain.owners)), abs(len(chain) - _EXAMPLE_STATES)))
    return [dict(chain.sizes) for chain in chains[:3]] or [writer.sizes]


def _example(writer: AppendixWriter) -> tuple[Process, Forms, dict[str, DeriveError]]:
    """The largest small sizes at which the formulas are short."""
    measures = {name: x for name, x in writer.measures.items() if not is_derived(writer, name)}
    if not measures:
        raise LimitError("the model has no measures")
    tried = []
    for sizes in _small_sizes(writer):
        process = process_of(writer.definition, sizes)
        tried.append((process, *short_forms(process, measures)))
        if not tried[-1][2]:
            break
    process, forms, missing = max(tried, key=lambda found: len(found[1]))
    if not forms:
        error = next(iter(missing.values()))
        raise LimitError(error.cause, error.hint)
    return process, forms, missing


def short_forms(process: Process, measures: Mapping[str, Expr]) -> tuple[Forms, dict[str, DeriveError]]:
    """Named parts are kept only while no two formulas differ on a name."""
    forms: Forms = {}
    missing: dict[str, DeriveError] = {}
    named: dict[str, Expr] = {}
    for name, expr in measures.items():
        with attempt(DeriveError) as made, bounded("finding it"), limits.at_most(terms=_TERMS):
            found = process.closed_form(name, expr, {}, product=False)
            if isinstance(found, ClosedForm):
                (short, parts), whole, domain = _apart_from_moments(process, found), found.tree, found.domain
            else:
                short, parts, whole, domain = found.formulas[name], (), found.formulas[name], found.domain(name)
            if any(named.get(key, part) != part for key, part in parts):
                short, parts = whole, ()
            if short.size + sum(part.size for key, part in parts if key not in named) > _SIZE:
                raise LimitError("it is too long to print")
            named.update(parts)
            forms[name] = short, parts, whole, domain
        if made.error:
            missing[name] = made.error
    return forms, missing


def _apart_from_moments(process: Process, form: ClosedForm) -> tuple[Expr, Sequence[tuple[str, Expr]]]:
    """The short formula and its parts, none of which has the letter of a law's moments."""
    letters = {name.lower() for name in process.definition.laws}
    taken = {*process.scope.roles, *letters, *(name for name, _ in form.where)}
    spare = (x for x in (*"cdefgmu", *(f"w_{k}" for k in range(1, 99))) if x not in taken)
    names = {name: next(spare) for name, _ in form.where if name.partition("_")[0] in letters}
    renamed = {old: tree.name(new) for old, new in names.items()}
    return substitute(form.short, renamed), [(names.get(k, k), substitute(x, renamed)) for k, x in form.where]


def show_forms(writer: AppendixWriter, heads: Mapping[str, Expr | str], forms: Forms) -> list[str]:
    """The formulas, their named parts, and what each presumes beyond a steady state."""
    named = {key: part for form in forms.values() for key, part in form[1]}
    rows: list[Row] = [(heads[name], form[0], None, f"{name}-formula") for name, form in forms.items()]
    labels = writer.show(rows, "," if named else ".")
    own = dict(zip(forms, labels))
    if named:
        writer.say("where")
        labels += writer.show([(tree.name(key), part, None, key) for key, part in named.items()], packed=True)
    domains: dict[Domain, list[Text]] = {}
    for name, form in forms.items():
        domains.setdefault(form[3].without(Reason.STABILITY), []).append((Ref(own[name]),))
    for domain, references in domains.items():
        if domain.conditions:
            writer.say("In ", *listing(references), " it is presumed that ", *writer.domain(domain), ".")
            writer.named_parts()
    return labels


def _generating_functions(writer: AppendixWriter, process: Process) -> None:
    """Of the variable without an end: one for each value of the other variable, if that has named values."""
    definition, endless = writer.definition, endless_variables(writer.definition)
    if len(endless) != 1 or "z" in writer.scope.roles:
        return
    z, level = tree.name("z"), tree.name(endless[0])
    phases: dict[tuple[Expr, ...], Expr] = {(): tree.TRUE}
    others = [variable for name, variable in definition.variables.items() if name not in endless]
    if len(others) == 1 and 0 < len(others[0].labels) <= _MOST_PHASES:
        phases = {(tree.name(x),): tree.node("eq", tree.name(others[0].name), tree.name(x)) for x in others[0].labels}
    with attempt(DeriveError) as made:
        free = process_of(with_free_symbols(definition, ["z"]), process.sizes)
        written = {
            f"pgf-{k}": tree.node("mean", tree.choice(test, tree.power(z, level), tree.ZERO))
            for k, test in enumerate(phases.values())
        }
        measures = {name: free.scope.expand_measure(expr) for name, expr in written.items()}
        forms, missing = short_forms(free, measures)
        for error in missing.values():
            raise error
        heads: dict[str, Expr | str] = {name: of_times("G", phase, [z]) for name, phase in zip(measures, phases)}
        n = writer.math(level).latex
        total = f"\\sum_{{{n}}} z^{{{n}}} {writer.math(writer.probability()).latex}"
        subject: Text = ("The generating function of ", writer.math(level), " is")
        if len(phases) > 1:
            subject = (
                "For each value of ",
                laws.symbol(writer, others[0].name),
                ", the generating function ",
                Math(total),
                " is",
            )
        writer.say(*subject)
        labels = show_forms(writer, heads, forms)
        _check_forms(writer, free, measures, forms, ("Generating functions ", *span(labels)), {"z": Fraction(2, 5)})
    if made.error:
        writer.leave_out(made.error, "The generating function is")


def _check_forms(
    writer: AppendixWriter,
    process: Process,
    measures: Mapping[str, Expr],
    forms: Forms,
    what: Text,
    more: Mapping[str, Fraction] | None = None,
) -> None:
    formulas, pairs = {name: (form[2], form[3]) for name, form in forms.items()}, list[Pair]()
    choices = [choice for choice, _ in _choices(writer)][::2] or [{}]
    for choice in choices:
        with attempt(DeriveError):
            own = process_of(with_laws(process.definition, choice), process.sizes)
            given = partial(put_laws, laws=choice)
            put = {name: (given(x), domain.mapped(given)) for name, (x, domain) in formulas.items()}
            asked = {name: put_laws(measures[name], choice) for name in forms}
            pairs += routes.by_formulas(own, {**writer.values, **(more or {})}, asked, put, _DIGITS + 2)
    how = f" for {counted(len(choices), 'choice')} of the laws" if choices[0] else ""
    _record(writer, what, f"at the example's parameters{how}, against the numeric solver", pairs)


def _record(writer: AppendixWriter, what: Text, how: str, pairs: Sequence[Pair], method: str = "") -> None:
    if not pairs:
        return
    faults = sum(
        relative_error(x) > 10.0**-_DIGITS if x.margin is None else abs(float(x.own) - float(x.other)) > x.margin
        for x in pairs
    )
    agreement = f"{_DIGITS} digits agree" if pairs[0].margin is None else "within its intervals"
    outcome = f"DISAGREES in {faults} of them" if faults else agreement
    writer.checks.append(Check(what, (f"{counted(len(pairs), 'value')} {how}",), (outcome,), not faults, method))


def _mean(writer: AppendixWriter, name: str) -> Fraction:
    """That of the law's default; to two digits if it is irrational, and 1 without a default."""
    law = writer.scope.laws[name].law
    if law is None:
        return Fraction(1)
    first = measure("moment", specialise(law, writer.settings), 1)
    try:
        return Fraction(exact_value(first, {}))
    except Irrational:
        return mean_of(first.args[0])


def _varied(writer: AppendixWriter) -> list[str]:
    """The general times that some transition waits for."""
    awaited = {transition.after for transition in writer.scope.transitions.values()}
    return [name for name, law in writer.scope.laws.items() if law.is_general and name in awaited]


def _choices(writer: AppendixWriter) -> Iterator[tuple[dict[str, Expr], Shape]]:
    """Laws of one shape for all the general times, each with its own mean."""
    means = {name: _mean(writer, name) for name in _varied(writer)}
    for shape in SHAPES if means else ():
        yield {name: shape.of_mean(mean) for name, mean in means.items()}, shape


def numbers(writer: AppendixWriter) -> None:
    """The example's values, and those for several laws of one mean."""
    general = [law for law in writer.scope.laws.values() if law.is_general]
    if all(law.law is not None for law in general):
        given: list[Text] = [(laws.symbol(writer, x.name), " is ", writer.math(x.law)) for x in general if x.law]
        if given:
            writer.say("In the example, ", *listing(given), ".")
        with attempt() as made:
            _keep_certain_times(writer)
            label = values.table_of_values(writer)[2]
            _check_values(writer, writer.process, writer.measures, label)
        if made.error:
            writer.leave_out(made.error, "The table of values is")
    if _varied(writer) and writer.measures:
        _compare_laws(writer)


def _keep_certain_times(writer: AppendixWriter) -> None:
    """The table has certified values only, and the long run stays where those at a time are not."""
    process = writer.process
    with attempt(Unavailable) as made:
        routes.numbers(process, writer.values, writer.measures, 1, writer.times[-1] if writer.times else None)
    if made.error and writer.times:
        writer.leave_out(made.error, "The values at a time are")
        writer.times = ()


def _check_values(writer: AppendixWriter, process: Process, measures: Mapping[str, Expr], label: str) -> None:
    with attempt(DeriveError):
        pairs = routes.by_phases(process, writer.values, measures, _DIGITS + 2, None)
        _record(writer, ("The method behind ", Ref(label)), "for Erlang times, against their phases", pairs, _PHASES)
    with attempt(DeriveError):
        pairs = routes.by_simulation(process, writer.values, measures, None, 0)[0]
        _record(writer, ("Long-run values in ", Ref(label)), "against a simulation", pairs, _SIMULATION)


def _compare_laws(writer: AppendixWriter) -> None:
    digits, label = min(writer.digits, _TABLE_DIGITS), writer.label("tab", "laws")
    columns: dict[Shape, Mapping[str, Number]] = {}
    refusal: DeriveError = LimitError("no measure has a value")
    for choice, shape in _choices(writer):
        with attempt(DeriveError) as made:
            process = process_of(with_laws(writer.definition, choice), writer.sizes)
            asked = {name: put_laws(expr, choice) for name, expr in writer.measures.items()}
            if found := routes.numbers(process, writer.values, asked, digits, None):
                columns[shape] = found
        refusal = made.error or refusal
    if len(columns) < 2:
        writer.leave_out(refusal, "A table for several laws is")
        return
    names = _varied(writer)
    means = listing(
        [(*number(decimal_text(_mean(writer, name))), " for ", laws.symbol(writer, name)) for name in names]
    )
    legend = [part for shape in columns for part in ("; ", Math(shape.symbol), f" is {shape.words}")][1:]
    has_gaps = any(name not in column for column in columns.values() for name in writer.measures)
    writer.say(
        *(Ref(label), " shows what the shape of a law does at the same mean, which is ", *means, ". "),
        *when(len(names) > 1, "In each column all of them have the same shape. "),
        *(*legend, ". The squared coefficient of variation is ", Math("c^2"), ". "),
        f"Each value is correctly rounded to {counted(digits, 'significant digit')}.",
        *when(has_gaps, " A cell is empty where there is no value, or none was computed."),
    )
    header: tuple[Text, ...] = (("Measure",), *((Math(shape.symbol),) for shape in columns))
    rows: list[tuple[Text, ...]] = [((Math("c^2"),), *((Math(str(shape.spread)),) for shape in columns))]
    for name in writer.measures:
        cells = (number(str(column[name])) if name in column else ("–",) for column in columns.values())
        rows.append(((Math(writer.measure_symbol(name)),), *cells))
    caption = ("The measures for several laws of one mean.",)
    writer.document.blocks.append(Table(header, tuple(rows), "l" + "r" * len(columns), caption, label, frozenset({1})))
