"""From decoded trials: which get a pseudo-label to learn from."""

import math

from rtbci.dsp.scores import logistic
from rtbci.stages.p300.adaptation.segments import Segment
from rtbci.stages.p300.adaptation.trial_decoder import UNSHIFTED, TrialPosterior
from rtbci.stages.p300.adaptation.tuning import TUNING


def _most_attention(segment: Segment) -> float:
    """The most that the trial's marker allows for the chance that it is attended."""
    idle = segment.trial.start.idle_probability if segment.trial else None
    return max(1 - (idle or 0.0), 1e-6)


def _probability_attended(segment: Segment, posterior: TrialPosterior) -> float:
    return logistic(posterior.log_evidence.item(UNSHIFTED) + math.log(segment.attention / (1 - segment.attention)))


def choice_probability(segment: Segment, posterior: TrialPosterior) -> float:
    """P(attended) · P(choice | attended), for the likeliest choice."""
    return _probability_attended(segment, posterior) * posterior.probabilities.item(UNSHIFTED)


def choose_pseudo_label(segment: Segment, posterior: TrialPosterior) -> str | None:
    """The likeliest choice, if its probability is high enough to learn from."""
    choice = posterior.choices[UNSHIFTED]
    rival = int(posterior.log_evidence.argmax())
    rival_log_ratio = posterior.log_evidence[rival] - posterior.log_evidence[UNSHIFTED]
    if posterior.choices[rival] != choice and rival_log_ratio > TUNING.rival_log_ratio:
        return None
    selected = segment.trial is not None and segment.trial.selected == choice
    probability = choice_probability(segment, posterior)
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
