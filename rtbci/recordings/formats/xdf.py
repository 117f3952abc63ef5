"""Reads XDF a chunk at a time. pyxdf loads a whole file, and misreads some that were cut short."""

import gzip
import os
import struct
import tempfile
import threading
import weakref
import zlib
from array import array
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, listed, log
from rtbci.base.files import GZIP_MAGIC
from rtbci.base.limits import MAX_DECLARED_CHANNELS, MAX_STREAMS
from rtbci.recordings.formats import xdf_layout as xdf
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import CHUNK_ROWS, Chunk, Stream
from rtbci.streams.info import NUMBER_FORMATS, StreamInfo, parse_header

RESET_S = 1.0  # a larger change of offset means that the sender's clock was reset
_LONGEST_HEADER = 1 << 24
_DAMAGE = (ValueError, IndexError, struct.error)


def _unpacked(path: Path) -> IO[bytes]:
    try:
        with ExitStack() as on_failure:
            file = on_failure.enter_context(tempfile.TemporaryFile())
            try:
                with gzip.open(path) as packed:
                    if not packed.peek(4).startswith(xdf.MAGIC[:1]):
                        raise InputError(f'"{path}" is not an XDF file. Check that it is the file you meant.')
                    while piece := packed.read1(1 << 16):
                        file.write(piece)
            except (EOFError, zlib.error, gzip.BadGzipFile):
                log.warning('"%s" is damaged or cut short; what could be unpacked is used.', path)
            file.flush()
            on_failure.pop_all()
    except OSError as error:
        raise InputError(
            f'cannot unpack "{path}" into the temporary folder: {error.strerror}. '
            "Free some space there, set TMPDIR to another folder, or unpack the file yourself."
        ) from None
    return file


class _XdfFile:
    """The file, unpacked to a temporary one if it is gzipped."""

    def __init__(self, path: Path) -> None:
        self.path, self._lock = path, threading.Lock()
        self._file: IO[bytes] = path.open("rb")
        if self._file.read(2) == GZIP_MAGIC:
            self._file.close()
            self._file = _unpacked(path)
        self.size = self._file.seek(0, os.SEEK_END)
        weakref.finalize(self, self._file.close)

    def read(self, start: int, length: int) -> bytes:
        with self._lock:
            self._file.seek(start)
            return self._file.read(length)

    def after_next_boundary(self, start: int) -> int:
        for at in range(start, self.size, 1 << 20):
            if (found := self.read(at, (1 << 20) + 15).find(xdf.BOUNDARY_MARK)) >= 0:
                return at + found + len(xdf.BOUNDARY_MARK)
        return self.size


@dataclass
class _StreamIndex:
    info: StreamInfo
    samples: int = 0
    chunks: "array[int]" = field(default_factory=lambda: array("q"))  # start, length, and offsets seen before it
    offsets: list[tuple[float, float]] = field(default_factory=list)  # when (on the sender's clock), and how much


def read_xdf(path: Path) -> Recording:
    source, indices = _XdfFile(path), dict[int, _StreamIndex | None]()
    if source.read(0, 4) != xdf.MAGIC:
        raise InputError(f'"{path}" is not an XDF file. Check that it is the file you meant.')
    at, lost = 4, 0
    while at < source.size:
        try:
            at = _index_chunk(source, at, indices)
        except _DAMAGE:
            resume = source.after_next_boundary(at + 1)
            at, lost = resume, lost + resume - at
    usable = [index for index in indices.values() if index]
    if too_wide := len(indices) - len(usable):
        complaint = f'"{path}" has {too_wide} streams that claim over {MAX_DECLARED_CHANNELS} channels'
        if not usable:
            raise InputError(f"{complaint}, so it is damaged. Use another copy of it.")
        log.warning("%s; they are left out.", complaint)
    if not usable:
        raise InputError(f'"{path}" holds no stream: it is damaged, or the recording never began. Use another file.')
    if lost:
        used = f"{100 - 100 * lost / at:.1f}%"
        log.warning('"%s" is damaged or cut short: %d bytes are lost, and the other %s is used.', path, lost, used)
    _warn_of_unsynchronised(path, [one for one in usable if one.samples and one.info.hostname])
    return Recording(path, [Stream(one.info, one.samples, partial(_chunks, source, one)) for one in usable], True)


def _warn_of_unsynchronised(path: Path, streams: list[_StreamIndex]) -> None:
    """Each computer has an LSL clock of its own, and only the clock offsets bring them together."""
    if len({one.info.hostname for one in streams}) > 1 and (lacking := [one for one in streams if not one.offsets]):
        log.warning(
            '"%s" has streams from several computers, and no clock offsets for %s, whose stamps are taken to be on the '
            "recorder's clock all the same. If they are not, give the difference as that stream's offset_s.",
            path,
            listed(str(one.info) for one in lacking),
        )


def _index_chunk(source: _XdfFile, at: int, indices: dict[int, _StreamIndex | None]) -> int:
    """Note the chunk that begins `at`, and return where it ends. A stream that is left out has the index None."""
    head = source.read(at, 40)
    length, body = xdf.unpack_length(head, 0)
    (tag,) = struct.unpack_from("<H", head, body)
    end = at + body + length
    if length < 2 or end > source.size or not 0 < tag < 256:
        raise ValueError("not a chunk")
    if tag in (xdf.STREAM_HEADER, xdf.SAMPLES, xdf.CLOCK_OFFSET):
        (number,), content = struct.unpack_from("<I", head, body + 2), body + 6
        if length < 8 or (tag == xdf.STREAM_HEADER) == (number in indices):
            raise ValueError("no such stream")
        if tag == xdf.STREAM_HEADER:
            indices[number] = _new_index(source.read(at + content, min(length - 6, _LONGEST_HEADER)))
            channels = sum(len(index.info.channels) for index in indices.values() if index)
            if len(indices) > MAX_STREAMS or channels > 4 * MAX_DECLARED_CHANNELS:
                raise InputError(
                    f'"{source.path}" claims {len(indices)} streams and {channels} channels or more, so it is '
                    "damaged. Use another copy of it."
                )
        elif (index := indices[number]) is None:
            pass
        elif tag == xdf.CLOCK_OFFSET:
            if np.isfinite(offset := struct.unpack_from("<dd", head, content)).all():
                index.offsets.append(offset)
        else:
            count, _ = xdf.unpack_length(head, content)
            if count * (1 + len(index.info.channels)) > length:
                raise ValueError("too many samples")
            index.samples += count
            index.chunks.extend((at + content, length - 6, len(index.offsets)))
    return end


def _new_index(header: bytes) -> _StreamIndex | None:
    try:
        info = parse_header(header.decode(errors="replace"))
    except InputError as error:
        raise ValueError(error) from None
    if not info.channels or info.format not in ("string", *NUMBER_FORMATS):
        raise ValueError("no such format")
    return _StreamIndex(info) if len(info.channels) <= MAX_DECLARED_CHANNELS else None


def _chunks(source: _XdfFile, index: _StreamIndex) -> Iterator[Chunk]:
    offsets, last_stamp = _ClockOffsets(index.offsets), 0.0
    interleaved = len(set(index.chunks[2::3])) > 1
    period_s = 1 / index.info.rate_hz if index.info.rate_hz else 0.0
    for start, length, offsets_before in zip(*(index.chunks[k::3] for k in range(3)), strict=True):
        try:
            rows, stamps = _samples(source.read(start, length), index.info)
        except _DAMAGE:
            log.warning('"%s" has a damaged chunk in stream "%s"; it is skipped.', source.path, index.info.name)
            continue
        if len(rows):
            if (omitted := ~np.isfinite(stamps)).any():  # these follow on from the last one given
                known = np.maximum.accumulate(np.where(omitted, -1, np.arange(len(stamps))))
                stamps = np.where(known < 0, last_stamp, stamps[known]) + (np.arange(len(stamps)) - known) * period_s
            last_stamp = stamps[-1]
            stamps = offsets.synchronise(stamps, offsets_before if interleaved else None)
            for first in range(0, len(rows), CHUNK_ROWS):
                yield rows[first : first + CHUNK_ROWS], stamps[first : first + CHUNK_ROWS]


def _samples(raw: bytes, info: StreamInfo) -> Chunk:
    """A stamp that the file leaves out is NaN."""
    count, at = xdf.unpack_length(raw, 0)
    width = len(info.channels)
    text = info.format == "string"
    dtype = np.dtype(object if text else NUMBER_FORMATS[info.format])
    if not text and len(raw) - at == count * (9 + width * dtype.itemsize):
        records = np.frombuffer(raw, [("size", "u1"), ("stamp", "<f8"), ("values", dtype, (width,))], count, at)
        if (records["size"] == 8).all():
            return records["values"], records["stamp"].copy()
    rows, stamps = np.empty((count, width), dtype), np.full(count, np.nan)
    for n in range(count):
        if raw[at] == 8:
            (stamps[n],) = struct.unpack_from("<d", raw, at + 1)
        elif raw[at]:
            raise ValueError("not a stamp")
        at += 1 + raw[at]
        if text:
            for c in range(width):
                length, at = xdf.unpack_length(raw, at)
                rows[n, c], at = raw[at : at + length].decode(errors="replace"), at + length
        else:
            rows[n], at = np.frombuffer(raw, dtype, width, at), at + width * dtype.itemsize
    if at != len(raw):
        raise ValueError("wrong length")
    return rows, stamps


class _ClockOffsets:
    """A stream's clock offsets in segments between resets, each smoothed by a running median."""

    def __init__(self, offsets: list[tuple[float, float]]) -> None:
        times, values = np.reshape(offsets, (-1, 2)).T
        self._starts = np.flatnonzero(np.abs(np.diff(values)) > RESET_S) + 1
        self._segments = [
            (when, np.median(np.lib.stride_tricks.sliding_window_view(np.pad(size, 2, "edge"), 5), axis=1))
            for when, size in zip(np.split(times, self._starts), np.split(values, self._starts), strict=True)
            if len(when)
        ]

    def synchronise(self, stamps: Floats, offsets_before: int | None) -> Floats:
        """`offsets_before` is the chunk's place among the offsets, if the file has them in between its samples."""
        if len(self._segments) < 2:
            return stamps + np.interp(stamps, *self._segments[0]) if self._segments else stamps
        if offsets_before is None:
            near = self._segments
            distances = [np.maximum(when[0] - stamps, stamps - when[-1]) for when, _ in near]
        else:
            own = int(np.searchsorted(self._starts, offsets_before - 1, "right"))
            near = self._segments[own : own + 1 + (offsets_before in self._starts)]
            distances = [np.abs(stamps - when[end]) for (when, _), end in zip(near, (-1, 0), strict=False)]
        shifts = np.array([np.interp(stamps, *segment) for segment in near])
        synchronised: Floats = stamps + shifts[np.argmin(distances, axis=0), np.arange(len(stamps))]
        return synchronised
