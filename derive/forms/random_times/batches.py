"""The transform of a wait behind Poisson batches, from the generating function P(z) of its line.

Let the batches have the rate lambda and the generating function X, with the mean x1. Let C(s) be the transform of the
time between two falls, and D(s) that of the wait of the first job of a batch. The job in the place j waits for j - 1
further falls, so

    L(s) = D(s) (1 - X(C))/(x1 (1 - C)).

A job leaves behind the rest of its batch, and the batches that came during its wait. That number has the law of the
number that a job finds ahead of it. At s = lambda (1 - X(z)) these two generating functions are

    D(s) (X(z) - X(C))/(x1 (z - C)) = P(z) (1 - X(z))/(x1 (1 - z)).

So P(z) (z - C)/(1 - z) depends on z by way of s alone, and it gives D.
"""

from collections.abc import Mapping

from derive.chain.batch_line import BatchLine
from derive.errors import Unavailable
from derive.forms.fixed import univariate
from derive.forms.fixed.rational import RationalFunctions, over_symbols
from derive.forms.random_times.distributions import lowest
from derive.language import tree
from derive.language.rewrite import specialise, substitute, transform
from derive.language.tree import ONE, ZERO, Exact, Expr
from derive.model.random_times import named, never_begins

_Z = tree.name("#z")
_ARITHMETIC = ("name", "add", "neg", "mul", "div")


def batch_transform(batches: BatchLine, P: Expr, C: Expr, known: Mapping[str, Exact], s: str) -> Expr:
    """Both P and C are in the name `s`."""
    rate, jobs = (specialise(x, known) for x in (batches.rate, batches.jobs))
    if rate == ZERO:
        raise never_begins(batches.line.time)
    X, of_C = (specialise(batches.pgf(z), known) for z in (_Z, C))
    share = tree.div(tree.name(s), rate)
    level = tree.sub(ONE, share)
    E = _without_z(tree.div(tree.mul(substitute(P, {s: _Z}), tree.sub(_Z, C)), tree.sub(ONE, _Z)), X, level)
    if _Z.name in E.names:
        cause = f"{named(batches.line.time)} has no formula: the size of a batch matters to the jobs ahead of it"
        raise Unavailable(cause, "give the laws phases, such as erlang(k, rate), or use --method simulate")
    above = tree.mul(E, tree.name(s), tree.sub(ONE, of_C))
    return tree.div(above, tree.mul(jobs, tree.sub(level, of_C), tree.sub(ONE, C)))


def _without_z(formula: Expr, X: Expr, level: Expr) -> Expr:
    """A formula at the z for which X is `level`. It keeps a z if it is not the same for all of those."""
    general = next((node for node in X.walk() if node.op == "pgf"), None)

    def put(expr: Expr, value: Expr) -> Expr:
        return transform(expr, lambda node: value if node == general else node)

    if general is not None:  # X is linear in it
        formula = put(formula, tree.div(tree.sub(level, put(X, ZERO)), tree.sub(put(X, ONE), put(X, ZERO))))

    def reduced(expr: Expr) -> Expr:
        if general is not None or _Z.name not in expr.names:
            return lowest(expr) if expr.names else expr
        return over_symbols(lambda field: _remainder(field, expr, tree.sub(X, level)), "the transform of the wait")

    def in_arguments(node: Expr) -> Expr:
        is_whole_power = node.op == "pow" and node.args[1].op == "num" and node.args[1].value.denominator == 1
        if node.op in _ARITHMETIC or is_whole_power or not node.names:
            return node
        return node.with_args(arg if arg.op in ("law", "list", "name") else reduced(arg) for arg in node.args)

    return reduced(transform(formula, in_arguments))


def _remainder(field: RationalFunctions, expr: Expr, zero: Expr) -> Expr:
    """That of a rational function of z, modulo another; the function itself if that still has a z."""
    field.variable(_Z)

    def sides(x: Expr) -> tuple[univariate.Coefficients, univariate.Coefficients]:
        return univariate.fraction_in(field.ring.reduced(field.lift(field.read(x))), field.variables.index(_Z))

    rest = univariate.modulo(*sides(expr), sides(zero)[0])
    return expr if len(rest) > 1 else field.to_tree(rest[0]) if rest else ZERO
