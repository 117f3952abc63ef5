"""Drives the pipeline from a recording, at full speed."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, log
from rtbci.engine.pipeline import Pipeline
from rtbci.events import Event
from rtbci.offline.stream_selection import choose_streams
from rtbci.recordings.playback import Cursor, open_cursors, take_in_order
from rtbci.recordings.recording import Recording

Progress = Callable[[float], None]  # takes the share of one file that has just been done

STEP_S = 2.0  # at most this far, markers run ahead of the EEG, and motion behind it
OTHER_CLOCK_S = 86_400.0  # streams that begin further apart than this are not on one clock


def play(pipeline: Pipeline, recording: Recording, progress: Progress | None = None) -> Iterator[Event]:
    try:
        yield from _play(pipeline, recording, progress)
    except InputError as error:
        raise InputError(f'in "{recording.path}": {error}') from None


def _play(pipeline: Pipeline, recording: Recording, progress: Progress | None) -> Iterator[Event]:
    chosen, inputs = choose_streams(pipeline, recording), pipeline.config.inputs()
    cursors = iter(open_cursors([stream for streams in chosen.values() for stream in streams]))
    feeds = [
        _RecordedInput(pipeline, role, [next(cursors) for _ in streams], inputs[role][0].offset_s)
        for role, streams in chosen.items()
    ]
    _check_clocks(pipeline, feeds)
    pipeline.markers.accounts.clear()
    for feed in feeds:
        feed.connect()
    total = sum(cursor.stream.samples for feed in feeds for cursor in feed.cursors)
    while (now_s := min(feed.next_s for feed in feeds)) < math.inf:
        for feed in feeds:
            for cursor, rows, stamps in take_in_order(feed.cursors, now_s + STEP_S - feed.offset_s):
                yield from feed.push(cursor, rows, stamps)
                if progress:
                    progress(len(stamps) / total)
    yield from pipeline.finish()
    for account in pipeline.markers.accounts.values():
        if account.received and not pipeline.problems.quiet:
            log.info("%s: %s", recording.path.name, account)


class _RecordedInput:
    """One of the pipeline's inputs. Marker streams run side by side; any other's streams take turns."""

    def __init__(self, pipeline: Pipeline, role: str, cursors: list[Cursor], offset_s: float) -> None:
        self.role, self.cursors, self.offset_s = role, cursors, offset_s
        if role == "markers":  # those stamped after their stimuli come early, as if they had been stamped in time
            self.offset_s -= pipeline.config.markers.lag_s
        self._pipeline = pipeline
        self._connected: Cursor | None = None
        self._breaks_s: deque[float] = deque()

    @property
    def next_s(self) -> float:
        return min((cursor.next_s for cursor in self.cursors), default=math.inf) + self.offset_s

    def connect(self) -> None:
        if self.role == "markers":
            for source, cursor in enumerate(self.cursors):
                self._pipeline.connect(self.role, cursor.stream.info, source)
            return
        for cursor in sorted(self.cursors, key=lambda cursor: -cursor.next_s):  # the first to play comes last
            if not self._try_to_connect(cursor):
                self.cursors.remove(cursor)

    def _try_to_connect(self, cursor: Cursor) -> bool:
        try:
            self._connect(cursor)
        except InputError as error:
            if len(self.cursors) == 1:
                raise
            stream, self._connected = cursor.stream, None
            message = f'{stream.samples} samples of stream "{stream.info.name}" are left out, since {error}'
            self._pipeline.problems.report("stream_header", message, each=True)
            return False
        return True

    def _connect(self, cursor: Cursor) -> None:
        self._pipeline.connect(self.role, cursor.stream.info)
        self._connected = cursor
        margin_s = 0.25 / (cursor.stream.info.rate_hz or math.inf)  # a break's time may have been rounded
        self._breaks_s = deque(t - margin_s for t in cursor.stream.breaks_s if t - margin_s > cursor.next_s)

    def push(self, cursor: Cursor, rows: NDArray[Any], stamps: Floats) -> Iterator[Event]:
        if self.role == "markers":
            yield from self._pipeline.push_markers(rows.tolist(), stamps.tolist(), self.cursors.index(cursor))
            return
        if cursor is not self._connected:
            if self.role == "eeg":
                yield from self._pipeline.interrupt("gap")
            self._connect(cursor)
        rows = np.require(rows, float, ["C", "A", "W"])
        if self.role == "eeg":
            yield from self._push_eeg(rows, stamps)
        else:
            yield from self._pipeline.push_motion(rows, stamps, self.role)

    def _push_eeg(self, rows: Floats, stamps: Floats) -> Iterator[Event]:
        while self._breaks_s and self._breaks_s[0] <= stamps.max():
            break_s = self._breaks_s.popleft()
            if before := int(np.argmax(stamps >= break_s)):
                yield from self._pipeline.push_eeg(rows[:before], stamps[:before])
                rows, stamps = rows[before:], stamps[before:]
            self._pipeline.problems.report(
                "declared_gap", f"the recording declares a break at {stamps[0]:.3f} s; windows across breaks are void."
            )
            yield from self._pipeline.declare_gap()
        yield from self._pipeline.push_eeg(rows, stamps)


def _check_clocks(pipeline: Pipeline, feeds: list[_RecordedInput]) -> None:
    """A marker stream on another clock is left out if another one fits; anything else on one is an error."""
    signals = [feed for feed in feeds if feed.role != "markers" and feed.next_s < math.inf]
    for feed in feeds if signals else ():
        anchor = signals[0]
        leads_s = {one: one.next_s + feed.offset_s - anchor.next_s for one in feed.cursors if one.next_s < math.inf}
        strays = [cursor for cursor, lead_s in leads_s.items() if abs(lead_s) > OTHER_CLOCK_S]
        if strays and (len(strays) == len(leads_s) or feed.role != "markers"):
            later, earlier = (feed, anchor) if leads_s[strays[0]] > 0 else (anchor, feed)
            raise InputError(
                f"the {later.role} stamps begin {abs(leads_s[strays[0]]):.0f} s after the {earlier.role} stamps, so "
                "they are on another clock, such as Unix time. Give the exact difference as "
                f"streams.{later.role}.offset_s, or record with `rtbci run --record`, which puts streams on one clock."
            )
        for cursor in strays:
            feed.cursors.remove(cursor)
            message = f'the markers of "{cursor.stream.info.name}" are not used: their stamps are on another clock.'
            pipeline.problems.report("marker_source_unused", message, each=True)
