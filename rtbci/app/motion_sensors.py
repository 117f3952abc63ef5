"""Offers each stream that can give an orientation, and asks for the units and conventions that it leaves out."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace

from rtbci.app.sensors import AS_STATED, Offer, Question, Sensor, Table, selector_for, without_selector
from rtbci.base.errors import InputError, Problems
from rtbci.base.settings import validate
from rtbci.devices.table import is_motion_sensor
from rtbci.streams.info import TRUTH_TYPE, StreamInfo
from rtbci.streams.motion.channels import MissingSetting
from rtbci.streams.motion.input import MotionStreams
from rtbci.streams.motion.settings import AccelerometerSelector, MagnetometerSelector, MotionSelector
from rtbci.streams.selectors import SELECTOR_KEYS

_SELECTORS = {one.role: one for one in (MotionSelector, AccelerometerSelector, MagnetometerSelector)}
_MOTION_TYPES = ("mocap", "imu", "motion", "gyr", "orientation", "quaternion", "rotation")  # how a type begins
_QUESTIONS = {
    "streams.motion.order": "In which order does it send a quaternion's parts?",
    "streams.motion.convention": "What do its three angles mean?",
    "streams.motion.angle_unit": "In which unit are its angles?",
    "streams.motion.gyroscope_unit": "Which unit does its gyroscope send?",
    "streams.motion.accelerometer_unit": "Which unit does its accelerometer send?",
    "streams.accelerometer.unit": "Which unit does its accelerometer send?",
}
# Ranks: the config's own choice, then a sensor of its own, then one inside an amplifier, then one that is refused.
_SAVED, _APART, _INSIDE, _REFUSED = 3, 2, 1, 0


class MotionSensor(Sensor):
    role = "motion"
    title = "Motion sensor"
    absent = "No motion sensor is in sight yet. Start the LSL stream of a phone, an IMU or a headset's own sensors."

    def offer(self, stream: StreamInfo, in_sight: Sequence[StreamInfo], saved: Table) -> Offer | None:
        is_apart = stream.type.casefold().startswith(_MOTION_TYPES) or _is_known_sensor(stream)
        names_a_stream = any(key in saved for key in SELECTOR_KEYS)
        is_saved = names_a_stream and validate(MotionSelector, saved).matches(stream)
        # Four channels of anything would pass for a quaternion.
        if stream.type == TRUTH_TYPE or (len(stream.channels) == 4 and not (is_apart or is_saved)):
            return None
        streams = _with_companions(stream, in_sight)
        tables = {role: selector_for(one, in_sight) for role, one in streams.items()}
        if is_saved or (is_apart and not names_a_stream):
            tables["motion"] |= without_selector(saved)
        try:
            questions = _questions(streams, tables)
            rank = _APART if is_apart else _INSIDE
        except InputError:
            if not (is_apart or is_saved):
                return None
            questions, rank = [], _REFUSED  # choosing it shows why

        if is_saved and rank != _REFUSED:
            rank += _SAVED
        kinds = " and ".join(f"type {one.type}" for one in streams.values())
        rate = f"{stream.rate_hz:g} Hz" if stream.rate_hz else ""
        details = [kinds if is_apart else "the sensors in this stream", rate]
        return Offer(stream.name, details, streams, tables, questions, rank)

    def tables(self, offer: Offer, answers: Mapping[str, str]) -> dict[str, Table]:
        tables = deepcopy(offer.tables)
        for question in offer.questions:
            if answers.get(question.key):
                _answer(tables, question.key, answers[question.key])
        _connect(offer.streams, tables)
        return {role: tables.get(role, {}) for role in _SELECTORS}


def _is_known_sensor(stream: StreamInfo) -> bool:
    return is_motion_sensor(stream.device) and not stream.type.casefold().startswith("acc")


def _answer(tables: dict[str, Table], dotted_key: str, value: str) -> None:
    _, role, key = dotted_key.split(".")
    tables[role][key] = value
    if value == AS_STATED:
        del tables[role][key]


def _connect(streams: Mapping[str, StreamInfo], tables: Mapping[str, Table]) -> None:
    """Raises what the service would."""
    selectors = {role: validate(_SELECTORS[role], table, "streams", role) for role, table in tables.items()}
    inputs = MotionStreams(selectors, Problems(), can_ask=True)
    for role, stream in streams.items():
        inputs.connect(role, stream)


def _with_companions(stream: StreamInfo, streams: Sequence[StreamInfo]) -> dict[str, StreamInfo]:
    """A gyroscope's stream, with the other sensors of its device."""
    found = {"motion": stream}
    if stream.type.casefold().startswith("gyr"):
        same_device = [one for one in streams if (one.source_id, one.hostname) == (stream.source_id, stream.hostname)]
        for role in "accelerometer", "magnetometer":
            for among in same_device, streams:
                if len(typed := [one for one in among if one.type.casefold().startswith(role[:3])]) == 1:
                    found.setdefault(role, typed[0])
    return found


def _questions(streams: Mapping[str, StreamInfo], tables: dict[str, Table]) -> list[Question]:
    """What was answered before, or is stated by the stream, is asked too: it may be wrong. Nothing else has a default,
    since a guess would go unnoticed."""
    blank = {
        role: {key: value for key, value in table.items() if f"streams.{role}.{key}" not in _QUESTIONS}
        for role, table in tables.items()
    }
    saved = {f"streams.{role}.{key}": str(value) for role, table in tables.items() for key, value in table.items()}
    unstated = _missing_settings(streams, blank, saved)
    without_units = {
        role: replace(one, channels=tuple(replace(channel, unit="") for channel in one.channels))
        for role, one in streams.items()
    }
    questions = []
    for key, choices in (_missing_settings(without_units, blank, saved) | unstated).items():
        first = "" if key in unstated else AS_STATED
        default = saved.get(key, first)
        hint = "The device's manual says." if key in unstated else "Change this only if it is refused for its unit."
        questions.append(
            Question(key, _QUESTIONS[key], hint, default, tuple(dict.fromkeys([first, *choices, default])))
        )
    return questions


def _missing_settings(
    streams: Mapping[str, StreamInfo], tables: dict[str, Table], saved: Mapping[str, str]
) -> dict[str, tuple[str, ...]]:
    """The choices for each key. Each is answered on trial, to find the next."""
    tables = deepcopy(tables)
    found: dict[str, tuple[str, ...]] = {}
    while True:
        try:
            _connect(streams, tables)
        except MissingSetting as missing:
            trial = missing.choices[0] if missing.key in found else saved.get(missing.key, missing.choices[0])
            found[missing.key] = missing.choices
            _answer(tables, missing.key, trial)
        except InputError:
            if not found:
                raise
            return found  # another answer may do
        else:
            return found
