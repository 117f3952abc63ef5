"""A model that labels proved, as the measure for trials and refits."""

from functools import cached_property

import numpy as np

from rtbci.base.arrays import Bools, Floats
from rtbci.dsp import scores
from rtbci.dsp.evidence.noise_model import PreviousNoiseModel
from rtbci.stages.contract import Fitted
from rtbci.stages.p300.adaptation.artefacts import ArtefactWatch
from rtbci.stages.p300.adaptation.pseudo_labels import choice_probability
from rtbci.stages.p300.adaptation.safeguards import least_share_kept
from rtbci.stages.p300.adaptation.segments import Segment
from rtbci.stages.p300.adaptation.trial_decoder import UNSHIFTED, TrialDecoder, TrialPosterior
from rtbci.stages.p300.adaptation.tuning import SAFEGUARDS
from rtbci.stages.p300.detection.choice_evidence import d_prime_of


class ProvedModel:
    def __init__(self, fitted: Fitted, is_from_today: bool) -> None:
        self.fitted = fitted
        self.artefacts = ArtefactWatch(fitted.arrays["template"])
        self.decoder = TrialDecoder(fitted, fitted)
        self._ground = float(is_from_today)  # the best share of its own d′ that it has reached today

    @property
    def fits_today(self) -> bool:
        return self._ground >= SAFEGUARDS.firm_ground

    @cached_property
    def _noise(self) -> PreviousNoiseModel:
        return PreviousNoiseModel(self.fitted.arrays, rows=0)

    def note_scores(self, own_scores: Floats, targets: Bools) -> None:
        """Its scores for today's examples, NaN where it has none."""
        known = np.isfinite(own_scores)
        if min(targets[known].sum(), (~targets[known]).sum()) >= SAFEGUARDS.least_compared:
            d_prime = scores.separation(scores.auc(own_scores[known], targets[known]))
            self._ground = max(self._ground, d_prime / d_prime_of(self.fitted))

    def is_kept_by(self, refit: Fitted, from_labels: bool) -> bool:
        """Whether the `refit` would still find the response that the labels taught, in the EEG of that day."""
        if refit.parameters["channels"] != self.decoder.parameters.channels:
            return True  # an electrode has come or gone since today's calibration, so the two cannot be compared
        kept = self._noise.share_found_by(refit.arrays, self.fitted.arrays["template"])
        return kept >= least_share_kept(self._ground, from_labels)


def sure_choice(segment: Segment, by_proved: TrialPosterior, by_adapted: TrialPosterior) -> str | None:
    """What the proved model would have selected, unless the adapted one saw the trial more clearly."""
    is_clearer = by_proved.log_evidence[UNSHIFTED] > by_adapted.log_evidence[UNSHIFTED]
    is_sure = choice_probability(segment, by_proved) >= SAFEGUARDS.sure
    return by_proved.choices[UNSHIFTED] if is_clearer and is_sure else None
