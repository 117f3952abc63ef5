"""Raw samples to finite microvolts with flags, and each channel's quality."""

import math

from rtbci.base.arrays import Flags, Floats, Indices
from rtbci.kernels.compile import kernel
from rtbci.kernels.flags import FLAT, HELD, JUMP, MISSING, RAILED

LAST, REPEATS, TYPICAL_STEP, BROKEN, ABSENT = range(5)  # rows of `health`
HEALTH_ROWS = 5
POWER, SINE_50, COSINE_50, SINE_60, COSINE_60, MISSING_COUNT, FLAT_COUNT, RAILED_COUNT = range(8)  # rows of `sums`
SUM_ROWS = 8

ABSURD_UV = 1e12
LEAST_LEAP_UV = 1000.0  # from one sample to the next; no EEG does this
RAIL_UV = 900.0  # just under the lowest rail we know of, the Muse's


@kernel("i8(f8[:, ::1], i8[::1], f8[::1], f8[:, ::1], u1[:, ::1], f8[:, ::1], f8)")
def ingest(
    raw: Floats, picks: Indices, scales: Floats, samples: Floats, flags: Flags, health: Floats, flat_after: float
) -> int:
    """Fill `samples` and `flags` from the `picks` columns of `raw`. Returns every flag that was set."""
    seen, lasts, typicals, settled = 0, health[LAST], health[TYPICAL_STEP], False
    for n in range(len(raw)):
        row, ordinary = samples[n], 0
        for c in range(len(picks)):
            row[c] = raw[n, picks[c]] * scales[c]
        for c in range(len(picks)):
            ordinary += (abs(row[c] - lasts[c]) > 0) & (abs(row[c] - lasts[c]) < LEAST_LEAP_UV)
        was_settled, settled = settled, ordinary == len(picks)
        if was_settled and settled:  # then the rest comes down to this, which vectorises
            for c in range(len(picks)):
                typicals[c] += 0.02 * (abs(row[c] - lasts[c]) - typicals[c])
                lasts[c] = row[c]
            for c in range(len(picks)):
                flags[n, c] = 0
            continue
        for c in range(len(picks)):
            value, last, typical = samples[n, c], health[LAST, c], health[TYPICAL_STEP, c]
            missing = not abs(value) < ABSURD_UV
            value = last if missing else value
            step = abs(value - last)
            repeats = health[REPEATS, c] + (0.0 if missing else 1.0) if step == 0 else 0.0
            stuck = repeats >= flat_after
            leap = LEAST_LEAP_UV + 30 * typical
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
    last, fast, power = memory[0], memory[1], sums[POWER]
    for n in range(len(samples)):
        row, seen = samples[n], 0
        for c in range(len(row)):
            fast[c] = keep * fast[c] + (1 + keep) / 2 * (row[c] - last[c]) + 1e-30
            last[c] = row[c]
        for c in range(len(row)):
            seen |= flags[n, c]
        if seen:
            for c in range(len(row)):
                fast[c] = 0.0 if flags[n, c] else fast[c]
                sums[MISSING_COUNT, c] += flags[n, c] & (MISSING | HELD) != 0
                sums[FLAT_COUNT, c] += flags[n, c] == FLAT
                sums[RAILED_COUNT, c] += flags[n, c] == RAILED
        for c in range(len(row)):
            power[c] += fast[c] * fast[c]
        for k in range(2):
            turn = 2 * math.pi * (50 + 10 * k) * (done + n) / rate_hz
            sine, cosine = math.sin(turn), math.cos(turn)
            sines, cosines = sums[SINE_50 + 2 * k], sums[COSINE_50 + 2 * k]
            for c in range(len(row)):
                sines[c] += fast[c] * sine
                cosines[c] += fast[c] * cosine
