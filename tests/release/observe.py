"""What a program can see of derive: flags, signatures, members, JSON keys and values.

Run as a script, with the release first on the path, it writes recorded.json:

    git worktree add ../release 36dc847
    PYTHONPATH=../release:tests python tests/release/observe.py ../release
"""

import contextlib
import inspect
import io
import json
import os
import re
import shlex
import shutil
import sys
import tempfile
from fractions import Fraction
from pathlib import Path

from birth_death import evaluator
from manual import console_examples

import derive

HERE = Path(__file__).resolve().parent
COMMANDS = [line for line in (HERE / "commands.txt").read_text().splitlines() if not line.startswith("#")]
PAGES = sorted((HERE / "manual").glob("*.md"))
MODELS = sorted((HERE / "catalog").glob("*.toml"))
PAPERS = sorted((HERE / "catalog" / "claims").glob("*.toml"))
PROTOCOLS = {"__bool__", "__call__", "__getitem__", "__iter__", "__len__", "_repr_markdown_"}

# The keys of these objects are names that a formula gives to its parts, and so are part of its shape.
NAMED_BY_THE_FORMULA = {"where", "parts", "rates", "weights", "factors"}
# Under these keys are the answers themselves. The rest of an object is wording, or a record of the route taken.
ANSWERS = {"best", "derivatives", "distribution", "elasticities", "feasible", "global", "measures", "over", "passed"}
ANSWERS |= {"reversible", "states", "time", "times", "value", "verdict"}
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+|/\d+)?"
POINTS = [
    {"lambda": "3/7", "mu": "5/4", "alpha": "2/9", "theta": "7/5", "s": "1/3", "n": 3, "c": 2, "K": 5, "M": 4, "R": 2},
    {"lambda": "2", "mu": "2", "alpha": "3", "theta": "1/11", "s": "5", "n": 1, "c": 3, "K": 3, "M": 3, "R": 1},
]


def flags(help_text):
    """Each flag in the help of a command, and whether it takes a value."""
    return {flag: bool(value) for flag, value in re.findall(r"^  (--[\w-]+)( \S)?", help_text, re.MULTILINE)}


def leaves(data, path=""):
    """(path, value) for all that is in some JSON, where a path is like `.claims[].verdict`."""
    yield path, data
    if isinstance(data, list):
        for item in data:
            yield from leaves(item, path + "[]")
    elif isinstance(data, dict) and path.rpartition(".")[2] not in NAMED_BY_THE_FORMULA:
        for key, item in data.items():
            yield from leaves(item, f"{path}.{key}")


def keys(data):
    """Each key at any depth, with the type of what it holds."""
    return sorted({f"{path}: {type(x).__name__}" for path, x in leaves(data) if path and not path.endswith("[]")})


def answers(data):
    """The numbers, truth values and verdicts in some JSON, and the values of its formula."""
    found = {}
    for path, x in leaves(data):
        is_plain = isinstance(x, int) or (isinstance(x, str) and re.fullmatch(f"{NUMBER}|inf|nan|proved|refuted", x))
        if is_plain and re.match(r"\.?(\w*)", path)[1] in ANSWERS:
            found.setdefault(path, []).append(x)
    # A scheme's formula is in its own names, and that of an irreversible chain is about any one cycle.
    if "formula" in data and "scheme" not in data and data.get("reversible", True):
        found[".formula"] = [str(Fraction(evaluator(data["formula"])(point))) for point in POINTS]
    return found


def public_objects():
    """One of each thing that the API gives."""
    model = derive.load("mmck")
    chain = model.chain(c=1, K=2)
    audit = model.check("L >= 0", set={"c": 1, "K": 1})
    return {
        "derive": derive,
        "model": model,
        "chain": chain,
        "state": chain.initial,
        "solution": chain.solve(),
        "sensitivities": chain.sensitivities("L"),
        "verification": chain.verify("L", points=1, digits=20),
        "kernel": chain.kernel("L", "numpy"),
        "formula": chain.formula("L"),
        "series": chain.series("L", "lambda"),
        "limit": chain.limit("L", "lambda", "inf"),
        "transform": chain.laplace("L"),
        "scheme": chain.scheme("L"),
        "reversibility": chain.reversibility(),
        "general formula": derive.load("mm1").formula("L"),
        "equations": model.equations({"c": 1}),
        "blocks": model.blocks({"c": 1}),
        "sweep": model.sweep("L", {"c": "1..2"}, subject_to="L <= 5", minimize="L"),
        "optimum": model.optimize("L", {"c": "1..2"}),
        "audit": audit,
        "finding": audit[0],
        "appendix": model.appendix({"K": 3}, ["L"], sections="measures"),
        "diagram": model.diagram({"c": 1, "K": 2}),
    }


def signature(function):
    """[name, kind, default] of each parameter; the default is None where there is none."""
    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters]


def _members(thing, documented):
    """The signature of each documented method, and None for each documented attribute."""
    words = documented | set(re.findall(r"\w+", type(thing).__doc__ or ""))
    names = derive.__all__ if thing is derive else [x for x in dir(thing) if x in words | PROTOCOLS]
    members = {name: getattr(thing, name) for name in names}
    return {
        name: signature(member) if (inspect.isroutine(member) or member is derive.Model) and name[0] != "_" else None
        for name, member in members.items()
    }


def _run(*arguments):
    from derive import cli

    out = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()):
        return cli.run(list(map(str, arguments))), out.getvalue()


def _record(release):
    text = "".join(page.read_text() for page in (release / "docs").glob("*.md"))
    documented = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`.*?`", text, re.DOTALL))))
    names = re.findall(r"^  (\w+) ", _run("--help")[1].partition("Commands:")[2], re.MULTILINE)
    record = {
        "flags": {name: flags(_run(name, "--help")[1]) for name in names},
        "members": {name: _members(thing, documented) for name, thing in public_objects().items()},
        "statuses": {page.name: [_run(*arguments)[0] for arguments, _ in console_examples(page)] for page in PAGES},
        "models": {path.stem: answers(json.loads(_run("solve", path, "--json")[1])) for path in MODELS},
        "commands": {},
        "verdicts": {},
    }
    for command in COMMANDS:
        status, out = _run(*shlex.split(command), "--json")
        data = json.loads(out or "{}")
        record["commands"][command] = {"status": status, "keys": keys(data), "answers": answers(data)}
    for path in PAPERS:
        audit = (release / "generated" / path.stem / "audit.md").read_text()
        found = re.findall(r"^### .*: (proved|holds|refuted|undecided)$", audit, re.MULTILINE)
        record["verdicts"][path.stem] = {verdict: found.count(verdict) for verdict in sorted(set(found))}
    return record


if __name__ == "__main__":
    checkout = Path(sys.argv[1]).resolve()
    assert checkout in Path(derive.__file__).resolve().parents, "the release must be first on PYTHONPATH"
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(shutil.copytree(HERE / "catalog", Path(folder, "catalog")))
        parts = _record(checkout)
    lines = {
        part: ",\n".join(f"    {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        for part, entries in parts.items()
    }
    body = ",\n".join(f'  "{part}": {{\n{entries}\n  }}' for part, entries in lines.items())  # an entry to a line
    (HERE / "recorded.json").write_text(f"{{\n{body}\n}}\n")
