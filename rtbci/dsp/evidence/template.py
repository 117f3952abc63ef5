"""The evidence filter's template: the mean response, with what is only estimation noise taken out."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.dsp.session import interpolation_weights


@dataclass(frozen=True)
class Shrinkage:
    """Guesses: they were tried on the public P300 recordings, but no committed script chooses them."""

    noise_weight: float = 0.56  # of the energy that noise alone would give a spatial component
    common_discount: float = 1.3  # of a component's energy in the template and the common response together
    least_share: float = 0.05
    time_width_s: float = 0.06
    time_floor: float = 0.5  # of the mean power: a time with this much is halved
    frequency_width: float = 3.0  # bins
    frequency_floor: float = 0.15


SHRINKAGE = Shrinkage()


@dataclass(frozen=True)
class WindowSum:
    """A weighted sum of windows, from which others can be taken away."""

    total: Floats  # (window, channels)
    weights: Floats  # (window, 1)
    count: float

    @classmethod
    def of(cls, signal: Floats, weights: Floats, positions: Floats, length: int) -> "WindowSum":
        """Over the windows that begin at `positions` of a `signal`, whose rows have these `weights`."""
        starts, shares = interpolation_weights(positions)
        rows = np.clip(starts + np.arange(length)[:, None], 0, len(weights) - 1)
        total = np.array([shares * weights[one] @ signal[one] for one in rows])
        return cls(total, (weights[rows] @ shares)[:, None], len(positions))

    @property
    def mean(self) -> Floats:
        return self.total / np.maximum(self.weights, 1e-9)

    def without(self, part: "WindowSum") -> "WindowSum":
        return WindowSum(self.total - part.total, self.weights - part.weights, self.count - part.count)


@dataclass(frozen=True)
class MeanResponse:
    """What a template is made from, in innovations."""

    difference: Floats  # the mean of the targets' windows, less `common`
    common: Floats  # the mean of the other windows
    examples: float  # the difference is as noisy as the mean of so many windows

    @classmethod
    def of(cls, targets: WindowSum, others: WindowSum | None) -> "MeanResponse":
        if others is None:
            return cls(targets.mean, np.zeros_like(targets.total), targets.count)
        examples = targets.count * others.count / max(1, targets.count + others.count)
        return cls(targets.mean - others.mean, others.mean, examples)

    def pooled_with(self, earlier: "MeanResponse", weight: float) -> "MeanResponse":
        """Each of the `earlier` examples counts as `weight` of one of these."""
        examples = self.examples + weight * earlier.examples
        share = weight * earlier.examples / examples
        return MeanResponse(
            self.difference + share * (earlier.difference - self.difference),
            self.common + share * (earlier.common - self.common),
            examples,
        )

    def template(self, rate_hz: float) -> Floats:
        """(window, channels): `difference`, less what is mostly estimation noise, by three Wiener-like gains.

        Each spatial component is scaled by 1 − its noise energy / its energy. Then each time, and then each
        frequency, is scaled by p / (p + floor · mean p), where p is the smoothed power there.
        """
        template = self._shrink_components()
        power = _smooth((template**2).sum(1), SHRINKAGE.time_width_s * rate_hz)
        template *= _kept_shares(power, SHRINKAGE.time_floor)
        spectrum = np.fft.rfft(template, 2 * len(template), axis=0)
        power = _smooth((np.abs(spectrum) ** 2).sum(1), SHRINKAGE.frequency_width)
        spectrum *= _kept_shares(power, SHRINKAGE.frequency_floor)
        return np.ascontiguousarray(np.fft.irfft(spectrum, axis=0)[: len(template)])

    def _shrink_components(self) -> Floats:
        # The response common to all stimuli is known far better than the difference, and helps to find the components.
        strengths, axes = np.linalg.eigh(self.difference.T @ self.difference + self.common.T @ self.common)
        components = self.difference @ axes
        energies = np.maximum((components**2).sum(0), strengths / SHRINKAGE.common_discount) + 1e-30
        noise_energy = SHRINKAGE.noise_weight * sum(components.shape) / self.examples
        kept_shares = np.maximum(1 - noise_energy / energies, SHRINKAGE.least_share)
        shrunk: Floats = (components * kept_shares) @ axes.T
        return shrunk


def _kept_shares(power: Floats, floor: float) -> Floats:
    shares: Floats = power / (power + floor * power.mean() + 1e-30)
    return shares[:, None]


@cache
def _gaussian_smoother(length: int, width: float) -> Floats:
    places = np.arange(length)
    weights = np.exp(-(((places[:, None] - places) / width) ** 2) / 2)
    smoother: Floats = weights / weights.sum(1, keepdims=True)
    return smoother


def _smooth(values: Floats, width: float) -> Floats:
    return _gaussian_smoother(len(values), width) @ values
