"""The choice of a compiler and of its flags, on imitated systems. Only the commands are imitated, not their code."""

import platform
import shutil
import sys

import pytest

import derive
from codegen import build, compilers
from codegen.compilers import BuildError, NoCompiler
from derive.solve import native

SOURCE = "int answer(void) { return 42; }"
REAL, SEARCH = shutil.which("cc"), "/usr/bin:/bin"


@pytest.fixture
def program(tmp_path, monkeypatch):
    """Makes a shell script, in a system that has no other programs and no package ziglang."""
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("DERIVE_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setitem(sys.modules, "ziglang", None)

    def make(name, script=""):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"#!/bin/sh\n{script}\n")
        path.chmod(0o755)
        return str(path)

    return make


@pytest.mark.parametrize("written", ["{}", "{} -m64 -g", '"{}" -m64 -g', "  '{}'  -m64 -g "])
def test_a_path_with_spaces(program, monkeypatch, written):
    path = program("Program Files (x86)/my gcc")
    monkeypatch.setenv("CC", written.format(path))
    assert list(compilers.compilers()) == [(path, "-m64", "-g") if "-g" in written else (path,)]


def test_backslashes_stay_on_windows(program, monkeypatch):
    path = program(r"C:\new tools\gcc.exe")
    monkeypatch.setattr(shutil, "which", lambda name: name if name == path else None)
    monkeypatch.setattr(sys, "platform", "win32")
    for written in (path, f'"{path}"', f"'{path}'"):
        monkeypatch.setenv("CC", rf'{written} -IC:\temp "-LC:\my libs\"')
        assert list(compilers.compilers()) == [(path, r"-IC:\temp", "-LC:\\my libs\\")]


@pytest.mark.parametrize("name", ["cl", "CL.EXE", "clang-cl.exe"])
def test_microsofts_compiler_is_passed_over(program, monkeypatch, name):
    monkeypatch.setenv("CC", program(f"Visual Studio/{name}") + " /nologo")
    with pytest.raises(NoCompiler, match="does not take GCC's options") as error:
        build.load(SOURCE)
    assert "[compiler]" in error.value.advice
    other = program("clang")
    assert list(compilers.compilers()) == [(other,)]


def test_the_extra_serves_where_another_compiler_fails(program, monkeypatch, tmp_path):
    program("cc", "echo 'error: no headers' >&2; exit 1")
    with pytest.raises(BuildError, match="no headers"):
        build.load(SOURCE)
    program("ziglang/__init__.py")
    program("ziglang/zig", f'[ "$1" = cc ] && shift && PATH={SEARCH} exec {REAL} "$@"')
    monkeypatch.delitem(sys.modules, "ziglang")
    monkeypatch.syspath_prepend(tmp_path)
    assert build.load(SOURCE).answer() == 42


def test_the_placeholders_of_macos_are_not_run(program, monkeypatch):
    selector = program("xcode-select", "exit 2")
    monkeypatch.setattr(shutil, "which", lambda name: selector if name == "xcode-select" else f"/usr/bin/{name}")
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(NoCompiler):
        build.load(SOURCE)
    program("xcode-select", "exit 0")
    assert next(compilers.compilers()) == ("/usr/bin/cc",)


def test_a_library_that_exports_nothing_is_refused(monkeypatch):
    monkeypatch.setenv("CC", "cc -fvisibility=hidden")
    with pytest.raises(BuildError, match="exports no functions"):
        build.load(SOURCE, self_test=lambda library: library.answer() == 42)


@pytest.mark.parametrize(
    ("system", "machine", "is_clang", "suffix", "has", "lacks"),
    [
        ("linux", "x86_64", False, ".so", {"-march=native", "-fno-tree-sink", "-fPIC", "-lm"}, {"-mcpu=native"}),
        ("darwin", "arm64", True, ".dylib", {"-mcpu=native", "-fopenmp-simd"}, {"-march=native", "-fno-tree-sink"}),
        ("darwin", "x86_64", True, ".dylib", {"-march=native"}, {"-mcpu=native", "-fno-tree-sink"}),
        ("win32", "AMD64", True, ".dll", {"-march=native"}, {"-fPIC", "-lm", "-Wa,-muse-unaligned-vector-move"}),
        ("win32", "AMD64", False, ".dll", {"-march=native", "-Wa,-muse-unaligned-vector-move"}, {"-fPIC", "-lm"}),
    ],
)
def test_flags(monkeypatch, system, machine, is_clang, suffix, has, lacks):
    monkeypatch.setattr(sys, "platform", system)
    monkeypatch.setattr(platform, "machine", lambda: machine)
    first, *others = compilers.options(is_clang)
    assert (compilers.suffix(), has - set(first), lacks & set(first)) == (suffix, set(), set())
    assert others and not any("native" in flag for flags in others for flag in flags)


def test_a_long_sweep_without_a_compiler_names_the_extra(program, monkeypatch, caplog):
    monkeypatch.setattr(native, "library", lambda: None)
    native.explain_slowness.cache_clear()
    model = derive.load("mmck")
    model.sweep("L", {"lambda": "1..2:3"}, {"K": 2}, jobs=1)
    assert not caplog.records
    model.sweep("L", {"lambda": "1..2:300"}, {"K": 2}, jobs=1)
    native.explain_slowness.cache_clear()
    assert ["[compiler]" in record.message for record in caplog.records] == [True]
