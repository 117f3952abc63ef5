"""Causal band-pass and notch filters."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rtbci.base.arrays import Floats, aligned_zeros
from rtbci.base.errors import InputError
from rtbci.base.settings import Settings
from rtbci.dsp.sections import butterworth, mains_frequencies_hz, notches
from rtbci.kernels.iir import FIXED_ROWS, filter_in_place
from rtbci.stages.contract import Output, Stage
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.types import Block

GENTLE_HZ, GENTLE_ORDER = 0.1, 4  # the steepest high-pass that keeps slow waves; `benchmarks/canceller.py` shows why


class BandpassSettings(Settings):
    low_hz: float = Field(0.05, ge=0)  # 0: no high-pass
    high_hz: float = Field(45.0, ge=0)  # 0: no low-pass
    order: int = Field(4, ge=1, le=16)  # of each edge

    @model_validator(mode="after")
    def _check(self) -> Self:
        if 0 < self.high_hz <= self.low_hz:
            raise ValueError(f"low_hz ({self.low_hz:g}) must be below high_hz ({self.high_hz:g}).")
        return self

    @property
    def distorts_slow_waves(self) -> bool:
        """A Butterworth high-pass lets a step sag at a rate in proportion to its edge over sin(π / (2·order))."""
        sag_hz = self.low_hz / math.sin(math.pi / (2 * self.order))
        return sag_hz > GENTLE_HZ / math.sin(math.pi / (2 * GENTLE_ORDER))

    @property
    def only_removes_drift(self) -> bool:
        return not self.high_hz and not self.distorts_slow_waves


class NotchSettings(Settings):
    mains_hz: Annotated[float, Field(ge=10)] | Literal["auto"] = "auto"
    harmonics: int = Field(3, ge=1, le=20)
    width_hz: float = Field(2.0, gt=0, le=20)


class _Filter(Stage):
    cleans = True

    def _design(self, rate_hz: float) -> Floats:
        raise NotImplementedError

    def start(self, layout: Layout) -> None:
        self._sections = self._design(layout.rate_hz)
        self._memory = aligned_zeros((FIXED_ROWS + 2 * len(self._sections), len(layout.labels)))
        self._dc_gain = float(np.prod(self._sections[:, :3].sum(1) / self._sections[:, 3:].sum(1)).round())

    def process(self, block: Block) -> Iterable[Output]:
        filter_in_place(block.samples, block.flags, self._sections, self._memory, self._dc_gain)
        return ()


class Bandpass(_Filter):
    """Butterworth high-pass and low-pass."""

    settings_type = BandpassSettings
    settings: BandpassSettings

    def _design(self, rate_hz: float) -> Floats:
        sections = [np.empty((0, 6))]
        for key, edge_hz in ("low_hz", self.settings.low_hz), ("high_hz", self.settings.high_hz):
            if edge_hz >= rate_hz / 2:
                raise InputError(
                    f"the band-pass's {key} is {edge_hz:g}; at {rate_hz:g} Hz keep it below {rate_hz / 2:g}."
                )
            if edge_hz:
                sections.append(butterworth(self.settings.order, edge_hz, rate_hz, high_pass=key == "low_hz"))
        return np.concatenate(sections)


class Notch(_Filter):
    """Fixed notches at the mains frequency and its harmonics."""

    settings_type = NotchSettings
    settings: NotchSettings

    def _design(self, rate_hz: float) -> Floats:
        frequencies_hz = mains_frequencies_hz(self.settings.mains_hz, self.settings.harmonics)
        return notches(frequencies_hz, self.settings.width_hz, rate_hz)
