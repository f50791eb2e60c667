"""The recursion over the levels, phase by phase, with the sizes as symbols."""

from collections.abc import Iterable

from derive.audit.attempts import attempt
from derive.chain.truncation import endless_variables
from derive.errors import DeriveError
from derive.forms.birth_death.records import NoGeneralForm
from derive.forms.schemes.derivation import general_scheme
from derive.forms.schemes.records import GeneralRecursion, Rule
from derive.language.tree import Expr
from derive.model.adapted import why_not_plain
from derive.report.appendix.writer import AppendixWriter, Check, bounded, span
from derive.report.document import Symbolic, Text
from derive.report.results.general_scheme import about_the_tail, heading, legend, validity

_MOST_RULES = 60


def write(writer: AppendixWriter) -> None:
    """That of the distribution; for a chain that does not come back to its lowest level, that of a mean time."""
    if not writer.definition.sizes or (endless_variables(writer.definition) and why_not_plain(writer.definition)):
        return
    times = [node for expr in writer.measures.values() for node in expr.walk() if node.op == "time_to"]
    for measure in (None, *times[:1]):
        with attempt(DeriveError) as made, bounded("finding it"):
            scheme = general_scheme(writer.definition, measure, {})
        if made.error is not None and not isinstance(made.error, NoGeneralForm):
            raise made.error
        is_of_use = made.error is None and not scheme.sweeps[0].is_upward
        if is_of_use and sum(len(sweep.rules) for sweep in scheme.sweeps) <= _MOST_RULES:
            _write(writer, scheme, measure)
            return


def _write(writer: AppendixWriter, scheme: GeneralRecursion, measure: Expr | None) -> None:
    def typeset(text: Text) -> Text:
        return tuple(x for part in text for x in (writer.inline(part.expr) if isinstance(part, Symbolic) else (part,)))

    def show(rules: Iterable[Rule]) -> list[str]:
        return writer.show([(rule.head, rule.value, rule.condition, f"step-{rule.head.name}") for rule in rules])

    opening = "State by state, and for all sizes, nothing need be subtracted. "
    writer.say("For all sizes there is a recursion. " if scheme.tail else opening, *typeset(legend(scheme)))
    labels = []
    if scheme.rates:
        writer.say("The rates are")
        labels += show(scheme.rates)
    if scheme.tail:
        writer.say(*typeset(about_the_tail(scheme, scheme.tail)))
        labels += show(scheme.tail.rules)
    for sweep in scheme.sweeps:
        writer.say("For ", *typeset(heading(scheme, sweep)), ",")
        labels += show(sweep.rules)
    if measure is None:
        writer.say("Then")
        labels += show([*scheme.sums, Rule(writer.probability(), scheme.result)])
        premises = ("This presumes that ", *writer.domain(scheme.premises), ". ") if scheme.premises.conditions else ()
        writer.say(*premises, *typeset(validity(scheme)))
    else:
        writer.say("The mean time is then")
        labels += writer.show([(measure, scheme.result, None, "step-mean-time")])
        writer.say(*typeset(validity(scheme)))
    writer.named_parts()
    outcome = "agrees" if scheme.checked else "–"
    writer.checks.append(Check(("Recursion ", *span(labels)), (" ".join(scheme.notes),), (outcome,)))
