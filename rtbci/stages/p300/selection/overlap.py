"""A regression of each flash's score on the flashes around it, since their windows overlap.

With the scores y, the amplitudes r of the responses (1 for a rested target), and the lag Δ from flash i to flash j:
    y[i] = b₀ + b₁ r[i] + Σⱼ c(Δ) r[j] + Σⱼ d(Δ) (y[j] − ȳ) + σ ε[i]
The first sum runs from 1.12 s before to 0.6 s after, and the second over the earlier flashes alone. c and d are
piecewise linear between knots. By the chain rule the likelihoods of the residuals ε multiply, where the scores' would
not. Flashes of one group still err alike: they share λ of the variance of ε.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np
from pydantic import BaseModel, Field

from rtbci.base.arrays import Bools, Floats, Indices
from rtbci.dsp.flash_response import USUAL_HABITS
from rtbci.events import ResponseHabits
from rtbci.kernels.overlap import KNOT_SPACING_S, KNOTS, REACH_AHEAD_S, REACH_BACK_S
from rtbci.stages.contract import Fitted
from rtbci.stages.p300.selection.habits import LabelledFlashes, fit_habits


@dataclass(frozen=True)
class OverlapTuning:
    """Guesses, tried on real spellers. No committed script chooses them; benchmarks/confidence.py scores them."""

    same_trial_s: float = 15.0
    shared_weight: float = 0.5  # of the measured λ; more makes choices slower
    largest_shared: float = 0.5
    fewest_pairs: int = 100  # of flashes, to tell how alike a group's are
    ridge_flashes: float = 10.0  # other flashes count only as far as the calibration shows that they do
    # Attention wanders in ways that no calibration shows, so the evidence counts for a little less.
    evidence_weight: float = 0.85
    # τ: how far all of a trial's scores may shift together, in σ. Calibration always has targets nearby, so it does
    # not show where scores lie without any. At 0, someone who looks away selects whatever flashes most.
    baseline_spread: float = 0.5


TUNING = OverlapTuning()


class OverlapParameters(BaseModel):
    """The defaults suit a version 1 model, which was fitted as if every target drew a whole response."""

    search_s: float = Field(0.0, ge=0, le=60)
    search_sd_s: float = Field(0.0, ge=0, le=60)
    neighbour_share: float = Field(USUAL_HABITS.neighbour_share, ge=0, lt=1)
    recovery_s: float = Field(0.0, ge=0, le=10)
    evidence_weight: float = Field(1.0, gt=0, le=1)
    baseline_spread: float = Field(0.0, ge=0, le=100)


@dataclass(frozen=True)
class OverlapModel:
    coefficients: Floats  # (5,): b₀, b₁, ȳ, σ and λ
    lag_effects: Floats  # (3, KNOTS): c for earlier flashes, c for later ones, and d
    parameters: OverlapParameters

    @classmethod
    def from_fitted(cls, fitted: Fitted) -> "OverlapModel":
        fitted.require(line=(5,), neighbours=(3, KNOTS))
        return cls(fitted.arrays["line"], fitted.arrays["neighbours"], fitted.read_parameters(OverlapParameters))

    @cached_property
    def habits(self) -> ResponseHabits:
        own = self.parameters
        return ResponseHabits(own.search_s, own.search_sd_s, own.recovery_s, own.neighbour_share)

    def pooled_with(self, other: "OverlapModel", own_weight: float) -> "OverlapModel":
        """A weighted mean of the two regressions. Scores are log Bayes factors, so two detectors' have one unit."""
        other_weight = 1 - own_weight
        return OverlapModel(
            own_weight * self.coefficients + other_weight * other.coefficients,
            own_weight * self.lag_effects + other_weight * other.lag_effects,
            self.parameters,
        )

    def to_fitted(self, examples: int) -> Fitted:
        arrays = {"line": self.coefficients, "neighbours": self.lag_effects}
        return Fitted(arrays, self.parameters.model_dump(), examples=examples)


def _pairs(times: Floats, within_s: float) -> Iterator[tuple[Indices, Indices]]:
    """Every two flashes that are this close, as the earlier and the later: first neighbours, then next but one..."""
    for step in range(1, len(times)):
        earlier = np.flatnonzero(times[step:] - times[:-step] < within_s)
        if not len(earlier):
            return
        yield earlier, earlier + step


def knot_shares(lags_s: Floats) -> Floats:
    """(lags, KNOTS): each lag's share in the knots on either side of it."""
    positions = np.abs(lags_s)[:, None] / KNOT_SPACING_S
    shares: Floats = np.maximum(0, 1 - np.abs(positions - np.arange(KNOTS)))
    return shares


def _design(times: Floats, amplitudes: Floats, scores: Floats) -> Floats:
    """The design matrix (flashes, 2 + 3 KNOTS), with columns for b₀, b₁ and `OverlapModel.lag_effects`."""
    before, after, carried = np.zeros((3, len(times), KNOTS))
    centred = scores - scores.mean()
    for earlier, later in _pairs(times, REACH_BACK_S):
        lags_s = times[later] - times[earlier]
        shares = knot_shares(lags_s) * (lags_s > 0)[:, None]
        before[later] += shares * amplitudes[earlier, None]
        carried[later] += shares * centred[earlier, None]
        after[earlier] += shares * (amplitudes[later] * (lags_s < REACH_AHEAD_S))[:, None]
    return np.column_stack([np.ones(len(times)), amplitudes, before, after, carried])


def _shared_variance(times: Floats, groups: Sequence[Hashable], targets: Bools, residuals: Floats) -> float:
    """λ: how much more alike non-targets of one group are than those of different groups, within a trial."""
    numbers = {group: number for number, group in enumerate(dict.fromkeys(groups))}
    kept = ~targets & np.array([group is not None for group in groups])
    times, residuals, kinds = times[kept], residuals[kept], np.array([numbers[group] for group in groups])[kept]
    sums, counts = np.zeros(2), np.zeros(2)
    for earlier, later in _pairs(times, TUNING.same_trial_s):
        same = (kinds[earlier] == kinds[later]).astype(int)
        sums += np.bincount(same, residuals[earlier] * residuals[later], 2)
        counts += np.bincount(same, minlength=2)
    if counts.min() <= TUNING.fewest_pairs:
        return 0.0
    between_groups, within_group = sums / counts
    return float(np.clip(within_group - between_groups, 0, TUNING.largest_shared))


def fit_overlap(
    flashes: LabelledFlashes, groups: Sequence[Hashable], scores: Floats, earlier: ResponseHabits | None = None
) -> OverlapModel:
    """The person's habits, and then ridge regression. `groups` and the cross-validated `scores` go with the flashes.

    `earlier` are the habits in the model that the run began with.
    """
    times = flashes.times
    targets = flashes.targets
    first_design = _design(times, flashes.amplitudes(earlier or USUAL_HABITS), scores)
    # A trial's first flashes score differently just for having none before them, which must not pass for a response.
    any_flash_before = _design(times, np.ones(len(times)), scores)[:, 2 : 2 + KNOTS]
    other_effects = np.column_stack([np.delete(first_design, 1, axis=1), any_flash_before])
    habits = fit_habits(flashes, scores, other_effects, earlier)

    design = _design(times, flashes.amplitudes(habits), scores)
    ridge = TUNING.ridge_flashes * np.concatenate([[0, 0], np.ones(2 * KNOTS), np.full(KNOTS, scores.var())]) + 1e-9
    inverse = np.linalg.inv(design.T @ design + np.diag(ridge))
    weights = inverse @ design.T @ scores
    leverages = np.sum(design @ inverse * design, axis=1)
    residuals = (scores - design @ weights) / np.maximum(1 - leverages, 1e-3)  # as if each had been left out
    noise_sd = np.sqrt((residuals[~targets].var() + residuals[targets].var()) / 2) + 1e-9
    # The response is taken as one standard error smaller than it looked, and never as negative.
    response = max(0.0, weights[1] - noise_sd * np.sqrt(inverse[1, 1]))
    lag_effects = weights[2:].reshape(3, KNOTS) if response > 0 else np.zeros((3, KNOTS))
    shared = TUNING.shared_weight * _shared_variance(times, groups, targets, residuals / (residuals.std() + 1e-9))
    coefficients = np.array([weights[0], response, scores.mean(), noise_sd, shared])
    parameters = OverlapParameters(
        **asdict(habits),
        evidence_weight=TUNING.evidence_weight,
        baseline_spread=TUNING.baseline_spread,
    )
    return OverlapModel(coefficients, lag_effects, parameters)
