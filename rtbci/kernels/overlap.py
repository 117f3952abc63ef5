"""One flash's evidence, given the flashes around it. stages/p300/selection/overlap.py has the model."""

import math

from rtbci.base.arrays import Floats
from rtbci.kernels.compile import helper, kernel

KNOT_SPACING_S, KNOTS = 0.16, 7
REACH_BACK_S = KNOT_SPACING_S * KNOTS
REACH_AHEAD_S = 0.6  # markers this soon after a flash have come by the time it is scored
SPREAD_WEIGHT = 20.0  # in flashes: how far the calibration's noise level is believed
OUTLIER = 2.5  # spreads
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
def add_flash(
    own: int,
    times: Floats,
    amplitudes: Floats,
    scores: Floats,
    coefficients: Floats,
    lag_effects: Floats,
    baseline_share: float,
    totals: Floats,
    squares: Floats,
) -> None:
    """Add what each hypothesis leaves unexplained in the score of flash `own` to its `totals`, and renew `squares`.

    `amplitudes` is (flashes, hypotheses): the responses that each would draw. `scores` that are not known yet are NaN.
    `squares` leaves out `baseline_share` of the squared sum, which a shift of all the trial's scores would explain.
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
        unexplained = (residual - expected[h]) / noise_sd
        totals[SUM, h] += unexplained
        totals[SUM_OF_SQUARES, h] += unexplained * unexplained
        squares[h] = totals[SUM_OF_SQUARES, h] - baseline_share * totals[SUM, h] * totals[SUM, h]


@kernel("i8(f8[::1], f8[::1], i8, f8, f8[::1])")
def update_posterior(log_prior: Floats, squares: Floats, count: int, discount: float, probabilities: Floats) -> int:
    """Each hypothesis's probability after `count` flashes. Returns the likeliest, the last one apart.

    The trial's own noise level is integrated out, so a noisier day makes choices slower and not wronger.
    """
    best, last, total = 0, len(squares) - 1, 0.0
    for h in range(len(squares)):
        probabilities[h] = log_prior[h] - (SPREAD_WEIGHT + count) / 2 * math.log(SPREAD_WEIGHT + squares[h]) / discount
        if h < last and probabilities[h] > probabilities[best]:
            best = h
    largest = probabilities[best] if probabilities[best] > probabilities[last] else probabilities[last]
    for h in range(len(squares)):
        probabilities[h] = math.exp(probabilities[h] - largest)
        total += probabilities[h]
    for h in range(len(squares)):
        probabilities[h] /= total
    return best
