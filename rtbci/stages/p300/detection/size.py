"""Follows a change in the size of the EEG, as after another gain setting, so that the model meets the size it knows.

A gain scales every second alike, and both the slow waves that make up most of the EEG and the innovations, in which all
frequencies and directions weigh the same. An artefact comes and goes, or moves one of the two far more than the other.
"""

import math
from dataclasses import dataclass

import numpy as np

from rtbci.base.arrays import Bools, Flags, Floats, Indices
from rtbci.dsp.evidence.filter import Arrays, TemporalWhitener
from rtbci.dsp.evidence.noise_model import MEDIAN_OF_UNIT_NOISE
from rtbci.kernels.flags import UNUSABLE
from rtbci.stages.p300.detection.model import RATE_HZ

SECOND = round(RATE_HZ)  # rows


@dataclass(frozen=True)
class SizeTuning:
    """Guesses. `python -m benchmarks.adaptation sittings` measures the outcome."""

    least_factor: float = 1.7  # by less, one person's EEG differs from day to day while the response keeps its size
    least_slow_factor: float = 1.3  # the slow waves vary more from second to second
    least_spread: float = 1.2  # by which half of all directions must have grown
    least_spread_share: float = 0.5  # of the new size, which they must reach too, or a small gain lets an artefact in
    most_factor: float = 30.0  # beyond any amplifier's range of gains, so the unit is wrong
    seconds: int = 4  # in a row, to show a change
    most_unevenness: float = 1.7  # among those seconds, and between the slow waves and the innovations
    settled_s: int = 8  # of the new size, before it is reported
    measured_s: int = 30


TUNING = SizeTuning()


def _median(values: Floats) -> Floats:
    """Along the last axis. Several times quicker than np.median."""
    middle: Floats = np.sort(values)[..., values.shape[-1] // 2]
    return middle


class SizeTracker:
    """`factor` is the EEG's size over the model's. It changes after whole seconds only, whatever the chunks."""

    def __init__(self, channels: int) -> None:
        self.factor = 1.0
        self.settled_factor = 1.0  # to report; it changes once for each change of size
        self._earlier = -math.inf, 1.0  # until when it held, and the factor
        self._arrays: Arrays = {}
        self._columns = np.arange(channels)
        self._samples = np.zeros(((TUNING.seconds + 2) * SECOND, channels))  # two more, as a lead-in
        self._flags = np.zeros((SECOND, channels), np.uint8)
        self._filled = 0  # rows of the newest second
        self._slow_sizes: list[float] = []  # of the last seconds
        self._sizes: list[float] = []  # of the innovations, in each second since the change

    def use(self, arrays: Arrays, columns: Indices) -> None:
        """Compare with the noise model in `arrays`, whose channels are these `columns`."""
        self._arrays = arrays
        self._columns = columns

    def factor_at(self, known_at: float) -> float:
        """As it was at a moment in the last second."""
        until_s, earlier = self._earlier
        return earlier if known_at < until_s else self.factor

    def normalise(self, samples: Floats, flags: Flags, moments: Floats) -> None:
        """Divide the next `samples` by the factor, in place. The arguments are the fields of a `Resampled`."""
        while len(samples) > (room := SECOND - self._filled):
            self.normalise(samples[:room], flags[:room], moments[:room])
            samples, flags, moments = samples[room:], flags[room:], moments[room:]
        start = self._filled
        self._filled += len(samples)
        self._samples[-SECOND:][start : self._filled] = samples
        self._flags[start : self._filled] = flags
        if self.factor != 1:
            samples /= self.factor
        if self._filled == SECOND:
            self._filled = 0
            self._earlier = moments.item(-1, 1), self.factor
            if self._arrays:
                self._measure()
            self._samples[:-SECOND] = self._samples[SECOND:]

    def _measure(self) -> None:
        usable = (self._flags[:, self._columns] & UNUSABLE).sum(0) == 0
        if 2 * usable.sum() <= len(usable):
            self._slow_sizes.clear()
            return
        by_channel = _median(np.abs(self._samples[-SECOND:].T))[self._columns] / self._arrays["scales"]
        self._slow_sizes.append(float(_median(by_channel[usable])) / MEDIAN_OF_UNIT_NOISE + 1e-30)
        del self._slow_sizes[: -TUNING.seconds]
        if sizes := self._sizes_if_changed(usable):
            self._sizes = sizes
        elif self._sizes and len(self._sizes) < TUNING.measured_s:
            size = _sizes_of(self._innovations(usable)).item(-1)
            if not 1 / TUNING.least_factor < size / self.factor < TUNING.least_factor:
                return
            self._sizes.append(size)
        else:
            return
        self.factor = float(np.median(self._sizes))
        if 1 / TUNING.least_slow_factor < self.factor < TUNING.least_slow_factor:
            self.factor = 1.0
            self._sizes = []
        if self.factor == 1 or len(self._sizes) == TUNING.settled_s:
            self.settled_factor = self.factor

    def _sizes_if_changed(self, usable: Bools) -> list[float]:
        slow = np.array(self._slow_sizes)
        if len(slow) < TUNING.seconds or not self._all_differ(slow, TUNING.least_slow_factor):
            return []
        innovations = self._innovations(usable)
        sizes = _sizes_of(innovations)
        size = float(np.median(sizes))
        is_steady = sizes.max() < TUNING.most_unevenness * sizes.min()
        is_even = abs(math.log(size / np.median(slow))) < math.log(TUNING.most_unevenness)
        least_size = max(TUNING.least_spread * self.factor, TUNING.least_spread_share * size)
        is_everywhere = size < self.factor or _size_of_median_direction(innovations) > least_size
        is_gain = is_steady and is_even and is_everywhere and 1 / TUNING.most_factor < size < TUNING.most_factor
        is_back = self.factor != 1 and 1 / TUNING.least_slow_factor < size < TUNING.least_slow_factor
        has_changed = self._all_differ(sizes, TUNING.least_slow_factor if is_back else TUNING.least_factor)
        return [float(one) for one in sizes] if is_gain and has_changed else []

    def _all_differ(self, sizes: Floats, by: float) -> bool:
        return bool(sizes.min() > self.factor * by or sizes.max() < self.factor / by)

    def _innovations(self, usable: Bools) -> Floats:
        """Of the last seconds: (seconds, samples, channels)."""
        standard = self._samples[:, self._columns] / self._arrays["scales"] * usable
        innovations = TemporalWhitener(self._arrays["taps"]).innovate(standard @ self._arrays["whitener"])
        return innovations[-TUNING.seconds * SECOND :].reshape(TUNING.seconds, SECOND, -1)


def _sizes_of(innovations: Floats) -> Floats:
    """For each second, the standard deviation of the median channel."""
    return _median(np.sqrt((innovations**2).mean(1))) + 1e-30


def _size_of_median_direction(innovations: Floats) -> float:
    """An artefact from one or two sources reaches every channel, but leaves most directions as they were."""
    rows = innovations.reshape(-1, innovations.shape[2])
    return math.sqrt(max(0.0, np.linalg.eigvalsh(rows.T @ rows / len(rows))[(rows.shape[1] - 1) // 2]))
