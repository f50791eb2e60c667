"""The symbols of a model and of a claim, and what kind of thing an expression in them is."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from derive.audit.latex import atoms
from derive.audit.latex.atoms import WORD, Atom, written
from derive.audit.latex.patterns import Shape, entries, letters_of, shape_of
from derive.audit.latex.refusals import IndexClash
from derive.audit.latex.tokens import GREEK
from derive.audit.notation import OVER_STATES, Notation
from derive.errors import DeriveError, InputError, excerpt, located
from derive.language import tree
from derive.language.inputs import as_expr
from derive.language.laws import FAMILIES
from derive.language.printer import to_text
from derive.language.rewrite import fresh_name, substitute, transform
from derive.language.tree import BINDERS, FUNCTIONS, KEYWORDS, OPERATORS, Expr
from derive.model import laws
from derive.model.adapted import FREE_SYMBOLS
from derive.model.definition import Definition

UNDEFINED = tree.node("div", tree.ZERO, tree.ZERO)  # where no case applies
_CALLS = ("P", "dP", "Q", "d", "R", "states", "stable")
_WHOLE = ("name", "add", "neg", "mul", "min", "max", "floor", "ceil", "mod", "abs", "if", *tree.CONDITIONS)


@dataclass(frozen=True)
class Entry:
    """A symbol and its meaning. Each slot has the name that stands for it in the meaning, or "" if it is literal."""

    shape: Shape
    holes: tuple[str, ...]
    meaning: Expr


class Vocabulary:
    """
    Attributes:
        given: from `symbols`. These come before all others.
        declared: from the model's `latex` keys, and the claim's shorthands that take arguments.
        shorthands: the claim's own, and those that reading adds for the paper's definitions.
    """

    def __init__(self, definition: Definition, defines: Mapping[str, Any], symbols: Mapping[str, Any]) -> None:
        self.definition = definition
        self.shorthands = dict(defines)
        self.notation = Notation(definition, defines)
        self.roles = self.notation.scope.roles
        self.variables = definition.variables
        self.names = {*self.roles, *self.notation.names}
        self.lists = {name for name, parameter in definition.parameters.items() if parameter.is_list}
        self.random_times = {name for name in definition.defines if self._is_random(name)} | definition.laws.keys()
        self.has_clocks = any(transition.after for transition in definition.transitions.values())
        self.added: dict[str, tuple[str, Expr]] = {}  # the head and the body of each shorthand that reading adds
        self.given = [self._entry(key, meaning) for key, meaning in symbols.items()]
        self.declared = [*self._keys(), *self._functions()]
        self.keyed = {entry.meaning.name for entry in self.declared if entry.meaning.op == "name"}
        others = (e.meaning.name for e in (*self.given, *self.declared) if str(e.shape) != e.meaning.name)
        self.aliased = {name for name in others if name in self.variables and not self.variables[name].labels}

    def _is_random(self, name: str) -> bool:
        expr = self.definition.defines[name].expr
        return expr.op == "call" and expr.name in (*tree.RANDOM_TIMES, *FAMILIES)

    def _entry(self, key: str, value: Any) -> Entry:
        with located(f"symbols: {excerpt(str(key), 40)}"):
            shape = shape_of(atoms.read(str(key)))
            if shape is None:
                raise InputError("it is not one symbol", "write a letter or a word, with its scripts and brackets")
            meaning = as_expr(value)
            letters = [x if x in self.variables or x not in self.names else "" for x in letters_of(shape)]
            if any(letter in self.variables for letter in letters):
                meaning = self.in_the_state(meaning)
            free = self.free_names(meaning)
            known = {*self.names, *letters, *FREE_SYMBOLS, "states"}
            for name in sorted(laws.names_used(meaning) - known):
                raise InputError(f"unknown name '{excerpt(name)}'")
            return Entry(shape, tuple(letter if letter in free else "" for letter in letters), meaning)

    def _keys(self) -> Iterator[Entry]:
        model = self.definition
        tables: list[Mapping[str, Any]] = [model.sizes, model.parameters, model.laws, model.variables, model.defines]
        for name, item in (pair for table in (*tables, model.measures) for pair in table.items()):
            with suppress(InputError):  # such a key is not matched, and the name still is
                if item.latex and (shape := shape_of(atoms.read(item.latex))):
                    yield Entry(shape, ("",) * len(shape.slots), tree.name(name))

    def _functions(self) -> Iterator[Entry]:
        for name, (arguments, _) in self.notation.functions.items():
            head, _, below = name.partition("_")
            latex = f"\\{head}" if head in GREEK else f"\\mathit{{{head}}}"
            latex += f"_{{{below.replace('_', ',')}}}" if below else ""
            with suppress(InputError):
                if shape := shape_of(atoms.read(f"{latex}({','.join('x' for _ in arguments)})")):
                    holes = ("",) * (len(shape.slots) - len(arguments)) + tuple(arguments)
                    yield Entry(shape, holes, Expr("call", tuple(map(tree.name, arguments)), name))

    def spelt(self, head: Atom) -> str | None:
        """The name that a symbol spells: μ_b is mu_b, and L_q is L_q or else Lq."""
        scripts = [written(entry).replace("\\", "").replace(" ", "") for entry in entries(head.sub)]
        base = head.spelling
        if head.marks:
            return None
        bases = [base, base.removeprefix("var")] if head.kind != WORD else [base]
        options = [joint.join([own, "_".join(scripts)]) if scripts else own for own in bases for joint in ("_", "")]
        return next((name for name in options if name in self.names), None)

    def add(self, wanted: str, arguments: Collection[str], body: Expr) -> Expr:
        """A further shorthand, under a name that is free."""
        taken = {*self.notation.functions, *self.added, *KEYWORDS, *_CALLS}
        own = (*FUNCTIONS, *OPERATORS, *BINDERS, *laws.FUNCTIONS) if arguments else (*self.names, *FREE_SYMBOLS)
        name = fresh_name(wanted, {*taken, *own})
        head = Expr("call", tuple(map(tree.name, arguments)), name) if arguments else tree.name(name)
        self.define(head, body)
        return head

    def define(self, head: Expr, body: Expr) -> None:
        """Give an added shorthand its body."""
        self.added[head.name] = to_text(head), body
        self.shorthands[to_text(head)] = body
        self.notation = Notation(self.definition, self.shorthands)

    def used(self, *exprs: Expr) -> dict[str, Expr]:
        """The added shorthands on which these rest, each before those that it uses."""
        found: dict[str, Expr] = {}
        waiting = list(exprs)
        while waiting:
            for node in waiting.pop(0).walk():
                if node.op in ("name", "call") and node.name in self.added:
                    head, body = self.added[node.name]
                    if head not in found and (node.op == "call") == head.endswith(")"):
                        found[head] = body
                        waiting.append(body)
        return found

    def written_out(self, expr: Expr, measures: bool = False) -> Expr:
        """Without shorthands, and perhaps without the names of measures."""
        named = {**self.definition.defines, **(self.definition.measures if measures else {})}
        expr = self.notation.inline(expr)
        while names := expr.names & named.keys():
            expr = substitute(expr, {name: named[name].expr for name in names}, capture=self.variables)
        return expr

    def in_the_state(self, expr: Expr) -> Expr:
        """With the shorthands that depend on the state written out, so that its variables show."""
        hiding = {name: self.written_out(tree.name(name)) for name in expr.names - self.variables.keys()}
        hiding = {name: body for name, body in hiding.items() if self.free_names(body) & self.variables.keys()}
        return substitute(expr, hiding, capture=self.variables)

    def free_names(self, expr: Expr) -> frozenset[str]:
        """Without the state variables that a measure runs over."""
        state = dict.fromkeys(self.variables, tree.ZERO)

        def closed(node: Expr) -> Expr:
            return substitute(node, state) if _runs_over_states(node) else node

        return laws.names_used(transform(expr, closed))

    def applied(self, meaning: Expr, values: Mapping[str, Expr]) -> Expr:
        for node in filter(_runs_over_states, meaning.walk()):
            for hole in node.names & values.keys() - self.variables.keys():
                for variable in sorted(values[hole].names & self.variables.keys()):
                    raise IndexClash(variable)
        kept = {node: tree.name(f"#{k}") for k, node in enumerate(filter(_runs_over_states, meaning.walk()))}
        if values.keys().isdisjoint(self.variables) or not kept:
            return substitute(meaning, values)
        others = {hole: value for hole, value in values.items() if hole not in self.variables}
        outer = substitute(transform(meaning, lambda node: kept.get(node, node)), values)
        return substitute(outer, {own.name: substitute(node, others) for node, own in kept.items()}, self.variables)

    def is_measured(self, expr: Expr) -> bool:
        expr = self.written_out(expr, measures=True)
        return expr.measured or any(
            n.op == "call" and n.name in ("P", "dP", "Q", "R", *tree.RANDOM_TIMES) for n in expr.walk()
        )

    def depends_on_state(self, expr: Expr) -> bool:
        return not self.free_names(self.written_out(expr)).isdisjoint(self.variables)

    def is_whole(self, expr: Expr, indices: Collection[str]) -> bool:
        """Whether it is a whole number by its form."""

        def whole(node: Expr) -> bool:
            if node.op == "name":
                return node.name in (*self.definition.sizes, *self.variables, *indices)
            if node.op in ("floor", "ceil"):
                return all(whole(tree.name(name)) for name in node.names)
            if node.op == "pow":
                return all(map(whole, node.args))
            return node.value.denominator == 1 if node.op == "num" else node.op in _WHOLE and all(map(whole, node.args))

        return whole(self.written_out(expr))

    def are_the_same(self, first: Expr, second: Expr) -> bool:
        """Whether two meanings are one tree, once all is written out."""

        def plain(expr: Expr) -> Expr:
            expanded = self.notation.expand(expr, expr.names - self.names - self.added.keys())
            return transform(expanded, lambda node: tree.node("mean", *node.args) if node.op == "mean" else node)

        with suppress(DeriveError):
            return first == second or plain(first) == plain(second)
        return False


def _runs_over_states(node: Expr) -> bool:
    return node.op in (*OVER_STATES, "prob") or (node.op == "call" and node.name in tree.RANDOM_TIMES)
