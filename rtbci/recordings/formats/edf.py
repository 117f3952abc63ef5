"""EDF and BDF, with or without annotations. MNE joins discontinuous records end to end, and rescales the values."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, log
from rtbci.base.files import reading
from rtbci.base.limits import MAX_RATE_HZ
from rtbci.devices.table import DEVICES
from rtbci.recordings.events.annotations import Annotation, annotate
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import CHUNK_ROWS, Chunk, Stream
from rtbci.streams.arrays import unlikely_size
from rtbci.streams.eeg.channels import microvolts_per
from rtbci.streams.eeg.roles import is_signal, is_trigger
from rtbci.streams.info import TRIGGER_TYPE, Channel, StreamInfo

_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)  # of each signal, in the header
_ANNOTATION_LIST = re.compile(rb"([-+]\d+[.,]?\d*)(?:\x15(\d*[.,]?\d*))?\x14([^\0]*)")
_PAUSE_BITS = {label: bit for device in DEVICES for label, bit in device.pause_bits.items()}
_SHORTEST_EPOCH_S = 10.0  # on average; a bit that rises more often carries codes
_MOST_VALUES_IN_RECORD = 1 << 24  # once all signals are at one rate


@dataclass(frozen=True)
class _EdfSignal:
    label: str
    unit: str
    gain: float
    offset: float
    first: int  # its first value's place in a record
    count: int  # of its values in a record

    @property
    def holds_annotations(self) -> bool:
        return self.label in ("EDF Annotations", "BDF Annotations")

    @property
    def channel(self) -> Channel:
        channel = Channel(self.label, self.unit)
        return Channel(self.label, "", TRIGGER_TYPE) if is_trigger(channel) else channel


def _text(raw: bytes) -> str:
    raw = raw.replace(b"\x83\xca", b"u").strip(b" \0")  # the micro sign in Shift JIS
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def _number(raw: bytes) -> float:
    return float(_text(raw.partition(b"\0")[0]).replace(",", "."))


class _EdfFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path) as file:
            fixed = file.read(256)
            count = int(_number(fixed[252:256]))
            if count < 1:
                raise ValueError("it has no signals")
            columns = [[file.read(size) for _ in range(count)] for size in _FIELD_BYTES]
        self._start = 256 * (count + 1)
        self.value_bytes = 3 if fixed[0] == 0xFF else 2
        self.record_s = _number(fixed[244:252])
        self.signals: list[_EdfSignal] = []
        first = 0
        for fields in zip(*columns, strict=True):
            self.signals.append(self._signal(fields, first))
            first += self.signals[-1].count
        self._record_bytes = first * self.value_bytes
        self.records = (path.stat().st_size - self._start) // max(1, self._record_bytes)
        if self.records < 1 or not first:
            raise ValueError(f"it has no whole record of the {self._record_bytes} bytes that it declares")
        self.signals = [self._as_codes(one) if one.count and is_trigger(one.channel) else one for one in self.signals]
        declared = int(_number(fixed[236:244]))  # -1 until the recording is closed
        if declared > self.records:
            log.warning('"%s" is cut short: %d of its %d records are there.', path, self.records, declared)

    def _signal(self, fields: tuple[bytes, ...], first: int) -> _EdfSignal:
        label, unit, count = _text(fields[0]), _text(fields[2]), int(_number(fields[8]))
        least, most, digital_least, digital_most = map(_number, fields[3:7])
        if count < 0:
            raise ValueError(f'"{label}" has {count} samples in a record')
        if most == least or digital_most == digital_least:
            return _EdfSignal(label, unit, 1.0, 0.0, first, count)
        gain = (most - least) / (digital_most - digital_least)
        return _EdfSignal(label, unit, gain, least - digital_least * gain, first, count)

    def bytes_of(self, signals: list[_EdfSignal]) -> Iterator[bytes]:
        """Those of some signals, a record at a time, with a zero between signals."""
        with reading(self.path) as file:
            for record in range(self.records if signals else 0):
                parts = []
                for signal in signals:
                    file.seek(self._start + record * self._record_bytes + signal.first * self.value_bytes)
                    parts.append(file.read(signal.count * self.value_bytes))
                yield b"\0".join(parts)

    def digital(self, first: int, count: int) -> Floats:
        """(records, values)."""
        with reading(self.path) as file:
            file.seek(self._start + first * self._record_bytes)
            return self._decode(file.read(count * self._record_bytes)).reshape(count, -1)

    def _decode(self, raw: bytes) -> Floats:
        padded = np.zeros((len(raw) // self.value_bytes, 4), np.uint8)
        padded[:, 4 - self.value_bytes :] = np.frombuffer(raw, np.uint8).reshape(-1, self.value_bytes)
        values = padded.view("<i4").ravel() >> 8 * (4 - self.value_bytes)  # the shift keeps the sign
        return np.asarray(values, float)

    def _as_codes(self, trigger: _EdfSignal) -> _EdfSignal:
        """Some programs scale a trigger's codes like any signal. Others store them as they are, whatever the range."""
        levels = np.unique(np.concatenate([np.unique(self._decode(raw)) for raw in self.bytes_of([trigger])]))
        physical = levels * trigger.gain + trigger.offset
        codes = physical.round()
        scaled = (np.abs(physical - codes) <= abs(trigger.gain)).all() and len(np.unique(codes)) == len(levels)
        return trigger if scaled else replace(trigger, gain=1.0, offset=0.0)


def read_edf(path: Path) -> Recording:
    try:
        return _read(_EdfFile(path))
    except (ValueError, OverflowError) as error:
        raise InputError(f'"{path}" has a damaged EDF or BDF header ({error}). Use another copy of the file.') from None


def _read(file: _EdfFile) -> Recording:
    signals = [signal for signal in file.signals if signal.count and not signal.holds_annotations]
    if not signals:
        raise InputError(f'"{file.path}" holds only annotations. Give the file with the samples.')
    voltages = [signal for signal in signals if is_signal(signal.channel) and microvolts_per(signal.unit)]
    per_record = max(signal.count for signal in voltages or signals)
    if not 0 < file.record_s < 1e6 or per_record > MAX_RATE_HZ * file.record_s:
        raise ValueError(f"it has {per_record} samples in {file.record_s:g} s")
    if per_record * len(signals) > _MOST_VALUES_IN_RECORD:
        raise ValueError("its records are absurdly long")
    rate_hz = round(per_record / file.record_s, 9)
    annotations, declared_starts_s = _annotations(file)
    starts_s, breaks_s = _record_starts(declared_starts_s, file, rate_hz)

    def chunks() -> Iterator[Chunk]:
        step = max(1, CHUNK_ROWS // max(signal.count for signal in signals))
        for first in range(0, file.records, step):
            digital = file.digital(first, min(step, file.records - first))
            rows = np.stack([_at_rate(digital, signal, per_record) for signal in signals], axis=1)
            yield rows, (starts_s[first : first + step, None] + np.arange(per_record) / rate_hz).ravel()

    info = StreamInfo(file.path.stem, "EEG", _channels(signals, next(chunks())[0]), rate_hz, "double64")
    breaks_s = sorted({*breaks_s, *_flagged_pauses(file, starts_s)})
    eeg = Stream(info, file.records * per_record, chunks, breaks_s=breaks_s)
    return Recording(file.path, annotate(eeg, annotations))


def _channels(signals: list[_EdfSignal], first_rows: Floats) -> tuple[Channel, ...]:
    channels, copies, seen = [], Counter(signal.label for signal in signals), Counter[str]()
    for signal in signals:  # MNE numbers repeated labels in this way
        number = f"-{seen[signal.label]}" if copies[signal.label] > 1 and signal.label else ""
        channels.append(replace(signal.channel, label=signal.label + number))
        seen[signal.label] += 1
    unitless = [is_signal(channel) and not channel.unit for channel in channels]
    if unlikely_size(first_rows[:, unitless]) and not unlikely_size(first_rows[:, unitless] * 1e6):
        channels = [replace(one, unit="volts") if blank else one for one, blank in zip(channels, unitless, strict=True)]
    return tuple(channels)


def _at_rate(digital: Floats, signal: _EdfSignal, per_record: int) -> Floats:
    """The signal's physical values, with `per_record` of them in each record."""
    values = digital[:, signal.first : signal.first + signal.count].ravel() * signal.gain + signal.offset
    coded = not is_signal(signal.channel)
    if signal.channel.type == TRIGGER_TYPE:
        values = values.round()
    if signal.count == per_record:
        return values
    places = np.arange(len(digital) * per_record) * signal.count / per_record
    if not coded:
        return np.interp(places, np.arange(len(values)), values)
    # A code is held where the signal is slower, and no pulse is dropped where it is faster.
    return np.maximum.reduceat(values, places.astype(np.int64))


def _annotations(file: _EdfFile) -> tuple[list[Annotation], list[float]]:
    """The annotations, and the start that each record declares, both from the first sample."""
    annotations, starts_s = [], []
    for raw in file.bytes_of([signal for signal in file.signals if signal.holds_annotations]):
        for place, (onset, duration, texts) in enumerate(_ANNOTATION_LIST.findall(raw)):
            if place == 0 and not texts.partition(b"\x14")[0]:
                starts_s.append(_number(onset))
            duration_s = _number(duration) if duration.strip(b".,") else 0.0
            annotations += [
                Annotation(_number(onset), _text(text), duration_s) for text in texts.split(b"\x14") if text
            ]
    origin_s = starts_s[0] if starts_s else 0.0
    return [note._replace(t=note.t - origin_s) for note in annotations], [t - origin_s for t in starts_s]


def _record_starts(declared_s: list[float], file: _EdfFile, rate_hz: float) -> tuple[Floats, list[float]]:
    """When each record begins, and the starts of those that follow a pause."""
    starts_s: Floats = np.arange(file.records, dtype=float) * file.record_s
    if len(declared_s) != file.records:
        return starts_s, []
    tolerance_s = max(1 / rate_hz, 0.002)  # onsets are written with few decimals
    pauses_s = np.diff(declared_s, prepend=-file.record_s) - file.record_s
    if (pauses_s < -tolerance_s).any():
        log.warning('the records of "%s" overlap in time, by their own account; they are joined end to end.', file.path)
        return starts_s, []
    paused = pauses_s > tolerance_s
    starts_s += np.cumsum(np.where(paused, pauses_s, 0))
    return starts_s, starts_s[paused].tolist()


def _flagged_pauses(file: _EdfFile, starts_s: Floats) -> list[float]:
    """When the recording went on after each pause, by a bit of a status channel."""
    status = next((one for one in file.signals if one.label.casefold() in _PAUSE_BITS and one.count), None)
    if status is None or file.value_bytes != 3 or (status.gain, status.offset) != (1, 0):
        return []
    byte, bit = divmod(_PAUSE_BITS[status.label.casefold()], 8)
    pauses_s, was_set = [], True
    for start_s, raw in zip(starts_s.tolist(), file.bytes_of([status]), strict=True):
        is_set = np.frombuffer(raw, np.uint8)[byte::3] & (1 << bit) > 0
        rises = np.flatnonzero(is_set & ~np.r_[was_set, is_set[:-1]])
        pauses_s += (start_s + rises * file.record_s / status.count).tolist()
        was_set = bool(is_set[-1])
    return pauses_s if len(pauses_s) * _SHORTEST_EPOCH_S <= file.records * file.record_s else []
