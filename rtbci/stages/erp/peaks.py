"""Which waves to measure, and finding one's peak."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from rtbci.base.arrays import Floats
from rtbci.base.settings import Settings
from rtbci.stages.epochs import RATE_HZ


class PeakSettings(Settings):
    channel: str | None = None  # default: where this peak is largest in the calibration
    window_s: tuple[float, float]
    polarity: Literal["positive", "negative"] = "positive"

    @model_validator(mode="before")
    @classmethod
    def _need_a_window(cls, table: object) -> object:
        if isinstance(table, dict) and table.keys() <= {"channel", "polarity"}:
            raise ValueError("say when the peak comes, as in window_s = [0.13, 0.2].")
        return table

    @property
    def sign(self) -> int:
        return 1 if self.polarity == "positive" else -1

    def rows(self, times: Floats) -> slice:
        return slice(*np.searchsorted(times, [self.window_s[0] - 1e-9, self.window_s[1] + 1e-9]).tolist())

    def on(self, channel: str) -> Self:
        return self.model_copy(update={"channel": channel})


def find_peak(wave: Floats, times: Floats, peak: PeakSettings) -> tuple[float, float]:
    """Amplitude and latency, the latency between samples."""
    signed = peak.sign * wave
    rows = peak.rows(times)
    top = rows.start + signed[rows].argmax()
    shift = 0.0
    if rows.start < top < rows.stop - 1 and (bend := signed[top - 1] - 2 * signed[top] + signed[top + 1]) < 0:
        shift = (signed[top - 1] - signed[top + 1]) / (2 * bend)
    return float(wave[top]), float(times[top] + shift / RATE_HZ)


def largest_column(response: Floats, times: Floats, peak: PeakSettings) -> int:
    """The channel of `response` (samples, channels) on which the peak is largest."""
    return int((peak.sign * response[peak.rows(times)]).max(0).argmax())
