"""A finite chain at one point, solved in fractions.

All rests on one linear system. The mean times y that a chain spends in the states of a set which it surely leaves,
when it enters them with the masses m, solve y(j) q(j) - sum of y(i) q(i, j) = m(j).
"""

import math
from fractions import Fraction

import flint

from soak.oracle.expressions import Undefined, Unknown, compiled


class FiniteChain:
    """The states that the start reaches. A state is a tuple, and a function of the state takes an environment."""

    is_exact = True
    most_states = 400

    def __init__(self, tables, env):
        self.tables, self.env = tables, env
        self.starts, initial = {}, tables["initial"]
        for start in initial if isinstance(initial, list) else [initial]:
            state = tuple(compiled(start[variable])(env) for variable in tables["state"])
            if share := compiled(start.get("probability", "1"))(env):
                self.starts[state] = self.starts.get(state, 0) + Fraction(share)
        self.rates, pending = {}, list(self.starts)
        while pending:
            state = pending.pop()
            if state not in self.rates:
                self.rates[state] = self.moves(state)
                pending += self.rates[state]
            if len(self.rates) > self.most_states:
                raise Unknown("too many states")
        self._fates, self._stationary, self._laws = {}, {}, {}

    @property
    def edges(self):
        return {(state, target) for state, rates in self.rates.items() for target in rates}

    def entered(self, env, state):
        return {**env, **dict(zip(self.tables["state"], state))}

    def rate(self, name, env):
        transition = self.tables["transitions"][name]
        return compiled(transition["rate"])(env) if compiled(transition["when"])(env) else 0

    def moves(self, state):
        """The rate to each other state."""
        env, found = self.entered(self.env, state), {}
        for name, transition in self.tables["transitions"].items():
            rate = self.rate(name, env)
            if rate < 0:
                raise Undefined("a negative rate")
            if rate:
                target = tuple(compiled(transition["to"].get(x, x))(env) for x in self.tables["state"])
                if target != state:
                    found[target] = found.get(target, 0) + Fraction(rate)
        return found

    def reward(self, x, env, state):
        return x(self.entered(env, state))

    def where(self, condition, env):
        return frozenset(state for state in self.rates if condition(self.entered(env, state)))

    def _reached(self, state, stop):
        found, pending = {state}, [state]
        while pending:
            if (source := pending.pop()) not in stop:
                pending += self.rates[source].keys() - found
                found |= self.rates[source].keys()
        return frozenset(found)

    def _times(self, inside, masses):
        """Gaussian elimination, which needs no pivoting on an M-matrix."""
        order = sorted(inside)
        rows = {j: {j: sum(self.rates[j].values())} for j in order}
        for i in order:
            for j in self.rates[i].keys() & inside:
                rows[j][i] = -self.rates[i][j]
        right = {j: masses.get(j, 0) for j in order}
        for position, pivot in enumerate(order):
            for j in order[position + 1 :]:
                if pivot in rows[j]:
                    factor = rows[j].pop(pivot) / rows[pivot][pivot]
                    right[j] -= factor * right[pivot]
                    for i in rows[pivot].keys() - {pivot}:
                        rows[j][i] = rows[j].get(i, 0) - factor * rows[pivot][i]
        times = {}
        for j in reversed(order):
            times[j] = (right[j] - sum(a * times[i] for i, a in rows[j].items() if i != j)) / rows[j][j]
        return times

    def _closed(self, stop):
        """All that is reached, and its closed classes. Whatever reaches a class is in no other closed one."""
        reached, sources = frozenset().union(*(self._reached(start, stop) for start in self.starts)), {}
        for state in reached - stop:
            for target in self.rates[state]:
                sources.setdefault(target, []).append(state)
        closed, left = set(), set(reached)
        while left:
            state = max(left)
            ahead, behind, pending = self._reached(state, stop), {state}, [state]
            while pending:
                fresh = set(sources.get(pending.pop(), ())) - behind
                pending += fresh
                behind |= fresh
            if ahead <= behind:
                closed.add(ahead)
            left -= behind
        return reached, closed

    def fate(self, stop=frozenset()):
        """With `stop` absorbing: the mean time in each transient state, and the probability of each closed class."""
        if stop not in self._fates:
            reached, closed = self._closed(stop)
            times = self._times(reached - frozenset().union(*closed), self.starts)
            shares = {members: sum(self.starts.get(state, 0) for state in members) for members in closed}
            for members in closed:
                shares[members] += sum(
                    y * q for i, y in times.items() for j, q in self.rates[i].items() if j in members
                )
            self._fates[stop] = times, shares
        return self._fates[stop]

    def weights(self, members):
        """The time in each state of a closed class, for each unit of time in its first."""
        if members not in self._stationary:
            root = min(members)
            self._stationary[members] = {root: Fraction(1), **self._times(members - {root}, self.rates[root])}
        return self._stationary[members]

    def earned(self, times, x, env):
        rewards = {state: self.reward(x, env, state) for state in times}
        return math.inf if math.inf in rewards.values() else sum(y * rewards[state] for state, y in times.items())

    def mean(self, x, env):
        parts = [
            (share, self.earned(self.weights(members), x, env), self.earned(self.weights(members), compiled("1"), env))
            for members, share in self.fate()[1].items()
        ]
        return sum(math.inf if earned == math.inf else share * earned / length for share, earned, length in parts)

    def probability(self, state, env):
        return self.mean(lambda at: tuple(at[variable] for variable in self.tables["state"]) == state, env)

    def reach(self, goal, stop):
        return sum(share for members, share in self.fate(goal | stop)[1].items() if members <= goal)

    def total(self, x, stop, env):
        """For a reward x that is not negative."""
        times, shares = self.fate(stop)
        if any(self.reward(x, env, state) for members in shares for state in members - stop):
            return math.inf
        return self.earned(times, x, env)

    def at_time(self, t, stop=frozenset()):
        """The law at t and the mean times up to t, to 100 digits, with `stop` absorbing."""
        if (t, stop) not in self._laws:
            self._laws[t, stop] = self._exponential(t, stop)
        return self._laws[t, stop]

    def _exponential(self, t, stop):
        """The initial distribution times the exponential of [[Q, I], [0, 0]] t."""
        states, count = list(self.rates), len(self.rates)
        if count > 30:
            raise Unknown("too many states for a matrix exponential")
        matrix = flint.fmpq_mat(2 * count, 2 * count)
        for i, state in enumerate(states):
            matrix[i, count + i] = 1
            for target, rate in self.rates[state].items() if state not in stop else ():
                matrix[i, states.index(target)] = flint.fmpq(rate.numerator, rate.denominator)
                matrix[i, i] -= matrix[i, states.index(target)]
        with flint.ctx.workprec(500):
            found = flint.arb_mat(matrix * flint.fmpq(t.numerator, t.denominator)).exp()
            row = [0] * (2 * count)
            for start, share in self.starts.items():
                scaled = (
                    (found[states.index(start), j].mid() * 2**400).floor().unique_fmpz() for j in range(2 * count)
                )
                row = [total + share * Fraction(int(x), 2**400) for total, x in zip(row, scaled)]
        return dict(zip(states, row)), {state: y for state, y in zip(states, row[count:]) if state not in stop}
