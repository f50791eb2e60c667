"""The form of a case that a reader sees: annotations become named parts, and a recurring load gets a letter.

A load or a sum of sizes or parameters that the model has a shorthand for goes by that name. A load that is another
over a size or a number c is written so, and is called rho_c if it recurs.

The formulas that stand alone do not pass through here, so nothing is assumed and no value depends on it.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import combinations

from derive.algebra import annotations
from derive.algebra.hypergeometric import HyperTerm
from derive.errors import InputError, UndefinedError
from derive.forms.birth_death.measures import EXACTLY
from derive.forms.birth_death.rates import BirthDeath
from derive.forms.birth_death.records import Part
from derive.forms.birth_death.writing import write
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import fresh_name, substitute
from derive.language.tree import Expr
from derive.logic import Region
from derive.model.scope import PARAMETER, SIZE, scope_of

_ARITHMETIC = ("name", "num", "add", "neg", "mul", "div")


def _nodes(expr: Expr, parts: set[Expr]) -> Iterator[Expr]:
    """Each visible node, after those below it. A part is entered once."""
    if annotations.is_kind(expr, annotations.NAMED):
        if expr in parts:
            return
        parts.add(expr)
    for arg in annotations.visible(expr):
        yield from _nodes(arg, parts)
    yield expr


def _shorthands(chain: BirthDeath) -> dict[Expr, str]:
    """The model's shorthands for quotients and sums of sizes and parameters, with the settings put in."""
    scope, found = scope_of(chain.definition), {}
    for name in scope.order:
        with suppress(InputError):  # it names a law, or turns on the state, or has no value with these settings
            expr = chain.prepared(scope.expand(tree.name(name), allowed=(SIZE, PARAMETER)))
            if expr.op in ("div", "add") and all(node.op in _ARITHMETIC for node in expr.walk()):
                found[expr] = name
    return found


def _is_same(node: Expr, meaning: Expr, region: Region) -> bool:
    if node.op != meaning.op or node.names != meaning.names or any(x.op not in _ARITHMETIC for x in node.walk()):
        return False
    with suppress(UndefinedError):
        return HyperTerm.read(node, region) == HyperTerm.read(meaning, region)
    return False


def _is_in_terms_of(load: Expr, first: Expr) -> bool:
    return load.names == first.names and all(arg.op == "name" for arg in first.args) and load.size > first.size


def _multiples(loads: Sequence[Expr], named: Collection[Expr], region: Region) -> dict[Expr, Expr]:
    """Each load without a name that is a shorter one over a number or a size, as that quotient."""
    found: dict[Expr, Expr] = {}
    for unit, load in combinations(sorted(loads, key=lambda load: load.size), 2):
        if load not in named and found.keys().isdisjoint({unit, load}):
            with suppress(UndefinedError):
                share = write(HyperTerm.read(unit, region) / HyperTerm.read(load, region), region)
                is_count = share.op == "num" and share.value.denominator == 1 and share.value > 1
                if is_count or (share.op == "name" and share.name in region.whole):
                    found[load] = tree.node("div", unit, share)
    return found


class Names:
    """Names for the parts of some expressions, none of which is `taken`."""

    def __init__(self, exprs: Sequence[Expr], taken: Collection[str], chain: BirthDeath) -> None:
        self.index = index = chain.index
        entered: set[Expr] = set()
        nodes = [node for expr in exprs for node in _nodes(expr, entered)]
        counts = Counter(nodes)
        bases = (node.args[0] for node in nodes if node.op in ("pow", "exp") and node.args[0].op == "div")
        hints: dict[Expr, str] = {}
        loads = list(dict.fromkeys(bases))
        bound = {node.name for node in counts if node.op in tree.BINDING}
        for meaning, name in _shorthands(chain).items():
            inverses = (load.with_args(load.args[::-1]) for load in loads)
            candidates = [*loads, *inverses, *(node for node in counts if node.op == "add")]
            same = next((node for node in candidates if _is_same(node, meaning, chain.region)), None)
            if same is not None and bound.isdisjoint({name, *same.names}):
                hints.setdefault(same, EXACTLY + name)
        hints = dict(sorted(hints.items(), key=lambda item: item[0].size))  # one may be a part of another
        constants = [
            load
            for load in loads
            if load.names <= set(taken) - {index}
            and all(node.op != "call" for node in load.walk())
            and load.names - chain.region.whole
        ]
        self._multiples = _multiples(constants, hints, chain.region)
        has_weights = any(annotations.is_kind(node, annotations.NAMED + "Z") for node in counts)
        for load in constants:
            inverse = load.with_args(load.args[::-1])
            if load == constants[0] or load in self._units:
                is_wanted = has_weights or counts[load] + counts[inverse] > 1 or load in self._units
            else:  # 1 + rho and rho/(1 + rho) need no names
                is_wanted = counts[load] + counts[inverse] > 1 and not _is_in_terms_of(load, constants[0])
            if is_wanted and hints.keys().isdisjoint({load, inverse}) and load not in self._multiples:
                births = chain.birth.names - chain.region.whole
                is_upright = births & load.args[0].names or not births & load.args[1].names
                upright, inverted = (load, inverse) if is_upright else (inverse, load)
                hints.update({upright: "rho"} if counts[upright] else {inverted: "r"})
        for load, multiple in self._multiples.items():
            if counts[load] > 1:
                is_numbered = multiple.args[1].op == "num" and list(hints.values()).count("rho") > 1
                hints[load] = "rho" if is_numbered else f"rho_{to_text(multiple.args[1])}"
        for node in nodes:
            if node.op == "call" and node.name.startswith((annotations.NAMED, annotations.APPLIED)):
                hints.setdefault(self._key(node), node.name.partition(" ")[2])
        self._aliases = {
            inner: key
            for key in hints
            if annotations.is_kind(key, annotations.NAMED)
            and annotations.is_kind(inner := key.args[0], annotations.NAMED)
        }
        hints = {key: hint for key, hint in hints.items() if key not in self._aliases}
        used, numbers, totals = set(taken), Counter[str](), Counter(hints.values())
        self._names: dict[Expr, str] = {}
        for key, hint in hints.items():
            numbers[hint] += 1
            wanted = hint if totals[hint] == 1 else f"{hint}_{numbers[hint]}"
            self._names[key] = wanted[1:] if hint.startswith(EXACTLY) else fresh_name(wanted, used)
            used.add(self._names[key])
        n = {annotations.HOLE: tree.name(index)}
        steps = (key for key in self._names if key.name == annotations.APPLIED + "j")
        self._steps = {substitute(key.args[0], n): Expr("call", (tree.name(index),), self._names[key]) for key in steps}

    @property
    def _units(self) -> set[Expr]:
        return {multiple.args[0] for multiple in self._multiples.values()}

    @staticmethod
    def _key(node: Expr) -> Expr:
        return node.with_args(node.args[:1]) if annotations.is_kind(node, annotations.APPLIED) else node

    @property
    def parts(self) -> tuple[Part, ...]:
        result = []
        for key, name in self._names.items():
            if annotations.is_kind(key, annotations.APPLIED):
                result.append(
                    Part(name, substitute(self(key.args[0]), {annotations.HOLE: tree.name(self.index)}), self.index)
                )
                continue
            while annotations.is_kind(key, annotations.NAMED) and (key not in self._names or self._names[key] == name):
                key = key.args[0]
            if key in self._multiples:
                result.append(Part(name, self(self._multiples[key])))
                continue
            is_own = key.op == "div" or self._names.get(key) == name
            result.append(Part(name, annotations.rebuilt(key.with_args(map(self, key.args))) if is_own else self(key)))
        return tuple(result)

    def __call__(self, expr: Expr) -> Expr:
        if expr in self._steps:
            return self._steps[expr]
        while expr in self._aliases:
            expr = self._aliases[expr]
        if name := self._names.get(self._key(expr)):
            return (
                Expr("call", (self(expr.args[1]),), name)
                if annotations.is_kind(expr, annotations.APPLIED)
                else tree.name(name)
            )
        if expr in self._multiples:
            return self(self._multiples[expr])
        if expr.op == "ne" and expr.args[0].op == "div" and expr.args[1] == tree.ONE:
            inverse = expr.args[0].with_args(expr.args[0].args[::-1])
            if inverse in self._names:
                return self(expr.with_args((inverse, tree.ONE)))
        base = expr.args[0] if expr.op == "pow" else expr
        if base.op == "div" and (name := self._names.get(base.with_args(base.args[::-1]))):
            return tree.div(tree.ONE, tree.power(tree.name(name), self(expr.args[1]) if expr.op == "pow" else tree.ONE))
        if annotations.is_kind(expr, annotations.APPLIED):
            return self(substitute(expr.args[0], {annotations.HOLE: expr.args[1]}))
        if annotations.is_kind(expr, "#"):
            return self(annotations.visible(expr)[0])
        return annotations.rebuilt(expr.with_args(map(self, expr.args)))
