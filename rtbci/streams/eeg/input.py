"""Raw EEG rows to blocks, and blocks to the events that describe them."""

import numpy as np

from rtbci.base.arrays import Floats, aligned_copy, aligned_zeros
from rtbci.base.errors import Problems
from rtbci.base.event_template import EventTemplate
from rtbci.events import Quality, Signal
from rtbci.kernels import ingest
from rtbci.kernels.flags import DOUBTFUL
from rtbci.streams.eeg.channels import ChannelMap, Layout
from rtbci.streams.eeg.screen import SampleScreen
from rtbci.streams.types import Block

FLAT_AFTER_S = 0.04
FLAT_AFTER_SAMPLES = 8


def most_rows(layout: Layout) -> int:
    """The size of the largest block."""
    return max(1, min(int(layout.rate_hz), 1024))


class EegInput:
    def __init__(self, channel_map: ChannelMap, problems: Problems) -> None:
        shape = most_rows(channel_map.layout), len(channel_map.columns)
        self._columns = np.array(channel_map.columns, np.int64)
        self._scales = aligned_copy(np.array(channel_map.scales))
        self._samples, self._flags = aligned_zeros(shape), np.empty(shape, np.uint8)
        self._health = aligned_zeros((ingest.HEALTH_ROWS, shape[1]))
        self._flat_after = float(max(FLAT_AFTER_SAMPLES, FLAT_AFTER_S * channel_map.layout.rate_hz))
        self._screen: SampleScreen | None = SampleScreen(channel_map, problems)
        self.mark_break()

    def mark_break(self) -> None:
        self._health[ingest.BROKEN] = 1

    def convert(self, rows: Floats, times: Floats) -> tuple[Block, int]:
        """The block, and all its flags in one."""
        if self._screen:
            rows = self._screen.apply(rows)
            if self._screen.is_done:
                self._screen = None
        samples, flags = self._samples[: len(rows)], self._flags[: len(rows)]
        seen = ingest.ingest(rows, self._columns, self._scales, samples, flags, self._health, self._flat_after)
        return Block(samples, flags, times), seen


class SignalMaker:
    def __init__(self, layout: Layout) -> None:
        self._labels = list(layout.labels)
        empty = Signal(t=0, decided_at=0, channels=self._labels, rate=layout.rate_hz, shape=(0, 0))
        self._template = EventTemplate(empty)

    def describe(self, block: Block, damaged: bool) -> Signal:
        return self._template.make(
            t=block.times.item(0),
            decided_at=block.times.item(-1),
            shape=block.samples.shape,
            data=block.samples.astype(np.float32),
            bad_channels=[self._labels[i] for i in np.flatnonzero((block.flags & DOUBTFUL).any(0))] if damaged else [],
        )


class QualityMeter:
    """Reports after each second's worth of samples."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._sums, self._memory = (aligned_zeros((rows, len(layout.labels))) for rows in (ingest.SUM_ROWS, 2))
        self._done, self._length = 0, max(1, round(layout.rate_hz))

    def add(self, block: Block) -> Quality | None:
        room, rate_hz = self._length - self._done, self._layout.rate_hz
        if len(block.times) < room:
            ingest.measure(block.samples, block.flags, self._sums, self._memory, self._done, rate_hz)
            self._done += len(block.times)
            return None
        ingest.measure(block.samples[:room], block.flags[:room], self._sums, self._memory, self._done, rate_hz)
        quality = self._report(block.times.item(room - 1))
        self._sums[:], self._done = 0, 0
        self.add(Block(block.samples[room:], block.flags[room:], block.times[room:]))
        return quality

    def _report(self, t: float) -> Quality:
        means = self._sums / self._length
        hum = np.zeros(means.shape[1])
        for mains_hz, row in (50, ingest.SINE_50), (60, ingest.SINE_60):
            if self._layout.rate_hz > 2 * mains_hz:
                hum = np.maximum(hum, np.sqrt(2) * np.hypot(means[row], means[row + 1]))
        columns = np.sqrt(means[ingest.POWER]), hum, *means[ingest.MISSING_COUNT :]
        channels = {
            label: {"rms": rms, "hum": hum_uv, "flat": flat + railed > 0.1, "railed": railed > 0.1, "missing": missing}
            for label, (rms, hum_uv, missing, flat, railed) in zip(
                self._layout.labels, np.transpose(columns).tolist(), strict=True
            )
        }
        return Quality.model_validate({"t": t, "decided_at": t, "channels": channels})
