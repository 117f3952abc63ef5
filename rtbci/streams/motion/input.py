"""From the motion streams to orientations, whether they send quaternions, angles or raw sensors."""

from collections.abc import Mapping

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, Problems, listed
from rtbci.kernels import motion
from rtbci.streams.eeg.channels import labels_of
from rtbci.streams.info import StreamInfo
from rtbci.streams.motion.angles import AngleReader
from rtbci.streams.motion.channels import (
    Axes,
    angle_axes,
    nothing_found,
    quaternion_columns,
    sensor_columns,
    with_units,
)
from rtbci.streams.motion.fusion import Fusion, SeparateSensor
from rtbci.streams.motion.settings import MotionSelector, SensorSelector
from rtbci.streams.selectors import StreamSelector
from rtbci.streams.types import Motion

__all__ = ["MotionInput", "MotionSelector", "MotionStreams"]


def _check_numbers(info: StreamInfo, role: str) -> None:
    info.check_limits()
    if info.format == "string":
        raise InputError(f'stream "{info.name}" holds text, not motion. Choose another with streams.{role}.name.')


def _sensor_axes(info: StreamInfo, sensor: str, columns: list[int], unit: str | None, key: str) -> Axes:
    if sensor == "magnetometer":  # only its direction counts
        return Axes(columns, [1.0] * 3, "", key)
    return with_units(info, columns, sensor, unit, key)


class Orientations:
    """A stream that gives the orientation itself: a quaternion in four `columns`, or three angles."""

    def __init__(self, info: StreamInfo, source: list[int] | AngleReader, offset_s: float, problems: Problems) -> None:
        self._name, self._offset_s, self._problems = info.name, offset_s, problems
        self._angles = source if isinstance(source, AngleReader) else None
        self._columns = np.array(range(4) if isinstance(source, AngleReader) else source, np.int64)
        self._state = np.array(motion.first_state(info.rate_hz))

    def convert(self, rows: Floats, stamps: Floats) -> Motion:
        if self._angles:
            rows = np.ascontiguousarray(self._angles.quaternions(rows))
        quaternions, times = np.empty((len(stamps), 4)), np.empty(len(stamps))
        count = motion.take_quaternions(rows, stamps, self._columns, self._offset_s, self._state, quaternions, times)
        if missing := int(self._state.item(motion.MISSING)):
            self._problems.report("motion_missing", "a motion sample is zero or not finite; such are skipped.", missing)
        if self._state.item(motion.LEAPS) > motion.CHECKED_SAMPLES / 2:
            cure = "Check streams.motion.angle_unit, and name" if self._angles else "Name"
            raise InputError(
                f'stream "{self._name}" holds no quaternion or angles: as rotations, its values leap about at random. '
                f"{cure} the right channels with streams.motion.channels."
            )
        return Motion(quaternions[:count], times[:count])


class MotionInput:
    """One motion stream. The config decides what is read from it; or else a quaternion comes before a gyroscope."""

    def __init__(
        self,
        info: StreamInfo,
        selector: MotionSelector,
        problems: Problems,
        separate: Mapping[str, SeparateSensor] | None = None,
    ) -> None:
        """`separate` are the sensors that come in other streams, by role."""
        _check_numbers(info, "motion")
        self._info, self._selector, self._separate = info, selector, separate or {}
        self._source: Orientations | Fusion
        wants_fusion = bool(selector.gyroscope or separate)
        if selector.convention:
            angles = AngleReader(info.name, angle_axes(info, selector, selector.convention), selector.convention)
            self._source = Orientations(info, angles, selector.offset_s, problems)
        elif not wants_fusion and (columns := quaternion_columns(info, selector)):
            self._source = Orientations(info, columns, selector.offset_s, problems)
        elif not selector.channels and (gyroscope := self._own("gyroscope")):
            self._source = Fusion(info, gyroscope, self._others(), selector.offset_s, problems)
        else:
            raise nothing_found(info, selector)

    def _own(self, sensor: str) -> Axes | None:
        key, selector = f"streams.motion.{sensor}", self._selector
        if columns := sensor_columns(self._info, sensor, getattr(selector, sensor), key):
            return _sensor_axes(self._info, sensor, columns, getattr(selector, f"{sensor}_unit", None), f"{key}_unit")
        return None

    def _others(self) -> list[Axes | SeparateSensor]:
        accelerometer = self._separate.get("accelerometer") or self._own("accelerometer")
        if accelerometer is None:
            raise InputError(
                f'stream "{self._info.name}" has a gyroscope, but no accelerometer to tell which way is up. Name its '
                "channels with streams.motion.accelerometer, or its stream in [streams.accelerometer]."
            )
        if not self._selector.use_magnetometer:
            return [accelerometer]
        magnetometer = self._separate.get("magnetometer") or self._own("magnetometer")
        return [accelerometer, magnetometer] if magnetometer else [accelerometer]

    def convert(self, rows: Floats, stamps: Floats) -> Motion:
        """The usable samples, as orientations."""
        return self._source.convert(rows, stamps)


class MotionStreams:
    """Turns the motion stream, and any sensors that come apart from it, into orientations."""

    def __init__(self, selectors: Mapping[str, StreamSelector], problems: Problems) -> None:
        """`selectors` are those of the streams in use, by role."""
        self._selectors, self._problems = selectors, problems
        self._separate = {
            role: SeparateSensor(role, problems) for role, one in selectors.items() if isinstance(one, SensorSelector)
        }

    def connect(self, role: str, info: StreamInfo) -> None:
        selector = self._selectors[role]
        if isinstance(selector, SensorSelector):
            self._separate[role].connect(info, _separate_axes(info, selector), selector.offset_s)
        elif isinstance(selector, MotionSelector):
            self._input = MotionInput(info, selector, self._problems, self._separate)

    def convert(self, role: str, rows: Floats, stamps: Floats) -> Motion | None:
        """Each role may call from a thread of its own. Only "motion" gives orientations."""
        if role != "motion":
            self._separate[role].add(rows, stamps)
            return None
        converted = self._input.convert(rows, stamps)
        return converted if len(converted.times) else None


def _separate_axes(info: StreamInfo, selector: SensorSelector) -> Axes:
    role = selector.role
    _check_numbers(info, role)
    columns = sensor_columns(info, role, selector.channels, f"streams.{role}.channels")
    if columns is None and len(info.channels) != 3:
        raise InputError(
            f'stream "{info.name}" has no {role} that can be told apart; its channels are {listed(labels_of(info))}. '
            f"Name those of x, y and z with streams.{role}.channels."
        )
    return _sensor_axes(info, role, columns or [0, 1, 2], selector.unit, f"streams.{role}.unit")
