"""Measures from the values of their operators, and the ladder of precision for them."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from copy import copy
from typing import NamedTuple, TypeVar

from derive.errors import DeriveError, InputError, Unavailable, UndefinedError
from derive.language import exact, tree
from derive.language.balls import Balls
from derive.language.evaluate import Arithmetic, Evaluator, Value, is_exact, is_infinite
from derive.language.rewrite import specialise
from derive.language.tree import Exact, Expr
from derive.solve.arithmetics import NotExact
from derive.solve.certified import Certified
from derive.solve.duals import Duals
from derive.solve.number import Number
from derive.solve.precision import EXACT, Job, certify
from derive.solve.tails.tail import NoBound

SPARE_BITS = 44  # of the working precision, which the bound on what lies beyond a cut may take
_NOMINAL_STATES = 10**4  # for the bits to spare, where the number of states is not known

Name = TypeVar("Name", bound=Hashable)


class By(NamedTuple):
    """The parameter of a derivative, as its value is named and as it is written."""

    name: str
    expr: Expr


class Measures(Evaluator, ABC):
    """Exact for `bits` = EXACT, else in balls. Within a derivative `by` is set, and the values are dual balls."""

    def __init__(self, known: Mapping[str, Exact], bits: int) -> None:
        super().__init__(known, Arithmetic() if bits == EXACT else Balls())
        self.bits = bits
        self.time: Value | None = None
        self.by: By | None = None

    @abstractmethod
    def operator(self, expr: Expr) -> Value:
        """The value of an operator other than `at` and `diff`, at `time`."""

    def special(self, expr: Expr) -> Value:
        if not expr.measured or expr.op == "root":
            return super().special(expr)
        if expr.op == "at":
            return self.at(expr.args[0], self(expr.args[1]))
        if expr.op == "diff":
            return self.derivative(*expr.args)
        return self.operator(self.at_indices(expr))

    def at_indices(self, expr: Expr) -> Expr:
        return expr if expr.names.isdisjoint(self.bound) else specialise(expr, self.bound)

    def _sibling(self) -> "Measures":
        other = copy(self)
        other._known = {}
        return other

    def at(self, measure: Expr, time: Value | None) -> Value:
        if self.by and not (time is None or is_exact(time) or is_infinite(time)):
            if not time.slope.is_zero():
                raise NoBound(f"a time that depends on {self.by.name} has no certified derivative without an end")
            time = time.value
        if time is not None and Evaluator({}, Balls()).sign(time) == -1:
            raise InputError("a time cannot be negative")
        inner = self._sibling()
        inner.time = None if is_infinite(time) else time
        return inner(measure)

    def derivative(self, measure: Expr, parameter: Expr) -> Value:
        if self.bits == EXACT:
            raise NotExact("no exact value is known for this derivative", "ask for digits")
        if self.by:
            raise NoBound("a second derivative has no bound where the states have no end")
        name, parameter = parameter.name, self.at_indices(parameter)
        if parameter.op == "index":
            name = tree.element(name, exact.whole(self(parameter.args[0]), f"the index of {name}"))
        inner, duals = self._sibling(), Duals(Certified())
        inner.by, inner.arithmetic = By(name, parameter), duals
        inner.values = {**self.values, name: duals.variable(self.lookup(name))}
        if is_infinite(value := inner(measure)):
            raise UndefinedError("an infinite measure has no derivative")
        return 0 if is_exact(value) else value.slope


def certify_each(
    jobs: Mapping[Name, Job], digits: int | None, spare: int = 0
) -> dict[Name, list[Number] | DeriveError]:
    """`certify`, where a job that is not available does not stop the others."""
    refused: dict[Name, DeriveError] = {}

    def guarded(name: Name) -> Job:
        def job(bits: int) -> list[Value]:
            try:
                return list(jobs[name](bits))
            except Unavailable as error:
                refused[name] = error
                return [0]

        return job

    return certify({name: guarded(name) for name in jobs}, digits, _NOMINAL_STATES, spare) | refused
