"""The alarm behind `detection`, which keeps its false-alarm rate as the background changes."""

import math

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from rtbci.base.arrays import Floats
from rtbci.dsp.evidence.noise_model import MEDIAN_OF_UNIT_NOISE
from rtbci.stages.p300.detection.tuning import TUNING
from rtbci.stages.sliding import Alarm

MOST_DEVIATION = 2.5  # standard deviations, so that responses and artefacts move the background little
USUAL_DEVIATION = 0.79  # the mean of unit noise's absolute values, so limited


class ScoreBaseline(BaseModel):
    """The centre and standard deviation of the index in calibration."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    centre: float
    spread: float = Field(gt=0)

    @classmethod
    def of(cls, indices: Floats) -> "ScoreBaseline":
        centre = float(np.median(indices))
        return cls(centre=centre, spread=float(np.median(np.abs(indices - centre))) / MEDIAN_OF_UNIT_NOISE + 1e-30)

    def convert(self, indices: Floats, other: "ScoreBaseline") -> Floats:
        """`indices` over the `other` background, as they would be over this one."""
        return self.centre + self.spread * (indices - other.centre) / other.spread


class BaselineTracker:
    """Tracks the index's centre m and standard deviation σ robustly, and maps it back to the calibration's m₀ and σ₀.

    With the window's gain g:  normalised = m₀ + σ₀ g² (index − m) / σ
    """

    def __init__(self, background: ScoreBaseline) -> None:
        self._usual_centre = self._centre = background.centre
        self._usual_spread = self._spread = background.spread
        self._least_spread = TUNING.least_baseline_sd * background.spread

    def normalise(self, index: float, gain: float) -> float:
        deviation = (index - self._centre) / self._spread
        limited = deviation if abs(deviation) < MOST_DEVIATION else math.copysign(MOST_DEVIATION, deviation)
        self._centre += self._spread * limited / TUNING.baseline_samples
        spread = self._spread * (1 + (abs(limited) - USUAL_DEVIATION) / TUNING.baseline_samples)
        self._spread = spread if spread > self._least_spread else self._least_spread
        return self._usual_centre + self._usual_spread * deviation * gain * gain

    def normalise_all(self, indices: Floats, gains: Floats) -> Floats:
        return np.fromiter(map(self.normalise, indices.tolist(), gains.tolist()), float, len(indices))


class AdaptiveAlarm(Alarm):
    def __init__(self, threshold: float, wait: int, rest: int, background: ScoreBaseline) -> None:
        super().__init__(threshold, wait, rest)
        self._normalise = BaselineTracker(background).normalise

    def step(self, index: float, gain: float = 1.0) -> bool:
        return super().step(self._normalise(index, gain) if index > -math.inf else index)
