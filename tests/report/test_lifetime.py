"""The appendix's section on reliability."""

import math
import re

import derive

MOVES = {"fail": {"when": "n >= k", "to": {"n": "n - 1"}, "rate": "n*lambda"}}
TABLES = {"parameters": {"lambda": 1}, "state": {"n": "0..N"}, "initial": {"n": "N"}, "assume": ["1 <= k <= N"]}


def test_the_formula_and_the_curve(tmp_path):
    model = derive.Model(sizes={"N": 3, "k": 2}, transitions=MOVES, measures={"MTTF": "time_to(n < k)"}, **TABLES)
    appendix = model.appendix(sections="lifetime")
    assert "\\sum_{n=k}^{N} \\binom{N}{n}" in appendix.latex
    assert [path.name for path in appendix.save(tmp_path / "a.md")] == ["a.md", "a-lifetime.svg"]
    lines = re.findall(r'points="(.*?)"', (tmp_path / "a-lifetime.svg").read_text())
    points = [tuple(map(float, point.split(","))) for point in lines[-1].split()]
    (left, top), (_, bottom), (right, _) = (map(float, point.split(",")) for point in lines[5].split())
    for x, y in points:
        t = 3 * (x - left) / (right - left)  # three mean lives are 2.5, and the axis ends at 3
        assert math.isclose((bottom - y) / (bottom - top), 3 * math.exp(-2 * t) - 2 * math.exp(-3 * t), abs_tol=2e-3)


def test_a_model_without_a_lifetime_has_no_such_section():
    others = "notation,rates,diagram,balance,blocks,measures,solution,values"
    assert derive.load("mmck").appendix(measures="L", without=others).to_json()["sections"] == ["verification"]
    assert "no lifetime" in derive.load("mmck").appendix(measures="L", sections="lifetime").notes[0]
