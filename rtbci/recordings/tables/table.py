"""Tables: a vendor's export, or any with channels, an optional time and optional markers."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, log
from rtbci.base.text import comparable
from rtbci.devices import headings
from rtbci.devices.table import DEVICES
from rtbci.recordings.events.annotations import Annotation, annotate
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import Stream, in_memory
from rtbci.recordings.tables.cells import is_number, split_table, to_number
from rtbci.recordings.tables.column_layouts import name_columns
from rtbci.recordings.tables.columns import Column, read_columns
from rtbci.recordings.tables.times import Timing, find_time, looks_like_time, read_other_clock, stated_rate, time_rows
from rtbci.streams.eeg.roles import is_electrode, is_signal
from rtbci.streams.eeg.value_roles import ValuePattern, pattern_of
from rtbci.streams.info import OTHER_TYPE, TRIGGER_TYPE, Channel, StreamInfo
from rtbci.streams.markers.triggers import marker_text

_LARGEST_CODE = 0xFFFF  # that the default trigger_mask lets through
_LABEL_PREFIXES = [device.label_prefix for device in DEVICES if device.label_prefix]


def read_table(path: Path, rate_hz: float | None) -> Recording:
    cells = split_table(path)
    columns, count = read_columns(path, cells)
    rate_hz = rate_hz or stated_rate(cells.title, columns, cells.decimal_mark)
    counters = [column for column in columns if headings.COUNTER.fullmatch(column.name)]
    warnings: list[str] = []
    if known := name_columns(path, cells, columns):
        device, layout, columns = known
        counters = [] if layout.counter is None else [columns[layout.counter]]
        rate_hz = rate_hz or device.rate_hz
        warnings.append(
            f'"{path}" has no headings and is read as a file of {device.name}, with EEG in columns '
            f"{layout.eeg.start + 1} to {layout.eeg.stop}. If it is not, set streams.eeg.channels."
        )
    time = _take_time(path, columns, warnings)
    timing = time_rows(path, count, time, [one.numbers for one in counters if one.numbers is not None], rate_hz)
    events = _find_events(path, columns, warnings)
    streams = _signal_streams(path, [column for column in columns if column not in events], events, timing)
    streams[0].warnings = warnings
    streams[0].other_clocks = {
        f'the column "{column.channel.label or number}"': partial(read_other_clock, path, column, count, timing.rate_hz)
        for number, column in enumerate(columns, 1)
        if column is not time and (column.holds_times or (not is_electrode(column.name) and looks_like_time(column)))
    }
    for column in events:
        if not _is_trigger_line(column) or streams[0].info.type != "EEG":
            annotations = _annotations(column, columns, timing.stamps, cells.decimal_mark)
            streams[0], *markers = annotate(streams[0], annotations, column.channel.label or "markers")
            streams += markers
    return Recording(path, streams)


def _take_time(path: Path, columns: list[Column], warnings: list[str]) -> Column | None:
    """A named time column is removed. One that is only guessed stays, so that the others keep their numbers."""
    if time := find_time(columns):
        columns.remove(time)
    elif time := next((one for one in columns if not is_electrode(one.name) and looks_like_time(one)), None):
        time.channel = replace(time.channel, type=OTHER_TYPE)
        number = columns.index(time) + 1
        warnings.append(f'column {number} of "{path}" is taken as the time, going by its values. Name it "time".')
    return time


def _find_events(path: Path, columns: list[Column], warnings: list[str]) -> list[Column]:
    """The columns of markers. Any other column of words is named, as it will be left out."""
    named, guessed = [column for column in columns if column.holds_events], []
    for number, column in enumerate(columns, 1):
        about_time = column.holds_times or column.name == "date" or headings.ABOUT_EVENTS.fullmatch(column.name)
        if column in named or about_time:
            continue
        heading = f'the column "{column.channel.label or number}" of "{path}"'
        if _has_known_words(column) or (not named and _looks_like_events(column)):
            guessed.append(column)
            warnings.append(f'{heading} is taken as markers, going by its values. Name it "marker".')
        elif column.numbers is None and (column.texts or (column.name and is_signal(column.channel))):
            log.warning('%s holds no numbers and is left out. Name it "marker" if it is one.', heading)
    return named + guessed


def _has_known_words(column: Column) -> bool:
    return any(comparable(text) in ("target", "nontarget", "stimulus") for text in set(column.texts.values()))


def _looks_like_events(column: Column) -> bool:
    """Whether it holds words that come again and again, or whole numbers between empty cells."""
    if column.numbers is None:
        changes = sum(column.texts.get(row - 1) != text for row, text in column.texts.items())
        return 0 < 2 * len(set(column.texts.values())) <= changes
    codes = column.numbers[np.isfinite(column.numbers)]
    unexplained = is_signal(column.channel) and not is_electrode(column.name)
    return unexplained and pattern_of(column.numbers) is ValuePattern.SPARSE and bool((codes == codes.round()).all())


def _signal_streams(path: Path, columns: list[Column], events: list[Column], timing: Timing) -> list[Stream]:
    numeric = [(column, column.numbers) for column in columns if column.numbers is not None]
    sensors = headings.QUATERNION, headings.TURNING, headings.OTHER_MOTION
    quaternion, turning, other = ([one for one in numeric if name.fullmatch(one[0].name)] for name in sensors)
    motion = [*quaternion, *turning, *other] if len(quaternion) >= 4 or len(turning) >= 3 else []
    for column, _ in motion:
        column.channel = replace(column.channel, type=OTHER_TYPE)
    numeric = [one for one in numeric if one[0].name not in ("qw", "qx", "qy", "qz")]
    streams = []
    if numeric and (not motion or any(is_signal(column.channel) for column, _ in numeric)):
        streams.append(_eeg_stream(path, numeric, events, timing))
    if motion:
        streams.append(_motion_stream(path, motion, timing))
    if not streams:
        raise InputError(f'"{path}" has no column of samples. Check that it is the file you meant.')
    return streams


def _eeg_stream(path: Path, numeric: list[tuple[Column, Floats]], events: list[Column], timing: Timing) -> Stream:
    """Columns of codes come after the others, so that markers.trigger_channel can name any of them."""
    channels = [_without_prefix(column.channel) for column, _ in numeric]
    values = [numbers for _, numbers in numeric]
    for column in events:
        if column.numbers is not None:
            kind = TRIGGER_TYPE if _is_trigger_line(column) else OTHER_TYPE
            channels.append(Channel(column.channel.label, type=kind, alias=column.channel.alias))
            values.append(np.nan_to_num(column.numbers))
    rows = np.stack(values, axis=1)
    info = StreamInfo(path.stem, "EEG", tuple(channels), timing.rate_hz, "double64")
    return replace(in_memory(info, rows, timing.stamps, timing.known), breaks_s=timing.breaks_s)


def _without_prefix(channel: Channel) -> Channel:
    """EmotivPRO exports as "EEG.Pz" what it streams as "Pz"."""
    labels = (channel.label.removeprefix(prefix) for prefix in _LABEL_PREFIXES if channel.label.startswith(prefix))
    return replace(channel, label=next(filter(is_electrode, labels), channel.label))


def _motion_stream(path: Path, columns: list[tuple[Column, Floats]], timing: Timing) -> Stream:
    """A sensor that is slower than the EEG leaves its cells empty in the rows between its samples."""
    rows = np.stack([values for _, values in columns], axis=1)
    filled = np.flatnonzero(np.isfinite(rows[:, 0]))
    rate_hz = timing.rate_hz
    if rate_hz and len(filled) > 1:
        rate_hz /= float(np.median(np.diff(filled)))
    channels = tuple(replace(column.channel, type="") for column, _ in columns)
    info = StreamInfo(f"{path.stem}-motion", "MoCap", channels, rate_hz, "double64")
    return in_memory(info, rows[filled], timing.stamps[filled], timing.known)


def _is_blank_at_rest(column: Column) -> bool:
    """Whether most of the cells are empty, so that even a 0 is a code."""
    return column.numbers is not None and bool(np.isnan(column.numbers).mean() > 0.5)


def _is_trigger_line(column: Column) -> bool:
    """Whether the column can be decoded as an amplifier's trigger line would be, and lose nothing."""
    if column.numbers is None or (_is_blank_at_rest(column) and (column.numbers == 0).any()):
        return False
    values = np.nan_to_num(column.numbers, posinf=0, neginf=0)
    if (values != values.round()).any():
        return False
    coded = values != 0
    if coded.mean() > 0.5:
        return True
    # A list of events may hold any number, and may hold one in the row after another.
    in_a_row = coded[1:] & coded[:-1] & (np.diff(values) != 0)
    is_list = np.isnan(column.numbers).any() and in_a_row.any()
    return not (is_list or coded[0] or values.min() < 0 or values.max() > _LARGEST_CODE)


def _annotations(column: Column, columns: list[Column], stamps: Floats, decimal_mark: str) -> list[Annotation]:
    texts = column.texts
    zero_is_a_code = _is_blank_at_rest(column) or (column.numbers is None and 2 * len(texts) < len(stamps))
    if column.numbers is not None:
        coded_rows = np.flatnonzero(np.isfinite(column.numbers) & (zero_is_a_code | (column.numbers != 0))).tolist()
        texts = {row: marker_text(column.numbers.item(row)) for row in coded_rows}
    dates = next((one.texts for one in columns if headings.EVENT_TIMES.fullmatch(one.name)), {})
    annotations = []
    for row, cell in texts.items():
        if texts.get(row - 1) == cell and row not in dates:  # a code that is held over several rows is one marker
            continue
        codes = cell.split(":") if headings.EVENT_CODES.fullmatch(column.name) else [cell]
        codes = codes if all(map(is_number, codes)) else [cell]
        own_times = dates.get(row, "").split(":")
        times = [stamps.item(row)] * len(codes)
        if len(own_times) == len(codes) and all(map(is_number, own_times)):
            times = [to_number(text, decimal_mark) for text in own_times]
        for t, code in zip(times, codes, strict=True):
            text = marker_text(to_number(code, decimal_mark)) if is_number(code) else code
            if text != "0" or zero_is_a_code:
                annotations.append(Annotation(t, text))
    return annotations
