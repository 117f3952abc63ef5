import numpy as np
import pytest

from rtbci.streams.eeg.value_roles import CounterDetector, ValuePattern, pattern_of

ROW = np.arange(2000.0)
NOISE = np.random.default_rng(0).normal(0, 5, 2000)


@pytest.mark.parametrize(
    ("values", "pattern"),
    [
        (NOISE, ValuePattern.SIGNAL),
        (NOISE + 180_000 + ROW, ValuePattern.SIGNAL),
        ((NOISE / 4).round(), ValuePattern.SIGNAL),
        (np.where(ROW < 1800, -187_500, NOISE), ValuePattern.SIGNAL),
        (np.sin(ROW / 100), ValuePattern.SIGNAL),
        (ROW % 128, ValuePattern.COUNTER),
        (ROW // 12, ValuePattern.COUNTER),
        (1.7e9 + np.cumsum(np.abs(NOISE)), ValuePattern.COUNTER),
        ((ROW % 50 < 3) * (1 + ROW // 50 % 3), ValuePattern.PULSES),
        (4 - ROW // 700, ValuePattern.LEVELS),
        (0 * ROW, ValuePattern.CONSTANT),
    ],
)
def test_values_show_what_a_channel_is(values, pattern):
    assert pattern_of(values) is pattern


@pytest.mark.parametrize("chunk", [1, 37, 2000])
def test_a_counter_among_live_channels_is_named(chunk):
    watch, samples = CounterDetector(["ch1", "ch2", "ch3"]), np.c_[NOISE, ROW % 256, 0 * ROW]
    answers = (watch.add(samples[start : start + chunk]) for start in range(0, 2000, chunk))
    (warning,) = next(answer for answer in answers if answer is not None)
    assert '"ch2" counts' in warning
