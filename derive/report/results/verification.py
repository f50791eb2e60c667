"""The outcome of `Chain.verify`."""

import mpmath

from derive.audit.verify import Report, RouteReport
from derive.language.numbers import counted
from derive.report.document import Block, Document, Gap, Paragraph, Table, Text, Typed, Value, cells
from derive.report.results.base import Json, Result, document_of, noted


class Verification(Result):
    """True if every route that ran agrees with the direct solve.

    Attributes:
        passed: the same, as a bool.
        errors: the worst relative error of each route that ran.
    """

    def __init__(self, report: Report) -> None:
        self._report = report
        self.passed = report.passed
        self.errors = {route.route: route.worst for route in report.routes if route.compared}

    def __bool__(self) -> bool:
        return self.passed

    def to_json(self) -> Json:
        report = self._report
        found: Json = {"model": report.model, "states": "inf" if report.states is None else report.states}
        found |= {"points": report.points, "digits": report.digits}
        return found | {"edges": report.edges, "passed": self.passed, "routes": list(map(_route_json, report.routes))}

    def document(self) -> Document:
        report, routes = self._report, self.to_json()["routes"]
        edges = f", and {report.edges} with a parameter or a rate at 0" if report.edges else ""
        points = counted(report.points, "point") + edges
        extent = "Infinitely many" if report.states is None else f"{report.states:,}"
        referee = report.referee or f"a direct mpmath solve to {report.digits} digits"
        opening = f"{extent} states; {points}; {referee}"
        header = cells("route", "status", "worst relative error", "tolerance", "in")
        blocks: list[Block] = [Paragraph((opening,)), Gap(), Table(header, tuple(map(_row, routes)), "llrrl")]
        for route in routes:
            blocks += noted(f"{route['route']}: {note}" for note in route["notes"])
            if route["status"] == "failed":
                point = ", ".join(f"{name}={value}" for name, value in route["point"].items())
                blocks.append(Paragraph((f"{route['route']} fails in {route['measure']} at {point}",), hang=4))
        return document_of([*blocks, Gap(), Paragraph(("Verified." if self.passed else "Verification FAILED.",))])

    def __repr__(self) -> str:
        errors = ", ".join(f"{route} {_short(error)}" for route, error in self.errors.items())
        return f"<Verification {'passed' if self.passed else 'FAILED'}: {errors}>"


def _short(value: "mpmath.mpf | float") -> str:
    return str(mpmath.nstr(mpmath.mpf(value), 2, min_fixed=0, max_fixed=0)) if value else "0"


def _row(route: Json) -> tuple[Text, ...]:
    if route["status"] == "skipped":
        return cells(route["route"], route["status"], "", "", "")
    numbers = Value(route["worst"]), Value(route["tolerance"])
    return cells(route["route"], route["status"], *numbers, Typed(route["measure"]))


def _route_json(route: RouteReport) -> Json:
    notes = [f"left out: {route.skipped}"] if route.skipped else []
    if route.remark and route.compared:
        notes.append(route.remark)
    if route.cancels:
        notes.append(f"{', '.join(route.cancels)}: terms cancel, so the error is relative to their size")
    found: Json = {"route": route.route, "status": "skipped", "notes": notes}
    if not route.compared:
        return found
    return found | {
        "status": "passed" if route.passed else "failed",
        "worst": _short(route.worst),
        "tolerance": _short(route.tolerance),
        "measure": route.measure,
        "point": {name: repr(float(value)) for name, value in route.point.items()},
    }
