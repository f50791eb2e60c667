"""The last touches to a result: the model's own shorthands for sizes, and its named values."""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from derive.algebra.polynomial import Polynomial
from derive.chain import ranges
from derive.chain.conditions import Cube, literal
from derive.chain.invariants import Reachable
from derive.chain.moves import Phase
from derive.forms.equations.records import Point, RateFunction, States, call
from derive.language import tree
from derive.language.rewrite import specialise
from derive.language.tree import BINDERS, COMPARISONS, TRUE, Expr, every
from derive.model.scope import scope_of


class Wording:
    def __init__(self, reachable: Reachable) -> None:
        self.reachable, self.dynamics = reachable, reachable.dynamics
        self._shorthands: dict[str, Polynomial] = {}
        self._used: set[str] = set()
        original = self.dynamics.original
        scope = scope_of(original)
        for name in filter(scope.is_number, original.defines):
            value = scope.expand(tree.name(name), None)
            if value.names <= original.sizes.keys() and value.op in ("add", "mul"):
                p = Polynomial.of(specialise(value, self.dynamics.values))
                if len(p.names) > 1 and all(atom.op == "name" for atom in p.atoms):
                    self._shorthands[name] = p

    def __call__(self, expr: Expr) -> Expr:
        dynamics, whole = self.dynamics, self.dynamics.space.region.whole
        dynamics.space.deadline.check(0)
        expr = dynamics.with_label(expr)
        if expr.op in COMPARISONS and expr.names <= dynamics.definition.sizes.keys():
            gap = Polynomial.of(expr.args[0]) - Polynomial.of(expr.args[1])
            if (shorter := self._shortened(gap)) is not None:
                return ranges.written(literal(expr.op, shorter), [atom.name for atom in shorter.atoms[:1]])
        if expr.op == "add" and expr.names <= whole and (shorter := self._shortened(Polynomial.of(expr))) is not None:
            expr = shorter.expr
        elif expr.op in ("add", "mul", "div") and not any(e.op in ("call", *BINDERS) for e in expr.walk()):
            expr = self._by_parameter(expr)
        expr = expr.with_args(map(self, expr.args))
        if expr.op in ("add", "mul") and expr.names <= whole and not any(e.op == "call" for e in expr.walk()):
            return expr.with_args(sorted(expr.args, key=lambda x: self._rank(x, expr.op)))
        return expr

    def _rank(self, part: Expr, op: str) -> tuple[bool, ...]:
        """The order of `2*k*V` and of `n + k - R + 1`: the state comes before indices, and these before sizes."""
        kind = part.names.isdisjoint(self.dynamics.free), part.names.isdisjoint(self.dynamics.space.moving)
        if op == "mul":
            return bool(part.names), *kind
        return (False, *kind) if part.names and part.op != "neg" else (True,)

    def _shortened(self, p: Polynomial) -> Polynomial | None:
        """A polynomial in the sizes and the state by a shorthand, if it then has fewer terms."""
        for name, value in self._shorthands.items() if all(atom.op == "name" for atom in p.atoms) else ():
            monomial, c = value.ordered[0]
            shorter = p + (Polynomial.of(tree.name(name)) - value) * (p.terms.get(monomial, 0) // c)
            if len((shorter - shorter.offset).terms) < len((p - p.offset).terms):
                self._used.add(name)
                return shorter
        return None

    def _by_parameter(self, rate: Expr) -> Expr:
        """A rate as a sum of a count times a parameter, in the model's order, unless that makes it longer."""
        parameters = list(self.dynamics.definition.parameters)
        divides = any(e.op == "div" and e.args[1].op != "num" for e in rate.walk())
        if rate.size > 60 or rate.names.isdisjoint(parameters) or divides:
            return rate
        terms = []
        for monomial, count in Polynomial.of(rate).collected(lambda x: not x.names.isdisjoint(parameters)).items():
            scale, factors = count.factors()
            counted = tree.mul(tree.num(abs(scale.numerator)), *(tree.power(f.expr, tree.num(k)) for f, k in factors))
            if factors and (scale < 0 or counted.size > count.expr.size + 2):
                scale, counted = Fraction(1, scale.denominator), (count * scale.denominator).expr
            is_negative = scale < 0 or counted.op == "neg"
            term = tree.mul(tree.neg(counted) if counted.op == "neg" else counted, Polynomial({monomial: 1}).expr)
            term = tree.div(term, tree.num(scale.denominator))
            terms.append(tree.neg(term) if is_negative else term)
        rank = {name: k for k, name in enumerate(parameters)}
        terms.sort(key=lambda term: (term.op == "neg", min(rank.get(name, len(rank)) for name in {"", *term.names})))
        return tree.add(*terms) if tree.add(*terms).size <= rate.size else rate

    def point(self, point: Point) -> Point:
        return tuple(map(self, point))

    def condition(self, cube: Cube, context: Cube = (), order: Sequence[str] = ()) -> Expr:
        """A cube as ranges of the variables in `order`, by default the free ones, without what `context` says."""
        essential = ranges.essential(self.dynamics.space, cube, context)
        return self(ranges.written(every(*essential), order or self.dynamics.free))

    def place(self, phase: Phase, cube: Cube) -> tuple[Point, Expr]:
        values, rest = ranges.pinned(self.dynamics.space, cube, self.dynamics.free)
        return self.point(self.dynamics.point(phase, values)), self.condition(rest)

    def starts(self) -> tuple[tuple[Expr, Expr], ...]:
        """The P(...) of each start, with its probability."""
        shares: dict[Expr, list[Expr]] = {}
        for start in self.dynamics.scope.starts:
            shares.setdefault(call("P", self.point(tuple(start.values.values()))), []).append(start.probability)
        return tuple((probability, tree.add(*parts)) for probability, parts in shares.items())

    def states(self) -> tuple[States, ...]:
        parts = self.reachable.parts
        return tuple(States(*self.place(phase, cube)) for phase in parts for cube in parts[phase])

    def rates(self, functions: Iterable[RateFunction], uses: Iterable[Expr]) -> tuple[RateFunction, ...]:
        """Those of the functions that are used, after the shorthands that have been. Call it last."""
        called = {node.name for expr in uses for node in expr.walk() if node.op == "call"}
        worded = [
            RateFunction(f.head, tuple((self(x), self(condition)) for x, condition in f.cases), f.transition)
            for f in functions
            if f.head.name in called
        ]
        used = (name for name in self._shorthands if name in self._used)
        return *(RateFunction(tree.name(name), ((self._shorthands[name].expr, TRUE),)) for name in used), *worded
