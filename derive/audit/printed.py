"""The verdict on printed numbers: each is the true value rounded or truncated, or it is wrong.

The true value is a ball with more digits than were printed. One that lies on the edge between two readings, as a
tie does, is taken exactly, or else to many more digits.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from derive import limits
from derive.audit.claims import HOLDS, REFUTED, UNDECIDED, Claim, Doubt, Entry, Judgement, PrintedNumbers
from derive.audit.digits import EXACT, ROUNDED, TRUNCATED, WRONG, Reading, read_against
from derive.audit.values import numbers_at
from derive.errors import DeriveError, InputError, LimitError, OutOfTime, UndefinedError, excerpt, located
from derive.language.numbers import counted, integer_text
from derive.language.tree import Expr
from derive.model import settings
from derive.solve.number import Number
from derive.solve.precision import refinements

_SPARE_DIGITS, _MOST_DIGITS = 12, 1500
_WITHIN = "within"  # the status of a number that is right only by the claim's tolerance


@dataclass(frozen=True)
class Checked:
    """`reading` is None where nothing could be said, and then `value` says why."""

    entry: Entry
    value: str
    reading: Reading | None
    bounds: tuple[Fraction, Fraction] | None = None

    @property
    def status(self) -> str:
        return UNDECIDED if self.reading is None else self.reading.status

    @property
    def name(self) -> str:
        entry = self.entry
        row = f" in row {entry.row}" if entry.label.count(",") > 4 else ""
        return f"{entry.name}{row} at {entry.label}" if entry.label else entry.name

    @property
    def is_right(self) -> bool:
        return self.status in (EXACT, ROUNDED, TRUNCATED, _WITHIN)

    @property
    def is_settled(self) -> bool:
        """Whether more digits of the true value would add nothing."""
        return self.reading is not None and self.reading.is_settled

    def is_right_for(self, ratio: Fraction) -> bool:
        """Whether it would be right if the true value were `ratio` times as large."""
        if self.bounds is None or self.entry.number.place is None:
            return False
        reading = read_against(self.entry.number, self.bounds[0] * ratio, self.bounds[1] * ratio)
        return reading is None or reading.status != WRONG

    def to_json(self) -> dict[str, Any]:
        entry, reading = self.entry, self.reading
        found = {"measure": entry.name, "at": entry.label, "printed": entry.number.text, "status": self.status}
        if reading is None:
            return found | {"reason": self.value}
        found |= {"value": self.value, "right": reading.right}
        if self.status == WRONG:
            found |= {"slip": integer_text(reading.slip), "cause": reading.cause}
        if reading.factor is not None:
            found["factor"] = _brief(reading.factor)
        return found


def judge_numbers(claim: Claim, printed: PrintedNumbers) -> Judgement:
    entries = printed.entries
    groups: dict[object, list[int]] = {}
    for position, entry in enumerate(entries):
        groups.setdefault((frozenset(entry.sizes.items()), frozenset(entry.values.items())), []).append(position)
    found: dict[int, Checked] = {}
    for positions in groups.values():
        with located(entries[positions[0]].label):
            found.update(zip(positions, _checked(claim, [entries[k] for k in positions])))
    numbers = [found[k] for k in range(len(entries))]
    _stop_if_misread(numbers)
    judgement = _verdict(numbers)
    summary = judgement.summary
    if places := printed.passed_over:
        more = f" and {len(places) - 5:,} more" if len(places) > 5 else ""
        summary += f" Not checked: {', '.join(places[:5])}{more}."
    evidence = {**judgement.evidence, "notes": list(printed.notes)} if printed.notes else judgement.evidence
    return replace(judgement, summary=summary, details=(*judgement.details, *printed.notes), evidence=evidence)


def _stop_if_misread(numbers: Sequence[Checked]) -> None:
    doubted: dict[Doubt, list[Checked]] = {}
    for number in numbers:
        for doubt in dict.fromkeys(number.entry.doubts):
            doubted.setdefault(doubt, []).append(number)
    for doubt, group in doubted.items():
        wrong = [x for x in group if x.reading is not None and x.status == WRONG and not x.reading.minor]
        if not wrong:
            continue
        if not doubt.ratios and 2 * len(wrong) >= len(group):
            raise InputError(f"{doubt.cause}, and {wrong[0].name} is wrong as the table is read", doubt.hint)
        for ratio in doubt.ratios:
            if sum(x.is_right_for(ratio) for x in group) > max(len(group) - len(wrong), len(group) // 2):
                raise InputError(f"{doubt.cause}: they are off by a factor of {_brief(ratio)}", doubt.hint)


def _checked(claim: Claim, entries: list[Entry]) -> list[Checked]:
    """Numbers with the same sizes and parameters, which share their solves."""
    sizes = settings.complete_sizes(claim.definition, entries[0].sizes)
    values = settings.complete_values(claim.definition, sizes, entries[0].values)
    digits = max(map(_length, entries)) + _SPARE_DIGITS
    done: dict[int, Checked] = {}
    ladder = refinements(digits, 4 * digits + _MOST_DIGITS)
    if any(entry.number.place is None for entry in entries):  # a fraction is corrected by a fraction
        ladder.sort(key=lambda precision: precision is not None)
    for precision in ladder:
        pending = {k: entry for k, entry in enumerate(entries) if k not in done or not done[k].is_settled}
        if not pending:
            break
        measures: Mapping[str, Expr] = {entry.name: entry.measure for entry in pending.values()}
        times = list(dict.fromkeys(entry.time for entry in pending.values()))
        try:
            limits.checkpoint(0)
            results = dict(zip(times, numbers_at(claim.definition, sizes, values, measures, times, precision)))
        except LimitError as error:
            if precision is None and not isinstance(error, OutOfTime):
                continue  # more digits may settle what is too long to take exactly
            return [done.get(k) or Checked(entry, str(error), None) for k, entry in enumerate(entries)]
        for k, entry in pending.items():
            number = results[entry.time].measures[entry.name]
            if k not in done or isinstance(number, Number) or (precision and done[k].bounds is None):
                done[k] = _compared(entry, number, precision or digits)
    return [done[k] for k in range(len(entries))]


def _length(entry: Entry) -> int:
    value, place = entry.number.value, entry.number.place
    return 15 if place is None else len(integer_text(abs(int(Fraction(value) / Fraction(10) ** place))))


def _compared(entry: Entry, number: Number | DeriveError, digits: int) -> Checked:
    printed = entry.number
    if isinstance(number, DeriveError):
        if isinstance(number, InputError) and not isinstance(number, UndefinedError):
            raise number
        return Checked(
            entry, f"it has no value here: {number}" if isinstance(number, InputError) else str(number), None
        )
    text = str(Number(number.value, min(digits, _length(entry) + 5)))
    if number.is_infinite or isinstance(printed.value, float):
        is_same = number.is_infinite and number.value == printed.value
        return Checked(entry, text, Reading(EXACT if is_same else WRONG, text))
    low, high = number.bounds()
    if printed.place is not None:
        reading = read_against(printed, low, high)
    elif low == high:
        reading = Reading(EXACT if low == printed.value else WRONG, excerpt(str(Number(number.value))))
    else:
        reading = None if low <= printed.value <= high else Reading(WRONG, text)
    if entry.tolerance is not None and (reading is None or reading.status == WRONG):
        is_within = entry.tolerance.admits(printed.value, low, high)
        if is_within is not False:
            reading = Reading(_WITHIN, text) if is_within else None
    return Checked(
        entry, text if reading else f"it lies too near the edge of what {printed.text} can mean", reading, (low, high)
    )


def _verdict(numbers: list[Checked]) -> Judgement:
    if _manner([x for x in numbers if x.is_right]) == "all truncated":
        numbers = list(map(_truncated, numbers))
    evidence = {"numbers": [number.to_json() for number in numbers]}
    faults = [(x, x.reading) for x in numbers if x.reading is not None and x.status == WRONG]
    faults.sort(key=lambda fault: fault[1].minor)
    slips = sum(reading.minor for _, reading in faults)
    details = [_fault(*fault) for fault in faults]
    details += [f"{x.name} is not decided: {x.value}." for x in numbers if x.reading is None]
    right = [x for x in numbers if x.is_right]
    manner = _manner(right)
    truncated = [x for x in right if x.status == TRUNCATED]
    if truncated and len(numbers) > 1 and not manner.endswith("all truncated"):
        details += [f"{x.name}: {x.entry.number.text} is {x.value} truncated." for x in truncated[:10]]
    if len(numbers) == 1:
        only = numbers[0]
        verdict = REFUTED if faults else HOLDS if right else UNDECIDED
        how = "is exact" if only.status == EXACT else f"is {only.value} {only.status}"
        if only.status == _WITHIN:
            how = f"is within {only.entry.tolerance} of {only.value}"
        summary = details[0] if details else f"{only.name} = {only.entry.number.text} {how}."
        return Judgement(verdict, summary, (), evidence, bool(slips))
    if len(right) == len(numbers):
        everything = "Both numbers are" if len(right) == 2 else f"All {len(right):,} numbers are"
        return Judgement(HOLDS, f"{everything} right: {manner.removeprefix('all ')}.", tuple(details), evidence)
    counts = {
        "wrong": len(faults) - slips,
        f"{'slip' if slips == 1 else 'slips'} in the last digit": slips,
        "not decided": len(numbers) - len(faults) - len(right),
        f"right ({manner})": len(right),
    }
    parts = [f"{count:,} {words}" for words, count in counts.items() if count]
    summary = f"Of {len(numbers):,} numbers: {', '.join(parts)}."
    return Judgement(REFUTED if faults else UNDECIDED, summary, tuple(details), evidence, 0 < slips == len(faults))


def _truncated(number: Checked) -> Checked:
    if number.status != WRONG or number.bounds is None or number.entry.number.place is None:
        return number
    return replace(number, reading=read_against(number.entry.number, *number.bounds, cut=True))


def _manner(right: list[Checked]) -> str:
    counts = Counter(x.status for x in right)
    if counts[_WITHIN]:
        return f"{counts[_WITHIN]:,} only within the tolerance of {right[0].entry.tolerance}"
    if counts[TRUNCATED] and all(x.status == TRUNCATED or (x.reading and x.reading.either) for x in right):
        return "all truncated"
    if not counts[TRUNCATED]:
        return "all rounded" if counts[ROUNDED] else "all exact"
    return f"{counts[ROUNDED] + counts[EXACT]:,} rounded and {counts[TRUNCATED]:,} truncated"


def _fault(number: Checked, reading: Reading) -> str:
    sentence = f"{number.name} is printed as {number.entry.number.text}, and should be {reading.right}"
    if reading.factor is not None:
        size = abs(reading.factor)
        times = f"{_brief(size)} times too large" if size > 1 else f"{_brief(1 / size)} times too small"
        sentence += f" ({number.value}): {times}" + (", and of the wrong sign" if reading.factor < 0 else "")
    elif reading.slip:
        units = counted(abs(reading.slip), "unit") if abs(reading.slip) < 10**15 else "over 10^15 units"
        sentence += f" ({number.value}): {units} too {'high' if reading.slip > 0 else 'low'} in the last place"
    return sentence + (f". Likely cause: {reading.cause}." if reading.cause else ".")


def _brief(ratio: Fraction) -> str:
    """To three digits, without zeros that say nothing."""
    mantissa, e, exponent = str(Number.of(ratio, 3)).partition("e")
    short = mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa
    return f"{int(Fraction(short + e + exponent)):,}" if exponent in ("3", "4", "5") else short + e + exponent
