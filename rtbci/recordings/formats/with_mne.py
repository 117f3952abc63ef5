"""An MNE `Raw`, and the files that MNE reads into one: FIF, GDF, and all that have no reader of ours."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, log
from rtbci.base.files import first_bytes
from rtbci.recordings.events.annotations import BOUNDARY, Annotation, annotate
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import regular_eeg
from rtbci.streams.arrays import unlikely_size
from rtbci.streams.eeg.roles import is_signal
from rtbci.streams.info import BAD, TRIGGER_TYPE, Channel, as_position

_VOLTAGES = ("eeg", "eog", "ecg", "emg", "ecog", "seeg", "dbs")
_MOST_SAMPLES_PER_BYTE = 1000  # even when gzipped
_GDF_NEW_SEGMENT = "32766"
_SIGNS_OF_LOSS = ("file size", "truncated", "Omitted", "Invalid tag", "Could not", "overflow")
_WHOLE = "Check that it is whole, with any companion files."


@contextmanager
def _explained(path: Path, cure: str = _WHOLE) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        try:
            yield
        except Exception as error:  # MNE raises whatever a damaged header leads to
            cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
            raise InputError(f'MNE cannot read "{path}": {cause}. {cure}') from None
    for warning in caught:
        if any(sign in str(warning.message) for sign in _SIGNS_OF_LOSS):
            log.warning('"%s": %s', path, warning.message)


def read_with_mne(path: Path, other_way: str = "") -> Recording:
    """`other_way` tells the user how else to get the recording in."""
    if path.suffix.lower() == ".gdf":
        _check_gdf_sizes(path)
    with _explained(path, f"{_WHOLE} {other_way}".strip()):
        raw = _reader_of(path)(path)
    stored_bytes = sum(Path(name).stat().st_size for name in raw.filenames if name)
    if not raw.preload and not 0 < raw.n_times <= _MOST_SAMPLES_PER_BYTE * stored_bytes:
        raise InputError(f'"{path}" claims {raw.n_times} samples, far more than it holds. Use another copy of it.')
    return _recording(raw, path)


def _reader_of(path: Path) -> Any:
    """Where MNE's own choice would hide why a file fails, or has no entry, the reader is named here."""
    if path.suffix.lower() == ".cnt":
        is_ant = first_bytes(path, 4) in (b"RIFF", b"RF64")
        return getattr(mne.io, "read_raw_ant", mne.io.read_raw) if is_ant else mne.io.read_raw_cnt
    return {".raw": mne.io.read_raw_egi, ".eeg": mne.io.read_raw_nihon}.get(path.suffix.lower(), mne.io.read_raw)


def events_as_text(path: Path) -> str:
    """A FIF file of events, as MNE would have written it to a text file."""
    with _explained(path, "Give a file from mne.write_events, or a table."):
        return "".join(f"{sample} {before} {code}\n" for sample, before, code in mne.read_events(path).tolist())


def from_raw(raw: Any) -> Recording:
    """`raw` is read as it is used, and never changed."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(f"an MNE {type(raw).__name__} is no continuous recording. Give the Raw that it came from.")
    recording = _recording(raw, Path("Raw"))
    eeg = recording.streams[0]
    voltages = [is_signal(channel) and not channel.bad for channel in eeg.info.channels]
    rows, _ = next(eeg.chunks())
    if unlikely_size(rows[:, voltages] * 1e6) and not unlikely_size(rows[:, voltages]):
        raise InputError("the Raw holds microvolts, where MNE expects volts. Multiply its data by 1e-6.")
    return recording


def _channels(raw: Any) -> list[Channel]:
    channels = []
    for header, kind in zip(raw.info["chs"], raw.get_channel_types(), strict=True):
        name = header["ch_name"]
        status = BAD if name in raw.info["bads"] else ""
        if kind in _VOLTAGES:
            channels.append(Channel(name, "volts", kind.upper(), status, position=as_position(header["loc"][:3])))
        elif kind == "stim":
            channels.append(Channel(name, "", TRIGGER_TYPE, status))
        else:
            unit = "volts" if header["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V else ""
            channels.append(Channel(name, unit, "misc", status))
    return channels


def _recording(raw: Any, path: Path) -> Recording:
    texts = {_GDF_NEW_SEGMENT: BOUNDARY} if any(str(name).lower().endswith(".gdf") for name in raw.filenames) else {}
    notes = raw.annotations
    annotations = [
        Annotation(float(onset - raw.first_time), texts.get(text, str(text)), float(duration_s))
        for onset, text, duration_s in zip(notes.onset, notes.description, notes.duration, strict=True)
    ]

    def read(start: int, stop: int) -> Floats:
        with _explained(path):
            return np.array(raw.get_data(start=start, stop=stop).T, float)

    eeg = regular_eeg(path.stem, _channels(raw), float(raw.info["sfreq"]), int(raw.n_times), read)
    eeg = replace(eeg, first_sample=int(raw.first_samp))
    if began := raw.info["meas_date"]:
        first_s = began.timestamp() + raw.first_time
        eeg.other_clocks = {"the clock of its date of measurement": lambda: first_s + raw.times}
    return Recording(path, annotate(eeg, annotations))


def _check_gdf_sizes(path: Path) -> None:
    """MNE takes memory for whatever a header claims."""
    head, size = first_bytes(path, 1 << 20), path.stat().st_size
    width = int.from_bytes(head[252 : 256 if head.startswith(b"GDF 1") else 254], "little")
    if head.startswith(b"GDF") and 256 * (width + 1) <= len(head):
        records = int.from_bytes(head[236:244], "little", signed=True)
        longest = int(np.frombuffer(head, "<u4", width, 256 + 216 * width).max(initial=0))
        if max(1, records) * longest <= 10 * size:  # a file that is merely cut short is still read
            return
    raise InputError(f'"{path}" is no GDF file, or its header claims far more than it holds. Use another copy of it.')
