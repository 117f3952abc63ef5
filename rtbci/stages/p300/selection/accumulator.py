"""The posterior over one trial's hypotheses: each of its choices and, last, that none is attended.

The overlap model gives the standardised residual ε[i, h] of flash i under hypothesis h. After N flashes:
    Q[h] = Σ ε² − τ² (Σ ε)² / (1 + N τ²)
    log P(h) = log prior(h) − (N₀ + N) / 2 · log(N₀ + Q[h]) / T + constant,    T = (1 + repeats · λ) / evidence_weight
Q has the trial's baseline, Normal(0, τ²), integrated out. The Student-t form does the same for its noise level, with a
prior that is worth N₀ flashes. The tempering T discounts repeats of a group, which share λ of their variance.
"""

import math
from collections.abc import Sequence

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.dsp.flash_response import USUAL_HABITS, ExpectedResponses
from rtbci.kernels.overlap import add_residuals, update_posterior
from rtbci.stages.p300.selection.overlap import OverlapModel

# Guesses. With no overlap model, nothing tells how far the scores can be trusted, so they are halved and clipped.
FACE_VALUE_WEIGHT, FACE_VALUE_LIMIT = 0.5, 4.0
_FIRST_ROOM = 16  # flashes; it doubles as needed


class EvidenceAccumulator:
    """Without an overlap model, it adds up the flashes' log Bayes factors cautiously at face value."""

    def __init__(
        self,
        model: OverlapModel | None,
        log_prior: Floats,
        columns: int | None = None,
        search_began_t: float = -math.inf,
    ) -> None:
        self._log_prior = log_prior
        self._columns = columns
        self._search_began_t = search_began_t
        self._shown: list[tuple[float, tuple[int, ...]]] = []
        self._scored: list[tuple[int, float]] = []
        self.use(model)

    def use(self, model: OverlapModel | None) -> None:
        """Change to another model, and go through the flashes so far again."""
        self.model, hypotheses = model, len(self._log_prior)
        habits = model.habits if model else USUAL_HABITS
        self._responses = ExpectedResponses(hypotheses - 1, self._columns, habits, self._search_began_t)
        self._face_value, self._squares, self.probabilities = np.zeros((3, hypotheses))
        self._totals = np.zeros((2, hypotheses))
        self._times, self._scores = np.zeros(_FIRST_ROOM), np.zeros(_FIRST_ROOM)
        self._amplitudes = np.zeros((_FIRST_ROOM, hypotheses))
        self._scored_groups: set[tuple[int, ...]] = set()
        self.best = update_posterior(self._log_prior, self._squares, 0, 1.0, self.probabilities)
        shown, scored, self._shown, self._scored = self._shown, self._scored, [], []
        for t, cells in shown:
            self.add_flash(t, cells)
        for flash, log_bayes_factor in scored:
            self.add_score(flash, log_bayes_factor)

    def replace_prior(self, log_prior: Floats) -> None:
        self._log_prior = log_prior
        self.use(self.model)

    @property
    def flashes(self) -> int:
        return len(self._shown)

    @property
    def scored_flashes(self) -> int:
        return len(self._scored)

    def add_flash(self, t: float, cells: Sequence[int]) -> int:
        """Note a flash of these choices at `t` seconds, and return its place, which `add_score` takes."""
        flash = self.flashes
        if flash == len(self._times):
            self._times, self._scores, self._amplitudes = (
                np.concatenate([full, np.zeros_like(full)]) for full in (self._times, self._scores, self._amplitudes)
            )
        self._times[flash], self._scores[flash], self._amplitudes[flash] = t, math.nan, self._responses.show(t, cells)
        self._shown.append((t, tuple(sorted(cells))))
        return flash

    def add_score(self, flash: int, log_bayes_factor: float) -> None:
        self._scored.append((flash, log_bayes_factor))
        if (model := self.model) is None:
            evidence = FACE_VALUE_WEIGHT * min(max(log_bayes_factor, -FACE_VALUE_LIMIT), FACE_VALUE_LIMIT)
            self._face_value += evidence * self._amplitudes[flash]
            self.best = update_posterior(self._log_prior + self._face_value, self._squares, 0, 1.0, self.probabilities)
            return
        self._scores[flash] = log_bayes_factor
        flashes = self._times[: self.flashes], self._amplitudes, self._scores
        baseline_variance = model.parameters.baseline_spread**2
        shrinkage = baseline_variance / (1 + self.scored_flashes * baseline_variance)
        add_residuals(flash, *flashes, model.coefficients, model.lag_effects, shrinkage, self._totals, self._squares)
        self._scored_groups.add(self._shown[flash][1])
        repeats = self.scored_flashes / len(self._scored_groups) - 1
        tempering = (1 + repeats * model.coefficients.item(-1)) / model.parameters.evidence_weight
        self.best = update_posterior(self._log_prior, self._squares, self.scored_flashes, tempering, self.probabilities)
