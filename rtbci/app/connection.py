"""Keeps the service running on the chosen streams, learning and recording, and listens to it over ZeroMQ."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path

import rtbci
from rtbci.app.folder import UnfinishedCalibration
from rtbci.app.health import Fault, Health
from rtbci.app.inbox import Inbox
from rtbci.app.setup import ServicePlan
from rtbci.base.errors import InputError, log
from rtbci.base.threads import Worker
from rtbci.engine.config import load_config
from rtbci.engine.model import Model
from rtbci.engine.pipeline import Pipeline
from rtbci.events import Calibration, Event, Status
from rtbci.live.serving import RunningService
from rtbci.recordings.formats.readers import open_recording
from rtbci.recordings.recording import Recording
from rtbci.web import monitor

TOPICS = (*monitor.TOPICS, "calibration", "revert", "movement")
RESTART_AFTER_S = 2.0
SLOW_START_S = 10.0
MARKER_STREAM = "rtbci-start"


class Connection:
    def __init__(
        self,
        plan: ServicePlan,
        overrides: Sequence[str],
        inbox: Inbox,
        hear: Callable[[Event], None],
        earlier: Worker | None,
    ) -> None:
        """`hear` is called on the inbox's thread. `earlier` is what the last connection's `close` returned."""
        self.plan = plan
        self.overrides = overrides
        self.endpoint = ""
        self.notice = ""
        self.start_error = ""  # why the service could not start at all
        self.unused_channels = set[str]()
        self._inbox = inbox
        self._pass_on = hear
        self._has_run = False
        self._failure = ""
        self._source_fault: Fault | None = None
        self._service = earlier
        self._running: RunningService | None = None
        self.start(afresh=plan.source == "replayed")
        self._source = plan.send_streams and inbox.spawn(plan.source, plan.send_streams, self._source_ended, earlier)

    def start(self, afresh: bool = False, with_model: bool = True) -> None:
        """Start the service, or start it again, with a new recording.

        Unless `afresh`, it goes on from the stored model, or else from the examples of an unfinished calibration.
        """
        folder = self.plan.folder
        tables = deepcopy(self.plan.tables)
        config = load_config(tables, self.overrides)
        stored = folder.model_file.read() if with_model and not afresh else None
        model = self._model = stored if stored and not stored.warnings else None  # a failure leaves its last fit
        unfinished = None if afresh or model else folder.unfinished_calibration()
        self.resumed = unfinished if unfinished and unfinished.streams == tables["streams"] else None
        earlier = [folder.path / Path(name).name for name in (self.resumed.recordings if self.resumed else ())]
        health = self.health = Health()
        recording = folder.new_recording()
        folder.recordings_in_use = [*earlier, recording]
        self.has_model = model is not None  # whether the service can decide
        self.is_private = config.publish.private
        self._started_s = time.monotonic()
        self._restart_s = math.inf

        def hear(event: Event) -> None:
            self._inbox.post(partial(self._hear, health, event))

        def serve(stop: threading.Event) -> None:
            service = rtbci.serve(
                tables,
                folder.model_file.read() if model else None,  # the run before may have saved a last fit
                learn=folder.model,
                record=recording,
                overrides=self.overrides,
                resume_from=_as_if_recorded_now(earlier, config.streams.markers.source_id),
                must_save=False,
                on_private_event=hear,
            )
            # In private mode a call is also published, emptied of its text, and must not be heard twice.
            topics = [topic for topic in TOPICS if topic != "text" or not config.publish.private]
            with service, rtbci.subscribe(service.endpoint, topics=topics) as events:
                self.endpoint = service.endpoint
                self._running = service
                try:
                    while service.running and not stop.is_set():
                        if event := events.receive(0.1):
                            hear(event)
                finally:
                    self._running = None

        self._running = None  # it may not be private
        if self._service:
            self._service.stop()
        self._service = self._inbox.spawn("service", serve, self._service_ended, after=self._service)

    def mark_privately(self, text: str, t: float) -> None:
        """Hand a marker to the service, and to a simulated person, without LSL."""
        if service := self._running:
            service.mark(text, t)
        if self.plan.source == "simulated":
            self.plan.screen.put((text, t))

    def publish(self, event: Event) -> None:
        if service := self._running:
            service.publish(event)

    def note_calibration(self, share: float) -> None:
        """So that after a crash it can go on from here."""
        folder = self.plan.folder
        names = [path.name for path in folder.recordings_in_use]
        folder.note_calibration(
            UnfinishedCalibration(recordings=names, share=share, streams=self.plan.tables["streams"])
        )

    def close(self) -> Worker:
        """Returns a thread that ends once the recording is whole and the port is free."""
        assert self._service
        self.health = Health()
        self._service.stop()

        def end_source(_: threading.Event) -> None:
            if self._source:  # only now, or the service would report it as lost
                self._source.stop()
                self._source.wait()

        return self._inbox.spawn("closing", end_source, lambda _: None, after=self._service)

    @property
    def restart_is_due(self) -> bool:
        return time.monotonic() > self._restart_s

    def fault(self) -> Fault | None:
        now_s = time.monotonic()
        status = self.health.status
        if self._source_fault:
            return self._source_fault
        if self._failure:
            return Fault("service", "The service has failed", f"It is being started again. The cause: {self._failure}")
        if not self.health.has_signal and now_s < self._started_s + SLOW_START_S:
            return Fault("starting", "Connecting", "This takes a few seconds.")
        if status is None:
            return Fault("starting", "Still starting", "The first start after an installation can take a minute.")
        return self.health.fault(now_s, self.unused_channels)

    def _hear(self, health: Health, event: Event) -> None:
        if health is not self.health:
            return  # from a run that has been ended
        health.hear(event, time.monotonic())
        if health.has_signal:
            self._has_run = True
            self._failure = ""
        if isinstance(event, Calibration) and event.ready:
            self.has_model = True
        if not (isinstance(event, Status) and event.state == "stopped"):
            self._pass_on(event)

    def _service_ended(self, failure: BaseException | None) -> None:
        if failure and not isinstance(failure, InputError):
            log.error("the service failed: %r", failure, exc_info=failure)
        cause = str(failure) if isinstance(failure, InputError) else repr(failure or "it stopped")
        if self._has_run:
            self._failure = cause
            self._restart_s = time.monotonic() + RESTART_AFTER_S
            self.health = Health()
        elif self._model and not self._pipeline_accepts(self._model) and self._pipeline_accepts(None):
            self.notice = f"The earlier calibration cannot be used: {cause}"
            self.start(with_model=False)
        elif self.resumed:  # if that was not the cause, the next start fails too, and the examples stay where they are
            self.notice = f"The calibration that was cut short cannot be taken up: {cause}"
            self.start(afresh=True)
        else:
            self.start_error = cause

    def _pipeline_accepts(self, model: Model | None) -> bool:
        """Tried with no port, stream or recording, so that only the config, the model and the EEG's header can fail."""
        try:
            config = load_config(self.plan.tables, self.overrides)
            pipeline = Pipeline.for_use(config, model, learn=self.plan.folder.model)
            if pipeline.learning:
                pipeline.learning.close()
            if self.plan.eeg:
                pipeline.connect("eeg", self.plan.eeg)
        except Exception:  # a user's own stage may raise anything
            return False
        return True

    def _source_ended(self, failure: BaseException | None) -> None:
        if failure:
            self._source_fault = Fault("amplifier", f"{self.plan.title} has failed", str(failure))
        else:
            self._source_fault = Fault("ended", "The recording has ended", "Finish, and choose it again or another.")


def _as_if_recorded_now(paths: list[Path], marker_source_id: str | None) -> list[Recording]:
    """The page's marker stream has another id at each start. A recording that cannot be read is left out."""
    recordings = []
    for path in paths:
        with suppress(InputError):
            recording = open_recording(path, None)
            streams = [
                replace(one, info=replace(one.info, source_id=marker_source_id or ""))
                if one.info.name == MARKER_STREAM
                else one
                for one in recording.streams
            ]
            recordings.append(replace(recording, streams=streams))
    return recordings
