"""When movements began, from `onset` markers or else from the motion itself, and the learner that counts them."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from rtbci.events import Event
from rtbci.stages.contract import Fitted, Learner, Output, RefitPolicy, SinceLastFit
from rtbci.stages.motion.movements import MovementFinder, MovementOnset
from rtbci.streams.types import Marker, Motion

LEAST_SHOWN_S = 0.6  # a real turn shows for as long as it is in the finder's window; noise passes sooner
MOST_KEPT_WHILE_RUNNING = 2000
LEAST_SHARE_OF_EXAMPLES = 0.5  # of the best model's, for a new one to take its place


@dataclass
class MovementInterval:
    """One movement, from its onset until the finder saw rest again."""

    file: int
    onset_s: float
    found_s: float
    end_s: float


class MotionLog:
    """The onset markers and the movements of each file, the present one included."""

    def __init__(self, most: int | None = None) -> None:
        """It keeps the newest `most` of each."""
        self.file = 0
        self._finder = MovementFinder()
        self.movements: deque[MovementInterval] = deque(maxlen=most)
        self._marked: deque[tuple[int, float]] = deque(maxlen=most)
        self._open: MovementInterval | None = None
        self._found_count = self._marked_count = 0

    def add(self, motion: Motion) -> Iterable[Event]:
        for change in self._finder.push(motion):
            if isinstance(change, MovementOnset):
                self._open = MovementInterval(self.file, change.onset_s, change.found_s, change.found_s)
            else:
                self._extend(change.found_s)
                self._open = None
        self._extend(motion.times.item(-1))
        return ()

    def _extend(self, end_s: float) -> None:
        if movement := self._open:
            if movement.end_s - movement.found_s < LEAST_SHOWN_S <= end_s - movement.found_s:
                self.movements.append(movement)
                self._found_count += 1
            movement.end_s = max(movement.end_s, end_s)

    def mark(self, marker: Marker) -> None:
        if marker.kind == "onset":
            self._marked.append((self.file, marker.onset_s))
            self._marked_count += 1

    def next_file(self) -> None:
        self.file += 1
        self._finder, self._open = MovementFinder(), None

    @property
    def count(self) -> int:
        """How many there have been, forgotten ones too: onset markers if there are any, or else movements."""
        return self._marked_count or self._found_count

    def marked_onsets(self) -> list[tuple[int, float]]:
        return list(self._marked)

    def all_onsets(self) -> list[tuple[int, float]]:
        """Marked or found, so that most come twice."""
        return [*self._marked, *((movement.file, movement.onset_s) for movement in self.movements)]

    def onsets(self) -> list[tuple[int, float]]:
        """The file and time of each. Where a file has markers, they say which movements were the person's own."""
        marked_files = {file for file, _ in self._marked}
        found = [(movement.file, movement.onset_s) for movement in self.movements if movement.file not in marked_files]
        return sorted([*self._marked, *found])


class MovementLearner(Learner):
    """A learner whose examples are movements. Its `fit` begins with `note_fit` and ends with `check_examples`."""

    plenty_of_movements: int  # a fit on this many may replace any model

    def __init__(self, settings: object) -> None:
        super().__init__(settings)
        self.log = MotionLog()
        self.running = False
        self._count_at_fit = 0
        self._most_examples = 0  # of any good model so far

    def resume(self, fitted: Fitted | None, labelled: bool) -> None:
        super().resume(fitted, labelled)
        self.log = MotionLog(MOST_KEPT_WHILE_RUNNING)
        self.running = True
        if fitted and not fitted.warning:
            self._most_examples = fitted.examples or int(fitted.figures.get("movements", 0))

    def process_motion(self, motion: Motion) -> Iterable[Event]:
        return self.log.add(motion)

    def end_of_data(self) -> Iterable[Output]:
        self.log.next_file()
        return super().end_of_data()

    def wants_fit(self, since: SinceLastFit) -> bool:
        self._count_at_fit = min(self._count_at_fit, self.log.count)  # the first marker begins the count anew
        return RefitPolicy().is_due(since.seconds, self.log.count - self._count_at_fit, self.log.count)

    def note_fit(self) -> None:
        self._count_at_fit = self.log.count

    def check_examples(self, fitted: Fitted) -> Fitted:
        """`fitted`, with a warning if it has too few movements to replace the model in use."""
        needed = min(math.ceil(LEAST_SHARE_OF_EXAMPLES * self._most_examples), self.plenty_of_movements)
        if fitted.examples < needed:
            fitted.warning = (
                f"{fitted.examples} recent movements are too few to replace a model made from {self._most_examples}, "
                f"which stays in use until there are {needed}."
            )
        elif not fitted.warning:
            self._most_examples = max(self._most_examples, fitted.examples)
        return fitted
