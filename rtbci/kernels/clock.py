"""A causal straight-line fit of time against sample count that tells late samples from lost ones."""

import math

from rtbci.base.arrays import Floats
from rtbci.kernels.compile import helper, kernel

# Slots of the state. Offsets are seconds from the nominal line, which starts at ORIGIN with each segment.
SEEN, ORIGIN, COUNT, LAST_STAMP, LAST_TIME, JITTER = range(6)
WEIGHT, MEAN_COUNT, MEAN_OFFSET, SPREAD, COVARIANCE, SLOPE = range(6, 12)
STEP, OFF_RATE = range(12, 14)  # results: the step before the first sample returned, and whether the rate is wrong
ROUGHNESS = 14  # the largest recent departure of one interval from the period
# For stamps that come in lumps: the last lump's final stamp and count (0: none yet), how late it ended, how much such
# ends vary, how many in a row were late and by how much at least, and WEIGHT to SLOPE as they were before those.
END_STAMP, END_COUNT, LATENESS, END_JITTER, LATE_LUMPS, LEAST_LATENESS, KEPT_FIT = range(15, 22)
FIT_SIZE = SLOPE - WEIGHT + 1
STATE_SIZE = KEPT_FIT + FIT_SIZE

MEMORY_S = 30.0
JITTER_MEMORY_S = 5.0
FIRST_JITTER_S = 0.02  # assumed until measured, so that a first burst is not taken for a gap
LONGEST_HOLD_S = 1.5
RATE_SPREAD = 0.005  # prior standard deviation of the true rate about the nominal one
RATE_TOLERANCE = 0.03
SHORTEST_LUMP_S = 0.08  # a loss that shorter ones can hide shifts a response too little to matter
LEAST_LOSS_S = 0.02
LATE_LUMPS_OF_A_LOSS = 3  # a link that only stalls has caught up by then


@helper
def _look_ahead(
    stamps: Floats, first: int, due: float, period: float, floor: float, patience: float
) -> tuple[int, float]:
    """Follow a jump in the stamps: (where it is settled, its lasting size). -1: more samples are needed."""
    sign = 1.0 if stamps[first] > due else -1.0
    nearest, since, total, counted = math.inf, first, 0.0, 0
    for j in range(first, len(stamps)):
        residual = stamps[j] - due - (j - first) * period
        if not abs(residual) < math.inf:
            residual = sign * nearest
        if sign * residual < floor:
            return j, 0.0
        if sign * residual < nearest - floor:  # still catching up
            nearest, since, total, counted = sign * residual, j, 0.0, 0
        total += residual
        counted += 1
        if (j - since) * period > patience or (j - first) * period > LONGEST_HOLD_S:
            return j, total / counted
    return -1, total / counted


@helper
def _lateness(state: Floats, period: float) -> float:
    """How much later the lump that is now complete has ended than its samples and the lumps before it explain."""
    expected = (state[COUNT] - state[END_COUNT]) * (period + state[SLOPE])
    return float(state[LATENESS] + state[LAST_STAMP] - state[END_STAMP] - expected) if state[END_COUNT] else 0.0


@helper
def _is_late(state: Floats, lateness: float, floor: float) -> bool:
    return bool(lateness > floor + LEAST_LOSS_S + 4 * state[END_JITTER])


@helper
def _end_lump(state: Floats, lateness: float, floor: float) -> None:
    """A loss that is shorter than a lump drowns in the stamps' jitter. But a lump's last sample has hardly waited, so
    lumps end on time, and after a loss all end late. Then the line is moved, and that is a step."""
    if _is_late(state, lateness, floor):
        if state[LATE_LUMPS] == 0 or lateness < state[LEAST_LATENESS]:
            state[LEAST_LATENESS] = lateness
        state[LATE_LUMPS] += 1
        state[LATENESS] = lateness
        if state[LATE_LUMPS] >= LATE_LUMPS_OF_A_LOSS:
            state[STEP] = state[LEAST_LATENESS]
            state[ORIGIN] += state[STEP]
            state[LATENESS] -= state[STEP]
            state[LATE_LUMPS] = 0
            for k in range(FIT_SIZE):  # the late lumps have dragged it
                state[WEIGHT + k] = state[KEPT_FIT + k]
    else:
        if state[END_COUNT]:
            state[END_JITTER] += 0.1 * (abs(lateness) - state[END_JITTER])
        state[LATENESS] = lateness / 2 if lateness > 0 else 0.0
        state[LATE_LUMPS] = 0
        for k in range(FIT_SIZE):
            state[KEPT_FIT + k] = state[WEIGHT + k]
    state[END_STAMP] = state[LAST_STAMP]
    state[END_COUNT] = state[COUNT]


@kernel("i8(f8[::1], f8[::1], f8[::1], f8, b1)")
def fit_times(stamps: Floats, times: Floats, state: Floats, period: float, final: bool) -> int:
    """Write increasing `times` for the leading `stamps`, and return how many.

    Stops before a step in the stamps, and before a jump that later samples must explain, unless this is `final`.
    Stops after a sample that changes the verdict on the rate.
    """
    floor = 1.5 * period if period > 0.004 else 0.006
    explained = -1
    state[STEP] = 0.0
    for i in range(len(stamps)):
        stamp = stamps[i]
        if state[SEEN] == 0:
            state[ORIGIN] = stamp if abs(stamp) < math.inf else 0.0
            state[LAST_STAMP] = state[LAST_TIME] = state[ORIGIN] - period
            state[JITTER] = state[END_JITTER] = FIRST_JITTER_S
        jitter = state[JITTER]
        line = state[ORIGIN] + state[COUNT] * period
        due = line + state[MEAN_OFFSET] + state[SLOPE] * (state[COUNT] - state[MEAN_COUNT])
        if not abs(stamp) < math.inf:
            stamp = due
        bound = floor + 2.5 * jitter
        if i > explained and abs(stamp - due) > bound and abs(stamp - state[LAST_STAMP] - period) > floor:
            explained, step = _look_ahead(stamps, i, due, period + state[SLOPE], floor, 0.04 + 6 * jitter)
            if explained < 0:
                if not final:
                    return i
                explained = len(stamps)
            if abs(step) > bound:
                if i > 0:
                    return i
                due += step
                line = state[ORIGIN] = due
                state[STEP], state[LAST_TIME] = step, due - period
                state[COUNT] = state[MEAN_COUNT] = state[MEAN_OFFSET] = 0.0
                state[WEIGHT] = 0.05 / period
                state[END_COUNT] = 0.0
        if stamp - state[LAST_STAMP] > SHORTEST_LUMP_S + period and jitter > SHORTEST_LUMP_S / 4 and state[COUNT]:
            lateness = _lateness(state, period)
            if i > 0 and _is_late(state, lateness, floor) and state[LATE_LUMPS] + 1 >= LATE_LUMPS_OF_A_LOSS:
                return i
            _end_lump(state, lateness, floor)
            line = state[ORIGIN] + state[COUNT] * period
            due = line + state[MEAN_OFFSET] + state[SLOPE] * (state[COUNT] - state[MEAN_COUNT])

        residual = stamp - due
        if state[SEEN] * period > 2.0 or i <= explained:  # a late sample must not drag the line
            reach = 2 * bound if state[SEEN] * period > 2.0 else 0.5
            residual = reach if residual > reach else -reach if residual < -reach else residual
        state[SEEN] += 1
        memory = state[SEEN] + 0.25 / period
        if memory > JITTER_MEMORY_S / period:
            memory = JITTER_MEMORY_S / period
        jitter = state[JITTER] = jitter + (abs(residual) - jitter) / memory

        keep = 1 - period / MEMORY_S
        offset = due + residual - line
        state[WEIGHT] = keep * state[WEIGHT] + 1
        lead = state[COUNT] - state[MEAN_COUNT]
        state[MEAN_COUNT] += lead / state[WEIGHT]
        state[MEAN_OFFSET] += (offset - state[MEAN_OFFSET]) / state[WEIGHT]
        state[SPREAD] = keep * state[SPREAD] + lead * (state[COUNT] - state[MEAN_COUNT])
        state[COVARIANCE] = keep * state[COVARIANCE] + lead * (offset - state[MEAN_OFFSET])
        # The errors of one burst go together, so a burst counts as one measurement of the slope.
        # Where stamps come evenly, a large residual is no jitter but a wrong slope.
        departure = abs(stamp - state[LAST_STAMP] - period) if state[COUNT] else 0.0
        state[ROUGHNESS] = departure if departure > state[ROUGHNESS] else keep * state[ROUGHNESS]
        if state[SEEN] * period > 0.7 and state[ROUGHNESS] < jitter:
            jitter = state[ROUGHNESS]
        noise = (1e-8 + jitter * jitter) * (1 + 4 * jitter / period)
        state[SLOPE] = state[COVARIANCE] / (state[SPREAD] + noise / (RATE_SPREAD * period) / (RATE_SPREAD * period))

        time = line + state[MEAN_OFFSET] + state[SLOPE] * (state[COUNT] - state[MEAN_COUNT])
        if time < state[LAST_TIME] + period / 8:
            time = state[LAST_TIME] + period / 8
        times[i] = state[LAST_TIME] = time
        state[LAST_STAMP] = stamp
        adrift = i > explained and abs(stamp - line) > 0.6 + RATE_TOLERANCE * state[COUNT] * period
        state[COUNT] += 1
        off_rate = adrift or abs(state[SLOPE]) > RATE_TOLERANCE * period
        if i >= explained and off_rate != (state[OFF_RATE] > 0):
            state[OFF_RATE] = off_rate
            return i + 1
    return len(stamps)
