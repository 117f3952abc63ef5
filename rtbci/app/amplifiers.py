"""Recognises amplifiers by the streams that their programs send, and asks for what a stream leaves out."""

import re
from collections.abc import Mapping, Sequence

from rtbci.app.sensors import AS_STATED, Offer, Question, Sensor, Table, selector_for, without_selector
from rtbci.base.errors import InputError
from rtbci.base.settings import validate
from rtbci.devices.device import Device
from rtbci.streams.eeg.channels import map_channels
from rtbci.streams.eeg.roles import is_signal
from rtbci.streams.eeg.units import MICROVOLTS_IN
from rtbci.streams.info import StreamInfo
from rtbci.streams.selectors import SELECTOR_KEYS, EegSelector

UNITS = tuple(MICROVOLTS_IN)
SKIPPED = "-"
_BETWEEN = r"[\s,;]+"  # the labels in an answer
LEAST_RATE_HZ = 60  # slower streams are motion, pulse or the like
_OTHER_TYPES = ("markers", "mocap", "mocaptruth", "motion", "imu", "gyro", "gyr", "acc", "mag", "ppg", "audio", "gaze")
# Ranks: the config's own choice, then a known amplifier, then any EEG, then anything else that is fast enough.
_SAVED, _KNOWN, _EEG, _OTHER = 3, 2, 1, 0


class Amplifier(Sensor):
    role = "eeg"
    title = "Amplifier"
    absent = "No amplifier is in sight yet. Switch it on, and start its program's LSL stream."

    def offer(self, stream: StreamInfo, in_sight: Sequence[StreamInfo], saved: Table) -> Offer | None:
        kind = stream.type.casefold()
        if kind != "eeg" and (kind in _OTHER_TYPES or (stream.rate_hz or 0) < LEAST_RATE_HZ):
            return None
        device = stream.device
        names_a_stream = any(key in saved for key in SELECTOR_KEYS)
        saved_fits = validate(EegSelector, saved, "streams", "eeg").matches(stream)
        table = Table()
        if device and device.labels:
            table = {"channels": list(range(1, len(device.labels) + 1)), "labels": list(device.labels)}
        if device and not any(channel.unit for channel in stream.channels):
            table["unit"] = device.unit
        if saved_fits or not names_a_stream:
            table |= saved
        table = selector_for(stream, in_sight) | without_selector(table)

        rank = _KNOWN if device else _EEG if kind == "eeg" else _OTHER
        rate = f"{stream.rate_hz:g} Hz" if stream.rate_hz else "no stated rate"
        details = [stream.name if device else f"type {stream.type}", f"{len(stream.channels)} channels", rate]
        questions = _questions(stream, table, device, labels_were_saved="labels" in saved and "labels" in table)
        if saved_fits and names_a_stream:
            rank += _SAVED
        return Offer(device.name if device else stream.name, details, {"eeg": stream}, {"eeg": table}, questions, rank)

    def tables(self, offer: Offer, answers: Mapping[str, str]) -> dict[str, Table]:
        table = offer.tables["eeg"] | {one.key: answers[one.key] for one in offer.questions if answers.get(one.key)}
        if any(question.key == "labels" for question in offer.questions):
            table.pop("labels", None)
            table |= _read_labels(answers.get("labels", ""), len(offer.stream.channels))
        if table.get("unit") == AS_STATED:
            del table["unit"]
        if isinstance(rate := table.get("rate"), str):
            try:
                table["rate"] = float(rate)
            except ValueError:
                raise InputError(f'"{rate}" is no sampling rate. Give a number, such as 250.') from None
        map_channels(offer.stream, validate(EegSelector, table, "streams", "eeg"), None)
        return {"eeg": table}


def _questions(stream: StreamInfo, table: Table, device: Device | None, labels_were_saved: bool) -> list[Question]:
    questions = []
    count = len(stream.channels)
    stated = [channel.label for channel in stream.channels]
    if (not any(stated) or stream.listed is not None) and not (device and device.labels):
        usual = device.usual_labels[:count] if device else ()
        if any(stated):  # its list is too long or too short
            usual = tuple(
                re.sub(_BETWEEN, "_", one.label) if one.label and is_signal(one) else SKIPPED for one in stream.channels
            )
        hint = f'Its {count} channels in order, such as "Fz Cz Pz". Put {SKIPPED} for one that is not EEG.'
        default = _write_labels(table, count) if labels_were_saved else " ".join(usual)
        if default or not ("channels" in table or "labels" in table):
            questions.append(Question("labels", "Where are the electrodes?", hint, default))
    questions.append(_unit_question(stream, table))
    if not stream.rate_hz:
        questions.append(Question("rate", "How many samples a second?", default=str(table.get("rate", ""))))
    return questions


def _unit_question(stream: StreamInfo, table: Table) -> Question:
    """It is always asked, since a stream may state a wrong unit."""
    stated = next((channel.unit for channel in stream.channels if channel.unit and is_signal(channel)), "")
    options = (AS_STATED, *UNITS) if stated else UNITS
    unit = table.get("unit", options[0])
    hint = f'It says "{stated}". Change this only if the signal is far too small or large.'
    options = options if unit in options else (*options, unit)
    return Question("unit", "Which unit does it send?", hint if stated else "Most send microvolts.", unit, options)


def _write_labels(table: Table, count: int) -> str:
    """The table's labels as an answer. Empty if an answer cannot say the same."""
    numbers, labels = table.get("channels", range(1, count + 1)), table["labels"]
    is_plain = all(re.fullmatch(r"[^\s,;]+", label) for label in labels)
    if len(numbers) != len(labels) or not is_plain or not set(numbers) <= set(range(1, count + 1)):
        return ""
    by_number = dict(zip(numbers, labels, strict=True))
    return " ".join(by_number.get(number, SKIPPED) for number in range(1, count + 1))


def _read_labels(answer: str, count: int) -> Table:
    labels = re.findall(r"[^\s,;]+", answer)
    if not labels:
        return {}
    if len(labels) != count:
        raise InputError(
            f"the stream has {count} channels, but {len(labels)} are named. "
            f"Name each, with {SKIPPED} for one that is not EEG."
        )
    used = {number: label for number, label in enumerate(labels, 1) if label != SKIPPED}
    if not used:
        raise InputError("every channel is left out. Name at least one.")
    return {"channels": list(used), "labels": list(used.values())}
