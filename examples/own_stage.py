"""Two stages of your own: one that cleans, and one that publishes. examples/own_stage.toml loads them."""

from collections.abc import Iterator

import numpy as np

from rtbci import Block, Layout, Settings, Stage
from rtbci.events import Event


class AverageReference(Stage):
    cleans = True

    def process(self, block: Block) -> tuple[()]:
        block.samples -= block.samples.mean(axis=1, keepdims=True)
        return ()


class SpikeSettings(Settings):
    threshold_uv: float = 100.0


class Spike(Event):
    type: str = "spike"
    channel: str


class SpikeFinder(Stage):
    settings_type = SpikeSettings

    def start(self, layout: Layout) -> None:
        self.labels, self.above = layout.labels, False

    def process(self, block: Block) -> Iterator[Spike]:
        for sizes, t in zip(np.abs(block.samples), block.times, strict=True):
            was_above, self.above = self.above, sizes.max() > self.settings.threshold_uv
            if self.above and not was_above:
                yield Spike(t=t, decided_at=t, channel=self.labels[sizes.argmax()])
