"""What stages keep for markers to come, and what a stimulus reads there. `count` rows have gone in before."""

import math

from rtbci.base.arrays import Bools, Flags, Floats, Indices
from rtbci.kernels.compile import helper, kernel
from rtbci.kernels.flags import DOUBTFUL

# The columns of a detector's trace; `Scan` in dsp/evidence/filter.py explains INDEX, VERDICT and GAIN.
# From BAD on come each channel's flags, and then each channel's sample.
TIME, KNOWN_AT, INDEX, VERDICT, GAIN, BAD = range(6)


@kernel("void(f8[:, ::1], i8, f8[:, ::1], u1[:, ::1], f8[::1], i8[::1])")
def keep_samples(rows: Floats, count: int, samples: Floats, flags: Flags, times: Floats, picks: Indices) -> None:
    """Each time, then the `picks` columns, with NaN for doubtful values. The newest row takes the oldest's place."""
    for n in range(len(times)):
        row = rows[(count + n) % len(rows)]
        row[0] = times[n]
        for k in range(len(picks)):
            row[1 + k] = math.nan if flags[n, picks[k]] & DOUBTFUL else samples[n, picks[k]]


@kernel("f8(f8[:, ::1], i8, f8, f8[::1], i8[::1], f8[:, ::1], f8[::1], f8[:, ::1])", nogil=True)
def cut_epoch(
    kept: Floats, count: int, onset_s: float, grid: Floats, firsts: Indices, taps: Floats, work: Floats, epoch: Floats
) -> float:
    """Interpolate the `kept` samples at `grid` from the onset, and resample them into `epoch`.

    Each point of the grid adds, by its `taps`, to the rows from its `firsts` on. Returns the newest time used.
    """
    for n in range(len(epoch)):
        for c in range(len(work)):
            epoch[n, c] = 0.0
    row, room = count - 2, len(kept)
    while row > 0 and row > count - room and kept[row % room, 0] >= onset_s + grid[0]:
        row -= 1
    for point in range(len(grid)):
        while row < count - 2 and kept[(row + 1) % room, 0] < onset_s + grid[point]:
            row += 1
        before, after = kept[row % room], kept[(row + 1) % room]
        share = (onset_s + grid[point] - before[0]) / (after[0] - before[0])
        for c in range(len(work)):
            work[c] = before[1 + c] + share * (after[1 + c] - before[1 + c])
        for k in range(taps.shape[1]):
            out, tap = epoch[firsts[point] + k], taps[point, k]
            for c in range(len(work)):
                out[c] += tap * work[c]
    return float(kept[(row + 1) % room, 0])


@kernel("i8(f8[:, ::1], i8, b1[::1])")
def level_epoch(epoch: Floats, before: int, bad: Bools) -> int:
    """Subtract the mean of the first `before` rows. Channels with NaN become `bad` and zero; returns how many."""
    count = 0
    for c in range(len(bad)):
        baseline, bad[c] = 0.0, False
        for n in range(len(epoch)):
            baseline += epoch[n, c] if n < before else 0.0
            bad[c] |= math.isnan(epoch[n, c])
        for n in range(len(epoch)):
            epoch[n, c] = 0.0 if bad[c] else epoch[n, c] - baseline / before
        count += bad[c]
    return count


@kernel("void(f8[:, ::1], i8, f8[:, ::1], f8[::1], f8[::1], f8[::1], u1[:, ::1], f8[:, ::1])")
def keep_trace(
    rows: Floats,
    count: int,
    moments: Floats,
    index: Floats,
    verdicts: Floats,
    gains: Floats,
    flags: Flags,
    samples: Floats,
) -> None:
    """Write into a `Ring`, whose `rows` hold each row twice, half their length apart."""
    channels = samples.shape[1]
    for n in range(len(index)):
        for at in range((count + n) % (len(rows) // 2), len(rows), len(rows) // 2):
            rows[at, TIME], rows[at, KNOWN_AT] = moments[n, 0], moments[n, 1]
            rows[at, INDEX], rows[at, VERDICT], rows[at, GAIN] = index[n], verdicts[n], gains[n]
            for c in range(channels):
                rows[at, BAD + c], rows[at, BAD + channels + c] = flags[n, c] & DOUBTFUL, samples[n, c]


@helper
def _within(row: int, last: int) -> int:
    return 0 if row < 0 else last if row > last else row


@kernel("f8(f8[:], f8, f8[::1], f8[::1])")
def sum_latencies(trace: Floats, position: float, shifts: Floats, weights: Floats) -> float:
    """The log of the weighted sum of exp(`trace`) around a fractional `position`, by Catmull-Rom interpolation."""
    largest, total, last = -math.inf, 0.0, len(trace) - 1
    for k in range(len(shifts)):
        row = math.floor(position + shifts[k])
        f = position + shifts[k] - row
        a, b = trace[_within(row - 1, last)], trace[_within(row, last)]
        c, d = trace[_within(row + 1, last)], trace[_within(row + 2, last)]
        value = b + f / 2 * (c - a + f * (2 * a - 5 * b + 4 * c - d + f * (3 * (b - c) + d - a)))
        if value > largest:
            largest, total = value, total * math.exp(largest - value)
        total += weights[k] * math.exp(value - largest)
    return largest + math.log(total)


@kernel("Tuple((f8, f8, f8, i8, i8))(f8[:, ::1], f8, f8, i8, f8[::1], f8[::1], i8[::1], i8[::1])")
def read_window(
    trace: Floats,
    onset_s: float,
    span_s: float,
    length: int,
    shifts: Floats,
    weights: Floats,
    columns: Indices,
    bad: Indices,
) -> tuple[float, float, float, int, int]:
    """The index of the `length` rows from `onset_s`, summed over latencies, their gain, and when it was known.

    Then the worst verdict within `span_s`, and how many of `columns` are doubtful there; `bad` gets their places.
    """
    last = len(trace) - 1
    while last > 1 and trace[last - 1, TIME] >= onset_s + span_s:
        last -= 1
    first = last - 1
    while first > 0 and trace[first, TIME] >= onset_s:
        first -= 1
    verdict, doubtful = 0.0, 0
    for c in range(len(columns)):
        bad[c] = 0
    for row in range(first, last + 1):  # row by row, as they lie in memory
        verdict = trace[row, VERDICT] if trace[row, VERDICT] > verdict else verdict
        for c in range(len(columns)):
            bad[c] |= trace[row, BAD + columns[c]] > 0
    for c in range(len(columns)):
        if bad[c]:
            bad[doubtful] = c
            doubtful += 1
    start = (onset_s - trace[first, TIME]) / (trace[first + 1, TIME] - trace[first, TIME])
    index = sum_latencies(trace[first : last + 1, INDEX], start + length - 1, shifts, weights)
    before, after = trace[_within(first + length - 1, last), GAIN], trace[_within(first + length, last), GAIN]
    gain = before + start * (after - before)
    return index, gain, trace[last, KNOWN_AT], int(verdict), doubtful
