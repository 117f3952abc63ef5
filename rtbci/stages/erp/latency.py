"""A trial's latency, from sliding the calibration's response along it: Woody's method, under the learned noise.

The peak of a Kalman estimate says little about latency. The estimate is drawn towards the mean response, and a weak
response is taken for none, whose peak may lie anywhere.
"""

import numpy as np

from rtbci.base.arrays import Bools, Floats

SPREAD_S = 0.05  # how much a late wave's latency varies from trial to trial, beforehand
SHIFTS_S = np.linspace(-3 * SPREAD_S, 3 * SPREAD_S, 61)
AMPLITUDES = np.linspace(0.0, 2.5, 11)  # of a trial's response, against the usual one
AMPLITUDE_SPREAD = 0.5
EDGE_S = 0.03  # how gently the wave that shifts is parted from the earlier and later ones


class LatencyFinder:
    def __init__(
        self, response: Floats, space: Floats, time: Floats, times: Floats, window_s: tuple[float, float]
    ) -> None:
        """`response` is (samples, channels). The noise's covariance is the product of `space` and `time`."""
        first_s, last_s = window_s
        inside = (np.tanh((times - first_s) / EDGE_S) - np.tanh((times - last_s) / EDGE_S)) / 2
        wave = response * inside[:, None]
        self._waves = np.empty((len(SHIFTS_S), *wave.shape))
        for shifted, shift_s in zip(self._waves, SHIFTS_S, strict=True):
            shifted.T[:] = [np.interp(times - shift_s, times, one) for one in wave.T]
        self._fixed, self._space, self._time_precision = response - wave, space, np.linalg.inv(time)
        self._for_all_channels = self._precision_and_energies(np.ones(len(space), bool))
        self._log_prior = -((SHIFTS_S[:, None] / SPREAD_S) ** 2 + ((AMPLITUDES - 1) / AMPLITUDE_SPREAD) ** 2) / 2

    def _precision_and_energies(self, good: Bools) -> tuple[Floats, Floats]:
        """The noise's precision across the `good` channels, with 0 for the others, and each wave's own match."""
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
