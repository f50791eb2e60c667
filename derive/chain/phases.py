"""Phase-type laws as hidden state variables and ordinary transitions.

A time of the law (a, T) is the life of a small chain, which starts in phase i with probability a_i, has the generator
T, and ends from phase i at the rate t_i = -sum_j T_ij. Phase 0 is always that of a clock with no elapsed time. Where a
is not a single phase, phase 0 is one more: the first step of the chain uniformised at q = -sum_i T_ii. It leads to j at
the rate (a (qI + T))_j, and ends at the rate a t. The law is the same, and no move has to draw a phase.

A single clock has one hidden variable, its phase. A law with `copies` has one for each phase but 0, which counts the
clocks in it. Each transition keeps its name, and sets these variables by the rules of `derive.chain.clocks`.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

from derive import limits
from derive.algebra.polynomial import tidy
from derive.chain import draws
from derive.chain.clocks import Clock, afterwards, clocks_of
from derive.chain.linear import is_whole
from derive.chain.truncation import endless_variables
from derive.language import tree
from derive.language.laws import family
from derive.language.rewrite import constant, fresh_name, specialise, transform
from derive.language.tree import CONDITIONS, INF, ONE, ZERO, Exact, Expr
from derive.model.definition import Definition, Transition, Variable
from derive.model.hidden import HiddenTransition, HiddenVariable
from derive.model.scope import scope_of

Fresh = Callable[[str], str]  # gives a name that is not in use


@dataclass(frozen=True)
class Phased:
    """A model with its phase-type clocks and its finite draws written out.

    Attributes:
        definition: has the hidden variables after the others. Any other clock or draw is still in it.
        hazards: for each clock that is gone, the rate at which it ends, in the hidden state.
        drawn: the model with the draws written out, but all its clocks.
    """

    definition: Definition
    hazards: Mapping[str, Expr]
    drawn: Definition

    def measure(self, expr: Expr) -> Expr:
        """An expanded measure of the model, as one of `definition`."""
        laws = (law.law for law in scope_of(self.drawn).laws.values() if law.law and not law.is_general)
        counts, endless = [law for law in laws if law.name == "geometric"], endless_variables(self.drawn)

        def rate(node: Expr) -> Expr:
            return self.hazards.get(node.name, node) if node.op == "after" else draws.shortened(node, counts, endless)

        return transform(expr, rate)


def with_phases(definition: Definition, known: Mapping[str, Exact]) -> Phased:
    """`known` has the sizes, and may have parameters: it serves to count the phases of an Erlang or a gamma law.

    A general law stays. If there is nothing to write out, the result has the model itself as its `definition`.
    """
    laws = scope_of(definition).laws.values()
    given = {law.name: law.law for law in laws if law.law is not None and not law.is_general}
    stages = {name: _stages(law, known) for name, law in given.items()}
    key = Phased, tuple(stages.items())
    if key not in definition.cache:
        definition.cache[key] = _expanded(definition, given, stages)
    found: Phased = definition.cache[key]
    return found


def _stages(law: Expr, known: Mapping[str, Exact]) -> int | None:
    """The shape of a gamma law, if it is known and whole."""
    if law.name not in ("erlang", "gamma"):
        return 1 if law.name == "exponential" else None
    shape = constant(specialise(law.args[0], known))
    return shape if isinstance(shape, int) and shape > 0 else None


def _expanded(definition: Definition, laws: Mapping[str, Expr], stages: Mapping[str, int | None]) -> Phased:
    scope, endless = scope_of(definition), endless_variables(definition)
    moves = {name: draws.written_out(t, laws, endless) for name, t in scope.transitions.items()}
    families = {index for t in moves.values() for index, _, _ in t.each}
    taken = {*scope.roles, *moves, *families, *(index for t in moves.values() for index, _ in t.draw)}

    def fresh(wanted: str) -> str:
        taken.add(name := fresh_name(wanted, taken))
        return name

    drawn = definition if moves == scope.transitions else replace(definition, transitions=moves, measures={})
    variables, hazards, inner = dict(definition.variables), {}, list[Transition]()
    for name, clock in clocks_of(drawn).items():
        if name in laws and (phases := _phases(laws[name], stages[name])):
            hidden = _Single(clock, phases, fresh) if clock.copies == ONE else _Copies(clock, phases, fresh)
            variables.update((v.name, v) for v in hidden.variables(scope.ranges))
            moves = {key: _unhooked(hidden.moved(t), name) for key, t in moves.items()}
            inner += hidden.inner_moves()
            hazards[name] = hidden.hazard
    if drawn is definition and not hazards:
        return Phased(definition, {}, definition)
    transitions = moves | {t.name: t for t in inner}
    return Phased(replace(definition, variables=variables, transitions=transitions, measures={}), hazards, drawn)


def _unhooked(transition: Transition, name: str) -> Transition:
    return replace(transition, restart=tuple(law for law in transition.restart if law != name))


@dataclass(frozen=True)
class _Phases:
    """Phases 0 to `count` - 1, with the rates between them and those of ending. An Erlang law has only its `rate`."""

    count: int
    listed: Mapping[tuple[int, int], Expr]
    exits: Mapping[int, Expr]
    rate: Expr | None = None

    @property
    def moves(self) -> Mapping[tuple[int, int], Expr]:
        return self.listed if self.rate is None else {(i, i + 1): self.rate for i in range(self.count - 1)}


def _phases(law: Expr, stages: int | None) -> _Phases | None:
    if stages is not None:
        limits.require("states", stages, "the phases of a law")
        return _Phases(stages, {}, {stages - 1: law.args[-1]}, law.args[-1])
    if law.name not in ("hyperexponential", "phase_type"):
        return None
    a, T = family(law).phases()
    old = range(len(a))
    t = [tree.neg(tree.add(*row)) for row in T]
    starts = [i for i in old if tidy(a[i]) != ZERO]
    order = sorted(old, key=lambda i: i not in starts)
    new = {i: position + (0 if len(starts) == 1 else 1) for position, i in enumerate(order)}
    moves = {(new[i], new[j]): T[i][j] for i in old for j in old if i != j}
    exits = {new[i]: t[i] for i in old}
    if len(starts) > 1:
        for j in old:
            others = tree.add(*(tree.neg(T[i][i]) for i in old if i != j))
            moves[0, new[j]] = tree.add(tree.mul(a[j], others), *(tree.mul(a[i], T[i][j]) for i in old if i != j))
        exits[0] = tree.add(*map(tree.mul, a, t))
    return _Phases(
        max(new.values()) + 1,
        {edge: rate for edge, x in moves.items() if (rate := tidy(x)) != ZERO},
        {phase: rate for phase, x in exits.items() if (rate := tidy(x)) != ZERO},
    )


def _timed(transition: Transition, rate: Expr) -> Transition:
    """An ending of a clock, as an ordinary transition."""
    return replace(transition, rate=tree.mul(transition.probability, rate), after="", probability=ONE)


def _touches(transition: Transition, *exprs: Expr) -> bool:
    return any(name in expr.names for name, _ in transition.to for expr in exprs)


class _Single:
    """One clock, whose phase is h."""

    def __init__(self, clock: Clock, phases: _Phases, fresh: Fresh) -> None:
        self.clock, self.phases, self.fresh = clock, phases, fresh
        self.h = tree.name(fresh(f"{clock.name}_phase"))
        self.hazard = draws.chosen(self.h, phases.exits) if phases.count > 1 else phases.exits.get(0, ZERO)

    def variables(self, ranges: Mapping[str, tuple[Expr, Expr]]) -> list[Variable]:
        last = self.phases.count - 1
        return [HiddenVariable(self.h.name, ZERO, tree.num(last))] if last else []

    def moved(self, transition: Transition) -> Transition:
        clock = self.clock
        if self.phases.count > 1 and (clock.is_renewed_by(transition) or _touches(transition, clock.is_held)):
            phase = tree.choice(clock.survives(transition), self.h, ZERO)
            transition = replace(transition, to=(*transition.to, (self.h.name, phase)))
        return _timed(transition, self.hazard) if transition.after == clock.name else transition

    def inner_moves(self) -> Iterator[Transition]:
        h, phases = self.h, self.phases
        if phases.rate is None:
            steps = [(tree.node("eq", h, tree.num(i)), tree.num(j), rate) for (i, j), rate in phases.moves.items()]
        elif phases.count > 1:
            steps = [(tree.node("lt", h, tree.num(phases.count - 1)), tree.add(h, ONE), phases.rate)]
        else:
            steps = []
        for test, new, rate in steps:
            when = tree.conjunction(self.clock.runs, test)
            yield HiddenTransition(self.fresh(f"{self.clock.name}_advance"), rate, ((h.name, new),), when)


class _Copies:
    """c clocks, of which x_i are in phase i."""

    def __init__(self, clock: Clock, phases: _Phases, fresh: Fresh) -> None:
        self.clock, self.phases, self.fresh = clock, phases, fresh
        limits.require("nodes", 20 * phases.count**2, f"the phases of the copies of {clock.name}")
        self.x = {i: tree.name(fresh(f"{clock.name}_in_phase_{i}")) for i in range(1, phases.count)}
        self.counts = {0: tree.sub(clock.copies, tree.add(*self.x.values())), **self.x}
        self.hazard = tree.add(*(tree.mul(self.counts[i], rate) for i, rate in phases.exits.items()))
        self.ending = tree.name(fresh(f"{clock.name}_ending"))
        self.lost = {i: tree.name(fresh(f"{clock.name}_lost_{i}")) for i in self.x}

    def variables(self, ranges: Mapping[str, tuple[Expr, Expr]]) -> list[Variable]:
        most = _greatest(self.clock.copies, ranges)
        high = most if most == INF else tree.node("max", ZERO, most if is_whole(most) else tree.node("ceil", most))
        return [HiddenVariable(x.name, ZERO, high) for x in self.x.values()]

    def moved(self, transition: Transition) -> Transition:
        clock, left, total = self.clock, dict(self.counts), self.clock.copies
        if transition.after == clock.name:
            exits, ending = self.phases.exits, self.ending
            if len(exits) > 1:
                rate = draws.chosen(ending, {i: tree.mul(left[i], rate) for i, rate in exits.items()})
                each = (*transition.each, (ending.name, tree.num(min(exits)), tree.num(max(exits))))
                transition = _timed(replace(transition, each=each), rate)
                left.update((i, tree.sub(left[i], draws.chosen(ending, {i: ONE}))) for i in exits)
            else:
                transition = _timed(transition, self.hazard)
                left.update((i, tree.sub(left[i], ONE)) for i in exits)
            total = tree.sub(total, ONE)
        if clock.name in transition.restart:
            left = dict.fromkeys(left, ZERO)
        elif self.x and _touches(transition, clock.is_held, clock.copies):
            transition, left = self._thinned(transition, left, total)
        return replace(transition, to=(*transition.to, *((x.name, left[i]) for i, x in self.x.items() if left[i] != x)))

    def _thinned(
        self, transition: Transition, left: Mapping[int, Expr], total: Expr
    ) -> tuple[Transition, dict[int, Expr]]:
        """Where too many clocks are left, d_i are lost from phase i, by the hypergeometric law."""
        clock, lost = self.clock, self.lost
        is_held, room = afterwards(clock.is_held, transition), afterwards(clock.copies, transition)
        surplus = tree.sub(total, room)
        is_crowded = tree.conjunction(
            transition.when, clock.is_held, is_held, tree.node("ge", room, ZERO), tree.node("gt", surplus, ZERO)
        )
        families = ((d.name, ZERO, tree.choice(is_crowded, self.x[i], ZERO)) for i, d in lost.items())
        losses = {0: tree.sub(surplus, tree.add(*lost.values())), **lost}
        ways = tree.mul(*(tree.node("binomial", tree.node("max", left[i], ZERO), d) for i, d in losses.items()))
        weight = tree.choice(is_crowded, tree.div(ways, tree.node("binomial", total, surplus)), ONE)
        transition = draws.weighted(replace(transition, each=(*transition.each, *families)), weight)
        return transition, {i: tree.choice(is_held, tree.sub(left[i], d), ZERO) for i, d in lost.items()}

    def inner_moves(self) -> Iterator[Transition]:
        for (i, j), rate in self.phases.moves.items():
            changes = ((k, step) for k, step in ((i, tree.neg(ONE)), (j, ONE)) if k)
            to = tuple((self.x[k].name, tree.add(self.x[k], step)) for k, step in changes)
            yield HiddenTransition(
                self.fresh(f"{self.clock.name}_advance"), tree.mul(self.counts[i], rate), to, self.clock.runs
            )


def _greatest(expr: Expr, ranges: Mapping[str, tuple[Expr, Expr]], side: int = 1) -> Expr:
    """A bound in the sizes on `side` times an expression, over all states; INF if none is found."""
    op, args = expr.op, expr.args
    if op in CONDITIONS:
        return ONE if side > 0 else ZERO
    if op == "name" and expr.name in ranges:
        return ranges[expr.name][1] if side > 0 else tree.neg(ranges[expr.name][0])
    if expr.names.isdisjoint(ranges) and not any(node.op in CONDITIONS for node in expr.walk()):
        return expr if side > 0 else tree.neg(expr)
    if op == "neg":
        return _greatest(args[0], ranges, -side)
    bounds = [_greatest(arg, ranges, side) for arg in (args[1:] if op == "if" else args)]
    if op == ("min" if side > 0 else "max"):
        finite = [bound for bound in bounds if bound != INF] or [INF]
        return tree.node("min", *finite) if len(finite) > 1 else finite[0]
    if op == "mul":
        bounds += [_greatest(arg, ranges, -side) for arg in args]
    if INF in bounds:
        return INF
    if op == "mul":
        return tree.mul(*(tree.node("max", *pair) for pair in zip(bounds, bounds[len(args) :])))
    if op == "div" and (constant(args[1]) or 0) > 0:
        return tree.div(bounds[0], args[1])
    if op in ("floor", "ceil"):
        return tree.node("ceil", *bounds)
    if op in ("min", "max", "if"):
        return tree.node("max", *bounds)
    return tree.add(*bounds) if op == "add" else INF
