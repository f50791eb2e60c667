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


def system(state, *moves, assume=()):
    """Each move is its guard, its updates and its rate."""
    names = set(TOKEN.findall(str([state, moves])))
    return derive.Model(
        state=state,
        sizes=dict.fromkeys(sorted(names & {"K", "N"}), 3),
        parameters=dict.fromkeys(sorted(names & {"lambda", "mu", "alpha", "theta", "p"}), 0.3),
        assume=list(assume),
        transitions={f"move_{k}": {"when": when, "to": to, "rate": rate} for k, (when, to, rate) in enumerate(moves)},
    )


def set_up(threshold, *assume):
    return system(
        {"s": ["off", "on"], "n": "0..inf"},
        ("true", UP, "lambda"),
        (f"s == off and n >= {threshold}", {"s": "on"}, "theta"),
        ("s == on and n > 0", {**DOWN, "s": "off if n == 1 else on"}, "mu"),
        assume=assume,
    )


UP, DOWN = {"n": "n + 1"}, {"n": "n - 1"}
MODELS = {
    "M/M/2": lambda: line("lambda", "min(n, 2)*mu", "inf"),
    "feedback": lambda: line("lambda", "(1 - p)*mu", "inf", assume=["p < 1"]),
    "balking": lambda: line("lambda if n == 0 else p*lambda", "mu", "inf", assume=["p < 1"]),
    "three stages": lambda: line("lambda if n == 0 else mu if n == 1 else alpha", "0", "3"),
    "set-up": lambda: set_up(1),
    "set-up from N": lambda: set_up("N", "N >= 1"),
    "Erlang service": lambda: system(
        {"k": "0..1", "n": "0..inf"},
        ("true", UP, "lambda"),
        ("k == 0 and n > 0", {"k": "1"}, "2*mu"),
        ("k == 1", {**DOWN, "k": "0"}, "2*mu"),
    ),
    "pairs arrive": lambda: system({"n": "0..inf"}, ("true", {"n": "n + 2"}, "lambda"), ("n > 0", DOWN, "mu")),
    "tandem": lambda: system(
        {"i": "0..inf", "j": "0..inf"},
        ("true", {"i": "i + 1"}, "lambda"),
        ("i > 0", {"i": "i - 1", "j": "j + 1"}, "mu"),
        ("j > 0", {"j": "j - 1"}, "theta"),
    ),
    "clearing": lambda: system(
        {"n": "0..K"}, ("n < K", UP, "lambda"), ("n > 0", {"n": "0"}, "theta"), assume=["K >= 1"]
    ),
    "RAID 5": lambda: system({"n": "0..2"}, ("n < 2", UP, "(N - n)*lambda"), ("n == 1", DOWN, "mu"), assume=["N >= 2"]),
    "coverage": lambda: system(
        {"s": ["two", "one", "dead"]},
        ("s == two", {"s": "one"}, "2*p*lambda"),
        ("s == two", {"s": "dead"}, "2*(1 - p)*lambda"),
        ("s == one", {"s": "two"}, "mu"),
        ("s == one", {"s": "dead"}, "lambda"),
    ),
    "cold spares with coverage": lambda: system(
        {"n": "0..N"}, ("n < N", UP, "p*lambda"), ("n < N", {"n": "N"}, "(1 - p)*lambda"), assume=["N >= 1", "p < 1"]
    ),
    "unlike pair": lambda: system(
        {"i": "0..1", "j": "0..1"}, ("i == 0", {"i": "1"}, "lambda"), ("j == 0", {"j": "1"}, "alpha")
    ),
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
TANDEM = "x = lambda/mu; y = lambda/theta"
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
    ("M/M/inf", "mean(n)", "lambda/mu"),
    ("discouraged", "mean(n)", "lambda/mu"),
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
    ("n-policy", "L", f"{RHO}; rho/(1 - rho) + (N - 1)/2"),
    ("n-policy", "W", "1/(mu - lambda) + (N - 1)/(2*lambda)"),
    ("set-up", "mean(n)", f"{RHO}; rho/(1 - rho) + lambda/theta"),
    ("set-up from N", "mean(n)", f"{RHO}; rho/(1 - rho) + lambda/theta + N*(N - 1)*theta/(2*(N*theta + lambda))"),
    ("set-up from N", "prob(s == on)", "lambda/mu"),
    ("M/M/2", "mean(n)", "rho = lambda/(2*mu); 2*rho/(1 - rho^2)"),
    ("M/M/2", "prob(n == 0)", "rho = lambda/(2*mu); (1 - rho)/(1 + rho)"),
    ("feedback", "mean(n)", "rho = lambda/(mu*(1 - p)); rho/(1 - rho)"),
    ("balking", "prob(n == 0)", f"{RHO}; (1 - p*rho)/(1 + (1 - p)*rho)"),
    ("Erlang service", "mean(n)", f"{RHO}; rho + 3*rho^2/(4*(1 - rho))"),
    ("pairs arrive", "mean(n)", "rho = 2*lambda/mu; 3*rho/(2*(1 - rho))"),
    ("tandem", "mean(i + j)", f"{TANDEM}; x/(1 - x) + y/(1 - y)"),
    ("tandem", "prob(i + j == 0)", f"{TANDEM}; (1 - x)*(1 - y)"),
    ("clearing", "prob(n == K)", "(lambda/(lambda + theta))^K"),
    ("clearing", "time_to(n == K)", "((1 + theta/lambda)^K - 1)/theta"),
    ("RAID 5", "time_to(n == 2)", "((2*N - 1)*lambda + mu)/(N*(N - 1)*lambda^2)"),
    ("coverage", "time_to(s == dead)", "(lambda*(1 + 2*p) + mu)/(2*lambda*(lambda + mu*(1 - p)))"),
    ("cold spares with coverage", "time_to(n == N)", "(1 - p^N)/(lambda*(1 - p))"),
    ("unlike pair", "time_to(i + j == 2)", "1/lambda + 1/alpha - 1/(lambda + alpha)"),
    ("three stages", "time_to(n == 3)", "1/lambda + 1/mu + 1/alpha"),
    ("mg1-retrials", "Lq", f"{LOAD}; (lambda^2*B2 + 2*rho*(1 - A0))/(2*(A0 - rho))"),
    ("retrial", "orbit", f"{RHO}; rho^2*(mu + gamma)/((1 - rho)*gamma)"),
    ("mg1", "L", f"{LOAD}; rho + lambda^2*B2/(2*(1 - rho))"),
    ("mg1", "Wq", "lambda*B2/(2*(1 - lambda*B1))"),
    ("mg1-vacations", "L", f"{LOAD}; rho + lambda^2*B2/(2*(1 - rho)) + lambda*V2/(2*V1)"),
]
SIZES = [{"K": 2, "i": 1, "c": 1, "M": 1, "N": 2}, {"K": 7, "i": 3, "c": 4, "M": 5, "N": 6}]
OTHERS = {
    "A0": Fraction(9, 10),
    "A1": 1,
    "alpha": 5,
    "theta": 7,
    "gamma": 3,
    "B1": Fraction(1, 9),
    "B2": Fraction(1, 5),
    "V1": 2,
    "V2": 11,
}
RATES = [
    (1, 3, Fraction(1, 4)),
    (2, 3, Fraction(1, 3)),
    (3, 3, Fraction(1, 2)),
    (5, 2, Fraction(4, 5)),
]  # lambda, mu and p


def plain(text):
    return re.sub(r"moment\((\w), (\d)\)", r"\1\2", text).replace("lst(A, lambda)", "A0")


def length(formula, parts):
    tokens, used = TOKEN.findall(plain(formula)), set()
    while fresh := (set(tokens) & parts.keys()) - used:
        used |= fresh
        tokens += [token for name in fresh for token in ("name", "=", *TOKEN.findall(plain(parts[name])))]
    return len(tokens)


def written_out(formula, parts):
    for part, meaning in reversed(parts.items()):
        formula = re.sub(rf"\b{part}\b", f"({meaning})", formula)
    return plain(formula)


def as_shown(found):
    """What a reader gets from the printed cases and parts."""
    if "cases" not in found:
        return written_out(found.get("short", found["formula"]), found.get("where", {}))
    cases = [(written_out(case["value"], case["parts"]), case["condition"]) for case in found["cases"] if case["value"]]
    return "".join(f"({value}) if {condition} else " for value, condition in cases[:-1]) + cases[-1][0]


def shown_length(found):
    if "cases" not in found:
        return length(found.get("short", found["formula"]), found.get("where", {}))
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
    parts = dict(definition.split(" = ") for definition in definitions)
    whole, compared = written_out(formula, parts), 0
    ours, shown, theirs = (evaluator(text, 60) for text in (plain(found["formula"]), as_shown(found), whole))
    for sizes, rates in itertools.product(SIZES, RATES):
        point = {key: Fraction(x) for key, x in (sizes | OTHERS | dict(zip(("lambda", "mu", "p"), rates))).items()}
        if evaluator(plain(found["domain"]).replace("true", "1").replace("inf", "10^9"))(point):
            tolerance = Fraction(1, 10**30) if "inf" in whole else 0
            assert abs(ours(point) - theirs(point)) <= tolerance, point
            assert abs(shown(point) - theirs(point)) <= tolerance, point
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
    assert "b*p + a*(1 - p)" in model.chain().formula("prob(s == up)", rational=True).to_json()["short"]


def test_a_divisor_that_may_be_zero_does_not_cancel_without_a_condition():
    formula = MODELS["ruin"]().formula("(1 - reach(n == 0, n == K))*(K - 2*i)/(K - 2*i)")
    assert "!=" in formula.domain


def test_cases_that_agree_are_printed_as_one():
    """The derivation tells K == 1 from K > 1, and the shorter formula, 1/lambda, is right in one case only."""
    formula = MODELS["clearing"]().formula("time_to(n == K)")
    assert "Case" not in str(formula)
    assert " if " not in formula.text
    times = [evaluator(formula.text)({"K": K, "lambda": Fraction(2), "theta": Fraction(2)}) for K in (1, 3)]
    assert times == [Fraction(1, 2), Fraction(7, 2)]


def test_cases_that_differ_stay_apart():
    formula = line("lambda", "0", "K + i").formula("time_to(n >= min(K, i))")
    assert [evaluator(formula.text)({"K": K, "i": 2, "lambda": Fraction(1)}) for K in (1, 2, 3)] == [1, 2, 2]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("mmck", {}),
        ("clearing", {}),
        *(pytest.param("mmck", x, marks=pytest.mark.slow) for x in ({"c": 2}, {"K": "c + 1", "mu": "1 - lambda"})),
    ],
)
def test_the_printed_weights_are_the_distribution(name, settings):
    model = MODELS[name]() if name in MODELS else derive.load(name)
    point = {"c": 2, "K": 3, "lambda": Fraction(2, 7), "mu": Fraction(5, 7), "theta": Fraction(3)}
    (case,) = model.formula(None, settings).to_json()["cases"]
    chain, values = model.chain({x: point[x] for x in model.sizes}), {x: point[x] for x in model.parameters}
    for n in range(4):
        (piece,) = (x for x in case["weights"] if evaluator(f"{x['first']} <= {n} <= {x['last']}")(point))
        share = evaluator(written_out(f"({piece['weight']})/Z", case["parts"]))(point | {"n": n})
        assert share == chain.solve(values, f"prob(n == {n})", exact=True)[f"prob(n == {n})"]


@pytest.mark.parametrize(
    ("name", "measure", "settings", "wanted", "unwanted"),
    [
        ("mm1", "L", {"mu": "1 - lambda"}, "steady state if 2*lambda < 1.", "lambda < 1 -"),
        ("mg1", "P0", {}, "lambda*moment(B, 1) < 1", "< inf"),
        ("mg1", "L", {}, "moment(B, 2) < inf", "moment(B, 1) < inf"),
        ("feedback", "mean(n)", {}, "lambda < mu*(1 - p)", "p*mu"),
        ("erlang-a", "L", {"theta": "mu"}, "for n >= 0", "for n > c"),
    ],
)
def test_conditions_are_few_and_plain(name, measure, settings, wanted, unwanted):
    text = str((MODELS[name]() if name in MODELS else derive.load(name)).formula(measure, settings))
    assert wanted in text
    assert unwanted not in text


def test_the_ratio_of_a_product_form_is_positive():
    found = line("p", "1 - p").chain(K=2).formula("prob(n == 0)").to_json()
    assert found["where"] == {"rho": "p/(1 - p)", "Z": "1 + rho + rho^2"}


def test_independent_units_cancel_at_fixed_sizes():
    found = MODELS["independent"]().chain(K=4).formula("mean(n)").to_json()
    assert (found["short"], found["where"]) == ("4*rho/(1 + rho)", {"rho": "lambda/mu"})


def test_a_sum_goes_by_the_balance_of_flows_even_if_there_may_be_one_state():
    formula = line("(K - n)*lambda", "mu").formula("mean(n)")
    assert "mean(n) = K - (Z - 1)/(rho*Z)" in str(formula)
    means = [evaluator(formula.text)({"K": K, "lambda": Fraction(1), "mu": Fraction(1)}) for K in (0, 1, 2)]
    assert means == [0, Fraction(1, 2), Fraction(6, 5)]


@pytest.mark.slow
def test_a_modulated_queue_is_the_poisson_queue_and_a_correction():
    model = system(
        {"s": ["calm", "busy"], "n": "0..inf"},
        ("s == calm", UP, "lambda"),
        ("s == busy", UP, "p"),
        ("s == calm", {"s": "busy"}, "alpha"),
        ("s == busy", {"s": "calm"}, "theta"),
        ("n > 0", DOWN, "mu"),
    )
    found = model.formula("mean(n)").to_json()
    assert found["short"].startswith("rho/(1 - rho) + ")
    for second in (Fraction(1), Fraction(5, 2)):  # the first makes the arrivals Poisson
        point = {"lambda": Fraction(1), "p": second, "alpha": Fraction(2), "theta": Fraction(5), "mu": Fraction(3)}
        shown, solved = model.chain().solve(point, [as_shown(found), "mean(n)"]).values()
        assert float(shown) == pytest.approx(float(solved), rel=1e-12)


def test_the_note_on_a_step_of_zero_names_the_whole_step():
    formula = line("lambda", "mu + (n - 1)*(mu - alpha)").formula("prob(n == 0)")
    assert [note.partition(",")[0] for note in formula.notes if "limit" in note] == ["For alpha - mu = 0"]


def test_a_root_goes_by_its_name():
    (case,) = derive.load("bulk-service").formula("P0").to_json()["cases"]
    assert case["value"] == "1 - r"


@pytest.mark.slow
def test_the_powers_of_a_named_ratio_are_gathered():
    moves = [move for x, rate in (("i", "mu"), ("j", "theta")) for move in one_queue(x, rate)]
    (case,) = system({"i": "0..K", "j": "0..K"}, *moves).formula("mean(i)").to_json()["cases"]
    assert "(K + 1)*rho_1^(K + 1)/" in case["value"]


def one_queue(x, rate):
    return (f"{x} < K", {x: f"{x} + 1"}, "lambda"), (f"{x} > 0", {x: f"{x} - 1"}, rate)
