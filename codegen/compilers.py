"""The C compilers of this machine, and the flags that make a library with each. All take GCC's options."""

import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path, PureWindowsPath

Command = tuple[str, ...]

_SIMD = ("-fopenmp-simd", "-DKERNEL_SIMD")
# -fno-tree-ter keeps GCC from undoing the order of the steps, and -fno-tree-sink from moving steps into the branches
# of a choice, which it can then vectorise only with AVX-512.
_GCC = ("-fno-tree-ter", "-fno-tree-sink")
# On Windows, GCC keeps AVX vectors on a stack that it has not aligned for them.
_UNALIGNED_STACK = "-Wa,-muse-unaligned-vector-move"
_MICROSOFTS = ("cl", "clang-cl")


class BuildError(Exception):
    """There is no C compiler, or it does not work."""


class NoCompiler(BuildError):
    """None was found. `advice` is the way on."""

    def __init__(self, cause: str, advice: str = "this package's extra [compiler] installs one") -> None:
        super().__init__(cause)
        self.advice = advice


def compilers() -> Iterator[Command]:
    """The command in $CC; or else those of cc, gcc, clang and the package ziglang that are there. At least one.

    A $CC that names Microsoft's compiler is passed over, since other tools may need it so.
    """
    chosen = _command_in(os.environ.get("CC", "").strip())
    if chosen and PureWindowsPath(chosen[0]).stem.lower() not in _MICROSOFTS:
        if not (path := shutil.which(chosen[0])):
            advice = "correct $CC, or unset it and install this package's extra [compiler]"
            raise NoCompiler(f"the C compiler '{chosen[0]}' was not found", advice)
        yield path, *chosen[1:]
        return
    found = set()
    for name in ("cc", "gcc", "clang"):
        if (path := shutil.which(name)) and os.path.realpath(path) not in found and not _is_placeholder(path):
            found.add(os.path.realpath(path))
            yield (path,)
    package = find_spec("ziglang")
    if package and package.origin and (path := shutil.which("zig", path=Path(package.origin).parent)):
        yield path, "cc"
    elif chosen and not found:
        raise NoCompiler(f"'{chosen[0]}' does not take GCC's options, and no other C compiler was found")
    elif not found:
        raise NoCompiler("no C compiler was found")


def _command_in(text: str) -> list[str]:
    """A path may have spaces without quotes, also before arguments, and on Windows backslashes escape nothing."""
    for end in reversed([gap.start() for gap in re.finditer(r"\s+|$", text)]):
        if end and shutil.which(text[:end]):
            return [text[:end], *_words(text[end:])]
    return _words(text)


def _words(text: str) -> list[str]:
    reader = shlex.shlex(text, posix=True)
    reader.whitespace_split, reader.commenters = True, ""
    if sys.platform == "win32":
        reader.escape = ""
    try:
        return list(reader)
    except ValueError as error:
        raise BuildError(f"$CC cannot be read ({error})") from None


def _is_placeholder(path: str) -> bool:
    """Without the developer tools, macOS has programs of these names that only open a window to offer them."""
    if sys.platform != "darwin" or not path.startswith("/usr/bin/"):
        return False
    selector = shutil.which("xcode-select")
    return selector is not None and run((selector, "--print-path")).returncode != 0


def version(command: Command) -> str:
    return _version(command, os.stat(command[0]).st_mtime_ns)


@cache
def _version(command: Command, _modified: int) -> str:
    return run((*command, "--version")).stdout


def suffix() -> str:
    return {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")


def options(is_clang: bool) -> list[Command]:
    """What follows the source in a command, to be tried in turn: for this very processor, and then for any."""
    # On Windows all code is position-independent and the mathematics is in the C library; some compilers refuse both.
    system = () if sys.platform == "win32" else ("-fPIC", "-lm")
    plain = ("-std=gnu99", "-O2", "-shared", "-fno-math-errno", *system)
    tuned = (*plain, *_SIMD) if is_clang else (*plain, *_SIMD, *_GCC)
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return [(*tuned, "-mcpu=native"), tuned, plain]
    native = (*tuned, "-march=native", "-mprefer-vector-width=512")
    if sys.platform == "win32" and not is_clang:
        native += (_UNALIGNED_STACK,)
    return [native, tuned, plain]


def run(command: Command) -> "subprocess.CompletedProcess[str]":
    try:
        return subprocess.run(command, capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL)
    except OSError as error:
        raise BuildError(f"the C compiler cannot be run: {error}") from None
