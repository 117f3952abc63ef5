import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbci.base.errors import InputError, Problems
from rtbci.streams.clock import ClockFit
from rtbci.streams.rebase import ForeignClock, ForeignClocks, Rebaser
from rtbci.streams.ring import Ring
from rtbci.streams.selectors import EegSelector, MarkerSelector
from tests.support import MARKERS, eeg_info

TRUE = 500 + np.arange(15_000) / 250


@given(st.integers(1, 20), st.lists(st.integers(0, 45)))
def test_ring_holds_the_newest_rows(capacity, sizes):
    ring, total = Ring(capacity, 1), 0
    for size in sizes:
        ring.extend(np.arange(total, total + size, dtype=float)[:, None])
        total += size
        assert ring.view().ravel().tolist() == list(range(max(0, total - capacity), total))


def fitted(stamps, cuts=()):
    """Times, the rows before which there is a step, and the rows whose rate is judged wrong."""
    fit, rows, runs = ClockFit(250, 250), np.arange(len(stamps), dtype=float)[:, None], []
    for chunk in np.split(np.arange(len(stamps)), sorted(cuts)):
        runs += fit.fit(rows[chunk], stamps[chunk])
    runs += fit.fit(rows[:0], stamps[:0], final=True)
    assert np.array_equal(np.concatenate([run[0] for run in runs]), rows)
    steps = [int(run[0][0, 0]) for run in runs if run[2]]
    return (
        np.concatenate([run[1] for run in runs]),
        steps,
        np.concatenate([np.full(len(run[1]), run[3]) for run in runs]),
    )


def bursts(times, size, jitter_s):
    ends = times[np.minimum(np.arange(len(times)) // size * size + size - 1, len(times) - 1)]
    return ends + np.repeat(np.random.default_rng(0).exponential(jitter_s, len(times)), size)[: len(times)]


STAMPS = {
    "exact": TRUE,
    "bursts of 12": bursts(TRUE, 12, 0.003),
    "half-second lumps": bursts(TRUE, 125, 0.005),
    "chunks that overlap": TRUE + np.repeat(np.random.default_rng(1).uniform(0, 0.03, 1500), 10),
    "late, then caught up": np.where((TRUE > 520) & (TRUE < 520.4), 520.4, TRUE),
    "a few that are not numbers": np.where(np.arange(15_000) % 1000 == 7, np.nan, TRUE),
}


@pytest.mark.parametrize("name", STAMPS)
def test_jitter_is_smoothed_and_is_no_gap(name):
    times, steps, off_rate = fitted(STAMPS[name])
    assert not steps and not off_rate.any()
    assert np.ptp((times - TRUE)[2500:]) < (0.025 if "lumps" in name else 0.006)


@pytest.mark.parametrize("rate_hz", [249.5, 250.6, 246])
def test_a_rate_off_nominal_is_followed(rate_hz):
    true = 500 + np.arange(15_000) / rate_hz
    times, steps, off_rate = fitted(true + np.random.default_rng(0).normal(0, 0.001, 15_000))
    assert not steps and not off_rate.any() and np.abs(times - true)[500:].max() < 0.003


@pytest.mark.parametrize("rate_hz", [125, 137, 225, 500])
def test_a_wrong_rate_is_noticed(rate_hz):
    assert fitted(500 + np.arange(5000) / rate_hz)[2][200:].all()


@pytest.mark.parametrize("step_s", [0.048, 0.12, 15, 200_000, -0.2, -15])
@pytest.mark.parametrize("burst", [1, 12])
def test_a_step_is_found_and_the_time_is_right_again_within_two_seconds(step_s, burst):
    true = TRUE + step_s * (np.arange(15_000) >= 6000)
    times, steps, _ = fitted(bursts(true, burst, 0.0005))
    assert len(steps) == 1 and 6000 <= steps[0] <= 6012
    assert np.abs((times - true)[6500:] - (times - true)[5999]).max() < 0.004


@given(
    st.lists(st.tuples(st.integers(0, 1999), st.floats(-3, 3)), max_size=6),
    st.lists(st.integers(0, 2000)),
    st.sampled_from([1, 5, 30]),
)
def test_clock_fit_ignores_chunking_and_rises_between_steps(jumps, cuts, burst):
    stamps = bursts(TRUE[:2000], burst, 0.002)
    for row, size in jumps:
        stamps[row:] += size
    times, steps, off_rate = fitted(stamps)
    again = fitted(stamps, cuts)
    assert np.array_equal(times, again[0]) and steps == again[1] and np.array_equal(off_rate, again[2])
    assert all((np.diff(run) > 0).all() for run in np.split(times, steps))


UNIX_S = 1.8e9


def clocks(unix_shift=lambda: -UNIX_S):
    return ForeignClocks(ForeignClock(unix_shift))


@pytest.mark.parametrize("scale", [1, 1000])
def test_unix_time_is_moved_by_the_known_shift(scale):
    clock, stamps = Rebaser(eeg_info("A"), EegSelector(), clocks(), Problems()), (UNIX_S + TRUE[:5]) * scale
    assert clock.split(stamps, 500.1) == [(slice(0, None), -UNIX_S)]
    np.testing.assert_allclose(stamps + clock.offset_s, TRUE[:5], atol=1e-5, rtol=0)


def test_streams_on_one_foreign_clock_stay_in_step():
    shifts = clocks()
    eeg, markers = (
        Rebaser(eeg_info("A"), EegSelector(), shifts, Problems()),
        Rebaser(MARKERS, MarkerSelector(), shifts, Problems()),
    )
    eeg.split(TRUE[:5].copy(), 9000.1)
    markers.split(TRUE[100:101].copy(), 9000.9)
    assert markers.offset_s == eeg.offset_s == pytest.approx(8500.084)


@pytest.mark.parametrize("eeg_origin_s", [-8000, UNIX_S])
def test_two_clocks_that_are_taken_for_one_are_both_named(eeg_origin_s, caplog):
    shifts, problems = clocks(), Problems()
    Rebaser(eeg_info("A"), EegSelector(), shifts, problems).split(np.array([eeg_origin_s + 500.0]), 500)
    Rebaser(MARKERS, MarkerSelector(), shifts, problems).split(np.array([eeg_origin_s + 509.0]), 510)
    assert 'of "markers"' in caplog.text and 'near those of "amp"' in caplog.text
    assert "add about 1.00 to streams.markers.offset_s" in caplog.text


@pytest.mark.parametrize(("delay_s", "complaints"), [(0, 1), (25, 0), (-25, 1)])
def test_stamps_that_are_off_by_the_delay_are_no_fault(delay_s, complaints, caplog):
    clock = Rebaser(MARKERS, MarkerSelector(), clocks(), Problems(), delay_s)
    assert not any(clock.split(np.array([t - 25.0]), t) for t in (500, 502, 504)) and len(caplog.records) == complaints


@pytest.mark.parametrize("step_s", [-15, 15])
def test_a_live_step_is_undone_but_a_backlog_is_left(step_s):
    clock = Rebaser(eeg_info("A"), EegSelector(), clocks(), Problems())
    assert clock.split(TRUE[:5].copy(), 500.02) is None and clock.split(TRUE[5:10].copy(), 520) is None
    parts = clock.split(TRUE[10:15] + step_s * (np.arange(5) >= 2), TRUE[14])
    assert parts == [(slice(0, 2), 0), (slice(2, None), pytest.approx(-step_s))]


def test_a_foreign_clock_can_be_refused():
    with pytest.raises(InputError, match=r'"amp".*off the LSL clock'):
        Rebaser(eeg_info("A"), EegSelector(rebase=False), clocks(), Problems()).split(UNIX_S + TRUE[:5], 500)


def errors_ms(ahead_s, marker_ahead_s=None, system_ahead_s=lambda t: 0, delay_s=lambda t: 0):
    """How far off a Muse-like stream and its markers end up, by time, when clocks run ahead of true Unix time."""
    now, random, problems = [0.0], np.random.default_rng(0), Problems()
    known = clocks(lambda: -UNIX_S - system_ahead_s(now[0]))
    eeg, markers = (
        Rebaser(eeg_info("A"), EegSelector(), known, problems),
        Rebaser(MARKERS, MarkerSelector(), known, problems),
    )
    times, found = np.arange(0, 60, 12 / 256), []
    for t in times:
        now[0] = max(now[0], t + 0.02 + random.exponential(0.015) + delay_s(t))
        eeg.split(np.array([UNIX_S + t + ahead_s(t)]), now[0])
        markers.split(np.array([UNIX_S + t + (marker_ahead_s or ahead_s)(t)]), t + 0.001)
        found.append([ahead_s(t) + eeg.offset_s, (marker_ahead_s or ahead_s)(t) + markers.offset_s])
    return times, 1000 * (np.array(found) + UNIX_S), problems.counts


@pytest.mark.parametrize("step_s", [0.1, -0.1, 0.03, -0.8])
def test_an_adjusted_clock_is_followed(step_s):
    def step(t):
        return step_s * (t > 20)

    times, here, _ = errors_ms(step, system_ahead_s=step)
    assert np.abs(here[np.abs(times - 20) > 0.2]).max() < 1
    for options in {}, {"marker_ahead_s": lambda t: 0}:  # on another machine, with the markers or without
        _, elsewhere, counts = errors_ms(step, **options)
        assert np.abs(elsewhere[times > 26]).max() < 5 and counts["clock_adjusted"] == 1
    _, unmoved, _ = errors_ms(lambda t: 0, marker_ahead_s=step, system_ahead_s=step)  # stamps counted from the start
    assert np.abs(unmoved[times > 26]).max() < 5


def test_a_clock_that_drifts_is_followed():
    assert np.abs(errors_ms(lambda t: 0.001 * t)[1][:, 0]).max() < 20


def test_a_slow_link_is_not_taken_for_a_clock():
    _, errors, counts = errors_ms(
        lambda t: 0, delay_s=lambda t: np.interp(t, [20, 24, 28, 40, 40.1, 43], [0, 1.5, 0, 0, 3, 0])
    )
    assert np.abs(errors).max() < 1 and "clock_adjusted" not in counts


@pytest.mark.parametrize("name", [*STAMPS, "a gap"])
def test_only_stamps_in_long_lumps_are_warned_of(name, caplog):
    fit, problems, stamps = ClockFit(250, 250), Problems(), STAMPS.get(name, TRUE + 3 * (TRUE > 520))
    for second in np.split(stamps, 60):
        list(fit.fit(np.zeros((250, 1)), second))
        fit.warn_of_lumps(problems)
    assert problems.counts == ({"lumpy_stamps": 1} if "lumps" in name else {})
    assert ("latency timer" in caplog.text) == ("lumps" in name)
