"""Endless chains with phases whose rates change with the level."""

from fractions import Fraction

import mpmath
import pytest
import sympy
from growing import batches, environment, impatience, move, retrials

import derive

RETRIAL = derive.load("retrial")


def texts(model, measures, parameters=None, **how):
    solved = model.chain().solve(parameters, measures, **how)
    return [solved.text(name) for name in measures]


def test_the_retrial_queue_has_its_known_moments_exactly():
    assert texts(RETRIAL, ["orbit", "utilisation", "diff(orbit, gamma)"], exact=True) == ["100/7", "5/7", "-25/2"]


@pytest.mark.slow
def test_the_retrial_queue_has_its_known_generating_function():
    """With the server idle it is (1 - rho)((1 - rho)/(1 - rho z))^(lambda/gamma). All 40 digits are compared."""
    known = ["(2/7)^(7/2)", "(2/7)*((2/7)/(1 - 11/14))^(5/2)", "(2/7)^(7/2)*log(2/7)*(-5/4)"]
    own = ["prob(n == 0 and server == idle)", "mean((11/10)^n*(server == idle))"]
    own.append(f"diff({own[0]}, gamma)")
    assert texts(RETRIAL, own, {"gamma": 2}, digits=40) == texts(RETRIAL, known, digits=40)


def test_moments_need_no_cut_off_near_saturation():
    rho = 1 - Fraction(1, 10**12)
    assert Fraction(texts(RETRIAL, ["orbit"], {"lambda": 7 * rho}, exact=True)[0]) == 8 * rho**2 / (1 - rho)
    with pytest.raises(derive.LimitError, match="the tail falls so slowly"):
        texts(RETRIAL, ["prob(n == 0)"], {"lambda": 7 * rho})


@pytest.mark.parametrize(
    ("model", "measures"),
    [
        (retrials, ["mean(n)", "flow(retrial)", "mean(mod(n, 3))", "reach(n > 30, b == 0 and n > 3)"]),
        (retrials, ["time_to(n == 2 and b == 0)", "diff(mean(n^2), lambda)"]),
        (impatience, ["mean(sqrt(n))", "prob(s == away)", "total(n, s == busy)", "diff(time_to(s == busy), xi)"]),
        (environment, ["mean(2^n)", "prob(n > 20)"]),
    ],
)
def test_values_are_those_of_a_long_finite_chain(model, measures):
    assert texts(model(), measures) == texts(model(220), measures)


def test_disasters_and_geometric_batches():
    """Infinitely many servers fed by batches hold a negative binomial number: P(0) = p^(lambda/(mu(1 - p)))."""
    assert texts(batches(), ["prob(n == 0)"], {"p": "1/3"}) == texts(batches(), ["(1/3)^(3/8)"])
    kill = move("a", "n > 0", n=0)
    assert texts(environment(kill=kill), ["prob(n == 0)"]) == texts(environment(60, kill=kill), ["prob(n == 0)"])


def test_the_distribution_lists_all_but_a_millionth():
    found = environment().chain().solve(distribution=True).distribution
    finite = environment(60).chain().solve(distribution=True).distribution
    assert 1 - 1e-6 < sum(found.values()) < 1
    assert all(mpmath.almosteq(p, finite[state], 1e-15) for state, p in found.items())


@pytest.mark.parametrize("rate", [7, 8])
def test_without_a_steady_state_the_condition_is_named(rate):
    with pytest.raises(derive.InputError, match=f"needs lambda < mu, but lambda = {rate}, mu = 7") as error:
        texts(RETRIAL, ["orbit"], {"lambda": rate})
    assert error.value.exit_status == 2


def test_several_servers_are_stable_below_their_capacity():
    with pytest.raises(derive.InputError, match=r"needs lambda < 3\*mu"):
        texts(retrials(), ["mean(n)"], {"lambda": 3})
    assert retrials().chain().formula("mean(b)", {"H": 1}).stability == sympy.sympify("x < 3*mu").subs(
        "x", sympy.Symbol("lambda")
    )


def test_a_zero_rate_changes_what_is_reached():
    assert texts(impatience(), ["mean(n)", "prob(s == busy)"], {"lambda": 4, "theta": 0}, exact=True) == ["8", "0"]
    with pytest.raises(derive.InputError, match="no steady state"):
        texts(environment(), ["mean(n)"], {"mu": 0})
    with pytest.raises(derive.LimitError, match="where a term of a rate is zero"):
        texts(impatience(), ["diff(mean(n), theta)"], {"theta": 0})


def test_a_chain_that_escapes_has_its_chance_of_coming_back():
    """Whatever the phase, n rises twice as often as it falls: from 3 it comes to 0 with the probability 1/8."""
    moves = {"up": move("2*(n + s + 1)", n="n + 1"), "down": move("n + s + 1", "n > 0", n="n - 1", s="1 - s")}
    model = derive.Model(state={"n": "0..inf", "s": "0..1"}, initial={"n": 3}, transitions=moves)
    assert texts(model, ["reach(n == 0)", "time_to(n == 0)"], digits=5) == ["0.12500", "inf"]


def test_stability_that_rests_on_lower_terms_is_left_open():
    """A population that grows in one environment and shrinks in the other."""
    moves = {
        "up": move("n + 1", "s == 0", n="n + 1"),
        "down": move("2*n", "s == 1", n="n - 1"),
        "flip": move(1, s="1 - s"),
    }
    model = derive.Model(state={"n": "0..inf", "s": "0..1"}, transitions=moves)
    with pytest.raises(derive.LimitError, match=r"not decided whether there is a steady state.*'up'.*truncate"):
        texts(model, ["prob(s == 0)"])


def test_a_mean_that_may_be_infinite_gets_no_digits():
    with pytest.raises(derive.LimitError, match="infinite mean"):
        texts(RETRIAL, ["mean(2^n)"])


def test_closed_forms_come_with_the_stability_condition():
    formula = RETRIAL.formula("orbit")
    assert formula.text == "lambda^2*(mu + gamma)/(mu*gamma*(mu - lambda))"
    assert formula.domain == "lambda < mu"
    with pytest.raises(derive.LimitError, match="do not determine the mean of n == 0; derive solve"):
        RETRIAL.formula("prob(n == 0)")


def test_check_proves_and_refutes():
    true = "orbit == (lambda/mu)^2*(mu + gamma)/((1 - lambda/mu)*gamma)"
    assert RETRIAL.check(true).verdict == "proved"
    assert RETRIAL.check(true.replace("mu + gamma", "mu + 2*gamma")).verdict == "refuted"


def test_a_sweep_passes_the_edge_of_stability():
    assert RETRIAL.sweep("utilisation", {"lambda": "6..7"}, exact=True, jobs=1).text("utilisation") == ["6/7", "nan"]


def test_levels_that_a_zero_rate_parts_get_no_wrong_value():
    """Only even levels are reached, so n == 1 never holds, though the leading rates cannot tell."""
    moves = {"two": move(1, n="n + 2"), "one": move("a", n="n + 1"), "down": move("n", "n > 1", n="n - 2")}
    model = derive.Model(state={"n": "0..inf"}, parameters={"a": 0}, transitions=moves)
    with pytest.raises(derive.LimitError, match="some levels do not lead to the others"):
        texts(model, ["reach(n == 1)"])


def test_closed_classes_are_weighed_by_the_chance_of_ending_in_them():
    """The arrival rate is drawn once: 1 with the probability 1/4, and else 2."""
    moves = {"up": move("s", n="n + 1"), "down": move("n", "n > 0", n="n - 1")}
    moves |= {"slow": move(1, "s == 0", s=1), "fast": move(3, "s == 0", s=2)}
    model = derive.Model(state={"n": "0..inf", "s": "0..2"}, transitions=moves)
    known = ["exp(-1)/4 + 3*exp(-2)/4", "1/4", "inf"]
    assert texts(model, ["prob(n == 0)", "total(s == 0)", "total(n)"]) == texts(model, known)
