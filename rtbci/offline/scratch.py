"""Writing whole or not at all, where files name each other: BrainVision's three, or the parts of a large FIF file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from rtbci.base.errors import InputError
from rtbci.base.files import FileKind, check_writable


@contextmanager
def scratch_folder(parent: Path | None) -> Iterator[Path]:
    """Inside `parent`, or else among the system's temporary files."""
    try:
        with TemporaryDirectory(prefix=".rtbci-", dir=parent, ignore_cleanup_errors=True) as name:
            yield Path(name)
    except BrokenPipeError:  # of whoever reads the events meanwhile
        raise
    except OSError as error:
        place = f'"{parent}"' if parent else "the folder for temporary files"
        raise InputError(
            f"cannot write in {place}: {error.strerror}. Free some space, and close what has the old files open."
        ) from None


def move_into_place(finished: Path, path: Path, kind: FileKind | None = None) -> None:
    """Move every file of the folder `finished` beside `path`, and last the one of that name."""
    files = sorted(finished.iterdir(), key=lambda one: one.name == path.name)
    for one in files:
        check_writable(path.with_name(one.name), kind=kind)
    for one in files:
        with one.open("r+b") as file:
            os.fsync(file.fileno())
        one.replace(path.with_name(one.name))
