"""A chain by levels at given values, whose rates are rational functions of the level from some level on.

A geometric batch is written as a phase of its own, in which the level climbs by one count at the rate 1 - p, and which
ends at the rate p. So all jumps are bounded. Such a phase takes no time: no measure counts it.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from flint import arb

from derive.chain.eventual import eventual
from derive.chain.firings import WAY_ON
from derive.chain.levels import Levels, Move, Phase
from derive.chain.space import StateSpace
from derive.errors import InputError, Unavailable, UndefinedError, excerpt
from derive.language import tree
from derive.language.balls import Balls, exact_value
from derive.language.evaluate import Evaluator, Value, is_infinite
from derive.language.exact import Irrational
from derive.language.printer import to_text
from derive.language.rewrite import specialise
from derive.language.tree import FALSE, ONE, TRUE, Exact, Expr
from derive.model.adapted import no_default
from derive.model.scope import scope_of
from derive.solve.arithmetics import Rationals
from derive.solve.tails.envelopes import INDEX, Envelope, Envelopes
from derive.solve.tails.quotients import Quotient, Quotients

Node = tuple[int, Phase]  # a level and a phase


class NoBound(Unavailable):
    """No bound was found on what lies beyond a cut-off."""

    def __init__(self, cause: str = "", hint: str = WAY_ON) -> None:
        super().__init__(cause, hint)

    def __reduce__(self) -> tuple[Any, ...]:
        return NoBound, (self.cause, self.hint)


class Jump(NamedTuple):
    """A move at all high levels. Its `rate` has a `degree` in the level, a `leading` coefficient and `coefficients`."""

    move: Move
    rate: Any


class Tail:
    """The chain stopped where `stop` holds. Subclasses keep parameters as symbols.

    Attributes:
        start: a level >= 1 from which each phase has its `jumps`, at positive rates, or is among the `stopped`.
        up, down: the longest steps of those jumps.
        vanished: the moves that were met whose rates are 0 at these values.
    """

    def __init__(self, levels: Levels, known: Mapping[str, Exact], stop: Expr = FALSE) -> None:
        self.levels, self.known, self.stop = levels, {**levels.sizes, **known}, stop
        self.start = max(levels.first, 1)
        self.vanished: set[Move] = set()
        self._batches: dict[tuple[str, int, Phase], Phase] = {}
        self._lasting: dict[Phase, list[Move]] = {}
        self._near: dict[Node, list[tuple[Move, Value]]] = {}
        self._in_phase: dict[tuple[Expr, Phase], Expr] = {}
        self._boundary = {levels.split(state): list(self._plain(moves)) for state, moves in levels.boundary.items()}
        for phase, moves in levels.cycle[0].items():
            self._lasting[phase] = list(self._plain(moves))
        resets = (move.step + 1 for moves in self._lasting.values() for move in moves if move.resets)
        self.start = max([self.start, *resets])
        self.stopped = {phase for phase in levels.phases if self._is_stopped_far_out(phase)}
        self.jumps: dict[Phase, list[Jump]] = {}
        for phase, lasting in self._lasting.items():
            jumps = [] if phase in self.stopped else [Jump(move, self.far_rate(move)) for move in lasting]
            self.jumps[phase] = [jump for jump in jumps if jump.rate]
            self.vanished.update(jump.move for jump in jumps if not jump.rate)
        steps = [jump.move.step for jumps in self.jumps.values() for jump in jumps if not jump.move.resets]
        self.up, self.down = max([1, *steps]), -min([-1, *steps])

    def _plain(self, moves: Iterable[Move]) -> Iterator[Move]:
        """Without batches, and without the moves that change nothing."""
        for move in moves:
            for own in self._counts(move) if move.batch else (move,):
                if own.resets or own.step or own.source != own.target:
                    yield own

    def _counts(self, move: Move) -> Iterator[Move]:
        law = self.law(move.batch)
        first = replace(move, batch="", per_count=0, step=move.step + move.per_count)
        if law.name == "discrete":
            for k, probability in enumerate(law.args[0].args):
                yield replace(first, step=first.step + k * move.per_count, rate=tree.mul(move.rate, probability))
            return
        key = move.batch, move.per_count, move.target
        phase = self._batches.setdefault(key, (*move.target, len(self._batches)))
        self._lasting[phase] = [
            Move(move.transition, phase, move.target, 0, law.args[0]),
            Move(move.transition, phase, phase, move.per_count, tree.sub(ONE, law.args[0])),
        ]
        yield replace(first, target=phase)

    def law(self, name: str) -> Expr:
        law = scope_of(self.levels.definition).laws[name].law
        if law is None:
            raise no_default(name)
        return law

    def takes_time(self, phase: Phase) -> bool:
        """Whether it is one of the model's phases, and not a batch."""
        return len(phase) < len(self.levels.definition.variables)

    def in_phase(self, expr: Expr, phase: Phase) -> Expr:
        """A function of the state as one of the level."""
        if (expr, phase) not in self._in_phase:
            others = (name for name in self.levels.definition.variables if name != self.levels.level)
            self._in_phase[expr, phase] = specialise(expr, {**self.levels.sizes, **dict(zip(others, phase))})
        return self._in_phase[expr, phase]

    def holds(self, condition: Expr, node: Node) -> bool:
        level, phase = node
        if condition == FALSE or not self.takes_time(phase):
            return False
        return bool(exact_value(self.in_phase(condition, phase), {self.levels.level: level}))

    def far_form(self, expr: Expr, phase: Phase) -> tuple[int, tuple[Expr, ...]]:
        """A level, and the forms that a function of the state takes in turn from there on."""
        found = eventual(
            specialise(self.in_phase(expr, phase), self.known),
            self.levels.level,
            positive=self.levels.definition.positive,
        )
        return max(found.first, self.start), found.forms

    def _is_stopped_far_out(self, phase: Phase) -> bool:
        self.start, forms = self.far_form(self.stop, phase)
        if forms not in ((TRUE,), (FALSE,)):
            raise NoBound(f"the condition {excerpt(to_text(self.stop))} is not seen to stay the same at high levels")
        return forms == (TRUE,)

    def place(self, move: Move) -> str:
        return self.levels.definition.place(f"transitions.{move.transition}.rate")

    def describe(self, node: Node) -> str:
        levels = self.levels
        state = levels.state(node[0], node[1][: len(levels.definition.variables) - 1])
        return StateSpace(levels.definition, levels.sizes).describe(state)

    def far_rate(self, move: Move) -> Any:
        """Raises `start` to where it is positive, unless it is 0."""
        field = Quotients(self.start)
        rate = field.lift(
            self._evaluated(move, None, Evaluator({**self.known, self.levels.level: Quotient.level()}, field))
        )
        if field.sign(rate) == -1:
            raise InputError(f"{self.place(move)}: the rate {excerpt(to_text(move.rate))} is negative at high levels")
        self.start = field.start
        return rate

    def near_rate(self, move: Move, level: int) -> Value:
        rate = Rationals().lift(self._evaluated(move, level, Evaluator({**self.known, self.levels.level: level})))
        if rate < 0:
            where, shown = self.describe((level, move.source)), excerpt(to_text(move.rate))
            raise InputError(f"{self.place(move)}: in the state {where}: the rate {shown} is negative")
        return rate

    def _evaluated(self, move: Move, level: int | None, evaluate: Evaluator) -> Value:
        try:
            if is_infinite(rate := evaluate(move.rate)):
                raise InputError("the rate is infinite")
        except Irrational:
            raise NoBound(
                f"{self.place(move)}: where rates change with the level, each must be a ratio of polynomials in it "
                f"with rational coefficients, and {excerpt(to_text(move.rate))} is not"
            ) from None
        except InputError as error:
            where = "" if level is None else f": in the state {self.describe((level, move.source))}"
            fault = InputError(error.cause, error.hint) if isinstance(error, UndefinedError) else error
            raise fault.at(self.place(move) + where) from None
        return rate

    def is_stopped(self, node: Node) -> bool:
        return node[1] in self.stopped if node[0] >= self.start else self.holds(self.stop, node)

    def moves(self, node: Node) -> list[tuple[Move, Value]]:
        """Each with its rate, which is positive."""
        level, phase = node
        if level >= self.start:
            return [(jump.move, jump.rate(level)) for jump in self.jumps[phase]]
        if node not in self._near:
            is_lasting = level >= self.levels.first or not self.takes_time(phase)
            moves = [] if self.is_stopped(node) else self._lasting[phase] if is_lasting else self._boundary[node]
            rated = [(move, self.near_rate(move, level)) for move in moves]
            self._near[node] = [(move, rate) for move, rate in rated if rate]
            self.vanished.update(move for move, rate in rated if not rate)
        return self._near[node]

    def value(self, expr: Expr, node: Node, evaluate: Evaluator) -> Value:
        """A function of the state, with the parameters of `evaluate`."""
        if not self.takes_time(node[1]):
            return 0
        outer, evaluate.bound = evaluate.bound, {self.levels.level: node[0]}
        try:
            return evaluate(self.in_phase(expr, node[1]))
        except UndefinedError as error:
            raise error.at(f"{excerpt(to_text(expr))}: in the state {self.describe(node)}") from None
        finally:
            evaluate.bound = outer

    def far_envelope(self, expr: Expr, phases: Iterable[Phase]) -> tuple[int, Envelope]:
        """A level, and an envelope of a function of the state from there on, in which m is the level."""
        level, envelope, name = self.start, Envelope(arb(0)), self.levels.level
        for phase in filter(self.takes_time, phases):
            first, forms = self.far_form(expr, phase)
            for form in forms:
                while (own := Envelopes({name: tree.name(INDEX)}, {name: 0}, first)(form)) is None:
                    if first > 4096 * self.start:
                        raise NoBound(f"no bound is known on how {excerpt(to_text(expr))} grows with {name}")
                    first *= 4
                level, envelope = max(level, first), envelope + own
        return level, envelope

    def largest(self, expr: Expr, nodes: Iterable[Node]) -> Envelope:
        """The constant that bounds a function on some states."""
        evaluate = Evaluator(self.known, Balls())
        sizes = (Balls().lift(self.value(expr, node, evaluate)).abs_upper() for node in nodes)
        return Envelope(max(sizes, default=arb(0)))
