"""Exports to PRISM's language, held against Storm and read back by our own reader."""

import re
from fractions import Fraction

import pytest
from storm import Storm

import derive
from derive.chain.truncation import endless_variables
from derive.language.evaluate import Evaluator
from derive.language.parser import parse

DEFINITIONS = {name: derive.load(name)._definition for name in derive.models()}
FINITE = [name for name, model in DEFINITIONS.items() if not endless_variables(model) and not model.laws]

# Whatever PRISM lacks, with names that it reserves and with text that must stay in its comments.
AWKWARD = """title = "Batches\\nendmodule"
[sizes]
S = 5
init = 2
S_ = 1
[parameters]
rate = 0.3
F = "2/7"
w = [1, 2, 0.5]
[state]
module = ["min", "true_"]
C = "0..S"
[define]
busy = "C > 0"
G = "binomial(S - C, init) + busy"
[transitions.batch]
each = { k = "1..min(S - C, 3)", j = "k..2" }
to = { C = "C + k", module = "true_ if j == 2 else min" }
rate = "w[k]*rate^k*G/factorial(j + C)"
[transitions.formula]
to = { C = "C - 1" }
rate = "C*F*(1 + abs(C - 3) + mod(-C, 3) + mod(C/2, 2/3)) + busy*rising(F, C)/2^C"
[transitions.halve]
when = "busy and not module == min and mod(C, 2) == 0"
to = { C = "C/2", module = "min" }
rate = "prod(1 + 1/k, k, S_, C) + sum(w[i], i, 1, floor(C/2))"
[measures]
P = "prob(busy and C < S)"
L = "2*mean(C) - flow(batch)/F + 1"
ratio = "mean(G)/flow(formula)"
few = "sum(k*prob(C == k), k, 1, init)"
first = "reach(C == S, module == true_ and C == 3)"
wait = "time_to(C == S)"
work = "total(C, C == S)"
"""


def through_storm(model, folder, settings=None, measures=None, exact=False):
    """(states, values): each measure from Storm, with the arithmetic that it cannot do done here."""
    model.export("prism", measures, settings, out=folder / "out.prism")
    properties = model.export("props", measures, settings)
    storm = Storm(folder / "out.prism", exact)
    values = storm.values(properties)
    names = re.findall(r"(?m)^const \w+ (\w+) = ([^;]+);", (folder / "out.prism").read_text())
    known = {name: Fraction(value) for name, value in names} | {f"part_{name}": x for name, x in values.items()}
    for name, text in re.findall(r'(?m)^// "(\w+)": ([^;]+);', properties):
        values[name] = Evaluator(known)(parse(re.sub(r'"(\w+)"', r"part_\1", text)))
    return storm.states, values


@pytest.mark.parametrize("name", FINITE)
def test_storm_gives_the_same_values_for_the_catalogue(name, tmp_path):
    model = derive.load(name)
    ours = model.chain().solve(exact=True)
    states, values = through_storm(model, tmp_path, exact=True)
    assert states == ours.states
    for measure in ours:
        assert values.get(measure, values.get(f"{measure}_")) == Fraction(str(ours[measure])), measure


def test_what_prism_lacks_is_written_out(write, tmp_path):
    model = derive.load(write(AWKWARD))
    ours = model.chain(S=6).solve({"F": 1}, exact=True)
    states, values = through_storm(model, tmp_path, {"S": 6, "F": 1}, exact=True)
    assert states == ours.states
    theirs = {name: values["P_" if name == "P" else name] for name in ours}
    assert theirs == {n: Fraction(str(x)) for n, x in ours.items()}


def test_an_export_reads_back_with_its_parameters(write, tmp_path):
    model = derive.load(write(AWKWARD))
    model.export(out=tmp_path / "out.prism")
    model.export(out=tmp_path / "out.props")
    back = derive.load(tmp_path / "out.prism", properties=tmp_path / "out.props").chain()
    values = back.solve({"rate_": 5, "w_2": 7}, exact=True)
    ours = model.chain().solve({"rate": 5, "w[2]": 7}, exact=True)
    assert [values[name] for name in ("L", "first", "wait")] == [ours[name] for name in ("L", "first", "wait")]


def test_times_and_irrational_rates(tmp_path):
    model = derive.Model(
        parameters={"a": 2},
        state={"n": "0..3"},
        transitions={"up": {"when": "n < 3", "to": {"n": "n + 1"}, "rate": "sqrt(a) + exp(-n) + log(a + n)"}},
        measures={"soon": "at(reach(n == 2), 1/a)", "so_far": "at(total(n), 0.7)", "slope": "diff(time_to(n == 3), a)"},
    )
    ours, (_, values) = model.chain().solve(), through_storm(model, tmp_path)
    assert {name: float(x) for name, x in values.items()} == pytest.approx(
        {name: float(ours[name]) for name in ("soon", "so_far")}, rel=1e-5
    )
    assert "// slope is left out" in model.export("props")


def test_a_constant_without_a_default_stays_undefined():
    flip = {"flip": {"to": {"n": "N - n"}, "rate": "a*(n + 1)"}}
    text = derive.Model(sizes={"N": {}}, parameters={"a": {}}, state={"n": "0..N"}, transitions=flip).export("prism")
    assert "const int N;\nconst double a;\n" in text


def test_a_missing_entry_of_a_list_is_an_error_and_not_a_zero(write):
    with pytest.raises(derive.InputError, match=r"w\[2\] is needed"):
        derive.load(write(AWKWARD)).export("prism", settings={"w": [1]})


def test_the_command(run, tmp_path, write):
    assert run("export", "mmck", "--set", "K=4", "--out", tmp_path / "a" / "q.sm").status == 0
    assert "const int K = 4;" in (tmp_path / "a" / "q.sm").read_text()
    assert run("export", "mmck", "L", "--to", "props").out == '"L": R{"L"}=? [ S ];\n'
    assert "did you mean 'matlab'" in run("export", "mmck", "--to", "matlb").err
    assert "say which format" in run("export", "mmck", "--out", tmp_path / "q.m").err
    endless = write('[state]\nn = "0..inf"\n[transitions.up]\nto = { n = "n + 1" }\nrate = 1')
    assert [run("export", endless, "--to", to).status for to in ("prism", "mtx", "matlab")] == [3, 3, 3]
