"""True claims are changed in one place. An oracle with its own generator and solve says which are then false."""

import itertools
import os
import random
from fractions import Fraction
from functools import cache

import pytest
from flint import fmpq, fmpq_mat

import derive
from derive.audit.formulas.search import Search
from derive.audit.proofs import prove
from derive.audit.reader import claims_about
from derive.errors import InputError
from derive.language import tree
from derive.language.evaluate import Evaluator
from derive.language.parser import parse
from derive.language.printer import to_text
from derive.language.rewrite import substitute

MUTANTS = int(os.environ.get("DERIVE_MUTANTS", "5"))  # of each claim
RATES = {"lambda": Fraction(7, 11), "mu": Fraction(13, 5), "theta": Fraction(3, 17)}

# A queue with room for K, whose server leaves when it is empty.
VACATION = derive.Model(
    sizes={"K": 4},
    assume=["K >= 2"],
    parameters=dict.fromkeys(RATES, 1),
    state={"busy": "0..1", "n": "0..K"},
    transitions={
        "arrive": {"when": "n < K", "to": {"n": "n + 1"}, "rate": "lambda"},
        "serve": {"when": "busy == 1 and n > 0", "to": {"n": "n - 1", "busy": "1 if n > 1 else 0"}, "rate": "mu"},
        "resume": {"when": "busy == 0 and n > 0", "to": {"busy": 1}, "rate": "theta"},
    },
    measures={"L": "mean(n)", "B": "prob(busy == 1)"},
)


def vacation_edges(K):
    edges = [((busy, n), (busy, n + 1), RATES["lambda"]) for busy in (0, 1) for n in range(busy, K)]
    edges += [((1, n), (int(n > 1), n - 1), RATES["mu"]) for n in range(1, K + 1)]
    return edges + [((0, n), (1, n), RATES["theta"]) for n in range(1, K + 1)]


def mmck_edges(c, K):
    return [
        e for n in range(K) for e in (((n,), (n + 1,), RATES["lambda"]), ((n + 1,), (n,), min(n + 1, c) * RATES["mu"]))
    ]


MODELS = {
    "vacation": (
        VACATION,
        vacation_edges,
        [{"K": K} for K in range(2, 9)],
        {"L": lambda x, _: x[1], "B": lambda x, _: x[0]},
    ),
    "mmck": (
        derive.load("mmck"),
        mmck_edges,
        [{"c": c, "K": K} for K in range(1, 8) for c in range(1, K + 1)],
        {"L": lambda x, _: x[0], "Lq": lambda x, s: max(x[0] - s["c"], 0), "P0": lambda x, _: x[0] == 0},
    ),
}
# (model, kind, claim, the range of n)
CLAIMS = [
    ("mmck", "formula", "L == Lq + lambda/mu*(1 - P(K))", None),
    ("mmck", "formula", "Lq == sum((j - c)*P(j), j, c + 1, K)", None),
    ("mmck", "formula", "P(n) == P0*(lambda/mu)^n/(factorial(c)*c^(n - c))", ("c", "K")),
    ("mmck", "formula", "P(n) == P(0)*(lambda/mu)^n/(factorial(min(n, c))*c^max(n - c, 0))", ("0", "K")),
    (
        "mmck",
        "formula",
        "1/P0 == sum((lambda/mu)^j/factorial(j), j, 0, c) + sum((lambda/mu)^j/(factorial(c)*c^(j - c)), j, c + 1, K)",
        None,
    ),
    ("mmck", "equation", "(lambda + n*mu)*P(n) == lambda*P(n - 1) + (n + 1)*mu*P(n + 1)", ("1", "c - 1")),
    ("vacation", "formula", "mu*B == lambda*(1 - P(0, K) - P(1, K))", None),
    ("vacation", "formula", "L == sum(j*(P(0, j) + P(1, j)), j, 1, K)", None),
    ("vacation", "formula", "P(0, n) == (lambda/(lambda + theta))^n*P(0, 0)", ("0", "K - 1")),
    (
        "vacation",
        "equation",
        "(lambda + mu)*P(1, n) == lambda*P(1, n - 1) + mu*P(1, n + 1) + theta*P(0, n)",
        ("1", "K - 1"),
    ),
    ("vacation", "equation", "dP(0, n) == lambda*P(0, n - 1) - (lambda + theta)*P(0, n)", ("1", "K - 1")),
    ("vacation", "states", "2*K + 1", None),
]


@cache
def solved(model, sizes):
    """The stationary distribution; and a distribution and its derivative that satisfy the forward equations only."""
    edges = MODELS[model][1](**dict(sizes))
    states = sorted({state for edge in edges for state in edge[:2]})
    rows = [[fmpq(0)] * len(states) for _ in states]
    for source, target, rate in edges:
        i, j, q = states.index(source), states.index(target), fmpq(rate.numerator, rate.denominator)
        rows[j][i] += q
        rows[i][i] -= q
    seeded = random.Random(1)
    some = fmpq_mat([[seeded.randrange(1, 10**6)] for _ in states])
    stationary = fmpq_mat([[1] * len(states), *rows[1:]]).solve(fmpq_mat([[int(k == 0)] for k in range(len(states))]))
    columns = stationary, some, fmpq_mat(rows) * some
    return [dict(zip(states, (Fraction(int(x.p), int(x.q)) for x in column.entries()))) for column in columns]


class Oracle(Evaluator):
    def special(self, expr):
        return self.values[expr.name + "()"].get(tuple(map(self, expr.args)), 0)


def is_false(model, kind, claim, span):
    """True, False, or None if it is nowhere false but somewhere has no value."""
    _, _, grid, measures = MODELS[model]
    verdict = False
    for sizes in grid:
        stationary, some, change = solved(model, tuple(sizes.items()))
        values = {**sizes, **RATES, "P()": some if "dP" in to_text(claim) else stationary, "dP()": change}
        values |= {name: sum(p * f(x, sizes) for x, p in stationary.items()) for name, f in measures.items()}
        first, last = map(Evaluator(sizes), span) if span else (0, 0)
        for n in range(first, last + 1):
            try:
                value = Oracle({**values, "n": n})(claim)
            except InputError:
                verdict = None
                continue
            if (value != len(stationary)) if kind == "states" else not value:
                return True
    return verdict


def changes(expr):
    """Each expression that differs in one place: a sign, a number, a bound or a subscript by one, a rate."""
    if expr.op == "num":
        yield tree.num(expr.value + 1)
    if expr.op == "name" and expr.name in RATES:
        yield tree.name("mu" if expr.name != "mu" else "lambda")
    for k, arg in enumerate(expr.args):
        is_place = expr.op == "call" or (expr.op in ("sum", "pow") and k > 0)
        near = [tree.add(arg, tree.num(step)) for step in (1, -1) if is_place]
        if expr.op == "add":
            near.append(tree.neg(arg))
        for new in itertools.chain(near, changes(arg)):
            yield expr.with_args((*expr.args[:k], new, *expr.args[k + 1 :]))


def mutants(position):
    _, _, text, span = CLAIMS[position]
    claim, ends = parse(text), span and tuple(map(parse, span))
    found = [(new, ends) for new in changes(claim)]
    if ends:
        found += [(claim, (tree.sub(ends[0], tree.ONE), ends[1])), (claim, (ends[0], tree.add(ends[1], tree.ONE)))]
    return random.Random(position).sample(found, min(MUTANTS, len(found)))


def written(kind, claim, span):
    return {kind: to_text(claim), **({"each": {"n": span}} if span else {})}


@pytest.mark.slow
@pytest.mark.parametrize("position", range(len(CLAIMS)))
def test_a_mutant_is_refuted_exactly_when_it_is_false(position):
    model, kind, text, span = CLAIMS[position]
    assert is_false(model, kind, parse(text), span and tuple(map(parse, span))) is False
    assert MODELS[model][0].check(written(kind, parse(text), span))
    for claim, ends in mutants(position):
        allowed = {True: ["refuted"], False: ["proved", "holds"], None: ["undecided"]}[
            is_false(model, kind, claim, ends)
        ]
        assert MODELS[model][0].check(written(kind, claim, ends)).verdict in allowed, written(kind, claim, ends)


@pytest.mark.slow
@pytest.mark.parametrize("position", range(len(CLAIMS) - 1))
def test_no_argument_proves_a_false_mutant_even_without_the_search_for_counterexamples(position):
    model, kind, _, _ = CLAIMS[position]
    for mutant, ends in mutants(position):
        if is_false(model, kind, mutant, ends):
            (claim,) = claims_about(MODELS[model][0]._definition, [written(kind, mutant, ends)]).claims
            search = Search(claim, claim.body)
            trials = [search.affordable(tuple(sizes.values())) for sizes in MODELS[model][2]]
            assert prove(claim, claim.body, search.space.implied, list(filter(None, trials))) is None, claim.text


def rewritten(expr, seeded):
    """The same value in other words: operands shuffled, a term added and taken away, a sum reversed."""
    expr = expr.with_args(rewritten(arg, seeded) for arg in expr.args) if expr.op != "call" else expr
    if expr.op in ("add", "mul", "eq"):
        return expr.with_args(seeded.sample(expr.args, len(expr.args)))
    if expr.op == "name" and expr.name in RATES:
        return parse(seeded.choice(["X", "(X + mu) - mu", "(X^2 + X)/(X + 1)", "X/3 + 2*X/3"]).replace("X", expr.name))
    if expr.op == "sum":
        mirror = tree.sub(tree.add(*expr.args[1:]), tree.name(expr.name))
        return expr.with_args((substitute(expr.args[0], {expr.name: mirror}), *expr.args[1:]))
    return expr


@pytest.mark.parametrize("position", range(len(CLAIMS)))
def test_an_equivalent_rewriting_still_holds(position):
    model, kind, text, span = CLAIMS[position]
    for seed in range(max(MUTANTS // 5, 1)):
        claim = written(kind, rewritten(parse(text), random.Random(seed)), span)
        assert MODELS[model][0].check(claim), claim


@pytest.mark.parametrize("seed", range(20))
def test_a_changed_digit_is_refuted(seed):
    seeded = random.Random(seed)
    sizes, places = seeded.choice(MODELS["mmck"][2]), seeded.randrange(4, 30)
    value = solved("mmck", tuple(sizes.items()))[0][0,] * 10**places
    rounded, settings = f"{round(value):0{places}}", {**sizes, "lambda": RATES["lambda"], "mu": RATES["mu"]}
    k = seeded.randrange(places)
    changed = rounded[:k] + str((int(rounded[k]) + seeded.randrange(2, 9)) % 10) + rounded[k + 1 :]
    claims = [{"printed": {"P0": f"0.{digits}"}} for digits in (rounded, int(value), changed)]
    audit = MODELS["mmck"][0].check(claims, set=settings)
    assert [finding.verdict for finding in audit] == ["holds", "holds", "refuted"]
    assert int(audit[2].evidence["numbers"][0]["slip"]) == int(changed) - round(value)
