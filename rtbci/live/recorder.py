"""Records raw streams and events to XDF on a thread of its own, so that a slow or full disk holds up no decision."""

import os
import threading
from collections import deque
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbci.arrays import Floats
from rtbci.errors import InputError, Problems
from rtbci.events import Event
from rtbci.recordings.xdf_writer import XdfWriter
from rtbci.streams.info import EVENTS_TYPE, Channel, StreamInfo

FLUSH_S = 0.25
OFFSET_EVERY_S = 2.0
MOST_QUEUED = 50_000  # chunks
_EVENTS = StreamInfo("rtbci-events", EVENTS_TYPE, (Channel("event"),), format="string")


class Recorder:
    def __init__(self, path: Path, problems: Problems) -> None:
        try:
            self._file = path.open("xb", buffering=0)
        except FileExistsError:
            raise InputError(f'"{path}" exists, and a recording is never overwritten. Choose another name.') from None
        except OSError as error:
            raise InputError(f'cannot record to "{path}": {error.strerror}. Choose another place.') from None
        self._path, self._problems, self._pending = path, problems, bytearray()
        self._writer = XdfWriter(self._pending.extend)
        self._chunks: deque[tuple[StreamInfo, float, NDArray[Any], Floats]] = deque()
        self._events: deque[Event] = deque()
        self._numbers: dict[StreamInfo, int] = {}
        self._offsets: dict[int, tuple[float, float]] = {}
        self._failed, self._stop = False, threading.Event()
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._thread.start()

    def add_chunk(self, info: StreamInfo, offset_s: float, rows: NDArray[Any], stamps: Floats) -> None:
        if self._has_room(self._chunks):
            self._chunks.append((info, offset_s, rows.copy(), stamps.copy()))

    def add_event(self, event: Event) -> None:
        if self._has_room(self._events):
            self._events.append(event)

    def _has_room(self, queue: deque[Any]) -> bool:
        if len(queue) >= MOST_QUEUED and not self._failed:
            self._problems.report("recording_dropped", f'the disk is too slow: "{self._path}" will have gaps.')
        return len(queue) < MOST_QUEUED and not self._failed

    def close(self) -> None:
        self._stop.set()
        self._thread.join(0.5)

    def _work(self) -> None:
        whole_bytes = 0
        with self._file:
            try:
                stopping = False
                while not stopping:
                    stopping = self._stop.wait(FLUSH_S)
                    self._encode()
                    if stopping:
                        self._writer.add_footers()
                    while self._pending:
                        del self._pending[: self._file.write(self._pending)]
                    whole_bytes = self._file.tell()
                os.fsync(self._file.fileno())
            except OSError as error:
                self._failed = True
                self._problems.report(
                    "recording_failed", f'recording to "{self._path}" has stopped: {error.strerror}. Decisions go on.'
                )
                with suppress(OSError):
                    self._file.truncate(whole_bytes)
        if not any(info.type != EVENTS_TYPE for info in self._numbers) and not self._failed:
            self._path.unlink(missing_ok=True)  # no sample ever came, so the name stays free for the next try

    def _encode(self) -> None:
        by_stream: dict[int, list[tuple[StreamInfo, float, NDArray[Any], Floats]]] = {}
        for _ in range(len(self._chunks)):
            chunk = self._chunks.popleft()
            by_stream.setdefault(id(chunk[0]), []).append(chunk)
        for chunks in by_stream.values():
            for offset_s, alike in groupby(chunks, key=lambda chunk: chunk[1]):
                _, _, rows, stamps = zip(*alike, strict=True)
                self._add(chunks[0][0], offset_s, np.concatenate(rows), np.concatenate(stamps))
        if events := [self._events.popleft() for _ in range(len(self._events))]:
            # Without arrays: writing those as text would keep the GIL for milliseconds.
            lines = np.array([[event.model_dump_json()] for event in events], object)
            self._add(_EVENTS, 0.0, lines, np.array([event.decided_at for event in events]))
        self._writer.add_boundary()

    def _add(self, info: StreamInfo, offset_s: float, rows: NDArray[Any], stamps: Floats) -> None:
        if (number := self._numbers.get(info)) is None:  # a stream that comes back unchanged goes on where it left off
            number = self._numbers[info] = self._writer.add_stream(info)
        when_s, written_s = self._offsets.get(number, (-np.inf, np.inf))
        if abs(stamps[0] - when_s) > OFFSET_EVERY_S or abs(offset_s - written_s) > 0.001:
            self._offsets[number] = stamps[0], offset_s
            self._writer.add_offset(number, stamps[0], offset_s)
        self._writer.add_samples(number, rows, stamps)
