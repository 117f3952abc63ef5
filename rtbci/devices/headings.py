"""The headings that tables have: the words that many programs use, and those from the table of devices.

They are compared in lower case.
"""

import re

from rtbci.devices.table import DEVICES, any_device

TICK_COUNTERS = {device.tick_counter.heading: device.tick_counter for device in DEVICES if device.tick_counter}
TITLE_LABELS = any_device(lambda device: device.title_labels_pattern)
TIME_WITH_RATE = any_device(lambda device: device.rate_heading_pattern)
EVENT_CODES = any_device(lambda device: device.event_codes_pattern)
EVENT_TIMES = any_device(lambda device: device.event_times_pattern)
ABOUT_EVENTS = re.compile(f"{EVENT_TIMES.pattern}|{any_device(lambda device: device.about_events_pattern).pattern}")

EEG_STREAM_TYPES = ("eeg", "exg", "signal", "data")  # as LSL programs declare them

# Headings, without any unit.
TIME = re.compile(
    r"t|(lsl|unix|original|elapsed|system|device)?[ _.]?time[ _.]?(stamps?|point)?s?"
    r"|seconds|secs?|millis(econds)?|date[ _.]?time|zeit(stempel)?|uhrzeit|temps|tiempo|tempo|tijd|"
    + "|".join(TICK_COUNTERS)
)
EVENTS = re.compile(  # besides the names of trigger channels
    r"labels?|annotations?|condition|elements|(trial|marker|event|stim(ulus)?)[ _.]?(type|name|label|text|description)"
)
QUATERNION = re.compile(r"(.*[ _.])?(q|quat|quaternion|orientation|rot)[ _.]?[wxyz0-3]")
TURNING = re.compile(r"(mot\.)?(gyr.*|euler.*|yaw|pitch|roll|heading)")
OTHER_MOTION = re.compile(r"(mot\.)?(acc.*|mag[ _.]?[xyz]|magnet.*)")
COUNTER = re.compile(r"|unnamed: 0|x|.*(counter|index)|(packet|package|sample)s?[ _.]?(num(ber)?|no|nr|id)?|cnt|seq")

# In the lines above the headings: OpenBCI, BciPy, Emotiv ("eeg_128;mot_32", "sampling:128"), Xsens, and people's own.
STATED_RATE = re.compile(
    r"(?:(?:sampl(?:e|ing)|output|update)[ _]?(?:rate|freq(?:uency)?)"
    r"|(?:^|[,;\t#%\"]) *(?:s?rate|fs|sfreq|sampling(?=:)))"
    r"(?: ?[(\[]?hz[)\]]?)?[ \t,;:=|\"]*(?:eeg_)?(\d+(?:[.,]\d+)?) ?(k(?=hz))?",
    re.IGNORECASE | re.MULTILINE,
)
