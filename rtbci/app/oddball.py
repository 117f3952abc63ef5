"""The oddball's steps: rare squares among discs, first to calibrate and then to see each response found."""

import random
from collections import Counter
from typing import Any

from pydantic import BaseModel, Field

from rtbci.app.paradigm import Activity, Control, ControlValue, Paradigm, Progress, SessionContext, describe_calibration
from rtbci.events import P300, Event

ROUND = ("target",) * 2 + ("nontarget",) * 8
LEAST_STIMULI, MOST_STIMULI = 150, 600  # of a calibration
CHECK_STIMULI, CHECK_AUC = 50, 0.7  # with 10 targets, chance reaches that about one time in 40
LEAST_INTERVAL_MS, MOST_INTERVAL_MS = 400, 2000  # never three flashes a second


class _SavedControls(BaseModel):
    interval_ms: float = Field(600.0, ge=LEAST_INTERVAL_MS, le=MOST_INTERVAL_MS)
    gentle: bool = False


class OddballParadigm(Paradigm):
    name = "oddball"
    title = "Oddball"
    instructions = (
        "Keep your eyes on the cross, and count the orange squares among the blue discs. It takes about two minutes."
    )
    advice = "Check the electrodes on top and at the back of the head, sit still, and count every square."

    def __init__(self, session: SessionContext) -> None:
        super().__init__(session)
        self._settings = session.folder.load_state(_SavedControls.model_validate) or _SavedControls()
        self._queue: list[str] = []
        self.begin("calibrate")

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
            self.session.mark(self._queue.pop(), t)
            self._shown += 1
        self._queue = self._queue or random.sample(ROUND, len(ROUND))
        return {"kind": self._queue[-1], "interval_ms": self._settings.interval_ms}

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
        note = f"A square outscored a disc {auc:.0%} of the time."
        return Progress(1.0, note, "ready" if auc >= CHECK_AUC else "failed")

    def view(self) -> dict[str, Any]:
        return {"decided": dict(self._decided), "detected": dict(self._detected), "gentle": self._settings.gentle}

    def controls(self) -> list[Control]:
        interval_ms = self._settings.interval_ms
        label = "From shape to shape, at least"
        return [
            Control("interval_ms", label, interval_ms, LEAST_INTERVAL_MS, MOST_INTERVAL_MS, 50, "ms"),
            Control("gentle", "Gentler flashes: dimmer and smaller", self._settings.gentle),
        ]

    def adjust(self, key: str, value: ControlValue) -> None:
        self._settings = self._settings.model_copy(update={key: value})
        self.session.folder.save_state(self._settings.model_dump())
