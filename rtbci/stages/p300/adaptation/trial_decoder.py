"""Decodes a finished segment with a model that has not seen it: which choice was attended, if any, and at what delay.

Only differences between a segment's scores count, and the response may be far smaller than the model expects. So
another day's or another person's model can still decode, and a rest is not mistaken for a weak response.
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
from rtbci.stages.p300.adaptation.tuning import TUNING
from rtbci.stages.p300.detection.fitting import stored_figure
from rtbci.stages.p300.detection.model import MARGIN_S, RATE_HZ, check_model
from rtbci.stages.p300.detection.score_cache import ScoreCache

SHIFTS = np.arange(-12, 13)  # of the window, in samples: up to 0.29 s each way
UNSHIFTED = len(SHIFTS) // 2


@dataclass(frozen=True)
class TrialPosterior:
    """The arrays and the list have an entry for each of `SHIFTS`."""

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
        self._d_prime = max(TUNING.least_d_prime, scores.separation(stored_figure(model, "auc", TUNING.usual_auc)))

    def decode(self, segment: Segment, session: Session, cache: ScoreCache | None = None) -> TrialPosterior | None:
        """`session` holds the segment's EEG, in the model's channels. None if too little of it is whole.

        The `cache` spares a scan, if the stage has run this model all through the segment.
        """
        moments = [(segment.file, one.onset_s + segment.delay_s) for one in segment.stimuli]
        positions = session.locate(moments, 0, self._length / RATE_HZ + MARGIN_S)
        used = np.isfinite(positions)
        if segment.labelled:
            used &= [label is not None for label in segment.targets]
        if used.sum() < TUNING.least_stimuli:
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
        """(shifts, hypotheses): the log Bayes factor that the stimuli `shown` score above the rest, against none.

        `evidence` (shifts, N stimuli) holds the scores y, and `shown` (hypotheses, N) is r: 1 for a target, else 0.
        Calibrated scores have the variance d′², and a target of amplitude α raises its score by a = α d′². With y and
        r centred, and the variance integrated out under a prior that is worth N₀ stimuli:
            B = the mean over α of (1 − (2a y·r − a² r·r) / (y·y + N₀ d′²)) ^ (−(N − 1 + N₀) / 2)
        """
        y = evidence - evidence.mean(1, keepdims=True)
        r = shown - shown.mean(1, keepdims=True)
        a = (np.array(TUNING.amplitudes) * self._d_prime**2)[:, None, None]
        squares = (y**2).sum(1)[:, None] + TUNING.prior_stimuli * self._d_prime**2
        explained = 2 * a * (y @ r.T) - a**2 * (r**2).sum(1)
        by_amplitude = -(y.shape[1] - 1 + TUNING.prior_stimuli) / 2 * np.log1p(-explained / squares)
        summed: Floats = np.logaddexp.reduce(by_amplitude, axis=0) - np.log(len(a))
        return summed

    def bad_channels(self, session: Session) -> frozenset[str]:
        """Those that are flat, railed or missing, or far noisier than usual."""
        ordered = np.sort(np.abs(session.samples.T, order="C"))  # several times quicker than np.median
        sizes = ordered[:, len(session.samples) // 2] / self._usual_scales
        flagged = (session.flags & UNUSABLE > 0).mean(0) > TUNING.bad_share
        return frozenset(np.array(session.labels)[flagged | (sizes > TUNING.loose_ratio * np.median(sizes))].tolist())


def _hypotheses(segment: Segment) -> tuple[list[str | None], Floats, Floats]:
    """Each one's choice, which stimuli would be targets under it (hypotheses, stimuli), and its prior."""
    trial = segment.trial
    if segment.labelled or trial is None:
        return [None], np.array([[bool(label) for label in segment.targets]], float), np.ones(1)
    choices = trial.start.items or ()
    places = {choice: place for place, choice in enumerate(choices)}
    shown = np.zeros((len(choices), len(segment.stimuli)))
    for column, flash in enumerate(segment.stimuli):
        shown[[places[item] for item in flash.items or () if item in places], column] = 1
    prior = np.array(trial.start.prior or [1.0] * len(choices), float)
    prior /= prior.sum()
    used_language_model = trial.start.context is not None and trial.start.prior is None
    if trial.selected in places and used_language_model:
        prior *= 1 - TUNING.selection_share
        prior[places[trial.selected]] += TUNING.selection_share
    return list(choices), shown, prior
