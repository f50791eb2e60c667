"""Closed forms at the most telling small sizes at which they are short."""

from collections.abc import Iterator, Mapping

from derive import limits
from derive.audit.attempts import attempt
from derive.chain.markov import MarkovChain
from derive.errors import DeriveError, LimitError
from derive.forms.fixed.formula import ClosedForm, closed_form
from derive.language import tree
from derive.language.numbers import counted
from derive.language.tree import Expr
from derive.logic.domain import Domain
from derive.model.settings import either_sign
from derive.report.appendix import checks
from derive.report.appendix.writer import AppendixWriter, Row, bounded, point, span, when
from derive.report.examples import small_chains

_STATES, _MEASURES = 12, 2  # the most in an example
_TERMS, _SIZE = 900, 420  # of a formula when it is expanded, and the nodes of all that is printed


def write(writer: AppendixWriter) -> None:
    chain, forms = _example(writer)
    at, start = writer.at_sizes(chain.sizes), writer.probability(_start(chain))
    writer.say(
        *(("As an example,", *at, " the") if at else ("The",)),
        f" chain has {counted(len(chain), 'state')}, and",
        *when(writer.definition.parameters, f" for positive parameters{either_sign(writer.definition)}"),
        " its solution gives",
    )
    rows: list[Row] = [
        (writer.measure_symbol(name) if name else start, form.short, None, f"{name or 'start'}-example")
        for name, form in forms.items()
    ]
    named = {name: part for form in forms.values() for name, part in form.where}
    labels = writer.show(rows, "," if named else ".")
    if named:
        writer.say("with")
        labels += writer.show([(tree.name(name), x, None, f"{name}-example") for name, x in named.items()], packed=True)
    domains: dict[Domain, list[str]] = {}
    for name, form in forms.items():
        domains.setdefault(form.domain, []).append(name)
    for domain, names in domains.items():
        if domain.conditions:
            subject = ("For ", *writer.measure_symbols(names), " this") if len(domains) > 1 else ("This",)
            writer.say(*subject, " presumes that ", *writer.domain(domain), ".")
            writer.named_parts()
    if writer.measures.keys() - forms.keys():
        writer.say("The closed forms of the other measures are left out.")
    measures = _measures(writer, chain)
    checks.check_forms(writer, chain, {name: measures[name] for name in forms}, forms, ("Closed form ", *span(labels)))


def _example(writer: AppendixWriter) -> tuple[MarkovChain, dict[str, ClosedForm]]:
    """A formula that is a plain number shows little, so it is the last resort."""
    if next(_candidates(writer), None) is None:
        raise LimitError(f"no example with 2 to {_STATES} states was found")
    for with_numbers in (False, True):
        for chain in _candidates(writer):
            if forms := dict(_short_forms(writer, chain, with_numbers)):
                return chain, forms
    raise LimitError("none that is short enough to print was found")


def _candidates(writer: AppendixWriter) -> Iterator[MarkovChain]:
    """Chains in which most transitions fire, then any of about four states, then those with a size of 0."""
    chains = [chain for chain in writer.small_chains if 1 < len(chain) <= _STATES]
    chains.sort(key=lambda chain: (-len(set(chain.owners)), max(len(chain), 5)))
    by_count = {(len(set(chain.owners)), len(chain)): chain for chain in reversed(chains)}
    chains = [chain for chain in chains if chain in by_count.values()]
    yield from chains[:4] + sorted(chains[4:], key=lambda chain: abs(len(chain) - 4))[:4]
    ones = dict.fromkeys(writer.definition.sizes, 1)
    for name in ones:
        yield from (c for c in small_chains(writer.definition, {}, ones | {name: 0}) if 1 < len(c) <= _STATES)


def _start(chain: MarkovChain) -> list[Expr]:
    return point(chain, chain.states[next(iter(chain.starts))])


def _measures(writer: AppendixWriter, chain: MarkovChain) -> Mapping[str, Expr]:
    """Without measures, the example is the probability of the first start, which has no name."""
    return writer.measures or {"": writer.probability_of(_start(chain))}


def _short_forms(writer: AppendixWriter, chain: MarkovChain, with_numbers: bool) -> Iterator[tuple[str, ClosedForm]]:
    """The first measures whose formulas are short, and agree in the names of their parts."""
    room, count, named = _SIZE, 0, dict[str, Expr]()
    for name, expr in list(_measures(writer, chain).items())[:20]:
        if (form := _form(chain, expr)) is None or not (form.tree.names or with_numbers):
            continue
        size = form.short.size + sum(part.size for _, part in form.where)
        if size <= room and all(named.get(key, part) == part for key, part in form.where):
            room, count, named = room - 2 * size, count + 1, named | dict(form.where)
            yield name, form
        if count == _MEASURES:
            return


def _form(chain: MarkovChain, measure: Expr) -> ClosedForm | None:
    """None if there is none, or it is long."""
    if (_form, measure) not in chain.cache:
        found = None
        with attempt(DeriveError), bounded("a closed form"), limits.at_most(terms=20_000):
            form = closed_form(chain, measure, {})
            found = form if form.terms <= _TERMS and form.short.size <= _SIZE else None
        chain.cache[_form, measure] = found
    known: ClosedForm | None = chain.cache[_form, measure]
    return known
