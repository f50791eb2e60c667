"""The cases of a derivation, of whatever kind, in the ratios that they name: a last pass for the reader alone.

Each weight, named part and value is put in lowest terms as in `cancelling`, with the other parts as unknowns. It is
replaced if that is shorter, or as short with fewer parameters: Z = mu/(mu - lambda) becomes 1/(1 - rho). Neighbouring
pieces with one weight are joined, and a lone ratio that is used just once loses its name.

These are identities of rational functions, in which no divisor that may be 0 comes or goes, and each is tried at a
point. So the domains stay, and so do the formulas that stand alone. No proof passes through here.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from derive.algebra import annotations
from derive.algebra.polynomial import Polynomial
from derive.errors import InputError
from derive.forms.birth_death.arranging import burden
from derive.forms.birth_death.cancelling import in_lowest_terms, is_a_ratio
from derive.forms.birth_death.records import UNDEFINED, Case, Derivation, Part, Piece
from derive.forms.birth_death.writing import has_infinity
from derive.language import tree
from derive.language.evaluate import Evaluator
from derive.language.exact import Irrational
from derive.language.rewrite import substitute, transform
from derive.language.tree import BINDERS, INF, Expr
from derive.logic import Region, replaced
from derive.model.definition import Definition

_LONG = 120  # nodes; no longer formula is worked on
_PLAIN = 3  # nodes of lambda/mu
_MOST_RATIOS, _MOST_CASES = 3, 24


def polished(derivation: Derivation, definition: Definition) -> Derivation:
    """Cases in the sizes are treated alike, so that what they have in common stays the same."""
    first, *others = (domain.conditions for domain in derivation.domains.values())
    shared = (x.expr for x in first if all(x in own for own in others))
    facts = [x for x in (derivation.assumptions, *shared) if all(node.op not in BINDERS for node in x.walk())]
    region = Region({*definition.sizes, *derivation.state}, definition.positive, facts)
    cases, formulas = derivation.cases, derivation.formulas
    agreed = {name for name in formulas if len(cases) > 1 and all(x.values.get(name) == formulas[name] for x in cases)}
    polishers: dict[tuple[Region, tuple[Part, ...]], _Polisher] = {}

    def case(found: Case) -> Case:
        is_plain = all(node.op not in BINDERS for node in found.condition.walk())
        own = region.where(found.condition) if is_plain and found.condition.names & region.positive else region
        bases = {node.args[0] for expr in _shown(found) for node in expr.walk() if _is_a_power(node)}
        loads = (x for x in found.parts if x.head in bases and x.name != derivation.normaliser)
        ratios = tuple(x for x in loads if x.expr.op == "div" and is_a_ratio(x.expr, own))
        if (own, ratios) not in polishers:
            polishers[own, ratios] = _Polisher(own, ratios, derivation.normaliser)
        return polishers[own, ratios].case(found, agreed)

    return replace(derivation, cases=(*map(case, cases[:_MOST_CASES]), *cases[_MOST_CASES:]))


class _Polisher:
    def __init__(self, region: Region, ratios: Sequence[Part], normaliser: str) -> None:
        self.region, self.normaliser = region, normaliser
        self.ratios = {part.name: part.expr for part in ratios}
        self._known: dict[Expr, Expr] = {}

    def case(self, case: Case, agreed: Collection[str]) -> Case:
        """The `agreed` measures have one formula in all cases, which stays."""
        case = replace(
            case,
            pieces=_joined([replace(piece, weight=self(piece.weight)) for piece in case.pieces]),
            parts=tuple(x if x.name in self.ratios else replace(x, expr=self(x.expr)) for x in case.parts),
            values={name: x if name in agreed else self._value(x) for name, x in case.values.items()},
        )
        for name in self.ratios if len(self.ratios) == 1 else ():
            if name not in case.values and sum(_uses(expr, name) for expr in _shown(case)) <= 1:
                case = _without(case, name, self.ratios[name])
        return case

    def _value(self, expr: Expr) -> Expr:
        """A ratio comes in if it saves something, or if its definition adds at most a half. It never stands alone."""
        best = self(expr)
        if best.op == "name" and best.name in self.ratios and self.ratios[best.name].size == _PLAIN:
            return self.ratios[best.name]
        definitions = sum(ratio.size + 2 for name, ratio in self.ratios.items() if name in best.names - expr.names)
        return best if burden(best) < burden(expr) or 2 * definitions <= burden(expr) else expr

    def __call__(self, expr: Expr) -> Expr:
        if not expr.args or expr.op in tree.CONDITIONS or expr.op in tree.BINDING or expr == UNDEFINED:
            return expr
        if expr not in self._known:
            best = self._in_pieces(expr)
            if expr.op in ("add", "neg", "mul", "div") and best.size <= _LONG and not has_infinity(best):
                other = min([best, *self._ways(best)], key=self._cost)
                best = other if other == best or self._agree(best, other) else best
            self._known[expr] = best
        return self._known[expr]

    def _in_pieces(self, expr: Expr) -> Expr:
        """With each branch, each term and each base of a power on its own."""
        if expr.op in ("if", "add", "neg"):
            args = list(map(self, expr.args))
            return tree.neg(*args) if expr.op == "neg" else annotations.rebuilt(expr.with_args(args))
        if _is_a_power(expr):
            return expr.with_args((self(expr.args[0]), expr.args[1]))
        if expr.op in ("mul", "div"):
            return expr.with_args(self._in_pieces(x) if x.op == "mul" or _is_a_power(x) else x for x in expr.args)
        return expr

    def _ways(self, expr: Expr) -> Iterator[Expr]:
        parameters = expr.names & self.region.positive
        if not parameters:
            return
        ratios = [name for name, ratio in self.ratios.items() if name in expr.names or ratio.names & parameters]
        for name in ratios[:_MOST_RATIOS] or [""]:
            unknown = expr.names - self.region.whole - self.region.positive - {name}
            hidden = {x: Expr("call", (), x) for x in unknown}
            own = {name: self.ratios[name]} if name else {}
            found = in_lowest_terms(
                _put(expr, hidden | own), own.get(name), self.region, [Expr("call", (), self.normaliser)]
            )
            if found is not None:
                found = replaced(found, own[name], tree.name(name)) if name else found
                yield transform(found, lambda x: tree.name(x.name) if x in hidden.values() else annotations.rebuilt(x))  # noqa: B023

    def _agree(self, old: Expr, new: Expr) -> bool:
        """A second opinion: the two at one point, exactly, with a number for each part that is not looked into."""
        numbers: dict[Expr, Expr] = {}

        def at_the_point(node: Expr) -> Expr:
            if node.op == "name" and node.name in self.ratios:
                return at_the_point(self.ratios[node.name])
            if node.op in ("num", "add", "neg", "mul", "div", "pow"):
                return node.with_args(map(at_the_point, node.args))
            k = len(numbers)
            is_rate = node.op == "name" and node.name in self.region.positive
            return numbers.setdefault(node, tree.num(Fraction(k * k + 11, 37 + 6 * k) if is_rate else k * k + 3))

        try:
            value = Evaluator({})
            return bool(value(at_the_point(old)) == value(at_the_point(new)))
        except (InputError, Irrational):
            return False

    def _cost(self, expr: Expr) -> tuple[float, int]:
        """Each name that a reader must look up counts for two more nodes."""
        return burden(expr) + 2 * len(expr.names), sum(_uses(expr, name) for name in expr.names & self.region.positive)


def _is_a_power(node: Expr) -> bool:
    """With an exponent that is not a number."""
    return node.op == "pow" and node.args[1].op != "num"


def _put(expr: Expr, meanings: dict[str, Expr]) -> Expr:
    """A substitution that leaves sums and products alone, since they are unknowns."""
    if expr.op == "name":
        return meanings.get(expr.name, expr)
    return expr if expr.op in tree.BINDING else expr.with_args(_put(arg, meanings) for arg in expr.args)


def _uses(expr: Expr, name: str) -> int:
    if name not in expr.names:
        return 0
    return 1 if expr.op == "name" else sum(_uses(arg, name) for arg in expr.args)


def _shown(case: Case) -> list[Expr]:
    return [*(piece.weight for piece in case.pieces), *(part.expr for part in case.parts), *case.values.values()]


def _without(case: Case, name: str, meaning: Expr) -> Case:
    def put(expr: Expr) -> Expr:
        return substitute(expr, {name: meaning})

    return replace(
        case,
        pieces=tuple(replace(piece, weight=put(piece.weight)) for piece in case.pieces),
        parts=tuple(replace(part, expr=put(part.expr)) for part in case.parts if part.name != name),
        values={key: put(value) for key, value in case.values.items()},
        proof=tuple(replace(step, left=put(step.left), right=put(step.right)) for step in case.proof),
    )


def _joined(pieces: Sequence[Piece]) -> tuple[Piece, ...]:
    found: list[Piece] = []
    for piece in pieces:
        if found and _continues(found[-1], piece):
            found[-1] = replace(found[-1], last=piece.last)
        else:
            found.append(piece)
    return tuple(found)


def _continues(before: Piece, piece: Piece) -> bool:
    is_alike = (before.weight, before.state, before.where, piece.where) == (piece.weight, piece.state, None, None)
    return is_alike and before.last != INF and Polynomial.of(before.last) + 1 == Polynomial.of(piece.first)
