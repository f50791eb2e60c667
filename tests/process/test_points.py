"""The second opinion on an endless chain's formula catches faults that one ordinary point would pass."""

from dataclasses import replace

import pytest

import derive
from derive.forms.levels import formula as symbolic
from derive.language.parser import parse
from derive.language.tree import add
from derive.logic.domain import Condition, Domain, Reason
from derive.process.growing.process import GrowingProcess

ROUTES = {"multiple-vacations": (symbolic, "closed_form", "L"), "retrial": (GrowingProcess, "_form", "orbit")}


def with_error(text):
    return lambda form: replace(form, build=lambda: add(form.tree, parse(text)), present=None)


def with_condition(text):
    return lambda form: replace(form, domain=Domain.of([Condition(parse(text), Reason.STABILITY)]))


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("multiple-vacations", with_error("max(mu/lambda - 10^4, 0)")),
        ("multiple-vacations", with_error("max(lambda/mu - 99/100, 0)")),
        ("multiple-vacations", with_condition("lambda < 99*mu/100")),
        ("multiple-vacations", with_condition("lambda < 101*mu/100")),
        ("retrial", with_error("max(mu/lambda - 50, 0)")),
        ("retrial", with_condition("3*lambda < mu")),
    ],
)
def test_a_formula_that_is_wrong_only_in_places_is_withheld(monkeypatch, name, spoil):
    owner, function, measure = ROUTES[name]
    true = getattr(owner, function)
    monkeypatch.setattr(owner, function, lambda *args: spoil(true(*args)))
    with pytest.raises(derive.LimitError, match="withheld"):
        derive.load(name).chain().formula(measure)


def test_sizes_that_are_not_set_are_refused_with_the_way_on():
    model = derive.Model(
        sizes={"c": 2},
        parameters={"lambda": 1, "mu": 2},
        state={"n": "0..inf"},
        transitions={
            "pair": {"to": {"n": "n + 2"}, "rate": "lambda"},
            "service": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": "min(n, c)*mu"},
        },
    )
    with pytest.raises(derive.LimitError, match=r"model\.chain\(\)\.formula"):
        model.formula("mean(n)")
    assert str(model.chain().formula("mean(n)").stability) == "lambda < mu"
