"""A batch's results as rows of plain values, and as a CSV file that a spreadsheet cannot misread."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from rtbci.base.errors import printable
from rtbci.base.files import FileKind, first_bytes, writing
from rtbci.offline.batch.messages import Figures, RowOutcome
from rtbci.offline.batch.plan import PlanRow

Status = Literal["done", "failed", "pending"]

_HEADER_START = b"name,status,error,warnings,"
RESULTS = FileKind("table of results", lambda path: _HEADER_START in first_bytes(path, len(_HEADER_START) + 3))
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?")
_MONTHS = "jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz]"
_DATE_OR_TRUTH = re.compile(rf"({_MONTHS})[a-z]*[-./ ]*[0-9][-0-9./, ]*|true|false", re.IGNORECASE)
# Where commas are decimal marks, a spreadsheet splits lines at semicolons, even within quotes.
_FORMULA_AFTER_SEMICOLON = re.compile(r";(?=[\s\"]*[-=+@])")


@dataclass
class RowResult:
    """One row of the plan, and what has come of it so far."""

    row: PlanRow
    train: list[Path] = field(default_factory=list)
    test: list[Path] = field(default_factory=list)
    outcome: RowOutcome | None = None

    @property
    def status(self) -> Status:
        if self.outcome is None:
            return "pending"
        return "done" if self.outcome.error is None else "failed"


def single_figures(figures: Figures) -> Iterator[tuple[str, str, Any]]:
    """The group, name and value of each figure that fits in one cell."""
    for group, own in figures.items():
        for name, value in own.items():
            if isinstance(value, float) and not math.isfinite(value):
                yield group, name, None
            elif not isinstance(value, list | dict):
                yield group, name, value


def as_dicts(results: Sequence[RowResult]) -> list[dict[str, Any]]:
    """All with the same keys, in the order of the table's columns."""
    parts = [_cells(result) for result in results]
    columns = dict.fromkeys(column for group in zip(*parts, strict=True) for cells in group for column in cells)
    return [columns | {column: value for cells in groups for column, value in cells.items()} for groups in parts]


def _cells(result: RowResult) -> list[dict[str, Any]]:
    """In groups, so that like columns stay together even if the first row lacks some."""
    outcome = result.outcome or RowOutcome()
    head = {"name": result.row.name, "status": result.status, "error": outcome.error}
    head["warnings"] = " ".join(outcome.warnings) or None
    evaluation = {f"{group}_{name}": value for group, name, value in single_figures(outcome.evaluation)}
    calibration = {f"calibration_{group}_{name}": value for group, name, value in single_figures(outcome.calibration)}
    files = {"train": "; ".join(map(str, result.train)), "test": "; ".join(map(str, result.test))}
    taken = head.keys() | evaluation.keys() | calibration.keys()
    extras = {f"plan_{column}" if column in taken else column: cell for column, cell in result.row.extras.items()}
    return [head, extras, evaluation, calibration, files]


def as_spreadsheet_text(text: str) -> str:
    """With an apostrophe before what a spreadsheet would take for a formula, a number, a date or a truth value."""
    text = _FORMULA_AFTER_SEMICOLON.sub(";'", printable(text))
    stays_text = not text or (text[0].isalpha() and not _DATE_OR_TRUTH.fullmatch(text)) or re.match(r"/\D", text)
    return text if stays_text else f"'{text}"


def write_table(path: Path, results: Sequence[RowResult]) -> None:
    rows = as_dicts(results)
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(map(as_spreadsheet_text, rows[0]))
    for result, row in zip(results, rows, strict=True):
        # The plan's own columns may hold numbers, such as an age. Any other text is text, even "12".
        numbers = {column for column, cell in result.row.extras.items() if _PLAIN_NUMBER.fullmatch(cell)}
        table.writerow(
            as_spreadsheet_text(cell) if isinstance(cell, str) and column not in numbers else cell
            for column, cell in row.items()
        )
    with writing(path, RESULTS) as file:
        file.write(codecs.BOM_UTF8 + text.getvalue().encode())  # without the mark, Excel assumes a code page
