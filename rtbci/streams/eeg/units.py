"""Tells from the size of the EEG that its unit is wrong, and which one would fit."""

import math

from rtbci.base.errors import Problems
from rtbci.events import Quality

MICROVOLTS_IN = {"microvolts": 1.0, "millivolts": 1e3, "volts": 1e6, "nanovolts": 1e-3}
LEAST_RMS_UV = 0.1
USUAL_RMS_UV = 20.0
MOST_RMS_UV = 5000.0  # a cap that is off the head stays below this
MOST_CONVERTED_RMS_UV = 1000.0  # quiet EEG in microvolts that is taken as millivolts lies above this


def check_unit(quality: Quality, microvolts_per_unit: float, problems: Problems) -> None:
    """Judged by the middling channel."""
    sizes_uv = sorted(one.rms for one in quality.channels.values() if one.rms and not one.flat and not one.missing)
    most_uv = MOST_CONVERTED_RMS_UV if microvolts_per_unit > 1 else MOST_RMS_UV
    if sizes_uv and not LEAST_RMS_UV < (rms_uv := sizes_uv[len(sizes_uv) // 2]) < most_uv:
        problems.report("amplitude", _advice(rms_uv, microvolts_per_unit))


def _advice(rms_uv: float, microvolts_per_unit: float) -> str:
    taken_as = next((unit for unit, scale in MICROVOLTS_IN.items() if scale == microvolts_per_unit), "microvolts")
    rms = rms_uv / microvolts_per_unit
    likeliest = min(MICROVOLTS_IN, key=lambda unit: abs(math.log(rms * MICROVOLTS_IN[unit] / USUAL_RMS_UV)))
    found = f"taken in {taken_as}, the EEG's RMS is {rms_uv:.2g} µV, which is unlikely."
    if likeliest == taken_as:
        return f"{found} Check the electrodes, and streams.eeg.unit."
    return (
        f"{found} In {likeliest} it would be {rms * MICROVOLTS_IN[likeliest]:.2g} µV. If that is what it sends, "
        f"--set streams.eeg.unit={likeliest} overrides what the stream or file states."
    )
