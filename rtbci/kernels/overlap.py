"""A trial's posterior, flash by flash. overlap.py and accumulator.py in stages/p300/selection/ have the equations."""

import math

from rtbci.base.arrays import Floats
from rtbci.kernels.compile import helper, kernel

# Guesses. They are constants because numba compiles them in.
KNOT_SPACING_S, KNOTS = 0.16, 7
REACH_BACK_S = KNOT_SPACING_S * KNOTS
REACH_AHEAD_S = 0.6  # markers this soon after a flash have come by the time it is scored
PRIOR_FLASHES = 20.0  # N₀: the calibration's noise level counts as much as that of so many flashes
OUTLIER = 2.5  # scores are clipped this many σ beyond the two classes' means
EARLIER, LATER, CARRIED = range(3)  # rows of `lag_effects`
SUM, SUM_OF_SQUARES = range(2)  # rows of `totals`


@helper
def _at_lag(knots: Floats, lag_s: float) -> float:
    """Straight lines between the knots, and from the last down to 0."""
    position = abs(lag_s) / KNOT_SPACING_S
    knot = int(position)
    left, right = knots[knot] if knot < KNOTS else 0.0, knots[knot + 1] if knot + 1 < KNOTS else 0.0
    return float(left + (position - knot) * (right - left))


@kernel("void(i8, f8[::1], f8[:, ::1], f8[::1], f8[::1], f8[:, ::1], f8, f8[:, ::1], f8[::1])")
def add_residuals(
    own: int,
    times: Floats,
    amplitudes: Floats,
    scores: Floats,
    coefficients: Floats,
    lag_effects: Floats,
    shrinkage: float,
    totals: Floats,
    squares: Floats,
) -> None:
    """Add the residual ε of flash `own` under each hypothesis to `totals` (2, hypotheses), and renew Q in `squares`.

    `amplitudes` (flashes, hypotheses) is r. `scores` that are not known yet are NaN. `shrinkage` is τ² / (1 + N τ²).
    """
    expected = squares  # borrowed, as a kernel cannot allocate
    base, response, mean, noise_sd = coefficients[0], coefficients[1], coefficients[2], coefficients[3]
    low, high = base - OUTLIER * noise_sd, base + response + OUTLIER * noise_sd
    scores[own] = low if scores[own] < low else high if scores[own] > high else scores[own]
    residual = scores[own] - base
    for h in range(len(expected)):
        expected[h] = response * amplitudes[own, h]
    for flash in range(len(times)):
        lag_s = times[flash] - times[own]
        if lag_s != 0 and -REACH_BACK_S < lag_s < REACH_AHEAD_S:
            effect = _at_lag(lag_effects[EARLIER if lag_s < 0 else LATER], lag_s)
            for h in range(len(expected)):
                expected[h] += effect * amplitudes[flash, h]
            if lag_s < 0 and not math.isnan(scores[flash]):
                residual -= _at_lag(lag_effects[CARRIED], lag_s) * (scores[flash] - mean)
    for h in range(len(expected)):
        epsilon = (residual - expected[h]) / noise_sd
        totals[SUM, h] += epsilon
        totals[SUM_OF_SQUARES, h] += epsilon * epsilon
        squares[h] = totals[SUM_OF_SQUARES, h] - shrinkage * totals[SUM, h] * totals[SUM, h]


@kernel("i8(f8[::1], f8[::1], i8, f8, f8[::1])")
def update_posterior(log_prior: Floats, squares: Floats, count: int, tempering: float, probabilities: Floats) -> int:
    """Fill `probabilities` with P(h) after `count` flashes, and return the likeliest choice, which is never idle.

    The trial's own noise level is integrated out, so a noisier day makes choices slower and not wronger.
    """
    best, last, total = 0, len(squares) - 1, 0.0
    for h in range(len(squares)):
        probabilities[h] = log_prior[h] - (PRIOR_FLASHES + count) / 2 * math.log(PRIOR_FLASHES + squares[h]) / tempering
        if h < last and probabilities[h] > probabilities[best]:
            best = h
    largest = probabilities[best] if probabilities[best] > probabilities[last] else probabilities[last]
    for h in range(len(squares)):
        probabilities[h] = math.exp(probabilities[h] - largest)
        total += probabilities[h]
    for h in range(len(squares)):
        probabilities[h] /= total
    return best
