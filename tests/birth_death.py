"""Seeded piecewise birth-death models, and an evaluator of formulas that shares nothing with derive."""

import ast
import math
import operator
import re
from fractions import Fraction

import derive

PLACES = ["a", "b", "K - a", "a + 1", "2", "K - 1", "a + b"]
BIRTHS = [
    "lambda",
    "(K - n)*lambda",
    "lambda/(n + 1)",
    "(n + 1)*lambda",
    "(n + {p})*lambda",
    "min({p}, K - n)*lambda",
    "lambda + max({p} - n, 0)*alpha",
    "lambda if n < {p} else alpha",
    "max({p} - n, 0)*lambda",
    "({p} - n)*lambda",
    "lambda*(1 - n/(K + 1))",
    "lambda*alpha^n",
    "lambda + n*alpha",
    "(abs(n - {p}) + 1)*lambda",
    "lambda*(n != {p})",
    "lambda if 2*n <= K else alpha",
    "n*lambda",
    "(n^2 + 1)*lambda",
]
DEATHS = [
    "mu",
    "n*mu",
    "min(n, {p})*mu",
    "min(n, {p})*mu + max(n - {p}, 0)*alpha",
    "mu if n <= {p} else 2*mu",
    "mu if n > {p} else 0",
    "mu*(1 + floor(n/(a + 1)))",
    "mu*ceil(n/(b + 1))",
    "mu + alpha*min(b, floor((n - 1)/(a + 1)))",
    "(2*n - 1)*mu",
    "mu if n < K else 0",
    "mu*(1 + mod(n, 2))",
    "n*n*mu",
]
MEASURES = [
    "mean(n)",
    "mean(n^2) - mean(n)^2",
    "prob(n == 0)",
    "prob(n == K)",
    "prob(n <= {p})",
    "prob(n == {p})",
    "mean(max(n - {p}, 0))",
    "flow(up)",
    "flow(down)",
    "mean(n)/flow(up)",
    "mean(1/(n + 1))",
    "mean(2^n)",
    "time_to(n == K)",
    "time_to(n >= {p})",
    "time_to(n == 0)",
    "time_to(n == 0 or n == K)",
    "total(n, n > {p})",
    "total(n == 1, n == K)",
    "reach(n == K, n == 0)",
    "reach(n == {p})",
]


def random_model(seeded):
    """The keywords of a model in the sizes K, a and b, and a measure."""

    def pick(options):
        return seeded.choice(options).format(p=f"({seeded.choice(PLACES)})")

    low = seeded.choice(["0", "0", "0", "0", "1"])
    keywords = {
        "assume": seeded.choice([[], ["1 <= a <= K"], ["1 <= a <= b <= K"], ["1 <= a <= K", "1 <= b <= K"]]),
        "sizes": {"K": 4, "a": 1, "b": 2},
        "parameters": {"lambda": 1, "mu": 2, "alpha": 3},
        "state": {"n": f"{low}..K"},
        "initial": {"n": seeded.choice([low, low, low, "K", "a", "1"])},
        "transitions": {
            "up": {"when": "n < K", "to": {"n": "n + 1"}, "rate": pick(BIRTHS)},
            "down": {"when": f"n > {low}", "to": {"n": "n - 1"}, "rate": pick(DEATHS)},
        },
    }
    return keywords, pick(MEASURES)


def exact(model, measure, values):
    """The exact solve as a Fraction or inf; None where the model or the measure has no value."""
    sizes = {name: value for name, value in values.items() if name in model.sizes}
    try:
        solution = model.chain(sizes).solve({k: v for k, v in values.items() if k not in sizes}, [measure], exact=True)
        value = solution[measure]
    except derive.InputError:
        return None
    return Fraction(int(value.p), int(value.q)) if value.is_finite else float(value)


def _run(start, step, count):
    assert count >= 0
    return math.prod((start + step * k for k in range(int(count))), start=Fraction(1))


_FUNCTIONS = {
    "min": min,
    "max": max,
    "abs": abs,
    "floor": lambda x: Fraction(math.floor(x)),
    "ceil": lambda x: Fraction(math.ceil(x)),
    "mod": operator.mod,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "factorial": lambda x: Fraction(math.factorial(int(x))),
    "binomial": lambda x, k: Fraction(math.comb(int(x), int(k))),
    "rising": lambda x, k: _run(x, 1, k),
    "falling": lambda x, k: _run(x, -1, k),
}
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.USub: operator.neg,
    ast.Not: operator.not_,
}


def evaluator(formula, terms=150):
    """A function of the values, by Python's own parser. A sum to inf stops after `terms` terms."""
    root = ast.parse(re.sub(r"\blambda\b", "lambda_", formula).replace("^", "**"), mode="eval").body

    def value(node, names):
        match node:
            case ast.Constant(number):
                return Fraction(number)
            case ast.Name(name):
                return names[name]
            case ast.Subscript(ast.Name(name), position):
                assert value(position, names) >= 1
                return Fraction(names[name][int(value(position, names)) - 1])
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](value(left, names), value(right, names))
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](value(operand, names))
            case ast.BoolOp(op, operands):
                return (all if isinstance(op, ast.And) else any)(value(x, names) for x in operands)
            case ast.Compare(left, ops, rights):
                values = [value(x, names) for x in (left, *rights)]
                return Fraction(all(_OPERATORS[type(op)](a, b) for op, a, b in zip(ops, values, values[1:])))
            case ast.IfExp(test, then, otherwise):
                return value(then if value(test, names) else otherwise, names)
            case ast.Call(ast.Name("sum" | "prod" as kind), [body, ast.Name(index), first, last]):
                first, last = value(first, names), value(last, names)
                states = range(int(first), int(first + terms if last == math.inf else last) + 1)
                parts = (value(body, {**names, index: Fraction(k)}) for k in states)
                return sum(parts, Fraction(0)) if kind == "sum" else math.prod(parts, start=Fraction(1))
            case ast.Call(ast.Name(name), args):
                return _FUNCTIONS[name](*(value(arg, names) for arg in args))

    def at(values):
        names = {k: v if isinstance(v, list) else Fraction(v) for k, v in values.items()}
        return value(root, {**names, "lambda_": names.get("lambda"), "inf": math.inf, "true": True, "false": False})

    return at
