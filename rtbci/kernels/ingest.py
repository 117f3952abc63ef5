"""Raw samples to finite microvolts with flags, and each channel's quality."""

import math

from rtbci.arrays import Flags, Floats, Indices
from rtbci.kernels.compile import kernel
from rtbci.kernels.flags import FLAT, HELD, JUMP, MISSING, RAILED

LAST, REPEATS, TYPICAL_STEP, BROKEN, ABSENT = range(5)  # rows of `health`
HEALTH_ROWS = 5
POWER, SINE_50, COSINE_50, SINE_60, COSINE_60, MISSING_COUNT, FLAT_COUNT, RAILED_COUNT = range(8)  # rows of `sums`
SUM_ROWS = 8

ABSURD_UV = 1e12
RAIL_UV = 900.0  # just under the lowest rail we know of, the Muse's


@kernel("i8(f8[:, ::1], i8[::1], f8[::1], f8[:, ::1], u1[:, ::1], f8[:, ::1], f8)")
def ingest(
    raw: Floats, picks: Indices, scales: Floats, samples: Floats, flags: Flags, health: Floats, flat_after: float
) -> int:
    """Fill `samples` and `flags` from the `picks` columns of `raw`. Returns every flag that was set."""
    seen = 0
    for n in range(len(raw)):
        for c in range(len(picks)):
            samples[n, c] = raw[n, picks[c]] * scales[c]
        for c in range(len(picks)):
            value, last, typical = samples[n, c], health[LAST, c], health[TYPICAL_STEP, c]
            missing = not abs(value) < ABSURD_UV
            value = last if missing else value
            step = abs(value - last)
            repeats = health[REPEATS, c] + (0.0 if missing else 1.0) if step == 0 else 0.0
            stuck = repeats >= flat_after
            leap = 1000.0 + 30 * typical
            flag = JUMP if (step > leap) | (health[BROKEN, c] > 0) else 0
            flag = (RAILED if abs(value) > RAIL_UV else FLAT) if stuck else flag
            samples[n, c] = health[LAST, c] = value
            absent = health[ABSENT, c] = health[ABSENT, c] + 1 if missing else 0.0
            lost = missing & ((4 * absent > flat_after) | (health[BROKEN, c] > 0))
            flags[n, c] = MISSING if lost else HELD if missing else flag
            health[REPEATS, c] = repeats
            health[TYPICAL_STEP, c] = typical + 0.02 * ((step if step < leap else leap) - typical)
            health[BROKEN, c] = 1.0 if lost | stuck else 0.0
        for c in range(len(picks)):
            seen |= flags[n, c]
    return seen


@kernel("void(f8[:, ::1], u1[:, ::1], f8[:, ::1], f8[:, ::1], i8, f8)")
def measure(samples: Floats, flags: Flags, sums: Floats, memory: Floats, done: int, rate_hz: float) -> None:
    """Add to `sums` the power above 1 Hz, the hum and the flags; `done` samples are in them already."""
    keep = math.exp(-2 * math.pi / rate_hz)
    for n in range(len(samples)):
        turn = 2 * math.pi * (done + n) / rate_hz
        sine_50, cosine_50 = math.sin(50 * turn), math.cos(50 * turn)
        sine_60, cosine_60 = math.sin(60 * turn), math.cos(60 * turn)
        for c in range(samples.shape[1]):
            flag = flags[n, c]
            fast = 0.0 if flag else keep * memory[1, c] + (1 + keep) / 2 * (samples[n, c] - memory[0, c])
            memory[0, c], memory[1, c] = samples[n, c], fast
            sums[POWER, c] += fast * fast
            sums[SINE_50, c] += fast * sine_50
            sums[COSINE_50, c] += fast * cosine_50
            sums[SINE_60, c] += fast * sine_60
            sums[COSINE_60, c] += fast * cosine_60
        for c in range(samples.shape[1]):
            sums[MISSING_COUNT, c] += flags[n, c] & (MISSING | HELD) != 0
            sums[FLAT_COUNT, c] += flags[n, c] == FLAT
            sums[RAILED_COUNT, c] += flags[n, c] == RAILED
