"""A trial's latency, from sliding the calibration's response along it: Woody's method, under the learned noise.

The peak of a Kalman estimate says little about latency. The estimate is drawn towards the mean response, and a weak
response is taken for none, whose peak may lie anywhere.

The epoch x, (samples, channels) in µV, is taken as a·s(τ) + noise of covariance Σ, where s(τ) is the calibration's
wave shifted by τ seconds. The amplitude a and the shift have Gaussian priors, and both are summed over a grid:
    log p(τ, a | x) = a s(τ)ᵀΣ⁻¹x − a² s(τ)ᵀΣ⁻¹s(τ) / 2 + log p(τ, a) + constant
"""

import numpy as np

from rtbci.base.arrays import Bools, Floats
from rtbci.stages.erp.kfpca import TUNING

SHIFTS_S = np.linspace(-3 * TUNING.shift_sd_s, 3 * TUNING.shift_sd_s, 61)
AMPLITUDES = np.linspace(0.0, 2.5, 11)


class LatencyFinder:
    def __init__(
        self, response: Floats, space: Floats, time: Floats, times: Floats, window_s: tuple[float, float]
    ) -> None:
        """`response` is (samples, channels). The noise's covariance is the product of `space` and `time`."""
        first_s, last_s = window_s
        inside = (np.tanh((times - first_s) / TUNING.edge_s) - np.tanh((times - last_s) / TUNING.edge_s)) / 2
        wave = response * inside[:, None]
        self._waves = np.empty((len(SHIFTS_S), *wave.shape))
        for shifted, shift_s in zip(self._waves, SHIFTS_S, strict=True):
            shifted.T[:] = [np.interp(times - shift_s, times, one) for one in wave.T]
        self._fixed = response - wave
        self._space = space
        self._time_precision = np.linalg.inv(time)
        self._for_all_channels = self._precision_and_energies(np.ones(len(space), bool))
        shifts = SHIFTS_S[:, None] / TUNING.shift_sd_s
        self._log_prior = -(shifts**2 + ((AMPLITUDES - 1) / TUNING.amplitude_sd) ** 2) / 2

    def _precision_and_energies(self, good: Bools) -> tuple[Floats, Floats]:
        """The noise's precision across the `good` channels, with 0 for the others, and each wave's sᵀΣ⁻¹s."""
        precision = np.zeros(self._space.shape)
        precision[np.ix_(good, good)] = np.linalg.inv(self._space[np.ix_(good, good)])
        return precision, np.array([np.vdot(wave, self._time_precision @ wave @ precision) for wave in self._waves])

    def shift_s(self, epoch: Floats, bad: Bools) -> float:
        """The posterior mean of how much later than usual the wave comes. With no response, it tends to 0."""
        space_precision, energies = self._precision_and_energies(~bad) if bad.any() else self._for_all_channels
        matches = np.tensordot(self._waves, self._time_precision @ (epoch - self._fixed) @ space_precision)
        log_posterior = self._log_prior + matches[:, None] * AMPLITUDES - energies[:, None] * AMPLITUDES**2 / 2
        posterior = np.exp(log_posterior - log_posterior.max()).sum(1)
        return float(posterior @ SHIFTS_S / posterior.sum())
