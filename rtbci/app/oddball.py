"""The oddball: a chosen number of rare and frequent shapes or tones. The service calibrates itself on the first."""

import random
import time
from collections import Counter
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field

from rtbci.app.paradigm import Activity, Control, ControlValue, Paradigm, Progress, SessionContext, describe_calibration
from rtbci.events import P300, Event

LEAST_STIMULI, MOST_STIMULI = 150, 600  # of a calibration
CHECK_STIMULI, CHECK_AUC = 50, 0.7  # with 10 targets, chance reaches that about one time in 40
LEAST_INTERVAL_MS, MOST_INTERVAL_MS = 400, 3000  # never three flashes a second
SHORTEST_RUN, LONGEST_RUN = 40, 2000  # stimuli
LEAST_TARGET_PERCENT, MOST_TARGET_PERCENT = 5, 50
SETTLING_S = 2.0  # after the last stimulus, for its response to come and be recorded
_STIMULI = {"shapes": "Shapes: squares among discs", "tones": "Tones: high among low"}
_TASKS = {"shapes": "the orange squares among the blue discs", "tones": "the high tones among the low ones"}


class _SavedControls(BaseModel):
    interval_ms: float = Field(600.0, ge=LEAST_INTERVAL_MS, le=MOST_INTERVAL_MS)
    gentle: bool = False
    stimuli: Literal["shapes", "tones"] = "shapes"
    target_percent: int = Field(20, ge=LEAST_TARGET_PERCENT, le=MOST_TARGET_PERCENT)
    count: int = Field(300, ge=SHORTEST_RUN, le=LONGEST_RUN)


def shuffled_round(target_percent: int) -> list[str]:
    """The shortest round of 10, 20 or 100 stimuli that has just this share of targets."""
    length = next(one for one in (10, 20, 100) if one * target_percent % 100 == 0)
    targets = length * target_percent // 100
    return random.sample(["target", "nontarget"], length, counts=[targets, length - targets])


class OddballParadigm(Paradigm):
    name = "oddball"
    title = "Oddball"
    advice = "Check the electrodes on top and at the back of the head, sit still, and count every rare one."

    def __init__(self, session: SessionContext) -> None:
        super().__init__(session)
        self._settings = session.folder.load_state(_SavedControls.model_validate) or _SavedControls()
        self._queue: list[str] = []
        self._all_shown = Counter[str]()  # since the amplifier was connected
        self._shown_before_run = self._shown_at_report = 0
        self._last_shown_s = 0.0
        self._recordings: dict[Path, None] = {}  # that hold those, in order
        self._describe()
        self.begin("calibrate")

    def _describe(self) -> None:
        settings = self._settings
        minutes = max(1, round(settings.count * (settings.interval_ms + 100) / 60_000))  # the page adds some jitter
        self.flashes = settings.stimuli == "shapes"
        self.instructions = (
            f"Keep your eyes on the cross, and count {_TASKS[settings.stimuli]}. The {settings.count} stimuli take "
            f"about {minutes} minute{'s' * (minutes > 1)}. Monitor, at the top, shows the experimenter the averages."
        )

    def begin(self, activity: Activity) -> None:
        self._activity = activity
        self._shown = 0
        self._decided, self._detected = Counter[str](), Counter[str]()
        self._evidence: dict[str, list[float]] = {"target": [], "nontarget": []}

    def carry_on(self, share: float) -> None:
        self._shown = int(share * LEAST_STIMULI)

    def hear(self, event: Event) -> None:
        if isinstance(event, P300) and event.log_bayes_factor is not None and event.marker in self._evidence:
            self._decided[event.marker] += 1
            self._detected[event.marker] += event.detected
            if self._activity == "check":
                self._evidence[event.marker].append(event.log_bayes_factor)

    def answer(self, request: str, t: float | None) -> Any:
        if request != "next":
            return super().answer(request, t)
        if t is not None and self._queue:
            kind = self._queue.pop()
            self.session.mark(kind, t)
            self._shown += 1
            self._all_shown[kind] += 1
            self._last_shown_s = time.monotonic()
            self._recordings |= dict.fromkeys(self.session.folder.recordings_in_use[-1:])
        if self._has_shown_all():
            return None
        self._queue = self._queue or shuffled_round(self._settings.target_percent)
        return {"kind": self._queue[-1], "interval_ms": self._settings.interval_ms}

    def _has_shown_all(self) -> bool:
        return self._all_shown.total() >= self._shown_before_run + self._settings.count

    def _has_settled(self) -> bool:
        return time.monotonic() > self._last_shown_s + SETTLING_S

    def is_finished(self) -> bool:
        return self._has_shown_all() and self._has_settled()

    def run_again(self) -> None:
        self._shown_before_run = self._all_shown.total()

    def take_recordings_to_report(self) -> list[Path]:
        shown = self._all_shown.total()
        if shown < SHORTEST_RUN or shown == self._shown_at_report or not self._has_settled():
            return []
        self._shown_at_report = shown
        return list(self._recordings)

    def progress(self, active_s: float) -> Progress:
        if self._activity == "check":
            return self._check()
        note = describe_calibration(self.calibration)
        if self.calibration and self.calibration.ready and self._shown >= LEAST_STIMULI:
            return Progress(1.0, note, "ready")
        has_failed = self._shown >= MOST_STIMULI
        return Progress(min(0.95, self._shown / LEAST_STIMULI), note, "failed" if has_failed else "going")

    def _check(self) -> Progress:
        if self._decided.total() < CHECK_STIMULI:
            return Progress(self._decided.total() / CHECK_STIMULI, "")
        wins = [target > other for target in self._evidence["target"] for other in self._evidence["nontarget"]]
        auc = sum(wins) / max(1, len(wins))
        note = f"A rare stimulus outscored a frequent one {auc:.0%} of the time."
        return Progress(1.0, note, "ready" if auc >= CHECK_AUC else "failed")

    def view(self) -> dict[str, Any]:
        counts = {"shown": dict(self._all_shown), "decided": dict(self._decided), "detected": dict(self._detected)}
        return counts | {"stimuli": self._settings.stimuli, "gentle": self._settings.gentle}

    def controls(self) -> list[Control]:
        now = self._settings
        # Both kinds send the same markers, so one recording must not hold both.
        kinds = [] if self._all_shown else [Control("stimuli", "Stimuli", now.stimuli, options=_STIMULI)]
        interval = "From one to the next, at least"
        return [
            *kinds,
            Control("count", "Number of stimuli", now.count, SHORTEST_RUN, LONGEST_RUN, 20),
            Control("target_percent", "Targets", now.target_percent, LEAST_TARGET_PERCENT, MOST_TARGET_PERCENT, 5, "%"),
            Control("interval_ms", interval, now.interval_ms, LEAST_INTERVAL_MS, MOST_INTERVAL_MS, 50, "ms"),
            *([Control("gentle", "Gentler flashes: dimmer and smaller", now.gentle)] if self.flashes else []),
        ]

    def adjust(self, key: str, value: ControlValue) -> None:
        self._settings = self._settings.model_copy(update={key: value})
        if key == "target_percent":
            del self._queue[:-1]  # the page may already hold the next stimulus, which must get its own marker
        self._describe()
        self.session.folder.save_state(self._settings.model_dump())
