"""The expression language, read by Python's parser and evaluated in fractions.

A value is an int, a Fraction or inf. An irrational one is a Fraction close to it, and is noted in a `Slack`: a
comparison that is closer than the slack has no answer.
"""

import ast
import itertools
import math
import operator
import re
from fractions import Fraction
from functools import lru_cache

import mpmath

OPERATOR, SLACK = "the operators", "the slack"  # keys of an environment, beside the names
MP = mpmath.mp.clone()
MP.dps = 100


class Undefined(Exception):
    """There is no value here."""


class Unknown(Exception):
    """The oracle cannot tell."""


class Slack:
    """Far more than the error of the approximate values that went into a result; 0 while all are exact."""

    def __init__(self):
        self.amount = 0

    def note(self, value):
        if abs(value) != math.inf:
            self.amount = max(self.amount, Fraction(abs(value) or 1) / 10**22)
        return value


def to_mpf(x):
    return MP.mpf(x.numerator) / x.denominator


def to_fraction(x):
    if isinstance(x, MP.mpc) or not MP.isfinite(x):
        raise Undefined(x)
    if x and abs(MP.mag(x)) > 20_000:
        raise Unknown("too far from 1")
    return Fraction(*map(int, mpmath.libmp.to_rational(x._mpf_)))


def summed(terms):
    """A series whose terms soon fall fast, to 40 digits."""
    total, small = 0, 0
    for count, term in enumerate(itertools.islice(terms, 200)):
        total += term
        small = small + 1 if abs(term) * 10**40 <= abs(total) else 0
        if small >= 3 and count > 20:
            return total
        if count == 40 and abs(term) * 10**6 > abs(total):
            break
    raise Unknown("a series is slow")


def _divide(a, b):
    if b == 0 or abs(a) == abs(b) == math.inf:
        raise Undefined("a quotient")
    if abs(b) == math.inf:
        return 0
    return a / Fraction(b)


def _whole(x):
    if abs(x) == math.inf or x != int(x):
        raise Undefined("not a whole number")
    if abs(x) > 5000:
        raise Unknown("too large")
    return int(x)


def _run(start, step, count):
    if count < 0:
        return _divide(1, _run(start + step * count, step, -count))
    return math.prod(start + step * k for k in range(_whole(count)))


def _power(base, exponent, slack):
    if base == math.inf:
        raise Unknown("a power of inf")
    if exponent != int(exponent):
        return slack.note(to_fraction(to_mpf(base) ** to_mpf(exponent)))
    return base ** _whole(exponent) if exponent >= 0 else _divide(1, base ** -_whole(exponent))


def _compare(test, left, right, slack):
    if left != left or right != right:
        raise Undefined("inf - inf, or 0*inf")
    if slack.amount and math.inf not in (abs(left), abs(right)) and abs(left - right) <= slack.amount:
        raise Unknown("too close to tell")
    return test(left, right)


_CONSTANTS = {"inf": math.inf, "true": True, "false": False}
_ARITHMETIC = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: _divide}
_UNARY = {ast.USub: operator.neg, ast.Not: operator.not_}
_TESTS = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
_TESTS |= {ast.Eq: operator.eq, ast.NotEq: operator.ne}
_FUNCTIONS = {
    "min": min,
    "max": max,
    "abs": abs,
    "floor": math.floor,
    "ceil": math.ceil,
    "mod": lambda x, m: x - m * math.floor(_divide(x, m)),
    "factorial": lambda k: _run(1, 1, k),
    "binomial": lambda x, k: _divide(_run(x, -1, k), _run(1, 1, k)) if k >= 0 else 0,
    "rising": lambda x, k: _run(x, 1, k),
    "falling": lambda x, k: _run(x, -1, k),
}


def _series(kind, body, index, first, last):
    def value(env):
        start, end = _whole(first(env)), last(env)
        indices = itertools.count(start) if end == math.inf else range(start, _whole(end) + 1)
        terms = (body({**env, index: k}) for k in indices)
        if end != math.inf:
            return sum(terms) if kind == "sum" else math.prod(terms)
        if kind == "prod":
            raise Unknown("an endless product")
        total = summed(terms)
        return total and env[SLACK].note(total)

    return value


@lru_cache(maxsize=100)
def _root(text):
    """By halving, so the function must change its sign between the ends. A formula may repeat it a thousand times."""
    call = ast.parse(text, mode="eval").body
    variable, (body, low, high) = call.args[1].id, (_function(call.args[k]) for k in (0, 2, 3))
    found = {}

    def halved(env):
        def is_positive(x):
            return body({**env, variable: x}) > 0

        a, b = Fraction(low(env)), Fraction(high(env))
        if (rises := is_positive(b)) == is_positive(a):
            raise Unknown("a root without a change of sign")
        for _ in range(200):
            middle = (a + b) / 2
            a, b = (a, middle) if is_positive(middle) == rises else (middle, b)
        return a

    def value(env):
        point = frozenset(item for item in env.items() if item[0] != SLACK)
        if point not in found:
            found[point] = halved(env)
        return env[SLACK].note(found[point])

    return value


def _call(name, nodes):
    if name in ("sum", "prod"):
        return _series(name, _function(nodes[0]), nodes[1].id, _function(nodes[2]), _function(nodes[3]))
    if name == "root":
        return _root(f"root({', '.join(map(ast.unparse, nodes))})")
    args = list(map(_function, nodes))
    if name in _FUNCTIONS:
        return lambda env: _FUNCTIONS[name](*(arg(env) for arg in args))
    if name in ("exp", "log", "sqrt"):
        return lambda env: env[SLACK].note(to_fraction(getattr(MP, name)(to_mpf(args[0](env)))))
    if name in ("flow", "diff", "elasticity"):  # the last argument is a name, and not its value
        args[-1] = nodes[-1].id.removesuffix("_")
    return lambda env: env[OPERATOR](name, args, env)


def _from_the_left(node):
    """A chain such as a + b - c, in a loop, since it may have thousands of terms."""
    steps = []
    while isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Pow):
        steps.append((_ARITHMETIC[type(node.op)], _function(node.right)))
        node = node.left
    first = _function(node)

    def value(env):
        result = first(env)
        for combine, operand in reversed(steps):
            result = combine(result, operand(env))
        return result

    return value


def _function(node):
    """A node as a function of the environment."""
    match node:
        case ast.Constant(number):
            value = number if isinstance(number, int) else Fraction(str(number))
            return lambda env: value
        case ast.Name(name) if name in _CONSTANTS:
            return lambda env: _CONSTANTS[name]
        case ast.Name("states"):
            return _call("states", [])
        case ast.Name(name):
            return operator.itemgetter("lambda" if name == "lambda_" else name)
        case ast.BinOp(left, ast.Pow(), right):
            base, exponent = _function(left), _function(right)
            return lambda env: _power(base(env), exponent(env), env[SLACK])
        case ast.BinOp():
            return _from_the_left(node)
        case ast.UnaryOp(op, operand):
            apply, a = _UNARY[type(op)], _function(operand)
            return lambda env: apply(a(env))
        case ast.BoolOp(op, operands):
            join, parts = all if isinstance(op, ast.And) else any, list(map(_function, operands))
            return lambda env: join(part(env) for part in parts)
        case ast.Compare(left, ops, rights):
            sides = list(map(_function, (left, *rights)))
            links = [(_TESTS[type(op)], a, b) for op, a, b in zip(ops, sides, sides[1:])]
            if any(isinstance(x, ast.Call) and x.func.id not in _FUNCTIONS for x in ast.walk(node)):
                return lambda env: all(_compare(test, a(env), b(env), env[SLACK]) for test, a, b in links)
            return lambda env: all(test(a(env), b(env)) for test, a, b in links)
        case ast.IfExp(test, then, otherwise):
            condition, a, b = _function(test), _function(then), _function(otherwise)
            return lambda env: a(env) if condition(env) else b(env)
        case ast.Call(ast.Name(name), nodes):
            return _call(name, nodes)
    raise ValueError(f"the oracle does not read {ast.unparse(node)}")


@lru_cache(maxsize=5000)
def compiled(text):
    """An expression as a function of the environment."""
    return _function(ast.parse(re.sub(r"\blambda\b", "lambda_", text).replace("^", "**"), mode="eval").body)


def evaluate(text, point):
    """The value of an expression without measures."""
    return compiled(str(text))({**point, SLACK: Slack()})
