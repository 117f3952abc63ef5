"""text.txt, which never loses a character without a copy in the folder of earlier texts."""

from datetime import datetime
from itertools import count
from pathlib import Path

from rtbci.app.names import EARLIER_TEXTS
from rtbci.base.files import PERSONAL, writing
from rtbci.base.lock import WriterLock
from rtbci.base.private import make_private_folder
from rtbci.base.store import StoredFile

LONGEST_SLIP_CHARS = 20


def dated_path(folder: Path, prefix: str, suffix: str) -> Path:
    """A name that is free, with the date and the time in it."""
    stem = f"{prefix}-{datetime.now():%Y-%m-%d-%H%M%S}"
    paths = (folder / (f"{stem}-{number}{suffix}" if number > 1 else f"{stem}{suffix}") for number in count(1))
    return next(path for path in paths if not path.exists())


class TextFile(StoredFile):
    """So that undoing does not make a file each time, a copy gives way to a longer one that lacks only its slip."""

    def __init__(self, path: Path, lock: WriterLock) -> None:
        super().__init__(path, lock=lock, has_last_good=False)  # the speller's state holds the text too
        self._copy: Path | None = None  # the newest, while it may give way
        self._copied = ""

    def _before_replacing(self, old: bytes, new: bytes, is_known: bool) -> None:
        if new.startswith(old):
            return
        text = old.decode(errors="replace")
        if not is_known:
            self._copy = None
        if not (self._copy and self._copy.exists() and self._copied.startswith(text)):
            gives_way = text.startswith(self._copied[:-LONGEST_SLIP_CHARS]) and len(text) >= len(self._copied)
            make_private_folder(folder := self.path.parent / EARLIER_TEXTS)
            copy = self._copy if self._copy and gives_way else dated_path(folder, "text", ".txt")
            with writing(copy, PERSONAL) as file:
                file.write(old)
            self._copy = copy
            self._copied = text
        if not is_known:
            self.notice = f"{self.path.name} held another text, which is kept in {EARLIER_TEXTS}."
        if not (is_known and new):  # a text that was cleared, or written by someone else, stays for good
            self._copy = None
