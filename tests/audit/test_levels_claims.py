"""Claims about chains whose levels become alike: formulas with roots, generating functions, R and stability."""

import pytest

import derive

SERVI_FINN = "L == lambda/(mu_b - lambda) + (1 - mu_v/mu_b)*r/((1 - r)*(1 - r*mu_v/mu_b))"
QUADRATIC = "mu_v*z^2 - (lambda + theta + mu_v)*z + lambda"
BY_SQRT = "(lambda + theta + mu_v {} sqrt((lambda + theta + mu_v)^2 - 4*lambda*mu_v))/(2*mu_v)"
PGF = "mean(z^n) == (mu - lambda)/(mu - lambda*z)"
GEOMETRIC_PART = "(1 - lambda/mu)*theta/(lambda + theta)*(lambda/(lambda + theta))"


@pytest.mark.parametrize(
    ("r", "verdict"),
    [
        (BY_SQRT.format("-"), "proved"),
        (f"root({QUADRATIC}, z, 0, 1)", "proved"),
        (BY_SQRT.format("+"), "refuted"),
        (f"root({QUADRATIC}, z, 1, inf)", "refuted"),
    ],
)
def test_the_root_of_a_quadratic(r, verdict):
    assert derive.check("mm1-working-vacations", SERVI_FINN, define={"r": r}).verdict == verdict


@pytest.mark.parametrize(
    ("r", "verdict"),
    [
        ("root(mu*z^4 - (lambda + mu)*z + lambda, z, 0, 1)", "proved"),
        ("1/root(lambda*z^4 - (lambda + mu)*z^3 + mu, z, 1, inf)", "proved"),
        ("root(mu*z^3 + mu*z^2 + mu*z - lambda, z, 0, 2)", "proved"),
        ("root(mu*z^5 - (lambda + mu)*z + lambda, z, 0, 1)", "refuted"),
    ],
)
def test_a_named_root(r, verdict):
    audit = derive.check("bulk-service", "L == r/(1 - r)", define={"r": r}, set={"b": 3})
    assert audit.verdict == {"proved": "holds"}.get(verdict, verdict)
    assert verdict == "refuted" or "exact identity" in audit[0].summary


def test_another_zero_of_the_same_cubic_is_refuted():
    model = derive.load("mm1-unreliable-vacations")
    found = model.formula("P0").to_json()
    assert model.check(f"P0 == {found['short']}", define=found["where"]).verdict == "proved"
    other = found["where"] | {"sigma": found["where"]["sigma"].replace("z, 0, 1)", "z, 1, 8)")}
    at_the_defaults = {name: str(value) for name, value in model.parameters.items()}
    assert model.check(f"P0 == {found['short']}", define=other, set=at_the_defaults).verdict == "refuted"


@pytest.mark.parametrize(
    ("model", "claim", "verdict"),
    [
        ("multiple-vacations", "L == lambda/(mu - lambda) + lambda/theta", "proved"),
        ("multiple-vacations", "L == lambda/(mu - lambda) + lambda/theta*(1 + 10^(-40))", "refuted"),
        ("multiple-vacations", "diff(L, theta) == -lambda/theta^2", "proved"),
        ("multiple-vacations", f"{PGF}*theta/(lambda + theta - lambda*z)", "proved"),
        ("multiple-vacations", PGF, "refuted"),
        ("mm1", PGF, "proved"),
        ("multiple-vacations", f"P(away, n) == {GEOMETRIC_PART}^n", "proved"),
        ("multiple-vacations", "P(away, n + 1) == lambda/(lambda + theta)*P(away, n)", "proved"),
        ("multiple-vacations", f"P(away, n) == {GEOMETRIC_PART}^min(n, 9)", "refuted"),
        ("n-policy", "L == lambda/(mu - lambda) + (N - 1)/2", "proved"),
        ("n-policy", "L == lambda/(mu - lambda) + min(N - 1, 5)/2", "refuted"),
    ],
)
def test_formulas(model, claim, verdict):
    assert derive.check(model, claim).verdict == verdict


@pytest.mark.parametrize(
    ("model", "condition", "verdict", "words"),
    [
        ("mm1-unreliable-service", "lambda/mu_b*(1 + (mu_b + beta_2)/beta_1) < 1", "proved", "exactly"),
        ("mm1-unreliable-service", "lambda < mu_b", "refuted", "There is no steady state"),
        ("multiple-vacations", "lambda <= mu", "refuted", "There is no steady state at lambda = 1, mu = 1"),
        ("multiple-vacations", "lambda < min(mu, theta)", "refuted", "There is a steady state"),
        ("multiple-vacations", "lambda < mu*(1 + 10^(-30))", "refuted", "There is no steady state"),
        ("mm1", "lambda/mu < 1", "proved", "exactly"),
        ("bulk-service", "lambda < b*mu", "holds", "sizes tried"),
    ],
)
def test_a_stability_condition_must_be_exact(model, condition, verdict, words):
    (finding,) = derive.check(model, stable=condition).findings
    assert (finding.verdict, words in finding.summary) == (verdict, True)


def test_a_polynomial_that_vanishes_at_the_levels_tried_proves_nothing():
    slip = "*".join(f"(n - {k})" for k in range(40))
    assert derive.check("multiple-vacations", f"P(away, n) == {GEOMETRIC_PART}^n + {slip}").verdict != "proved"


def test_stability_where_a_rate_may_vanish():
    moves = {
        "arrival": {"to": {"n": "n + 1", "e": "1 - e"}, "rate": "lambda*(1 - p)"},
        "service": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": "mu"},
    }
    parameters = {"lambda": 1, "mu": 2, "p": 0.5}
    model = derive.Model(state={"e": "0..1", "n": "0..inf"}, parameters=parameters, transitions=moves)
    assert model.check(stable="lambda*(1 - p) < mu").verdict == "proved"
    assert model.check(stable="lambda*(1 - p) < mu and (p < 1 or lambda < mu)").verdict == "refuted"


def test_rate_matrices(run, write):
    claims = f"""
    model = "mm1-working-vacations"
    define = {{ r = "{BY_SQRT.format("-")}" }}
    [[claims]]
    rate_matrix = [["r", "theta*r/(mu_b*(1 - r))"], [0, "lambda/mu_b"]]
    [[claims]]
    rate_matrix = [["r", "theta*r/mu_b"], [0, "lambda/mu_b"]]
    [[claims]]
    rate_matrix = [["r"]]
    """
    right, wrong, small = derive.check(write(claims)).findings
    assert (right.verdict, wrong.verdict, small.verdict) == ("proved", "refuted", "undecided")
    assert "row 1 and column 2" in wrong.summary
    assert "2 rows (server = away; server = busy)" in small.summary
    assert run("check", "mm1", "--rate-matrix", "[[lambda/mu]]", "--stable", "lambda < mu").status == 0
    assert run("check", "mm1", "--rate-matrix", "[[1]]").status == 1


@pytest.mark.parametrize(
    ("model", "keys", "cause"),
    [
        ("mmck", {"stable": "lambda < mu"}, "ends in inf"),
        ("mm1", {"stable": "lambda/mu"}, "claims nothing"),
        ("mm1", {"stable": "L < inf"}, "only sizes and parameters"),
        ("mm1", {"rate_matrix": [[1, 2]]}, "square matrix"),
    ],
)
def test_bad_claims(model, keys, cause):
    with pytest.raises(derive.InputError, match=cause):
        derive.check(model, **keys)
