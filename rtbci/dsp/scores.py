"""From a filter's index to calibrated scores, and how well scores tell targets from non-targets."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from rtbci.base.arrays import Bools, Floats
from rtbci.dsp.session import sample_at

# Guesses. Cross-validated scores vary more than independent ones, so these are less strict than they look.
STANDARD_ERRORS = 3.0
REPEATED_STANDARD_ERRORS = 4.2
STRICTNESS_GROWTH = 3.0  # 4.2 standard errors at the first try, 5 at the tenth, and 6 after eight hours
LEAST_SLOPE = 1e-3


@dataclass(frozen=True)
class PlattPrior:
    """An earlier model's slope and offset, and how far the next one's may lie from them."""

    slope: float
    offset: float
    slope_sd: float  # as a share of the slope
    offset_sd: float  # in the log Bayes factor


def logistic(log_odds: float) -> float:
    return 0.5 + 0.5 * math.tanh(log_odds / 2)


def latency_prior(sd_s: float, rate_hz: float) -> tuple[Floats, Floats]:
    """Shifts δ in samples, out to two standard deviations, and their normal probabilities p(δ)."""
    deviations = np.linspace(-2, 2, 9) if sd_s else np.zeros(1)
    weights = np.exp(-(deviations**2) / 2)
    return deviations * sd_s * rate_hz, weights / weights.sum()


def sum_out_latency(indices: Floats, ends: Floats, shifts: Floats, weights: Floats) -> Floats:
    """log Σ p(δ) exp(index[n + δ]), at each position n in `ends`. The kernel `sum_latencies` does it for one."""
    shifted = sample_at(indices, ends[..., None] + shifts)
    largest = shifted.max(-1)
    summed: Floats = largest + np.log(np.exp(shifted - largest[..., None]) @ weights)
    return summed


def artefact_weight(gains: Floats, credible_gain: float) -> Floats:
    """What a window's score counts for: the square of its gain, the share that the limits on artefacts let through."""
    return np.clip(gains / credible_gain, 0, 1) ** 2


def auc(scores: Floats, targets: Bools) -> float:
    """The area under the ROC curve; ties count half."""
    others = np.sort(scores[~targets])
    below = np.searchsorted(others, scores[targets], "left") + np.searchsorted(others, scores[targets], "right")
    return float(below.mean() / 2 / len(others))


def separation(area: float) -> float:
    """The distance d′, in standard deviations, between two normal classes that give this AUC."""
    return math.sqrt(2) * NormalDist().inv_cdf(min(max(area, 0.001), 0.999))


def beats_chance(area: float, targets: Bools, repeated: bool = False, tries: int = 1) -> bool:
    """Whether a cross-validated AUC is too high for noise.

    By the Mann-Whitney test, the AUC of noise is 0.5 ± √((N₊ + N₋ + 1) / (12 N₊ N₋)).
    A test that is `repeated` as examples come must be stricter, and more so with each of the `tries`.
    """
    hits, others = int(targets.sum()), int((~targets).sum())
    standard_error = math.sqrt((hits + others + 1) / (12 * hits * others))
    needed = REPEATED_STANDARD_ERRORS if repeated else STANDARD_ERRORS
    needed = math.sqrt(needed**2 + STRICTNESS_GROWTH * math.log(max(1, tries)))
    return area - 0.5 > needed * standard_error


def calibrate_scores(
    scores: Floats, targets: Bools, weights: Floats | None = None, prior: PlattPrior | None = None
) -> tuple[float, float]:
    """The slope and offset that make `scores` log Bayes factors, by Platt scaling.

    Platt, "Probabilistic Outputs for Support Vector Machines and Comparisons to Regularized Likelihood Methods":
        logit P(target) = weight · (slope · score + offset) + log(N₊ / N₋)
    is fitted to the labels (N₊ + 1) / (N₊ + 2) for the N₊ targets, and 1 / (N₋ + 2) for the N₋ others.
    The `weights` and the Gaussian `prior`, which holds the line while scores are few, are additions to the paper.
    """
    hits, others = int(targets.sum()), int((~targets).sum())
    soft_labels = np.where(targets, (hits + 1) / (hits + 2), 1 / (others + 2))
    centre, spread = scores.mean(), scores.std() + 1e-30
    design = np.column_stack([(scores - centre) / spread, np.ones(len(scores))])
    if weights is not None:
        design *= weights[:, None]
    prior_mean, prior_precision = np.zeros(2), 1e-6 * np.eye(2)
    if prior:
        prior_mean = np.array([prior.slope * spread, prior.slope * centre + prior.offset])
        prior_precision[0, 0] += 1 / (prior.slope_sd * max(prior_mean[0], 1.0)) ** 2
        neutral = np.array([-prior_mean[1] / prior_mean[0], 1.0])  # the score that the prior's line takes to 0
        prior_precision += np.outer(neutral, neutral) / prior.offset_sd**2

    def loss(line: Floats) -> float:
        log_odds, away = design @ line + math.log(hits / others), line - prior_mean
        return float(np.sum(np.logaddexp(0, log_odds) - soft_labels * log_odds) + away @ prior_precision @ away / 2)

    # Newton's method, written out because importing scipy.optimize would hold up live decisions.
    line = np.zeros(2)
    for _ in range(50):
        probabilities = 0.5 + 0.5 * np.tanh((design @ line + math.log(hits / others)) / 2)
        gradient = design.T @ (probabilities - soft_labels) + prior_precision @ (line - prior_mean)
        step = np.linalg.solve(design.T * (probabilities * (1 - probabilities)) @ design + prior_precision, gradient)
        while loss(line - step) > loss(line) and np.abs(step).max() > 1e-7:
            step /= 2
        line -= step
        if np.abs(step).max() <= 1e-7:
            break
    if line[0] < LEAST_SLOPE:  # no better than chance, so the scores say next to nothing
        line = np.array([LEAST_SLOPE, 0.0])
    return float(line[0] / spread), float(line[1] - line[0] * centre / spread)


def crossover(scores: Floats, targets: Bools) -> float:
    """Mubeen and Knuth's threshold: where sensitivity equals specificity."""
    levels = np.sort(scores)
    missed = np.searchsorted(np.sort(scores[targets]), levels, "right") / targets.sum()
    alarms = 1 - np.searchsorted(np.sort(scores[~targets]), levels, "right") / (~targets).sum()
    return float(levels[np.argmin(np.abs(missed - alarms))])
