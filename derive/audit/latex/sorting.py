"""Which clauses of a display state something, and which are the conditions of those."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from derive.audit.latex.atoms import NUMBER, SIGN, Atom, has_sign, lone_letter, walk, written
from derive.audit.latex.clauses import CONDITIONAL, Clause
from derive.audit.latex.context import INDEX_LETTERS
from derive.audit.latex.grammar import Grammar
from derive.audit.latex.patterns import Shape, entries, shape_of
from derive.audit.latex.refusals import IndexClash, Unknown
from derive.audit.latex.vocabulary import Vocabulary
from derive.errors import DeriveError


@dataclass(eq=False)
class Sentence:
    """A clause that states something, with its conditions.

    Attributes:
        subject: the symbol on its left, if that is not known and so may be defined by it.
        shared: the conditions of a later sentence, where it has none of its own or that is a definition.
    """

    clause: Clause
    subject: Shape | None
    conditions: list[Clause] = field(default_factory=list)
    shared: list[Clause] = field(default_factory=list)

    @property
    def is_number(self) -> bool:
        return is_number(self.clause)

    @property
    def ends_in_a_number(self) -> bool:
        return not any(atom.is_symbol for atom in walk(self.clause.members[-1]))


def is_number(clause: Clause) -> bool:
    """Whether it sets something to a number."""
    return not any(atom.is_symbol for atom in walk(clause.members[-1])) and clause.relations == ["="]


def _move_conditions_on(sentences: Sequence[Sentence], leading: int) -> None:
    """In "if a, x; if b, y" each comes before its sentence. Every one's conditions start with the `leading` first."""
    conditions = sentences[0].conditions[:leading]
    for sentence in sentences:
        sentence.conditions, conditions = conditions, sentence.conditions[leading:] or conditions


class Sorter:
    """Sorts by the model's symbols alone, since the paper's definitions are among what is sorted."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.words = vocabulary
        self.grammar = Grammar(vocabulary)
        self.grammar.bound = {letter: letter for letter in INDEX_LETTERS - vocabulary.names}

    def subject(self, clause: Clause) -> Shape | None:
        shape = shape_of(clause.members[0]) if clause.relations[:1] == ["="] else None
        if shape is None or clause.is_list or clause.word in CONDITIONAL:
            return None
        arguments = entries(shape.fence.args[0]) if shape.fence else []
        if shape.head.text != "E" and any(len(entry) != 1 or entry[0].args for entry in arguments):
            return None
        if lone_letter(clause.members[0]) in self.grammar.bound:
            return shape
        try:
            self.grammar.value(clause.members[0])
        except Unknown:
            is_product = len(clause.members[0]) > 1 + bool(shape.fence) and clause.members[0][0].text[0] == "\\"
            return None if is_product else shape
        except (DeriveError, IndexClash):
            return None
        return None

    def sentences(self, clauses: Sequence[Clause], defined: Collection[str] = ()) -> list[Sentence]:
        """`defined` are the symbols that have a definition other than a number."""
        found: list[Sentence] = []
        leading: list[Clause] = []
        for clause in clauses:
            if clause.word in CONDITIONAL or (found and self._is_condition(clause, found[-1], defined)):
                (found[-1].conditions if found else leading).append(clause)
            else:
                found.append(Sentence(clause, self.subject(clause), [*leading, *self._bound_on(clause)]))
        if len(found) > 1 and clauses[0].word in CONDITIONAL and clauses[-1] is found[-1].clause:
            _move_conditions_on(found, len(leading))
        for sentence, following in reversed(list(zip(found, found[1:]))):
            if not sentence.conditions or following.subject is not None:
                sentence.shared = [*following.conditions, *following.shared]
        return found

    def _bound_on(self, clause: Clause) -> list[Clause]:
        """ρ < 1, for the definition ρ = λ/μ < 1."""
        members, relations = clause.members, clause.relations
        if len(relations) != 2 or relations[1] in ("=", "~=") or self.subject(clause) is None:
            return []
        return [Clause((*members[0], Atom(SIGN, relations[1]), *members[2]), line=clause.line)]

    def _is_condition(self, clause: Clause, before: Sentence, defined: Collection[str]) -> bool:
        left = clause.members[0]
        if clause.is_list or lone_letter(left) in INDEX_LETTERS or not clause.row:
            return True
        if subject := self.subject(clause):
            follows_a_definition = before.subject is not None or self.restates_a_shorthand(before.clause)
            is_apart = clause.word in ("where", "with") or follows_a_definition
            return is_number(clause) and (str(subject) in defined or not is_apart)
        if any(f"{written((replace(atom, primes=0),))}({x})" in defined for atom in walk(clause.row) for x in "sz"):
            return False  # it has one of the paper's transforms
        for member in clause.members:
            with suppress(DeriveError, IndexClash):
                if self.words.is_measured(self.grammar.value(member)):
                    return False
        return not self.restates_a_shorthand(clause) and not (
            clause.line > before.clause.line and clause.relations == ["="] and has_sign(left, ("+", "-"))
        )

    def restates_a_shorthand(self, clause: Clause) -> bool:
        if clause.relations != ["="] or is_number(clause) or any(atom.kind == NUMBER for atom in clause.members[0][:1]):
            return False
        with suppress(DeriveError, IndexClash):
            left = self.grammar.value(clause.members[0])
            is_named = left.name in (*self.words.definition.defines, *self.words.notation.names)
            return left.op == "name" and is_named and written(clause.members[1]) != ""
        return False
