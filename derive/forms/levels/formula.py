"""The closed form of a measure of an endless chain whose levels become alike."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import TypeVar

from derive import limits, progress
from derive.algebra.factored import Factored
from derive.chain.levels import Levels
from derive.forms.fixed import readable
from derive.forms.fixed.formula import RATIONAL, READABLE_TERMS, ClosedForm
from derive.forms.fixed.univariate import terms_of
from derive.forms.levels.measures import Measures, stops_in
from derive.forms.levels.periodic import in_regrouped, regrouped
from derive.forms.levels.problem import ROOM, Problem
from derive.forms.levels.symbols import Crowded
from derive.forms.levels.wording import Wording
from derive.forms.levels.writing import Writer
from derive.language.quotients import atoms_of
from derive.language.rewrite import specialise
from derive.language.tree import FALSE, Expr
from derive.logic.domain import Domain, Reason
from derive.model import settings

Result = TypeVar("Result")

_KEPT = 12  # problems
_ROOMS = (ROOM, ROOM, 8 * ROOM)  # one that was kept may have been filled by other measures


def with_problem(
    levels: Levels, given: Mapping[str, Fraction], stops: tuple[Expr, ...], work: Callable[[Writer], Result]
) -> Result:
    """The last few problems are kept. One is taken out while in use, and not put back after an error."""
    settings.check_assumptions(levels.definition, {**levels.sizes, **given})
    kept: dict[object, Writer] = levels.definition.cache.setdefault(Problem, {})
    key = frozenset(levels.sizes.items()), frozenset(given.items()), stops
    rooms = list(_ROOMS)
    while True:
        try:
            with progress.stage("deriving the closed form"):
                writer = kept.pop(key, None) or Writer(Problem(levels, given, stops, rooms[0]))
                writer.field.ring.deadline = limits.Deadline("the closed form")
                result = work(writer)
        except Crowded:
            if not (rooms := rooms[1:]):
                raise
            continue
        kept[key] = writer
        for oldest in list(kept)[:-_KEPT]:
            kept.pop(oldest, None)
        return result


def _where_stable(levels: Levels, given: Mapping[str, Fraction], work: Callable[[Writer], Result]) -> Result:
    return with_problem(regrouped(levels), given, (FALSE,), work)


def stability(levels: Levels, given: Mapping[str, Fraction]) -> Domain:
    """It is exact wherever no rate is 0 but by the parameters that are given."""
    return with_problem(
        regrouped(levels), given, (FALSE,), lambda writer: writer.problem.domain().only(Reason.STABILITY)
    )


def _solved(
    levels: Levels,
    measure: Expr,
    given: Mapping[str, Fraction],
    work: Callable[[Writer, Factored, Domain], Result],
) -> Result:
    levels, measure = regrouped(levels), in_regrouped(levels, specialise(measure, levels.sizes))

    def solve(writer: Writer) -> Result:
        measures = Measures(writer.problem)
        value = measures.measure(measure)
        return work(writer, value, writer.problem.domain(measures.conditions))

    return with_problem(levels, given, stops_in(measure), solve)


def formula(levels: Levels, measure: Expr, given: Mapping[str, Fraction]) -> tuple[Expr, Domain]:
    return _solved(levels, measure, given, lambda writer, value, domain: (writer.for_a_machine(value), domain))


def closed_form(levels: Levels, measure: Expr, given: Mapping[str, Fraction]) -> ClosedForm:
    def work(writer: Writer, value: Factored, domain: Domain) -> ClosedForm:
        field = writer.field
        if not isinstance(value, Factored):
            return ClosedForm(RATIONAL, lambda: field.to_tree(value), domain=domain)
        is_rational = not writer.zeros.among(value) and all(field.variables[k].op == "name" for k in field.used(value))
        if terms_of(value) > 4 * READABLE_TERMS:
            above, below = ([(f.terms, int(f.polynomial.total_degree()), e) for f, e in value.side(s)] for s in (1, -1))
            build = cache(lambda: writer.whole(field.reduced_tree(value)))
            return ClosedForm(RATIONAL if is_rational else "closed form", build, shape=(above, below), domain=domain)
        plain, short = writer.written(value)
        presented = readable.name_repeats(short, (), field.taken)
        where = (*writer.where([short]), *presented[1])
        whole = writer.whole(plain)
        is_rational = all(node.op not in ("root", "sqrt") for node in whole.walk()) and (is_rational or whole == plain)
        kind = RATIONAL if is_rational else "closed form"
        return ClosedForm(kind, lambda: whole, lambda: (presented[0], where), domain=domain)

    return _solved(levels, measure, given, work)


def oriented(levels: Levels, expr: Expr, given: Mapping[str, Fraction]) -> Expr:
    """A short rational function, with each difference the way round in which it is positive in a stable chain."""
    if not _is_short_and_rational(expr):
        return expr
    return _where_stable(levels, given, lambda writer: writer.field.written(writer.evaluate.element(expr)))


def reworded(levels: Levels, form: ClosedForm, given: Mapping[str, Fraction]) -> ClosedForm:
    """A short rational function, as partial fractions that are `oriented`."""
    if form.terms > READABLE_TERMS or not _is_short_and_rational(form.tree):
        return form

    def work(writer: Writer) -> Expr:
        value = writer.field.factorised(writer.evaluate.element(form.tree))
        wording = Wording(levels.definition, writer.evaluate, None)
        return wording.shortest(wording.sums([value]))[0]

    expr = _where_stable(levels, given, work)
    return replace(form, build=lambda: expr, present=None)


def _is_short_and_rational(expr: Expr) -> bool:
    return expr.size < READABLE_TERMS and all(atom.op in ("name", "index") for atom in atoms_of(expr))
