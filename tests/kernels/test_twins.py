"""The kernels that filter and track, each against a slow, obvious twin."""

import numpy as np
import padasip
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import IMMEstimator, KalmanFilter
from scipy import signal
from scipy.spatial.transform import Rotation

from rtbci.dsp.sections import butterworth, notches
from rtbci.kernels import clock, evidence, iir, ingest, lms, motion, tracker
from rtbci.kernels.flags import FLAT, HELD, JUMP, MISSING, RAILED
from tests.support import cleaned, eeg_info

RANDOM = np.random.default_rng(0)
NOISE = RANDOM.normal(0, 10, (1500, 4))
NOISE.flags.writeable = False


def no_flags(samples):
    return np.zeros(samples.shape, np.uint8)


@pytest.mark.parametrize("order", [1, 2, 5, 10])
@pytest.mark.parametrize("kind", ["low", "high"])
def test_butterworth_is_scipys(order, kind):
    sections, samples = butterworth(order, 30, 250, kind == "high"), NOISE.copy()
    iir.filter_in_place(samples, no_flags(samples), sections, np.zeros((iir.FIXED_ROWS + 2 * len(sections), 4)), 0.0)
    expected = signal.sosfilt(signal.butter(order, 30, kind, fs=250, output="sos"), NOISE, axis=0)
    np.testing.assert_allclose(samples, expected, atol=1e-9)


def test_notch_is_scipys():
    np.testing.assert_allclose(notches([50, 200], 2, 250), [np.concatenate(signal.iirnotch(50, 25, 250))])


def test_resampling_interpolates_the_filtered_signal():
    sections, times, out = butterworth(4, 14, 250, False), np.arange(1500) / 250, np.zeros((300, 2))
    picks, flags, seen, moments = np.array([3, 1]), no_flags(NOISE), no_flags(out), np.zeros((300, 2))
    flags[3, 1] = flags[20, 2] = HELD
    state = np.zeros((iir.FIXED_ROWS + 4, 4)), np.array([250 / 42, 1, 0])
    count = iir.filter_and_resample(NOISE.copy(), flags, times, picks, sections, *state, out, seen, moments)
    grid = np.arange(count) / 42
    expected = [np.interp(grid, times, column) for column in signal.sosfilt(sections, NOISE, axis=0).T[picks]]
    assert count == 252 and np.argwhere(seen).tolist() == [[1, 1]]
    np.testing.assert_allclose(np.c_[out, moments[:, 0]][:count], np.transpose([*expected, grid]), atol=1e-8)


def test_ingest_scales_holds_and_flags():
    raw = np.array([[9, 1.0], [9, 2], [9, np.nan], [9, 3], [9, 3], [9, 3], [9, 4], [9, 9e4], [9, 9e4], [9, 9e4]])
    samples, flags = np.empty((10, 1)), np.empty((10, 1), np.uint8)
    ingest.ingest(raw, np.array([1]), np.array([2.0]), samples, flags, np.zeros((ingest.HEALTH_ROWS, 1)), 2.0)
    assert samples.ravel().tolist() == [2, 4, 4, 6, 6, 6, 8, 18e4, 18e4, 18e4]
    assert flags.ravel().tolist() == [0, 0, MISSING, JUMP, 0, FLAT, JUMP, JUMP, 0, RAILED]


def test_ingest_bridges_only_the_start_of_a_hole():
    raw, flags = np.array([[1, np.nan, 2, np.nan, np.nan, np.nan, 3]]).T.copy(), np.empty((7, 1), np.uint8)
    ingest.ingest(raw, np.array([0]), np.ones(1), np.empty((7, 1)), flags, np.zeros((ingest.HEALTH_ROWS, 1)), 8.0)
    assert flags.ravel().tolist() == [0, HELD, 0, HELD, HELD, MISSING, JUMP]


def test_quality_sums():
    sums, keep = np.zeros((ingest.SUM_ROWS, 4)), np.exp(-2 * np.pi / 250)
    ingest.measure(NOISE.copy(), no_flags(NOISE), sums, np.zeros((2, 4)), 0, 250.0)
    fast = signal.lfilter(np.array([1, -1]) * (1 + keep) / 2, [1, -keep], NOISE, axis=0)
    np.testing.assert_allclose(sums[ingest.POWER], (fast**2).sum(0))
    np.testing.assert_allclose(sums[ingest.SINE_60], np.sin(2 * np.pi * 60 * np.arange(1500) / 250) @ fast)


def test_clock_ends_on_the_weighted_least_squares_line():
    counts = np.arange(5000)
    stamps, times = 7 + counts / 249.7 + RANDOM.uniform(-0.001, 0.001, 5000), np.empty(5000)
    assert clock.fit_times(stamps, times, np.zeros(clock.STATE_SIZE), 1 / 250, False) == 5000
    weights = (1 - 1 / 250 / clock.MEMORY_S) ** counts[::-1]
    assert times[-1] == pytest.approx(np.polyval(np.polyfit(counts, stamps, 1, w=np.sqrt(weights)), 4999), abs=1e-6)


@pytest.mark.parametrize(("method", "step"), [("lms", 1e-4), ("nlms", 0.1)])
def test_textbook_cancellers_are_padasips(method, step):
    settings = {"method": method, "step": step, "references": ["R"], "taps": 3, "mains_hz": 0}
    out = cleaned({"lms": settings}, eeg_info("A", "B", "C", "R"), NOISE)
    taps = np.column_stack([np.r_[np.zeros(k), NOISE[: 1500 - k, 3]] for k in range(3)])
    twin = padasip.filters.AdaptiveFilter(method, n=3, mu=step, w="zeros")
    np.testing.assert_allclose(out[1:, 0], twin.run(NOISE[1:, 0], taps[1:])[1], atol=1e-4)


def test_hum_canceller():
    turn, samples = 2 * np.pi * 50 / 250, NOISE.copy()
    waves = np.array([[1, 0], [np.cos(turn), np.sin(turn)]])
    lms.cancel_hum(samples, no_flags(samples), waves, np.zeros((2, 4)), np.zeros((lms.MEMORY_ROWS, 4)), 0.02, 0.9)
    weights, last, fast = np.zeros((2, 4)), 0, 0
    for n, row in enumerate(NOISE):
        wave = np.array([np.cos(turn * n), np.sin(turn * n)])
        out = row - wave @ weights
        fast, last = 0.9 * fast + 0.95 * (out - last), out
        weights += 0.02 * np.outer(wave, fast)
        np.testing.assert_allclose(samples[n], out, atol=1e-8)


def test_newton_canceller():
    samples, constants = NOISE.copy(), np.array([1, 0.9, 0.99, 0.999, 20])
    state = np.zeros((2, 4)), np.zeros((lms.MEMORY_ROWS, 4)), np.zeros((2, 2, 1)), np.zeros((3, 3, 2))
    lms.cancel_newton(samples, no_flags(samples), np.array([3]), *state, constants, 0)
    fast = signal.lfilter([0.95, -0.95], [1, -0.9], NOISE, axis=0)
    weights, covariance, slow, baseline = np.zeros((2, 4)), np.zeros((2, 2)), np.zeros(2), 0
    for n, row in enumerate(NOISE):
        baseline += (row[3] - baseline) * max(1 / (n + 1), 0.01)
        slow, taps = np.array([row[3] - baseline, slow[0]]), np.array([fast[n, 3], fast[n - 1, 3] * (n > 0)])
        np.testing.assert_allclose(samples[n], row - slow @ weights, atol=1e-7)
        covariance = 0.999 * covariance + np.outer(taps, taps)
        if n % 8 == 0:
            inverse = np.linalg.inv(covariance + np.diag(0.001 * np.diag(covariance) + 1e-40))
        if n >= 20:
            errors = (fast[n] - taps @ weights) * [1, 1, 1, 0]
            weights += np.outer(inverse @ taps, errors) / (1 + 8 * taps @ inverse @ taps)


def test_whiten_channels_rebuilds_a_bad_channel_as_its_conditional_mean():
    covariance = 0.5 + 0.5 * np.eye(4)
    whitener, samples, flags = np.linalg.cholesky(np.linalg.inv(covariance)), NOISE / 10, no_flags(NOISE)
    expected = np.clip(samples, -4, 4)
    flags[:, 0], expected[:, 0] = FLAT, expected[:, 1:] @ np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
    expected = expected @ whitener
    limits = np.maximum(1, np.sqrt((expected**2).mean(1)) / 1.5)
    scales, white = np.array([1.0, 2, 3, 4]), np.empty((1500, 4))
    noise = scales, whitener.T.copy(), whitener @ whitener.T, np.ones((3, 4))
    evidence.whiten_channels(samples * scales, flags, *noise, 42.0, 4.0, white, np.empty(1500), gains := np.empty(1500))
    np.testing.assert_allclose(white, expected / limits[:, None], atol=1e-9)
    np.testing.assert_allclose(gains, (np.abs(samples * [0, 1, 1, 1]) <= 4).mean(1) / limits)


def test_suppress_drift_fades_out_the_slow_part_while_it_is_large():
    samples, out = NOISE + 300 * np.sin(np.arange(1500) / 50)[:, None] * (np.arange(1500) > 700)[:, None], NOISE.copy()
    evidence.suppress_drift(samples, np.full(4, 10.0), np.zeros((3, 4)), 42.0, 6.0, out)
    slow = samples - signal.lfilter(*signal.butter(1, 2.5, "high", fs=42), samples, axis=0)
    power = signal.lfilter([1 / 21], [1, -20 / 21], np.minimum((slow / 10) ** 2, 100), axis=0)
    kept = (1 / (1 + (power / 6) ** 2)).mean(1, keepdims=True)
    np.testing.assert_allclose(out, samples - (1 - kept) * slow, atol=1e-9)
    assert kept[:700].min() > 0.99 and kept[800:].max() < 0.05


def test_innovate_and_correlate_are_convolutions():
    taps, samples, out = RANDOM.normal(size=(3, 4, 4)).astype("f4"), NOISE.copy(), np.empty(1500)
    memory = taps.reshape(12, 4).T.copy(), np.zeros(12, "f4"), np.zeros(4)
    for chunk in np.split(samples, [1, 2, 700]):
        evidence.predict_from_past(*memory)
        evidence.innovate(chunk, taps[0].T.copy(), *memory)
    np.testing.assert_allclose(
        samples[2:], NOISE[2:] @ taps[0] + NOISE[1:-1] @ taps[1] + NOISE[:-2] @ taps[2], atol=1e-4
    )
    evidence.correlate(NOISE.copy(), taps[0].astype(float), np.zeros((2, 4)), out)
    np.testing.assert_allclose(out[3:], [(NOISE[n : n + 4] * taps[0]).sum() for n in range(1497)])


def test_score_windows():
    template, profiles, extras = RANDOM.normal(size=(5, 4)), RANDOM.random((2, 5, 1)), RANDOM.random((1500, 2))
    memory, weights, gains, out = np.zeros((4, 2, 5)), np.array([0.4, 1]), extras[:, 1].copy(), np.empty(1500)
    evidence.score_windows(NOISE.copy(), extras, template, profiles, memory, weights, gains, out)
    energy, power = (np.correlate(extras[:, k], profiles[k, :, 0]) for k in range(2))
    match = signal.correlate(NOISE, template, "valid")[:, 0]
    np.testing.assert_allclose(out[4:], match - 0.4 * energy + np.log(power + 0.01), atol=1e-9)
    np.testing.assert_allclose(gains[4:], power)


def test_weigh_tracks_the_inverse_of_a_running_covariance():
    samples, patterns, out, extras = NOISE / 10, np.eye(4)[:1].copy(), np.empty((1500, 4)), np.empty((1500, 2))
    evidence.weight_by_precision(
        samples, patterns, np.eye(4), np.zeros((2, 4)), np.array([1.0, 0, 10, 100, 1]), out, extras
    )
    covariance, scale = np.eye(4), 1.0
    for n, row in enumerate(samples):
        precision = np.linalg.inv(covariance)
        distance = row @ precision @ row
        scale += (distance / 4 - scale) / 10
        blend = 2 / (1 + scale) * (0.4 * precision + 0.6 * np.eye(4))
        np.testing.assert_allclose([*out[n], *extras[n]], [*blend @ row, blend[0, 0], 2 / (1 + scale) * row[0] ** 2])
        covariance = 0.99 * covariance + 0.01 * min(1, 12 / distance) * np.outer(row, row)
        covariance[n % 4, n % 4] += 0.05 * 4 * 0.01


def test_informed_filter_blends_two_gains_in_joseph_form():
    alphas, out = RANDOM.random(1500), np.empty((1500, 4))
    tracker.track_informed(NOISE.copy(), np.ones(1500), alphas, 2.0, 0.01, 5.0, False, np.zeros(6), out)
    state, covariances, eye = np.zeros(4), [np.zeros((4, 4))] * 2, np.eye(4)
    for row, alpha, fast in zip(NOISE, alphas, out, strict=True):
        priors = [covariance + q * eye for covariance, q in zip(covariances, (2.0, 0.01), strict=True)]
        high, low = (prior @ np.linalg.inv(prior + 5 * eye) for prior in priors)
        gain = alpha * high + (1 - alpha) * low
        state = state + gain @ (row - state)
        covariances = [(eye - gain) @ prior @ (eye - gain).T + 5 * gain @ gain.T for prior in priors]
        np.testing.assert_allclose(fast, state, atol=1e-9)


def test_mixture_follows_filterpys_imm():
    """About one axis, rotations add like angles. Our axes share a covariance, so the two are near, not equal."""
    dt, noise, times = 0.01, 0.03**2, np.arange(600) * 0.01
    angles = np.outer(0.4 * np.tanh(5 * (times - 3)), [1, 1, 1]) + RANDOM.normal(0, 0.02, (600, 3))
    measured, poses = Rotation.from_rotvec(angles).as_quat(scalar_first=True), np.empty((600, 5))
    levels, state = np.array([noise, 0.2, 0.2, 1, 1e-6, 5]), np.zeros(tracker.STATE_SIZE)
    tracker.track_mixture(measured, times, np.zeros(600), levels, state, np.zeros((2, 2, tracker.MODE_COLUMNS)), poses)
    modes = [KalmanFilter(6, 3), KalmanFilter(6, 3)]
    moves = [[1, 0], [0, 0]], [[1, dt], [0, 1]]
    for mode, move, q in zip(modes, moves, (np.diag([1e-6 * dt, 0]), Q_continuous_white_noise(2, dt, 5)), strict=True):
        mode.F, mode.Q, mode.H = (np.kron(block, np.eye(3)) for block in (move, q, [[1, 0]]))
        mode.R, mode.P, mode.x = noise * np.eye(3), np.diag([1e-2] * 3 + [1] * 3), np.r_[angles[0], 0, 0, 0]
    twin, expected = IMMEstimator(modes, [1 / 1.1, 0.1 / 1.1], np.array([[0.998, 0.002], [0.01, 0.99]])), [angles[0]]
    for row in angles[1:]:
        twin.predict()
        twin.update(row)
        expected.append(twin.x[:3].copy())
    apart = Rotation.from_quat(poses[:, :4], scalar_first=True).as_rotvec() - expected
    assert np.sqrt(np.mean(apart[50:] ** 2)) < 0.003 < 0.015 < np.sqrt(np.mean((angles - expected) ** 2))


def test_take_quaternions_normalises_skips_and_keeps_time_moving():
    a, b = [9, 0, 0, 4, 3], [9, 0, 0, 0, 2]
    rows = np.array([a, a, [9, 0, 0, 0, 0], b, [9, np.nan, 0, 0, 1], a, a, b], float)
    stamps, state = np.array([1, 1, 1.01, 1, 1.02, np.nan, 1.03, -7]), np.zeros(motion.STATE_SIZE)
    state[[motion.STAMP, motion.PERIOD]], quaternions, times = (-np.inf, 0.01), np.empty((8, 4)), np.empty(8)
    assert motion.take_quaternions(rows, stamps, np.array([4, 3, 2, 1]), 10.0, state, quaternions, times) == 4
    np.testing.assert_allclose(quaternions[:4], [[0.6, 0.8, 0, 0], [1, 0, 0, 0]] * 2)
    np.testing.assert_allclose(times[:4], [11, 11 + 0.98 * 0.01 / 2, 11.03, 3])
    assert state[[motion.MISSING, motion.CHECKED, motion.LEAPS]].tolist() == [3, 3, 3]
