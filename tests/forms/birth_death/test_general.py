"""General forms against the exact solve, with the formula's text read by an evaluator of our tests' own."""

import itertools
import math
import random
from fractions import Fraction
from functools import cache

import pytest
import sympy
from birth_death import evaluator, exact, random_model

import derive
from derive.forms.birth_death import sums
from derive.forms.birth_death.derivation import general_form
from derive.language.printer import to_text
from derive.model.scope import scope_of

RATES = [(1, 1, 1), (2, 1, 2), (Fraction(2, 3), Fraction(5, 7), Fraction(3, 11))]


@cache
def formula(model, measure):
    return derive.load(model).formula(measure)


def line(up, down, **more):
    keywords = {"state": {"n": "0..K"}, "sizes": {"K": 4}, "parameters": {"lambda": 1, "mu": 2, "alpha": 3}} | more
    moves = {
        "up": {"when": "n < K", "to": {"n": "n + 1"}, "rate": up},
        "down": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": down},
    }
    return derive.Model(transitions=moves, **keywords)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(36))
def test_a_random_piecewise_model_has_its_exact_values_at_all_small_sizes(seed):
    seeded = random.Random(seed)
    keywords, measure = random_model(seeded)
    model = derive.Model(**keywords)
    definition = model._definition
    found = general_form(definition, {"m": scope_of(definition).measure(measure)}, check=False)  # so it cannot hide
    at, compared = evaluator(to_text(found.formulas["m"])), 0
    grid = list(itertools.product(range(6), range(4), range(4)))
    for sizes in seeded.sample(grid, len(grid)):
        values = dict(zip(("K", "a", "b", "lambda", "mu", "alpha"), (*sizes, *seeded.choice(RATES))))
        if compared < 16 and (truth := exact(model, measure, values)) is not None:
            assert at(values) == truth, values
            compared += 1
    assert compared


@pytest.mark.parametrize(
    ("model", "measure", "shape"),
    [
        ("erlang-b", "B", "B = rho^c/(factorial(c)*Z)"),
        ("erlang-b", "L", "L = rho*(1 - rho^c/(factorial(c)*Z))"),
        ("erlang-c", "C", "Z = sum(rho^n/factorial(n), n, 0, c - 1) + c*rho^c/(factorial(c)*(c - rho))"),
        ("engset", "B", "B = binomial(N - 1, c)*rho^c/sum(binomial(N - 1, n)*rho^n, n, 0, c)"),
        ("mmck", "P0", "G = (1 - rho_c^(K - c + 1))/(1 - rho_c) if rho_c != 1 = K - c + 1 otherwise"),
        ("machine-repair", "L", "factorial(M)*rho^n/(factorial(M - n)*factorial(R)*R^(n - R)) for R < n <= M"),
        ("mm1", "W", "W = 1/(mu - lambda)"),
    ],
)
def test_textbook_formulas_have_their_familiar_shapes(model, measure, shape):
    assert shape in " ".join(str(formula(model, measure)).split())


def test_the_mean_of_mm1k_at_its_singular_point_is_half_the_capacity():
    at = evaluator(formula("mmck", "L").text)
    assert [at({"c": 1, "K": K, "lambda": 3, "mu": 3}) for K in (1, 2, 9)] == [Fraction(K, 2) for K in (1, 2, 9)]
    assert derive.load("mmck").formula("L", {"c": 1, "lambda": "mu"}).text == "K/2"


def test_the_sum_that_sympy_gets_wrong():
    found, values = formula("machine-repair", "P0"), {"M": 3, "R": 1, "lambda": 1, "mu": 1}
    assert evaluator(found.text)(values) == Fraction(1, 16)
    named = {sympy.Symbol(name): value for name, value in values.items()}
    assert found.expr.subs(named).doit() == found.expr.doit().subs(named).doit() == sympy.Rational(1, 16)
    assert abs(found.expr.subs(named).evalf(30) - sympy.Rational(1, 16)) < 1e-28


def test_nested_sums_are_right_in_sympy():
    model = derive.load("machine-repair")
    values = {sympy.Symbol(name): value for name, value in {**model.sizes, **model.parameters}.items()}
    assert formula("machine-repair", "MTTF").expr.subs(values).doit() == model.chain().solve(exact=True)["MTTF"]


def test_sympy_gets_no_piecewise_in_a_sum_and_no_sum_that_runs_backwards():
    model = line("lambda + n*alpha", "mu + sum(alpha, i, 3, n)")
    expr = model.formula("mean(1/n if mod(n, 2) == 1 else 0)").expr
    assert not any(node.has(sympy.Piecewise) for node in expr.atoms(sympy.Sum, sympy.Product))
    for size, alpha in itertools.product((0, 1, 4), (0, 3)):
        values = {"K": size, "lambda": 1, "mu": 2, "alpha": alpha}
        value = expr.subs({sympy.Symbol(name): x for name, x in values.items()}).doit()
        assert value == exact(model, "mean(1/n if mod(n, 2) == 1 else 0)", values)


SPARES = {"lambda": Fraction(3, 10), "lambda_d": Fraction(2, 5), "alpha": Fraction(1, 10), "mu": 1, "mu_f": 2}
SPARES_SIZES = [
    dict(zip(("N", "Y", "S", "C", "r", "T", "m"), sizes))
    for sizes in [
        (10, 3, 2, 2, 2, 6, 2),
        (9, 1, 2, 2, 2, 3, 1),
        (8, 0, 1, 1, 3, 1, 1),
        (8, 2, 0, 2, 0, 2, 3),
        (3, 1, 1, 2, 1, 9, 3),
        (7, 2, 1, 1, 3, 4, 2),
    ]
]


def test_mixed_spares_has_the_two_cases_of_the_paper_and_its_value():
    found = formula("mixed-spares", "En")
    assert [case["condition"] for case in found.to_json()["cases"]] == ["C <= Y", "C > Y"]
    at, model = evaluator(found.text), derive.load("mixed-spares")
    paper = at({**SPARES_SIZES[0], **SPARES, "mu_f": Fraction(3, 2), "mu_r": [1, 2]})
    assert float(paper) == pytest.approx(6.374637373229034, rel=1e-15)
    for sizes, change in itertools.product(SPARES_SIZES, ({}, {"alpha": 0}, {"lambda": Fraction(9, 50)})):
        values = {**sizes, **SPARES, "mu_r": [1, 2, 5], **change}
        assert at(values) == exact(model, "En", values)


@pytest.mark.parametrize(
    ("settings", "meaning"),
    [
        ({"lambda_d": "lambda", "mu_f": "mu", "r": 0}, {"lambda_d": SPARES["lambda"], "mu_f": 1, "r": 0}),
        ({"mu_r": "[1, mu_f, 7]"}, {"mu_r": [1, 2, 7]}),
        ({"mu_r": "mu", "alpha": 0}, {"mu_r": [1, 1, 1], "alpha": 0}),
    ],
)
def test_special_cases_of_mixed_spares_are_free_only_in_what_is_not_set(settings, meaning):
    model = derive.load("mixed-spares")
    at = evaluator(model.formula("EUYS", settings).text)
    for sizes in SPARES_SIZES:
        values = {**sizes, **SPARES, "mu_r": [1, 2, 5], **meaning}
        assert at({k: v for k, v in values.items() if k not in settings}) == exact(model, "EUYS", values)


def test_the_distribution_is_a_formula_in_the_state(run):
    at = evaluator(run("formula", "mmck", "--distribution", "--json").json["formula"])
    values = {"c": 1, "K": 2, "lambda": 1, "mu": 2}
    assert [7 * at({**values, "n": n}) for n in range(-1, 4)] == [0, 4, 2, 1, 0]


@pytest.mark.parametrize(
    ("up", "down", "measure", "text"),
    [
        ("(K - n)*lambda", "n*mu", "mean(n^2) - mean(n)^2", "K*lambda*mu/(lambda + mu)^2"),
        ("(K - n)*lambda", "n*mu", "prob(n == K)", "(lambda/(lambda + mu))^K"),
        ("lambda", "lambda", "mean(n^2)", "K*(2*K + 1)/6"),
        ("lambda", "mu", "time_to(n > K)", "inf"),
    ],
)
def test_sums_that_close_are_closed(up, down, measure, text):
    assert line(up, down).formula(measure).text == text


def test_a_zero_parameter_cuts_its_edge():
    assert line("lambda if n < 1 else alpha", "0").formula("reach(n == 2)", {"alpha": 0, "K": 2}).text == "0"


def test_gamblers_ruin_ends_in_either_of_two_classes():
    model = line("lambda*(n > 0)", "mu*(n < K)", sizes={"K": 4, "a": 1}, initial={"n": "a"})
    at = evaluator(model.formula("prob(n == K)").text)
    assert at({"K": 5, "a": 2, "lambda": 1, "mu": 1}) == Fraction(2, 5)
    assert at({"K": 5, "a": 2, "lambda": 1, "mu": 2}) == Fraction(2**2 - 1, 2**5 - 1)


def test_irrational_rates():
    at = evaluator(line("lambda*exp(-n/2)", "mu*n^alpha").formula("prob(n == 0)").text)
    weights = [math.exp(-n * (n - 1) / 4) / (2**n * math.factorial(n) ** 0.5) for n in range(4)]
    assert at({"K": 3, "lambda": 1, "mu": 2, "alpha": Fraction(1, 2)}) == pytest.approx(1 / sum(weights), rel=1e-14)


def test_the_parts_keep_clear_of_the_models_names():
    model = line("w*rho", "Z", parameters={"w": 1, "Z": 2, "rho": 1, "G": 1})
    (case,) = model.formula("mean(n)").to_json()["cases"]
    assert not case["parts"].keys() & {"w", "Z", "rho", "G"}


def test_a_rate_that_may_vanish_is_a_stated_proviso():
    assert "taken to be positive: alpha < 1" in str(line("lambda*(1 - alpha)", "mu").formula("mean(n)"))


def test_a_wrong_sum_is_withheld(monkeypatch):
    right = sums.polynomial_sum
    monkeypatch.setattr(sums, "polynomial_sum", lambda *args: right(*args) + 1)  # only where lambda = mu
    with pytest.raises(derive.LimitError, match="differs from the exact solve"):
        line("lambda", "mu").formula("prob(n == 0)")


def test_the_proof_has_each_ratio_and_join(run):
    shown = " ".join(run("formula", "mmck", "P0", "--general", "--proof").out.split())
    for step in ("w(n)/w(n - 1) = lambda/(n*mu)", "for c < n <= K", "w(c) = rho^c/factorial(c)", "A geometric sum"):
        assert step in shown


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["single-vacation", "AV"], 3, "'comeback' changes a second state variable, team"),
        (["mmck", "at(L, 1)"], 3, "no general formula in time: n moves both ways"),
        (["mmck", "L", "--set", "mu=lambda", "--set", "lambda=mu"], 2, "comes back to itself"),
        (["mmck", "L", "--set", "c=mu"], 2, "'mu' is a parameter"),
        (["mmck", "L", "--set", "c=K/2"], 2, "a size is a whole number"),
        (["mmck", "L", "--set", "c=K+1"], 2, "no sizes satisfy the assumptions"),
        (["mmck", "L", "--set", "c=0"], 2, "1 <= c <= K fails"),
        (["mmck", "prob(n == 3)", "--max", "terms=5000"], 3, "cases"),
    ],
)
def test_refusals_say_why(run, arguments, status, message):
    outcome = run("formula", *arguments, "--general")
    assert (outcome.status, outcome.out) == (status, "")
    assert message in outcome.err


def test_a_batch_gets_a_recurrence_unless_its_size_is_set_to_one():
    moves = {
        "batch": {"each": {"k": "1..B"}, "when": "n + k <= K", "to": {"n": "n + k"}, "rate": "a"},
        "service": {"to": {"n": "max(n - 1, 0)"}, "rate": "a"},
    }
    model = derive.Model(state={"n": "0..K"}, sizes={"K": 3, "B": 2}, parameters={"a": 1}, transitions=moves)
    assert model.formula("mean(n)").to_json()["kind"] == "recurrence"
    assert model.formula("mean(n)", {"B": 1}).text == "K/2"
    assert evaluator(model.formula("mean(n)", {"B": 2, "K": 2}).text)({"a": 1}) == Fraction(8, 6)


def test_a_comparison_with_infinity_is_decided():
    model = line("lambda", "lambda", assume=["K >= 1"])
    assert model.formula("time_to(n == K) if time_to(n == K) < inf else 0").text == "K*(K + 1)/(2*lambda)"
    assert model.formula("1 if time_to(n > K) < inf else 2").text == "2"


@pytest.mark.parametrize(
    "down", ["m[a] if n <= a else mu", "mu*(1 + floor(n/a)) if n <= a else mu", "a*mu if n <= a else mu"]
)
def test_a_piece_whose_rate_has_no_value_where_it_is_empty(down):
    model = line("lambda", down, sizes={"K": 3, "a": 1}, parameters={"lambda": 1, "mu": 2, "m": [3, 4, 5]})
    at = evaluator(model.formula("mean(n)").text)
    for size, a in itertools.product(range(4), range(4)):
        values = {"K": size, "a": a, "lambda": 1, "mu": 2, "m": [3, 4, 5]}
        assert at(values) == exact(model, "mean(n)", values)
