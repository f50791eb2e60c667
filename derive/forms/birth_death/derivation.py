"""From a model and its measures to a `Derivation`: each case is derived, like cases are merged, all is checked."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from derive import limits
from derive.errors import InputError, UndefinedError
from derive.forms.birth_death import marks
from derive.forms.birth_death.measures import UNDEFINED, Measures
from derive.forms.birth_death.naming import Names
from derive.forms.birth_death.rates import BirthDeath, Given, birth_death_of
from derive.forms.birth_death.records import Case, Derivation, Part, Piece, Step
from derive.forms.birth_death.signs import every, some
from derive.forms.birth_death.work import Unstable, Work
from derive.language import tree
from derive.language.rewrite import fresh_name
from derive.language.tree import FALSE, TRUE, Expr
from derive.logic import Branch, Inadmissible, Leaf, Region, explore, negated
from derive.logic.branching import Path, joined
from derive.model.definition import Definition
from derive.model.scope import scope_of


@dataclass(frozen=True)
class _Found:
    """A case for a reader, and its formulas written out. There are none if it has no steady state."""

    case: Case
    formulas: Mapping[str, Expr]
    provisos: tuple[Expr, ...] = ()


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
        distribution: give P(n) too, as the formula with the key `distribution_name`.
        check: hold the formulas against an exact solve, at small and boundary sizes.
    """
    line = birth_death_of(definition, settings, whole)
    taken = {*scope_of(definition).roles, *whole}
    weight, normaliser = fresh_name("w", taken), fresh_name("Z", taken)
    prepared = {name: line.prepared(expr) for name, expr in measures.items()}
    names = _own_measures(line)
    deadline = limits.Deadline(
        "the general form, with a case for each order of its breakpoints (assume an order, or set sizes)"
    )
    faults: list[Exception] = []

    def derivation(branch: Branch) -> _Found:
        try:
            return _case(Measures(Work(line, branch), weight, names), prepared, distribution, taken | {weight})
        except Unstable as error:
            faults.append(error)
            return _Found(Case(TRUE, (), (), {}, FALSE), {})
        except (Inadmissible, UndefinedError) as error:
            faults.append(error)
            raise Inadmissible from None

    leaves = explore(line.region, derivation, deadline)
    solved = [leaf for leaf in leaves if leaf.value.case.stability != FALSE]
    if not solved:
        raise next((fault for fault in faults if isinstance(fault, InputError)), InputError(str(faults[0])))
    formulas = {name: joined([(x.path, x.value.formulas[name]) for x in solved]) for name in solved[0].value.formulas}
    for name, formula in formulas.items():
        limits.require("terms", formula.size, f"the general form of {name}")
        if formula == UNDEFINED:
            raise UndefinedError("division by zero")
    cases = _merged(line.region, leaves)
    assumptions = _assumptions(line)
    if len(cases) == 1:
        assumptions, cases = every(assumptions, cases[0].condition), [replace(cases[0], condition=TRUE)]
    conditions = {case.stability for case in cases}
    stability = conditions.pop() if len(conditions) == 1 else some(*(every(c.condition, c.stability) for c in cases))
    provisos = tuple(dict.fromkeys(proviso for leaf in solved for proviso in leaf.value.provisos))
    result = Derivation(line.index, weight, normaliser, assumptions, tuple(cases), formulas, stability, provisos)
    if not check:
        return result
    from derive.forms.birth_death.check import checked_sizes

    return replace(result, checked=checked_sizes(line, measures, result, [leaf.region for leaf in solved], deadline))


def _own_measures(line: BirthDeath) -> dict[Expr, str]:
    names = {}
    for name, expr in reversed(scope_of(line.definition).measures.items()):
        try:
            names[line.prepared(expr)] = name
        except InputError:  # it has no value with these settings, and so is no part of anything
            continue
    return names


def _case(measures: Measures, wanted: Mapping[str, Expr], distribution: bool, taken: Collection[str]) -> _Found:
    work = measures.work
    if distribution or any(node.op == "mean" for expr in wanted.values() for node in expr.walk()):
        measures.stationary.normaliser  # noqa: B018  the orderings of the rates' breakpoints come first
    values = {name: measures.written(expr) for name, expr in wanted.items()}
    formulas = {name: marks.written_out(value) for name, value in values.items()}
    pieces: Sequence[Piece] = ()
    proof, normaliser = list(work.proof), []
    if measures.is_stationary:
        stationary = measures.stationary
        pieces, proof = stationary.pieces, [*stationary.proof, *proof]
        z = measures.normaliser
        normaliser = [z if marks.is_mark(z, marks.NAMED + "Z") else marks.named("Z", z)]
        if distribution:
            name = distribution_name(work.line.definition, work.index)
            formulas[name] = tree.div(marks.written_out(stationary.piecewise()), marks.written_out(z))
    formulas = {name: marks.plainest(formula, formula.names) for name, formula in formulas.items()}
    seen = [*(piece.weight for piece in pieces), *normaliser, *values.values()]
    short = Names(seen, taken, work.line)
    parts: tuple[Part, ...] = short.parts
    steps = (Step(step.reason, short(step.left), short(step.right), step.where) for step in proof)
    case = Case(
        TRUE,
        tuple(replace(piece, weight=short(piece.weight)) for piece in pieces),
        parts,
        {name: short(value) for name, value in values.items()},
        every(work.line.region.essential(work.stability), *map(marks.written_out, work.unsettled)),
        tuple(dict.fromkeys(step for step in steps if step.left != step.right)),
    )
    provisos = []
    for condition, states in work.provisos:
        if states is not None:
            ends = [tree.node("le", states.first.expr, work.n.expr), tree.node("le", work.n.expr, states.end)]
            condition = tree.disjunction(
                tree.node("not", tree.conjunction(*ends[: 1 + (states.last is not None)])), condition
            )
        provisos.append(marks.written_out(condition))
    return _Found(case, formulas, tuple(provisos))


def _merged(region: Region, leaves: Sequence[Leaf[_Found]]) -> list[Case]:
    """The cases with their conditions, without the questions whose answers made no difference."""

    def content(leaf: Leaf[_Found]) -> Case:
        return replace(leaf.value.case, proof=())

    def gather(group: Sequence[Leaf[_Found]], depth: int) -> list[tuple[Path, Leaf[_Found]]]:
        if len(group) == 1:
            return [(group[0].path, group[0])]
        sides = [[leaf for leaf in group if leaf.path[depth][1] == answer] for answer in (True, False)]
        found = [item for side in sides if side for item in gather(side, depth + 1)]
        is_whole = len(found) == 2 and all(len(path) == depth + 1 for path, _ in found)
        return (
            [(found[0][0][:depth], found[0][1])] if is_whole and content(found[0][1]) == content(found[1][1]) else found
        )

    cases: list[Case] = []
    for path, leaf in gather(leaves, 0):
        condition = region.essential(test if answer else negated(test) for test, answer in path)
        same = next(
            (k for k, case in enumerate(cases) if replace(case, condition=TRUE, proof=()) == content(leaf)), None
        )
        if same is None:
            cases.append(replace(leaf.value.case, condition=condition))
        else:
            cases[same] = replace(cases[same], condition=_union(region, cases[same].condition, condition))
    return cases


def _union(region: Region, one: Expr, other: Expr) -> Expr:
    """`one or other`, as a conjunction if that can be found."""
    parts = [part for side in (one, other) for part in (side.args if side.op == "and" else (side,))]
    parts += [tree.node(op, *part.args) for part in parts if part.op == "eq" for op in ("le", "ge")]
    shared = [part for part in parts if region.where(one).implies(part) and region.where(other).implies(part)]
    return region.essential(shared) if region.where(*shared).implies(some(one, other)) else some(one, other)


def _assumptions(line: BirthDeath) -> Expr:
    """The model's assumptions as they were written, and what else bounds the sizes."""
    nothing = Region(line.region.whole, line.region.positive)
    written = [nothing.simplify(line.setting(expr)) for expr in scope_of(line.definition).assume]
    blank = Region(line.region.whole, line.region.positive, written)
    return every(*written, blank.essential(line.region.facts))
