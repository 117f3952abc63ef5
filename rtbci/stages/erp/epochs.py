"""Cutting baseline-corrected epochs at a fixed rate out of the recent EEG."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rtbci.arrays import Bools, Floats
from rtbci.errors import InputError
from rtbci.kernels.flags import DOUBTFUL
from rtbci.limits import HISTORY_S
from rtbci.stages.base import Output
from rtbci.stages.windows import StimulusStage
from rtbci.streams.channels import Layout
from rtbci.streams.ring import Ring
from rtbci.streams.types import Block

RATE_HZ = 125.0


def epoch_times(start_s: float, stop_s: float) -> Floats:
    return np.arange(round(start_s * RATE_HZ), round(stop_s * RATE_HZ) + 1) / RATE_HZ


class EpochCutter:
    def __init__(self, layout: Layout, columns: list[int], times: Floats) -> None:
        if layout.rate_hz < 60:
            raise InputError(f"EEG at {layout.rate_hz:g} Hz is too slow to denoise. Raise the rate to 60 Hz or more.")
        self._columns, self._width = np.array(columns), len(columns)
        self._ring = Ring(round((HISTORY_S + 2) * layout.rate_hz), 1 + self._width)
        self._grid = np.linspace(times[0], times[-1], round((times[-1] - times[0]) * layout.rate_hz) + 1)
        # One matrix resamples, with a windowed sinc, and subtracts the mean before the stimulus.
        lags = (times[:, None] - self._grid) * min(0.9 * RATE_HZ, layout.rate_hz)
        taps = np.sinc(lags) * np.sinc(lags / 4) * (np.abs(lags) < 4)
        taps /= taps.sum(1, keepdims=True)
        self._matrix = taps - taps[times <= 0].mean(0)

    def add(self, block: Block) -> None:
        rows = np.empty((len(block.times), 1 + self._width))
        rows[:, 0], rows[:, 1:] = block.times, block.samples.take(self._columns, axis=1)
        if block.flags.any():
            rows[:, 1:][block.flags.take(self._columns, axis=1) & DOUBTFUL > 0] = np.nan
        self._ring.extend(rows)

    def clear(self) -> None:
        self._ring.clear()

    def times(self) -> Floats:
        return self._ring.view()[:, 0]

    def copy_window(self, onset_s: float) -> Floats:
        """The raw rows around an onset, each led by its time."""
        first, last = np.searchsorted(self.times(), onset_s + self._grid[[0, -1]]).tolist()
        return self._ring.view()[max(0, first - 1) : last + 1].copy()

    def shape_epoch(self, window: Floats, onset_s: float) -> tuple[Floats, Bools]:
        """The epoch, and which channels are bad; those are zero. This touches no state, so any thread may call it."""
        bad: Bools = np.asarray(np.isnan(window[:, 1:]).any(0))
        positions = np.interp(onset_s + self._grid, window[:, 0], np.arange(len(window)))
        rows = np.minimum(positions.astype(int), len(window) - 2)
        values = np.where(bad, 0.0, window[:, 1:])
        aligned = values[rows] + (positions - rows)[:, None] * (values[rows + 1] - values[rows])
        return self._matrix @ aligned, bad


class EpochStage(StimulusStage):
    _cutter: EpochCutter | None = None

    def __init__(self, settings: Any) -> None:
        super().__init__(settings)
        self._times = epoch_times(settings.start_s, settings.stop_s)
        self._window_s = self._times[0], self._times[-1]

    def process(self, block: Block) -> Iterable[Output]:
        assert self._cutter
        self._cutter.add(block)
        return self._arrived(block.times.item(0), block.times.item(-1))

    def _held_times(self) -> Floats:
        assert self._cutter
        return self._cutter.times()

    def _forget(self) -> None:
        if self._cutter:
            self._cutter.clear()
