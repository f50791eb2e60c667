"""The appendix of a model that is not a Markov chain."""

import pytest

import derive
from tests.clocks import breakdowns


@pytest.fixture(autouse=True)
def briefly(monkeypatch):
    monkeypatch.setattr("derive.audit.laws.routes.EVENTS", 20_000)


def test_it_has_the_laws_the_equations_the_formulas_and_several_laws_of_one_mean():
    appendix = derive.load("general-repair").appendix(measures=["P0", "MTTF"])
    text = appendix.markdown
    assert appendix.passed and not appendix.notes
    assert "is a continuous-time Markov chain" not in text and "generator" not in text
    for words in (
        "boundary conditions",
        "B^{*}(i \\lambda)",
        "Takács's formulas",
        "h_{B}(x)",
        "against a simulation",
        "against their phases",
    ):
        assert words in text
    assert "0.249578" in text and "0.263485" in text  # P0 by Takács's formula, for fixed and for Erlang times


def test_laws_without_defaults_and_pauses():
    model = breakdowns("general", "erlang(2, 5)", K=1)
    appendix = model.appendix(measures="A", sections="notation,rates,values")
    assert "keeps it where" in appendix.markdown and "with probability" in appendix.markdown
    assert "several laws of one mean" in appendix.markdown and "phase}" not in appendix.markdown
