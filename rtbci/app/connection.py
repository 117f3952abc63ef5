"""Keeps the service running on the chosen streams, learning and recording, and listens to it over ZeroMQ."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import rtbci
from rtbci.app.health import Fault, Health
from rtbci.app.inbox import Inbox
from rtbci.app.setup import ServicePlan
from rtbci.base.errors import InputError, log
from rtbci.base.files import keep_old
from rtbci.base.threads import Worker
from rtbci.engine.config import load_config
from rtbci.engine.model import as_model
from rtbci.engine.pipeline import Pipeline
from rtbci.events import Calibration, Event, Status
from rtbci.web import monitor

TOPICS = (*monitor.TOPICS, "calibration", "movement")
RESTART_AFTER_S = 2.0
SLOW_START_S = 10.0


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
        self.start(with_model=plan.source != "replayed" and self._has_good_model())
        self._source = plan.send_streams and inbox.spawn(plan.source, plan.send_streams, self._source_ended, earlier)

    def _has_good_model(self) -> bool:
        path = self.plan.folder.model
        if not path.exists():
            return False
        try:
            return not rtbci.load_model(path).warnings  # a calibration that failed leaves its last fit
        except InputError as error:
            kept = keep_old(path)
            path.unlink()
            where = f" It is kept as {kept}." if kept else ""
            self.notice = f"The earlier calibration cannot be read: {error}{where}"
            return False

    def start(self, with_model: bool) -> None:
        """Start the service, or start it again, with a new recording."""
        folder = self.plan.folder
        model = folder.model if with_model and folder.model.exists() else None
        health = self.health = Health()
        recording = self.recording = folder.new_recording()
        self.has_model = model is not None  # whether the service can decide
        self._started_s = time.monotonic()
        self._restart_s = math.inf

        def serve(stop: threading.Event) -> None:
            service = rtbci.serve(folder.config, model, learn=folder.model, record=recording, overrides=self.overrides)
            with service, rtbci.subscribe(service.endpoint, topics=TOPICS) as events:
                self.endpoint = service.endpoint
                while service.running and not stop.is_set():
                    if event := events.receive(0.1):
                        self._inbox.post(partial(self._hear, health, event))

        if self._service:
            self._service.stop()
        self._service = self._inbox.spawn("service", serve, self._service_ended, after=self._service)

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
        elif self.has_model and not self._pipeline_accepts(self.plan.folder.model) and self._pipeline_accepts(None):
            self.notice = f"The earlier calibration cannot be used: {cause}"
            self.start(with_model=False)
        else:
            self.start_error = cause

    def _pipeline_accepts(self, model: Path | None) -> bool:
        """Tried with no port, stream or recording, so that only the config, the model and the EEG's header can fail."""
        try:
            config = load_config(self.plan.folder.config, self.overrides)
            pipeline = Pipeline.for_use(config, as_model(model), learn=self.plan.folder.model)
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
