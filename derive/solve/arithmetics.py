"""The arithmetics in which a chain is solved: what they have in common, and the plain ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from flint import fmpq

from derive.chain.edges import Edges
from derive.chain.linear import LinearTerms
from derive.errors import LimitError, Unavailable
from derive.language import exact
from derive.language.balls import fraction, rational
from derive.language.evaluate import Arithmetic, Evaluator, Value, is_exact
from derive.language.tree import ROOT_SUMS, Exact, Expr
from derive.solve.elimination import Multipliers, Weights, divided, eliminate, substitute_back
from derive.solve.marching import marched
from derive.solve.network import Network


class NotExact(LimitError):
    """An exact value or a closed form was asked of something that has none."""


class Field(Arithmetic):
    """An arithmetic in which networks are solved."""

    evolves = False  # whether it has values at a time
    is_numeric = False  # whether `select` is decided later, on numbers, and not kept in a formula

    def implicit(self, expr: Expr, values: Mapping[str, Value]) -> Value:
        if expr.op in ROOT_SUMS:
            raise Unavailable(f"a {expr.op} is not available here", "solve, sweep and lambdify give its value")
        what = "a root" if expr.op == "root" else f"{expr.op} of a {expr.args[0].name} law"
        raise Unavailable(f"{what} has no formula, so it is not available here", "solve and sweep give its value")

    def rates(self, rates: Sequence[LinearTerms], atoms: Mapping[Expr, Value], evaluate: Evaluator) -> list[Value]:
        """The value of each rate, from the values of the atoms."""
        values = []
        for terms in rates:
            value: Value = 0
            for atom, coefficient in terms:
                value = evaluate.add(value, evaluate.multiply(coefficient, atoms[atom]))
            values.append(value)
        return values

    def rate_sign(self, rate: Value) -> int | None:
        """0 removes the rate's edges, and -1 is an error; None is taken to be positive."""
        if type(rate) is fmpq or is_exact(rate):
            return 1 if rate > 0 else -1 if rate else 0
        return self.sign(rate)

    def weights(self, network: Network, rates: Sequence[Value]) -> Weights:
        """The weights of a network, whose rate ids are positions in `rates`."""
        return Weights(self, substitute_back(network, self.multipliers(network, rates), self.number(1), self.bytes_of))

    def sloped_weights(
        self, network: Network, rates: Mapping[int, tuple[Value, Value]]
    ) -> tuple[Weights, Weights] | None:
        """The weights and their slopes, from each rate and its slope, if there is a better way than dual numbers."""
        return None

    def multipliers(self, network: Network, rates: Sequence[Value]) -> Multipliers:
        lifted = {rate: self.lift(rates[rate]) for rate in network.used_rates}
        return eliminate(network, lifted, self.divide_column, self.bytes_of)

    def bytes_of(self, value: Value) -> int:
        """The memory that an element takes, in an arithmetic whose library cannot report that it has run out."""
        return 0

    def divide_column(self, column: list[Value], pivot: Value) -> list[Value]:
        return [self.divide(rate, pivot) for rate in column]

    def evolve(self, system: "System", time: Value, integral: bool) -> Sequence[Value]:
        """p(0) exp(A t), or its integral from 0 to t."""
        raise NotExact("a value at a time has no exact value as a fraction", "ask for digits, or for its formula")

    def weights_at(self, system: "System", time: Value, integral: bool) -> Weights:
        """The same as weights, which an arithmetic may have without an element for each state."""
        return Weights(self, self.evolve(system, time, integral))


@dataclass(frozen=True, eq=False)
class System:
    """The forward equations p' = pA. An entry of A is the sum of its edges' rates; a generator's diagonal has none.

    `rates`, and the entries of p(0) that are not 0 in `start`, are elements of the arithmetic.
    """

    size: int
    start: Mapping[int, Value]
    edges: Edges
    rates: Mapping[int, Value]
    is_generator: bool = True
    limit: Callable[[], Sequence[Value]] | None = None  # computes where p(t) tends to

    @staticmethod
    def of(
        size: int, start: Mapping[int, Value], entries: Mapping[tuple[int, int], Value], is_generator: bool = True
    ) -> "System":
        places = [(i, j) for i, j in entries if i != j or not is_generator]
        edges = Edges([i for i, _ in places], [j for _, j in places], range(len(places)))
        return System(size, start, edges, {k: entries[place] for k, place in enumerate(places)}, is_generator)

    @cached_property
    def entries(self) -> dict[tuple[int, int], Value]:
        entries: dict[tuple[int, int], Value] = {}
        for i, j, rate in zip(*self.edges):
            entries[i, j] = entries[i, j] + self.rates[rate] if (i, j) in entries else self.rates[rate]
        return entries

    def with_diagonal(self) -> dict[tuple[int, int], Value]:
        entries = dict(self.entries)
        if not self.is_generator:
            return entries
        for (i, _), rate in self.entries.items():
            entries[i, i] = entries[i, i] + -rate if (i, i) in entries else -rate
        return entries


def linear_values(
    rates: Sequence[LinearTerms], atoms: Mapping[Expr, Any], convert: Callable[[Exact], Any]
) -> list[Any]:
    """The rates, for atoms of a type that multiplies by an int. This is the inner loop of a large chain."""
    values = []
    for terms in rates:
        value = None
        for atom, c in terms:
            term = atoms[atom] * (c if type(c) is int else convert(c))
            value = term if value is None else value + term
        values.append(value)
    return values


class Rationals(Field):
    """FLINT's rational numbers."""

    def number(self, value: Exact) -> Value:
        return rational(value)

    def bytes_of(self, value: Value) -> int:
        return int(value.p.bit_length() + value.q.bit_length()) // 8

    def sign(self, value: Value) -> int | None:
        return int(value > 0) - int(value < 0)

    def rates(self, rates: Sequence[LinearTerms], atoms: Mapping[Expr, Value], evaluate: Evaluator) -> list[Value]:
        return linear_values(rates, {atom: self.lift(value) for atom, value in atoms.items()}, rational)

    def weights(self, network: Network, rates: Sequence[Value]) -> Weights:
        return marched(network, rates) or super().weights(network, rates)

    def divide_column(self, column: list[Value], pivot: Value) -> list[Value]:
        return divided(column, pivot)

    def function(self, op: str, *args: Value) -> Value:
        return rational(exact.FUNCTIONS[op](*map(fraction, args)))

    def implicit(self, expr: Expr, values: Mapping[str, Value]) -> Value:
        return rational(Evaluator({name: fraction(x) for name, x in values.items()})(expr))

    def refutes(self, condition: Expr, values: Mapping[str, Value]) -> bool:
        return not Evaluator(values, self)(condition)
