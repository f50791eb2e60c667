"""Equations in supplementary variables, compared term by term with the model's.

P(n, x) is the density of a state and the elapsed times of its clocks, h_B(x) a hazard rate, diff(P(n, x), x) a
derivative, and integral(f, x) that from 0 to infinity. The model has one equation for each state, one for each clock
that runs in it, and the normalisation. With arbitrary 60-bit numbers for the parameters and for the values of those
functions, two different sums of such terms agree only by a freak. So a claim holds if, for each value of its indices,
the difference of its sides is that of one of the model's equations, up to the sign.

Nothing is refuted: an equation that is not one of the model's may still follow from them.
"""

import math
import random
from collections.abc import Iterator
from fractions import Fraction

from derive import limits
from derive.audit.claims import HOLDS, UNDECIDED, Claim, Judgement, Statement
from derive.audit.notation import branches_on_reals
from derive.errors import InputError, Unavailable
from derive.forms.equations.records import EquationSystem
from derive.forms.equations.supplementary import supplementary_equations
from derive.forms.equations.supplementary_check import TimedInstance
from derive.forms.equations.timing import TimedDynamics, Timing
from derive.language import exact, tree
from derive.language.numbers import counted
from derive.language.rewrite import substitute
from derive.language.tree import COMPARISONS, INF, Expr
from derive.model.scope import scope_of
from derive.model.settings import default_values, describe

_MOST_SIZES, _BITS = 12, 60
_BRANCHES = (*COMPARISONS, "min", "max", "abs", "floor", "ceil", "mod", "binomial")


def judge_supplementary(claim: Claim, statement: Statement) -> Judgement:
    definition = claim.definition
    whole = {*definition.sizes, *statement.indices}
    if branches_on_reals(definition, statement, claim.values) or any(not x.names <= whole for x in statement.assume):
        return Judgement(UNDECIDED, "Terms in elapsed times are not compared under conditions on the parameters.")
    try:
        system = supplementary_equations(definition, claim.sizes)
    except Unavailable as error:
        return Judgement(UNDECIDED, f"The model's own equations were not found: {error.cause}.")
    difference = _in_our_letters(tree.sub(*statement.condition.args), claim, statement, system)
    dynamics = TimedDynamics(Timing(definition, claim.sizes), claim.sizes, limits.Deadline("the equations"))
    seeded, tried = random.Random(0), list[dict[str, int]]()
    arbitrary = {name: Fraction(seeded.getrandbits(_BITS), 1 << _BITS) for name in default_values(definition)}
    farthest = 0
    for sample in dynamics.samples:
        instance = TimedInstance(sample, system, definition, {**arbitrary, **claim.values, **claim.sizes})
        known, is_met = instance.differences(), False
        for indices in _indices(instance, statement):
            value = instance.reader(indices)(difference)
            if value and value not in known and -value not in known:
                numbers = {name: x for name, x in indices.items() if not _has_labels(claim, name)}
                where = describe({**instance.chain.sizes, **numbers})
                summary = f"It is not one of the model's equations{where and f', at {where}'}."
                details = ("It may still follow from them. `derive equations` prints the model's.",)
                return Judgement(UNDECIDED, summary, details)
            is_met = is_met or bool(value)
        farthest = max(farthest, instance.far)
        tried += [dict(instance.chain.sizes)] if is_met else []
        if len(tried) == _MOST_SIZES:
            break
    if not tried:
        return Judgement(UNDECIDED, "No sizes were found at which it is about a state of the model.")
    if _highest_breakpoint(statement.condition) >= farthest - 1:
        return Judgement(UNDECIDED, "It may change beyond the states in which its terms were compared.")
    return _holds(claim, tried, is_partial=any(sample.is_cut for sample in dynamics.samples))


def _holds(claim: Claim, tried: list[dict[str, int]], is_partial: bool) -> Judgement:
    has_sizes = bool(claim.definition.sizes.keys() - claim.sizes.keys())
    summary = "It is term for term an equation of the model"
    summary += " in the states tried" if is_partial else ""
    summary += f", at each of {counted(len(tried), 'size')} tried." if has_sizes else "."
    details = ["The terms were compared with arbitrary numbers for the parameters, densities and hazard rates."]
    if has_sizes:
        details.append(f"Sizes: {'; '.join(map(describe, tried))}.")
    if is_partial:
        details.append("Where the chain is large or endless, the states near the initial one were compared.")
    evidence = {"sizes": [{name: str(size) for name, size in sizes.items()} for sizes in tried]}
    return Judgement(HOLDS, summary, tuple(details), evidence)


def _highest_breakpoint(condition: Expr) -> float | Fraction:
    """The largest number in a part of its sides that has cases."""
    branches = (node for side in condition.args for node in side.walk() if node.op in _BRANCHES)
    numbers = (abs(node.value) for branch in branches for node in branch.walk() if node.op == "num")
    return max(numbers, default=-math.inf)


def _has_labels(claim: Claim, name: str) -> bool:
    return name in claim.definition.variables and bool(claim.definition.variables[name].labels)


def _in_our_letters(expr: Expr, claim: Claim, statement: Statement, system: EquationSystem) -> Expr:
    """Where no two clocks are held together, any one letter may be the elapsed time."""
    ours = {clock.time for clock in system.clocks}
    roles = scope_of(claim.definition).roles

    def free(node: Expr) -> set[str]:
        if node.op == "integral":
            return free(node.args[0]) - {node.args[1].name}
        return {node.name} if node.op == "name" else set().union(*map(free, node.args))

    letters = free(expr) & expr.names - roles.keys() - set(statement.indices)
    if letters <= ours:
        return expr
    if len(letters) > 1 or len(ours) > 1:
        wanted = ", ".join(f"{clock.time} for {clock.law}" for clock in system.clocks)
        raise InputError(f"the elapsed times are {wanted}")
    swapped = {min(letters): tree.name(min(ours)), min(ours): tree.name(min(letters))}
    return substitute(expr, swapped)


def _indices(instance: TimedInstance, statement: Statement) -> Iterator[dict[str, int]]:
    """A range without an end is followed past the states of the sample."""
    columns = {name: instance.variables.index(name) for name, _ in statement.free}
    rows = dict.fromkeys(tuple(state[k] for k in columns.values()) for state in instance.chain.states)
    found = [dict(zip(columns, row)) for row in rows]
    for index, first, last in statement.each:
        ends = first, tree.num(instance.far + 2) if last == INF else last
        spans = [[exact.whole(instance.reader(outer)(end), "the end of a range") for end in ends] for outer in found]
        limits.require("terms", 20 * sum(high - low for low, high in spans), f"the range of {index}")
        found = [{**outer, index: x} for outer, (low, high) in zip(found, spans) for x in range(low, high + 1)]
    return (row for row in found if all(map(instance.reader(row), statement.assume)))
