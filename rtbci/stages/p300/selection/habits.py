"""Learns a person's search time, recovery and response to neighbours from labelled flashes.

A candidate set of habits gives each flash an amplitude r (rtbci/dsp/flash_response.py). With the effects of nearby
flashes projected out of both r and the scores y, a straight line through them leaves the sum of squares

    S = y·y − max(0, r·y)² / r·r,    and    log likelihood = −w N S / (2 min S)

for N flashes, where w < 1 allows for scores that are not independent. Each habit in turn gets its posterior mean over a
grid, with the others held. What the flashes cannot show, such as a search that is shorter than the pause, stays as
uncertain as its prior.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from rtbci.base.arrays import Bools, Floats
from rtbci.dsp.flash_response import USUAL_HABITS, chance_seen, recovered_share
from rtbci.events import ResponseHabits


@dataclass(frozen=True)
class HabitPriors:
    """Guesses. `python -m benchmarks.typing_rate` measures the outcome, on typists that share none of them."""

    search_s: float = 2.0  # the median, over people
    search_log_sd: float = 0.4
    search_variations: tuple[float, ...] = (0.05, 0.15, 0.35)  # of one person's searches: their SD over their mean
    recovery_log_sd: float = 0.35
    neighbour_sd: float = 0.12
    same_person: float = 0.5  # the three SDs shrink to this share around the habits of an earlier model
    evidence_weight: float = 0.8  # w


PRIORS = HabitPriors()
_SEARCHES_S = np.geomspace(0.3, 8.0, 48)
_RECOVERIES_S = np.geomspace(0.1, 1.2, 16)
_NEIGHBOUR_SHARES = np.linspace(0.0, 0.7, 15)


@dataclass(frozen=True)
class LabelledFlashes:
    """Each array has an entry for each flash, in order of time."""

    times: Floats  # in seconds
    targets: Bools
    beside: Bools  # non-targets that lit a neighbour of the wanted cell
    searched_s: Floats  # since the trial before ended; infinite where there was none

    def amplitudes(self, habits: ResponseHabits) -> Floats:
        """r, where 1 is the response to a rested target that was surely seen."""
        amplitudes = habits.neighbour_share * self.beside
        since_target_s = np.diff(self.times[self.targets], prepend=-np.inf)
        amplitudes[self.targets] = recovered_share(habits, since_target_s)
        return amplitudes * chance_seen(habits, self.searched_s)


def fit_habits(
    flashes: LabelledFlashes, scores: Floats, other_effects: Floats, earlier: ResponseHabits | None
) -> ResponseHabits:
    """`other_effects` (flashes, any) holds what else explains the scores, a constant among it."""
    directions, sizes, _ = np.linalg.svd(other_effects, full_matrices=False)
    basis = directions[:, sizes > 1e-9 * sizes[0]]
    y = scores - basis @ (basis.T @ scores)
    narrowing = PRIORS.same_person if earlier else 1.0

    def posterior(candidates: Sequence[ResponseHabits], deviations: Floats) -> Floats:
        """`deviations` are from the prior's centre, in its SDs."""
        r = np.array([flashes.amplitudes(candidate) for candidate in candidates])
        energies = (r**2).sum(1) - ((r @ basis) ** 2).sum(1)
        squares = np.maximum(y @ y - np.maximum(0, r @ y) ** 2 / (energies + 1e-9), 1e-9)
        log_posterior = -PRIORS.evidence_weight * len(y) * squares / squares.min() / 2 - deviations**2 / 2
        weights: Floats = np.exp(log_posterior - log_posterior.max())
        return weights / float(weights.sum())

    centre = habits = earlier or USUAL_HABITS
    if np.isfinite(flashes.searched_s).any():
        searches = list(product(_SEARCHES_S.tolist(), PRIORS.search_variations))
        means_s, variations = np.transpose(searches)
        log_sd = PRIORS.search_log_sd * (narrowing if centre.search_s else 1.0)
        weights = posterior(
            [replace(habits, search_s=mean_s, search_sd_s=variation * mean_s) for mean_s, variation in searches],
            np.log(means_s / (centre.search_s or PRIORS.search_s)) / log_sd,
        )
        search_s = float(weights @ means_s)
        variance = weights @ ((means_s - search_s) ** 2 + (variations * means_s) ** 2)
        habits = replace(habits, search_s=round(search_s, 3), search_sd_s=round(math.sqrt(variance), 3))

    weights = posterior(
        [replace(habits, neighbour_share=share) for share in _NEIGHBOUR_SHARES],
        (_NEIGHBOUR_SHARES - centre.neighbour_share) / (narrowing * PRIORS.neighbour_sd),
    )
    if flashes.beside.any():
        habits = replace(habits, neighbour_share=round(float(weights @ _NEIGHBOUR_SHARES), 3))

    weights = posterior(
        [replace(habits, recovery_s=recovery_s) for recovery_s in _RECOVERIES_S],
        np.log(_RECOVERIES_S / (centre.recovery_s or USUAL_HABITS.recovery_s)) / (narrowing * PRIORS.recovery_log_sd),
    )
    return replace(habits, recovery_s=round(math.exp(weights @ np.log(_RECOVERIES_S)), 3))
