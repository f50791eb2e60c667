"""C source to a loaded library, through a cache on disk.

An entry is named by a hash of the source, the flags, the compiler and the processor. It is built in a
folder of its own and moved into place in one step, so there is no lock to wait for or to leave behind. Its
name ends in its checksum, so a damaged entry is rebuilt and never loaded. The file stays as the linker signed it.
"""

import ctypes
import hashlib
import os
import platform
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from codegen.compilers import BuildError, Command, compilers, options, run, suffix, version

_STALE_SECONDS = 24 * 3600
_loaded: dict[tuple[Path | None, str], ctypes.CDLL] = {}


SelfTest = Callable[[ctypes.CDLL], bool]


@cache
def processor() -> str:
    lines = [platform.system(), platform.machine()]
    try:
        with open("/proc/cpuinfo") as file:
            first = file.read(16384).split("\n\n")[0].splitlines()
        return "\n".join(lines + [x for x in first if x.startswith(("model", "flags", "Features", "CPU "))])
    except OSError:
        return "\n".join([*lines, platform.processor(), platform.node()])


def cache_key(command: Command, source: str, flags: tuple[str, ...] = ()) -> str:
    parts = source, _attempts(command), flags, command, version(command), processor()
    return _checksum(repr(parts).encode())


def _attempts(command: Command) -> list[Command]:
    return options(is_clang="clang" in version(command))


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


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


def load(source: str, flags: tuple[str, ...] = (), self_test: SelfTest | None = None) -> ctypes.CDLL:
    """The library of the first compiler whose code passes `self_test`, which flags in $CC can make it fail."""
    failures = []
    for command in compilers():
        try:
            return _load_with(command, source, flags, self_test)
        except BuildError as error:
            failures.append(error)
    raise failures[0]


def _load_with(command: Command, source: str, flags: tuple[str, ...], self_test: SelfTest | None) -> ctypes.CDLL:
    def build(scratch: Path) -> Path:
        return _compile(command, scratch, source, flags)

    key, folder = cache_key(command, source, flags), cache_folder()
    if (folder, key) not in _loaded:
        library = (folder and _cached(folder, key, build)) or _uncached(build)
        try:
            is_sound = self_test is None or self_test(library)
        except AttributeError:
            raise BuildError(
                "the C compiler's library exports no functions (on Windows, it must be for MinGW)"
            ) from None
        if not is_sound:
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


def _cached(folder: Path, key: str, build: Callable[[Path], Path]) -> ctypes.CDLL | None:
    try:
        entries = (folder / name for name in os.listdir(folder) if name.startswith(key))
        entry = next((entry for entry in entries if entry.name == _name(key, entry)), None)
        if entry is None:
            _sweep(folder)
            with tempfile.TemporaryDirectory(prefix="build-", dir=folder, ignore_cleanup_errors=True) as scratch:
                built = build(Path(scratch))
                os.replace(built, entry := folder / _name(key, built))
        return _opened(entry)
    except OSError:
        return None


def _name(key: str, library: Path) -> str:
    return f"{key}-{_checksum(library.read_bytes())}{suffix()}"


def _uncached(build: Callable[[Path], Path]) -> ctypes.CDLL:
    try:
        with tempfile.TemporaryDirectory(prefix="derive-", ignore_cleanup_errors=True) as scratch:
            return _opened(build(Path(scratch)))
    except OSError as error:
        raise BuildError(f"the compiled code cannot be built or loaded: {error}") from None


def _sweep(folder: Path) -> None:
    """Remove what killed builds have left."""
    for scratch in folder.glob("build-*"):
        with suppress(OSError):
            if time.time() - scratch.stat().st_mtime > _STALE_SECONDS:
                shutil.rmtree(scratch)


def _compile(command: Command, scratch: Path, source: str, flags: tuple[str, ...]) -> Path:
    code, library = scratch / "kernel.c", scratch / f"kernel{suffix()}"
    code.write_text(source, encoding="utf-8")
    for attempt in _attempts(command):
        result = run((*command, str(code), "-o", str(library), *attempt, *flags))
        if result.returncode == 0 and library.exists():
            return library
    reason = next((line for line in result.stderr.splitlines() if "error" in line), f"status {result.returncode}")
    raise BuildError(f"the C compiler failed ({reason.strip()})")
