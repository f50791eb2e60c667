"""A measure as a recursive scheme: the elimination written out, a level at a time from the top.

With the states before k not yet eliminated, and m running over those that are:

    q(i, j) = rate(i, j) + sum_m q(i, m) q(m, j)/d(m)    the rate from i to j by way of eliminated states
    d(k)    = sum_j q(k, j)                              the rate of leaving k
    w(k)    = sum_i w(i) q(i, k)/d(k)                    the weight of k, in the opposite order

For a passage, e(i) is the rate from i to the end, b(j) is the probability of entering at j, and the weight t(k)
is the mean time in k. Nothing is subtracted. Levels whose steps differ only in numbers that are linear in the
level are folded into one loop, so a scheme's length depends little on the sizes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from derive import limits
from derive.chain.linear import LinearTerms
from derive.chain.markov import UNIT, MarkovChain
from derive.errors import LimitError
from derive.forms.equations.records import Point, call
from derive.forms.fixed.domain import DomainSolver
from derive.forms.fixed.loops import Loop, Step, fold, folded_sum, tidy
from derive.forms.fixed.rational import RationalFunctions, parameter_tree, symbolically
from derive.forms.timed.parts import has_a_time
from derive.language import tree
from derive.language.evaluate import Evaluator, Value, is_exact, is_infinite
from derive.language.rewrite import fresh_name, specialise, substitute
from derive.language.tree import ONE, Exact, Expr
from derive.logic.domain import Domain
from derive.model.random_times import has_a_random_time
from derive.solve.arithmetics import Field
from derive.solve.elimination import Weights
from derive.solve.network import Network

_MEANINGS = {
    "q": "a rate between two states by way of those eliminated",
    "d": "the rate of leaving a state",
    "e": "the rate from a state to the end of the passage",
    "b": "the probability of entering at a state",
    "w": "a state's weight",
    "t": "the mean time in a state",
}


@dataclass(frozen=True)
class RecursiveScheme:
    """`steps` in turn, or the same folded into `loops` over the variable `level`, and then `result`."""

    steps: tuple[Step, ...]
    loops: tuple[Loop, ...]
    level: str
    result: Expr
    legend: tuple[tuple[str, str], ...]  # each function that the steps define, and what it is
    notes: tuple[str, ...]
    domain: Domain


class _Written:
    """An expression that is built up, and not worked out."""

    def __init__(self, expr: Expr) -> None:
        self.expr = expr

    def __add__(self, other: "_Written") -> "_Written":
        return _Written(tree.add(self.expr, other.expr))

    def __mul__(self, other: "_Written") -> "_Written":
        return _Written(tree.mul(self.expr, other.expr))

    def __truediv__(self, other: "_Written") -> "_Written":
        return _Written(tree.div(self.expr, other.expr))

    def __pow__(self, count: int) -> "_Written":
        return _Written(tree.power(self.expr, tree.num(count)))

    def __neg__(self) -> "_Written":
        return _Written(tree.neg(self.expr))


class _Writing(Field):
    keeps = frozenset({"min", "max", "abs"})

    def __init__(self, chain: MarkovChain, dead: frozenset[int], deadline: limits.Deadline) -> None:
        self.chain = chain
        self.dead = dead
        self.deadline = deadline
        variables = list(chain.definition.variables.values())
        counts = [0 if v.labels else len({state[k] for state in chain.states}) for k, v in enumerate(variables)]
        self.position = counts.index(max(counts))
        self.level = variables[self.position].name if max(counts) else ""
        self.stages: list[list[tuple[int, list[Step]]]] = []  # for each pass, its levels with their steps
        self.signed = set(map(tree.name, chain.definition.signed))  # and the sums that may not be positive
        self.taken = set(chain.scope.roles)
        self.sums: dict[Expr, Expr] = {}
        self.unrolled: dict[Expr, Expr] = {}
        self.legend: dict[str, str] = {}

    def fresh(self, wanted: str) -> str:
        self.taken.add(name := fresh_name(wanted, self.taken))
        return name

    def number(self, value: Exact) -> Value:
        return _Written(tree.num(value))

    def sign(self, value: Value) -> int | None:
        positive = ("add", "mul", "div", "pow", "name", "index", "exp", "sqrt", "num")
        if value.expr.op == "num":
            return int(value.expr.value > 0) - int(value.expr.value < 0)
        plain = all(e.op in positive and e.value >= 0 and e not in self.signed for e in value.expr.walk())
        return 1 if plain else None

    def function(self, op: str, *args: Value) -> Value:
        return _Written(Expr(op, tuple(arg.expr for arg in args)))

    def implicit(self, expr: Expr, values: Mapping[str, Value]) -> Value:
        return _Written(substitute(expr, {name: value.expr for name, value in values.items()}))

    def select(self, test: Value, positive: Value, otherwise: Value) -> Value:
        return _Written(tree.choice(tree.node("gt", test.expr, tree.ZERO), positive.expr, otherwise.expr))

    def rates(self, rates: Sequence[LinearTerms], atoms: Mapping[Expr, Value], evaluate: Evaluator) -> list[Value]:
        """A coefficient of 1 is written too, so that a level looks like its neighbours."""

        def written(terms: LinearTerms) -> Value:
            number = sum(c * atoms[atom] for atom, c in terms if is_exact(atoms[atom]))
            parts = [tree.node("mul", tree.num(c), atoms[atom].expr) for atom, c in terms if not is_exact(atoms[atom])]
            return _Written(tree.add(*parts, tree.num(number)))

        return [0 if rate in self.dead else written(terms) for rate, terms in enumerate(rates)]

    def weights(self, network: Network, rates: Sequence[Value]) -> Weights:
        return _Elimination(self, network, rates)


class _Elimination(Weights):
    def __init__(self, field: _Writing, network: Network, rates: Sequence[Value]) -> None:
        self.field, self.network = field, network
        chain, labels = field.chain, list(field.chain.scope.codes)
        states = [chain.states[state] for state in network.states]
        self.points: list[Point] = [
            tuple(
                Expr("label", (), labels[x], Fraction(x)) if variable.labels else tree.num(x)
                for variable, x in zip(chain.definition.variables.values(), state)
            )
            for state in states
        ]
        self.levels = [state[field.position] if field.level else 0 for state in states]
        self.names = {letter: field.fresh(letter) for letter in ("qdebt" if network.root == len(states) else "qdw")}
        field.legend.update((name, _MEANINGS[letter]) for letter, name in self.names.items())
        self.order = sorted(range(len(states)), key=lambda node: (self.levels[node], node))
        self.first = network.root if network.root == len(states) else self.order[0]
        self._eliminate(rates)

    def _edge(self, i: int, j: int) -> Expr:
        outside = len(self.points)
        if outside in (i, j):
            return call(self.names["b"], self.points[j]) if i == outside else call(self.names["e"], self.points[i])
        return call(self.names["q"], (*self.points[i], *self.points[j]))

    def _weight(self, node: int) -> Expr:
        return call(self.names.get("w") or self.names["t"], self.points[node]) if node < len(self.points) else ONE

    def _eliminate(self, rates: Sequence[Value]) -> None:
        network = self.network
        rows: list[dict[int, list[Expr]]] = [{} for _ in range(network.size)]
        columns: list[set[int]] = [set() for _ in range(network.size)]
        for i, j, rate in zip(network.sources, network.targets, network.rate_ids):
            rows[i].setdefault(j, []).append(ONE if rate == UNIT else rates[rate].expr)
            columns[j].add(i)
        changed: set[tuple[int, int]] = set()
        down: dict[int, list[Step]] = {}
        up: dict[int, list[Step]] = {}
        written = 0

        def settled(i: int, j: int, steps: list[Step]) -> Expr:
            rate = tree.add(*rows[i].pop(j))
            if (i, j) not in changed or rate.op in ("call", "num"):
                return rate
            steps.append((self._edge(i, j), rate))
            return steps[-1][0]

        for k in reversed(self.order):
            up.setdefault(self.levels[k], [])
            if k == self.first:
                up[self.levels[k]].append((self._weight(k), ONE))
                continue
            steps = down.setdefault(self.levels[k], [])
            leaving = {j: settled(k, j, steps) for j in sorted(rows[k])}
            entering = {i: settled(i, k, steps) for i in sorted(columns[k])}
            pivot = tree.add(*leaving.values())
            if len(leaving) > 1:
                steps.append((call(self.names["d"], self.points[k]), pivot))
                pivot = steps[-1][0]
            for j in leaving:
                columns[j].discard(k)
                for i in entering.keys() - {j}:
                    onward = tree.div(tree.mul(entering[i], leaving[j]), pivot) if len(leaving) > 1 else entering[i]
                    rows[i].setdefault(j, []).append(onward)
                    columns[j].add(i)
                    changed.add((i, j))
            inflow = tree.add(*(tree.mul(rate, self._weight(i)) for i, rate in entering.items()))
            up[self.levels[k]].append((self._weight(k), tree.div(inflow, pivot)))
            written += 10 * len(entering) * len(leaving)
            limits.require("terms", written, "the recursive scheme")
            self.field.deadline.check()
        self.field.stages += [list(down.items()), [(level, steps[::-1]) for level, steps in reversed(up.items())]]

    def dot(self, coefficients: Mapping[int, Exact]) -> Value:
        field, terms = self.field, dict[int, list[Expr]]()
        for node in self.order:
            if node in coefficients:
                term = tree.node("mul", tree.num(coefficients[node]), self._weight(node))
                terms.setdefault(self.levels[node], []).append(term)
        total = folded_sum([(level, tree.add(*parts)) for level, parts in terms.items()], field.level)
        if total not in field.sums:
            whole = len(coefficients) == len(self.points) and set(coefficients.values()) == {1}
            field.sums[total] = tree.name(field.fresh("Z" if whole else "X"))
            field.unrolled[field.sums[total]] = tidy(tree.add(*(term for parts in terms.values() for term in parts)))
            if min(coefficients.values()) < 0:
                field.signed.add(field.sums[total])
        return _Written(field.sums[total])


def scheme(chain: MarkovChain, measure: Expr, given: Mapping[str, Fraction]) -> RecursiveScheme:
    """The steps that give an expanded measure from the parameters that are not `given`."""
    if any(node.op == "diff" for node in measure.walk()):
        raise LimitError("a derivative has no recursive scheme; `derive kernel` writes code that computes it")

    if has_a_random_time(measure):
        raise LimitError("a measure of a random time has no recursive scheme", "ask for its formula")
    if has_a_time(measure):
        raise LimitError("a value at a time has no recursive scheme", "ask for its formula")

    def work(symbolic: DomainSolver, ring: RationalFunctions) -> RecursiveScheme:
        field = _Writing(chain, symbolic.dead, ring.ring.deadline)
        values = {k: v if is_exact(v) else _Written(parameter_tree(k)) for k, v in symbolic.parameters.items()}
        solver = DomainSolver(chain, values, field)
        value = solver.measure(measure)
        result = ring.to_tree(value) if is_exact(value) or is_infinite(value) else specialise(value.expr, {})
        sums = [(name, total) for total, name in field.sums.items() if name.name in result.names]
        stages = field.stages if sums else []
        steps = [(name, tidy(x)) for stage in stages for _, steps in stage for name, x in steps]
        loops = [loop for stage in stages for loop in fold(stage, field.level)]
        steps += [(name, field.unrolled[name]) for name, _ in sums]
        defined = {name.name for name, _ in steps}
        legend = tuple(entry for entry in field.legend.items() if entry[0] in defined)
        loops.append(Loop(tuple(sums)))
        symbolic.structures.update(solver.structures)
        symbolic.goes_on = solver.goes_on
        domain = symbolic.domain(ring)
        return RecursiveScheme(tuple(steps), tuple(loops), field.level, result, legend, tuple(solver.notes), domain)

    return symbolically(chain, given, [measure], work, "the recursive scheme", DomainSolver)
