"""How one flash's score depends on its neighbours, whose windows overlap its own.

A score is modelled as a line in its own label, the labels of the flashes around it and the scores of those before it,
plus a heavy-tailed residual. By the chain rule the residuals' likelihoods multiply, where the scores' would not.
"""

import numpy as np

from rtbci.arrays import Bools, Floats

KNOTS_S = np.array([0.0, 0.15, 0.3, 0.45, 0.6, 0.8, 1.1])
REACH_BACK_S = 1.1
REACH_AHEAD_S = 0.6  # markers this soon after a flash have come by the time it is scored
DEGREES_OF_FREEDOM = 6.0
RIDGE = 10.0  # in flashes: neighbours count only as far as the calibration shows that they do


def _hats(lags_s: Floats) -> Floats:
    return np.array([np.interp(lags_s, KNOTS_S, unit, right=0) for unit in np.eye(len(KNOTS_S))[:-1]])


def _bases(lags_s: Floats) -> tuple[Floats, Floats]:
    """For flashes `lags_s` after the scored one: their share in each knot before it, and after it."""
    return _hats(-lags_s) * (lags_s < 0), _hats(lags_s) * (lags_s > 0) * (lags_s < REACH_AHEAD_S)


def fit_overlap(times: Floats, targets: Bools, scores: Floats) -> dict[str, Floats]:
    rows, centred = [], scores - scores.mean()
    for i, t in enumerate(times):
        near = slice(*np.searchsorted(times, [t - REACH_BACK_S, t + REACH_AHEAD_S]))
        before, after = _bases(times[near] - t)
        rows.append(
            np.concatenate([[1, targets[i]], before @ targets[near], after @ targets[near], before @ centred[near]])
        )
    design, knots = np.array(rows), len(KNOTS_S) - 1
    ridge = np.concatenate([[0, 0], np.full(2 * knots, RIDGE), np.full(knots, RIDGE * scores.var())]) + 1e-9
    inverse = np.linalg.inv(design.T @ design + np.diag(ridge))
    weights = inverse @ design.T @ scores
    residuals = (scores - design @ weights) / (1 - np.sum(design @ inverse * design, axis=1))  # as if left out
    spreads = np.array([residuals[~targets].std(), residuals[targets].std()]) + 1e-9
    # The response is taken as one standard error smaller than it looked, and never as negative.
    response = max(0.0, weights[1] - spreads[1] * np.sqrt(inverse[1, 1]))
    return {
        "line": np.array([weights[0], response, scores.mean()]),
        "neighbours": weights[2:].reshape(3, knots),
        "spreads": spreads if response else np.full(2, residuals.std() + 1e-9),
    }


def log_likelihoods(model: dict[str, Floats], own: int, lags_s: Floats, shown: Floats, scores: Floats) -> Floats:
    """Of flash `own`'s score under each hypothesis. `shown` is (flashes, hypotheses); unknown `scores` are NaN."""
    (base, response, mean), (earlier, later, carried) = model["line"], model["neighbours"]
    before, after = _bases(lags_s)
    expected = base + response * shown[own] + (earlier @ before + later @ after) @ shown
    expected += carried @ before @ np.nan_to_num(scores - mean)
    spreads = model["spreads"][shown[own].astype(int)]
    squares = ((scores[own] - expected) / spreads) ** 2
    result: Floats = -np.log(spreads) - (DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(squares / DEGREES_OF_FREEDOM)
    return result
