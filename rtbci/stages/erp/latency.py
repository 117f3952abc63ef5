"""Whether a trial has a wave, and when, from sliding each condition's response along it.

This is Woody's method, under the learned noise and for a mixture of templates. The peak of a denoised trial says
little about latency: it is drawn towards the mean response, and where there is no response it may lie anywhere.

The epoch x, (samples, channels) in µV, is taken as f_k + a·s_k(τ) + noise of covariance Σ. Here s_k(τ) is the part of
condition k's response that lies in the peak's window, shifted by τ seconds, and f_k is the rest of it. The amplitude a
and the shift have Gaussian priors. The trial's own condition is not known, so k is summed over with both:
    log p(k, τ, a | x) = f_kᵀΣ⁻¹(x − f_k/2) + a s_k(τ)ᵀΣ⁻¹(x − f_k) − a² s_k(τ)ᵀΣ⁻¹s_k(τ)/2 + log p(k, τ, a) + constant
The trial has the wave if a > 0 and if condition k's average has it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtbci.base.arrays import Bools, Floats
from rtbci.stages.erp.peaks import PeakSettings, find_peak
from rtbci.stages.erp.responses import NoiseCovariance


@dataclass(frozen=True)
class LatencyTuning:
    """Guesses. `benchmarks/denoisers.py` measures what they achieve, but did not choose them."""

    shift_sd_s: float = 0.05  # of a late wave's latency from trial to trial
    edge_s: float = 0.03  # how gently the wave that shifts is parted from the earlier and later ones
    window_share: float = 0.25  # neither of those is more than this share of the window
    amplitude_sd: float = 0.5  # as a share of the usual amplitude
    most_patterns: int = 8  # across channels, in one wave
    clear_standard_errors: float = 3.0  # a wave must stand this far over what noise leaves in an average


TUNING = LatencyTuning()
SHIFTS_IN_SD = np.linspace(-3, 3, 61)
AMPLITUDES = np.linspace(0.0, 2.5, 11)


class _ChannelTerms(NamedTuple):
    """All that depends on which channels are good."""

    precision: Floats  # across channels, with 0 for the bad ones
    energies: Floats  # s_k(τ)ᵀΣ⁻¹s_k(τ), as (conditions, shifts)
    fixed_filters: Floats  # Σ⁻¹f_k


class LatencyFinder:
    def __init__(
        self, responses: Floats, counts: Floats, noise: NoiseCovariance, times: Floats, peak: PeakSettings, column: int
    ) -> None:
        """`responses` are (conditions, samples, channels), each from `counts` trials. The peak is in `column`."""
        first_s, last_s = peak.window_s
        longest_s = TUNING.window_share * (last_s - first_s)
        edge_s = min(TUNING.edge_s, longest_s)
        shifts_s = SHIFTS_IN_SD * min(TUNING.shift_sd_s, longest_s)
        inside = (np.tanh((times - first_s) / edge_s) - np.tanh((times - last_s) / edge_s)) / 2
        waves = responses * inside[:, None]
        self._fixed = responses - waves
        self._noise = noise
        self._time_precision = np.linalg.inv(noise.time)

        # A wave is a few time courses, each with its pattern across channels. That keeps many channels cheap.
        courses, sizes, patterns = np.linalg.svd(waves, full_matrices=False)
        self._patterns = patterns[:, : TUNING.most_patterns]
        courses = (courses * sizes[:, None])[:, :, : TUNING.most_patterns]
        shifted = np.array([_delay(times, shift_s) @ courses for shift_s in shifts_s]).swapaxes(0, 1)
        self._course_filters = self._time_precision @ shifted  # (conditions, shifts, samples, patterns)
        self._course_products = shifted.swapaxes(2, 3) @ self._course_filters
        self._for_all_channels = self._terms(np.ones(responses.shape[2], bool))

        heights_uv, usual_s = np.transpose([find_peak(one[:, column], times, peak) for one in responses])
        self._latencies_s = np.clip(usual_s[:, None] + shifts_s, first_s, last_s)
        standard_errors = np.sqrt(counts * self._for_all_channels.energies[:, len(shifts_s) // 2])
        # An average's pattern is fitted to its own noise too, which gains about one squared error a channel.
        is_clear = standard_errors > np.sqrt(responses.shape[2]) + TUNING.clear_standard_errors
        self._has_wave = is_clear & (peak.sign * heights_uv > 0)
        spread = (SHIFTS_IN_SD[:, None] ** 2 + ((AMPLITUDES - 1) / TUNING.amplitude_sd) ** 2) / 2
        self._log_prior = np.log(counts)[:, None, None] - spread

    def _terms(self, good: Bools) -> _ChannelTerms:
        precision = self._noise.space_precision(good)
        overlaps = self._patterns @ precision @ self._patterns.swapaxes(1, 2)
        energies = np.einsum("ksij,kij->ks", self._course_products, overlaps)
        return _ChannelTerms(precision, energies, self._time_precision @ self._fixed @ precision)

    def find(self, epoch: Floats, bad: Bools) -> tuple[float | None, float]:
        """The wave's posterior mean latency, or None if it is probably not there, and the probability that it is."""
        terms = self._terms(~bad) if bad.any() else self._for_all_channels
        rests = epoch - self._fixed
        courses = rests @ (self._patterns @ terms.precision).swapaxes(1, 2)
        matches = np.einsum("kstp,ktp->ks", self._course_filters, courses)
        fixed_fits = np.einsum("ktc,ktc->k", terms.fixed_filters, rests + self._fixed / 2)
        log_posterior = self._log_prior + fixed_fits[:, None, None]
        log_posterior += matches[..., None] * AMPLITUDES - terms.energies[..., None] * AMPLITUDES**2 / 2
        posterior = np.exp(log_posterior - log_posterior.max())
        with_wave = posterior[..., 1:].sum(2) * self._has_wave[:, None]
        probability = min(1.0, float(with_wave.sum() / posterior.sum()))
        if probability < 0.5:
            return None, probability
        return float(np.average(self._latencies_s, weights=with_wave)), probability


def _delay(times: Floats, shift_s: float) -> Floats:
    """The matrix that delays a wave, by linear interpolation."""
    sources = np.clip(times - shift_s, times[0], times[-1])
    matrix: Floats = np.maximum(1 - np.abs(sources[:, None] - times) / (times[1] - times[0]), 0)
    return matrix
