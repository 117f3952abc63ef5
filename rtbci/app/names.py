"""From a person's name to their folder: two people never share one, and none stands in the way of a file."""

import re
import unicodedata
from contextlib import suppress
from itertools import count
from pathlib import Path

from rtbci.base.errors import InputError

MAX_NAME_CHARS = 50
SIMULATED, REPLAYED = "simulated", "replayed"  # subfolders, so that neither touches a real person's model
EARLIER_TEXTS = "earlier-texts"
OWN_SUBFOLDERS = SIMULATED, REPLAYED, EARLIER_TEXTS
_PUNCTUATION = " -_.'"
_DEVICES = {"con", "prn", "aux", "nul", *(f"{port}{n}" for port in ("com", "lpt") for n in "0123456789¹²³")}
_LIKE_A_FILE = re.compile(r"\.\w")
_NUMBER = re.compile(r" \([0-9]+\)$")  # no name has brackets


def check_name(typed: str) -> str:
    """The name, if it can be part of a folder's on every system."""
    name = " ".join(unicodedata.normalize("NFC", typed).split())
    is_plain = all(unicodedata.category(char)[0] in "LMN" or char in _PUNCTUATION for char in name)
    if not is_plain or name.startswith(".") or name.endswith(".") or len(name) > MAX_NAME_CHARS:
        raise InputError(
            f"the name becomes a folder. Use up to {MAX_NAME_CHARS} letters, digits, spaces and hyphens, "
            "with no dot at either end."
        )
    if "." in name and name.casefold().partition(".")[0].strip() in _DEVICES:
        raise InputError(f'"{name}" cannot be the name of a folder on Windows. Leave out the dot.')
    return name


def person_of(folder: Path) -> str:
    return _NUMBER.sub("", unicodedata.normalize("NFC", folder.name))


def people_in(root: Path, paradigm: str) -> list[str]:
    """The names that have used this paradigm, the latest first. An empty one stands for the folder itself."""
    used_at = {}
    for home in root, *_homes(root):
        with suppress(OSError, InputError):  # it has no config, is another user's, or was not named by us
            name = "" if home == root else check_name(person_of(home))
            used_at[name] = (home / f"{paradigm}.toml").stat().st_mtime
    return sorted(used_at, key=lambda name: -used_at[name])


def home_of(root: Path, name: str, paradigm: str) -> Path:
    """The person's folder, which may be yet to make. Anna and anna are one person; Weiß and Weiss are two."""
    if not name:
        return root
    if theirs := [home for home in _homes(root) if person_of(home).lower() == name.lower()]:
        return max(theirs, key=lambda home: (_has_file(home / f"{paradigm}.toml"), person_of(home) == name))
    # Some disks do not tell Weiß from Weiss, and a folder may be copied to one.
    taken = {_folded(entry.name) for entry in _entries(root)} | {*OWN_SUBFOLDERS, *_DEVICES}
    if _folded(name) not in taken and not _LIKE_A_FILE.search(name):
        return root / name
    return root / next(one for number in count(2) if _folded(one := f"{name} ({number})") not in taken)


def _folded(name: str) -> str:
    """The same for names that some disk would take for one."""
    return unicodedata.normalize("NFD", name).upper().casefold()


def _entries(root: Path) -> list[Path]:
    try:
        return sorted(root.iterdir())
    except OSError:
        return []


def _homes(root: Path) -> list[Path]:
    return [entry for entry in _entries(root) if entry.is_dir() and entry.name not in OWN_SUBFOLDERS]


def _has_file(path: Path) -> bool:
    with suppress(OSError):
        return path.is_file()
    return False
