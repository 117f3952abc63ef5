"""The sliding-window evidence filter, after Mubeen and Knuth, "Evidence-Based Filters for Signal Detection"."""

from collections.abc import Mapping

import numpy as np

from rtbci.arrays import Flags, Floats
from rtbci.kernels import evidence

SCALE_MEMORY_S = 0.3
COVARIANCE_MEMORY_S = 3.0
COVARIANCE_MEMORY_PER_CHANNEL = 6  # samples
ENERGY_WEIGHT = 0.4  # a half in theory; the fitted template's energy includes some noise
REASONS = {
    evidence.SAMPLES_MISSING: "missing_samples",
    evidence.CHANNELS_BAD: "bad_channels",
    evidence.OFF_SCALE: "signal_scale",
}

Arrays = Mapping[str, Floats]


class Whitener:
    """Turns EEG into the innovations of a vector autoregressive noise model."""

    def __init__(self, arrays: Arrays, rate_hz: float) -> None:
        self._scales, self._whitener, self._taps = arrays["scales"], arrays["whitener"], arrays["taps"].astype("f4")
        self._precision, self._rate_hz = self._whitener @ self._whitener.T, rate_hz
        self._memory, self._past = np.ones((3, len(self._scales))), np.zeros(len(self._taps))

    def standardise(self, samples: Floats, flags: Flags) -> tuple[Floats, Floats]:
        """The samples white across channels, and a verdict on each (0: usable)."""
        white, verdicts = np.divide(samples, self._scales, order="C"), np.empty(len(samples))
        flags = np.ascontiguousarray(flags)
        evidence.standardise(white, flags, self._whitener, self._precision, self._memory, self._rate_hz, verdicts)
        return white, verdicts

    def innovate(self, white: Floats) -> Floats:
        evidence.innovate(white, self._taps, self._past)
        return white


class _Correlator:
    def __init__(self, template: Floats) -> None:
        self._template, self._memory = np.ascontiguousarray(template.T), np.zeros((2, len(template)))

    def __call__(self, samples: Floats) -> Floats:
        out = np.empty(len(samples))
        evidence.correlate(np.ascontiguousarray(samples), self._template, self._memory, out)
        return out


class EvidenceFilter:
    """Gives an uncalibrated index for the window that ends at each sample."""

    def __init__(self, method: str, arrays: Arrays, rate_hz: float) -> None:
        template = arrays["template"]
        self._method, self._arrays = method, arrays
        self._whitener, self._match = Whitener(arrays, rate_hz), _Correlator(template)
        profile = (template**2).sum(1, keepdims=True) + 1e-30
        if method == "bayes":
            channels = template.shape[1]
            _, sizes, patterns = np.linalg.svd(template, full_matrices=False)
            self._patterns = np.ascontiguousarray((patterns * sizes[:, None])[:4] / (np.linalg.norm(sizes[:4]) + 1e-30))
            self._precision, self._work = np.eye(channels), np.zeros((2, channels))
            memory = max(COVARIANCE_MEMORY_S * rate_hz, COVARIANCE_MEMORY_PER_CHANNEL * channels)
            self._state = np.array([1.0, 0.0, SCALE_MEMORY_S * rate_hz, memory])
            self._energy, self._power = _Correlator(profile), _Correlator(np.sqrt(profile) / np.sqrt(profile).sum())
        else:
            self._power = _Correlator(np.ones_like(profile))

    def scan(self, samples: Floats, flags: Flags) -> tuple[Floats, Floats]:
        """The index and the verdict for each sample."""
        white, verdicts = self._whitener.standardise(samples, flags)
        if self._method == "bayes":
            return self._log_bayes_factor(self._whitener.innovate(white)), verdicts
        match = self._match(samples)
        if self._method == "log_z":
            return self._log_z(match, self._power((samples**2).sum(1, keepdims=True))), verdicts
        return match, verdicts

    def _log_bayes_factor(self, innovations: Floats) -> Floats:
        weighted, extras = np.empty_like(innovations), np.empty((len(innovations), 2))
        evidence.weigh(innovations, self._patterns, self._precision, self._work, self._state, weighted, extras)
        # Responses vary from trial to trial, so they also add power where the template lies.
        power = np.log(self._power(extras[:, 1:]) + 0.01)
        index: Floats = self._match(weighted) - ENERGY_WEIGHT * self._energy(extras[:, :1]) + power
        return index

    def _log_z(self, match: Floats, power: Floats) -> Floats:
        """The paper's equation 7, with a mean amplitude of 1."""
        template, (noise, spread) = self._arrays["template"], self._arrays["variances"]
        d, e, f = noise + spread * (template**2).sum(), noise + spread * match, noise + spread * power
        constant = -template.size / 2 * np.log(2 * np.pi * noise) + np.log(noise / d) / 2
        index: Floats = constant + (e**2 / d - f) / (2 * noise * spread)
        return index
