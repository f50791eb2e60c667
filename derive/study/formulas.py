"""Measures at the many points of a continuous search, for a process that has no list of its states.

The certified solver would derive a closed form anew at each point. Here it is derived once, in the parameters that
vary, and used within its domain. Where it keeps an infinite sum, a truncation serves if its cut has next to no
probability. These values only steer the search.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from codegen.runtime import Array
from derive.errors import DeriveError, Unavailable
from derive.language import tree
from derive.language.exact import Irrational
from derive.language.tree import INF, Expr
from derive.logic.domain import Condition, Domain, Reason
from derive.solve.enclosures import REAL, Enclosing, Enclosure, Unfit, watched
from derive.study.batch import enclose
from derive.study.problem import Problem
from derive.study.space import Point

_CUTS = (128, 1024)  # levels kept beyond the initial one and the largest size
_NEGLIGIBLE = 1e-25  # the probability of the states at the cut
_INDICES = 32  # at which a condition on an endless range is tried


class Formulas:
    """`exprs` at one design, as functions of the continuous parameters. A DeriveError says that there are none."""

    def __init__(self, problem: Problem, design: Point, exprs: Sequence[Expr]) -> None:
        self.problem, self.design, self.exprs = problem, design, exprs
        self.names = [axis.name for axis in problem.space.intervals]
        sizes, values = problem.split(design)
        self.process = problem.process(sizes)
        forms = [self.process.formula(expr, values) if expr.measured else (expr, Domain()) for expr in exprs]
        self.formulas = [formula for formula, _ in forms]
        domain = Domain.of(_shortened(condition) for _, own in forms for condition in own.conditions)
        self.stability, self.other_conditions = domain.test(Reason.STABILITY), domain.without(Reason.STABILITY).expr

    def values(self, points: Array) -> tuple[Array, NDArray[np.bool_]]:
        """A row for each expression, NaN where no value is found; and which points seem to have no steady state."""
        columns = {name: Enclosure(x.astype(REAL), 0 * x) for name, x in zip(self.names, points.T)}
        evaluate = Enclosing({**self.problem.values(self.design), **columns})
        found = np.full((2 + len(self.exprs), len(points)), np.nan, REAL)
        for row, expr in zip(found, [self.stability, self.other_conditions, *self.formulas]):
            with watched(), suppress(Unfit, DeriveError, Irrational, ArithmeticError):
                row[:] = evaluate.enclosure(expr).mid
        stable, others, values = found[0], found[1], found[2:]
        is_signed = np.array([axis.signed for axis in self.problem.space.intervals])
        is_positive = (is_signed | (points > 0)).all(axis=1)  # as a formula's free parameters must be
        values[:, (stable != 1) | (others != 1) | ~is_positive] = np.nan
        for levels in _CUTS:
            if (missing := np.isnan(values).any(axis=0) & (stable != 0) & (others != 0)).any():
                with suppress(Unavailable):  # a model with clocks has no truncation
                    values[:, missing] = self._truncated(points[missing], levels)
        return values, (stable == 0) & ((others == 1) | ~is_positive)

    def _truncated(self, points: Array, levels: int) -> Array:
        truncation = self.process.truncated(levels + max([0, *self.process.sizes.values()]))
        problem = replace(self.problem, definition=truncation.chain.definition)
        rows = [(*self.design.values(), *x) for x in points.tolist()]
        exprs = [*self.exprs, tree.node("mean", truncation.at_the_cut)]
        *values, mass = enclose(problem, [*self.design, *self.names], rows, exprs)
        return np.where(mass.mid < _NEGLIGIBLE, [value.mid for value in values], np.nan)


def _shortened(condition: Condition) -> Condition:
    if condition.over is None or condition.over[2] != INF:
        return condition
    index, first, _ = condition.over
    return replace(condition, over=(index, first, tree.add(first, tree.num(_INDICES))))
