"""Cutting baseline-corrected epochs at a fixed rate out of the recent EEG."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtbci.base.arrays import Bools, Floats
from rtbci.base.errors import InputError
from rtbci.base.limits import HISTORY_S
from rtbci.kernels.history import cut_epoch, keep_samples, level_epoch
from rtbci.stages.contract import Output
from rtbci.stages.stimuli import StimulusStage
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.types import Block

RATE_HZ = 125.0
SINC_LOBES = 4  # each side, of the windowed sinc that resamples


def epoch_times(start_s: float, stop_s: float) -> Floats:
    return np.arange(round(start_s * RATE_HZ), round(stop_s * RATE_HZ) + 1) / RATE_HZ


@dataclass(slots=True)
class CutEpoch:
    samples: Floats  # less their mean before the onset; zero in bad channels
    bad: Bools
    bad_count: int
    newest_s: float  # the time of the newest sample used


class EpochCutter:
    def __init__(self, layout: Layout, columns: list[int], times: Floats) -> None:
        if layout.rate_hz < 60:
            raise InputError(f"EEG at {layout.rate_hz:g} Hz is too slow to denoise. Raise the rate to 60 Hz or more.")
        self._columns = np.array(columns, np.int64)
        # At the amplifier's full rate, a `Ring`, which stores each row twice, would take too much memory.
        self._kept = np.zeros((round((HISTORY_S + layout.marker_lag_s + 2) * layout.rate_hz), 1 + len(columns)))
        self._count = 0
        grid = np.linspace(times[0], times[-1], round((times[-1] - times[0]) * layout.rate_hz) + 1)
        lags = (times - grid[:, None]) * min(0.9 * RATE_HZ, layout.rate_hz)
        near = np.abs(lags) < SINC_LOBES
        taps = np.sinc(lags) * np.sinc(lags / SINC_LOBES) * near
        width = near.sum(1).max()
        firsts = np.minimum(near.argmax(1), len(times) - width).astype(np.int64)
        self._band = grid, firsts, np.take_along_axis(taps / taps.sum(0), firsts[:, None] + np.arange(width), axis=1)
        self._shape, self._before = (len(times), len(columns)), int((times <= 0).sum())

    def add(self, block: Block) -> None:
        keep_samples(self._kept, self._count, block.samples, block.flags, block.times, self._columns)
        self._count += len(block.times)

    def clear(self) -> None:
        self._count = 0

    def oldest_s(self) -> float:
        return self._kept.item(max(0, self._count - len(self._kept)) % len(self._kept), 0)

    def cut(self, onset_s: float) -> CutEpoch:
        samples, bad = np.empty(self._shape), np.empty(len(self._columns), bool)
        newest_s = cut_epoch(self._kept, self._count, onset_s, *self._band, np.empty(len(bad)), samples)
        return CutEpoch(samples, bad, level_epoch(samples, self._before, bad), newest_s)


class CuttingStage(StimulusStage):
    """Keeps the recent EEG in `cutter`, for epochs from `settings.start_s` to `settings.stop_s`."""

    cutter: EpochCutter | None = None

    def __init__(self, settings: Any) -> None:
        super().__init__(settings)
        self.times = epoch_times(settings.start_s, settings.stop_s)
        self.window_s = self.times[0], self.times[-1]

    def cut_eeg_channels(self, layout: Layout) -> list[str]:
        """Start a cutter for the EEG channels, without references such as the EOG. Returns their labels."""
        columns = [column for column, kind in enumerate(layout.kinds) if kind == "eeg"]
        if not columns:
            raise InputError("there is no EEG channel to cut epochs from. Check streams.eeg.channels.")
        self.cutter = EpochCutter(layout, columns, self.times)
        return [layout.labels[column] for column in columns]

    def process(self, block: Block) -> Iterable[Output]:
        assert self.cutter
        self.cutter.add(block)
        return self.samples_arrived(block.times.item(0), block.times.item(-1))

    def oldest_s(self) -> float:
        assert self.cutter
        return self.cutter.oldest_s()

    def forget(self) -> None:
        if self.cutter:
            self.cutter.clear()
