"""A person's folder: everything that `rtbci start` writes is named here."""

import json
import time
import unicodedata
from contextlib import suppress
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import tomli_w

from rtbci.app.sensors import Table
from rtbci.base.errors import InputError
from rtbci.base.files import FileKind, keep_old, read_text, writing

MAX_NAME_CHARS = 50
NOTE_USE_EVERY_S = 60.0
SIMULATED, REPLAYED = "simulated", "replayed"  # subfolders, so that neither touches a real person's model
_PUNCTUATION = " -_.'"
_DEVICES = {"con", "prn", "aux", "nul", *(f"{port}{n}" for port in ("com", "lpt") for n in "0123456789¹²³")}
_OWN = FileKind("file of rtbci start", lambda _: True)
_CONFIG_HEADER = "# Saved by `rtbci start`, which reads it again next time. `rtbci run` takes it too.\n\n"


def check_name(typed: str) -> str:
    """The name, if it can be a folder's on every system. Nothing is replaced, so two people never share one."""
    name = " ".join(unicodedata.normalize("NFC", typed).split())
    is_plain = all(unicodedata.category(char)[0] in "LMN" or char in _PUNCTUATION for char in name)
    if not is_plain or name.startswith(".") or name.endswith(".") or len(name) > MAX_NAME_CHARS:
        raise InputError(
            f"the name becomes a folder. Use up to {MAX_NAME_CHARS} letters, digits, spaces and hyphens, "
            "with no dot at either end."
        )
    if name.casefold().partition(".")[0].strip() in (*_DEVICES, SIMULATED, REPLAYED):
        raise InputError(f'"{name}" cannot be the name of a folder here. Add a letter or a number.')
    return name


def make_folder(path: Path) -> Path:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f'cannot make the folder "{path}": {error.strerror}. Choose another with --folder.') from None
    return path.resolve()


def people_in(root: Path, paradigm: str) -> list[str]:
    """The names that have used this paradigm, the latest first. An empty one stands for the folder itself."""
    configs = [*root.glob(f"{paradigm}.toml"), *root.glob(f"*/{paradigm}.toml")]
    configs.sort(key=lambda path: -path.stat().st_mtime)
    names = ["" if path.parent == root else path.parent.name for path in configs]
    return [name for name in names if name not in (SIMULATED, REPLAYED)]


class Folder:
    def __init__(self, root: Path, name: str, paradigm: str, subfolder: str = "") -> None:
        name = check_name(name)
        self.name = next((one for one in people_in(root, paradigm) if one.casefold() == name.casefold()), name)
        self.path = root / self.name / subfolder
        if not self.path.resolve().is_relative_to(root.resolve()):
            raise InputError(f'"{self.path}" is a link that leads out of the folder. Choose another name.')
        self._paradigm = paradigm
        self.config = self.path / f"{paradigm}.toml"
        self.model = self.path / f"{paradigm}.model"
        self.report = self.path / f"{paradigm}-report.html"
        self.text = self.path / "text.txt"
        self.state = self.path / f"{paradigm}.json"
        self._used = self.path / f"{paradigm}.used"

    def last_used_at(self) -> float:
        """In Unix time. The model's own date cannot tell, because a check that fails writes it too."""
        return self._used.stat().st_mtime if self._used.exists() else 0.0

    def note_use(self) -> None:
        with suppress(OSError):  # which costs no more than a check next time
            if time.time() > self.last_used_at() + NOTE_USE_EVERY_S:
                self._used.touch()

    def forget_use(self) -> None:
        with suppress(OSError):
            self._used.unlink()

    def new_recording(self) -> Path:
        stem = f"{self._paradigm}-{datetime.now():%Y-%m-%d-%H%M%S}"
        paths = (self.path / (f"{stem}-{number}.xdf" if number > 1 else f"{stem}.xdf") for number in count(1))
        return next(path for path in paths if not path.exists())

    def save_config(self, tables: Table) -> None:
        """A file that `start` did not write is first copied aside."""
        if self.config.is_file() and not read_text(self.config).startswith(_CONFIG_HEADER):
            keep_old(self.config)
        self.save_text(self.config, _CONFIG_HEADER + tomli_w.dumps(tables))

    def save_text(self, path: Path, text: str) -> None:
        with writing(path, _OWN) as file:
            file.write(text.encode(errors="replace"))

    def save_state(self, state: dict[str, Any]) -> None:
        self.save_text(self.state, json.dumps(state))

    def load_state(self) -> dict[str, Any] | None:
        if not self.state.is_file():
            return None
        try:
            state = json.loads(read_text(self.state))
        except (ValueError, RecursionError):
            state = None
        if not isinstance(state, dict):
            raise InputError(f'"{self.state}" is damaged. Move it away to begin afresh.')
        return state
