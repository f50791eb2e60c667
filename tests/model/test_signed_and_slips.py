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


def test_sweeps_and_kernels_go_over_both_signs(tmp_path):
    model, shares = derive.load(path(tmp_path)), [1 / (1 + math.exp(-v)) for v in (-3, 0, 3)]
    assert list(map(float, model.sweep("O", {"V": "-3..3:3"}).text("O"))) == pytest.approx(shares, rel=1e-11)
    kernel = model.chain().kernel("O", "numpy")
    assert kernel({"V": [-3, 0, 3]})["O"].tolist() == pytest.approx(shares, rel=1e-13)
    with pytest.raises(derive.InputError, match="not negative"):
        kernel({"k": -1})


@pytest.mark.slow
def test_an_optimum_may_be_negative(tmp_path):
    best = derive.load(path(tmp_path)).optimize("(O - 1/4)^2", {"V": "-5..5"}, jobs=1).best
    assert float(best["V"]) == pytest.approx(-math.log(3), abs=1e-7)


@pytest.mark.parametrize("rate", ["k*abs(V)", "k*max(V, 1/2)", "k*sqrt(V^2)", "-k*V"])
def test_a_formula_does_not_take_it_to_be_positive(tmp_path, rate):
    formula = derive.load(path(tmp_path, GATE.replace("k*exp(V)", rate))).chain().formula("O", {"k": 1})
    (symbol,) = formula.expr.free_symbols
    assert symbol.name == "V"
    assert formula.expr.subs(symbol, -0.5) == pytest.approx(1 / 3)


def test_an_endless_chain_takes_no_sign_for_granted():
    steps = {"up": {"to": {"n": "n + 1"}, "rate": 1}, "down": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": 2}}
    steps["flip"] = {"to": {"j": "1 - j"}, "rate": 1}
    signed = {"V": {"default": -3, "signed": True}}
    queue = derive.Model(state={"n": "0..inf", "j": "0..1"}, parameters=signed, transitions=steps)
    assert float(queue.chain().solve(measures="mean(abs(V*n))")["mean(abs(V*n))"]) == pytest.approx(3, rel=1e-14)


def test_a_limit_at_0_has_two_sides(tmp_path):
    chain = derive.load(path(tmp_path, GATE.replace("exp(V)", "(1 + V^2)"))).chain()
    assert chain.limit("O*abs(V)/V", "V", "-inf").text == "-1"
    with pytest.raises(derive.LimitError, match="from below"):
        chain.limit("O*abs(V)/V", "V", 0)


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
