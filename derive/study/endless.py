"""Measures of a birth-death model with no end to its states, at the many points of a continuous search.

The certified solver derives a closed form anew at each point. Here it is derived once, in the parameters that
vary, with its condition for a steady state. Where its tail stays an infinite sum, the chain is cut off at a state
that has next to no probability. These values only steer the search.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from codegen.runtime import Array
from derive.errors import DeriveError
from derive.forms.birth_death.derivation import general_form
from derive.language import tree
from derive.language.exact import Irrational
from derive.language.tree import Expr
from derive.model import settings
from derive.model.definition import Definition
from derive.study.batch import enclose
from derive.study.enclosures import REAL, Enclosing, Enclosure, Unfit, watched
from derive.study.problem import Problem
from derive.study.space import Point

_CUTS = (128, 1024)  # states kept beyond the initial one and the largest size
_NEGLIGIBLE = 1e-25  # the probability of the last state that is kept


class Endless:
    """`exprs` at one design, as functions of the continuous parameters. A DeriveError says that there is no form."""

    def __init__(self, problem: Problem, design: Point, exprs: Sequence[Expr]) -> None:
        self.problem, self.design, self.exprs = problem, design, exprs
        self.names = [axis.name for axis in problem.space.intervals]
        sizes, values = problem.split(design)
        self.sizes = settings.complete_sizes(problem.definition, sizes)
        named = {str(k): expr for k, expr in enumerate(exprs)}
        self.form = general_form(problem.definition, named, {**self.sizes, **values}, check=False)
        formulas = list(self.form.formulas.values())
        is_open = any(node.op in tree.BINDERS and tree.INF in node.args for x in formulas for node in x.walk())
        self._closed = [] if is_open else formulas
        self._cut: dict[int, Problem] = {}

    def values(self, points: Array) -> tuple[Any, Any]:
        """A row for each expression, NaN where no value is found; and which points surely have no steady state."""
        columns = {name: Enclosure(x.astype(REAL), 0 * x) for name, x in zip(self.names, points.T)}
        found = np.full((1 + len(self.exprs), len(points)), np.nan, REAL)
        for row, expr in zip(found, [self.form.stability, *self._closed]):
            with watched(), suppress(Unfit, DeriveError, Irrational, ArithmeticError):
                row[:] = Enclosing(columns).enclosure(expr).mid
        stable, values = found[0], found[1:]
        values[:, stable != 1] = np.nan
        for kept in _CUTS:
            if (missing := np.isnan(values).any(axis=0) & (stable == 1)).any():
                values[:, missing] = self._truncated(points[missing], kept)
        return values, stable == 0

    def _truncated(self, points: Array, kept: int) -> Any:
        index = self.form.index
        last = tree.add(self.problem.scope.initial[index], tree.num(kept + max(self.sizes.values(), default=0)))
        if kept not in self._cut:
            self._cut[kept] = replace(self.problem, definition=_cut_off(self.problem.definition, index, last))
        edge = tree.node("mean", tree.node("eq", tree.name(index), last))
        rows = [(*self.design.values(), *x) for x in points.tolist()]
        *values, mass = enclose(self._cut[kept], [*self.design, *self.names], rows, [*self.exprs, edge])
        return np.where(mass.mid < _NEGLIGIBLE, [value.mid for value in values], np.nan)


def _cut_off(definition: Definition, index: str, last: Expr) -> Definition:
    """The model without its moves beyond `last`."""
    transitions = {
        name: replace(move, when=tree.conjunction(move.when, tree.node("le", dict(move.to).get(index, last), last)))
        for name, move in definition.transitions.items()
    }
    variables = {**definition.variables, index: replace(definition.variables[index], high=last)}
    return replace(definition, variables=variables, transitions=transitions)
