"""Naming the columns of a table that has no headings, by the vendors' layouts."""

import re
from pathlib import Path

import numpy as np

from rtbci.base.files import find_beside, read_text
from rtbci.recordings import vendors
from rtbci.recordings.tables.cells import Cells
from rtbci.recordings.tables.columns import Column
from rtbci.recordings.tables.times import is_unix_time
from rtbci.recordings.vendors import ColumnLayout
from rtbci.streams.eeg.value_roles import counts
from rtbci.streams.info import OTHER_TYPE, Channel


def name_columns(path: Path, cells: Cells, columns: list[Column]) -> tuple[ColumnLayout, list[Column]] | None:
    """Name the columns in place if they are a known board's. Gives the board, and its columns."""
    if not all(re.fullmatch(r"([vx]\d+)?", column.name) for column in columns):  # R's names for unnamed columns
        return None
    # Without a header, row numbers show only in that the board's own counter comes after them.
    if cells.numbers_rows or (len(columns) > 2 and _is_counter(columns[0]) and _is_counter(columns[1])):
        columns = columns[1:]
    if board := _recognise(cells.title, columns):
        _name(path, board, columns)
        return board, columns
    return None


def _is_counter(column: Column) -> bool:
    return column.numbers is not None and counts(column.numbers)


def _varies(column: Column) -> bool:
    return column.numbers is not None and len(np.unique(column.numbers)) > 1


def _recognise(title: str, columns: list[Column]) -> ColumnLayout | None:
    fitting = [board for board in vendors.BOARDS if board.width == len(columns) and _fits(board, title, columns)]
    for board in fitting:
        if all(_varies(columns[i]) for i in board.eeg):
            return board
    if fitting:
        return fitting[-1]
    width = len(columns)  # every board of BrainFlow's ends in the time and a marker
    other = ColumnLayout(
        "an unknown board of BrainFlow's", width, range(1, width - 2), width - 2, width - 1, labels="EXG{}"
    )
    return other if width > 3 and _fits(other, title, columns) else None


def _fits(board: ColumnLayout, title: str, columns: list[Column]) -> bool:
    if board.title not in title or any(columns[i].numbers is None for i in board.eeg):
        return False
    if board.time is None:
        return bool(board.title) or (board.counter is not None and _is_counter(columns[board.counter]))
    times = columns[board.time].numbers
    return times is not None and is_unix_time(times)


def _name(path: Path, board: ColumnLayout, columns: list[Column]) -> None:
    labels = board.labels.split(",") if "," in board.labels else [board.labels.format(i) for i in board.eeg]
    if not board.labels and (notes := find_beside(path, f"{path.stem}.info")):
        named = dict(vendors.NEUROELECTRICS_LABEL.findall(read_text(notes, ansi_is_usual=True)))
        labels = [named.get(str(i + 1), "") for i in board.eeg]
    for i, column in enumerate(columns):
        if i in board.eeg:
            column.channel = Channel(labels[i - board.eeg.start] or f"ch{i + 1}", board.unit, "EEG")
        elif i == board.time or (column.numbers is None and column.texts):
            column.channel = Channel("time")
        elif i == board.marker:
            column.channel = Channel("marker")
        else:
            column.channel = Channel(f"Other{i}" if board.labels else f"ch{i + 1}", type=OTHER_TYPE)
