"""The result of a search."""

import math
from collections.abc import Iterator
from dataclasses import asdict

from derive.language.numbers import counted, decimal_text
from derive.model.settings import describe
from derive.report.document import (
    Alternative,
    Block,
    Document,
    Gap,
    Indented,
    Paragraph,
    Table,
    Typed,
    Value,
    cells,
    paragraphs,
)
from derive.report.results.base import Json, Result, document_of, noted, public_number
from derive.solve.number import Number
from derive.study.ranking import Design
from derive.study.search import EXHAUSTIVE, SWARM, SearchResult
from derive.study.space import Point


class Optimum(Result):
    """The best point found, with certified values. `print` gives the command's report.

    Attributes:
        best: each size as an int and each parameter as an exact number; None if nothing feasible was found.
        value: the objective there, as an mpmath number, or a SymPy rational if it is exact.
        measures: the measures in the constraints, and any others that were asked for.
        is_global: whether every point was decided, so that nothing in the ranges is better.
        bounds: the coordinates that are at the "lower" or the "upper" end of their ranges.
        ties: up to ten other points with the same value.
        table: with `each`, a row for each of its values: the best point and its measures, or None.
        ratios: for a swarm, the mean and the largest ratio of a run's result to the best one.
        notes: what a reader of this result should know.
    """

    def __init__(self, found: SearchResult) -> None:
        self._found = found
        best = found.best
        self.best = dict(best.point) if best else None
        self.value = public_number(best.value) if best and best.value else None
        self.measures = {name: public_number(x) for name, x in best.measures.items()} if best else {}
        self.is_global = found.is_global
        self.bounds = dict(found.bounds)
        self.ties = [dict(point) for point in found.ties]
        self.table = {key: self._row(design) if design else None for key, design in found.table.items()}
        self.ratios = found.ratios if found.method == SWARM else None
        self.notes = list(found.notes)

    def _numbers(self, design: Design) -> dict[str, Number]:
        return ({self._found.problem.objective: design.value} if design.value else {}) | design.measures

    def _row(self, design: Design) -> dict[str, object]:
        return {**{name: public_number(x) for name, x in self._numbers(design).items()}, **design.point}

    @property
    def exit_status(self) -> int:
        """That of `derive optimize`: 3 if a design is undecided, or if nothing was found and something may exist."""
        found = self._found
        return 3 if found.counts.undecided or (found.best is None and not found.is_global) else 0

    def to_json(self) -> Json:
        found, problem = self._found, self._found.problem

        def entry(design: Design | None) -> Json:
            if design is None:
                return {"best": None, "value": None, "measures": {}}
            measures = {name: str(x) for name, x in self._numbers(design).items()}
            return {"best": _texts(design.point), "value": str(design.value), "measures": measures}

        result = {"objective": problem.objective, "maximize": problem.maximize, **entry(found.best)}
        if problem.time is not None:
            result["time"] = decimal_text(problem.time)
        result |= {"feasible": found.best is not None, "global": found.is_global, "complete": found.complete}
        result |= {"method": found.method, **asdict(found.counts), "bounds": self.bounds, "active": found.active}
        result["ties"] = [_texts(point) for point in found.ties]
        if found.each:
            result["each"] = [{"at": {found.each: decimal_text(k)}, **entry(x)} for k, x in found.table.items()]
        if self.ratios:
            result["ratios"] = {"mean": f"{self.ratios[0]:.12f}", "max": f"{self.ratios[1]:.12f}"}
        return result | {"notes": self.notes}

    def _headline(self) -> str:
        found, problem = self._found, self._found.problem
        counts, extreme = found.counts, "maximum" if problem.maximize else "minimum"
        terms = f" subject to {' and '.join(problem.constraints)}" if problem.constraints else ""
        when = "" if problem.time is None else f" at time {decimal_text(problem.time)}"
        if found.best is not None:
            quality = f"The global {extreme}" if found.is_global else f"The best found for the {extreme}"
            return f"{quality} of {problem.objective}{when}{terms}:"
        if counts.skipped == counts.designs > 0 and found.complete:
            return "Nothing is feasible: every design breaks an assumption of the model."
        if not found.is_global:
            return f"No feasible point was found{when}{terms}; that does not show that there is none."
        if not counts.infeasible:
            return f"Nothing is feasible: {problem.objective} has no value at any design."
        return f"Nothing is feasible{when}: no design meets {' and '.join(problem.constraints)}."

    def _searched(self) -> str:
        found, counts = self._found, self._found.counts
        kinds = {
            "breaking an assumption": counts.skipped,
            "infeasible" if found.method == EXHAUSTIVE else "without a feasible point found": counts.infeasible,
            "without a value": counts.undefined,
            "undecided": counts.undecided,
        }
        designs = counted(counts.designs, "design")
        if found.complete and counts.designs > 1:
            designs = f"all {designs}"
        detail = ", ".join(f"{count:,} {kind}" for kind, count in kinds.items() if count)
        return f"Searched {designs} ({detail})." if detail else f"Searched {designs}."

    def _remarks(self) -> Iterator[str]:
        found = self._found
        if not found.complete:
            yield "The search was interrupted."
        if found.method == EXHAUSTIVE or found.problem.space.grid:
            yield self._searched()
        if reached := [loss for loss in found.losses if loss < math.inf]:
            near = sum(loss == min(reached) or loss - min(reached) <= 1e-7 * abs(loss) for loss in reached)
            tries = "runs of the particle swarm" if found.method == SWARM else "local searches"
            yield f"{near} of {len(found.losses)} {tries} reached this value, to 7 digits. It is not proved global."
        if self.ratios:
            yield f"Mean ratio {self.ratios[0]:.12f}, max ratio {self.ratios[1]:.12f}."
        yield from (f"{name} sits on the {end} bound of its range." for name, end in found.bounds.items())
        yield from (f"The condition {text} is active." for text in found.active)
        if found.tied:
            more = f"; and at {found.tied - 3:,} more" if found.tied > 3 else ""
            yield f"The value is the same at {'; '.join(map(describe, found.ties[:3]))}{more}."

    def _best(self, design: Design) -> Block:
        """The point and its measures: one below the other in plain text, and side by side on a page."""
        values = _texts(design.point)
        values |= {name: str(x) for name, x in self._numbers(design).items() if name not in values}
        column = Table((), tuple(cells(Typed(name), "=", Value(x)) for name, x in values.items()), "lcl", gap=1)
        row = Table(cells(*map(Typed, values)), (cells(*map(Value, values.values())),), "r" * len(values))
        return Alternative([Indented([column])], [row])

    def _table_of_each(self, each: str) -> Table:
        found, space = self._found, self._found.problem.space
        names = list(
            dict.fromkeys([each, *(axis.name for axis in space.grid + space.intervals), *found.problem.measures])
        )
        rows = []
        for key, design in found.table.items():
            known = {name: str(x) for name, x in self._numbers(design).items()} | _texts(design.point) if design else {}
            known[each] = decimal_text(key)
            rows.append(cells(*(Value(known[name]) if name in known else "-" for name in names)))
        return Table(cells(*map(Typed, names)), tuple(rows), "r" * len(names), underlined=False)

    def document(self) -> Document:
        found = self._found
        blocks: list[Block] = [Paragraph((self._headline(),)), Gap()]
        if found.best is not None:
            blocks += [self._best(found.best), Gap()]
        if found.each:
            opening = Paragraph(("The best for each ", Typed(found.each), ":"))
            blocks += [opening, Gap(), Indented([self._table_of_each(found.each)]), Gap()]
        return document_of([*blocks, *paragraphs(self._remarks()), *noted(self.notes)], found.problem.definition)

    def __str__(self) -> str:
        return self.to_text()

    def __repr__(self) -> str:
        best = self._found.best
        outcome = (
            f"{self._found.problem.objective} = {best.value} at {describe(best.point)}" if best else "none feasible"
        )
        return f"<Optimum: {outcome} ({'global' if self.is_global else 'best found'})>"


def _texts(point: Point) -> dict[str, str]:
    return {name: decimal_text(value) for name, value in point.items()}
