"""The speller's steps: a `Speller` does the thinking, and paradigms/speller.js draws and stamps."""

from collections import deque
from dataclasses import asdict, dataclass
from typing import Any

from rtbci.app.paradigm import Activity, Control, ControlValue, Paradigm, Progress, SessionContext, describe_calibration
from rtbci.events import Event, Selection
from rtbci.language.alphabets import alphabet, languages
from rtbci.lsl.library import local_clock
from rtbci.speller import Speller, pace
from rtbci.speller.board import direction_of
from rtbci.speller.trial import Flash, Trial
from rtbci.speller.wording import wording_for

LONGEST_CALIBRATION_S = 300.0
CHECK_RIGHT, CHECK_WRONG = 3, 2  # a check ends at so many cued letters that were selected, or missed
HAND_CHOICES = ("<", "SPEAK", "REST", "WAKE", "CALL")
ANSWER = "ANSWER"  # a helper's, to a call
HISTORY_SHOWN, HISTORY_CHARS_SHOWN = 20, 500  # the view goes to the page at every change
SAME_TIME_S = 0.05
LAYOUTS = {"grid": "All choices on a grid", "rsvp": "One at a time, in the centre"}


@dataclass
class _CuedTrial:
    t: float
    cue: str
    answered: bool = False
    selected: str | None = None  # by the service, with confidence


class SpellerParadigm(Paradigm):
    name = "speller"
    title = "Speller"
    has_text = True
    required_stages = ("p300", "selection")
    instructions = (
        "One letter at a time is marked. Look at it, and count silently each time it flashes. "
        "After about a minute and a half, typing begins by itself."
    )
    advice = "Check the electrodes at the back of the head, sit still, and count every flash of the marked letter."
    commands_of_any_tab = (ANSWER,)

    def __init__(self, session: SessionContext) -> None:
        super().__init__(session)
        self._selection = next(stage for stage in session.config.stages if stage.kind == "selection")
        language = self._selection.settings.model_dump().get("language") or "en"
        self._language_model: str | None = self._selection.settings.model_dump().get("language_model")
        folder = session.folder

        def restore(state: dict[str, Any]) -> Speller:
            return Speller(session.config.speller, language=language, language_model=self._language_model, state=state)

        self._speller = folder.load_state(restore) or restore({"typed": folder.load_text() or ""})
        folder.restore_text(self._speller.text)
        self._carried_s = 0.0  # of a calibration that was cut short
        self._activity: Activity = "calibrate"
        self._trial: Trial | None = None
        self._shown: dict[str, Any] | None = None  # the trial, for the page
        self._flash: Flash | None = None  # given to the page, and not yet on the screen
        self._open_at: float | None = None  # the newest stamp of a trial that has not been ended
        self._cued = deque[_CuedTrial](maxlen=12)

    def begin(self, activity: Activity) -> None:
        self._activity = activity
        self._carried_s = 0.0
        if activity == "use":
            self._speller.start_typing()
            if self._speller.auc is None and (model := self.session.folder.model_file.read()):
                self._speller.auc = model.figures.get("p300", {}).get("auc")
            return
        self._cued.clear()
        last = self._speller
        self._speller = Speller(
            last.settings, language=last.language, language_model=self._language_model, state=last.state()
        )
        self._speller.habits = last.habits
        if self.calibration and activity == "calibrate":
            self._speller.hear(self.calibration)

    def carry_on(self, share: float) -> None:
        self._carried_s = share * self._calibration_s()

    def halt(self) -> None:
        self._speller.stop_trial()
        was_cut_short = self._open_at is not None and self._cued and not self._cued[-1].answered
        if was_cut_short:
            self._cued.pop()  # it says nothing about the model
        self._end_trial(local_clock())

    def hear(self, event: Event) -> None:
        self._speller.hear(event)
        if not isinstance(event, Selection):
            return
        for cued in self._cued:
            if abs(cued.t - event.t) < SAME_TIME_S:
                cued.answered = True
                cued.selected = event.choice if event.confident else None
                if self._activity == "check" and cued is self._cued[-1] and self._open_at is not None:
                    self._speller.stop_trial()
        self._pass_on_changes()

    def answer(self, request: str, t: float | None) -> Any:
        match request:
            case "trial" if t is not None:
                return self._begin_trial(t)
            case "flash":
                if t is not None and self._flash:
                    self._open_at = t
                    self.session.mark(self._flash.marker, t)
                self._flash = self._speller.next_flash()
                return self._flash and list(self._flash.items)
            case "end" if t is not None:
                return self._end_trial(t)
        return super().answer(request, t)

    def command(self, name: str) -> None:
        if name == ANSWER:
            self._speller.answer_call()
        elif name in HAND_CHOICES and self._activity == "use":
            self._speller.choose(name)
        else:
            super().command(name)
        self._pass_on_changes(t=local_clock())

    def progress(self, active_s: float) -> Progress:
        if self._activity == "check":
            right = sum(cued.selected == cued.cue for cued in self._cued)
            wrong = sum(cued.answered for cued in self._cued) - right
            note = f"{right} of {right + wrong} marked letters were selected." if right + wrong else ""
            outcome: Any = "ready" if right >= CHECK_RIGHT else "failed" if wrong >= CHECK_WRONG else "going"
            return Progress(right / CHECK_RIGHT, note, outcome)
        note = describe_calibration(self.calibration)
        share = min(0.95, (self._carried_s + active_s) / self._calibration_s())
        is_ready = self.calibration is not None and self.calibration.ready
        has_done_the_rest = self._carried_s > 0 and self._carried_s + active_s >= self._calibration_s()
        is_overdue = active_s > max(LONGEST_CALIBRATION_S, 2 * self._speller.settings.calibration_s)
        if self._speller.phase != "calibrating" or (is_ready and (has_done_the_rest or is_overdue)):
            return Progress(1.0, note, "ready")
        return Progress(round(share, 2), note, "failed" if is_overdue else "going")

    def view(self) -> dict[str, Any]:
        return {
            "trial": self._shown,
            "over": self._speller.trial_over,
            "text": self._speller.text,
            "resting": self._speller.phase == "resting",
            "cued": [[cued.cue, cued.selected] for cued in self._cued if cued.answered],
            "gentle": self._speller.settings.gentle,
            "language": self._speller.language,
            "direction": direction_of(alphabet(self._speller.language)),
            "calling": self._speller.calling,
            "history": [text[-HISTORY_CHARS_SHOWN:] for text in self._speller.history[-HISTORY_SHOWN:]],
        }

    def controls(self) -> list[Control]:
        settings = self._speller.settings
        pause_s = float(pace.pause_s(settings, self._speller.habits))
        interval_ms = float(round(1000 * settings.interval_s))
        names = {language: wording_for(language).name for language in languages()}
        return [
            Control("language", "Language", self._speller.language, options=names),
            Control("layout", "Layout (calibrate again after a change)", settings.layout, options=LAYOUTS),
            Control("fit_pause", "Fit the pause to the person", settings.fits_pause),
            Control("pause_s", "Pause between choices", pause_s, 0.5, 8.0, 0.1, "s"),
            Control("interval_ms", "From flash to flash", interval_ms, 100, 500, 1, "ms"),
            Control("gentle", "Gentler flashes: dimmer, fewer, and under three a second", settings.gentle),
        ]

    def adjust(self, key: str, value: ControlValue) -> None:
        if key == "language":
            self._speller.language = str(value)
            self.session.save_settings("stages", {self._selection.name: {key: value}})
            return
        change = {"interval_s": float(value) / 1000} if key == "interval_ms" else {key: value}
        if key == "pause_s":
            change["fit_pause"] = False
        self._speller.settings = self._speller.settings.model_copy(update=change)
        self.session.save_settings("speller", change)

    def _calibration_s(self) -> float:
        return max(1.0, pace.calibration_s(self._speller.settings, self._speller.auc))

    def _begin_trial(self, t: float) -> dict[str, Any]:
        self._end_trial(t)
        if self._activity == "check":
            self._speller.calibrate()  # or it would move on by itself
        trial = self._trial = self._speller.next_trial()
        self._shown = {key: value for key, value in asdict(trial).items() if "marker" not in key and key != "text"}
        self._open_at = t
        self.session.mark(trial.marker, t)
        if trial.cue:
            self._cued.append(_CuedTrial(t, trial.cue))
        return self._shown

    def _end_trial(self, t: float) -> None:
        if self._trial and self._open_at is not None:
            self.session.mark(self._trial.end_marker, max(t, self._open_at))
        self._open_at = self._flash = None

    def _pass_on_changes(self, t: float | None = None) -> None:
        """`t` is for a choice by hand, whose time the speller cannot know."""
        events = self._speller.take_events()
        for event in events:
            self.session.publish(event if t is None else event.model_copy(update={"t": t, "decided_at": t}))
        if events:
            self.session.folder.save_state(self._speller.state())
            self.session.folder.save_text(self._speller.text)
