"""The tables of the motion streams: `[streams.motion]`, and those of sensors that come as streams of their own."""

import re
from collections.abc import Set
from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, field_validator, model_validator

from rtbci.streams.selectors import StreamSelector

# In the order in which a recording's samples are to be pushed: the gyroscope's then find the others of their time.
MOTION_ROLES = ("accelerometer", "magnetometer", "motion")

_Axes = Annotated[list[StrictInt | str], Field(min_length=3, max_length=3)]  # the channels of x, y and z
_CONVENTION = re.compile(r"(in|ex)trinsic (?!xx|yy|zz|.xx|.yy|.zz)[xyz]{3}|axis-angle|android")
CONVENTIONS = (
    '"intrinsic zyx", "extrinsic xyz" or the like for Euler angles, "axis-angle" for an axis scaled by its angle, '
    'or "android" for an axis scaled by the sine of half its angle'
)


class MotionSelector(StreamSelector):
    role = "motion"
    usual_type = "MoCap"

    channels: list[StrictInt | str] | None = Field(None, min_length=3, max_length=4)  # a quaternion, or three angles
    order: Literal["wxyz", "xyzw"] | None = None  # default: what the labels or the table of devices say
    convention: str | None = None  # what three angles mean
    angle_unit: str | None = None
    gyroscope: _Axes | None = None
    gyroscope_unit: str | None = None
    accelerometer: _Axes | None = None
    accelerometer_unit: str | None = None
    magnetometer: _Axes | None = None
    use_magnetometer: bool = True

    @field_validator("convention")
    @classmethod
    def _check_convention(cls, convention: str | None) -> str | None:
        if convention is None:
            return None
        spelt = " ".join(convention.casefold().split())
        if not _CONVENTION.fullmatch(spelt):
            raise ValueError(f'"{convention}" is not known. Use {CONVENTIONS}.')
        return spelt

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if self.gyroscope and (self.channels or self.convention):
            raise ValueError("give either gyroscope, or an orientation's channels and convention; not both.")
        if self.convention and self.channels and len(self.channels) == 4:
            raise ValueError("convention is for three angles, but channels names four. For a quaternion, give order.")
        return self


class SensorSelector(StreamSelector):
    """A sensor that comes apart from the gyroscope, with the same axes."""

    channels: _Axes | None = None
    unit: str | None = None


class AccelerometerSelector(SensorSelector):
    role = "accelerometer"
    usual_type = "ACC"


class MagnetometerSelector(SensorSelector):
    role = "magnetometer"
    usual_type = "MAG"


def sensor_roles(motion: MotionSelector, named_roles: Set[str]) -> list[str]:
    """The streams that are needed beside the motion stream. One of a gyroscope's type needs an accelerometer's."""
    roles = set(named_roles)
    if (motion.type or "").casefold().startswith("gyr") and not motion.accelerometer:
        roles.add("accelerometer")
    return [role for role in ("accelerometer", "magnetometer") if role in roles]
