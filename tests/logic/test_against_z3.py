"""What the reasoner on whole numbers says is sure, z3 cannot refute.

The whole numbers a, b and n and the positive reals x and y range without bound. Division is partial, and a branch that
is not taken is not evaluated, so each expression goes to z3 with the condition under which it has a value.
"""

from collections import Counter
from random import Random

import pytest
import z3

from derive.language import tree
from derive.language.parser import parse
from derive.language.printer import to_text
from derive.logic import Region, intervals, split

NAMES = {name: z3.ToReal(z3.Int(name)) for name in "abn"} | {name: z3.Real(name) for name in "xy"}
STEPS = 40_000  # of z3, for one question; these are the same on every machine
TERMS = ["{} + {}", "{} + {}", "{} - {}", "{} - {}", "2*{}", "{}*{}", "{}/2", "{}/{}", "{}^2", "abs({})", "min({}, {})"]
TERMS += ["max({}, {})", "floor({}/3)", "ceil({}/2)", "mod({}, 3)", "floor({}/{})", "ceil({}/{})", "mod({}, {})"]
TERMS += ["{} if {} < {} else {}", "{}*({} == {})"]
ARITHMETIC = {
    "add": lambda *terms: z3.Sum(terms),
    "mul": lambda *factors: z3.Product(factors),
    "neg": lambda u: -u,
    "div": lambda u, v: u / v,
    "abs": z3.Abs,
    "min": lambda u, v: z3.If(u <= v, u, v),
    "max": lambda u, v: z3.If(u >= v, u, v),
    "floor": lambda u: z3.ToReal(z3.ToInt(u)),
    "ceil": lambda u: -z3.ToReal(z3.ToInt(-u)),
    "mod": lambda u, v: u - v * z3.ToReal(z3.ToInt(u / v)),
}


def term(random, depth, leaves):
    if not depth or random.random() < 0.25:
        return random.choice(leaves)
    return f"({random.choice(TERMS).format(*(term(random, depth - 1, leaves) for _ in range(4)))})"


def condition(random, depth, leaves):
    def comparison():
        sign = random.choice(["<", "<=", "<=", "==", "!=", ">", ">=", ">="])
        return f"{term(random, depth, leaves)} {sign} {term(random, depth - 1, leaves)}"

    return random.choice(["{}"] * 5 + ["{} or {}", "not ({} and {})"]).format(comparison(), comparison())


def number(expr):
    value, has_value = translated(expr)
    return z3.If(value, z3.RealVal(1), z3.RealVal(0)) if z3.is_bool(value) else value, has_value


def translated(expr):
    """The value, and whether there is one."""
    op = expr.op
    if not expr.args:
        leaf = NAMES[expr.name] if op == "name" else z3.RealVal(str(expr.value))
        return z3.BoolVal(op == "true") if op in ("true", "false") else leaf, True
    if op == "if":
        (test, has_test), (u, has_u), (v, has_v) = translated(expr.args[0]), *map(number, expr.args[1:])
        return z3.If(test, u, v), z3.And(has_test, z3.If(test, has_u, has_v))
    if op in ("and", "or"):
        value, has_value = translated(expr.args[0])
        for other, has_other in map(translated, expr.args[1:]):
            has_value = z3.And(has_value, z3.Implies(value if op == "and" else z3.Not(value), has_other))
            value = (z3.And if op == "and" else z3.Or)(value, other)
        return value, has_value
    if op == "not":
        value, has_value = translated(expr.args[0])
        return z3.Not(value), has_value
    values, needs = zip(*map(number, expr.args))
    if op in tree.COMPARISONS:
        return getattr(values[0], f"__{op}__")(values[1]), z3.And(needs)
    if op == "pow":
        return z3.Product([z3.RealVal(1), *[values[0]] * int(expr.args[1].value)]), z3.And(needs)
    return ARITHMETIC[op](*values), z3.And(*needs, values[1] != 0 if op in ("div", "mod") else True)


def holds(expr):
    return z3.And(*translated(expr))


def fails(expr):
    return holds(tree.node("not", expr))


def differs(simple, expr):
    """The expression has a value, and its simpler form has another or none."""
    (u, has_u), (v, has_v) = number(simple), number(expr)
    return z3.And(has_v, z3.Not(z3.And(has_u, u == v)))


def statements(seed):
    """What the reasoner says of some random conditions: (its kind, its words, what a counterexample would meet)."""
    random = Random(seed)
    leaves = [*"aabbnn0123", *random.choice(["", "", "x", "xy"])]
    bounds = random.sample(["a >= 0", "a >= 1", "b >= 1", "n >= 0", "n <= a", "a <= b"], random.randint(0, 3))
    base = Region("abn", "xy", map(parse, bounds))
    facts = [parse(condition(random, random.choice([1, 1, 2]), leaves)) for _ in range(random.randint(1, 3))]
    region, inside = base.where(*facts), z3.And(*map(holds, (*base.facts, *facts)))
    about = f"where {to_text(tree.conjunction(*region.facts))}"
    if region.is_empty:
        yield "is_empty", about, inside
        return
    for question in (parse(condition(random, 1, leaves)) for _ in range(3)):
        if (answer := region.decide(question)) is not None:
            yield "decide", f"{to_text(question)} {about}", z3.And(inside, (fails if answer else holds)(question))
    expr = parse(term(random, 2, leaves))
    if (simple := region.simplify(expr)) != expr:
        yield "simplify", f"{to_text(expr)} {about}", z3.And(inside, differs(simple, expr))
    if region.has_value(expr) and any(node.op in ("div", "mod") for node in expr.walk()):
        yield "has_value", f"{to_text(expr)} {about}", z3.And(inside, z3.Not(z3.And(translated(expr)[1])))
    if (short := base.essential(facts)) != (whole := tree.conjunction(*facts)):
        yield "essential", about, z3.And(*map(holds, base.facts), differs(short, whole))
    if seed % 4 == 0:
        yield from _cases(random, base)


def _cases(random, base):
    """Cases cover the region, pieces tile the range, and each has the value of the whole."""
    leaves = [*"abnn12"]
    expr = parse(f"{term(random, 1, leaves)} if {condition(random, 1, leaves)} else {term(random, 1, leaves)}")
    sizes = Region("ab", facts=[parse("a >= 0"), *(fact for fact in base.facts if "n" not in fact.names)])
    admitted, n, last = z3.And(*map(holds, sizes.facts)), NAMES["n"], parse("a + 2")
    parts = [(holds(leaf.condition), leaf.value[0]) for leaf in split(sizes.where(whole="n"), [expr])]
    yield "split", to_text(expr), z3.And(admitted, translated(expr)[1], _is_not_one_of(parts, expr))
    parts = [
        (z3.And(holds(leaf.condition), number(piece.first.expr)[0] <= n, n <= number(piece.end)[0]), piece.values[0])
        for leaf in intervals(sizes, "n", tree.ZERO, last, [expr])
        for piece in leaf.value
    ]
    in_range = z3.And(n >= 0, n <= number(last)[0])
    wrong = z3.If(in_range, _is_not_one_of(parts, expr), z3.Or([where for where, _ in parts]))
    yield "intervals", to_text(expr), z3.And(admitted, translated(expr)[1], wrong)


def _is_not_one_of(parts, expr):
    count = z3.Sum([z3.IntVal(0), *(z3.If(where, 1, 0) for where, _ in parts)])
    return z3.Or(count != 1, *(z3.And(where, differs(value, expr)) for where, value in parts))


def confirmed(seeds):
    """How many statements of each kind z3 proves. It may give up on a few that are not linear."""
    proved, asked = Counter(), 0
    for seed in seeds:
        for kind, words, counterexample in statements(seed):
            solver = z3.SimpleSolver()
            solver.set(rlimit=STEPS)
            answer = solver.check(NAMES["x"] > 0, NAMES["y"] > 0, counterexample)
            assert answer != z3.sat, f"seed {seed}, {kind}: {words}; but {solver.model()}"
            proved[kind] += int(answer == z3.unsat)
            asked += 1
    assert proved.total() > 0.9 * asked
    return proved


def test_a_slice():
    assert len(+confirmed(range(80))) == 7


@pytest.mark.slow
@pytest.mark.parametrize("first", (1000, 1500))
def test_many(first):
    assert min(confirmed(range(first, first + 500)).values()) >= 20
