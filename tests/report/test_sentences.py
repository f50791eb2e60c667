"""Each sentence of an appendix is true of its model, and what is left out is said to be."""

import time

import pytest

import derive


def model(state, moves, **tables):
    """Each move is (when, new value of the first variable, rate)."""
    variable = next(iter(state))
    transitions = {
        f"t{k}": {"when": when, "to": {variable: new}, "rate": rate} for k, (when, new, rate) in enumerate(moves)
    }
    return derive.Model(state=state, transitions=transitions, **{"parameters": {"a": 1, "b": 2}, **tables})


def text(model, sections, settings=None, measures=None, **options):
    appendix = model.appendix(settings, measures, sections=sections, **options)
    assert appendix.passed
    return appendix.markdown


JUMP = model({"s": "0..3"}, [("s == 0", "1", "2*a"), ("s == 1", "3", "a")], measures={"T": "total(s == 1)"})
QUEUE = [("n < K", "n + 1", "a"), ("n > 0", "n - 1", "b")]


def test_a_jump_over_a_value_that_is_not_reached_is_a_jump():
    assert "by more than 1" not in text(JUMP, "solution")
    steps = derive.Model(
        state={"n": "0..2", "up": "0..1"},
        transitions={
            "arrive": {"when": "n < 2", "to": {"n": "n + 1"}, "rate": 1},
            "serve": {"when": "n > 0 and up == 1", "to": {"n": "n - 1"}, "rate": 2},
            "switch": {"to": {"up": "1 - up"}, "rate": 3},
        },
    )
    assert "No transition changes $n$ by more than 1" in text(steps, "solution")


@pytest.mark.parametrize(
    ("measure", "latex"),
    [
        ("at(total(s == 3), 720)/720", r"\int_0^{720} "),
        ("at(total(s == 3)/720, 720)", r"\int_0^{720} "),
        ("at(2*T, 5)", r"\int_0^{5} "),
        ("at(total(1, s == 3), 5)", r"\int_0^{\min(5, \mathcal{T}(s = 3))} "),
        ("at(reach(s == 3), 5)", r"\mathcal{T}(s = 3) \le 5"),
        ("at(1 - reach(s == 3) + at(total(s), 2), 5)", r"\int_0^{2} "),
    ],
)
def test_a_time_ends_a_path(measure, latex):
    page = text(JUMP, "measures", measures=measure)
    assert latex in page
    assert r"\infty" not in page


def test_a_column_for_a_time_says_what_becomes_of_an_integral():
    assert "an integral ends then at the latest" in text(JUMP, "values", time=1)


def test_a_measure_without_a_formula_is_said_to_be_left_out():
    measures = {"L": "mean(n)", "W": "L/a", "early": "at(mean(n), 1)"}
    appendix = model({"n": "0..K"}, QUEUE, sizes={"K": 2}, measures=measures).appendix(sections="solution")
    assert r"The formula for $\mathit{early}$ is left out" in appendix.markdown
    assert "The measure $W$ follows from its definition" in appendix.markdown
    assert [note.partition(":")[0] for note in appendix.notes] == ["The formula for early is left out"]


def test_formulas_come_with_their_domains():
    moves = [("s == 0", "1", "a*p"), ("s == 0", "2", "a*(1 - p)"), ("s == 1", "0", "a")]
    coverage = model({"s": "0..2"}, moves, parameters={"a": 1, "p": 0.5}, measures={"T": "time_to(s == 2)"})
    assert "presumes that $p < 1$" in text(coverage, "solution")
    balking = [("n < K", "n + 1", "a - n*b"), QUEUE[1]]
    assert "presume that" in text(
        model({"n": "0..K"}, balking, sizes={"K": 2}, parameters={"a": 9, "b": 1}), "solution"
    )


def test_an_endless_chain_need_not_have_a_steady_state():
    page = text(derive.load("mm1"), "notation,diagram,balance,solution")
    assert "probability of a state, where there is a steady state" in page
    assert "dots stand for further states" in page
    assert "In a steady state, the flow out" in page
    assert r"There is a steady state if $\lambda < \mu$, which the formulas presume." in page


def test_a_chain_that_is_cut_off_gives_no_closed_form():
    moves = [("n < 9", "n + 2", "a"), ("n > 0", "n - 1", "b")]
    page = text(model({"n": "0..inf"}, moves, measures={"L": "mean(n)"}), "blocks,solution")
    assert "7 states" not in page
    assert "Closed forms are left out" in page


def test_one_state_and_a_loop():
    page = text(model({"n": "0..0"}, [("true", "n", "a")], measures={"F": "flow(t0)"}), None)
    assert "never leaves its initial state" in page
    assert "The chain has 1 state." in page


def test_a_rate_that_is_zero_in_the_example():
    queue = model({"n": "0..K"}, QUEUE, sizes={"K": 2}, measures={"L": "mean(n)", "W": "L/a"})
    page = text(queue, "values,verification", {"a": 0})
    assert "3 states, of which the rates that are zero leave 1 within reach" in page
    assert "There is no value of $W$" in page


def test_a_passage_that_is_not_certain():
    moves = [("s == 0", "2", "a"), ("s == 0", "3", "b"), ("s == 3", "1", "a"), ("s == 1", "3", "b")]
    page = text(model({"s": "0..3"}, moves, measures={"T": "time_to(s == 2)"}), "solution")
    assert "if not, it is infinite" in page
    assert "The states of a class share" in page


def test_the_record_names_the_methods_that_ran():
    page = text(JUMP, "values,verification", measures="at(prob(s == 3), 1)", time=2)
    assert "matrix exponential" in page
    assert "Gaussian elimination" not in page


def test_all_sections_share_one_deadline(monkeypatch):
    """On a clock that gains a second whenever it is read."""
    clock = iter(range(10**9))
    monkeypatch.setattr(time, "monotonic", lambda: next(clock))
    with derive.with_limits(seconds=60):
        appendix = derive.load("single-vacation").appendix(sections="balance,blocks,solution")
    assert next(clock) < 90
    assert sum("60 seconds" in note for note in appendix.notes) == 3


def test_the_share_of_a_derivation_does_not_depend_on_the_clock(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 0)
    with derive.with_limits(seconds=1):
        (note,) = derive.load("single-vacation").appendix(sections="balance").notes
    assert "too many steps" in note
