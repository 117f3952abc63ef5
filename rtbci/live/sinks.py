"""From each feed into the pipeline, and from there to the bus."""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import wait
from functools import partial
from typing import Any

from numpy.typing import NDArray

from rtbci.base.arrays import Floats
from rtbci.base.encoding import BULK_TYPES, Numbering
from rtbci.base.errors import Problems, log
from rtbci.base.event_template import writable_fields
from rtbci.base.threads import JobQueue
from rtbci.base.turns import run_in_turns
from rtbci.bus.event_json import event_json
from rtbci.bus.publisher import Publisher
from rtbci.engine.pipeline import Pipeline
from rtbci.events import Calibration, Event
from rtbci.live.lsl_output import LslOutput
from rtbci.live.preview import Previewer
from rtbci.live.private import PUBLIC_TYPES, public_part
from rtbci.live.recorder import Recorder
from rtbci.lsl.library import local_clock
from rtbci.stages.deferred import SkippableWork
from rtbci.streams.info import StreamInfo
from rtbci.streams.markers.streams import MarkerStream

DISPLAY_EVERY_S = 0.1
NEED_NO_MARKER = ("signal", "quality", "detection", "rp", "pose", "movement")
MOST_QUEUED_JOBS = 64
MOST_QUEUED_MARKER_CHUNKS = 4096


class Sender:
    """Adds the live fields to events, publishes and records them."""

    def __init__(self, publisher: Publisher, recorder: Recorder | None, lsl: LslOutput | None, stale_s: float) -> None:
        self.publisher, self.lsl, self._recorder, self._stale_s = publisher, lsl, recorder, stale_s
        self.real_time = True  # false for a replay at another speed, whose stamps say nothing of age
        self.latencies_ms: deque[float] = deque(maxlen=500)
        self.marker_lag_s = 0.0  # an answer to a marker cannot help being this much older
        self.stale_count = 0
        self._readiness: dict[str, bool] = {}
        self._hear_private: Callable[[Event], None] | None = None
        self._private_numbering = Numbering("")  # apart, or `status` would count them, and clients would miss them
        self._private_lock = threading.Lock()

    def keep_private(self, hear: Callable[[Event], None]) -> None:
        """From now on, events that could tell what is typed go only to `hear` and into the recording."""
        self._hear_private = hear
        self._private_numbering.source = self.publisher.numbering.source
        self._private_numbering.run = self.publisher.numbering.run

    def send(self, events: Iterable[Event], arrived_s: float, counted: bool = True) -> None:
        """`counted` events make up the latency percentiles in `status`."""
        for event in events:
            now_s, fields = local_clock(), writable_fields(event)
            fields["latency_ms"] = latency_ms = (now_s - arrived_s) * 1000
            if self.real_time:
                age_s = now_s - event.decided_at
                fields["age_ms"] = age_s * 1000
                if age_s > self._stale_s and age_s > self._stale_s + self._excuse_s(event):
                    fields["stale"] = True
                    self.stale_count += not getattr(event, "reason", None)
            self.publish(event)
            if counted:
                self.latencies_ms.append(latency_ms)
            if event.type == "calibration" and isinstance(event, Calibration):  # isinstance alone is slow
                self._log_readiness(event)

    def _excuse_s(self, event: Event) -> float:
        return 0.0 if event.type in NEED_NO_MARKER else self.marker_lag_s

    def _log_readiness(self, event: Calibration) -> None:
        if self._readiness.get(event.stage) != event.ready:
            self._readiness[event.stage] = event.ready
            auc = "" if event.auc is None else f", AUC {event.auc:.2f}"
            verdict = "ready" if event.ready else f"not ready: {event.message}"
            log.info("%s (%d examples%s) is %s", event.stage, event.examples, auc, verdict)

    def publish(self, event: Event) -> None:
        if self._hear_private and event.type not in PUBLIC_TYPES:
            with self._private_lock:
                text = event_json(self._private_numbering.stamp(event))
            self._hear_private(event)
            if part := public_part(event):
                self._send_out(part)
        else:
            text = self._send_out(event)
        if self._recorder and event.type not in BULK_TYPES:
            self._recorder.add_event(text, event.decided_at)

    def _send_out(self, event: Event) -> bytes:
        text = self.publisher.publish(event)
        if self.lsl:
            self.lsl.send(event, text)
        return text


class DeferredEvents:
    """Makes the events that stages defer, such as denoised trials, in order and on another thread."""

    def __init__(self, sender: Sender, problems: Problems, stop: threading.Event) -> None:
        self._sender = sender
        self._problems = problems
        self._stop = stop
        self._jobs = JobQueue("deferred events")
        self._failure: Exception | None = None

    def add(self, make_event: Callable[[], Event], arrived_s: float) -> None:
        """Never waits. If too many are waiting, the stage's quick answer takes this one's place."""
        if self._jobs.waiting >= MOST_QUEUED_JOBS:
            self._problems.report(
                "overloaded",
                "stimuli come faster than a stage can answer them, so some are skipped.",
            )
            if not isinstance(make_event, SkippableWork):
                return
            make_event = make_event.skipped
        self._jobs.submit(partial(self._send, make_event, arrived_s))

    def _send(self, make_event: Callable[[], Event], arrived_s: float) -> None:
        try:
            self._sender.send([run_in_turns(make_event)], arrived_s, counted=False)
        except Exception as error:
            self._failure = self._failure or error
            self._stop.set()

    def finish(self, timeout_s: float) -> None:
        wait([self._jobs.submit(lambda: None)], timeout_s)

    def raise_failure(self) -> None:
        if self._failure:
            raise self._failure


class EegSink:
    """Owns the pipeline, but for its motion. Markers wait in a queue until the next chunk, so no lock is needed."""

    def __init__(self, pipeline: Pipeline, sender: Sender, deferred: DeferredEvents, previewer: Previewer) -> None:
        self._pipeline, self._sender, self._previewer = pipeline, sender, previewer
        self.markers: deque[Callable[[], Iterable[Event] | None]] = deque()
        self._arrived_s = self._displayed_s = 0.0
        self._without_eeg = None if "eeg" in pipeline.config.inputs() else threading.Lock()
        pipeline.chain.defer = lambda job: deferred.add(job, self._arrived_s)

    def connect(self, info: StreamInfo) -> None:
        if self._sender.lsl:
            self._sender.lsl.speed = info.speed
        self._pipeline.connect("eeg", info)
        self._sender.real_time = info.speed == 1

    def push(self, rows: NDArray[Any], stamps: Floats, arrived_s: float) -> None:
        self._arrived_s = arrived_s
        if self.markers:
            self._take_markers()
        self._sender.send(self._pipeline.push_eeg(rows, stamps), arrived_s)
        if arrived_s - self._displayed_s > DISPLAY_EVERY_S:
            self._display(arrived_s)

    def _display(self, now_s: float) -> None:
        """Just after a chunk, when the next is furthest off."""
        watched = self._previewer.active = self._sender.publisher.watched
        self._displayed_s = now_s
        for event in self._pipeline.display() if watched else ():
            self._sender.publish(event)

    def hand_over(self, marker_work: Callable[[], Iterable[Event] | None]) -> None:
        """Called on a marker stream's thread."""
        self.markers.append(marker_work)
        if self._without_eeg:  # so no other thread will take it
            with self._without_eeg:
                self.idle(None)

    def idle(self, reason: str | None) -> None:
        self._arrived_s = local_clock()
        self._take_markers()
        if reason:
            self._sender.send(self._pipeline.interrupt(reason), self._arrived_s)

    def finish(self) -> None:
        self.idle(None)
        self._sender.send(self._pipeline.finish(), self._arrived_s)

    def _take_markers(self) -> None:
        for _ in range(len(self.markers)):
            self._sender.send(self.markers.popleft()() or (), self._arrived_s)


class MarkerSink:
    """One marker stream. `source` tells it from the others."""

    def __init__(self, pipeline: Pipeline, eeg: EegSink, source: int) -> None:
        self._pipeline, self._eeg, self._source = pipeline, eeg, source

    def connect(self, info: StreamInfo) -> None:
        MarkerStream(info, self._pipeline.config.streams.markers)  # refuse it here, on its own thread
        self._eeg.hand_over(partial(self._pipeline.connect, "markers", info, self._source))

    def push(self, rows: NDArray[Any], stamps: Floats, arrived_s: float) -> None:
        if len(self._eeg.markers) < MOST_QUEUED_MARKER_CHUNKS:
            self._eeg.hand_over(partial(self._pipeline.push_markers, rows.tolist(), stamps.tolist(), self._source))
        else:
            self._pipeline.problems.report("markers_dropped", "markers come faster than they can be read.", len(stamps))
            self._pipeline.markers.count_overflow(self._source, len(stamps))

    def idle(self, reason: str | None) -> None:
        pass

    def disconnect(self) -> None:
        self._eeg.hand_over(partial(self._pipeline.markers.disconnect_stream, self._source))


class NoSink:
    """For a stream that is only recorded."""

    def connect(self, info: StreamInfo) -> None:
        pass

    def push(self, rows: NDArray[Any], stamps: Floats, arrived_s: float) -> None:
        pass

    def idle(self, reason: str | None) -> None:
        pass

    def disconnect(self) -> None:
        pass


class MotionSink:
    def __init__(self, pipeline: Pipeline, sender: Sender) -> None:
        self._pipeline, self._sender = pipeline, sender

    def connect(self, info: StreamInfo) -> None:
        self._pipeline.connect("motion", info)
        self._sender.real_time = info.speed == 1

    def push(self, rows: NDArray[Any], stamps: Floats, arrived_s: float) -> None:
        self._sender.send(self._pipeline.push_motion(rows, stamps), arrived_s)

    def idle(self, reason: str | None) -> None:
        pass


class SensorSink:
    """A stream that goes with the motion stream, such as an accelerometer. It gives no events of its own."""

    def __init__(self, pipeline: Pipeline, role: str) -> None:
        self._pipeline, self._role = pipeline, role

    def connect(self, info: StreamInfo) -> None:
        self._pipeline.connect(self._role, info)

    def push(self, rows: NDArray[Any], stamps: Floats, arrived_s: float) -> None:
        deque(self._pipeline.push_motion(rows, stamps, self._role), maxlen=0)

    def idle(self, reason: str | None) -> None:
        pass
