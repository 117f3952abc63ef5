"""Follows a session from stretch to stretch: which trials can be learned from, and whether the responses have moved."""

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


def _stated_attention(stretch: Segment) -> float:
    """The most that the trial's marker allows for the chance that it is attended."""
    idle = stretch.trial.start.idle_probability if stretch.trial else None
    return max(1 - (idle or 0.0), 1e-6)


def _support_if_perhaps_idle(stretch: Segment, judgement: TrialPosterior) -> Floats:
    attention = min(USUAL_ATTENTION, _stated_attention(stretch))
    support: Floats = np.logaddexp(judgement.support + math.log(attention), math.log(1 - attention))
    return support


def _attended(stretch: Segment, judgement: TrialPosterior) -> float:
    return logistic(judgement.support.item(UNSHIFTED) + math.log(stretch.attention / (1 - stretch.attention)))


def pseudo_label(stretch: Segment, judgement: TrialPosterior) -> str | None:
    """The choice that was attended, if it is sure enough to learn from."""
    choice, rival = judgement.choices[UNSHIFTED], int(judgement.support.argmax())
    rival_lead = judgement.support[rival] - judgement.support[UNSHIFTED]
    if judgement.choices[rival] != choice and rival_lead > RIVAL_SUPPORT:
        return None
    selected = stretch.trial is not None and stretch.trial.selected == choice
    probability = _attended(stretch, judgement) * judgement.certainties[UNSHIFTED]
    return choice if probability >= (SURE_IF_SELECTED if selected else SURE) else None


class Attention:
    """After trials with no response, the next needs more evidence."""

    def __init__(self) -> None:
        self._share = USUAL_ATTENTION
        self.unclear_trials = 0  # in a row

    def expected_in(self, stretch: Segment) -> float:
        return min(max(self._share, LEAST_ATTENTION), MOST_ATTENTION, _stated_attention(stretch))

    def follow(self, stretch: Segment, judgement: TrialPosterior) -> None:
        attended = 1.0 if stretch.labelled else _attended(stretch, judgement)
        self._share += (attended - self._share) / ATTENTION_MEMORY
        self.unclear_trials = 0 if stretch.labelled or stretch.guess is not None else self.unclear_trials + 1


class LatencyShiftDetector:
    """Page's cumulative sum test, for each shift of the responses against none."""

    def __init__(self, delay_s: float) -> None:
        self.delay_s = delay_s
        self._suspects: deque[tuple[Segment, TrialPosterior]] = deque(maxlen=MOST_SUSPECTS)

    def watch(self, stretch: Segment, judgement: TrialPosterior) -> list[Segment]:
        """If the responses have moved, change `delay_s`, and return the stretches since they did."""
        self._suspects.append((stretch, judgement))
        # Newest first, so that row n of a cumulative sum is for the last n + 1 suspects.
        support = np.array([_support_if_perhaps_idle(*one) for one in reversed(self._suspects)])
        own_leads = support - support[:, [UNSHIFTED]]
        # One stretch alone may be a run of artefacts, so the strongest counts for half.
        leads = np.cumsum(own_leads, axis=0) - np.maximum.accumulate(np.maximum(own_leads, 0), axis=0) / 2
        leads[:, np.abs(self.delay_s + SHIFTS / RATE_HZ) > MOST_DELAY_S] = 0
        last, place = np.unravel_index(leads.argmax(), leads.shape)
        much_better = own_leads[: last + 1, place].sum() >= SHIFT_GAIN * support[: last + 1, place].sum()
        if leads[last, place] < SHIFT_EVIDENCE or not much_better or abs(SHIFTS[place]) < LEAST_SHIFT:
            return []
        self.delay_s += float(SHIFTS[place] / RATE_HZ)
        moved = [one for one, _ in self._suspects][-last - 1 :]
        self._suspects.clear()
        return moved
