import os
import signal
import subprocess
import sys

import pytest

from codegen import build
from codegen.compilers import compilers

SOURCE = "int answer(void) { return 42; }"
SCRIPT = f"from codegen import build; print(build.load({SOURCE!r}).answer())"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("DERIVE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "kernels"


def start(**environment):
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT], stdout=subprocess.PIPE, text=True, env=os.environ | environment
    )


def answer(process):
    return process.communicate()[0].strip()


def test_the_key_has_source_flags_compiler_and_processor(monkeypatch):
    def key(source=SOURCE, flags=()):
        return build.cache_key(next(compilers()), source, flags)

    keys = [key(), key(SOURCE + " "), key(SOURCE, ("-O3",))]
    monkeypatch.setattr(build, "processor", lambda: "another")
    keys.append(key())
    monkeypatch.setenv("CC", "cc -g")
    assert len({*keys, key()}) == 5


def test_two_processes_at_once_then_no_second_build(cache):
    assert list(map(answer, [start(), start()])) == ["42", "42"]
    (entry,) = cache.iterdir()
    built = entry.stat().st_mtime_ns
    assert (answer(start()), entry.stat().st_mtime_ns) == ("42", built)
    assert cache.stat().st_mode & 0o077 == 0


def test_a_killed_build_leaves_nothing_in_the_way(cache, tmp_path):
    wrapper = tmp_path / "compiler"
    wrapper.write_text(
        '#!/bin/sh\nif [ -n "$DIE" ] && [ "$1" != --version ]; then kill -9 $PPID; exit; fi\nexec cc "$@"\n'
    )
    wrapper.chmod(0o755)
    killed = start(CC=str(wrapper), DIE="now")
    assert (answer(killed), killed.returncode) == ("", -signal.SIGKILL)
    assert answer(start(CC=str(wrapper))) == "42"


@pytest.mark.parametrize("keep", [0, 3000])
def test_a_damaged_entry_is_rebuilt(cache, keep):
    answer(start())
    (entry,) = cache.iterdir()
    entry.write_bytes(entry.read_bytes()[:keep])
    assert answer(start()) == "42"
    assert entry.stat().st_size > keep


def test_a_cache_that_cannot_be_written_is_done_without(cache, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "replace", refuse)
    assert build.load(SOURCE).answer() == 42
    cache.rmdir()
    cache.write_text("not a folder")
    assert build.load(SOURCE).answer() == 42


def test_a_cache_that_others_can_write_is_not_used(cache):
    cache.mkdir(parents=True)
    cache.chmod(0o777)
    assert build.load(SOURCE).answer() == 42
    assert not list(cache.iterdir())
