"""The opinion of growing cut-offs, against textbook values."""

import math
import tomllib
from fractions import Fraction

import pytest

import derive
from derive.model import reader
from derive.model.scope import scope_of
from derive.process.kinds import process_of
from derive.solve.cutoffs import Cutoffs, Outcome


def birth_death(birth, death, start=0):
    return f"""
    parameters = {{ a = 1 }}
    state = {{ n = "0..inf" }}
    initial = {{ n = {start} }}
    [transitions]
    up = {{ to = {{ n = "n + 1" }}, rate = "{birth}" }}
    down = {{ when = "n > 0", to = {{ n = "n - 1" }}, rate = "{death}" }}
    """


TANDEM = """
state = { m = "0..inf", n = "0..inf" }
[transitions]
arrive = { to = { m = "m + 1" }, rate = 1 }
move = { when = "m > 0", to = { m = "m - 1", n = "n + 1" }, rate = 9 }
leave = { when = "n > 0", to = { n = "n - 1" }, rate = 5 }
"""
BATCHES = """
state = { n = "0..inf" }
[transitions]
arrive = { to = { n = "n + 20" }, rate = 1 }
leave = { when = "n > 0", to = { n = "n - 1" }, rate = 200 }
"""
VACATIONS = """
state = { n = "0..inf", s = ["away", "here"] }
[transitions]
arrive = { to = { n = "n + 1" }, rate = 1 }
back = { when = "s == away and n > 0", to = { s = "here" }, rate = 4 }
serve = { when = "s == here", to = { n = "n - 1", s = "here if n > 1 else away" }, rate = 3 }
"""
ONE = {"a": Fraction(1)}


def process(text):
    return process_of(reader.from_toml(text), {})


def estimate(text, measure, **options):

    definition = reader.from_toml(text)
    values = ONE if definition.parameters else {}
    return Cutoffs(definition, {}).estimate(values, {"": scope_of(definition).measure(measure)}, **options)[""]


@pytest.mark.parametrize(
    "text, measure, value",
    [
        (birth_death(1, 2), "mean(n)", 1),
        (birth_death(1, 2), "mean(n) - 1", 0),
        (birth_death(1, 2), "prob(n == 100)", Fraction(1, 2**101)),
        (birth_death(1, 2), "time_to(n == 3)", 11),
        (birth_death(1, 2), "sum(prob(n == k), k, 0, 1)", Fraction(3, 4)),
        (birth_death("a", 2), "diff(mean(n), a)", 2),
        (birth_death(1, "n"), "at(mean(n), 1)", 1 - math.exp(-1)),
        (birth_death(2, 1), "total(2^(-n))", 2),
        (birth_death(2, 1), "total(n == 0)", 1),
        (birth_death("2*n", "n", 3), "reach(n == 0)", Fraction(1, 8)),
        (birth_death("n", "2*n", 3), "total(n)", 3),
        (birth_death("n < 5", 1), "mean(n)", Fraction(5, 2)),
        (birth_death(2, 1), "mean(n) < inf", 0),
        (BATCHES, "mean(n)", Fraction(7, 6)),
        (VACATIONS, "mean(n)", Fraction(3, 4)),
    ],
)
def test_values_settle(text, measure, value):
    found = estimate(text, measure)
    assert found.outcome is Outcome.SETTLED and not found.certified
    assert float(found.number) == pytest.approx(float(value), rel=1e-9, abs=0 if value else 1e-9)
    assert found.agrees_with(value) and found.agrees_with(value * 1.001 + 1e-6) is False


def test_two_endless_variables():
    found = estimate(TANDEM, "mean(m + n)", digits=4)
    assert found.number.digits == 4 and found.agrees_with(Fraction(1, 8) + Fraction(1, 4), tolerance=0)


@pytest.mark.parametrize(
    "text, measure",
    [
        (birth_death(2, 1), "mean(n)"),
        (birth_death(1, 1), "mean(n)"),
        (birth_death(1, 1), "total(n == 0)"),
        (birth_death(1, 2), "total(n == 0)"),
        (birth_death(3, 4), "mean(2^n)"),
        (birth_death(1, "1 + 1.5/n"), "mean(n)"),
        (birth_death("2*n", "n", 1), "total(n)"),
        (birth_death("2*n^2", "n^2", 1), "time_to(n == 0)"),
    ],
)
def test_values_grow_without_bound(text, measure):
    found = estimate(text, measure, most_states=1100)
    assert found.outcome is Outcome.UNBOUNDED
    assert found.agrees_with(math.inf) and not found.agrees_with(1e300)


@pytest.mark.parametrize(
    "text, measure",
    [
        (birth_death(1, "1 + 1e-9"), "mean(n)"),  # finite, but far beyond any cut
        (birth_death("1e5", "n"), "mean(n)"),
        (birth_death("1e5", "n", 3), "reach(n == 0)"),  # it seems to escape, and yet it comes back
        (birth_death("1e5", "n", 3), "time_to(n == 0)"),
        (birth_death("1 + n/1e4", 2), "mean(n)"),  # it seems to settle, and yet it escapes
        (birth_death("1 if n < 1e6 else 3", 2), "mean(n)"),
        (birth_death("2*n", "n", 1), "prob(n == 0)"),  # a reflecting cut gives 1
        (birth_death(1, "1 + 2.5/n"), "mean(n)"),  # it converges too slowly
        (birth_death(1, "1 + 2.000002/n"), "mean(n)"),  # it is 500,000, and grows like a logarithm at first
        (birth_death(1, 2), "reach(n == 1e6)"),
    ],
)
def test_no_opinion_where_cut_offs_mislead(text, measure):
    found = estimate(text, measure, most_states=300)
    assert found.outcome is Outcome.UNSETTLED and found.reason and found.agrees_with(1) is None


def test_the_error_of_a_heavy_tail_is_not_understated():
    # The weights are n!/((1 + 5)(2 + 5)...(n + 5)), which sum to 5/4, with mean 1/3.
    found = estimate(birth_death(1, "1 + 5/n"), "mean(n)", most_states=300)
    low, high = found.number.bounds()
    assert 3 <= found.number.digits < 10 and low <= Fraction(1, 3) <= high


@pytest.mark.parametrize(
    "birth, death, start, stable",
    [(1, 2, 0, True), (2, 1, 0, False), (1, 0, 0, False), ("n", "2*n", 1, True), ("2*n", "n", 1, False)],
)
def test_stability(birth, death, start, stable):
    assert Cutoffs(reader.from_toml(birth_death(birth, death, start)), {}).seems_stable(ONE) is stable


def test_a_finite_chain_gives_its_certified_values():
    finite = process(birth_death("n < 5", 1))
    found = finite.estimate(ONE, {"L": finite.scope.measure("mean(n)")})["L"]
    assert found.certified and str(found.number) == "2.500000000"


# Only an arrival wakes the server, so a cut that drops it would hold the chain at its highest level for good.
SLEEPER = """
parameters = { alpha = 1, beta = 0 }
state = { n = "0..inf", s = ["off", "on"] }
[transitions]
arrive = { to = { n = "n + 1", s = "on" }, rate = 1 }
serve = { when = "s == on and n > 0", to = { n = "n - 1" }, rate = 18 }
sleep = { when = "s == on", to = { s = "off" }, rate = "alpha" }
wake = { when = "s == off", to = { s = "on" }, rate = "beta" }
"""


def test_a_cut_makes_no_trap():
    """While the server is on, the level is that of M/M/1 with the arrival rate 1 + alpha; sleep does not bias it."""
    found = derive.Model(**tomllib.loads(SLEEPER)).chain().solve({}, "mean(n)", method="truncate", digits=8)
    assert found.text("mean(n)") == "0.12500000"


def test_a_trap_of_the_chain_itself_stays():
    broken = SLEEPER.replace('"n + 1", s = "on"', '"n + 1"').replace(
        "[transitions]", 'initial = { s = "on" }\n[transitions]'
    )
    assert (
        Cutoffs(reader.from_toml(broken), {}).seems_stable({"alpha": Fraction(1), "beta": Fraction(0)}, 600) is not True
    )
