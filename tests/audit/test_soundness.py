"""Claims at the edges, where arguments go wrong. Each comment gives the truth, worked out by hand."""

import itertools
from fractions import Fraction
from types import SimpleNamespace

import pytest
import sympy

import derive
from derive.audit import values
from derive.audit.formulas import verdict
from derive.audit.formulas.search import Search
from derive.audit.proofs import Argument, prove
from derive.audit.reader import claims_about
from derive.language import tree
from derive.logic.domain import Condition, Domain, Reason
from derive.process.birth_death.process import BirthDeathProcess
from derive.process.face import Operation
from derive.process.finite import FiniteProcess


def birth_death(birth, death, top="inf", parameters=("lambda", "mu"), **more):
    return derive.Model(
        parameters=more.pop("defaults", None) or dict.fromkeys(parameters, 1),
        state={"n": f"0..{top}", **more.pop("state", {})},
        transitions={
            "up": {"when": "true" if top == "inf" else f"n < {top}", "to": {"n": "n + 1"}, "rate": birth},
            "down": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": death},
        },
        **more,
    )


def queue(birth="lambda", death="mu", **more):
    return birth_death(birth, death, "K", sizes={"K": 3}, **more)


MM1, MMCK, MM1K = derive.load("mm1"), derive.load("mmck"), queue()
BRANCHING = birth_death("lambda*n", "mu*n", initial={"n": 2})
HEAVY_TAIL = birth_death("1", "1 + theta/n", parameters=["theta"])  # P(n) falls as n^-theta
COVERAGE = derive.Model(
    parameters={"lambda": 1, "mu": 2, "p": 0.9},
    state={"s": ["up", "repair", "dead"]},
    transitions={
        "covered": {"when": "s == up", "to": {"s": "repair"}, "rate": "lambda*p"},
        "uncovered": {"when": "s == up", "to": {"s": "dead"}, "rate": "lambda*(1 - p)"},
        "fix": {"when": "s == repair", "to": {"s": "up"}, "rate": "mu"},
    },
)
LOSSY = queue(death="mu*(1 - p)", parameters=["lambda", "mu", "p"])
GATE = queue(birth="lambda*mod(n + 1, 10)")  # it never passes n = 9


def finding(model, claim, **keys):
    return model.check(claim, **keys)[0]


def counterexample(model, claim, **keys):
    found = finding(model, claim, **keys)
    assert found.verdict == "refuted", found
    return {name: Fraction(x) for name, x in found.evidence["counterexample"].items()}, found.evidence


def test_a_formula_is_not_used_outside_its_domain():
    # A supercritical branching process lives for ever with positive probability.
    assert counterexample(BRANCHING, "total(n) == 2/(mu - lambda)", assume="lambda > mu")[1]["left"] == "inf"
    point, _ = counterexample(BRANCHING, "total(n) == 2/(mu - lambda)")
    assert point["lambda"] > point["mu"]
    assert finding(BRANCHING, "total(n) == 2/(mu - lambda)", assume="lambda < mu").verdict == "proved"
    assert finding(BRANCHING, "total(n) >= 0")


def test_a_transient_chain():
    # Each visit to 0 lasts 1/lambda, and is the last with probability 1 - mu/lambda.
    assert finding(MM1, "total(n == 0) == 1/(lambda - mu)", assume="lambda > mu").verdict == "proved"
    assert counterexample(MM1, "total(n == 0) == 1/(lambda - mu)")[1]["left"] == "inf"
    point, _ = counterexample(BRANCHING, "reach(n == 0) == 1")
    assert point["lambda"] > point["mu"]


@pytest.mark.parametrize("claim", ["mean(n) < inf", "mean(n) < mean(n) + 1", "mean(n + 1) > mean(n)"])
def test_a_mean_that_diverges(claim):
    point, _ = counterexample(HEAVY_TAIL, claim)
    assert 1 < point["theta"] <= 2


def test_what_is_true_of_infinite_means_is_still_proved():
    assert finding(HEAVY_TAIL, "mean(n) + 1 > 0 and mean(2*n) >= mean(n)").verdict == "proved"


def test_a_rate_that_vanishes_changes_the_classes():
    assert counterexample(COVERAGE, "prob(s == dead) == 1")[0]["p"] == 1
    assert counterexample(COVERAGE, "time_to(s == dead) < inf")[0]["p"] == 1
    assert finding(COVERAGE, "prob(s == dead) == 1", assume="p < 1").verdict == "proved"
    assert counterexample(LOSSY, "P(0) > 0")[0]["p"] == 1
    assert counterexample(GATE, "reach(n == K) == 1")[0]["K"] == 10


def test_a_formula_may_have_no_value_where_a_rate_vanishes():
    found = finding(COVERAGE, "time_to(s == dead) == (mu + lambda*p)/(lambda*mu*(1 - p))")
    assert found.verdict == "proved"
    assert "no value where p = 1" in repr(found)


def test_a_rate_that_vanishes_in_an_endless_chain():
    model = birth_death("lambda*(1 - p)", "mu", parameters=["lambda", "mu", "p"])
    assert counterexample(model, "reach(n == 2) == 1")[0]["p"] == 1
    assert finding(model, "prob(n == 0) == 1 - lambda*(1 - p)/mu")


def test_a_rate_that_vanishes_can_give_a_steady_state():
    # At p = 1 the chain stays at 0, however fast it would rise.
    model = birth_death("lambda*(1 - p) if n == 0 else lambda", "mu", parameters=["lambda", "mu", "p"])
    point, _ = counterexample(model, "lambda < mu or prob(n == 0) < 1")
    assert point["p"] == 1 and point["lambda"] >= point["mu"]


def test_an_index_in_a_time():
    assert counterexample(MM1K, "sum(at(P(k), k), k, 1, K) <= 1", set={"K": 3})


def test_a_variable_that_never_moves():
    model = birth_death("lambda", "mu", state={"mode": "0..1"})
    assert finding(model, "mean(n) == lambda/(mu - lambda)").verdict == "proved"


def test_a_python_bool_is_no_claim():
    x, y = sympy.symbols("L Lq")
    for claim in ({"formula": x == y}, {"formula": "L >= Lq", "assume": [x != y]}):
        with pytest.raises(derive.InputError, match="Eq"):
            MMCK.check(claim)


# Each of these is false, so no argument may prove it, even if no search has gone before.
LISTED = queue(birth="a[n + 1]", death="b[n]", defaults={"a": [1, 1, 1], "b": [1, 1, 1]})
SHIFTED = birth_death("lambda", "mu", "3", sizes={"K": 1})
STEEP = birth_death("(n + 1)^2", "(n + 1)^2")  # P(n) = 6/(pi (n + 1))^2, and each cut has the same flow
FALSE_CLAIMS = [
    (BRANCHING, {"formula": "total(n) == 2/(mu - lambda)", "assume": "lambda > mu"}),
    (BRANCHING, {"formula": "reach(n == 0) == 1"}),
    (HEAVY_TAIL, {"formula": "mean(n) < mean(n) + 1"}),
    (HEAVY_TAIL, {"formula": "mean(n) < inf"}),
    (MM1K, {"formula": "sum(at(P(k), k), k, 1, K) <= 1"}),
    (GATE, {"formula": "reach(n == K) == 1"}),
    (queue(birth="lambda*(1 - p)", parameters=["lambda", "mu", "p"]), {"formula": "reach(n == K) == 1"}),
    (LISTED, {"formula": "mean(a[n + 1]) > 0", "set": {"K": 2, "a[1]": 0}}),
    (SHIFTED, {"formula": "mean(n) + abs(K) == mean(n) + K", "assume": "K >= -2"}),
    (STEEP, {"formula": "mean((n + 1)^2 - ((n + 1)^2 if n > 0 else 0)) == 0"}),  # Q n has the mean P(0)
]


@pytest.mark.parametrize(("model", "table"), FALSE_CLAIMS)
def test_an_argument_checks_what_it_assumes(model, table):
    (claim,) = claims_about(model._definition, [table]).claims
    search = Search(claim, claim.body)
    trials = list(filter(None, map(search.affordable, search.space.smallest(5))))
    assert trials
    assert prove(claim, claim.body, search.space.implied, trials) is None


def test_an_empty_region_proves_nothing():
    assert finding(MM1K, "mean(n) >= 0", assume="mean(n) > K").verdict == "undecided"
    assert finding(MM1, "at(L, 1) >= 0", assume="at(L, 1) < 0").verdict == "undecided"
    assert finding(MM1, "L >= 0", assume="lambda > mu").verdict == "undecided"


@pytest.mark.parametrize(
    ("claim", "keys", "where"),
    [
        ("Lq <= 8", {}, {"c": 1, "K": 10}),
        ("Lq <= K/2 + 50", {}, {"c": 1}),
        ("Lq <= 40", {"assume": "lambda < mu", "set": {"c": 1}}, {}),
        ("min(L, 30) == L", {"set": {"c": 1}}, {}),
        ("blocking > 1e-40", {"set": {"c": 1, "lambda": 1, "mu": 2}}, {"K": 132}),  # it is 1/(2^(K + 1) - 1)
    ],
)
def test_an_inequality_is_followed_until_it_fails(claim, keys, where):
    assert where.items() <= counterexample(MMCK, claim, **keys)[0].items()


def test_an_inequality_is_followed_along_an_index():
    assert counterexample(MM1, "P(n) > 1e-30", set={"lambda": 1, "mu": 2})[0]["n"] == 99  # P(n) = 2^-(n + 1)


def test_an_inequality_that_is_still_narrowing_does_not_hold():
    with derive.with_limits(states=300):
        found = finding(MM1K, "mean(n) <= 10^6", set={"lambda": 2, "mu": 1})
    assert found.verdict == "undecided"
    assert "still narrowing" in found.summary


def test_sides_that_cross_are_not_unequal():
    assert not finding(MM1K, "mean(n) != 100 + 1/3")


@pytest.mark.parametrize("claim", ["mean(n) < K", "P(K) > 0", "flow(up) < lambda", "P(0) > 1 - lambda/mu"])
def test_an_inequality_that_narrows_for_ever_holds(claim):
    assert finding(MM1K, claim).verdict == "holds"


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (LOSSY, "reach(n == 0 and K < 10 or n == K) == 1 and (P(0) > 0 or K < 10)"),  # at p = 1, in a long chain
        (MMCK, "Lq <= 8"),
    ],
)
def test_a_false_proof_meets_the_solver(monkeypatch, model, claim):
    monkeypatch.setattr(verdict, "prove", lambda *_: Argument("It is obvious", ()))
    assert finding(model, claim).verdict == "refuted"


@pytest.mark.parametrize("claim", ["L == 2*lambda/(mu - lambda)", "L == lambda/(mu - lambda)"])
def test_a_wrong_closed_form_neither_confirms_nor_refutes(monkeypatch, claim):
    right = BirthDeathProcess.formula

    def doubled(*arguments, **keys):
        formula, domain = right(*arguments, **keys)
        return tree.mul(tree.num(2), formula), domain

    monkeypatch.setattr(BirthDeathProcess, "formula", doubled)
    found = finding(birth_death("lambda", "mu", measures={"L": "mean(n)"}), claim)
    assert found.verdict == "undecided"
    assert "Two methods disagree" in found.summary


def test_a_condition_for_stability_that_is_too_strict_is_noticed(monkeypatch):
    strict = tree.node("lt", tree.mul(tree.num(9), tree.name("lambda")), tree.name("mu"))
    monkeypatch.setattr(BirthDeathProcess, "stability", lambda *_: Domain.of([Condition(strict, Reason.STABILITY)]))
    found = finding(birth_death("lambda", "mu + 9"), "mean(n) < 1/8")
    assert found.verdict == "undecided"
    assert "no steady state" in found.summary


@pytest.mark.parametrize("readings", [3, 30, 100, 300, 1000])
def test_a_slow_machine_can_only_stop_a_verdict(monkeypatch, readings):
    clock = itertools.count(0, 120 / readings)
    monkeypatch.setattr(derive.limits, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    found = finding(queue(), "P(n) == (lambda/mu)^n*P(0)")
    assert found.verdict == "proved" or (found.verdict == "undecided" and "120 seconds" in found.summary)
    assert readings > 3 or found.verdict == "undecided"


def test_a_new_kind_of_process_is_checked_through_its_face(monkeypatch):
    class WithoutGenerator(FiniteProcess):
        lacks = frozenset({Operation.GENERATOR})

        def chain(self, purpose=""):
            raise self._lacking(purpose)

        def formula(self, measure, given, whole=()):
            raise self._lacking("a closed form")

    process_of = values.process_of
    monkeypatch.setattr(values, "process_of", lambda *key: WithoutGenerator(process_of(*key).chain()))
    model = queue()
    assert finding(model, "flow(up) == flow(down)").verdict == "proved"
    assert counterexample(model, "P(0) == mu/(lambda + mu)")[0]["K"] == 2


def test_a_branch_that_needs_two_conditions_is_tried_where_few_sizes_are():
    """Values at a time are dear, so only some of the plan's sizes are tried."""
    tandem = derive.Model(
        sizes={"K": 3, "c": 2},
        parameters={"a": 1, "b": 2},
        assume=["c >= 1"],
        state={"n": "0..K", "m": "0..K"},
        transitions={
            "arrival": {"when": "n + m < K", "to": {"n": "n + 1"}, "rate": "a"},
            "service": {"when": "n > 0", "to": {"n": "n - 1", "m": "m + 1"}, "rate": "min(n, c)*b"},
            "leave": {"when": "m > 0", "to": {"m": "m - 1"}, "rate": "m*b"},
        },
    )
    assert tandem.check("at(mean(n), 0) == (1 if c > 3 and K == c else 0)/10^12")[0].verdict == "refuted"
