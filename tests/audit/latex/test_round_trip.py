"""Random trees, printed by our LaTeX printer and read back, keep their values."""

import random
import re
from fractions import Fraction

import pytest

import derive
from derive.audit import reader
from derive.errors import DeriveError
from derive.language.balls import approximate_value
from derive.language.parser import parse
from derive.report.latex import Printer
from derive.report.notation import Notation

MODEL = """
sizes = { N = 3, c = 2 }
parameters = { lambda = 1, mu_b = 2, beta1 = 3, d = 1, e = 2, rate_in = 1, nu = { default = 1, latex = '\\hat\\nu' } }
state = { n = "0..1" }
transitions.flip = { to = { n = "1 - n" }, rate = "lambda" }
measures = { L = "mean(n)" }
"""
REALS = ["lambda", "mu_b", "beta1", "d", "e", "rate_in", "nu"]
POINT = {"N": 3, "c": 2} | {name: Fraction(7 + 4 * k, 5 + k) for k, name in enumerate(REALS)}
FORMS = """x + x; x - x; x*x; x*x*x; x/x; x/x; -x; x^w; x^(-w);
(1 + x^2)^(x/9); 2^w*x; factorial(w)*x; binomial(w, w);
sqrt(x^2); exp(-x/9);
log(1 + x^2); min(x, x); max(x, x, x); abs(x); floor(x); ceil(x); mod(w, 2)*x; rising(x, w); falling(x, w); x*(w < w);
x if w <= w else x; x if w == w or w > w and w != 1 else x if x < x else x; sum; sum; prod; prod"""


def whole(draw, indices):
    first, second = (draw.choice(["N", "c", "1", "2", *indices]) for _ in range(2))
    return draw.choice([first, first, f"({first} + {second})", f"({first}*{second})"])


def formula(draw, depth, indices=()):
    if not depth:
        return draw.choice([*REALS, *indices, *indices, "N", "2", "12", "(3/7)", "0.25"])
    form = draw.choice(FORMS.split(";")).strip()
    if form in ("sum", "prod"):
        index = "ijkl"[len(indices)]
        return f"{form}({formula(draw, depth - 1, (*indices, index))}, {index}, 1, {draw.choice(['N', 'c', *indices])})"
    parts = {"x": lambda: f"({formula(draw, draw.randrange(depth), indices)})", "w": lambda: whole(draw, indices)}
    words = re.split(r"\b([xw])\b", form)
    return "".join(parts[word]() if word in parts else word for word in words)


@pytest.mark.parametrize("count", [60, pytest.param(3000, marks=pytest.mark.slow)])
def test_what_we_print_is_read_back(count, write):
    model = derive.load(write(MODEL))._definition
    draw, compared = random.Random(count), 0
    for _ in range(count):
        expr = parse(formula(draw, 4))
        try:
            expected = float(approximate_value(expr, POINT, 200))
        except (DeriveError, OverflowError):  # a division by zero, say
            continue
        latex = Printer(Notation(model), decimals=draw.random() < 0.5)(expr).text
        (claim,) = reader.claims_about(model, [{"latex": f"L = {latex}"}]).claims
        found = approximate_value(parse(claim.text).args[1], POINT, 200)
        assert float(found) == pytest.approx(expected, rel=1e-12, abs=1e-40), latex
        compared += 1
    assert compared > 0.8 * count
