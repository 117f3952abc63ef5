"""The service: a feed for each stream, the pipeline, the publisher, and a heartbeat."""

import gc
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from rtbci.base.errors import InputError, log
from rtbci.base.files import MODEL, check_writable
from rtbci.base.lock import WriterLock
from rtbci.base.memory import release_large_arrays_at_once
from rtbci.base.threads import Worker
from rtbci.bus.publisher import Publisher
from rtbci.engine.config import Config
from rtbci.engine.model import Model
from rtbci.engine.pipeline import Pipeline
from rtbci.events import Event, Status, StreamStatus
from rtbci.live.feed import Feed, Shared, Sink
from rtbci.live.lsl_output import LslOutput
from rtbci.live.marker_feeds import MarkerFeeds
from rtbci.live.preview import Previewer
from rtbci.live.recorder import Recorder
from rtbci.live.recording_log import RecordingLog
from rtbci.live.sinks import DeferredEvents, EegSink, MarkerSink, MotionSink, Sender, SensorSink
from rtbci.lsl.discovery import Discovery
from rtbci.lsl.library import local_clock
from rtbci.lsl.unix_time import UnixShift
from rtbci.recordings.recording import Recording
from rtbci.stages.delay_advice import describe_wait
from rtbci.stages.p300.selection.stage import SelectionStage
from rtbci.stages.stimuli import StimulusStage
from rtbci.streams.info import Channel, StreamInfo
from rtbci.streams.rebase import ForeignClock, ForeignClocks

HEARTBEAT_S = 1.0
BEHIND_FOR_S = 1.5  # after the last stale event
EXPLAIN_SILENCE_AFTER_S = 3.0
# How long a stop waits for each thread, for the last fit and for the disk. A signal ends the command within a second.
PATIENCE_S, EMBEDDED_PATIENCE_S = 0.4, 10.0
DIRECT_SOURCE = -1  # of the markers given to `mark`; marker streams count from 0

State = Literal["waiting", "ready", "stalled", "lost", "stopped"]
# The service's state is that of its worst stream, in this order.
_STATES: dict[str, State] = {
    "lost": "lost",
    "refused": "lost",
    "waiting": "waiting",
    "connecting": "waiting",
    "stalled": "stalled",
}


class Service:
    def __init__(
        self,
        config: Config,
        model: Model | None,
        stop: threading.Event,
        discovery: Discovery,
        record: Path | None = None,
        learn: Path | None = None,
        embedded: bool = False,
        *,
        resume_from: Sequence[Recording] = (),
        must_save: bool = True,
        on_private_event: Callable[[Event], None] | None = None,
    ) -> None:
        """An `embedded` service runs inside a user's program, and leaves its handling of memory alone.

        `serve` describes the other arguments.
        """
        if record and learn and record.resolve() == learn.resolve():
            raise InputError(f'"{record}" cannot hold both the recording and the model. Give each its own file.')
        if learn and must_save:
            check_writable(learn, kind=MODEL)
        previewer, lsl = Previewer(), LslOutput(config.publish.source) if config.publish.lsl else None
        self._pipeline = Pipeline.for_use(config, model, previewer, *([lsl] if lsl else []), learn=learn)
        self._stop, self._embedded = stop, embedded
        self._patience_s = EMBEDDED_PATIENCE_S if embedded else PATIENCE_S
        for stage in self._pipeline.stages:
            if isinstance(stage, SelectionStage):
                stage.waits_for_sentence_model = False
        if self._pipeline.learning:
            self._pipeline.learning.must_save = must_save
            self._learn_from(resume_from)
            self._pipeline.learning.fit_beside_decisions(last_fit_patience_s=self._patience_s)
        self._needs_stimuli = any(
            issubclass(one.stage_type, StimulusStage) or "p300" in one.stage_type.event_types for one in config.stages
        )
        with ExitStack() as resources:
            if learn and self._pipeline.learning:
                resources.callback(self._pipeline.learning.close)
                resources.enter_context(WriterLock(learn))  # learning lets go at the end of each recording
            self._publisher = Publisher(config.publish)
            resources.callback(self._publisher.close)
            self.endpoint = self._publisher.endpoint
            if lsl:
                lsl.open(port=self.endpoint.rpartition(":")[2])
                resources.callback(lsl.close)
            self._recording_log: RecordingLog | None = None
            recorder = Recorder(record, self._pipeline.problems, must_save) if record else None
            self._recorder = recorder
            if recorder:
                # EEG alone is usually recorded to calibrate on, whatever the stages.
                expects_stimuli = self._needs_stimuli or "motion" not in config.inputs()
                self._recording_log = RecordingLog(recorder, self._pipeline.markers, expects_stimuli, local_clock())
                resources.callback(self._recording_log.sum_up)
                resources.callback(recorder.close, self._patience_s)
            self._resources = resources.pop_all()
        if lsl and config.publish.secret_key:
            log.warning("the keys do not protect publish.lsl: anyone on the network can read those streams.")
        self._sender = Sender(self._publisher, recorder, lsl, config.publish.stale_s)
        markers = self._pipeline.config.markers  # with what the model remembers
        self._sender.marker_lag_s = markers.lag_s
        self._cost_of_delay = describe_wait(markers.delay_s) if self._needs_stimuli else None
        if config.publish.private:
            self._sender.keep_private(on_private_event or (lambda _: None))
        self._direct: tuple[StreamInfo, MarkerSink] | None = None
        self._deferred = DeferredEvents(self._sender, self._pipeline.problems, stop)
        self._eeg = EegSink(self._pipeline, self._sender, self._deferred, previewer)
        self._make_feeds(
            config,
            Shared(
                config.streams,
                discovery,
                self._pipeline.problems,
                recorder,
                stop,
                self._announce,
                ForeignClocks(unix=ForeignClock(UnixShift().measure)),
                is_own_output=lsl.sends if lsl else lambda _: False,
                marker_delay_s=markers.delay_s,
            ),
        )
        self._status_lock, self._state, self._ready_since_s = threading.Lock(), "", 0.0
        self._behind, self._behind_until_s, self._stale_count = False, 0.0, 0

    def _learn_from(self, recordings: Sequence[Recording]) -> None:
        """Before the streams. Its events and its faults belong to an earlier run, so none is told."""
        if not recordings:
            return
        from rtbci.offline.playing import play

        problems = self._pipeline.problems
        problems.quiet = True
        for recording in recordings:
            try:
                for _ in play(self._pipeline, recording):
                    if self._stop.is_set():
                        return
            except InputError as error:  # such as too few examples so far, which the learners keep all the same
                log.info("%s", error)
        problems.counts.clear()
        problems.quiet = False

    def mark(self, text: str, t: float) -> None:
        """A marker from inside the process. It is recorded as the stream that the config asks for."""
        if self._direct is None:
            asked = self._pipeline.config.streams.markers
            names = asked.name or "rtbci-direct", asked.type or "Markers"
            info = StreamInfo(*names, (Channel("marker"),), format="string", source_id=asked.source_id or "")
            self._direct = info, MarkerSink(self._pipeline, self._eeg, DIRECT_SOURCE)
            self._direct[1].connect(info)
        info, sink = self._direct
        rows = np.array([[text]], object)
        stamps = np.array([t], float)
        sink.push(rows, stamps, local_clock())
        if self._recorder:
            self._recorder.add_chunk(info, 0.0, rows, stamps)

    def _make_feeds(self, config: Config, shared: Shared) -> None:
        inputs = config.inputs()
        sinks: dict[str, Sink] = {"eeg": self._eeg, "motion": MotionSink(self._pipeline, self._sender)}
        sink_for = partial(MarkerSink, self._pipeline, self._eeg) if "markers" in inputs else None
        required = "markers" in inputs and inputs["markers"][1]
        self._markers = MarkerFeeds(config.streams.markers, required, sink_for, shared)
        self._feeds: dict[str, Feed | MarkerFeeds] = {}
        for role, choice in inputs.items():
            if role == "markers":
                self._feeds[role] = self._markers
            else:
                self._feeds[role] = Feed(*choice, sinks.get(role) or SensorSink(self._pipeline, role), shared)

    def run(self) -> None:
        """Until `stop` is set. Raises what any of its threads raised."""
        with self._resources:
            if not self._embedded:
                gc.freeze()  # or a full collection would walk all of numba's objects, in mid-decision
                release_large_arrays_at_once()
            log.info("publishing on %s", self.endpoint)
            if self._cost_of_delay:
                log.warning("%s", self._cost_of_delay)
            self._announce()
            feeds = self._feeds | {"markers": self._markers}  # markers are recorded even if no stage reads them
            workers = [self._start(role, feed) for role, feed in feeds.items()]
            try:
                self._beat()
            finally:
                self._finish(workers)
        for worker in workers:
            worker.raise_failure()
        self._deferred.raise_failure()

    def publish(self, event: Event) -> None:
        """An event from the program around the service. Any thread may call."""
        with self._status_lock:  # so that the sockets stay open meanwhile
            if self._state != "stopped":
                self._sender.publish(event.model_copy(update={"latency_ms": 0.0}))

    def _start(self, role: str, feed: Feed | MarkerFeeds) -> Worker:
        return Worker(role, lambda _: feed.run(), self._stop)

    def _finish(self, workers: list[Worker]) -> None:
        self._stop.set()
        for worker in workers:
            worker.wait(self._patience_s)
        if not any(worker.running or worker.failure for worker in workers):
            self._pipeline.problems.quiet = True  # what a stop cuts short is nobody's fault
            self._eeg.finish()
        self._deferred.finish(self._patience_s)
        self._announce(stopped=True)

    def _beat(self) -> None:
        due_s = local_clock() + HEARTBEAT_S
        while not self._stop.is_set():
            joined = self._publisher.serve(0.1)
            if beat := local_clock() >= due_s:
                due_s = max(due_s + HEARTBEAT_S, local_clock())
                if self._recording_log:
                    self._recording_log.tick(local_clock())
            if self._note_staleness() or joined or beat:
                self._announce()

    def _note_staleness(self) -> bool:
        """Returns whether the service has just fallen behind, or caught up."""
        if stale := self._sender.stale_count - self._stale_count:
            message = "the input is old or the service is behind; events are marked stale."
            self._pipeline.problems.report("stale_events", message, stale)
            self._stale_count, self._behind_until_s = self._stale_count + stale, local_clock() + BEHIND_FOR_S
        was_behind, self._behind = self._behind, local_clock() < self._behind_until_s
        return self._behind != was_behind

    def _announce(self, stopped: bool = False) -> None:
        with self._status_lock:
            streams = {role: feed.status.model_copy() for role, feed in self._feeds.items()}
            # A marker stream that is on its way counts too: a client may send its first stimulus at `ready`.
            states = {
                one.state for role, one in streams.items() if self._feeds[role].required or one.state == "connecting"
            }
            state: State = "stopped" if stopped else next((_STATES[one] for one in _STATES if one in states), "ready")
            now_s, latencies = local_clock(), sorted(self._sender.latencies_ms.copy())
            if state == "ready" and self._state != "ready":
                log.info("ready")
                self._ready_since_s = now_s
            self._state = state
            status = Status(
                t=now_s,
                decided_at=now_s,
                latency_ms=0,
                age_ms=0,
                state=state,
                message="; ".join(self._notes(streams, now_s)),
                behind=self._behind,
                streams=streams,
                marker_sources=self._pipeline.markers.counts(),
                counters=dict.copy(self._pipeline.problems.counts),
                latency_percentiles_ms={
                    f"p{p}": round(latencies[len(latencies) * p // 100], 3) for p in (50, 95, 99) if latencies
                },
            )
            self._sender.publish(status)

    def _notes(self, streams: dict[str, StreamStatus], now_s: float) -> list[str]:
        notes = [one.message for one in streams.values()]
        open_roles = {role for role, one in streams.items() if one.state in ("ready", "silent")}
        if "motion" in open_roles and "eeg" in streams.keys() - open_roles:
            notes.append("poses go on without EEG")
        has_waited = self._state == "ready" and now_s > self._ready_since_s + EXPLAIN_SILENCE_AFTER_S
        if self._needs_stimuli and has_waited and (silence := self._pipeline.markers.explain_silence()):
            notes += silence, self._markers.describe_passed_over()
        notes += *self._pipeline.markers.describe_unused(), *self._pipeline.status_messages(), self._cost_of_delay
        return [note for note in notes if note]
