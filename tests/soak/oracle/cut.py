"""An endless chain with phases, cut off so high that the cut has no bearing on 25 digits; else nothing is known.

The level is the first variable. Moves past the cut are left out, and the states are eliminated in long decimals.
"""

from decimal import Context, Decimal, localcontext
from fractions import Fraction

from soak.oracle.expressions import Unknown
from soak.oracle.finite import FiniteChain

HEIGHT, TOP = 220, 210
TIMED_HEIGHT, MOST_STEPS = 80, 600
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

    def at_time(self, t, stop=frozenset()):
        """The law at t and its integral, by uniformisation of the chain that stops above a lower cut."""
        if stop.issuperset(self.starts):
            return {state: self.starts.get(state, 0) for state in self.rates}, {}
        with localcontext(DIGITS):
            rows = {
                i: [(j, _decimal(rate)) for j, rate in row.items()]
                for i, row in self.rates.items()
                if i[0] <= TIMED_HEIGHT and i not in stop
            }
            q = max((sum(rate for _, rate in row) for row in rows.values()), default=0) + Decimal(1)
            if (mean := q * _decimal(Fraction(t))) > MOST_STEPS:
                raise Unknown("the horizon is too long")
            power = {state: _decimal(Fraction(p)) for state, p in self.starts.items()}
            law, spent = dict.fromkeys(self.rates, Decimal(0)), dict.fromkeys(self.rates, Decimal(0))
            weight, rest, k = (-mean).exp(), Decimal(1), 0
            while rest > Decimal("1e-90"):
                rest, k, after = rest - weight, k + 1, dict(power)
                for i, p in power.items():
                    law[i] += weight * p
                    spent[i] += rest * p / q
                    for j, rate in rows.get(i, ()):
                        after[i] -= p * rate / q
                        after[j] = after.get(j, 0) + p * rate / q
                power, weight = after, weight * mean / k
        if sum(Fraction(p) for state, p in law.items() if state[0] > TIMED_HEIGHT) > NEGLIGIBLE**2:
            raise Unknown("the cut is not high enough")
        return {i: Fraction(p) for i, p in law.items()}, {i: Fraction(y) for i, y in spent.items() if i not in stop}
