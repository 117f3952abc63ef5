"""The evidence that a run of scores holds responses, at each of several delays: to one choice, or to any stimuli.

Only differences between the scores count, and the response may be far smaller than the model expects. So another day's
or another person's model can still decode, and a rest is not mistaken for a weak response.
"""

from collections.abc import Sequence

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.dsp import scores
from rtbci.stages.contract import Fitted
from rtbci.stages.p300.detection.fitting import stored_figure
from rtbci.stages.p300.detection.tuning import TUNING
from rtbci.streams.types import Marker

AMPLITUDES = np.array(TUNING.amplitudes)[:, None, None]


def d_prime_of(model: Fitted) -> float:
    return max(TUNING.least_d_prime, scores.separation(stored_figure(model, "auc", TUNING.usual_auc)))


def shown_by(flashes: Sequence[Marker], trial: Marker) -> Floats:
    """(choices, flashes): 1 where the flash shows the choice."""
    places = {choice: place for place, choice in enumerate(trial.items or ())}
    shown = np.zeros((len(places), len(flashes)))
    for column, flash in enumerate(flashes):
        shown[[places[item] for item in flash.items or () if item in places], column] = 1
    return shown


def prior_of(trial: Marker) -> Floats:
    prior = np.array(trial.prior or [1.0] * len(trial.items or ()), float)
    prior /= prior.sum()
    return prior


def log_mean_exp(values: Floats) -> Floats:
    """Along the first axis."""
    largest = values.max(0)
    mean: Floats = largest + np.log(np.exp(values - largest).mean(0))
    return mean


def evidence_for_choices(evidence: Floats, shown: Floats, d_prime: float) -> Floats:
    """(delays, hypotheses): the log Bayes factor that the stimuli `shown` score above the rest, against none.

    `evidence` (delays, N stimuli) holds the scores y, and `shown` (hypotheses, N) is r: 1 for a target, else 0.
    Calibrated scores have the variance d′², and a target of amplitude α raises its score by a = α d′². With y and
    r centred, and the variance integrated out under a prior that is worth N₀ stimuli:
        B = the mean over α of (1 − (2a y·r − a² r·r) / (y·y + N₀ d′²)) ^ (−(N − 1 + N₀) / 2)
    """
    y = evidence - evidence.mean(1, keepdims=True)
    r = shown - shown.mean(1, keepdims=True)
    a = AMPLITUDES * d_prime**2
    squares = (y**2).sum(1)[:, None] + TUNING.prior_stimuli * d_prime**2
    explained = 2 * a * (y @ r.T) - a**2 * (r**2).sum(1)
    return log_mean_exp(-(y.shape[1] - 1 + TUNING.prior_stimuli) / 2 * np.log1p(-explained / squares))


def evidence_for_any(evidence: Floats, target_share: float, d_prime: float) -> Floats:
    """(delays,): the log Bayes factor that some of the stimuli are targets, where nothing says which.

    With the centred scores z in standard deviations, the share π of targets and their distance d = α d′:
        B = the mean over α of Π ((1 − π) φ(z + π d) + π φ(z − (1 − π) d)) / φ(z)
    """
    y = evidence - evidence.mean(1, keepdims=True)
    variance = ((y**2).sum(1).mean() + TUNING.prior_stimuli * d_prime**2) / (y.shape[1] + TUNING.prior_stimuli)
    z = np.clip(y / np.sqrt(variance), -TUNING.most_deviation, TUNING.most_deviation)
    low = -target_share * AMPLITUDES * d_prime
    high = (1 - target_share) * AMPLITUDES * d_prime
    ratios = (1 - target_share) * np.exp(low * z - low**2 / 2) + target_share * np.exp(high * z - high**2 / 2)
    return log_mean_exp(np.log(ratios).sum(2))
