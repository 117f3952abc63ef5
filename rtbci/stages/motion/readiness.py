"""What the `rp` stage and its learner share: the window, the model's parameters, the alarm, and how it is scored."""

from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel, ConfigDict, PositiveFloat

from rtbci.base.arrays import Floats
from rtbci.dsp.resampler import Band
from rtbci.stages.contract import Fitted, damaged_model
from rtbci.stages.motion.settings import RpSettings
from rtbci.stages.sliding import Alarm, threshold_for

RATE_HZ = 25.0
BANDS = {"bayes": Band(0.05, 8.0, RATE_HZ, high_pass_order=1), "matched": Band(0.1, 4.0, RATE_HZ)}
EARLIEST_S, LATEST_S = -1.5, 0.3  # from the onset: a warning between these is a hit
MOVING_S = 2.5  # and one until this is no false alarm


@dataclass(frozen=True)
class ReadinessTuning:
    """Guesses. `benchmarks/tracker.py` measures what they achieve, but did not choose them."""

    window_s: float = 2.0
    past_onset_s: float = 0.15  # where the template ends; the alarm goes off on the way up, before it is aligned
    imminent_s: tuple[float, ...] = (-0.3, -0.1, 0.1)  # so the score is calibrated on windows that end at these times
    refractory_s: float = 2.5  # after a warning, before the next
    false_alarms_per_min: float = 1.5


TUNING = ReadinessTuning()


class LinearCalibration(BaseModel):
    """From the filter's index to a log Bayes factor."""

    model_config = ConfigDict(allow_inf_nan=False)

    slope: float
    offset: float


class RpParameters(BaseModel):
    """Beside those of the sliding detector."""

    model_config = ConfigDict(allow_inf_nan=False)

    minutes: PositiveFloat  # of the calibration
    paper_threshold: float
    intent: LinearCalibration | None = None  # for a movement's being the person's own; models of version 1 have none


def alarm_for(fitted: Fitted, settings: RpSettings) -> Alarm:
    parameters = fitted.read_parameters(RpParameters)
    per_minute = settings.false_alarms_per_min
    if per_minute is None and settings.method == "matched":
        threshold = parameters.paper_threshold
    else:
        peaks = fitted.arrays.get("false_peaks", np.empty(0))
        if peaks.ndim != 1 or not len(peaks):
            raise damaged_model("false_peaks")
        threshold = threshold_for(peaks, parameters.minutes, per_minute or TUNING.false_alarms_per_min)
    return Alarm(threshold, wait=0, rest=round(TUNING.refractory_s * RATE_HZ))


def score_warnings(warnings: Floats, onsets: Floats, minutes: float) -> dict[str, float | None]:
    """Hit rate, false alarms and lead belong together: each can be bought with the others."""
    offsets = warnings[:, None] - onsets
    hits = (offsets >= EARLIEST_S) & (offsets <= LATEST_S)
    excused = ((offsets >= EARLIEST_S) & (offsets <= MOVING_S)).any(1)
    return {
        "movements": len(onsets),
        "hit_rate": float(hits.any(0).mean()) if len(onsets) else None,
        "false_alarms_per_min": float((~excused).sum() / minutes),
        "median_lead_s": -float(np.median(offsets[hits])) if hits.any() else None,  # positive: before the onset
    }
