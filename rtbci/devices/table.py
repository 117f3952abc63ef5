"""The table of devices: a row for each, as one program presents it. A new device or quirk is a new row.

After a change, `python -m docs.make_amplifiers` writes the manual's page and the example configs again.
"""

import re
from collections.abc import Callable
from dataclasses import replace

from rtbci.devices.device import ColumnLayout, Device, StreamSignature, TickCounter

_UNICORN_CAP = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
_UNICORN_IMU = tuple(f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ")
_UNICORN_UNITS = {"accelerometer_unit": "g", "gyroscope_unit": "deg/s"}
_UNICORN_LSL = "g.tec's Unicorn LSL (MainUI.cs) and unicorn.h; BrainFlow 5.24.0 for the cap"
_ULTRACORTEX = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2", "F7", "F8", "F3", "F4", "T7", "T8", "P3", "P4")

_AMPLIFIERS = (
    Device(
        "Muse",
        source="muselsl 2.5.3 (lsl_outlet.py, muse.py, stream.py)",
        advice="Start it with `muselsl stream`. Its Unix-time stamps are moved onto the LSL clock, and Right AUX is "
        "left out. With no Cz or Pz, expect a weak, negative-going response.",
        stream=StreamSignature(r"Muse.*"),
        example="muse",
        example_tables={"streams.eeg": {"name": "Muse", "type": "EEG"}},
    ),
    Device(
        "OpenBCI",
        source="The OpenBCI GUI's networking widget; BrainFlow 5.24.0 for the usual places",
        unchecked="the unit",
        advice="In the GUI, choose Networking, LSL, TimeSeriesRaw. It sends no labels, so list where your electrodes "
        "are. Its FFT and accelerometer streams also say `EEG`, so choose by name.",
        stream=StreamSignature(r"obci_eeg\d", channel_counts=(4, 8, 16)),
        usual_labels=_ULTRACORTEX,
        example="openbci",
        example_tables={
            "streams.eeg": {"name": "obci_eeg1", "labels": ["Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8"]}
        },
    ),
    Device(
        "Unicorn",
        source=_UNICORN_LSL,
        unchecked="the units, which fit the values in a real export",
        advice="All in one stream, with no labels: 8 channels of EEG, then motion, battery, counter and validity. "
        "Samples that it flags as invalid count as missing.",
        stream=StreamSignature(r".*", "Data", (17,)),
        labels=_UNICORN_CAP,
        other_labels=(*_UNICORN_IMU, "Battery Level", "Counter", "Validation Indicator"),
        motion={"accelerometer": [9, 10, 11], "gyroscope": [12, 13, 14], **_UNICORN_UNITS},
        example="unicorn",
    ),
    Device(
        "Unicorn",
        source=_UNICORN_LSL,
        unchecked="the unit",
        advice="With its signals split into streams, if their name is left as it is.",
        stream=StreamSignature(r"(UN-|Unicorn).*_EEG", channel_counts=(8,)),
        labels=_UNICORN_CAP,
    ),
    Device(
        "Brain Products LiveAmp",
        source="Brain Products' LiveAmp connector",
        advice="Counters, AUX and accelerometers are left out. It has a marker stream of its own, which is read "
        "beside the stimulus program's unless the config names one.",
        stream=StreamSignature(r"LiveAmp.*"),
        example="brainproducts",
        example_tables={
            "streams.markers": {"name": "rtbci-present"},
            "markers": {"target": ["2", "S  2"], "nontarget": ["1", "S  1"]},
        },
    ),
    Device(
        "Brain Products actiCHamp",
        source="Brain Products' actiCHamp connector",
        advice="The LiveAmp's config serves it too.",
        stream=StreamSignature(r"actiCHamp.*"),
    ),
    Device(
        "BioSemi",
        source="labstreaminglayer/App-BioSemi (biosemi_io.cpp)",
        unchecked="the stream's name",
        advice="A1 to H32 are numbers in banks, so they get no scalp map. Give places with `streams.eeg.labels`.",
        stream=StreamSignature(r"BioSemi"),
        bank_letters="abcdefgh",
        not_eeg_pattern=r"sync\d*",
    ),
    Device(
        "Emotiv",
        source="Emotiv/labstreaminglayer (README.md); the Cortex API's data sample object",
        advice="Turn on EmotivPRO's LSL outlet. Samples that it made up in place of lost ones count as missing.",
        stream=StreamSignature(r"EmotivDataStream-EEG"),
        received_flags={"interpolate": 0},
    ),
    Device(
        "Mentalab Explore",
        source="explorepy 4.5.1 (tools.py)",
        advice='Its stream has the type `ExG`, so set `streams.eeg.type = "ExG"`.',
        stream=StreamSignature(r".*_ExG", "ExG"),
    ),
    Device(
        "mne-lsl's player",
        source="mne-lsl 1.14.0 (player_lsl.py)",
        advice="A file with several kinds of channel is sent with no type, and is taken as `EEG`. If you rename the "
        "stream, choose it by that name. Its annotations are read as markers.",
        stream=StreamSignature(r"MNE-LSL-Player", type=""),
    ),
)

_MOTION_SENSORS = (
    Device(
        "Mentalab Explore",
        source="explorepy 4.5.1 (tools.py)",
        advice="Older firmware sends 9 channels, and no quaternion, under a header that lists 13.",
        stream=StreamSignature(r".*_ORN", "ORN"),
    ),
    *(
        Device(
            "Unicorn",
            source=_UNICORN_LSL,
            unchecked="the units, which fit the values in a real export",
            advice="With its signals split into streams.",
            stream=StreamSignature(rf"(UN-|Unicorn).*_{kind}", kind, (3,)),
            motion=_UNICORN_UNITS,
        )
        for kind in ("GYR", "ACC")
    ),
    Device(
        "OptiTrack",
        source="The LSL app for OptiTrack",
        advice="`OrientationA` to `OrientationD` hold x, y, z, w.",
        stream=StreamSignature(r"OptiTrack", "Mocap"),
        motion={"order": "xyzw"},
    ),
    Device(
        "PhaseSpace",
        source="The LSL app for PhaseSpace",
        unchecked="the order, which the app passes on from PhaseSpace's library",
        advice="`OrientationA` to `OrientationD` hold w, x, y, z.",
        stream=StreamSignature(r"PhaseSpace(_.*)?", "Mocap"),
        motion={"order": "wxyz"},
    ),
)

BCI2000 = Device(
    "BCI2000",
    source="The state definitions in BCI2000's sample files",
    unchecked="the states of other versions and tasks, such as Flashing and FakeFeedback",
    advice="A speller's states become markers, also where another format has them as channels.",
    stimulus_states=("stimuluscode", "stimulusbegin", "flashing"),
    states=(
        *("stimulustype", "phaseinsequence", "running", "recording", "sourcetime", "stimulustime"),
        *("currenttarget", "selectedtarget", "selectedrow", "selectedcolumn", "displayresults", "fakefeedback"),
    ),
)

_EXPORTS = (
    Device(
        "EmotivPRO",
        source="The headings of an export; the Cortex API's data sample object",
        advice="`EEG.Pz` is the channel `Pz`; the markers are `MarkerValueInt`; `MOT.*` is motion.",
        label_prefix="EEG.",
        received_flags={"eeg.interpolated": 0},
        not_eeg_pattern=r"([ce]q[_ .]|(mot|pow|pm|fe|mc)\.).*|(eeg\.)?raw_?cq",
        about_events_pattern=r"marker(index|type)",
    ),
    Device(
        "Emotiv TestBench",
        source="Emotiv's answer in Emotiv/community-sdk, issue 286; its manual, as quoted in openyou/emokit, issue 256",
        advice="The labels and the rate stand in its first line.",
        title_labels_pattern=r"(?i:\blabels: *(counter [^,;|\t\r\n]+))",
        received_flags={"interpolated": 0},
    ),
    Device(
        "OpenViBE",
        source='OpenViBE\'s "CSV File format description"',
        advice="Each code in `Event Id` is a marker, at its `Event Date`.",
        rate_heading_pattern=r"time[:.](\d+(?:\.\d+)?)hz",
        event_codes_pattern=r"event[ _.]?id",
        event_times_pattern=r"event[ _.]?date",
        about_events_pattern=r"event[ _.]?duration",
    ),
    Device(
        "Xsens DOT and MT",
        source="The user manuals of the Xsens DOT and the MTi",
        advice="Timed by `SampleTimeFine`.",
        tick_counter=TickCounter("sampletimefine", ticks_s=(1e-6, 1e-4), wraps_at=2**32),
    ),
    Device(
        "BciPy",
        source="BciPy (config.py)",
        unchecked="the names of other devices' tables, eeg_*",
        advice="Its events are read from `triggers.txt`.",
        events_file=(r"raw_data|eeg_.*", "triggers.txt"),
    ),
    BCI2000,
    Device(
        "BioSemi ActiView",
        source="BioSemi's table of the Status channel's bits, as other readers quote it",
        advice="Bit 16 of `Status` marks a break.",
        pause_bits={"status": 16},
    ),
    Device(
        "Neuromag",
        source="MNE 1.13 (utils/config.py)",
        advice="Of its trigger channels, only the sum is read.",
        summed_triggers=("STI 014", "STI101"),
    ),
)


def brainflow(name: str, width: int, channels: int, first: int = 1, version: str = "5.24.0") -> Device:
    """Nearly every board of BrainFlow's ends in the time and a marker."""
    return Device(
        f"BrainFlow's {name}",
        source=f"The board descriptions of BrainFlow {version}",
        unchecked="the unit",
        advice="Channels are `EXG1` and so on.",
        columns=ColumnLayout(width, range(first, first + channels), width - 2, width - 1, label_pattern="EXG{}"),
    )


def _with_columns(device: Device, **changes: int) -> Device:
    assert device.columns
    return replace(device, columns=replace(device.columns, **changes))  # type: ignore[arg-type]


def _ant_neuro(width: int, channels: int, version: str) -> Device:
    board = _with_columns(brainflow("ANT Neuro", width, channels, version=version), trigger=width - 3)
    return replace(
        board,
        source=f"{board.source}; its ant_neuro.cpp, and amplifier.h of ANT's SDK",
        unchecked="",
        advice="In volts. The amplifier's trigger input is read too.",
        unit="volts",
    )


def _neuroelectrics(channels: int, sensors: int) -> Device:
    width = channels + sensors + 2
    return Device(
        "Neuroelectrics",
        source="Neuroelectrics' easyReader",
        unchecked="" if sensors in (0, 3) else "the layout with a further sensor",
        advice="An `.easy` file is in nanovolts. Labels come from the `.info` file beside it.",
        columns=ColumnLayout(width, range(channels), time=width - 1, marker=width - 2, counter=None),
        unit="nanovolts",
        labels_file=(".info", r"(?m)^\s*Channel (\d+): *(\S+)"),
    )


def _old_openbci_gui(channels: int, times: int) -> Device:
    return Device(
        "OpenBCI GUI",
        source="The header that the OpenBCI GUI's OutputFile_rawtxt writes",
        unchecked="how many columns of time there are",
        advice="Older versions write no headings.",
        columns=ColumnLayout(4 + channels + times, range(1, 1 + channels), title="OpenBCI Raw EEG"),
    )


_UNICORN_RECORDER = Device(
    "Unicorn Recorder",
    source="g.tec's manual of the Unicorn Recorder, and a real export",
    advice="It states no rate, which is 250 Hz. Samples that it flags as invalid count as missing.",
    columns=ColumnLayout(17, range(8), counter=15),
    labels=_UNICORN_CAP,
    other_labels=(*_UNICORN_IMU, "Battery Level", "Counter", "Validation Indicator"),
    rate_hz=250,
    received_flags={"validation indicator": 1, "valid": 1},
    not_eeg_pattern=r"bat|dt|delta time",
)
_ANT_NEURO_WIDTHS = {12: 8, 20: 16, 32: 24, 36: 32, 60: 32, 68: 64, 92: 64}  # and their channels of EEG

# Of the rows that fit a table, those whose unit gives EEG of a likely size are preferred. Of these, the first whose EEG
# columns all vary is taken, or else the last.
_LAYOUTS = (
    *(_ant_neuro(width, channels, "5.12.1") for width, channels in _ANT_NEURO_WIDTHS.items()),
    *(_ant_neuro(width + 2, channels, "5.24.0") for width, channels in _ANT_NEURO_WIDTHS.items()),  # two impedances
    brainflow("Callibri", width=4, channels=1),
    brainflow("Synchroni Trio", width=6, channels=2),
    brainflow("Muse 2016 or Enophone", width=7, channels=4),
    brainflow("Muse, BrainBit or Explore", width=8, channels=4),
    brainflow("PiEEG, OB5000 or Synchroni", width=11, channels=8),
    brainflow("Crown, Notion or Explore", width=12, channels=8),
    brainflow("BrainBit", width=12, channels=4),
    brainflow("Knight or BioListener", width=13, channels=8),
    brainflow("Ganglion", width=15, channels=4),
    _with_columns(brainflow("BrainAlive", width=17, channels=8), time=16, marker=15),
    brainflow("AAVAA", width=17, channels=8),
    replace(
        _UNICORN_RECORDER,
        name="BrainFlow's Unicorn",
        source="The board descriptions of BrainFlow 5.24.0",
        unchecked="the unit",
        advice="Its channels have the cap's labels.",
        columns=ColumnLayout(19, range(8), time=17, marker=18, counter=15, label_pattern="EXG{}"),
        rate_hz=None,
    ),
    brainflow("Galea", width=21, channels=10, first=7, version="5.12.1"),
    brainflow("Knight with IMU", width=22, channels=8),
    brainflow("Cyton", width=24, channels=8),
    brainflow("NTL", width=25, channels=8),
    brainflow("Ganglion with WiFi", width=25, channels=4),
    brainflow("OB3000", width=27, channels=23),
    brainflow("Galea", width=29, channels=16, first=9),
    brainflow("Cyton with Daisy", width=32, channels=16),
    brainflow("FreeEEG32 or IronBCI", width=35, channels=32),
    brainflow("Explore", width=36, channels=32),
    brainflow("FreeEEG128", width=131, channels=128),
    *(_neuroelectrics(channels, sensors) for channels in (8, 20, 32) for sensors in (0, 1, 3, 4)),
    _UNICORN_RECORDER,
    replace(
        _UNICORN_RECORDER,
        columns=ColumnLayout(19, range(8), marker=18, counter=14),
        other_labels=(*_UNICORN_IMU, "CNT", "BAT", "VALID", "DT", "STATUS"),
    ),
    *(_old_openbci_gui(channels, times) for channels in (4, 8, 16) for times in (0, 1, 2)),
)

DEVICES = (*_AMPLIFIERS, *_MOTION_SENSORS, *_EXPORTS, *_LAYOUTS)


def device_that_sends(name: str, stream_type: str, channel_count: int) -> Device | None:
    """The first row that fits a stream."""
    return next((one for one in DEVICES if one.stream and one.stream.fits(name, stream_type, channel_count)), None)


def is_motion_sensor(device: Device | None) -> bool:
    return device in _MOTION_SENSORS


def any_device(pattern_of: Callable[[Device], str]) -> re.Pattern[str]:
    """What matches wherever one device's pattern does."""
    return re.compile("|".join(f"(?:{pattern})" for pattern in dict.fromkeys(map(pattern_of, DEVICES)) if pattern))
