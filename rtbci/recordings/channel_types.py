"""Keeps out of the EEG those channels of a file whose values or units belie their names."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.limits import MAX_CHANNELS
from rtbci.recordings.stream import Stream
from rtbci.streams.eeg.channels import labels_of, microvolts_per
from rtbci.streams.eeg.roles import is_electrode, is_signal, is_trigger, kind_of, plain
from rtbci.streams.eeg.value_roles import PatternWatch, ValuePattern
from rtbci.streams.info import OTHER_TYPE, TRIGGER_TYPE, Channel, with_device_channels

_WINDOW_ROWS = 8192
_MOST_WINDOWS = 32  # are read to see whether a channel stays no signal; the pipeline goes on watching after them
_NUMBERED_INPUT = re.compile(r"(eeg|exg|ch|chan|channel|e|ex|v|x|[a-h])?[ _.]*(channel)?[ _.]*\d+")


def infer_channel_types(stream: Stream, has_markers: bool) -> Stream:
    """With no other markers in the recording, a channel of pulses becomes a trigger channel."""
    info = with_device_channels(stream.info)
    if not stream.samples or len(info.channels) > MAX_CHANNELS:
        return stream
    channels, labels = list(info.channels), labels_of(info)
    warnings = list(stream.warnings)
    signals = [column for column, channel in enumerate(channels) if is_signal(channel)]
    has_markers = has_markers or any(map(is_trigger, channels))

    def leave_out(column: int, reason: str) -> None:
        channels[column] = replace(channels[column], type=OTHER_TYPE)
        is_row_number = column == 0 and info.channels[column] == Channel()  # as pandas and R write it
        if not is_row_number:
            warnings.append(
                f'the channel "{labels[column]}" of "{info.name}" {reason}, so it is not taken as EEG. '
                "If it is, list it in streams.eeg.channels."
            )

    in_volts = any(microvolts_per(channels[column].unit) for column in signals)
    for column in signals:
        unit = channels[column].unit
        if unit and not microvolts_per(unit) and in_volts and kind_of(channels[column]) == "eeg":
            leave_out(column, f'is measured in "{unit}"')
    signals = [column for column in signals if is_signal(channels[column])]
    for column, pattern in zip(signals, _patterns(stream, signals), strict=True):
        if _names_a_place(channels[column]) and not pattern.is_codes:
            continue
        is_loose_electrode = pattern is ValuePattern.CONSTANT and _is_input(channels[column])
        if pattern is ValuePattern.PULSES and not has_markers:
            channels[column] = replace(channels[column], unit="", type=TRIGGER_TYPE)
            warnings.append(
                f'the channel "{labels[column]}" of "{info.name}" {pattern.value}, so it is taken as a trigger '
                "channel. To use it live too, set markers.trigger_channel."
            )
        elif pattern is not ValuePattern.SIGNAL and not is_loose_electrode:
            leave_out(column, pattern.value)
    if not any(map(is_signal, channels)):  # a test signal, such as a ramp
        return stream
    return replace(stream, info=replace(info, channels=tuple(channels)), warnings=warnings)


def _names_a_place(channel: Channel) -> bool:
    return is_electrode(channel.label) or kind_of(channel) != "eeg"


def _is_input(channel: Channel) -> bool:
    """Whether the channel may be an amplifier's input, which is constant when its electrode is off."""
    name = plain(channel.label)
    return not name or bool(_NUMBERED_INPUT.fullmatch(name) or microvolts_per(channel.unit))


def _patterns(stream: Stream, columns: list[int]) -> list[ValuePattern]:
    watch = PatternWatch(len(columns))
    for window in islice(_windows(stream, columns), _MOST_WINDOWS if columns else 0):
        watch.add(window)
        if not len(watch.watched):
            break
    return watch.patterns


def _windows(stream: Stream, columns: list[int]) -> Iterator[Floats]:
    pieces, count = [], 0
    for rows, _ in stream.chunks():
        pieces.append(rows[:, columns].astype(float))
        count += len(rows)
        if count >= _WINDOW_ROWS:
            yield np.concatenate(pieces)
            pieces, count = [], 0
    if count:
        yield np.concatenate(pieces)
