"""The section that solves the chain: a product form with its cases, or a recursive scheme and a worked example."""

from derive.forms.birth_death.rates import why_not
from derive.report.appendix import product, scheme, worked
from derive.report.appendix.writer import AppendixWriter, optional


def solution(writer: AppendixWriter) -> None:
    if why_not(writer.definition) is None:
        with optional() as errors:
            form = product.derived(writer)
        if not errors:
            product.write(writer, form)
            return
        writer.leave_out(errors[0], "A product form is")
    for subject, write in (("A recursive scheme is", scheme.write), ("Closed forms are", worked.write)):
        with optional() as errors:
            write(writer)
        if errors:
            writer.leave_out(errors[0], subject)
