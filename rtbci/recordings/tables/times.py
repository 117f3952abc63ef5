"""When each row of a table was sampled, going by its time column, its counter and its stated rate."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtbci.base.arrays import Floats, Indices
from rtbci.base.errors import InputError, log
from rtbci.base.text import comparable
from rtbci.devices import headings
from rtbci.recordings.tables.clock_times import DAY_S, clock_seconds
from rtbci.recordings.tables.columns import Column

SECONDS_PER_UNIT = {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "millis": 1e-3}
SECONDS_PER_UNIT |= {"milliseconds": 1e-3, "us": 1e-6, "μs": 1e-6, "microseconds": 1e-6, "ns": 1e-9, "min": 60.0}
UNIX_TIME_FROM_S = 1e9
_LONGEST_STEP_S = 0.05  # as milliseconds, a longer step would mean over 20 kHz
_SHORTEST_GAP_S = 0.02  # fewer lost samples than this shift a response too little to matter


@dataclass(frozen=True)
class Timing:
    stamps: Floats
    rate_hz: float | None
    known: bool  # False: the stamps merely count rows
    breaks_s: list[float]


def stated_rate(title: str, columns: list[Column], decimal_mark: str) -> float | None:
    for column in columns:
        if found := headings.TIME_WITH_RATE.fullmatch(column.name):
            return float(found[found.lastindex or 0]) or None
    if not (found := headings.STATED_RATE.search(title)):
        return None
    number = found[1].replace(",", ".") if decimal_mark == "," else found[1].partition(",")[0]
    return float(number) * (1000 if found[2] else 1) or None


def find_time(columns: list[Column]) -> Column | None:
    """Of several time columns, the first that neither counts the rows nor stands still."""
    named = [column for column in columns if column.holds_times and (column.texts or column.numbers is not None)]

    def is_poor(column: Column) -> bool:
        if column.numbers is None:
            return len(set(column.texts.values())) < 2
        steps = np.diff(column.numbers[np.isfinite(column.numbers)])
        return not steps.any() or (not column.channel.unit and np.median(steps) == 1)

    return min(named, key=is_poor, default=None)


def looks_like_time(column: Column) -> bool:
    """Whether the values are evenly spaced seconds, or Unix time."""
    if column.numbers is None or len(column.numbers) < 20 or not np.isfinite(column.numbers).all():
        return False
    steps = np.diff(column.numbers)
    if is_unix_time(column.numbers):
        return bool((steps >= 0).mean() > 0.9 and steps.sum() > 0)
    usual = np.median(steps)
    return bool(0 < usual < _LONGEST_STEP_S and (steps > 0).all() and np.median(np.abs(steps - usual)) < usual / 4)


def is_unix_time(values: Floats) -> bool:
    """In seconds, or in any thousandth of them."""
    known = values[np.isfinite(values)]
    if not len(known) or known.min() < UNIX_TIME_FROM_S:
        return False
    return bool(known.max() * unix_scale(known.min()) < 5 * UNIX_TIME_FROM_S)


def unix_scale(value: float) -> float:
    return float(1000.0 ** -math.floor(math.log(value / UNIX_TIME_FROM_S, 1000)))


def time_rows(path: Path, count: int, time: Column | None, counters: list[Floats], rate_hz: float | None) -> Timing:
    lost = max(map(_lost_before, counters), key=np.sum, default=np.zeros(count))
    stamps = None if time is None else _seconds(path, time, count, rate_hz)
    known = stamps is not None or rate_hz is not None
    if stamps is None:
        stamps = (np.arange(count) + np.cumsum(lost)) / (rate_hz or 1)
    else:
        rate_hz = rate_hz or _measure_rate(stamps)
    breaks_s = stamps[lost >= _SHORTEST_GAP_S * rate_hz].tolist() if rate_hz else []
    return Timing(stamps, rate_hz, known, sorted(breaks_s))


def read_other_clock(path: Path, column: Column, count: int, rate_hz: float | None) -> Floats | None:
    """The seconds in a column of times that the rows are not timed by; None if it is of no use."""
    try:
        return _seconds(path, column, count, rate_hz)
    except InputError:
        return None


def _lost_before(counter: Floats) -> Floats:
    """How many samples are missing before each row, by a counter that may wrap round. Zeros if it is no counter."""
    steps = np.diff(counter)
    usual = np.median(steps) if len(steps) > 20 else math.nan
    if usual not in (1, 2) or (steps == usual).mean() < 0.9 or not np.isfinite(steps).all():
        return np.zeros(len(counter))
    wraps = steps < 0
    period = counter.max() - counter.min() + usual
    binary_period = 2.0 ** math.ceil(math.log2(period))
    if wraps.sum() > 2:
        steps = np.where(wraps, steps + period, steps)
    elif period > 0.9 * binary_period:  # otherwise it was started again, which tells nothing
        steps = np.where(wraps, steps + binary_period, steps)
    return np.concatenate([[0], np.maximum(steps / usual - 1, 0).round()])


def _seconds(path: Path, column: Column, count: int, rate_hz: float | None) -> Floats | None:
    """None if the column tells nothing, and the rate has to do."""
    label, times = column.channel.label, column.numbers
    if times is None:
        times = np.full(count, np.nan)
        try:
            times[list(column.texts)] = clock_seconds(list(column.texts.values()))
        except ValueError as error:
            raise InputError(
                f'the column "{label}" of "{path}" holds {str(error)[:40]!r}, which is not a time. '
                "Mend that cell, or give seconds."
            ) from None
    known = np.flatnonzero(np.isfinite(times))
    if count > 1 and (not len(known) or np.ptp(times[known]) == 0):
        log.warning('the column "%s" of "%s" never changes, as after rounding by a spreadsheet.', label, path)
        return None
    if not len(known):
        return None
    if ticks := headings.TICK_COUNTERS.get(column.name):
        times = times.copy()
        times[known] = np.unwrap(times[known], period=ticks.wraps_at)
    times = _fill_in(times, known)
    steps = np.diff(times)
    if (steps < 0).sum() > (steps > 0).sum():
        raise InputError(f'the times in "{path}" run backwards. Sort its rows by "{label}", or reverse them.')
    if column.numbers is not None:
        times = times * _seconds_per_unit(path, column, times, rate_hz)
    return _refine(times)


def _fill_in(times: Floats, known: Indices) -> Floats:
    """Give the rows that are not `known` times between, or in line with, those that are."""
    if len(known) == len(times):
        return times
    rows = np.arange(len(times))
    line = rows * (times[known[-1]] - times[known[0]]) / max(1, known[-1] - known[0])
    filled: Floats = line + np.interp(rows, known, (times - line)[known])
    return filled


def _refine(times: Floats) -> Floats:
    """Spread out times that were rounded to seconds or tenths."""
    changes = np.flatnonzero(np.diff(times)) + 1
    rounded = np.allclose(times * 10, (times * 10).round(), rtol=0, atol=1e-4)
    return _fill_in(times, changes) if rounded and 1 < len(changes) < len(times) / 4 else times


def _seconds_per_unit(path: Path, column: Column, times: Floats, rate_hz: float | None) -> float:
    span = max(1, min(len(times) // 4, 1000))
    step = float(np.median(times[span:] - times[:-span])) / span if len(times) > 1 else 0.0
    step = step or float(np.ptp(times)) / len(times)
    if scale := SECONDS_PER_UNIT.get(comparable(column.channel.unit) or column.name):
        return scale
    if step and (ticks := headings.TICK_COUNTERS.get(column.name)):
        return min(ticks.ticks_s, key=lambda tick_s: abs(math.log(abs(step) * tick_s * (rate_hz or 100))))
    if is_unix_time(times):
        return unix_scale(times.min())
    if times.min() > 20_000 and 0 < step * DAY_S < _LONGEST_STEP_S:  # spreadsheets and MATLAB count days
        return DAY_S
    if rate_hz and step > 0:
        scale = float(1000.0 ** round(math.log(1 / rate_hz / step, 1000)))
        counts_samples = abs(step * rate_hz * scale - 1) > 0.2 and step == 1
        return 1 / rate_hz if counts_samples else scale
    if step < _LONGEST_STEP_S:
        return 1.0
    label = column.channel.label
    raise InputError(
        f'the column "{label}" of "{path}" steps by {step:g}, in a unit that it does not state. '
        f'Name it "{label} (ms)" or "{label} (s)", or give the rate (--rate, or streams.eeg.rate).'
    )


def _measure_rate(stamps: Floats) -> float | None:
    """Over stretches long enough to span a burst and short enough to miss most gaps."""
    span = max(1, min(len(stamps) // 4, 1000))
    seconds = float(np.median(stamps[span:] - stamps[:-span])) if len(stamps) > 1 else 0.0
    if not seconds > 1e-9:
        return None
    rate_hz = span / seconds
    return float(round(rate_hz)) if abs(round(rate_hz) / rate_hz - 1) < 0.002 else round(rate_hz, 3)
