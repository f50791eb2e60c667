"""Enclosures against the exact and the certified solver, which share no elimination with them."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import derive
from derive.errors import UndefinedError
from derive.language.balls import Balls
from derive.language.evaluate import Evaluator
from derive.language.parser import parse
from derive.solve import native
from derive.solve.enclosures import Enclosing, Enclosure, number, numbers, watched
from derive.solve.number import Number
from derive.study import batch
from derive.study.problem import pose_sweep
from derive.study.sweep import rounded

needs_compiler = pytest.mark.skipif(not native.available(), reason="there is no C compiler")


def ends(enclosure, k):
    low, high = (np.broadcast_to(end, np.shape(enclosure.mid) or (k + 1,))[k] for end in enclosure.bounds())
    return None if np.isnan(low) else tuple(Fraction(*end.as_integer_ratio()) for end in (low, high))


def known_share(model, measures, over, time=None, width=1e-11):
    """Holds every enclosure to the true value, and gives the share of values that have a narrow one."""
    problem = pose_sweep(model._definition, measures, over, None, time, (), None, None)
    names = problem.space.names
    rows = [row for row in problem.space.rows() if not problem.broken(dict(zip(names, row)))]
    found, narrow = batch.enclose(problem, names, rows, list(problem.measures.values())), 0
    for k, row in enumerate(rows):
        (truth,) = problem.solve(dict(zip(names, row)), problem.measures, 40)
        for (name, value), enclosure in zip(truth.measures.items(), found):
            if bounds := ends(enclosure, k):
                assert isinstance(value, Number) and not value.is_infinite, (name, row)
                assert bounds[0] <= value.bounds()[1] and value.bounds()[0] <= bounds[1], (name, row)
                narrow += bounds[1] - bounds[0] <= width * abs(bounds[0])
    return narrow / (len(rows) * len(found))


@needs_compiler
@pytest.mark.parametrize(
    ("name", "over"),
    [
        ("single-vacation", {"S": "0,3", "R": "1..3", "V": "1..R", "lambda": "1e-9,0.7,1e4"}),
        ("team-vacations", {"R": "7,12", "V": "1..3", "K": "1..2"}),
        ("mixed-spares", {"r": "0..2", "T": "5..6", "mu_r[2]": "0.3,7"}),
        ("unreliable-service-cost", {"T": "2,8", "mu_v": "0,1/3"}),
    ],
)
def test_the_catalogue_is_enclosed_narrowly(name, over):
    assert known_share(derive.load(name), None, over) > 0.99


@needs_compiler
def test_values_at_times_are_enclosed_narrowly():
    measures = ["EN", "reliability", "1 - reach(n > 3)", "total(n, n > 3)", "MTTF", "at(EN, 2*lambda)"]
    assert known_share(derive.load("warm-standby"), measures, {"lambda": "0.1,2"}, "0,0.001,1/3,50,20", 1e-9) > 0.9


@needs_compiler
def test_tiny_probabilities_at_a_time_keep_their_digits():
    assert known_share(derive.load("mmck"), ["blocking", "1 - reach(n == 1)"], {"K": [20]}, "1e-3,100", 1e-9) == 1


@needs_compiler
def test_families_sums_and_a_start_that_is_left_for_ever():
    model = derive.Model(
        sizes={"N": 4},
        parameters={"a": 1, "b": [1, 2, 3]},
        state={"mode": ["new", "used"], "n": "0..N"},
        initial={"n": "floor(N/2)"},
        transitions={
            "wear": {"when": "mode == new", "to": {"mode": "used"}, "rate": "a^n"},
            "shock": {"each": {"k": "1..N-n"}, "to": {"n": "n + k"}, "rate": "binomial(N - n, k)*a/2^k"},
            "mend": {"when": "n > 0", "to": {"n": "ceil(n/2) - 1"}, "rate": "b[1 + mod(n, 3)]*sqrt(n)"},
        },
    )
    measures = ["flow(shock)", "sum(j*prob(n == j), j, 0, N)", "mean(sum(1/j, j, 1, n))", "reach(n == N, n == 0)"]
    assert known_share(model, measures, {"N": "2..6", "a": "0.1,3"}) == 1


@needs_compiler
def test_few_states_of_a_large_box():
    moves = {"up": {"when": "i < N", "to": {"i": "i + 1", "j": "j + 1"}, "rate": "a"}}
    moves["reset"] = {"to": {"i": 0, "j": 0}, "rate": "i"}
    model = derive.Model(sizes={"N": 4}, parameters={"a": 1}, state={"i": "0..999", "j": "0..999"}, transitions=moves)
    assert known_share(model, ["mean(i*j)", "time_to(j == N)"], {"N": "3,9", "a": "0.5,2"}) == 1


RATES = st.sampled_from(["0", "0", "a", "1/3", "1e-17", "7e11*a", "a/(1 + a)"])


@needs_compiler
@given(st.lists(RATES, min_size=20, max_size=20), st.sampled_from([None, "0.7"]))
def test_any_small_chain_is_enclosed_or_left_alone(rates, time):
    pairs = [(i, j) for i in range(5) for j in range(5) if i != j]
    moves = {f"t{i}{j}": {"when": f"n == {i}", "to": {"n": j}, "rate": r} for (i, j), r in zip(pairs, rates)}
    model = derive.Model(parameters={"a": 1}, state={"n": "0..4"}, transitions=moves)
    measures = ["mean(n - 2)", "1/prob(n == 4)", "time_to(n == 3)", "reach(n == 1, n == 2)", "total(n, n == 4)"]
    known_share(model, measures, {"a": "0,1e-12,3e-11"}, time)


def expressions(inner):
    binary = ["{}+{}", "{}-{}", "{}*{}", "{}/{}", "min({},{})", "max({},{})", "mod({},{})", "({}<={})", "({}=={})"]
    unary = ["abs({})", "floor({})", "ceil({})", "sqrt({})", "log({})", "exp(-abs({}))", "({})^n", "({})^-3"]
    return st.one_of(
        st.builds(lambda form, a, b: f"({form.format(a, b)})", st.sampled_from(binary), inner, inner),
        st.builds(str.format, st.sampled_from(unary), inner),
        st.builds("({} if n > 0 and {} < 1 else 2)".format, inner, inner),
    )


@given(st.recursive(st.sampled_from(["n", "x", "0", "3", "0.1", "2^52", "1e-30"]), expressions, max_leaves=6))
def test_expressions_are_enclosed(text):
    from flint import ctx

    ns, xs = [-2, 0, 1, 3, 7], [Fraction(1, 10), 0, 1, Fraction(-1, 3), Fraction(10**20 + 1, 10**20)]
    try:
        with watched():
            found = Enclosing({"n": numbers(ns), "x": numbers(xs)}).enclosure(parse(text))
    except (UndefinedError, FloatingPointError):
        return
    for k, (n, x) in enumerate(zip(ns, xs)):
        if bounds := ends(found, k):
            with ctx.workprec(2000):
                low, high = Number.of(Evaluator({"n": n, "x": x}, Balls())(parse(text)), 50).bounds()
            assert bounds[0] <= high and low <= bounds[1]


@given(st.integers(-(10**30), 10**30), st.integers(-60, 60), st.integers(1, 17))
def test_rounding_is_that_of_solve(mantissa, exponent, digits):
    value = mantissa * Fraction(10) ** exponent
    (text,) = rounded(numbers([value]), digits)
    assert text in (None, str(Number.of(value, digits)))


def test_rounding_near_a_power_of_ten_and_near_a_half():
    def text(mid, rad):
        return rounded(Enclosure(np.array([number(Fraction(mid)).real]), np.array([rad])), 3)[0]

    assert [text("1", 1e-4), text("0.99999", 1e-6), text("-0.012349", 1e-7)] == ["1.00", "1.00", "-0.0123"]
    assert [text("1", 1e-3), text("0.1235", 1e-9), text("1e-20", 1e-19)] == [None] * 3
