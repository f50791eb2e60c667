"""The special cases that the prose near an equation mentions, as in "Without repair (μ = 0), this becomes".

Words are not understood, so these are not made conditions of the claim. But an equation that is false in general and
true in such a case is not called an error.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from derive.audit.latex import prose
from derive.audit.latex.clauses import Clause
from derive.audit.latex.displays import Display
from derive.audit.latex.glossary import Glossary
from derive.audit.latex.statements import Reading, readings
from derive.errors import InputError


def special_cases(
    glossary: Glossary, display: Display, table: Mapping[str, Any], number: int
) -> Iterator[tuple[str, Reading | None]]:
    """Each as it is written, with that claim of the display in that case; or None for a limit, which is not taken."""
    if "each" in table or "assume" in table:
        return

    def read(case: Sequence[Clause]) -> Reading | None:
        with suppress(InputError):
            return readings(glossary, display, table, case)[0][number]
        return None

    sentences = [list(_formulas(display, sentence)) for sentence in prose.mentioned(*display.around)]
    for latex, case in sentences[0]:
        with suppress(InputError):
            if any(_is_a_limit(glossary, display, clause) for clause in case):
                yield latex, None
    general, cases = read(()), []
    for sentence in sentences:
        usable = [(latex, case) for latex, case in sentence if read(case)]
        cases += [*usable, (", ".join(latex for latex, _ in usable), [clause for _, case in usable for clause in case])]
    if general and not general.keys.keys() & {"each", "assume"}:
        cases += _of_other_lines(glossary, display)
    seen = [general, None]
    for latex, case in cases:
        if (found := read(case)) not in seen:
            seen.append(found)
            yield latex, found


def _formulas(display: Display, sentence: Sequence[str]) -> Iterator[tuple[str, list[Clause]]]:
    for latex in sentence:
        with suppress(InputError):
            yield latex, display.as_conditions(latex)


def _of_other_lines(glossary: Glossary, display: Display) -> Iterator[tuple[str, list[Clause]]]:
    """A condition that is printed once may be meant for all the lines of an environment."""
    for line in (own for own in glossary.displays if own.position == display.position):
        with suppress(InputError):
            for sentence in glossary.sentences(line):
                yield ", ".join(map(str, sentence.conditions)), sentence.conditions


def _is_a_limit(glossary: Glossary, display: Display, clause: Clause) -> bool:
    """Of a size or a parameter."""
    model = glossary.words.definition
    moved = glossary.grammar(display).known(clause.members[0]) if clause.relations == ["\\to"] else None
    return moved is not None and moved.op == "name" and moved.name in (*model.sizes, *model.parameters)
