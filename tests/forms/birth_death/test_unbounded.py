"""Unbounded models against textbook values, mpmath's special functions, and long finite chains."""

import itertools
import math
from fractions import Fraction

import mpmath
import pytest
import sympy
from birth_death import evaluator
from hypothesis import given
from hypothesis import strategies as st

import derive
from derive.algebra.growth import Growth
from derive.language.balls import exact_value
from derive.language.parser import parse


def queue(up, down, end="inf", start=0, guard="true"):
    moves = {
        "up": {"when": guard if end == "inf" else f"n < {end}", "to": {"n": "n + 1"}, "rate": up},
        "down": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": down},
    }
    parameters = {"lambda": 1, "mu": 3, "alpha": "1/2"}
    return derive.Model(state={"n": f"0..{end}"}, initial={"n": start}, parameters=parameters, transitions=moves)


@pytest.mark.parametrize("rate", [1, 2])
def test_mm1_without_a_steady_state_gives_its_condition(run, rate):
    outcome = run("solve", "mm1", "--set", f"lambda={rate}", "--set", "mu=1")
    assert outcome.status == 2
    assert "lambda < mu" in outcome.err


def test_a_passage_upward_needs_no_steady_state():
    assert (
        derive.load("mm1").chain().solve({"lambda": 2, "mu": 2}, ["time_to(n == 3)"], exact=True)["time_to(n == 3)"]
        == 3
    )


def test_erlang_c_is_exact_and_follows_from_erlang_b():
    lost = derive.load("erlang-b").chain(c=5).solve(exact=True)["B"]
    assert derive.load("erlang-c").chain(c=5).solve(exact=True)["C"] == 5 * lost / (5 - 3 * (1 - lost))


def test_a_load_next_to_one_keeps_every_digit():
    solution = derive.load("mm1").chain().solve({"lambda": "0.999999999999", "mu": 1}, digits=20)
    assert solution.text("L") == "999999999999.00000000"


@pytest.mark.parametrize(("servers", "load", "patience"), [(5, 6, "1/2"), (200, 230, "1/7")])
def test_erlang_a_agrees_with_kummers_function_to_sixty_digits(servers, load, patience):
    solution = derive.load("erlang-a").chain(c=servers).solve({"lambda": load, "theta": patience}, ["delay"], digits=60)
    with mpmath.workdps(80):
        theta = mpmath.mpf(1) / Fraction(patience).denominator
        terms = [mpmath.mpf(load) ** n / mpmath.factorial(n) for n in range(servers + 1)]
        tail = terms.pop() * mpmath.hyp1f1(1, servers / theta + 1, load / theta)
        assert abs(solution["delay"] - tail / (tail + sum(terms))) < mpmath.mpf(10) ** -60


def test_a_value_does_not_depend_on_what_was_asked_before():
    measures, values = ["total(n == 0)", "mean(n)", "total(2^(-n))"], {"lambda": 4}
    chain = queue("lambda", "mu").chain()
    for order in (measures, measures[::-1]):
        solution = chain.solve(values, order, exact=True)
        assert [solution[name] for name in measures[::2]] == [1, 2]
        with pytest.raises(derive.InputError, match="lambda < mu"):
            solution["mean(n)"]


def test_an_endless_sum_has_no_exact_value(run):
    outcome = run("solve", "erlang-a", "L", "--exact")
    assert (outcome.status, "ask for digits" in outcome.err) == (3, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("up", "down"),
    [
        ("lambda", "n*mu"),
        ("lambda/(n + 1)", "mu"),
        ("n*lambda + alpha", "n*mu"),
        ("lambda", "min(n, 2)*mu + max(n - 2, 0)*alpha"),
        ("lambda*exp(-alpha*n)", "mu"),
        ("lambda", "mu*n^alpha"),
        ("lambda", "mu*ceil(n/3)"),
        ("n*lambda", "n*mu"),
    ],
)
def test_values_and_formulas_agree_with_a_long_finite_chain(up, down):
    measures = ["mean(n^2)", "prob(n >= 3)", "prob(mod(n, 2) == 1)", "time_to(n == 0)", "total(n, n == 0)"]
    model = queue(up, down, start=2)
    truth, solution = (m.chain().solve(None, measures, digits=25) for m in (queue(up, down, 90, 2), model))
    assert [solution.text(name) for name in measures] == [truth.text(name) for name in measures]
    for name in measures[::3]:
        value = evaluator(model.formula(name).text, terms=45)(model.parameters)
        assert float(value) == pytest.approx(float(truth[name]), rel=1e-13)


@pytest.mark.parametrize(
    ("up", "down", "measure", "text", "stability"),
    [
        ("lambda", "n*mu", "prob(n == 0)", "exp(-lambda/mu)", "true"),
        ("n*lambda + alpha", "n*mu", "mean(n)", "alpha/(mu - lambda)", "lambda < mu"),
        ("lambda", "mu", "mean(3^n)", "(mu - lambda)/(mu - 3*lambda) if 3*lambda < mu else inf", "lambda < mu"),
    ],
)
def test_tails_that_close(up, down, measure, text, stability):
    found = queue(up, down).formula(measure).to_json()
    assert (found["formula"], found["stability"]) == (text, stability)


def test_a_branching_process_may_never_die_out():
    chain = queue("n*lambda", "n*mu", start=2).chain()
    solution = chain.solve({"lambda": 4}, ["reach(n == 0)", "time_to(n == 0)"], exact=True)
    assert list(solution.values()) == [sympy.Rational(9, 16), sympy.oo]


def test_a_tail_like_a_power_is_summed_or_refused():
    model = queue("(n + 1)/(n + 4)", "1")  # w(n) = 6/((n + 1)(n + 2)(n + 3)), so Z = 3/2 and the mean is 1
    assert model.chain().solve(None, ["prob(n == 0)"], exact=True)["prob(n == 0)"] == sympy.Rational(2, 3)
    with pytest.raises(derive.LimitError, match="bound the tail"):
        model.chain().solve(None, ["mean(n)"])


def test_a_rate_that_turns_negative_is_an_error():
    with pytest.raises(derive.InputError, match="negative"):
        queue("lambda - 2*n/5", "mu").chain().solve(None, ["mean(n)"])


def test_guards_can_make_an_endless_range_finite():
    assert len(queue("lambda", "mu", guard="n < 3").chain().states) == 4
    assert len(queue("(5 - n)*lambda", "mu").chain().generator) == 36


def test_what_needs_all_states_says_so():
    chain = derive.load("mm1").chain()
    asks = [lambda: chain.states, lambda: chain.generator, chain.classes]
    for ask in asks:
        with pytest.raises(derive.LimitError, match="needs finitely many states"):
            ask()


def test_the_distribution_lists_nearly_all_of_it(run):
    found = run("solve", "mm1", "--distribution", "--exact", "--json").json
    assert found["states"] == "inf"
    assert [row["probability"] for row in found["distribution"]] == [f"1/{2**k}" for k in range(1, 21)]
    assert derive.load("mm1").chain().solve(exact=True).distribution.popitem()[0] == {"n": 19}


def test_the_formula_at_fixed_sizes_has_its_stability_condition():
    found = derive.load("erlang-c").chain(c=2).formula("Lq", {"mu": 1})
    rate = sympy.Symbol("lambda")
    assert sympy.cancel(found.expr - rate**3 / (4 - rate**2)) == 0
    assert found.stability == (rate < 2)


def test_an_unbounded_model_that_is_not_birth_death_goes_by_its_levels():
    model = derive.Model(state={"n": "0..inf"}, transitions={"pair": {"to": {"n": "n + 2"}, "rate": 1}})
    assert model.formula("time_to(n >= 5)").text == "3"


LEAVES = st.sampled_from(["n", "2", "1/3", "-1", "n - 7", "5 - n", "n^2", "(n > 9)", "mod(n, 3)", "(1/2)^n", "1/n"])
SHAPES = ["({}) + ({})", "({})*({})", "({})/(({})^2 + 1)", "min({}, {})", "max({}, {})", "floor(({})/3) - ({})"]
SHAPES += ["abs({}) - ({})", "({}) if n < 8 else ({})", "({})^3 - ({})"]
EXPRESSIONS = st.recursive(
    LEAVES, lambda inner: st.builds(str.format, st.sampled_from(SHAPES), inner, inner), max_leaves=5
)


@given(EXPRESSIONS)
def test_bounds_on_growth_hold_from_their_start_on(text):
    expr = parse(text)
    for start, step in itertools.product((1, 4, 20), (0, 1, 5, 40, 300)):
        n = start + step
        low, high = (
            side * math.inf if bound is None else bound.coefficient * Fraction(n) ** bound.degree
            for side, bound in zip((-1, 1), Growth("n", start)(expr))
        )
        assert low <= exact_value(expr, {"n": n}) <= high


def test_a_rate_with_many_digits_is_not_lost():
    """At so light a load nobody waits, and L is lambda/mu but for a part in 10^300."""
    found = derive.load("erlang-c").chain().solve({"lambda": "1e-60", "mu": 1}, "L")
    assert found.text("L") == "1.00000000000000e-60"
