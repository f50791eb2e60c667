"""The PRISM reader against published benchmark values, and against Storm on models drawn at random."""

import json
import math
import random
from fractions import Fraction
from pathlib import Path

import pytest
from storm import Storm

import derive

BENCHMARKS = Path(__file__).parents[3] / "shared" / "prism"
ROWS = json.loads((BENCHMARKS / "expected.json").read_text()) if BENCHMARKS.is_dir() else []


@pytest.mark.slow
@pytest.mark.parametrize(("model", "states"), sorted({(row["model"], row["states"]) for row in ROWS}))
def test_published_benchmarks(run, model, states):
    rows = {row["property"]: row for row in ROWS if (row["model"], row["states"]) == (model, states)}
    (settings,) = {",".join(f"{name}={value}" for name, value in row["set"].items()) for row in rows.values()}
    found = run("solve", BENCHMARKS / model, *rows, "--set", settings, "--json").json
    assert found["states"] == states
    for text, row in rows.items():
        assert float(found["measures"][text]) == pytest.approx(row["value"], rel=row["rel_tol"], abs=0), text


def random_model(seed):
    """Two modules and a renamed copy, which share actions, formulas and a global."""
    draw = random.Random(seed)

    def condition(*names, depth=2):
        if not depth or draw.random() < 0.3:
            name = draw.choice(names)
            return (
                name
                if name in ("b", "low")
                else f"{name}{draw.choice(['<', '<=', '=', '!=', '>='])}{draw.randint(1, 2)}"
            )
        a, b = (condition(*names, depth=depth - 1) for _ in range(2))
        return draw.choice([f"{a} | {b}", f"{a} | {b} & !low", f"!({a})", f"(({a}) => ({b}))", f"(({a}) = ({b}))"])

    def rate(name):
        return draw.choice(["r", "q", f"({name}+1)/2", f"r*(N+1-{name})", "low ? 2 : 0.5", f"max({name},1)/3*q", "7/2"])

    def step(name):
        new = draw.choice([f"min({name}+1,N)", f"max({name}-1,0)", f"mod({name}+2,N+1)", f"floor({name}/2)", "N"])
        return f"({name}'={new})"

    def commands(own, others, actions):
        lines = []
        for action in draw.choices(actions, k=5):
            on_b = f" & (b'={condition(own, 'b', depth=1)})"
            extra = [text for text, applies in ((on_b, own == "z"), (" & (g'=1-g)", not action)) if applies]
            updates = (f"({rate(own)}) : {step(own)}{draw.choice(['', *extra])}" for _ in range(draw.randint(1, 2)))
            lines.append(f"[{action}] {condition(own, *others)} -> {' + '.join(updates)};")
        return "\n".join(lines)

    return f"""ctmc
const int N = 2;
const double r = 0.{draw.randint(1, 9)};
const double q = r/N + 1;
const double r2 = 3;
global g : [0..1] init {draw.randint(0, 1)};
formula low = x + g < 2;
module first
x : [0..N] init {draw.randint(0, 2)};
[own] x=0 -> 1 : (x'=1);
{commands("x", ["z", "low"], ["", "both", "own"])}
endmodule
module second = first [x=y, r=r2, own=other] endmodule
module third
z : [0..N];
b : bool init {draw.choice(["true", "false"])};
[both] z=0 -> 2 : true;
{commands("z", ["b", "y", "low"], ["", "", "both", "own"])}
endmodule
label "goal" = !({condition("x", "y", "b")}) & z>0;
label "safe" = {condition("x", "y", "z")};
rewards "mixed"
{condition("x", "b")} : y + 1/2;
low : r;
[both] {condition("z", "y")} : 2;
[] true : z;
[other] true : 1;
endrewards
"""


UNTIMED = {
    "steady": 'S=? [ "safe" ]',
    "until": 'P=? [ "safe" U "goal" ]',
    "always": 'P=? [ G !"goal" ]',
    "rate": 'R{"mixed"}=? [ S ]',
    "earned": 'R=? [ F "goal" ]',
    "stuck": 'P=? [ F "deadlock" ]',
}
TIMED = {
    "soon": 'P=? [ "safe" U<=0.7 "goal" ]',
    "then": 'P=? [ F[0.5,0.5] "safe" ]',
    "late": 'P=? [ !"goal" U>=0.4 "goal" ]',
    "so_far": "R=? [ C<=1.5 ]",
}


def text_of(properties):
    return "".join(f'"{name}": {text};\n' for name, text in properties.items())


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 4, 5, 6, 8, 9])
def test_random_models_agree_with_storm(write, seed):
    path = write(random_model(seed), "random.prism")
    chain = derive.load(path).chain()
    storm = Storm(path, exact=True)
    assert len(chain.states) == storm.states
    ours = chain.solve(measures=write(text_of(UNTIMED), "untimed.props"), exact=True)
    exact = {name: Fraction(str(value)) if value.is_finite else math.inf for name, value in ours.items()}
    assert exact == storm.values(text_of(UNTIMED))
    ours = chain.solve(measures=write(text_of(TIMED), "timed.props"))
    storm = Storm(path)
    assert float(ours["R=? [ I=0.6 ]"]) == pytest.approx(storm.instant("mixed", 0.6), rel=1e-10)
    for name, value in storm.values(text_of(TIMED)).items():
        assert float(ours[name]) == pytest.approx(float(value), rel=1e-5, abs=1e-6), name
