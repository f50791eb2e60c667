"""The rows of F and G from the eigenvalues of Q, in any arithmetic.

A row of exp(Q t) is a sum of terms c t^k exp(-x t)/k!, in which -x is an eigenvalue; in F such a term is c m_k(x), and
in G it is c g_k(x). The communicating classes of Q are solved in their order. A single state convolves what flows into
it with exp(-x t). A class with the generator A and the eigenvalues -x_1, -x_2... follows Putzer's form,

    exp(A t) = sum_k (exp(-x_1 t) * ... * exp(-x_k t)) (A + x_1) ... (A + x_(k-1)).

The slopes of dual numbers are left out of A and come back as a further inflow, so x has none.

Where Q is triangular with no entry twice on its diagonal, Parlett's recurrence, from QF = FQ, gives all rows at the
cost of one.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

from derive import limits
from derive.language.evaluate import Value
from derive.solve.duals import embedded, innermost
from derive.solve.regenerative.runs import Rates, Row, Run, add_multiple, add_to
from derive.solve.regenerative.times import Time, depth_of, value_of

Terms = dict[tuple[int, int], Value]  # (the number of x, k) -> c
Generator = Mapping[Hashable, Rates]


class Spectrum:
    """The distinct x that have been met, in an arithmetic without slopes. The first is the exact 0."""

    def __init__(self) -> None:
        self.points: list[Value] = [0]
        self._numbers: dict[Any, int] = {0: 0}

    def of_state(self, rates: Rates, lift: Callable[[Value], Value]) -> int:
        """The number of a state's outflow."""
        key = value_of(rates.outflow) if rates.exactly is None else rates.exactly
        if key and key not in self._numbers:
            self._numbers[key] = len(self.points)
            self.points.append(lift(key))
        return self._numbers[key] if key else 0

    def of_class(self, matrix: list[list[Value]], rows: Mapping[Hashable, Rates]) -> list[int]:
        """The numbers of the x of a class, each as often as it is an eigenvalue."""
        raise NotImplementedError

    def divides_by(self, gap: Value) -> None:
        """A formula takes this difference of two x not to be zero."""


class ComparedSpectrum(Spectrum):
    """For elements that cannot be looked up, and are compared by their difference."""

    def is_nothing(self, gap: Value) -> bool:
        return not gap

    def number_of(self, x: Value) -> int:
        for number, other in enumerate(self.points):
            if self.is_nothing(x - other if number else x):
                return number
        self.points.append(x)
        return len(self.points) - 1

    def of_state(self, rates: Rates, lift: Callable[[Value], Value]) -> int:
        return self.number_of(value_of(rates.outflow))


class Exponentials:
    def __init__(self, time: Time, generator: Generator, spectrum: Spectrum) -> None:
        self.time, self.generator, self.spectrum = time, generator, spectrum
        self.field, self.base = time.field, innermost(time.field)
        self._eigenvalues: dict[Hashable, list[int]] = {}
        self._values: dict[int, tuple[list[Value], list[Value]]] = {}
        self._inverse_gaps: dict[tuple[int, int], Value] = {}
        self._rows: dict[Hashable, Run] = {}
        self._work = 0

    def run(self, start: Hashable, classes: Sequence[Sequence[Hashable]]) -> Run:
        """`classes` are those that the start reaches, each before those that it leads to."""
        order = [state for members in classes for state in members]
        if len(order) == len(classes) and not depth_of(self.field):
            numbers = {state: self._of([state])[0] for state in order}
            if len(set(numbers.values())) == len(order):
                for position in reversed(range(len(order))):
                    if order[position] not in self._rows:
                        self._rows[order[position]] = self._parlett(order[position:], numbers)
                return self._rows[start]
        found: dict[Hashable, Terms] = {}
        inflows: dict[Hashable, Terms] = {}
        for members in classes:
            solved = self._class(members, {state: inflows.pop(state, {}) for state in members}, start)
            found.update(solved)
            for state, terms in solved.items():
                for target, rate in self.generator[state].others.items():
                    if target not in solved:
                        add_multiple(inflows.setdefault(target, {}), rate, terms)
        return self._integrated(found)

    def _of(self, members: Sequence[Hashable]) -> list[int]:
        if members[0] not in self._eigenvalues:
            if len(members) == 1:
                numbers = [self.spectrum.of_state(self.generator[members[0]], self.base.lift)]
            else:
                block, zero = self._block(members), self.base.number(0)
                matrix = [[value_of(block[i].get(j, zero)) for j in members] for i in members]
                numbers = self.spectrum.of_class(matrix, {i: self.generator[i] for i in members})
            self._eigenvalues.update(dict.fromkeys(members, numbers))
        return self._eigenvalues[members[0]]

    def _block(self, members: Sequence[Hashable]) -> dict[Hashable, Row]:
        rows = {i: self.generator[i] for i in members}
        return {i: {j: q for j, q in row.others.items() if j in rows} | {i: -row.outflow} for i, row in rows.items()}

    def _point(self, number: int) -> Value:
        return embedded(self.field, self.base.lift(self.spectrum.points[number]))

    def _inverse_gap(self, first: int, second: int) -> Value:
        """1/(x_first - x_second)."""
        if (first, second) not in self._inverse_gaps:
            gap = self._point(first) + -self._point(second)
            if first and second:
                self.spectrum.divides_by(value_of(gap))
            self._inverse_gaps[first, second] = self.field.divide(self.field.number(1), gap)
        return self._inverse_gaps[first, second]

    def _at(self, number: int, count: int) -> tuple[list[Value], list[Value]]:
        if number not in self._values or len(self._values[number][0]) < count:
            self._values[number] = self.time.survivals(self.spectrum.points[number], count)
        return self._values[number]

    def _spend(self, operations: int) -> None:
        self._work += 4 * operations
        limits.require("operations", self._work, "following the states while a clock runs")
        limits.checkpoint()

    def _parlett(self, order: Sequence[Hashable], numbers: Mapping[Hashable, int]) -> Run:
        """(x_j - x_i) F_ij = sum_k F_ik q_kj - sum_k q_ik F_kj, without the diagonal of Q; and the same for G."""
        i, run = order[0], Run({}, {})
        for side, (row, own) in enumerate(zip(run, self._at(numbers[i], 1))):
            pending: Row = {}
            for k, rate in self.generator[i].others.items():
                add_multiple(pending, -rate, self._rows[k][side])
            for j in order:
                if j == i or j in pending:
                    row[j] = own[0] if j == i else pending[j] * self._inverse_gap(numbers[j], numbers[i])
                    add_multiple(pending, row[j], self.generator[j].others)
        self._spend(len(order))
        return run

    def _class(
        self, members: Sequence[Hashable], inflows: dict[Hashable, Terms], start: Hashable
    ) -> dict[Hashable, Terms]:
        numbers, block = self._of(members), self._block(members)
        if len(members) == 1 and not depth_of(self.field):
            return {i: self._convolved(terms, numbers[0], i == start) for i, terms in inflows.items()}
        plain = {i: {j: embedded(self.field, value_of(q)) for j, q in row.items()} for i, row in block.items()}
        slopes = {i: {j: _slopes(self.field, q) for j, q in row.items()} for i, row in block.items()}
        total: dict[Hashable, Terms] = {i: {} for i in members}
        for order in range(depth_of(self.field) + 1):
            part: dict[Hashable, Terms] = {i: {} for i in members}
            for position, number in enumerate(numbers):
                is_first = not order and not position
                inflows = {i: self._convolved(inflows[i], number, is_first and i == start) for i in members}
                for i in members:
                    add_to(part[i], inflows[i].items())
                    add_to(total[i], inflows[i].items())
                if position + 1 < len(numbers):
                    x = self._point(number)
                    inflows = _product(inflows, {i: row | {i: row[i] + x} for i, row in plain.items()})
            inflows = _product(part, slopes) if order < depth_of(self.field) else {}
        return total

    def _convolved(self, terms: Terms, number: int, with_impulse: bool) -> Terms:
        """With exp(-x t). For another y, the coefficients c_k of exp(-y t) become d_k = (c_k - d_(k+1))/(x - y)."""
        result: Terms = {(number, 0): self.field.number(1)} if with_impulse else {}
        for other, highest in _highest(terms).items():
            if other == number:
                result.update(((number, k + 1), c) for (own, k), c in terms.items() if own == number)
                continue
            inverse = self._inverse_gap(number, other)
            result[other, highest] = last = terms[other, highest] * inverse
            for k in reversed(range(highest)):
                result[other, k] = last = (terms[other, k] + -last if (other, k) in terms else -last) * inverse
            add_to(result, [((number, 0), -last)])
        self._spend(len(result))
        return result

    def _integrated(self, found: Mapping[Hashable, Terms]) -> Run:
        highest = _highest({key: None for terms in found.values() for key in terms})
        values = {number: self._at(number, k + 1) for number, k in highest.items()}
        run = Run({}, {})
        for state, terms in found.items():
            for side, row in enumerate(run):
                add_to(row, ((state, c * values[number][side][k]) for (number, k), c in terms.items()))
        return run


def _highest(terms: Terms) -> dict[int, int]:
    """The highest k of each x."""
    return dict(sorted(terms))


def _product(row: Mapping[Hashable, Terms], matrix: Mapping[Hashable, Row]) -> dict[Hashable, Terms]:
    product: dict[Hashable, Terms] = {i: {} for i in row}
    for i, terms in row.items():
        for j, entry in matrix[i].items():
            add_multiple(product[j], entry, terms)
    return product


def _slopes(field: Any, element: Value) -> Value:
    """A dual number with an exact 0 for its value."""
    if not depth_of(field):
        return field.number(0)
    return type(element)(_slopes(field.base, element.value), element.slope)
