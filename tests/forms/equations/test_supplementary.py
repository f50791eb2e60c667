"""Supplementary-variable equations, against those that the textbooks print, and against their solutions."""

import pytest
import sympy

import derive
from derive.errors import LimitError
from tests.clocks import breakdowns


def mg1(law="general", **arrive):
    moves = {
        "arrive": {"to": {"n": "n + 1"}, "rate": "lambda", **arrive},
        "serve": {"when": "n > 0", "to": {"n": "n - 1"}, "after": "B"},
    }
    laws = {"B": law} | ({"X": "general"} if "draw" in arrive else {})
    return derive.Model(parameters={"lambda": 1}, laws=laws, state={"n": "0..inf"}, transitions=moves)


def written(model, key, **options):
    return [(entry["balance"], entry["condition"]) for entry in model.equations(**options).to_json()[key]]


def test_they_are_those_of_cox_for_the_single_server_queue():
    assert written(mg1(), "equations") == [
        ("lambda*P(0) == integral(h_B(x)*P(1, x), x, 0, inf)", "true"),
        ("diff(P(1, x), x) == -(lambda + h_B(x))*P(1, x)", "true"),
        ("diff(P(n, x), x) == -(lambda + h_B(x))*P(n, x) + lambda*P(n - 1, x)", "n >= 2"),
    ]
    assert written(mg1(), "boundary") == [
        ("P(1, 0) == lambda*P(0) + integral(h_B(x)*P(2, x), x, 0, inf)", "true"),
        ("P(n, 0) == integral(h_B(x)*P(n + 1, x), x, 0, inf)", "n >= 2"),
    ]
    assert mg1().equations().to_json()["normalisation"] == "P(0) + sum(integral(P(n, x), x, 0, inf), n, 1, inf) == 1"


def test_the_known_densities_of_the_standby_pair_solve_them():
    """For lambda = 1 and exponential repairs at the rate 2, where P is 4/7, 2/7 and 1/7."""
    x, p = sympy.Symbol("x"), sympy.Function("P")
    densities = {
        0: sympy.Rational(4, 7),
        1: 6 * sympy.exp(-3 * x) / 7,
        2: 6 * (sympy.exp(-2 * x) - sympy.exp(-3 * x)) / 7,
    }
    found = derive.load("cold-standby").equations({"lambda": 1})
    assert len(found) == 5
    for equation in (*(equation for equation, _ in found.equations), found.normalisation):
        gap = (equation.lhs - equation.rhs).replace(sympy.Function("h_B"), lambda _: 2)
        assert sympy.simplify(gap.replace(p, lambda n, age=x: densities[int(n)].subs(x, age)).doit()) == 0


def test_a_batch_enters_with_its_probabilities():
    model = mg1(draw={"k": "X"}, to={"n": "n + k"})
    assert "lambda*sum(X(k)*P(n - k, x), k, 1, n - 1)" in written(model, "equations")[-1][0]
    assert "lambda*X(n)*P(0)" in written(model, "boundary")[-1][0]


def test_a_restart_ends_on_the_boundary():
    assert "lambda*integral(P(n - 1, x), x, 0, inf)" in written(mg1(restart=["B"]), "boundary")[-1][0]


def test_a_paused_clock_keeps_its_variable_and_phases_never_show():
    found = breakdowns("erlang(2, 4)", "erlang(3, 5)").equations()
    text = found.to_text()
    assert "P(n, 0, x, 0) = alpha*P(n, 1, x)" in text and "diff(P(n, 0, x, y), y)" in text
    assert "phase" not in text and "\\int_{0}^{\\infty} h_{R}(y)" in found.latex
    assert "P(n, 0, 0) = alpha*integral(P(n, 1, x), x, 0, inf)" in str(
        breakdowns("general", "general", paused=False).equations()
    )


def test_clocks_that_start_together_have_a_unit_mass():
    moves = {
        "start": {"when": "n == 0", "to": {"n": 1}, "rate": 1},
        "done": {"when": "n == 1", "to": {"n": 0}, "after": "B"},
        "quit": {"when": "n == 1", "to": {"n": 0}, "after": "T"},
    }
    model = derive.Model(laws={"B": "general", "T": "general"}, state={"n": "0..1"}, transitions=moves)
    assert written(model, "boundary") == [("P(1, 0, y) == dirac(y)*P(0)", "true"), ("P(1, x, 0) == 0", "true")]


def test_forward_equations_have_both_derivatives():
    assert "diff(P(1, x, t), t) + diff(P(1, x, t), x) =" in str(mg1().equations(forward=True))


def test_an_exponential_time_is_a_rate_and_other_copies_are_refused():
    assert written(mg1({"law": "exponential(3)", "copies": "n"}), "equations")[0] == ("lambda*P(0) == 3*P(1)", "true")
    with pytest.raises(LimitError, match="copies"):
        mg1({"law": "erlang(2, 3)", "copies": "n"}).equations()


def test_a_wrong_equation_is_withheld(monkeypatch):
    monkeypatch.setattr("derive.forms.equations.timing.Piece.fresh", lambda piece, held: held - piece.held)
    with pytest.raises(LimitError, match="withheld"):
        mg1().equations()


def test_the_diagram_has_laws_on_its_arrows(run):
    arrows = run("diagram", "cold-standby", "--set", "B=erlang(3, 3)", "--to", "dot").out
    assert arrows.count('[label="B"]') == 2 and arrows.count("n=") == 3
