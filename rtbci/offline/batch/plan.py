"""A study's plan: who is calibrated on which files, and evaluated on which."""

import csv
import glob
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtbci.base.errors import InputError, log
from rtbci.base.files import first_bytes, read_text
from rtbci.recordings.tables.cells import bare_cell, split_lines

COLUMNS = "name", "train", "test"
PlanSource = str | os.PathLike[str] | Iterable[Mapping[str, object]]

_SEPARATORS = ",", ";", "\t", "|"
_BETWEEN_PATTERNS = re.compile(r"[;|\n]")
_SPREADSHEET_STARTS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_QUOTES = '"“”'  # Windows' "Copy as path" puts them around a path


@dataclass(frozen=True)
class PlanRow:
    name: str
    train: list[str]  # paths or patterns
    test: list[str]
    extras: dict[str, str]  # the plan's other columns, which the results repeat


@dataclass(frozen=True)
class StudyPlan:
    rows: list[PlanRow]
    folder: Path  # where relative paths start

    def find_files(self, patterns: list[str]) -> list[Path]:
        """The files that the `patterns` name, each once. Each pattern must name at least one."""
        found: list[Path] = []
        for pattern in patterns:
            if not (matches := _matches(pattern, self.folder)):
                start = "" if Path(pattern).is_absolute() else f' in "{self.folder}"'
                raise InputError(
                    f'no file{start} matches "{pattern}". Correct the plan; separate several paths with ";".'
                )
            found += matches
        return list(dict.fromkeys(found))


def load_plan(source: PlanSource) -> StudyPlan:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        rows, folder = _read_table(path), path.absolute().parent
    else:
        rows, folder = _read_mappings(source), Path.cwd()
    if not rows:
        raise InputError("the plan has no rows. Give one for each person, with a name, train and test.")
    names: set[str] = set()
    for row in rows:
        if row.name in names:
            raise InputError(f'the plan has two rows named "{row.name}". Give each its own name, or join their files.')
        names.add(row.name)
    return StudyPlan(rows, _starting_folder(rows, folder))


def _starting_folder(rows: list[PlanRow], folder: Path) -> Path:
    """One folder serves the whole plan, so that a missing file is never taken from another study."""
    relative = [pattern for row in rows for pattern in row.train + row.test if not Path(pattern).is_absolute()]
    if not any(_matches(one, folder) for one in relative) and any(_matches(one, Path.cwd()) for one in relative):
        log.info('the plan\'s paths are taken from "%s", since none of them fits its own folder.', Path.cwd())
        return Path.cwd()
    return folder


def _matches(pattern: str, folder: Path) -> list[Path]:
    for spelling in pattern, pattern.replace("\\", "/"):  # a plan may have been written on Windows
        spelling = os.path.expanduser(spelling)  # noqa: PTH111 (pathlib's raises for an unknown user)
        # A file's own name comes first, since it may hold brackets.
        names = [spelling] if _is_file(folder / spelling) else glob.glob(spelling, root_dir=folder, recursive=True)  # noqa: PTH207
        if files := [
            (folder / name).resolve() for name in sorted(names, key=_natural_order) if _is_file(folder / name)
        ]:
            return files
    return []


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (pathlib's raises for a name that is too long)


def _natural_order(name: str) -> list[str | int]:
    """run2 comes before run10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", name))]


def _read_mappings(mappings: Iterable[Mapping[str, object]]) -> list[PlanRow]:
    rows = []
    for number, mapping in enumerate(mappings, 1):
        if not isinstance(mapping, Mapping) or not set(COLUMNS) <= mapping.keys():
            raise InputError(
                f"row {number} of the plan is not a dict with name, train and test. "
                'Give a list of such dicts; from a DataFrame, use to_dict("records").'
            )
        extras = {str(key): str(value) for key, value in mapping.items() if key not in COLUMNS}
        rows.append(PlanRow(str(mapping["name"]), _patterns(mapping["train"]), _patterns(mapping["test"]), extras))
    return rows


def _patterns(cell: object) -> list[str]:
    if isinstance(cell, str):
        return [pattern for part in _BETWEEN_PATTERNS.split(cell) if (pattern := part.strip().strip(_QUOTES))]
    if cell is None:
        return []
    parts: list[Any] = list(cell) if isinstance(cell, Iterable) else [cell]
    if not all(isinstance(part, str | os.PathLike) for part in parts):
        raise InputError("a plan's train and test are paths or patterns. Save other recordings as files first.")
    return [os.fspath(part) for part in parts]


def _read_table(path: Path) -> list[PlanRow]:
    if first_bytes(path, 4) in _SPREADSHEET_STARTS:
        raise InputError(f'"{path}" is a spreadsheet\'s own file. Save the plan as CSV.')
    lines = read_text(path).splitlines(keepends=True)
    for separator in _SEPARATORS:
        try:
            table = [(line, [bare_cell(cell) for cell in cells]) for line, cells in split_lines(lines, separator)]
        except csv.Error as error:
            raise InputError(f'"{path}" is not a table: {error}. Check its quotes.') from None
        for place, (_, headings) in enumerate(table):  # a title may stand above the header
            if set(COLUMNS) <= {heading.casefold() for heading in headings}:
                headings = [one.casefold() if one.casefold() in COLUMNS else one for one in headings]
                if twice := [one for one in headings if one and headings.count(one) > 1]:
                    raise InputError(f'"{path}" has two columns named "{twice[0]}". Rename one.')
                below = [(line, cells) for line, cells in table[place + 1 :] if not _is_comment(cells)]
                return [_read_row(f'line {line} of "{path}"', headings, cells) for line, cells in below]
    raise InputError(f'"{path}" has no header with the columns name, train and test. Begin it with: name,train,test')


def _is_comment(cells: list[str]) -> bool:
    """A name may begin with # too, but then it has files beside it."""
    return cells[0].startswith("#") and not any(cells[1:])


def _read_row(where: str, headings: list[str], cells: list[str]) -> PlanRow:
    if any(cells[len(headings) :]):
        raise InputError(f'{where} has more cells than the header. Put "quotes" around a cell with several paths.')
    named = {heading: cell for heading, cell in zip(headings, cells, strict=False) if heading}
    if not named.get("name"):
        raise InputError(f"{where} has no name. Give it one, or remove the line.")
    extras = {heading: named.get(heading, "") for heading in headings if heading and heading not in COLUMNS}
    return PlanRow(named["name"], _patterns(named.get("train", "")), _patterns(named.get("test", "")), extras)
