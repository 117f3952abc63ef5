"""A table's rows of cells to columns of numbers and of words."""

import re
from array import array
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, log
from rtbci.devices import headings
from rtbci.recordings.tables.cells import Cells, Row, bare_cell, is_missing, is_number, to_number
from rtbci.streams.eeg.roles import is_signal, is_trigger, plain
from rtbci.streams.info import Channel

_UNIT_IN_BRACKETS = re.compile(r"(.*?)\s*[(\[\uff08]\s*([a-zµμâ?\ufffd]+)\s*[)\]\uff09]", re.IGNORECASE)
# pandas' users write time_ms and Cz_uV, and R turns "Time (ms)" into "Time..ms.".
_UNIT_AFTER = re.compile(r"(.+?)(?:[ _/]|\.\.?| in )([mnuµμ]?s|sec|[mnuµμ]V)\.?", re.IGNORECASE)
_PROBED_ROWS = 200


@dataclass(eq=False)
class Column:
    channel: Channel
    numbers: Floats | None = None  # a value for each row, NaN where there is none; None if the column holds words
    texts: dict[int, str] = field(default_factory=dict)  # by row: the filled cells of a column of words or events

    @property
    def name(self) -> str:
        return plain(self.channel.label)

    @property
    def holds_times(self) -> bool:
        return bool(headings.TIME.fullmatch(self.name) or headings.TIME_WITH_RATE.fullmatch(self.name))

    @property
    def holds_events(self) -> bool:
        if headings.ABOUT_EVENTS.fullmatch(self.name):
            return False
        return is_trigger(self.channel) or bool(headings.EVENTS.fullmatch(self.name))


def channel_of(heading: str) -> Channel:
    """The label and the unit in a heading such as "Cz (uV)"."""
    if found := _UNIT_IN_BRACKETS.fullmatch(heading):
        return Channel(found[1], found[2])
    found = _UNIT_AFTER.fullmatch(heading)
    if found and headings.TIME.fullmatch(plain(found[1])):
        return Channel(found[1], found[2])
    if found and found[2][-1] in "vV":
        return Channel(heading, found[2])  # models know the channel by its whole heading
    return Channel(heading)


def read_columns(path: Path, cells: Cells) -> tuple[list[Column], int]:
    """The columns, and the number of rows."""
    head = list(islice(cells.rows, _PROBED_ROWS))
    columns = [Column(channel_of(heading)) for heading in [*cells.header, ""]]  # one more may begin late
    if cells.is_headed_by_title:  # earlier releases numbered such columns
        for number, column in enumerate(columns, 1):
            column.channel = replace(column.channel, alias=f"ch{number}")
    dense = [i for i, column in enumerate(columns[:-1]) if _is_dense(column, i, head)]
    sparse = [(i, column.texts) for i, column in enumerate(columns) if i not in dense]
    if not dense:
        raise InputError(f'"{path}" has no column of samples. Check that it is the file you meant.')
    width = len(cells.header)
    numbers, count = array("d"), 0
    least_width = 1 + max((i for i in dense if _is_needed(columns[i], i == width - 1)), default=0)
    complaint, first_longer = "", ""
    for line, row in chain(head, cells.rows):
        if complaint:
            raise InputError(f"{complaint}. Mend or remove that line.")
        if len(row) != width:
            odd = f'"{path}", line {line}, has {len(row)} cells where the others have {width}'
            if len(row) < least_width or any(map(str.strip, row[width + 1 :])):
                complaint = odd
                continue
            if not first_longer and any(map(str.strip, row[width:])):
                first_longer = odd
            row = row + [""] * (width - len(row))
        try:
            numbers.extend([float(row[i]) for i in dense])
        except ValueError:
            numbers.extend(_number(path, line, row[i], cells.decimal_mark) for i in dense)
        for i, texts in sparse:
            if i < len(row) and row[i] and not is_missing(row[i]):
                texts[count] = bare_cell(row[i])
        count += 1
    if complaint:
        log.warning("%s; that incomplete line is left out.", complaint)
    if not count:
        raise InputError(f'"{path}" has no samples. Check that it is the file you meant.')
    if not _is_late_column(columns[-1].texts, count):
        raise InputError(f"{first_longer}. Mend or remove that line.")

    for i, values in zip(dense, np.frombuffer(numbers).reshape(count, -1).T, strict=True):
        columns[i].numbers = values
    for i, _ in sparse:
        columns[i].numbers = _sparse_numbers(columns[i].texts, count, cells.decimal_mark)
    while not columns[-1].name and columns[-1].numbers is None and not columns[-1].texts:
        columns.pop()  # after a separator at the end of each line
    return columns, count


def _is_dense(column: Column, place: int, head: list[Row]) -> bool:
    """Judged by the first rows, so that one bad cell is an error and does not lose its column."""
    cells = [row[place] for _, row in head if place < len(row)]
    if column.holds_events or headings.ABOUT_EVENTS.fullmatch(column.name):
        return False
    if column.holds_times or not column.name:
        mostly_numbers = 2 * sum(is_number(cell) or is_missing(cell) for cell in cells) > len(cells)
        return mostly_numbers and any(map(is_number, cells))
    return any(map(is_number, cells)) or (any(cells) and all(map(is_missing, cells)))


def _is_needed(column: Column, is_last: bool) -> bool:
    """Whether a row that ends before this column is broken."""
    return column.holds_times or (is_signal(column.channel) and bool(column.name or not is_last))


def _is_late_column(texts: dict[int, str], count: int) -> bool:
    """Whether cells beyond the last heading are markers, and not the sign of broken lines."""
    to_the_end = len(texts) > 1 and len(texts) == count - min(texts)
    return to_the_end or not any(map(is_number, texts.values()))


def _number(path: Path, line: int, cell: str, decimal_mark: str) -> float:
    try:
        return to_number(cell, decimal_mark)
    except ValueError:
        raise InputError(f'"{path}", line {line}: {cell[:40]!r} is not a number. Mend or remove that line.') from None


def _sparse_numbers(texts: dict[int, str], count: int, decimal_mark: str) -> Floats | None:
    try:
        known = {text: to_number(text, decimal_mark) for text in set(texts.values())}
    except ValueError:
        return None
    numbers = np.full(count, np.nan)
    numbers[list(texts)] = [known[text] for text in texts.values()]
    return numbers if texts else None
