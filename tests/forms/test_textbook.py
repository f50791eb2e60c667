"""Our formulas against those of the textbooks: equal in value, and at most half as long again.

The textbook forms were written down by a model from general knowledge of the field, and quote no one book.

Length is the number of names, numbers and operators; brackets and commas are free, and `moment(B, 2)` is one name.
It takes in the measure's right side with its cases and their conditions, and each named part that this uses, once, with
two more for its name and its `=`.
"""

import itertools
import re
from fractions import Fraction

import pytest
from birth_death import evaluator

import derive

TOKEN = re.compile(r"[A-Za-z_]\w*|\d+|[<>=!]=|[-+*/^<>]")
RHO, ODDS = "rho = lambda/mu", "r = mu/lambda"


def line(up, down, top="K", start="0", assume=(), **more):
    rises = "true" if top == "inf" else f"n < {top}"
    text = " ".join([up, down, top, start, *assume])
    keywords = {
        "sizes": {name: size for name, size in {"K": 5, "i": 2}.items() if name in TOKEN.findall(text)},
        "parameters": {name: 0.3 for name in ("lambda", "mu", "alpha", "p") if name in TOKEN.findall(text)},
        "state": {"n": f"0..{top}"},
        "initial": {"n": start},
        "assume": list(assume),
        "transitions": {
            "up": {"when": rises, "to": {"n": "n + 1"}, "rate": up},
            "down": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": down},
        },
    }
    return derive.Model(**keywords | more)


MODELS = {
    "M/M/1/K": lambda: line("lambda", "mu", assume=["K >= 1"]),
    "M/M/inf": lambda: line("lambda", "n*mu", "inf"),
    "discouraged": lambda: line("lambda/(n + 1)", "mu", "inf"),
    "ruin": lambda: line("lambda", "mu", start="i", assume=["0 < i < K"]),
    "coin": lambda: line("p", "1 - p", start="i", assume=["0 < i < K", "p < 1"]),
    "walk": lambda: line("lambda", "mu", "inf", "i", ["i >= 1"]),
    "branching": lambda: line("n*lambda", "n*mu", "inf", "i", ["i >= 1"]),
    "immigration": lambda: line("alpha + n*lambda", "n*mu", "inf"),
    "independent": lambda: line("(K - n)*lambda", "n*mu", assume=["K >= 1"]),
    "i out of K": lambda: line("0", "n*lambda", start="K", assume=["1 <= i <= K"]),
    "cold spares": lambda: line("lambda", "0", assume=["K >= 1"]),
    "parallel pair": lambda: line("(2 - n)*lambda", "mu", "2"),
    "cold pair": lambda: line("lambda", "mu", "2"),
    "warm pair": lambda: line("lambda + (1 - n)*alpha", "mu", "2"),
    "two of three": lambda: line("(3 - n)*lambda", "mu", "2"),
}
ERLANG_B = "B = rho^c/factorial(c)/sum(rho^n/factorial(n), n, 0, c)"
ERLANG_C = "X = rho^c/(factorial(c)*(1 - rho/c)); C = X/(sum(rho^n/factorial(n), n, 0, c - 1) + X)"
REPAIR = "P = 1/sum(factorial(M)/factorial(M - n)*rho^n, n, 0, M)"
LOAD = "rho = lambda*B1"

# The model, the measure, and the textbook's named parts with the formula last.
QUICK = [
    ("mm1", "L", "lambda/(mu - lambda)"),
    ("mm1", "Wq", "lambda/(mu*(mu - lambda))"),
    ("erlang-b", "B", f"{RHO}; {ERLANG_B[4:]}"),
    ("M/M/1/K", "mean(n)", f"{RHO}; rho/(1 - rho) - (K + 1)*rho^(K + 1)/(1 - rho^(K + 1)) if rho != 1 else K/2"),
    ("ruin", "reach(n == K, n == 0)", f"{ODDS}; (1 - r^i)/(1 - r^K) if r != 1 else i/K"),
    (
        "ruin",
        "time_to(n == 0 or n == K)",
        f"{ODDS}; (K*(1 - r^i)/(1 - r^K) - i)/(lambda - mu) if r != 1 else i*(K - i)/(2*lambda)",
    ),
    ("branching", "reach(n == 0)", "(mu/lambda)^i if mu < lambda else 1"),
    ("i out of K", "time_to(n < i)", "sum(1/n, n, i, K)/lambda"),
    ("cold spares", "time_to(n == K)", "K/lambda"),
    ("parallel pair", "time_to(n == 2)", "(3*lambda + mu)/(2*lambda^2)"),
    ("cold pair", "time_to(n == 2)", "(2*lambda + mu)/lambda^2"),
]
SLOW = [
    ("mm1", "W", "1/(mu - lambda)"),
    ("mm1", "Lq", "lambda^2/(mu*(mu - lambda))"),
    ("mm1", "mean(n^2) - L^2", "lambda*mu/(mu - lambda)^2"),
    ("M/M/1/K", "prob(n == K)", f"{RHO}; (1 - rho)*rho^K/(1 - rho^(K + 1)) if rho != 1 else 1/(K + 1)"),
    (
        "M/M/1/K",
        "mean(max(n - 1, 0))/flow(up)",
        f"{RHO}; (rho/(1 - rho) - K*rho^K/(1 - rho^K))/mu if rho != 1 else (K - 1)/(2*mu)",
    ),
    (
        "M/M/1/K",
        "time_to(n == K)",
        f"{ODDS}; (K - r*(1 - r^K)/(1 - r))/(lambda - mu) if r != 1 else K*(K + 1)/(2*lambda)",
    ),
    ("M/M/inf", "mean(n)", f"{RHO}; rho"),
    ("discouraged", "mean(n)", f"{RHO}; rho"),
    ("erlang-b", "L", f"{RHO}; {ERLANG_B}; rho*(1 - B)"),
    ("erlang-c", "C", f"{RHO}; {ERLANG_C.replace('C = ', '')}"),
    ("erlang-c", "Wq", f"{RHO}; {ERLANG_C}; C/(c*mu - lambda)"),
    ("erlang-c", "L", f"{RHO}; {ERLANG_C}; rho + C*rho/(c - rho)"),
    (
        "erlang-a",
        "delay",
        f"{RHO}; {ERLANG_B}; A = sum((lambda/theta)^n/rising(c*mu/theta + 1, n), n, 0, inf); A*B/(1 + (A - 1)*B)",
    ),
    ("engset", "E", f"{RHO}; binomial(N, c)*rho^c/sum(binomial(N, n)*rho^n, n, 0, c)"),
    ("engset", "B", f"{RHO}; binomial(N - 1, c)*rho^c/sum(binomial(N - 1, n)*rho^n, n, 0, c)"),
    ("machine-repair R=1", "P0", f"{RHO}; {REPAIR[4:]}"),
    ("machine-repair R=1", "L", f"{RHO}; {REPAIR}; M - (1 - P)/rho"),
    ("machine-repair R=1", "W", f"{RHO}; {REPAIR}; M/(mu*(1 - P)) - 1/lambda"),
    ("independent", "mean(n)", "K*lambda/(lambda + mu)"),
    ("independent", "prob(n == K)", "(lambda/(lambda + mu))^K"),
    ("coin", "reach(n == K, n == 0)", "r = (1 - p)/p; (1 - r^i)/(1 - r^K) if r != 1 else i/K"),
    ("walk", "reach(n == 0)", "(mu/lambda)^i if mu < lambda else 1"),
    ("immigration", "mean(n)", "alpha/(mu - lambda)"),
    ("warm pair", "time_to(n == 2)", "(2*lambda + alpha + mu)/(lambda*(lambda + alpha))"),
    ("two of three", "time_to(n == 2)", "(5*lambda + mu)/(6*lambda^2)"),
    ("multiple-vacations", "L", f"{RHO}; rho/(1 - rho) + lambda/theta"),
    ("n-policy", "L", "lambda/(mu - lambda) + (N - 1)/2"),
    ("retrial", "orbit", f"{RHO}; rho^2*(mu + gamma)/((1 - rho)*gamma)"),
    ("mg1", "L", f"{LOAD}; rho + lambda^2*B2/(2*(1 - rho))"),
    ("mg1", "Wq", "lambda*B2/(2*(1 - lambda*B1))"),
    ("mg1-vacations", "L", f"{LOAD}; rho + lambda^2*B2/(2*(1 - rho)) + lambda*V2/(2*V1)"),
]
SIZES = [{"K": 2, "i": 1, "c": 1, "M": 1, "N": 2}, {"K": 7, "i": 3, "c": 4, "M": 5, "N": 6}]
OTHERS = {"alpha": 5, "theta": 7, "gamma": 3, "B1": Fraction(1, 9), "B2": Fraction(1, 5), "V1": 2, "V2": 11}
RATES = [(2, 3, Fraction(1, 3)), (3, 3, Fraction(1, 2)), (5, 2, Fraction(4, 5))]  # lambda, mu and p


def plain(text):
    return re.sub(r"moment\((\w), (\d)\)", r"\1\2", text)


def length(formula, parts):
    tokens, used = TOKEN.findall(plain(formula)), set()
    while fresh := (set(tokens) & parts.keys()) - used:
        used |= fresh
        tokens += [token for name in fresh for token in ("name", "=", *TOKEN.findall(plain(parts[name])))]
    return len(tokens)


def shown_length(found):
    if "cases" not in found:
        return length(found["short"], found["where"])
    total, cases = 0, found["cases"]
    if all(case["value"] == found["formula"] for case in cases):  # they are printed as one
        cases = cases[:1]
    for case in cases:
        parts = {head.partition("(")[0]: part for head, part in case["parts"].items()}
        parts["w"] = " ".join(f"{w['weight']} for {w.get('first')} <= n <= {w.get('last')}" for w in case["weights"])
        is_last = case is cases[-1]
        total += length(case["value"] if is_last else f"{case['value']} if {case['condition']} else", parts)
    return total


@pytest.mark.parametrize(
    ("name", "measure", "textbook"), [*QUICK, *(pytest.param(*row, marks=pytest.mark.slow) for row in SLOW)]
)
def test_a_formula_equals_the_textbooks_and_is_at_most_half_as_long_again(name, measure, textbook):
    model = MODELS[name]() if name in MODELS else derive.load(name.split()[0])
    found = model.formula(measure, {"R": 1} if name.endswith("R=1") else {}).to_json()
    *definitions, formula = textbook.split("; ")
    parts, whole = dict(definition.split(" = ") for definition in definitions), formula
    for part, meaning in reversed(parts.items()):
        whole = re.sub(rf"\b{part}\b", f"({meaning})", whole)
    ours, theirs, compared = evaluator(plain(found["formula"]), 60), evaluator(whole, 60), 0
    for sizes, rates in itertools.product(SIZES, RATES):
        point = {key: Fraction(x) for key, x in (sizes | OTHERS | dict(zip(("lambda", "mu", "p"), rates))).items()}
        if evaluator(plain(found["domain"]).replace("true", "1").replace("inf", "10^9"))(point):
            assert abs(ours(point) - theirs(point)) <= (Fraction(1, 10**30) if "inf" in whole else 0), point
            compared += 1
    assert compared >= 2
    assert shown_length(found) <= 1.5 * length(formula, parts), found.get("cases", found.get("short"))


@pytest.mark.slow
def test_the_n_policy_has_one_formula_for_all_thresholds():
    formula = derive.load("n-policy").formula("L")
    assert "Case" not in str(formula)
    assert " if " not in formula.text
    mean = formula.lambdify("numpy")
    for N in (1, 2, 7):
        assert mean(**{"N": N, "lambda": 3, "mu": 5}) == pytest.approx(3 / 2 + (N - 1) / 2, rel=1e-12)


def test_the_models_shorthands_are_kept():
    model = line("lambda", "mu", "K + i", define={"a": "lambda/mu", "room": "K + i"})
    (case,) = model.formula("prob(n == room)").to_json()["cases"]
    assert (case["parts"]["a"], case["parts"]["room"], case["value"]) == ("lambda/mu", "K + i", "a^room/Z")


def test_a_share_and_its_complement_are_kept():
    moves = [("up", "quick", "p*lambda"), ("up", "slow", "(1 - p)*lambda"), ("quick", "up", "a"), ("slow", "up", "b")]
    model = derive.Model(
        state={"s": ["up", "quick", "slow"]},
        parameters={"p": 0.5, "lambda": 1, "a": 2, "b": 3},
        transitions={f"{x}_{y}": {"when": f"s == {x}", "to": {"s": y}, "rate": rate} for x, y, rate in moves},
    )
    assert "b*p + a*(1 - p)" in model.chain().formula("prob(s != up)/prob(s == up)", rational=True).to_json()["short"]


def test_a_divisor_that_may_be_zero_does_not_cancel_without_a_condition():
    formula = MODELS["ruin"]().formula("(1 - reach(n == 0, n == K))*(K - 2*i)/(K - 2*i)")
    assert "!=" in formula.domain
