"""What a channel is for, going by its values."""

from enum import Enum

import numpy as np

from rtbci.base.arrays import Floats, Indices

LEAST_ROWS = 50  # fewer tell nothing
MOST_SPARSE_SHARE = 0.2
_LEAST_RISING_ROWS = 250  # for this long, even drifting EEG also falls
_MOST_LEVELS = 256
_FEW_LEVELS = 8  # EEG in whole microvolts has more, even when it is quiet
_MOST_CHANGING_SHARE = 0.25
_LARGEST_LEVEL = 100_000  # an amplifier's rails lie beyond this


class ValuePattern(Enum):
    """Each value completes the sentence "The channel ..."."""

    SIGNAL = "varies like a signal"
    CONSTANT = "never changes"
    SPARSE = "is nearly always empty"
    COUNTER = "counts upwards"
    PULSES = "holds pulses of whole numbers"
    LEVELS = "steps between a few levels"

    @property
    def is_codes(self) -> bool:
        return self in (ValuePattern.PULSES, ValuePattern.LEVELS)


def is_counter(values: Floats) -> bool:
    """Whether the values count samples, packets or time, perhaps starting again now and then."""
    steps = np.diff(values[np.isfinite(values)])
    moves = steps[steps != 0]
    if len(steps) < LEAST_ROWS or len(moves) < 4:
        return False
    usual = np.median(moves)
    if usual > 0 and np.isclose(moves, usual, rtol=1e-3, atol=0).mean() > 0.9:
        return True
    return len(steps) >= _LEAST_RISING_ROWS and bool((moves > 0).mean() > 0.98)


def pattern_of(values: Floats) -> ValuePattern:
    rows = len(values)
    values = values[np.abs(values) < 1e100]
    if rows < LEAST_ROWS:
        return ValuePattern.SIGNAL
    if 0 < len(values) < MOST_SPARSE_SHARE * rows:
        return ValuePattern.SPARSE
    changes = np.diff(values) != 0
    if not changes.any():
        return ValuePattern.CONSTANT
    if is_counter(values):
        return ValuePattern.COUNTER
    levels = np.unique(values)
    is_whole = bool((levels == levels.round()).all())
    is_few = is_whole and len(levels) <= _FEW_LEVELS
    # Otherwise few levels, and most samples the same as the last: a coarse or clipped signal has only one of these.
    is_held = len(levels) <= _MOST_LEVELS and changes.mean() <= _MOST_CHANGING_SHARE
    rests_at_zero = levels[0] == 0 and (values == 0).mean() > 0.3
    if not (is_few or is_held) or (np.abs(levels).max() > _LARGEST_LEVEL and not _is_status(levels, is_few)):
        return ValuePattern.SIGNAL
    if rests_at_zero and is_whole and is_held and changes.sum() > 2:
        return ValuePattern.PULSES
    return ValuePattern.LEVELS if is_few or (len(levels) < 32 and not _glides(values)) else ValuePattern.SIGNAL


def _is_status(levels: Floats, is_few: bool) -> bool:
    """Whether large values are codes on top of bits that stay set, and not an amplifier's two rails."""
    return is_few and bool(np.ptp(levels) < _LARGEST_LEVEL)


def _glides(values: Floats) -> bool:
    """Whether it passes up and down through many levels one by one, as a slow signal in coarse steps does."""
    levels, ranks = np.unique(values, return_inverse=True)
    moves = np.diff(ranks)
    moves = moves[moves != 0]
    return len(levels) > _FEW_LEVELS and (np.abs(moves) == 1).mean() > 0.9 and 0.2 < (moves > 0).mean() < 0.8


class PatternWatch:
    """Follows channels from one window of samples to the next, until each has shown itself to be a signal.

    One window is not enough: a line of codes is as flat as a loose electrode until its first code comes.
    """

    def __init__(self, count: int) -> None:
        self.patterns = [ValuePattern.CONSTANT] * count
        self.watched: Indices = np.arange(count)  # the channels that may yet be something else
        self._last_row: Floats | None = None

    def add(self, window: Floats) -> None:
        """`window` is (samples, all channels)."""
        last_row, self._last_row = self._last_row, window[-1:].copy()
        if last_row is not None:
            if len(window) < LEAST_ROWS:
                return
            window = np.concatenate([last_row, window])
        is_suspect = _may_be_no_signal(window[:, self.watched])
        for column, looks_odd in zip(self.watched.tolist(), is_suspect, strict=True):
            pattern = pattern_of(window[:, column]) if looks_odd else ValuePattern.SIGNAL
            is_telling = pattern in (ValuePattern.SIGNAL, ValuePattern.PULSES)  # a single pulse looks like levels
            if is_telling or self.patterns[column] is ValuePattern.CONSTANT:
                self.patterns[column] = pattern
        self.watched = self.watched[[self.patterns[column] is not ValuePattern.SIGNAL for column in self.watched]]


def _may_be_no_signal(window: Floats) -> list[bool]:
    """A quick look at all channels, which spares nearly every signal a closer one."""
    with np.errstate(invalid="ignore", over="ignore"):
        seldom_falls = (window[1:] < window[:-1]).sum(axis=0) <= _MOST_CHANGING_SHARE * len(window)
        levels = 1 + (np.diff(np.sort(window, axis=0), axis=0) > 0).sum(axis=0)
    return list(seldom_falls | (levels <= _FEW_LEVELS))
