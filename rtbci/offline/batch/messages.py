"""What passes between a batch and its workers, as JSON."""

import hashlib
import json
import os
from functools import cache
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from rtbci.base.errors import InputError

Figures = dict[str, dict[str, Any]]  # by stage or type of decision, then by name
FileState = tuple[int, int]  # its size, and when it was changed, in nanoseconds
PACKAGE = Path(__file__).parents[2]


def _plain_value(value: Any) -> object:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):  # NumPy's numbers and arrays
        return value.tolist()
    raise InputError(
        f"{value!r} cannot be sent to another process. Use plain values in the config, "
        'and name a stage of your own as kind = "file.py:Class".'
    )


class Message(BaseModel):
    """It goes through Python's own json, which keeps an infinite setting and a file name that is not Unicode."""

    def to_json(self) -> str:
        return json.dumps(self.model_dump(), default=_plain_value)

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls.model_validate(json.loads(text))


class RowTask(Message):
    """One row's work."""

    tables: dict[str, Any]  # the config
    config_folder: str
    working_folder: str
    code: str  # the sender's `code_digest`
    train: list[str]
    test: list[str]


class RowOutcome(Message):
    """What came of one row."""

    error: str | None = None
    crashed: bool = False  # the error is not one of bad input
    warnings: list[str] = []
    calibration: Figures = {}
    evaluation: Figures = {}
    files_read: dict[str, FileState] = {}


def file_state(path: str | Path) -> FileState | None:
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return None
    return status.st_size, status.st_mtime_ns


@cache
def code_digest() -> str:
    """Differs between any two versions of rtbci, whose figures must not meet in one table."""
    digest = hashlib.sha256()
    for path in sorted(PACKAGE.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
