"""Naming the columns of a table that has no headings, by the table of devices."""

import re
from pathlib import Path

import numpy as np

from rtbci.base.files import find_beside, read_text
from rtbci.devices import vendors
from rtbci.devices.table import DEVICES, ColumnLayout, Device, brainflow
from rtbci.recordings.tables.cells import Cells
from rtbci.recordings.tables.columns import Column
from rtbci.recordings.tables.times import is_unix_time
from rtbci.streams.eeg.value_roles import is_counter
from rtbci.streams.info import OTHER_TYPE, Channel


def name_columns(path: Path, cells: Cells, columns: list[Column]) -> tuple[Device, ColumnLayout, list[Column]] | None:
    """Name the columns in place if they are a known device's. Gives the device, its layout, and its columns."""
    if not all(re.fullmatch(r"([vx]\d+)?", column.name) for column in columns):  # R's names for unnamed columns
        return None
    # Without a header, row numbers show only in that the device's own counter comes after them.
    if cells.numbers_rows or (len(columns) > 2 and _counts_rows(columns[0]) and _counts_rows(columns[1])):
        columns = columns[1:]
    device = _recognise(cells.title, columns)
    if device and device.columns:
        _name(path, device, device.columns, columns)
        return device, device.columns, columns
    return None


def _counts_rows(column: Column) -> bool:
    return column.numbers is not None and is_counter(column.numbers)


def _varies(column: Column) -> bool:
    return column.numbers is not None and len(np.unique(column.numbers)) > 1


def _recognise(title: str, columns: list[Column]) -> Device | None:
    fitting = [device for device in DEVICES if _fits(device.columns, title, columns)]
    if fitting:
        varying = (one for one in fitting if one.columns and all(_varies(columns[i]) for i in one.columns.eeg))
        return next(varying, fitting[-1])
    other = brainflow("an unknown board of BrainFlow's", width=len(columns), channels=len(columns) - 3)
    return other if len(columns) > 3 and _fits(other.columns, title, columns) else None


def _fits(layout: ColumnLayout | None, title: str, columns: list[Column]) -> bool:
    if layout is None or layout.width != len(columns) or layout.title not in title:
        return False
    if any(columns[i].numbers is None for i in layout.eeg):
        return False
    if layout.time is None:
        return bool(layout.title) or (layout.counter is not None and _counts_rows(columns[layout.counter]))
    times = columns[layout.time].numbers
    return times is not None and is_unix_time(times)


def _name(path: Path, device: Device, layout: ColumnLayout, columns: list[Column]) -> None:
    labels = list(device.labels) or [layout.label_pattern.format(i) for i in layout.eeg]
    has_own_labels = any(labels)
    if not has_own_labels and (notes := find_beside(path, f"{path.stem}.info")):
        named = dict(vendors.NEUROELECTRICS_LABEL.findall(read_text(notes, ansi_is_usual=True)))
        labels = [named.get(str(i + 1), "") for i in layout.eeg]
    for i, column in enumerate(columns):
        if i in layout.eeg:
            column.channel = Channel(labels[i - layout.eeg.start] or f"ch{i + 1}", device.unit, "EEG")
        elif i == layout.time or (column.numbers is None and column.texts):
            column.channel = Channel("time")
        elif i == layout.marker:
            column.channel = Channel("marker")
        else:
            column.channel = Channel(f"Other{i}" if has_own_labels else f"ch{i + 1}", type=OTHER_TYPE)
