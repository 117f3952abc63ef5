"""Whether the person made a movement, by the readiness potential before it.

The `rp` stage writes its evidence on the EEG thread, and the tracker reads it on the motion thread. An answer depends
only on the evidence up to the movement's own time, however far the EEG is ahead:
    intended = logistic(the mean log Bayes factor of the windows that end around the onset + the prior's log odds)
"""

import math
from collections import deque
from typing import NamedTuple

from rtbci.dsp.scores import logistic
from rtbci.events import Movement
from rtbci.stages.motion.movements import MovementOnset
from rtbci.stages.motion.settings import TrackerSettings

# From the onset: the windows that end here are averaged. A push evokes a response of its own, so none ends later.
FIRST_END_S, LAST_END_S = -0.06, 0.1
ABSENT_S = 1.0  # EEG that is further behind a movement than this is not waited for
KEPT_WINDOWS = 500


class IntentWindow(NamedTuple):
    end_s: float  # the time of its newest sample
    log_bayes_factor: float  # for a movement that is the person's own; NaN if the EEG is unusable


class IntentEvidence:
    """The `rp` stage's newest windows."""

    def __init__(self) -> None:
        self.windows: deque[IntentWindow] = deque(maxlen=KEPT_WINDOWS)
        self.first_s = math.inf  # the end of the first window there has been
        self.reason_before = "no_model"  # why there is none before that

    def add(self, window: IntentWindow) -> None:
        self.first_s = min(self.first_s, window.end_s)
        self.windows.append(window)


class IntentClassifier:
    """Turns each movement's onset into its event, as soon as the EEG allows."""

    def __init__(self, settings: TrackerSettings, evidence: IntentEvidence | None) -> None:
        self._evidence, self._wait_s = evidence, settings.eeg_wait_s
        self._prior_log_odds = math.log(settings.intended_prior / (1 - settings.intended_prior))
        self.waiting: deque[MovementOnset] = deque()

    def answers(self, now_s: float) -> list[Movement]:
        """Those that can be given once the motion has reached `now_s`."""
        events = []
        while self.waiting:
            event = self._answer(self.waiting[0])
            clock_stepped_back = now_s < self.waiting[0].found_s
            if event.decided_at > now_s and not clock_stepped_back:
                break
            self.waiting.popleft()
            events.append(event)
        return events

    def _answer(self, start: MovementOnset) -> Movement:
        """The event as things stand. While its EEG has not come, that is the one for when the wait is over."""
        onset_s, evidence = start.onset_s, self._evidence
        if evidence is None:
            return Movement(t=onset_s, decided_at=start.found_s, reason="no_eeg")
        if evidence.first_s > onset_s + FIRST_END_S:
            return Movement(t=onset_s, decided_at=start.found_s, reason=evidence.reason_before)
        latest_s = start.found_s + self._wait_s
        windows = [one for one in evidence.windows.copy() if onset_s - ABSENT_S < one.end_s <= latest_s]
        if not windows or windows[0].end_s > start.found_s:
            return Movement(t=onset_s, decided_at=start.found_s, reason="no_eeg")
        complete_s = next((one.end_s for one in windows if one.end_s > onset_s + LAST_END_S), None)
        if complete_s is None:
            return Movement(t=onset_s, decided_at=latest_s, reason="eeg_late")
        decided_at = max(start.found_s, complete_s)
        used = [one.log_bayes_factor for one in windows if FIRST_END_S < one.end_s - onset_s <= LAST_END_S]
        if not used or math.isnan(sum(used)):
            return Movement(t=onset_s, decided_at=decided_at, reason="unusable_eeg")
        return Movement(
            t=onset_s, decided_at=decided_at, intended=logistic(sum(used) / len(used) + self._prior_log_odds)
        )
