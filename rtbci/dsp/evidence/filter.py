"""The sliding-window evidence filter, after Mubeen and Knuth, "Evidence-Based Filters for Signal Detection".

Its output is called the index, as in the paper: the uncalibrated log evidence for a response in the window that ends
at each sample. The method `bayes` runs a `SpatialWhitener`, a `TemporalWhitener` and a `TemplateMatcher` in turn.
Samples are (samples, channels) throughout, in µV until they are whitened.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from rtbci.base.arrays import Flags, Floats, Samples, aligned_copy, aligned_zeros
from rtbci.kernels import evidence

# The next three are guesses.
COVARIANCE_MEMORY_S = 3.0
COVARIANCE_MEMORY_PER_CHANNEL = 6  # samples
TRACKED_PATTERNS = 4
LEAD_IN_S = 3.0  # lets a new filter settle
VALUES_PER_SLICE = 1024  # samples times channels: about 0.2 ms of a kernel
REASONS = {
    evidence.SAMPLES_MISSING: "missing_samples",
    evidence.CHANNELS_BAD: "bad_channels",
    evidence.OFF_SCALE: "signal_scale",
}

Arrays = Mapping[str, Floats]


class FilterTuning(BaseModel):
    """How a filter treats artefacts and weighs its terms. It is kept with the model; the defaults are version 1's."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    swing_power: float | None = Field(default=None, gt=0)  # drift is taken out from this power on; None: never
    channel_limit: float = Field(default=4.0, gt=0)  # standard deviations
    scale_memory_s: float = Field(default=0.3, ge=0.05)  # of the running noise scale
    calibrated_scale_weight: float = Field(default=1.0, gt=0)  # beside 1 for the running scale
    energy_weight: float = 0.4  # a half in theory
    power_weight: float = 1.0


class Scan(NamedTuple):
    """For the window that ends at each sample."""

    indices: Floats  # uncalibrated evidence
    verdicts: Floats  # 0 if the sample itself is usable, or else a key of `REASONS`
    gains: Floats  # the share of the window that the limits on artefacts let through


def in_slices(samples: Samples) -> Iterator[slice]:
    """Rows for short calls to a kernel. Kernels hold the GIL, so only in between can a thread that decides get it."""
    step = max(1, VALUES_PER_SLICE // samples.shape[1])
    return (slice(start, start + step) for start in range(0, len(samples), step))


class DriftSuppressor:
    def __init__(self, scales: Floats, rate_hz: float, swing_power: float) -> None:
        self._state = scales, np.zeros((3, len(scales))), rate_hz, swing_power

    def suppress(self, samples: Floats) -> Floats:
        suppressed = np.empty(samples.shape)
        evidence.suppress_drift(samples, *self._state, suppressed)
        return suppressed


class SpatialWhitener:
    """z = W limit(x / scales): EEG that is white across channels, with bad channels rebuilt and artefacts limited."""

    def __init__(self, scales: Floats, whitener: Floats, rate_hz: float, tuning: FilterTuning) -> None:
        precision, memory = aligned_copy(whitener @ whitener.T), aligned_copy(np.ones((3, len(scales))))
        self._state = scales, aligned_copy(whitener.T), precision, memory, rate_hz, tuning.channel_limit
        self._drift = DriftSuppressor(scales, rate_hz, tuning.swing_power) if tuning.swing_power else None

    def whiten_channels(self, samples: Floats, flags: Flags) -> tuple[Floats, Floats, Floats]:
        """The white samples, and each one's verdict and gain."""
        if self._drift:
            samples = self._drift.suppress(samples)
        white, verdicts, gains = np.empty(samples.shape), np.empty(len(samples)), np.empty(len(samples))
        evidence.whiten_channels(samples, flags, *self._state, white, verdicts, gains)
        return white, verdicts, gains


class TemporalWhitener:
    """e[n] = Σₖ Aₖ z[n − k]: the innovations of a vector autoregressive model, at unit variance and in place.

    `taps` (lags · channels, channels) stacks the transposes of A₀, A₁ and so on.
    """

    def __init__(self, taps: Floats) -> None:
        channels = taps.shape[1]
        self._state = aligned_copy(taps.T, "f4"), aligned_zeros(len(taps), "f4"), np.zeros(channels)
        self._first_taps, self._prepared = aligned_copy(taps[:channels].T, "f4"), True

    def prepare(self) -> None:
        """Do what can be done for the next sample before it comes. Whether this is called changes no result."""
        if not self._prepared:
            evidence.predict_from_past(*self._state)
            self._prepared = True

    def innovate(self, white: Floats) -> Floats:
        self.prepare()
        evidence.innovate(white, self._first_taps, *self._state)
        self._prepared = not len(white)
        return white


class TemplateMatcher:
    """A matched filter for the `template` s (window, channels) in the innovations e, under tracked noise precision P.

        index = s·Pe − energy_weight · s·Ps + power_weight · log(power of e in the two main spatial patterns of s)

    At an `energy_weight` of ½, the first two terms are log Normal(e; s, P⁻¹) − log Normal(e; 0, P⁻¹). The third allows
    for responses that differ from the template. s·Ps is approximated from the first `TRACKED_PATTERNS` patterns.
    """

    def __init__(self, template: Floats, rate_hz: float, tuning: FilterTuning) -> None:
        length, channels = template.shape
        _, sizes, axes = np.linalg.svd(template, full_matrices=False)
        sizes, axes = sizes[:TRACKED_PATTERNS], axes[:TRACKED_PATTERNS]
        patterns = aligned_copy(axes * sizes[:, None] / (np.linalg.norm(sizes) + 1e-30))
        memory = max(COVARIANCE_MEMORY_S * rate_hz, COVARIANCE_MEMORY_PER_CHANNEL * channels)
        state = np.array([1.0, 0.0, tuning.scale_memory_s * rate_hz, memory, tuning.calibrated_scale_weight])
        self._noise = patterns, aligned_copy(np.eye(channels)), aligned_zeros((2, channels)), state
        profile = (template**2).sum(1) + 1e-30
        profiles = np.array([profile, np.sqrt(profile) / np.sqrt(profile).sum()])
        weights = np.array([tuning.energy_weight, tuning.power_weight])
        self._windows = aligned_copy(template), profiles[:, :, None].copy(), np.zeros((4, 2, length)), weights

    def score(self, innovations: Floats, gains: Floats) -> Floats:
        """The samples' `gains` become those of their windows."""
        count = len(innovations)
        weighted, window_terms, indices = np.empty(innovations.shape), np.empty((count, 2)), np.empty(count)
        evidence.weight_by_precision(innovations, *self._noise, weighted, window_terms)
        evidence.score_windows(weighted, window_terms, *self._windows, gains, indices)
        return indices

    def score_long(self, innovations: Floats, gains: Floats) -> Floats:
        """As `score`, for a learner's thread."""
        return np.concatenate([self.score(innovations[part], gains[part]) for part in in_slices(innovations)])


class _Correlator:
    def __init__(self, template: Floats) -> None:
        self._template, self._memory = template.copy(), np.zeros((2, len(template)))

    def __call__(self, samples: Floats) -> Floats:
        out = np.empty(len(samples))
        evidence.correlate(samples, self._template, self._memory, out)
        return out


class EvidenceFilter:
    """Gives an uncalibrated index for the window that ends at each sample."""

    def __init__(self, method: str, arrays: Arrays, rate_hz: float, tuning: FilterTuning) -> None:
        template = arrays["template"]
        self._method, self._arrays = method, arrays
        self._spatial = SpatialWhitener(arrays["scales"], arrays["whitener"], rate_hz, tuning)
        self._temporal = TemporalWhitener(arrays["taps"])
        self.prepare = self._temporal.prepare
        if method == "bayes":
            self._matcher = TemplateMatcher(template, rate_hz, tuning)
        else:
            self._match, self._power = _Correlator(template), _Correlator(np.ones((len(template), 1)))

    def scan(self, samples: Floats, flags: Flags) -> tuple[Floats, Floats, Floats]:
        """The fields of a `Scan`, for the next few samples. Both arrays are C-contiguous."""
        white, verdicts, gains = self._spatial.whiten_channels(samples, flags)
        if self._method == "bayes":
            return self._matcher.score(self._temporal.innovate(white), gains), verdicts, gains
        match = self._match(samples)
        if self._method == "log_z":
            match = self._log_z(match, self._power((samples**2).sum(1, keepdims=True)))
        return match, verdicts, np.ones(len(match))  # the papers' methods limit nothing

    def scan_long(self, samples: Samples, flags: Flags) -> Scan:
        """As `scan`, for a learner's thread and its samples."""
        parts = [self.scan(samples[rows].astype(float), flags[rows]) for rows in in_slices(samples)]
        return Scan(*map(np.concatenate, zip(*parts, strict=True)))

    def _log_z(self, match: Floats, power: Floats) -> Floats:
        """Equation 7 of Mubeen and Knuth. `match` is s·x, and `power` is x·x.

        The window's N values are x = a s + noise of variance σ², with the template s and a ~ Normal(1, τ²):
            log Z = −(N/2) log(2πσ²) + ½ log(σ²/d) + (e²/d − f) / (2σ²τ²)
            d = σ² + τ² s·s,    e = σ² + τ² s·x,    f = σ² + τ² x·x
        """
        template = self._arrays["template"]
        noise_variance, amplitude_variance = self._arrays["variances"]
        d = noise_variance + amplitude_variance * (template**2).sum()
        e = noise_variance + amplitude_variance * match
        f = noise_variance + amplitude_variance * power
        constant = -template.size / 2 * np.log(2 * np.pi * noise_variance) + np.log(noise_variance / d) / 2
        index: Floats = constant + (e**2 / d - f) / (2 * noise_variance * amplitude_variance)
        return index
