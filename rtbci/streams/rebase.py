"""Puts a live stream's stamps on the local LSL clock, even if they are in Unix time or step, and keeps them there."""

import math
import statistics
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, Problems
from rtbci.streams.info import StreamInfo
from rtbci.streams.selectors import StreamSelector

ON_TIME_S = 2.0
OTHER_CLOCK_S = 600.0  # nearer than this, a backlog or a marker sent in advance could explain it
UNIX_MILLISECONDS = 1e11
MOST_CLOCKS = 8
DELAY_WINDOW_S = 1.0
STEADY_WINDOWS = 3
USUAL_DELAY_MARKERS = 9
LEAST_CHANGE_S = 0.01  # the quickest chunk of a second varies by a few milliseconds over Bluetooth


@dataclass
class ForeignClock:
    """A clock other than LSL's. Streams on the same one share it, and so stay in step."""

    shift_s: Callable[[], float]  # what to add to its stamps
    correction_s: float = 0.0  # what the arrivals of a regular stream show must be added to that
    first_stream: str | None = None  # the name of the first that was put on it
    first_delay_s: float = 0.0  # from that one's stamp, once moved, to its arrival


@dataclass
class ForeignClocks:
    unix: ForeignClock
    others: deque[ForeignClock] = field(default_factory=lambda: deque(maxlen=MOST_CLOCKS))

    def find(self, shift_s: float, nearly_s: float) -> ForeignClock:
        for clock in self.unix, *self.others.copy():
            if abs(clock.shift_s() - shift_s) < nearly_s:
                return clock
        self.others.append(clock := ForeignClock(lambda: shift_s))
        return clock


class _ClockAdjustmentDetector:
    """Tells an adjusted clock from a slow link, by the quickest chunk of each second.

    A backlog grows or drains. If the least delay moves to a new value and stays there, the clock has moved.
    """

    def __init__(self) -> None:
        self._least_s: deque[float] = deque(maxlen=STEADY_WINDOWS)
        self._window_least_s, self._window_ends_s = math.inf, -math.inf
        self._usual_s: float | None = None

    def add(self, delay_s: float, now_s: float) -> float:
        """Returns by how much the clock has been put back, which is nearly always 0."""
        self._window_least_s = min(self._window_least_s, delay_s)
        if now_s < self._window_ends_s:
            return 0.0
        if now_s < self._window_ends_s + DELAY_WINDOW_S:
            self._least_s.append(self._window_least_s)
        else:  # the stream had paused, and what comes first may be old
            self._least_s.clear()
        self._window_least_s, self._window_ends_s = math.inf, now_s + DELAY_WINDOW_S
        return self._steady_change() if len(self._least_s) == STEADY_WINDOWS else 0.0

    def _steady_change(self) -> float:
        least_s, spread_s = min(self._least_s), max(self._least_s) - min(self._least_s)
        if self._usual_s is None:
            self._usual_s = least_s if spread_s < 5 * LEAST_CHANGE_S else None
            return 0.0
        change_s = least_s - self._usual_s
        allowed_spread_s = min(max(LEAST_CHANGE_S, abs(change_s) / 4), 5 * LEAST_CHANGE_S)
        if abs(change_s) < LEAST_CHANGE_S or spread_s > allowed_spread_s:
            return 0.0
        self._least_s.clear()
        return change_s


class Rebaser:
    def __init__(
        self, info: StreamInfo, selector: StreamSelector, clocks: ForeignClocks, problems: Problems, delay_s: float = 0
    ) -> None:
        """`delay_s` is `markers.delay_s`, which explains marker stamps that are off by as much."""
        self._info, self._selector, self._clocks, self._problems = info, selector, clocks, problems
        self._regular = selector.role != "markers"
        self._delay_s = 0.0 if self._regular else delay_s
        self._has_complained = False
        self._last = math.nan
        self._clock: ForeignClock | None = None
        self.offset_s = 0.0
        self._forget_delays()

    def _forget_delays(self) -> None:
        self._adjustments = _ClockAdjustmentDetector()
        self._correction_s = 0.0
        self._first_delays_s: list[float] = []

    @property
    def rebased(self) -> bool:
        return self._clock is not None

    def split(self, stamps: Floats, now_s: float) -> list[tuple[slice, float]] | None:
        """None if `offset_s` serves for all `stamps`; or else the offset of each part. Milliseconds become seconds."""
        previous, newest = self._last, stamps.item(-1)
        if newest > UNIX_MILLISECONDS:
            stamps /= 1000
            newest = stamps.item(-1)
        self._last = newest
        if self._clock and math.isfinite(newest):
            self._follow(self._clock, now_s - newest, now_s)
        age_s = now_s - newest - self.offset_s - self._selector.offset_s
        if -ON_TIME_S < age_s < ON_TIME_S or self._info.speed != 1 or not math.isfinite(age_s):
            return None
        steps = np.diff(stamps, prepend=previous)
        stepped = np.flatnonzero(steps < -1 if age_s > 0 else steps > 1) if self._regular else np.empty(0, int)
        starts_ahead = self._regular and math.isnan(previous) and age_s + newest - stamps[0] < -ON_TIME_S
        if abs(age_s) < OTHER_CLOCK_S and not len(stepped) and not starts_ahead:
            if (not self._regular or math.isnan(previous)) and abs(age_s - self._delay_s) >= ON_TIME_S:
                self._complain(age_s)
            return None
        before_s = self.offset_s
        row = int(stepped[-1]) if len(stepped) else 0
        self._rebase(now_s - newest, age_s, nearly_s=1.0 if len(stepped) else 30.0)
        after = slice(row, None), self.offset_s
        return [(slice(0, row), before_s), after] if row else [after]

    def _complain(self, age_s: float) -> None:
        if self._has_complained:
            self._problems.counts["clock_mismatch"] += 1
            return
        self._has_complained = True
        found = f'stamps of "{self._info.name}" are {abs(age_s):.0f} s {"old" if age_s > 0 else "ahead"}'
        cure = f"If it has a clock of its own, {self._cure(age_s)}"
        self._problems.report("clock_mismatch", f"{found}, and are taken as LSL time all the same. {cure}", each=True)

    def _cure(self, lag_s: float) -> str:
        key = f"streams.{self._selector.role}.offset_s"
        return f"add about {lag_s:.2f} to {key}, or make its program stamp with LSL's local_clock()."

    def _follow(self, clock: ForeignClock, by_arrival_s: float, now_s: float) -> None:
        shift_s = clock.shift_s()
        if not self._regular:
            self._choose_correction(clock, by_arrival_s - shift_s)
        elif change_s := self._adjustments.add(by_arrival_s - shift_s - self._correction_s, now_s):
            clock.correction_s = self._correction_s = self._correction_s + change_s
            self._problems.report(
                "clock_adjusted",
                f'the clock of "{self._info.name}" has moved by {-1000 * change_s:+.0f} ms, and is followed. '
                "Stamps in LSL time (muselsl: --lsltime) do not do that.",
            )
        self.offset_s = shift_s + self._correction_s

    def _choose_correction(self, clock: ForeignClock, delay_s: float) -> None:
        """Markers are too irregular to measure a clock by, but they show whether theirs has moved with the EEG's."""
        usual_s = statistics.median(self._first_delays_s or [0.0])
        choices_s = self._correction_s, clock.correction_s
        self._correction_s = min(choices_s, key=lambda correction_s: abs(delay_s - correction_s - usual_s))
        if len(self._first_delays_s) < USUAL_DELAY_MARKERS:
            self._first_delays_s.append(delay_s - self._correction_s)

    def _rebase(self, by_arrival_s: float, age_s: float, nearly_s: float) -> None:
        complaint = f'the stamps of "{self._info.name}" are {abs(age_s):.0f} s off the LSL clock'
        if not self._selector.rebase:
            raise InputError(
                f"{complaint}. Make its program use LSL time (muselsl: --lsltime), "
                f"or set streams.{self._selector.role}.rebase = true."
            )
        clock = self._clock = self._clocks.find(by_arrival_s, nearly_s)
        self._forget_delays()
        self._choose_correction(clock, by_arrival_s - clock.shift_s())
        self.offset_s = clock.shift_s() + self._correction_s
        message = f"{complaint}, so they are moved onto it."
        delay_s = by_arrival_s - self.offset_s
        if clock.first_stream in (None, self._info.name):
            clock.first_stream, clock.first_delay_s = self._info.name, delay_s
            if clock is not self._clocks.unix:
                message += " Only their arrival shows by how much, so the link's delay is not made up for."
        else:
            lag_s = delay_s - clock.first_delay_s - self._selector.offset_s
            message += (
                f' They are near those of "{clock.first_stream}", so the two are taken to share a clock; by their '
                f"arrival they differ by {abs(lag_s):.2f} s. If each has its own, {self._cure(lag_s)}"
            )
        self._problems.report("clock_rebased", message, each=True)
