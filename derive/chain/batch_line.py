"""A line that is fed by batches and served one job at a time, as that of M^X/G/1 is.

The batches come at one rate and with one law in all states. Those that come later make no difference to a job. Each
fall of x leaves the server in one phase, with all clocks fresh, so the times between falls are independent and alike.
"""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace

from derive.algebra.polynomial import Polynomial
from derive.chain.clocks import clocks_of
from derive.chain.explore import State
from derive.chain.levels import Move, Phase
from derive.chain.line import Line
from derive.chain.truncation import stopped_outside
from derive.language import tree
from derive.language.balls import exact_value
from derive.language.laws.measures import written_out
from derive.language.rewrite import specialise
from derive.language.tree import ONE, Expr
from derive.model.definition import Definition

Size = int | str  # a number of jobs, or the law of that number


@dataclass(frozen=True)
class BatchLine:
    """Attributes:
    rates: that of the batches of each size.
    restart: a state just after a fall, with a job in the line.
    """

    line: Line
    rates: dict[Size, Polynomial]
    restart: State

    @property
    def rate(self) -> Expr:
        return sum(self.rates.values(), Polynomial.of(0)).expr

    def pgf(self, z: Expr) -> Expr:
        """X(z), that of the size of a batch."""
        terms = (tree.mul(x.expr, self._of_size(size, "pgf", z)) for size, x in self.rates.items())
        return tree.div(tree.add(*terms), self.rate)

    @property
    def jobs(self) -> Expr:
        """Their number per unit of time."""
        return tree.add(*(tree.mul(x.expr, self._of_size(size, "moment", ONE)) for size, x in self.rates.items()))

    def _of_size(self, size: Size, op: str, point: Expr) -> Expr:
        if isinstance(size, int):
            return tree.power(point, tree.num(size)) if op == "pgf" else tree.num(size)
        law = self.line.scope.laws[size]
        subject = tree.name(size) if law.is_general or law.law is None else law.law
        return written_out(specialise(tree.node(op, subject, point), self.line.levels.sizes))

    def service(self) -> tuple[Definition, Expr]:
        """A finite model without the arrivals, and the passage in it that is the time between two falls."""
        line, definition = self.line, self.line.levels.definition
        goal = tree.node("lt", line.x, tree.num(line.held(self.restart)))
        level, labels = line.levels.level, list(line.scope.codes)
        variables = dict(definition.variables)
        variables[level] = replace(variables[level], high=tree.num(line.level(self.restart) + line.deep))
        values = zip(variables.values(), self.restart)
        initial = {v.name: tree.name(labels[x]) if v.labels else tree.num(x) for v, x in values}
        moves = {name: t for name, t in line.scope.transitions.items() if name != line.time.name}
        model = replace(definition, variables=variables, transitions=moves, initial=initial, measures={})
        return stopped_outside(model, tree.node("not", goal)), tree.node("passage", goal)


def batch_line(line: Line) -> BatchLine | None:
    """None for a line of another kind."""
    arrival = line.scope.transitions[line.time.name]
    if arrival.after or arrival.restart or not (line.is_regular and line.has_one_source and line.has_plain_batches):
        return None
    restart, rates = _restart(line), _rates(line)
    if restart is None or not rates or not _first_jobs_ignore_the_rest(line, line.levels.split(restart)[1]):
        return None
    return BatchLine(line, rates, restart)


def _rates(line: Line) -> dict[Size, Polynomial] | None:
    """Those of the batches, if they are the same in all states."""
    found = []
    for state in line.states(line.high + 2 * line.jump):
        own: dict[Size, Polynomial] = {}
        for move in line.levels.moves(state):
            if move.transition == line.time.name:
                size = move.batch or move.step
                own[size] = own.get(size, Polynomial.of(0)) + Polynomial.of(move.rate)
        found.append(own)
    return found[0] if all(own == found[0] for own in found) else None


def _restart(line: Line) -> State | None:
    """A state after a fall, if the time until the next depends on the phase alone, and all falls lead to one."""
    views: dict[Phase, tuple[Counter[Hashable], list[bool]]] = {}
    after: dict[Phase, State] = {}
    for state, move, target in line.samples():
        if line.held(state):
            view = line.view(state, 1)
            if views.setdefault(move.source, view) != view:
                return None
        if line.held(state) > max(line.held(target), 1):
            if line.held(state) - line.held(target) > 1 or not _renews(line, state, move, target):
                return None
            after[move.target] = target
    return next(iter(after.values())) if len(after) == 1 else None


def _first_jobs_ignore_the_rest(line: Line, restart: Phase) -> bool:
    """Whether a batch only adds its jobs. If the line is empty, the first may leave it at once, as by a fall."""
    effects: dict[State, tuple[Phase, int]] = {}
    for state, move, target in line.samples():
        if move.transition != line.time.name:
            continue
        jobs = line.level(target) - line.level(state)
        gone = line.held(state) + jobs - line.held(target)
        if move.resets or jobs != line.size(state, target):
            return False
        if effects.setdefault(state, (move.target, gone)) != (move.target, gone):
            return False
        if line.held(state):
            if gone or move.target != move.source:
                return False
        elif gone and not (gone == 1 and move.target == restart and _renews(line, state, move, target)):
            return False
    return True


def _renews(line: Line, state: State, move: Move, target: State) -> bool:
    """Whether no clock keeps an elapsed time through a firing."""
    levels = line.levels
    ends = [{**levels.sizes, **dict(zip(levels.definition.variables, x))} for x in (state, target)]
    transition = line.scope.transitions[move.transition]
    kept = (clock for clock in clocks_of(levels.definition).values() if not clock.is_renewed_by(transition))
    return not any(all(exact_value(clock.is_held, known) for known in ends) for clock in kept)
