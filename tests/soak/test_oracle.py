"""The oracle gives the textbook's values, and the soak sees an answer that is wrong."""

import math
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import pytest

from soak import summary
from soak.drafts import Claim, birth_death, guess, theorem
from soak.oracle import NoSteadyState, Oracle
from soak.trials import CRASHED, OPEN, RIGHT, VERDICT, WRONG, Case, Result, is_close

MM1, BRANCHING, HEAVY = ("lambda", "mu"), ("n*lambda", "n*mu"), ("lambda", "mu + theta/n")


def value(rates, end, start, measure, lam, mu, theta=1):
    oracle = Oracle(birth_death(*rates, end, str(start), [], []).tables)
    return oracle.value(measure, {"lambda": lam, "mu": mu, "theta": Fraction(theta), "K": 4})[0]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((MM1, "K", 0, "P(4)", 1, 2), Fraction(1, 31)),
        ((MM1, "K", 1, "reach(n == K, n == 0)", 1, 2), Fraction(1, 15)),  # the gambler's ruin
        ((MM1, "K", 1, "time_to(n == 0 or n == K)", 1, 1), Fraction(3, 2)),  # k (K - k) steps of mean 1/2
        ((("n*lambda", "(K - n)*mu"), "K", 2, "prob(n == K)", 1, 1), Fraction(1, 2)),  # by symmetry
        ((("lambda*(n == 0)", "mu"), "K", 0, "at(P(1), 2)", 1, 3), (1 - math.exp(-8)) / 4),
        ((("lambda*(n == 0)", "mu"), "K", 0, "at(total(n), 2)", 1, 3), 1 / 2 - (1 - math.exp(-8)) / 16),
        ((("lambda*(n == 0)", "mu"), "K", 0, "diff(P(1), mu)", 1, 3), Fraction(-1, 16)),
        ((MM1, "inf", 0, "mean(n^2) - mean(n)^2", 2, 3), 6),  # rho/(1 - rho)^2
        ((MM1, "inf", 0, "P(30)", 1, 2), Fraction(1, 2**31)),
        ((MM1, "inf", 0, "mean(2^n)", 1, 2), math.inf),
        ((MM1, "inf", 3, "time_to(n == 0)", 1, 3), Fraction(3, 2)),  # three busy periods
        ((MM1, "inf", 1, "time_to(n == 0)", 1, 1), math.inf),
        ((MM1, "inf", 0, "total(n == 0)", 3, 1), Fraction(1, 2)),  # 1/(lambda - mu)
        ((MM1, "inf", 0, "total(2^(-n))", 2, 1), 2),
        ((("lambda", "n*mu"), "inf", 0, "P(0)", 7, 1), math.exp(-7)),
        ((BRANCHING, "inf", 2, "reach(n == 0)", 3, 1), Fraction(1, 9)),
        ((BRANCHING, "inf", 2, "total(n)", 1, 3), 1),  # the start over mu - lambda
        ((BRANCHING, "inf", 1, "time_to(n == 0)", 1, 2), math.log(2)),
        ((HEAVY, "inf", 0, "P(0)", 1, 1, 3), Fraction(2, 3)),  # Waring's law: (theta - 1)/theta
        ((HEAVY, "inf", 0, "mean(n)", 1, 1, 3), 1),  # 1/(theta - 2)
        ((HEAVY, "inf", 0, "flow(down)", 2, 2, 3), 2),  # all that arrives leaves
        ((HEAVY, "inf", 0, "mean(n)", 1, 1, "3/2"), math.inf),
    ],
)
def test_known_values(arguments, expected):
    assert is_close(value(*arguments), expected, 1e-14)


@pytest.mark.parametrize("arguments", [(MM1, 1, 1), (MM1, 2, 1), (HEAVY, 1, 1), (BRANCHING, 2, 1)])
def test_no_steady_state(arguments):
    with pytest.raises(NoSteadyState):
        value(arguments[0], "inf", 1, "P(0)", *arguments[1:])


def test_the_oracle_imports_nothing_of_derive():
    for path in (Path(__file__).parent / "oracle").glob("*.py"):
        assert "import derive" not in path.read_text() and "from derive" not in path.read_text()


@pytest.mark.parametrize(
    ("claim", "verdict", "at", "status"),
    [
        (guess("mean(n) <= 8"), "proved", {}, WRONG),
        (guess("mean(n) <= 8"), "holds", {}, WRONG),
        (guess("mean(n) <= 8"), "refuted", {"K": "3"}, WRONG),
        (guess("mean(n) <= 8"), "refuted", {"K": "12", "lambda": "1e9"}, RIGHT),
        (guess("mean(n) <= 8", assume=["K < 12"]), "refuted", {"K": "12", "lambda": "1e9"}, WRONG),
        (theorem("mean(n) <= K"), "undecided", {}, OPEN),
        (Claim({"formula": "mean(n) <= K", "assume": ["K < 0"]}, is_empty=True), "proved", {}, WRONG),
    ],
)
def test_a_verdict_is_judged(claim, verdict, at, status):
    case = Case("finite_queues", 0)
    finding = SimpleNamespace(verdict=verdict, summary="", evidence={"counterexample": at})
    case.model = SimpleNamespace(check=lambda keys: [finding])
    assert case.verdict(claim)[0] == status


@pytest.mark.parametrize(
    ("stated", "status"),
    [
        ({"formula": "1"}, RIGHT),
        ({"formula": "1 + (K > 9)"}, WRONG),
        ({"formula": "(K - 1)/(K - 1)"}, WRONG),
        ({"formula": "1 + (K > 9)", "domain": "K <= 9"}, RIGHT),
    ],
)
def test_a_formula_is_judged_within_its_conditions(stated, status):
    case = Case("finite_queues", 0)
    case.model = SimpleNamespace(formula=lambda *_: SimpleNamespace(to_json=lambda: {"kind": "general form", **stated}))
    assert case.formula("reach(n == K)", {})[0] == status


def test_faults_and_too_many_open_answers_fail_a_run():
    def failures(status, count, is_whole=False):
        statuses = [status] * count + [RIGHT] * (100 - count)
        return summary.failures([Result("finite_queues/0/0", VERDICT, "", x, "", "", 0) for x in statuses], is_whole)

    assert not failures(OPEN, 1)
    assert failures(OPEN, 20) and failures(WRONG, 1) and failures(CRASHED, 1) and failures(OPEN, 1, is_whole=True)
