"""Raw motion rows to unit quaternions with increasing times."""

import math
import re

import numpy as np

from rtbci.arrays import Floats
from rtbci.errors import InputError, Problems, listed
from rtbci.streams.channels import labels_of, plain
from rtbci.streams.info import StreamInfo
from rtbci.streams.selectors import MotionSelector
from rtbci.streams.types import Motion

_COMPONENT = re.compile(r"(?:.*[ _.])?(?:q|quat|quaternion|orientation|rot)[ _.]?([wxyz0-3])|([wxyz])")
_OTHER_MEASURE = re.compile(r"acc|gyr|mag|pos|time|count|conf|roll|pitch|yaw|^[xyz]$")
_CHECKED_SAMPLES = 100
_LONGEST_STEP_BACK_S = 0.5  # further back, the clock itself has stepped


def _columns(info: StreamInfo, selector: MotionSelector) -> list[int]:
    """The columns of w, x, y and z."""
    labels = [plain(label) for label in labels_of(info)]
    named = {i: found[1] or found[2] for i, label in enumerate(labels) if (found := _COMPONENT.fullmatch(label))}
    typed = [i for i, one in enumerate(info.channels) if re.fullmatch("orientation[a-d]", one.type.casefold())]
    if selector.channels:
        numbers = {label: number for number, label in enumerate(labels, 1)}
        chosen = [one if isinstance(one, int) else numbers.get(plain(one), 0) for one in selector.channels]
        columns = [number - 1 for number in chosen if 1 <= number <= len(labels)]
    else:
        columns = list(named) if len(named) == 4 else typed
        if not columns and len(labels) == 4 and not any(_OTHER_MEASURE.search(label) for label in labels):
            columns = [0, 1, 2, 3]
    if len(set(columns)) != 4 or info.format == "string":
        raise InputError(
            f'stream "{info.name}" holds no quaternion that can be told apart; its channels are '
            f"{listed(labels_of(info))}. Name four of them with streams.motion.channels."
        )
    spelt = "".join(named.get(column, "?") for column in columns)
    order = selector.order or (spelt if sorted(spelt) == list("wxyz") else "wxyz")
    return [columns[order.index(component)] for component in "wxyz"]


class MotionInput:
    def __init__(self, info: StreamInfo, selector: MotionSelector, problems: Problems) -> None:
        info.check_limits()
        self._name, self._problems = info.name, problems
        self._columns, self._offset_s = _columns(info, selector), selector.offset_s
        self._period_s = 1 / (info.rate_hz or 100)
        self._stamp = self._time = -math.inf
        self._last: list[float] = []
        self._checked = self._leaps = 0

    def convert(self, rows: Floats, stamps: Floats) -> Motion:
        quaternions, times = [], []
        for row, stamp in zip(rows.tolist(), stamps.tolist(), strict=True):
            values = [row[column] for column in self._columns]
            length = math.hypot(*values)
            if not (1e-9 < length < 1e30 and math.isfinite(stamp)):
                self._problems.report("motion_missing", "a motion sample is zero or not finite; such are skipped.")
            elif stamp != self._stamp or values != self._last:  # the same sample twice is one sample
                if self._checked < _CHECKED_SAMPLES and self._last:
                    self._check_continuity(values)
                self._last = values
                quaternions.append([value / length for value in values])
                times.append(self._next_time(stamp) + self._offset_s)
        return Motion(np.array(quaternions).reshape(-1, 4), np.array(times, float))

    def _check_continuity(self, values: list[float]) -> None:
        """A body does not turn by a right angle from most samples to the next; four other numbers may."""
        agreement = sum(a * b for a, b in zip(values, self._last, strict=True))
        self._checked += 1
        self._leaps += abs(agreement) < 0.7 * math.hypot(*values) * math.hypot(*self._last)
        if self._leaps > _CHECKED_SAMPLES / 2:
            raise InputError(
                f'stream "{self._name}" holds no quaternion: as rotations, its values leap about at random. '
                "Name the right four channels with streams.motion.channels."
            )

    def _next_time(self, stamp: float) -> float:
        """The stamp, moved on where stamps bunch up or run backwards: a Kalman step needs time to pass."""
        interval_s, self._stamp = stamp - self._stamp, stamp
        if abs(interval_s) < _LONGEST_STEP_BACK_S:
            self._period_s = max(1e-5, self._period_s + 0.02 * (interval_s - self._period_s))
            stamp = max(stamp, self._time + self._period_s / 2)
        self._time = stamp
        return stamp
