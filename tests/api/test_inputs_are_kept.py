"""An output never overwrites an input."""

import os
import pickle
import shlex
from pathlib import Path

import pytest

import derive

MODEL = """
name = "unit"
parameters = { a = 1, b = 2 }
state = { n = "0..1" }
transitions = { up = { when = "n == 0", to = { n = "1" }, rate = "a" }, down = { when = "n == 1", to = { n = "0" }, rate = "b" } }
measures = { U = "mean(n)" }
"""  # noqa: E501
INPUTS = {
    "unit.toml": MODEL,
    "claims.toml": 'model = "unit.toml"\n[[claims]]\ntable = "table.csv"\n',
    "table.csv": "a,U\n1,0.333\n",
    "asked.props": '"busy": S=? [ n=1 ];\n',
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """No test changes an input."""
    monkeypatch.chdir(tmp_path)
    for name, text in INPUTS.items():
        Path(name).write_text(text)
    yield
    assert {name: (tmp_path / name).read_text() for name in INPUTS} == INPUTS


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr("derive.chain.markov.MarkovChain.__init__", lambda *_, **__: pytest.fail("the work began"))


@pytest.mark.parametrize(
    ("command", "link", "target"),
    [
        ("formula unit.toml U --out unit.toml", "", ""),
        ("formula unit.toml U --general --out new/../unit.toml", "", ""),
        ("equations ./unit.toml --out unit.toml", "", ""),
        ("export unit.toml --to prism --out unit.toml", "", ""),
        ("export unit.toml asked.props --out asked.props", "", ""),
        ("diagram unit.toml --to dot --out unit.toml", "", ""),
        ("sweep unit.toml --over a=1,2 --out fine.csv --out out.csv", "out.csv", "unit.toml"),
        ("sweep unit.toml asked.props --over a=1,2 --out out.png", "out.png", "asked.props"),
        ("kernel unit.toml", "unit_kernel.h", "unit.toml"),
        ("appendix unit.toml --out out.md", "out-diagram.svg", "unit.toml"),
        ("appendix unit.toml --claims claims.toml --out out.tex", "out.tex", "table.csv"),
        ("check claims.toml --out out.md", "out.md", "claims.toml"),
        ("check claims.toml --out out.md", "out.md", "unit.toml"),
        ("check claims.toml --out out.json", "out.json", "table.csv"),
    ],
)
@pytest.mark.parametrize("join", [os.symlink, os.link])
def test_a_command_refuses_before_the_work(command, link, target, join, run, no_work):
    if link:
        join(target, link)
    before = set(os.listdir())
    outcome = run(*shlex.split(command))
    assert (outcome.status, outcome.out, set(os.listdir())) == (2, "", before)
    assert "would overwrite the input" in outcome.err


def travelled(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize(
    ("write", "link", "target"),
    [
        (lambda model: model.export("prism", out="out.sm"), "out.sm", "unit.toml"),
        (lambda model: model.export("props", "asked.props", out="out.csl"), "out.csl", "asked.props"),
        (lambda model: model.sweep("U", {"a": [1]}, out="out.csv"), "out.csv", "unit.toml"),
        (lambda model: model.sweep("asked.props", {"a": [1]}).save("out.md"), "out.md", "asked.props"),
        (lambda model: model.diagram().save("out.dot"), "out.dot", "unit.toml"),
        (lambda model: travelled(model.chain().kernel("U", "numpy")).write(".", "c"), "unit_kernel.h", "unit.toml"),
        (lambda model: model.appendix(sections="diagram").save("out.md"), "out-diagram.svg", "unit.toml"),
        (lambda model: model.appendix(sections=[], claims="claims.toml").save("out.md"), "out.md", "table.csv"),
        (
            lambda model: model.appendix(sections=[], claims=derive.check("claims.toml")).save("o.md"),
            "o.md",
            "table.csv",
        ),
    ],
)
def test_a_method_refuses(write, link, target):
    os.symlink(target, link)
    before = set(os.listdir())
    with pytest.raises(derive.InputError, match=f"{link}: writing it would overwrite the input file .*{target}"):
        write(travelled(derive.load("unit.toml")))
    assert set(os.listdir()) == before


def test_an_input_is_known_from_another_folder(tmp_path, monkeypatch):
    model = derive.load("unit.toml")
    monkeypatch.chdir(tmp_path.parent)
    with pytest.raises(derive.InputError, match="overwrite"):
        model.export("prism", out=tmp_path / "unit.toml")


def test_the_input_of_other_work_may_be_written():
    model = derive.load("unit.toml")
    model.export(out="unit.sm")
    assert derive.load("unit.sm").parameters == model.parameters
    model.export(settings={"a": 5}, out="unit.sm")
    assert derive.load("unit.sm").parameters["a"] == 5
