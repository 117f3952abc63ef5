"""The table of devices: a row for each, as one program presents it. A new device is a new row."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class StreamSignature:
    """How a device's LSL stream is recognised. Letter case does not matter."""

    name_pattern: str
    type: str = "EEG"
    channel_counts: tuple[int, ...] = ()  # empty: any

    def fits(self, name: str, stream_type: str, channel_count: int) -> bool:
        has_count = not self.channel_counts or channel_count in self.channel_counts
        has_name = re.fullmatch(self.name_pattern, name, re.IGNORECASE) is not None
        return has_name and has_count and stream_type.casefold() == self.type.casefold()


@dataclass(frozen=True)
class ColumnLayout:
    """The columns of an exported table that has no headings, counted from 0."""

    width: int
    eeg: range
    time: int | None = None  # holds Unix time, by which the layout is recognised
    marker: int | None = None
    counter: int | None = 0  # recognises a layout that has no time
    label_pattern: str = ""  # takes a column's number, and names it if the device has no labels
    title: str = ""  # must stand above the rows


@dataclass(frozen=True)
class Device:
    name: str  # as shown to users
    stream: StreamSignature | None = None
    columns: ColumnLayout | None = None
    labels: tuple[str, ...] = ()  # of its first channels, where the cap allows no others
    usual_labels: tuple[str, ...] = ()  # only suggested, since the wiring is the user's
    unit: str = "microvolts"  # of its EEG, where it states none
    rate_hz: float | None = None  # of a table that states none
    motion: Mapping[str, object] = field(default_factory=dict)  # `[streams.motion]` for sensors in its EEG stream
    # Quirks. Each is looked for in any recording, since the label or heading itself shows the device.
    label_prefix: str = ""  # put before each electrode's name in its exports
    received_flags: Mapping[str, int] = field(default_factory=dict)  # a column's heading, and its value if not lost
    summed_triggers: tuple[str, ...] = ()  # trigger channels whose bits also come as channels of their own


def brainflow(name: str, width: int, channels: int, first: int = 1) -> Device:
    """Nearly every board of BrainFlow's ends in the time and a marker."""
    columns = ColumnLayout(width, range(first, first + channels), width - 2, width - 1, label_pattern="EXG{}")
    return Device(name, columns=columns)


def _neuroelectrics(channels: int, sensors: int) -> Device:
    width = channels + sensors + 2
    columns = ColumnLayout(width, range(channels), time=width - 1, marker=width - 2, counter=None)
    return Device("Neuroelectrics", columns=columns, unit="nanovolts")


def _old_openbci_gui(channels: int, times: int) -> Device:
    columns = ColumnLayout(4 + channels + times, range(1, 1 + channels), title="OpenBCI Raw EEG")
    return Device("OpenBCI GUI", columns=columns)


_UNICORN_CAP = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
_UNICORN_IMU = {
    "accelerometer": [9, 10, 11],
    "gyroscope": [12, 13, 14],
    "accelerometer_unit": "g",
    "gyroscope_unit": "deg/s",
}
_ULTRACORTEX = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2", "F7", "F8", "F3", "F4", "T7", "T8", "P3", "P4")

# Order matters. The first row that fits a stream is taken. Of the rows that fit a table, it is the first whose EEG
# columns all vary, or else the last.
DEVICES = (
    Device("Muse", StreamSignature(r"Muse.*")),
    Device("OpenBCI", StreamSignature(r"obci_eeg\d", channel_counts=(4, 8, 16)), usual_labels=_ULTRACORTEX),
    Device("Unicorn", StreamSignature(r".*", "Data", (17,)), labels=_UNICORN_CAP, motion=_UNICORN_IMU),
    Device("Unicorn", StreamSignature(r"(UN-|Unicorn).*_EEG", channel_counts=(8,)), labels=_UNICORN_CAP),
    Device("Brain Products LiveAmp", StreamSignature(r"LiveAmp.*")),
    Device("Brain Products actiCHamp", StreamSignature(r"actiCHamp.*")),
    Device("BioSemi", StreamSignature(r"BioSemi")),
    Device("Emotiv", StreamSignature(r"EmotivDataStream-EEG")),
    Device("EmotivPRO", label_prefix="EEG.", received_flags={"eeg.interpolated": 0, "interpolated": 0}),
    Device("Neuromag", summed_triggers=("STI 014", "STI101")),
    brainflow("BrainFlow's Callibri", width=4, channels=1),
    brainflow("BrainFlow's Muse 2016 or Enophone", width=7, channels=4),
    brainflow("BrainFlow's Muse, BrainBit or Explore", width=8, channels=4),
    brainflow("BrainFlow's PiEEG", width=11, channels=8),
    brainflow("BrainFlow's Crown, Notion, Explore or ANT Neuro", width=12, channels=8),
    brainflow("BrainFlow's BrainBit", width=12, channels=4),
    brainflow("BrainFlow's Ganglion", width=15, channels=4),
    Device("BrainFlow's BrainAlive or AAVAA", columns=ColumnLayout(17, range(1, 9), 16, 15, label_pattern="EXG{}")),
    brainflow("BrainFlow's BrainAlive or AAVAA", width=17, channels=8),
    Device("BrainFlow's Unicorn", columns=ColumnLayout(19, range(8), 17, 18, counter=15), labels=_UNICORN_CAP),
    brainflow("BrainFlow's ANT Neuro", width=20, channels=16),
    brainflow("BrainFlow's Galea", width=21, channels=10, first=7),
    brainflow("BrainFlow's Cyton", width=24, channels=8),
    brainflow("BrainFlow's NTL", width=25, channels=8),
    brainflow("BrainFlow's Ganglion with WiFi", width=25, channels=4),
    brainflow("BrainFlow's Galea", width=29, channels=16, first=9),
    brainflow("BrainFlow's Cyton with Daisy", width=32, channels=16),
    brainflow("BrainFlow's FreeEEG32", width=35, channels=32),
    brainflow("BrainFlow's ANT Neuro or Explore", width=36, channels=32),
    brainflow("BrainFlow's ANT Neuro", width=60, channels=32),
    brainflow("BrainFlow's ANT Neuro", width=68, channels=64),
    brainflow("BrainFlow's ANT Neuro", width=92, channels=64),
    brainflow("BrainFlow's FreeEEG128", width=131, channels=128),
    *(_neuroelectrics(channels, sensors) for channels in (8, 20, 32) for sensors in (0, 1, 3, 4)),
    Device(
        "Unicorn Recorder",
        columns=ColumnLayout(17, range(8), counter=15),
        rate_hz=250,
        received_flags={"validation indicator": 1},
    ),
    *(_old_openbci_gui(channels, times) for channels in (4, 8, 16) for times in (0, 1, 2)),
)


def device_that_sends(name: str, stream_type: str, channel_count: int) -> Device | None:
    return next((one for one in DEVICES if one.stream and one.stream.fits(name, stream_type, channel_count)), None)
