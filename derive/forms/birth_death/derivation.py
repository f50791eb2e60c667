"""From a model and its measures to a `Derivation`: each case is derived, like cases are merged, all is checked.

The cases cover all that the model admits. One in which a measure has no value, or the model is in error, gets no
formula, and the measure's domain leaves it out.
"""

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from derive import limits, progress
from derive.algebra import annotations
from derive.errors import InputError, UndefinedError
from derive.forms.birth_death.check import checked
from derive.forms.birth_death.context import CaseContext
from derive.forms.birth_death.identity import identical
from derive.forms.birth_death.measures import Measures
from derive.forms.birth_death.naming import Names
from derive.forms.birth_death.rates import BirthDeath, Given, birth_death_of
from derive.forms.birth_death.records import UNDEFINED, Case, Derivation, Piece, Step, Unstable
from derive.language import tree
from derive.language.rewrite import fresh_name, specialise
from derive.language.tree import BINDERS, FALSE, TRUE, Expr, every, some
from derive.logic import Branch, Inadmissible, Leaf, Region, explore, negated
from derive.logic.branching import Path, joined
from derive.logic.domain import Condition, Domain, Reason
from derive.model.definition import Definition
from derive.model.random_times import has_a_long_run
from derive.model.scope import scope_of

_FEW_CASES, _STEPS = 6, 500  # that are compared, and the budget for two of them
_LONGEST, _TERMS = 600, 40_000  # nodes of a formula that is compared, and the limit on terms meanwhile
_CANDIDATES, _ONE_LINE = 3, 60  # formulas that are tried for all cases, and the nodes that one may have
_SMALL = 4  # sizes below this are put in, in a case that has no other
_NO_STEADY_STATE = Case(TRUE, (), (), {}, FALSE)

Operators = Callable[[Branch, str, Mapping[Expr, str]], Measures]


@dataclass
class _Found:
    """Of one case: each measure's formula or fault, and its conditions; and what a reader is shown, if anything."""

    formulas: dict[str, Expr] = field(default_factory=dict)
    faults: dict[str, InputError] = field(default_factory=dict)
    conditions: dict[str, list[Condition]] = field(default_factory=dict)
    case: Case | None = None


def distribution_name(definition: Definition, index: str) -> str:
    """The key of P(n) among the formulas."""
    return f"{fresh_name('P', scope_of(definition).roles)}({index})"


def general_form(
    definition: Definition,
    measures: Mapping[str, Expr],
    settings: Given | None = None,
    *,
    whole: Collection[str] = (),
    distribution: bool = False,
    check: bool = True,
) -> Derivation:
    """The formulas of expanded measures in the sizes and parameters that `settings` leaves free.

    Args:
        whole: further names in the measures, which are whole numbers.
        distribution: give P(n) too, as the formula with the key `distribution_name`. All formulas are then for the
            sizes and parameters with a steady state.
        check: hold the formulas against the numeric solver.
    """
    chain = birth_death_of(definition, settings, whole)
    deadline = limits.Deadline(
        "the general form, with a case for each order of its breakpoints (assume an order, or set sizes)"
    )

    def operators(branch: Branch, weight: str, names: Mapping[Expr, str]) -> Measures:
        return Measures(CaseContext(chain, branch), weight, names)

    name = distribution_name(definition, chain.index) if distribution else None
    result, solved = case_by_case(chain, operators, measures, name, whole, deadline)
    return checked(result, chain, measures, solved, deadline) if check else result


def case_by_case(
    chain: BirthDeath,
    operators: Operators,
    measures: Mapping[str, Expr],
    distribution: str | None,
    whole: Collection[str],
    deadline: limits.Deadline,
    at_sizes: Callable[[Mapping[str, int], Region], Operators] | None = None,
) -> tuple[Derivation, list[Leaf[Any]]]:
    """The formulas, not yet checked, and the cases in which there are any.

    Args:
        operators: those of one case, given the name of the weights and the names of the model's own measures.
        distribution: the key of its formula, if it is wanted.
        at_sizes: the operators within a region, with the sizes put in that have only one value there.
    """
    taken = {*scope_of(chain.definition).roles, *whole}
    weight, normaliser = fresh_name("w", taken), fresh_name("Z", taken)
    wanted: dict[str, Expr | None] = {name: chain.prepared(expr) for name, expr in measures.items()}
    if distribution is not None:
        wanted[distribution] = None
    names = _own_measures(chain)

    def cases_of(region: Region, operators: Operators, wanted: Mapping[str, Expr | None]) -> list[Leaf[_Found]]:
        def derivation(branch: Branch) -> _Found:
            try:
                return _derived(operators(branch, weight, names), wanted, taken | {weight})
            except Inadmissible as fault:
                return _Found(faults=dict.fromkeys(wanted, InputError(str(fault))))

        return explore(region, derivation, deadline)

    def plainer(leaf: Leaf[_Found], leaves: Sequence[Leaf[_Found]]) -> list[Leaf[_Found]]:
        """A case such as M == 1, derived again with that put in; unless it has the formulas of a wider one."""
        if at_sizes is None or leaf.value.faults or not (sizes := _fixed_sizes(chain, leaf.path)):
            return [leaf]
        if any(x.value.formulas == leaf.value.formulas and not _fixed_sizes(chain, x.path) for x in leaves):
            return [leaf]
        region = chain.region.where(*(test if answer else negated(test) for test, answer in leaf.path))
        fixed = {name: None if expr is None else specialise(expr, sizes) for name, expr in wanted.items()}
        found = cases_of(region, at_sizes(sizes, region), fixed)
        return [replace(x, condition=every(leaf.condition, x.condition), path=leaf.path + x.path) for x in found]

    with progress.stage("deriving the general form"):
        leaves = cases_of(chain.region, operators, wanted)
        leaves = _in_agreement([x for leaf in leaves for x in plainer(leaf, leaves)])
        if all(leaf.value.faults for leaf in leaves):
            faults = [fault for leaf in leaves for fault in leaf.value.faults.values()]
            raise next((fault for fault in faults if isinstance(fault, UndefinedError)), faults[0])
        formulas = {name: _joined(name, leaves) for name in wanted}
        cases = _cases(chain.region, leaves)
        assumptions, region = assumptions_of(chain), chain.region
        if len(cases) == 1:
            assumptions, region = every(assumptions, cases[0].condition), region.where(cases[0].condition)
            cases = [replace(cases[0], condition=TRUE)]
        domains = {name: _domain(chain.region, leaves, name).essential(region) for name in wanted}
    result = Derivation(chain.index, weight, normaliser, assumptions, tuple(cases), formulas, domains)
    return result, [leaf for leaf in leaves if leaf.value.formulas]


def _fixed_sizes(chain: BirthDeath, path: Path) -> dict[str, int]:
    """Those to which the answers in a case leave one small value."""
    answers = [test if answer else negated(test) for test, answer in path if test.names <= chain.region.whole]
    region, asked = chain.region.where(*answers), {name for answer in answers for name in answer.names}
    pairs = itertools.product(sorted(asked & chain.definition.sizes.keys()), range(_SMALL))
    return {name: k for name, k in pairs if region.implies(tree.node("eq", tree.name(name), tree.num(k)))}


def _own_measures(chain: BirthDeath) -> dict[Expr, str]:
    names = {}
    for name, expr in reversed(scope_of(chain.definition).measures.items()):
        with suppress(InputError):  # it has no value with these settings, and so is no part of anything
            names[chain.prepared(expr)] = name
    return names


def _derived(measures: Measures, wanted: Mapping[str, Expr | None], taken: Collection[str]) -> _Found:
    """One case of some measures, among which None is the distribution."""
    case, found, values = measures.case, _Found(), {}
    for name, expr in wanted.items():
        case.forget_conditions()
        try:
            if expr is None or None in wanted.values() or has_a_long_run(expr):
                measures.stationary()  # the orderings of the rates' breakpoints come first
            if expr is not None:
                values[name] = measures.written(expr)
        except UndefinedError as fault:
            found.faults[name] = fault
        found.conditions[name] = list(case.conditions)
    for name, expr in wanted.items():
        try:
            if len(wanted) > 1 and name not in found.faults:  # a later measure's answers may contradict its conditions
                case.forget_conditions()
                case.require(*found.conditions[name])
        except UndefinedError as fault:
            found.faults[name] = fault
        if name not in found.faults:
            value = tree.div(measures.stationary().piecewise(), measures.normaliser()) if expr is None else values[name]
            formula = annotations.written_out(value)
            found.formulas[name] = annotations.plainest(formula, formula.names)
    if not found.faults:
        if len(wanted) > 1:
            case.forget_conditions()
        conditions = Domain.of(condition for own in found.conditions.values() for condition in own)
        found.case = _presented(measures, values, conditions, taken)
    elif all(isinstance(fault, Unstable) for fault in found.faults.values()):
        found.case = _NO_STEADY_STATE
    return found


def _presented(measures: Measures, values: Mapping[str, Expr], domain: Domain, taken: Collection[str]) -> Case:
    """A case as a reader sees it, with named parts."""
    chain, proof = measures.case.chain, measures.case.proof
    pieces: Sequence[Piece] = ()
    normaliser = []
    if measures.found_stationary is not None:
        stationary, z = measures.stationary(), measures.normaliser()
        pieces, proof = stationary.pieces, [*stationary.proof, *proof]
        normaliser = [z if annotations.is_kind(z, annotations.NAMED + "Z") else annotations.named("Z", z)]
    short = Names([*(piece.weight for piece in pieces), *normaliser, *values.values()], taken, chain)
    steps = (Step(step.reason, short(step.left), short(step.right), step.where) for step in proof)
    tests = [c.expr for c in domain.only(Reason.STABILITY, Reason.RECURRENCE, Reason.CONVERGENCE).conditions]
    sums = [test for test in tests if any(node.op in BINDERS for node in test.walk())]
    return Case(
        TRUE,
        tuple(replace(piece, weight=short(piece.weight)) for piece in pieces),
        short.parts,
        {name: short(value) for name, value in values.items()},
        every(chain.region.essential(test for test in tests if test not in sums), *sums),
        tuple(dict.fromkeys(step for step in steps if step.left != step.right)),
    )


def _in_agreement(leaves: Sequence[Leaf[_Found]]) -> list[Leaf[_Found]]:
    """With one formula for the cases of a single measure, if that of one case is shown to be right in all.

    If none is, the shortest goes to the cases in which it is right, provided that it has no named parts.
    """
    names = {name for leaf in leaves for name in leaf.value.conditions}
    shown = [leaf for leaf in leaves if leaf.value.case and leaf.value.case.values]
    if len(names) != 1 or not 1 < len(shown) <= _FEW_CASES:
        return list(leaves)
    (name,) = names
    formulas = sorted(dict.fromkeys(leaf.value.formulas[name] for leaf in shown), key=lambda formula: formula.size)

    @cache
    def is_right(position: int, formula: Expr) -> bool:
        region, own = shown[position].region, shown[position].value.formulas[name]
        if own == formula or own.size > _LONGEST or not region.has_value(formula):
            return own == formula
        with limits.step_budget(_STEPS, "the comparison of two cases"), limits.at_most(terms=_TERMS):
            return identical(region, own, formula)

    def given(formula: Expr) -> Iterator[Leaf[_Found]]:
        for leaf in leaves:
            position = next((k for k, other in enumerate(shown) if other is leaf), None)
            if position is None or leaf.value.case is None or not is_right(position, formula):
                yield leaf
            else:
                case = replace(leaf.value.case, values={name: formula})
                yield replace(leaf, value=replace(leaf.value, formulas={name: formula}, case=case))

    for formula in formulas[:_CANDIDATES]:
        is_closed = formula.size <= _ONE_LINE and all(node.op not in BINDERS for node in formula.walk())
        if is_closed and formula.names and all(is_right(k, formula) for k in range(len(shown))):
            return list(given(formula))
    is_plain = any(leaf.value.case and leaf.value.case.values[name] == formulas[0] for leaf in shown)
    return list(given(formulas[0]) if is_plain and formulas[0].names else leaves)


def _joined(name: str, leaves: Sequence[Leaf[_Found]]) -> Expr:
    formula = joined([(leaf.path, leaf.value.formulas[name]) for leaf in leaves if name in leaf.value.formulas])
    limits.require("terms", formula.size, f"the general form of {name}")
    if formula == UNDEFINED:
        raise UndefinedError("it has no value: there is a division by zero in it, or inf - inf, or 0*inf")
    return formula


def _cases(region: Region, leaves: Sequence[Leaf[_Found]]) -> list[Case]:
    def content(found: _Found) -> Case | None:
        return found.case and replace(found.case, proof=())

    merged = _merged(region, leaves, content)
    return [replace(found.case, condition=condition) for condition, found in merged if found.case is not None]


def _domain(region: Region, leaves: Sequence[Leaf[_Found]], name: str) -> Domain:
    """Each condition of a measure in the cases that need it, and none of the cases in which it has no value."""

    def where(is_chosen: Callable[[_Found], bool]) -> Expr:
        merged = _merged(region, leaves, lambda found: is_chosen(found) or None)
        return some(*(condition for condition, _ in merged))

    result = []
    solved = [leaf.value for leaf in leaves if name in leaf.value.formulas]
    for condition in dict.fromkeys(c for leaf in leaves for c in leaf.value.conditions.get(name, ())):
        is_general = all(condition in found.conditions[name] for found in solved)
        case = TRUE if is_general else where(lambda found: condition in found.conditions.get(name, ()))  # noqa: B023
        result.append(replace(condition, case=every(case, condition.case)))
    if len(solved) < len(leaves):
        unstable = where(lambda found: isinstance(found.faults.get(name), Unstable))
        undefined = where(lambda found: name in found.faults and not isinstance(found.faults[name], Unstable))
        result += [Condition(negated(unstable), Reason.STABILITY), Condition(negated(undefined), Reason.DEFINED)]
    return Domain.of(result)


def _merged(
    region: Region, leaves: Sequence[Leaf[_Found]], content: Callable[[_Found], object]
) -> list[tuple[Expr, _Found]]:
    """For each content but None, the condition for it, without the questions whose answers made no difference."""

    def gather(group: Sequence[Leaf[_Found]], depth: int) -> list[tuple[Path, _Found]]:
        if len(group) == 1:
            return [(group[0].path, group[0].value)]
        sides = [[leaf for leaf in group if leaf.path[depth][1] == answer] for answer in (True, False)]
        found = [item for side in sides if side for item in gather(side, depth + 1)]
        is_whole = len(found) == 2 and all(len(path) == depth + 1 for path, _ in found)
        if is_whole and content(found[0][1]) == content(found[1][1]):
            return [(found[0][0][:depth], found[0][1])]
        return found

    merged: list[tuple[Expr, _Found]] = []
    for path, found in gather(leaves, 0):
        if (own := content(found)) is None:
            continue
        condition = region.essential(test if answer else negated(test) for test, answer in path)
        same = next((k for k, (_, other) in enumerate(merged) if content(other) == own), None)
        if same is None:
            merged.append((condition, found))
        else:
            merged[same] = _union(region, merged[same][0], condition), merged[same][1]
    return merged


def _union(region: Region, one: Expr, other: Expr) -> Expr:
    """`one or other`, as a conjunction if that can be found."""
    parts = [part for side in (one, other) for part in (side.args if side.op == "and" else (side,))]
    parts += [tree.node(op, *part.args) for part in parts if part.op == "eq" for op in ("le", "ge")]
    shared = [part for part in parts if region.where(one).implies(part) and region.where(other).implies(part)]
    return region.essential(shared) if region.where(*shared).implies(some(one, other)) else some(one, other)


def assumptions_of(chain: BirthDeath) -> Expr:
    """The model's assumptions as they were written, and what else bounds the sizes."""
    nothing = Region(chain.region.whole, chain.region.positive)
    written = [nothing.simplify(chain.setting(expr)) for expr in scope_of(chain.definition).assume]
    blank = Region(chain.region.whole, chain.region.positive, written)
    return every(*written, blank.essential(chain.region.facts))
