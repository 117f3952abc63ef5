"""Evenly timed EEG in a scratch file, from which the writers of BrainVision, EDF and FIF files work."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.recordings.events.annotations import Annotation
from rtbci.streams.info import Channel


@dataclass(frozen=True)
class Spool:
    path: Path  # little-endian float32 in µV, sample after sample: a BrainVision data file
    channels: tuple[Channel, ...]
    rate_hz: float
    annotations: list[Annotation]  # in order, and in seconds from the first sample

    @property
    def samples(self) -> int:
        return self.path.stat().st_size // (4 * len(self.channels))

    def chunks(self, rows: int) -> Iterator[Floats]:
        with self.path.open("rb") as file:
            while content := file.read(4 * len(self.channels) * rows):
                yield np.frombuffer(content, "<f4").reshape(-1, len(self.channels)).astype(float)
