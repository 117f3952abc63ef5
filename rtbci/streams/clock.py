"""Smooth, increasing times for a regular stream's stamps."""

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import Problems
from rtbci.kernels import clock

# Rows, their times, the step in time before the first (0: none), and whether the rate is far from the stated one.
TimedRows = tuple[Floats, Floats, float, bool]

LUMP_S = 0.25  # Bluetooth bursts stay far below this, and a serial driver's buffer takes about 0.5 s
JUDGE_LUMPS_AFTER_S = 5.0


class ClockFit:
    """Splits samples into unbroken runs. After a jump in the stamps it holds samples until it is known whether
    they were late or lost."""

    def __init__(self, rate_hz: float, most_rows: int) -> None:
        self._period_s, self._most_rows = 1 / rate_hz, most_rows
        self._state = np.zeros(clock.STATE_SIZE)
        self._held: tuple[Floats, Floats] | None = None

    def warn_of_lumps(self, problems: Problems) -> None:
        """Call now and then. Stamps that come in lumps lie a quarter of a lump from the fitted line, on average."""
        state = self._state
        if state[clock.SEEN] * self._period_s < JUDGE_LUMPS_AFTER_S or state[clock.OFF_RATE]:
            return
        lump_s = min(4 * state[clock.JITTER], state[clock.ROUGHNESS])
        if lump_s > LUMP_S and "lumpy_stamps" not in problems.counts:
            problems.report(
                "lumpy_stamps",
                f"the EEG's stamps come in lumps of about {lump_s:.1f} s, so decisions are late and markers fit it "
                "less well. With a USB dongle such as the Cyton's, set its serial port's latency timer to 1 ms "
                "(on Windows: Device Manager, Ports, Port Settings, Advanced).",
            )

    def fit(self, rows: Floats, stamps: Floats, final: bool = False) -> list[TimedRows]:
        if self._held is not None:
            rows, stamps = np.concatenate([self._held[0], rows]), np.concatenate([self._held[1], stamps])
            self._held = None
        runs: list[TimedRows] = []
        while total := len(stamps):
            times = np.empty(total)
            off_rate = self._state.item(clock.OFF_RATE) > 0
            count = clock.fit_times(stamps, times, self._state, self._period_s, final)
            step_s = self._state.item(clock.STEP)
            if count == total <= self._most_rows:
                runs.append((rows, times, step_s, off_rate))
                break
            if count == 0:
                self._held = rows.copy(), stamps.copy()
                break
            for start in range(0, count, self._most_rows):
                part = slice(start, min(count, start + self._most_rows))
                runs.append((rows[part], times[part], 0.0 if start else step_s, off_rate))
            rows, stamps = rows[count:], stamps[count:]
        return runs
