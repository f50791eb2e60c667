"""Past a limit the refusal is clear, and comes within a cap on memory and on processor time."""

import json
import os
import subprocess
import sys

import pytest

import derive
from derive import limits

MODEL = """[sizes]
M = 3
[parameters]
a = 1
[state]
n = "0..M"
[transitions.up]
when = "n < M"
to = { n = "n + 1" }
rate = "%s"
[measures]
L = "mean(n)"
"""
PRISM = "ctmc\n%s\nmodule m x : [0..3]; [] x<3 -> %s : (x'=x+1); endmodule\n"
PARTNERS = "".join(f"module m{k} x{k} : bool; [a] x{k} -> true; [a] !x{k} -> true; endmodule\n" for k in range(40))
PLAIN = MODEL % "a"
SHOP = PLAIN + '[transitions.down]\nwhen = "n > 0"\nto = { n = "n - 1" }\nrate = "7"\n'

# name -> (file's ending, file's text, further arguments, what the message has)
CASES = {
    "a power": ("toml", PLAIN, ["9^9^9"], "--max bits="),
    "a power in a rate": ("toml", MODEL % "a*9^9^9", [], "--max bits="),
    "a power in PRISM": ("prism", PRISM % ("const double z = pow(9, pow(9, 9));", "z"), [], "--max bits="),
    "an exponent": ("toml", PLAIN, ["--set", "a=1e999999999999"], "--max bits="),
    "a factorial": ("toml", PLAIN, ["factorial(10^9)"], "--max bits="),
    "a sum": ("toml", PLAIN, ["sum(k, k, 1, 10^12)"], "--max terms="),
    "states": ("toml", PLAIN, ["--set", "M=10^12"], "--max states="),
    "digits": ("toml", PLAIN, ["--digits", "1000000000"], "--max digits="),
    "memory": ("toml", SHOP, ["--set", "M=30000", "--digits", "100000"], "GB of memory"),
    "a grid": ("toml", PLAIN, ["--time", "0..1:1000000000"], "--max points="),
    "a file": ("toml", "#" * 21_000_000, [], "--max bytes="),
    "an expression": ("toml", MODEL % ("a+" * 2_100_000 + "a"), [], "--max characters="),
    "shorthands": (
        "toml",
        MODEL % "d60" + '[define]\nd0 = "n"\n' + "".join(f'd{k + 1} = "d{k}*d{k}"\n' for k in range(60)),
        [],
        "--max nodes=",
    ),
    "synchronisation": ("prism", "ctmc\n" + PARTNERS, [], "--max transitions="),
    "brackets": ("toml", MODEL % ("(" * 100_000 + "a" + ")" * 100_000), [], "nested more than"),
    "signs": ("prism", PRISM % ("", "!" * 100_000 + "1"), [], "nested more than"),
    "a tower": ("toml", MODEL % ("a^" * 2000 + "a"), [], "nested more than"),
    "TOML's lists": ("toml", "a = " + "[" * 100_000, [], "nested more than"),
    "TOML's keys": ("toml", "a." * 100_000 + "a = 1", [], "nested more than"),
    "TOML's integers": ("toml", "a = " + "1" * 100_000, [], "too long"),
    "TOML's quotes": ("toml", "a = " + '"\\' * 100_000, [], "not valid TOML"),
}
CAPPED = """
import contextlib, io, json, resource, sys
from derive import cli
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for arguments in json.load(sys.stdin):
    with contextlib.redirect_stderr(io.StringIO()) as err:
        print(json.dumps([cli.run(arguments), err.getvalue()]), flush=True)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_refusals_under_a_cap(tmp_path):
    calls = []
    for k, (ending, text, arguments, _) in enumerate(CASES.values()):
        (tmp_path / f"{k}.{ending}").write_text(text)
        calls.append(["solve", str(tmp_path / f"{k}.{ending}"), *arguments])
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", CAPPED]
    done = subprocess.run(command, input=json.dumps(calls), capture_output=True, text=True, env=environment)
    for name, (status, message) in zip(CASES, map(json.loads, done.stdout.splitlines()), strict=True):
        expected = CASES[name][3]
        assert status == (3 if "--max" in expected or name == "memory" else 2), (name, message)
        assert expected in message and len(message) < 500, (name, message)


def test_a_limit_can_be_moved(run, write):
    path = write(PLAIN)
    assert [run("solve", path, "--max", f"states={most}").status for most in (3, 4)] == [3, 0]
    assert [run("solve", path, "--max", f"bytes={most}").status for most in (10, "1e15")] == [3, 0]
    assert "did you mean 'states'" in run("solve", path, "--max", "state=5").err
    assert "must be a positive number" in run("solve", path, "--max", "states=0").err
    with derive.with_limits(states=2), pytest.raises(derive.LimitError):
        derive.load(path).chain()
    assert len(derive.load(path).chain().states) == 4


@pytest.mark.parametrize(
    "how", [{"exact": True}, {"digits": 20_000}, {"exact": True, "method": "block"}, {"digits": 9000, "time": 1}]
)
def test_work_that_would_not_fit_in_memory_is_refused(monkeypatch, how):
    monkeypatch.setattr(limits, "free_memory", lambda: 1000)
    monkeypatch.setattr(limits, "_LITTLE_MEMORY", 10_000)
    with pytest.raises(derive.LimitError, match="GB of memory"):
        derive.load("machine-repair").chain(M=600, R=1).solve(measures=["L"], **how)


@pytest.mark.parametrize(
    ("size", "how"),
    [(600, {"digits": 30}), (600, {"exact": True}), (2000, {}), (600, {"time": 5}), (60, {"time": 1e9, "digits": 30})],
)
def test_solves_keep_to_a_deadline(size, how):
    chain = derive.load("machine-repair").chain(M=size, R=size)
    with pytest.raises(derive.LimitError, match="seconds"), limits.one_deadline("the run") as deadline:
        deadline.end -= 1000
        chain.solve(measures=["L"], **how)
