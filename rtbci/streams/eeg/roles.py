"""What a channel is for, going by its label and type."""

import re

from rtbci.base.text import comparable
from rtbci.devices.table import any_device
from rtbci.streams.info import OTHER_TYPE, TRIGGER_TYPE, Channel

# Matched against the whole name, without its spaces and punctuation.
_TRIGGER = re.compile(
    r"(eeg|device|hardware|event|stim(ulus)?|lsl|ttl|d)?"
    r"(trig(ger)?s?|trg|ttl|markers?|mrk|status|sti(m(ulus|uli|ulations?)?)?|events?|ereignis)"
    r"(channel|ids?|codes?|values?(int)?|in(put)?|hardware|line)?\d*"
)
_NOT_SIGNAL = re.compile(
    # Bookkeeping
    r"count|stamp|index|^idx|^time|^cnt|^seq|packet|package|^sampl(e|ing)|^epoch|^frame|^unnamed|^row\b|^rownames?$"
    r"|^(trial|block|run|session|subject|participant)(?![a-z])|^marker|^event|^stimulus|^misc$|not used|^other"
    # The device's own state
    r"|batter|valid|interpol|impedance|quality|^hsi[_ ]|headband|rssi|status"
    # Other sensors
    r"|^acc|freeacc|gyr|^mag[ _xyz]|^quat|^euler|^q[wxyz0-3]$|aux|^ppg|^gsr|^eda\b|^temp(?!oral)|^resp"
    r"|^digital|^analog|photo|diode|^spo2|^pleth|^audio"
    # Figures derived from the EEG
    r"|^(delta|theta|alpha|beta|gamma)[_ ]"
)
_BOOKKEEPING = any_device(lambda device: device.not_eeg_pattern)
_REFERENCE = re.compile(r"eog|ecg|ekg|emg")
_ELECTRODE = re.compile(r"(fp|af|f|ft|fc|t|c|tp|cp|p|po|o|i|n|a|m)(z|\d\d?)h?")
_DECORATED = re.compile(r"(?:(?:eeg|raw)[ ._-]+)?(.+?)(?:[ _-]+(?:ref|le|avg|car))?")


def plain(label: str) -> str:
    """A label without letter case, or the dots with which EDF files pad it."""
    return comparable(label).rstrip(".")


def electrode_name(label: str) -> str:
    """A plain label without what exporters put around an electrode's name, as in "EEG Cz-REF" or "EEG.Cz"."""
    found = _DECORATED.fullmatch(plain(label))
    return found[1] if found else plain(label)


def is_electrode(label: str) -> bool:
    """Whether this is the name of a place in the 10-10 system."""
    return bool(_ELECTRODE.fullmatch(electrode_name(label)))


def is_trigger(channel: Channel) -> bool:
    if channel.type == OTHER_TYPE:
        return False
    return any(_TRIGGER.fullmatch(re.sub(r"[\W_]", "", plain(text))) for text in (channel.label, channel.type))


def kind_of(channel: Channel) -> str:
    """One of "eeg", "eog", "ecg" and "emg"."""
    found = _REFERENCE.search(f"{channel.type} {channel.label}".casefold())
    return found[0].replace("ekg", "ecg") if found else "eeg"


def is_signal(channel: Channel) -> bool:
    """Whether the channel is EEG, or a reference for cleaning it."""
    if channel.type in (OTHER_TYPE, TRIGGER_TYPE):
        return False
    if kind_of(channel) != "eeg":
        return True
    names = plain(channel.label), plain(channel.type)
    return not is_trigger(channel) and not any(_NOT_SIGNAL.search(one) or _BOOKKEEPING.fullmatch(one) for one in names)
