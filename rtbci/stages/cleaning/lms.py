"""Widrow's adaptive noise canceller, as in Nguyen et al., "Analyzing event related potentials using adaptive filter".

A channel d is the brain's signal plus an artefact, which the reference channels predict. The taps x, of shape
(references · taps,), are the references' newest values. All are in µV. The cleaned sample is their equation 1:
    e = d − w·x
Each channel's weights w then take one step:
    lms      w += μ e x
    nlms     w += μ e x / (x·x)
    newton   w += e R⁻¹x / (1 + 8 x·R⁻¹x),  R ← λR + x xᵀ,  λ = 1 − 1 / (memory_s · rate),  R⁻¹ renewed every 8 samples
Mains hum is cancelled first, by the `lms` rule with a cosine and a sine for each harmonic as x.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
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

MAX_TAPS = 128  # of all references together


@dataclass(frozen=True)
class CancellerTuning:
    """Guesses. `benchmarks/canceller.py` measures what they achieve, but did not choose them."""

    tap_spacing_s: float = 0.004
    hum_width_hz: float = 1.0  # of the notch that the hum's weights amount to
    hum_learns_above_hz: float = 2.0
    learns_above_hz: float = 1.0  # newton
    baseline_s: float = 60.0  # newton: the references are subtracted less their mean over this long
    settling_s: float = 0.5  # newton: before the first step
    nlms_step: float = 0.002  # μ
    lms_step: float = 1e-7  # μ, in 1/µV²


TUNING = CancellerTuning()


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


def _pole(edge_hz: float, rate_hz: float) -> float:
    """Of a first-order high-pass."""
    return math.exp(-2 * math.pi * edge_hz / rate_hz)


class Canceller(Stage):
    """Takes out mains hum, then whatever the reference channels predict."""

    settings_type = CancellerSettings
    settings: CancellerSettings
    cleans = True

    def start(self, layout: Layout) -> None:
        if self.settings.references is None:
            columns = [column for column, kind in enumerate(layout.kinds) if kind != "eeg"]
        else:
            columns = layout.find_columns(self.settings.references, "stages.lms.references")
        self._references = np.array(columns, np.int64)
        self._sample_count = 0
        self._start_hum(layout.rate_hz, len(layout.labels))
        self._start_references(layout.rate_hz, len(layout.labels))

    def _start_hum(self, rate_hz: float, channels: int) -> None:
        mains_hz = np.array(mains_frequencies_hz(self.settings.mains_hz, self.settings.harmonics))
        turns = np.exp(2j * np.pi * mains_hz[mains_hz < rate_hz / 2 - 1] / rate_hz)
        waves = np.array([np.ones_like(turns), turns]).view(float)
        weights = aligned_zeros((waves.shape[1], channels))
        memory = aligned_zeros((lms.MEMORY_ROWS, channels))
        step = 2 * math.pi * TUNING.hum_width_hz / rate_hz
        self._hum = waves, weights, memory, step, _pole(TUNING.hum_learns_above_hz, rate_hz)

    def _start_references(self, rate_hz: float, channels: int) -> None:
        settings = self.settings
        taps = len(self._references) * settings.taps
        if taps > MAX_TAPS:
            raise InputError(
                f"{taps} taps in all is over the limit of {MAX_TAPS}. Lower stages.lms.taps or .references."
            )
        stride = max(1, round(TUNING.tap_spacing_s * rate_hz))
        weights = aligned_zeros((taps, channels))
        delay_lines = np.zeros((2, stride * settings.taps, len(self._references)))

        pole = _pole(TUNING.learns_above_hz, rate_hz)
        forgetting = [1 - 1 / (memory_s * rate_hz) for memory_s in (TUNING.baseline_s, settings.memory_s)]
        constants = np.array([stride, pole, *forgetting, TUNING.settling_s * rate_hz])
        matrices = np.zeros((3, max(taps, 3), taps))
        self._newton = weights, aligned_zeros((lms.MEMORY_ROWS, channels)), delay_lines, matrices, constants

        normalised = settings.method == "nlms"
        step = settings.step or (TUNING.nlms_step if normalised else TUNING.lms_step)
        self._textbook = weights, aligned_zeros(channels), delay_lines[0], np.zeros(taps), stride, step, normalised

    def process(self, block: Block) -> Iterable[Output]:
        lms.cancel_hum(block.samples, block.flags, *self._hum)
        if not len(self._references):
            return ()
        if self.settings.method == "newton":
            lms.cancel_newton(block.samples, block.flags, self._references, *self._newton, self._sample_count)
        elif lms.cancel_textbook(block.samples, block.flags, self._references, *self._textbook, self._sample_count):
            self.problem_log.report("lms_diverged", "the canceller diverged and began again. Lower stages.lms.step.")
        self._sample_count += len(block.times)
        return ()
