"""A program written against derive 0.1.0 (commit 36dc847) keeps working.

manual/ has that release's examples, catalog/ its model and claims files, and recorded.json what observe.py saw of it.
None of them follows today's code. Things may be added; wording and the shape of formulas may change; values may not.
"""

import json
import re
import shlex
import shutil
import tomllib
from collections import Counter
from fractions import Fraction

import pytest
from manual import console_examples
from release import observe

import derive

RECORDED = json.loads((observe.HERE / "recorded.json").read_text())
SLOW_PAGES = {"appendix.md", "papers.md", "studies.md"}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")


@pytest.fixture
def beside_the_catalogue(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(observe.HERE / "catalog", tmp_path / "catalog"))


@pytest.fixture(scope="module")
def public_objects():
    return observe.public_objects()


@pytest.mark.parametrize("command", RECORDED["flags"])
def test_flags(command, run):
    assert RECORDED["flags"][command].items() <= observe.flags(run(command, "--help").out).items()


def test_version_flag(run):
    assert re.fullmatch(r"derive \d+\.\d+\S*\n", run("--version").out)


def broken_calls(old, new):
    """The parameters of an old signature that a new one takes otherwise, and the new ones that must be given."""
    today = {name: (position, kind, default) for position, (name, kind, default) in enumerate(new)}
    kinds = [kind for _, kind, _ in new]
    broken = []
    for position, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            is_kept = kind in kinds and (kind == "VAR_KEYWORD" or kinds.index(kind) == position)
        elif name in today:
            place, new_kind, new_default = today.pop(name)
            is_kept = new_kind in (kind, "POSITIONAL_OR_KEYWORD") and default in (None, new_default)
            is_kept = is_kept and (kind not in POSITIONAL or place == position)
        else:
            is_kept = False
        if not is_kept:
            broken.append(name)
    return broken + [name for name, (_, kind, default) in today.items() if default is None and "VAR_" not in kind]


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, more=0, *, c=2, also=0: 0, []),
        (lambda a, more=0, b=1, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda x, b=1, *, c=3: 0, ["a", "c", "x"]),
    ],
)
def test_a_broken_call_is_seen(new, broken):
    assert broken_calls(observe.signature(lambda a, b=1, *, c=2: 0), observe.signature(new)) == broken


@pytest.mark.parametrize("owner", RECORDED["members"])
def test_members_and_signatures(owner, public_objects):
    for name, old in RECORDED["members"][owner].items():
        member = getattr(public_objects[owner], name)
        if old is not None:
            assert not broken_calls(old, observe.signature(member)), name


def test_the_classes_are_related_as_they_were(public_objects):
    assert set(RECORDED["members"]["derive"]) <= set(derive.__all__)
    assert issubclass(derive.InputError, derive.DeriveError) and issubclass(derive.InputError, ValueError)
    assert issubclass(derive.LimitError, derive.DeriveError)
    assert isinstance(public_objects["model"], derive.Model) and isinstance(public_objects["chain"], derive.Chain)


def test_an_endless_chain_is_a_chain():
    chain = derive.load("erlang-c").chain(c=1)
    assert isinstance(chain, derive.Chain) and (chain.sizes, chain.initial) == ({"c": 1}, {"n": 0})
    solution = chain.solve({"lambda": 1, "mu": 2}, "C", exact=True)
    assert (solution.text("C"), solution.states) == ("1/2", None)
    assert chain.formula("C", {"mu": 2}, rational=True).stability.free_symbols
    with pytest.raises(derive.LimitError):
        chain.classes()


def is_same(old, new):
    """Numbers are the same however they are written."""
    are_numbers = all(isinstance(x, str) and re.fullmatch(observe.NUMBER, x) for x in (old, new))
    return Fraction(old) == Fraction(new) if are_numbers else old == new


def assert_same_answers(old, data):
    new = observe.answers(data)
    for path, values in old.items():
        assert len(new.get(path, ())) == len(values) and all(map(is_same, values, new[path])), (path, values, new)


@pytest.mark.parametrize("command", observe.COMMANDS)
def test_json_and_exit_status(command, run, beside_the_catalogue):
    old, outcome = RECORDED["commands"][command], run(*shlex.split(command), "--json")
    assert outcome.status == old["status"], outcome.err
    if old["keys"]:
        assert not set(old["keys"]) - set(observe.keys(outcome.json))
        assert_same_answers(old["answers"], outcome.json)


def shown_values(arguments, shown):
    """The verdicts or the numbers that an example shows. Formulas are compared by value, in the test above."""
    text = "\n".join(shown)
    if arguments[0] == "check":
        return re.findall(r"(?<=: )(?:proved|holds|refuted)$", text, re.MULTILINE)
    if arguments[0] in ("solve", "sensitivity", "sweep", "optimize") and "--symbolic" not in arguments:
        rows = [line for line in shown if not re.search(r"[a-z][.:]$|\)\.$", line)]  # without the sentences
        return re.findall(rf"(?<!\S){observe.NUMBER}(?:\.\.\.)?(?!\S)", "\n".join(rows))
    return []


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, id=p.name, marks=pytest.mark.slow if p.name in SLOW_PAGES else ()) for p in observe.PAGES],
)
def test_examples(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for (arguments, shown), status in zip(console_examples(page), RECORDED["statuses"][page.name], strict=True):
        outcome = run(*arguments)
        assert outcome.status == status, (arguments, outcome.err)
        words = iter(outcome.out.split())  # each value comes after the one before
        for value in shown_values(arguments, shown):
            start, dots, _ = value.partition("...")
            assert any(word.startswith(start) if dots else word == value for word in words), (value, outcome.out)


@pytest.mark.parametrize("path", observe.MODELS, ids=lambda path: path.stem)
def test_a_model_file_opens_whole(path, run):
    tables, model = tomllib.loads(path.read_text("utf-8")), derive.load(path)
    for table in ("sizes", "parameters", "measures"):
        assert list(getattr(model, table)) == list(tables.get(table, ()))
    assert model.title == tables["title"]
    assert_same_answers(RECORDED["models"][path.stem], run("solve", path, "--json").json)
    by_name = derive.load(path.stem)
    assert model.sizes.items() <= by_name.sizes.items() and model.parameters.items() <= by_name.parameters.items()
    assert model.measures.keys() <= by_name.measures.keys()


@pytest.mark.parametrize("path", observe.PAPERS, ids=lambda path: path.stem)
def test_a_claims_file_opens_whole(path):
    """All claims and their tables are read before any is picked, so the one id that is missed is the last."""
    ids = [claim["id"] for claim in tomllib.loads(path.read_text("utf-8"))["claims"]]
    with pytest.raises(derive.InputError, match="not in the file"):
        derive.check(path, only=[*ids, "not in the file"])


@pytest.mark.slow
@pytest.mark.parametrize("path", observe.PAPERS, ids=lambda path: path.stem)
def test_a_paper_keeps_its_verdicts(path):
    """What held may come to be proved."""
    old, new = Counter(RECORDED["verdicts"][path.stem]), Counter(finding.verdict for finding in derive.check(path))
    assert (new.total(), new["refuted"]) == (old.total(), old["refuted"])
    assert new["proved"] >= old["proved"] and new["undecided"] <= old["undecided"]
