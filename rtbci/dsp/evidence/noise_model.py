"""Fits the evidence filter's model of the background EEG, which needs no labels.

It has three arrays. `scales` standardise the channels, `whitener` makes them white across channels, and `taps` turn
the white samples (now, one back, and so on) into innovations of unit variance:
    z[n] = limit(x[n] / scales) @ whitener,    e[n] = [z[n], z[n − 1], ...] @ taps
`scales` is (channels,) in µV, `whitener` (channels, channels), and `taps` (lags · channels, channels).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.dsp.evidence.filter import (
    Arrays,
    DriftSuppressor,
    FilterTuning,
    SpatialWhitener,
    TemporalWhitener,
    in_slices,
)
from rtbci.dsp.session import Session
from rtbci.kernels.flags import UNUSABLE

MEDIAN_OF_UNIT_NOISE = 0.6745  # of its absolute values
MAX_REGRESSORS = 1024
ROWS_AT_ONCE = 2048


@dataclass(frozen=True)
class NoiseTuning:
    """Guesses: they were tried on the public P300 recordings, but no committed script chooses them."""

    outlier_scales: float = 4.0  # each channel is clipped at so many standard deviations
    outlier_rms: float = 2.0  # over whitened channels
    ridge: float = 0.01  # added to the spatial covariance
    shrinkage: float = 0.08  # white noise added to the autoregressive model, as a share of the power
    order_per_window: float = 0.8  # that model's order, as a share of a window's samples
    coupled_channels: int = 5  # with more than these, the lagged covariances between components are shrunk
    most_scale_growth: float = 1.5  # of a previous response, on a channel that has become quieter


TUNING = NoiseTuning()


@dataclass
class NoiseFit:
    """A noise model, and the session as it looks through it."""

    arrays: dict[str, Floats]
    innovations: Floats
    gains: Floats


class PreviousNoiseModel:
    """An earlier noise model, run backwards: from innovations to standardised EEG. It counts for `rows` of new EEG."""

    def __init__(self, arrays: Arrays, rows: float) -> None:
        self.scales, self.rows = arrays["scales"], rows
        self._taps, self._whitener = arrays["taps"], arrays["whitener"]
        self._lags = len(self._taps) // len(self.scales)

    def share_beside(self, session: Session) -> float:
        return self.rows / (self.rows + len(session.samples))

    def _unwhiten(self, innovations: Floats) -> Floats:
        """`innovations` are (samples, any number of signals, channels), and follow silence."""
        channels, before = len(self.scales), self._lags - 1
        to_now = np.linalg.pinv(self._taps[:channels])
        past = np.zeros((innovations.shape[1], before * channels))
        white = np.empty(innovations.shape)
        for n, innovation in enumerate(innovations):
            white[n] = (innovation - past @ self._taps[channels:]) @ to_now
            past = np.hstack([white[n], past])[:, : before * channels]
        standard: Floats = white @ np.linalg.pinv(self._whitener)
        return standard

    @cached_property
    def _impulse_response(self) -> Floats:
        channels = len(self.scales)
        impulse = np.zeros((3 * self._lags, channels, channels))
        impulse[0] = np.eye(channels)
        return self._unwhiten(impulse)

    @cached_property
    def lagged(self) -> Floats:
        """The covariances of a standardised sample with those before it: (lags, channels, channels)."""
        channels = len(self.scales)
        h = self._impulse_response.reshape(-1, channels)
        lagged = np.array([h[k * channels :].T @ h[: len(h) - k * channels] for k in range(self._lags)])
        # The taps were scaled after shrinkage, so the true size is known only from the whitener.
        sized: Floats = lagged * channels / np.trace(self._whitener.T @ lagged[0] @ self._whitener)
        return sized

    def carry_over(self, response: Floats, arrays: Arrays) -> Floats:
        """A `response` (window, channels) in this model's innovations, as it looks in those of the model `arrays`."""
        standard = self._unwhiten(response[:, None])[:, 0]
        # The response keeps its size in microvolts. But what a noisy channel showed was mostly noise.
        standard *= np.minimum(self.scales / arrays["scales"], TUNING.most_scale_growth)
        return TemporalWhitener(arrays["taps"]).innovate(standard @ arrays["whitener"])

    def share_found_by(self, arrays: Arrays, response: Floats) -> float:
        """The d′ that the filter `arrays` has for a `response` in this model's noise, as a share of the best filter's.

        In these innovations the noise is white, so that is the cosine between the filter's weights and the response.
        """
        weights = _weights_before(self._impulse_response, sample_weights(arrays, arrays["template"]) * self.scales)
        match = np.vdot(weights[-len(response) :], response)
        return float(match / (np.linalg.norm(weights) * np.linalg.norm(response) + 1e-30))


def _weights_before(impulse_response: Floats, weights: Floats) -> Floats:
    """From `weights` for a window of a linear filter's output, those for its input, which reach further back."""
    lags = len(impulse_response)
    earlier = np.zeros((lags - 1 + len(weights), weights.shape[1]))
    for lag, matrix in enumerate(impulse_response):
        earlier[lags - 1 - lag :][: len(weights)] += weights @ matrix.T
    return earlier


def sample_weights(arrays: Arrays, template: Floats) -> Floats:
    """Weights for samples in µV that give the match of their innovations with `template`, if nothing is limited."""
    channels = template.shape[1]
    white = _weights_before(arrays["taps"].reshape(-1, channels, channels), template)
    weights: Floats = white @ arrays["whitener"].T / arrays["scales"]
    return weights


def _inverse_root(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    root: Floats = vectors / np.sqrt(np.maximum(values, 1e-12)) @ vectors.T
    return root


def _limited_scatter(standard: Floats, whitener: Floats) -> Floats:
    """The sum of the samples' outer products, with outliers scaled down."""
    sizes = np.sqrt(((standard @ whitener) ** 2).mean(1, keepdims=True))
    limited = standard / np.maximum(1, sizes / TUNING.outlier_rms)
    scatter: Floats = limited.T @ limited
    return scatter


def fit_spatial(session: Session, tuning: FilterTuning, earlier: PreviousNoiseModel | None = None) -> dict[str, Floats]:
    """The arrays of a model that is white in time."""
    samples, usable = session.samples, session.flags & UNUSABLE == 0
    identity = np.eye(samples.shape[1])
    scales = earlier.scales.copy() if earlier else np.ones(samples.shape[1])
    for channel in np.flatnonzero(usable.any(0)):
        values = samples[usable[:, channel], channel]
        scales[channel] = float(np.median(np.abs(values))) / MEDIAN_OF_UNIT_NOISE + 1e-30
    standard = samples.astype(float)  # the one copy, since a running service must stay small while it fits
    if tuning.swing_power:
        drift = DriftSuppressor(scales, session.rate_hz, tuning.swing_power)
        for part in in_slices(standard):
            standard[part] = drift.suppress(standard[part])
    standard *= usable
    standard /= scales
    np.clip(standard, -TUNING.outlier_scales, TUNING.outlier_scales, out=standard)
    whitener = identity
    for _ in range(3):  # artefacts count for less in each round
        parts = np.array_split(standard, len(standard) // ROWS_AT_ONCE + 1)
        covariance = sum(_limited_scatter(part, whitener) for part in parts) / len(standard) + TUNING.ridge * identity
        if earlier:
            covariance += earlier.share_beside(session) * (earlier.lagged[0] - covariance)
        whitener = _inverse_root(covariance)
    return {"scales": scales, "whitener": whitener, "taps": identity}


def _lagged_covariances(white: Floats, length: int) -> Floats:
    """Tapered with lag and shrunk, so that a short calibration can fill them."""
    channels = white.shape[1]
    order = max(2, min(round(TUNING.order_per_window * length), MAX_REGRESSORS // channels))
    tapers = (1 - np.arange(order + 1) / (length + 2)) / len(white)
    lagged: Floats = np.array([white[k:].T @ white[: len(white) - k] * taper for k, taper in enumerate(tapers)])
    _, axes = np.linalg.eigh(sum(one + one.T for one in lagged[1:4]))
    uncoupled = np.array([(axes * np.diag(axes.T @ one @ axes)) @ axes.T for one in lagged])
    lagged += (1 - min(1.0, TUNING.coupled_channels / channels)) * (uncoupled - lagged)
    lagged[0] += TUNING.shrinkage * np.trace(lagged[0]) / channels * np.eye(channels)
    return lagged


def _yule_walker(lagged: Floats) -> Floats:
    """The `taps` that solve the Yule-Walker equations for the covariances `lagged` (lags, channels, channels).

    The recursion adds one lag at a time, and so needs no large matrix. It is from Whittle, "On the fitting of
    multivariate autoregressions, and the approximate canonical factorization of a spectral density matrix".
    """
    channels = lagged.shape[1]
    forward = backward = np.empty((0, channels, channels))  # predict a sample from those before it, and after it
    forward_error = backward_error = lagged[0]
    for lag in range(1, len(lagged)):
        unexplained = lagged[lag] - (forward @ lagged[lag - 1 : 0 : -1]).sum(0)
        new_forward = np.linalg.solve(backward_error.T, unexplained.T).T
        new_backward = np.linalg.solve(forward_error.T, unexplained).T
        forward, backward = (
            np.concatenate([forward - new_forward @ backward[::-1], [new_forward]]),
            np.concatenate([backward - new_backward @ forward[::-1], [new_backward]]),
        )
        forward_error = forward_error - new_forward @ unexplained.T
        backward_error = backward_error - new_backward @ unexplained
    taps: Floats = np.vstack([np.eye(channels), *-forward.transpose(0, 2, 1)]) @ _inverse_root(forward_error)
    return taps


def _whiten_channels(session: Session, arrays: Arrays, tuning: FilterTuning) -> tuple[Floats, Floats]:
    spatial = SpatialWhitener(arrays["scales"], arrays["whitener"], session.rate_hz, tuning)
    white, gains = session.samples.astype(float), np.empty(len(session.samples))
    for part in in_slices(white):
        white[part], _, gains[part] = spatial.whiten_channels(white[part], session.flags[part])
    return white, gains


def _innovate(white: Floats, taps: Floats) -> Floats:
    """In place."""
    temporal = TemporalWhitener(taps)
    for part in in_slices(white):
        temporal.innovate(white[part])
    return white


def apply_noise_model(session: Session, arrays: Arrays, tuning: FilterTuning) -> NoiseFit:
    white, gains = _whiten_channels(session, arrays, tuning)
    return NoiseFit(dict(arrays), _innovate(white, arrays["taps"]), gains)


def fit_noise(session: Session, length: int, tuning: FilterTuning, earlier: PreviousNoiseModel | None) -> NoiseFit:
    """The model for windows of `length` samples."""
    arrays = fit_spatial(session, tuning, earlier)
    white, gains = _whiten_channels(session, arrays, tuning)
    lagged = _lagged_covariances(white, length)
    if earlier and earlier.lagged.shape == lagged.shape:
        whitener = arrays["whitener"]
        lagged += earlier.share_beside(session) * (whitener.T @ earlier.lagged @ whitener - lagged)
    taps = _yule_walker(lagged)
    innovations = _innovate(white, taps)
    size = np.sqrt(np.vdot(innovations, innovations) / innovations.size) + 1e-30
    innovations /= size
    return NoiseFit(arrays | {"taps": taps / size}, innovations, gains)
