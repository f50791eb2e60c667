"""C source to a loaded library, through a cache on disk.

An entry is named by a hash of the source, the flags, the compiler and the processor. It is built in a
folder of its own and moved into place in one step, so there is no lock to wait for or to leave behind. It
ends in its own checksum, so a damaged entry is rebuilt and never loaded.
"""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

# On Windows all code is position-independent and the mathematics is in the C library; some compilers refuse both flags.
_POSITION, _LIBRARIES = ((), ()) if sys.platform == "win32" else (("-fPIC",), ("-lm",))
FLAGS = ("-std=gnu99", "-O2", *_POSITION, "-shared", "-fno-math-errno")
# Tried in turn, until the compiler accepts one. -fno-tree-ter keeps GCC from undoing the order of the steps, and
# -fno-tree-sink from moving steps into the branches of a choice, which it can then vectorise only with AVX-512.
_SIMD = ("-fopenmp-simd", "-DKERNEL_SIMD")
_X86 = ("-march=native", "-mprefer-vector-width=512", *_SIMD)
_TUNINGS = ((*_X86, "-fno-tree-ter", "-fno-tree-sink"), _X86, ("-mcpu=native", *_SIMD), ())
_STALE_SECONDS = 24 * 3600
_loaded: dict[tuple[Path | None, str], ctypes.CDLL] = {}


class BuildError(Exception):
    """There is no C compiler, or it does not work."""


class NoCompiler(BuildError):
    """None was found."""


def compiler() -> list[str]:
    """The command in $CC; or else the first of cc, gcc and clang that is there; or else the package ziglang's."""
    chosen = _command_in(os.environ.get("CC", ""))
    for command in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if path := shutil.which(command[0]):
            return [path, *command[1:]]
    package = None if chosen else find_spec("ziglang")
    if package and package.origin and (path := shutil.which("zig", path=Path(package.origin).parent)):
        return [path, "cc"]
    raise NoCompiler(f"the C compiler '{chosen[0]}' was not found" if chosen else "no C compiler was found")


def _command_in(text: str) -> list[str]:
    """A path may have spaces without quotes, and on Windows its backslashes escape nothing."""
    if text and shutil.which(text):
        return [text]
    try:
        return shlex.split(text.replace("\\", "\\\\") if sys.platform == "win32" else text)
    except ValueError as error:
        raise BuildError(f"$CC cannot be read ({error})") from None


@cache
def _version(command: tuple[str, ...], _modified: int) -> str:
    return _run([*command, "--version"]).stdout


@cache
def processor() -> str:
    lines = [platform.system(), platform.machine()]
    try:
        with open("/proc/cpuinfo") as file:
            first = file.read(16384).split("\n\n")[0].splitlines()
        return "\n".join(lines + [x for x in first if x.startswith(("model", "flags", "Features", "CPU "))])
    except OSError:
        return "\n".join([*lines, platform.processor(), platform.node()])


def cache_key(source: str, flags: tuple[str, ...] = ()) -> str:
    command = compiler()
    version = _version(tuple(command), os.stat(command[0]).st_mtime_ns)
    return hashlib.sha256(repr((source, FLAGS, _TUNINGS, flags, command, version, processor())).encode()).hexdigest()


def cache_folder() -> Path | None:
    """$DERIVE_CACHE, or derive/ in the user's cache. None if another user could write to it."""
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(os.environ.get("DERIVE_CACHE") or Path(home) / "derive") / "kernels"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    private = not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    return folder if private else None


def load(
    source: str, flags: tuple[str, ...] = (), self_test: Callable[[ctypes.CDLL], bool] | None = None
) -> ctypes.CDLL:
    """The library, once it has passed `self_test`, since flags in $CC can change what arithmetic means."""
    key, folder = cache_key(source, flags), cache_folder()
    if (folder, key) not in _loaded:
        library = (folder and _cached(folder, key, source, flags)) or _uncached(source, flags)
        if self_test is not None and not self_test(library):
            raise BuildError("the C compiler's code fails its self-test (is there a fast-math flag in $CC?)")
        _loaded[folder, key] = library
    return _loaded[folder, key]


def _opened(path: Path) -> ctypes.CDLL:
    """A library linked with fast-math flags makes the whole process flush denormal numbers; that is undone."""
    own = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    if not hasattr(own, "fegetenv"):
        return ctypes.CDLL(str(path))
    environment = ctypes.create_string_buffer(512)  # room for any fenv_t
    own.fegetenv(environment)
    try:
        return ctypes.CDLL(str(path))
    finally:
        own.fesetenv(environment)


def _cached(folder: Path, key: str, source: str, flags: tuple[str, ...]) -> ctypes.CDLL | None:
    entry = folder / f"{key}.so"
    try:
        if not _is_whole(entry):
            _sweep(folder)
            with tempfile.TemporaryDirectory(prefix="build-", dir=folder) as scratch:
                os.replace(_compile(Path(scratch), source, flags), entry)
        return _opened(entry)
    except OSError:
        return None


def _uncached(source: str, flags: tuple[str, ...]) -> ctypes.CDLL:
    try:
        with tempfile.TemporaryDirectory(prefix="derive-", ignore_cleanup_errors=True) as scratch:
            return _opened(_compile(Path(scratch), source, flags))
    except OSError as error:
        raise BuildError(f"the compiled code cannot be built or loaded: {error}") from None


def _is_whole(entry: Path) -> bool:
    try:
        data = entry.read_bytes()
    except OSError:
        return False
    return hashlib.sha256(data[:-32]).digest() == data[-32:]


def _sweep(folder: Path) -> None:
    """Remove what killed builds have left."""
    for scratch in folder.glob("build-*"):
        with suppress(OSError):
            if time.time() - scratch.stat().st_mtime > _STALE_SECONDS:
                shutil.rmtree(scratch)


def _compile(scratch: Path, source: str, flags: tuple[str, ...]) -> Path:
    code, library = scratch / "kernel.c", scratch / "kernel.so"
    code.write_text(source)
    for tuning in _TUNINGS:
        result = _run([*compiler(), *FLAGS, *tuning, *flags, str(code), "-o", str(library), *_LIBRARIES])
        if result.returncode == 0 and library.exists():
            data = library.read_bytes()
            library.write_bytes(data + hashlib.sha256(data).digest())
            return library
    reason = next((line for line in result.stderr.splitlines() if "error" in line), f"status {result.returncode}")
    raise BuildError(f"the C compiler failed ({reason.strip()})")


def _run(command: list[str]) -> "subprocess.CompletedProcess[str]":
    try:
        return subprocess.run(command, capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL)
    except OSError as error:
        raise BuildError(f"the C compiler cannot be run: {error}") from None
