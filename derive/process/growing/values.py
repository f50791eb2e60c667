"""Certified values without a time, where the rates change with the level."""

import math
from collections.abc import Mapping
from fractions import Fraction

from derive import progress
from derive.chain.levels import Levels
from derive.chain.space import StateSpace
from derive.errors import DeriveError
from derive.language import tree
from derive.language.balls import Imprecise, climb, fraction, rungs, working_precision
from derive.language.evaluate import Value, is_infinite
from derive.language.tree import FALSE, ONE, Exact, Expr
from derive.process.endless import LISTED_STATES, NOT_LISTED, UNLISTED_MASS
from derive.process.face import Unstable
from derive.solve.arithmetics import Rationals
from derive.solve.certified import Certified
from derive.solve.duals import Dual
from derive.solve.precise import Results
from derive.solve.precision import EXACT, Job
from derive.solve.tails.long_run import Operators
from derive.solve.tails.measures import SPARE_BITS, Measures, certify_each
from derive.solve.tails.slopes import Slopes
from derive.solve.tails.stopped import Escapes, Stopped
from derive.solve.tails.tail import NoBound, Node

_FEW_PHASES = 8  # up to which the balance equations are tried before the cut-offs
_ROUGH_BITS = 80


class LongRun:
    """A chain at given values. Without `by_balance`, all values come from cut-offs."""

    def __init__(self, levels: Levels, values: Mapping[str, Fraction], by_balance: bool = True) -> None:
        self.levels, self.values, self.by_balance = levels, values, by_balance
        self._stopped: dict[Expr, Stopped] = {}
        self._exact: dict[Expr, Value | None] = {}

    def stopped(self, stop: Expr = FALSE) -> Stopped:
        if stop not in self._stopped:
            self._stopped[stop] = Stopped(self.levels, self.values, stop)
        return self._stopped[stop]

    def steady(self) -> Stopped:
        try:
            self.stopped().require_return()
        except Escapes as escape:
            raise Unstable(f"no steady state: {escape.cause}") from None
        return self.stopped()

    def results(self, measures: Mapping[str, Expr], digits: int | None, distribution: bool) -> Results:
        known: dict[str, Exact] = {**self.levels.sizes, **self.values}

        def job(measure: Expr) -> Job:
            return lambda bits: [_Measures(known, bits, self)(measure)]

        with progress.stage("bounding the tail"):
            done = certify_each({name: job(measure) for name, measure in measures.items()}, digits)
        found = {name: x if isinstance(x := done[name], DeriveError) else x[0] for name in measures}
        notes = []
        if FALSE in self._stopped and not self.stopped().outward and len(self.stopped().cut.closed) > 1:
            start = StateSpace(self.levels.definition, self.levels.sizes).describe(self.levels.initial)
            notes.append(f"The chain has several closed classes, so long-run values depend on the start ({start}).")
        if not distribution:
            return Results(found, notes=notes)
        nodes = self._likely_nodes()
        column = certify_each({"": lambda bits: self.probabilities(nodes, bits)}, digits)[""]
        if isinstance(column, DeriveError):
            raise column
        space = StateSpace(self.levels.definition, self.levels.sizes)
        states = [space.assignment(self.levels.state(*node)) for node in nodes]
        return Results(found, column, [*notes, NOT_LISTED] if self.stopped().cut.beyond else notes, states=states)

    def probabilities(self, nodes: list[Node], bits: int) -> list[Value]:
        operators = _operators(self.steady(), bits)
        return operators.stopped.settled(lambda: operators.probabilities(dict.fromkeys(nodes)))

    def _likely_nodes(self) -> list[Node]:
        """The lowest states, until little is left."""
        stopped = self.steady()
        order = {phase: k for k, phase in enumerate(self.levels.phases)}
        count = 16
        while True:
            while stopped.cut.beyond and len(stopped.cut.certain) < count:
                stopped.raise_cut(0)
            nodes = [node for node in stopped.cut.certain if stopped.tail.takes_time(node[1])]
            nodes = sorted(nodes, key=lambda node: (node[0], order.get(node[1], -1), node[1]))[
                : min(count, LISTED_STATES)
            ]
            with working_precision(_ROUGH_BITS):
                rest = 1.0
                for k, probability in enumerate(self.probabilities(nodes, _ROUGH_BITS), 1):
                    if (rest := rest - float(probability)) < UNLISTED_MASS:
                        return nodes[:k]
            if count >= LISTED_STATES:
                return nodes
            count *= 2

    def exact_mean(self, reward: Expr) -> Value | None:
        if reward not in self._exact:
            self._exact[reward] = self.steady().exact_mean(reward) if self.by_balance else None
        return self._exact[reward]

    def operator(self, expr: Expr, bits: int, parameter: str) -> Value:
        op, args = expr.op, expr.args
        if op == "mean":
            stopped = self.steady()
            is_cheap = bits == EXACT or len(self.levels.phases) <= _FEW_PHASES
            if is_cheap and not parameter and stopped.cut.beyond and (value := self.exact_mean(args[0])) is not None:
                return value
        elif op == "reach":
            stopped = self.stopped(tree.some(*args))
        elif op in ("total", "time_to"):
            stopped = self.stopped(args[-1])
            try:
                stopped.require_return()
            except Escapes as escape:
                if op == "total" and args[0] != ONE:
                    raise NoBound(f"{escape.cause}, and no bound is known on what is earned on the way") from None
                return math.inf
        else:
            raise NoBound(f"{expr.op}(...) is not available where the rates change with the level")

        def apply(operators: Operators) -> Value:
            method = {"mean": operators.mean, "reach": operators.reach}.get(op, operators.total)
            return stopped.settled(lambda: method(ONE if op == "time_to" else args[0]))

        if not parameter:
            value = apply(_operators(stopped, bits))
            return fraction(value) if bits == EXACT and not is_infinite(value) else value

        def slope(_: int) -> Value:
            """Plain balls widen in a long elimination, so it takes more bits than the cut is chosen for."""
            found = apply(Slopes(stopped, parameter, bits - SPARE_BITS))
            if isinstance(found, Dual):
                size = abs(found.value) + abs(found.slope)
                if not size.is_zero() and size.rel_accuracy_bits() < bits - SPARE_BITS - 16 and not size.contains(0):
                    raise Imprecise
            return found

        return climb(slope, rungs(bits, 64))


def _operators(stopped: Stopped, bits: int) -> Operators:
    return Operators(stopped, Rationals() if bits == EXACT else Certified(), bits - SPARE_BITS)


class _Measures(Measures):
    def __init__(self, known: Mapping[str, Exact], bits: int, chain: LongRun) -> None:
        super().__init__(known, bits)
        self.chain = chain

    def operator(self, expr: Expr) -> Value:
        return self.chain.operator(expr, self.bits, self.by.name if self.by else "")
