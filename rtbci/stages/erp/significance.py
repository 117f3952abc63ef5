"""Whether trials hold any response at all. A denoiser that is fitted on noise draws one all the same."""

import math

import numpy as np

from rtbci.base.arrays import Floats, Samples
from rtbci.stages.epochs import RATE_HZ
from rtbci.stages.erp.responses import diagonally_loaded, matrix_power

PIECE_S = 0.056  # epochs are averaged over pieces this long, which leaves the slow waves
MOST_TRIALS = 600
LEAST_STANDARD_ERRORS = 6.0  # high, since the test is repeated for as long as trials come, and its tail is long


def _whitened(values: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Both, with the noise white along the last axis."""
    flat = noise.reshape(-1, noise.shape[-1])
    whitener = matrix_power(diagonally_loaded(flat.T @ flat / len(flat), 0.01), -0.5)
    return values @ whitener, noise @ whitener


def slow_waves(epochs: Samples, times: Floats) -> Floats:
    """`epochs` (epochs, samples, channels) averaged over pieces of time after the stimulus."""
    width = round(PIECE_S * RATE_HZ)
    after = np.flatnonzero(times > 0)
    rows = after[: len(after) // width * width].reshape(-1, width)
    return np.array([epoch[rows].mean(1, float) for epoch in epochs])


def response_strength(trials: Floats, onsets_s: Floats, noise: Floats, times: Floats) -> float:
    """How far trials that do not overlap resemble each other, in standard errors; for noise it is about 0 ± 1.

    `trials` and `noise` come from `slow_waves`. The test is Chen and Qin's, for a mean of many dimensions.
    """
    trials, onsets_s = trials[-MOST_TRIALS:], onsets_s[-MOST_TRIALS:]
    trials, noise = _whitened(trials, noise)
    trials, noise = _whitened(trials.transpose(0, 2, 1), noise.transpose(0, 2, 1))
    # A steady drift looks the same in every epoch, so the direction of the background's own mean is left out.
    drift = noise.mean(0).ravel()
    drift /= np.linalg.norm(drift) + 1e-30
    vectors = trials.reshape(len(trials), -1)
    vectors = vectors - np.outer(vectors @ drift, drift)
    apart = np.abs(onsets_s[:, None] - onsets_s) > times[-1] - times[0]
    products = (vectors @ vectors.T)[apart]
    return float(products.sum() / math.sqrt(2 * (products**2).sum() + 1e-300))
