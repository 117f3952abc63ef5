"""Text to a header and rows of cells, whatever the separator, with title lines and blank rows left out."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from rtbci.errors import InputError
from rtbci.files import read_text

SEPARATORS = ("\t", ";", "|", ",", " ")
MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", "-", "--"})
_NUMBER = re.compile(r"[-+−]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
_PROBED_LINES = 200


@dataclass
class Cells:
    title: str  # all that stands above the header
    header: list[str] | None
    rows: Iterator[tuple[int, list[str]]]  # with their line numbers
    width: int
    decimal_comma: bool


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


def _split(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for cells in reader:
        if any(cell.strip() for cell in cells):
            yield reader.line_num, cells


def _is_data(cells: list[str]) -> bool:
    numbers = sum(map(is_number, cells))
    words = sum(not is_number(cell) and cell.strip().casefold() not in MISSING for cell in cells)
    return numbers > 0 and numbers >= words and not cells[0].lstrip().startswith(("#", "%"))


def split_table(path: Path) -> Cells:
    lines = read_text(path).split("\n")
    lines = [line + "\n" for line in lines]
    try:
        probes = {separator: list(_split(lines[:_PROBED_LINES], separator)) for separator in SEPARATORS}
    except csv.Error as error:
        raise InputError(f'"{path}" is not a table ({error}). Check that it is the file you meant.') from None
    data = {separator: [row for row in rows if _is_data(row[1])] for separator, rows in probes.items()}
    # A comma also splits "1,5;2,5", so the first separator that gives most lines several numbers wins.
    counts = {separator: sum(len(cells) > 1 for _, cells in rows) for separator, rows in data.items()}
    separator = next(one for one in SEPARATORS if counts[one] >= 0.8 * max(counts.values()))
    if not data[separator]:
        raise InputError(
            f'"{path}" is no recording that rtbci knows: it has no rows of numbers. '
            "Give XDF, EDF, BDF, GDF, BrainVision, EEGLAB, FIF, BCI2000 or a table."
        )
    width = Counter(len(cells) for _, cells in data[separator]).most_common(1)[0][0]
    first = next(number for number, cells in data[separator] if len(cells) >= width)
    above = [(number, cells) for number, cells in probes[separator] if number < first]
    while above and _is_data(above[-1][1]) and len(above[-1][1]) >= width - 1:  # without its optional last cell
        first = above.pop()[0]
    headers = [
        (number, cells) for number, cells in above if sum(bool(cell.strip()) for cell in cells) >= max(2, width - 2)
    ]
    headers = [(number, cells) for number, cells in headers if len(cells) >= width - 1] or (
        above[-1:] if width == 1 else []
    )
    header = [cell.strip().lstrip("#% ") for cell in headers[-1][1]] if headers else None
    commas = separator != "," or any("," in cell for _, cells in data[separator] for cell in cells if is_number(cell))
    rows = (
        row for row in _split(lines, separator) if row[0] >= first and row[1] != (headers[-1][1] if headers else None)
    )
    return Cells("".join(lines[: first - 1]), header, rows, max(width, len(header or ())), commas)
