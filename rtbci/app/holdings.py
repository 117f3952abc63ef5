"""What a person's folder holds, how much room is left, and who can read it."""

import re
import shutil
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from rtbci.app.names import EARLIER_TEXTS, OWN_SUBFOLDERS
from rtbci.base.private import is_private, make_private

_OWN_FILE = re.compile(r"(speller|oddball|motion|text)[.-].+")
_OLD_MODEL = re.compile(r".+\.old[0-9]+\.model")


@dataclass(frozen=True)
class Holdings:
    counts: Counter[str] = field(default_factory=Counter)  # of files, by what they are
    sizes_bytes: Counter[str] = field(default_factory=Counter)
    free_bytes: int | None = None
    is_open_to_others: bool = False


def describe_size(size_bytes: float) -> str:
    for unit, unit_bytes in ("GB", 1e9), ("MB", 1e6):
        if size_bytes >= unit_bytes:
            return f"{size_bytes / unit_bytes:.{int(size_bytes < 10 * unit_bytes)}f} {unit}"
    return f"{size_bytes / 1000:.0f} kB"


def measure(folder: Path, home: Path) -> Holdings:
    """`home` is the person's own folder: `folder`, or the one above a simulated or replayed session's."""
    counts, sizes_bytes = Counter[str](), Counter[str]()
    for path in [*_own_files(folder), *_own_files(folder / EARLIER_TEXTS)]:
        with suppress(OSError):
            sizes_bytes[_category(path)] += path.stat().st_size
            counts[_category(path)] += 1
    try:
        return Holdings(counts, sizes_bytes, shutil.disk_usage(folder).free, not all(map(is_private, _folders(home))))
    except OSError:
        return Holdings(counts, sizes_bytes)


def tighten(home: Path) -> None:
    """Shut other users out. Whatever else the user keeps in there is left as it is."""
    for folder in _folders(home):
        for path in folder, *_own_files(folder):
            make_private(path)


def delete_recordings(folder: Path, paradigm: str, spared: Collection[Path], limit_bytes: float) -> None:
    """The oldest, until the rest fit the limit. A file that we did not name, or that was renamed, is never touched."""
    named_by_us = re.compile(rf"{paradigm}-\d{{4}}-\d\d-\d\d-\d{{6}}(-\d+)?\.xdf")
    recordings = [path for path in _own_files(folder) if named_by_us.fullmatch(path.name)]
    total_bytes = 0
    for path in sorted(recordings, key=lambda path: path.stem, reverse=True):
        with suppress(OSError):
            total_bytes += path.stat().st_size
            if total_bytes >= limit_bytes and path not in spared:
                path.unlink()


def _category(path: Path) -> str:
    if path.suffix == ".xdf":
        return "Recordings"
    if _OLD_MODEL.fullmatch(path.name):
        return "Earlier models"
    return "Earlier texts" if path.parent.name == EARLIER_TEXTS else "Text, settings, model and report"


def _own_files(folder: Path) -> list[Path]:
    with suppress(OSError):
        named_by_us = [path for path in folder.iterdir() if _OWN_FILE.fullmatch(path.name)]
        return [path for path in named_by_us if path.is_file() and not path.is_symlink()]
    return []


def _folders(home: Path) -> Iterator[Path]:
    yield home
    for name in OWN_SUBFOLDERS:
        if (folder := home / name).is_dir() and not folder.is_symlink():
            yield from _folders(folder)
