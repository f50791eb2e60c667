import csv
from fractions import Fraction

import numpy as np
import pytest

import derive


def test_every_cell_is_what_solve_prints():
    model = derive.load("single-vacation")
    swept = model.sweep(None, {"R": "1..3", "V": "1..R", "lambda": "1e-6..100:3:log"}, {"M": 5, "S": 2}, digits=15)
    assert len(swept["R"]) == 18
    for k, (R, V, rate) in enumerate(zip(swept["R"], swept["V"], swept["lambda"])):
        solution = model.chain(M=5, S=2, R=int(R), V=int(V)).solve({"lambda": rate})
        assert {name: swept.text(name)[k] for name in swept.measures} == solution.to_json()["measures"]


def test_curves_are_what_solve_prints_also_when_stiff():
    model, times = derive.load("mmck"), ["0", "0.5", "3", "1e9"]
    swept = model.sweep(["L", "reach(n == K)", "diff(L, mu)"], {"mu": "1e-6,1e6"}, {"K": 4}, time=times)
    assert swept.axes == ("mu", "time")
    for name in swept.measures:
        curves = (model.chain(K=4).solve({"mu": mu}, name, time=times, digits=12) for mu in ("1e-6", "1e6"))
        assert swept.text(name) == [solution.text(name) for curve in curves for solution in curve]


def test_cancellation_leaves_no_noise():
    swept = derive.load("mmck").sweep(
        ["flow(arrival) - flow(service)", "(1e25 + L) - 1e25*prob(true)", "L"], {"mu": "1..3"}
    )
    assert swept.text(swept.measures[0]) == ["0"] * 3
    assert swept.text(swept.measures[1]) == swept.text("L")


def test_many_digits_and_exact_values():
    model, fixed = derive.load("mmck"), {"c": 1, "lambda": 1, "mu": 2}
    assert model.sweep("blocking", {"K": [1, 2]}, fixed, exact=True).text("blocking") == ["1/3", "1/7"]
    assert model.sweep("blocking", {"K": [1]}, fixed, digits=40).text("blocking") == ["0." + "3" * 40]


def test_points_without_a_row_or_a_value():
    swept = derive.load("mmck").sweep(["W", "time_to(n == 1)"], {"K": "1..3", "lambda": [0, 1]}, {"c": 3})
    assert swept.skipped == 4 and list(swept["K"]) == [3, 3]
    assert np.isnan(swept["W"][0]) and list(swept["time_to(n == 1)"]) == [np.inf, 1]
    assert "1 <= c <= K" in swept.notes[0] and "lambda = 0" in swept.notes[1]


def test_the_best_feasible_row_is_decided_beyond_the_printed_digits():
    over = {"mu": "0.1..5:50", "theta": [0.02, 0.1]}
    swept = derive.load("single-vacation").sweep("AV", over, subject_to="AV >= 0.9", minimize="cost", digits=2)
    assert swept.best == {"mu": Fraction(29, 10), "theta": Fraction(1, 50)}  # Wu and Ke, section 5.2
    assert swept.measures == ("AV", "cost") and (swept["AV"][swept.feasible] >= 0.9).all()


def test_csv_is_plain_numbers_under_inert_headings(run, tmp_path):
    path = tmp_path / "new" / "grid.csv"
    measures = ["-L", "\t+max(L, 1)", "L"]
    done = run("sweep", "mmck", "--over", "mu=1..2:4", "--subject-to", "L < 1.2", "--out", path, "--", *measures)
    head, *rows = csv.reader(path.read_text().splitlines())
    assert done.status == 0 and "4 rows" in done.out and "certified" in done.out
    assert head == ["mu", "'-L", "'+max(L, 1)", "L", "feasible"]
    assert [row[0] for row in rows] == ["1", "1.33333333333", "1.66666666667", "2"]
    assert all(float(row[1]) == -float(row[3]) and (row[4] == "true") == (float(row[3]) < 1.2) for row in rows)
    assert run(
        "sweep", "mmck", "--over", "mu=1..2:4", "--subject-to", "L < 1.2", "--out", "-", "--", *measures
    ).out == (path.read_text())


def test_bad_input_leaves_an_old_file_alone(run, write):
    path = write("old", "grid.csv")
    assert run("sweep", "mmck", "--over", "K=3..1", "--out", path).status == 2
    assert path.read_text() == "old"


def test_the_table_json_and_other_files(run, tmp_path):
    arguments = "sweep", "mmck", "blocking", "--over", "K=1,2", "--set", "c=1,lambda=1,mu=2"
    assert "2 0.142857142857" in " ".join(run(*arguments).out.split())
    found = run(*arguments, "--json", "--digits", 3).json
    assert (found["over"], found["measures"]) == ({"K": ["1", "2"]}, {"blocking": ["0.333", "0.143"]})
    assert run(*arguments, "--out", tmp_path / "t.tex").status == 0 and "0.142857$" in (tmp_path / "t.tex").read_text()
    assert run(*arguments, "--out", tmp_path / "p.svg", "--plot", "bars").status == 0
    assert "<svg" in (tmp_path / "p.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "status", "complaint"),
    [
        (["--over", "lambda=0.1..1"], 2, "needs a number of points"),
        (["--over", "lamda=1..2"], 2, "did you mean 'lambda'"),
        (["--over", "lambda=-1..1"], 2, "negative"),
        (["--over", "lambda=1.."], 2, "cannot read"),
        (["--over", "lambda=1..n"], 2, "state variable"),
        (["--over", "K=3..4:3"], 2, "whole number"),
        (["--over", "K=1..c", "--over", "c=1..K"], 2, "circle"),
        (["--over", "K=3", "--over", "K=4"], 2, "two ranges"),
        (["--over", "K=3", "--out", "grid.xlsx"], 2, ".csv"),
        (["--over", "K=3", "--plot", "bars"], 2, "needs a file"),
        (["--over", "K=3", "--jobs", "0"], 2, "jobs"),
        (["--over", "time=1,2", "--time", "3"], 2, "twice"),
        (["--over", "K=1..1e4", "--over", "mu=1..1e4"], 3, "--max points"),
        (["--over", "K=3..99", "--max", "states=50"], 3, "at K = 50"),
        (["--time", "1,2", "--exact"], 3, "no exact"),
    ],
)
def test_bad_input(run, arguments, status, complaint):
    done = run("sweep", "mmck", "L", *arguments)
    assert done.status == status and complaint in done.err


def switch():
    moves = {
        "on": {"when": "n == 0", "to": {"n": 1}, "rate": "a"},
        "off": {"when": "n == 1", "to": {"n": 0}, "rate": 7},
    }
    return derive.Model(parameters={"a": 1}, state={"n": "0..1"}, transitions=moves)


def test_a_digit_next_to_a_tie_is_right():
    """The value is 7/8 + exp(-800)/8, and its complement is as far below 1/8."""
    swept = switch().sweep(["prob(n == 0)", "prob(n == 1)"], {"a": [1]}, time=100, digits=2)
    assert (swept.text("prob(n == 0)"), swept.text("prob(n == 1)"), swept.notes) == (["0.88"], ["0.12"], [])


def test_a_tie_is_named_with_its_point():
    tie = "prob(n == 0)*sqrt(2)*sqrt(2)/2"
    assert f"At a = 1, {tie} is a tie" in switch().sweep(tie, {"a": [2, 1]}, digits=2).notes[0]
    found = switch().optimize(tie, {"a": [1, 2]}, each="a", digits=2)
    assert any(note.startswith("At a = 1") and "is a tie" in note for note in found.notes)
