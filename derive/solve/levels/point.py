"""An endless chain at given values: what is decided there exactly, and shared by all precisions and derivatives."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property

from flint import ctx

from derive.chain.blocks import DOWN, SAME, UP, Blocks, blocks_of
from derive.chain.levels import Levels, Move
from derive.chain.patterns import members
from derive.chain.restricted import batch_rates
from derive.chain.space import StateSpace
from derive.errors import DeriveError, InputError, LimitError, UndefinedError, excerpt
from derive.language.balls import Imprecise, working_precision
from derive.language.evaluate import Evaluator, Value, is_infinite
from derive.language.printer import to_text
from derive.language.tree import Expr
from derive.model.settings import describe
from derive.solve.arithmetics import Field, NotExact, Rationals
from derive.solve.certified import BallField
from derive.solve.levels import reduction
from derive.solve.levels.matrices import Matrix, masked, solution, sparse
from derive.solve.levels.reduction import Generator, Lasting
from derive.solve.precision import EXACT, Uncertain, decide

_DIGITS = 50  # to which an irrational rate or drift is compared with 0, at first
_MOST_BITS = 40_000  # times the phases, at which fractions are looked for in G
_KEPT_BLOCKS = 32


class IrrationalPassage(NotExact):
    """G was not found to be rational. A measure may still be."""


def generator(field: Field, blocks: Blocks, rates: Sequence[Value]) -> Generator:
    size = len(blocks.phases)
    leaving = [(i, i, -rates[rate]) for edges in (*blocks.moves.values(), blocks.resets) for i, _, rate in edges]
    leaving += [(i, i, -1) for i in members(blocks.frozen_phases)]
    down, same, up = ([(i, j, rates[rate]) for i, j, rate in blocks.moves[change]] for change in (DOWN, SAME, UP))
    return Generator(*(sparse(field, size, size, entries) for entries in (down, same + leaving, up)))


class Point:
    def __init__(self, levels: Levels, values: Mapping[str, Fraction]) -> None:
        self.levels, self.values = levels, values
        self._classes: dict[Blocks, list[Lasting]] = {}
        self._passages: dict[tuple[Blocks, int], Matrix | None] = {}

    @cached_property
    def dead(self) -> frozenset[Expr]:
        """The rates that are zero. One that is negative or undefined is an error."""
        try:
            return decide(lambda bits: frozenset(self._zero_rates(_field(bits))), _DIGITS)
        except Uncertain:
            raise LimitError("an irrational rate cannot be told from zero") from None

    def _zero_rates(self, field: Field) -> Iterator[Expr]:
        evaluate = Evaluator(self.values, field)
        for rate, move in _rates_of(self.levels).items():
            try:
                value = evaluate(rate)
                if is_infinite(value):
                    raise InputError("the rate is infinite")
                if (sign := evaluate.sign(value)) == -1:
                    used = {k: x for k, x in self.values.items() if k.partition("[")[0] in rate.names}
                    where = f" for {describe(used)}" if used else ""
                    raise InputError(f"the rate {excerpt(to_text(rate))} is negative{where}")
            except DeriveError as error:
                fault = InputError(error.cause, error.hint) if isinstance(error, UndefinedError) else error
                raise fault.at(self._place(move)) from None
            if sign == 0:
                yield rate

    def _place(self, move: Move) -> str:
        levels = self.levels
        states = (state for state, moves in levels.boundary.items() if move in moves)
        level = next((levels.first + k for k, x in enumerate(levels.cycle) if move in x.get(move.source, ())), 0)
        state = StateSpace(levels.definition, levels.sizes).describe(next(states, levels.state(level, move.source)))
        return f"{levels.definition.place(f'transitions.{move.transition}.rate')}: in the state {state}"

    def blocks(self, dead: frozenset[Expr], stop: Expr) -> Blocks:
        kept: dict[object, Blocks] = self.levels.cache.setdefault(Blocks, {})
        if (dead, stop) not in kept:
            if len(kept) >= _KEPT_BLOCKS:
                kept.clear()
            kept[dead, stop] = blocks_of(self.levels, dead, stop)
        return kept[dead, stop]

    def rates(self, field: Field, blocks: Blocks) -> list[Value]:
        return list(map(field.lift, map(Evaluator(self.values, field), blocks.rates)))

    def vanishing(self, blocks: Blocks) -> frozenset[int]:
        """The rates that are zero here, and that the blocks have for the sake of a derivative."""
        return frozenset(k for k, rate in enumerate(blocks.rates) if rate in self.dead)

    def classes(self, blocks: Blocks) -> list[Lasting]:
        """The lasting classes at this point, with the signs of their drifts."""
        if blocks not in self._classes:
            vanishing = self.vanishing(blocks)
            closed = blocks.closed_classes(vanishing) if vanishing else blocks.lasting
            lasting = [phases for phases in closed if not blocks.frozen_phases >> phases[0] & 1]
            self._classes[blocks] = [Lasting(phases, self._drift(blocks, phases)) for phases in lasting]
        return self._classes[blocks]

    def _drift(self, blocks: Blocks, phases: list[int]) -> int:
        def sign(bits: int) -> int:
            rise, fall = self.flows(_field(bits), blocks, phases)
            return _field(bits).sign(rise - fall) or 0

        try:
            return decide(sign, _DIGITS)
        except Uncertain:
            raise Uncertain("the mean drift, of irrational rates, cannot be told from zero") from None

    def flows(self, field: Field, blocks: Blocks, phases: list[int]) -> tuple[Value, Value]:
        """The mean rise and the mean fall of the level per unit time, in a lasting class far out."""
        index, size, rates = {i: k for k, i in enumerate(phases)}, len(phases), self.rates(field, blocks)
        balance = [(0, k, field.number(1)) for k in range(size)]  # the first equation is that the sum is 1
        steps = []
        for change, edges in blocks.moves.items():
            for i, j, rate in edges:
                if i in index and j in index:
                    flows = (index[j], index[i], rates[rate]), (index[i], index[i], -rates[rate])
                    balance += [entry for entry in flows if entry[0]]
                    step = change * blocks.width + blocks.phases[j][0] - blocks.phases[i][0]
                    steps.append((0 if step > 0 else 1, index[i], rates[rate] * abs(step)))
        shares = solution(sparse(field, size, size, balance), sparse(field, size, 1, [(0, 0, 1)]))
        rise, fall = (sparse(field, 2, size, steps) * shares).entries()
        return rise, fall

    def passage(self, field: Field, blocks: Blocks) -> Matrix:
        """G, in rationals or in balls at the current precision."""
        key = blocks, EXACT if isinstance(field, Rationals) else ctx.prec
        if key not in self._passages:
            self._passages[key] = self._exact_passage(blocks) if key[1] == EXACT else self._passage_in_balls(blocks)
        if self._passages[key] is None:
            raise IrrationalPassage("no rational rate matrix was found here, and so no exact value", "ask for digits")
        return self._passages[key]

    def _passage_in_balls(self, blocks: Blocks) -> Matrix:
        field = BallField()
        A = generator(field, blocks, self.rates(field, blocks))
        return masked(field, reduction.in_balls(A, self.classes(blocks)), blocks.G)

    def _exact_passage(self, blocks: Blocks) -> Matrix | None:
        """By Cramer's rule, the digits of a rational G grow with those of the rates times the phases, as a rule."""
        field = Rationals()
        rates = self.rates(field, blocks)
        A = generator(field, blocks, rates)
        length = 1 + max((field.bytes_of(rate) for rate in rates), default=0)
        size = len(blocks.phases)
        for bits in (256, 512 + min(100 * length * size, _MOST_BITS // size)):
            with working_precision(bits), suppress(Imprecise):
                found = reduction.in_rationals(A, self.classes(blocks), self._passage_in_balls(blocks))
                if found is not None:
                    return found
        return None


def _field(bits: int) -> Field:
    return Rationals() if bits == EXACT else BallField()


def _rates_of(levels: Levels) -> dict[Expr, Move]:
    """Each rate, with a move that has it. The two probabilities of a geometric batch are among them."""
    if _rates_of not in levels.cache:
        rates: dict[Expr, Move] = {}
        for move in levels.all_moves:
            for rate in (move.rate, *batch_rates(levels, move.batch)) if move.batch else (move.rate,):
                rates.setdefault(rate, move)
        levels.cache[_rates_of] = rates
    found: dict[Expr, Move] = levels.cache[_rates_of]
    return found
