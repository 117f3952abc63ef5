"""Paulson and Alfahad, "Estimation of Auditory Event-Related Potentials using a Combination of Principal Component
Analysis and Kalman Filtering".

An epoch is (samples, channels), in µV. Each channel E has its own basis B of principal components, (samples, size),
and F is a diagonal taper. X̂ stacks the weights BᵀE of all channels.
    pca     B F BᵀE                                       their equation 5
    kfpca   B F X,  X = X̄ + K(X̂ − X̄),  K(C + R) = C       their equations 9 and 10, which are misprinted there
X̄ and C are the mean and covariance of the weights of responses, and R is the covariance of those of the noise. The
paper's R is white, at the size of each channel's residual (equation 13). The default is the learned background's.

Here X = S z, with the few shapes S of `responses.py`. So the update is solved for z, in information form.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median

import numpy as np

from rtbci.base.arrays import Bools, Floats, Samples
from rtbci.stages.erp.responses import NoiseCovariance, Responses, mixture_posterior


@dataclass(frozen=True)
class KfpcaTuning:
    """Guesses. `benchmarks/denoisers.py` measures what they achieve, but did not choose them."""

    taper_length: int = 3  # components
    noisy_ratio: float = 2.5  # a channel whose residual is this many times the others' has noise of its own
    dead_ratio: float = 1e-3  # and one whose residual is this small is dead
    dead_noise: float = 1e6  # times the usual, for a dead channel


TUNING = KfpcaTuning()


def _basis(examples: Floats, background: Floats, size: int) -> Floats:
    """The first `size` principal components of one channel's `examples` (samples, examples)."""
    moments = examples @ examples.T
    # A little background completes the basis, so that its later vectors are slow waves and not rounding noise.
    moments += 1e-4 * np.trace(moments) / len(background) * background
    return np.linalg.eigh(moments)[1][:, : -size - 1 : -1].copy()


def fit_kfpca(
    responses: Responses, background: NoiseCovariance, noise: Samples, components: int, white: bool
) -> dict[str, Floats]:
    """The model's arrays, with the shapes of `kfpca_shapes`. `noise` is (epochs, samples, channels) of background."""
    examples = np.concatenate([responses.mean()[None], responses.variations()]).transpose(2, 1, 0)
    size = min(components + TUNING.taper_length, len(background.time) // 2)
    bases = np.array([_basis(own, background.time, size) for own in examples])  # (channels, samples, size)
    projectors = bases.transpose(0, 2, 1)
    if not white:  # least squares under the learned noise
        weighted = projectors @ np.linalg.inv(background.time)
        projectors = np.linalg.solve(weighted @ bases, weighted)
    by_channel = zip(noise.transpose(2, 1, 0), bases, projectors, strict=True)
    residuals = [np.median(((own - basis @ (projector @ own)) ** 2).mean(0)) for own, basis, projector in by_channel]
    return {
        "bases": bases,
        "projectors": projectors,
        "taper": np.exp(-(np.maximum(np.arange(1, size + 1) - components, 0) ** 2) / 2),
        "shapes": (projectors @ responses.shapes.transpose(2, 1, 0)).reshape(-1, len(responses.shapes)),
        "residuals": np.array(residuals) + 1e-20,
    }


def kfpca_shapes(arrays: Mapping[str, Floats], samples: int, channels: int, shapes: int) -> dict[str, tuple[int, ...]]:
    size = np.size(arrays.get("taper", ()))
    return {
        "taper": (size,),
        "shapes": (channels * size, shapes),
        "bases": (channels, samples, size),
        "projectors": (channels, size, samples),
        "residuals": (channels,),
    }


class Pca:
    """Each channel projected on its own basis, with a smooth truncation."""

    def __init__(self, arrays: Mapping[str, Floats]) -> None:
        self._arrays = arrays
        self._bases = arrays["bases"]
        self._taper = arrays["taper"]

    def _reconstruct(self, weights: Floats) -> Floats:
        epoch: Floats = (self._bases @ (weights * self._taper)[:, :, None])[:, :, 0].T
        return epoch

    def denoise(self, epoch: Floats, bad: Bools) -> Floats:
        return self._reconstruct((epoch.T[:, None] @ self._bases)[:, 0])

    def class_responses(self) -> Floats:
        """Each class's mean epoch, as (classes, samples, channels)."""
        weights = self._arrays["means"] @ self._arrays["shapes"].T
        return np.array([self._reconstruct(one.reshape(len(self._bases), -1)) for one in weights])


class Kfpca(Pca):
    """The weights of all channels combined with their prior, by how noisy each channel is in this trial."""

    def __init__(self, arrays: Mapping[str, Floats], white: bool) -> None:
        super().__init__(arrays)
        self._white = white
        self._projectors, self._shapes = arrays["projectors"], arrays["shapes"]
        if not white:
            channels, size, _ = self._projectors.shape
            flat = self._projectors.reshape(channels * size, -1)
            noise = flat @ arrays["time"] @ flat.T
            noise.reshape(channels, size, channels, size)[:] *= arrays["space"][:, None, :, None]
            self._precision = np.linalg.inv(noise)
            self._weighted_shapes = self._precision @ self._shapes
            self._own_precisions = np.linalg.inv(np.einsum("cicj->cij", noise.reshape(channels, size, channels, size)))

    def denoise(self, epoch: Floats, bad: Bools) -> Floats:
        weights = self._projectors @ epoch.T[:, :, None]
        residuals = ((epoch.T - (self._bases @ weights)[:, :, 0]) ** 2).mean(1)
        ratios = residuals / self._arrays["residuals"]
        dead = bad | (ratios < TUNING.dead_ratio * median(ratios.tolist()))
        if self._white:
            variances = np.where(dead, np.inf, residuals + 1e-12 * residuals.mean() + 1e-20)
            weighted_shapes = self._shapes / np.repeat(variances, weights.shape[1])[:, None]
        else:
            weighted_shapes = self._weigh_by_learned_noise(ratios, dead)
        information = self._shapes.T @ weighted_shapes
        probabilities, estimates = mixture_posterior(self._arrays, information, weights.ravel() @ weighted_shapes)
        return self._reconstruct((self._shapes @ (probabilities @ estimates)).reshape(len(weights), -1))

    def _weigh_by_learned_noise(self, ratios: Floats, dead: Bools) -> Floats:
        """R⁻¹ times the shapes, where R is the learned noise, scaled, plus a block for each bad channel (Woodbury)."""
        level = max(median(ratios[~dead].tolist()), 1e-3) if not dead.all() else 1.0
        excess = np.where(dead, TUNING.dead_noise, ratios / level - 1)
        noisy = np.flatnonzero(excess > TUNING.noisy_ratio - 1)
        size = self._projectors.shape[1]
        weighted = self._weighted_shapes
        if len(noisy):
            rows = (noisy[:, None] * size + np.arange(size)).ravel()
            across = self._precision[rows]
            inner = across[:, rows]
            for place, channel in enumerate(noisy):
                block = slice(place * size, (place + 1) * size)
                inner[block, block] += self._own_precisions[channel] / excess[channel]
            weighted = weighted - across.T @ np.linalg.solve(inner, weighted[rows])
        scaled: Floats = weighted / level
        return scaled
