"""A model as a level n and a phase, which is the values of all other variables.

A move leads from one phase to one phase. It changes the level by a `step` of at most 1, or takes it to a `landing`
that does not depend on where it came from, as a reset does. A phase may be divided at a level. Its parts then have one
more entry, 0 below that level and 1 from it on, which is the value of no variable.
"""

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from derive.algebra.polynomial import Polynomial
from derive.chain.admitted import admitted
from derive.chain.conditions import piecewise
from derive.errors import InputError, UndefinedError, excerpt
from derive.forms.birth_death.rates import BirthDeath, Given, Setting
from derive.forms.birth_death.records import OfAnotherKind
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import constant, specialise, substitute
from derive.language.tree import INF, ZERO, Expr
from derive.logic import Region, at_most, branches, negated, replaced
from derive.logic.pieces import breakpoints, tests
from derive.logic.signs.expressions import signs
from derive.model.adapted import why_not_plain
from derive.model.definition import Definition, Transition
from derive.model.scope import scope_of

Phase = tuple[int, ...]

_MOST_PHASES = 8
_MOST_MEMBERS = 8  # of a family of transitions


@dataclass(frozen=True)
class Move:
    """`rate` has the guard in it, and `to` is the new level; both are functions of n.

    Attributes:
        step: to - n, if that is -1, 0 or 1. Otherwise it is None, and `to` does not depend on n.
        entries: levels at which it may be the only one to land, since its guard changes there.
        share: what it adds to the rate of leaving a state. One move of a transition may answer for all of them.
    """

    name: str
    source: Phase
    target: Phase
    rate: Expr
    to: Polynomial
    step: int | None
    entries: tuple[Polynomial, ...]
    share: Expr

    @property
    def is_within_a_phase(self) -> bool:
        """Whether it goes to a neighbouring level of its own phase."""
        return self.source == self.target and self.step is not None


@dataclass(frozen=True)
class PhasedChain(BirthDeath):
    """`birth` and `death` are those of the last phase that has both, where an endless chain may be unstable."""

    others: tuple[str, ...]  # the variables that make up the phase
    start_phase: Phase
    moves: tuple[Move, ...]

    def at_sizes(self, sizes: Mapping[str, int]) -> "PhasedChain":
        """With some sizes put into its levels and its moves."""

        def put(level: Polynomial) -> Polynomial:
            return Polynomial.of(specialise(level.expr, sizes))

        def moved(move: Move) -> Move:
            rate, share = specialise(move.rate, sizes), specialise(move.share, sizes)
            return replace(move, rate=rate, share=share, to=put(move.to), entries=tuple(map(put, move.entries)))

        high = None if self.high is None else put(self.high)
        return replace(self, low=put(self.low), high=high, start=put(self.start), moves=tuple(map(moved, self.moves)))

    def within(self, phase: Phase, expr: Expr) -> Expr:
        return specialise(expr, dict(zip(self.others, phase)))

    def state(self, phase: Phase, level: Expr) -> tuple[Expr, ...]:
        """A state in the order of the variables, with labels where it has them."""
        scope, values = scope_of(self.definition), {self.index: level}
        for name, code in zip(self.others, phase):
            is_label = name not in scope.ranges
            values[name] = Expr("label", (), list(scope.codes)[code], Fraction(code)) if is_label else tree.num(code)
        return tuple(values[name] for name in self.definition.variables)

    def leaving(self, phase: Phase) -> Expr:
        return tree.add(*(move.share for move in self.moves if move.source == phase))

    def is_in(self, phase: Phase) -> Expr:
        pairs = zip(self.definition.variables, self.state(phase, ZERO))
        return tree.conjunction(*(tree.node("eq", tree.name(name), x) for name, x in pairs if name != self.index))

    def words(self, phase: Phase) -> str:
        """The phase, to go after a noun in a message."""
        return f" with {to_text(self.is_in(phase))}" if self.others else ""


@dataclass(frozen=True)
class Jump:
    """A transition; `members` are the ranges of the indices of its family."""

    when: Expr
    rate: Expr
    to: Expr
    members: tuple[tuple[str, Expr, Expr], ...]

    def inside(self, region: Region) -> Region:
        for member in self.members:
            region = region.over(*member)
        return region.where(self.when, signs(self.rate, region).positive)

    def rate_where(self, condition: Expr, region: Region) -> Expr:
        """The rate of those of its moves that meet a condition."""
        if not self.inside(region).allows(condition):
            return ZERO
        total = tree.choice(tree.every(self.when, condition), self.rate, ZERO)
        for name, first, last in reversed(self.members):
            total = Expr("sum", (total, first, last), name)
        return region.simplify(total)

    def renamed(self, index: str, other: str) -> "Jump":
        def new(expr: Expr) -> Expr:
            return substitute(expr, {index: tree.name(other)})

        members = tuple((name, new(first), new(last)) for name, first, last in self.members)
        return Jump(new(self.when), new(self.rate), new(self.to), members)


def jumps_of(chain: PhasedChain) -> list[Jump]:
    """The transitions of a chain without phases, however far they lead."""
    put, n = chain.setting, tree.name(chain.index)
    return [
        Jump(
            put(t.when),
            put(t.rate),
            put(dict(t.to).get(chain.index, n)),
            tuple((name, put(first), put(last)) for name, first, last in t.each),
        )
        for t in scope_of(chain.definition).transitions.values()
    ]


def states_of(definition: Definition, given: Given, whole: Collection[str] = ()) -> PhasedChain:
    """The level, its range and the start, without any moves."""
    if why_not_plain(definition) or len(definition.starts) > 1:
        raise OfAnotherKind("")
    scope, setting = scope_of(definition), Setting(definition, given)
    shape = [*scope.initial.values(), *(end for ends in scope.ranges.values() for end in ends)]
    for t in scope.transitions.values():
        shape += [t.when, *(x for _, x in t.to), *(end for _, *ends in t.each for end in ends)]
    is_sized = any(setting(x).names & definition.sizes.keys() for x in shape)
    if not is_sized and (INF not in shape or definition.sizes.keys() <= setting.numbers.keys()):
        # No size shapes the chain, so the formula at fixed sizes is plainer.
        raise OfAnotherKind("")
    index = _level(definition, setting)
    others = tuple(name for name in definition.variables if name != index)
    low, high = map(setting, scope.ranges[index])
    general = admitted(definition, setting.numbers)
    region = Region([*general.whole, *whole, index], general.positive, map(setting, general.facts))
    if region.is_empty:
        raise InputError("with these settings, no sizes satisfy the assumptions and have the initial state in range")
    start_phase = _phase([setting(scope.initial[name]) for name in others])
    ends = Polynomial.of(low), None if high == INF else Polynomial.of(high)
    start = Polynomial.of(setting(scope.initial[index]))
    return PhasedChain(definition, setting, index, *ends, start, ZERO, ZERO, region, {}, others, start_phase, ())


def phased_chain_of(definition: Definition, given: Given, whole: Collection[str] = ()) -> PhasedChain:
    chain, scope = states_of(definition, given, whole), scope_of(definition)
    phases, moves = [chain.start_phase], list[Move]()
    for phase in phases:
        moves += (move for transition in scope.transitions.values() for move in _moves(chain, transition, phase))
        phases += dict.fromkeys(move.target for move in moves if move.target not in phases)
        if len(phases) > _MOST_PHASES:
            raise OfAnotherKind("")
    rates = [(steps(moves, phase, 1), steps(moves, phase, -1)) for phase in phases]
    birth, death = next((pair for pair in reversed(rates) if ZERO not in pair), rates[0])
    return replace(chain, birth=birth, death=death, moves=tuple(moves))


def steps(moves: Collection[Move], phase: Phase, step: int) -> Expr:
    """The rate of going up, or down, within a phase."""
    return tree.add(*(m.rate for m in moves if m.source == phase and m.is_within_a_phase and m.step == step))


def divided(
    chain: PhasedChain, phase: Phase, border: Polynomial, region: Region, holds: Callable[[Expr], bool]
) -> PhasedChain:
    """The same chain, with the levels of a phase from `border` up as a phase of their own. `holds` asks a question."""
    n = Polynomial.atom(tree.name(chain.index))
    box = region.over(chain.index, chain.low.expr, INF if chain.high is None else chain.high.expr)

    def parts(own: Phase, level: Polynomial) -> list[tuple[Phase, Expr]]:
        """Those in which a state may lie, each with the condition for it."""
        is_above = at_most(border, level)
        if own != phase:
            return [(own, tree.TRUE)]
        if chain.index in level.names:
            return [((*phase, 0), negated(is_above)), ((*phase, 1), is_above)]
        return [((*phase, int(holds(is_above))), tree.TRUE)]

    moves: list[Move] = []
    for move in chain.moves:
        for (source, here), (target, there) in itertools.product(parts(move.source, n), parts(move.target, move.to)):
            guard = tree.every(here, there)
            if (rate := box.simplify(tree.choice(guard, move.rate, ZERO))) == ZERO or not box.allows(
                tree.every(guard, signs(move.rate, region).positive)
            ):
                continue
            entries = move.entries
            if move.step and move.source == move.target and source != target:
                entries = (border if move.step > 0 else border - 1,)
            share = ZERO if any(other.source == source for other in moves) else chain.leaving(move.source)
            moves.append(replace(move, source=source, target=target, rate=rate, entries=entries, share=share))
    return replace(chain, start_phase=parts(chain.start_phase, chain.start)[0][0], moves=tuple(moves))


def _level(definition: Definition, setting: Setting) -> str:
    """The one variable whose range is not fixed; if all are, the one with the most values."""
    widths = {name: setting(tree.sub(high, low)) for name, (low, high) in scope_of(definition).ranges.items()}
    growing = [name for name, width in widths.items() if width.op != "num"]
    if len(growing) > 1 or not widths:
        raise OfAnotherKind("")
    return growing[0] if growing else max(widths, key=lambda name: widths[name].value)


def _phase(values: list[Expr]) -> Phase:
    codes = [constant(value) for value in values]
    if not all(isinstance(code, int) for code in codes):
        raise OfAnotherKind("")
    return tuple(int(code or 0) for code in codes)


def _members(chain: PhasedChain, transition: Transition, phase: Phase) -> Iterator[dict[str, int]]:
    """The values of the indices of a family; one empty set of them for a single transition."""
    bounds = [_phase([chain.within(phase, chain.setting(end)) for end in ends]) for _, *ends in transition.each]
    if any(last - first >= _MOST_MEMBERS for first, last in bounds):
        raise OfAnotherKind("")
    for values in itertools.product(*(range(first, last + 1) for first, last in bounds)):
        yield dict(zip((name for name, _, _ in transition.each), values))


def _moves(chain: PhasedChain, transition: Transition, phase: Phase) -> Iterator[Move]:
    n = Polynomial.atom(tree.name(chain.index))
    box = chain.region.over(chain.index, chain.low.expr, INF if chain.high is None else chain.high.expr)
    updates = [dict(transition.to).get(name, tree.name(name)) for name in (chain.index, *chain.others)]
    for member in _members(chain, transition, phase):
        known = {**member, **dict(zip(chain.others, phase))}
        when = specialise(chain.setting(transition.when), known)
        if not box.allows(when):
            continue
        try:
            rate, *new = (specialise(chain.setting(x), known) for x in (transition.rate, *updates))
        except UndefinedError:
            raise OfAnotherKind("") from None
        parts = [(guard, _phase(x[1:]), Polynomial.of(x[0])) for guard, x in _branches(box, when, new) if rate != ZERO]
        moving = [part for part in parts if part[1:] != (phase, n)]
        for position, (guard, target, to) in enumerate(moving):
            share = own = _guarded(box, guard, rate)
            if moving == parts:
                share = ZERO if position else _guarded(box, when, rate)
            ends = edges(chain, box, guard)
            step = next((k for k in (-1, 0, 1) if to - n == k), None)
            if step is None and chain.index in to.names:
                only = next((x for x in ends if box.where(guard).equal(n.expr, x.expr)), None)
                if only is None:
                    goes = f"takes {chain.index} to {excerpt(to_text(to.expr))}"
                    raise OfAnotherKind(f"'{transition.name}' {goes}, which is not one fixed level either")
                to = to.at(chain.index, only)
            entries = tuple(dict.fromkeys(to.at(chain.index, x) for x in ends)) if step is not None else (to,)
            yield Move(transition.name, phase, target, own, to, step, entries, share)


def _branches(box: Region, guard: Expr, values: list[Expr]) -> Iterator[tuple[Expr, list[Expr]]]:
    """The parts of a guard on which some new values have no branches."""
    node = next(filter(None, map(piecewise, values)), None)
    if node is None or (cases := branches(node)) is None:
        yield guard, values
        return
    if node.op in ("min", "max") and len(node.args) == 2:  # a tie goes to the argument that moves, as a step
        cases = branches(node.with_args(sorted(node.args, key=lambda arg: -arg.size))) or cases
    then, otherwise = ([specialise(replaced(x, node, taken), {}) for x in values] for taken in cases[1:])
    if list(map(Polynomial.of, then)) == list(map(Polynomial.of, otherwise)):
        yield from _branches(box, guard, then)
        return
    for test, taken in ((cases[0], then), (negated(cases[0]), otherwise)):
        if box.allows(narrower := tree.every(guard, test)):
            yield from _branches(box, narrower, taken)


def edges(chain: PhasedChain, box: Region, guard: Expr) -> list[Polynomial]:
    """The levels at which a guard may begin or end to hold."""
    points = [t for test, is_loose in tests(guard) for t in breakpoints(test, is_loose, chain.index, box)]
    levels = [*(t + k for t in points for k in (0, 1)), chain.low, *([] if chain.high is None else [chain.high])]
    inside = box.where(guard)
    return [x for x in dict.fromkeys(levels) if inside.allows(tree.node("eq", tree.name(chain.index), x.expr))]


def _guarded(box: Region, guard: Expr, rate: Expr) -> Expr:
    """A rate with its guard, less the parts of it that only shut out states in which the rate is 0 anyway."""
    kept = tree.conjuncts(guard)
    for part in tuple(kept):
        rest = [other for other in kept if other != part]
        if box.where(*rest, negated(part)).equal(rate, ZERO):
            kept = rest
    return tree.choice(tree.conjunction(*kept), rate, ZERO) if kept else rate
