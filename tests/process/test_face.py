"""What every kind of process offers, and how it says what it lacks."""

import pickle
from fractions import Fraction

import pytest

from derive.chain.truncation import truncate
from derive.errors import Unavailable
from derive.language.balls import exact_value
from derive.model import reader
from derive.process.face import Operation, Unstable
from derive.process.kinds import process_of

QUEUE = """
parameters = {{ a = 1, b = 2 }}
state = {{ n = "0..{end}" }}
[transitions]
up = {{ when = "{guard}", to = {{ n = "n + 1" }}, rate = "a" }}
down = {{ when = "n > 0", to = {{ n = "n - 1" }}, rate = "b" }}
"""
VALUES = {"a": Fraction(1), "b": Fraction(2)}


def queue(end="inf", guard="true"):
    return process_of(reader.from_toml(QUEUE.format(end=end, guard=guard)), {})


@pytest.mark.parametrize(
    "end, guard, states, mean",
    [(2, "n < 2", 3, Fraction(4, 7)), ("inf", "n < 2", 3, Fraction(4, 7)), ("inf", "true", None, 1)],
)
def test_values_formulas_and_estimates_agree(end, guard, states, mean):
    process = queue(end, guard)
    measures = {"L": process.scope.measure("mean(n)")}
    assert process.estimate(VALUES, measures)["L"].agrees_with(mean)
    process = pickle.loads(pickle.dumps(process))
    assert (process.state_count, process.initial) == (states, {"n": 0})
    assert process.solve(VALUES, measures, None)[0].number("L").bounds() == (mean, mean)
    formula, domain = process.formula(measures["L"], {})
    assert exact_value(formula, VALUES) == mean and domain.holds_at(VALUES)
    assert process.stability({}).holds_at(VALUES | {"a": 3}) == (states is not None)


def test_the_reference_solve():
    process = queue(2, "n < 2")
    assert abs(7 * process.reference(VALUES, {"L": process.scope.measure("mean(n)")}, 30)["L"].value - 4) < 1e-29


def test_what_a_kind_lacks_is_named():
    process = queue()
    mean = process.scope.measure("mean(n)")
    assert not process.offers(Operation.KERNEL)
    for words, call in {
        "a list of the states": process.chain,
        "a direct solve": lambda: process.reference(VALUES, {"L": mean}, 20),
        "a recursive scheme": lambda: process.scheme(mean, {}),
        "a Laplace transform": lambda: process.laplace(mean, {}),
        "Kolmogorov": lambda: process.reversibility({}),
    }.items():
        with pytest.raises(Unavailable, match=words):
            call()


def test_a_report_has_the_warnings_and_needs_some_value():
    idle = queue(2, "false")
    assert "never fire" in idle.report(VALUES, {"L": idle.scope.measure("mean(n)")}, 5)[0].notes[-1]
    process, overloaded = queue(), VALUES | {"a": Fraction(3)}
    measures = process.scope.select(["mean(n)", "time_to(n == 1)"])
    assert isinstance(process.report(overloaded, measures, 5)[0].measures["mean(n)"], Unstable)
    with pytest.raises(Unstable):
        process.report(overloaded, process.scope.select("mean(n)"), 5)


def test_a_cut_knows_the_states_whose_moves_it_leaves_out():
    batches = reader.from_toml(QUEUE.format(end="inf", guard="true").replace("n + 1", "n + 3"))
    reflecting, absorbing = (truncate(batches, {}, 5, absorbing) for absorbing in (False, True))
    assert (len(reflecting.chain), reflecting.boundary) == (6, {3, 4, 5})
    assert (len(absorbing.chain), absorbing.boundary) == (9, {6, 7, 8})
