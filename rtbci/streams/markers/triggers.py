"""Finds the codes in a line of levels, such as a trigger channel among the EEG."""

import math
from collections.abc import Sequence

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, Problems, listed
from rtbci.devices.table import DEVICES
from rtbci.streams.eeg.channels import find_columns
from rtbci.streams.eeg.roles import is_trigger
from rtbci.streams.info import Channel, StreamInfo
from rtbci.streams.markers import accounts
from rtbci.streams.markers.accounts import MarkerAccount
from rtbci.streams.markers.parse import MarkerParser, MarkerSettings
from rtbci.streams.markers.smoothed import Step, StepRestorer

LONGEST_PULSE_S = 0.25  # a code that stays longer is being held, not pulsed
WHOLE_WITHIN = 0.02  # scaling to a file's units and back leaves a code this near to a whole number
SUMMED_LINES = [label for device in DEVICES for label in device.summed_triggers]

Code = tuple[str, float]  # its text and its time


def marker_text(value: str | float) -> str:
    if isinstance(value, str):
        return value
    if float(value).is_integer():
        return str(int(value))
    is_single_precision = abs(value) < 1e30 and float(np.float32(value)) == value  # where 0.1 is 0.10000000149
    return str(np.float32(value) if is_single_precision else value)


def _is_between(code: int, before: int, after: int) -> bool:
    """Whether a port that changes from `before` to `after` bit by bit can pass through `code`."""
    return (code ^ before) & ~(before ^ after) == 0


class TriggerLine:
    """Finds the codes in one line of samples. Each is reported a few milliseconds late, once its bits have settled.

    The line idles at 0, or at its first value if it keeps returning there. A code under way at the start is not
    reported, since its onset is unknown.
    """

    def __init__(self, name: str, rate_hz: float, settings: MarkerSettings, problems: Problems) -> None:
        self.name = name
        self.account = MarkerAccount(name, problems)  # of the changes that give no code
        self._problems = problems
        self._mask = settings.trigger_mask
        self._mask_rule = accounts.MASKED_AS_ASKED if "trigger_mask" in settings.model_fields_set else accounts.MASKED
        self._parser = MarkerParser(settings, problems)
        self._has_meaning = self._parser.knows
        self._settle_s = settings.trigger_settle_s
        self.set_rate(rate_hz)
        self._restorer: StepRestorer | None = None  # once the line has shown values between its codes
        self._unmasked: int | None = None
        self._idle = None if settings.trigger_idle is None else settings.trigger_idle & self._mask
        self._idle_is_certain = self._idle is not None
        self._idle_votes = 0  # codes that were pulses back to the first value, less those that were not
        self._value = math.nan
        self._idles_blank = False  # on any other line, a missing value changes nothing
        self._level: int | None = None  # the last that settled
        self._level_since_s = 0.0
        self._covered: int | None = None  # the code to which the present one added its bits
        self._pulses = False  # whether it has ever returned to idle
        self._unsettled: int | None = None
        self._unsettled_rows, self._changed_s = 0, 0.0

    def set_rate(self, rate_hz: float) -> None:
        self._settle_rows = max(1, int(self._settle_s * rate_hz)) if self._settle_s else 0

    def read(self, values: list[float], times: Sequence[float] | Floats) -> list[Code]:
        found: list[Code] = []
        if self._unsettled is None and self._restorer is None and values.count(self._value) == len(values):
            return found
        if self._level is None:
            self._idles_blank = math.isnan(values[0])
        for row, raw in enumerate(values):
            value = 0.0 if self._idles_blank and math.isnan(raw) else raw
            if (value != self._value or self._restorer) and abs(value) < 2**62:
                self._take(value, float(times[row]), found)
            if self._unsettled is not None:
                self._unsettled_rows += 1
                if self._unsettled_rows > self._settle_rows:
                    self._settle(found)
        return found

    def finish(self) -> list[Code]:
        """The code that began in the very last samples, if any."""
        found: list[Code] = []
        self._take_restored(self._restorer.finish() if self._restorer else [], found)
        self._settle(found)
        return found

    def _take(self, value: float, t: float, found: list[Code]) -> None:
        self._value = value
        is_between_codes = self._restorer is None and abs(value - round(value)) > WHOLE_WITHIN
        if is_between_codes and self._has_meaning(marker_text(value)):
            self._settle(found)
            found.append((marker_text(value), t))
            return
        if is_between_codes and self._unmasked is not None:
            self._restorer = StepRestorer(self._unmasked, self._settle_rows)
            self._problems.report(
                "trigger_filtered",
                f"{self.name} holds values that are not whole numbers, such as {value:.3g}, as if it were filtered, "
                "resampled or scaled. Each pulse is read by its height, which can mistake a large code for its "
                "neighbour. Check the counts, and if you can, record this channel as it comes.",
                each=True,
            )
        if self._restorer:
            self._take_restored(self._restorer.add(value, t), found)
        else:
            self._change(round(value), t, found)

    def _take_restored(self, steps: list[Step], found: list[Code]) -> None:
        for level, t in steps:
            self._change(level, t, found)
            self._settle(found)

    def _change(self, unmasked: int, t: float, found: list[Code]) -> None:
        code = unmasked & self._mask
        if code != unmasked and self._mask_rule is accounts.MASKED and self._has_meaning(unmasked):
            code = unmasked  # the default mask yields to a code that is listed
        has_risen = self._unmasked is not None and unmasked & ~self._unmasked != 0
        self._unmasked = unmasked
        if self._level is None:
            self._level, self._level_since_s = code, t
            self._idle = self._idle if self._idle_is_certain else code
            if code and self._has_meaning(code):
                self.account.drop_unread(accounts.AT_START, str(code))
        if code == (self._level if self._unsettled is None else self._unsettled):
            if has_risen:
                self.account.drop_unread(self._mask_rule, str(unmasked))
            return
        pending = self._unsettled
        if pending is not None and not self._is_idle(pending) and _is_between(pending, self._level, code):
            self.account.drop_unread(accounts.UNSETTLED, str(pending))
        else:
            self._settle(found)
            self._changed_s = t
        self._unsettled, self._unsettled_rows = code, 0

    def _is_idle(self, code: int) -> bool:
        return code == 0 or (code == self._idle and self._idle_votes >= 0)

    def _settle(self, found: list[Code]) -> None:
        code, before = self._unsettled, self._level
        self._unsettled = None
        if code is None or before is None:
            return
        self._judge_idle(code, before)
        if self._is_idle(code):
            self._pulses = True
        elif self._ends_overlap(code, before):
            self.account.drop_unread(accounts.OVERLAP, str(code))
        else:
            found.append((str(self._without_held_bits(code, before)), self._changed_s))
        overlaps = self._pulses and not (self._is_idle(before) or self._is_idle(code)) and code & before == before
        self._covered = before if overlaps else None
        self._level, self._level_since_s = code, self._changed_s

    def _judge_idle(self, code: int, before: int) -> None:
        """A first value other than 0 is either the idle level, or a code left from before on a line that holds them."""
        if self._idle_is_certain or not self._idle or before == self._idle:
            return
        if code == 0 and (self._idle_votes <= 0 or self._has_meaning(self._idle)):
            self._idle = 0
        elif code != self._idle:
            self._idle_votes -= 1
        elif not self._has_meaning(code):
            self._idle_votes += 1
        else:
            self._idle_votes += 1 if self._changed_s - self._level_since_s <= LONGEST_PULSE_S else -1
            if self._is_idle(code):
                self._problems.report(
                    "trigger_idles_at_code",
                    f"{self.name} rests at {code}, so that is not read as a marker, though [markers] lists it. "
                    "If it is a marker, set markers.trigger_idle = 0.",
                )
        if self._idle_votes < 0 and self._has_meaning(self._idle):  # an idle value is seldom listed
            self._idle = 0

    def _ends_overlap(self, code: int, before: int) -> bool:
        """Whether `code` is merely what is left of two pulses on different bits, now that one has ended."""
        if self._covered is None or code & before != code:
            return False
        return code == self._covered or (self._parser.knows_numbers and not self._parser.lists(before))

    def _without_held_bits(self, code: int, before: int) -> int:
        """Bits that were high already, from unused inputs or a key that is down, are added to a code."""
        if self._parser.lists(code):
            return code
        idle = self._idle if self._idle and self._is_idle(self._idle) else 0
        for held in idle, before if self._pulses else 0:
            if code & held == held and self._has_meaning(code ^ held):
                return code ^ held
        return code


def trigger_lines(
    info: StreamInfo, labels: list[str], signals: list[int], settings: MarkerSettings, problems: Problems
) -> dict[int, TriggerLine]:
    """The trigger channels of an EEG stream, by column. `labels` name all its columns, and `signals` are the EEG's."""
    asked = named_trigger_column(labels, settings)
    named = [Channel(label, type=one.type) for label, one in zip(labels, info.channels, strict=True)]
    found = [i for i, channel in enumerate(named) if is_trigger(channel) and i not in signals]
    found = [i for i in found if labels[i] in SUMMED_LINES][:1] or found
    if asked and (others := [labels[i] for i in found if i not in asked]):
        message = f'markers.trigger_channel is "{labels[asked[0]]}", so these are not read: {listed(others)}.'
        problems.report("marker_source_unused", message, each=True)
    rate_hz = info.rate_hz or 0
    return {i: TriggerLine(f'trigger channel "{labels[i]}"', rate_hz, settings, problems) for i in asked or found}


def named_trigger_column(labels: list[str], settings: MarkerSettings) -> list[int]:
    if settings.trigger_channel is None:
        return []
    try:
        return find_columns([settings.trigger_channel], labels, "markers.trigger_channel", "the stream's")
    except InputError:
        if settings.needs_trigger_channel:
            raise
        return []
