"""The closed form of a measure where the rates change with the level.

Each mean in it is replaced by what the balance equations give (`solve.tails.moments`). What is left is arithmetic, and
passages that stay below some level, so the formulas of a finite chain take it from there: that which stops at a cut.
"""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from derive.algebra.factored import Factor, Factored
from derive.chain.drift import last_breakpoint
from derive.chain.levels import Levels
from derive.chain.markov import MarkovChain
from derive.chain.truncation import truncate
from derive.errors import excerpt
from derive.forms.birth_death.records import Unstable
from derive.forms.fixed import readable
from derive.forms.fixed.domain import DomainSolver
from derive.forms.fixed.formula import READABLE_TERMS, ClosedForm
from derive.forms.fixed.rational import RationalFunctions, symbolically
from derive.forms.fixed.series import stand_in
from derive.forms.growing.symbolic import USE_SOLVE, SymbolicTail, Undetermined
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import specialise, transform
from derive.language.tree import FALSE, Expr
from derive.logic.domain import Domain, Reason
from derive.model.scope import scope_of
from derive.solve.network import class_structure

_MARGIN = 4  # levels of the finite chain above the last breakpoint


class Reduced(NamedTuple):
    """A finite chain, and a measure without means that has in it the value of the endless chain's, within `domain`."""

    chain: MarkovChain
    measure: Expr
    domain: Domain


def stability(levels: Levels, given: Mapping[str, Fraction]) -> Domain:
    return _means(levels, [], given)[1]


def reduced(levels: Levels, measure: Expr, given: Mapping[str, Fraction]) -> Reduced:
    """The parameters of derivatives stay in the means though they are `given`."""
    measure = specialise(measure, levels.sizes)
    kept = {node.args[1].name for node in measure.walk() if node.op == "diff"}
    for node in measure.walk():
        if node.op == "at":
            raise Undetermined("a value at a time has no closed form where the states have no end", USE_SOLVE)
    means = [node for node in measure.walk() if node.op == "mean"]
    formulas: dict[Expr, Expr] = {}
    domain = Domain()
    if means:
        others = {name: value for name, value in given.items() if name.partition("[")[0] not in kept}
        formulas, domain = _means(levels, means, others)
        domain = domain.mapped(lambda expr: specialise(expr, given))
        if any(condition.test == FALSE for condition in domain.only(Reason.STABILITY).conditions):
            raise Unstable(f"no steady state: {levels.level} does not drift downwards at high levels")
        if any(condition.test == FALSE for condition in domain.conditions):
            raise Undetermined("the formula of this derivative does not hold at these values", USE_SOLVE)
    rest = transform(measure, lambda node: formulas.get(node, node))
    return Reduced(_finite_chain(levels, rest, given), rest, domain)


def oriented(
    levels: Levels, form: ClosedForm, given: Mapping[str, Fraction], point: Mapping[str, Fraction]
) -> ClosedForm:
    """With the factors that are positive at a point of its domain: mu - lambda, and not -(lambda - mu)."""

    def work(solver: DomainSolver, field: RationalFunctions) -> ClosedForm:
        value = solver(form.tree)
        if not isinstance(value, Factored) or not field.is_independent:
            return form

        def is_turned(factor: Factor) -> bool:
            return bool(field.value_at(Factored(field.ring, field.number(1).scale, {factor: 1}), point) < 0)

        expr = readable.quotient(field, field.ring.reduced(value), is_turned=is_turned)
        taken = {*scope_of(levels.definition).roles, *expr.names}
        return replace(form, build=lambda: expr, present=lambda: readable.name_repeats(expr, (), taken))

    if form.terms > READABLE_TERMS:
        return form
    return symbolically(
        stand_in(levels.definition, levels.sizes), given, [form.tree], work, "the closed form", DomainSolver
    )


def _finite_chain(levels: Levels, measure: Expr, given: Mapping[str, Fraction]) -> MarkovChain:
    passages = [node for node in measure.walk() if node.op in ("reach", "total", "time_to")]
    conditions = [tree.some(*(node.args if node.op == "reach" else node.args[-1:])) for node in passages]
    height = last_breakpoint(levels.definition, conditions, levels.sizes) if passages else 0
    cut = truncate(levels.definition, levels.sizes, height + _MARGIN, absorbing=True)
    for passage, condition in zip(passages, conditions):
        stops = cut.chain.where(condition)
        if class_structure(cut.chain, frozenset(), stops).reached & (cut.boundary - stops):
            raise Undetermined(
                f"the rates change with {levels.level}, so {excerpt(to_text(passage))} has a closed form only if "
                f"{levels.level} stays below some level on the way",
                USE_SOLVE,
            )
    return cut.chain


def _means(levels: Levels, means: list[Expr], given: Mapping[str, Fraction]) -> tuple[dict[Expr, Expr], Domain]:
    """The formula of each, and the domain of them all."""
    scope = scope_of(levels.definition)
    laws = [law.law for law in scope.laws.values() if law.law is not None]
    moves = (*levels.repeating, *(move for moves in levels.boundary.values() for move in moves))

    def work(solver: DomainSolver, field: RationalFunctions) -> tuple[dict[Expr, Expr], Domain]:
        tail = SymbolicTail(levels, given, solver, field)
        if any(condition.test == FALSE for condition in tail.domain.conditions):
            return {}, tail.domain
        formulas = {mean: field.to_tree(tail.mean(mean.args[0])) for mean in means}
        return formulas, (tail.domain & Domain.of(tail.conditions) & solver.domain(field)).essential(solver.region)

    lender = stand_in(levels.definition, levels.sizes)
    exprs = [*means, *laws, *{move.rate for move in moves}]
    return symbolically(lender, given, exprs, work, "the closed form", DomainSolver)
