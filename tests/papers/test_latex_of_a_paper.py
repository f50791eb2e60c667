"""The numbered equations of a real chapter, read from its LaTeX, against their transcriptions in the catalogue."""

import json
import random
import re
from fractions import Fraction
from pathlib import Path

import pytest

from derive.audit import reader, referee
from derive.audit.claims import Unread
from derive.language import tree
from derive.language.rewrite import constant, specialise, transform

CHAPTER = Path(__file__).parents[3] / "shared" / "papers" / "unreliable-service.txt"
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not CHAPTER.exists(), reason="the chapter is not part of the project"),
]

# The model of each run of equations, and its phases in the chapter's order.
MODELS = {
    "warm-standby": (range(1, 11), None),
    "working-vacation": (range(11, 28), ["away", "busy"]),
    "unreliable-service": (range(28, 51), ["away", "away_check", "busy", "busy_check"]),
}
GARBLED = {"eq. 8.37"}  # half of it is in other letters
# These leave the time off their left side, and 8.39 has an index without a range. The transcriptions add them.
ADDED = {"eq. 8.23": 'time = "t"', "eq. 8.46": 'time = "t"', "eq. 8.39": 'each = { n = "1..K-1" }'}


def equations():
    """The one unnumbered definition, and the LaTeX of each number. The copy sets some ranges and numbers apart."""
    text = CHAPTER.read_text("utf-8")
    definition, found, pending = re.search(r"\$\$(.*?)\$\$", text)[1], {}, []
    for latex, number in re.findall(r"^\$\$(.*?)\$\$|^ ?\((8\.\d+)\)", text, re.MULTILINE):
        if re.match(r"[0-9T][^=]*\\le", latex):
            pending[-1] += f" \\quad {latex}"
        elif latex:
            pending.append(latex)
        own = re.search(r"(?:\\tag\{|\()(8\.\d+)[})]\s*$", latex)
        if (number := own[1] if own else number) and pending:
            found[f"eq. {number}"], pending = pending[-2 if number == "8.36" else -1], []  # half of 8.37 strays there
    return definition, found


def values(claim, seed):
    """The difference of the sides at each index, with a number drawn for each parameter and each measure."""
    statement, model = claim.body, claim.definition
    point = {name: size.default for name, size in model.sizes.items()}
    point |= {name: Fraction(random.Random(f"{seed} {name}").randrange(1, 1000), 997) for name in model.parameters}
    points = [point]
    for index, *ends in statement.each:
        spans = [(own, *(constant(specialise(end, own)) for end in ends)) for own in points]
        points = [own | {index: k} for own, first, last in spans for k in range(first, last + 1)]

    def drawn(node):
        is_measure = node.op in tree.OPERATORS or node.op == "call"
        return tree.num(random.Random(f"{seed} {node!r}").randrange(1, 10**9)) if is_measure else node

    sides = (specialise(tree.sub(*statement.condition.args), own) for own in points)
    return [constant(specialise(transform(side, drawn), {})) for side in sides]


@pytest.mark.parametrize("model", MODELS)
def test_each_equation_is_its_transcription_and_has_its_verdict(model, write):
    numbers, phases = MODELS[model]
    definition, found = equations()
    names = [f"eq. 8.{number}" for number in numbers]
    write("\n".join([f"\\[{definition}\\]", *(f"\\[{found[x]}\\label{{{x}}}\\]" for x in names)]), "chapter.tex")
    symbols = {f"P_{{{k},n}}": f"P({phase}, n)" for k, phase in enumerate(phases or [])} or {"P_{0,n}": "P(n)"}
    symbols |= {"P_K": "P(down, K)", "\\mu_\\nu": "mu_v"} if phases else {}
    catalogue = (reader.CATALOG / f"{model}.toml").read_text("utf-8")
    lines = [
        f'model = "{model}"',
        'source = "chapter.tex"',
        *re.findall("^assume = .*", catalogue.split("[[")[0], re.M),
    ]
    lines += ["[symbols]", *(f"{json.dumps(key)} = {json.dumps(meaning)}" for key, meaning in symbols.items())]
    lines += [f'[[claims]]\nlabel = "{name}"\n{ADDED[name]}' for name in names if name in ADDED]
    read = reader.load(write("\n".join([*lines, '[[claims]]\nlabel = "eq.*"']), "claims.toml")).claims
    transcribed = {claim.id: claim for claim in reader.load(model).claims}
    assert sorted(claim.id for claim in read) == sorted(names)
    assert {claim.id for claim in read if isinstance(claim.body, Unread)} == GARBLED & set(names)
    for claim in (claim for claim in read if claim.id not in GARBLED):
        ours = values(claim, 0)
        assert ours == values(transcribed[claim.id], 0) and None not in ours, claim.text
        assert referee.judge(claim).verdict == referee.judge(transcribed[claim.id]).verdict, claim.text
