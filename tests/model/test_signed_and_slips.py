"""Signed parameters, and hints for likely slips. The gate is open with the probability 1/(1 + exp(-V))."""

import math

import pytest

import derive

GATE = """
parameters = { V = { default = -2, signed = true }, k = 3 }
state = { a = "0..1" }
measures = { O = "prob(a == 1)" }
[transitions]
open = { when = "a == 0", to = { a = 1 }, rate = "k*exp(V)" }
shut = { when = "a == 1", to = { a = 0 }, rate = "k" }
"""


def path(folder, text=GATE):
    (folder / "gate.toml").write_text(text)
    return folder / "gate.toml"


def test_values_of_either_sign(tmp_path):
    chain = derive.load(path(tmp_path)).chain()
    for settings, v in (({}, -2), ({"V": 0}, 0), ({"V": "1.5"}, 1.5), ({"V": -7}, -7)):
        solution, share = chain.solve(settings, ["O", "diff(O, V)"]), 1 / (1 + math.exp(-v))
        assert float(solution["O"]) == pytest.approx(share, rel=1e-13)
        assert float(solution["diff(O, V)"]) == pytest.approx(share * (1 - share), rel=1e-13)


@pytest.mark.parametrize("claim", ["V > 0", "V >= 0", "V < 0", "V != 0", "abs(V) == V", "V^2 > 0", "O >= 1/2"])
def test_nothing_is_confirmed_that_needs_a_sign(tmp_path, claim):
    text = GATE.replace("k*exp(V)", "k*(1 + V + V^2)")
    assert derive.check(path(tmp_path, text), claim).verdict == "refuted"


def test_what_holds_for_both_signs_is_proved(tmp_path):
    model = path(tmp_path, GATE.replace("k*exp(V)", "k*(1 + V^2)"))
    assert derive.check(model, "O == (1 + V^2)/(2 + V^2)").verdict == "proved"
    assert derive.check(model, "O == 5/6", set={"V": -2}).verdict == "proved"
    assert derive.check(model, table="V, O\n-1, 0.667\n0, 0.500\n3, 0.909\n").verdict == "holds"


def test_a_rate_still_cannot_be_negative(tmp_path):
    with pytest.raises(derive.InputError, match="negative"):
        derive.load(path(tmp_path, GATE.replace("exp(V)", "V"))).chain().solve()


def test_a_sweep_names_the_halves(tmp_path):
    with pytest.raises(derive.InputError, match="V_plus - V_minus"):
        derive.load(path(tmp_path)).sweep("O", {"V": [1, 2]})


@pytest.mark.parametrize(
    ("old", "new", "more", "words"),
    [
        (", signed = true", "", [], "signed = true"),
        ("k = 3", 'k = "2*V"', [], "[define]"),
        ("k = 3", "k = 3, spare = 1", [], "'spare' is not used"),
        ("a = 1 }", 'a = "+1" }', [], '"a + 1"'),
        ("", "", ["--set", "V=1", "k=2"], "--set k=2"),
    ],
)
def test_likely_slips_are_named(run, tmp_path, old, new, more, words):
    outcome = run("solve", str(path(tmp_path, GATE.replace(old, new))), *more)
    assert words in " ".join((outcome.out + outcome.err).split())
