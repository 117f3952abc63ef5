"""What vendors' programs write, as data. Names are compared without letter case."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class ColumnLayout:
    """The columns of a table that has no headings, counted from 0."""

    name: str
    width: int
    eeg: range
    time: int | None  # holds Unix time, by which the layout is recognised
    marker: int | None
    counter: int | None = 0  # recognises a layout that has no time
    labels: str = ""  # with commas between them, or one pattern that takes the column's number
    unit: str = "microvolts"
    rate_hz: float | None = None
    title: str = ""  # must stand above the rows


def _brainflow(name: str, width: int, channels: int, first: int = 1) -> ColumnLayout:
    return ColumnLayout(
        f"BrainFlow's {name}", width, range(first, first + channels), width - 2, width - 1, labels="EXG{}"
    )


def _neuroelectrics(channels: int, sensors: int) -> ColumnLayout:
    width = channels + sensors + 2
    return ColumnLayout("Neuroelectrics", width, range(channels), width - 1, width - 2, counter=None, unit="nanovolts")


def _old_openbci_gui(channels: int, times: int) -> ColumnLayout:
    return ColumnLayout(
        "OpenBCI GUI", 4 + channels + times, range(1, 1 + channels), None, None, title="OpenBCI Raw EEG"
    )


# Of the layouts that fit a table, the first whose EEG columns all vary is taken, or else the last.
BOARDS = (
    _brainflow("Callibri", width=4, channels=1),
    _brainflow("Muse 2016 or Enophone", width=7, channels=4),
    _brainflow("Muse, BrainBit or Explore", width=8, channels=4),
    _brainflow("PiEEG", width=11, channels=8),
    _brainflow("Crown, Notion, Explore or ANT Neuro", width=12, channels=8),
    _brainflow("BrainBit", width=12, channels=4),
    _brainflow("Ganglion", width=15, channels=4),
    ColumnLayout("BrainFlow's BrainAlive or AAVAA", 17, range(1, 9), time=16, marker=15, labels="EXG{}"),
    _brainflow("BrainAlive or AAVAA", width=17, channels=8),
    ColumnLayout(
        "BrainFlow's Unicorn", 19, range(8), time=17, marker=18, counter=15, labels="Fz,C3,Cz,C4,Pz,PO7,Oz,PO8"
    ),
    _brainflow("ANT Neuro", width=20, channels=16),
    _brainflow("Galea", width=21, channels=10, first=7),
    _brainflow("Cyton", width=24, channels=8),
    _brainflow("NTL", width=25, channels=8),
    _brainflow("Ganglion with WiFi", width=25, channels=4),
    _brainflow("Galea", width=29, channels=16, first=9),
    _brainflow("Cyton with Daisy", width=32, channels=16),
    _brainflow("FreeEEG32", width=35, channels=32),
    _brainflow("ANT Neuro or Explore", width=36, channels=32),
    _brainflow("ANT Neuro", width=60, channels=32),
    _brainflow("ANT Neuro", width=68, channels=64),
    _brainflow("ANT Neuro", width=92, channels=64),
    _brainflow("FreeEEG128", width=131, channels=128),
    *(_neuroelectrics(channels, sensors) for channels in (8, 20, 32) for sensors in (0, 1, 3, 4)),
    ColumnLayout("Unicorn Recorder", 17, range(8), time=None, marker=None, counter=15, rate_hz=250),
    *(_old_openbci_gui(channels, times) for channels in (4, 8, 16) for times in (0, 1, 2)),
)

# Neuroelectrics names the channels of NAME.easy in NAME.info.
NEUROELECTRICS_LABEL = re.compile(r"^\s*Channel (\d+): *(\S+)", re.MULTILINE)

EEG_STREAM_TYPES = ("eeg", "exg", "signal", "data")  # as LSL programs declare them

# Headings, without any unit.
TIME = re.compile(
    r"t|(lsl|unix|original|elapsed|system|device)?[ _.]?time[ _.]?(stamps?|point)?s?"
    r"|seconds|secs?|millis(econds)?|date[ _.]?time|zeit(stempel)?|uhrzeit|temps|tiempo|tempo|tijd|sampletimefine"
)
EVENTS = re.compile(  # besides the names of trigger channels
    r"labels?|annotations?|condition|elements|(trial|marker|event|stim(ulus)?)[ _.]?(type|name|label|text|description)"
)
ABOUT_EVENTS = re.compile(r"marker(index|type)|event[ _.]?(date|duration)")  # EmotivPRO and OpenViBE
QUATERNION = re.compile(r"(.*[ _.])?(q|quat|quaternion|orientation|rot)[ _.]?[wxyz0-3]")
TURNING = re.compile(r"(mot\.)?(gyr.*|euler.*|yaw|pitch|roll|heading)")
OTHER_MOTION = re.compile(r"(mot\.)?(acc.*|mag[ _.]?[xyz]|magnet.*)")
COUNTER = re.compile(r"|unnamed: 0|x|.*(counter|index)|(packet|package|sample)s?[ _.]?(num(ber)?|no|nr|id)?|cnt|seq")
EMOTIV_EEG_PREFIX = "EEG."

# A column that says which samples never arrived, and its value for those that did.
RECEIVED = {"eeg.interpolated": 0, "interpolated": 0, "validation indicator": 1}

OPENVIBE_TIME = re.compile(r"time[:.](\d+(?:\.\d+)?)hz")
OPENVIBE_EVENTS = re.compile(r"event[ _.]?id")  # several codes may share a cell, with colons between them
OPENVIBE_EVENT_TIMES = re.compile(r"event[ _.]?date")

XSENS_TIME = "sampletimefine"
XSENS_TICKS_S = (1e-6, 1e-4)  # DOT, and the MT series; the count starts again at 2**32

# In the lines above the headings: OpenBCI, BciPy, EmotivPRO ("eeg_128;mot_32"), Xsens, and people's own.
STATED_RATE = re.compile(
    r"(?:(?:sampl(?:e|ing)|output|update)[ _]?(?:rate|freq(?:uency)?)|(?:^|[,;\t#%\"]) *(?:s?rate|fs|sfreq))"
    r"(?: ?[(\[]?hz[)\]]?)?[ \t,;:=|\"]*(?:eeg_)?(\d+(?:[.,]\d+)?) ?(k(?=hz))?",
    re.IGNORECASE | re.MULTILINE,
)

BCIPY_EVENTS_FILE = "triggers.txt"
BCIPY_DATA_FILE = re.compile(r"raw_data|eeg_.*")

BCI2000_STIMULUS_STATES = ("stimuluscode", "stimulusbegin", "flashing")  # not 0 while a stimulus is shown
BCI2000_STATES = (
    *BCI2000_STIMULUS_STATES,
    *("stimulustype", "phaseinsequence", "running", "recording", "sourcetime", "stimulustime"),
    *("currenttarget", "selectedtarget", "selectedrow", "selectedcolumn", "displayresults", "fakefeedback"),
)

BIOSEMI_STATUS = "Status"
BIOSEMI_NEW_EPOCH = 1 << 16  # this bit of Status rises where the recording goes on after a pause
