"""Equations in supplementary variables, against those of Cox (1955) for the M/G/1 queue."""

import pytest

import derive

HAZARD = {r"\mu(x)": "h_B(x)"}


def check(latex):
    return derive.check("mg1", latex=latex, symbols=HAZARD)[0]


@pytest.mark.parametrize(
    "latex",
    [
        r"\frac{d}{dx} P_n(x) + (\lambda + \mu(x)) P_n(x) = \lambda P_{n-1}(x), \quad n \ge 2",
        r"P_1'(y) = -(\lambda + \mu(y)) P_1(y)",
        r"P_1(0) = \lambda P_0 + \int_0^\infty P_2(x) \mu(x)\,dx",
        r"P_0 + \sum_{n=1}^\infty \int_0^\infty P_n(x)\,dx = 1",
    ],
)
def test_the_models_equations_hold(latex):
    assert check(latex).verdict == "holds"


@pytest.mark.parametrize(
    "latex",
    [
        r"\frac{d}{dx} P_n(x) + (\lambda + \mu(x)) P_n(x) = \lambda P_{n+1}(x), \quad n \ge 2",
        r"\frac{d}{dx} P_n(x) + (\lambda + \mu(x)) P_n(x) = 0, \quad n \ge 1",
        r"P_n(0) = \int_0^\infty P_{n+1}(x) \mu(x)\,dx, \quad n \ge 1",
        r"P_1(0) = \lambda P_0 + \int_0^\infty P_2(x)\,dx",
        r"P_1(0) = \lambda P_0 + P_2(x) \mu(x)",
        r"\sum_{n=1}^\infty \int_0^\infty P_n(x)\,dx = 1",
    ],
)
def test_no_other_is_confirmed(latex):
    finding = check(latex)
    assert finding.verdict == "undecided"
    assert "not one of the model's equations" in finding.summary


def test_a_case_beyond_the_states_tried_is_not_passed_over():
    latex = r"P_n(0) = \mathbf{1}\{n < 900\} \int_0^\infty P_{n+1}(x) \mu(x)\,dx, \quad n \ge 2"
    assert check(latex).verdict == "undecided"


def test_a_density_is_not_mixed_with_measures():
    with pytest.raises(derive.InputError, match="no other measure"):
        derive.check("mg1", "integral(P(1, x), x) == L")
