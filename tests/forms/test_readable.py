from fractions import Fraction

import pytest

import derive
from derive.forms.fixed.formula import closed_form
from derive.forms.fixed.readable import name_repeats
from derive.language import tree
from derive.language.evaluate import Evaluator
from derive.language.parser import parse


@pytest.fixture
def covered():
    """Two units. A failure is covered with probability c, and otherwise takes both down."""
    moves = {
        "covered": {"when": "n == 0", "to": {"n": 1}, "rate": "2*a*c"},
        "uncovered": {"when": "n == 0", "to": {"n": 2}, "rate": "2*a*(1 - c)"},
        "second": {"when": "n == 1", "to": {"n": 2}, "rate": "a"},
        "repair": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": "b"},
    }
    return derive.Model(parameters={"a": 1, "b": 2, "c": 0.5}, state={"n": "0..2"}, transitions=moves).chain()


def test_a_positive_quantity_is_written_without_a_minus_in_front(covered):
    assert covered.series("time_to(n == 2)", "a", terms=1).text == "1/(2*a*(1 - c))"


@pytest.mark.parametrize(
    "measure", ["time_to(n == 2)", "prob(n == 2)", "-mean(n)", "(c - 1)^2*(c - 2)^3*flow(uncovered)/(a - b)"]
)
def test_turning_factors_round_keeps_the_value(covered, measure):
    point = {"a": Fraction(2, 7), "b": Fraction(5, 3), "c": Fraction(9, 11)}
    form, values = closed_form(covered._chain, covered._chain.scope.measure(measure), {}), dict(point)
    for name, part in form.where:
        values[name] = Evaluator(values)(part)
    assert Evaluator(values)(form.short) == Fraction(str(covered.solve(point, measure, exact=True)[measure]))


def test_the_unknown_of_a_root_stays_inside_it():
    gap = "(alpha + beta + lambda - lambda*z)"
    root = tree.root(parse(f"z - 1/{gap} - 2/{gap}^2 - 3/{gap}^3"), "z", tree.ZERO, tree.ONE)
    for expr, parts in (name_repeats(root, (), ()), name_repeats(parse("1 - r"), (("r", root),), ())):
        assert not any("z" in whole.names for whole in (expr, *dict(parts).values()))
