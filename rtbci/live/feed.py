"""Keeps one input connected, on a thread of its own: finds its stream, pulls it, and finds it again when it is lost."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.typing import NDArray

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, Problems, log
from rtbci.engine.config import StreamSettings
from rtbci.events import StreamStatus
from rtbci.live.recorder import Recorder
from rtbci.lsl.discovery import FORGET_AFTER_S, SETTLE_S, Discovery, Found
from rtbci.lsl.inlet import SLICE_S, Inlet, StreamLost
from rtbci.lsl.library import local_clock
from rtbci.streams.info import StreamInfo
from rtbci.streams.rebase import ForeignClocks, Rebaser
from rtbci.streams.selectors import StreamSelector

EXPLAIN_AFTER_S = 3.0
SYNC_PATIENCE_S = 3.0
REPLAY_BEGINS_S = 4.0


class Sink(Protocol):
    """Where a feed's samples go."""

    def connect(self, info: StreamInfo) -> None: ...
    def push(self, rows: NDArray[Any], stamps: Floats, arrived_s: float) -> None: ...
    def idle(self, reason: str | None) -> None:
        """Called while no samples come; with a reason once none are expected soon."""


@dataclass
class Shared:
    """What all the feeds of one service have in common."""

    settings: StreamSettings
    discovery: Discovery
    problems: Problems
    recorder: Recorder | None
    stop: threading.Event
    announce: Callable[[], None]
    clocks: ForeignClocks
    is_own_output: Callable[[StreamInfo], bool]
    marker_delay_s: float = 0.0
    recorded_by: dict[str, "Feed"] = field(default_factory=dict)  # by uid, since two roles may read one stream

    def in_sight(self, polling: bool = True) -> list[Found]:
        return [one for one in self.discovery.in_sight(polling) if not self.is_own_output(one.info)]


class Feed:
    def __init__(self, selector: StreamSelector, required: bool, sink: Sink, shared: Shared) -> None:
        self.selector, self.required, self._sink, self._shared = selector, required, sink, shared
        self.status = StreamStatus(state="waiting")
        self.delivered = self._is_replay = False
        self._dropped, self._unfit_uids = ("", 0.0), set[str]()

    def run(self) -> None:
        """Raises `InputError` for what is wrong from the start. Later faults are reported and outlived."""
        began_s, shared = local_clock(), self._shared
        while not shared.stop.is_set():
            found = None
            try:
                if found := self._choose(local_clock() - began_s):
                    self._follow(found)
            except StreamLost:
                self._dropped = found.uid if found else "", local_clock()
                if self.status.name and not shared.stop.is_set():
                    self._report_loss()
                elif not self.status.name:
                    self._change("waiting", self.status.message)
            except InputError as error:
                self._unfit_uids |= {found.uid} if found else set()
                if not self.delivered and (self.required or local_clock() - began_s < EXPLAIN_AFTER_S):
                    raise
                self._change("refused", str(error))
            if not shared.stop.wait(SLICE_S):
                self._sink.idle("eeg_lost" if self.delivered else "no_eeg")

    def _report_loss(self) -> None:
        stream = f'the {self.selector.role} stream "{self.status.name}"'
        if self.status.state != "lost":
            self._shared.problems.counts[f"{self.selector.role}_lost"] += 1
        self._change(
            "lost", f"the replay of {stream} has ended" if self._is_replay else f"{stream} is lost; looking for it"
        )

    def _change(self, state: str, message: str | None = None) -> None:
        status = self.status
        if (state, message) != (status.state, status.message):
            if message and message != status.message:
                is_normal = state == "waiting" or (state == "lost" and self._is_replay)
                (log.info if is_normal else log.warning)("%s", message)
            status.state, status.message = state, message
            self._shared.announce()

    def _candidates(self, polling: bool = True) -> list[Found]:
        found = [one for one in self._shared.in_sight(polling) if self.selector.matches(one.info)]
        self._unfit_uids &= {one.uid for one in found}
        found = [one for one in found if one.uid not in self._unfit_uids]
        # A source that has died stays in sight for a few seconds, beside its successor.
        uid, dropped_s = self._dropped
        return [one for one in found if one.uid != uid] or (found if local_clock() > dropped_s + FORGET_AFTER_S else [])

    def _choose(self, waited_s: float) -> Found | None:
        if len(found := self._candidates()) > 1:
            raise self.selector.several_found([one.info for one in found])
        if not found and not self._unfit_uids and self.status.state == "refused":
            self._change("lost" if self.status.name else "waiting")
        if not found and self.required:
            self._shared.discovery.hurry()
        if not found and self.required and not self.status.name:
            complaint = self.selector.none_found([one.info for one in self._shared.in_sight()])
            if waited_s > (self._shared.settings.wait_s or float("inf")):
                raise complaint
            if waited_s > EXPLAIN_AFTER_S:
                self._change("waiting", f"waiting: {complaint}")
        return found[0] if found else None

    def _follow(self, found: Found) -> None:
        stop = self._shared.stop
        if self.status.state == "waiting":
            self._change("connecting")
        inlet, deadline_s = Inlet(self._shared.discovery, found, stop.is_set), local_clock() + SYNC_PATIENCE_S
        # Wait for the clock's first answer, and for any second stream of the same name to show.
        while (inlet.offset_s() is None and local_clock() < deadline_s) or local_clock() < found.since_s + SETTLE_S:
            if stop.wait(0.02):
                return
        if self._has_rival():
            return
        self._sink.connect(inlet.info)
        inlet.open()
        status = self.status
        status.name, status.rate, status.measured_rate = inlet.info.name, inlet.info.rate_hz, None
        self._is_replay = inlet.is_replay
        if self._shared.recorder:
            self._shared.recorder.expect(inlet.info)
        self._connected(inlet.info)
        try:
            shared = self._shared
            rebaser = Rebaser(inlet.info, self.selector, shared.clocks, shared.problems, shared.marker_delay_s)
            self._pump(found, inlet, rebaser)
        finally:
            if self._shared.recorded_by.get(found.uid) is self:
                del self._shared.recorded_by[found.uid]

    def _has_rival(self) -> bool:
        return len(self._candidates(polling=False)) > 1

    def _connected(self, info: StreamInfo) -> None:
        log.info("%s: connected to %s", self.selector.role, info)
        self._change("silent")

    def _pump(self, found: Found, inlet: Inlet, clock: Rebaser) -> None:
        sink, recorder, stop, info = self._sink, self._shared.recorder, self._shared.stop, inlet.info
        heard_s = counted_s = local_clock()
        count, flowing = 0, False
        self._synchronise(inlet, clock)
        while not stop.is_set():
            chunk, now_s = inlet.pull(), local_clock()
            if chunk is None:
                flowing = flowing and now_s - heard_s < self._shared.settings.stall_s
                self._endure_silence(found, now_s - heard_s)
            else:
                (rows, stamps), heard_s = chunk, now_s
                count += len(stamps)
                if not flowing:
                    flowing = self.delivered = True
                    self._change("ready")
                for part, offset_s in clock.split(stamps, now_s) or ((None, clock.offset_s),):
                    if part is not None:
                        rows, stamps = chunk[0][part], chunk[1][part]
                        if part.stop is None and self.status.samples:
                            sink.idle("clock_step")
                    sink.push(rows, stamps + offset_s if offset_s else stamps, now_s)
                    if recorder and self._shared.recorded_by.setdefault(found.uid, self) is self:
                        recorder.add_chunk(info, offset_s, rows, stamps)
            if now_s - counted_s > 2:
                self.status.samples += count
                self.status.measured_rate = round(count / (now_s - counted_s) / info.speed, 1) if info.rate_hz else None
                count, counted_s = 0, now_s
                self._synchronise(inlet, clock)

    def _synchronise(self, inlet: Inlet, clock: Rebaser) -> None:
        offset_s = inlet.offset_s()
        self.status.synchronised = offset_s is not None
        if offset_s is None:
            self._shared.problems.report(
                "unsynchronised", f'the clock of "{inlet.info.name}" does not answer. Let UDP through.'
            )
        elif not clock.rebased:
            clock.offset_s = offset_s

    def _endure_silence(self, found: Found, silent_s: float) -> None:
        stalled = silent_s > self._shared.settings.stall_s
        self._sink.idle("eeg_stalled" if stalled else None)
        # A replay gives its other streams a moment to find a consumer before it begins.
        if not stalled or (self._is_replay and self.status.state == "silent" and silent_s < REPLAY_BEGINS_S):
            return
        in_sight = [one.uid for one in self._candidates()]
        self._change("stalled", f'the {self.selector.role} stream "{found.info.name}" is there, but sends no samples')
        # A dead source can leave its connection open, so a silent one gives way to a successor.
        if found.uid not in in_sight or (len(in_sight) > 1 and self.status.samples):
            raise StreamLost
