"""The symbols that a paper defines itself, by equations such as ρ = λ/μ and λ_n = (M - n)λ.

Of several equations for one symbol, the definition is:

1. one in the same display as the claim;
2. else the first that has a measure, such as L_s = Σ n P_n. The others are then claims about it;
3. else those of the smallest part of the paper around the claim that has any: its case, its subsection, its section,
   the paper before it, or the whole. They must agree, or be cases that follow each other.

An equation that sets the symbol to a number counts only if there is no other. A case may use a fixed term of the
cases before it, as w_n does w_c.

Any other symbol with an index that rests on itself, or on such a symbol, is a *sequence*. It becomes a shorthand at
once, whose body is read only when the claim has been, so no step is put into another. Its starting values, such as
w_0 = 1, are those of its own section, and come before its general term.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from derive.audit.latex import atoms, dots, lookup, ranges
from derive.audit.latex.atoms import LETTER, NUMBER, Row, lone_letter, walk, written
from derive.audit.latex.clauses import Clause
from derive.audit.latex.context import INDEX_LETTERS, Context, Meaning
from derive.audit.latex.displays import Display
from derive.audit.latex.grammar import Grammar
from derive.audit.latex.patterns import Shape, entries, letters_of
from derive.audit.latex.refusals import IndexClash, two_readings
from derive.audit.latex.sorting import Sentence, Sorter, is_number
from derive.audit.latex.vocabulary import UNDEFINED, Vocabulary
from derive.errors import DeriveError, InputError
from derive.language import tree
from derive.language.rewrite import substitute, transform
from derive.language.tree import TRUE, ZERO, Expr

_NEAR = 600  # characters between the equations that are the cases of one definition
_HOLE_LETTERS = INDEX_LETTERS | {"r"}  # r is an index only in a subscript whose definition uses it
_DEEPEST = 30  # definitions that rest on each other


@dataclass(frozen=True, eq=False)
class Defining:
    """A sentence that may define its subject. `holes` has the letter of each slot that stands for any value.

    `shifts` has what is added to some of these letters, as in w_{n+1}.
    """

    display: Display
    sentence: Sentence
    shape: Shape
    holes: tuple[str, ...]
    shifts: tuple[tuple[str, int], ...] = ()

    @property
    def signature(self) -> tuple[object, ...]:
        slots = tuple("" if hole else written(slot) for hole, slot in zip(self.holes, self.shape.slots))
        return self.shape.name, self.shape.head.primes, self.shape.head.sup is None, self.shape.fence is None, slots


_Fits = list[tuple[Defining, dict[str, Expr]]]  # definitions that fit a symbol, each with the values of its holes


@dataclass(frozen=True)
class _Piece:
    """The value where a condition holds, in the names #0, #1, ... of the holes."""

    value: Expr
    condition: Expr
    rests_on: frozenset[Defining]


@dataclass
class _Sequence:
    """A shorthand for some definitions. Until it is read, it `rests_on` none."""

    head: Expr
    cases: list[Defining]
    rests_on: frozenset[Defining] = frozenset()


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
    _steps: set[Defining] = field(default_factory=set)  # the definitions of sequences
    _sequences: dict[tuple[Defining, ...], _Sequence] = field(default_factory=dict)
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
        general = {own.signature for own in found}
        found = [own if (shifted := self._shifted(own)).signature in general else shifted for own in found]
        return [own for own in found if not self._is_a_formula(own, symbols)]

    @cached_property
    def _numbers_in_the_text(self) -> list[Defining]:
        """They count only as starting values."""
        inline = (display for display in self.displays if display.is_inline and _clauses_if_any(display))
        found = ((display, own) for display in inline for own in self.sentences(display) if own.is_number)
        return [Defining(display, x, x.subject, self._holes(x.subject, x)) for display, x in found if x.subject]

    def _shifted(self, own: Defining) -> Defining:
        """With a hole for each slot such as n + 1."""
        holes, shifts = list(own.holes), []
        for k, slot in enumerate(own.shape.slots):
            letter = lone_letter(slot[:1])
            is_index = letter in self.words.variables or letter in INDEX_LETTERS - self.words.names
            if (
                len(slot) == 3
                and is_index
                and letter not in holes
                and slot[1].is_sign("+", "-")
                and slot[2].text.isdigit()
            ):
                holes[k] = letter
                shifts += [(letter, int(slot[1].text + slot[2].text))]
        is_plain = all(atom.is_bare for k, slot in enumerate(own.shape.slots) if holes[k] for atom in slot)
        return replace(own, holes=tuple(holes), shifts=tuple(shifts)) if is_plain else own

    @cached_property
    def _redefined(self) -> dict[Expr, Clause]:
        """The shorthands of the model and of the claim to which the running text gives only other meanings."""
        grammar, words = self.sorter.grammar, self.words
        found: dict[Expr, Clause] = {}
        settled = {entry.meaning for entry in words.given}
        for display in self.displays:
            for clause in filter(self.sorter.restates_a_shorthand, _clauses_if_any(display)):
                with suppress(DeriveError, IndexClash):
                    name, meaning = map(grammar.value, clause.members)
                    if dots.same(grammar, words.written_out(name), words.written_out(meaning)):
                        settled.add(name)
                    elif display.is_inline and meaning.args and not words.is_measured(meaning):
                        found.setdefault(name, clause)
        return {name: clause for name, clause in found.items() if name not in settled}

    def require_the_models_shorthands(self, claim: Expr) -> None:
        for name, clause in self._redefined.items():
            if name.name in claim.names:
                readings = self.words.written_out(name), f"the text's {clause}"
                raise two_readings(written(clause.members[0]), *readings, "say which in 'symbols'")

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
            return position >= len(shape.slots) - arguments or (letter in _HOLE_LETTERS and letter in used)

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
        groups: dict[object, _Fits] = {}
        for own in self.definitions:
            if (values := lookup.filled(context, own.shape, own.holes, shape)) is not None:
                groups.setdefault(own.signature, []).append((own, values))
        if not groups:
            return self._by_phases(display, context, shape)
        found = [self._meaning(display, context, dict(group)) for group in _not_outdone(display, list(groups.values()))]
        fewest = min((count for _, count, _ in found), default=0)
        return [meaning for meaning, count, has_cases in found if count == fewest or not has_cases]

    def _by_phases(self, display: Display, context: Context, shape: Shape) -> list[Meaning]:
        """w_{i,n} for a state variable i, from the definitions of w_{0,n}, w_{1,n} and so on."""
        groups: dict[object, tuple[Expr, dict[Defining, dict[str, Expr]]]] = {}
        for own in self.definitions:
            holes = [hole or f"#{k}" for k, hole in enumerate(own.holes)]
            if not any(own.holes) or (values := lookup.filled(context, own.shape, holes, shape)) is None:
                continue
            fixed = [(values[f"#{k}"], slot) for k, slot in enumerate(own.shape.slots) if not own.holes[k]]
            tests = [self._is_the_phase(context, value, slot) for value, slot in fixed]
            if tree.FALSE not in tests:
                groups.setdefault(own.signature, (tree.conjunction(*tests), {}))[1][own] = values
        nearness = {key: max(_nearness(display, own) for own in rivals) for key, (_, rivals) in groups.items()}
        cases = [group for key, group in groups.items() if nearness[key] == max(nearness.values())]
        if not cases:
            return []
        first = next(iter(cases[0][1]))
        expr = _elsewhere(first)
        for test, rivals in reversed(cases):
            expr = tree.choice(test, self._meaning(display, context, rivals)[0].expr, expr)
        return [Meaning(expr, first.shape)]

    def _is_the_phase(self, context: Context, value: Expr, slot: Row) -> Expr:
        """The condition that a state variable has the value in a slot; FALSE for anything else."""
        phase = context.subscript(slot)
        if phase == value:
            return TRUE
        if phase is None or value.op != "name" or value.name not in self.words.variables:
            return tree.FALSE
        labels = self.words.variables[value.name].labels
        is_a_value = phase.name in labels if labels else phase.op == "num"
        return tree.node("eq", value, phase) if is_a_value else tree.FALSE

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
        known = self._so_far if is_fixed else {}
        first = chosen[0]
        values = {f"#{k}": rivals[first][hole] for k, hole in enumerate(first.holes) if hole}
        for own in chosen:
            if own in self._open and own not in known and values:
                self._steps.update(other for other in self._open[self._open.index(own) :] if any(other.holes))
        if self._steps.isdisjoint(chosen):
            pieces = {own: known.get(own) or self._piece(context, own) for own in chosen}
            if values and first.shape.fence is None and any(self._is_a_step(x.value) for x in pieces.values()):
                self._steps.update(chosen)
        if not self._steps.isdisjoint(chosen):
            return Meaning(self._sequence(chosen).head.with_args(values.values()), first.shape), len(values), True
        body, has_cases = self._joined(pieces, _elsewhere(first)), pieces[first].condition != TRUE
        return Meaning(self._applied(context, first, body, values), first.shape), len(values), has_cases

    def _joined(self, pieces: dict[Defining, _Piece], body: Expr) -> Expr:
        """The cases of one definition, and `body` where none applies."""
        first = next(iter(pieces))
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
        return body

    def _is_a_step(self, value: Expr) -> bool:
        """Whether it uses a sequence, and no measure."""
        names = {sequence.head.name for sequence in self._sequences.values()}
        uses = any(node.op == "call" and node.name in names for node in value.walk())
        return uses and not self.words.is_measured(value)

    def _sequence(self, cases: list[Defining]) -> _Sequence:
        if tuple(cases) not in self._sequences:
            head = self.words.add(_name(cases[0]), list(filter(None, cases[0].holes)), ZERO)
            self.words.define(head, head)
            self._sequences[tuple(cases)] = _Sequence(head, cases)
        return self._sequences[tuple(cases)]

    def read_sequences(self, exprs: Sequence[Expr]) -> None:
        """Give a body to each sequence on which some expressions rest."""
        while True:
            heads = self.words.used(*exprs).keys()
            needed = [own for own in self._sequences.values() if self.words.added[own.head.name][0] in heads]
            unread = [own for own in needed if not own.rests_on]
            if not unread:
                break
            for sequence in unread:
                self._read_sequence(sequence)
        self.consulted.update(*(sequence.rests_on for sequence in needed))

    def _read_sequence(self, sequence: _Sequence) -> None:
        first, before, self.consulted = sequence.cases[0], self.consulted, set()
        context = self.grammar(first.display)
        try:
            body = self._joined({own: self._piece(context, own) for own in sequence.cases}, _elsewhere(first))
            for test, rivals in self._starts(context, first):
                pieces = {own: self._piece(context, own) for own in self._chosen(first.display, context, rivals)}
                body = tree.choice(test, self._joined(pieces, body), body)
            if self.words.is_measured(body):
                raise InputError(f"{first.shape} is defined by a recursion with a measure", "give it in 'symbols'")
            self.words.define(sequence.head, substitute(body, _letters(first)))
            sequence.rests_on = frozenset(self.consulted)
        finally:
            self.consulted = before

    def _starts(self, context: Context, general: Defining) -> list[tuple[Expr, list[Defining]]]:
        """The definitions in its section that fix some holes of a general term, each with the condition for that."""
        groups: dict[object, tuple[Expr, list[Defining]]] = {}
        for own in (*self.definitions, *self._numbers_in_the_text):
            if own.signature[:-1] != general.signature[:-1] or own.display.parts[:1] != general.display.parts[:1]:
                continue
            if len(own.holes) != len(general.holes) or general.shape.lined_up(own.shape) is None:
                continue
            tests = []
            for k, (hole, slot) in enumerate(zip(general.holes, own.shape.slots)):
                if hole and not own.holes[k]:
                    value = context.subscript(slot)
                    if value is None or not context.is_whole(value) or self.words.depends_on_state(value):
                        tests.append(tree.FALSE)
                    else:
                        tests.append(tree.node("eq", tree.name(f"#{k}"), value))
                elif not hole and written(slot) != written(general.shape.slots[k]):
                    tests.append(tree.FALSE)
            if tests and tree.FALSE not in tests:
                groups.setdefault(own.signature, (tree.conjunction(*tests), []))[1].append(own)
        return sorted(groups.values(), key=lambda group: len(tree.conjuncts(group[0])))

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
        earlier = [own for own in readable if own.display.position < display.position]
        return local or next(filter(None, near), earlier or readable)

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
            raise InputError(f"{own.shape} is defined by a recursion without an index", "give it in 'symbols'")
        grammar, before, self.consulted = self.grammar(own.display), self.consulted, set()
        marks = {hole: tree.name(f"#{k}") for k, hole in enumerate(own.holes) if hole}
        marks |= {hole: tree.add(marks[hole], tree.num(-shift)) for hole, shift in own.shifts}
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
        return transform(value, lambda node: _elsewhere(own) if node == UNDEFINED else node)

    def _conditions(self, own: Defining) -> Iterator[Clause]:
        """One that trails a claim keeps only those on its holes. None keeps those on itself, or on another's index."""
        trails = self.sentences(own.display)[0].subject is None
        for clause in self._in_the_prose(own):
            if any(lone_letter(member) in filter(None, own.holes) for member in clause.members):
                yield clause
        for clause in own.sentence.conditions:
            letters = {atom.spelling for atom in walk(clause.row) if atom.kind == LETTER}
            is_foreign = trails or any(
                lone_letter(member) in INDEX_LETTERS - self.words.definition.sizes.keys() for member in clause.members
            )
            if str(own.shape) not in map(written, clause.members) and (letters & set(own.holes) or not is_foreign):
                yield clause

    @staticmethod
    def _in_the_prose(own: Defining) -> list[Clause]:
        """Its own conditions stand in place of those of the sentence, but within the range of a sweep."""
        if not any(own.holes):
            return []
        return own.display.swept if own.sentence.conditions else own.display.presumed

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
            arguments = list(filter(None, own.holes))
            self._shorthands[key] = words.add(_name(own), arguments, substitute(body, _letters(own)))
        return self._shorthands[key].with_args(values.values())


def _name(own: Defining) -> str:
    """That of its shorthand, if it is free."""
    literals = [written(slot) for hole, slot in zip(own.holes, own.shape.slots) if not hole]
    marks = [mark for mark in own.shape.head.marks if not mark.startswith("math")]
    parts = ["".join(filter(str.isalnum, part)) for part in (own.shape.head.spelling, *marks, *literals)]
    return "_".join(filter(None, parts))


def _letters(own: Defining) -> dict[str, Expr]:
    return {f"#{k}": tree.name(hole) for k, hole in enumerate(own.holes) if hole}


def _elsewhere(own: Defining) -> Expr:
    """The value of a symbol where none of its cases applies."""
    return ZERO if own.display.rest_is_zero and any(own.holes) else UNDEFINED


def _nearness(display: Display, own: Defining) -> int:
    """How many of the section, the subsection and the case they share."""
    return sum(own.display.parts[:k] == display.parts[:k] for k in range(1, len(display.parts) + 1))


def _not_outdone(display: Display, groups: list[_Fits]) -> list[_Fits]:
    """Without the definitions that are both farther away than others and more general, as μ_{i,n} is than μ_{1,n}."""
    ranks = [(max(_nearness(display, own) for own, _ in group), len(group[0][1])) for group in groups]
    return [group for group, (near, holes) in zip(groups, ranks) if not any(a > near and b < holes for a, b in ranks)]


def _clauses_if_any(display: Display) -> list[Clause]:
    with suppress(DeriveError):  # which is reported if it is claimed
        return display.clauses
    return []
