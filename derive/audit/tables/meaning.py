"""From a grid to its entries, with an account of how it was read and of what was passed over."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

from derive.audit.claims import Doubt, Entry, PrintedNumbers
from derive.audit.printed_numbers import POINT_BY_DEFAULT, UNKNOWN_MARK, decimal_mark
from derive.audit.tables.captions import LEAVE_OUT, read_caption
from derive.audit.tables.entries import TIME, Point, Setup, described
from derive.audit.tables.grid import Cell, Grid, members
from derive.audit.tables.headings import Column, Headings, Role, value_set
from derive.audit.tables.layout import Record, layout_of
from derive.audit.tables.markup import is_ditto
from derive.audit.tables.panels import Prose
from derive.audit.tables.relations import Relations
from derive.audit.tables.shapes import with_measures_as_headings, without_row_numbers
from derive.audit.tables.spans import with_groups
from derive.audit.tables.units import SECONDS, Unit
from derive.errors import InputError, excerpt, located
from derive.language import tree
from derive.language.numbers import decimal_text
from derive.language.tree import Expr
from derive.model import settings

_CONVERT = 'convert it in the claim, as in columns = { "W" = "60*W", "t" = "time (x 1/60)" }'


def read_table(grid: Grid, setup: Setup, measure: Any = None) -> PrintedNumbers:
    """`measure` is that of a two-way table."""
    if setup.mark is None:
        cells = (cell.text for row in grid.rows for cell in row.cells if cell.is_numeric)
        texts = (part for text in cells for part in (members(text) if text.startswith("(") else [text]))
        # Semicolons go with decimal commas, so there even a point is not taken on trust.
        setup = replace(setup, mark=decimal_mark(texts, UNKNOWN_MARK if grid.separator == ";" else POINT_BY_DEFAULT))
    if measure is None:
        grid = with_measures_as_headings(with_groups(grid, setup), setup)
    grid, doubts = without_row_numbers(grid)
    return _Table(grid, setup, measure, doubts).numbers()


class _Table:
    def __init__(self, grid: Grid, setup: Setup, measure: Any, doubts: tuple[Doubt, ...]) -> None:
        self.grid, self.setup, self.doubts = grid, setup, doubts
        self.layout = layout_of(grid, Headings(setup, measure))
        pairs = [pair for record in self.layout.records for pair in record]
        lines = sorted({cell.line for column, cell in pairs if column.role is Role.MEASURE and cell.text})
        if not lines:
            raise InputError("the table has no value of a measure")
        own = (
            x for column, _ in pairs if column.role in (Role.SETTING, Role.MEASURE) for x in (column, *column.across)
        )
        self.columns = list(dict.fromkeys(own))
        self.varied = {column.name for column in self.columns if column.role is Role.SETTING}
        self.varied.update(name for column in self.columns for name in column.point)
        self.has_one_measure = len({column.measure for column in self.columns if column.role is Role.MEASURE}) == 1
        self.prose = Prose(grid, self.layout, setup, lines, self.varied)
        self.notes: dict[str, None] = {}  # in order, each once
        self.passed_over: dict[str, None] = {}
        self._named_in_remarks: set[str] | None = None
        self._above: dict[object, Cell] = {}  # the last cell that was filled, by its heading
        self._carried: dict[object, Doubt] = {}  # one for all the empty cells of a heading
        self._sources: dict[object, set[object]] = {}  # for a measure at a point, what tells its numbers apart

    def numbers(self) -> PrintedNumbers:
        self._require_one_unit_of_time()
        self._account_for_prose()
        copies = Counter[int]()  # the records so far of each line, where they stand side by side
        filled = []
        for record in self.layout.records:
            copies[record[0][1].line] += 1
            filled.append(self._filled_in(record, 1 if self.layout.is_turned else copies[record[0][1].line]))
        relations = Relations([record for record, _ in filled], self.prose, self.setup)
        found = [item for position, pair in enumerate(filled, 1) for item in self._read(position, *pair, relations)]
        entries = tuple(self._doubted_if_repeated(entry, line) for entry, line in found)
        self._require_notes_to_agree(entries)
        return PrintedNumbers(entries, tuple(self.notes), tuple(self.passed_over))

    def _note(self, sentence: str) -> None:
        self.notes[sentence] = None

    def _pass_over(self, place: str, text: str, has_numbers: bool) -> None:
        self._note(f"Passed over, {place}: '{excerpt(text, 60)}'." if text else f"Passed over: {place}.")
        if has_numbers:
            self.passed_over[place] = None

    # Prose

    def _account_for_prose(self) -> None:
        for comment in self.grid.comments:
            if re.search("[0-9]", comment.text):
                self._pass_over(f"line {comment.line}", comment.text, True)
        for line, caption in self.prose.captions.items():
            if caption.point and line not in self.prose.notes:
                self._note(f"Line {line} sets {described(caption.point)}.")
                if caption.numbers:
                    self._pass_over(f"the rest of line {line}", caption.rest, True)
            else:
                self._pass_over(f"line {line}", caption.text, bool(caption.numbers or caption.point))

    def _require_notes_to_agree(self, entries: tuple[Entry, ...]) -> None:
        definition = self.setup.notation.definition
        defaults = {name: size.default for name, size in definition.sizes.items()} | settings.default_values(definition)
        for line in self.prose.notes:
            for name, value in self.prose.captions[line].point.items():
                used = ({**defaults, **x.sizes, **x.values, TIME: x.time}.get(name) for x in entries)
                if name not in self.varied and any(other != value for other in used):
                    raise InputError(
                        f"line {line}: it is not clear for which numbers {described({name: value})} holds",
                        f"move it above them, or to the claim's set; {LEAVE_OUT}",
                    )

    def _require_one_unit_of_time(self) -> None:
        """The model's unit is not known, so two in one table cannot both be it, and neither can be converted."""
        found = [(x.line, time) for x in self.columns if not x.is_converted for time in sorted(x.unit.times)]
        for line, caption in self.prose.captions.items():
            found += [(line, time) for time in sorted(caption.times)]
        for line, time in found:
            if time != found[0][1]:
                raise InputError(f"line {line}: the table has two units of time, {found[0][1]} and {time}", _CONVERT)
        if found:
            self._note(f"The unit of time, {found[0][1]}, is taken to be the model's.")

    # Records

    def _filled_in(self, record: Record, copy: int) -> tuple[Record, tuple[Doubt, ...]]:
        """A ditto mark stands for the cell before it. So does an empty setting, unless it means the default."""
        has_values = any(column.role is Role.MEASURE and cell.text for column, cell in record)
        found, doubts = [], list(self.doubts)
        for column, cell in record:
            key = column.line, column.name, column.role, copy
            above = self._above.get(key)
            is_setting = column.role is Role.SETTING or (column.role is Role.REMARK and above and "=" in above.text)
            if above and (is_ditto(cell.text) or (is_setting and has_values and not cell.text)):
                name = column.name or "the remarks"
                if not cell.text:
                    self._note(f"An empty cell of {name} is taken to repeat the one before it.")
                if not cell.text and not self._is_default(column, above):
                    cause = (
                        f"line {cell.line}: the cell for {name} is empty, and may not mean the {above.text} before it"
                    )
                    doubts.append(self._carried.setdefault(key, Doubt(cause, "fill it in")))
                cell = replace(above, line=cell.line)
            elif cell.text:
                self._above[key] = cell
            found.append((column, cell))
        return found, tuple(doubts)

    def _is_default(self, column: Column, cell: Cell) -> bool:
        if column.role is not Role.SETTING:
            return False
        return value_set(column, cell, self.setup).items() <= self.setup.in_force({}).items()

    def _read(
        self, position: int, record: Record, carried: tuple[Doubt, ...], relations: Relations
    ) -> Iterator[tuple[Entry, int]]:
        """The entries of a record, each with its line."""
        measured = [(column, cell) for column, cell in record if column.role is Role.MEASURE and cell.text]
        values = [(column, cell) for column, cell in measured if column.measure not in relations.solved]
        if not values:
            for column, cell in record:
                if column.role is Role.SETTING and cell.text:
                    value_set(column, cell, self.setup)  # refuses a whole row that has come into one cell
            if filled := [cell for _, cell in record if cell.text]:
                is_row = len({cell.line for _, cell in record}) == 1
                place = f"line {filled[0].line}" if is_row else f"the column that starts on line {filled[0].line}"
                self._pass_over(place, ", ".join(cell.text for cell in filled), True)
            return
        point, remarks, doubts = self._remarks(record)
        for column, cell in record:
            if column.role is Role.SETTING:
                if column.name in point:
                    raise InputError(f"line {column.line}: two headings set {column.name}")
                point |= value_set(column, cell, self.setup)
            for setting in (column,) if column.role is Role.SETTING else column.across:
                doubts += self._account_for_unit(setting, setting.unit, setting.unit.factor)
        for column, cell in measured:
            if name := relations.solved.get(column.measure):
                with located(f"line {cell.line}"):
                    point[name] = relations.value(column, cell, {**self.prose.at(cell.line).point, **point})
                self._note(f"The numbers of {column.name} set {name}.")
        for column, cell in values:
            context = self.prose.at(cell.line)
            with located(f"line {cell.line}"):
                entry = self._entry(column, cell, {**context.point, **point, **column.point}, context.unit)
            own = (*entry.doubts, *doubts, *carried, *context.doubts, *self._doubts_of_line(cell.line))
            own += relations.doubts.get(column.measure, ())
            is_as_printed = record == self.layout.records[position - 1]
            source = (context.remark, remarks, is_as_printed, column if point else (column, position))
            self._sources.setdefault(_subject(entry), set()).add(source)
            yield replace(entry, row=position, doubts=own), cell.line

    def _remarks(self, record: Record) -> tuple[dict[str, Fraction | float], tuple[str, ...], tuple[Doubt, ...]]:
        """What the cells under no size, parameter or measure set; their other texts; and the doubts that they raise."""
        point: dict[str, Fraction | float] = {}
        texts: tuple[str, ...] = ()
        doubts: tuple[Doubt, ...] = ()
        for column, cell in record:
            if column.role is Role.SKIPPED:
                self._pass_over(f"the cells of '{excerpt(column.name, 40)}'", "", False)
            elif column.role is Role.REMARK and cell.text:
                with located(f"line {cell.line}"):
                    caption = read_caption(cell.text, self.setup, self.varied)
                    sets = {name: value for name, value in caption.point.items() if name not in self.varied}
                    if sets and caption.words:
                        raise InputError(
                            f"it is not clear whether '{excerpt(cell.text, 40)}' sets {min(sets)}",
                            f'give it a column, or pass over the remarks with columns = {{ "{column.name}" = "" }}',
                        )
                if sets:
                    point |= sets
                    self._note(f"Line {cell.line} sets {described(sets)}.")
                elif caption.numbers or caption.point:
                    self._pass_over(f"a remark on line {cell.line}", cell.text, True)
                else:
                    self._pass_over(f"the remarks under '{excerpt(column.name, 40)}'", "", False)
                texts += (cell.text,)
                doubts += self.prose.doubts(cell.line, caption)
        if self._named_in_remarks is None:
            self._named_in_remarks = set(point)
        for name in self._named_in_remarks ^ point.keys():
            raise InputError(f"line {record[0][1].line}: a remark sets {name} for some rows only", "give it a column")
        return point, texts, doubts

    def _doubts_of_line(self, line: int) -> Iterator[Doubt]:
        if line in self.layout.short:
            yield Doubt(f"line {line} lacks cells, and perhaps not its last ones", "write - for an empty cell")
        for note in self.prose.notes:
            caption = self.prose.captions[note]
            yield from self.prose.doubts_of_note(note, line)
            if caption.unit.text:
                yield _other_units(f"line {note}", caption.unit, Fraction(1))

    def _doubted_if_repeated(self, entry: Entry, line: int) -> Entry:
        """Two numbers for one value, such as a row and a total, may differ by what was passed over."""
        if len(self._sources[_subject(entry)]) == 1:
            return entry
        cause = f"line {line}: {entry.name} comes twice at the same settings, and what tells the two apart is not read"
        return replace(entry, doubts=(*entry.doubts, Doubt(cause, f"give the difference a column; {LEAVE_OUT}")))

    # Units

    def _entry(self, column: Column, cell: Cell, point: Point, unit_of_title: Unit) -> Entry:
        """The measure is scaled to the printed number, so that a correction has the unit of the table."""
        number, unit, measure = self.setup.number(cell.text), column.unit, column.measure
        factor, doubts = unit.factor, tuple[Doubt, ...]()
        if unit_of_title.text and not unit.text and not column.is_converted:
            unit = unit_of_title
            factor = unit.factor if self.has_one_measure else Fraction(1)
        if number.percent or _has_factor(measure, 1 / factor):
            factor = Fraction(1)
        if unit is unit_of_title or unit.is_reversible or (unit.times and not column.is_converted):
            doubts += (_other_units(f"line {column.line}: {column.name}", unit, factor, unit is unit_of_title),)
        doubts += self._account_for_unit(column, unit, factor)
        scaled = measure if factor == 1 else tree.mul(tree.num(1 / factor), measure)
        return replace(self.setup.entry(column.name, scaled, number, point), doubts=doubts)

    def _account_for_unit(self, column: Column, unit: Unit, factor: Fraction) -> tuple[Doubt, ...]:
        shown = excerpt(unit.text, 40)
        if factor != 1:
            self._note(f"By '{shown}', the numbers of {column.name} are in units of {decimal_text(factor)}.")
        if not unit.unknown or column.is_converted:
            return ()
        self._note(f"'{shown}' is taken not to change the numbers of {column.name}.")
        return (Doubt(f"line {column.line}: '{shown}' is not a unit that is known", f"remove it, or {_CONVERT}"),)


def _subject(entry: Entry) -> object:
    return entry.measure, frozenset(entry.sizes.items()), frozenset(entry.values.items()), entry.time


def _has_factor(measure: Expr, factor: Fraction) -> bool:
    """Whether a measure is in the unit already, as 100*AV is in percent."""
    return any(
        (node.op == "mul" and tree.num(factor) in node.args)
        or (node.op == "div" and node.args[1] == tree.num(1 / factor))
        for node in measure.walk()
    )


def _other_units(place: str, unit: Unit, used: Fraction, may_not_apply: bool = True) -> Doubt:
    """The doubt that numbers which were taken to be in units of `used` are in another reading of `unit`."""
    factors = {unit.factor, Fraction(1)} if may_not_apply else {used}
    if unit.is_reversible:
        factors.add(1 / unit.factor)
    changes = {SECONDS[time] / other for time in unit.times for other in SECONDS.values()}
    factors |= {factor * change**sign for factor in factors for change in changes for sign in (1, -1)}
    cause = f"{place}: it is not clear what '{excerpt(unit.text, 40)}' does to the numbers"
    return Doubt(cause, _CONVERT, tuple(sorted(used / factor for factor in factors - {used})))
