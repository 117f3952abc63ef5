"""The headings, states and file names that vendors' programs write. Names are compared without letter case."""

import re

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
