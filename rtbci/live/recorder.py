"""Records raw streams and events to XDF on a thread of its own, so that a slow or full disk holds up no decision."""

import os
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, Problems
from rtbci.base.threads import Worker
from rtbci.recordings.formats.xdf_writer import XdfWriter
from rtbci.streams.info import EVENTS_TYPE, Channel, StreamInfo
from rtbci.streams.selectors import carries_markers

FLUSH_S = 0.25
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
    def __init__(self, path: Path, problems: Problems) -> None:
        try:
            self._file = path.open("xb", buffering=0)
        except FileExistsError:
            raise InputError(f'"{path}" exists, and a recording is never overwritten. Choose another name.') from None
        except OSError as error:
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
        whole_bytes = 0
        with self._file:
            try:
                stopping = False
                while not stopping:
                    stopping = stop.wait(FLUSH_S)
                    self._encode()
                    if stopping:
                        self._writer.add_footers()
                    while self._pending:
                        del self._pending[: self._file.write(self._pending)]
                    whole_bytes = self._file.tell()
                os.fsync(self._file.fileno())
            except Exception as error:  # whatever ends this thread, the user must hear of it
                self.failed, cause = True, error.strerror if isinstance(error, OSError) else repr(error)
                self._problems.report(
                    "recording_failed", f'recording to "{self.path}" has stopped: {cause}. Decisions go on.'
                )
                with suppress(OSError):
                    self._file.truncate(whole_bytes)
        if not any(info.type != EVENTS_TYPE for info in self._numbers) and not self.failed:
            self.path.unlink(missing_ok=True)  # no sample ever came, so the name stays free for the next try

    def _encode(self) -> None:
        with self._lock:
            batches, self._batches, self._growing, self._queued = self._batches, [], {}, 0
        for batch in batches:
            self._add(batch.info, batch.offset_s, batch.rows(), np.array(batch.stamps))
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
