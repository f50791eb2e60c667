"""Endless models with general laws, at the edge of what has a formula."""

import pytest

import derive
from derive.errors import InputError, Unavailable


def feedback(leave, stay):
    return derive.Model(
        parameters={"lambda": "1/4", "p": "1/4", "q": "3/4"},
        laws={"B": {"law": "general", "default": "deterministic(1)"}},
        state={"n": "0..inf"},
        transitions={
            "arrive": {"to": {"n": "n + 1"}, "rate": "lambda"},
            "leave": {"when": "n > 0", "to": {"n": "n - 1"}, "after": "B", "probability": leave},
            "stay": {"when": "n > 0", "to": {"n": "n"}, "after": "B", "probability": stay},
        },
    )


@pytest.mark.parametrize(("leave", "stay"), [("1 - p", "2*p"), ("1", "1 - p"), ("1 - p", "p + q")])
def test_probabilities_that_no_values_make_whole(leave, stay):
    with pytest.raises(InputError, match="after B add up to .*, and not to 1"):
        feedback(leave, stay).formula("mean(n)")


def test_probabilities_that_some_values_make_whole():
    assert "p + q == 1" in feedback("q", "p").formula("prob(n == 0)").domain


def test_no_claim_is_judged_where_the_probabilities_are_wrong():
    with pytest.raises(InputError, match="add up to 11/10"):
        feedback("0.6", "0.5").check("mean(n) > 0")


def test_a_general_batch_that_meets_a_threshold():
    """The N-policy adds the mean level of the idle period to M^X/M/1's, which is 1/2 here.

    That period visits the level 0, and with probability 1/2 the level 1, so its mean level is 1/3.
    """
    model = derive.Model(
        laws={"X": {"law": "general", "default": "geometric(1/2)"}},
        state={"n": "0..inf", "s": "0..1"},
        transitions={
            "arrive": {"draw": {"k": "X"}, "to": {"n": "n + k", "s": "1 if n + k >= 2 else s"}, "rate": 1},
            "serve": {"when": "s == 1", "to": {"n": "n - 1", "s": "1 if n > 1 else 0"}, "rate": 10},
        },
    )
    assert model.chain().solve({}, "mean(n)", digits=20).text("mean(n)") == "0.83333333333333333333"
    with pytest.raises(Unavailable, match="give the count a law"):
        model.formula("mean(n)")
