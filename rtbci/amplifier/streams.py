"""Which LSL streams a board gives, from BrainFlow's description of its rows."""

from dataclasses import dataclass, replace

from rtbci.amplifier.library import Description, descriptions
from rtbci.amplifier.settings import BoardSettings
from rtbci.base.errors import InputError
from rtbci.devices.brainflow_boards import BoardFamily, family_of
from rtbci.streams.eeg.roles import is_trigger
from rtbci.streams.info import OTHER_TYPE, TRIGGER_TYPE, Channel, StreamInfo

_ELECTRODE_KINDS = ("eeg", "eog", "ecg", "emg")  # most boards list each row under all four, and then it is EEG


@dataclass(frozen=True)
class BoardStream:
    info: StreamInfo
    preset: int
    rows: list[int]  # of that preset's samples, one for each channel


def streams_of(settings: BoardSettings, rates_hz: dict[int, float]) -> list[BoardStream]:
    """The electrodes' stream and the motion stream, as far as the presets in `rates_hz` have them."""
    family = family_of(settings.described_board)
    streams = []
    for preset, rate_hz in rates_hz.items():
        description = descriptions(settings.described_board)[preset]
        if electrodes := _electrodes(description, family, settings.own_labels()):
            kind = next(iter(electrodes.values())).type
            streams.append(_stream(settings, "", kind, electrodes, preset, rate_hz))
        motion = _motion(description, family)
        if motion and all(one.info.name == settings.stream_name for one in streams):  # the first preset that has it
            kind = "MoCap" if "gyro_channels" in description else "ACC"  # without a gyroscope there is no orientation
            streams.append(_stream(settings, "-motion", kind, motion, preset, rate_hz))
    return streams


def marker_stream(settings: BoardSettings) -> StreamInfo:
    return _header(settings, "-markers", "Markers", (Channel(),), format="string")


def usual_labels(board: str) -> list[str]:
    """Of its electrodes, unless the user gives others."""
    channels = _electrodes(descriptions(board).get(0, {}), BoardFamily(board), [])
    return [channel.label for channel in channels.values()]


def _header(settings: BoardSettings, ending: str, kind: str, channels: tuple[Channel, ...], format: str) -> StreamInfo:
    name = settings.stream_name + ending
    return StreamInfo(name, kind, channels, format=format, source_id=f"{name} {settings.place}".strip())


def _stream(
    settings: BoardSettings, ending: str, kind: str, channels: dict[int, Channel], preset: int, rate_hz: float
) -> BoardStream:
    info = _header(settings, ending, kind, tuple(channels.values()), format="float32")
    return BoardStream(replace(info, rate_hz=rate_hz), preset, list(channels))


def _electrodes(description: Description, family: BoardFamily, own_labels: list[str]) -> dict[int, Channel]:
    """By row. Each also has the name that it gets in a table from BrainFlow, so that a model from such a file fits."""
    names = description["eeg_names"].split(",") if "eeg_names" in description else []
    name_of = dict(zip(description.get("eeg_channels", ()), names, strict=False))
    channels: dict[int, Channel] = {}
    for kind in _ELECTRODE_KINDS:
        for row in description.get(f"{kind}_channels", ()):
            in_table = f"EXG{row}"
            channels.setdefault(row, Channel(name_of.get(row, in_table), family.unit, kind.upper(), alias=in_table))
    if channels and own_labels:
        if len(own_labels) != len(channels) or len({label.casefold() for label in own_labels}) != len(channels):
            raise InputError(
                f"the board has {len(channels)} electrodes, but the labels are {' '.join(own_labels)}. "
                "Give each a label of its own, in the board's order."
            )
        channels = {row: replace(channels[row], label=label) for row, label in zip(channels, own_labels, strict=True)}
    if channels and family.other_label:
        kind = TRIGGER_TYPE if is_trigger(Channel(family.other_label)) else OTHER_TYPE
        channels[description["other_channels"][0]] = Channel(family.other_label, type=kind)
    return channels


def _motion(description: Description, family: BoardFamily) -> dict[int, Channel]:
    sensors = {
        "accel_channels": ("Accelerometer", family.accelerometer_unit),
        "gyro_channels": ("Gyroscope", family.gyroscope_unit),
        "magnetometer_channels": ("Magnetometer", ""),  # only its direction counts
    }
    return {
        row: Channel(f"{sensor} {axis}", unit)
        for key, (sensor, unit) in sensors.items()
        for axis, row in zip("XYZ", description.get(key, ()), strict=False)
    }
