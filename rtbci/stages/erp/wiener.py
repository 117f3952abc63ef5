"""Maki et al., "Removing Noise from Event-Related Potentials using a Probabilistic Generative Model with Grouped
Covariance Matrices", for one trial at a time.

A slot is one frame and one frequency bin of the short-time Fourier transform. Its L channels x, in µV, come from one
of two sources k, the response or the background, with weight α, power v and spatial covariance R. Expectation
maximisation repeats, with the paper's numbers:
    (9)   m_k ∝ α_k N(x; 0, v_k R_k)                              each slot's responsibilities
    (10)  α_k = the mean of m_k
    (11)  v_k = xᴴ R_k⁻¹ x / L
    (19)  R_k = (q Ψ_k + Σ m_k x xᴴ / v_k) / (q + Σ m_k)          over the slots of a group of bins
The Wishart prior is written as the calibration's covariance Ψ, counted as q slots. The response is then
    (13)  m_1 v_1 R_1 (Σ_k m_k v_k R_k)⁻¹ x                       the paper prints the inverse of R_k alone
Volume conduction has no delay, so spatial covariances are real.

By default the filter estimates how the trial departs from the classes' mean responses, as the trial's EEG weighs those.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rtbci.base.arrays import Bools, Floats, Indices, Samples
from rtbci.stages.epochs import RATE_HZ
from rtbci.stages.erp.responses import NoiseCovariance, Responses, diagonally_loaded, mixture_posterior

Spectra = Floats  # (bins, the frames' real parts and then their imaginary parts, channels)

FRAME, HOP = 32, 8  # samples


@dataclass(frozen=True)
class WienerTuning:
    """The first is the paper's. The others are guesses, whose outcome `benchmarks/denoisers.py` measures."""

    shared_above_hz: float = 48.0
    prior_slots_per_channel: int = 10  # q / L
    em_rounds: int = 2


TUNING = WienerTuning()


def _frame_starts(length: int) -> Indices:
    return np.arange(HOP - FRAME, length, HOP)


class Stft:
    """The short-time Fourier transform and its inverse, as matrices: epochs are short, and all of one length."""

    def __init__(self, length: int) -> None:
        offsets = np.arange(length) - _frame_starts(length)[:, None]
        windows = np.sin(np.pi * (offsets + 0.5) / FRAME) * ((offsets >= 0) & (offsets < FRAME))
        bins = np.arange(FRAME // 2 + 1)
        waves = windows * np.exp(-2j * np.pi * bins[:, None, None] * offsets / FRAME)
        parts = np.concatenate([waves.real, waves.imag], axis=1)
        mirrored = np.where((bins == 0) | (bins == FRAME // 2), 1, 2)[:, None, None]
        self._analysis = parts.reshape(-1, length)
        self._synthesis = (mirrored * parts / FRAME / (windows**2).sum(0)).reshape(-1, length).T

    def forward(self, epoch: Samples) -> Spectra:
        spectra: Spectra = (self._analysis @ epoch).reshape(FRAME // 2 + 1, -1, epoch.shape[1])
        return spectra

    def backward(self, spectra: Spectra) -> Floats:
        epoch: Floats = self._synthesis @ spectra.reshape(-1, spectra.shape[2])
        return epoch


def _pooling(grouping: str) -> Floats:
    """(groups, bins): which bins share a spatial covariance."""
    bins = np.arange(FRAME // 2 + 1)
    last = {"shared": 0, "grouped": int(TUNING.shared_above_hz / RATE_HZ * FRAME) + 1, "per_bin": bins[-1]}[grouping]
    return np.asarray(np.arange(last + 1)[:, None] == np.minimum(bins, last), float)


def _scatter(spectra: Spectra, weights: Floats | None, pooling: Floats) -> Floats:
    """The weighted sum of the slots' outer products in each group."""
    weighted = spectra if weights is None else spectra * np.tile(weights, 2)[..., None]
    return np.tensordot(pooling, weighted.transpose(0, 2, 1) @ spectra, 1)


def _powers(spectra: Spectra, precisions: Floats) -> Floats:
    """Equation 11: each slot's power under a spatial covariance, as (bins, frames)."""
    parts = np.einsum("bnc,bnc->bn", spectra @ precisions, spectra)
    powers: Floats = parts.reshape(len(parts), 2, -1).sum(1) / spectra.shape[-1] + 1e-30
    return powers


def fit_wiener(responses: Responses, trials: Samples, noise: Samples, grouping: str) -> dict[str, Floats]:
    """The model's arrays, with the shapes of `wiener_shapes`. `trials` and `noise` are (epochs, samples, channels)."""
    stft, pooling = Stft(trials.shape[1]), _pooling(grouping)
    groups = pooling.argmax(0)

    def spatial(epochs: Samples) -> Floats:
        total = sum(_scatter(stft.forward(epoch), None, pooling) for epoch in epochs)
        return np.asarray(total / len(epochs))

    background = diagonally_loaded(spatial(noise), 1e-3)
    precisions = np.linalg.inv(background)[groups]
    variations = responses.variations(between_classes=False)
    erp = spatial(variations)
    sizes = np.einsum("bij,bji->b", precisions, erp[groups])[:, None] / trials.shape[2] + 1e-30
    return {
        "priors": np.array([diagonally_loaded(spatial(trials), 1e-3), background]),
        "shapes": responses.shapes,
        "erp_covariances": erp,
        "erp_powers": sum(_powers(stft.forward(epoch), precisions) for epoch in variations) / sizes,
        "background_powers": np.mean([_powers(stft.forward(epoch), precisions) for epoch in noise], axis=0),
    }


def wiener_shapes(samples: int, channels: int, grouping: str, shapes: int | None) -> dict[str, tuple[int, ...]]:
    """`shapes` is None for a released model, which has no mixture."""
    groups, bins = _pooling(grouping).shape
    spatial, slots = (groups, channels, channels), (bins, len(_frame_starts(samples)))
    own = {"priors": (2, *spatial), "erp_covariances": spatial, "erp_powers": slots, "background_powers": slots}
    return own if shapes is None else own | {"shapes": (shapes, samples, channels)}


class Wiener:
    def __init__(self, arrays: Mapping[str, Floats], grouping: str, calibrated_power: bool) -> None:
        self._arrays, self._calibrated_power = arrays, calibrated_power
        self._stft, self._pooling = Stft(len(arrays["mean"])), _pooling(grouping)
        self._groups = self._pooling.argmax(0)
        if "shapes" in arrays:
            self._noise = NoiseCovariance(arrays["space"], arrays["time"])
            self._whitened_in_time = np.linalg.inv(arrays["time"]) @ arrays["shapes"]
            self._for_all_channels = self._filters(np.ones(len(arrays["space"]), bool))

    def class_responses(self) -> Floats:
        """Each class's mean epoch, as (classes, samples, channels)."""
        return np.tensordot(self._arrays["means"], self._arrays["shapes"], 1)

    def _filters(self, good: Bools) -> tuple[Floats, Floats]:
        """R⁻¹S for the shapes S, a row each, and SᵀR⁻¹S."""
        shapes = self._arrays["shapes"]
        filters = (self._whitened_in_time @ self._noise.space_precision(good)).reshape(len(shapes), -1)
        return filters, filters @ shapes.reshape(len(shapes), -1).T

    def _expected_response(self, epoch: Floats, bad: Bools) -> Floats:
        if "shapes" not in self._arrays:
            return self._arrays["mean"]
        filters, information = self._filters(~bad) if bad.any() else self._for_all_channels
        probabilities, _ = mixture_posterior(self._arrays, information, filters @ epoch.ravel())
        return np.tensordot(probabilities @ self._arrays["means"], self._arrays["shapes"], 1)

    def denoise(self, epoch: Floats, bad: Bools) -> Floats:
        arrays, good = self._arrays, np.flatnonzero(~bad)
        centre = self._expected_response(epoch, bad) if self._calibrated_power else np.zeros_like(epoch)
        spectra = self._stft.forward((epoch - centre)[:, good])
        priors = arrays["priors"][:, :, good][..., good]
        covariances, responsibilities, powers = self._expectation_maximisation(spectra, priors)
        if self._calibrated_power:
            # One trial cannot show where its own response lies, so that comes from the calibration's averages.
            level = np.median(powers[1] / arrays["background_powers"])
            erp, erp_power = arrays["erp_covariances"][:, good], arrays["erp_powers"]
            noise_power = level * arrays["background_powers"]
        else:
            erp = arrays["priors"][0][:, good]  # for the channels that are not seen, the prior is all there is
            erp[..., good] = covariances[0]
            erp_power, noise_power = responsibilities * powers
        # Equation 13. Both covariances are diagonal on the same axes, so no slot needs an inverse of its own.
        whitener = np.linalg.inv(np.linalg.cholesky(covariances[1])).transpose(0, 2, 1)
        ratios, rotations = np.linalg.eigh(whitener.transpose(0, 2, 1) @ erp[..., good] @ whitener)
        axes = whitener @ rotations
        ratios = np.maximum(ratios, 0)[self._groups, None]
        gains = erp_power[..., None] / (erp_power[..., None] * ratios + noise_power[..., None] + 1e-30)
        filtered = spectra @ axes[self._groups] * np.tile(gains, (1, 2, 1))
        to_all_channels = (axes.transpose(0, 2, 1) @ erp)[self._groups]
        return centre + self._stft.backward(filtered @ to_all_channels)

    def _expectation_maximisation(self, spectra: Spectra, priors: Floats) -> tuple[Floats, Floats, Floats]:
        """R as (2, groups, channels, channels), and m and v as (2, bins, frames). The response comes first."""
        channels = spectra.shape[2]
        covariances = priors
        weights = np.full((2, 1, 1), 0.5)
        prior_slots = TUNING.prior_slots_per_channel * channels
        for remaining in range(TUNING.em_rounds - 1, -1, -1):
            powers = np.array([_powers(spectra, precisions[self._groups]) for precisions in np.linalg.inv(covariances)])
            log_likelihoods = -channels * np.log(powers) - np.linalg.slogdet(covariances)[1][:, self._groups, None]
            responsibilities = weights * np.exp(log_likelihoods - log_likelihoods.max(0)) + 1e-30
            responsibilities /= responsibilities.sum(0)
            if remaining:
                weights = responsibilities.mean((1, 2), keepdims=True)
                scatters = np.array([_scatter(spectra, weight, self._pooling) for weight in responsibilities / powers])
                counts = (responsibilities.sum(2) @ self._pooling.T)[..., None, None]
                covariances = (prior_slots * priors + scatters) / (prior_slots + counts)
        return covariances, responsibilities, powers
