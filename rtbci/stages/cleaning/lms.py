"""The adaptive canceller of Nguyen et al., "Analyzing event related potentials using adaptive filter"."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, StrictInt, model_validator

from rtbci.base.arrays import aligned_zeros
from rtbci.base.errors import InputError
from rtbci.base.settings import Settings
from rtbci.dsp.sections import mains_frequencies_hz
from rtbci.kernels import lms
from rtbci.stages.contract import Output, Stage
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.types import Block

TAP_SPACING_S = 0.004
HUM_WIDTH_HZ = 1.0
HUM_LEARNS_ABOVE_HZ = 2.0
LEARNS_ABOVE_HZ = 1.0
BASELINE_S = 60.0
SETTLING_S = 0.5
MAX_TAPS = 128  # of all references together


class CancellerSettings(Settings):
    method: Literal["newton", "nlms", "lms"] = "newton"
    references: list[StrictInt | str] | None = None  # default: the EOG, ECG and EMG channels
    taps: int = Field(4, ge=1, le=MAX_TAPS)  # for each reference, 4 ms apart
    memory_s: float = Field(10.0, ge=0.5)  # newton
    step: float | None = Field(None, gt=0)  # lms and nlms
    mains_hz: Annotated[float, Field(ge=0)] | Literal["auto"] = "auto"  # 0: leave the hum
    harmonics: int = Field(2, ge=1, le=20)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.step is not None and self.method == "newton":
            raise ValueError('step is for the methods "lms" and "nlms". Remove it, or set memory_s.')
        return self


def _keep(edge_hz: float, rate_hz: float) -> float:
    return math.exp(-2 * math.pi * edge_hz / rate_hz)


class Canceller(Stage):
    """Takes out mains hum, then whatever the reference channels predict."""

    settings_type = CancellerSettings
    settings: CancellerSettings
    cleans = True

    def start(self, layout: Layout) -> None:
        settings, rate_hz, channels = self.settings, layout.rate_hz, len(layout.labels)
        mains_hz = [hz for hz in mains_frequencies_hz(settings.mains_hz, settings.harmonics) if hz < rate_hz / 2 - 1]
        turns = np.exp(2j * np.pi * np.array(mains_hz) / rate_hz)
        waves = np.array([np.ones_like(turns), turns]).view(float)
        hum_state = waves, aligned_zeros((waves.shape[1], channels)), aligned_zeros((lms.MEMORY_ROWS, channels))
        self._hum = (*hum_state, 2 * math.pi * HUM_WIDTH_HZ / rate_hz, _keep(HUM_LEARNS_ABOVE_HZ, rate_hz))

        if settings.references is None:
            columns = [column for column, kind in enumerate(layout.kinds) if kind != "eeg"]
        else:
            columns = layout.find_columns(settings.references, "stages.lms.references")
        size, stride = len(columns) * settings.taps, max(1, round(TAP_SPACING_S * rate_hz))
        if size > MAX_TAPS:
            raise InputError(
                f"{size} taps in all is over the limit of {MAX_TAPS}. Lower stages.lms.taps or .references."
            )
        self._active, self._done = bool(columns), 0
        references, weights = np.array(columns, np.int64), aligned_zeros((size, channels))
        lines = np.zeros((2, stride * settings.taps, len(columns)))
        keeps = _keep(LEARNS_ABOVE_HZ, rate_hz), 1 - 1 / (BASELINE_S * rate_hz), 1 - 1 / (settings.memory_s * rate_hz)
        matrices, constants = np.zeros((3, max(size, 3), size)), np.array([stride, *keeps, SETTLING_S * rate_hz])
        self._newton = references, weights, aligned_zeros((lms.MEMORY_ROWS, channels)), lines, matrices, constants
        normalised = settings.method == "nlms"
        step = settings.step or (0.002 if normalised else 1e-7)
        self._textbook = (
            references,
            weights,
            aligned_zeros(channels),
            lines[0],
            np.zeros(size),
            stride,
            step,
            normalised,
        )

    def process(self, block: Block) -> Iterable[Output]:
        lms.cancel_hum(block.samples, block.flags, *self._hum)
        if self._active:
            if self.settings.method == "newton":
                lms.cancel_newton(block.samples, block.flags, *self._newton, self._done)
            elif lms.cancel_textbook(block.samples, block.flags, *self._textbook, self._done):
                self.problem_log.report(
                    "lms_diverged", "the canceller diverged and began again. Lower stages.lms.step."
                )
            self._done += len(block.times)
        return ()
