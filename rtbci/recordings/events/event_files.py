"""Events that are kept in a file of their own: BIDS's, BciPy's, MNE's, or any table with times and names."""

import csv
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, listed, log
from rtbci.base.files import read_text
from rtbci.base.text import comparable
from rtbci.devices import headings
from rtbci.recordings.events.annotations import Annotation
from rtbci.recordings.events.time_bases import Reading, choose_reading, readings_of_samples, readings_of_seconds
from rtbci.recordings.stream import Stream, span_of
from rtbci.recordings.tables.cells import (
    SEPARATORS,
    Row,
    bare_cell,
    decimal_mark_of,
    is_missing,
    is_number,
    split_lines,
    to_number,
)
from rtbci.recordings.tables.clock_times import clock_seconds
from rtbci.recordings.tables.columns import channel_of
from rtbci.recordings.tables.times import SECONDS_PER_UNIT, is_unix_time, unix_scale
from rtbci.streams.eeg.roles import is_trigger
from rtbci.streams.info import Channel
from rtbci.streams.markers.triggers import marker_text

_ONSET = re.compile(r"(onset|start)([ _.]?time)?([ _](m?s|sec))?")
_SAMPLE = re.compile(r"samples?([ _.]?(number|index))?|latency|position")
_WHEN = _ONSET, headings.TIME, _SAMPLE  # in order of preference
_WHAT = re.compile(r"type|value|marker_value|description|code|identifier|name|text")
_MNE_DATED_ANNOTATIONS = re.compile(r"# MNE-Annotations\s+# orig_time")
_BCIPY_LINE = re.compile(r"(.*\S)\s+(\w+)\s+(-?\d[\d.e+-]*)")


@dataclass(frozen=True)
class NamedRows:
    """A small table of words and numbers."""

    headings: list[Channel]
    rows: list[Row]
    by_mne: bool = False  # its times count from the start of the acquisition, whatever was cropped since

    def cells(self, column: int) -> list[str]:
        return [bare_cell(row[column]) if column < len(row) else "" for _, row in self.rows]

    def find(self, name: re.Pattern[str] | str) -> list[int]:
        return [column for column, one in enumerate(self.headings) if re.fullmatch(name, comparable(one.label))]


def read_named_rows(path: Path, text: str, *key_names: re.Pattern[str] | str) -> NamedRows | None:
    """The table under the first line that has one of these headings beside another."""
    lines = text.splitlines(keepends=True)
    try:
        for place, line in enumerate(lines[:50]):
            for separator in SEPARATORS:
                _, cells = next(split_lines([line.lstrip("#% ")], separator), (0, []))
                table = NamedRows([channel_of(bare_cell(cell)) for cell in cells], [])
                if len(cells) > 1 and any(table.find(name) for name in key_names) and not any(map(is_number, cells)):
                    rows = [row for row in split_lines(lines, separator) if row[0] > place + 1 and row[1] != cells]
                    rows = [row for row in rows if not row[1][0].startswith("#") or is_missing(row[1][0])]
                    row_names = rows and all(len(row) == len(cells) + 1 and row[-1] for _, row in rows)  # R's
                    return NamedRows([Channel(), *table.headings] if row_names else table.headings, rows)
    except csv.Error as error:
        raise InputError(f'"{path}" is not a table ({error}). Check its quotation marks.') from None
    return None


def read_events(path: Path, eeg: Stream) -> dict[str, list[Annotation]]:
    """The events on the clock of `eeg`, by the heading of the column that names them."""
    text = _text_of(path)
    if (bcipy := _bcipy_events(text, eeg)) is not None:
        return {"": bcipy}
    table = read_named_rows(path, text, *_WHEN) or _without_headings(text)
    named = [] if table is None else [i for i, one in enumerate(table.headings) if _names_events(one)]
    if table is None or not named:
        found = f"; its columns are {listed(one.label for one in table.headings)}" if table else ""
        raise InputError(
            f'"{path}" is no table of events{found}. '
            'Give it a column "onset" in seconds (or "sample"), and a column "marker".'
        )
    if _MNE_DATED_ANNOTATIONS.match(text):
        table = replace(table, by_mne=True)
    times = _times(path, table, eeg)
    events = {}
    for column in named:
        cells = table.cells(column)
        texts = [marker_text(to_number(cell, ",")) if re.fullmatch(r"-?\d+[.,]0*", cell) else cell for cell in cells]
        own = [Annotation(t, text) for t, text in zip(times.tolist(), texts, strict=True) if not is_missing(text)]
        events[table.headings[column].label] = own
    return events


def _text_of(path: Path) -> str:
    if path.name.lower().endswith((".fif", ".fif.gz")):
        from rtbci.recordings.formats.with_mne import events_as_text

        return events_as_text(path)
    return read_text(path)


def _names_events(heading: Channel) -> bool:
    name = comparable(heading.label)
    return is_trigger(heading) or bool(_WHAT.fullmatch(name) or headings.EVENTS.fullmatch(name))


def _without_headings(text: str) -> NamedRows | None:
    """Rows of a time and a name, or MNE's events: a sample, the code before, and the code."""
    for separator in SEPARATORS:
        try:
            rows = list(split_lines(text.splitlines(), separator))
        except csv.Error:
            continue
        if rows and all(len(cells) == 2 and is_number(cells[0]) for _, cells in rows):
            return NamedRows([Channel("time"), Channel("marker")], rows)
        if rows and all(len(cells) == 3 and all(map(str.isdecimal, cells)) for _, cells in rows):
            return NamedRows([Channel("sample"), Channel(), Channel("marker")], rows, by_mne=True)
    return None


def _times(path: Path, table: NamedRows, eeg: Stream) -> Floats:
    """A table's later columns of times are tried too, but only its first has to be readable."""
    first, *others = (column for name in _WHEN for column in table.find(name))
    readings = _readings(path, table, first, eeg)
    if timeless := int((~np.isfinite(readings[0].values)).sum()):
        log.warning('%d events in "%s" have no time and are left out.', timeless, path)
    for column in others:
        with suppress(InputError):
            readings += _readings(path, table, column, eeg)
    return choose_reading(path, readings, eeg)


def _readings(path: Path, table: NamedRows, column: int, eeg: Stream) -> list[Reading]:
    heading = table.headings[column]
    values = _numbers(path, table, column)
    name = comparable(heading.label)
    unit = comparable(heading.unit) or re.split("[ _]", name)[-1]
    if _SAMPLE.fullmatch(name) and unit not in SECONDS_PER_UNIT:
        counted_from = 0 if name.startswith("sample") else 1  # as EEGLAB and BrainVision do
        return readings_of_samples(values, counted_from, eeg, table.by_mne)
    scale = unix_scale(np.nanmin(values)) if is_unix_time(values) else SECONDS_PER_UNIT.get(unit, 1.0)
    return readings_of_seconds(values, values * scale, eeg, bool(_ONSET.fullmatch(name)), table.by_mne)


def _numbers(path: Path, table: NamedRows, column: int) -> Floats:
    cells, values = table.cells(column), np.full(len(table.rows), np.nan)
    filled = [place for place, cell in enumerate(cells) if not is_missing(cell)]
    mark = decimal_mark_of([cells])
    try:
        if 2 * sum(":" in cells[place] for place in filled) > len(filled):
            values[filled] = clock_seconds([cells[place] for place in filled])
        elif wrong := next((cells[place] for place in filled if not is_number(cells[place])), None):
            raise ValueError(wrong)
        else:
            values[filled] = [to_number(cells[place], mark) for place in filled]
    except ValueError as error:
        line = next((number for (number, _), cell in zip(table.rows, cells, strict=True) if cell == str(error)), "?")
        raise InputError(f'"{path}", line {line}: {str(error)[:40]!r} is not a time. Mend that line.') from None
    return values


def _bcipy_events(text: str, eeg: Stream) -> list[Annotation] | None:
    """None unless each line has a label, a type and a time. The first offset brings the times to the first sample."""
    found = [_BCIPY_LINE.fullmatch(line.strip()) for line in text.splitlines() if line.strip()]
    lines = [(one[1], one[2], float(one[3])) for one in found if one and is_number(one[3])]
    if len(lines) < len(found) or not any(kind in ("target", "nontarget", "offset") for _, kind, _ in lines):
        return None
    offsets = {label: t for label, kind, t in lines if kind == "offset"}
    offsets |= {label: -t for label, kind, t in lines if kind == "offset_correction"}  # BciPy 1 subtracts it
    first_s, _ = span_of(eeg)
    shift_s = first_s + offsets.get("starting_offset", next(iter(offsets.values()))) if offsets else 0.0
    return [
        Annotation(t + shift_s, label if kind in ("event", "system") else kind)
        for label, kind, t in lines
        if not kind.startswith("offset")
    ]
