"""What `passage`, `stay` and `wait` mean, for all that computes their laws.

A stay and a wait are both about a line, which holds x jobs. A firing of the arriving transition brings some jobs. The
last of them has the place x, as x is after the firing, the one before it x - 1, and so on. Each fall of x moves all
jobs up by as much, and a job is done at the place 0. A stay in c is the wait in a line with x = 1 where c holds.

The number of jobs is the rise of x, or that of the variables that x grows with if it is more, and at least 1. So a job
that goes straight to a server counts in max(n - c, 0), with the wait 0.
"""

from collections.abc import Iterator

from derive.errors import InputError, Unavailable, UndefinedError, excerpt
from derive.language import tree
from derive.language.evaluate import Value, is_exact
from derive.language.printer import to_text
from derive.language.tree import CONDITIONS, LAW_MEASURES, ONE, RANDOM_TIMES, ZERO, Expr
from derive.model.definition import Definition

IN_TIME = ("cdf", "density", "quantile")


def is_of_a_random_time(node: Expr) -> bool:
    return node.op in LAW_MEASURES and node.args[0].op in RANDOM_TIMES


def has_a_random_time(measure: Expr) -> bool:
    return measure.measured and any(node.op in RANDOM_TIMES for node in measure.walk())


def has_a_long_run(measure: Expr) -> bool:
    """Whether it has a mean, a stay or a wait."""
    return any(node.op in ("mean", "stay", "wait") for node in measure.walk())


def line_of(time: Expr) -> Expr:
    """The x of a stay or a wait."""
    (x,) = time.args
    return tree.choice(x, ONE, ZERO) if x.op in CONDITIONS else x


def counted_in(definition: Definition, time: Expr) -> Expr:
    """The sum of the variables that the x of a wait grows with."""

    def growing(expr: Expr, side: int) -> Iterator[str]:
        if expr.op == "name" and side > 0:
            yield expr.name
        flips = expr.op == "neg" or (expr.op == "mul" and sum(map(tree.has_minus, expr.args)) % 2)
        for arg in () if expr.op in CONDITIONS else expr.args:
            yield from growing(arg, -side if flips else side)

    names = set(growing(time.args[0], 1))
    return tree.add(*(tree.name(name) for name, v in definition.variables.items() if name in names and not v.labels))


def jobs_held(value: Value, time: Expr) -> int:
    """The number in the line, from the value of x."""
    if not is_exact(value) or value.denominator != 1:
        raise InputError(f"{named(time)}: a line holds a whole number of jobs, and not {value}")
    return max(int(value), 0)


def batch_size(rise_of_line: int, rise_of_variables: int) -> int:
    return max(1, rise_of_line, rise_of_variables)


def counts_its_jobs(before: int, after: int, jobs: int) -> bool:
    """Whether a firing that brings so many jobs adds to x just those that wait, as Little's law needs."""
    return after - before == min(jobs, after) if jobs else after <= before


def named(expr: Expr) -> str:
    return excerpt(to_text(expr))


def never_begins(time: Expr) -> UndefinedError:
    event = f"'{time.name}' never fires" if time.op == "wait" else "its condition is never entered"
    return UndefinedError(f"{named(time)} has no law: in the long run {event}")


def negative_point(time: Expr) -> Unavailable:
    return Unavailable(f"the transform of {named(time)} is taken at s >= 0 only")


def bad_probability() -> UndefinedError:
    return UndefinedError("a quantile needs a probability strictly between 0 and 1")


def defect_note(time: Expr) -> str:
    return (
        f"{named(time)} may be infinite, so its cdf stays below 1, its moments are infinite, "
        "and so are its quantiles from that bound on."
    )
