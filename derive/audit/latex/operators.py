"""Means, probabilities, derivatives, integrals and limits, as the measures of the language.

A measure at a time is at(m, t). Within a mean, the same node marks a state variable at a time, as in E[N(t)].
"""

from collections.abc import Callable

from derive.audit.densities import has_densities, is_density
from derive.audit.latex.context import Context
from derive.audit.latex.refusals import two_readings
from derive.audit.latex.vocabulary import UNDEFINED, Vocabulary
from derive.errors import InputError, excerpt
from derive.language import calculus, tree
from derive.language.printer import to_text
from derive.language.rewrite import substitute, transform
from derive.language.tree import INF, ONE, ZERO, Expr

TIME, S, Z = map(tree.name, "tsz")


def call(name: str, *args: Expr) -> Expr:
    return Expr("call", args, name)


def is_call(expr: Expr, *names: str) -> bool:
    return expr.op == "call" and expr.name in names


def is_random(words: Vocabulary, expr: Expr) -> bool:
    """Whether it is a law or a random time."""
    if expr.op == "name" and expr.name in words.notation.names:
        expr = words.notation.inline(expr)
    return is_call(expr, *tree.RANDOM_TIMES) or (expr.op == "name" and expr.name in words.random_times)


def _shown(expr: Expr) -> str:
    return excerpt(to_text(expr, decimals=True))


def mean(words: Vocabulary, x: Expr) -> Expr:
    if is_call(x, "passage"):
        return tree.node("time_to", *x.args)
    if x.op == "name" and x.name in words.definition.measures:
        return x  # many write E(L) for the mean L
    subject, order = x.args if x.op == "pow" else (x, ONE)
    if is_random(words, subject):
        return call("moment", subject, order)
    return x if x.op == "total" or (x.op == "at" and x.args[0].op == "total") else _over_states(words, "mean", x)


def variance(words: Vocabulary, x: Expr) -> Expr:
    if is_random(words, x):
        return call("variance", x)
    return tree.sub(mean(words, tree.node("pow", x, tree.num(2))), tree.node("pow", mean(words, x), tree.num(2)))


def probability(words: Vocabulary, event: Expr) -> Expr:
    first, *others = tree.conjuncts(event)
    if first.op not in tree.COMPARISONS or not is_random(words, first.args[0]):
        return _over_states(words, "prob", event)
    subject, time = first.args
    if is_call(subject, "passage") and (first.op == "le" or (first.op == "lt" and time == INF)) and len(others) < 2:
        rivals = [own.args[1] for own in others if own.op == "le" and own.args[0] == subject]
        if len(rivals) == len(others) and all(is_call(rival, "passage") for rival in rivals):
            reach = tree.node("reach", *subject.args, *(rival.args[0] for rival in rivals))
            return reach if time == INF else tree.node("at", reach, time)
    if first.op not in ("le", "gt") or others:
        raise InputError(f"the probability of '{_shown(event)}' is not read", "compare a random time by \\le or >")
    return call("cdf", subject, time) if first.op == "le" else tree.sub(ONE, call("cdf", subject, time))


def _over_states(words: Vocabulary, op: str, x: Expr) -> Expr:
    times = {node.args[1] for node in x.walk() if node.op == "at"}
    plain = transform(x, lambda node: node.args[0] if node.op == "at" else node)
    if words.is_measured(plain) or not words.depends_on_state(plain):
        hint = 'say what the paper\'s symbol is, as in symbols = { \'E[N]\' = "mean(n)" } or { N = "n" }'
        raise InputError(f"in {op}({_shown(plain)}), what is random is not a function of the state", hint)
    untimed = transform(x, lambda node: ZERO if node.op == "at" else node)
    if len(times) > 1 or (times and words.depends_on_state(untimed)):
        raise InputError(f"{op}({_shown(plain)}) has the state at several times")
    return tree.node("at", tree.node(op, plain), *times) if times else tree.node(op, plain)


def linearly(words: Vocabulary, expr: Expr, leaf: Callable[[Expr], Expr]) -> Expr:
    """With `leaf` applied to each measure in a linear form, and to each term that has no measure."""
    varying = [k for k, arg in enumerate(expr.args) if words.is_measured(arg)]
    if expr.op in ("add", "neg"):
        varying = list(range(len(expr.args))) if varying else []
    elif expr.op == "if" and varying and 0 not in varying:
        varying = [k for k in (1, 2) if expr.args[k] != UNDEFINED]
    elif not ((expr.op == "mul" and len(varying) == 1) or (expr.op in ("div", "sum") and varying == [0])):
        varying = []
    if not varying:
        return leaf(expr)
    return expr.with_args(linearly(words, arg, leaf) if k in varying else arg for k, arg in enumerate(expr.args))


def at_no_time(expr: Expr, time: Expr) -> Expr:
    return transform(expr, lambda node: node.args[0] if node.op == "at" and node.args[1] == time else node)


def in_time(words: Vocabulary, expr: Expr) -> Expr:
    """The derivative of a linear form in the probabilities."""

    def leaf(node: Expr) -> Expr:
        if not is_call(node, "P"):
            raise InputError(f"the derivative in time of '{_shown(node)}' is not read", "only a probability has one")
        return call("dP", *node.args)

    plain = at_no_time(expr, TIME)
    if "t" in plain.names:
        raise InputError(f"the derivative in time of '{_shown(expr)}' is not read", "only a probability has one")
    return linearly(words, plain, leaf)


def derivative(words: Vocabulary, expr: Expr, by: Expr) -> Expr:
    if by == TIME and "t" not in words.names:
        return in_time(words, expr)
    is_elapsed = is_density(words.definition, expr) and by.op == "name" and by in expr.args[len(words.variables) :]
    if is_elapsed or (by.op in ("name", "index") and by.name in words.definition.parameters):
        return tree.node("diff", expr, by)
    if by == Z and "z" not in words.names and (slope := in_the_argument(words.notation.inline(expr), "z")) is not None:
        return slope
    raise InputError(
        f"a derivative by '{_shown(by)}' is not read",
        "it is by the time t, a parameter, or the z of a generating function",
    )


def in_the_argument(expr: Expr, x: str) -> Expr | None:
    """The derivative of a mean or a sum such as G(x), or of a formula whose measures do not have x."""
    if expr.op == "mean":
        return expr.with_args([calculus.derivative(expr.args[0], x)])
    if any(x in node.names and (node.op in tree.OPERATORS or node.op == "call") for node in expr.walk()):
        return None
    return calculus.derivative(expr, x)


def limit(words: Vocabulary, expr: Expr, variable: Expr, point: Expr) -> Expr:
    """The long run; or a transform at s = 0 or a generating function at z = 1, to which they converge monotonely."""
    if variable in (S, Z) and variable.name not in words.names:
        expr = words.notation.inline(expr)
        terms = expr.args if expr.op == "add" else (expr,)
        is_transform = all(is_call(x, "laplace") and x.args[1] == S and "s" not in x.args[0].names for x in terms)
        if (variable, point) == (S, ZERO) and is_transform:
            return laplace(words, tree.add(*(x.args[0] for x in terms)), ZERO)
        if (variable, point) == (Z, ONE) and all(x.op in ("mean", "sum") and _is_a_series(x) for x in terms):
            return substitute(expr, {"z": ONE})
    long_run = at_no_time(expr, TIME)
    if variable != TIME or point != INF or "t" in long_run.names:
        hint = 'claim any other with \\approx and a limit, as in limit = "lambda=0"'
        raise InputError(
            "the only limit that is read is that of measures as t -> inf, or of a transform as s -> 0 or z -> 1",
            hint,
        )
    return long_run


def laplace(words: Vocabulary, measure: Expr, s: Expr) -> Expr:
    """At s = 0 it is a total, or a mean lifetime."""
    if s != ZERO:
        return call("laplace", measure, s)
    return _over_time(words, measure, INF, InputError(f"the transform of '{_shown(measure)}' at 0 is not read"))


def _is_a_series(expr: Expr) -> bool:
    """Whether z is only the base of a power that is a factor of its terms."""
    body = expr.args[0]
    factors = body.args if body.op == "mul" else (body,)
    return all("z" not in x.names or (x.op == "pow" and x.args[0] == Z and "z" not in x.args[1].names) for x in factors)


def integral(context: Context, body: Expr, u: str, low: Expr, high: Expr) -> Expr:
    """Over the time u from 0, of measures at that time: a total, a mean lifetime or a Laplace transform."""
    words, time = context.vocabulary, tree.name(u)
    refusal = InputError(
        f"the integral of '{_shown(body)}' is not read", "those that are go from 0, over measures at a time"
    )
    if low != ZERO:
        raise refusal
    if high == INF and has_densities(words.definition, body):
        return call("integral", body, time)
    if context.is_inside:
        return _along_a_path(at_no_time(body, time), high, u, refusal)
    factors = list(body.args) if body.op == "mul" else [body]
    weights = [factor for factor in factors if factor.op == "exp" and u in factor.names]
    rest = tree.mul(*(factor for factor in factors if factor not in weights))
    plain = at_no_time(rest, time)
    untimed = transform(rest, lambda node: ZERO if node.op == "at" and node.args[1] == time else node)
    if u in plain.names or words.is_measured(untimed) or not words.is_measured(plain):
        raise refusal
    if weights:
        rate = _rate(weights[0].args[0], time)
        if len(weights) > 1 or high != INF or rate is None:
            raise refusal
        return call("laplace", plain, rate)
    return _over_time(words, plain, high, refusal)


def _over_time(words: Vocabulary, plain: Expr, high: Expr, refusal: InputError) -> Expr:
    """The integral of measures from the time 0 to `high`."""
    plain = words.written_out(plain, measures=True)
    if plain.op == "add" and len(plain.args) == 2 and plain.args[0] == ONE and high == INF:
        lost = tree.neg(plain.args[1])
        if lost.op == "reach" and len(lost.args) == 1:
            return tree.node("time_to", *lost.args)

    def reward(node: Expr) -> Expr:
        if is_call(node, "P") and node.names.isdisjoint(words.variables):
            return tree.conjunction(*(tree.node("eq", tree.name(v), x) for v, x in zip(words.variables, node.args)))
        if node.op in ("mean", "prob") or not (words.is_measured(node) or words.depends_on_state(node)):
            return node.args[0] if node.op in ("mean", "prob") else node
        raise refusal

    if not words.free_names(plain).isdisjoint(words.variables):
        raise refusal
    total = tree.node("total", linearly(words, plain, reward))
    return total if high == INF else tree.node("at", total, high)


def _rate(exponent: Expr, time: Expr) -> Expr | None:
    """s, for the exponent -s t."""
    size = tree.neg(exponent)
    if exponent.op != "neg" or size.op != "mul" or size.args.count(time) != 1:
        return None
    rate = tree.mul(*(factor for factor in size.args if factor != time))
    return None if time.name in rate.names else rate


def _along_a_path(x: Expr, high: Expr, u: str, refusal: InputError) -> Expr:
    ends = high.args if high.op == "min" else (high,)
    stops = [end.args[0] for end in ends if is_call(end, "passage")]
    horizons = [end for end in ends if not is_call(end, "passage") and end != INF]
    if u in x.names or len(stops) > 1 or len(horizons) > 1:
        raise refusal
    total = tree.node("total", x, *stops)
    return tree.node("at", total, *horizons) if horizons else total


def evaluated(words: Vocabulary, expr: Expr, variable: Expr, point: Expr) -> Expr:
    """What a bar with t = ... or z = ... says."""
    if variable == Z and "z" not in words.names:
        return substitute(words.notation.inline(expr), {"z": point})
    if variable != TIME or "t" in words.names or any(is_call(node, "dP") for node in expr.walk()):
        raise InputError(f"the value of '{_shown(expr)}' at {_shown(variable)} = {_shown(point)} is not read")
    if any(node.op == "at" for node in expr.walk()):
        return substitute(expr, {"t": point})
    return tree.node("at", substitute(expr, {"t": point}), point)


def one_time(words: Vocabulary, claim: Expr, has_a_time: bool) -> tuple[Expr, bool]:
    """The claim, and whether all its measures are at the time t; they are then written without it."""
    if "t" in words.names or not any(node.op == "at" and node.args[1] == TIME for node in claim.walk()):
        return claim, False
    plain = at_no_time(claim, TIME)
    if any(is_call(node, "dP") for node in claim.walk()):
        return plain, False
    untimed = transform(claim, lambda node: ZERO if node.op == "at" and node.args[1] == TIME else node)
    if has_a_time or not words.is_measured(untimed):
        return plain, not has_a_time
    if claim.op == "eq" and any("t" not in side.names and words.is_measured(side) for side in claim.args):
        side = next(side for side in claim.args if "t" not in side.names)
        hint = 'for the second, give time = "t"'
        raise two_readings(f"{_shown(side)}, beside a time,", "its long-run value", "its value at that time", hint)
    return claim, False
