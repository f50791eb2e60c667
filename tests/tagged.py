"""A tagged job's chain, written out in full and solved in doubles. It shares no code with derive."""

import math
from collections import Counter

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import expm_multiply, splu, spsolve

DONE = "done"


def explored(starts, moves):
    """The moves, as (target, rate), of each node that some starts reach."""
    found, pending = {}, list(starts)
    while pending:
        if (node := pending.pop()) != DONE and node not in found:
            found[node] = [(target, float(rate)) for target, rate in moves(node) if rate]
            pending += [target for target, _ in found[node]]
    return found


def generator(nodes, moves):
    """Transposed, and without the columns of other nodes."""
    index, entries = {node: k for k, node in enumerate(nodes)}, Counter()
    for node, i in index.items():
        for target, rate in moves[node]:
            entries[i, i] -= rate
            if target in index:
                entries[index[target], i] += rate
    rows, columns = ([place[k] for place in entries] for k in (0, 1))
    return csc_array((list(entries.values()), (rows, columns)), shape=(len(index), len(index)))


def stationary(start, firings):
    """Of a chain in which all states lead back to the start. `firings` gives (name, target, rate)."""
    moves = explored([start], lambda state: [firing[1:] for firing in firings(state)])
    Q = generator(moves, moves)
    weights = np.append(1, spsolve(Q[1:, 1:], -Q[1:, [0]].toarray().ravel()))
    return dict(zip(moves, weights / weights.sum()))


class Law:
    def __init__(self, start, moves):
        moves, whole = explored(start, moves), float(sum(start.values()))
        sources = {}
        for node, own in moves.items():
            for target, _ in own:
                sources.setdefault(target, []).append((node, 1))
        nodes = list(explored([node for node, _ in sources.get(DONE, [])], lambda node: sources.get(node, [])))
        self.may_be_infinite = len(nodes) < len(moves)
        self.atom, self.a = float(start.get(DONE, 0)) / whole, np.array([float(start.get(x, 0)) / whole for x in nodes])
        self.t = np.array([sum(rate for target, rate in moves[node] if target == DONE) for node in nodes])
        self.T = generator(nodes, moves) if nodes else None

    def lst(self, s, k=0):
        row = self.a
        if len(row):
            solver = splu((s * eye_array(len(row)) - self.T).tocsc())
            for _ in range(k + 1):
                row = solver.solve(row)
        return (-1) ** k * math.factorial(k) * (row @ self.t) + (0 if k else self.atom)

    def moment(self, k):
        return math.inf if self.may_be_infinite else abs(self.lst(0, k))

    def density(self, t):
        return expm_multiply(self.T * t, self.a) @ self.t if len(self.a) else 0

    def cdf(self, t):
        return self.atom + (spsolve(-self.T, self.a - expm_multiply(self.T * t, self.a)) @ self.t if len(self.a) else 0)

    def quantile(self, p):
        if not self.atom < p < self.lst(0):
            return 0 if p <= self.atom else math.inf
        high = -self.lst(0, 1)
        while self.cdf(high) < p:
            high *= 2
        return brentq(lambda t: self.cdf(t) - p, 0, high, xtol=1e-14 * high)


def passage(start, firings, goal):
    first = Counter()
    for state, share in start.items():
        first[DONE if goal(state) else state] += share
    return Law(first, lambda state: [(DONE if goal(y) else y, rate) for _, y, rate in firings(state)])


def stay(probabilities, firings, inside):
    flows = Counter()
    for state, p in probabilities.items():
        for _, target, rate in firings(state) if not inside(state) else ():
            if inside(target) and p * rate:
                flows[target] += p * rate
    return passage(flows, firings, lambda state: not inside(state)) if flows else None


def wait(probabilities, firings, x, jobs, arrival="arrival"):
    """`jobs` gives the size of a batch from the states before and after it."""
    flows = Counter()
    for state, p in probabilities.items():
        for name, target, rate in firings(state):
            for behind in range(jobs(state, target)) if name == arrival and p * rate else ():
                flows[(target, x(target) - behind) if x(target) > behind else DONE] += p * rate

    def moves(job):
        places = ((y, job[1] - max(x(job[0]) - x(y), 0), rate) for _, y, rate in firings(job[0]))
        return [((y, place) if place > 0 else DONE, rate) for y, place, rate in places]

    return Law(flows, moves) if flows else None
