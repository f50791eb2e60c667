"""An endless chain with phases, cut off so high that the cut has no bearing on 25 digits; else nothing is known.

The level is the first variable. Moves past the cut are left out, and the states are eliminated in long decimals.
"""

from decimal import Context, Decimal, localcontext
from fractions import Fraction

from soak.oracle.expressions import Unknown
from soak.oracle.finite import FiniteChain

HEIGHT, TOP = 220, 210
NEGLIGIBLE = Fraction(1, 10**28)
DIGITS = Context(prec=110)


def _decimal(x):
    return Decimal(x.numerator) / x.denominator


class CutChain(FiniteChain):
    is_exact = False
    most_states = 12 * HEIGHT

    def moves(self, state):
        return {target: rate for target, rate in super().moves(state).items() if target[0] <= HEIGHT}

    def _times(self, inside, masses):
        """From the top down, with each pivot as a sum of rates. `None` stands for all that is outside."""
        with localcontext(DIGITS):
            rows, columns = {i: {} for i in inside}, {i: set() for i in inside}
            for i in inside:
                for j, rate in self.rates[i].items():
                    end = j if j in inside else None
                    rows[i][end] = rows[i].get(end, 0) + _decimal(rate)
                    columns.get(j, set()).add(i)
            inflow, steps = {i: _decimal(Fraction(masses.get(i, 0))) for i in inside}, []
            for k in sorted(inside, reverse=True):
                row = rows.pop(k)
                pivot = sum(row.values())
                entering = {i: rows[i].pop(k) for i in columns[k] if i in rows}
                for j, rate in row.items():
                    if j is not None:
                        inflow[j] += inflow[k] * rate / pivot
                    for i in entering.keys() - {j}:
                        rows[i][j] = rows[i].get(j, 0) + entering[i] * rate / pivot
                        columns.get(j, set()).add(i)
                steps.append((k, entering, pivot))
            times = {}
            for k, entering, pivot in reversed(steps):
                times[k] = (inflow[k] + sum(times[i] * rate for i, rate in entering.items())) / pivot
        if sum(Fraction(y) for state, y in times.items() if state[0] > TOP) > NEGLIGIBLE:
            raise Unknown("the cut is not high enough")
        return {state: Fraction(y) for state, y in times.items()}

    def total(self, x, stop, env):
        for members in self.fate(stop)[1]:
            self.weights(members)  # a class that only the cut closes has weight near it
        return super().total(x, stop, env)
