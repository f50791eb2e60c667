"""The generating function of each phase, for a process of any kind: mean(z^n if phase else 0)."""

import itertools
import math

from derive import limits
from derive.chain.space import StateSpace
from derive.chain.truncation import endless_variables
from derive.errors import InputError, suggestion
from derive.forms.fixed.formula import ClosedForm
from derive.forms.listing import Listing, Row
from derive.language import tree
from derive.language.tree import ZERO, Expr
from derive.logic.domain import Domain
from derive.process.face import Process, Values


def generating_functions(process: Process, given: Values, z: str, level: str | None = None) -> Listing:
    """`z` is a parameter of the process. The level is the variable without an end, or else the widest, unless named."""
    definition, scope = process.definition, process.scope
    ranges = dict(zip(definition.variables, StateSpace(definition, process.sizes).domains()))
    counts = [name for name in ranges if name in scope.ranges]
    if not counts:
        raise InputError("a generating function needs a state variable with a range")
    level = level or max(counts, key=lambda name: ranges[name][-1] - ranges[name][0])
    if level not in counts:
        raise InputError(f"'{level}' is not a state variable with a range{suggestion(level, counts)}")
    others = [name for name in ranges if name != level]
    if endless := [name for name in endless_variables(definition) if name != level]:
        raise InputError(f"{endless[0]} has no end, so its values cannot be the phases")
    limits.require("terms", 5000 * math.prod(len(ranges[name]) for name in others), "a formula for each phase")
    rows, where, domain, labels = [], dict[str, Expr](), Domain(), list(scope.codes)
    for phase in itertools.product(*(ranges[name] for name in others)):
        values = [tree.num(x) if name in counts else tree.name(labels[x]) for name, x in zip(others, phase)]
        there = tree.conjunction(*(tree.node("eq", tree.name(name), x) for name, x in zip(others, values)))
        measure = tree.node("mean", tree.choice(there, tree.power(tree.name(z), tree.name(level)), ZERO))
        form = process.closed_form("G", scope.expand_measure(measure), given, product=False)
        if isinstance(form, ClosedForm):
            whole, parts = form.tree, dict(form.where)
            is_shared = all(where.get(name, part) == part for name, part in parts.items())
            short, where = (form.short, where | parts) if is_shared else (whole, where)
            domain &= form.domain
        else:
            whole = short = form.formulas["G"]
            domain &= form.domain("G")
        if whole != ZERO:
            rows.append(Row(Expr("call", (*values, tree.name(z)), "G"), whole, short))
    name, state = f"G({', '.join([*others, z])})", ", ".join(definition.variables)
    note = f"{name} is the sum of P({state})*{z}^{level} over {level}."
    return Listing("generating functions", name, process.sizes, (*rows,), (*where.items(),), domain, notes=(note,))
