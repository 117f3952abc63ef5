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
    has_named_components,
    nothing_found,
    quaternion_columns,
    sensor_columns,
    with_units,
)
from rtbci.streams.motion.fusion import Fusion, SeparateSensor
from rtbci.streams.motion.settings import MotionSelector, SensorSelector
from rtbci.streams.selectors import StreamSelector
from rtbci.streams.types import Motion


def _check_numbers(info: StreamInfo, role: str) -> None:
    info.check_limits()
    if info.format == "string":
        raise InputError(f'stream "{info.name}" holds text, not motion. Choose another with streams.{role}.name.')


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


def motion_reader(
    info: StreamInfo,
    selector: MotionSelector,
    problems: Problems,
    separate: Mapping[str, SeparateSensor],
    can_ask: bool = False,
) -> Orientations | Fusion:
    """The config decides what is read from the stream; or else a quaternion comes before a gyroscope.

    `separate` are the sensors that come in other streams, by role. A caller that `can_ask` its user gets a
    `MissingSetting` where others get a warning.
    """
    _check_numbers(info, "motion")
    selector = _with_device_defaults(info, selector)
    if selector.convention:
        angles = AngleReader(info.name, angle_axes(info, selector, selector.convention), selector.convention)
        return Orientations(info, angles, selector.offset_s, problems)
    wants_fusion = bool(selector.gyroscope or separate)
    if not wants_fusion and (columns := quaternion_columns(info, selector, None if can_ask else problems)):
        return Orientations(info, columns, selector.offset_s, problems)
    if selector.channels or not (gyroscope := _own_axes(info, selector, "gyroscope")):
        raise nothing_found(info, selector)
    accelerometer = separate.get("accelerometer") or _own_axes(info, selector, "accelerometer")
    if accelerometer is None:
        raise InputError(
            f'stream "{info.name}" has a gyroscope, but no accelerometer to tell which way is up. Name its '
            "channels with streams.motion.accelerometer, or its stream in [streams.accelerometer]."
        )
    others = [accelerometer]
    if selector.use_magnetometer:
        magnetometer = separate.get("magnetometer") or _own_axes(info, selector, "magnetometer")
        others += [magnetometer] if magnetometer else []
    return Fusion(info, gyroscope, others, selector.offset_s, problems)


def _with_device_defaults(info: StreamInfo, selector: MotionSelector) -> MotionSelector:
    """What the table of devices knows, where neither the config nor the header says otherwise."""
    defaults = dict(info.device.motion) if info.device else {}
    if selector.channels or selector.convention or any(channel.label for channel in info.channels):
        defaults = {key: value for key, value in defaults.items() if key == "order"}
    if selector.order is None and "order" in defaults and has_named_components(info):
        del defaults["order"]
    return selector.model_copy(update={key: one for key, one in defaults.items() if getattr(selector, key) is None})


def _own_axes(info: StreamInfo, selector: MotionSelector, sensor: str) -> Axes | None:
    """Those of a sensor in the motion stream itself."""
    key = f"streams.motion.{sensor}"
    if columns := sensor_columns(info, sensor, getattr(selector, sensor), key):
        return with_units(info, columns, sensor, getattr(selector, f"{sensor}_unit", None), f"{key}_unit")
    return None


class MotionStreams:
    """Turns the motion stream, and any sensors that come apart from it, into orientations."""

    def __init__(self, selectors: Mapping[str, StreamSelector], problems: Problems, can_ask: bool = False) -> None:
        """`selectors` are those of the streams in use, by role."""
        self._selectors, self._problems = selectors, problems
        self._can_ask = can_ask
        self._separate = {
            role: SeparateSensor(role, problems) for role, one in selectors.items() if isinstance(one, SensorSelector)
        }

    def connect(self, role: str, info: StreamInfo) -> None:
        selector = self._selectors[role]
        if isinstance(selector, SensorSelector):
            self._separate[role].connect(info, _separate_axes(info, selector), selector.offset_s)
        elif isinstance(selector, MotionSelector):
            self._reader = motion_reader(info, selector, self._problems, self._separate, self._can_ask)

    def convert(self, role: str, rows: Floats, stamps: Floats) -> Motion | None:
        """Each role may call from a thread of its own. Only "motion" gives orientations."""
        if role != "motion":
            self._separate[role].add(rows, stamps)
            return None
        converted = self._reader.convert(rows, stamps)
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
    usual_unit = str(info.device.motion.get(f"{role}_unit", "")) if info.device and not info.channels[0].unit else ""
    return with_units(info, columns or [0, 1, 2], role, selector.unit or usual_unit, f"streams.{role}.unit")
