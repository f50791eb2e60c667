"""A formula's domain, as each kind of formula shows it."""

from derive.language import tree
from derive.language.tree import TRUE, Expr
from derive.logic.domain import Condition, Domain, Reason
from derive.model.definition import Definition
from derive.report.conditions import needed, plainly
from derive.report.document import Block, Paragraph, Symbolic, Text, listing
from derive.report.latex import to_latex


def _sides(condition: Condition) -> tuple[Expr, Expr]:
    """What must hold, and for which indices and sizes."""
    if not condition.over:
        return plainly(condition.expr), TRUE
    return plainly(condition.test), tree.conjunction(condition.indices, condition.case)


def _words(condition: Condition) -> Text:
    test, where = _sides(condition)
    return (Symbolic(test),) if where == TRUE else (Symbolic(test), " for ", Symbolic(where))


def sentences(domain: Domain) -> list[Block]:
    """One for each reason that the domain has."""
    found: list[Block] = []
    domain = needed(domain)
    for reason in Reason:
        if conditions := domain.only(reason).conditions:
            listed = listing(list(map(_words, conditions)), ", and ")
            ending = "as the model assumes" if reason is Reason.ASSUMPTION else f"so that {reason.value}"
            opening = "It also needs " if found else "The formula holds if "
            found.append(Paragraph((opening, *listed, f", {ending}.")))
    return found


def conditions_latex(domain: Domain, definition: Definition) -> str:
    def condition_latex(condition: Condition) -> str:
        test, where = _sides(condition)
        indices = "" if where == TRUE else f" \\text{{ for }} {to_latex(where, definition)}"
        return to_latex(test, definition) + indices

    return ",\\; ".join(dict.fromkeys(map(condition_latex, needed(domain).conditions)))


def with_domain(latex: str, domain: Domain, definition: Definition) -> str:
    """A formula in LaTeX, followed by its conditions."""
    return f"{latex} \\quad \\text{{if }} {conditions_latex(domain, definition)}" if domain.conditions else latex
