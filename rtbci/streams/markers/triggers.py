"""Where markers come from: a stream of words or numbers, or a trigger channel among the EEG."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, Problems, listed
from rtbci.devices.table import DEVICES
from rtbci.streams.eeg.channels import find_columns, labels_of
from rtbci.streams.eeg.roles import is_trigger
from rtbci.streams.info import Channel, StreamInfo
from rtbci.streams.markers.parse import MarkerParser, MarkerSettings
from rtbci.streams.selectors import MarkerSelector

SETTLE_S = 0.004  # the bits of a parallel port change this far apart at most, or one sample apart
LONGEST_PULSE_S = 0.25  # a code that stays longer is being held, not pulsed
ZEROS_OF_A_LINE = 3  # so many in a row show that a regular stream sends every sample, not only its codes
SUMMED_LINES = [label for device in DEVICES for label in device.summed_triggers]

Code = tuple[str, float]  # its text and its time


def marker_text(value: str | float) -> str:
    if isinstance(value, str):
        return value
    return str(int(value)) if float(value).is_integer() else str(value)


def _is_between(code: int, before: int, after: int) -> bool:
    """Whether a port that changes from `before` to `after` bit by bit can pass through `code`."""
    return (code ^ before) & ~(before ^ after) == 0


class TriggerLine:
    """Finds the codes in one line of samples. Each is reported a few milliseconds late, once its bits have settled.

    The line idles at 0, or at its first value if it keeps returning there. A code under way at the start is not
    reported, since its onset is unknown.
    """

    def __init__(self, name: str, rate_hz: float, settings: MarkerSettings, problems: Problems) -> None:
        self.name, self._problems, self._mask = name, problems, settings.trigger_mask
        self._has_meaning: Callable[[int], bool] = MarkerParser(settings, problems).knows_code
        self._settle_rows = max(1, int(SETTLE_S * rate_hz))
        self._idle = None if settings.trigger_idle is None else settings.trigger_idle & self._mask
        self._idle_is_certain = self._idle is not None
        self._idle_votes = 0  # codes that were pulses back to the first value, less those that were not
        self._value = math.nan
        self._idles_blank = False  # on any other line, a missing value changes nothing
        self._level: int | None = None  # the last that settled
        self._level_since_s = 0.0
        self._earlier_levels: tuple[int | None, int | None] = None, None
        self._pulses = False  # whether it has ever returned to idle
        self._unsettled: int | None = None
        self._unsettled_rows, self._changed_s = 0, 0.0

    def read(self, values: list[float], times: Sequence[float] | Floats) -> list[Code]:
        found: list[Code] = []
        if self._unsettled is None and values.count(self._value) == len(values):
            return found
        if self._level is None:
            self._idles_blank = math.isnan(values[0])
        for row, raw in enumerate(values):
            value = 0.0 if self._idles_blank and math.isnan(raw) else raw
            if value != self._value and abs(value) < 2**62:
                self._value = value
                self._change(round(value) & self._mask, float(times[row]), found)
            if self._unsettled is not None:
                self._unsettled_rows += 1
                if self._unsettled_rows > self._settle_rows:
                    self._settle(found)
        return found

    def finish(self) -> list[Code]:
        """The code that began in the very last samples, if any."""
        found: list[Code] = []
        self._settle(found)
        return found

    def _change(self, code: int, t: float, found: list[Code]) -> None:
        if self._level is None:
            self._level, self._level_since_s = code, t
            self._idle = self._idle if self._idle_is_certain else code
        if code == (self._level if self._unsettled is None else self._unsettled):
            return
        pending = self._unsettled
        is_on_its_way = pending is not None and not self._is_idle(pending) and _is_between(pending, self._level, code)
        if not is_on_its_way:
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
        elif not self._uncovers(code, before):
            found.append((str(self._without_idle_bits(code)), self._changed_s))
        self._earlier_levels = self._earlier_levels[1], before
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

    def _uncovers(self, code: int, before: int) -> bool:
        """Whether `code` is a pulse that shows again now that a second one, on other bits, has ended."""
        at_rest, first = self._earlier_levels
        if not self._pulses or at_rest is None or self._is_idle(before):
            return False
        return self._is_idle(at_rest) and first == code == code & before

    def _without_idle_bits(self, code: int) -> int:
        """Unused inputs that stay high, as on a BioSemi, are added to every code."""
        idle = self._idle or 0
        rides_on_idle = self._is_idle(idle) and code & idle == idle
        return code ^ idle if rides_on_idle and not self._has_meaning(code) and self._has_meaning(code ^ idle) else code


class MarkerStream:
    """Stamps are taken as they are, whatever rate the stream declares."""

    def __init__(
        self,
        info: StreamInfo,
        selector: MarkerSelector,
        settings: MarkerSettings | None = None,
        problems: Problems | None = None,
    ) -> None:
        info.check_limits()
        self._column = find_columns([selector.channel], labels_of(info), "streams.markers.channel", "its channels")[0]
        self._offset_s = selector.offset_s
        self._period_s = 1 / info.rate_hz if info.rate_hz and info.format != "string" else 0.0
        self._last: tuple[Any, float] = None, 0.0
        self._zeros = 0
        settings = settings or MarkerSettings()
        if "trigger_mask" not in settings.model_fields_set:  # unlike a Status channel, it has no bits of other use
            settings = settings.model_copy(update={"trigger_mask": -1})
        self._line = TriggerLine(f'"{info.name}"', info.rate_hz or 0, settings, problems or Problems())

    def read(self, rows: Sequence[Sequence[Any]], stamps: Iterable[float]) -> Iterator[Code]:
        for row, stamp in zip(rows, stamps, strict=True):
            value, t = row[self._column], float(stamp) + self._offset_s
            if not self._period_s:
                yield marker_text(value), t
            elif self._zeros >= ZEROS_OF_A_LINE and (not math.isfinite(value) or float(value).is_integer()):
                yield from self._line.read([value], [t])
            else:
                yield from self._read_sparse(value, t)

    def _read_sparse(self, value: float, t: float) -> Iterator[Code]:
        """Many programs declare a rate, and yet send only their codes."""
        last, last_s = self._last
        self._last = value, t
        held = value == last and t - last_s < 2 * self._period_s
        if self._zeros < ZEROS_OF_A_LINE:
            self._zeros = self._zeros + 1 if value == 0 and held else 0
        if value == 0:
            self._line.read([0], [t])
        elif not held:
            yield marker_text(value), t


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
