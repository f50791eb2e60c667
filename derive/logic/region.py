"""A set of values of names, given by conditions on them."""

from collections.abc import Collection, Iterable
from fractions import Fraction
from functools import cached_property, lru_cache

from derive.algebra.polynomial import Polynomial, tidy, total
from derive.language import tree
from derive.language.rewrite import fresh_name, substitute
from derive.language.tree import BINDERS, COMPARISONS, FALSE, INF, ONE, OPERATORS, TRUE, ZERO, Exact, Expr
from derive.logic.clauses import DERIVATIVES, MIRRORED, clause, negated, quotient
from derive.logic.satisfiability import Reasoner

__all__ = ["Region", "at_most", "compared", "negated"]

_reasoner = lru_cache(maxsize=64)(Reasoner)


class Region:
    """The points at which all `facts` hold.

    `whole` names are whole numbers, `positive` names are positive (or lists of positive numbers), and any
    other name is real. Every answer "yes" is sure; "no" may only mean that it could not be shown.

    An answer is about the points at which the question has a value, so 1/x - 1/x is 0; `has_value` tells whether
    those are all. An empty region implies everything.
    """

    def __init__(self, whole: Collection[str], positive: Collection[str] = (), facts: Iterable[Expr] = ()) -> None:
        self.whole = frozenset(whole)
        self.positive = frozenset(positive)
        self.facts = tuple(dict.fromkeys(part for fact in facts for part in _parts(fact)))
        self._reasoner = _reasoner(self.whole, self.positive)
        self._narrower: dict[object, Region] = {}
        self._simplified: dict[Expr, Expr] = {}

    def where(self, *conditions: Expr, whole: Collection[str] = ()) -> "Region":
        """The part in which further conditions hold, with further whole names."""
        key = conditions, frozenset(whole)
        if key not in self._narrower:
            self._narrower[key] = Region(self.whole.union(whole), self.positive, (*self.facts, *conditions))
        return self._narrower[key]

    def over(self, index: str, first: Expr, last: Expr) -> "Region":
        """With a whole name that runs from `first` to `last`, which may be INF."""
        x = tree.name(index)
        return self.where(tree.node("le", first, x), TRUE if last == INF else tree.node("le", x, last), whole=(index,))

    @cached_property
    def is_empty(self) -> bool:
        return self._reasoner.is_impossible(clause(tree.conjunction(*self.facts)))

    def allows(self, condition: Expr) -> bool:
        """False only if the condition holds nowhere."""
        return not self.where(condition).is_empty

    def implies(self, condition: Expr) -> bool:
        return all(part in self.facts or not self.allows(negated(part)) for part in _parts(condition))

    def decide(self, condition: Expr) -> bool | None:
        """Whether the condition holds everywhere or nowhere; None if neither is shown."""
        if self.implies(condition):
            return True
        return None if self.allows(condition) else False

    def is_whole(self, expr: Expr) -> bool:
        return self._reasoner.is_whole(expr)

    def has_value(self, expr: Expr) -> bool:
        """True only if an expression has a finite value at every point."""
        op, args = expr.op, expr.args
        if op == "if":
            test, then, otherwise = args
            sides = (test, then), (negated(test), otherwise)
            return self.has_value(test) and all(self.where(side).has_value(value) for side, value in sides)
        if op in ("inf", "index", "call", *BINDERS, *OPERATORS) or not all(map(self.has_value, args)):
            return False
        if op in ("div", "mod"):
            return self.implies(tree.node("ne", args[1], ZERO))
        if op in ("log", "sqrt"):
            return self.implies(tree.node("gt" if op == "log" else "ge", args[0], ZERO))
        if op in ("pow", "factorial", "rising", "falling"):
            is_count = self.is_whole(args[-1]) and self.implies(tree.node("ge", args[-1], ZERO))
            return is_count or (op == "pow" and self.implies(tree.node("gt", args[0], ZERO)))
        return op != "binomial" or self.is_whole(args[1])

    def equal(self, left: Expr, right: Expr) -> bool:
        """Whether two polynomials are equal throughout; their coefficients may be any expressions."""
        gap = Polynomial.of(self.simplify(left)) - Polynomial.of(self.simplify(right))
        parts = gap.collected(lambda atom: not self.is_whole(atom)).values()
        return all(self.implies(tree.node("eq", part.expr, ZERO)) for part in parts)

    def essential(self, conditions: Iterable[Expr]) -> Expr:
        """The conjunction of some conditions, without those that the region and the others imply.

        Where the others leave no choice, `!=` becomes `<` or `>`, and an inequality becomes an equality.
        """
        kept = list(dict.fromkeys(part for condition in conditions for part in _parts(condition)))
        for condition in list(kept):
            others = [other for other in kept if other != condition]
            if self.where(*others).implies(condition):
                kept = others
        for position, condition in enumerate(kept):
            if condition.op == "ne":
                sides = (tree.node(op, *condition.args) for op in ("gt", "lt"))
                kept[position] = next((side for side in sides if self.where(*kept).implies(side)), condition)
            if condition.op in ("lt", "le", "gt", "ge"):
                gap = Polynomial.of(condition.args[0]) - Polynomial.of(condition.args[1])
                edge = compared("eq", gap + {"lt": 1, "gt": -1}.get(condition.op, 0))
                if self.where(*kept).implies(edge) and self.has_value(edge):  # it goes before any guard
                    rest = self.where(edge)
                    return tree.conjunction(edge, rest.essential(kept[:position] + kept[position + 1 :]))
        return tree.conjunction(*kept)

    def simplify(self, expr: Expr) -> Expr:
        """The same value wherever the expression has one in the region, with what is decided there taken out."""
        if not expr.args:
            return expr
        if expr not in self._simplified:
            self._simplified[expr] = self._simplify(expr)
        return self._simplified[expr]

    def _simplify(self, expr: Expr) -> Expr:
        op = expr.op
        if op == "if":
            test = self.simplify(expr.args[0])
            if test in (TRUE, FALSE):
                return self.simplify(expr.args[1 if test == TRUE else 2])
            then, otherwise = self.where(test).simplify(expr.args[1]), self.where(negated(test)).simplify(expr.args[2])
            return then if then == otherwise else tree.choice(test, then, otherwise)
        if op in ("and", "or"):
            return self._connective(expr)
        if op in BINDERS:
            return self._series(expr)
        if op in DERIVATIVES:  # which look past the edge of the region
            measure, parameter = expr.args
            around = Region(self.whole, self.positive, (f for f in self.facts if parameter.name not in f.names))
            return expr.with_args((around.simplify(measure), parameter))
        args = [self.simplify(arg) for arg in expr.args]
        expr = expr.with_args(args)
        if op == "not":
            return negated(args[0])
        if op in COMPARISONS:
            return {True: TRUE, False: FALSE, None: expr}[self.decide(expr)]
        if op in ("min", "max"):
            return self._extreme(expr)
        if op == "abs":
            signed = (x for x in (args[0], tidy(tree.neg(args[0]))) if self.implies(tree.node("ge", x, ZERO)))
            return next(signed, expr)
        if op in ("floor", "ceil"):
            return self._rounded(expr)
        if op == "mod" and self.implies(tree.conjunction(tree.node("le", ZERO, args[0]), tree.node("lt", *args))):
            return args[0]
        if op in ("add", "neg", "mul"):
            expr = tree.neg(args[0]) if op == "neg" else (tree.add if op == "add" else tree.mul)(*args)
            gathered = Polynomial.of(expr).expr
            return gathered if gathered.size <= expr.size else expr
        return expr

    def _extreme(self, expr: Expr) -> Expr:
        """A `min` or a `max`, without the arguments that another one beats."""
        beats, kept = "le" if expr.op == "min" else "ge", list(dict.fromkeys(expr.args))
        for arg in tuple(kept):
            if any(other != arg and self.implies(tree.node(beats, other, arg)) for other in kept):
                kept.remove(arg)
        return kept[0] if len(kept) == 1 else expr.with_args(kept)

    def _rounded(self, expr: Expr) -> Expr:
        """A `floor` or a `ceil`."""
        if self.is_whole(expr.args[0]):
            return expr.args[0]
        above, below = quotient(expr.args[0])
        if below.number and self.is_whole(exact := (above * (1 / Fraction(below.number))).expr):
            return exact
        if (known := Polynomial.of(expr)).number is not None:
            return known.expr
        return next((x for x in (ZERO, ONE) if self.implies(tree.node("eq", expr, x))), expr)

    def _connective(self, expr: Expr) -> Expr:
        """Each operand is simplified where those before it have not settled the matter."""
        is_and = expr.op == "and"
        region, kept = self, []
        for arg in expr.args:
            arg = region.simplify(arg)
            if arg == (FALSE if is_and else TRUE):
                return arg
            kept.append(arg)
            region = region.where(arg if is_and else negated(arg))
        return (tree.conjunction if is_and else tree.disjunction)(*kept)

    def _series(self, expr: Expr) -> Expr:
        """A `sum` or a `prod`. Its index is renamed if the region knows something of that name."""
        first, last = map(self.simplify, expr.args[1:])
        if last != INF and self.implies(tree.node("lt", last, first)):
            return ZERO if expr.op == "sum" else ONE
        taken = self.positive.union(first.names, last.names, *(fact.names for fact in self.facts))
        index = fresh_name(expr.name, taken | (expr.args[0].names - {expr.name}))
        body = substitute(expr.args[0], {expr.name: tree.name(index)})
        if last != INF and self.equal(first, last):
            return self.simplify(substitute(body, {index: first}))
        body = self.over(index, first, last).simplify(body)
        if index not in body.names and last != INF:
            count = (Polynomial.of(last) - Polynomial.of(first) + 1).expr
            # An empty sum has a value where its term may have none, as sum(1/K, k, 1, K) has at K = 0.
            if self.implies(tree.node("ge", count, ZERO if self.has_value(body) else ONE)):
                return self.simplify(tree.mul(count, body)) if expr.op == "sum" else tree.power(body, count)
        return Expr(expr.op, (body, first, last), index)


def _parts(condition: Expr) -> tuple[Expr, ...]:
    return tuple(part for part in tree.conjuncts(condition) if part != TRUE)


@lru_cache(maxsize=20_000)
def compared(op: str, gap: Polynomial) -> Expr:
    """`gap op 0`, with the negative terms on the other side."""
    gap *= 1 / gap.content
    left = total(Polynomial({m: c}) for m, c in gap.terms.items() if c > 0)
    right = left - gap
    if left.number is not None and right.number is None:
        return tree.node(MIRRORED[op], right.expr, left.expr)
    return tree.node(op, left.expr, right.expr)


def at_most(left: Polynomial | Exact, right: Polynomial | Exact) -> Expr:
    """`left <= right` between whole numbers, in its plainest form: `c < K` for `c + 1 <= K`."""
    gap = Polynomial.of(left) - right
    if gap.number is not None:
        return TRUE if gap.number <= 0 else FALSE
    return compared("lt", gap - 1) if gap.offset >= 1 and gap.content.denominator == 1 else compared("le", gap)
