"""What a researcher takes as routine is proved, and a near miss of each is not."""

import pytest

import derive


def model(state, moves, **more):
    transitions = {f"t{k}": {"when": when, "to": to, "rate": rate} for k, (when, to, rate) in enumerate(moves)}
    parameters = {name: 1 for name in ("lambda", "mu", "theta") if any(name in rate for _, _, rate in moves)}
    return derive.Model(state=state, transitions=transitions, parameters=parameters, **more)


def wearing(rate="(N - n)*lambda"):
    moves = [("n < N", {"n": "n + 1"}, rate)]
    return model({"n": "0..N"}, moves, sizes={"N": 4, "k": 2}, assume=["1 <= k <= N"])


VACATIONS = model(
    {"server": ["away", "busy"], "n": "0..M"},
    [
        ("n < M", {"n": "n + 1"}, "(M - n)*lambda"),
        ("server == busy", {"n": "n - 1", "server": "away if n == 1 else busy"}, "mu"),
        ("server == away and n > 0", {"server": "busy"}, "theta"),
    ],
    sizes={"M": 4},
    assume=["M >= 1"],
)
slow = pytest.mark.slow


@pytest.mark.parametrize(
    "total",
    [
        "sum(1/(i*lambda), i, k, N)",
        pytest.param("sum(1/(k + i), i, 0, N - k)/lambda", marks=slow),
        pytest.param("1/(k*lambda) + sum(1/((i + 1)*lambda), i, k, N - 1)", marks=slow),
    ],
)
def test_a_sum_may_be_shifted_or_run_backwards(total):
    assert wearing().check(f"time_to(n > N - k) == {total}").verdict == "proved"


@slow
def test_a_sum_of_any_term_may_be_run_backwards():
    claim = "time_to(n > N - k) == sum(1/(i*lambda + mu), i, k, N)"
    assert wearing("(N - n)*lambda + mu").check(claim).verdict == "proved"


@slow
@pytest.mark.parametrize(
    ("claim", "each"),
    [
        ("(M - n)*lambda*(P(away, n) + P(busy, n)) == mu*P(busy, n + 1)", {"n": "1..M-1"}),
        ("(M - j)*lambda*prob(n == j) == mu*prob(n == j + 1 and server == busy)", {"j": "0..M-1"}),
        ("(M - n)*lambda*P(away, n) == theta*sum(P(away, j), j, n + 1, M)", {"n": "0..M-1"}),
    ],
)
def test_a_balance_across_a_cut(claim, each):
    assert VACATIONS.check(claim, each=each).verdict == "proved"


def test_a_number_of_states():
    assert VACATIONS.check(states="2*M + 1").verdict == "proved"


def test_a_time_to_absorption_is_a_total():
    assert wearing().check("time_to(n == N) == total(n < N)").verdict == "proved"


@slow
@pytest.mark.parametrize(
    ("chain", "keys"),
    [
        (wearing(), {"formula": "time_to(n > N - k) == sum(1/(min(i, 40)*lambda), i, k, N)"}),
        (wearing("lambda*(40 - n)^2"), {"states": "N + 1"}),  # the states beyond 40 are not reached
        (wearing("lambda*(40 - n)^2"), {"formula": "P(N) == 1"}),
        (VACATIONS, {"states": "2*min(M, 40) + 1"}),
    ],
)
def test_what_fails_only_at_large_sizes_is_not_proved(chain, keys):
    assert chain.check(**keys).verdict != "proved"


@slow
@pytest.mark.parametrize(
    ("paper", "claim"),
    [
        ("team-vacations", "eq. 1"),
        ("team-vacations", "eq. 7"),
        ("mixed-spares", "eq. 3h"),
        ("mixed-spares", "eq. 11, line 1"),
        ("mixed-spares", "eq. 18"),
        ("mixed-spares", "eq. 12, line 3"),
        ("mixed-spares", "eq. 12, line 4"),
        ("team-vacations", "the order of Q, corrected"),
        ("unreliable-service", "section 8.6.1, the steady state"),
        ("threshold-recovery", "the state space"),
    ],
)
def test_the_papers_routine_claims(paper, claim):
    assert derive.check(paper, only=claim).verdict == "proved"
