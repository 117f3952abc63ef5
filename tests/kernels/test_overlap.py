"""Weighing flashes one at a time, against the regression that calibration fits."""

import numpy as np
import pytest
from scipy.special import softmax

from rtbci.dsp.flash_response import ExpectedResponses
from rtbci.events import ResponseHabits
from rtbci.stages.p300.selection.accumulator import EvidenceAccumulator
from rtbci.stages.p300.selection.overlap import OverlapModel, OverlapParameters, knot_shares


@pytest.mark.parametrize("shuffled", [False, True])
def test_the_weigher_gives_the_posterior_of_the_fitted_line(shuffled):
    random, count = np.random.default_rng(0), 50
    base, response, mean, noise_sd, shared = coefficients = np.array([-1, 2, -0.5, 1.2, 0.1])
    earlier, later, carried = lag_effects = random.normal(0, 0.2, (3, 7))
    times, scores = random.uniform(0.05, 0.3, count).cumsum(), random.normal(0, 3, count)
    shown, log_prior = random.random((count, 4)) < 0.4, np.log(random.dirichlet(np.ones(5)))
    times = random.permutation(times) if shuffled else times  # markers may come out of order
    parameters = OverlapParameters(neighbour_share=0.3, recovery_s=0.4, evidence_weight=0.7, baseline_spread=0.5)
    accumulator = EvidenceAccumulator(OverlapModel(coefficients, lag_effects, parameters), log_prior, columns=2)
    np.testing.assert_allclose(accumulator.probabilities, np.exp(log_prior))
    responses = ExpectedResponses(4, 2, ResponseHabits(0, 0, 0.4, 0.3))
    amplitudes = np.array([responses.show(t, np.flatnonzero(row)) for t, row in zip(times, shown, strict=True)])
    for t, row in zip(times, shown, strict=True):
        accumulator.add_flash(t, np.flatnonzero(row))
    limited, known, residuals = np.clip(scores, -1 - 3, 1 + 3), np.zeros(count, bool), []
    for scored_flashes, flash in enumerate(np.delete(np.argsort(times), [3, 20]), 1):  # two get no score
        accumulator.add_score(flash, scores[flash])
        known[flash], lags = True, times - times[flash]
        before, after = knot_shares(lags).T * (lags < 0), knot_shares(lags).T * ((lags > 0) & (lags < 0.6))
        expected = base + response * amplitudes[flash] + (earlier @ before + later @ after) @ amplitudes
        residuals.append((limited[flash] - expected - carried @ before @ (known * (limited - mean))) / noise_sd)
        squares = (residuals * np.linalg.solve(np.eye(scored_flashes) + 0.5**2, residuals)).sum(
            0
        )  # they share a baseline
        discount = 1 + (scored_flashes / len(np.unique(shown[known], axis=0)) - 1) * shared
        posterior = softmax(log_prior - 0.7 * (20 + scored_flashes) / 2 * np.log(20 + squares) / discount)
        np.testing.assert_allclose(accumulator.probabilities, posterior)
        assert accumulator.best == posterior[:-1].argmax()


def test_responses_are_weaker_soon_after_a_target_and_beside_it():
    responses = ExpectedResponses(5, columns=3, habits=ResponseHabits(0, 0, 0.4, 0.2))  # the last row is short
    assert responses.show(0.0, [2]).tolist() == [0, 0.2, 1, 0, 0, 0]
    assert responses.show(0.1, [2, 3]).tolist() == [0.2, 0.2, 0.25, 1, 0.2, 0]
