"""Naming the columns of a table that has no headings, by the table of devices."""

import re
from pathlib import Path

import numpy as np

from rtbci.base.files import find_beside, read_text
from rtbci.devices.device import ColumnLayout, Device
from rtbci.devices.table import DEVICES, brainflow
from rtbci.recordings.tables.cells import Cells
from rtbci.recordings.tables.columns import Column
from rtbci.recordings.tables.times import is_unix_time
from rtbci.streams.arrays import unlikely_size
from rtbci.streams.eeg.channels import microvolts_per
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


def _has_likely_size(device: Device, columns: list[Column]) -> bool:
    eeg = [columns[i].numbers for i in device.columns.eeg] if device.columns else []
    return not unlikely_size(np.array(eeg).T * (microvolts_per(device.unit) or 1.0))


def _recognise(title: str, columns: list[Column]) -> Device | None:
    fitting = [device for device in DEVICES if _fits(device.columns, title, columns)]
    if len(fitting) > 1:
        fitting = [device for device in fitting if _has_likely_size(device, columns)] or fitting
    if fitting:
        varying = (one for one in fitting if one.columns and all(_varies(columns[i]) for i in one.columns.eeg))
        return next(varying, fitting[-1])
    other = brainflow("unknown board", width=len(columns), channels=len(columns) - 3)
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


def _labels_beside(path: Path, device: Device) -> dict[int, str]:
    """By column."""
    if device.labels_file is None or not (notes := find_beside(path, path.stem + device.labels_file[0])):
        return {}
    found = re.findall(device.labels_file[1], read_text(notes, ansi_is_usual=True))
    return {int(number) - 1: label for number, label in found}


def _name(path: Path, device: Device, layout: ColumnLayout, columns: list[Column]) -> None:
    """Models know channels by label, so a column keeps the one that it has had, and any other becomes its alias."""
    names = dict(enumerate((*device.labels, *device.other_labels))) or _labels_beside(path, device)
    for i, column in enumerate(columns):
        numbered = layout.label_pattern.format(i) or f"ch{i + 1}"
        if i in layout.eeg and (layout.label_pattern or device.labels_file):
            column.channel = Channel(names.get(i, numbered), device.unit, "EEG")
        elif i in layout.eeg:
            column.channel = Channel(numbered, device.unit, "EEG", alias=names.get(i, ""))
        elif i == layout.time or (column.numbers is None and column.texts):
            column.channel = Channel("time")
        elif i in (layout.marker, layout.trigger):
            column.channel = Channel("marker" if i == layout.marker else "trigger", alias=numbered)
        else:
            label = f"Other{i}" if layout.label_pattern else numbered
            column.channel = Channel(label, type=OTHER_TYPE, alias=names.get(i, numbered))
