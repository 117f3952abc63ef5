"""A person's folder: everything that `rtbci start` keeps is named here, and saved under the rules of base/store.py.

Nothing here makes typing wait or fail. Saves go to another thread, and what cannot be saved is told in `view`.
"""

import errno
import json
import math
import os
import shutil
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import tomli_w
from pydantic import BaseModel, Field

from rtbci.app import holdings
from rtbci.app.names import EARLIER_TEXTS, check_name, home_of, person_of
from rtbci.app.sensors import Table
from rtbci.app.settings import read_saved_settings
from rtbci.app.text_file import TextFile, dated_path
from rtbci.base.errors import InputError, log
from rtbci.base.lock import WriterLock
from rtbci.base.private import create_private, make_private_folder
from rtbci.base.store import StoredFile
from rtbci.base.threads import JobQueue
from rtbci.engine.model_file import model_file

T = TypeVar("T")

NOTE_USE_EVERY_S = 60.0
UPKEEP_EVERY_S = 3.0
LONGEST_FLUSH_S = 5.0
LOW_SPACE_BYTES = 1e9
SCRATCH_PREFIX = ".report-"
_NO_ROOM_OR_RIGHT = errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES, errno.EPERM
_CONFIG_HEADER = "# Saved by `rtbci start`, which reads it again next time. `rtbci run` takes it too.\n\n"


class UnfinishedCalibration(BaseModel):
    """Where the examples are of a calibration that has not given a model yet."""

    recordings: list[str]  # their names
    share: float = Field(ge=0, le=1)  # how far it had come
    streams: dict[str, Any]  # the config's table


def make_root(path: Path) -> Path:
    """Refuses a path that can never be a folder. On a disk that is only full or read-only, the person still types."""
    try:
        make_private_folder(path)
    except OSError as error:
        if error.errno not in _NO_ROOM_OR_RIGHT:
            raise InputError(
                f'cannot make the folder "{path}": {error.strerror}. Choose another with --folder.'
            ) from None
    return path.resolve()


class Folder:
    """For the page's thread. Until `open`, it only reads."""

    def __init__(self, root: Path, name: str, paradigm: str, subfolder: str = "") -> None:
        self.home = home_of(root, name := check_name(name), paradigm)
        self.name = person_of(self.home) if name else ""
        self.path = self.home / subfolder
        if any(os.access(one, os.F_OK) and not os.access(one, os.R_OK | os.X_OK) for one in (root, self.home)):
            raise InputError(
                f'"{self.home}" is private to another user of this computer. Choose another name or folder.'
            )
        if not self.path.resolve().is_relative_to(root.resolve()):
            raise InputError(f'"{self.path}" is a link that leads out of the folder. Choose another name.')
        self._paradigm = paradigm
        self.config = self.path / f"{paradigm}.toml"
        self.model = self.path / f"{paradigm}.model"
        self.report = self.path / f"{paradigm}-report.html"
        self.text = self.path / "text.txt"
        self.state = self.path / f"{paradigm}.json"
        self._used = self.path / f"{paradigm}.used"
        self._unfinished = self.path / f"{paradigm}-unfinished.json"
        self._lock = WriterLock(self.path, is_folder=True)
        self._model_lock = WriterLock(self.model)
        self.model_file = model_file(self.model)
        self._files: dict[Path, StoredFile] = {
            self.text: TextFile(self.text, self._lock),
            self.state: StoredFile(self.state, lock=self._lock),
            self.config: StoredFile(self.config, lock=self._lock),
            self.model: self.model_file,
            self.report: StoredFile(self.report, lock=self._lock),
        }
        self._newest: dict[Path, Any] = {}  # what was last given to be saved, for as long as that may fail
        self._jobs = JobQueue("saving")
        self._upkeep: Future[None] | None = None
        self._upkeep_s = -math.inf
        self._was_made = False
        self._holdings = holdings.Holdings()
        self._logged = set[Path]()
        self.recordings_in_use: list[Path] = []

    def open(self) -> None:
        """Become the folder's one writer. Raises `InputError` if another process is."""
        is_first_time = not self._was_made
        try:
            self._take()
        except InputError:
            self._was_made = not is_first_time
            self.close()
            raise
        if is_first_time:
            self._clear_leftovers()
        self._upkeep_s = -math.inf

    def _clear_leftovers(self) -> None:
        """Of a crash."""
        for scratch in self.path.glob(f"{SCRATCH_PREFIX}*"):
            shutil.rmtree(scratch, ignore_errors=True)
        for partial_file in [*self.path.glob(f".{self._paradigm}*.part"), *self.path.glob(f"{EARLIER_TEXTS}/.*.part")]:
            with suppress(OSError):
                partial_file.unlink()

    def _take(self) -> None:
        if not self._was_made:  # later, a missing folder is one that was erased or unplugged
            with suppress(OSError):
                make_private_folder(self.path)
                self._was_made = True
        self._lock.hold()
        self._model_lock.hold()

    def flush(self) -> None:
        """Wait for the saves, and try once more those that have failed."""
        wait([self._jobs.submit(self._retry)], LONGEST_FLUSH_S)

    def close(self) -> None:
        self._model_lock.release()
        self._lock.release()

    def save(self, path: Path, content: bytes) -> None:
        self._jobs.submit(partial(self._file(path).save, content))

    def _file(self, path: Path) -> StoredFile:
        if path not in self._files:
            self._files[path] = StoredFile(path, lock=self._lock, has_last_good=False)
        return self._files[path]

    def _is_unsaved(self, path: Path) -> bool:
        wait([self._jobs.submit(lambda: None)], LONGEST_FLUSH_S)
        return path in self._newest and bool(self._file(path).failure)

    def load_config(self, check: Callable[[Table], object]) -> Table | None:
        """`check` raises `InputError` for tables that cannot be used. So does this, if no copy has better ones."""
        if self._is_unsaved(self.config):
            return dict(self._newest[self.config])
        refusals: list[InputError] = []

        def read(path: Path) -> Table:
            tables = read_saved_settings(path)
            try:
                check(tables)
            except InputError as error:
                refusals.append(error)
                raise
            return tables

        if (tables := self._files[self.config].load(read)) is None and refusals:
            raise InputError(f'in "{self.config}": {refusals[0]}')  # such as a stage whose file has moved
        return tables

    def config_saved_at(self) -> float:
        return _changed_at(self.config)

    def save_config(self, tables: Table, keeping_old: bool = False) -> None:
        """A file that has been edited by hand is left alone while it says the same, and else is copied aside."""
        self._newest[self.config] = tables
        self._jobs.submit(partial(self._write_config, tables, keeping_old))

    def _write_config(self, tables: Table, keeping_old: bool) -> None:
        file = self._files[self.config]
        with suppress(InputError, OSError):
            saved = read_saved_settings(self.config)
            if _as_toml(saved) == _as_toml(tables) and not file.failure:
                self.config.touch()  # its date tells who was here last
                file.back_up()
                return
            keeping_old |= self.config.read_bytes() != _as_toml(saved)
        if keeping_old:
            file.protect()
        file.save(_as_toml(tables))

    def load_state(self, parse: Callable[[dict[str, Any]], T]) -> T | None:
        """`parse` raises `InputError` or `ValueError` for a state that is damaged."""
        if self._is_unsaved(self.state):
            return parse(self._newest[self.state])

        def read(path: Path) -> T:
            if not isinstance(state := json.loads(path.read_bytes()), dict):
                raise ValueError("not an object")
            return parse(state)

        file = self._files[self.state]
        loaded = file.load(read)
        self._jobs.submit(file.back_up)
        return loaded

    def save_state(self, state: dict[str, Any]) -> None:
        self._newest[self.state] = state
        self._jobs.submit(lambda: self._files[self.state].save(json.dumps(state).encode()))

    def load_text(self) -> str | None:
        """What text.txt holds, for when the state is lost."""
        return self._files[self.text].load(_read_plain_text)

    def save_text(self, text: str) -> None:
        self.save(self.text, text.encode(errors="replace"))

    def restore_text(self, text: str) -> None:
        """Make text.txt agree with the state, as it may not after a crash or an edit."""
        if text != ((found := self.load_text()) or ""):
            if found:
                self._files[self.text].protect()
            self.save_text(text)

    def load_report(self) -> str | None:
        report = self._files[self.report].load(_read_report)
        self._jobs.submit(self._files[self.report].back_up)
        return report

    def unfinished_calibration(self) -> UnfinishedCalibration | None:
        if self._is_unsaved(self._unfinished):
            return UnfinishedCalibration.model_validate(self._newest[self._unfinished])
        return self._file(self._unfinished).load(
            lambda path: UnfinishedCalibration.model_validate_json(path.read_bytes())
        )

    def note_calibration(self, unfinished: UnfinishedCalibration | None) -> None:
        """None once it has ended, or been given up."""
        if self._unfinished in self._newest and unfinished == self._newest[self._unfinished]:
            return
        self._newest[self._unfinished] = unfinished
        if unfinished:
            self.save(self._unfinished, unfinished.model_dump_json().encode())
        else:
            self._jobs.submit(self._file(self._unfinished).delete)

    def last_used_at(self) -> float:
        """In Unix time. The model's own date cannot tell, because a check that fails writes it too."""
        return _changed_at(self._used)

    def note_use(self) -> None:
        with suppress(OSError):  # which costs no more than a check next time
            if time.time() > self.last_used_at() + NOTE_USE_EVERY_S:
                self._used.touch() if self._used.exists() else create_private(self._used).close()

    def forget_use(self) -> None:
        with suppress(OSError):
            self._used.unlink()

    def new_recording(self) -> Path:
        return dated_path(self.path, self._paradigm, ".xdf")

    def keep_up(self, recordings_limit_gb: float) -> None:
        """Call often. Now and then it tries failed saves again, holds the recordings to their limit, and measures."""
        if time.monotonic() > self._upkeep_s + UPKEEP_EVERY_S and (self._upkeep is None or self._upkeep.done()):
            self._upkeep_s = time.monotonic()
            self._upkeep = self._jobs.submit(partial(self._keep_up, recordings_limit_gb))

    def _keep_up(self, recordings_limit_gb: float) -> None:
        if recordings_limit_gb:
            holdings.delete_recordings(self.path, self._paradigm, self.recordings_in_use, 1e9 * recordings_limit_gb)
        self._retry()
        self._holdings = holdings.measure(self.path, self.home)

    def _retry(self) -> None:
        with suppress(InputError):  # each save says so
            self._take()
        for file in list(self._files.values()):
            file.retry()
            if not file.failure:
                self._logged.discard(file.path)
            elif file.path not in self._logged:
                self._logged.add(file.path)
                log.warning("%s It is tried again every few seconds.", file.failure)

    def delete_recordings(self) -> None:
        """All but those in use."""
        self._jobs.submit(lambda: holdings.delete_recordings(self.path, self._paradigm, self.recordings_in_use, 0))
        self._upkeep_s = -math.inf

    def tighten(self) -> None:
        try:
            holdings.tighten(self.home)
        except OSError as error:
            raise InputError(f'cannot make "{error.filename or self.home}" private: {error.strerror}.') from None
        self._holdings = holdings.measure(self.path, self.home)
        if self._holdings.is_open_to_others:
            raise InputError("this disk has no permissions, so it cannot keep others out. Move the folder to another.")

    def view(self, recording_has_failed: bool) -> dict[str, Any]:
        held = self._holdings
        names = {self.text: "the text", self.state: "the text" if self._paradigm == "speller" else "the settings"}
        names |= {self.config: "the settings", self.model: "the calibration", self._unfinished: "the calibration"}
        failed = [file for file in self._files.values() if file.failure]
        unsaved = [names.get(file.path, "the report") for file in failed] + ["the recording"] * recording_has_failed
        is_low = held.free_bytes is not None and held.free_bytes < LOW_SPACE_BYTES
        return {
            "path": str(self.path),
            "home": str(self.home),
            "holds": [
                [name, held.counts[name], holdings.describe_size(size)] for name, size in held.sizes_bytes.most_common()
            ],
            "free": None if held.free_bytes is None else holdings.describe_size(held.free_bytes),
            "low": is_low,
            "open": held.is_open_to_others,
            "unsaved": list(dict.fromkeys(unsaved)),
            "cause": failed[0].failure if failed else "",
            "notices": [file.notice for file in self._files.values() if file.notice],
        }


def _changed_at(path: Path) -> float:
    with suppress(OSError):
        return path.stat().st_mtime
    return 0.0


def _as_toml(tables: Table) -> bytes:
    return (_CONFIG_HEADER + tomli_w.dumps(tables)).encode(errors="replace")


def _read_plain_text(path: Path) -> str:
    if "\0" in (text := path.read_bytes().decode("utf-8-sig")):
        raise ValueError("zero bytes")
    return text


def _read_report(path: Path) -> str:
    if not ((html := _read_plain_text(path)).lower().startswith("<!doctype html") and "</html>" in html[-100:]):
        raise ValueError("not a whole page")
    return html
