"""Approximate claims. A mirrored pair has the mean life (3 lambda + mu)/(2 lambda^2), by first-step analysis."""

import pytest

import derive


@pytest.fixture(scope="module")
def pair():
    return derive.Model(
        parameters={"lambda": "0.01", "mu": 1},
        state={"n": "0..2"},
        transitions={
            "fail": {"when": "n < 2", "to": {"n": "n + 1"}, "rate": "(2 - n)*lambda"},
            "mend": {"when": "n == 1", "to": {"n": 0}, "rate": "mu"},
        },
        measures={"T": "time_to(n == 2)"},
    )


@pytest.mark.parametrize(
    ("formula", "keys", "verdict"),
    [
        ("T ~= mu/(2*lambda^2)", {"limit": "lambda=0"}, "proved"),
        ("1/(2*lambda^2) ≈ T", {"limit": "λ → 0", "set": {"mu": 1}}, "proved"),
        ("T ~= 1/(2*lambda^2)", {"limit": "lambda=0"}, "refuted"),  # true at the defaults only
        ("T ~= mu/(2*lambda^2)", {"limit": "mu=inf"}, "proved"),
        ("T ~= mu/(2*lambda^2)", {"limit": "lambda=inf"}, "refuted"),
        ("T ~= mu/(2*lambda^3)", {"limit": "lambda=0"}, "refuted"),
        ("T ~= 2/mu", {"limit": "lambda=mu"}, "proved"),
        ("T ~= (3*lambda + mu)/(2*lambda^2)", {"limit": "lambda=0"}, "proved"),
        ("T ~= mu/(2*lambda^2)*((mu - 1)^2 + lambda)/((mu - 1)^2 + 2*lambda)", {"limit": "lambda=0"}, "refuted"),
        (
            "T ~= mu/(2*lambda^2)*((mu - 7)^2 + lambda)/((mu - 7)^2 + 2*lambda)",
            {"limit": "lambda=0"},
            "refuted",
        ),  # at mu = 7
        ("prob(n == 2) ~= lambda^2*t^2", {"limit": "t=0"}, "proved"),
        ("prob(n == 2) ~= lambda^2*t^2/2", {"limit": "t=0"}, "refuted"),
        ("T ~= mu/(2*lambda^2)", {"tolerance": "3%"}, "holds"),  # 5000 against 5150
        ("T ~= mu/(2*lambda^2)", {"tolerance": "2.9%"}, "refuted"),
        ("T ~= mu/(2*lambda^2)", {"tolerance": 150}, "holds"),
        ("T ~= mu/(2*lambda^2)", {"tolerance": 149.9}, "refuted"),
    ],
)
def test_verdicts(pair, formula, keys, verdict):
    assert pair.check(formula, **keys).verdict == verdict


def test_the_leading_term_is_reported(pair):
    assert pair.check("T ~= mu/(2*lambda^2)", limit="lambda=0")[0].evidence["relative_error"] == "-3*lambda/mu"


def test_free_sizes_are_tried():
    assert derive.check("mmck", "blocking ~= (lambda/mu)^K", set={"c": 1}, limit="lambda=0").verdict == "proved"
    assert derive.check("mmck", "blocking ~= (lambda/mu)^K", limit="lambda=0").verdict == "refuted"


def test_a_leading_term_that_vanishes_at_one_size_is_not_proved():
    claim = "blocking ~= (lambda/mu)^K*((K - 300)^2 + lambda)/((K - 300)^2 + 2*lambda)"
    assert derive.check("mmck", claim, set={"c": 1}, limit="lambda=0").verdict != "proved"


@pytest.mark.slow
@pytest.mark.parametrize(("claim", "limit"), [("L ~= K", "lambda=inf"), ("L ~= lambda/mu", "mu=inf")])
def test_a_limit_is_proved_for_all_sizes(claim, limit):
    assert derive.check("mmck", claim, limit=limit).verdict == "proved"


def test_a_breakpoint_in_the_sizes_is_passed():
    assert derive.check("mmck", "P0 ~= (1 if K < 20 else 2)", set={"c": 1}, limit="lambda=0").verdict == "refuted"


@pytest.mark.slow
def test_a_limit_for_every_law():
    """MTTF = 1/lambda + 1/(lambda (1 - B*(lambda))), and 1 - B*(lambda) starts with lambda E[B]."""
    assert derive.check("cold-standby", "MTTF ~= 1/(lambda^2*moment(B, 1))", limit="lambda=0").verdict == "proved"
    assert derive.check("cold-standby", "MTTF ~= 2/(lambda^2*moment(B, 1))", limit="lambda=0").verdict == "refuted"


def test_an_assumption_keeps_a_point_from_refuting(pair):
    assert pair.check("T ~= 1/(2*lambda^2)", limit="lambda=0", assume="mu == 1").verdict == "undecided"


@pytest.mark.parametrize(
    ("formula", "keys"), [("T ~= 1", {}), ("T == 1", {"limit": "mu=0"}), ("T ~= 1", {"limit": "mu=0", "tolerance": 1})]
)
def test_it_needs_a_limit_or_a_tolerance(pair, formula, keys):
    with pytest.raises(derive.InputError, match="limit"):
        pair.check(formula, **keys)


def test_printed_numbers_take_a_tolerance(pair):
    assert pair.check(printed={"T": "5000"}, tolerance="3%").verdict == "holds"
    assert pair.check(printed={"T": "5000"}, tolerance="2%").verdict == "refuted"
    audit = pair.check(table="mu, T\n1, 5140\n2, 10000\n1, 5150\n", tolerance=100)
    assert [x["status"] for x in audit[0].evidence["numbers"]] == ["within", "wrong", "rounded"]


def test_a_limit_is_tried_where_a_signed_parameter_is_zero(write):
    """U is about e(v² + e), and so e² at v = 0."""
    model = """
    parameters = { e = { default = 1 }, v = { default = -1, signed = true } }
    state = { n = { range = "0..1" } }
    transitions.up = { when = "n == 0", to = { n = "1" }, rate = "e*v^2 + e^2" }
    transitions.down = { when = "n == 1", to = { n = "0" }, rate = "1" }
    """
    finding = derive.check(write(model, "signed.toml"), "prob(n == 1) ~= e*v^2", limit="e=0")[0]
    assert finding.verdict == "refuted" and finding.evidence["counterexample"]["v"] == "0"
