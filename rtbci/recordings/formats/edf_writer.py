"""Writes EDF+, a record at a time. edfio, which MNE uses, would need all the samples in memory."""

import math
from collections import deque
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, listed, log, printable
from rtbci.recordings.events.annotations import Annotation
from rtbci.recordings.formats.spool import Spool

LOWEST, HIGHEST = -32768, 32767
COARSE_STEP_UV = 0.5
LARGEST_UV = 9_999_999  # that the header's eight characters can hold, with a sign
LABEL_CHARS = 16
TIMEKEEPING_BYTES = 24


def write_edf(spool: Spool, path: Path) -> None:
    rows = max(1, round(spool.rate_hz))
    record_s = float(f"{rows / spool.rate_hz:.6f}")
    records = math.ceil(spool.samples / rows)
    annotations = list(spool.annotations)
    if padding := records * rows - spool.samples:  # a record is always whole
        annotations.append(Annotation(spool.samples / spool.rate_hz, "BAD_ACQ_SKIP", padding / spool.rate_hz))
    # An annotation may lie in any record, so they are spread evenly.
    waiting = deque(map(_encode, annotations))
    room = TIMEKEEPING_BYTES + sum(map(len, waiting)) // records + max(map(len, waiting), default=0) + 1
    room += room % 2
    lows_uv, highs_uv = _ranges(spool)
    steps_uv = (highs_uv - lows_uv) / (HIGHEST - LOWEST)
    if coarse := [one.label for one, step in zip(spool.channels, steps_uv, strict=True) if step > COARSE_STEP_UV]:
        log.warning(
            "EDF has 16 bits, so the wide range of %s leaves steps of up to %.1f µV. A .fif file has no such limit.",
            listed(coarse),
            steps_uv.max(),
        )
    with path.open("wb") as file:
        file.write(_header(spool, records, record_s, rows, room // 2, lows_uv, highs_uv))
        for number, chunk in enumerate(spool.chunks(rows)):
            whole = np.pad(chunk, [(0, rows - len(chunk)), (0, 0)], "edge")
            counts = np.clip(np.round((whole - lows_uv) / steps_uv) + LOWEST, LOWEST, HIGHEST)
            notes = f"+{number * record_s:.6f}\x14\x14\0".encode()
            while waiting and len(notes) + len(waiting[0]) <= room:
                notes += waiting.popleft()
            file.write(counts.T.astype("<i2").tobytes() + notes.ljust(room, b"\0"))


def _encode(note: Annotation) -> bytes:
    return f"{note.t:+.6f}\x15{note.duration_s:.6f}\x14{printable(note.text)}\x14\0".encode()


def _ranges(spool: Spool) -> tuple[Floats, Floats]:
    """Whole microvolts, with room to spare: a value at the very limit would be read as railed."""
    lows_uv = np.full(len(spool.channels), np.inf)
    highs_uv = -lows_uv
    for chunk in spool.chunks(4096):
        lows_uv = np.minimum(lows_uv, chunk.min(0))
        highs_uv = np.maximum(highs_uv, chunk.max(0))
    spare_uv = 1 + 0.01 * (highs_uv - lows_uv)
    lows_uv, highs_uv = np.floor(lows_uv - spare_uv), np.ceil(highs_uv + spare_uv)
    if not np.abs([lows_uv, highs_uv]).max() <= LARGEST_UV:
        raise InputError("the EEG is too large for an EDF file. Check streams.eeg.unit, or write a .fif file.")
    return lows_uv, highs_uv


def _fields(values: Iterable[object], width: int) -> bytes:
    return b"".join(printable(str(one)).encode("ascii", "replace")[:width].ljust(width) for one in values)


def _header(
    spool: Spool, records: int, record_s: float, rows: int, annotation_rows: int, lows_uv: Floats, highs_uv: Floats
) -> bytes:
    count = len(spool.channels)
    labels = [one.label for one in spool.channels]
    if len({_fields([label], LABEL_CHARS) for label in labels}) < count:
        raise InputError(
            f"EDF cuts labels to {LABEL_CHARS} ASCII characters, and two of these would be the same. "
            "Shorten them with streams.eeg.labels, or write a .fif file."
        )
    parts: list[tuple[Iterable[object], int]] = [
        (["0"], 8),
        (["X X X X", "Startdate X X X rtbci"], 80),
        (["01.01.85", "00.00.00", 256 * (count + 2)], 8),
        (["EDF+C"], 44),
        ([records, f"{record_s:.7g}"], 8),
        ([count + 1], 4),
        ([*labels, "EDF Annotations"], LABEL_CHARS),
        ([*(one.type for one in spool.channels), ""], 80),
        ([*["uV"] * count, ""], 8),
        ([*lows_uv.astype(int), -1, *highs_uv.astype(int), 1], 8),
        ([LOWEST] * (count + 1) + [HIGHEST] * (count + 1), 8),
        ([""] * (count + 1), 80),
        ([*[rows] * count, annotation_rows], 8),
        ([""] * (count + 1), 32),
    ]
    return b"".join(_fields(values, width) for values, width in parts)
