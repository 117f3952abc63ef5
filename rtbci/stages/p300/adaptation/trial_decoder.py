"""What a model that has not seen a segment makes of it: which choice was attended, if any, and at what delay.

Only differences between a segment's scores count, and the response may be far smaller than the model expects. So
another day's or another person's model can still judge, and a rest is not mistaken for a weak response.
"""

from dataclasses import dataclass

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.dsp import scores
from rtbci.dsp.evidence.filter import EvidenceFilter, Scan
from rtbci.dsp.session import Session
from rtbci.kernels.flags import UNUSABLE
from rtbci.stages.contract import Fitted
from rtbci.stages.p300.adaptation.segments import Segment
from rtbci.stages.p300.detection.fitting import USUAL_AUC, stored_figure
from rtbci.stages.p300.detection.model import MARGIN_S, RATE_HZ, check_model
from rtbci.stages.p300.detection.score_cache import ScoreCache

SHIFTS = np.arange(-12, 13)  # of the window, in samples: up to 0.29 s each way
UNSHIFTED = len(SHIFTS) // 2
RESPONSE_SIZES = np.array([0.25, 0.45, 0.7, 1.0, 1.4])  # beside the model's own, all equally likely
LEAST_SEPARATION = 0.7
SPREAD_STIMULI = 20  # the model's spread of scores counts as much as that of so many of the segment's own
LEAST_STIMULI = 6
SELECTION_SHARE = 0.5  # of the prior, for a confident selection that had a language model behind it
LOOSE_CHANNEL_RATIO = 5.0  # its size beside the model's, over the same for the middle channel
BAD_CHANNEL_SHARE = 0.2  # of its samples flagged


@dataclass(frozen=True)
class TrialPosterior:
    """For each of `SHIFTS`."""

    log_evidence: Floats  # the log Bayes factor for a response at that shift, against none
    choices: list[str | None]  # the likeliest choice; None for a labelled segment
    probabilities: Floats  # its probability, given that something was attended
    bad_channels: frozenset[str]


class TrialDecoder:
    def __init__(self, model: Fitted, all_channel_model: Fitted) -> None:
        """`all_channel_model` says how large each channel is when its electrode sits well."""
        self._arrays, self.parameters = model.arrays, check_model(model)
        scales = dict(zip(self.parameters.channels, model.arrays["scales"], strict=True))
        scales |= zip(check_model(all_channel_model).channels, all_channel_model.arrays["scales"], strict=True)
        self._usual_scales = np.array([scales[label] for label in self.parameters.channels])
        self._length = len(model.arrays["template"])
        # Calibrated log Bayes factors have this standard deviation, and targets are its square above the others.
        self._separation = max(LEAST_SEPARATION, scores.separation(stored_figure(model, "auc", USUAL_AUC)))

    def decode(self, segment: Segment, session: Session, cache: ScoreCache | None = None) -> TrialPosterior | None:
        """`session` holds the segment's EEG, in the model's channels. None if too little of it is whole.

        The `cache` spares a scan, if the stage has run this model all through the segment.
        """
        moments = [(segment.file, one.onset_s + segment.delay_s) for one in segment.stimuli]
        positions = session.locate(moments, 0, self._length / RATE_HZ + MARGIN_S)
        used = np.isfinite(positions)
        if segment.labelled:
            used &= [label is not None for label in segment.labels]
        if used.sum() < LEAST_STIMULI:
            return None
        scan = (cache and cache.find(self._arrays, session.times)) or self._scan(session)
        ends = positions[used] + self._length - 1 + SHIFTS[:, None]
        evidence = self.parameters.evidence(scan.indices, scan.gains, ends)

        choices, shown, prior = _hypotheses(segment)
        joint = self._log_bayes_factors(evidence, shown[:, used]) + np.log(prior + 1e-300)
        log_evidence = np.logaddexp.reduce(joint, axis=1)
        best = [choices[place] for place in joint.argmax(1)]
        return TrialPosterior(log_evidence, best, np.exp(joint.max(1) - log_evidence), self.bad_channels(session))

    def _scan(self, session: Session) -> Scan:
        evidence_filter = EvidenceFilter(self.parameters.method, self._arrays, RATE_HZ, self.parameters.tuning)
        return evidence_filter.scan_long(session.samples, session.flags)

    def _log_bayes_factors(self, evidence: Floats, shown: Floats) -> Floats:
        """(shifts, hypotheses): that the stimuli `shown` score above the rest, of unknown mean and spread."""
        evidence, shown = evidence - evidence.mean(1, keepdims=True), shown - shown.mean(1, keepdims=True)
        squares = (evidence**2).sum(1)[:, None] + SPREAD_STIMULI * self._separation**2
        responses = (RESPONSE_SIZES * self._separation**2)[:, None, None]
        explained = 2 * responses * (evidence @ shown.T) - responses**2 * (shown**2).sum(1)
        by_size = -(evidence.shape[1] - 1 + SPREAD_STIMULI) / 2 * np.log1p(-explained / squares)
        summed: Floats = np.logaddexp.reduce(by_size, axis=0) - np.log(len(RESPONSE_SIZES))
        return summed

    def bad_channels(self, session: Session) -> frozenset[str]:
        """Those that are flat, railed or missing, or far noisier than usual."""
        ordered = np.sort(np.abs(session.samples.T, order="C"))  # several times quicker than np.median
        sizes = ordered[:, len(session.samples) // 2] / self._usual_scales
        flagged = (session.flags & UNUSABLE > 0).mean(0) > BAD_CHANNEL_SHARE
        return frozenset(np.array(session.labels)[flagged | (sizes > LOOSE_CHANNEL_RATIO * np.median(sizes))].tolist())


def _hypotheses(segment: Segment) -> tuple[list[str | None], Floats, Floats]:
    """Each one's choice, which stimuli would be targets under it (hypotheses, stimuli), and its prior."""
    trial = segment.trial
    if segment.labelled or trial is None:
        return [None], np.array([[bool(label) for label in segment.labels]], float), np.ones(1)
    choices = trial.start.items or ()
    places, shown = (
        {choice: place for place, choice in enumerate(choices)},
        np.zeros((len(choices), len(segment.stimuli))),
    )
    for column, flash in enumerate(segment.stimuli):
        shown[[places[item] for item in flash.items or () if item in places], column] = 1
    prior = np.array(trial.start.prior or [1.0] * len(choices), float)
    prior /= prior.sum()
    if trial.selected in places and trial.start.context is not None and trial.start.prior is None:
        prior *= 1 - SELECTION_SHARE
        prior[places[trial.selected]] += SELECTION_SHARE
    return list(choices), shown, prior
