"""Reading [laws], replacing a law by a setting, and the free symbols."""

import json
from fractions import Fraction

import pytest

import derive

BATCHES = """
[sizes]
K = 3
[parameters]
gamma = 1
q = 0.25
[laws]
X = "discrete([q, 1 - q])"
B = { law = "general", default = "gamma(1/2, gamma)", doc = "a time" }
[state]
n = "0..K"
[define]
load = "gamma*moment(B, 1)"
life = "passage(n == K)"
[transitions.arrival]
draw = { k = "X" }
to = { n = "min(n + k, K)" }
rate = "gamma"
[transitions.service]
when = "n > 0"
to = { n = "n - 1" }
rate = 2
[measures]
L = "mean(n)"
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "batches.toml").write_text(BATCHES)
    return tmp_path / "batches.toml"


def by_hand(q):
    arrivals = {f"by{k}": {"to": {"n": f"min(n + {k}, 3)"}, "rate": p} for k, p in ((1, q), (2, 1 - q))}
    service = {"when": "n > 0", "to": {"n": "n - 1"}, "rate": 2}
    model = derive.Model(state={"n": "0..3"}, transitions={**arrivals, "service": service})
    return model.chain().solve(measures="mean(n)", exact=True)["mean(n)"]


def test_a_discrete_draw_is_a_family(path):
    model = derive.load(path)
    assert model.laws == {"X": "discrete([q, 1 - q])", "B": "general"}
    assert model.chain().solve(measures="L", exact=True)["L"] == by_hand(Fraction(1, 4))
    assert model.export("prism").count("[arrival]") == 2
    assert model.check("flow(arrival) == gamma").verdict == "proved"


def test_a_law_is_set_wherever_a_parameter_is(path, run):
    model, law, expected = derive.load(path), {"X": "discrete([1/2, 1/2])"}, by_hand(Fraction(1, 2))
    assert model.chain().solve(law, "L", exact=True)["L"] == expected
    assert model.chain(law).solve(measures="L", exact=True)["L"] == expected
    assert model.formula("L", {**law, "K": 3, "gamma": 1}).text == str(expected)
    assert model.sweep("L", {"gamma": [1]}, law, exact=True).text("L") == [str(expected)]
    assert model.check(f"L == {expected}", set={**law, "K": 3, "gamma": 1}).verdict == "holds"
    assert str(expected) in run("solve", str(path), "L", "--exact", "--set", "X=discrete([1/2, 1/2]),gamma=1").out


def test_a_general_law_is_symbolic_in_formulas_and_its_default_in_numbers(path):
    chain = derive.load(path).chain()
    formula = chain.formula("load + lst(B, s)")
    assert "moment(B, 1)" in formula.text
    assert "b_{1}" in formula.latex
    assert "B^{*}(s)" in formula.latex
    assert formula.lambdify()(gamma=1, s=3) == 1
    assert chain.solve(measures="load", exact=True)["load"] == Fraction(1, 2)
    assert chain.solve({"B": "uniform(1, 2)"}, "load", exact=True)["load"] == Fraction(3, 2)


def test_show_lists_the_laws(path, run):
    assert "general, by default gamma(1/2, gamma)" in run("show", str(path)).out
    shown = json.loads(run("show", str(path), "--json", "--set", "B=deterministic(2)").out)
    assert (shown["laws"]["B"]["law"], shown["transitions"]["arrival"]["draw"]) == ("deterministic(2)", {"k": "X"})


def test_rates_with_roots_and_measures_beside_a_named_random_time():
    model = derive.Model(
        parameters={"a": 1},
        state={"n": "0..1"},
        define={"life": "passage(n == 1)"},
        transitions={
            "up": {"when": "n == 0", "to": {"n": 1}, "rate": "root(z^3 + z - a, z, 0, a + 1)"},
            "down": {"when": "n == 1", "to": {"n": 0}, "rate": "1/moment(weibull(2, 1), 1)"},
        },
    )
    assert "moment(weibull(2, 1), 1)" in model.equations().to_text()
    assert model.chain().verify("mean(n)", {"a": 3}).passed


def test_free_symbols():
    chain = derive.load("mmck").chain(c=1, K=1)
    assert chain.formula("mean(z^n)", {"lambda": 1, "mu": 3}).lambdify()(z=2) == 1.25
    assert chain.solve({"lambda": 1, "mu": 3, "z": 2}, "mean(z^n)", exact=True)["mean(z^n)"] == Fraction(5, 4)
    with pytest.raises(derive.InputError, match=r"'z' has no value.*--set z="):
        chain.solve(measures="mean(z^n)")
    with pytest.raises(derive.InputError, match="'z' is not a size or a parameter"):
        chain.solve({"z": 1}, "L")
    model, sizes = derive.load("mmck"), {"c": 1, "K": 1}
    assert model.check("mean(z^n) == (mu + lambda*z)/(mu + lambda)", set=sizes).verdict == "proved"
    assert model.check("mean(z^n) == (mu + lambda*z^2)/(mu + lambda)", set=sizes).verdict == "refuted"


def test_a_claims_own_function_keeps_its_name():
    claim = {"formula": "moment(2) == root(4, 1, 2, 3)", "define": {"moment(z)": "z^2", "root(a, b, c, d)": "a"}}
    assert derive.load("mmck").check(claim).verdict == "proved"


@pytest.mark.parametrize(
    ("laws", "keys", "words"),
    [
        ({"B": "erlang(2, 1)"}, {"after": "C"}, "'C' is not a law"),
        ({"B": "erlang(2, 1)"}, {"after": "B", "rate": 1}, "not both"),
        ({"B": "erlang(2, 1)"}, {"rate": 1, "probability": 1}, "goes with 'after'"),
        ({"B": "erlang(2, 1)"}, {"rate": 1, "draw": {"k": "B"}}, "the law of a time"),
        ({"B": "geometric(1/2)"}, {"after": "B"}, "the law of a count"),
        ({"B": "erlnag(2, 1)"}, {"after": "B"}, "did you mean 'erlang'"),
        ({"B": "erlang(1/2, 1)"}, {"after": "B"}, "laws.B: .*whole number"),
        ({"B": "deterministic(n)"}, {"after": "B"}, "'n' is a state variable"),
        ({"B": "exponential(moment(B, 1))"}, {"after": "B"}, "circular"),
        ({"B": {"law": "uniform(0, 1)", "copies": 2}}, {"after": "B"}, "only a phase-type law"),
        ({"B": {"law": "uniform(0, 1)", "default": "uniform(0, 1)"}}, {"after": "B"}, "has a default"),
        ({"B": "general"}, {"rate": "moment(B, 1)"}, "'B' is a general law"),
    ],
)
def test_mistakes_are_named(laws, keys, words):
    with pytest.raises(derive.InputError, match=words):
        derive.Model(state={"n": "0..1"}, laws=laws, transitions={"flip": {"to": {"n": "1 - n"}, **keys}})


def test_a_value_that_a_law_cannot_take_names_the_law(path):
    with pytest.raises(derive.InputError, match=r"laws\.X: .*not negative.*q = 2"):
        derive.load(path).chain().solve({"q": 2})


def test_a_clock_is_not_exported_as_a_rate():
    flip = {"to": {"n": "1 - n"}, "after": "B"}
    model = derive.Model(state={"n": "0..1"}, laws={"B": "deterministic(1)"}, transitions={"flip": flip})
    for to in ("prism", "mtx", "matlab"):
        with pytest.raises(derive.LimitError):
            model.export(to)
