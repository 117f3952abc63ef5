"""Restores the steps of a trigger line that was filtered or resampled along with the EEG."""

import statistics

LEAST_STEADY_ROWS = 3
LONGEST_CHANGE_S = 0.1  # a line that has not come to rest by then is noisy, and is taken as it is

Step = tuple[int, float]  # a new level, and its time


class StepRestorer:
    """Gathers the samples from where the line leaves its level to where it rests again, and finds what lay between."""

    def __init__(self, level: int, settle_rows: int) -> None:
        self._level = level
        self._steady_rows = max(LEAST_STEADY_ROWS, settle_rows + 1)
        self._values: list[float] = []
        self._times: list[float] = []

    def add(self, value: float, t: float) -> list[Step]:
        if not self._values and round(value) == self._level:
            return []
        self._values.append(value)
        self._times.append(t)
        last = self._values[-self._steady_rows :]
        is_steady = len(last) == self._steady_rows and all(round(one) == round(value) for one in last)
        return self.finish() if is_steady or t - self._times[0] > LONGEST_CHANGE_S else []

    def finish(self) -> list[Step]:
        values, times, before = self._values, self._times, self._level
        if not values:
            return []
        self._values, self._times = [], []
        after = self._level = round(statistics.median(values[-self._steady_rows :]))
        peak = max(values, key=lambda value: abs(value - before))
        # A step overshoots by a tenth or so. What goes much further and comes back was a pulse.
        is_pulse = abs(peak - before) > 1.5 * abs(after - before) + 0.5
        if not is_pulse and after == before:
            return []
        shares = [(value - before) / ((peak if is_pulse else after) - before) for value in values]
        began_s = next(t for t, share in zip(times, shares, strict=True) if share >= 0.5)
        if not is_pulse:
            return [(after, began_s)]
        top = round(statistics.median(value for value, share in zip(values, shares, strict=True) if share >= 0.75))
        # Before and after a pulse the line rings below its rest, which no code does.
        return [(top, began_s), (after, times[-1])] if top >= 0 or before < 0 else [(after, began_s)]
