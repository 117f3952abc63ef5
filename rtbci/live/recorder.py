"""Records raw streams and events to XDF on a thread of its own, so that a slow or full disk holds up no decision."""

import errno
import os
import shutil
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, Problems
from rtbci.base.private import create_private
from rtbci.base.threads import Worker
from rtbci.recordings.formats.xdf_writer import XdfWriter
from rtbci.streams.info import EVENTS_TYPE, Channel, StreamInfo
from rtbci.streams.selectors import carries_markers

FLUSH_S = 0.25
RETRY_S = 3.0
# What a recording leaves free for the text and the model, where they matter more: the less of these two.
RESERVE_BYTES, RESERVE_SHARE = 50e6, 0.25
OFFSET_EVERY_S = 2.0
MOST_QUEUED = 100_000  # chunks and events
_EVENTS = StreamInfo("rtbci-events", EVENTS_TYPE, (Channel("event"),), format="string")


@dataclass
class _Batch:
    """A stream's chunks at one clock offset. As bytes, they are quick to join and no work for the garbage collector."""

    info: StreamInfo
    offset_s: float
    pieces: list[Any] = field(default_factory=list)
    stamps: list[float] = field(default_factory=list)

    def rows(self) -> NDArray[Any]:
        if self.info.format == "string":
            return np.array([row for piece in self.pieces for row in piece], object)
        return np.frombuffer(b"".join(self.pieces)).reshape(len(self.stamps), -1)


class Recorder:
    def __init__(self, path: Path, problems: Problems, must_save: bool = True) -> None:
        """Unless it `must_save`, it begins even where it cannot write yet, and stops before the disk is quite full."""
        self._file: BinaryIO | None = None
        self._leaves_reserve = not must_save
        self._whole_bytes = 0
        try:
            self._file = create_private(path, buffering=0)
        except FileExistsError:
            raise InputError(f'"{path}" exists, and a recording is never overwritten. Choose another name.') from None
        except OSError as error:
            if must_save:
                raise InputError(f'cannot record to "{path}": {error.strerror}. Choose another place.') from None
        self.path, self._problems, self._pending = path, problems, bytearray()
        self._writer = XdfWriter(self._pending.extend)
        self._lock, self._batches, self._queued = threading.Lock(), list[_Batch](), 0
        self._growing: dict[int, _Batch] = {}  # each stream's newest batch
        self._numbers: dict[StreamInfo, int] = {}
        self._offsets: dict[int, tuple[float, float]] = {}
        self._counts: dict[StreamInfo, int] = {}
        self.failed = False
        self._worker = Worker("recorder", self._work)

    def expect(self, info: StreamInfo) -> None:
        """Name a stream in `describe` even if it never sends."""
        with self._lock:
            self._counts.setdefault(info, 0)

    def describe(self) -> str:
        """What is in the file so far."""
        with self._lock:
            counts = [(info, count) for info, count in self._counts.items() if info is not _EVENTS]
        return ", ".join(f'{_amount(info, count)} from "{info.name}"' for info, count in counts) or "nothing"

    def add_chunk(self, info: StreamInfo, offset_s: float, rows: NDArray[Any], stamps: Floats) -> None:
        """`rows` are float64, or text."""
        self._queue(info, offset_s, rows.tolist() if info.format == "string" else rows.tobytes(), stamps.tolist())

    def add_event(self, text: bytes, t: float) -> None:
        """The JSON alone: writing an array as text would keep the GIL for milliseconds."""
        self._queue(_EVENTS, 0.0, [[text.decode()]], [t])

    def _queue(self, info: StreamInfo, offset_s: float, rows: Any, stamps: list[float]) -> None:
        if self.failed:
            return
        if self._queued >= MOST_QUEUED:
            self._problems.report("recording_dropped", f'the disk is too slow: "{self.path}" will have gaps.')
            return
        with self._lock:
            batch = self._growing.get(id(info))
            if batch is None or batch.offset_s != offset_s:
                batch = self._growing[id(info)] = _Batch(info, offset_s)
                self._batches.append(batch)
            batch.pieces.append(rows)
            batch.stamps += stamps
            self._queued += 1

    def close(self, patience_s: float = 0.5) -> None:
        self._worker.stop()
        self._worker.wait(patience_s)

    def _work(self, stop: threading.Event) -> None:
        stopping = False
        while not stopping:
            stopping = stop.wait(RETRY_S if self.failed else FLUSH_S)
            try:
                self._flush(is_last=stopping)
            except OSError as error:
                self._fail(f"{error.strerror}. It goes on when it can, and decisions go on meanwhile")
            except Exception as error:  # whatever ends this thread, the user must hear of it
                self._fail(f"{error!r}. Decisions go on")
                break
            else:
                if self.failed and not stopping:
                    self.failed = False
                    self._problems.report("recording_resumed", f'recording to "{self.path}" goes on, after a gap.')
        if self._file:
            with suppress(OSError):
                self._file.close()
                if not self._whole_bytes or not any(info.type != EVENTS_TYPE for info in self._numbers):
                    self.path.unlink()  # no sample is in it, so the name stays free for the next try

    def _flush(self, is_last: bool) -> None:
        """What cannot be written stays pending, since later chunks need the headers in it."""
        self._encode()
        if is_last:
            self._writer.add_footers()
        if self._leaves_reserve:
            disk = shutil.disk_usage(self.path.parent)
            if disk.free < min(RESERVE_BYTES, RESERVE_SHARE * disk.total):
                raise OSError(errno.ENOSPC, "the disk is nearly full")
        file = self._file = self._file or create_private(self.path, buffering=0)
        file.seek(self._whole_bytes)
        written = 0
        while written < len(self._pending):
            written += file.write(self._pending[written:])
        self._whole_bytes += written
        self._pending.clear()
        if is_last:
            os.fsync(file.fileno())

    def _fail(self, cause: str) -> None:
        if not self.failed:
            self.failed = True
            self._problems.report("recording_failed", f'recording to "{self.path}" has stopped: {cause}.')
        if self._file:
            with suppress(OSError):
                self._file.truncate(self._whole_bytes)

    def _encode(self) -> None:
        with self._lock:
            batches, self._batches, self._growing, self._queued = self._batches, [], {}, 0
        for batch in batches:
            self._add(batch.info, batch.offset_s, batch.rows(), np.array(batch.stamps))
        if batches or not self.failed:
            self._writer.add_boundary()

    def _add(self, info: StreamInfo, offset_s: float, rows: NDArray[Any], stamps: Floats) -> None:
        if (number := self._numbers.get(info)) is None:  # a stream that comes back unchanged goes on where it left off
            number = self._numbers[info] = self._writer.add_stream(info)
        when_s, written_s = self._offsets.get(number, (-np.inf, np.inf))
        if abs(stamps[0] - when_s) > OFFSET_EVERY_S or abs(offset_s - written_s) > 0.001:
            self._offsets[number] = stamps[0], offset_s
            self._writer.add_offset(number, stamps[0], offset_s)
        self._writer.add_samples(number, rows, stamps)
        with self._lock:
            self._counts[info] = self._counts.get(info, 0) + len(stamps)


def _amount(info: StreamInfo, count: int) -> str:
    if info.rate_hz and not carries_markers(info):
        return f"{count / info.rate_hz:.0f} s of {info.type}"
    return f"{count} markers" if carries_markers(info) else f"{count} samples"
