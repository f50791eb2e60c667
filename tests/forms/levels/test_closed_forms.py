"""Closed forms of chains whose levels become alike, against textbook formulas and cut-off chains."""

from fractions import Fraction

import mpmath
import pytest
import sympy

import derive
from derive.forms.levels import formula as symbolic
from derive.language import tree


def queue(*moves, phase=None, **keys):
    """Each move is (when, to, rate). Every name in a rate is a parameter, with a default at which it is stable."""
    usual = {"lambda": 1, "mu": 4, "nu": 2, "a": 2, "b": 3, "xi": 1, "p": "1/2"}
    words = " ".join(str(move[2]) for move in moves).replace("*", " ").replace("(", " ").replace(")", " ").split()
    transitions = {f"t{k}": dict(zip(("when", "to", "rate", "draw"), move)) for k, move in enumerate(moves)}
    parameters = {name: x for name, x in usual.items() if name in words or (name == "p" and "laws" in keys)}
    return derive.Model(state={**(phase or {}), "n": "0..inf"}, parameters=parameters, transitions=transitions, **keys)


ARRIVAL, SERVICE = ("true", {"n": "n + 1"}, "lambda"), ("n > 0", {"n": "n - 1"}, "mu")
SWITCH = "true", {"e": "1 - e"}, "a if e == 0 else b"
DISASTERS = queue(ARRIVAL, SERVICE, ("n > 0", {"n": 0}, "xi"))
GEOMETRIC = queue(("true", {"n": "n + k"}, "lambda", {"k": "X"}), SERVICE, laws={"X": "geometric(p)"})
ENVIRONMENT = queue(ARRIVAL, ("n > 0", {"n": "n - 1"}, "mu if e == 0 else nu"), SWITCH, phase={"e": "0..1"})
TWO_SERVERS = queue(
    ("x == 0", {"x": 1}, "lambda if y == 1 else lambda/2"),
    ("y == 0", {"y": 1}, "lambda if x == 1 else lambda/2"),
    ("x + y == 2", {"n": "n + 1"}, "lambda"),
    ("x == 1", {"x": "min(n, 1)", "n": "max(n - 1, 0)"}, "a"),
    ("y == 1", {"y": "min(n, 1)", "n": "max(n - 1, 0)"}, "b"),
    phase={"x": "0..1", "y": "0..1"},
)
VACATIONS = derive.load("multiple-vacations")


def value(model, text, settings=None):
    return model.chain().solve(settings, text, digits=22)[text]


def symbols(expr):
    return {symbol.name: symbol for symbol in expr.free_symbols}


def is_same(expr, text):
    names = symbols(expr)
    other = sympy.sympify(text.replace("lambda", "lam"), {**names, "lam": names.get("lambda")})
    return sympy.simplify(expr - other) == 0


@pytest.mark.parametrize(
    ("name", "expected", "longest"),
    [
        ("mm1-interrupted-vacations", "0.59937888198757763975", 90),
        ("mm1-unreliable-vacations", "1.4393596127097058016", 350),
        ("mm1-unreliable-service", "1.3333333333333333333", 60),
        ("mm1-working-vacations", "0.6012865073234563388", 60),
        ("multiple-vacations", "3", 28),
        ("n-policy", "3", 20),
        ("batch-arrivals", "1.0714285714285714286", 25),
        ("bulk-service", "2.2405875006673956781", 10),
    ],
)
def test_the_mean_queue_is_the_known_one_and_is_short(run, name, expected, longest):
    found = run("formula", name, "L", "--json").json
    with mpmath.workdps(30):
        assert abs(value(derive.load(name), found["formula"]) - mpmath.mpf(expected)) < 1e-19
    assert len(found["short"]) <= longest


def test_two_unequal_servers():
    formula = TWO_SERVERS.formula("prob(x + y == 0)", {"lambda": 2, "a": 3, "b": 4})
    assert formula.text == "60/109"
    assert TWO_SERVERS.formula("mean(n)").domain == "lambda < a + b"


def test_formulas_read_as_in_the_papers(run):
    assert run("formula", "multiple-vacations", "L").out.splitlines() == [
        "L = rho/(1 - rho) + lambda/theta",
        "rho = lambda/mu",
        "The formula holds if lambda < mu, so that there is a steady state.",
    ]
    assert "L = rho/(1 - rho) + 3\n" in run("formula", "n-policy", "L", "--set", "N=7").out
    bulk = run("formula", "bulk-service", "L", "--json").json
    assert (bulk["short"], bulk["stability"]) == ("r/(1 - r)", "lambda < 3*mu")
    assert bulk["where"] == {"r": "root(mu*z^3 + mu*z^2 + mu*z - lambda, z, 0, 1)"}
    assert "sqrt((lambda + mu_v + theta)^2 - 4*lambda*mu_v)" in run("formula", "mm1-working-vacations", "L").out


def test_a_shorthand_of_the_model_names_the_load():
    model = queue(
        ARRIVAL,
        ("n > 1", {"n": "n - 1"}, "mu"),
        ("n == 1", {"n": 0}, "mu"),
        SWITCH,
        phase={"e": "0..1"},
        define={"u": "lambda/mu"},
    )
    assert model.formula("mean(n)").to_json()["short"] == "u/(1 - u)"


@pytest.mark.parametrize(
    ("model", "condition"),
    [
        (derive.load("mm1-unreliable-service"), "lambda*(mu_b + beta_1 + beta_2) < mu_b*beta_1"),
        (derive.load("batch-arrivals"), "5*lambda < 3*mu"),
        (GEOMETRIC, "lambda < mu*p"),
        (ENVIRONMENT, "lambda*(a + b) < mu*b + nu*a"),
        (DISASTERS, "true"),
    ],
)
def test_the_stability_condition(model, condition):
    assert model.formula("prob(n == 0)").to_json()["stability"] == condition


def test_stability_in_python_and_when_it_fails(run):
    assert str(VACATIONS.formula("L").stability) == str(VACATIONS.chain().formula("L").stability) == "lambda < mu"
    refused = run("formula", "multiple-vacations", "L", "--set", "lambda=5,mu=5")
    assert refused.status == 2
    assert "it needs lambda < mu" in refused.err


@pytest.mark.parametrize(
    ("model", "measure", "expected"),
    [
        (VACATIONS, "mean(z^n)", "(mu - lambda)/(mu - lambda*z)*theta/(lambda + theta - lambda*z)"),
        (VACATIONS, "mean(n^2) - L^2", "lambda*mu/(mu - lambda)**2 + lambda*(lambda + theta)/theta**2"),
        (VACATIONS, "diff(L, theta)", "-lambda/theta**2"),
        (VACATIONS, "time_to(server == busy)", "1/lambda + 1/theta"),
        (derive.load("mm1-working-vacations"), "flow(service) + flow(service_away)", "lambda"),
        (GEOMETRIC, "mean(n)", "lambda/(p*(p*mu - lambda))"),
        (GEOMETRIC, "reach(n >= 3, n == 2)", "1 - p"),
    ],
)
def test_measures_by_their_textbook_forms(model, measure, expected):
    assert is_same(model.formula(measure).expr, expected)


@pytest.mark.parametrize("model", [DISASTERS, GEOMETRIC, pytest.param(ENVIRONMENT, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "measure", ["mean(max(n - 3, 0))", "prob(mod(n, 3) == 1)", "mean(n*2^(-n))", "total(n, n > 3)"]
)
def test_a_formula_holds_far_from_where_its_zeros_were_counted(model, measure):
    text = model.chain().formula(measure, {"mu": 7, "b": 1} if model is ENVIRONMENT else {}).text
    point = {"lambda": Fraction(1, 500), "mu": 7} | ({"b": 1, "nu": 900} if model is ENVIRONMENT else {})
    assert value(model, text, point) == pytest.approx(value(model, measure, point), rel=1e-15)


def test_levels_that_come_round_with_a_period():
    """By the balance across each cut, the weights are 1, lambda/nu, lambda^2/(mu nu), and so on."""
    model = queue(ARRIVAL, ("n > 0", {"n": "n - 1"}, "mu if mod(n, 2) == 0 else nu"), SWITCH, phase={"e": "0..1"})
    formula = model.formula("prob(n == 0)")
    assert is_same(formula.expr, "(1 - lambda**2/(mu*nu))/(1 + lambda/nu)")
    assert formula.domain == "lambda^2 < mu*nu"


def test_a_growing_power_has_its_own_condition():
    assert VACATIONS.formula("mean(2^n)").domain == "lambda < mu and lambda < theta and 2*lambda < mu"
    with pytest.raises(derive.LimitError, match="may not converge"):
        VACATIONS.formula("mean(2^n)", {"lambda": 3, "mu": 5})


def test_rates_that_may_vanish_are_in_the_domain_and_may_be_set_to_zero():
    assert GEOMETRIC.formula("mean(n)").domain == "lambda < mu*p and p < 1"
    assert is_same(GEOMETRIC.formula("mean(n)", {"p": 1}).expr, "lambda/(mu - lambda)")
    working = derive.load("mm1-working-vacations").formula("L", {"mu_v": 0})
    assert is_same(working.expr, "lambda/(mu_b - lambda) + lambda/theta")


def test_the_distribution_and_the_rate_matrix(run):
    found = run("formula", "multiple-vacations", "--distribution", "--json").json
    assert found["rate_matrix"] == [["lambda/(lambda + theta)", "lambda/mu"], ["0", "lambda/mu"]]
    assert found["phases"] == [{"server": "away"}, {"server": "busy"}]
    (busy,) = (row["formula"] for row in found["formulas"] if row["of"] == "P(busy, n)")
    for point in ({"theta": 1}, {"theta": 2}):  # at the second, the two ratios are equal
        own = value(
            VACATIONS, f"sum({busy}, k, 9, 9)".replace("^n", "^k").replace("- n", "- k").replace("(n", "(k"), point
        )
        assert own == pytest.approx(value(VACATIONS, "prob(server == busy and n == 9)", point), rel=1e-15)


def test_two_powers_with_a_square_root():
    model = derive.load("mm1-unreliable-service")
    expr = model.formula().formulas["P(check, n)"]
    at = {symbol: {**model.parameters, "n": 6}[name] for name, symbol in symbols(expr).items()}
    assert float(expr.subs(at)) == pytest.approx(value(model, "prob(server == check and n == 6)"), rel=1e-12)


def test_batches_have_no_rate_matrix():
    assert GEOMETRIC.formula().rate_matrix is None


def test_generating_functions_of_each_kind_of_chain(run):
    assert is_same(VACATIONS.pgf().formulas["G(away, z)"], "(1 - lambda/mu)*theta/(lambda + theta - lambda*z)")
    finite = derive.load("mmck").pgf({"c": 1, "K": 1})
    assert is_same(finite.formulas["G(z)"], "(mu + lambda*z)/(lambda + mu)")
    assert "G(z) = (mu - lambda)/(mu - z*lambda)" in run("formula", "mm1", "--pgf").out
    assert run("formula", "mm1", "L", "--pgf").status == run("formula", "mm1", "--pgf", "--level", "k").status == 2


def test_limits_and_series_follow_a_root():
    chain = derive.load("mm1-unreliable-vacations").chain()
    without_vacations = derive.load("mm1-unreliable-service").formula("L").expr
    assert sympy.simplify(chain.limit("L", "theta", "inf").expr - without_vacations) == 0
    working = derive.load("mm1-working-vacations")
    instant = chain.limit("L", "beta_1", "inf")
    assert value(working, instant.text) == pytest.approx(value(working, "L"), rel=1e-15)
    # r + r^2 + r^3 = x gives r/(1 - r) = x + x^4 - 3 x^5 + ...
    series = derive.load("bulk-service").chain().series("L", "lambda", {"mu": 1}, terms=3)
    assert series.text == "lambda + lambda^4 - 3*lambda^5"


@pytest.mark.parametrize(
    ("name", "sizes", "rates"),
    [
        ("mm1-interrupted-vacations", {"T": 1}, {"beta_1": 10**14, "beta_2": 0}),
        ("mm1-unreliable-vacations", {}, {}),
        ("mm1-unreliable-service", {}, {"theta": 10**14, "mu_v": 0}),
        ("mm1-working-vacations", {}, {"beta_1": 10**14, "beta_2": 0}),
    ],
)
def test_a_special_case_is_the_limit_of_the_finite_model(name, sizes, rates):
    """One unit with cold spares fails at a constant rate. What 70 spares and rates of 1e14 leave is below 1e-12."""
    finite = derive.load("unreliable-service-cost").chain({"M": 1, "m": 1, "S": 70, "T": 71} | sizes)
    point = {"lambda": 1, "nu": 0, "mu_b": 3, "mu_v": 1, "theta": 6, "beta_1": 5, "beta_2": 1} | rates
    model = derive.load(name)
    assert finite.solve(point, "mean(n)")["mean(n)"] == pytest.approx(value(model, model.formula("L").text), rel=1e-12)


@pytest.mark.parametrize(
    ("model", "measure", "cause"),
    [
        (VACATIONS, "mean(1/(n + 1))", "polynomials and powers of the level"),
        (
            queue(
                ("true", {"n": "n + 3"}, "lambda"), ("n > 0", {"n": "max(n - 2, 0)"}, "mu"), ("n > 0", {"n": 0}, "xi")
            ),
            "mean(n)",
            "alone on its side",
        ),
        (
            queue(ARRIVAL, SERVICE, ("e == 0", {"e": 1}, "a"), ("e == 0", {"e": 2}, "b"), phase={"e": "0..2"}),
            "mean(n)",
            "several closed classes",
        ),
    ],
)
def test_what_has_no_closed_form_says_why(model, measure, cause):
    with pytest.raises(derive.LimitError, match=cause):
        model.formula(measure)


def test_a_wrong_formula_is_withheld(monkeypatch):
    whole = symbolic.Writer.whole
    monkeypatch.setattr(
        symbolic.Writer, "whole", lambda self, x: tree.add(whole(self, x), tree.num(Fraction(1, 10**9)))
    )
    with pytest.raises(derive.LimitError, match="disagrees with the numeric solver"):
        VACATIONS.formula("L")
