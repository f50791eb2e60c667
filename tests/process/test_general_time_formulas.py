"""Endless models with general times: formulas."""

from dataclasses import replace

import pytest
import queues

import derive
from derive.forms.mg1 import runs
from derive.forms.mg1.operators import Operators
from derive.language import tree
from derive.process.kinds import process_of

B1, B2 = "moment(B, 1)", "moment(B, 2)"
PLAIN = f"lambda*{B1} + lambda^2*{B2}/(2*(1 - lambda*{B1}))"
G, X1 = "(1 + alpha*moment(R, 1))", "moment(X, 1)"
SERVED = "lst(B, lambda - lambda*z)"
LAWS = [
    {"B": "uniform(1/10, 1/3)", "V": "deterministic(2)", "R": "gamma(1/2, 3)", "A": "lognormal(-3, 1/2)"},
    {"B": "weibull(3, 1/4)", "V": "uniform(0, 1)", "R": "deterministic(1/7)", "A": "deterministic(1/9)"},
]
TEXTBOOK = {
    "Pollaczek and Khinchine": (queues.plain, "L", PLAIN),
    "their transform": (queues.plain, "mean(z^n)", f"(1 - lambda*{B1})*(1 - z)*{SERVED}/({SERVED} - z)"),
    "vacations": (queues.multiple_vacations, "L", f"{PLAIN} + lambda*moment(V, 2)/(2*moment(V, 1))"),
    "a vacation": (
        queues.single_vacation,
        "L",
        f"{PLAIN} + lambda^2*moment(V, 2)/(2*(lst(V, lambda) + lambda*moment(V, 1)))",
    ),
    "threshold": (queues.threshold, "L", f"{PLAIN} + 3/2"),
    "breakdowns": (
        queues.breakdowns,
        "L",
        f"lambda*{B1}*{G} + lambda^2*({B2}*{G}^2 + alpha*{B1}*moment(R, 2))/(2*(1 - lambda*{B1}*{G}))",
    ),
    "retrials": (
        queues.retrials,
        "L",
        f"(lambda^2*{B2} + 2*lambda*{B1}*(1 - lst(A, lambda)))/(2*(lst(A, lambda) - lambda*{B1}))",
    ),
    "batches": (
        queues.batches,
        "L",
        f"lambda*{X1}*{B1} + (lambda^2*{X1}^2*{B2} + lambda*{B1}*(moment(X, 2) - {X1}))/(2*(1 - lambda*{X1}*{B1}))",
    ),
    "GI/M/1": (queues.renewal_arrivals, "L", "1/(mu*moment(C, 1)*(1 - root(r - lst(C, mu - mu*r), r, 0, 1)))"),
    "a busy period": (lambda: queues.plain(1), "time_to(n == 0)", f"{B1}/(1 - lambda*{B1})"),
}


def lines(run, *arguments):
    outcome = run("formula", *arguments)
    assert outcome.status == 0, outcome.err
    return " ".join(outcome.out.split())


@pytest.mark.parametrize("name", TEXTBOOK)
def test_textbook_formulas(name):
    """The two agree to 25 digits, for two choices of the laws."""
    make, measure, expected = TEXTBOOK[name]
    model = make()
    found = model.chain().formula(measure)
    assert "not compared" not in str(found)
    for laws in LAWS:
        laws = laws | {"X": "geometric(3/5)", "C": "uniform(1/2, 1)"}
        sides = [text.replace("z", "(2/7)") if "z" in measure else text for text in (found.text, expected)]
        solution = model.chain({law: laws[law] for law in queues.laws_of(model)}).solve({}, sides, digits=25)
        assert solution.text(sides[0]) == solution.text(sides[1])


def test_they_read_as_papers_print_them(run):
    text = lines(run, "mg1-vacations", "L")
    assert text.startswith(
        "L = rho + lambda^2*moment(B, 2)/(2*(1 - rho)) + lambda*moment(V, 2)/(2*moment(V, 1)) rho = lambda*moment(B, 1)"
    )
    assert "lambda*moment(B, 1) < 1" in text
    assert "moment(B, 2) < inf" in text and "moment(V, 2) < inf" in text
    assert "lambda*moment(B, 1) < lst(A, lambda)" in lines(run, "mg1-retrials", "Lq")


def test_a_generating_function_for_each_state_of_the_server(run):
    text = lines(run, "mg1-vacations", "--pgf")
    assert "G(away, z) = (1 - lst(V, lambda*(1 - z)))*(1 - rho) /(lambda*moment(V, 1)*(1 - z))" in text
    assert "G(busy, z) = " in text and "z <= 1" in text


def test_a_given_law_is_put_in():
    formula = queues.plain().chain({"B": "deterministic(d)"}).formula("L")
    assert str(formula).startswith("L = rho + rho^2/(2*(1 - rho))\nrho = lambda*d\n")


def test_batches_of_any_law_with_an_exponential_service():
    model = queues.model("", {**queues.BATCHES, "serve": ("n > 0", queues.DOWN, "mu")})
    assert "moment(X, 2)" in str(model.chain().formula("L"))
    assert model.chain().solve({}, ["L"], exact=True).text("L") == "4"  # (rho + lambda E[X^2]/mu)/(2 (1 - rho))


def test_departures_leave_the_long_run_law_behind():
    """Their generating function counts the one who leaves, so it is lambda z times that of the level."""
    process = process_of(queues.plain()._definition, {}).inner

    def gap(problem):
        steady, field = Operators(problem, problem.symbolic).steady(), problem.field
        stages = {node.stage for node in steady.recurrent}
        ends, time = (sum((steady.generating_function(x, k) for x in stages), field.zero) for k in (True, False))
        assert time
        return ends - field.reader(tree.name("lambda")) * field.z * time

    assert not process.with_problem({}, gap)


def test_a_wrong_formula_is_withheld(monkeypatch):
    visit = runs.Runs.visit

    def slower(self, node, depth=0):
        found = visit(self, node, depth)
        longer = {tally: x if tally.is_end else x + x for tally, x in found.tallies.items()}
        return replace(found, tallies=longer) if node.level == 0 else found

    monkeypatch.setattr(runs.Runs, "visit", slower)
    with pytest.raises(derive.LimitError, match="fails its check"):
        queues.plain().chain().formula("L")


@pytest.mark.slow
@pytest.mark.parametrize("name", queues.FAMILY)
def test_each_formula_of_the_family_meets_the_cut_offs(name):
    for measure in ("L", "mean(z^n)"):
        assert "not compared" not in str(queues.FAMILY[name]().chain().formula(measure))
