"""Product forms in several variables, against the textbook's weights and against exact solves at other sizes."""

from fractions import Fraction
from math import factorial

import pytest
import sympy

import derive


def model(state, moves, sizes=None, **more):
    transitions = {f"t{k}": {"when": when, "rate": rate, "to": to} for k, (when, rate, to) in enumerate(moves)}
    parameters = {"a": 1, "b": 2, "mu": 7, "nu": 5, "p": "1/4"}
    return derive.Model(state=state, transitions=transitions, sizes=sizes or {}, parameters=parameters, **more)


def loss(first="a", room=("i + j < C", "i + j < C"), share="1"):
    moves = [(room[0], first, {"i": "i + 1"}), (room[1], "b", {"j": "j + 1"})]
    moves += [("i > 0", f"i*mu/{share}", {"i": "i - 1"}), ("j > 0", f"j*nu/{share}", {"j": "j - 1"})]
    return model({"i": "0..C", "j": "0..C"}, moves, {"C": 4, "S": 3})


def cycle():
    stations = [("x", "y", "a"), ("y", "z", "mu"), ("z", "x", "nu")]
    moves = [(f"{i} > 0", rate, {i: f"{i} - 1", j: f"{j} + 1"}) for i, j, rate in stations]
    return model(dict.fromkeys("xyz", "0..N"), moves, {"N": 3}, initial={"x": "N"})


def line(end="inf", back="0", arrivals="a"):
    def room(name):
        return "true" if end == "inf" else f"{name} < {end}"

    moves = [(room("x"), arrivals, {"x": "x + 1"}), (f"x > 0 and {room('y')}", "mu", {"x": "x - 1", "y": "y + 1"})]
    moves += [("y > 0", f"(1 - {back})*nu", {"y": "y - 1"}), ("y > 0", f"{back}*nu", {"y": "y - 1", "x": "x + 1"})]
    return model(dict.fromkeys("xy", f"0..{end}"), moves, {} if end == "inf" else {end: 3})


def repair_shop():
    moves = [("x + y < N", "(N - x - y)*a", {"x": "x + 1"}), ("y > 0", "nu", {"y": "y - 1"})]
    moves += [("x > 0", "p*min(x, c)*mu", {"x": "x - 1", "y": "y + 1"})]
    moves += [("x > 0", "(1 - p)*min(x, c)*mu", {"x": "x - 1"})]
    return model(dict.fromkeys("xy", "0..N"), moves, {"N": 4, "c": 2})


def components():
    moves = [("x < N", "(N - x)*a", {"x": "x + 1"}), ("x > 0", "x*mu", {"x": "x - 1"})]
    moves += [("y < K", "b", {"y": "y + 1"}), ("y > 0", "nu", {"y": "y - 1"})]
    moves += [
        (f"u == {i}", rate, {"u": j})
        for i, j, rate in [("up", "worn", "a"), ("worn", "down", "b"), ("down", "up", "mu")]
    ]
    return model({"x": "0..N", "y": "0..K", "u": ["up", "worn", "down"]}, moves, {"N": 3, "K": 2})


def value(formula, **sizes):
    return formula.expr.subs({"a": 1, "b": 2, "mu": 7, "nu": 5, "p": Fraction(1, 4), **sizes}).doit()


def test_two_classes_of_calls_have_the_textbook_weights():
    def w(i, j):
        return Fraction(1, 7) ** i * Fraction(2, 5) ** j / (factorial(i) * factorial(j))

    formula = loss().formula()
    assert "w(i, j) = rho_1^i*rho_2^j/(factorial(i)*factorial(j))" in str(formula)
    assert value(formula, C=11, i=3, j=8) == w(3, 8) / sum(w(i, j) for i in range(12) for j in range(12 - i))
    assert value(formula, C=11, i=4, j=8) == 0


def test_a_cycle_has_a_product_form_though_it_is_not_reversible():
    total = sum(Fraction(1, 7**y * 5**z) for y in range(13) for z in range(13 - y))
    assert value(cycle().formula(), N=12, x=9, y=1, z=2) == Fraction(1, 7 * 25) / total


@pytest.mark.parametrize(
    ("built", "measure", "sizes"),
    [
        (loss, "prob(i + j == C)", {"C": 0, "S": 1}),
        (repair_shop, "mean(x)/flow(t0)", {"N": 11, "c": 3}),
        (components, "prob(u == up and (x == 0 or y > 1)) + mean((x + y)^2)", {"N": 9, "K": 1}),
        pytest.param(lambda: loss(share="(i + j)"), "mean(i)", {"C": 12, "S": 1}, marks=pytest.mark.slow),
        pytest.param(
            lambda: loss("(S - i)*a", ("i + 2*j < C", "i + 2*j + 2 <= C")),
            "mean(i*j)",
            {"C": 13, "S": 5},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_measure_is_that_of_the_exact_solve(built, measure, sizes):
    formula = built().formula(measure)
    assert formula.to_json()["checked"]
    assert value(formula, **sizes) == built().chain(sizes).solve(measures=measure, exact=True)[measure]


def test_jacksons_network_carries_its_conditions():
    formula, (a, mu, nu, p) = line(back="p").formula("mean(x + y)"), sympy.symbols("a mu nu p")
    assert sympy.cancel(formula.expr - a / ((1 - p) * mu - a) - a / ((1 - p) * nu - a)) == 0
    assert formula.domain == "p < 1 and a < mu*(1 - p) and a < nu*(1 - p)"


def test_a_generating_function_is_finite_within_its_domain_only():
    chain = line().chain()
    assert chain.solve(measures="mean(2^x*y)", exact=True)["mean(2^x*y)"] == Fraction(6, 5) * Fraction(1, 4)
    with pytest.raises(derive.LimitError):
        chain.solve(measures="mean(7^x)")


def test_a_count_that_stays_above_the_start_of_its_range_is_refused():
    moves = [("x < N", "a", {"x": "x + 1"}), ("x > 1", "mu", {"x": "x - 1"})]
    moves += [("y < N", "b", {"y": "y + 1"}), ("y > 0", "y*nu", {"y": "y - 1"})]
    built = model(dict.fromkeys("xy", "0..N"), moves, {"N": 3}, initial={"x": 1})
    with pytest.raises(derive.LimitError, match="all states communicate"):
        built.formula("mean(x)")


def test_an_overloaded_station_has_no_steady_state():
    with pytest.raises(derive.DeriveError, match="steady state"):
        line().formula("mean(x)", {"a": 6, "nu": 5})


def test_blocking_has_no_product_form():
    with pytest.raises(derive.LimitError, match=r"does not satisfy the balance equations.*--general --scheme"):
        line("K").formula("mean(x)")


def test_an_open_network_is_solved_by_its_product_form():
    chain = line(back="p").chain()
    for p, expected in (("1/4", Fraction(4, 17) + Fraction(4, 11)), (0, Fraction(1, 6) + Fraction(1, 4))):
        assert chain.solve({"p": p}, "mean(x + y)", exact=True)["mean(x + y)"] == expected
    with pytest.raises(derive.DeriveError, match="no steady state"):
        chain.solve({"p": "4/5"}, "mean(x)")
    with pytest.raises(derive.LimitError, match="truncate"):
        chain.solve({"p": 1}, "mean(x)")


@pytest.mark.slow
def test_claims_about_an_open_network():
    assert line().check("mean(x) == a/(mu - a)", assume=["a < mu", "a < nu"]).verdict == "proved"
    assert line().check("mean(x) == a/(nu - a)", assume=["a < mu", "a < nu"]).verdict == "refuted"


def test_a_product_form_says_that_its_sizes_are_not_negative():
    model = derive.Model(
        sizes={"N": 2, "M": 1},
        parameters={"a": 1, "b": 2},
        state={"i": "0..N + M", "j": "0..N + M"},
        initial={"i": "N + M"},
        transitions={
            "there": {"when": "i > 0", "to": {"i": "i - 1", "j": "j + 1"}, "rate": "a"},
            "back": {"when": "j > 0", "to": {"i": "i + 1", "j": "j - 1"}, "rate": "b"},
        },
    )
    assert model.formula("mean(i)").assumptions == "N >= 0 and M >= 0"
