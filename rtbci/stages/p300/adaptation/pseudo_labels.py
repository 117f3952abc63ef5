"""From decoded trials: which get a pseudo-label to learn from, and whether the responses' latency has shifted."""

import math
from collections import deque

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.dsp.scores import logistic
from rtbci.stages.p300.adaptation.segments import Segment
from rtbci.stages.p300.adaptation.trial_decoder import SHIFTS, UNSHIFTED, TrialPosterior
from rtbci.stages.p300.adaptation.tuning import TUNING
from rtbci.stages.p300.detection.model import MOST_DELAY_S, RATE_HZ


def _most_attention(segment: Segment) -> float:
    """The most that the trial's marker allows for the chance that it is attended."""
    idle = segment.trial.start.idle_probability if segment.trial else None
    return max(1 - (idle or 0.0), 1e-6)


def _log_evidence_allowing_idle(segment: Segment, posterior: TrialPosterior) -> Floats:
    attention = min(TUNING.usual_attention, _most_attention(segment))
    log_evidence: Floats = np.logaddexp(posterior.log_evidence + math.log(attention), math.log(1 - attention))
    return log_evidence


def _probability_attended(segment: Segment, posterior: TrialPosterior) -> float:
    return logistic(posterior.log_evidence.item(UNSHIFTED) + math.log(segment.attention / (1 - segment.attention)))


def choose_pseudo_label(segment: Segment, posterior: TrialPosterior) -> str | None:
    """The likeliest choice, if P(attended) · P(choice | attended) is high enough to learn from."""
    choice = posterior.choices[UNSHIFTED]
    rival = int(posterior.log_evidence.argmax())
    rival_log_ratio = posterior.log_evidence[rival] - posterior.log_evidence[UNSHIFTED]
    if posterior.choices[rival] != choice and rival_log_ratio > TUNING.rival_log_ratio:
        return None
    selected = segment.trial is not None and segment.trial.selected == choice
    probability = _probability_attended(segment, posterior) * posterior.probabilities[UNSHIFTED]
    return choice if probability >= (TUNING.confidence_if_selected if selected else TUNING.confidence) else None


class AttentionPrior:
    """A running mean of P(attended). So after trials with no response, the next needs more evidence."""

    def __init__(self) -> None:
        self._share = TUNING.usual_attention
        self.unclear_trials = 0  # in a row

    def expected_in(self, segment: Segment) -> float:
        return min(max(self._share, TUNING.least_attention), TUNING.most_attention, _most_attention(segment))

    def update(self, segment: Segment, posterior: TrialPosterior) -> None:
        attended = 1.0 if segment.labelled else _probability_attended(segment, posterior)
        self._share += (attended - self._share) / TUNING.attention_memory
        self.unclear_trials = 0 if segment.labelled or segment.pseudo_label is not None else self.unclear_trials + 1


class LatencyShiftDetector:
    """The CUSUM test of Page, "Continuous Inspection Schemes", for each shift of the responses against none.

    With segment i's log likelihood ratio l[i] for a shift, the statistic over the last m segments is
        S = Σ l[i] − ½ max(0, max l[i])
    The strongest segment counts for half, since one alone may be a run of artefacts.
    """

    def __init__(self, delay_s: float) -> None:
        self.delay_s = delay_s
        self._recent: deque[tuple[Segment, TrialPosterior]] = deque(maxlen=TUNING.cusum_segments)

    def update(self, segment: Segment, posterior: TrialPosterior) -> list[Segment]:
        """If the responses have moved, change `delay_s`, and return the segments since they did."""
        self._recent.append((segment, posterior))
        # Newest first, so that row n of a cumulative sum is for the last n + 1 segments.
        log_evidence = np.array([_log_evidence_allowing_idle(*one) for one in reversed(self._recent)])
        log_ratios = log_evidence - log_evidence[:, [UNSHIFTED]]
        cusums = np.cumsum(log_ratios, axis=0) - np.maximum.accumulate(np.maximum(log_ratios, 0), axis=0) / 2
        cusums[:, np.abs(self.delay_s + SHIFTS / RATE_HZ) > MOST_DELAY_S] = 0
        last, place = np.unravel_index(cusums.argmax(), cusums.shape)
        gain = log_ratios[: last + 1, place].sum()
        much_better = gain >= TUNING.least_shift_gain * log_evidence[: last + 1, place].sum()
        far_enough = abs(SHIFTS[place]) >= TUNING.least_shift_samples
        if cusums[last, place] < TUNING.cusum_threshold or not much_better or not far_enough:
            return []
        self.delay_s += float(SHIFTS[place] / RATE_HZ)
        moved = [one for one, _ in self._recent][-last - 1 :]
        self._recent.clear()
        return moved
