"""What the detector's filter made of the last minutes, kept so that the learner need not scan the same EEG again."""

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.dsp.evidence.filter import Arrays, Scan
from rtbci.kernels.history import BAD, GAIN, INDEX, TIME, VERDICT
from rtbci.stages.p300.detection.model import RATE_HZ
from rtbci.streams.ring import Ring

KEPT_S = 300.0  # far more than the longest segment and the learner's lag, so that a replay finds the same rows


class ScoreCache:
    """The stage writes, and the learner reads on its own thread, always rows that were written some time before."""

    def __init__(self) -> None:
        self.begin({})

    def begin(self, arrays: Arrays) -> None:
        """The rows from now on come from the filter with these `arrays`."""
        self._arrays_and_rows = arrays, Ring(round(KEPT_S * RATE_HZ), BAD)  # in one, so that no reader mixes two

    def add(self, trace_rows: Floats) -> None:
        self._arrays_and_rows[1].extend(trace_rows[:, :BAD])

    def find(self, arrays: Arrays, times: Floats) -> Scan | None:
        """None unless that very filter has scanned the samples at all these `times`."""
        own_arrays, ring = self._arrays_and_rows
        rows = ring.view()
        if arrays is not own_arrays or not len(starts := np.flatnonzero(rows[:, TIME] == times[0])):
            return None
        rows = rows[starts[-1] : starts[-1] + len(times)].copy()
        return Scan(rows[:, INDEX], rows[:, VERDICT], rows[:, GAIN]) if np.array_equal(rows[:, TIME], times) else None
