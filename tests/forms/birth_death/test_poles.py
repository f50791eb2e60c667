"""Rates and rewards that divide by zero, domains that are empty, and totals of chains that escape."""

import math

import pytest

import derive


def chain(up, down, end="inf"):
    moves = {
        "up": {"when": "true" if end == "inf" else "n < K", "to": {"n": "n + 1"}, "rate": up},
        "down": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": down},
    }
    sizes = {} if end == "inf" else {"sizes": {"K": 2}, "assume": ["K >= 1"]}
    return derive.Model(state={"n": f"0..{end}"}, parameters={"a": 1, "b": 2}, transitions=moves, **sizes)


@pytest.mark.parametrize("measure", ["mean(n/n)", "mean(1/(n - 3))", "total(n*n^(-1), n == 5)"])
def test_a_reward_that_divides_by_zero_has_no_value(measure):
    model = chain("a", "b")
    with pytest.raises(derive.InputError, match="division by zero in the state"):
        model.formula(measure)
    with pytest.raises(derive.InputError, match="division by zero in the state"):
        model.chain().solve({}, measure)[measure]


def test_a_guarded_divisor_needs_no_condition():
    formula = chain("a", "b").formula("mean(n/n if n > 0 else 0)")
    assert (formula.text, formula.domain) == ("a/b", "a < b")


@pytest.mark.parametrize(
    ("up", "measure", "largest"), [("a", "mean((n - 3)/(n - 3))", "K <= 2"), ("a*(n - 3)/(n - 3)", "mean(n)", "K <= 3")]
)
def test_sizes_that_reach_a_pole_are_left_out(up, measure, largest):
    assert largest in chain(up, "b", "K").formula(measure).assumptions


@pytest.mark.parametrize(("up", "measure"), [("a", "mean(n*(a - b)/(a - b))"), ("a*(a - b)/(a - b)", "mean(n)")])
def test_a_divisor_that_cancels_within_a_rate_or_a_reward_is_a_condition(up, measure):
    model = chain(up, "b", "K")
    assert model.formula(measure).domain == "a != b"
    assert model.chain(K=1).formula(measure).domain == "a != b"
    assert model.chain(K=1).formula(measure, rational=True).domain == "a != b"


@pytest.mark.parametrize("measure", ["mean(n/(a - b))*(a - b)", "mean(n*(a - b))*(1/(a - b))"])
def test_a_divisor_that_cancels_against_another_part_is_a_condition(measure):
    assert chain("a", "b", "K").formula(measure).domain == "a != b"


def test_a_rate_that_turns_negative_has_no_formula():
    with pytest.raises(derive.LimitError, match="is not positive once n is large"):
        chain("a - n*b", "b").formula("mean(n)")


@pytest.mark.parametrize("pole", ["k", "(K - k)"])
def test_no_formula_is_given_for_an_empty_domain(pole):
    with pytest.raises(derive.InputError, match="has a value only if"):
        chain("a", "b", "K").formula(f"sum({pole}*prob(n == k)/{pole}, k, 0, K)")


def test_convergence_is_not_called_stability():
    text = " ".join(chain("a", "b").formula("mean((-2)^n)").to_text().split())
    assert "a < b, so that there is a steady state" in text
    assert "2*a < b, so that a sum converges" in text
    assert "steady state if 2*a" not in text


def test_the_limit_of_a_factorial_is_noted_only_where_its_step_may_be_zero():
    def has_note(down):
        return any(note.startswith("For b = 0") for note in chain("a", down).formula("prob(n == 0)").notes)

    assert has_note("1 + n*b")
    assert not has_note("b + 1/n")


def test_an_escaping_total_without_a_closed_form():
    # With births 2n + c and deaths n, the generating function at 1/2 is exp(-c t/2), so its integral is 2/c.
    solution = chain("a*n + 1/3", "b*n").chain().solve({"a": 2, "b": 1}, "total(2^(-n))", digits=8)
    assert math.isclose(solution["total(2^(-n))"], 6, rel_tol=1e-7)
