"""The steps, from the amplifier to use: where the page stands, what comes next, and whether stimuli may run."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any, Literal

from rtbci.app.board import BoardOffer
from rtbci.app.connection import Connection
from rtbci.app.folder import Folder
from rtbci.app.health import Fault
from rtbci.app.inbox import Inbox
from rtbci.app.paradigm import Activity, Paradigm, Progress, SessionContext
from rtbci.app.replayed import ReplayParadigm
from rtbci.app.reporter import Reporter
from rtbci.app.sensors import Table, watch_streams
from rtbci.app.settings import overlay
from rtbci.app.setup import Setup, SetupForm
from rtbci.base.errors import InputError, listed
from rtbci.base.threads import Worker
from rtbci.engine.config import Config, FolderSettings, load_config
from rtbci.events import Calibration, Event, Revert
from rtbci.lsl.library import local_clock
from rtbci.lsl.outlet import Outlet
from rtbci.streams.info import StreamInfo

Step = Literal["amplifier", "electrodes", "calibration", "use"]
Halt = Literal["paused", "stopped", "failed", "finished"]

RESUME_AFTER_FAULT_S = 1.0  # before stimuli go on after a fault
LONGEST_CLOSING_S = 8.0
REVERT_SHOWN_S = 60.0
SAME_SESSION_S = 3600.0  # a model that was in use this lately needs no check


class WorkflowController:
    """Only the inbox's thread may use it."""

    def __init__(
        self, paradigm_type: type[Paradigm], setup: Setup, markers: Outlet, overrides: Sequence[str], inbox: Inbox
    ) -> None:
        self.setup = setup
        self.listeners: list[Callable[[Event], None]] = []  # of the service's events
        self._paradigm_type = paradigm_type
        self._markers = markers
        self._overrides = overrides
        self._inbox = inbox
        self.reporter = Reporter(inbox)
        self.board = BoardOffer(inbox, failed=partial(setattr, self, "error"))
        self.step: Step = "amplifier"
        self.connection: Connection | None = None
        self.paradigm: Paradigm | None = None
        self._folder: Folder | None = None  # stays open at the first step, while the last service ends
        self._recordings_limit_gb = 0.0
        self.error = ""  # of the last thing that the user asked for
        self.refuses_other_users = True  # whether the page's server does
        self.running = False
        self.block = 0  # each unbroken run of the paradigm's script is a block
        self._activity: Activity | None = None
        self._halt: Halt | None = None
        self._progress: Progress | None = None
        self._fault: Fault | None = None
        self._fault_s = self._active_s = self._updated_s = self._model_used_at = 0.0
        self._revert_notice, self._revert_s = "", -math.inf
        self._closing: Worker | None = None
        self._watcher: Worker | None = None

    def choose_amplifier(self) -> None:
        """Go to the first step, and end the recording."""
        self.end_block()
        if self.connection:
            self._closing = self.connection.close()
        self.step = "amplifier"
        self.connection = self.paradigm = self._activity = self._halt = None

        def seen(streams: list[StreamInfo]) -> None:
            self._inbox.post(lambda: setattr(self.setup, "streams", streams))

        def ended(failure: BaseException | None) -> None:
            raise RuntimeError("the search for streams has failed") from failure

        search = partial(watch_streams, seen, self.setup.streams)
        self._watcher = self._watcher or self._inbox.spawn("search", search, ended)

    def connect(self, form: SetupForm) -> None:
        if self.step != "amplifier":
            return
        plan = self.setup.plan(form)
        overrides = list(self._overrides)
        brings_own_markers = plan.source == "replayed" and "markers" in plan.tables["streams"]
        if not brings_own_markers:
            own = self._markers.info
            overrides.append(f'streams.markers={{name = "{own.name}", source_id = "{own.source_id}"}}')
        config = load_config(plan.tables, overrides)
        if plan.source == "replayed" and config.publish.private:
            raise InputError(
                "a replay sends the recording's markers over LSL, text and all. Turn private mode off first."
            )
        self._open(plan.folder, config)
        plan.folder.save_config(plan.tables_to_save, keeping_old=bool(plan.replaced_keys))
        session = SessionContext(config, plan.folder, self._mark, self._save_settings, self._publish)
        paradigm = (
            ReplayParadigm(session, self._paradigm_type) if plan.source == "replayed" else self._paradigm_type(session)
        )
        self.connection = Connection(plan, overrides, self._inbox, self._hear, self._closing)
        if plan.replaced_keys:
            self.connection.notice = f"--config has changed these saved settings: {listed(plan.replaced_keys)}."
        self.paradigm = paradigm
        self.step = "electrodes"
        self._activity = "calibrate" if plan.source == "replayed" else None  # it is playing already
        self._model_used_at = plan.folder.last_used_at()
        self.reporter.show_saved(plan.folder)
        if self._watcher:
            self._watcher.stop()
            self._watcher = None

    def _open(self, folder: Folder, config: Config) -> None:
        folder.open()
        if self._folder and self._folder is not folder:
            self._folder.flush()
            self._folder.close()
        self._folder = folder
        self._recordings_limit_gb = config.folder.recordings_limit_gb

    def _mark(self, text: str, t: float) -> None:
        if self.connection and self.connection.is_private:
            self.connection.mark_privately(text, t)
        else:
            self._markers.push_text(text, t)

    def _publish(self, event: Event) -> None:
        if self.connection:
            self.connection.publish(event)

    def _save_settings(self, name: str, values: Table) -> None:
        if self.connection:
            plan = self.connection.plan
            for tables in plan.tables, plan.tables_to_save:
                tables.update(overlay(tables, {name: values}))
            plan.folder.save_config(dict(plan.tables_to_save))

    def set_private(self, is_private: bool) -> None:
        """The service starts again, which also empties its history of what was typed before."""
        connection, paradigm = self.connection, self.paradigm
        if not (connection and paradigm and paradigm.has_text) or connection.is_private == is_private:
            return
        self.end_block()
        self._save_settings("publish", {"private": is_private})
        self._restart(connection, paradigm)
        if connection.is_private != is_private:
            raise InputError("--set publish.private holds for this run. Start again without it.")

    def limit_recordings(self, limit_gb: float) -> None:
        """Zero is no limit."""
        self._recordings_limit_gb = FolderSettings(recordings_limit_gb=limit_gb).recordings_limit_gb
        self._save_settings("folder", {"recordings_limit_gb": limit_gb})

    def begin(self, activity: Activity) -> None:
        if not (self.connection and self.paradigm) or self.connection.plan.source == "replayed":
            return
        if activity != "calibrate" and not self.connection.has_model:
            raise InputError("there is no calibration to use. Calibrate first.")
        self.end_block()
        if activity == "calibrate" and (self.connection.has_model or self.connection.resumed or self._activity):
            self.connection.start(afresh=True)  # the cap may sit otherwise now, so nothing is carried over
            self.paradigm.calibration = None
        if self.paradigm.is_finished():
            self.paradigm.run_again()
        self._switch_to(activity)

    def halt(self, why: Halt) -> None:
        if self.step in ("calibration", "use") and self._halt in (None, "paused"):
            self._halt = why

    def revert(self) -> None:
        """Ask the service to go back to the model that labels proved. Its `revert` event tells the outcome."""
        if self._can_revert:
            self._mark('{"event": "revert"}', local_clock())
            self._revert_notice, self._revert_s = "Going back to the calibrated model…", time.monotonic()

    @property
    def _can_revert(self) -> bool:
        is_worn = self.connection is not None and self.connection.plan.source != "replayed"
        return is_worn and self.step == "use" and self._paradigm_type.learning_stage == "p300"

    def end_block(self) -> None:
        """The next `update` begins another, if stimuli may run."""
        if self.running and self.paradigm:
            self.running = False
            self.paradigm.halt()

    def resume(self) -> None:
        if self._activity is None and self.connection and self.connection.resumed:
            self._take_up_calibration(self.connection)
        if self._activity is None:
            return
        if self._halt == "failed":
            self._switch_to(self._activity)
        if self._halt == "finished" and self.paradigm:
            self.paradigm.run_again()
        self.step = "use" if self._activity == "use" else "calibration"
        self._halt = None

    def update(self, has_screen: bool) -> None:
        """Call often, and after each change."""
        now_s = time.monotonic()
        self._active_s += now_s - self._updated_s if self.running else 0.0
        self._updated_s = now_s
        if self._folder:
            self._folder.keep_up(self._recordings_limit_gb)
        if self.connection and self.connection.start_error:
            self.error = self.connection.start_error
            self.choose_amplifier()
        if not (self.connection and self.paradigm):
            return
        if self.connection.restart_is_due:
            self._restart(self.connection, self.paradigm)
        if self.step == "electrodes":  # who goes on from here accepts the dead channels, as on a half-wired amplifier
            self.connection.unused_channels = self.connection.health.useless_channels()
        if fault := self.connection.fault():
            self._fault, self._fault_s = fault, now_s
        elif now_s > self._fault_s + RESUME_AFTER_FAULT_S or (self._fault and self._fault.part == "starting"):
            self._fault = None
        if self.step == "calibration" and self._halt not in ("failed", "finished"):
            self._follow_calibration(self.paradigm, self.connection)
        if self.paradigm.is_finished():
            self._halt = "finished"
        if self._halt in ("stopped", "finished") and (recordings := self.paradigm.take_recordings_to_report()):
            self.reporter.make_single_trials(self.connection, recordings)
        if self.step == "electrodes" or self._halt or self._fault or not has_screen:
            self.end_block()
        elif not self.running:
            self.running = True
            self.block += 1
        if self.running and self.step == "use":
            self.connection.plan.folder.note_use()

    def view(self) -> dict[str, Any]:
        view = {"title": self._paradigm_type.title, "step": self.step, "error": self.error, "running": self.running}
        connection, paradigm = self.connection, self.paradigm
        if not (connection and paradigm):
            return view | {"setup": self.setup.view(), "board": self.board.view(self.setup.streams)}
        plan = connection.plan
        recording = connection.health.recording_state(time.monotonic())
        return view | {
            "block": self.block,
            "script": paradigm.name,
            "person": plan.folder.name,
            "source": {"kind": plan.source, "title": plan.title},
            "folder": str(plan.folder.path),
            "keeping": plan.folder.view(recording == "failed") | {"limit_gb": self._recordings_limit_gb},
            "others_can_open": not self.refuses_other_users,
            "private": connection.is_private if paradigm.has_text else None,
            "endpoint": connection.endpoint,
            "recording": recording,
            "report": self.reporter.available,
            "electrodes": connection.health.electrodes,
            "fault": self._fault and asdict(self._fault),
            "notice": self._notice(connection, paradigm),
            "next": self._next_actions(connection, paradigm),
            "about": {"flashes": paradigm.flashes, "instructions": paradigm.instructions, "advice": paradigm.advice},
            "activity": self._activity,
            "halt": self._halt,
            "can_revert": self._can_revert,
            "progress": asdict(self._progress) if self._progress and self.step == "calibration" else None,
            "controls": [asdict(control) for control in paradigm.controls()],
            "view": paradigm.view(),
        }

    def close(self) -> None:
        self.end_block()
        if self._watcher:
            self._watcher.stop()
        closing = self.connection.close() if self.connection else self._closing
        self.reporter.close()
        if closing:
            closing.wait(LONGEST_CLOSING_S)
        self.board.close()  # only now, or the service would report it as lost
        self.board.wait_until_closed()
        if self._folder:
            self._folder.flush()
            self._folder.close()

    def _notice(self, connection: Connection, paradigm: Paradigm) -> str:
        """The service's own message is left out while it would only say that there is no calibration yet."""
        if self.step == "electrodes":
            return connection.notice
        was_never_fitted = self._halt == "failed" and self._activity == "calibrate" and not paradigm.calibration
        if time.monotonic() < self._revert_s + REVERT_SHOWN_S:
            return self._revert_notice
        is_in_use = self.step == "use" and self.running
        is_checked = self._activity == "check"  # where another size or an artefact may be why it fails
        status = connection.health.status
        return status.message if status and (is_in_use or is_checked or was_never_fitted) else ""

    def _next_actions(self, connection: Connection, paradigm: Paradigm) -> list[str]:
        """What the electrodes step offers, the obvious action first."""
        if connection.plan.source == "replayed":
            return ["go_on"]
        if (self._activity and self._halt != "failed") or (connection.resumed and not self._activity):
            return ["go_on", "calibrate"]
        if not connection.has_model:
            return ["calibrate"]
        if self._halt == "failed":
            return ["calibrate", "check", "use"] if self._activity == "check" else ["calibrate", "use"]
        if not paradigm.has_check:
            return ["use", "calibrate"]
        was_used_lately = time.time() <= self._model_used_at + SAME_SESSION_S
        return ["use", "check", "calibrate"] if was_used_lately else ["check", "calibrate", "use"]

    def _switch_to(self, activity: Activity, halt: Halt | None = None) -> None:
        assert self.paradigm
        self._activity = activity
        self._active_s = 0.0
        self._halt = halt
        self._progress = None
        self.step = "use" if activity == "use" else "calibration"
        self.paradigm.begin(activity)

    def _take_up_calibration(self, connection: Connection) -> None:
        assert self.paradigm
        self._switch_to("calibrate", self._halt)
        if connection.resumed:
            self.paradigm.carry_on(connection.resumed.share)

    def _follow_calibration(self, paradigm: Paradigm, connection: Connection) -> None:
        progress = self._progress = paradigm.progress(self._active_s)
        if self._activity == "calibrate" and progress.outcome != "going":
            connection.plan.folder.note_calibration(None)
            self.reporter.make(connection)
        elif self._activity == "calibrate" and self.running and connection.plan.source != "replayed":
            connection.note_calibration(math.floor(20 * progress.share) / 20)  # in steps, since each is a save
        if progress.outcome == "failed":
            self._halt = "failed"
            connection.plan.folder.forget_use()
        elif progress.outcome == "ready":
            self._switch_to("use", self._halt)

    def _hear(self, event: Event) -> None:
        if paradigm := self.paradigm:
            if isinstance(event, Calibration) and event.stage == paradigm.learning_stage:
                paradigm.calibration = event
            elif isinstance(event, Revert):
                self._revert_notice, self._revert_s = event.message, time.monotonic()
            try:
                paradigm.hear(event)
            except InputError as error:
                self.error = str(error)
            for listener in self.listeners:
                listener(event)

    def _restart(self, connection: Connection, paradigm: Paradigm) -> None:
        connection.start(with_model=connection.has_model)
        if self._activity and not connection.has_model:
            was_at_electrodes = self.step == "electrodes"
            paradigm.calibration = None
            self._take_up_calibration(connection)
            self.step = "electrodes" if was_at_electrodes else "calibration"
