"""What the P300 detector and its learner share: the settings and the model's parameters."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rtbci.base.arrays import Floats
from rtbci.base.settings import Settings
from rtbci.dsp import scores
from rtbci.dsp.resampler import Band
from rtbci.dsp.session import sample_at
from rtbci.stages.contract import Fitted, damaged_model
from rtbci.stages.p300.detection.alarm import ScoreBaseline
from rtbci.stages.sliding import DetectorParameters, check_filter

RATE_HZ = 42.0
MARGIN_S = 0.032 + 1 / RATE_HZ  # past the window, for the latencies and the interpolation
MOST_DELAY_S = 0.4


class P300Settings(Settings):
    adjustable_keys = frozenset({"false_alarms_per_min", "threshold", "adapt"})

    method: Literal["bayes", "log_z", "dot"] = "bayes"
    low_hz: float = Field(0.5, gt=0)
    high_hz: float = Field(14.0, le=20)
    window_s: float = Field(0.8, ge=0.2, le=2)
    threshold: Literal["false_alarms", "crossover"] = "false_alarms"
    false_alarms_per_min: float = Field(2.0, gt=0, le=60)
    adapt: bool = True  # keep learning from the trials in use, without labels

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.high_hz <= self.low_hz:
            raise ValueError(f"low_hz ({self.low_hz:g}) must be below high_hz ({self.high_hz:g}).")
        return self

    @property
    def window_samples(self) -> int:
        return int(self.window_s * RATE_HZ)

    @property
    def band(self) -> Band:
        return Band(self.low_hz, self.high_hz, RATE_HZ)


class P300Parameters(DetectorParameters):
    """A default is what a model of format version 1 means by leaving the field out."""

    target_share: float = Field(gt=0, lt=1)
    crossover: float  # the index at which sensitivity equals specificity
    minutes: float = Field(gt=0)  # of background behind the array `false_peaks`
    latency_spread_s: float = Field(default=0.016, ge=0, le=0.016)
    credible_gain: float = Field(default=0.8, gt=0, le=1)  # a window with less gain than this counts for less
    delay_s: float = Field(default=0.0, ge=-MOST_DELAY_S, le=MOST_DELAY_S)  # from a stimulus to its window
    background: ScoreBaseline | None = None
    response_examples: float | None = Field(default=None, gt=0)  # behind the arrays `response` and `common`

    def latencies(self) -> tuple[Floats, Floats]:
        return scores.latency_prior(self.latency_spread_s if self.method == "bayes" else 0.0, RATE_HZ)

    def evidence(self, indices: Floats, gains: Floats, ends: Floats) -> Floats:
        """The log Bayes factors of the windows that end at the positions `ends` of a trace."""
        index = scores.sum_out_latency(indices, ends, *self.latencies())
        return scores.artefact_weight(sample_at(gains, ends), self.credible_gain) * (self.slope * index + self.offset)


@dataclass
class AdaptedModel(Fitted):
    """A model, with what its learner has noticed in use. That is about this session only, so it is never saved."""

    notice: str | None = None
    loose_channels: frozenset[str] = frozenset()  # in some of its data, so it makes little use of them
    disturbed_share: float = 0.0  # of its stimuli, which lie on artefacts

    @classmethod
    def of(cls, fitted: Fitted) -> Self:
        return cls(fitted.arrays, fitted.parameters, fitted.figures, examples=fitted.examples, proved=fitted.proved)


def check_model(fitted: Fitted) -> P300Parameters:
    """Raises `InputError` if the model is damaged."""
    check_filter(fitted)
    parameters, shape = fitted.read_parameters(P300Parameters), fitted.arrays["template"].shape
    fitted.require(false_peaks=(max(1, np.size(fitted.arrays.get("false_peaks", ()))),))
    if parameters.response_examples:
        fitted.require(response=shape, common=shape)
    if parameters.band.rate_hz != RATE_HZ:
        raise damaged_model("band")
    return parameters
