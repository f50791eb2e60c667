"""Matrix Market is read by SciPy, Mathematica text by SymPy's reader of it, and MATLAB text by Octave if present."""

import io
import math
import re
import shutil
import subprocess
from fractions import Fraction

import numpy as np
import pytest
import scipy.io
import sympy
from sympy.parsing.mathematica import parse_mathematica

import derive

# Each name is reserved, or illegal, in one of the targets.
VALUES = {"N": 2, "E": 3, "end": 5, "mu_1": 7, "mu1": 11, "_x": 13, "Q": 17, "Gamma": 19}
RESERVED = derive.Model(
    title="*) Exit[] (*\nexit",
    parameters=VALUES,
    state={"n": "0..2"},
    transitions={
        "up": {"when": "n < 2", "to": {"n": "n + 1"}, "rate": "(N + n*E)/(end - 1/mu_1)^2"},
        "down": {"when": "n > 0", "to": {"n": "0"}, "rate": "mu1*_x/n + Q/Gamma"},
    },
    measures={"D": "mean(n)", "sum": "time_to(n == 2)"},
)


def statements(text):
    """The assignments of a Mathematica text, parsed by SymPy."""
    code = re.sub(r"\(\*.*?\*\)", "", text, flags=re.DOTALL)
    return dict(statement.strip().split(" = ") for statement in code.split(";")[:-1])


def at_defaults(text, defaults):
    rules = {sympy.Symbol(name): sympy.Rational(value) for name, value in re.findall(r"(\w+) -> ([0-9/]+)", defaults)}
    return parse_mathematica(text).subs(rules)


def test_matrix_market_is_the_generator(run):
    text = run("export", "single-vacation", "--set", "M=3,S=2,R=2,V=1,theta=0,mu=1/3", "--to", "matrix-market").out
    generator = derive.load("single-vacation").chain(M=3, S=2, R=2, V=1).generator
    values = {"lambda": "3/5", "alpha": "3/10", "mu": "1/3", "theta": "0"}
    exact = generator.subs({sympy.Symbol(name): sympy.Rational(value) for name, value in values.items()})
    matrix = scipy.io.mmread(io.StringIO(text))
    assert matrix.toarray().tolist() == [[float(Fraction(str(x))) for x in row] for row in exact.tolist()]
    assert matrix.nnz == len(exact.todok())
    assert "% state 2: team=away, n=1\n" in text


def test_matrix_market_has_irrational_and_tiny_rates_and_refuses_negative_ones():
    model = derive.Model.from_generator([[0, "sqrt(a)"], ["b - 1e-400", 0]], {"a": 2, "b": "2e-400"})
    assert model.export("mtx").splitlines()[-3:] == [f"1 2 {math.sqrt(2)!r}", "2 1 1e-400", "2 2 -1e-400"]
    with pytest.raises(derive.InputError, match="negative"):
        model.export("mtx", settings={"b": 0})


def test_mathematica_formulas():
    found = statements(RESERVED.export("mathematica", ["D", "sum"]))
    assert list(found) == ["defaults", "vD", "sum"]
    solution = RESERVED.chain().solve(exact=True)
    assert [at_defaults(found[name], found["defaults"]) for name in ("vD", "sum")] == list(solution.values())
    assert not set(re.findall(r"\w+", found["vD"])) & {"N", "E", "Q", "Gamma", "mu_1", "_x"}


def test_mathematica_generator():
    found = statements(RESERVED.export("mathematica", settings={"N": 1}))
    rules = re.findall(r"\{(\d), (\d)\} -> (.*?)(?:,\n|\}, \{3, 3\}\])", found["Q"])
    values = {sympy.Symbol(name): value for name, value in (VALUES | {"N": 1}).items()}
    expected = RESERVED.chain().generator.subs(values).todok()
    assert {(int(i) - 1, int(j) - 1): at_defaults(x, found["defaults"]) for i, j, x in rules} == expected


def handle(text, name):
    """The arguments of a MATLAB function handle without helpers, and its body in Python's signs."""
    arguments, body = re.search(rf"(?m)^{name} = @\((.*?)\) (.*);$", text.replace("...\n", "")).groups()
    return arguments.split(", "), re.sub(r"\.([*/^])", r"\1", body)


def test_matlab_formulas_have_legal_names_and_the_right_values():
    text = RESERVED.export("matlab", ["D", "sum"])
    assert text.startswith("% *) Exit[] (* exit\n")
    defaults = {name: int(value) for name, value in re.findall(r"defaults\.(\w+) = (\d+);", text)}
    assert list(defaults) == ["N", "E", "end_", "mu_1", "mu1", "x_x", "Q2", "Gamma"]
    for name, expected in zip(("D", "sum_"), RESERVED.chain().solve(exact=True).values()):
        arguments, body = handle(text, name)
        assert arguments == list(defaults)
        flip = derive.Model(parameters=defaults, state={"z": "0..0"}, transitions={"t": {"to": {}, "rate": 0}})
        assert flip.chain().solve(measures=body, exact=True)[body] == expected


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_octave_runs_the_matlab_text(tmp_path):
    def octave(text, call):
        (tmp_path / "script.m").write_text(f"{text}printf('%.17g\\n', {call});\n")
        done = subprocess.run(
            ["octave-cli", "-q", "script.m"], cwd=tmp_path, capture_output=True, text=True, check=True
        )
        return [float(line) for line in done.stdout.split()]

    generator = RESERVED.chain().generator.subs({sympy.Symbol(name): value for name, value in VALUES.items()})
    found = octave(RESERVED.export("matlab"), "full(Q(struct2cell(defaults){:}))'")
    assert found == pytest.approx(np.array(generator, dtype=float).ravel(), rel=1e-14)
    queue = derive.load("mmck")
    found = octave(queue.export("matlab", "L", general=True), "[L(3, 10, 2, 1), L(1, 4, 1, 1), L(2, 2, 5, 1)]")
    points = ((3, 10, 2), (1, 4, 1), (2, 2, 5))
    expected = [float(queue.chain(c=c, K=k).solve({"lambda": rate}, "L")["L"]) for c, k, rate in points]
    assert found == pytest.approx(expected, rel=1e-12)


def test_general_formulas_keep_their_sums():
    text = derive.load("machine-repair").export("mathematica", "P0", general=True)
    assert re.search(r"P0 = .*Sum\[.*\{\w+, .*\bM\b", text, re.DOTALL)
    assert "M -> 10" in text


def test_a_formula_of_an_unbounded_model_comes_with_its_condition():
    text = derive.load("mm1").export("mathematica", "L")
    rate, mu = sympy.symbols("a mu")  # SymPy cannot read a name lambda
    assert sympy.simplify(parse_mathematica(statements(text)["L"].replace("lambda", "a")) - rate / (mu - rate)) == 0
    assert re.search(r"Assumes .*lambda.* < ", text)


@pytest.mark.parametrize("to", ["mathematica", "matlab"])
def test_a_formula_at_fixed_sizes_comes_with_its_domain(to):
    """At p = 1 the unit never dies, and the formula 1 is false."""
    moves = {"die": {"when": "n == 0", "to": {"n": 1}, "rate": "1 - p"}}
    model = derive.Model(parameters={"p": 0.5}, state={"n": "0..1"}, transitions=moves, measures={"dead": "mean(n)"})
    assert "dead: Assumes p < 1" in model.export(to, "dead")
