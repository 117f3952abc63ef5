"""Follows a session from segment to segment: which trials can be learned from, and whether the responses have moved."""

import math
from collections import deque

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.dsp.scores import logistic
from rtbci.stages.p300.adaptation.segments import Segment
from rtbci.stages.p300.adaptation.trial_decoder import SHIFTS, UNSHIFTED, TrialPosterior
from rtbci.stages.p300.detection.model import MOST_DELAY_S, RATE_HZ

# Reasoned, and then checked with `python -m benchmarks.adaptation`.
SURE = 0.9  # the probability of a choice, from which its trial is learned from
SURE_IF_SELECTED = 0.7  # the same where the selection stage agrees, so that not only the clearest trials are kept
ATTENTION_MEMORY = 4  # trials
LEAST_ATTENTION, USUAL_ATTENTION, MOST_ATTENTION = 0.02, 0.5, 0.7  # the prior that the next trial is attended
SHIFT_EVIDENCE = 8.0  # the log Bayes factor from which the responses are taken to have moved
SHIFT_GAIN = 0.5  # the share of all support at the new delay that the old one must lack
LEAST_SHIFT = 2  # samples; by less, a person's latency wanders anyway
MOST_SUSPECTS = 12
RIVAL_SUPPORT = 2.0  # with this much more support for another choice at another delay, a trial is not learned from


def _most_attention(segment: Segment) -> float:
    """The most that the trial's marker allows for the chance that it is attended."""
    idle = segment.trial.start.idle_probability if segment.trial else None
    return max(1 - (idle or 0.0), 1e-6)


def _log_evidence_allowing_idle(segment: Segment, posterior: TrialPosterior) -> Floats:
    attention = min(USUAL_ATTENTION, _most_attention(segment))
    log_evidence: Floats = np.logaddexp(posterior.log_evidence + math.log(attention), math.log(1 - attention))
    return log_evidence


def _probability_attended(segment: Segment, posterior: TrialPosterior) -> float:
    return logistic(posterior.log_evidence.item(UNSHIFTED) + math.log(segment.attention / (1 - segment.attention)))


def choose_pseudo_label(segment: Segment, posterior: TrialPosterior) -> str | None:
    """The choice that was attended, if it is sure enough to learn from."""
    choice, rival = posterior.choices[UNSHIFTED], int(posterior.log_evidence.argmax())
    rival_log_ratio = posterior.log_evidence[rival] - posterior.log_evidence[UNSHIFTED]
    if posterior.choices[rival] != choice and rival_log_ratio > RIVAL_SUPPORT:
        return None
    selected = segment.trial is not None and segment.trial.selected == choice
    probability = _probability_attended(segment, posterior) * posterior.probabilities[UNSHIFTED]
    return choice if probability >= (SURE_IF_SELECTED if selected else SURE) else None


class AttentionPrior:
    """After trials with no response, the next needs more evidence."""

    def __init__(self) -> None:
        self._share = USUAL_ATTENTION
        self.unclear_trials = 0  # in a row

    def expected_in(self, segment: Segment) -> float:
        return min(max(self._share, LEAST_ATTENTION), MOST_ATTENTION, _most_attention(segment))

    def update(self, segment: Segment, posterior: TrialPosterior) -> None:
        attended = 1.0 if segment.labelled else _probability_attended(segment, posterior)
        self._share += (attended - self._share) / ATTENTION_MEMORY
        self.unclear_trials = 0 if segment.labelled or segment.pseudo_label is not None else self.unclear_trials + 1


class LatencyShiftDetector:
    """Page's cumulative sum test, for each shift of the responses against none."""

    def __init__(self, delay_s: float) -> None:
        self.delay_s = delay_s
        self._recent: deque[tuple[Segment, TrialPosterior]] = deque(maxlen=MOST_SUSPECTS)

    def update(self, segment: Segment, posterior: TrialPosterior) -> list[Segment]:
        """If the responses have moved, change `delay_s`, and return the segments since they did."""
        self._recent.append((segment, posterior))
        # Newest first, so that row n of a cumulative sum is for the last n + 1 suspects.
        log_evidence = np.array([_log_evidence_allowing_idle(*one) for one in reversed(self._recent)])
        log_ratios = log_evidence - log_evidence[:, [UNSHIFTED]]
        # One segment alone may be a run of artefacts, so the strongest counts for half.
        cusums = np.cumsum(log_ratios, axis=0) - np.maximum.accumulate(np.maximum(log_ratios, 0), axis=0) / 2
        cusums[:, np.abs(self.delay_s + SHIFTS / RATE_HZ) > MOST_DELAY_S] = 0
        last, place = np.unravel_index(cusums.argmax(), cusums.shape)
        much_better = log_ratios[: last + 1, place].sum() >= SHIFT_GAIN * log_evidence[: last + 1, place].sum()
        if cusums[last, place] < SHIFT_EVIDENCE or not much_better or abs(SHIFTS[place]) < LEAST_SHIFT:
            return []
        self.delay_s += float(SHIFTS[place] / RATE_HZ)
        moved = [one for one, _ in self._recent][-last - 1 :]
        self._recent.clear()
        return moved
