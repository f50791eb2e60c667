"""Exact weights in whole numbers, by marching through the balance equations.

An elimination in fractions spends its time on greatest common divisors of long numbers. Exact arithmetic may subtract,
so there is a way that only multiplies long numbers by short ones. Scale the rates out of the node i by their common
denominator d_i, to whole numbers a_ij. Then u_i = w_i / d_i satisfies

    sum_i u_i a_ij = 0  for each j,    with a_jj = -sum_k a_jk.

An equation in which only one u_k is still unknown gives that one. Where there is none, some u_k is made a seed: a free
variable. An equation with no unknown is a check. If it comes soon after a seed, the steps between them are eliminated
from it, which leaves an equation for that seed. So each u_k is a linear form in the s seeds that stay, of which the
root is the first, and s checks are left. Any one of them follows from the others, which fix the seeds. A second march,
from their values, gives the weights.

A chain of levels needs no more seeds than about its phases. Where many more are needed, the elimination is quicker.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from heapq import heappop, heappush
from typing import NamedTuple

from flint import fmpq, fmpq_mat, fmpz, fmpz_poly

from derive import limits
from derive.language.evaluate import Value
from derive.language.tree import Exact
from derive.solve.elimination import Weights
from derive.solve.network import Network

_FEWEST_NODES = 80  # below this, the fractions are too short to matter
_FEW_SEEDS = 8  # up to which the elimination is not even planned
_MOST_SEEDS = 300
_SOON = 48  # steps from a seed to a check that may still settle it
_MOST_DENSE_WORK = 4e12  # s^3 bits^2 of the checks: a few seconds, in one call that cannot be stopped
_STRETCH = 64  # steps between two looks at the limits

Equation = dict[int, int]  # the coefficient of each u_i


class Route(NamedTuple):
    """In each step, an equation gives u_k from the seeds and the steps before."""

    seeds: list[int]
    steps: list[tuple[int, Equation]]
    checks: list[Equation]


class WholeWeights(Weights):
    """Whole numbers over one denominator, so that a sum over them is reduced only once."""

    def __init__(self, numerators: Sequence[fmpz], denominator: fmpz) -> None:
        self.numerators = numerators
        self.denominator = denominator

    def weight(self, node: int) -> fmpq:
        return fmpq(self.numerators[node], self.denominator)

    def dot(self, coefficients: Mapping[int, Exact]) -> fmpq:
        sums: dict[int, fmpz] = {}  # by the denominator of the coefficient
        for k, c in limits.paced(coefficients.items(), 4 * _STRETCH):
            term = self.numerators[k] if c == 1 else self.numerators[k] * c.numerator
            sums[c.denominator] = sums[c.denominator] + term if c.denominator in sums else term
        return sum((fmpq(above, below) for below, above in sums.items()), fmpq()) / self.denominator


def marched(network: Network, rates: Sequence[Value]) -> WholeWeights | None:
    """The weights for rational rates; None where the elimination is the better way, or must say what is wrong."""
    if network.size < _FEWEST_NODES or any(rates[rate] <= 0 for rate in set(network.rate_ids)):
        return None
    with limits.optional():
        d, equations = _balances(network, rates)
        route = _route(equations, network.root)
        if route is None or not _pays(network, len(route.seeds)):
            return None
        limits.require("operations", len(route.seeds) * len(network.sources), "the march")
        checks, scale = _forms(route)
        if seeds := _seeds(checks):
            u = _values(route, [seed * scale for seed in seeds])
            for k, denominator in enumerate(d):
                u[k] *= denominator
            return WholeWeights(u, u[network.root])
    return None


def _pays(network: Network, seeds: int) -> bool:
    """On a chain that does not fill in, such as a tree, the checks would be the greater work."""
    return seeds <= _FEW_SEEDS or max(seeds**3, seeds * len(network.sources)) <= 20 * network.plan.operations


def _balances(network: Network, rates: Sequence[Value]) -> tuple[list[int], list[Equation]]:
    """Each d_i, and the balance of each node."""
    fractions = {rate: (int(rates[rate].numerator), int(rates[rate].denominator)) for rate in set(network.rate_ids)}
    d = [1] * network.size
    for i, rate in zip(network.sources, network.rate_ids):
        d[i] = math.lcm(d[i], fractions[rate][1])
    equations = [{j: 0} for j in range(network.size)]
    for i, j, rate in zip(network.sources, network.targets, network.rate_ids):
        above, below = fractions[rate]
        a = above * (d[i] // below)
        equations[j][i] = equations[j].get(i, 0) + a
        equations[i][i] -= a
    return d, equations


def _events(equations: list[Equation], root: int) -> Iterator[tuple[int | None, int | None]]:
    """(j, k) where the balance of j gives u_k; (None, k) for a seed; and (j, None) for a check.

    A seed comes from an equation that is under way and has the fewest unknowns; among equals, the longest waiting.
    """
    unknowns = list(map(set, equations))
    appears_in: list[list[int]] = [[] for _ in equations]
    for j, equation in enumerate(equations):
        for i in equation:
            appears_in[i].append(j)
    ready: list[int] = []
    changed: list[int] = []
    waiting: list[tuple[int, int, int]] = []
    position, k, used = 0, root, None
    for count in range(len(equations)):
        yield used, k
        for j in appears_in[k]:
            left = unknowns[j]
            left.remove(k)
            if left:
                (ready if len(left) == 1 else changed).append(j)
            elif j != used:
                yield j, None
        while position < len(ready) and not unknowns[ready[position]]:
            position += 1
        if position < len(ready):
            used = ready[position]
            (k,) = unknowns[used]
            continue
        while changed:
            j = changed.pop()
            if unknowns[j]:
                heappush(waiting, (len(unknowns[j]), count, j))
        while waiting and waiting[0][0] != len(unknowns[waiting[0][2]]):
            heappop(waiting)
        if not waiting:
            return
        k, used = min(unknowns[waiting[0][2]]), None


def _route(equations: list[Equation], root: int) -> Route | None:
    """None if there are too many seeds, or if the network is not irreducible and that shows."""
    if not all(equation[j] for j, equation in enumerate(equations)):
        return None
    steps: list[tuple[int, Equation]] = []  # a seed is a step without an equation
    seeds: list[int] = []  # their positions among the steps
    checks: list[Equation] = []
    for j, k in limits.paced(_events(equations, root), _STRETCH):
        if k is not None:
            if j is None:
                seeds.append(len(steps))
            steps.append((k, {} if j is None else equations[j]))
        elif j is not None:
            seed, is_recent = steps[seeds[-1]][0], len(seeds) > 1 and len(steps) - seeds[-1] <= _SOON
            if is_recent and seed in (reduced := _without(equations[j], steps[seeds[-1] + 1 :])):
                steps[seeds.pop()] = seed, reduced
            else:
                checks.append(equations[j])
        if len(seeds) > _MOST_SEEDS:
            return None
    if len(steps) < len(equations):
        return None
    return Route([steps[at][0] for at in seeds], [step for step in steps if step[1]], sorted(checks, key=len)[:-1])


def _without(equation: Equation, steps: list[tuple[int, Equation]]) -> Equation:
    """An equation with the unknowns of some steps eliminated from it."""
    for k, step in reversed(steps):
        if equation.get(k):
            own, pivot = equation[k], step[k]
            equation = {i: a * pivot for i, a in equation.items()}
            for i, a in step.items():
                equation[i] = equation.get(i, 0) - own * a
            common = math.gcd(*equation.values())
            equation = {i: a // common for i, a in equation.items() if a}
    return equation


def _forms(route: Route) -> tuple[list[fmpz_poly], fmpz]:
    """The first march: the checks as linear forms in the seeds, and the common denominator of the forms of all u_k.

    A form is held as a polynomial, whose coefficients are those of the seeds, over the common denominator of all
    before it. That one grows by a short factor in a step, so a form is brought up to date by a short product.
    """
    scale = fmpz(1)
    forms = {k: (fmpz_poly([0] * position + [1]), scale) for position, k in enumerate(route.seeds)}
    last_use = {i: equation for equation in [*(step[1] for step in route.steps), *route.checks] for i in equation}

    def known_part(equation: Equation, sign: int = 1) -> fmpz_poly:
        total = None
        for i, a in equation.items():
            if i in forms:
                form, below = forms.pop(i) if last_use[i] is equation else forms[i]
                term = form * (sign * a if below is scale else scale // below * (sign * a))
                total = term if total is None else total + term
        return fmpz_poly() if total is None else total

    for done, (k, equation) in enumerate(route.steps, 1):
        total = known_part(equation, -1 if equation[k] > 0 else 1)
        common = pivot = fmpz(abs(equation[k]))
        for position in range(len(total)):
            if (common := common.gcd(total[position])) == 1:
                break
        if common != pivot:
            scale *= pivot // common
        forms[k] = (total if common == 1 else total // common), scale
        if not done % _STRETCH:
            limits.checkpoint()
            each = max(total.height_bits(), scale.bit_length()) // 8
            limits.require_memory((len(route.steps) + len(forms) * len(route.seeds)) * each, "the march")
    return list(map(known_part, route.checks)), scale


def _seeds(checks: list[fmpz_poly]) -> list[fmpz] | None:
    """The least whole seeds at which the checks vanish. None if they leave the seeds open, or are too long."""
    count = len(checks)
    if not count:
        return [fmpz(1)]
    if count**3 * max(check.height_bits() for check in checks) ** 2 > _MOST_DENSE_WORK and count >= _FEW_SEEDS:
        return None
    matrix = fmpq_mat(count, count, [check[k] for check in checks for k in range(1, count + 1)])
    try:
        solution = matrix.solve(fmpq_mat(count, 1, [-check[0] for check in checks]))
    except ZeroDivisionError:
        return None
    numerators, denominator = solution.numer_denom()
    return [denominator, *numerators.entries()]


def _values(route: Route, seeds: list[fmpz]) -> list[fmpz]:
    """The second march. The seeds are multiples of the forms' denominator, so each division is exact."""
    size = len(seeds) + len(route.steps)
    u = [fmpz()] * size
    for k, seed in zip(route.seeds, seeds):
        u[k] = seed
    longest = max(seed.bit_length() for seed in seeds)
    for done, (k, equation) in enumerate(route.steps):
        if not done % _STRETCH:
            limits.checkpoint()
            longest = max(longest, *(u[i].bit_length() for i in equation))
            limits.require_memory((size - done) * longest // 8, "the march")
        total = fmpz()
        for i, a in equation.items():
            if i != k:
                total += u[i] * a
        u[k] = total // -equation[k]
    return u
