"""The symbols that a paper defines itself, by equations such as ρ = λ/μ and λ_n = (M - n)λ.

Of several equations for one symbol, the definition is:

1. one in the same display as the claim;
2. else the first that has a measure, such as L_s = Σ n P_n. The others are then claims about it;
3. else those of the smallest part of the paper around the claim that has any: its case, its subsection, its section,
   or the whole. They must agree, or be cases that follow each other.

An equation that sets the symbol to a number counts only if there is no other. A case may use a fixed term of the
cases before it, as w_n does w_c; any other recursion is refused.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial

from derive.audit.latex import atoms, lookup, ranges
from derive.audit.latex.atoms import LETTER, NUMBER, lone_letter, walk, written
from derive.audit.latex.clauses import Clause
from derive.audit.latex.context import INDEX_LETTERS, Context, Meaning
from derive.audit.latex.displays import Display
from derive.audit.latex.grammar import Grammar
from derive.audit.latex.patterns import Shape, entries, letters_of
from derive.audit.latex.refusals import two_readings
from derive.audit.latex.sorting import Sentence, Sorter, is_number
from derive.audit.latex.vocabulary import UNDEFINED, Vocabulary
from derive.errors import DeriveError, InputError
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import TRUE, Expr

_NEAR = 600  # characters between the equations that are the cases of one definition
_DEEPEST = 30  # definitions that rest on each other


@dataclass(frozen=True, eq=False)
class Defining:
    """A sentence that may define its subject. `holes` has the letter of each slot that stands for any value."""

    display: Display
    sentence: Sentence
    shape: Shape
    holes: tuple[str, ...]

    @property
    def signature(self) -> tuple[object, ...]:
        slots = tuple("" if hole else written(slot) for hole, slot in zip(self.holes, self.shape.slots))
        return self.shape.name, self.shape.head.primes, self.shape.head.sup is None, self.shape.fence is None, slots


@dataclass(frozen=True)
class _Piece:
    """The value where a condition holds, in the names #0, #1, ... of the holes."""

    value: Expr
    condition: Expr
    rests_on: frozenset[Defining]


@dataclass
class Glossary:
    """`consulted` gathers the definitions that have been used."""

    words: Vocabulary
    displays: Sequence[Display]
    consulted: set[Defining] = field(default_factory=set)
    _pieces: dict[object, _Piece] = field(default_factory=dict)
    _open: list[Defining] = field(default_factory=list)
    _so_far: dict[Defining, _Piece] = field(default_factory=dict)  # the cases of an open one that have been read
    _shorthands: dict[object, Expr] = field(default_factory=dict)
    _sorted: dict[Display, list[Sentence]] = field(default_factory=dict)

    @cached_property
    def sorter(self) -> Sorter:
        return Sorter(self.words)

    @cached_property
    def _defined(self) -> set[str]:
        found = (clause for display in self.displays for clause in _clauses_if_any(display) if not is_number(clause))
        return {str(subject) for clause in found if (subject := self.sorter.subject(clause))}

    def sentences(self, display: Display) -> list[Sentence]:
        if display not in self._sorted:
            self._sorted[display] = self.sorter.sentences(display.clauses, self._defined)
        return self._sorted[display]

    @cached_property
    def definitions(self) -> list[Defining]:
        found: list[Defining] = []
        for display in filter(_clauses_if_any, self.displays):
            for sentence in self.sentences(display):
                shape = sentence.subject
                if shape is None or (sentence.is_number and (display.is_inline or str(shape) in self._defined)):
                    continue
                if not (display.is_inline and lone_letter(sentence.clause.members[0]) in INDEX_LETTERS):
                    found.append(Defining(display, sentence, shape, self._holes(shape, sentence)))
        symbols = {written((own.shape.head,)) for own in found}
        return [own for own in found if not self._is_a_formula(own, symbols)]

    def _is_a_formula(self, own: Defining, symbols: set[str]) -> bool:
        """Whether its left side is a power or a product of other symbols."""
        left = own.sentence.clause.members[0]
        letters = [atoms.Atom(a.kind, a.text, sub=a.sub, marks=a.marks) for a in left if a.kind == LETTER]
        is_power = left[0].sup is not None and left[0].sup[-1].kind == NUMBER
        is_known = all(written((a,)) in symbols or self.sorter.grammar.known((a,)) is not None for a in letters)
        return is_known and (len(letters) > 1 or is_power) and own.shape.fence is None

    def _holes(self, shape: Shape, sentence: Sentence) -> tuple[str, ...]:
        words = self.words
        rows = [sentence.clause.members[1], *(clause.row for clause in sentence.conditions)]
        used = {atom.spelling for row in rows for atom in walk(row) if atom.kind == LETTER}
        arguments = len(entries(shape.fence.args[0])) if shape.fence and shape.head.text != "E" else 0

        def is_hole(position: int, letter: str) -> bool:
            if letter in words.variables or not letter or letter in words.names:
                return letter in words.variables and shape.head.text != "E"
            return position >= len(shape.slots) - arguments or (letter in INDEX_LETTERS and letter in used)

        return tuple(letter if is_hole(k, letter) else "" for k, letter in enumerate(letters_of(shape)))

    def grammar(self, display: Display) -> Grammar:
        return Grammar(self.words, partial(self._meanings, display))

    def defining(self, display: Display, sentence: Sentence) -> Defining | None:
        """None if it is a claim."""
        own = next((own for own in self.definitions if own.sentence is sentence), None)
        if own is None:
            return None
        rivals = [other for other in self.definitions if other.signature == own.signature]
        first = self._first_measured(self.grammar(display), rivals) if len(rivals) > 1 else None
        return (
            own if first is None or (first.display is display and (first is own or own.sentence.conditions)) else None
        )

    def _meanings(self, display: Display, context: Context, shape: Shape) -> list[Meaning]:
        groups: dict[object, list[tuple[Defining, dict[str, Expr]]]] = {}
        for own in self.definitions:
            if (values := lookup.filled(context, own.shape, own.holes, shape)) is not None:
                groups.setdefault(own.signature, []).append((own, values))
        found = [self._meaning(display, context, dict(group)) for group in groups.values()]
        fewest = min((count for _, count, _ in found), default=0)
        return [meaning for meaning, count, has_cases in found if count == fewest or not has_cases]

    def _first_measured(self, context: Context, rivals: Sequence[Defining]) -> Defining | None:
        for own in rivals:
            with suppress(InputError):
                if own not in self._open and self.words.is_measured(self._piece(context, own).value):
                    return own
        return None

    def _meaning(
        self, display: Display, context: Context, rivals: dict[Defining, dict[str, Expr]]
    ) -> tuple[Meaning, int, bool]:
        """With the number of its holes, and whether it has conditions."""
        chosen = self._chosen(display, context, list(rivals))
        is_fixed = all(x.names.isdisjoint(context.bound.values()) for x in rivals[chosen[0]].values())
        pieces = {own: (self._so_far.get(own) if is_fixed else None) or self._piece(context, own) for own in chosen}
        first, body = chosen[0], UNDEFINED
        for own, piece in reversed(pieces.items()):
            is_near = abs(own.display.position - first.display.position) < _NEAR
            is_a_case = is_near and TRUE not in (piece.condition, pieces[first].condition)
            is_a_case = is_a_case and piece.condition != pieces[first].condition
            if not is_a_case and not self._agree(pieces[first], piece):
                one, other = (f"{x.sentence.clause} ({x.display.place})" for x in (first, own))
                raise two_readings(str(first.shape), one, other, "say which in 'symbols'")
            if is_a_case or own is first:
                body = tree.choice(piece.condition, piece.value, body)
            self.consulted |= {own, *piece.rests_on}
        holes = {f"#{k}": hole for k, hole in enumerate(first.holes) if hole}
        values = {mark: rivals[first][hole] for mark, hole in holes.items()}
        has_cases = pieces[first].condition != TRUE
        return Meaning(self._applied(context, first, body, values), first.shape), len(holes), has_cases

    def _agree(self, first: _Piece, second: _Piece) -> bool:
        return first.condition == second.condition and self.words.are_the_same(first.value, second.value)

    def _chosen(self, display: Display, context: Context, rivals: list[Defining]) -> list[Defining]:
        if len(rivals) > 1 and (first := self._first_measured(context, rivals)):
            is_local = any(own.display is display and own.sentence.clause.word == "where" for own in rivals)
            if not is_local:
                return [
                    own for own in rivals if own is first or (own.display is first.display and own.sentence.conditions)
                ]
        readable = [own for own in rivals if not own.display.is_inline or self._is_readable(context, own)] or rivals
        local = [own for own in readable if own.display is display]
        depths = range(len(display.parts), 0, -1)
        near = ([own for own in readable if own.display.parts[:k] == display.parts[:k]] for k in depths)
        return local or next(filter(None, near), readable)

    def _is_readable(self, context: Context, own: Defining) -> bool:
        with suppress(InputError):
            return self._piece(context, own) is not None
        return False

    def _piece(self, context: Context, own: Defining) -> _Piece:
        """A letter that is bound where the symbol is used, and means nothing else, is the same in its definition."""
        outer = {letter: name for letter, name in context.bound.items() if letter not in self.words.names}
        key = own, tuple(outer.items()), context.reals
        if key in self._pieces:
            return self._pieces[key]
        if own in self._open or len(self._open) > _DEEPEST:
            raise InputError(f"{own.shape} is defined by a recursion, which is not read", "give it in 'symbols'")
        grammar, before, self.consulted = self.grammar(own.display), self.consulted, set()
        marks = {hole: tree.name(f"#{k}") for k, hole in enumerate(own.holes) if hole}
        arguments = {lone_letter(x) for x in entries(own.shape.fence.args[0])} if own.shape.fence else set()
        grammar.bound = outer | {hole: hole for hole in marks}
        grammar.reals = context.reals | (marks.keys() & arguments - INDEX_LETTERS - self.words.variables.keys())
        self._open.append(own)
        try:
            value = self._right_side(grammar, own, marks)
            condition = tree.conjunction(*ranges.conditions_of(grammar, list(self._conditions(own))))
            parts = (self.words.applied(self.words.in_the_state(part), marks) for part in (value, condition))
            self._pieces[key] = _Piece(next(parts), next(parts), frozenset(self.consulted))
        except InputError as error:
            raise InputError(
                f"in the definition of {own.shape} ({own.display.place}): {error.cause}", error.hint
            ) from None
        finally:
            self._open.pop()
            self._so_far.pop(own, None)
            self.consulted = before
        return self._pieces[key]

    def _right_side(self, grammar: Grammar, own: Defining, marks: dict[str, Expr]) -> Expr:
        row = own.sentence.clause.members[1]
        if len(row) != 1 or row[0].text != "\\cases" or not row[0].is_bare:
            return grammar.value(row)
        for value in grammar.cases_so_far(row[0]):
            self._so_far[own] = _Piece(self.words.applied(self.words.in_the_state(value), marks), TRUE, frozenset())
        return value

    def _conditions(self, own: Defining) -> Iterator[Clause]:
        """One that trails a claim keeps only those on its holes. None keeps those on itself, or on another's index."""
        trails = self.sentences(own.display)[0].subject is None
        for clause in own.display.presumed if any(own.holes) and not own.sentence.conditions else ():
            if any(lone_letter(member) in filter(None, own.holes) for member in clause.members):
                yield clause
        for clause in own.sentence.conditions:
            letters = {atom.spelling for atom in walk(clause.row) if atom.kind == LETTER}
            is_foreign = trails or any(
                lone_letter(member) in INDEX_LETTERS - self.words.definition.sizes.keys() for member in clause.members
            )
            if str(own.shape) not in map(written, clause.members) and (letters & set(own.holes) or not is_foreign):
                yield clause

    def _applied(self, context: Context, own: Defining, body: Expr, values: dict[str, Expr]) -> Expr:
        """As a shorthand, which the report shows. What has a measure or a free index is written out instead."""
        words = self.words
        free = words.free_names(body) - values.keys()
        if words.is_measured(body) or not free.isdisjoint(
            {*words.variables, *context.bound.values(), "t"} - (words.names - words.variables.keys())
        ):
            return words.applied(body, values)
        key = own.signature, body
        if key not in self._shorthands:
            letters = {f"#{k}": tree.name(hole) for k, hole in enumerate(own.holes) if hole}
            literals = [written(slot) for hole, slot in zip(own.holes, own.shape.slots) if not hole]
            marks = [mark for mark in own.shape.head.marks if not mark.startswith("math")]
            parts = ["".join(filter(str.isalnum, part)) for part in (own.shape.head.spelling, *marks, *literals)]
            arguments = [letter.name for letter in letters.values()]
            self._shorthands[key] = words.add("_".join(filter(None, parts)), arguments, substitute(body, letters))
        return self._shorthands[key].with_args(values.values())


def _clauses_if_any(display: Display) -> list[Clause]:
    with suppress(DeriveError):  # which is reported if it is claimed
        return display.clauses
    return []
