"""Running the evidence filter freely: calibrated scores, and the moments at which they call for a detection."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from rtbci.base.arrays import Flags, Floats
from rtbci.base.limits import HISTORY_S
from rtbci.dsp.evidence.filter import LEAD_IN_S, EvidenceFilter, FilterTuning
from rtbci.dsp.resampler import Band, Resampler
from rtbci.events import Evidence
from rtbci.kernels.history import BAD, GAIN, INDEX, KNOWN_AT, TIME, VERDICT, keep_trace
from rtbci.stages.contract import Fitted
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.eeg.input import most_rows
from rtbci.streams.ring import Ring
from rtbci.streams.types import Block

MOST_FALSE_PEAKS = 500
TAIL_PEAKS = 10
RESCORED_S = 0.5  # of the trace when the model changes: all that a waiting stimulus or an alarm may still read


@dataclass
class Alarm:
    """Fires once for each excursion over a threshold: `wait` samples after its peak, or at once if `wait` is 0."""

    threshold: float
    wait: int
    rest: int  # samples of silence after firing
    peak: float = -math.inf
    since_peak: int = 0
    quiet: int = 0

    def step(self, index: float, gain: float = 1.0) -> bool:
        """Take the next window's index, which is -inf if the window is not whole."""
        if self.quiet:
            self.quiet -= 1
            return False
        self.since_peak += 1
        if index > self.peak and index > self.threshold:
            self.peak, self.since_peak = index, 0
        if self.peak == -math.inf or self.since_peak < self.wait:
            return False
        self.peak, self.quiet = -math.inf, self.rest
        return True

    def reset(self) -> None:
        self.peak, self.since_peak, self.quiet = -math.inf, 0, 0

    def take_over(self, other: "Alarm") -> None:
        """Carry on where another model's alarm has got to, so that no excursion fires twice or is lost."""
        self.since_peak, self.quiet = other.since_peak, other.quiet
        self.peak = other.peak - other.threshold + self.threshold

    def rows_in(self, trace: Floats) -> Floats:
        """The rows at which it fires on a whole `trace`."""
        return np.array([row for row, index in enumerate(trace.tolist()) if self.step(index)], float)


def threshold_for(false_peaks: Floats, minutes: float, per_minute: float) -> float:
    """The level that `false_peaks` (descending, from so many `minutes`) pass `per_minute` times a minute."""
    rank = per_minute * minutes
    if rank >= 1:
        return float(np.interp(rank, np.arange(len(false_peaks)) + 1, false_peaks))
    # Rarer than the calibration can show: follow the exponential tail of its highest peaks.
    top = false_peaks[:TAIL_PEAKS]
    return float(top[0] - np.mean(top - top[-1]) * math.log(rank))


def false_peaks(trace: Floats, spacing: int) -> Floats:
    """The highest peaks at least `spacing` rows apart, descending; -inf marks rows that do not count."""
    left, peaks = trace.copy(), list[float]()
    while len(peaks) < MOST_FALSE_PEAKS and left[row := int(left.argmax())] > -math.inf:
        peaks.append(left[row])
        left[max(0, row - spacing) : row + spacing + 1] = -math.inf
    return np.array(peaks)


class DetectorParameters(BaseModel):
    """What a `SlidingDetector` needs from calibration, beside the filter's arrays."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    method: Literal["bayes", "log_z", "dot", "matched"]
    band: Band
    channels: list[str] = Field(min_length=1)
    slope: float = Field(gt=0)  # with the offset, from the index to a log Bayes factor
    offset: float
    tuning: FilterTuning = FilterTuning()


def check_filter(fitted: Fitted) -> DetectorParameters:
    """Raises `InputError` unless the arrays fit each other."""
    parameters = fitted.read_parameters(DetectorParameters)
    width = len(parameters.channels)
    lags, length = (len(np.atleast_1d(fitted.arrays.get(name, ()))) for name in ("taps", "template"))
    fitted.require(
        scales=(width,),
        whitener=(width, width),
        taps=(max(1, lags // width) * width, width),
        template=(max(1, length), width),
    )
    if parameters.method == "log_z":
        fitted.require(variances=(2,))
    return parameters


class SlidingDetector:
    """A fitted filter on live EEG, with the recent trace of its index."""

    def __init__(self, start: Fitted | Band, layout: Layout, alarm: Alarm | None = None) -> None:
        """With only a band, it keeps the EEG for a model that is yet to come."""
        self.band = start if isinstance(start, Band) else start.read_parameters(DetectorParameters).band
        self._layout, width = layout, len(layout.labels)
        self._resampler = Resampler(self.band, layout.rate_hz, width, range(width), most_rows(layout))
        self.trace = Ring(round((HISTORY_S + layout.marker_lag_s + 2) * self.band.rate_hz), BAD + 2 * width)
        self._filter: EvidenceFilter | None = None
        self._slope, self._offset = 1.0, 0.0
        self._alarm = Alarm(math.inf, 0, 0)
        self._whole_for = 0  # rows
        self._shown_until_s = -math.inf
        if isinstance(start, Fitted):
            self.replace_model(start, alarm or self._alarm)

    def replace_model(self, fitted: Fitted, alarm: Alarm) -> None:
        """Go on with another model of the same band. It first runs over the last few seconds, so that nothing jumps."""
        parameters, had_model = check_filter(fitted), self._filter is not None
        self.labels, self.length = parameters.channels, len(fitted.arrays["template"])
        self.columns = np.array(self._layout.find_columns(self.labels, "the model"), np.int64)
        self._uses_all_columns = self.columns.tolist() == list(range(len(self._layout.labels)))
        self._filter = EvidenceFilter(parameters.method, fitted.arrays, self.band.rate_hz, parameters.tuning)

        rows = self.trace.view().copy()
        rows[:, INDEX] = (self._slope * rows[:, INDEX] + self._offset - parameters.offset) / parameters.slope
        self._slope, self._offset = parameters.slope, parameters.offset
        if len(rows):
            # With no model before, the trace holds no scores for markers that come late.
            rescored = round(RESCORED_S * self.band.rate_hz) if had_model else len(rows)
            recent = rows[-rescored - round(LEAD_IN_S * self.band.rate_hz) :]
            flags, samples = np.hsplit(recent[:, BAD:], 2)
            scan = self._scan(self._filter, samples.copy(), flags.astype(np.uint8, order="C"))
            recent[-rescored:, [INDEX, VERDICT, GAIN]] = np.transpose(scan)[-rescored:]
            self.trace.clear()
            self.trace.extend(rows)
        if had_model:
            alarm.take_over(self._alarm)
        self._alarm = alarm

    def calibrated(self, index: float) -> float:
        return float(self._slope * index + self._offset)

    def forget(self) -> None:
        self.trace.clear()
        self._resampler.restart_grid()
        self._whole_for, self._shown_until_s = 0, -math.inf
        self._alarm.reset()

    def push(self, block: Block, normalise: Callable[[Floats, Flags, Floats], None] | None = None) -> Floats | None:
        """Add to the trace, and return the new rows' moments. Call `detections` for those rows before the next push.

        `normalise` may change the resampled rows in place.
        """
        if (resampled := self._resampler.push(block.samples, block.flags, block.times)) is None:
            if self._filter:
                self._filter.prepare()  # no decision waits on this block
            return None
        moments, flags, samples = resampled.moments, resampled.flags, resampled.samples
        if normalise:
            normalise(samples, flags, moments)
        scan = self._scan(self._filter, samples, flags) if self._filter else np.zeros((3, len(samples)))
        self.trace.fill(len(samples), keep_trace, moments, *scan, flags, samples)
        return moments

    def detections(self, new_rows: int) -> list[tuple[float, float, float]]:
        """Run the alarm over the newest rows. Returns each detection's window start, time and log Bayes factor."""
        if self._filter is None:
            return []
        trace, found = self.trace.view(), []
        for row, (_, known_at, index, verdict, gain) in enumerate(trace[-new_rows:, :BAD].tolist(), -new_rows):
            self._whole_for = 0 if verdict else self._whole_for + 1
            if self._alarm.step(index if self._whole_for >= self.length else -math.inf, gain):
                peak = trace[row - self._alarm.wait]
                start_s = peak[TIME] - (self.length - 1) / self.band.rate_hz
                found.append((start_s, known_at, self.calibrated(peak[INDEX])))
        return found

    def display(self, detector: str) -> list[Evidence]:
        rows = self.trace.view()
        rows = rows[rows[:, TIME] > self._shown_until_s]
        if not len(rows) or self._filter is None:
            return []
        self._shown_until_s = rows[-1, TIME]
        return [
            Evidence(
                t=rows[0, TIME],
                decided_at=rows[-1, KNOWN_AT],
                detector=detector,
                rate=self.band.rate_hz,
                values=(self._slope * rows[:, INDEX] + self._offset).round(2).tolist(),
                threshold=self.calibrated(self._alarm.threshold),
            )
        ]

    def _scan(self, evidence_filter: EvidenceFilter, samples: Floats, flags: Flags) -> tuple[Floats, Floats, Floats]:
        if self._uses_all_columns:
            return evidence_filter.scan(samples, flags)
        return evidence_filter.scan(samples.take(self.columns, 1), flags.take(self.columns, 1))
