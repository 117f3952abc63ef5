"""The finished rows of a batch, kept beside its table so that it can be resumed."""

import hashlib
import os
import re
from collections.abc import Collection
from pathlib import Path

from rtbci.base.errors import log
from rtbci.base.files import FileKind, first_bytes, writing
from rtbci.offline.batch.messages import Message, RowOutcome, RowTask, file_state

JOURNAL = FileKind("batch's journal", lambda path: first_bytes(path, 16) == b'{"finished_rows"')


class _FinishedRow(Message):
    fingerprint: str
    outcome: RowOutcome


class _JournalContents(Message):
    finished_rows: dict[str, _FinishedRow] = {}


class Journal:
    def __init__(self, path: Path | None) -> None:
        """Without a `path`, nothing is kept."""
        self._path, self._contents = path, _JournalContents()
        if path and path.exists():
            try:
                self._contents = _JournalContents.from_json(path.read_text(encoding="ascii"))
            except ValueError:
                log.warning('"%s" is damaged, so every row is run again.', path)

    def earlier_outcome(self, name: str, fingerprint: str) -> RowOutcome | None:
        """The row's outcome, if nothing that it rests on has changed since."""
        entry = self._contents.finished_rows.get(name)
        if entry is None or entry.fingerprint != fingerprint:
            return None
        unchanged = all(file_state(path) == state for path, state in entry.outcome.files_read.items())
        return entry.outcome if unchanged else None

    def add(self, name: str, fingerprint: str, outcome: RowOutcome) -> None:
        """A row that failed is not kept, since its cause may pass."""
        if self._path and outcome.error is None:
            self._contents.finished_rows[name] = _FinishedRow(fingerprint=fingerprint, outcome=outcome)
            with writing(self._path, JOURNAL) as file:
                file.write(self._contents.to_json().encode())


def fingerprint_of(task: RowTask, outputs: Collection[Path]) -> str:
    """Changes with the config, with rtbci, with the row's files, and when a file of events appears beside one."""
    digest = hashlib.sha256(task.model_copy(update={"working_folder": ""}).to_json().encode())
    for name in task.train + task.test:
        for path in _with_sidecars(Path(name)):
            if path not in outputs:
                digest.update(ascii((path.name, file_state(path))).encode())
    return digest.hexdigest()


def _with_sidecars(path: Path) -> list[Path]:
    """The recording, and files such as run1.vmrk or run1_events.tsv beside run1_eeg.vhdr."""
    stem = re.sub(r"_i?eeg$", "", Path(path.name.removesuffix(".gz")).stem, flags=re.IGNORECASE)
    related = re.compile(rf"{re.escape(stem)}(_i?eeg)?(_events|_channels)?\.[^.]+", re.IGNORECASE)
    names = os.listdir(path.parent) if os.access(path.parent, os.R_OK) else []  # noqa: PTH208
    return sorted({path, *(path.with_name(name) for name in names if related.fullmatch(name))})
