"""Recursions for general sizes, followed as they are printed by an interpreter of the test's own."""

import json
import re
from fractions import Fraction
from functools import cache

import pytest

import derive


def followed(scheme, model, sizes):
    """The value of a scheme's JSON, with its sums and cases read by Python."""
    labels = {x: x for variable in model._definition.variables.values() for x in variable.labels}
    known = {f"{name}_": x for name, x in {**model.parameters, **sizes, **labels}.items()}
    rules = {}

    def python(text):
        text = re.sub(r"\b(?!(?:if|else|and|or|not|min|max|sum)\b)([A-Za-z]\w*)(\(?)", r"\1_\2", text)
        return text.replace("_(", "_f(").replace("true_", "True").replace("^", "**")

    def read(text, bound=()):
        while (start := text.rfind("sum(")) >= 0:
            depth, cuts = 0, []
            for end in range(start + 3, len(text)):
                depth += {"(": 1, ")": -1}.get(text[end], 0)
                if depth == 0 or (depth == 1 and text[end] == ","):
                    cuts.append(end)
                if depth == 0:
                    break
            body, index, first, last = (text[i + 1 : j] for i, j in zip([start + 3, *cuts], cuts))
            text = f"{text[:start]}add(({body}) for {index} in range({first}, {last} + 1)){text[end + 1 :]}"
        return eval(text, {**known, **dict(bound), "add": sum})

    def function(name):
        @cache
        def call(*args):
            for pattern, step, levels in rules[name]:
                pairs = [(f"{x}_", arg) for x, arg in zip(pattern, args) if x not in labels]
                is_its = all(x == arg for x, arg in zip(pattern, args) if x in labels) and args[-1] in (levels or args)
                if is_its and read(python(step["for"]), pairs):
                    return Fraction(read(python(step["formula"]), pairs))
            return 0

        return call

    groups = [(scheme["rates"], None)]
    for sweep in scheme["sweeps"]:
        first, last = sorted(read(python(sweep[end])) for end in ("from", "to"))
        groups.append((sweep["steps"], range(first, last + 1)))
    for steps, levels in groups:
        for step in steps:
            name, _, pattern = step["of"][:-1].partition("(")
            rules.setdefault(name, []).append((pattern.split(", "), step, levels))
            known[f"{name}_f"] = function(name)
    known.update((f"{name}_", read(python(text))) for name, text in scheme["where"].items())
    return read(python(scheme["formula"]))


def slow(*row):
    return pytest.param(*row, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("name", "measure", "sizes"),
    [
        ("threshold-recovery", "MA", {"M": 16, "q": 8}),
        ("single-vacation", "MTTF", {"M": 15, "S": 8, "R": 7, "V": 2}),
        slow("single-vacation", "cost", {"M": 15, "S": 8, "R": 7, "V": 7}),
        slow("team-vacations", "mean(n)", {"M": 9, "S": 4, "R": 8, "V": 2, "K": 3}),
        slow("unreliable-service", "MTTF", {"M": 9, "S": 4, "m": 2, "T": 3}),
        slow("unreliable-service-cost", "mean(n)", {"M": 9, "S": 4, "m": 2, "T": 3}),
        slow("working-vacation", "EN", {"M": 9, "S": 4, "m": 2, "T": 3}),
        slow("working-vacation", "laplace(1 + EN, 2) + total(n, n > S)", {"M": 9, "S": 4, "m": 2, "T": 3}),
    ],
)
def test_the_printed_scheme_gives_the_exact_value(name, measure, sizes):
    model = derive.load(name)
    scheme = model.scheme(measure).to_json()
    assert scheme["checked"]
    assert followed(scheme, model, sizes) == model.chain(sizes).solve(measures=measure, exact=True)[measure]


def test_the_command_gives_the_distribution(run):
    found = json.loads(run("formula", "mmck", "--distribution", "--general", "--scheme", "--json").out)
    assert (found["measure"], found["formula"]) == ("P(n)", "w(n)/Z")


@pytest.mark.parametrize(
    ("name", "measure", "why"), [("erlang-a", "abandoned", "alike"), ("mmck", "diff(L, mu)", "diff")]
)
def test_what_has_no_scheme_is_refused(name, measure, why):
    with pytest.raises(derive.LimitError, match=why):
        derive.load(name).scheme(measure)
