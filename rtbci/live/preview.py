"""The cleaned EEG for displays: few events at a low rate, so that watching costs the service little."""

from collections.abc import Iterable

import numpy as np

from rtbci.base.settings import Settings
from rtbci.events import Event, Preview
from rtbci.stages.contract import Output, Stage
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.types import Block

LEAST_RATE_HZ = 60


class Previewer(Stage):
    def __init__(self) -> None:
        super().__init__(Settings())
        self.active = False
        self._blocks: list[bytes] = []  # quicker to make and to join than arrays, and this is beside each sample

    def start(self, layout: Layout) -> None:
        self._layout, self._factor = layout, max(1, int(layout.rate_hz / LEAST_RATE_HZ))

    def interrupt(self, reason: str) -> Iterable[Output]:
        self._blocks.clear()
        return ()

    def process(self, block: Block) -> Iterable[Output]:
        if self.active:
            self._blocks.append(block.samples.tobytes())
            self._newest_s = block.times.item(-1)
        elif self._blocks:
            self._blocks.clear()
        return ()

    def display_events(self) -> Iterable[Event]:
        if not self._blocks:
            return ()
        rate_hz = self._layout.rate_hz
        samples = np.frombuffer(b"".join(self._blocks)).reshape(-1, len(self._layout.labels))
        whole = len(samples) // self._factor * self._factor
        self._blocks = [samples[whole:].tobytes()]
        means = samples[:whole].reshape(-1, self._factor, samples.shape[1]).mean(1)
        event = Preview(
            t=self._newest_s - (len(samples) - (self._factor + 1) / 2) / rate_hz,
            decided_at=self._newest_s,
            channels=list(self._layout.labels),
            rate=rate_hz / self._factor,
            shape=means.shape,
            data=means.astype("<f4"),
        )
        return [event] if whole else []
