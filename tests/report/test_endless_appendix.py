"""The appendix and the blocks of endless chains with phases, batches and disasters."""

import pytest
import sympy
from growing import batches, move, retrials

import derive


def written(model, measures=None):
    appendix = model.appendix(measures=measures, sections="blocks,solution,verification")
    assert appendix.passed
    return appendix.markdown


def test_a_vacation_queue_has_its_condition_and_its_formulas_checked():
    text = written(derive.load("multiple-vacations"))
    assert "if and only if $\\lambda < \\mu$" in text
    rows = [line for line in text.splitlines() if "8 digits agree" in line]
    assert [row.split()[1] for row in rows] == ["Generating", "Distribution", "Closed"]


def test_a_retrial_queue_says_what_has_no_formula():
    text = written(derive.load("retrial"), ["orbit", "prob(n == 0)"])
    assert "at rates that change with the level" in text
    assert "do not determine the mean" in text
    assert "generating function" not in text


def test_formulas_are_not_called_checked_where_the_example_is_unstable():
    text = derive.load("retrial").appendix({"lambda": 9}, sections="solution,verification").markdown
    assert "not compared with a second method" in text


def test_the_rows_of_a_generator_with_batches_add_up_to_zero():
    model = batches("mu", kill=move("mu/2", "n > 0", n=0))
    repeating = {
        head.args[1]: matrix[0] for head, matrix, _ in model.blocks({"p": "1/2"}).matrices if head.args[0] != 0
    }
    m = sympy.Symbol("m")
    batch = next(rate for target, rate in repeating.items() if str(target) == "m")
    batch = batch.subs({x: {"n": 0, "m": m}[x.name] for x in batch.free_symbols if x.name in "nm"})
    others = sum(rate for target, rate in repeating.items() if str(target) != "m")
    assert sympy.simplify(others + sympy.summation(batch, (m, 1, sympy.oo))) == 0
    assert "Generating function" in written(model, ["mean(n)"])


def test_the_start_is_written_as_mathematics():
    assert "at the time 0, $P_{\\mathrm{idle},0} = 1$." in derive.load("retrial").appendix(sections="balance").markdown


def test_the_variable_without_an_end_is_the_level():
    assert retrials().blocks().level == "n"


def test_a_general_form_comes_before_the_example_and_its_root_has_a_name():
    general, example = written(derive.load("bulk-service")).split("The formulas below are for $b = 3$")
    assert "\\lambda < b \\mu" in general
    assert "L = \\frac{r}{1 - r}" in general
    assert "L = " not in example
    assert example.count("\\operatorname{root}") == 1


@pytest.mark.slow
def test_the_n_policy_is_solved_for_every_threshold():
    assert "L = \\frac{\\rho}{1 - \\rho} + \\frac{N - 1}{2}" in written(derive.load("n-policy"))
