"""Where general formulas hold, and what they are in chains that escape, explode or lose a rate.

Expected values are textbook ones for the M/M/1 queue and the linear branching process, or come from the exact solve.
"""

import math
from fractions import Fraction

import pytest
from birth_death import evaluator, exact

import derive
from derive.forms.birth_death import derivation, passage, stationary
from derive.forms.birth_death.context import CaseContext
from derive.language.printer import to_text
from derive.language.tree import TRUE
from derive.logic.domain import Reason
from derive.model import reader
from derive.model.scope import scope_of


def chain(up, down, end="inf", start=0):
    moves = {
        "up": {"when": "true" if end == "inf" else "n < K", "to": {"n": "n + 1"}, "rate": up},
        "down": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": down},
    }
    sizes = {} if end == "inf" else {"sizes": {"K": 4}, "assume": ["K >= 1"]}
    parameters = {"lambda": 1, "mu": 3, "p": "1/2"}
    return derive.Model(
        state={"n": f"0..{end}"}, initial={"n": start}, parameters=parameters, transitions=moves, **sizes
    )


def derived(model, *measures, check=False):
    definition = reader.load(model) if isinstance(model, str) else model._definition
    return derivation.general_form(definition, {x: scope_of(definition).measure(x) for x in measures}, check=check)


def value(model, measure, **values):
    found = derived(model, measure)
    point = {"lambda": values.pop("up"), "mu": 1, "p": 1, **values}
    assert found.domain(measure).holds_at(point)
    return evaluator(to_text(found.formulas[measure]), terms=60)(point)


MM1, BRANCHING = ("lambda", "mu"), ("n*lambda", "n*mu", "inf", 2)
INF = math.inf


@pytest.mark.parametrize(
    ("rates", "measure", "below", "equal", "above"),
    [
        (MM1, "total(n == 0)", INF, INF, Fraction(1, 2)),
        (MM1, "total(2^(-n))", INF, INF, 1),
        (MM1, "total(-n)", -INF, -INF, -INF),
        (MM1, "total(1/(n + 1))", INF, INF, INF),
        ((*MM1, "inf", 1), "total(n == 1, n == 0)", 1, 1, Fraction(1, 3)),
        ((*MM1, "inf", 1), "-2*time_to(n == 0)", -4, -INF, -INF),
        (BRANCHING, "total(n)", 4, INF, INF),
        (BRANCHING, "total(n == 1)", 1, 1, Fraction(1, 9)),  # deaths from 1 are the extinctions
    ],
)
def test_a_total_is_right_in_recurrent_null_and_transient_chains(rates, measure, below, equal, above):
    model = chain(*rates)
    found = derived(model, measure)
    assert not found.domain(measure).conditions
    at = evaluator(to_text(found.formulas[measure]))
    for rate, expected in zip((Fraction(1, 2), 1, 3), (below, equal, above)):
        assert at({"lambda": rate, "mu": 1}) == expected
        assert exact(model, measure, {"lambda": rate, "mu": 1}) == expected


def test_a_total_of_both_signs_in_a_chain_that_escapes():
    # From 0, the mean time in each state is 1/(lambda - mu).
    assert exact(chain(*MM1), "total((-1/2)^n)", {"lambda": 3, "mu": 1}) == Fraction(1, 3)


def test_births_alone_sum_their_sojourns():
    assert value(chain("lambda", "0"), "total(2^(-n))", up=4) == Fraction(1, 2)


def test_a_chain_that_explodes_has_no_steady_state_though_its_weights_have_a_sum():
    model = chain("lambda*4^n", "mu*4^n")
    domain = derived(model, "prob(n == 0)").domain("prob(n == 0)")
    assert [domain.holds_at({"lambda": rate, "mu": 1}) for rate in (1, 2)] == [True, False]
    with pytest.raises(derive.InputError, match="no steady state"):
        model.chain().solve({"lambda": 2, "mu": 1}, ["prob(n == 0)"])
    assert exact(chain("lambda*4^n", "mu*4^n", start=1), "time_to(n == 0)", {"lambda": 2, "mu": 1}) == INF
    with pytest.raises(derive.InputError, match="finite time"):
        chain("lambda*4^n", "0").formula("total(n)")


def test_a_heavy_tail_has_a_steady_state_without_a_mean():
    model = chain("lambda", "mu + p/n")
    assert [value(model, "mean(n) < inf", up=1, p=p) for p in (Fraction(3, 2), 2, 3)] == [0, 0, 1]
    assert derived(model, "mean(n)").domain("mean(n)").holds_at({"lambda": 1, "mu": 1, "p": 1}) is False


def test_each_measure_has_its_own_domain():
    found = derived("mm1", "L", "total(n == 0)", "mean((-2)^n)")
    assert [c.reason for c in found.domain("L").conditions] == [Reason.STABILITY]
    assert not found.domain("total(n == 0)").conditions
    assert evaluator(to_text(found.formulas["total(n == 0)"]))({"lambda": 3, "mu": 1}) == Fraction(1, 2)
    assert str(found.domain("mean((-2)^n)").only(Reason.CONVERGENCE)) == "2*lambda < mu"


@pytest.mark.parametrize(
    ("up", "down", "measure"),
    [
        ("lambda*(1 - p)", "mu", "reach(n == K)"),
        ("lambda*(1 - p)", "0", "prob(n == K)"),
        ("lambda", "mu*(1 - p)", "mean(n)"),
        ("lambda*(2 - n*p)", "mu", "time_to(n == K)"),
        ("lambda", "mu", "(p - 1)*mean(n)/(p - 1)"),
    ],
)
def test_a_rate_or_a_divisor_that_may_vanish_is_a_condition(up, down, measure):
    domain = derived(chain(up, down, "K"), measure).domain(measure)
    assert [domain.holds_at({"K": 3, "lambda": 1, "mu": 1, "p": p}) for p in (Fraction(1, 2), 1)] == [True, False]


@pytest.mark.parametrize(
    ("up", "down", "measure"),
    [
        ("lambda*mod(n + 1, 10)", "mu", "reach(n == K)"),
        ("lambda*(1 - p^n)", "mu", "prob(n == 0)"),
        ("lambda", "mu", "time_to(n*n > 20)"),
    ],
)
def test_zeros_without_a_breakpoint_are_found(up, down, measure):
    model = chain(up, down, "K")
    at = evaluator(model.formula(measure).text)
    for size in (1, 9, 10, 21):
        values = {"K": size, "lambda": 1, "mu": 2, "p": Fraction(1, 2)}
        assert at(values) == exact(model, measure, values)


def test_zeros_that_cannot_be_found_are_not_taken_to_be_absent():
    with pytest.raises(derive.LimitError, match="cannot be told where"):
        chain("lambda*mod(n + 1, 1000)", "mu", "K").formula("reach(n == K)")


def test_zeros_that_recur_end_in_a_condition():
    domain = derived(chain("lambda", "mu*mod(n, 2)", "K"), "time_to(n == K)").domain("time_to(n == K)")
    assert [domain.holds_at({"K": size, "lambda": 1, "mu": 1}) for size in (4, 30)] == [True, False]


@pytest.mark.parametrize(
    "measure", ["time_to(n < 0) - time_to(n < 0)", "prob(n < 0)*time_to(n < 0)", "total(n)/total(n)"]
)
def test_infinite_values_do_not_cancel(measure):
    with pytest.raises(derive.InputError, match="no value"):
        derived("mm1", measure)


def test_a_variable_that_never_moves_is_a_constant():
    moves = {"up": {"to": {"n": "n + 1"}, "rate": "a"}, "down": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": "b"}}
    model = derive.Model(state={"n": "0..inf", "mode": "0..1"}, parameters={"a": 1, "b": 2}, transitions=moves)
    assert model.formula("mean(n + mode)").text == "a/(b - a)"


@pytest.mark.parametrize(
    ("owner", "name", "fault", "rates", "measure"),
    [
        (CaseContext, "require_positive", lambda *_, **__: None, ("lambda*(1 - p)", "mu", "K"), "reach(n == K)"),
        (CaseContext, "_tried", lambda *_: ([], 10**6), ("lambda*mod(n + 1, 10)", "mu", "K"), "reach(n == K)"),
        (passage.Passage, "_may_escape", lambda *_: False, MM1, "total(n == 0)"),
        (stationary, "require_return", lambda *_: None, BRANCHING, "prob(n == 0)"),
    ],
)
def test_the_second_opinion_catches_a_step_that_assumes_too_much(monkeypatch, owner, name, fault, rates, measure):
    monkeypatch.setattr(owner, name, fault)
    if name == "_tried":
        monkeypatch.setattr(CaseContext, "_positivity", lambda *_: TRUE)
    with pytest.raises(derive.LimitError, match="withheld"):
        chain(*rates).formula(measure)


def test_a_tail_beyond_the_cut_offs_does_not_count_against_a_formula():
    assert derived(chain("lambda", "lambda + mu/n"), "mean(2^n)", check=True).formulas["mean(2^n)"].op == "inf"


def test_a_case_that_could_not_be_checked_is_named():
    assert "It could not be checked where lambda == mu." in derived(chain(*BRANCHING), "total(n)", check=True).notes
