"""Installed outside the checkout, the command works: with its catalogue, its templates and its C."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def wheel(folder):
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


def git_url(_):
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, pytest.param(git_url, marks=pytest.mark.slow)])
def test_the_installed_command(source, tmp_path):
    site = tmp_path / "site"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, source(tmp_path)], check=True)

    def output(*command):
        return subprocess.check_output(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}, text=True)

    assert output(sys.executable, "-c", "import derive; print(derive.__file__)").startswith(str(site))
    assert json.loads(output(site / "bin" / "derive", "verify", "mmck", "L", "--points", "1", "--json"))["passed"]
    for package in ("derive", "codegen") if source is wheel else ():
        files = [path for path in (ROOT / package).rglob("*.*") if "__pycache__" not in path.parts]
        assert [path for path in files if not (site / path.relative_to(ROOT)).exists()] == []
