"""A recording that is replayed brings its own stimuli, so the page only shows what the service makes of it."""

from collections import Counter, deque
from typing import Any

from rtbci.app.paradigm import Paradigm, Progress, SessionContext, describe_calibration
from rtbci.events import P300, Event, Movement, Rp, Selection

MOST_SHOWN = 200


class ReplayParadigm(Paradigm):
    name = "replayed"
    flashes = False
    instructions = "The recording is playing. The service calibrates itself on its labels, and then decides."
    advice = ""

    def __init__(self, session: SessionContext, original: type[Paradigm]) -> None:
        super().__init__(session)
        self.learning_stage = original.learning_stage
        self._counts = Counter[str]()
        self._choices = deque[str](maxlen=MOST_SHOWN)

    def hear(self, event: Event) -> None:
        match event:
            case P300():
                self._counts["Stimuli"] += 1
                self._counts["Responses found"] += event.detected
            case Selection(confident=True, choice=str(choice)):
                self._choices.append(choice)
            case Movement():
                self._counts["Movements"] += 1
            case Rp():
                self._counts["Warnings"] += 1

    def progress(self, active_s: float) -> Progress:
        is_ready = self.calibration is not None and self.calibration.ready
        return Progress(float(is_ready), describe_calibration(self.calibration), "ready" if is_ready else "going")

    def view(self) -> dict[str, Any]:
        return {"counts": dict(self._counts), "choices": list(self._choices)}
