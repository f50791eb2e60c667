"""PRISM's semantics on small models, whose values are worked out in the comments."""

import math
import pickle
from pathlib import Path

import pytest
import sympy
from sympy import Rational, oo

import derive

UNIT = """// A unit that fails, and is then repaired or scrapped
ctmc
const double lambda;
const double mu = 3;
const double scrap = mu/3;
module unit
  s : [0..2];
  [fail] s=0 -> lambda : (s'=1);
  [mend] s=1 -> mu : (s'=0) + scrap : (s'=2);
endmodule
label "up" = s=0;
label "gone" = s=2;
rewards "time" true : 1; endrewards
rewards "work" s=1 : 5; [fail] true : 2; endrewards
"""
QUEUE = """ctmc
const int K = 3;
const double full = 0.5;
const bool fast;
module queue
  n : [0..K];
  [] n < full*K + 1 -> 1 : (n'=n+1);
  [] n > 0 -> (fast ? 2 : 1) : (n'=n-1);
endmodule
"""


def module(body, before="", after=""):
    return f"ctmc\n{before}\nmodule m\nx : [0..2];\n{body}\nendmodule\n{after}"


@pytest.fixture
def load(write):
    return lambda text, **more: derive.load(write(text, "model.prism"), **more)


@pytest.fixture
def unit(write):
    return write(UNIT, "unit.sm")


CYCLE = "[] x=0 -> 1:(x'=1); [] x=1 -> 2:(x'=0);"


@pytest.mark.parametrize(
    ("constants", "message"),
    [
        ("const int k = 3*2^-1;", "2: k: .* is not an int, as it has a negative exponent"),
        ("const k = pow(2, 1 - 3);", "negative exponent"),
        ("formula f = 3/2; const int k = f;", "is not an int, as '/' is real division"),
        ("formula f = pow(2, -1); formula g = 3*f; const int k = max(g, 1);", "negative exponent"),
        ("const double d = 3/2; const int k = d;", "is not an int"),
        ("const int e = 1 - 2; const int k = 2^e;", "e >= 0 fails"),
        ("const int N = 1; const int k = pow(2, N - 3);", "N - 3 >= 0 fails for N = 1"),
        ("const int N = 2; const bool b = N; const int k = b ? 1 : 2;", "not of the type bool"),
    ],
)
def test_a_constant_has_its_type(load, constants, message):
    with pytest.raises(derive.InputError, match=message):
        load(module(CYCLE, constants, "rewards true : k; endrewards")).chain().solve(measures="R=? [ S ]")


@pytest.mark.parametrize(
    ("constants", "value"),
    [
        ("const int N = 5; const int k = pow(2, N - 3);", 4),
        ("const int N = 1; const int k = N > 2 ? pow(2, N - 3) : 7;", 7),
        ("const int k = floor(3*2^-1);", 1),
        ("const double k = 3*2^-1;", Rational(3, 2)),
        ("const double k = log(9, 3) + log(0.25, 2);", 0),
    ],
)
def test_what_is_whole_is_read(load, constants, value):
    chain = load(module(CYCLE, constants, "rewards true : k; endrewards")).chain()
    assert chain.solve(measures="R=? [ S ]", exact=True)["R=? [ S ]"] == value


@pytest.mark.parametrize(
    "text",
    [
        module("[] x<2 -> 1:(x'=x + 1/2);"),
        module("[] x<2 -> 1:(x'=x + 2^-1);"),
        module("[] x<2 -> 1:(x'=f);", "formula f = (x + 1)/2;"),
        module("y : [0..3/2];"),
        module("y : [0..3] init pow(2, -1);"),
    ],
)
def test_a_variable_stays_whole(load, text):
    with pytest.raises(derive.InputError, match="whole number"):
        load(text).chain()


def test_a_constant_of_the_properties_has_its_type(load, write):
    properties = write("const int k = 3/2;\nS=? [ x < k ];", "p.props")
    with pytest.raises(derive.InputError, match="is not an int"):
        load(module(CYCLE)).chain().solve(measures=str(properties))


@pytest.mark.parametrize(("guard", "last"), [("log(x, 2) < 2", 4), ("2 >= log(x, 2)", 5), ("log(x, 3) != 1", 3)])
def test_a_logarithm_is_compared_exactly(load, guard, last):
    model = load(f"ctmc module m x : [1..5]; [] {guard} -> 1:(x'=x+1); endmodule")
    assert model.chain().states[-1] == {"x": last}


# With lambda = 2 there are 4 failures on average, each after a time 1/2 and followed by a time 1/4.
@pytest.mark.parametrize(
    ("text", "value"),
    [
        ('S=? [ "gone" ]', 1),
        ('S=? [ "deadlock" ]', 1),
        ('R=? [ F "gone" ]', 3),
        ('R{2}=? [ F "gone" ]', 4 * (Rational(5, 4) + 2)),
        ('R{"work"}=? [ C ]', 13),
        ('R{"work"}=? [ F s=1 ]', 2),
        ('R{"work"}=? [ F "init" ]', 0),
        ('R{"work"}=? [ F s=3 ]', oo),  # infinite, though only 13 is ever earned
        ('R{"work"}=? [ S ]', 0),
        ('R{"work"}=? [ I=0 ]', 0),  # a transition reward has no value at an instant
        ('P=? [ "up" U "gone" ]', 0),
        ('P=? [ false U "up" ]', 1),
        ("P=? [ G s<2 ]", 0),
        ("P=? [ s<3 W false ]", 1),
        ('1 - R=? [ F "gone" ]/R{"work"}=? [ C ]', Rational(10, 13)),
        ('filter(state, R=? [ F "gone" ], "init")', 3),
        ("P=? [ F “gone” ∧ s ≥ 2 ]", 1),
        ("time_to(gone)", 3),
        ('diff(R=? [ F "gone" ], lambda) + mean(s)', 1),  # the time is 4/lambda + 1
        ("total(reward_work)", 13),
    ],
)
def test_properties(unit, text, value):
    assert derive.load(unit).chain().solve({"lambda": 2}, [text], exact=True)[text] == value


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("P=? [ F<=T s=1 ]", 1 - math.exp(-1)),
        ("P=? [ F<T (s=1) ]", 1 - math.exp(-1)),
        ("P=? [ s=0 U<=2*T s=1 ]", 1 - math.exp(-2)),
        ("P=? [ G<=(T) s=0 ]", math.exp(-1)),
        ('P=? [ "up" U>=T !"up" ]', math.exp(-1)),
        ('P=? [ "up" U[T,1] !"up" ]', math.exp(-1) - math.exp(-2)),
        ('P=? [ "up" U[1,T] !"up" ]', 0),
        ("R=? [ C<=T ]", 0.5),
    ],
)
def test_time_bounds(run, unit, text, value):
    found = run("solve", unit, text, "--set", "λ=2", "--set", "T=0.5", "--json").json
    assert float(found["measures"][text]) == pytest.approx(value, rel=1e-14)
    solution = derive.load(unit).chain().solve({"lambda": 2, "T": 0.5}, text)
    assert float(solution[text]) == pytest.approx(value, rel=1e-14)


def test_formulas_and_kernels_keep_the_doubles_symbolic(unit):
    chain = derive.load(unit).chain()
    rate, mu = sympy.symbols("lambda mu")
    text = 'R{"work"}=? [ F "gone" ]'
    assert sympy.simplify(chain.formula(text).expr - (8 + 15 / mu)) == 0
    assert sympy.simplify(chain.formula('R=? [ F "gone" ]').expr - (4 / rate + 3 / mu)) == 0
    assert chain.kernel([text], "numpy")({"lambda": 1, "mu": 5})[text] == pytest.approx(11, rel=1e-13)


def test_synchronised_rates_multiply_and_all_partners_must_be_ready(load):
    text = module(
        "[a] x=0 -> 2 : (x'=1) + 3 : (x'=2);\n[] x>0 -> (x'=0);",
        after="module n y : bool; [a] !y -> 5 : (y'=true); [a] !y -> 1 : true; endmodule",
    )
    chain = load(text).chain()
    assert [tuple(state.values()) for state in chain.states] == [(x, y) for x in range(3) for y in range(2)]
    assert list(chain.generator[0, :]) == [-30, 0, 2, 10, 3, 15]
    assert not any(chain.generator[1, :])
    assert chain.solve(measures="flow(a)", time=0)["flow(a)"] == 30


def test_formulas_are_written_out_before_renaming_and_names_swap_at_once(load):
    text = module("[] room -> 1 : (x'=x+1);", "formula room = total < 2 & x <= y; formula total = x + y;")
    states = load(text + "module n = m [x=y, y=x] endmodule").chain().states
    assert [tuple(state.values()) for state in states] == [(0, 0), (0, 1), (1, 0), (1, 1)]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("7/2", Rational(7, 2)),
        ("8/4/2", 1),
        ("10-3-2", 5),
        ("2*3^2", 18),
        ("mod(-1,3)", 2),
        ("round(2.5) + round(-1.5)", 2),
        ("ceil(log(8,2)) + floor(log(1000,10)) + ceil(log(9,2))", 10),
        ("func(max,1,2,3)*pow(4,0.5)", 6),
        ("false ? 1 : true ? 2 : 3", 2),
        ("true | false & false ? 1 : 2", 1),
        ("!1=2 ? 1 : 2", 1),
        ("false => false <=> false ? 1 : 2", 1),
        ("1<2 = true ? 1.5e1 : .5 /* a comment */", 15),
    ],
)
def test_expressions(load, text, value):
    chain = load(module(f"[] x=0 -> {text} : (x'=1);")).chain()
    assert chain.solve(measures="time_to(x == 1)", exact=True)["time_to(x == 1)"] == 1 / sympy.S(value)


def test_constants_become_sizes_parameters_and_shorthands(load):
    before = "const N; const int M = 2*3; const k = N+1; rate a = 1/4; const double b; const double c = -1;"
    model = load(module("[] x<1 -> a+b+c+k : (x'=1);", before + "const double inf = 2;"))
    assert model.sizes == {"N": None, "M": 6}
    assert model.parameters == {"a": 0.25, "b": None, "inf_": 2}
    assert pickle.loads(pickle.dumps(model._definition)).prism.derived == {"k", "c"}


def test_a_double_in_a_guard_is_settled_on_reading(run, write):
    path = write(QUEUE, "queue.prism")
    assert run("solve", path, "--set", "fast=true,full=0.1", "S=? [ n=0 ]", "--exact", "--json").json == {
        "states": 3,
        "measures": {"S=? [ n=0 ]": "4/7"},
        "notes": [],
    }
    assert len(derive.load(path, constants={"full": 0.1, "fast": False}).chain().states) == 3
    chain = derive.load(path).chain(fast=False)
    assert len(chain.states) == 4
    with pytest.raises(derive.InputError, match="'full' was fixed at 0.5"):
        chain.solve({"full": 0.1})
    twice = derive.load(write(QUEUE.replace("-> 1 :", "-> full :"), "twice.prism")).chain(fast=True)
    assert "fixed at 0.5 in the rates too" in twice.solve().notes[0]
    with pytest.raises(derive.InputError, match=r"queue.prism:3: parameters.full.*--set full="):
        derive.load(write(QUEUE.replace(" = 0.5", ""), "queue.prism"))


def test_set_frees_a_constant_that_is_defined_by_others(run, unit):
    assert run("solve", unit, "time_to(gone)", "--set", "lambda=1,scrap=3", "--exact").out.split()[-1] == "7/3"
    with pytest.raises(derive.InputError, match="'scrap' is defined as mu/3"):
        derive.load(unit).chain().solve({"lambda": 1, "scrap": 3})


def test_a_time_that_is_not_used_gets_a_note_and_a_misspelling_an_error(run, unit):
    found = run("solve", unit, "P_up", "--set", "lambda=1,t=2", "--json").json
    assert found["notes"] == ["t is set, but neither the model nor a property uses it."]
    assert "did you mean 'lambda'" in run("solve", unit, "--set", "lamda=1").err
    assert "it is a state variable" in run("solve", unit, "--set", "s=1").err
    assert "'T' has no value" in run("solve", unit, "R=? [ C<=T ]", "--set", "lambda=1").err


PROPERTIES = """const double T = 2*half; const double half = 1;
const int k;
const int unused;
label "level" = s=k;
// With names and without, with semicolons and without
"life": R=? [ F "level" ];
R=? [ C<=T ]
R{"work"}=?
   [ C ]
"twice": 2*"life"
"""


def test_a_file_of_properties(run, unit, write):
    path = write(PROPERTIES, "unit.props")
    values = {"life": "3", "R=? [ C<=T ]": "2", 'R{"work"}=? [ C ]': "13", "twice": "6"}
    assert run("solve", unit, path, "--set", "lambda=2,k=2", "--exact", "--json").json["measures"] == values
    found = run("solve", unit, f"{path}:2", "--set", "lambda=2,half=4,unused=1", "--exact", "--json").json
    assert found["measures"] == {"R=? [ C<=T ]": "8"}
    assert run("formula", unit, f"{path}:life", "--set", "k=1", "--json").json["formula"] == "1/lambda"
    assert "choose one" in run("formula", unit, path, "--set", "k=1").err
    model = derive.load(unit, properties=path)
    assert list(model.measures) == ["life", "property_2", "property_3", "twice"]
    assert model.chain(k=1).solve({"lambda": 2, "half": 3}, exact=True)["property_2"] == 6


def test_a_file_that_the_model_was_not_read_with_never_ignores_a_setting(unit, write):
    path = write(PROPERTIES, "unit.props")
    chain = derive.load(unit).chain()
    assert list(chain.solve({"lambda": 2}, f"{path}:2").values()) == [2]
    with pytest.raises(derive.InputError, match="'T' is fixed in"):
        derive.load(unit).chain().solve({"lambda": 2, "T": 5}, f"{path}:2")
    with pytest.raises(derive.InputError, match="the constant 'k' needs the model to be read with it"):
        chain.solve({"lambda": 2}, Path(path))


def test_properties_work_on_any_model(run):
    found = run("solve", "mmck", "S=? [ n=k ]", "--set", "c=1,K=2,lambda=1,mu=2,k=2", "--exact", "--json").json
    assert found["measures"] == {"S=? [ n=k ]": "1/7"}


def test_an_initial_block_that_fixes_one_state(load):
    text = module("b : bool; c : bool; [] true -> 1 : true;", after="init x=2 & !b & c=true endinit")
    assert dict(load(text).chain().initial) == {"x": 2, "b": 0, "c": 1}
    assert list(load(text).chain().solve(measures=["prob(c and not b)", "prob(b == 1)", "mean(c)"]).values()) == [
        1,
        0,
        1,
    ]


def test_only_a_command_that_never_fires_is_warned_of(load):
    text = module(
        "[a] x=0 -> (x'=1);\n[a] x=1 -> (x'=0);\n[] x=2 -> (x'=0);",
        after="module n y : [0..1]; [a] y=0 -> (y'=1); [a] y=1 -> (y'=0); endmodule",
    )
    assert load(text).chain().solve(measures="mean(x)").notes == ["The command [] of m on line 7 never fires."]


GOOD = "[] x<2 -> 1 : (x'=x+1);"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (module(GOOD).replace("ctmc", "mdp"), ":1: this model is of type MDP"),
        (module(GOOD).replace("ctmc", "probabilistic"), "type DTMC"),
        (module(GOOD).replace("ctmc", "pta"), "type PTA"),
        (module(GOOD).replace("ctmc", ""), "without a type is an MDP"),
        (module(GOOD, after="system m endsystem"), "system ... endsystem is not supported"),
        (module(GOOD, after="init x<2 endinit"), ":7: 'x < 2' fixes no variable; several initial states"),
        (module("y : int;"), "'y' is an unbounded int"),
        (module("y : clock;"), "clocks belong to a PTA"),
        (module(GOOD).replace("endmodule", ""), "'endmodule' is missing"),
        (module(GOOD[:-1] + "\n" + GOOD), "is a ';' missing"),
        (module("[] x==1 -> 1 : true;"), ":5: '[] x==1 -> 1 : true;': unexpected '='; PRISM compares with '='"),
        (module("[] x=1 -> 2x : true;"), "write '*'"),
        (module("[] x=1 -> 1 : (x=0);"), "has a prime"),
        (module("[] 0<x<2 -> 1 : true;"), "no chained comparisons"),
        (module("[] x=1 -> -x^2 : true;"), "add ( )"),
        (module("[] x=1 => x=0 => x=2 -> 1 : true;"), "add ( )"),
        (module("[] x=1 -> sqrt(2) : true;"), "the functions are"),
        (module("[] x=1 -> pow(2) : true;"), "pow takes 2 arguments"),
        (module("[] x -> 1 : true;"), ":5: transitions.m_1.when: 'x' is a number, not a condition"),
        (module("[] x=0 -> lamda : true;", "const double lambda;"), "did you mean 'lambda'"),
        (module("[] true -> 1 : (x'=x+1);"), ":5: transitions.m_1.to.x: in the state x=2"),
        (module("[] true -> 1 : (x'=0) & (x'=1);"), "'x' is updated twice"),
        (module(GOOD, after="module n y : bool; [] y -> 1 : (x'=0); endmodule"), "not a variable of the module 'n'"),
        (module("[a] true -> (g'=0);", "global g : [0..1];", "module n = m [x=y] endmodule"), "update the global 'g'"),
        (module(GOOD, after="module n = m [z=y] endmodule"), "must rename the variable 'x'"),
        (module(GOOD, after="module n = mm [x=y] endmodule"), "did you mean 'm'"),
        (module(GOOD, "formula f = 1;", "module n = m [x=y, f=g] endmodule"), "cannot be renamed"),
        (module(GOOD, "const int x = 1;"), ":4: the name 'x' is used twice; also on line 2"),
        (module(GOOD, "formula f = g; formula g = f;"), "circular definition"),
        (module(GOOD, "const int h = 5/2;"), "'5/2' is not an int"),
        (module(GOOD, "const double h = x;"), "cannot depend on the variable 'x'"),
        (module(GOOD, "const double h = 1/0;"), ":2: h: division by zero"),
        (module(GOOD, after="rewards [go] true : 1; endrewards"), "unknown action 'go'"),
    ],
)
def test_bad_models(run, write, text, message):
    outcome = run("solve", write(text, "bad.prism"))
    assert (outcome.status, message in outcome.err) == (2, True), outcome.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('P=? [ F P>0.5 [ F "up" ] ]', "nested properties"),
        ('S=? [ P=? [ F "up" ] > 0.5 ]', "nested properties"),
        ('P>=0.9 [ F "up" ]', "the bound in P>=0.9"),
        ('Pmax=? [ F "up" ]', "Pmax is for an MDP"),
        ('R{"work"}min=? [ S ]', "Rmin is for an MDP"),
        ('P=? [ X "up" ]', "the next operator X"),
        ('P=? [ F G "up" ]', "(LTL)"),
        ('P=? [ s=0 U s=1 U "up" ]', "(LTL)"),
        ('P=? [ s=0 R "up" ]', "release operator"),
        ('P>1/3 [ F "up" ]', "the bound in P>1/3"),
        ('E [ F "up" ]', "path quantifier E"),
        ('filter(max, P=? [ F "up" ], s>0)', "filters are not supported"),
        ('P=? [ F "up" {s=1} ]', "filters are not supported"),
        ('multi(P=? [ F "up" ])', "multi-objective"),
        ('P=? [ "up" ]', "needs a path"),
        ("R=? [ I<=2 ]", "R=? takes"),
        ('S=? [ "gnoe" ]', "did you mean 'gone'"),
        ('R{"wrok"}=? [ S ]', "did you mean '\"work\"'"),
        ("S=? [ z=1 ]", "unknown name 'z'"),
        ("S=? [ s=1", "']' is missing"),
    ],
)
def test_other_properties_are_refused_by_name(run, unit, write, text, message):
    outcome = run("solve", unit, text, "--set", "lambda=1")
    assert (outcome.status, message in outcome.err) == (2, True), outcome.err
    outcome = run("solve", unit, str(write(f'S=? [ "up" ];\n\n{text}', "unit.csl")) + ":2", "--set", "lambda=1")
    assert (outcome.status, message in outcome.err, "unit.csl:3: " in outcome.err) == (2, True, True), outcome.err
