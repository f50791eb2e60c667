"""Phase-type laws and geometric draws, against what is known of any law, and against chains written out by hand."""

from fractions import Fraction

import pytest

import derive
from derive.errors import InputError
from tests.clocks import machines

LAWS = [
    "exponential(2)",
    "erlang(3, 6)",
    "gamma(2, 4)",
    "hyperexponential([1/4, 3/4], [1, 3])",
    "phase_type([1/2, 1/2], [[-3, 1], [2, -4]])",
    "phase_type([0, 1], [[-3, 1], [2, -4]])",
]  # each has the mean 1/2


def exact(model, measures, **how):
    return list(model.chain().solve(None, measures, exact=True, **how).values())


@pytest.mark.parametrize("law", LAWS)
def test_a_repairer_for_each_machine_is_insensitive_to_the_law(law):
    assert exact(machines(law, 3, copies="n"), ["P0", "flow(mend)"]) == [Fraction(10, 11) ** 3, Fraction(6, 11)]


@pytest.mark.parametrize("law", LAWS)
def test_two_machines_follow_the_transform(law):
    found, true = exact(machines(law, 2), ["P0", "lst(B, lambda)/(lst(B, lambda) + lambda)"])
    assert found == true


@pytest.mark.parametrize("law", LAWS[1::2])
def test_the_copies_that_are_lost_are_chosen_at_random(law):
    """Each of three machines is on its own: its repair ends, or is given up at the rate 1."""
    model = derive.Model(
        state={"n": "0..3"},
        laws={"B": {"law": law, "copies": "n"}},
        transitions={
            "fail": {"when": "n < 3", "to": {"n": "n + 1"}, "rate": "3 - n"},
            "mend": {"when": "n > 0", "to": {"n": "n - 1"}, "after": "B"},
            "give_up": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": "n"},
        },
    )
    found, true = exact(model, ["prob(n == 0)", "(2 - lst(B, 1))^-3"])
    assert found == true


def test_a_restart_draws_the_time_anew():
    model = derive.Model(
        state={"x": ["trying", "done"]},
        laws={"B": "erlang(2, 3)"},
        transitions={
            "end": {"when": "x != done", "to": {"x": "done"}, "after": "B"},
            "upset": {"when": "x == trying", "to": {"x": "trying"}, "rate": 1, "restart": ["B"]},
        },
    )
    assert exact(model, ["time_to(x == done)"]) == [Fraction(16, 9) - 1]  # 1/B*(1) - 1


def test_the_phases_do_not_show():
    chain = machines("erlang(3, 3)", 2).chain()
    found = chain.solve(None, "P0", exact=True, distribution=True)
    assert [dict(state) for state in chain.states] == [{"n": 0}, {"n": 1}, {"n": 2}]
    assert found.states == 3 and list(found.distribution) == chain.states and sum(found.distribution.values()) == 1
    assert "phase" not in str(chain.solve(time=1, distribution=True))
    broken = derive.Model(
        state={"n": "0..1"}, laws={"B": "erlang(2, 1)"}, transitions={"up": {"to": {"n": "n + 1"}, "after": "B"}}
    )
    with pytest.raises(InputError, match="in the state n=1: the new value"):
        broken.chain()


def test_kernels_exports_and_general_formulas():
    model = machines("erlang(2, c)", 3)
    (true,) = exact(model, ["flow(mend)"])
    assert model.chain().kernel("flow(mend)", "numpy")({"c": 2})["flow(mend)"] == pytest.approx(float(true), rel=1e-13)
    assert "state 7: n=3, B_phase=1" in model.export("mtx") and "B_phase : [0..1]" in model.export("prism")
    assert str(machines("exponential(c)", copies="n").formula("L").expr) == "N*lambda/(c + lambda)"


def batches(**arrival):
    return derive.Model(
        state={"n": "0..3"},
        laws={"X": "geometric(1/3)"},
        transitions={"come": {"rate": 1, **arrival}, "go": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": 2}},
    )


@pytest.mark.parametrize(
    "drawn, rate",
    [
        ({"to": {"n": "min(n + k, 3)"}}, "(2/3)^(j - n - 1)*(1 if j == 3 else 1/3)"),
        ({"to": {"n": "n + k"}, "when": "n + k <= 3"}, "(2/3)^(j - n - 1)/3"),
    ],
)
def test_geometric_batches_on_a_finite_range(drawn, rate):
    by_hand = batches(each={"j": "n + 1..3"}, to={"n": "j"}, rate=rate)
    measures = ["mean(n)", "time_to(n == 3)", *(["flow(come)"] if "when" in drawn else [])]
    assert exact(batches(draw={"k": "X"}, **drawn), measures) == exact(by_hand, measures)


def test_a_batch_must_be_capped():
    with pytest.raises(InputError, match="k has no greatest value"):
        batches(draw={"k": "X"}, to={"n": "n + k"}).chain()


def test_an_endless_queue_with_stages():
    model = derive.Model(
        state={"n": "0..inf"},
        laws={"B": "erlang(2, 4)"},
        transitions={
            "come": {"to": {"n": "n + 1"}, "rate": 1},
            "go": {"when": "n > 0", "to": {"n": "n - 1"}, "after": "B"},
        },
    )
    assert exact(model, ["mean(n)", "flow(go)"]) == [Fraction(7, 8), 1]  # Pollaczek and Khinchine
