"""The sentences of a display as claims in the language of claims. What the report shows is what is judged."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Any

from derive.audit.densities import ELAPSED
from derive.audit.latex import clauses, matrices, operators, ranges
from derive.audit.latex.atoms import BUILT, LETTER, NUMBER, SIGN, WIDE, Atom, Row, lone_letter, walk
from derive.audit.latex.clauses import CONDITIONAL, Clause
from derive.audit.latex.context import INDEX_LETTERS
from derive.audit.latex.displays import Display
from derive.audit.latex.glossary import Defining, Glossary
from derive.audit.latex.grammar import Grammar
from derive.audit.latex.operators import TIME, is_call
from derive.audit.latex.patterns import Shape
from derive.audit.latex.refusals import IndexClash, Unknown, two_readings
from derive.audit.latex.sorting import Sentence
from derive.chain.truncation import endless_variables
from derive.errors import InputError, excerpt
from derive.language import tree
from derive.language.inputs import as_name
from derive.language.printer import to_text
from derive.language.rewrite import fresh_name, substitute
from derive.language.tree import ONE, ZERO, Expr

_AN_ARGUMENT = re.compile(r"(?<=[(,])\s*([a-z])\s*(?=(?:,\s*[a-z0]\s*)*\))")
_IN_PLACE_OF_PROSE = "give the claim 'each' or 'assume', even an empty one, in place of what the sentence says"


@dataclass(frozen=True)
class Reading:
    """The keys of one claim, and the paper's definitions that it uses, by name and in full."""

    keys: Mapping[str, Any]
    where: str
    rests_on: frozenset[Defining]


@dataclass(frozen=True)
class _Part:
    """A chain of relations under some conditions. `follows` if it is the rest of a longer chain."""

    members: Sequence[Row]
    relations: Sequence[str]
    conditions: Sequence[Clause]
    shared: Sequence[Clause] = ()
    follows: bool = False
    case: Sequence[Clause] = ()


def _text(expr: Expr) -> str:
    return to_text(expr, decimals=True)


def readings(
    glossary: Glossary, display: Display, table: Mapping[str, Any], case: Sequence[Clause] = ()
) -> tuple[list[Reading], list[Defining]]:
    """The claims of a display, perhaps in a special `case`, and its definitions. `table` has the user's other keys."""
    found, definitions = [], []
    sentences = glossary.sentences(display)
    if not sentences:
        raise InputError("it has only conditions")
    for sentence in sentences:
        if rate_matrix := _rate_matrix(glossary, display, sentence, table):
            found.append(rate_matrix)
            continue
        defining = glossary.defining(display, sentence)
        definitions += [defining] if defining else []
        if sentence is not sentences[0] and _is_said_already(glossary, display, sentence):
            continue
        for part in _parts(sentence, is_definition=defining is not None):
            found.append(_Reader(glossary, display, table, replace(part, case=case)).read())
    return found, definitions


def _rate_matrix(glossary: Glossary, display: Display, sentence: Sentence, table: Mapping[str, Any]) -> Reading | None:
    """R = (...), in a model without an end."""
    words, clause = glossary.words, sentence.clause
    matrix = matrices.cells(clause.members[-1])
    if matrix is None or sentence.conditions or len(clause.members) != 2 or not endless_variables(words.definition):
        return None
    if str(sentence.subject) not in ("R", "\\mathbf{R}"):
        return None
    glossary.consulted = set()
    rows = matrices.entries(glossary.grammar(display), matrix)
    keys = {"rate_matrix": [list(map(_text, row)) for row in rows]}
    return _reading(glossary, table, keys, [entry for row in rows for entry in row])


def _reading(glossary: Glossary, table: Mapping[str, Any], keys: Mapping[str, Any], exprs: Sequence[Expr]) -> Reading:
    glossary.read_sequences(exprs)
    shorthands = glossary.words.used(*exprs)
    where = "; ".join(f"{head} = {_text(body)}" for head, body in shorthands.items())
    return Reading({**keys, "define": {**table.get("define", {}), **shorthands}}, where, frozenset(glossary.consulted))


def _is_said_already(glossary: Glossary, display: Display, sentence: Sentence) -> bool:
    """A shorthand of the model that is given again after a claim, with no word to say in what role."""
    clause, first = sentence.clause, glossary.sentences(display)[0]
    if clause.word in ("where", "with") or first.subject or not glossary.sorter.restates_a_shorthand(clause):
        return False
    if glossary.words.are_the_same(*map(glossary.grammar(display).value, clause.members)):
        return True
    if clause.line > first.clause.line or glossary.sorter.restates_a_shorthand(first.clause):
        return False
    raise two_readings(str(clause), "a condition", "a claim of its own", "put \\text{if} or \\text{where} before it")


def _parts(sentence: Sentence, is_definition: bool) -> Iterator[_Part]:
    clause = sentence.clause
    members, relations = clause.members, clause.relations
    if not relations:
        raise InputError(f"'{clause}' claims nothing: it has no =, and no inequality")
    for member in filter(None, members[1:-1]):
        is_ranged = lone_letter(member) in INDEX_LETTERS and relations[0] == "=" and "=" not in relations[1:]
        if is_ranged or _may_be_two(member):
            readings = "one chain", "an equation and its condition"
            raise two_readings(str(clause), *readings, "put a comma before a condition")
    shared = [own for own in sentence.shared if own.line == clause.line or own.word not in CONDITIONAL or own.is_list]
    whole = _Part(members, relations, sentence.conditions, shared)
    if is_definition:
        if len(relations) < 2 or set(relations) - {"=", "~="} or sentence.ends_in_a_number:
            return
        whole = replace(whole, members=members[1:], relations=relations[1:], follows=True)
    if "~=" in whole.relations and len(whole.relations) > 1:
        if set(whole.relations) - {"=", "~="}:
            raise InputError("a chain with an approximation has no inequality")
        for k, relation in enumerate(whole.relations):
            is_exact = "~=" not in whole.relations[: k + 1]
            pair = whole.members[k if is_exact or relation == "=" else 0], whole.members[k + 1]
            yield replace(whole, members=pair, relations=[relation], follows=k > 0)
        return
    last = whole.members[-1]
    if len(whole.relations) == 1 and len(last) == 1 and last[0].kind == BUILT and last[0].text == "\\cases":
        cases = clauses.cases(last[0])
        if last[0].is_bare and not any(_is_for_the_rest(own) for _, own in cases[1:]):
            for value, conditions in cases:
                yield replace(whole, members=[whole.members[0], value], conditions=[*whole.conditions, *conditions])
            return
    yield whole


def _is_for_the_rest(conditions: Sequence[Clause]) -> bool:
    """Whether a later case leaves out the earlier ones without saying so, as "otherwise" and n < c do."""
    first, *others = conditions
    is_open_below = first.relations in (["<"], ["<="]) and lone_letter(first.members[0]) in INDEX_LETTERS and not others
    return is_open_below or first.word in ("otherwise", "else if")


def _may_be_two(member: Row) -> bool:
    """Whether the middle of a chain may be the end of an equation and the start of the next, or of a condition."""
    pairs = [
        atom for before, atom in zip(member, member[1:]) if SIGN not in (before.kind, atom.kind) or before.text == "!"
    ]
    is_a_bound = member[-1].kind == NUMBER or lone_letter(member[-1:]) in INDEX_LETTERS
    has_a_gap = any(atom.spaced >= WIDE for atom in pairs) or any(
        a.is_sign("-") and a.spaced > WIDE for a in member[1:]
    )
    return has_a_gap or bool(pairs and pairs[-1] is member[-1] and is_a_bound and member[-1].is_bare)


def _set_to_zero(conditions: Sequence[Expr]) -> set[str]:
    """The names in μ = 0 or α = β = 0. A parameter that is left free is positive, so these are set."""
    zeros = {ZERO}
    for condition in reversed(conditions):
        if condition.op == "eq" and not zeros.isdisjoint(condition.args):
            zeros |= set(condition.args)
    return {side.name for side in zeros if side.op == "name"}


class _Reader:
    def __init__(self, glossary: Glossary, display: Display, table: Mapping[str, Any], part: _Part) -> None:
        self.glossary, self.display, self.table, self.part = glossary, display, table, part
        self.words = glossary.words
        self.given = [as_name(key) for key in table.get("each", {})]
        self.renamed: dict[str, str] = {}

    def read(self) -> Reading:
        """An index is given another name if it must, and a letter without a range is one only if nothing else fits."""
        while True:
            try:
                try:
                    return self._read([])
                except Unknown:
                    letters = self._unranged_letters()
                    with suppress(Unknown):
                        if letters:
                            return self._read(letters)
                    raise
            except IndexClash as clash:
                if clash.variable in (*self.renamed, *self.given):
                    hint = "give the index another letter"
                    raise InputError(f"{clash.variable} is both an index and a state variable", hint) from None
                letters = [atom.spelling for atom in walk(tuple(a for row in self.part.members for a in row))]
                self.renamed[clash.variable] = fresh_name(clash.variable, {*self.words.names, *letters})

    def _unranged_letters(self) -> list[str]:
        """One that comes only once, as in P_i for the idle state, is no index."""
        rows = self.part.members
        letters = [atom.spelling for row in rows for atom in walk(row) if atom.kind == LETTER]
        return [x for x in sorted(INDEX_LETTERS - self.words.names) if letters.count(x) > 1]

    def _read(self, unranged: Sequence[str]) -> Reading:
        words, part = self.words, self.part
        self.glossary.consulted = set()
        grammar = self.glossary.grammar(self.display)
        grammar.renamed = self.renamed
        presumed = [] if "each" in self.table or "assume" in self.table else [*self.display.presumed, *part.case]
        written_out = [*part.conditions, *part.shared, *presumed]
        limits = [own for own in written_out if own.relations == ["\\to"]]
        letters = ranges.index_letters(grammar, [own for own in written_out if own not in limits])
        if twice := [letter for letter in self.given if letter in letters]:
            raise InputError(f"the LaTeX gives {twice[0]} its range, and so does 'each'", "narrow it with 'assume'")
        letters += [x for x in unranged if x not in letters and not grammar.defined(Shape(Atom(LETTER, x)))]
        grammar.bound = {letter: grammar.name_for(letter) for letter in (*self.given, *letters)}
        self._bind_elapsed_times(grammar)
        is_approximate = "~=" in part.relations
        if list(part.relations) == ["="] and (matrix := matrices.cells(part.members[1])):
            claim = matrices.block(grammar, grammar.value(part.members[0]), matrix)
        elif list(part.relations) == ["="] and matrices.is_an_entry(part.members[0]):
            claim = tree.node("eq", matrices.entry(grammar, part.members[0]), grammar.value(part.members[1]))
        else:
            claim = grammar.chain(part.members, ["=" if sign == "~=" else sign for sign in part.relations])
        self._require_one_style(grammar, claim)
        own, shared = ([c for c in group if c not in limits] for group in (part.conditions, part.shared))
        indices = list(dict.fromkeys([*(grammar.bound[letter] for letter in letters), *self.renamed.values()]))
        conditions = self._conditions(grammar, own, shared, claim, indices)
        conditions += [x for x in self._presumed(grammar, presumed, claim, indices) if x not in conditions]
        claim, is_timed = operators.one_time(words, claim, "time" in self.table)
        self._require_a_claim(claim)
        self.glossary.require_the_models_shorthands(claim)
        used = words.free_names(words.in_the_state(claim)).union(*(condition.names for condition in conditions))
        indices = [index for index in indices if index in used]
        claim, each, conditions = self._ranged(grammar, claim, indices, conditions)
        kind = (
            "equation"
            if not (is_timed or is_approximate or "time" in self.table) and self._is_balance(claim)
            else "formula"
        )
        keys: dict[str, Any] = {kind: " ~= ".join(map(_text, claim.args)) if is_approximate else _text(claim)}
        if each:
            keys["each"] = {
                **self.table.get("each", {}),
                **{i: f"{_text(a)}..{_text(b)}" for i, (a, b) in each.items()},
            }
        if conditions:
            given = self.table.get("assume", [])
            keys["assume"] = [*(given if isinstance(given, list | tuple) else [given]), *map(_text, conditions)]
        if zeros := _set_to_zero(conditions) & set(words.definition.positive):
            keys["set"] = dict.fromkeys(sorted(zeros), 0) | self.table.get("set", {})
        if is_timed:
            keys["time"] = "t"
        limits = [own for own in limits if own not in presumed]
        if limits and (not is_approximate or len(limits) > 1 or "limit" in self.table):
            raise InputError(f"the limit '{limits[0]}' is not read", "one limit goes with \\approx or \\sim")
        if limits:
            keys["limit"] = "=".join(_text(grammar.value(member)) for member in limits[0].members)
        ends = [end for pair in each.values() for end in pair]
        return _reading(self.glossary, self.table, keys, [claim, *conditions, *ends])

    def _bind_elapsed_times(self, grammar: Grammar) -> None:
        """With general times, and in a paper that has a term such as P_n(x), x is an elapsed time."""
        text = f"{self.display.latex} {self.display.paper.text if self.display.paper else ''}"
        letters = set(_AN_ARGUMENT.findall(text)) & ELAPSED - self.words.names if self.words.has_clocks else set()
        if letters:
            shapes = [own.shape for own in self.glossary.definitions]
            shapes += [own.shape for own in (*self.words.given, *self.words.declared)]
            letters -= {*grammar.bound, *map(str, shapes)}
        grammar.has_densities = bool(letters)
        grammar.bound |= {letter: letter for letter in sorted(letters)}
        grammar.reals |= letters

    def _conditions(
        self, grammar: Grammar, own: Sequence[Clause], shared: Sequence[Clause], claim: Expr, indices: Sequence[str]
    ) -> list[Expr]:
        """Its own; and of a later sentence those on its indices, and the others that are on the same line."""
        for clause in (*own, *shared):
            if not clause.row:
                raise InputError(f"'{clause.word}' does not say where it holds")
            if (
                clause.word not in CONDITIONAL
                and not clause.is_list
                and self.words.is_measured(grammar.condition(clause.row))
            ):
                raise two_readings(
                    str(clause), "a condition", "a claim of its own", "put \\text{if} before a condition"
                )
        found, used = ranges.conditions_of(grammar, own), self.words.free_names(self.words.in_the_state(claim))
        is_one_line = all(clause.line == self.display.clauses[0].line for clause in shared)
        for condition in ranges.conditions_of(grammar, shared):
            mentioned = condition.names & set(indices)
            if (mentioned and not mentioned.isdisjoint(used)) or (not mentioned and is_one_line):
                found.append(condition)
        return [condition for condition in found if not self._goes_without_saying(condition)]

    def _presumed(self, grammar: Grammar, said: Sequence[Clause], claim: Expr, indices: Sequence[str]) -> list[Expr]:
        """The conditions in the sentence around it, but for those on indices that it does not have."""
        try:
            found = ranges.conditions_of(grammar, [clause for clause in said if clause.relations != ["\\to"]])
            for condition in filter(self.words.is_measured, found):
                raise InputError(f"'{excerpt(_text(condition))}' may be a condition or a claim of its own")
        except InputError as error:
            raise InputError(f"in the sentence around it: {error.cause}", _IN_PLACE_OF_PROSE) from None
        used = self.words.free_names(self.words.in_the_state(claim))
        kept = [x for x in found if x.names.isdisjoint(indices) or x.names & used & set(indices)]
        kept = [condition for condition in kept if not self._goes_without_saying(condition)]
        if kept and not (self.display.is_certain or self.part.case):
            said_there = f"'{_text(tree.conjunction(*kept))}', in the sentence around it,"
            other = "that of an earlier step or of one case among several"
            raise two_readings(said_there, "its condition", other, _IN_PLACE_OF_PROSE)
        return kept

    def _goes_without_saying(self, condition: Expr) -> bool:
        """t ≥ 0, or that a moment is finite."""
        if condition.op == "lt" and condition.args[1] == tree.INF:
            return condition.args[0] == TIME or is_call(condition.args[0], "moment")
        ways = [tree.node(op, TIME, ZERO) for op in ("gt", "ge")] + [tree.node(op, ZERO, TIME) for op in ("lt", "le")]
        return "t" not in self.words.names and condition in ways

    def _ranged(
        self, grammar: Grammar, claim: Expr, indices: Sequence[str], conditions: list[Expr]
    ) -> tuple[Expr, dict[str, ranges.Range], list[Expr]]:
        """An index lacks no bound if it is a state variable, or stands in the place of one."""
        words = self.words
        variables = {name: variable for variable, name in self.renamed.items()} | {v: v for v in words.variables}
        for node in claim.walk():
            for variable, arg in zip(cycle(words.variables), node.args) if is_call(node, "P", "dP", "Q") else ():
                variables.setdefault(arg.name if arg.op == "name" else "", variable)
        known = words.notation.scope.ranges
        limits = {index: known[variables[index]] for index in indices if variables.get(index) in known}
        for index in [index for index in indices if not any(index in condition.names for condition in conditions)]:
            if index not in limits:
                raise Unknown(f"the index {index} has no range", f'give it one, as in each = {{ {index} = "0..M" }}')
            if index not in self.renamed.values() and variables[index] not in words.free_names(claim):
                claim = substitute(claim, {index: tree.name(variables[index])})
                indices = [other for other in indices if other != index]
        grammar.bound |= {index: index for index in indices}
        return (claim, *ranges.ranges(grammar, indices, conditions, limits))

    def _require_one_style(self, grammar: Grammar, claim: Expr) -> None:
        letters = sorted({letter for letter, _ in grammar.styles})
        if len(letters) > 1:
            readings = "both are the probability of a state", "one is something else"
            raise two_readings(" beside ".join(letters), *readings, "say what each is in 'symbols'")
        ways = {way for _, way in grammar.styles}
        paper = self.display.paper.text if self.display.paper else ""
        may_be_a_sum = claim == tree.node("eq", operators.call("P", ONE), ONE)
        if "number" in ways and (ways & {"sub", "z"} or f"{letters[0]}(z)" in paper or may_be_a_sum):
            readings = "the probability of a state", "the generating function"
            raise two_readings(f"{letters[0]}(0) or {letters[0]}(1)", *readings, "say which in 'symbols'")
        seen = {atom.spelling for row in self.part.members for atom in walk(row) if atom.kind == LETTER}
        for variant in sorted(letter for letter in seen - self.words.names if letter[3:] in self.words.names):
            is_given = any(entry.shape.head.spelling == variant for entry in (*self.words.given, *self.words.declared))
            if variant.startswith("var") and not is_given and (variant[3:] in seen or f"\\{variant[3:]}" in paper):
                raise two_readings(f"\\{variant}", variant[3:], "a symbol of its own", "say which in 'symbols'")

    def _require_a_claim(self, claim: Expr) -> None:
        words = self.words
        if self.part.follows or words.is_measured(claim):
            return
        is_equality = all(part.op == "eq" for part in tree.conjuncts(claim))
        named = {*words.definition.defines, *words.notation.names, *words.notation.functions, *words.definition.laws}
        is_identity = any(node.name in named or node.op in tree.BINDERS for node in claim.walk())
        if not (is_equality and is_identity and claim.args[-1].op != "num"):
            text = excerpt(_text(claim))
            hint = "give an assumption as 'assume', and a stability condition as 'stable'"
            raise InputError(f"'{text}' has no measure, so it is a condition and not a claim", hint)

    def _is_balance(self, claim: Expr) -> bool:
        """Whether it is linear in the probabilities, and not solved for one."""
        if claim.op != "eq" or any(is_call(side, "P") for side in claim.args):
            return False

        def leaf(node: Expr) -> Expr:
            if node != ZERO and not is_call(node, "P", "dP"):
                raise Unknown
            return node

        with suppress(Unknown):
            sides = [operators.linearly(self.words, side, leaf) for side in claim.args]
            return not any(node.op == "inf" for side in sides for node in side.walk())
        return False
