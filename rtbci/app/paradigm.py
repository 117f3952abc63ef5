"""What a paradigm is to `rtbci start`: one subclass of `Paradigm`, and one script in web/static/paradigms."""

import queue
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal

from rtbci.app.amplifiers import Amplifier
from rtbci.app.folder import Folder
from rtbci.app.sensors import Sensor, Table
from rtbci.engine.config import Config
from rtbci.events import Calibration, Event
from rtbci.stages.delay_advice import setting_in
from rtbci.stages.p300.adaptation.messages import in_short

SIMULATED_TEXT = "HELLO WORLD. I AM TYPING WITH MY EEG. "

# Calibrating, trying an earlier model briefly, or using a model.
Activity = Literal["calibrate", "check", "use"]
ControlValue = float | bool | str


@dataclass(frozen=True)
class Progress:
    """Of a calibration or a check. When it is "ready" the page moves on to use; when it has "failed" it asks."""

    share: float
    note: str
    outcome: Literal["going", "ready", "failed"] = "going"


@dataclass(frozen=True)
class Control:
    """A setting that the page offers: a switch if its value is a bool, a list if it has options, or else a slider."""

    key: str
    label: str
    value: ControlValue
    least: float = 0
    most: float = 1
    step: float = 1
    unit: str = ""
    options: Mapping[str, str] | None = None  # each value, and its label

    def allows(self, value: ControlValue) -> bool:
        if self.options:
            return value in self.options
        return not isinstance(value, str) and self.least <= value <= self.most


@dataclass(frozen=True)
class SessionContext:
    """What a paradigm has to work with, for one person and one amplifier."""

    config: Config
    folder: Folder
    mark: Callable[[str, float], None]  # sends a marker with its stamp: over LSL, unless in private mode
    save_settings: Callable[[str, Table], None]  # adds keys to a table of the saved config
    publish: Callable[[Event], None]  # sends an event of the paradigm's own out with the service's


def describe_calibration(event: Calibration | None) -> str:
    if event is None:
        return "Too few examples so far."
    score = "" if event.auc is None else f" (AUC {event.auc:.2f})"
    if setting := setting_in(event.message):
        return f"Start with --set {setting} to mend the timing."  # short, as it has a part of one line
    return f"The response is clear{score}." if event.ready else in_short(event.message or "", score)


class Paradigm:
    """Leads through calibration and use. All methods but `simulate` are called on one thread, and must be quick."""

    name: ClassVar[str]  # as on the command line; its script is paradigms/<name>.js
    title: ClassVar[str]
    preset: ClassVar[str] = "p300"
    required_stages: ClassVar[tuple[str, ...]] = ("p300",)  # kinds that a user's own config must have
    learning_stage = "p300"  # whose `calibration` events count
    sensors: ClassVar[tuple[Sensor, ...]] = (Amplifier(),)
    flashes = True  # shows the photosensitivity warning
    has_text: ClassVar[bool] = False  # its markers and events tell what is typed, so private mode is offered
    has_check: ClassVar[bool] = True  # otherwise an earlier model is offered for use as it is
    instructions: str  # for the calibration, shown before it starts
    advice: ClassVar[str]  # what to try when the calibration fails
    simulated_streams: ClassVar[Mapping[str, Table]] = {"eeg": {"type": "EEG", "source_id": "rtbci-simulator"}}
    commands_of_any_tab: ClassVar[tuple[str, ...]] = ()  # the others are only for the tab in charge
    redraw_every_s: ClassVar[float] = 0.1

    def __init__(self, session: SessionContext) -> None:
        self.session = session
        self.calibration: Calibration | None = None  # the newest, kept up to date for it

    @staticmethod
    def simulate(stop: threading.Event, screen: queue.SimpleQueue[tuple[str, float]]) -> None:
        """Send the `simulated_streams` over LSL until `stop`. Runs on a thread of its own.

        `screen` brings the markers of private mode, which are not on LSL.
        """
        from rtbci.simulation.person import be_a_person
        from rtbci.simulation.scenario import load_scenario

        be_a_person(load_scenario("full", ["eeg.seed=2"]).eeg, SIMULATED_TEXT, stop, screen)

    def begin(self, activity: Activity) -> None:
        """Switch to an activity, from its start."""

    def carry_on(self, share: float) -> None:
        """After `begin("calibrate")`: the service already has the examples of this share of a calibration."""

    def halt(self) -> None:
        """The script has been stopped, by a pause, a fault or a closed tab. Close what it left open."""

    def hear(self, event: Event) -> None:
        """Take an event from the service. They come in every step, halted or not."""

    def answer(self, request: str, t: float | None) -> Any:
        """Answer the script's `block.ask(request, t)` in JSON values. `t` is the LSL time of what it has just drawn."""
        raise ValueError(f"unknown request {request!r}")

    def command(self, name: str) -> None:
        """Obey the script's `page.command(name)`, which unlike a request may come while it is halted."""
        raise ValueError(f"unknown command {name!r}")

    def progress(self, active_s: float) -> Progress:
        """Asked often during a calibration or check, which has run for `active_s`, pauses not counted."""
        raise NotImplementedError

    def is_finished(self) -> bool:
        """Whether a run of a set length is over. The page then stops, until `run_again`."""
        return False

    def run_again(self) -> None:
        """Count the stimuli of another such run from here."""

    def take_recordings_to_report(self) -> list[Path]:
        """Asked often while it is finished or stopped. Recordings that are returned get a report on single trials."""
        return []

    def view(self) -> dict[str, Any]:
        """What the script's `draw` gets, in every tab, whenever it has changed."""
        return {}

    def controls(self) -> list[Control]:
        return []

    def adjust(self, key: str, value: ControlValue) -> None:
        """Take a control's new value, which lies within its limits."""
