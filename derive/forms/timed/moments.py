"""Means of polynomials at a time, for all sizes, where their equations close.

The generator acts on a function x of the state as Ax = sum over the transitions of rate * (x after - x before), and
d/dt mean(x) = mean(Ax). If the rates are linear in the state and the jumps are constant, A keeps the degree of a
polynomial, and the chain cannot explode. So finitely many monomials have linear equations m' = Bm + c, whose
transform (s - B)^-1 (m(0) + c/s) is rational. A guard must be idle: the rate is 0 wherever it fails.
"""

from collections.abc import Callable, Sequence

from derive.algebra.polynomial import UNIT, Monomial, Polynomial
from derive.forms.fixed.rational import RationalFunctions, over_symbols
from derive.forms.timed.inversion import Inverter
from derive.language import tree
from derive.language.evaluate import Value
from derive.language.rewrite import fresh_name, substitute, transform
from derive.language.tree import ZERO, Expr
from derive.logic import Region
from derive.model.scope import Scope

_MOST_MONOMIALS = 15

Row = dict[Monomial, Expr]  # a polynomial in the state, by its coefficients


class Moments:
    """`states` has the state variables within their ranges, and `put` puts in what is set."""

    def __init__(self, scope: Scope, states: Region, put: Callable[[Expr], Expr]) -> None:
        self.scope, self.states, self.put = scope, states, put
        self.variables = set(scope.definition.variables)

    def mean(self, reward: Expr, time: Expr, integral: bool, inverter: Inverter, region: Region) -> Expr | None:
        """The mean of a reward at a time, or its integral until then. None if the equations do not close."""
        moves, wanted = self._moves(), self._row(Polynomial.of(transform(reward, self._unguarded)))
        if moves is None or wanted is None:
            return None
        rows: dict[Monomial, Row] = {}
        pending = [UNIT, *wanted]
        while pending:
            if (monomial := pending.pop()) not in rows:
                x = Polynomial({monomial: 1})
                changes = (rate * (Polynomial.of(substitute(x.expr, to)) - x) for rate, to in moves)
                if len(rows) > _MOST_MONOMIALS or (row := self._row(sum(changes, Polynomial({})))) is None:
                    return None
                rows[monomial] = row
                pending += row
        s, start = fresh_name("s", inverter.taken), {name: self.put(x) for name, x in self.scope.initial.items()}
        first = {monomial: substitute(Polynomial({monomial: 1}).expr, start) for monomial in rows}

        def work(field: RationalFunctions) -> Expr:
            def value(expr: Expr) -> Value:
                return field.lift(field.read(expr))

            variable, zero = value(tree.name(s)), value(ZERO)
            system = [
                [(variable if m == n else zero) - value(rows[m].get(n, ZERO)) for n in rows] + [value(first[m])]
                for m in rows
            ]
            means = dict(zip(rows, _solved(system)))
            transform = sum((value(c) * means[monomial] for monomial, c in wanted.items()), zero)
            return inverter(field, transform / variable if integral else transform, s, time, region)

        return over_symbols(work, "the moments", {s, *region.positive, *region.whole})

    def _unguarded(self, node: Expr) -> Expr:
        """Without its guard, if that is idle, as in a flow."""
        if node.op != "if" or node.args[2] != ZERO:
            return node
        when, value = node.args[0], Polynomial.of(node.args[1])
        return value.expr if self._row(value) is not None and self._is_idle(when, value) else node

    def _is_idle(self, when: Expr, rate: Polynomial) -> bool:
        barred = self.states.where(tree.node("not", when))
        return barred.is_empty or barred.equal(rate.expr, ZERO)

    def _row(self, polynomial: Polynomial) -> Row | None:
        if any(atom.op != "name" and atom.names & self.variables for atom in polynomial.atoms):
            return None
        collected = polynomial.collected(lambda atom: atom.op == "name" and atom.name in self.variables)
        return {monomial: coefficient.expr for monomial, coefficient in collected.items()}

    def _moves(self) -> list[tuple[Polynomial, dict[str, Expr]]] | None:
        """The rate and the updates of each transition, if all are of the kind that keeps degrees."""
        moves = []
        for transition in self.scope.transitions.values():
            when, to = self.put(transition.when), {name: self.put(new) for name, new in transition.to}
            rate = Polynomial.of(self.states.where(when).simplify(self.put(transition.rate)))
            row, jumps = self._row(rate), (Polynomial.of(tree.sub(new, tree.name(name))) for name, new in to.items())
            if transition.each or row is None or any(sum(dict(monomial).values()) > 1 for monomial in row):
                return None
            if any(name not in self.scope.ranges for name in to) or any(jump.names & self.variables for jump in jumps):
                return None
            if not self._is_idle(when, rate):
                return None
            moves.append((rate, to))
        return moves


def _solved(system: Sequence[list[Value]]) -> list[Value]:
    """Gauss-Jordan elimination on rows that end in their right sides. The pivots have s in them, so none is 0."""
    rows = list(system)
    for k in range(len(rows)):
        rows[k] = [x / rows[k][k] for x in rows[k]]
        for i, row in enumerate(rows):
            if i != k and row[k]:
                rows[i] = [x - row[k] * y for x, y in zip(row, rows[k])]
    return [row[-1] for row in rows]
