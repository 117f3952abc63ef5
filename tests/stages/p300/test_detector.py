"""The detector in a real lab: each fault costs little, or gives a reason."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly

from rtbci.base.errors import InputError
from rtbci.engine.config import load_config
from rtbci.offline.calibration import calibrate
from rtbci.offline.scoring import evaluate
from rtbci.recordings.formats.readers import open_recording
from rtbci.streams.info import Channel
from tests.support import MARKERS, changed, evidence, of, part, pipeline_for, run, session


@pytest.fixture(scope="module")
def usual(model, later):
    return evidence(run("p300", model, later))


def in_volts(info, rows, stamps):
    return replace(info, channels=tuple(replace(one, unit="volts") for one in info.channels)), rows * 1e-6, stamps


def with_channel(column, change):
    def fault(info, rows, stamps):
        rows[1000:, column] = change(rows[1000:, column])
        return info, rows, stamps

    return fault


FAULTS = {
    "volts": (in_volts, 0.999),
    "integers": (lambda info, rows, stamps: (info, rows.round().astype("i2"), stamps), 0.99),
    "offsets": (lambda info, rows, stamps: (info, rows + 4200.0 * np.arange(9), stamps), 0.999),
    "order": (lambda info, rows, stamps: (replace(info, channels=info.channels[::-1]), rows[:, ::-1], stamps), 0.999),
    "a counter": (
        lambda info, rows, stamps: (
            replace(info, channels=(Channel("n"), *info.channels)),
            np.c_[stamps, rows],
            stamps,
        ),
        0.999,
    ),
    "bursts": (lambda info, rows, stamps: (info, rows, stamps[0] + np.arange(len(stamps)) // 12 * 0.048 + 0.022), 0.99),
    "another rate": (
        lambda info, rows, stamps: (
            replace(info, rate_hz=500),
            resample_poly(rows, 2, 1),
            stamps[0] + np.arange(2 * len(rows)) / 500,
        ),
        0.98,
    ),
    "a railed channel": (with_channel(1, lambda values: -187_500), 0.9),
    "a missing channel": (with_channel(1, lambda values: np.nan), 0.9),
    "a loose electrode": (with_channel(1, lambda values: np.random.default_rng(0).normal(0, 800, len(values))), 0.9),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_changes_little(name, model, later, usual):
    fault, least_correlation = FAULTS[name]
    assert (
        np.corrcoef(evidence(run("p300", model, changed(later, *fault(*part(later))))), usual)[0, 1] > least_correlation
    )


@pytest.mark.parametrize("reason", ["gap", "missing_samples", "bad_channels"])
def test_windows_across_a_hole_give_a_reason_and_the_rest_are_right(reason, model, later, usual):
    info, rows, stamps = part(later)
    hole = (stamps > 1005) & (stamps < 1005.2)
    rows[hole] = np.nan if reason == "missing_samples" else 0
    kept = ~hole | (reason != "gap")
    events = of("p300", run("p300", model, changed(later, info, rows[kept], stamps[kept])))
    times, far = np.array([[event.t, not 1004.1 < event.t < 1007.2] for event in events]).T
    assert {event.reason for event in events if 1004.3 < event.t < 1005.15} == {reason}
    assert len(times) == len(usual) and np.corrcoef(evidence(events)[far > 0], usual[far > 0])[0, 1] > 0.98


def test_scattered_missing_samples_are_bridged_and_named(model, later, usual):
    info, rows, stamps = part(later)
    rows[25::50] = np.nan
    events = of("p300", run("p300", model, changed(later, info, rows, stamps)))
    assert np.corrcoef(evidence(events), usual)[0, 1] > 0.98 and all(event.bad_channels for event in events)


def test_wrong_units_and_wrong_rates_give_no_decisions(model, later):
    info, rows, stamps = part(later)
    for reason, recording in {
        "signal_scale": changed(later, info, rows * 1e-6, stamps),
        "rate_mismatch": changed(later, info, rows[::2], stamps[::2]),
    }.items():
        assert {event.reason for event in of("p300", run("p300", model, recording)) if event.t > 1003} == {reason}


def test_a_clock_that_steps_back_in_a_file_costs_only_the_windows_across_it(model, later, usual):
    info, rows, stamps = part(later)
    scores = evidence(run("p300", model, changed(later, info, rows, stamps - 15 * (stamps > 1005))))
    assert 4 <= np.isnan(scores).sum() <= 7 and np.nanmedian(np.abs(scores - usual)) < 0.1


def test_markers_may_come_late_but_not_too_late(model, later, usual):
    (info, rows, stamps), (_, texts, times) = part(later), part(later, "Markers")
    pipeline = pipeline_for("p300", model)
    pipeline.connect("eeg", info)
    pipeline.connect("markers", MARKERS)
    list(pipeline.push_eeg(rows.astype(float), stamps))
    events = of("p300", [*pipeline.push_markers([*texts, ["stimulus"]], [*times, 2000]), *pipeline.finish()])
    recent = np.array([event.t > stamps[-1] - 9.9 for event in events[:-1]])
    np.testing.assert_allclose(evidence(events)[:-1][recent], usual[recent])
    assert (events[0].reason, events[-1].reason) == ("late_marker", "end_of_data")


def test_waiting_stimuli_are_bounded(model):
    pipeline = pipeline_for("p300", model)
    pipeline.connect("markers", MARKERS)
    events = [*pipeline.push_markers([["stimulus"]] * 4100, range(4100)), *pipeline.finish()]
    assert [event.reason for event in events] == ["overloaded"] * 4 + ["end_of_data"] * 4096


def test_triggers_among_the_eeg_count_unless_there_is_a_marker_stream(model, later, usual):
    info, rows, stamps = part(later)
    line, times = np.zeros(len(rows)), [event.t for event in of("p300", run("p300", model, later))]
    line[np.round((np.array(times) - stamps[0]) * 250).astype(int)] = 7
    both = changed(later, replace(info, channels=(*info.channels, Channel("Status"))), np.c_[rows, line], stamps)
    for recording in both, replace(both, streams=both.streams[:1]):
        assert np.corrcoef(evidence(run("p300", model, recording, "markers.stimulus=[7]")), usual)[0, 1] > 0.99


def test_the_marker_delay_is_kept_with_the_model(training, later, usual):
    early = [changed(one, MARKERS, part(one, "Markers")[1], part(one, "Markers")[2] - 0.2) for one in (training, later)]
    model = calibrate(load_config("p300", ["markers.delay_s=0.2"]), early[:1])
    np.testing.assert_allclose(evidence(run("p300", model, early[1])), usual, atol=1e-3)


def test_probabilities_and_the_false_alarm_rate_hold_on_new_data():
    model = calibrate(load_config("p300"), [session("eeg.p300_uv=14", "duration_s=400", scenario="oddball")])
    figures = evaluate(
        load_config("p300"), model, [session("eeg.p300_uv=14", "eeg.seed=2", "duration_s=600", scenario="oddball")]
    ).figures
    assert figures["p300"]["auc"] > 0.9 and figures["detection"]["hit_rate"] > 0.3
    assert 0.7 < figures["detection"]["false_alarms_per_min"] < 4
    assert all(
        abs(one["stated"] - one["observed"]) < 0.03 + 1 / np.sqrt(one["count"])
        for one in figures["p300"]["reliability"]
    )


def test_flat_and_copied_channels_do_not_stop_calibration(training):
    info, rows, stamps = part(training)
    rows[:, 0], rows[:, 1] = 0, rows[:, 2]
    figures = calibrate(load_config("p300"), [changed(training, info, rows, stamps)]).fitted["p300"].figures
    assert figures["left_out"] == "Fz" and figures["auc"] > 0.85


@pytest.mark.parametrize("seed", range(4))
def test_a_person_who_does_not_attend_is_at_chance(seed):
    recording = session("attending=false", f"eeg.seed={seed}", "duration_s=120", scenario="oddball")
    assert "no better than chance" in calibrate(load_config("p300"), [recording]).fitted["p300"].warning


def test_too_few_targets():
    with pytest.raises(InputError, match=r"too few examples.*\[markers\]"):
        calibrate(load_config("p300"), [session("duration_s=10", scenario="oddball")])


def test_real_eeg_without_a_p300_is_at_chance(public_data):
    recordings = [open_recording(path) for path in sorted((public_data / "no_p300").glob("*.xdf"))]
    assert "no better than chance" in calibrate(load_config("p300"), recordings).fitted["p300"].warning
