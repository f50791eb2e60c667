"""Whether some conditions can hold together.

Conditions become `and` and `or` of inequalities between polynomials; `min`, `max`, `abs` and `if` are
split into their branches. Each monomial is then an unknown of a linear system. A floor is tied to its
argument by q <= x < q + 1, and a product to its factors by (x - a)(y - b) >= 0 for known bounds a and b.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from derive.algebra.polynomial import UNIT, Monomial, Polynomial, order
from derive.language import tree
from derive.language.tree import BINDERS, COMPARISONS, CONDITIONS, FALSE, INF, ONE, TRUE, ZERO, Expr
from derive.logic.fourier_motzkin import Row, refutes

OPPOSITE = {"lt": "ge", "le": "gt", "gt": "le", "ge": "lt", "eq": "ne", "ne": "eq"}
_MOST_SYSTEMS = 400  # tried for one question, before the answer is "perhaps"

Inequality = tuple[Polynomial, bool]  # p >= 0, or p > 0 if strict


@dataclass(frozen=True)
class Clause:
    """All of the inequalities hold, and one alternative of each choice."""

    inequalities: tuple[Inequality, ...] = ()
    choices: tuple[tuple["Clause", ...], ...] = ()

    def __and__(self, other: "Clause") -> "Clause":
        return Clause(self.inequalities + other.inequalities, self.choices + other.choices)


def negated(condition: Expr) -> Expr:
    """The opposite condition, without `not` where that can be."""
    op, args = condition.op, condition.args
    if op in OPPOSITE:
        return Expr(OPPOSITE[op], args)
    if op in ("and", "or"):
        return (tree.disjunction if op == "and" else tree.conjunction)(*map(negated, args))
    if op in ("true", "false"):
        return FALSE if op == "true" else TRUE
    return args[0] if op == "not" else tree.node("not", condition)


def branches(expr: Expr) -> tuple[Expr, Expr, Expr] | None:
    """(c, a, b) such that a piecewise node is `a if c else b`."""
    op, args = expr.op, expr.args
    if op == "if":
        return args[0], args[1], args[2]
    if op in ("min", "max"):
        first, rest = args[0], args[1] if len(args) == 2 else Expr(op, args[1:])
        return tree.node("le" if op == "min" else "ge", first, rest), first, rest
    if op == "abs":
        return tree.node("ge", args[0], ZERO), args[0], tree.neg(args[0])
    return (expr, ONE, ZERO) if op in CONDITIONS and args else None


def replaced(expr: Expr, old: Expr, new: Expr) -> Expr:
    """With a subexpression replaced, except where a sum binds one of its names."""
    if expr == old:
        return new
    if expr.size <= old.size:
        return expr
    shielded = expr.op in BINDERS and expr.name in old.names | new.names
    return expr.with_args(a if shielded and not k else replaced(a, old, new) for k, a in enumerate(expr.args))


def _piecewise(expr: Expr) -> Expr | None:
    if branches(expr):
        return expr
    if expr.op in ("add", "neg", "mul", "div", "floor", "ceil", "mod"):
        return next(filter(None, map(_piecewise, expr.args)), None)
    return None


@lru_cache(maxsize=50_000)
def clause(condition: Expr) -> Clause:
    op, args = condition.op, condition.args
    if op == "and":
        result = Clause()
        for arg in args:
            result &= clause(arg)
        return result
    if op in ("or", "false"):
        return Clause(choices=(tuple(map(clause, args)),))
    if op == "not":
        inner = args[0]
        if inner.op == "if":
            return clause(inner.with_args((inner.args[0], *map(negated, inner.args[1:]))))
        return clause(negated(inner)) if inner.op in CONDITIONS else Clause()
    if op == "if":
        return _either(*args)
    if op not in COMPARISONS or condition.size > 400:
        return Clause()
    if (node := _piecewise(args[0]) or _piecewise(args[1])) and (found := branches(node)):
        test, *values = found
        return _either(test, *(condition.with_args(replaced(a, node, value) for a in args) for value in values))
    gap = Polynomial.of(args[0]) - Polynomial.of(args[1])
    if INF in gap.atoms:
        sign = gap.terms.get(frozenset({(INF, 1)}))
        if sign is None:
            return Clause()
        gap = Polynomial.of(sign)
    elif any(INF in arg.walk() for arg in args):
        return Clause()
    if inverse := next((atom for atom in gap.atoms if atom.op == "div"), None):
        parts, below = gap.coefficients(inverse) or [], Polynomial.of(inverse.args[1])
        if len(parts) == 2:  # a + b/x has the sign of a x + b where x > 0
            cleared = parts[0] * below + parts[1]
            options = (
                clause(tree.node("gt", (below * side).expr, ZERO)) & clause(tree.node(op, (cleared * side).expr, ZERO))
                for side in (1, -1)
            )
            return Clause(choices=((*options, clause(tree.node("eq", below.expr, ZERO))),))
    gap = gap.mapped(_in_floors)
    if op == "ne":
        return Clause(choices=((Clause(((gap, True),)), Clause(((-gap, True),))),))
    if op == "eq":
        return Clause(((gap, False), (-gap, False)))
    return Clause(((gap if op in ("gt", "ge") else -gap, op in ("lt", "gt")),))


def _either(test: Expr, then: Expr, otherwise: Expr) -> Clause:
    return Clause(choices=((clause(test) & clause(then), clause(negated(test)) & clause(otherwise)),))


def _in_floors(atom: Expr) -> Polynomial:
    if atom.op == "ceil":
        above, below = quotient(atom.args[0])
        return -Polynomial.of(tree.node("floor", tree.div((-above).expr, below.expr)))
    if atom.op == "mod":
        value, modulus = map(Polynomial.of, atom.args)
        return value - modulus * Polynomial.of(tree.node("floor", tree.div(*atom.args)))
    return Polynomial.atom(atom)


def quotient(expr: Expr) -> tuple[Polynomial, Polynomial]:
    """The numerator and the denominator of the argument of a floor."""
    above, below = map(Polynomial.of, expr.args if expr.op == "div" else (expr, ONE))
    scale = above.content.denominator
    return above * scale, below * scale


class Logic:
    """`whole` names are whole numbers, and `positive` names are positive reals, or lists of them."""

    def __init__(self, whole: frozenset[str], positive: frozenset[str]) -> None:
        self.whole = whole
        self.positive = positive
        self._unknowns: dict[Monomial, int] = {}
        self._rows: dict[Inequality, Row] = {}

    def is_whole(self, expr: Expr) -> bool:
        op, args = expr.op, expr.args
        if op in ("name", "num", "label"):
            return expr.name in self.whole if op == "name" else expr.value.denominator == 1
        if op in ("floor", "ceil", "factorial") or op in CONDITIONS:
            return True
        if op == "pow":
            return self.is_whole(args[0]) and args[1].op == "num" and self.is_whole(args[1]) and args[1].value >= 0
        if op in ("add", "neg", "mul", "min", "max", "abs", "mod", "binomial", "if"):
            return all(map(self.is_whole, args[op == "if" :]))
        return False

    def is_impossible(self, facts: Clause) -> bool:
        budget = [_MOST_SYSTEMS]

        def closed(known: tuple[Inequality, ...], choices: tuple[tuple[Clause, ...], ...]) -> bool:
            budget[0] -= 1
            if budget[0] < 0:
                return False
            if self._refutes(known, deeply=not choices):
                return True
            return bool(choices) and all(
                closed(known + option.inequalities, choices[:-1] + option.choices) for option in choices[-1]
            )

        return closed(facts.inequalities, facts.choices)

    def _row(self, inequality: Inequality) -> Row:
        if inequality not in self._rows:
            polynomial = inequality[0] * (1 / inequality[0].content)
            for monomial, _ in polynomial.ordered:
                if monomial not in self._unknowns:
                    number = len(self._unknowns) + 1
                    self._unknowns[monomial] = number if all(self.is_whole(a) for a, _ in monomial) else -number
            left = sorted((self._unknowns[m], int(c)) for m, c in polynomial.terms.items() if m)
            self._rows[inequality] = tuple(left), int(polynomial.offset), inequality[1]
        return self._rows[inequality]

    def _refutes(self, inequalities: Sequence[Inequality], deeply: bool) -> bool:
        known = list(inequalities)
        atoms = list(dict.fromkeys(atom for p, _ in known for atom in p.atoms))
        divisions = []
        for atom in atoms:  # which grows
            if atom.op == "exp" or (atom.op in ("name", "index") and atom.name in self.positive):
                known.append((Polynomial.atom(atom), True))
            elif atom.op == "floor":
                above, below = quotient(atom.args[0])
                atoms += [inner for inner in (*above.atoms, *below.atoms) if inner not in atoms]
                if (below.number or 0) > 0:
                    known += _remainder(Polynomial.atom(atom), above, below)
                else:
                    divisions.append((Polynomial.atom(atom), above, below))
        rows = list(map(self._row, known))
        if refutes(rows):
            return True
        if not deeply:
            return False

        def follows(polynomial: Polynomial, strict: bool = False) -> bool:
            return refutes([*rows, self._row((-polynomial, not strict))])

        count = len(rows)
        for q, above, below in divisions:
            if follows(below, strict=True):
                lemmas = _remainder(q, above, below)
                for k in (0, 1):
                    if follows(above - below * k):
                        lemmas.append((q - k, False))
                    elif follows(below * k - above, strict=True):
                        lemmas.append((k - q, True))
                for p, strict in inequalities:  # a bound on the quotient is one on the dividend
                    if q.atoms[0] in p.atoms and all(map(self.is_whole, p.atoms)):
                        lemmas.append(((p * (1 / p.content) - int(strict)) * below, False))
                known += lemmas
                rows += map(self._row, lemmas)
        products = {m for p, _ in known for m in p.terms if sum(k for _, k in m) > 1}
        for monomial in sorted(products, key=lambda m: sorted((order(a), k) for a, k in m)):
            rows += map(self._row, list(self._product_bounds(monomial, follows)))
        return len(rows) > count and refutes(rows)

    def _product_bounds(self, monomial: Monomial, follows: Callable[..., bool]) -> Iterator[Inequality]:
        """Products of what is known of each factor: x - 1 >= 0, x > 0, x >= 0 or -x >= 0."""
        product, strict, plain, surely = Polynomial({UNIT: 1}), True, Polynomial({UNIT: 1}), True
        for atom, power in monomial:
            x = Polynomial.atom(atom)
            options = [(x - 1, False)] * self.is_whole(atom) + [(x, True), (x, False), (-x, False)]
            best = next((option for option in options if follows(*option)), None)
            if best is None and power % 2:
                return
            factor, positive = best or (x, False)
            product, strict = product * factor**power, strict and positive
            plain, surely = (
                plain * (x if factor == x - 1 else factor) ** power,
                surely and (positive or factor == x - 1),
            )
        yield product, strict
        yield plain, surely


def _remainder(q: Polynomial, above: Polynomial, below: Polynomial) -> list[Inequality]:
    return [(above - q * below, False), (q * below + below - above, True)]
