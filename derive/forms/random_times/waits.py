"""The transform of a wait in an endless chain, from the generating functions of its long run.

With Poisson arrivals, and jobs that ignore the later ones, x counts the arrivals during a wait. So L(s) is mean(z^x) at
z = 1 - s/lambda (the distributional form of Little's law: Haji and Newell, 1971). That holds for general times too.

Otherwise let f(m) have the transforms of the waits from the place m, for each phase. Far back in the line f(m) follows
from the places before it by one matrix. So some polynomial u of the least degree gives sum_i u_i f(m + i) = 0. If the
jobs that come to these places have the generating function P, then sum_i P_i f(m + i) needs only P modulo u.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cached_property

from derive.algebra.factored import Factored
from derive.chain.explore import State
from derive.chain.line import Job, Line
from derive.chain.marked import held
from derive.chain.tagged import DONE
from derive.errors import Unavailable
from derive.forms.fixed import univariate
from derive.forms.fixed.rational import RationalFunctions, over_symbols
from derive.forms.linearity import Found
from derive.language import tree
from derive.language.rewrite import specialise, substitute
from derive.language.tree import ONE, ZERO, Exact, Expr
from derive.logic.domain import Domain
from derive.model.random_times import named, never_begins

Formula = Callable[[Expr], Found]


def wait_transform(line: Line, flow: Expr, formula: Formula, known: Mapping[str, Exact], s: str) -> Found:
    """`formula` gives that of a measure, in which the name `s` may serve as the variable of a generating function.

    What a generating function needs of its variable is dropped, since its formula goes on as the transform does.
    """
    z, domains = tree.name(s), list[Domain]()
    kept: dict[Expr, Expr] = {}

    def found(measure: Expr) -> Expr:
        if measure not in kept:
            kept[measure], domain = formula(measure)
            domains.append(Domain.of(c for c in domain.conditions if s not in c.expr.names))
        return kept[measure]

    if line.poisson_rate is not None:
        if (rate := specialise(line.poisson_rate, known)) == ZERO:
            raise never_begins(line.time)
        G = found(tree.node("mean", tree.power(z, held(line.time))))
        L = substitute(G, {s: tree.sub(ONE, tree.div(z, rate))})
    else:
        _require_markov(line)
        positive = {*line.scope.definition.positive, *z.names}
        L = over_symbols(
            lambda field: _Job(line, field, known, z).transform(flow, found), "the transform of the wait", positive
        )
    return L, Domain.of(condition for domain in domains for condition in domain.conditions)


def _require_markov(line: Line) -> None:
    """A job must see no general clock."""
    timed = [name for name, transition in line.scope.transitions.items() if transition.after]
    if timed and (timed != [line.time.name] or not line.ignores_arrivals):
        raise Unavailable(
            f"with general times, {named(line.time)} needs Poisson arrivals, with batches only if all services "
            "are alike, or else no other general time than that between arrivals; "
            "and later arrivals must make no difference to a job",
            "give the laws phases, such as erlang(k, rate), or use --method simulate",
        )
    if not line.is_regular:
        cause = f"{named(line.time)} has a formula only where the levels become alike, and x rises with the level"
        raise Unavailable(cause, "solve gives its digits")


class _Job:
    def __init__(self, line: Line, field: RationalFunctions, known: Mapping[str, Exact], s: Expr) -> None:
        self.line, self.field, self.known, self.z = line, field, known, s
        self.s, self.zero, self.one = field.variable(s), field.ring.number(0), field.ring.number(1)
        self.position = field.variables.index(s)
        self._f: dict[Hashable, Factored] = {DONE: self.one}
        falls = (line.held(x) - line.held(y) for x, move, y in line.samples() if not move.resets)
        self.width = max(1, *falls)
        self.far = line.most + self.width  # the first place from which the next follows by the one matrix

    def element(self, expr: Expr) -> Factored:
        element: Factored = self.field.lift(self.field.read(specialise(expr, self.known)))
        return element

    def moves(self, job: Job) -> Iterator[tuple[Hashable, Factored]]:
        for move, node, rate in self.line.moves(job, self.line.deep):
            if not self.line.scope.transitions[move.transition].after and node != job and (own := self.element(rate)):
                yield node, own

    def f(self, node: Hashable) -> Factored:
        """The nodes with one place are solved together."""
        if node not in self._f:
            assert isinstance(node, tuple)
            rows: dict[Hashable, dict[Hashable, Factored]] = {}  # with the constant term at DONE
            pending = [node]
            while pending:
                if (job := pending.pop()) not in rows:
                    row = rows[job] = {job: -self.s, DONE: self.zero}
                    for target, rate in self.moves(job):
                        row[job] -= rate
                        if isinstance(target, tuple) and target[1] == node[1] and target not in self._f:
                            row[target] = row.get(target, self.zero) + rate
                            pending.append(target)
                        else:
                            row[DONE] += rate * self.f(target)
            self._solve(rows)
        return self._f[node]

    def _solve(self, rows: dict[Hashable, dict[Hashable, Factored]]) -> None:
        reduced, solved = self.field.ring.reduced, []
        while rows:
            job, row = rows.popitem()
            pivot = -row.pop(job)
            solved.append((job, form := {other: reduced(x / pivot) for other, x in row.items()}))
            for own in rows.values():
                if job in own:
                    scale = own.pop(job)
                    own.update((other, own.get(other, self.zero) + scale * x) for other, x in form.items())
        for job, form in reversed(solved):
            self._f[job] = reduced(sum((x * self._f[other] for other, x in form.items()), self.zero))

    def at(self, shape: State, place: int) -> Factored:
        """A shape is a job's state, less its place from the level."""
        for nearer in range(self.line.most + 1, place):  # so that the recursion stays shallow
            self.f((self.line.shifted(shape, nearer), nearer))
        return self.f((self.line.shifted(shape, place), place))

    def relation(self, shapes: list[State]) -> list[Factored]:
        """u, for these shapes and all that they lead to."""
        line, place, is_affine, closed = self.line, self.far + self.width, False, list(shapes)
        for shape in closed:
            for node, _ in self.moves((line.shifted(shape, place), place)):
                if not isinstance(node, tuple):
                    is_affine = True
                elif (other := line.shifted(node[0], -node[1])) not in closed:
                    closed.append(other)
        basis: list[tuple[int, list[Factored], list[Factored]]] = []  # a pivot, a vector, and its polynomial
        while True:
            k = len(basis)
            vector = [self.at(shape, self.far + k - back) for back in range(self.width) for shape in closed]
            vector, u = [*vector, self.one if is_affine else self.zero], [*[self.zero] * k, self.one]
            for pivot, earlier, polynomial in basis:
                if scale := self.field.ring.reduced(-vector[pivot] / earlier[pivot]):
                    vector = [x + scale * y for x, y in zip(vector, earlier)]
                    u = univariate.plus(u, [scale * c for c in polynomial])
            if not any(vector):
                return list(map(self.field.ring.reduced, u))
            basis.append((next(i for i, x in enumerate(vector) if x), vector, u))

    @cached_property
    def top(self) -> int:
        """The level from which all jobs come to far places."""
        line = self.line
        greatest = max(line.size(x, y) for x, move, y in line.samples() if move.transition == line.time.name)
        return line.high + self.far + line.jump + greatest

    def transform(self, jobs: Expr, formula: Callable[[Expr], Expr]) -> Expr:
        line, n = self.line, tree.name(self.line.levels.level)
        arrival = line.scope.transitions[line.time.name]
        hazard = arrival.rate if arrival.after else ONE
        if not any(move.transition == arrival.name for move in line.levels.all_moves):
            raise never_begins(line.time)
        if any(move.resets and move.transition == arrival.name for move in line.levels.repeating):
            raise Unavailable(f"{named(line.time)} has no formula, since '{arrival.name}' sets the level")
        near: dict[Hashable, list[Expr]] = {}
        far: dict[tuple[State, Expr], list[Expr]] = {}  # by the shape and the ratio
        for state in line.states(self.top):
            is_top = line.level(state) == self.top
            for node, rate, ratio in line.arrivals(state, line.deep):
                if not isinstance(node, tuple) or node[1] < self.far:
                    near.setdefault(node, []).append(tree.choice(line.is_in(state), tree.mul(hazard, rate), ZERO))
                    continue
                beyond = tree.num(node[1] - self.far)
                power = tree.power(self.z, tree.add(tree.sub(n, tree.num(self.top)), beyond) if is_top else beyond)
                reward = tree.choice(line.is_in(state, is_top), tree.mul(hazard, rate, power), ZERO)
                far.setdefault((line.shifted(node[0], -node[1]), ratio), []).append(reward)

        def mean(rewards: list[Expr]) -> Factored:
            return self.element(formula(tree.node("mean", specialise(tree.add(*rewards), {}))))

        if not (flow := self.element(formula(jobs))):
            raise never_begins(line.time)
        generating = {key: mean(rewards) / (self.one - self.element(key[1]) * self.s) for key, rewards in far.items()}
        if any(self.z.name in variable.names and variable != self.z for variable in self.field.variables):
            raise Unavailable(f"{named(line.time)} has no formula, since the generating functions are not rational")
        total = sum((mean(rewards) * self.f(node) for node, rewards in near.items()), self.zero)
        u = self.relation(list(dict.fromkeys(shape for shape, _ in far)))
        for (shape, _), P in generating.items():
            above, below = univariate.fraction_in(self.field.ring.reduced(P), self.position)
            for i, c in enumerate(univariate.modulo(above, below, u) if above and len(u) > 1 else ()):
                total += c * self.at(shape, self.far + i)
        return self.field.to_tree(total / flow)
