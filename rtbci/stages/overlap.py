"""How one flash's score depends on the others: they are not independent evidence.

A score is modelled as a line in its own label, the labels of the flashes around it and the scores of those before it,
whose windows overlap its own. By the chain rule, the likelihoods of what is left multiply, where the scores' would not.
Flashes of one group also err alike (a row beside the wanted one draws the eye every time), so repeats are discounted.
"""

from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from rtbci.arrays import Bools, Floats

KNOT_SPACING_S, KNOTS = 0.16, 7
REACH_BACK_S = KNOT_SPACING_S * KNOTS
REACH_AHEAD_S = 0.6  # markers this soon after a flash have come by the time it is scored
SAME_TRIAL_S = 15.0
SPREAD_WEIGHT = 20.0  # in flashes: how far the calibration's noise level is believed
SHARED_WEIGHT = 0.5  # on calibration trials, half removed every confident error; all of it only cost flashes
OUTLIER = 2.5  # spreads
RIDGE = 10.0  # in flashes: neighbours count only as far as the calibration shows that they do


def _bases(lags_s: Floats) -> tuple[Floats, Floats]:
    """For flashes `lags_s` after the scored one: their share in each knot before it, and after it."""
    hats = np.maximum(0, 1 - np.abs(np.abs(lags_s) / KNOT_SPACING_S - np.arange(KNOTS)[:, None]))
    return hats * (lags_s < 0), hats * ((lags_s > 0) & (lags_s < REACH_AHEAD_S))


def _shared_variance(times: Floats, groups: Sequence[Hashable], targets: Bools, residuals: Floats) -> float:
    """How much more alike non-targets of one group are than those of different groups, within a trial."""
    numbers = {group: number for number, group in enumerate(dict.fromkeys(groups))}
    kept = ~targets & np.array([group is not None for group in groups])
    times, residuals, kinds = times[kept], residuals[kept], np.array([numbers[group] for group in groups])[kept]
    sums, counts = np.zeros(2), np.zeros(2)
    for i, stop in enumerate(np.searchsorted(times, times + SAME_TRIAL_S)):
        same = (kinds[i + 1 : stop] == kinds[i]).astype(int)
        sums += np.bincount(same, residuals[i] * residuals[i + 1 : stop], 2)
        counts += np.bincount(same, minlength=2)
    return float(np.clip(sums[1] / counts[1] - sums[0] / counts[0], 0, 0.5)) if counts.min() > 100 else 0.0


def fit_overlap(times: Floats, groups: Sequence[Hashable], targets: Bools, scores: Floats) -> dict[str, Floats]:
    rows, centred = [], scores - scores.mean()
    for i, t in enumerate(times):
        near = slice(*np.searchsorted(times, [t - REACH_BACK_S, t + REACH_AHEAD_S]))
        before, after = _bases(times[near] - t)
        rows.append(
            np.concatenate([[1, targets[i]], before @ targets[near], after @ targets[near], before @ centred[near]])
        )
    design = np.array(rows)
    ridge = np.concatenate([[0, 0], np.full(2 * KNOTS, RIDGE), np.full(KNOTS, RIDGE * scores.var())]) + 1e-9
    inverse = np.linalg.inv(design.T @ design + np.diag(ridge))
    weights = inverse @ design.T @ scores
    residuals = (scores - design @ weights) / (1 - np.sum(design @ inverse * design, axis=1))  # as if left out
    spread = np.sqrt((residuals[~targets].var() + residuals[targets].var()) / 2) + 1e-9
    # The response is taken as one standard error smaller than it looked, and never as negative.
    response = max(0.0, weights[1] - spread * np.sqrt(inverse[1, 1]))
    shared = SHARED_WEIGHT * _shared_variance(times, groups, targets, residuals / (residuals.std() + 1e-9))
    return {
        "line": np.array([weights[0], response, scores.mean(), spread, shared]),
        "neighbours": weights[2:].reshape(3, KNOTS) * (response > 0),
    }


class FlashWeigher:
    """The likelihood of one trial's flashes under each hypothesis."""

    def __init__(self, model: dict[str, Floats]) -> None:
        self._model = model
        self._squares: Floats | float = 0.0
        self._groups: Counter[Hashable] = Counter()

    def add(self, own: int, group: Hashable, lags_s: Floats, shown: Floats, scores: Floats) -> Floats:
        """Add flash `own`, and return the log likelihoods of all so far.

        `shown` is (flashes, hypotheses). `scores` that are not known yet are NaN.
        """
        (base, response, mean, spread, shared), (earlier, later, carried) = (
            self._model["line"],
            self._model["neighbours"],
        )
        before, after = _bases(lags_s)
        scores = np.minimum(np.maximum(scores, base - OUTLIER * spread), base + response + OUTLIER * spread)
        expected = base + response * shown[own] + (earlier @ before + later @ after) @ shown
        expected += carried @ before @ np.where(np.isnan(scores), 0, scores - mean)
        self._squares += ((scores[own] - expected) / spread) ** 2
        self._groups[group] += 1
        count = self._groups.total()
        # The trial's own noise level is integrated out, so a noisier day makes choices slower and not wronger.
        independent = -(SPREAD_WEIGHT + count) / 2 * np.log(np.asarray(SPREAD_WEIGHT + self._squares))
        discounted: Floats = independent / (1 + (count / len(self._groups) - 1) * shared)
        return discounted
