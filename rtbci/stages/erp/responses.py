"""What a person's responses and background are like, learned from noisy trials alone.

A response is a weighted sum of a few shapes: parts of the smoothed averages (their size varies) and their slopes
(their latency varies). The weights are a Gaussian mixture with a component for each class and one for no response. A
trial's EEG weighs them, so its label is never needed:
    epoch = Σ_j z_j shape_j + background,  z ~ Normal(mean_k, covariance_k) in class k
Epochs and shapes are (samples, channels), and epochs are in µV.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy import linalg
from numpy.lib.stride_tricks import sliding_window_view

from rtbci.base.arrays import Bools, Floats, Indices, Samples
from rtbci.stages.epochs import RATE_HZ


@dataclass(frozen=True)
class ResponseTuning:
    """Guesses. `benchmarks/denoisers.py` measures what they achieve, but did not choose them."""

    splits_s: tuple[float, ...] = (0.15, 0.27)  # between the early, middle and late waves, which vary on their own
    smoothness_s: tuple[float, ...] = (0.02, 0.03, 0.045, 0.065, 0.09)  # the evidence chooses among these
    envelope_s: float = 0.05  # over which a wave's size is averaged
    rise_s: float = 0.04  # after the stimulus, and from one part to the next
    most_patterns: int = 4  # spatial components of an average
    least_over_noise: float = 0.6  # a pattern's power, against the most that noise alone gives
    most_shapes: int = 48  # however many classes there are
    no_response_share: float = 0.03  # of trials, whatever the calibration had


TUNING = ResponseTuning()


@dataclass
class NoiseCovariance:
    """The Kronecker product of a covariance across channels and one across time."""

    space: Floats  # (channels, channels), in µV²
    time: Floats  # (samples, samples), of mean variance 1

    def space_precision(self, good: Bools) -> Floats:
        """Across the `good` channels, with 0 for the others."""
        precision = np.zeros(self.space.shape)
        precision[np.ix_(good, good)] = linalg.inv(self.space[np.ix_(good, good)])
        return precision


@dataclass
class Responses:
    shapes: Floats  # (shapes, samples, channels)
    class_priors: Floats  # (classes,)
    means: Floats  # (classes, shapes)
    covariances: Floats  # (classes, shapes, shapes)

    def mean(self) -> Floats:
        return np.tensordot(self.class_priors @ self.means, self.shapes, 1)

    def variations(self, between_classes: bool = True) -> Floats:
        """Epochs whose outer products add up to the covariance of all responses, or to that within classes."""
        deviations = self.means - self.class_priors @ self.means
        total = np.tensordot(self.class_priors, self.covariances, 1)
        if between_classes:
            total += deviations.T * self.class_priors @ deviations
        values, vectors = linalg.eigh(total)
        return np.tensordot((vectors * np.sqrt(np.maximum(values, 0))).T, self.shapes, 1)


def mixture_arrays(responses: Responses, background: NoiseCovariance) -> dict[str, Floats]:
    """What every method's model holds, with the shapes of `mixture_shapes`."""
    return {
        "shares": responses.class_priors,
        "means": responses.means,
        "covariances": responses.covariances,
        "space": background.space,
        "time": background.time,
    }


def mixture_shapes(arrays: Mapping[str, Floats], samples: int, channels: int) -> dict[str, tuple[int, ...]]:
    classes = np.size(arrays.get("shares", ()))
    shapes = np.size(arrays.get("means", ())) // max(1, classes)
    return {
        "shares": (classes,),
        "means": (classes, shapes),
        "covariances": (classes, shapes, shapes),
        "space": (channels, channels),
        "time": (samples, samples),
    }


def mixture_posterior(arrays: Mapping[str, Floats], information: Floats, evidence: Floats) -> tuple[Floats, Floats]:
    """Each class's posterior probability, and its Kalman update of the weights z.

    With the shapes S and noise of covariance R, `information` is J = SᵀR⁻¹S and `evidence` is h = SᵀR⁻¹x. A class with
    mean m and covariance P gives
        z = m + P (I + J P)⁻¹ (h − J m)
    """
    means, covariances = arrays["means"], arrays["covariances"]
    innovations = evidence - means @ information
    spreads = np.eye(len(evidence)) + information @ covariances
    corrections = (covariances @ linalg.solve(spreads, innovations[:, :, None]))[:, :, 0]
    explained = (means * (evidence + innovations) + innovations * corrections).sum(1)
    log_likelihoods = (explained - linalg.slogdet(spreads)[1]) / 2
    weights = arrays["shares"] * np.exp(log_likelihoods - log_likelihoods.max())
    return weights / weights.sum(), means + corrections


def matrix_power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = linalg.eigh(matrix)
    result: Floats = vectors * np.maximum(values, 1e-12 * values[-1] + 1e-300) ** exponent @ vectors.T
    return result


def diagonally_loaded(covariance: Floats, share: float) -> Floats:
    """Safe to invert, whatever channels are flat or copies of each other."""
    size = covariance.shape[-1]
    level = np.trace(covariance, axis1=-2, axis2=-1)[..., None, None] / size
    result: Floats = covariance + (share * level + 1e-20) * np.eye(size)
    return result


def fit_background(noise: Samples) -> NoiseCovariance:
    """From epochs (trials, samples, channels) without a response."""
    count, samples, channels = noise.shape
    scatter, time = np.zeros((channels, channels)), np.zeros((samples, samples))
    for epoch in noise:
        scatter += epoch.T.astype(float) @ epoch
    space = diagonally_loaded(scatter / (count * samples), 1e-3)
    precision = matrix_power(space, -1)
    for epoch in noise:
        time += epoch @ precision @ epoch.T
    return NoiseCovariance(space, diagonally_loaded(time * len(time) / (np.trace(time) + 1e-300), 1e-3))


def _blur(length: int, width_s: float, edge: Literal["edge", "symmetric"]) -> Floats:
    """The matrix of a Gaussian filter. Importing scipy's would add a tenth to the memory of a service that learns."""
    reach = round(4 * width_s * RATE_HZ)
    weights = np.exp(-((np.arange(-reach, reach + 1) / (width_s * RATE_HZ)) ** 2) / 2)
    padded = np.pad(np.eye(length), [(reach, reach), (0, 0)], edge)
    blur: Floats = sliding_window_view(padded, len(weights), axis=0) @ (weights / weights.sum())
    return blur


def _smooth(wave: Floats, noise: Floats, times: Floats) -> Floats:
    """Empirical Bayes: a smooth wave that starts after the stimulus, whose size over time is read from the data."""
    best, estimate = -np.inf, wave
    blur = _blur(len(times), TUNING.envelope_s, "edge")
    for smoothness_s in TUNING.smoothness_s:
        kernel = np.exp(-((times[:, None] - times) ** 2) / (2 * smoothness_s**2))
        current = wave
        for _ in range(4):
            size = np.sqrt(blur @ current**2) * np.clip(times / TUNING.rise_s, 0, 1)
            prior = size[:, None] * kernel * size
            solved = linalg.solve(prior + noise, wave)
            current = prior @ solved
        if (evidence := -wave @ solved / 2 - linalg.slogdet(prior + noise)[1] / 2) > best:
            best, estimate = evidence, current
    return estimate


def _clean_average(average: Floats, variance: float, background: NoiseCovariance, times: Floats) -> Floats:
    """`average` holds `variance` times the background's noise. Keep the spatial components that stand out of it."""
    white = average @ matrix_power(background.space, -0.5)
    slow = _blur(len(times), 0.015, "symmetric") * (times > 0)[:, None]
    _, sizes, patterns = linalg.svd(slow @ white, full_matrices=False)
    noise = linalg.eigvalsh(slow @ background.time @ slow.T) * variance
    edge = (np.sqrt(noise.sum()) + np.sqrt(noise[-1] * white.shape[1])) ** 2  # the most that noise alone gives
    strong = int((sizes**2 > TUNING.least_over_noise * edge).sum())
    kept = patterns[: max(1, min(TUNING.most_patterns, strong))]
    waves = np.array([_smooth(white @ pattern, background.time * variance, times) for pattern in kept])
    cleaned: Floats = waves.T @ kept @ matrix_power(background.space, 0.5)
    return cleaned


def _class_responses(
    averages: Floats, counts: Indices, background: NoiseCovariance, times: Floats
) -> tuple[list[Floats], list[Floats]]:
    """Each class's cleaned average, and what was new in it.

    Conditions often share most of their response. So each is cleaned as a change to the most alike of the larger
    classes before it, or else to no response at all.
    """
    in_time = matrix_power(background.time, -0.5)
    in_space = matrix_power(background.space, -0.5)
    responses = [np.zeros(averages.shape[1:])]
    whitened = [responses[0]]
    changes = []
    for average, count in zip(averages, counts, strict=True):
        own = in_time @ average @ in_space
        parent = responses[int(np.argmin([((own - other) ** 2).sum() for other in whitened]))]
        changes.append(_clean_average(average - parent, 1 / count, background, times))
        responses.append(parent + changes[-1])
        whitened.append(in_time @ responses[-1] @ in_space)
    return responses[1:], changes


def _candidate_shapes(templates: list[Floats], times: Floats) -> Floats:
    rises = [0.5 + 0.5 * np.tanh((times - split_s) / TUNING.rise_s) for split_s in TUNING.splits_s]
    parts = -np.diff([np.ones_like(times), *rises, np.zeros_like(times)], axis=0)[:, :, None]
    shapes = []
    for template in templates:
        slope = np.gradient(template, axis=0) * RATE_HZ * 0.03
        shapes += [*(parts * template), *(parts * slope), np.gradient(slope, axis=0) * RATE_HZ * 0.015]
    return np.array(shapes)


def class_averages(trials: Samples, classes: Indices) -> Floats:
    members = (classes == np.arange(classes.max() + 1)[:, None])[:, :, None, None]
    return np.array([trials.mean(0, float, where=own) for own in members])


def fit_responses(
    trials: Samples, classes: Indices, noise: Samples, background: NoiseCovariance, times: Floats
) -> Responses:
    """`classes` number the trials' conditions from 0, the largest first."""
    counts = np.bincount(classes)
    class_responses, changes = _class_responses(class_averages(trials, classes), counts, background, times)
    candidates = _candidate_shapes(changes, times)

    # Change to shapes on which the background's weights are independent and of unit variance.
    filters = matrix_power(background.time, -1) @ candidates @ matrix_power(background.space, -1)
    filters = filters.reshape(len(candidates), -1)
    values, vectors = linalg.eigh(filters @ candidates.reshape(len(candidates), -1).T)
    kept = values > 1e-6 * values[-1]
    kept[: -TUNING.most_shapes] = False
    if not kept.any():
        return Responses(np.zeros((1, *trials.shape[1:])), np.ones(1), np.zeros((1, 1)), np.zeros((1, 1, 1)))
    transform = (vectors[:, kept] / np.sqrt(values[kept])).T
    shapes = np.tensordot(transform, candidates, 1)
    filters = transform @ filters
    trial_weights, noise_weights = (np.array([filters @ one.ravel() for one in own]) for own in (trials, noise))
    noise_covariance = diagonally_loaded(noise_weights.T @ noise_weights / len(noise), 0.01)
    whiten, colour = matrix_power(noise_covariance, -0.5), matrix_power(noise_covariance, 0.5)

    means, covariances = [], []
    for k, count in enumerate(counts):
        mean = filters @ class_responses[k].ravel()
        deviations = (trial_weights[classes == k] - mean) @ whiten
        values, vectors = linalg.eigh(deviations.T @ deviations / count)
        noise_eigenvalue = 1 + np.sqrt(len(shapes) / count)  # a spread that noise alone reaches
        means.append(mean)
        covariances.append(colour @ (vectors * np.maximum(values - noise_eigenvalue, 0.01) @ vectors.T) @ colour)
    # Without a class for no response, one would be drawn even where the EEG plainly has none.
    means.append(np.zeros(len(shapes)))
    covariances.append(0.01 * noise_covariance)
    shares = np.append((1 - TUNING.no_response_share) * counts / counts.sum(), TUNING.no_response_share)
    return Responses(shapes, shares, np.array(means), np.array(covariances))
