"""Reading users' text files, and writing files whole or not at all."""

import codecs
import filecmp
import glob
import gzip
import io
import os
import re
import shutil
import sys
import threading
import time
import tomllib
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, TextIO

from rtbci.base.errors import InputError, log, suggest
from rtbci.base.limits import MAX_LINE_CHARS, MAX_TEXT_CHARS
from rtbci.base.lock import WriterLock
from rtbci.base.private import create_private, is_private
from rtbci.base.text import comparable

GZIP_MAGIC = b"\x1f\x8b"
LAST_GOOD = ".last-good"  # ends the name of a stored file's second copy
_NOT_UTF8 = re.compile("[\udc80-\udcff]")  # how Python keeps the bytes that it could not decode
_REPLACE_TRIES, _REPLACE_PAUSE_S = 10, 0.05
_NEVER_REPLACED = ".xdf .xdfz .gz .edf .bdf .gdf .vhdr .vmrk .eeg .set .fdt .fif .dat .csv .tsv .txt .toml".split()  # noqa: SIM905
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


@contextmanager
def reading(path: Path) -> Iterator[BinaryIO]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f'cannot read "{path}": {error.strerror}. Check the path.') from None
    with file:
        yield file


def first_bytes(path: Path, count: int) -> bytes:
    with reading(path) as file:
        return file.read(count)


def find_beside(path: Path, name: str) -> Path | None:
    """The file of this name in the folder of `path`, in any letter case, as Windows would find it."""
    if (exact := path.parent / name).is_file():
        return exact
    try:
        return next((one for one in path.parent.iterdir() if comparable(one.name) == comparable(name)), None)
    except OSError:
        return None


def _encoding(path: Path, head: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if "\0" in head.decode(encoding, errors="ignore").rstrip("\0") or (not head.strip(b"\0") and head):
        raise InputError(f'"{path}" is not a text file. Check that it is the file you meant.')
    return encoding


def text_lines(path: Path, longest: int = MAX_LINE_CHARS, ansi_is_usual: bool = False) -> Generator[str, None, None]:
    """The file's lines, one at a time, in whichever encoding it was saved, gzipped or not, with plain line ends."""
    with reading(path) as stored:
        file = gzip.GzipFile(fileobj=stored) if first_bytes(path, 2) == GZIP_MAGIC else stored
        try:
            encoding = _encoding(path, file.read(1024))
            file.seek(0)
            errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
            with io.TextIOWrapper(file, encoding, errors) as text:
                yield from _checked_lines(path, text, longest, ansi_is_usual)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f'cannot read "{path}" to its end ({error}). Use another copy of it.') from None


def _as_windows_1252(undecoded: re.Match[str]) -> str:
    return undecoded[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _checked_lines(path: Path, text: TextIO, longest: int, warned: bool) -> Iterator[str]:
    while line := text.readline(longest):
        if "\0" in line or len(line) == longest:
            if "\n" in line or "\0" not in line or text.read(longest).strip("\0"):
                raise InputError(
                    f'"{path}" has zero bytes in it, or an endless line, so it is damaged or no text. '
                    "Check that it is the file you meant."
                )
            yield line.rstrip("\0")  # a power cut leaves zeros at the end
            return
        if not line.isascii():
            if _NOT_UTF8.search(line):
                line = _NOT_UTF8.sub(_as_windows_1252, line)
                if not warned:
                    warned = True
                    log.warning(
                        '"%s" is not Unicode, so it is read as Windows-1252. If names look wrong, save it as UTF-8.',
                        path,
                    )
            line = line.lstrip("\ufeff")  # files that were joined, or saved twice, carry further marks
        yield line.rstrip("\x1a")  # DOS ends a file with Ctrl-Z


def read_text(path: Path, ansi_is_usual: bool = False) -> str:
    """The whole of a small text file, such as a config or a header."""
    lines, size = [], 0
    for line in text_lines(path, ansi_is_usual=ansi_is_usual):
        lines.append(line)
        size += len(line) + 50  # about what a line costs to hold
        if size > MAX_TEXT_CHARS:
            raise InputError(f'"{path}" is far too long for a file of its kind. Check that it is the file you meant.')
    return "".join(lines)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    backslashes = "Between double quotes a backslash begins an escape: write paths with /, or in 'single quotes'."
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1]
        if "\\" in line and '"' in line:
            cure = backslashes
        elif re.search("[\u2018-\u201e\u00a0]", line):
            cure = 'It has curly quotes or a no-break space, as from a word processor: type plain "quotes" and spaces.'
        else:
            cure = 'Mend that line; text needs "quotes".'
        raise InputError(f'"{path}" is not valid TOML: {error}. {cure}') from None
    # "C:\temp\new.key" is valid TOML, and holds a tab and a line break.
    if found := re.search(r'^[^#\'\n]*"[A-Za-z]:\\[btnfr]', text, re.MULTILINE):
        number_of_line = text.count("\n", 0, found.end()) + 1
        raise InputError(f'"{path}", line {number_of_line}, has a Windows path. {backslashes}')
    return tables


def find_toml(name: str | Path, folder: str) -> Path:
    """The file at `name`, or else the packaged file of that name in `folder` (configs or replay)."""
    if Path(name).is_file():
        return Path(name)
    package = Path(__file__).parent.parent
    home = package / folder if (package / folder).is_dir() else package.parent / folder
    known = {path.stem: path for path in sorted(home.glob("*.toml"))}
    if str(name) not in known:
        raise InputError(f'"{name}" is neither a file nor a built-in name. {suggest(str(name), known)}')
    return known[str(name)]


@dataclass(frozen=True)
class FileKind:
    """A kind of output, which may replace an earlier file of the same kind and no other."""

    name: str
    recognises: Callable[[Path], bool]
    private: bool = False  # a new one can be opened by its owner alone


def _is_model(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "manifest.json" in archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        was_cut_short = path.suffix == ".model" and first_bytes(path, 2) == b"PK"
        return was_cut_short or path.with_name(path.name + LAST_GOOD).is_file()


MODEL = FileKind("model", _is_model, private=True)
PERSONAL = FileKind("file of a person", lambda _: True, private=True)
REPORT = FileKind("report", lambda path: first_bytes(path, 14).lower() == b"<!doctype html")


def check_writable(path: Path, *others: Path, kind: FileKind | None = None) -> None:
    """Fail before long work, not after it. `others` are the command's other files."""
    try:
        if path.is_dir():
            raise InputError(f'"{path}" is a folder. Give the name of a file to write.')
        if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise InputError(f'cannot write "{path}": its folder is missing or read-only. Choose another place.')
        if any(path.resolve() == other.resolve() for other in others):
            raise InputError(f'"{path}" is also an input, or another output. Choose another name.')
        if kind is MODEL:
            WriterLock(path).hold().release()  # a service that learns would soon write over it
        if not path.exists():
            return
        if not path.is_file():
            raise InputError(f'"{path}" is a device or a pipe. Give the name of a file to write.')
        if kind and kind.recognises(path):
            return
        if path.suffix.lower() in _NEVER_REPLACED:
            raise InputError(f'"{path}" exists, and a recording or config is never overwritten. Choose another name.')
        if kind and path.stat().st_size:
            raise InputError(f'"{path}" exists and is not a {kind.name}, so it is kept. Choose another name.')
    except OSError as error:
        raise InputError(f'cannot write "{path}": {error.strerror}. Choose another name.') from None


def numbered_copies(path: Path, word: str = "old") -> dict[int, Path]:
    """The files like me.old1.model beside me.model, by number, the oldest first."""
    pattern = re.compile(rf"{re.escape(path.stem)}\.{word}([0-9]+){re.escape(path.suffix)}")
    with suppress(OSError):
        found = [(int(match[1]), one) for one in path.parent.iterdir() if (match := pattern.fullmatch(one.name))]
        return dict(sorted(found))
    return {}


def next_copy(path: Path, word: str = "old") -> Path:
    return path.with_name(f"{path.stem}.{word}{max(numbered_copies(path, word), default=0) + 1}{path.suffix}")


def keep_old(path: Path, word: str = "old") -> Path | None:
    """Copy a file that is about to be replaced to the next name like me.old1.model, and say where it is."""
    if not path.is_file() or not path.stat().st_size:
        return None
    copies = numbered_copies(path, word)
    kept = copies.get(max(copies, default=0))
    if not (kept and filecmp.cmp(kept, path, shallow=False)):
        kept = next_copy(path, word)
        with reading(path) as old, writing(kept, PERSONAL) as copy:
            shutil.copyfileobj(old, copy)
        with suppress(OSError):
            os.utime(kept, (time.time(), path.stat().st_mtime))
    log.info('"%s" is replaced; the old one is kept as "%s".', path, kept)
    return kept


def leftovers_of(path: Path) -> list[Path]:
    """The partial files that writers of `path` left when they were killed."""
    return list(path.parent.glob(f".{glob.escape(path.name[:100])}.*.part"))


@contextmanager
def writing(path: Path, kind: FileKind | None = None) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete, and never that of another kind of file."""
    check_writable(path, kind=kind)
    partial = path.with_name(f".{path.name[:100]}.{os.getpid()}.{threading.get_ident()}.part")
    try:
        with _create_like(partial, path, private=bool(kind and kind.private)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if kind is None and path.exists():
            unknown = FileKind("file of this kind", lambda _: False)
            check_writable(path, kind=next((one for one in (MODEL, REPORT) if one.recognises(partial)), unknown))
        _replace(partial, path)
        _sync_folder(path.parent)
    except OSError as error:
        raise InputError(f'cannot write "{path}": {error.strerror}. Free some space or choose another place.') from None
    finally:
        with suppress(OSError):
            partial.unlink()


def _create_like(partial: Path, path: Path, private: bool) -> BinaryIO:
    """Who may read a file does not change when it is replaced."""
    partial.unlink(missing_ok=True)  # left by an earlier process with the same id
    if not path.exists():
        return create_private(partial) if private else partial.open("xb")
    file = create_private(partial) if is_private(path) else partial.open("xb")
    if sys.platform != "win32":
        with suppress(OSError):
            shutil.copymode(path, partial)
    return file


def _sync_folder(folder: Path) -> None:
    """So that a power cut cannot undo the renaming, or change the order of two. Windows has no such call."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _replace(partial: Path, path: Path) -> None:
    """Windows refuses while any program has either file open, as a virus scanner briefly does."""
    for _ in range(_REPLACE_TRIES):
        with suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(_REPLACE_PAUSE_S)
    raise InputError(
        f'cannot replace "{path}". Close any program that has it open, and check that it is not read-only.'
    )
