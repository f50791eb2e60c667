"""Verdicts on formulas and equations. The true ones are textbook results; each false one says where it must fail."""

from fractions import Fraction

import pytest

import derive

MMCK, MM1 = derive.load("mmck"), derive.load("mm1")
RHO = {"rho": "lambda/mu"}
MM1K = "rho/(1 - rho) - (K + 1)*rho^(K + 1)/(1 - rho^(K + 1))"
UNIT = derive.Model(
    state={"mode": ["up", "down"]},
    parameters={"a": 0.1, "b": 1},
    transitions={
        "fail": {"when": "mode == up", "to": {"mode": "down"}, "rate": "a"},
        "mend": {"when": "mode == down", "to": {"mode": "up"}, "rate": "b"},
    },
    measures={"A": "prob(mode == up)", "MTTF": "time_to(mode == down)"},
)
TANDEM = derive.Model(
    sizes={"N": 4},
    parameters={"a": 1, "b": 2, "c": 3},
    state={"x": "0..N", "y": "0..N"},
    transitions={
        "enter": {"when": "x + y < N", "to": {"x": "x + 1"}, "rate": "a"},
        "move": {"when": "x > 0", "to": {"x": "x - 1", "y": "y + 1"}, "rate": "b"},
        "leave": {"when": "y > 0", "to": {"y": "y - 1"}, "rate": "c"},
    },
)


def queue(arrival="lambda", service="mu", **more):
    return derive.Model(
        sizes={"K": 3},
        parameters={"lambda": 1, "mu": 2, "p": 0.5},
        state={"n": "0..K"},
        transitions={
            "arrive": {"when": "n < K", "to": {"n": "n + 1"}, "rate": arrival},
            "serve": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": service},
        },
        **more,
    )


def finding(model, claim, **keys):
    return model.check(claim, **keys)[0]


@pytest.mark.parametrize(
    ("model", "claim", "argument"),
    [
        (derive.load("single-vacation"), "EI == R - EB - EV", "state by state"),
        (MMCK, "W == L/(lambda*(1 - blocking))", "state by state"),
        (MMCK, "L <= K", "state by state"),
        (MMCK, "L == Lq + throughput/mu", "balance equations"),
        (MMCK, {"formula": f"L == {MM1K}", "set": {"c": 1}}, "general form"),
        (MM1, "P(n) == (1 - rho)*rho^n", "general form"),
        (TANDEM, "flow(enter) == flow(leave)", "balance equations"),
        (TANDEM, "P(x, y) == (a/b)^x*(a/c)^y*P(0, 0)", "general balance"),
        (TANDEM, "P(x, y) == (a/b)^x*(a/c)^y/sum(sum((a/b)^i*(a/c)^j, j, 0, N - i), i, 0, N)", "general balance"),
        (UNIT, "dP(up) == b*P(down) - a*P(up)", "forward equation"),
        (UNIT, "A == sqrt(b)*sqrt(b)/(a + b) and MTTF == 1/a", "exact identity"),
        (UNIT, "A^2 + (1 - A)^2 >= 1/2", "true for all positive"),
        (UNIT, {"formula": "A > 1/2", "assume": "a < b"}, "true for all positive"),
    ],
)
def test_proved(model, claim, argument):
    found = finding(model, claim, define=RHO if model in (MMCK, MM1) else {})
    assert found.verdict == "proved"
    assert argument in found.summary


@pytest.mark.parametrize(
    ("claim", "where"),
    [
        ("L == Lq + throughput/mu + 1e-40", {"c": "1", "K": "1"}),
        ("L == mean(min(n, 40))", {"c": "1", "K": "41"}),
        ("states == min(K, 25) + 1", {"K": "26"}),
        ("L == L + (1 if K == 37 and c == 11 else 0)", {"c": "11", "K": "37"}),
        ("L == L + (K == 10)*(c == 3)", {"c": "3", "K": "10"}),
        ("L == L + (1 if K == 3*c + 50 and c > 6 else 0)", {"c": "7", "K": "71"}),
        ("L == L + binomial(K, 90)", {"K": "90"}),
        ("L == L + floor(K/150)", {"K": "150"}),
        ("L == L + " + "*".join(f"(K - {k})" for k in range(1, 21)), {"K": "21"}),
        ("P(n) == P(0)*rho^n/factorial(n)", {"c": "1", "K": "2", "n": "2"}),
    ],
)
def test_the_smallest_counterexample(claim, where):
    found = finding(MMCK, claim, define=RHO)
    assert found.verdict == "refuted"
    assert where.items() <= found.evidence["counterexample"].items()


def test_a_refutation_has_both_values_and_the_right_formula():
    found = finding(MMCK, "P0 == 1 - lambda/mu", set={"c": 1})
    assert (found.evidence["left"], found.evidence["right"]) == ("1/2", "0")
    assert found.evidence["formula"] == "mu/(lambda + mu)"
    assert MMCK.check(f"P0 == {found.evidence['general']}", set={"c": 1})


@pytest.mark.parametrize(
    ("error", "is_inside"),
    [
        ("max(lambda - 1000*mu, 0)", lambda x, y: x > 1000 * y),
        ("(1 if lambda == 17*mu else 0)", lambda x, y: x == 17 * y),
        ("(1 if 5 < lambda < 5.0001 and mu < 1e-9 else 0)", lambda x, y: 5 < x < Fraction("5.0001") and y < 1e-9),
    ],
)
def test_a_fault_in_one_part_of_the_parameters(error, is_inside):
    found = finding(MMCK, f"throughput == lambda*(1 - blocking) + {error}")
    assert found.verdict == "refuted"
    assert is_inside(*(Fraction(found.evidence["counterexample"][name]) for name in ("lambda", "mu")))


def test_a_breakpoint_of_the_model_is_passed():
    found = finding(queue(service="min(n, 30)*mu"), "flow(serve) == mu*mean(n)")
    assert found.evidence["counterexample"]["K"] == "31"
    found = finding(queue(arrival="min(lambda, 500*mu)"), "P(1) == lambda/mu*P(0)")
    assert found.verdict == "refuted"


def test_the_singular_point():
    def at_one(value):
        return finding(MMCK, f"L == ({value} if lambda == mu else {MM1K})", set={"c": 1}, define=RHO)

    assert at_one("K/2").verdict == "proved"
    assert at_one("K/3").verdict == "refuted"
    assert "no value where lambda = mu" in repr(finding(MMCK, f"L == {MM1K}", set={"c": 1}, define=RHO))
    assert finding(MMCK, f"L == {MM1K}", set={"c": 1, "lambda": 1, "mu": 1}, define=RHO).verdict == "undecided"


@pytest.mark.parametrize(
    ("model", "claim", "reason"),
    [
        (MMCK, "L == L*(K - 37)/(K - 37)", "no value at c = 1, K = 37"),
        (MMCK, "L == L + (1 if K > 10^7 else 0)", "too large"),
        (MMCK, {"formula": "L == 0", "assume": "K < c"}, "claims anything"),
        (MMCK, {"formula": "L == 0", "assume": "lambda + mu < 0"}, "claims anything"),
        (MMCK, {"formula": "P(n) == 7", "each": {"n": "K+1..K"}}, "claims anything"),
        (MMCK, {"equation": "P(K + 1) == 2*P(K + 2)"}, "claims anything"),
        (MM1, {"formula": "L == 1", "set": {"lambda": 2, "mu": 1}}, "claims anything"),
        (UNIT, "A == b/(a + b) + (1 if a^2 == 2*b^2 else 0)", "could not be shown"),
        (UNIT, "A == b/(a + b) + floor(a/10^9)", "could not be shown"),
        (UNIT, "at(A, t) >= b/(a + b)", "could not be shown"),
        (UNIT, "A == b/(a + b)*log(exp(a))/a", "not an exact decision"),
    ],
)
def test_undecided(model, claim, reason):
    found = finding(model, claim)
    assert found.verdict == "undecided"
    assert reason in found.summary


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ("A == b/(a + b)*exp(2*log(a) - log(b))*b/a^2", "proved"),
        ("A*(a - b)*(log(a) - log(b)) >= 0", "proved"),
        ("A*(a - 2*b)*(log(a) - log(b)) >= 0", "refuted"),
    ],
)
def test_logarithms(claim, verdict):
    assert finding(UNIT, claim).verdict == verdict


def test_holds_lists_the_sizes():
    found = finding(MMCK, "throughput < c*mu")
    assert found.verdict == "holds"
    assert {"c": "1", "K": "1"} in found.evidence["sizes"]
    assert "(3,10)" in repr(found)


def test_values_at_a_time():
    right = "A == b/(a + b) + a/(a + b)*exp(-(a + b)*t)"
    assert finding(UNIT, right).verdict == "proved"
    found = finding(UNIT, right.replace("*t", "*2"), time=2)
    assert found.verdict == "holds"
    assert "100 digits" in found.summary
    for wrong in (right + " + 1e-150", right.replace("*t", "*min(t, 50)"), right + " + exp(-5000/t)"):
        assert finding(UNIT, wrong).verdict == "refuted"
    assert finding(UNIT, "A == b/(a + b)", time=2).verdict == "refuted"
    assert finding(UNIT, "flow(fail) == flow(mend)", time="t").verdict == "refuted"
    assert finding(UNIT, "flow(fail) == a*A", time="t").verdict == "proved"


def test_a_fault_in_a_state_that_is_hardly_reached_by_then():
    found = finding(queue(), "mean(n) == mean(min(n, 100))", time="1/100")
    assert found.evidence["counterexample"]["K"] == "101"


def test_a_near_breakpoint_is_passed_even_where_the_chain_is_large():
    grid = derive.Model(
        sizes={"N": 2},
        state={"x": "0..60*N"},
        transitions={"turn": {"to": {"x": "mod(x + 1, 60*N)"}, "rate": 1}},
    )
    assert finding(grid, "P(0) == 1/(60*min(N, 8))").evidence["counterexample"] == {"N": "9"}


def test_irrational_rates():
    pressed = queue(service="n^p*mu")
    assert finding(pressed, "P(n) == (lambda/mu)^n/factorial(n)^p*P(0)")
    assert finding(pressed, "P(n) == (lambda/mu)^n/factorial(n)^(p + 1e-30)*P(0)").verdict == "refuted"


def test_only_admitted_points_refute():
    assert finding(queue(arrival="lambda*(1 - p)"), "P(1) >= 0 and P(1) == lambda*(1 - p)/mu*P(0)")
    assert finding(queue(assume=["lambda < mu"]), "P(1) < P(0)")
    assert finding(queue(), "P(1) < P(0)").verdict == "refuted"
    assert finding(queue(), "mean(n) == K/2", assume="lambda == mu")


def test_a_size_without_a_bound_starts_at_one():
    found = finding(queue(), "mu*P(1) == lambda*P(0)")
    assert found and "K >= 1" in found.summary and "fails at K = 0" in repr(found)
    assert finding(queue(assume=["K >= 0"]), "mu*P(1) == lambda*P(0)").verdict == "refuted"


def test_an_unbounded_model():
    assert finding(MM1, "L == lambda/(mu - lambda) and sum(n*P(n), n, 0, inf) == L").verdict == "proved"
    found = finding(MM1, "P(n) == (1 - rho)*rho^min(n, 40)", define=RHO)
    assert found.evidence["counterexample"]["n"] == "41"
    erlang = "C == top/(sum(rho^k/factorial(k), k, 0, c - 1) + top)"
    define = RHO | {"top": "rho^c/factorial(c)*c/(c - rho)"}
    assert finding(derive.load("erlang-c"), erlang, define=define).verdict == "proved"
    equation = "dP(n) == lambda*P(n - 1) - (lambda + mu)*P(n) + mu*P(n + 1)"
    assert finding(MM1, equation, each={"n": "1..inf"}).verdict == "proved"
    assert finding(MM1, equation, each={"n": "0..inf"}).evidence["counterexample"]["n"] == "0"


@pytest.mark.parametrize(
    ("equation", "term"),
    [
        ("(a + b + c)*P(1, 1) == a*P(0, 1) + b*P(2, 0)", ("P(1, 2)", "missing", "0", "c")),
        ("(a + b + c)*P(1, 1) == a*P(0, 1) + b*P(2, 0) + b*P(1, 2)", ("P(1, 2)", "wrong", "b", "c")),
        ("dP(0, 0) == c*P(0, 1) - a*P(0, 0) + b*P(1, 0)", ("P(1, 0)", "extra", "b", "0")),
    ],
)
def test_the_terms_of_an_equation(equation, term):
    found = finding(TANDEM, {"equation": equation, "assume": "N >= 3"})
    assert [tuple(fault.values()) for fault in found.evidence["terms"]] == [term]


def test_a_true_equation_with_other_terms_is_not_refuted():
    assert finding(MMCK, {"equation": "lambda*P(n - 1) == min(n, c)*mu*P(n)", "each": {"n": "1..K"}})
    assert finding(UNIT, "dP(up) == b - (a + b)*P(up)")
