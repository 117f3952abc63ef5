"""Which columns of a motion stream hold what, and in which units. What neither header nor config says is refused."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from rtbci.base.errors import InputError, Problems, listed
from rtbci.streams.eeg.channels import labels_of
from rtbci.streams.eeg.roles import plain
from rtbci.streams.info import StreamInfo
from rtbci.streams.motion.settings import CONVENTIONS, MotionSelector

GRAVITY = 9.80665  # m/s²

# Factors to radians, radians a second and m/s², by unit as `_plain_unit` spells it. The first two are for messages.
_ANGLE_UNITS = {"deg": math.pi / 180, "rad": 1.0}
_UNITS = {
    "angle": _ANGLE_UNITS,
    "gyroscope": {f"{unit}/s": factor for unit, factor in _ANGLE_UNITS.items()}
    | {"dps": math.pi / 180, "mdps": math.pi / 180_000},
    "accelerometer": {"g": GRAVITY, "m/s^2": 1.0}
    | dict.fromkeys(("m/s2", "m/s/s", "m/ssquared", "ms^-2", "ms-2"), 1.0)
    | dict.fromkeys(("mg", "millig", "milligs"), GRAVITY / 1000),
}
_SPELLINGS = {r"degrees?|°": "deg", r"radians?": "rad", r"met(er|re)s?": "m", r"per": "/", r"sec(ond)?s?": "s"}
_UNIT_IN_LABEL = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")

_SENSOR_WORDS = {
    "gyroscope": re.compile(r"gyr(oscope|o)?|rotation.?rate|ang(ular)?.?vel(ocity)?|^g(?=_?[xyz]$)"),
    "accelerometer": re.compile(r"acc(?!ur)(elerometer|eleration|el)?|^a(?=_?[xyz]$)"),
    "magnetometer": re.compile(r"mag(?!nitude)(netometer|netic.?field|n)?|^m(?=_?[xyz]$)"),
}
_WITHOUT_GRAVITY = re.compile(r"free|lin|user")
_AXIS = re.compile(r"(?<![a-z])[xyz](?![a-z])")
_COMPONENT = re.compile(r"(?:.*[ _.])?(?:q|quat|quaternion|orientation|rot)[ _.]?([wxyz0-3])|([wxyz])")
_OTHER_MEASURE = re.compile(r"acc|gyr|mag|pos|time|count|conf|roll|pitch|yaw|^[xyz]$")
# Heading, pitch and roll, by label or by the channel types of XDF's MoCap convention.
_ANGLE_WORDS = (
    re.compile(r"yaw|heading|azimuth|^alpha$|^orientationh$"),
    re.compile(r"pitch|^beta$|^orientationp$"),
    re.compile(r"roll|^gamma$|^orientationr$"),
)
_ANGLE_BY_AXIS = re.compile(r"(?:.*[ _.])?(?:euler|angle|rot|rotation|rotvec|rotation.?vector)[ _.]?([xyz])|([xyz])")


class MissingSetting(InputError):
    """The stream does not say something that the config's `key` can. A page asks for it."""

    def __init__(self, message: str, key: str = "", choices: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.key, self.choices = key, tuple(choices)


@dataclass(frozen=True)
class Axes:
    """Three columns of a stream, and the factors that take them to radians, radians a second or m/s²."""

    columns: list[int]
    scales: list[float]
    unit: str  # as stated, for messages
    unit_key: str  # the config key that corrects it


def _plain_unit(unit: str) -> str:
    spelt = unit.casefold().replace("²", "^2")
    for pattern, short in _SPELLINGS.items():
        spelt = re.sub(pattern, short, spelt)
    return re.sub(r"[\s_]", "", spelt)


def _labels(info: StreamInfo) -> list[str]:
    return [plain(_UNIT_IN_LABEL.sub("", label)) for label in labels_of(info)]


def _types(info: StreamInfo) -> list[str]:
    return [channel.type.casefold() for channel in info.channels]


def _chosen_columns(info: StreamInfo, chosen: Sequence[int | str], key: str) -> list[int]:
    numbers = {label: number for number, label in enumerate(_labels(info), 1)}
    numbers |= {plain(label): number for number, label in enumerate(labels_of(info), 1)}
    columns = []
    for one in chosen:
        number = one if isinstance(one, int) else numbers.get(plain(one), 0)
        if not 1 <= number <= len(info.channels):
            raise InputError(
                f'{key} names channel {one!r}, which stream "{info.name}" does not have; '
                f"its channels are {listed(labels_of(info))}."
            )
        if number - 1 in columns:
            raise InputError(f"{key} names channel {one!r} twice. Name each once.")
        columns.append(number - 1)
    return columns


def with_units(info: StreamInfo, columns: list[int], quantity: str, unit: str | None, key: str) -> Axes:
    """`unit` is the config's, at `key`; it overrides the header's."""
    if quantity == "magnetometer":  # only its direction counts
        return Axes(columns, [1.0] * 3, "", key)
    known = _UNITS[quantity]
    usual = list(known)[:2]
    cure = f'Set {key} to "{usual[0]}" or "{usual[1]}".'
    scales, stated = [], ""
    for column in columns:
        channel = info.channels[column]
        in_label = _UNIT_IN_LABEL.search(channel.label)
        stated = unit or channel.unit or (in_label[1] if in_label else "")
        if not stated:
            raise MissingSetting(f'stream "{info.name}" does not state its {quantity} unit. {cure}', key, usual)
        if _plain_unit(stated) not in known:
            raise MissingSetting(f'"{stated}" is no {quantity} unit, for stream "{info.name}". {cure}', key, usual)
        scales.append(known[_plain_unit(stated)])
    return Axes(columns, scales, stated, key)


def has_named_components(info: StreamInfo) -> bool:
    return sum(_COMPONENT.fullmatch(label) is not None for label in _labels(info)) >= 4


def quaternion_columns(info: StreamInfo, selector: MotionSelector, problems: Problems | None) -> list[int] | None:
    """The columns of w, x, y and z. If their order is in doubt, it is asked for.

    Channels that say nothing of it have always been read as w, x, y, z. They still are if there are `problems` to warn.
    """
    labels = _labels(info)
    named = {i: found[1] or found[2] for i, label in enumerate(labels) if (found := _COMPONENT.fullmatch(label))}
    typed = [i for i, kind in enumerate(_types(info)) if re.fullmatch("orientation[a-d]", kind)]
    if selector.channels:
        columns = _chosen_columns(info, selector.channels, "streams.motion.channels")
    else:
        columns = list(named) if len(named) == 4 else typed
        if not columns and len(labels) == 4 and not any(_OTHER_MEASURE.search(label) for label in labels):
            columns = [0, 1, 2, 3]
    if len(columns) != 4:
        return None
    spelt = "".join(named.get(column, "?") for column in columns)
    spelt = spelt.translate(str.maketrans("0123", "wxyz"))  # in that notation q0 is the scalar
    order = selector.order or (spelt if sorted(spelt) == list("wxyz") else None)
    if order is None:
        doubt = (
            f'stream "{info.name}" does not say whether w comes first or last in its quaternion, and devices differ. '
            'Look it up in the manual, and set streams.motion.order to "wxyz" or "xyzw".'
        )
        if problems is None or set(columns) <= set(typed):
            raise MissingSetting(doubt, "streams.motion.order", ("wxyz", "xyzw"))
        problems.report("stream_header", f"{doubt} Until then, w is taken to come first.", each=True)
    return [columns[(order or "wxyz").index(component)] for component in "wxyz"]


def sensor_columns(info: StreamInfo, sensor: str, chosen: Sequence[int | str] | None, key: str) -> list[int] | None:
    """The columns of a sensor's x, y and z: those `chosen` at `key`, or else by label, by type or by the stream's."""
    if chosen:
        return _chosen_columns(info, chosen, key)
    labels, word = _labels(info), _SENSOR_WORDS[sensor]
    columns = [i for i, label in enumerate(labels) if word.search(label)]
    columns = columns or [i for i, kind in enumerate(_types(info)) if word.search(kind)]
    if not columns and len(labels) == 3 and word.search(info.type.casefold()):
        columns = [0, 1, 2]
    if sensor == "accelerometer":
        columns = [i for i in columns if not _WITHOUT_GRAVITY.search(labels[i])]
    by_axis = [(found[0], i) for i in columns if (found := _AXIS.search(word.sub(" ", labels[i])))]
    if sorted(axis for axis, _ in by_axis) == list("xyz"):
        return [column for _, column in sorted(by_axis)]
    if len(columns) > 3:
        raise InputError(
            f'stream "{info.name}" has {len(columns)} {sensor} channels: '
            f"{listed(labels_of(info)[i] for i in columns)}. Name those of x, y and z with {key}."
        )
    return columns if len(columns) == 3 and not by_axis else None


def _heading_pitch_roll(info: StreamInfo) -> list[int] | None:
    for texts in _labels(info), _types(info):
        found = [[i for i, text in enumerate(texts) if word.search(text)] for word in _ANGLE_WORDS]
        if all(len(columns) == 1 for columns in found):
            return [columns[0] for columns in found]
    return None


def _columns_by_axis(info: StreamInfo) -> dict[str, int] | None:
    matches = [_ANGLE_BY_AXIS.fullmatch(label) for label in _labels(info)]
    pairs = [(found[1] or found[2], i) for i, found in enumerate(matches) if found]
    return dict(pairs) if sorted(axis for axis, _ in pairs) == list("xyz") else None


def _angle_columns(info: StreamInfo, selector: MotionSelector, convention: str) -> list[int]:
    if selector.channels:
        return _chosen_columns(info, selector.channels, "streams.motion.channels")
    kind, _, axes = convention.partition(" ")
    axes = axes or "xyz"
    named, by_axis = _heading_pitch_roll(info), _columns_by_axis(info)
    if named and kind in ("intrinsic", "extrinsic"):
        # Heading is the turn about the world's vertical: the first of intrinsic turns, the last of extrinsic ones.
        heading_axis = axes[0] if kind == "intrinsic" else axes[2]
        if heading_axis != "x" and len(set(axes)) == 3:
            return named if kind == "intrinsic" else named[::-1]
    elif by_axis and len(set(axes)) == 3:
        return [by_axis[axis] for axis in axes]
    elif len(info.channels) == 3 and not named:
        return [0, 1, 2]
    raise InputError(
        f'it is not clear which channels of stream "{info.name}" are the angles of "{convention}": it has '
        f"{listed(labels_of(info))}. Name three with streams.motion.channels, in the order of the convention's axes."
    )


def angle_axes(info: StreamInfo, selector: MotionSelector, convention: str) -> Axes:
    """Three angles, in the order of the convention's axes."""
    columns = _angle_columns(info, selector, convention)
    if convention == "android":
        return Axes(columns, [1.0] * 3, "", "streams.motion.convention")
    return with_units(info, columns, "angle", selector.angle_unit, "streams.motion.angle_unit")


def nothing_found(info: StreamInfo, selector: MotionSelector) -> InputError:
    """Why a stream gives no orientation."""
    channels = listed(labels_of(info))
    only_axes = _columns_by_axis(info) and not any(word.search(info.type.casefold()) for word in _SENSOR_WORDS.values())
    if selector.channels or _heading_pitch_roll(info) or only_axes:
        return MissingSetting(
            f'stream "{info.name}" holds no quaternion, and three angles can mean many things; its channels are '
            f"{channels}. Look their meaning up in the device's manual, and set streams.motion.convention: "
            f"{CONVENTIONS}.",
            "streams.motion.convention",
            ("intrinsic zyx", "intrinsic zxy", "intrinsic yxz", "extrinsic xyz", "axis-angle", "android"),
        )
    return InputError(
        f'stream "{info.name}" holds no quaternion, angles or gyroscope that can be told apart; its channels are '
        f"{channels}. Name a quaternion's four with streams.motion.channels, or three each with "
        "streams.motion.gyroscope and .accelerometer."
    )
