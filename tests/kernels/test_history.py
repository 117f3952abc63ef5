"""The kernels that keep recent rows and read windows from them, each against a slow, obvious twin."""

import numpy as np
import pytest

from rtbci.dsp.session import sample_at
from rtbci.kernels import history
from rtbci.kernels.flags import FLAT, HELD, JUMP
from rtbci.stages.epochs import EpochCutter, epoch_times
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.ring import Ring
from rtbci.streams.types import Block

SHIFTS, WEIGHTS = np.array([-1.3, 0, 0.4]), np.array([0.2, 0.5, 0.3])


def summed_over_latencies(trace, position):
    return np.logaddexp.reduce(sample_at(trace, position + SHIFTS) + np.log(WEIGHTS))


def test_kept_rows_are_those_that_the_ring_itself_would_hold():
    random, picks, done = np.random.default_rng(0), np.array([2, 0]), 0
    kept, kept_twin, trace, trace_twin = np.zeros((7, 3)), Ring(7, 3), Ring(7, 11), Ring(7, 11)
    for count in random.integers(0, 10, 40):
        samples, flags = random.normal(size=(count, 3)), random.choice(np.uint8([0, JUMP, FLAT, HELD]), (count, 3))
        times, index, verdicts, gains = random.normal(size=(4, count))
        moments, doubtful = np.c_[times, times + 1], flags & (FLAT | HELD)
        history.keep_samples(kept, done, samples, flags, times, picks)
        done += count
        kept_twin.extend(np.c_[times, np.where(doubtful, np.nan, samples)[:, picks]])
        trace.fill(count, history.keep_trace, moments, index, verdicts, gains, flags, samples)
        trace_twin.extend(np.c_[moments, index, verdicts, gains, doubtful, samples])
        np.testing.assert_array_equal(kept[np.arange(done)[-7:] % 7], kept_twin.view())
        np.testing.assert_array_equal(trace.view(), trace_twin.view())
        assert not done or trace.oldest(history.TIME) == trace.view()[0, history.TIME]


@pytest.mark.parametrize("position", [0.2, 70.6, 148.9])
def test_sum_latencies(position):
    trace = np.random.default_rng(0).normal(0, 1000, 150)
    expected = summed_over_latencies(trace, position)
    assert history.sum_latencies(trace, position, SHIFTS, WEIGHTS) == pytest.approx(expected)


@pytest.mark.parametrize("onset_s", [0, 0.3, 1.0, 2.01, 3.3, 5.1875])
def test_read_window(onset_s):
    random, times, bad = np.random.default_rng(1), np.arange(200) / 32, np.empty(6, np.int64)
    trace = np.c_[times, times + 0.01, random.normal(size=200), random.random((200, 8)) < 0.02]
    trace[:, history.GAIN], columns = times, np.array([5, 0, 1, 2, 4])
    rows = trace[(times >= onset_s - 1 / 32) & (times < onset_s + 1 + 1 / 32)]
    index, gain, known_at, verdict, count = history.read_window(trace, onset_s, 1.0, 28, SHIFTS, WEIGHTS, columns, bad)
    assert gain == pytest.approx(onset_s + 27 / 32)
    assert index == pytest.approx(summed_over_latencies(trace[:, history.INDEX], 32 * onset_s + 27))
    assert (known_at, verdict) == (rows[-1, history.KNOWN_AT], rows[:, history.VERDICT].max())
    assert bad[:count].tolist() == np.flatnonzero(rows[:, history.BAD + columns].any(0)).tolist()


@pytest.mark.parametrize("rate_hz", [60, 125, 256, 1000])
@pytest.mark.parametrize(("onset_s", "seconds"), [(0.2, 3), (1.2345, 3), (11.9, 14), (18.7, 30)])
def test_an_epoch_is_interpolated_then_resampled_by_a_windowed_sinc(rate_hz, onset_s, seconds):
    random, times, wanted = (
        np.random.default_rng(0),
        np.arange(seconds * rate_hz) / rate_hz * 1.01,
        epoch_times(-0.2, 0.8),
    )
    samples, flags = random.normal(50, 10, (len(times), 3)), np.zeros((len(times), 3), np.uint8)
    flags[np.searchsorted(times, onset_s + 0.8), 1] = flags[-1, 2] = HELD
    cutter = EpochCutter(Layout(("A", "B", "C"), ("eeg",) * 3, rate_hz), [2, 1], wanted)
    cutter.add(Block(samples, flags, times))
    epoch, grid = cutter.cut(onset_s), np.linspace(-0.2, 0.8, rate_hz + 1)
    lags = (wanted[:, None] - grid) * min(112.5, rate_hz)
    taps = np.sinc(lags) * np.sinc(lags / 4) * (np.abs(lags) < 4)
    expected = taps @ np.interp(onset_s + grid, times, samples[:, 2]) / taps.sum(1)
    np.testing.assert_allclose(epoch.samples, np.c_[expected - expected[wanted <= 0].mean(), 0 * wanted], atol=1e-9)
    assert (epoch.bad.tolist(), epoch.bad_count) == ([False, True], 1)
    assert cutter.oldest_s() == times[-12 * rate_hz :][0]
    assert epoch.newest_s == times[np.searchsorted(times, onset_s + 0.8)]
