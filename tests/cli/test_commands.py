import subprocess
import sys

import pytest


def test_solve(run):
    found = run("solve", "single-vacation", "AV", "mean( n )", "--digits", 37, "--json").json
    assert found["states"] == 48
    assert found["measures"]["AV"] == "0.9031057692797975258500190050005386226"
    assert list(found["measures"]) == ["AV", "mean( n )"]


def test_solve_exactly_with_the_distribution(run):
    found = run(
        "solve", "mmck", "L", "--set", "c=1,K=2", "--set", "lambda=0.5", "--exact", "--distribution", "--json"
    ).json
    assert found["measures"] == {"L": "4/7"}
    assert found["distribution"] == [{"state": {"n": n}, "probability": p} for n, p in enumerate(["4/7", "2/7", "1/7"])]


def test_numbers_beyond_doubles_are_printed_whole(run):
    arguments = ("solve", "mmck", "blocking", "time_to(n > K)", "--set", "c=1,K=5000,lambda=0.1")
    assert run(*arguments, "--digits", 2, "--json").json["measures"] == {
        "blocking": "9.0e-5001",
        "time_to(n > K)": "inf",
    }
    assert "1/" + "1" * 5001 in run(*arguments, "--exact").out


def test_times(run):
    arguments = ("solve", "mmck", "P0", "--set", "c=1,K=1,lambda=1", "--digits", 5, "--json", "--time")
    assert run(*arguments, 1).json["measures"] == {"P0": "0.56767"}  # (1 + exp(-2t))/2
    found = run(*arguments, "0..1:3").json
    assert (found["times"], found["measures"]) == (["0", "0.5", "1"], {"P0": ["1.0000", "0.68394", "0.56767"]})


def test_sensitivity(run):
    arguments = ("sensitivity", "mmck", "P0", "--set", "c=1,K=1", "--json")
    found = run(*arguments, "--exact").json  # P0 = mu/(lambda + mu) at 2 and 1
    assert found["derivatives"] == {"P0": {"lambda": "-1/9", "mu": "2/9"}}
    assert found["elasticities"] == {"P0": {"lambda": "-2/3", "mu": "2/3"}}
    assert run(*arguments, "--by", "mu", "--symbolic").json["derivatives"] == {"P0": {"mu": "lambda/(lambda + mu)^2"}}


def test_a_huge_formula_is_summarised_and_written_whole(run, tmp_path):
    arguments = ("formula", "single-vacation", "AV", "--set", "M=5,S=3,R=3,V=1")
    assert len(run(*arguments, "--out", tmp_path / "av.txt").out) < 1000
    assert (tmp_path / "av.txt").read_text().strip() == run(*arguments, "--json").json["formula"]


def test_models_show_and_kernel(run, tmp_path):
    assert "machine-repair" in run("models").out
    assert "(n=1)  ->  (n=0)  mu" in run("show", "mmck", "--set", "K=3", "--generator", "--states").out
    assert run("kernel", "mmck", "--out", tmp_path / "new").status == 0
    assert sorted(path.name for path in (tmp_path / "new").iterdir()) == ["mmck_kernel.c", "mmck_kernel.h"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["mmk"], "did you mean 'mmck'"),
        (["mmck", "blokking"], "did you mean 'blocking'"),
        (["mmck", "--set", "lamda=1"], "did you mean 'lambda'"),
        (["mmck", "--set", "mu=-1"], "negative"),
        (["mmck", "--set", "c=11"], "1 <= c <= K"),
        (["mmck", "--set", "c"], "NAME=VALUE"),
        (["mmck", "W", "--set", "lambda=0"], "division by zero"),
        (["mmck", "--digits", "0"], "digits"),
        (["mmck", "--method", "gauss"], "elimination"),
        (["mixed-spares", "--set", "mu_r=[1]"], "mu_r[2]"),
    ],
)
def test_bad_input(run, arguments, words):
    outcome = run("solve", *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err


@pytest.mark.parametrize("arguments", [["--help"], ["solve", "single-vacation"]])
def test_no_heavy_import(arguments):
    script = f"import sys; from derive import cli; cli.run({arguments}); print(*sys.modules, file=sys.stderr)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr.split()
    assert not {"sympy", "numpy", "scipy", "matplotlib", "mpmath", "jinja2", "derive.audit"} & set(loaded)


def test_each_command_has_its_own_description(run):
    rows = run("--help").out.partition("Commands:\n")[2].splitlines()
    described = dict(row.split(maxsplit=1) for row in rows)
    assert len(set(described.values())) == len(described)
    assert described["solve"].startswith("Compute measures")


def test_a_file_in_the_wrong_place_is_named_for_what_it_is(run, write):
    paper = write(r"\[ L = \frac{\lambda}{\mu - \lambda} \]", "paper.tex")
    assert 'claims = [{ label = "*" }]' in run("check", paper).err
    claims = write('model = "mm1"\nsource = "paper.tex"\nclaims = [{ label = "*" }]', "claims.toml")
    assert run("check", claims).status == 0
    assert "is a claims file and not a model" in run("solve", claims).err
    assert f"did you mean '{claims}'" in run("solve", claims.with_suffix("")).err
