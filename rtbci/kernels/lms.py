"""The loops of the adaptive noise canceller, whose equations are in `rtbci.stages.cleaning.lms`.

`samples` and `flags` are (samples, channels), and `weights` (taps, channels). All channels share one vector of taps,
so each inner loop runs across channels. `done` counts the samples before these.
"""

from rtbci.base.arrays import Flags, Floats, Indices
from rtbci.kernels.compile import helper, kernel
from rtbci.kernels.flags import BREAK, UNUSABLE

LAST_IN, FAST, ERROR, SLOW = range(4)  # rows of `memory`
MEMORY_ROWS = 4
REFRESH_SAMPLES = 8


@helper
def _subtract(target: Floats, weights: Floats, regressors: Floats) -> None:
    """target −= regressors @ weights"""
    for r in range(0, len(weights) - 1, 2):  # two rows for each pass over `target`
        first, second, x, y = weights[r], weights[r + 1], regressors[r], regressors[r + 1]
        for c in range(len(target)):
            target[c] -= first[c] * x + second[c] * y
    if len(weights) % 2:
        for c in range(len(target)):
            target[c] -= weights[-1, c] * regressors[len(weights) - 1]


@helper
def _adapt(weights: Floats, gains: Floats, errors: Floats, step: float) -> None:
    """weights += step · outer(gains, errors)"""
    for r in range(len(weights)):
        row, gain = weights[r], step * gains[r]
        for c in range(len(errors)):
            row[c] += gain * errors[c]


@helper
def _flags_in(flags: Flags, n: int) -> int:
    seen = 0
    for c in range(flags.shape[1]):
        seen |= flags[n, c]
    return seen


@helper
def _high_pass(samples: Floats, flags: Flags, n: int, memory: Floats, keep: float) -> None:
    row, last, fast, errors = samples[n], memory[LAST_IN], memory[FAST], memory[ERROR]
    if _flags_in(flags, n):
        for c in range(len(row)):
            last[c] = row[c] if flags[n, c] & BREAK else last[c]
    for c in range(len(row)):
        fast[c] = errors[c] = keep * fast[c] + (1 + keep) / 2 * (row[c] - last[c]) + 1e-30
        last[c] = row[c]


@helper
def _freeze_flagged(errors: Floats, flags: Flags, n: int) -> None:
    if _flags_in(flags, n):
        for c in range(len(errors)):
            errors[c] = 0.0 if flags[n, c] else errors[c]


@kernel("void(f8[:, ::1], u1[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8, f8)")
def cancel_hum(
    samples: Floats, flags: Flags, waves: Floats, weights: Floats, memory: Floats, step: float, keep: float
) -> None:
    """Subtract sinusoids. `waves` holds cosine and sine pairs, and under them each pair's turn for one sample."""
    now, errors = waves[0], memory[ERROR]
    for n in range(len(samples)):
        if _flags_in(flags, n) & UNUSABLE:  # a dead channel has no hum, and should not be given any
            for c in range(len(errors)):
                if flags[n, c] & UNUSABLE:
                    for r in range(len(now)):
                        samples[n, c] += weights[r, c] * now[r]
        _subtract(samples[n], weights, now)
        _high_pass(samples, flags, n, memory, keep)  # offsets and drift must not drive the weights
        _freeze_flagged(errors, flags, n)
        _adapt(weights, now, errors, step)
        for r in range(0, len(now), 2):
            cosine = now[r] * waves[1, r] - now[r + 1] * waves[1, r + 1]
            sine = now[r] * waves[1, r + 1] + now[r + 1] * waves[1, r]
            length = 1.5 - 0.5 * (cosine * cosine + sine * sine)
            now[r], now[r + 1] = cosine * length, sine * length


@helper
def _push_taps(line: Floats, values: Floats, references: Indices, position: int, stride: int, taps: Floats) -> None:
    """Put the references into their delay `line`, and read it at every `stride` samples into `taps`."""
    count, newest = len(taps) // len(references), position % len(line)
    for r in range(len(references)):
        line[newest, r] = values[references[r]]
        for k in range(count):
            taps[r * count + k] = line[newest - k * stride, r]  # a negative row wraps round


@helper
def _invert(covariance: Floats, inverse: Floats) -> None:
    """Gauss-Jordan elimination, with a loaded diagonal so that copies and flat references stay harmless."""
    size = len(covariance)
    for i in range(size):
        for j in range(size):
            inverse[i, j] = covariance[i, j]
        inverse[i, i] = covariance[i, i] * 1.001 + 1e-40
    for k in range(size):
        pivot = 1 / inverse[k, k]
        inverse[k, k] = 1.0
        for j in range(size):
            inverse[k, j] *= pivot
        for i in range(size):
            if i != k:
                factor, inverse[i, k] = inverse[i, k], 0.0
                for j in range(size):
                    inverse[i, j] -= factor * inverse[k, j]


@kernel("void(f8[:, ::1], u1[:, ::1], i8[::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[::1], i8)")
def cancel_newton(
    samples: Floats,
    flags: Flags,
    references: Indices,
    weights: Floats,
    memory: Floats,
    lines: Floats,
    matrices: Floats,
    constants: Floats,
    done: int,
) -> None:
    """LMS/Newton: steps are divided by the taps' running covariance, so scale and sparse blinks do not matter.

    It learns on high-passed signals and subtracts the references less only their slow baseline.
    `lines` are the delay lines of those two. `matrices` holds the covariance, its inverse, and room for three vectors.
    `constants` are the samples between taps, the high-pass's pole, the forgetting factors of the baseline and of the
    covariance, and the samples before the first step.
    """
    stride, keep_fast, keep_slow, keep_covariance = int(constants[0]), constants[1], constants[2], constants[3]
    size, errors = len(weights), memory[ERROR]
    covariance, inverse = matrices[0, :size], matrices[1, :size]
    fast, slow, gains = matrices[2, 0], matrices[2, 1], matrices[2, 2]
    for n in range(len(samples)):
        position = done + n
        settling = position / (position + 1.0)  # a plain mean, until the baseline has its full memory
        for c in references:
            change = 0.0 if flags[n, c] & BREAK else samples[n, c] - memory[LAST_IN, c]
            memory[SLOW, c] = (settling if settling < keep_slow else keep_slow) * (memory[SLOW, c] + change)
        _high_pass(samples, flags, n, memory, keep_fast)
        _push_taps(lines[0], memory[FAST], references, position, stride, fast)
        _push_taps(lines[1], memory[SLOW], references, position, stride, slow)
        _subtract(samples[n], weights, slow)
        _subtract(errors, weights, fast)
        _freeze_flagged(errors, flags, n)
        for c in references:
            errors[c] = 0.0
        for i in range(size):
            gains[i] = 0.0
            for j in range(size):
                covariance[i, j] = keep_covariance * covariance[i, j] + fast[i] * fast[j]
        if position % REFRESH_SAMPLES == 0:
            _invert(covariance, inverse)
        _subtract(gains, inverse, fast)
        leverage = 0.0
        for i in range(size):
            leverage -= gains[i] * fast[i]
        if position >= constants[4]:  # the first few samples would be fitted exactly, with wild weights
            _adapt(weights, gains, errors, -1 / (1 + REFRESH_SAMPLES * leverage))


@kernel("i8(f8[:, ::1], u1[:, ::1], i8[::1], f8[:, ::1], f8[::1], f8[:, ::1], f8[::1], i8, f8, b1, i8)")
def cancel_textbook(
    samples: Floats,
    flags: Flags,
    references: Indices,
    weights: Floats,
    errors: Floats,
    line: Floats,
    taps: Floats,
    stride: int,
    step: float,
    normalised: bool,
    done: int,
) -> int:
    """Plain or normalised LMS. Returns how often it diverged and was started again."""
    restarts = 0
    for n in range(len(samples)):
        _push_taps(line, samples[n], references, done + n, stride, taps)
        for c in range(len(errors)):
            errors[c] = samples[n, c]
        _subtract(errors, weights, taps)
        diverged, frozen, power = False, False, 1e-3
        for c in range(len(errors)):
            diverged |= not abs(errors[c]) < 1e13
        if diverged:
            restarts += 1
            for r in range(len(weights)):
                for c in range(len(errors)):
                    weights[r, c] = 0.0
            continue
        for c in range(len(errors)):
            samples[n, c] = errors[c]
        _freeze_flagged(errors, flags, n)
        for c in references:
            errors[c] = 0.0
            frozen |= flags[n, c] != 0
        for tap in taps:
            power += tap * tap
        if not frozen:
            _adapt(weights, taps, errors, step / power if normalised else step)
    return restarts
