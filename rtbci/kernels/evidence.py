"""The evidence filter's steps, at the analysis rate: suppress drift, whiten in space and in time, match a template.

dsp/evidence/filter.py has the equations. Samples are (samples, channels).
"""

import math
from typing import Any

from rtbci.base.arrays import Flags, Floats
from rtbci.kernels.compile import helper, kernel, summing
from rtbci.kernels.flags import MISSING, UNUSABLE

USABLE, SAMPLES_MISSING, CHANNELS_BAD, OFF_SCALE = range(4)  # verdicts on a sample

# Guesses. They are constants because numba compiles them in.
SAMPLE_LIMIT = 1.5  # RMS over whitened channels
NOISY_POWER = 25.0  # times the calibration's power
OFF_SCALE_POWER = 1000.0
TRACKED_SHARE = 0.4  # of the noise precision; the rest stays as calibrated
NOISE_FLOOR = 0.05
DRIFT_EDGE_HZ = 2.5
DRIFT_MEMORY_S = 0.5
MOST_DRIFT_POWER = 100.0  # so that a drift is soon forgotten, however large it was
ENERGY, POWER = range(2)  # columns of `window_terms`


@summing
def _dot(a: Floats, b: Floats) -> float:
    total = a[0] - a[0]  # zero, in the arrays' own precision
    for i in range(len(a)):
        total += a[i] * b[i]
    return float(total)


@helper
def _multiply(matrix: Floats, vector: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = _dot(matrix[i], vector)


@kernel("void(f8[:, ::1], f8[::1], f8[:, ::1], f8, f8, f8[:, ::1])")
def suppress_drift(
    samples: Floats, scales: Floats, memory: Floats, rate_hz: float, swing_power: float, out: Floats
) -> None:
    """Take out the slow part of the signal while its power, in units of `scales`, is over `swing_power`.

    A settling amplifier or a moved cable makes the EEG drift. Limiting that would flatten the EEG that rides on it.
    """
    warped = math.tan(math.pi * DRIFT_EDGE_HZ / rate_hz)
    last, fast, power = memory[0], memory[1], memory[2]
    for n in range(len(samples)):
        kept_share = 0.0
        for c in range(len(scales)):
            fast[c] = (samples[n, c] - last[c] + (1 - warped) * fast[c]) / (1 + warped)
            last[c] = samples[n, c]
            squared = ((last[c] - fast[c]) / scales[c]) ** 2
            squared = squared if squared < MOST_DRIFT_POWER else MOST_DRIFT_POWER
            power[c] += (squared - power[c]) / (DRIFT_MEMORY_S * rate_hz)
            kept_share += 1 / (1 + (power[c] / swing_power) ** 2) / len(scales)
        # One share for all channels, which keeps their covariance as the noise model knows it.
        for c in range(len(scales)):
            out[n, c] = fast[c] + kept_share * (last[c] - fast[c])


@kernel(
    "void(f8[:, ::1], u1[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8, f8, f8[:, ::1], f8[::1], f8[::1])"
)
def whiten_channels(
    samples: Floats,
    flags: Flags,
    scales: Floats,
    whitener: Floats,
    precision: Floats,
    memory: Floats,
    rate_hz: float,
    channel_limit: float,
    white: Floats,
    verdicts: Floats,
    gains: Floats,
) -> None:
    """Rebuild bad channels from the others, limit artefacts, and whiten across channels into `white`.

    `scales` are the channels' standard deviations. `memory[0]` is each channel's running power in those units.
    `gains` gets the share of each sample that the limits let through.
    """
    channels = samples.shape[1]
    power, values, bad = memory[0], memory[1], memory[2]
    for n in range(len(samples)):
        missing = unusable = noisy = off_scale = 0
        for c in range(channels):
            values[c] = samples[n, c] / scales[c]
            if flags[n, c] & UNUSABLE:
                unusable += 1
                missing += flags[n, c] & MISSING
            else:
                squared = values[c] ** 2 if values[c] ** 2 < 4 * OFF_SCALE_POWER else 4 * OFF_SCALE_POWER
                # Falls faster than it rises, so that one artefact does not cost seconds of data.
                power[c] += (squared - power[c]) * (1.0 if squared > power[c] else 5.0) / (rate_hz + 5)
                noisy += power[c] > NOISY_POWER
                off_scale += not 1 / OFF_SCALE_POWER < power[c] < OFF_SCALE_POWER
        verdicts[n] = OFF_SCALE if 2 * off_scale > channels else USABLE
        if 2 * unusable > channels:
            verdicts[n] = SAMPLES_MISSING if missing else CHANNELS_BAD
        drop_noisy, clipped = 2 * (noisy + unusable) <= channels, 0
        for c in range(channels):
            bad[c] = (flags[n, c] & UNUSABLE != 0) or (drop_noisy and power[c] > NOISY_POWER)
            if bad[c] or verdicts[n] == SAMPLES_MISSING:
                values[c] = 0.0
            elif abs(values[c]) > channel_limit:
                values[c] = channel_limit if values[c] > 0 else -channel_limit
                clipped += 1
        for _ in range(8 if unusable + noisy > 1 else 1):  # Gauss-Seidel towards the conditional mean
            for c in range(channels):
                if bad[c]:
                    values[c] -= _dot(precision[c], values) / precision[c, c]
        _multiply(whitener, values, white[n])
        gains[n] = 1 - clipped / channels
        size = math.sqrt(_dot(white[n], white[n]) / channels)
        if size > SAMPLE_LIMIT:
            gains[n] *= SAMPLE_LIMIT / size
            for c in range(channels):
                white[n, c] *= SAMPLE_LIMIT / size


@kernel("void(f4[:, ::1], f4[::1], f8[::1])")
def predict_from_past(taps: Any, past: Any, share: Floats) -> None:
    """Move the `past` on by one sample, and find its `share` in the next innovation. That is most of the work.

    `taps` are (channels, past). Single precision is ample for unit noise, and keeps them in the cache.
    """
    channels = len(share)
    for i in range(len(past) - 1, channels - 1, -1):
        past[i] = past[i - channels]
    for c in range(channels):
        past[c] = 0.0
    _multiply(taps, past, share)


@kernel("void(f8[:, ::1], f4[:, ::1], f4[:, ::1], f4[::1], f8[::1])")
def innovate(samples: Floats, first_taps: Any, taps: Any, past: Any, share: Floats) -> None:
    """Replace each sample by the part that the autoregressive model did not predict, at unit variance.

    Call `predict_from_past` once before. `first_taps` are the columns of `taps` for the newest sample.
    """
    for n in range(len(samples)):
        if n:
            predict_from_past(taps, past, share)
        for c in range(len(share)):
            past[c] = samples[n, c]
        for c in range(len(share)):
            samples[n, c] = share[c] + _dot(first_taps[c], past)


@helper
def _add_observation(precision: Floats, direction: Floats, gain: float, forget: float) -> None:
    """A Sherman-Morrison update. Splitting the gain keeps the matrix exactly symmetric, and so stable."""
    root = math.sqrt(gain)
    for i in range(len(direction)):
        direction[i] *= root
    for i in range(len(direction)):
        row, x = precision[i], direction[i]
        for j in range(len(direction)):
            row[j] = (row[j] - x * direction[j]) * forget


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1])")
def weight_by_precision(
    samples: Floats, patterns: Floats, precision: Floats, work: Floats, state: Floats, out: Floats, window_terms: Floats
) -> None:
    """`out` gets Pe: the innovations e, weighted by the noise precision P as it is now, tracked without labels.

        P = (κ + 1) / (κ + running noise scale) · (TRACKED_SHARE · `precision` + (1 − TRACKED_SHARE) · I)

    `state`: the running noise scale, a counter, the memories in samples of the scale and of the covariance, and how
    much the calibrated scale counts beside the running one, κ.
    `window_terms` gets the expected template energy, and the power in the template's first two spatial `patterns`.
    """
    channels, keep = samples.shape[1], 1 - 1 / state[3]
    weighted, projected = work[0], work[1]
    for n in range(len(samples)):
        _multiply(precision, samples[n], weighted)
        distance = _dot(weighted, samples[n])
        state[0] += (distance / channels - state[0]) / state[2]
        sample_weight = (state[4] + 1) / (state[4] + state[0])  # as under a Student-t likelihood
        for c in range(channels):
            out[n, c] = sample_weight * (TRACKED_SHARE * weighted[c] + (1 - TRACKED_SHARE) * samples[n, c])
        energy = power = 0.0
        for k in range(len(patterns)):
            _multiply(precision, patterns[k], projected)
            energy += _dot(projected, patterns[k])
            if k < 2:
                along = _dot(patterns[k], samples[n])
                power += along * along / (_dot(patterns[k], patterns[k]) + 1e-30)
        window_terms[n, ENERGY] = sample_weight * (TRACKED_SHARE * energy + 1 - TRACKED_SHARE)
        window_terms[n, POWER] = sample_weight * power

        share = (1 - keep) / keep * (1.0 if distance < 3 * channels else 3 * channels / distance)
        _add_observation(precision, weighted, share / (1 + share * distance), 1 / keep)
        # A little noise on one axis after another bounds the precision when a direction falls silent.
        axis, share = int(state[1]) % channels, NOISE_FLOOR * channels * (1 - keep)
        for c in range(channels):
            weighted[c] = precision[axis, c]
        _add_observation(precision, weighted, share / (1 + share * weighted[axis]), 1.0)
        state[1] += 1


@helper
def _slide(sample: Floats, template: Floats, memory: Floats) -> float:
    """The dot product of `template` (window, channels) with the window that ends at `sample`."""
    sums, terms = memory[0], memory[1]
    _multiply(template, sample, terms)
    for k in range(len(sums) - 1, 0, -1):
        sums[k] = sums[k - 1] + terms[k]
    sums[0] = terms[0]
    return float(sums[-1])


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1])")
def correlate(samples: Floats, template: Floats, memory: Floats, out: Floats) -> None:
    """The dot product of `template` (window, channels) with the window that ends at each sample."""
    for n in range(len(samples)):
        out[n] = _slide(samples[n], template, memory)


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[::1], f8[::1], f8[::1])")
def score_windows(
    weighted: Floats,
    window_terms: Floats,
    template: Floats,
    profiles: Floats,
    memory: Floats,
    weights: Floats,
    gains: Floats,
    out: Floats,
) -> None:
    """The uncalibrated log Bayes factor of the window that ends at each sample, from what `weight_by_precision` gives.

    `profiles` (2, window, 1) weigh the two `window_terms` over the window, and `weights` say how much each counts.
    Responses vary from trial to trial, so they also add power where the template lies.
    Each sample's gain is replaced by the mean over its window.
    """
    for n in range(len(weighted)):
        match = _slide(weighted[n], template, memory[0])
        energy = _slide(window_terms[n][ENERGY : ENERGY + 1], profiles[ENERGY], memory[1])
        power = _slide(window_terms[n][POWER : POWER + 1], profiles[POWER], memory[2])
        out[n] = match - weights[ENERGY] * energy + weights[POWER] * math.log(power + 0.01)
        gains[n] = _slide(gains[n : n + 1], profiles[POWER], memory[3])
