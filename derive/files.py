"""Reading users' files, and writing ours whole or not at all, and never over an input."""

import codecs
import os
import re
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path

from derive import limits
from derive.errors import InputError

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet, a Word document or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word document",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich-text document",
    b"\x1f\x8b": "a gzip archive",
}
# A Greek letter of Windows-1253 that stands alone as a name. In Windows-1252 it would be an accented vowel.
_GREEK_NAME = re.compile(rb"(?m)(?:^|[\s\"(*+/,;])[\xe1-\xf9](?:_\w+|[0-9]*) *[*/=]|[*/][\xe1-\xf9](?![a-z\x80-\xff])")
_UTF8_CHARACTER = re.compile(rb"[\xc2\xc3\xce\xcf][\x80-\xbf]|\xe2[\x80-\x8b][\x80-\xbf]")
_CHUNK = 1 << 20


@dataclass
class _Job:
    inputs: set[Path] = field(default_factory=set)
    outputs: set[Path] = field(default_factory=set)


_jobs: ContextVar[tuple[_Job, ...]] = ContextVar("jobs", default=())  # outermost first


@contextmanager
def job(inputs: Iterable[Path] = (), outputs: Iterable[Path] = ()) -> Iterator[set[Path]]:
    """A block in which no file is both read and written. It gives the set of its inputs, which grows as it reads.

    `inputs` were read before, and `outputs` will be written. Naming those here moves a refusal from the end of the
    work to the moment at which the file is read. A job within another is part of it.
    """
    own = _Job()
    token = _jobs.set((*_jobs.get(), own))
    try:
        for path in inputs:
            _note_input(path)
        for path in outputs:
            _note_output(path)
        yield own.inputs
    finally:
        _jobs.reset(token)


def _note_input(path: Path) -> None:
    for running in _jobs.get():
        for output in running.outputs:
            _keep_apart(path, output)
        running.inputs.add(path.absolute())


def _note_output(path: Path) -> None:
    for running in _jobs.get():
        for source in running.inputs:
            _keep_apart(source, path)
        running.outputs.add(path)


def _keep_apart(source: Path, output: Path) -> None:
    """Files are told apart by what they are, and not by their names. A terminal or a pipe loses nothing."""
    try:
        is_same = source.is_file() and source.samefile(os.path.realpath(output))
    except (OSError, ValueError):  # the output is not there yet
        return
    if is_same:
        alias = "" if source.absolute() == output.absolute() else f" {source}"
        raise InputError(f"{output}: writing it would overwrite the input file{alias}", "give the output another name")


def read_text(path: Path) -> str:
    """The text of a file, as `decode` gives it."""
    return decode(read_bytes(path), str(path))


def read_bytes(path: Path) -> bytes:
    _note_input(path)
    data = bytearray()
    try:
        with path.open("rb") as file:
            while chunk := file.read(_CHUNK):
                data += chunk
                limits.require("bytes", len(data), str(path))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {_reason(error)}{_neighbour(path, error)}") from None
    return bytes(data)


def decode(data: bytes, source: str) -> str:
    """Text with "\\n" for its line ends, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{source}: this is {kind}; save it as plain text, or a table as CSV")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{source}:{line}: the byte 0x{data[error.start]:02X} is not {encoding.upper()} text like the rest; "
            "save the file as UTF-8"
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{source}: this is not a text file: it has zero bytes in it")
    return re.sub(r"\r+\n?", lambda ends: "\n" if ends[0][-1] == "\n" else "\n" * len(ends[0]), text)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 2 * zeros.count(0) > 1.5 * head.count(0):
            return encoding
    try:
        data.decode()
    except UnicodeDecodeError:
        if not _UTF8_CHARACTER.search(data):
            return "windows-1253" if _GREEK_NAME.search(data) else "windows-1252"
    return "utf-8"


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


def _neighbour(path: Path, error: Exception) -> str:
    """A hint at a file of nearly the same name."""
    try:
        names = os.listdir(path.parent) if isinstance(error, FileNotFoundError) else []
    except OSError:
        names = []
    close = get_close_matches(path.name, names[:5000], 1, 0.8)
    return f"; did you mean '{path.with_name(close[0])}'?" if close else ""


def format_of(path: Path, formats: Mapping[str, str]) -> str:
    """The format that a file's ending chooses."""
    if path.suffix.lower() not in formats:
        raise InputError(f"{path}: the name must end in one of {', '.join(formats)}, which chooses the format")
    return formats[path.suffix.lower()]


def write_all(contents: Mapping[Path, str | bytes], inputs: Iterable[Path] = ()) -> list[Path]:
    """Write files that belong together, or none of them if one is an input. Gives their paths."""
    with job(inputs, contents):
        for path, content in contents.items():
            write(path, content)
    return list(contents)


def write(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step, so that a failure leaves what was there. A link and permissions are kept."""
    _note_output(path)
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    try:
        mode = path.stat().st_mode if path.exists() else None
        if mode is not None and not stat.S_ISREG(mode):  # a pipe or a device cannot be replaced
            path.write_bytes(data)
            return
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{target.name[:40]}.{os.urandom(4).hex()}.part")
        try:
            draft.write_bytes(data)
            if mode is not None:
                draft.chmod(stat.S_IMODE(mode))
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot write it: {_reason(error)}") from None
