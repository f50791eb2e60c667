"""Approximate claims, x ~= y, where x is the side with the measures. The relative error is e = y/x - 1.

With a tolerance, the certified solver holds y against x at the given values.

With a limit, the parameter is a small h away from its point, and the claim is that e tends to 0. The leading term
c h^k of e is found with the other parameters as symbols, and the claim is true if k > 0. It is found again at some
points, among them those where c may have no value, and only such a point refutes. Each k at a point is held against
the certified values of e at two tiny h. What survives that is proved where `proofs.limit` finds an argument.
"""

import math
import random
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice
from typing import Any

from derive import limits
from derive.audit.attempts import attempt
from derive.audit.claims import HOLDS, PROVED, REFUTED, UNDECIDED, Approximation, Claim, Judgement, Statement
from derive.audit.formulas.sizes import SizePlan
from derive.audit.formulas.verdict import listing, named
from derive.audit.notation import Notation, is_forward, shown
from derive.audit.points import zero_along
from derive.audit.proofs import Argument, prove_limit
from derive.audit.proofs.premises import Premises
from derive.audit.tolerance import Tolerance, tolerance_of_values
from derive.audit.values import in_model_terms, numbers_at, process_at
from derive.chain.sizes import Sizes, order
from derive.errors import DeriveError, InputError, LimitError, UndefinedError, excerpt
from derive.forms.fixed.approach import Approach
from derive.forms.fixed.series import Expansion
from derive.language import pasted, tree
from derive.language.balls import exact_value
from derive.language.grids import pieces
from derive.language.inputs import as_expr, as_name
from derive.language.numbers import counted
from derive.language.tree import INF, ONE, Expr
from derive.logic.domain import Reason
from derive.model import settings
from derive.model.adapted import for_numbers
from derive.model.definition import Definition
from derive.model.settings import Values
from derive.process.face import Operation
from derive.process.timed import with_time
from derive.solve.number import Number

_SIGN = re.compile("~=|[≈≃≅]")
_TINY = (Fraction(1, 10**30), Fraction(1, 10**40))
_ORDERS = (1, 2, 4, 12)  # up to which a leading term is sought, in turn
_SMALLEST, _DRAWN, _MOST_STATES, _POINTS = 8, 3, 300, 3


def is_approximate(formula: Any) -> bool:
    return isinstance(formula, str) and _SIGN.search(formula) is not None


def as_equality(formula: Any) -> Any:
    """The same text with == for its sign, which shows the names that it uses."""
    return _SIGN.sub("==", formula) if isinstance(formula, str) else formula


def read_approximation(notation: Notation, table: Mapping[str, Any], assume: list[Any]) -> tuple[Approximation, str]:
    """The claim of a table whose formula has ~=, or which has a limit or a tolerance; and its text."""
    formula = table["formula"]
    if not is_approximate(formula):
        key = "limit" if "limit" in table else "tolerance"
        raise InputError(f"'{key}' does not go with 'formula' unless that is approximate", "write it with ~=")
    if ("limit" in table) == ("tolerance" in table):
        raise InputError(
            "an approximate claim needs either a limit or a tolerance",
            'give limit = "lambda=0" or tolerance = "1%"; on the command line, --limit or --tolerance',
        )
    sides = [as_expr(side) for side in _SIGN.split(formula)]
    if len(sides) != 2 or any(side.op in tree.CONDITIONS for side in sides):
        raise InputError("an approximate claim has one ~=, between two values")
    statement = notation.statement(tree.node("eq", *sides), {}, assume, table.get("time"))
    if "each" in table or statement.free or is_forward(statement.condition):
        raise InputError("an approximate claim has no index and no dP", "claim it for each value apart")
    if any(part.measured for part in statement.assume):
        raise InputError("the assumptions of an approximate claim may use only sizes and parameters")
    left, right = statement.condition.args
    true, claimed = (right, left) if right.measured and not left.measured else (left, right)
    text = " ".join(formula.split()) + (f", at time {table['time']}" if "time" in table else "")
    if "tolerance" in table:
        if statement.time:
            raise InputError("a tolerance is claimed at given values", "give a number for the time")
        tolerance = tolerance_of_values(table["tolerance"])
        return Approximation(true, claimed, statement.assume, tolerance=tolerance), f"{text}, within {tolerance}"
    parts = re.split("->|→|=", str(table["limit"]))
    if len(parts) != 2:
        raise InputError(f'limit: write it as "lambda=0", "mu=inf" or "a,b=0", not \'{excerpt(str(table["limit"]))}\'')
    names, point = tuple(map(as_name, pieces(pasted.plain(parts[0])))), notation.inline(as_expr(parts[1]))
    body = Approximation(true, claimed, statement.assume, statement.time, names, point)
    return body, f"{text}, as {Approach(names, point)}"


def judge_approximation(claim: Claim, body: Approximation) -> Judgement:
    with limits.one_deadline("the check of one claim"):
        if body.tolerance is not None:
            return _within(claim, body, body.tolerance)
        return _Limit(claim, body).judgement()


def _value(definition: Definition, sizes: Mapping[str, int], values: Values, expr: Expr, digits: int = 6) -> Number:
    measures = {"value": for_numbers(definition, expr)}
    number = numbers_at(definition, sizes, values, measures, [None], digits)[0].measures["value"]
    if isinstance(number, DeriveError):
        raise number
    return number


def _within(claim: Claim, body: Approximation, tolerance: Tolerance) -> Judgement:
    sizes = settings.complete_sizes(claim.definition, claim.sizes)
    values = settings.complete_values(claim.definition, sizes, claim.values)
    point = settings.describe({**sizes, **values})
    for part in body.assume:
        if not exact_value(part, {**sizes, **values}):
            raise InputError(f"the assumption {shown(part)} fails for {point}")

    def value(expr: Expr, digits: int = 6) -> Number:
        return _value(claim.definition, sizes, values, expr, digits)

    where = f"At {point}" if point else "Here"
    try:
        true, claimed = value(body.true, 10), value(body.claimed, 10)
    except UndefinedError as error:
        return Judgement(UNDECIDED, f"{where} it has no value: {error.cause}.")
    evidence = {"value": str(true), "approximation": str(claimed), "tolerance": str(tolerance)}
    summary = f"{where} the value is {true}, and the approximation {claimed}"
    if true.is_infinite or claimed.is_infinite:
        return Judgement(HOLDS if str(true) == str(claimed) else REFUTED, summary + ".", (), evidence)
    size = tree.node("abs", body.true) if tolerance.relative else ONE
    gap = tree.node("abs", tree.sub(body.claimed, body.true))
    low, high = value(tree.sub(tree.mul(tree.num(tolerance.amount), size), gap)).bounds()
    verdict = HOLDS if low >= 0 else REFUTED if high < 0 else UNDECIDED
    with attempt(DeriveError):  # the value may be 0
        evidence["relative_error"] = str(value(body.error, 3))
        summary += f": a relative error of {evidence['relative_error']}"
    words = {HOLDS: "within", REFUTED: "outside", UNDECIDED: "too near the edge of"}[verdict]
    details = () if tolerance.relative else ('The tolerance is an amount; a share is written as "1%".',)
    return Judgement(verdict, f"{summary}. That is {words} the tolerance of {tolerance}.", details, evidence)


@dataclass(frozen=True)
class _Leading:
    """The leading term of the relative error."""

    expansion: Expansion

    @property
    def power(self) -> float:
        """Infinite if no term was found."""
        if not self.expansion.terms:
            return math.inf
        power, term = self.expansion.terms[0]
        return -math.inf if INF in term.walk() else power

    @property
    def conditions(self) -> list[str]:
        """Those on the other parameters, beyond what every claim takes for granted."""
        return list(map(str, self.expansion.domain.without(Reason.ASSUMPTION, Reason.STABILITY).conditions))

    def __str__(self) -> str:
        terms, end = self.expansion.terms, self.expansion.end
        if terms:
            return shown(terms[0][1])
        return "0" if end is None else f"O({shown(self.expansion.approach.magnitude(end))})"


class _Limit:
    def __init__(self, claim: Claim, body: Approximation) -> None:
        self.claim, self.body = claim, body
        self.definition = with_time(claim.definition, body.time or None)
        self.given = {name: value for name, value in claim.values.items() if name not in body.names}
        self.space = SizePlan(claim, Statement(tree.node("eq", body.true, body.claimed), assume=body.assume))
        self.seeded = random.Random(0)

    def judgement(self) -> Judgement:
        found: dict[Sizes, _Leading] = {}
        skipped: list[str] = []
        for sizes in self._sizes():
            at = {**self.claim.sizes, **self.space.named(sizes)}
            with attempt() as made:
                try:
                    outcome = self._at(at)
                except UndefinedError as error:
                    return Judgement(UNDECIDED, f"It has no value{_where(at)}: {error.cause}.")
                if isinstance(outcome, Judgement):
                    return outcome
                found[sizes] = outcome
            if made.error:
                skipped.append(f"It is not decided{_where(at)}: {made.error.cause}.")
        if not found:
            return Judgement(UNDECIDED, skipped[0] if skipped else "No admitted sizes were found.")
        return self._confirmed(found, skipped)

    def _sizes(self) -> list[Sizes]:
        space = self.space
        if not space.names:
            settings.check_assumptions(self.definition, {**self.claim.sizes, **self.given})
            return [()]
        tried = {*space.smallest(_SMALLEST), *(space.draw(self.seeded, 3, 7) for _ in range(_DRAWN)), self._defaults}
        tried |= space.plan().needed
        return sorted((sizes for sizes in tried if sizes is not None and space.admits(sizes)), key=order)

    @property
    def _defaults(self) -> Sizes:
        return tuple(self.definition.sizes[name].default or 1 for name in self.space.names)

    def _leading(self, sizes: Mapping[str, int], given: Values) -> _Leading:
        process = process_at(self.definition, sizes, _MOST_STATES if self.space.names else None)
        error, names = in_model_terms(process, self.body.error), list(self.body.names)
        for last in _ORDERS[:2] if self.definition.laws else _ORDERS:  # the series of a transform is dear
            expansion = process.series(error, given, names, self.body.point, None, last)
            if expansion.terms or expansion.end is None:
                break
        if expansion.approach.is_interior:
            process.limit(error, given, names, self.body.point)  # refuses sides that differ
        return _Leading(expansion)

    def _at(self, sizes: Mapping[str, int]) -> _Leading | Judgement:
        """The leading term at sizes where the claim is true, or else the verdict."""
        general = self._leading(sizes, self.given)
        way, is_checked = general.expansion.approach, False
        points = list(self._points(sizes, way))
        for point in (*points, *(self._singular_points(sizes, points[0], general) if points else ())):
            with attempt(DeriveError):  # a point at which it has no value shows nothing
                others = {name: value for name, value in point.items() if name not in way.names}
                own = self._leading(sizes, others)
                if not self._agrees(sizes, point, own):
                    where = _where({**sizes, **others})
                    return Judgement(UNDECIDED, f"The numeric solver does not confirm the error {own}{where}.")
                if own.power <= 0:
                    return self._refuted(sizes, others, general, own)
                is_checked = True
        if general.power <= 0:
            cause = f"The relative error starts with {general}{_where(sizes)}, but no admitted point shows that."
            return Judgement(UNDECIDED, cause)
        if not is_checked:
            raise LimitError("no admitted point was found at which the numeric solver can check the series")
        return general

    def _points(self, sizes: Mapping[str, int], way: Approach) -> Iterator[Values]:
        """The defaults, a point with all parameters equal, and some drawn ones; those of them that are admitted."""
        defaults = settings.default_values(self.definition)
        names = [*defaults, *(name for name, x in self.definition.parameters.items() if x.default is None)]
        names = [name for name in names if name.partition("[")[0] + "[]" not in self.given]
        drawn = [{name: Fraction(self.seeded.randint(1, 99), 100) for name in names} for _ in range(30)]
        for position, values in enumerate(drawn):
            values |= {name: -values[name] for name in self.definition.signed if position % 2 == 0}
        usual = {name: defaults.get(name) or drawn[0][name] for name in names}
        seen: list[Values] = []
        for candidate in (usual, dict.fromkeys(names, Fraction(1)), *drawn):
            point = candidate | self.given
            if len(way.names) == 1:
                point[way.names[0]] = Fraction(1)
            if point not in seen and len(seen) < _POINTS and self._admits(sizes, point, way):
                seen.append(point)
                yield point

    def _singular_points(self, sizes: Mapping[str, int], usual: Values, leading: _Leading) -> list[Values]:
        """Admitted points at which a signed parameter is 0, or a sum in the leading term or in its conditions."""
        expansion, way = leading.expansion, leading.expansion.approach
        sources = [*(term for _, term in expansion.terms[:1]), *expansion.domain.boundaries()]
        sums = dict.fromkeys(
            x for expr in sources for x in expr.walk() if x.op == "add" and x.names.isdisjoint(way.names)
        )
        free = [name for name in usual if name not in self.given]
        zeros = dict.fromkeys((name, x) for expr in sums for name in free for x in zero_along(expr, usual, name))
        signed = [(name, Fraction(0)) for name in free if name in self.definition.signed and name not in way.names]
        points = (usual | {name: x} for name, x in (*signed, *zeros))
        return list(islice((point for point in points if self._admits(sizes, point, way)), _POINTS))

    def _near(self, sizes: Mapping[str, int], point: Values, way: Approach, h: Fraction) -> Values:
        values = {name: value for name, value in point.items() if not name.endswith("[]")}
        if way.is_infinite:
            return values | {name: way.side * point[name] / h for name in way.names}
        centre = Fraction(exact_value(way.point, {**sizes, **values}))
        return values | {name: centre + way.side * point[name] * h for name in way.names}

    def _admits(self, sizes: Mapping[str, int], point: Values, way: Approach) -> bool:
        with attempt(DeriveError):
            near: dict[str, int | Fraction] = {**sizes, **self._near(sizes, point, way, _TINY[-1])}
            is_broken = settings.broken_assumption(self.definition, near) is not None
            return not is_broken and all(exact_value(part, near) for part in self.body.assume)
        return False

    def _agrees(self, sizes: Mapping[str, int], point: Values, leading: _Leading) -> bool:
        """Whether the certified errors at two tiny h fall, stay or grow as the power says."""
        nearby = (self._near(sizes, point, leading.expansion.approach, h) for h in _TINY)
        if leading.power == math.inf:  # no precision shows that an irrational difference is 0
            ratio = _value(self.definition, sizes, next(nearby), tree.div(self.body.claimed, self.body.true), 25)
            return not ratio.is_infinite and abs(ratio.bounds()[0] - 1) < Fraction(1, 10**20)
        errors = [_value(self.definition, sizes, values, self.body.error) for values in nearby]
        if leading.power == -math.inf or any(error.is_infinite for error in errors):
            return leading.power == -math.inf and all(error.is_infinite for error in errors)
        first, second = (error.bounds()[0] for error in errors)
        expected = first * (_TINY[1] / _TINY[0]) ** int(leading.power)
        return abs(second - expected) < abs(expected) / 100

    def _refuted(self, sizes: Mapping[str, int], others: Values, general: _Leading, own: _Leading) -> Judgement:
        point: dict[str, int | Fraction] = {
            **sizes,
            **{name: value for name, value in others.items() if not name.endswith("[]")},
        }
        course = f"tends to {own}" if own.power == 0 else f"grows as {own}"
        summary = f"As {own.expansion.approach}{_where(point)}, the relative error {course}, and does not vanish."
        details = []
        if str(general) != str(own) and general.power <= 0:
            details.append(f"With the other parameters free, its leading term is {excerpt(str(general), 400)}.")
        evidence = {"counterexample": {name: str(value) for name, value in point.items()}, "relative_error": str(own)}
        return Judgement(REFUTED, summary, tuple(details), evidence)

    def _argument(self, found: Mapping[Sizes, _Leading]) -> Argument | None:
        space, expansion = self.space, next(iter(found.values())).expansion
        tried = [{**self.claim.sizes, **space.named(sizes)} for sizes in found]
        is_one_chain = not space.names and process_at(self.definition, tried[0]).offers(Operation.GENERATOR)
        claim = replace(self.claim, definition=self.definition, values=self.given)
        premises = Premises(claim, space.statement, space.implied, ())
        return prove_limit(premises, expansion.approach, tried, expansion if is_one_chain else None)

    def _confirmed(self, found: Mapping[Sizes, _Leading], skipped: list[str]) -> Judgement:
        space, tried = self.space, list(found)
        typical = self._defaults if self._defaults in found else tried[-1]
        leading = found[typical]
        summary = f"The ratio of its sides tends to 1 as {leading.expansion.approach}"
        argument = self._argument(found)
        is_free = any(name not in (*self.given, *self.body.names) for name in self.definition.parameters)
        extent = ["all admitted sizes"] if space.names else []
        if is_free:
            extent.append(f"all positive parameters{settings.either_sign(self.definition, self.given)}")
        if argument and extent:
            summary += f", for {' and '.join(extent)}"
        elif space.names:
            summary += f", at each of {counted(len(tried), 'size')} tried"
        fixed = [settings.describe({**self.claim.sizes, **self.given}), *map(shown, space.implied if argument else ())]
        if any(fixed):
            summary += f" (with {', '.join(filter(None, fixed))})"
        details = [
            f"The leading term of the relative error{_where(space.named(typical))} is {excerpt(str(leading), 400)}."
        ]
        conditions = list(dict.fromkeys(condition for each in found.values() for condition in each.conditions))
        if conditions and not argument:
            summary += f", where {excerpt(' and '.join(conditions), 300)}"
        if is_free and not argument:
            details.append("That is for the other parameters in general: not where a leading coefficient is 0.")
        evidence = {
            "relative_error": str(leading),
            "sizes": named(space, tried),
            "relative_errors": [str(each) for each in found.values()],
        }
        if argument:
            return Judgement(
                PROVED, summary + ".", (*details, *argument.steps), evidence | {"argument": [*argument.steps]}
            )
        is_proved = not (space.names or conditions or is_free or len(self.body.names) > 1)
        details += [*listing(space, "Sizes", tried), *skipped[:1]]
        return Judgement(PROVED if is_proved else HOLDS, summary + ".", tuple(details), evidence)


def _where(point: Mapping[str, int | Fraction]) -> str:
    return f" at {settings.describe(point)}" if point else ""
