"""The levels of endless chains, as their transitions show them."""

import random

import pytest
from endless import ARRIVAL, SERVICE, batches, bulk_service, disasters, endless, n_policy, vacations

import derive
from derive.chain.eventual import eventual, stretch
from derive.chain.levels import NoLevels
from derive.chain.structure import levels_of
from derive.language.balls import exact_value
from derive.language.parser import parse


def levels(model, periodic=False):
    return levels_of(model._definition, {}, periodic)


@pytest.mark.parametrize(
    ("model", "first", "phases", "steps"),
    [
        (vacations(), 2, 2, {-1, 0, 1}),
        (n_policy(700), 700, 1, {-1, 1}),
        (bulk_service(), 3, 1, {-3, 1}),
        (endless(ARRIVAL, ("true", {"n": "n - 1"}, "mu*min(n, 4)")), 4, 1, {-1, 1}),
        (endless(ARRIVAL, ("n > 0", {"n": "n - 1"}, "mu*n/n")), 1, 1, {-1, 1}),
        (
            endless(ARRIVAL, SERVICE, ("n^2 == 400", {"s": "1"}, "1"), ("s == 1", {"s": "0"}, "1"), phases=2),
            21,
            2,
            {-1, 0, 1},
        ),
    ],
)
def test_where_the_levels_become_alike(model, first, phases, steps):
    found = levels(model)
    assert (found.first, len(found.phases), {move.step for move in found.repeating}) == (first, phases, steps)
    assert found.are_alike


def test_resets_batches_and_growing_rates():
    assert [(move.step, move.resets) for move in levels(disasters()).repeating] == [(1, False), (-1, False), (0, True)]
    assert [(move.batch, move.per_count) for move in levels(batches("geometric(1/2)")).repeating] == [("X", 1), ("", 0)]
    assert not levels(endless(ARRIVAL, ("true", {"n": "n - 1"}, "n*mu"))).are_alike


def test_a_count_that_also_moves_the_phase():
    """M^X/M/2 with the busy servers apart has the queue of the plain model."""
    law = {"X": "geometric(1/2)"}
    arrival = "true", {"n": "n + max(s + k - 2, 0)", "s": "min(s + k, 2)"}, "lambda", {"draw": {"k": "X"}}
    apart = endless(arrival, ("n > 0", {"n": "n - 1"}, "2*mu"), ("n == 0", {"s": "s - 1"}, "s*mu"), phases=3, laws=law)
    plain = endless(
        ("true", {"n": "n + k"}, "lambda", {"draw": {"k": "X"}}), ("true", {"n": "n - 1"}, "min(n, 2)*mu"), laws=law
    )
    assert (
        apart.chain().solve({}, "mean(n + s)", exact=True)["mean(n + s)"]
        == plain.chain().solve({}, "mean(n)", exact=True)["mean(n)"]
    )


def test_a_period_is_named_or_followed():
    model = endless(("true", {"n": "n + 3"}, "lambda"), ("n > 0", {"n": "n - 3"}, "mu"))
    assert levels(model, periodic=True).period == 3
    with pytest.raises(NoLevels, match="period 3"):
        levels(model)


@pytest.mark.parametrize(
    ("move", "fault"),
    [
        (("n > 0", {"n": "floor(n/2)"}, "mu"), "takes n to n/2"),
        (("true", {"n": "n - k"}, "mu", {"each": {"k": "1..n"}}), "the range of k"),
        (("true", {"n": "max(n - k, 0)"}, "mu", {"draw": {"k": "X"}}), "count k"),
    ],
)
def test_the_transition_at_fault_is_named(move, fault):
    with pytest.raises(derive.LimitError, match=rf"transitions\.t1: for large n: .*{fault}"):
        endless(ARRIVAL, move, laws={"X": "geometric(1/2)"}).chain().solve({}, "mean(n)")


@pytest.mark.parametrize("end", [30, 3000])
def test_guards_bound_the_level(end):
    model = endless((f"n < {end}", {"n": "n + 1"}, "lambda"), ("n > 0", {"n": "floor(n/2)"}, "mu"))
    assert len(model.chain().states) == end + 1


def test_settled_forms_have_the_value_of_the_expression():
    seeded = random.Random(1)

    def draw(depth):
        if not depth:
            return seeded.choice(["n", "n", "2*n - 31", "n^2 - 50*n", "7", "n/3", "40/(n + 1)"])
        shape = seeded.choice(
            [
                "min({}, {})",
                "max({}, {})",
                "({} < {})",
                "({} == {})",
                "abs({} - ({}))",
                "floor({}) + {}",
                "mod({}, 4)*({})",
            ]
        )
        return shape.format(draw(depth - 1), draw(seeded.randrange(depth)))

    for _ in range(60):
        expr, start = parse(draw(2)), seeded.randrange(60)
        for found in (eventual(expr, "n"), stretch(expr, "n", start)):
            first = max(found.first, 0)
            last = first + 200 if found.last is None else found.last
            for n in {first, (first + last) // 2, min(first + 1, last), last}:
                assert exact_value(found.at(n), {"n": n}) == exact_value(expr, {"n": n}), (expr, n)
