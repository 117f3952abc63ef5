"""Orientation from a raw gyroscope, accelerometer and magnetometer, by the package vqf.

The method is Laidig and Seel's, "VQF: Highly Accurate IMU Orientation Estimation with Bias Estimation and Magnetic
Disturbance Rejection". It integrates the gyroscope, and corrects tilt by gravity and heading by the magnetic field.
The sensor's axes are its own, and right-handed. The world's z is up; with a magnetometer, y is magnetic north.
"""

import math
from collections import deque
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from rtbci.base.arrays import Bools, Floats
from rtbci.base.errors import InputError, Problems
from rtbci.kernels import motion
from rtbci.streams.info import StreamInfo
from rtbci.streams.motion.angles import from_rotation_vectors, rotate
from rtbci.streams.motion.channels import Axes
from rtbci.streams.motion.imu_checks import UnitCheck
from rtbci.streams.types import Motion

MOST_QUEUED_READINGS = 20_000


@dataclass(frozen=True)
class FusionTuning:
    """All are guesses: no committed script chooses them.

    The bias limits were chosen on the three phone recordings that `benchmarks/tracker.py` scores. They are four
    times VQF's defaults, which suit calibrated gyroscopes: a phone's is off by several degrees a second.
    """

    largest_bias_deg_s: float = 8.0
    likely_bias_deg_s: float = 2.0
    stale_after_s: float = 0.3  # a reading from another stream that is older than this is not used
    silent_after_s: float = 2.0  # then a sensor with no fresh reading is reported


TUNING = FusionTuning()


@dataclass(slots=True)
class Readings:
    values: Floats  # (samples, 3 for each sensor), scaled
    times: Floats
    steps_s: Floats  # how long each stands for
    restarts: Bools  # where a sample does not follow on from the last


class SensorReader:
    """Takes the usable samples of one or more sensors from a stream. The first sensor decides what is usable."""

    def __init__(self, info: StreamInfo, sensors: list[Axes], offset_s: float, problems: Problems) -> None:
        self._columns = np.array([column for one in sensors for column in one.columns], np.int64)
        self._scales = np.array([scale for one in sensors for scale in one.scales])
        self._offset_s, self._problems = offset_s, problems
        self._state = np.array(motion.first_state(info.rate_hz))

    def read(self, rows: Floats, stamps: Floats) -> Readings:
        total = len(stamps)
        values, times = np.empty((total, len(self._columns))), np.empty(total)
        steps_s, restarts = np.empty(total), np.empty(total, bool)
        count = motion.take_readings(
            rows, stamps, self._columns, self._scales, self._offset_s, self._state, values, times, steps_s, restarts
        )
        if missing := int(self._state.item(motion.MISSING)):
            self._problems.report("motion_missing", "a motion sample is not finite; such are skipped.", missing)
        return Readings(values[:count], times[:count], steps_s[:count], restarts[:count])


class SeparateSensor:
    """An accelerometer or magnetometer in a stream of its own. Its thread adds readings; the gyroscope's takes them."""

    def __init__(self, role: str, problems: Problems) -> None:
        self.axes: Axes | None = None
        self._role, self._problems = role, problems
        self._queue: deque[list[float]] = deque(maxlen=MOST_QUEUED_READINGS)  # time, x, y, z
        self._newest = [-math.inf, 0.0, 0.0, 0.0]
        self._heard_s = math.nan

    def connect(self, info: StreamInfo, axes: Axes, offset_s: float) -> None:
        self._reader, self.axes = SensorReader(info, [axes], offset_s, self._problems), axes

    def add(self, rows: Floats, stamps: Floats) -> None:
        readings = self._reader.read(rows, stamps)
        self._queue.extend(np.column_stack([readings.times, readings.values]).tolist())

    def at(self, times: Floats, rates: Floats) -> Floats:
        """The newest reading at each time, or zero. It is turned by what the sensor has turned since: none waits."""
        newest = np.empty((len(times), 4))
        for row, t in enumerate(times.tolist()):
            # A reading from far ahead was stamped before the clock stepped back.
            while self._queue and not t < self._queue[0][0] < t + 5 * TUNING.silent_after_s:
                self._newest = self._queue.popleft()
            newest[row] = self._newest
        ages_s = times - newest[:, 0]
        fresh = (ages_s >= 0) & (ages_s < TUNING.stale_after_s)
        if fresh.any() or math.isnan(self._heard_s):
            self._heard_s = times.item(-1)
        elif abs(times.item(-1) - self._heard_s) > TUNING.silent_after_s:
            self._heard_s = times.item(-1)
            self._problems.report(
                f"{self._role}_missing",
                f"the {self._role} gives no samples of the gyroscope's time, so the orientation cannot be corrected. "
                f"Check its stream, and streams.{self._role}.offset_s.",
            )
        turns = from_rotation_vectors(-rates * np.where(fresh, ages_s, 0)[:, None])
        return rotate(newest[:, 1:], turns) * fresh[:, None]


class Fusion:
    """One gyroscope's samples to orientations."""

    def __init__(
        self,
        info: StreamInfo,
        gyroscope: Axes,
        others: list[Axes | SeparateSensor],
        offset_s: float,
        problems: Problems,
    ) -> None:
        """`others` are the accelerometer, and the magnetometer if there is one."""
        try:
            from vqf import VQF
        except ImportError:
            raise InputError(
                "a raw IMU needs the package vqf. Install it with `pip install vqf`; "
                "on Python 3.14 and later that needs a C++ compiler."
            ) from None

        own = [one for one in others if isinstance(one, Axes)]
        self._reader = SensorReader(info, [gyroscope, *own], offset_s, problems)
        self._name, self._gyroscope, self._others = info.name, gyroscope, others
        self._new_filter = partial(VQF, biasClip=TUNING.largest_bias_deg_s, biasSigmaInit=TUNING.likely_bias_deg_s)
        self._filter: Any = None
        self._period_s = math.nan
        self._check: UnitCheck | None = None
        self._knows_tilt = False

    def convert(self, rows: Floats, stamps: Floats) -> Motion:
        readings = self._reader.read(rows, stamps)
        count, rates = len(readings.times), readings.values[:, :3]
        if not count:
            return Motion(np.empty((0, 4)), readings.times)
        fields, column = [], 3
        for sensor in self._others:
            if isinstance(sensor, Axes):
                fields.append(np.ascontiguousarray(readings.values[:, column : column + 3]))
                column += 3
            else:
                fields.append(sensor.at(readings.times, rates))
        self._check_units(rates, fields[0], readings.steps_s)

        quaternions, biases = np.empty((count, 4)), np.empty((count, 3))
        for start, stop in pairwise(sorted({0, *np.flatnonzero(readings.restarts).tolist(), count})):
            if readings.restarts[start]:
                self._restart(readings.steps_s.item(start))
            # VQF's period is fixed, so a longer step goes in as a faster turn.
            turning = rates[start:stop] * (readings.steps_s[start:stop, None] / self._period_s)
            result = self._filter.updateBatch(turning, *(field[start:stop] for field in fields))
            quaternions[start:stop] = result["quat9D" if len(fields) > 1 else "quat6D"]
            biases[start:stop] = result["bias"] * (self._period_s / readings.steps_s[start:stop, None])

        first = 0
        if not self._knows_tilt:
            measured = fields[0].any(1)
            self._knows_tilt = bool(measured.any())
            first = int(measured.argmax()) if self._knows_tilt else count
        return Motion(quaternions[first:], readings.times[first:], (rates - biases)[first:])

    def _check_units(self, rates: Floats, accelerations: Floats, steps_s: Floats) -> None:
        accelerometer = self._others[0]
        if self._check is None and (axes := accelerometer if isinstance(accelerometer, Axes) else accelerometer.axes):
            self._check = UnitCheck(self._name, self._gyroscope, axes)
        if self._check:
            self._check.add(rates, accelerations, steps_s)

    def _restart(self, period_s: float) -> None:
        """After a gap the tilt is found afresh. The heading and the gyroscope's bias are the best that is known."""
        is_same_rate = math.isclose(period_s, self._period_s, rel_tol=0.1)
        earlier, self._filter = self._filter, self._new_filter(period_s)
        self._period_s = period_s
        if is_same_rate:  # at a wrong rate, the turns that went missing were taken for a bias
            self._filter.setBiasEstimate(*earlier.getBiasEstimate())
        if earlier is not None:
            self._filter.state = self._filter.state | {"gyrQuat": earlier.getQuat6D()}
