"""Stimuli that wait for their EEG. Each is answered exactly once: with a window, or with a reason."""

import heapq
import math
from collections.abc import Iterable, Iterator
from itertools import count

from rtbci.base.limits import HISTORY_S, MAX_WAITING_STIMULI
from rtbci.stages.contract import Fitted, Output, Stage
from rtbci.streams.types import Marker


class StimulusStage(Stage):
    """A stage that looks at the EEG from `window_s[0]` to `window_s[1]` after each stimulus."""

    window_s: tuple[float, float]

    def __init__(self, settings: object) -> None:
        super().__init__(settings)
        self._waiting: list[tuple[float, int, Marker]] = []
        self._order = count()
        self._start_reason = "no_eeg"  # why there are none before the oldest held
        self.first_s = self.newest_s = -math.inf
        self._awaits_model = self.runs_while_uncalibrated

    def load_fitted(self, fitted: Fitted) -> None:
        self._awaits_model = False

    def oldest_s(self) -> float:
        """The time of the oldest sample held."""
        raise NotImplementedError

    def forget(self) -> None:
        """Drop the samples held."""
        raise NotImplementedError

    def answer(self, marker: Marker) -> Iterable[Output]:
        """A generator's work after its last output holds up no decision, and may move `window_s`."""
        raise NotImplementedError

    def decline(self, marker: Marker, reason: str) -> list[Output]:
        raise NotImplementedError

    def mark(self, marker: Marker) -> Iterable[Output]:
        if marker.kind != "stimulus":
            return ()
        if len(self._waiting) >= MAX_WAITING_STIMULI:
            return self.give_up(marker, "overloaded")
        heapq.heappush(self._waiting, (marker.onset_s, next(self._order), marker))
        return list(self._answer_due())

    def interrupt(self, reason: str) -> Iterable[Output]:
        self.forget()
        if self.first_s > -math.inf:
            self._start_reason = "gap"
        self.first_s = -math.inf
        if reason == "gap":
            return ()
        waiting, self._waiting = sorted(self._waiting), []
        return [output for *_, marker in waiting for output in self.give_up(marker, reason)]

    def samples_arrived(self, first_s: float, newest_s: float) -> list[Output]:
        """Call when samples have been added to those held."""
        return list(self.answer_as_asked(first_s, newest_s))

    def answer_as_asked(self, first_s: float, newest_s: float) -> Iterator[Output]:
        """The same, but each answer is worked out only once the one before has been taken."""
        self.newest_s = newest_s
        if self.first_s == -math.inf:
            self.first_s = first_s
        return self._answer_due()

    def _answer_due(self) -> Iterator[Output]:
        while self._waiting and self.first_s > -math.inf and self._waiting[0][0] + self.window_s[1] <= self.newest_s:
            marker = heapq.heappop(self._waiting)[2]
            if self._awaits_model:
                yield from self.decline(marker, "no_model")
            elif marker.onset_s + self.window_s[0] < self.first_s:
                yield from self.give_up(marker, self._start_reason)
            elif self._is_too_late(marker):
                yield from self.give_up(marker, "late_marker")
            else:
                yield from self.answer(marker)

    def _is_too_late(self, marker: Marker) -> bool:
        """One that is stamped after its stimulus may come that much later."""
        is_overdue = max(marker.t, marker.onset_s) + self.window_s[0] < self.newest_s - HISTORY_S
        return is_overdue or marker.onset_s + self.window_s[0] < self.oldest_s()

    def give_up(self, marker: Marker, reason: str) -> list[Output]:
        self.problem_log.report(f"undecided_{reason}", f"a stimulus got no decision: {reason.replace('_', ' ')}.")
        return self.decline(marker, reason)
