"""The values of measures, at one time or at several."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from fractions import Fraction
from typing import Any, TypeVar, overload

from derive.errors import DeriveError, InputError, UndefinedError
from derive.language.numbers import decimal_text
from derive.model.definition import Definition
from derive.report.document import Alternative, Block, Document, Gap, Paragraph, Prose, Table, Typed, Value, cells
from derive.report.results.base import (
    ROWS_ON_A_PAGE,
    Json,
    PublicNumber,
    Result,
    document_of,
    noted,
    public_number,
)
from derive.report.results.state import State
from derive.solve.number import Number
from derive.solve.precise import Results
from derive.solve.regenerative.inversion import Inverted
from derive.solve.truncated import Truncated

_Default = TypeVar("_Default")
_INTERVAL = "99% interval"


class Solution(Mapping[str, PublicNumber], Result):
    """Measures by name: mpmath numbers, or SymPy rationals if they are exact.

    Reading a measure that has no value raises the error that says why. Any other measure expression may
    be a key too, and is computed when it is read.

    >>> solution = derive.load("mmck").chain(c=1, K=2).solve({"lambda": 1, "mu": 2}, exact=True)
    >>> solution["L"], solution["mean(n^2)"]
    (4/7, 6/7)
    >>> solution.distribution
    {(n=0): 4/7, (n=1): 2/7, (n=2): 1/7}

    Attributes:
        states: the number of states; None if there is no end to them, or if the values are simulated.
        time: the time of the values; None for the long run.
        notes: what a reader of these values should know.
        errors: for Runge-Kutta, each measure's absolute error against the certified value.
        truncated: whether the values are from the method "truncate", and so not certified.
        inverted: whether they are from the numerical inversion of transforms, and so not certified.
        intervals: for a simulation, the 99% confidence interval of each measure that has one.
    """

    def __init__(
        self,
        results: Results,
        states: int | None,
        time: Fraction | None,
        definition: Definition,
        more: Callable[[object | None], Results] | None = None,
    ) -> None:
        """`more` solves again, for another measure, or with None for the distribution."""
        self._results, self._definition, self._more = results, definition, more
        self.states = states if results.intervals is None else None
        self.time = time
        self.notes = list(results.notes)
        self.errors = dict(results.errors)
        self.intervals = dict(results.intervals or {})
        self.truncated = isinstance(results, Truncated)
        self.inverted = isinstance(results, Inverted)

    def _number(self, measure: Any) -> Number:
        if measure in self._results.measures:
            return self._results.number(measure)
        if self._more is None or measure is None:
            raise KeyError(measure)
        results = self._marked(self._more(measure))
        return results.number(next(iter(results.measures)))

    def _marked(self, further: Results) -> Results:
        """What is asked later may need an inversion, though the first measures did not."""
        if isinstance(further, Inverted) and not self.inverted:
            self.inverted = True
            self.notes += [note for note in further.notes if note not in self.notes]
        return further

    def __getitem__(self, measure: object) -> PublicNumber:
        return public_number(self._number(measure))

    def __contains__(self, measure: object) -> bool:
        return measure in self._results.measures

    @overload
    def get(self, measure: object, /) -> "PublicNumber | None": ...
    @overload
    def get(self, measure: object, /, default: _Default) -> "PublicNumber | _Default": ...
    def get(self, measure: object, default: object = None) -> object:
        return self[measure] if measure in self._results.measures else default

    def __iter__(self) -> Iterator[str]:
        return iter(self._results.measures)

    def __len__(self) -> int:
        return len(self._results.measures)

    def text(self, measure: object) -> str:
        """A value as the command prints it: exact, or correctly rounded."""
        return str(self._number(measure))

    @property
    def distribution(self) -> dict[State, PublicNumber]:
        """The probability of each state, in the order of `chain.states`. Of endless states, all but 1e-6 of it."""
        results = self._results
        if results.distribution is None:
            if self._more is None:
                raise InputError("this solution has no distribution")
            found = self._marked(self._more(None))
            results.distribution, results.states = found.distribution, found.states
        return {State(state): public_number(p) for state, p in zip(results.states, results.distribution or ())}

    @property
    def problems(self) -> dict[str, DeriveError]:
        """The measures that have no value, each with the reason."""
        return {name: x for name, x in self._results.measures.items() if isinstance(x, DeriveError)}

    def to_json(self) -> Json:
        results, problems = self._results, self.problems
        found: Json = {"states": "inf" if self.states is None else self.states}
        if self.time is not None:
            found["time"] = decimal_text(self.time)
        found["measures"] = {name: "nan" if name in problems else self.text(name) for name in self}
        if self.errors:
            found["errors"] = {name: f"{error:.1e}" for name, error in self.errors.items()}
        if self.truncated or self.inverted:
            found["certified"] = False
        if results.intervals is not None:
            intervals = {name: _outwards(*ends) for name, ends in self.intervals.items()}
            found |= {"states": None, "certified": False, "intervals": intervals}
        if results.distribution is not None:
            pairs = zip(results.states, results.distribution)
            found["distribution"] = [{"state": dict(state), "probability": str(p)} for state, p in pairs]
        found["notes"] = self.notes + [
            f"{name} {'is undefined' if isinstance(error, UndefinedError) else 'is left out'}: {error}"
            for name, error in problems.items()
        ]
        return found

    def document(self) -> Document:
        found = self.to_json()
        when = f" at time {found['time']}" if "time" in found else ""
        blocks: list[Block] = [Paragraph((_extent(found), f",{when}" if when else ""))]
        if found["measures"]:
            blocks += [Gap(), self._values(found, when)]
        rows = [(entry["state"], [entry["probability"]]) for entry in found.get("distribution", ())]
        return document_of([*blocks, *_distribution(rows, ["probability"]), *noted(found["notes"])], self._definition)

    def _values(self, found: Json, when: str) -> Block:
        """A page has the room to say what each measure means."""
        values, errors = found["measures"], found.get("errors", {})
        header, headings, align = ["measure", "value"], ["Measure", f"Value{when}"], "lr"
        columns = [cells(*map(Typed, values)), cells(*map(Value, values.values()))]
        if errors:
            header, headings, align = [*header, "error"], [*headings, "Error"], align + "r"
            columns.append(cells(*(Value(errors[name]) if name in errors else "" for name in values)))
        if "intervals" in found:
            header, headings, align = [*header, _INTERVAL], [*headings, _INTERVAL], align + "l"
            columns.append(cells(*(_span(found["intervals"].get(name)) for name in values)))
        plain = Table(cells(*header), tuple(zip(*columns)), align)
        defined = self._definition.measures
        if any(meanings := [defined[name].doc if name in defined else "" for name in values]):
            headings, align = [*headings, "Meaning"], align + "l"
            columns.append(cells(*map(Prose, meanings)))
        return Alternative([plain], [Table(cells(*headings), tuple(zip(*columns)), align)])

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled solution has what was computed, and computes nothing more."""
        return Solution, (self._results, self.states, self.time, self._definition)

    def __repr__(self) -> str:
        shown = self.to_json()["measures"]
        mark = "" if self._results.intervals is None else " (simulated, not certified)"
        if self.truncated:
            mark = " (cut off, not certified)"
        if self.inverted:
            mark = " (inverted, not certified)"
        return "{" + ", ".join(f"{name!r}: {text}" for name, text in shown.items()) + "}" + mark


class Solutions(list[Solution], Result):
    """A list with a solution for each of some times. In its JSON each value is a list."""

    def to_json(self) -> Json:
        if not self:
            raise InputError("no time is given")
        each = [solution.to_json() for solution in self]
        first = each[0]
        joined = {"states": first["states"], "times": [found["time"] for found in each]}
        for key in ("measures", "errors"):
            if key in first:
                joined[key] = {name: [found.get(key, {}).get(name, "nan") for found in each] for name in self[0]}
        if "certified" in first:
            joined["certified"] = first["certified"]
        if "intervals" in first:
            intervals = {name: [found["intervals"].get(name) for found in each] for name in self[0]}
            joined["intervals"] = intervals
        if all("distribution" in found for found in each):
            columns = [{tuple(x["state"].items()): x["probability"] for x in found["distribution"]} for found in each]
            joined["distribution"] = [
                {"state": dict(state), "probability": [column.get(state, "0") for column in columns]}
                for state in dict.fromkeys(state for column in columns for state in column)
            ]
        return joined | {"notes": list(dict.fromkeys(note for found in each for note in found["notes"]))}

    def document(self) -> Document:
        found = self.to_json()
        blocks: list[Block] = [Paragraph((_extent(found),))]
        if values := found["measures"]:
            errors = found.get("errors", {})
            header = (*cells(Typed("t"), *map(Typed, values)), *(("error of ", Typed(name)) for name in errors))
            columns = [cells(*map(Value, column)) for column in (found["times"], *values.values(), *errors.values())]
            for name, intervals in found.get("intervals", {}).items():
                header += ((f"{_INTERVAL} of ", Typed(name)),)
                columns.append(cells(*map(_span, intervals)))
            blocks += [Gap(), Table(header, tuple(zip(*columns)), "r" * len(header))]
        rows = [(entry["state"], entry["probability"]) for entry in found.get("distribution", ())]
        blocks += _distribution(rows, [f"t = {time}" for time in found["times"]])
        return document_of([*blocks, *noted(found["notes"])], self[0]._definition)


def require_values(solved: Solution | Solutions, by_name: bool) -> None:
    """Raise the error of a measure that has no value at any time, if it was asked for `by_name` or none has one."""
    solutions = solved if isinstance(solved, Solutions) else [solved]
    if not solutions:
        return
    first = solutions[0]
    if by_name or len(first.problems) == len(first):
        for name, error in first.problems.items():
            if all(name in solution.problems for solution in solutions):
                raise error.at(name)


def _extent(found: Json) -> str:
    states = found["states"]
    if states is None:
        return "Simulated"
    if not found.get("certified", True):
        extent = "Infinitely many states, cut off" if states == "inf" else f"{states:,} states, by numerical inversion"
        return f"{extent} (not certified)"
    return "Infinitely many states" if states == "inf" else f"{states:,} states"


def _outwards(low: float, high: float) -> list[str]:
    """An interval, widened to the second digit of its half-width."""
    if low == high:
        return [f"{low:.12g}", f"{high:.12g}"]
    unit = Decimal(1).scaleb(Decimal((high - low) / 2).adjusted() - 1)
    return [f"{Decimal(end).quantize(unit, way):g}" for end, way in ((low, ROUND_FLOOR), (high, ROUND_CEILING))]


def _span(ends: Sequence[str] | None) -> str:
    return "none" if ends is None else " to ".join(ends)


def _distribution(entries: Sequence[tuple[Mapping[str, int | str], Sequence[str]]], headings: list[str]) -> list[Block]:
    """A row for each state with its probabilities. A page has only the first ones."""
    if not entries:
        return []
    variables = list(entries[0][0])
    header, align = cells(*variables, *headings), "c" * len(variables) + "r" * len(headings)
    rows = tuple(
        cells(*(x if isinstance(x, str) else Value(str(x)) for x in state.values()), *map(Value, probabilities))
        for state, probabilities in entries
    )
    table = Table(header, rows, align)
    if len(rows) <= ROWS_ON_A_PAGE:
        return [Gap(), table]
    remark = Paragraph((f"These are the first {ROWS_ON_A_PAGE} of {len(rows):,} states.",))
    return [Gap(), Alternative([table], [Table(header, rows[:ROWS_ON_A_PAGE], align), remark])]
