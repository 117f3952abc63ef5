"""Samples that are lost where the stamps come in lumps."""

import numpy as np
import pytest

from tests.streams.test_time import TRUE, bursts, fitted


def lumpy(size, lost, jitter_s, at=6010, rate_hz=250):
    """The true times of the samples that arrive, and their stamps."""
    true = 500 + np.arange(len(TRUE)) / rate_hz
    kept = np.delete(np.arange(len(true)), slice(at, at + lost))
    return true[kept], bursts(true[kept], size, jitter_s)


@pytest.mark.parametrize(("size", "lost"), [(124, 15), (124, 30), (124, 60), (124, 85), (124, 124), (50, 15)])
@pytest.mark.parametrize("rate_hz", [250, 250.8])
def test_a_loss_within_a_lump_is_a_step_and_the_time_is_soon_right_again(size, lost, rate_hz):
    true, stamps = lumpy(size, lost, 0.003, rate_hz=rate_hz)
    times, steps, off_rate = fitted(stamps)
    assert len(steps) == 1 and 6010 - size <= steps[0] <= 6010 + 4 * size and not off_rate.any()
    errors_s = times - true
    assert np.abs(errors_s[7500:] - errors_s[5000:5800].mean()).max() < 0.025
    again = fitted(stamps, range(7, len(stamps), 37))
    assert np.array_equal(times, again[0]) and steps == again[1]


@pytest.mark.parametrize("jitter_s", [0.001, 0.01, 0.04])
@pytest.mark.parametrize("rate_hz", [248, 250])
def test_lumps_that_are_only_late_are_no_loss(jitter_s, rate_hz):
    _, stamps = lumpy(124, 0, jitter_s, rate_hz=rate_hz)
    stamps[124 * 40 : 124 * 42] += 0.15
    assert not fitted(stamps)[1]
