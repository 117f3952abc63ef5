"""The rules for every file that is kept for a person. docs/keeping.md gives them to users.

- A file is replaced whole or not at all, by one process at a time, and a new one is its owner's alone.
- What this process has neither read nor written is copied aside before it is replaced.
- Each save also goes to NAME.last-good, which serves when the file is found damaged.
- A save that fails raises nothing. It waits in memory for `retry`.
"""

import hashlib
import threading
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TypeVar

from rtbci.base.errors import InputError, log
from rtbci.base.files import (
    LAST_GOOD,
    PERSONAL,
    FileKind,
    check_writable,
    keep_old,
    leftovers_of,
    next_copy,
    numbered_copies,
    writing,
)
from rtbci.base.lock import WriterLock

T = TypeVar("T")


class StoredFile:
    """One such file. Any thread may use it."""

    def __init__(
        self, path: Path, kind: FileKind = PERSONAL, lock: WriterLock | None = None, has_last_good: bool = True
    ) -> None:
        """`lock` is its folder's. Without one, the file itself is locked while it is written."""
        self.path = path
        self.notice = ""  # what has been done to it that the user should know of
        self.failure = ""  # why its newest content is not on the disk
        self._kind = kind
        self._folder_lock = lock
        self._last_good = path.with_name(path.name + LAST_GOOD) if has_last_good else None
        self._in_use = threading.RLock()
        self._known: bytes | None = None  # the digest of the content that may be replaced without a copy
        self._damaged: bytes | None = None  # the digest of the content that could not be read
        self._waiting: bytes | None = None
        self._is_swept = False

    def load(self, read: Callable[[Path], T]) -> T | None:
        """What `read` makes of the file, or of its last good copy if it raises. None if there is neither.

        The disk is left as it is. The next `retry` or `save` sets a damaged file aside, and restores the good one.
        """
        with self._in_use:
            if not self.path.is_file():
                return None  # whoever deletes a file does not want it back
            content = _content_of(self.path)
            try:
                value = read(self.path)
            except (InputError, OSError, ValueError, RecursionError) as error:
                return self._recover(read, content, error)
            if self._damaged:  # it has been mended by hand meanwhile
                self._waiting = self._damaged = None
                self.notice = ""
            self._known = _digest(content)
            return value

    def _recover(self, read: Callable[[Path], T], damaged: bytes, error: Exception) -> T | None:
        self._damaged = _digest(damaged)
        cause = f" ({error})" if isinstance(error, InputError) else ""
        aside = (
            f"{self.path.name} could not be read{cause}, and is set aside as {next_copy(self.path, 'damaged').name}."
        )
        for copy in filter(None, [self._last_good, *reversed(numbered_copies(self.path).values())]):
            with suppress(InputError, OSError, ValueError, RecursionError):
                value = read(copy)
                self._waiting = self._waiting or copy.read_bytes()
                self.notice = f"{aside} The last good copy, {copy.name}, is used."
                return value
        self.notice = f"{aside} There is no good copy of it."
        return None

    def protect(self) -> None:
        """Have what is in the file now copied aside before it is next replaced."""
        with self._in_use:
            self._known = None

    def back_up(self) -> None:
        """Bring the last good copy up to date with what `load` has read, which may have been edited by hand."""
        with self._in_use:
            if self._waiting is None and _digest(content := _content_of(self.path)) == self._known:
                self._waiting = content
            self.retry()

    def save(self, content: bytes) -> None:
        with self._in_use:
            self._waiting = content
            self.retry()

    def delete(self) -> None:
        with self._in_use, suppress(OSError):
            self._waiting = self._damaged = None
            self.failure = ""
            self.path.unlink()

    def retry(self) -> None:
        """Write whatever waits. Afterwards, `failure` is empty unless it still does."""
        with self._in_use:
            if self._waiting is None and self._damaged is None:
                return
            try:
                with nullcontext(self._folder_lock.hold()) if self._folder_lock else WriterLock(self.path):
                    self._write(self._waiting)
            except InputError as error:
                self.failure = str(error)
            except OSError as error:
                self.failure = f'cannot write "{self.path}": {error.strerror}.'
            else:
                if self._damaged:
                    log.warning("%s", self.notice)
                self._waiting = self._damaged = None
                self.failure = ""

    def _write(self, content: bytes | None) -> None:
        self._sweep()
        old = _content_of(self.path) if self.path.is_file() else None
        is_damaged = old is not None and _digest(old) == self._damaged
        if content is None:
            if is_damaged:
                self.path.rename(next_copy(self.path, "damaged"))
            return
        if content != old:
            if is_damaged:  # by a copy: a crash after a renaming would make the file look deleted
                keep_old(self.path, "damaged")
            elif old is not None:
                check_writable(self.path, kind=self._kind)
                self._before_replacing(old, content, is_known=_digest(old) == self._known)
            with writing(self.path, PERSONAL if is_damaged else self._kind) as file:
                file.write(content)
        self._known = _digest(content)
        if self._last_good and content != _content_of(self._last_good):
            with writing(self._last_good, PERSONAL) as file:
                file.write(content)

    def _before_replacing(self, old: bytes, new: bytes, is_known: bool) -> None:
        if not is_known and (kept := keep_old(self.path)):
            self.notice = f"{self.path.name} has been replaced. What it held before is kept as {kept.name}."

    def _sweep(self) -> None:
        if not self._is_swept:
            self._is_swept = True
            for leftover in leftovers_of(self.path):
                with suppress(OSError):
                    leftover.unlink()


def _content_of(path: Path) -> bytes:
    """Empty for a file that is missing or cannot be read."""
    try:
        return path.read_bytes()
    except OSError:
        return b""


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()
