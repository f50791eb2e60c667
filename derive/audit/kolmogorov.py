"""Derivatives by a claim's time, written as measures by Kolmogorov's equation.

With the generator Ax = sum over the transitions of rate * (x after - x before), the derivative of mean(x) is mean(Ax).
That of total(x) is mean(x), that of reach(c) is the density of passage(c), and that of any cdf is its density.
"""

from collections.abc import Callable, Iterator

from derive.errors import InputError, excerpt
from derive.forms.linearity import is_leaf, on_leaves
from derive.forms.timed.parts import is_moment
from derive.language import tree
from derive.language.calculus import Derivative
from derive.language.printer import to_text
from derive.language.rewrite import fresh_name, substitute, transform
from derive.language.tree import CONDITIONS, FALSE, ONE, ZERO, Expr
from derive.logic import negated
from derive.model.scope import Scope
from derive.model.transforms import varies


def has_a_slope(expr: Expr, clock: str) -> bool:
    return any(_is_a_slope(node, clock) for node in expr.walk())


def _is_a_slope(node: Expr, clock: str) -> bool:
    return node.op in ("diff", "elasticity") and node.args[1] == tree.name(clock)


def without_slopes(expr: Expr, clock: str, scope: Scope) -> Expr:
    """An expanded claim, with no derivative by the clock left in it."""
    hint = f"write diff(at(m, {clock}), {clock})"
    if any(node.op == "at" and has_a_slope(node, clock) for node in expr.walk()):
        raise InputError(f"a derivative by {clock} cannot stand inside at(...)", hint)

    def rule(node: Expr) -> Expr:
        if not _is_a_slope(node, clock):
            return node
        measure = on_leaves(node.args[0])
        if measure.measured and not any(is_leaf(x) and clock in x.names for x in measure.walk()):
            raise InputError(f"no measure in {excerpt(to_text(node))} is taken at the time {clock}", hint)
        return _Slope(clock, scope)(measure)

    return transform(expr, rule)


class _Slope(Derivative):
    def __init__(self, clock: str, scope: Scope) -> None:
        super().__init__(clock)
        self.scope = scope

    def step(self, expr: Expr) -> Expr:
        if expr.op in ("min", "max", "abs") or (expr.op == "if" and self.name in expr.args[0].names):
            raise self._refusal(expr)
        if not is_leaf(expr):
            return super().step(expr)
        if expr.op == "diff":
            inner = self(expr.args[0])
            return ZERO if inner == ZERO else expr.with_args((inner, expr.args[1]))
        if self.name in expr.args[0].names or not (is_moment(expr) or expr.op == "cdf"):
            raise self._refusal(expr)
        subject, time = expr.args
        slope = tree.node("density", subject, time) if expr.op == "cdf" else self._at(subject, time)
        return slope if self(time) == ONE else tree.mul(self(time), slope)

    def _at(self, measure: Expr, time: Expr) -> Expr:
        if not varies(measure):
            return ZERO
        if measure.op == "diff" and measure.args[1].name not in time.names:
            return measure.with_args((self._at(measure.args[0], time), measure.args[1]))
        if measure.op == "mean":
            return on_leaves(tree.node("at", self._drift(measure.args[0]), time))
        if measure.op == "total" and measure.args[1] == FALSE:
            return tree.node("at", tree.node("mean", measure.args[0]), time)
        if measure.op == "reach" and measure.args[1] == FALSE:
            return tree.node("density", tree.node("passage", measure.args[0]), time)
        raise self._refusal(measure)

    def _drift(self, x: Expr) -> Expr:
        """mean(Ax). For a condition, it is the flows into it less those out of it."""
        if x.op not in CONDITIONS:
            return tree.node("mean", tree.add(*self._jumps(x, lambda rate, after: tree.mul(rate, tree.sub(after, x)))))

        def flow(crosses: Callable[[Expr], Expr]) -> Expr:
            rates = self._jumps(x, lambda rate, after: tree.choice(crosses(after), rate, ZERO))
            return tree.add(*(tree.node("mean", rate) for rate in rates))

        return tree.sub(
            flow(lambda after: tree.conjunction(after, negated(x))),
            flow(lambda after: tree.conjunction(x, negated(after))),
        )

    def _jumps(self, x: Expr, earned: Callable[[Expr, Expr], Expr]) -> Iterator[Expr]:
        """For each transition that may change x, what is `earned` from its rate and the x after it."""
        for transition in self.scope.transitions.values():
            if transition.after or transition.draw:
                raise InputError(f"a claim has the derivative of a mean by {self.name} only in a model without laws")
            own = {i: fresh_name(i, {*x.names, *self.scope.roles}) for i, _, _ in transition.each if i in x.names}
            renamed = {index: tree.name(name) for index, name in own.items()}
            after = substitute(x, {name: substitute(new, renamed) for name, new in transition.to})
            if after == x:
                continue
            when, rate = (substitute(part, renamed) for part in (transition.when, transition.rate))
            term = tree.choice(when, earned(rate, after), ZERO)
            for index, *ends in reversed(transition.each):
                term = Expr("sum", (term, *(substitute(end, renamed) for end in ends)), own.get(index, index))
            yield term

    def _refusal(self, expr: Expr) -> InputError:
        return InputError(
            f"a claim cannot have the derivative of {excerpt(to_text(expr))} by {self.name}",
            "mean, prob, flow and cdf have one, and so have total and reach without a condition that stops them",
        )
