"""generated/ is what the code writes today, and its kernels are right."""

import ctypes
import difflib
import runpy
import shutil
import subprocess
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import derive
from derive.audit import reader
from derive.model.settings import default_values
from derive.report.text import escape_markdown
from derive.solve.reference import reference

TOOL = runpy.run_path(str(Path(__file__).parents[1] / "tools" / "generate.py"))
GENERATED = TOOL["FOLDER"]
STALE = "is stale; run `make generated`"


def cases(names, quick):
    """The others are left to `make soak`."""
    assert set(quick) <= set(names)
    return [pytest.param(name, marks=() if name in quick else pytest.mark.slow) for name in names]


def texts(folder):
    return {path.name: path.read_text(encoding="utf-8") for path in folder.iterdir() if path.is_file()}


def test_the_index_is_current():
    assert (GENERATED / "README.md").read_text(encoding="utf-8") == TOOL["index"](), STALE
    assert sorted(path.name for path in GENERATED.iterdir() if path.is_dir()) == derive.models(), STALE


@pytest.mark.parametrize("name", cases(derive.models(), ["erlang-b", "mm1", "threshold-recovery"]))
def test_kernels_and_appendix_are_current(name, tmp_path):
    TOOL["write_model"](name, tmp_path / name, audit=False)
    fresh, kept = texts(tmp_path / name), texts(GENERATED / name)
    assert fresh.keys() == kept.keys() - {"audit.md"}, f"generated/{name} {STALE}"
    for file, text in fresh.items():
        difference = list(difflib.unified_diff(kept[file].split("\n"), text.split("\n"), lineterm="", n=0))
        assert not difference, "\n".join([f"generated/{name}/{file} {STALE}", *difference[:20]])


@pytest.mark.parametrize("name", cases(reader.catalog_claims(), ["warm-standby"]))
def test_the_audit_is_current(name):
    """A whole audit is slow, so this looks for every claim, and judges again the first of each quick kind."""
    kept, claims = (GENERATED / name / "audit.md").read_text(encoding="utf-8"), reader.load(name, None).claims
    assert kept.count("\n### ") == len(claims), STALE
    assert [claim.id for claim in claims if f"### {escape_markdown(claim.id)}" not in kept] == [], STALE
    for claim in {c.kind: c for c in reversed(claims) if c.kind in ("formula", "printed", "table", "states")}.values():
        (finding,) = derive.check(name, only=claim.id)
        assert finding.to_markdown() in kept, f"generated/{name}/audit.md {STALE}"


def compiled(source, inputs, count, folder):
    """The results of a committed C kernel, through the function that its header declares."""
    library = folder / "kernel.so"
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "-shared", "-fPIC", source, "-o", library, "-lm"], check=True)
    outputs = np.empty((count, len(inputs[0])))
    pointers = [ctypes.c_void_p(array.ctypes.data) for array in (*inputs, *outputs)]
    assert getattr(ctypes.CDLL(library), source.stem)(ctypes.c_size_t(len(inputs[0])), *pointers) == 0
    return outputs


@pytest.mark.parametrize("name", cases(list(filter(TOOL["has_kernels"], derive.models())), ["mmck", "warm-standby"]))
def test_the_committed_kernels_agree_with_the_direct_solve(name, tmp_path):
    """To 1e-12 of the size of a measure's terms, at the defaults and at a point up to 1000 times away."""
    (script,) = (GENERATED / name).glob("*.py")
    module, chain = runpy.run_path(str(script)), derive.load(name).chain()._chain
    defaults, generator = default_values(chain.definition), np.random.default_rng(0)
    inputs = {key: float(defaults[key]) * 10 ** np.array([0, generator.uniform(-3, 3)]) for key in module["INPUTS"]}
    results = [list(module["evaluate"](inputs).values())]
    if shutil.which("cc"):
        results.append(compiled(script.with_suffix(".c"), list(inputs.values()), len(module["OUTPUTS"]), tmp_path))
    for k in range(2):
        point = defaults | {key: Fraction(array[k]) for key, array in inputs.items()}
        truth = reference(chain, point, chain.scope.select(module["OUTPUTS"]), 20)
        for result in results:
            for (measure, expected), found in zip(truth.items(), result, strict=True):
                assert found[k] == pytest.approx(float(expected.value), rel=0, abs=1e-12 * float(expected.size)), (
                    measure
                )
