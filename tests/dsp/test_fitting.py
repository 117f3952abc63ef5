"""The parts of the evidence filter's fit, each against a slow, obvious twin."""

import numpy as np
import pytest
from scipy import signal

from rtbci.dsp import scores
from rtbci.dsp.evidence.filter import FilterTuning, TemporalWhitener
from rtbci.dsp.evidence.noise_model import PreviousNoiseModel, _yule_walker, fit_noise
from rtbci.dsp.evidence.template import WindowSum
from rtbci.dsp.session import Session, sample_at


def noise_of(pole, scale, seed):
    random, rows = np.random.default_rng(seed), np.zeros(20_000, int)
    samples = signal.lfilter([scale], [1, -pole], random.normal(size=(len(rows), 3)), axis=0) @ (np.eye(3) + 0.3)
    samples[1:, 0] += 0.5 * samples[:-1, 1]
    session = Session(samples, np.zeros(samples.shape, np.uint8), ["A", "B", "C"], [], 42.0, rows / 42, rows, rows)
    return session, fit_noise(session, 30, FilterTuning(), None).arrays


def innovations_of(samples, arrays):
    return TemporalWhitener(arrays["taps"]).innovate(samples / arrays["scales"] @ arrays["whitener"])


def test_a_window_sum_is_a_weighted_mean_of_interpolated_windows():
    random = np.random.default_rng(0)
    samples, weights, positions = random.normal(size=(200, 3)), random.random(200) + 0.5, random.uniform(2, 180, 30)
    weighted, windows = samples * weights[:, None], positions[10:, None] + np.arange(12)
    whole, first = (WindowSum.of(samples, weights, some, 12) for some in (positions, positions[:10]))
    expected = sample_at(weighted, windows).sum(0) / sample_at(weights, windows).sum(0)[:, None]
    np.testing.assert_allclose(whole.without(first).mean, expected)


def test_a_noise_model_gives_back_the_covariances_that_it_was_fitted_on():
    session, arrays = noise_of(0.7, 10, seed=0)
    standard = session.samples / arrays["scales"]
    for lag in 1, 2:
        measured = standard[lag:].T @ standard[:-lag] / len(standard)
        np.testing.assert_allclose(PreviousNoiseModel(arrays, 1).lagged[lag], measured, atol=0.12)


@pytest.mark.parametrize("order", [1, 2, 7])
def test_the_recursion_solves_the_yule_walker_equations(order):
    samples = noise_of(0.7, 1, seed=0)[0].samples
    lagged = np.array([samples[k:].T @ samples[: len(samples) - k] for k in range(order + 1)]) / len(samples)
    lags = range(order + 1)
    covariance = np.block([[lagged[j - i] if j >= i else lagged[i - j].T for j in lags] for i in lags])
    taps = _yule_walker(lagged)
    np.testing.assert_allclose(taps.T @ covariance[:, 3:], 0, atol=1e-9)  # the past says nothing of an innovation
    np.testing.assert_allclose(taps.T @ covariance @ taps, np.eye(3), atol=1e-9)


def test_a_response_is_the_same_in_microvolts_under_another_noise_model():
    previous, now = noise_of(0.7, 10, seed=0)[1], noise_of(0.3, 25, seed=1)[1]
    response_uv = np.outer(np.hanning(30), [5.0, -2, 1])
    carried = PreviousNoiseModel(previous, 1).carry_over(innovations_of(response_uv, previous), now)
    np.testing.assert_allclose(carried, innovations_of(response_uv, now), atol=1e-4)


@pytest.mark.parametrize("share", [0.5, 0.1])
def test_calibrated_scores_are_log_bayes_factors(share):
    random = np.random.default_rng(0)
    targets = random.random(20_000) < share
    raw = 7 + 10 * (random.normal(size=len(targets)) + 2 * targets)
    np.testing.assert_allclose(scores.calibrate_scores(raw, targets), [0.2, -3.4], rtol=0.08)
    assert scores.separation(scores.auc(raw, targets)) == pytest.approx(2, abs=0.05)
