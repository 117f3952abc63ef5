"""Walking through several streams of a recording together, in order of time."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, log
from rtbci.recordings.stream import Chunk, Stream

STEP_BACK_S = 2.0  # further back than this, stamps are not jittery: the clock has stepped


class Cursor:
    """Hands out a stream's samples as they fall due: in the file's order, even where stamps jitter backwards."""

    def __init__(self, stream: Stream, steps_s: list[float]) -> None:
        """`steps_s` is shared by the recording's cursors, so that a step which all streams take moves them alike."""
        if not stream.timed:
            raise InputError(
                f'the recording "{stream.info.name}" states neither times nor a rate. '
                "Give the rate: --set streams.eeg.rate=HERTZ, or --rate for replay."
            )
        self.stream, self._chunks, self._steps_s = stream, stream.chunks(), steps_s
        self._steps_taken, self._shift_s, self._last_s = 0, 0.0, -math.inf
        self._rows: NDArray[Any] = np.empty(0)
        self._stamps: Floats = np.empty(0)
        self._due: Floats = np.empty(0)
        self._refill()

    @property
    def next_s(self) -> float:
        return float(self._due[0]) if len(self._due) else math.inf

    def take(self, until_s: float) -> Iterator[Chunk]:
        while self.next_s <= until_s and len(self._due):
            count = int(np.searchsorted(self._due, until_s, "right"))
            yield self._rows[:count], self._stamps[:count]
            self._rows, self._stamps, self._due = self._rows[count:], self._stamps[count:], self._due[count:]
            if not len(self._due):
                self._refill()

    def _refill(self) -> None:
        if (chunk := next(self._chunks, None)) is None:
            return
        self._rows, self._stamps = chunk[0], chunk[1] + self._shift_s
        intervals = np.diff(self._stamps, prepend=self._last_s)
        for row in np.flatnonzero(intervals < -STEP_BACK_S).tolist():
            self._undo_step(row, intervals.item(row))
        self._due = np.maximum(np.maximum.accumulate(self._stamps), self._last_s)
        self._last_s = float(self._stamps[-1])

    def _undo_step(self, row: int, interval_s: float) -> None:
        info = self.stream.info
        if self._steps_taken == len(self._steps_s):
            self._steps_s.append((1 / info.rate_hz if info.rate_hz else 0) - interval_s)
            log.warning(
                'the stamps of "%s" step back by %.1f s; later ones are moved to follow on.', info.name, -interval_s
            )
        self._stamps[row:] += self._steps_s[self._steps_taken]
        self._shift_s += self._steps_s[self._steps_taken]
        self._steps_taken += 1
        if info.rate_hz and self._rows.dtype.kind == "f":  # samples may be lost here, so no window may cross it
            self._rows = self._rows.copy()
            reach = 4 + round(0.02 * info.rate_hz)  # more than is bridged
            self._rows[max(0, row - reach) : row + reach] = np.nan


def open_cursors(streams: list[Stream]) -> list[Cursor]:
    steps_s: list[float] = []
    regular_first = sorted(range(len(streams)), key=lambda i: streams[i].info.rate_hz is None)
    cursors = {i: Cursor(streams[i], steps_s) for i in regular_first}
    return [cursors[i] for i in range(len(streams))]


def take_in_order(cursors: list[Cursor], until_s: float) -> Iterator[tuple[Cursor, NDArray[Any], Floats]]:
    """The samples that are due, from cursors that take turns, as do the parts of one stream."""
    while waiting := sorted((one for one in cursors if one.next_s < math.inf), key=lambda cursor: cursor.next_s):
        if waiting[0].next_s > until_s:
            return
        for rows, stamps in waiting[0].take(min([until_s, *(other.next_s for other in waiting[1:])])):
            yield waiting[0], rows, stamps
