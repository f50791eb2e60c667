"""The section that solves the chain: a product form with its cases, or a recursive scheme and a worked example."""

from dataclasses import replace

from derive.audit.attempts import attempt
from derive.chain.truncation import endless_variables
from derive.errors import DeriveError
from derive.forms.birth_death.rates import why_not
from derive.forms.birth_death.records import Derivation, OfAnotherKind
from derive.model.adapted import why_not_plain
from derive.process.face import Operation
from derive.report.appendix import endless, product, recursion, scheme, worked
from derive.report.appendix.writer import AppendixWriter


def solution(writer: AppendixWriter) -> None:
    is_birth_death = why_not(writer.definition) is None
    if is_birth_death or not endless_variables(writer.definition):
        with attempt(DeriveError) as made:
            form = product.derived(writer)
        if made.error is None:
            product.write(writer, form)
            if is_birth_death:  # other weights are followed by the recursion, as papers print it
                return
        elif not isinstance(made.error, OfAnotherKind):
            writer.leave_out(made.error, "A product form is")
    elif not _is_bounded(writer):
        endless.solution(writer, general := _for_all_sizes(writer))
        if general is not None and any(case.pieces for case in general.cases):  # the weights need no recursion
            return
        with attempt(DeriveError) as made:
            recursion.write(writer)
        if made.error is not None:
            writer.leave_out(made.error, "The recursion for all sizes is")
        return
    parts = {"A recursive scheme is": scheme, "The recursion by states is": recursion, "Closed forms are": worked}
    for subject, part in parts.items():
        with attempt(DeriveError) as made:
            part.write(writer)
        if made.error is not None:
            writer.leave_out(made.error, subject)


def _for_all_sizes(writer: AppendixWriter) -> Derivation | None:
    """Write the general form of an endless chain, if it has sizes and such a form."""
    if not writer.definition.sizes or why_not_plain(writer.definition):
        return None
    with attempt(DeriveError) as made:
        form = product.derived(writer)
    if made.error is not None:
        return None
    product.write(writer, replace(form, missing={}), "General form")  # what is missing is sought at fixed sizes
    return form.derivation


def _is_bounded(writer: AppendixWriter) -> bool:
    """Whether guards leave finitely many states."""
    return writer.process.offers(Operation.GENERATOR)
