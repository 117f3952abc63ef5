"""What a channel is for, going by its values."""

from collections.abc import Sequence
from enum import Enum

import numpy as np

from rtbci.base.arrays import Floats

LEAST_ROWS = 50  # fewer tell nothing
MOST_SPARSE_SHARE = 0.2
_LEAST_RISING_ROWS = 250  # for this long, even drifting EEG also falls
_MOST_LEVELS = 256
_LARGEST_LEVEL = 100_000  # an amplifier's rails lie beyond this


class ValuePattern(Enum):
    """Each value completes the sentence "The channel ..."."""

    SIGNAL = "varies like a signal"
    CONSTANT = "never changes"
    SPARSE = "is nearly always empty"
    COUNTER = "counts upwards"
    PULSES = "holds pulses of whole numbers"
    LEVELS = "steps between a few levels"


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
    # Few levels, and most samples the same as the last: a coarse or clipped signal has one of these, not both.
    if len(levels) > _MOST_LEVELS or changes.mean() > 0.25 or np.abs(levels).max() > _LARGEST_LEVEL:
        return ValuePattern.SIGNAL
    rests_at_zero = levels[0] == 0 and (values == 0).mean() > 0.3
    if rests_at_zero and (levels == levels.round()).all() and changes.sum() > 2:
        return ValuePattern.PULSES
    return ValuePattern.LEVELS if len(levels) < 32 else ValuePattern.SIGNAL


class CounterDetector:
    """Looks once at the first seconds of EEG, whose channels had to be chosen by their names alone."""

    def __init__(self, labels: Sequence[str]) -> None:
        self._labels = labels
        self._pieces: list[Floats] = []
        self._count = 0

    def add(self, samples: Floats) -> list[str] | None:
        """None until it has seen enough, and then a warning for each channel that counts."""
        self._pieces.append(samples.copy())
        self._count += len(samples)
        if self._count <= 2 * _LEAST_RISING_ROWS:
            return None
        values = np.concatenate(self._pieces)[: 2 * _LEAST_RISING_ROWS]
        # Only a channel that hardly ever falls can count; this spares the others the closer look.
        suspects = np.flatnonzero((np.diff(values, axis=0) < 0).mean(axis=0) < 0.1)
        return [
            f'the channel "{self._labels[column]}" {ValuePattern.COUNTER.value}, so it is no EEG. '
            "Leave it out with streams.eeg.channels."
            for column in suspects.tolist()
            if is_counter(values[:, column])
        ]
