"""`movement` events, and what they and the zero marker do to the pose."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtbci.base.errors import InputError
from rtbci.engine.config import load_config
from rtbci.offline.scoring import evaluate
from rtbci.recordings.stream import in_memory, marker_streams
from rtbci.streams.info import Channel, StreamInfo
from rtbci.streams.motion.angles import IDENTITY, angles_between
from tests.support import ROOT, changed, of, part, pipeline_for, run, session

ALONE = {"stages": {"tracker": {}}}


@pytest.fixture(scope="module")
def pushed():
    return session("eeg.seed=7", "duration_s=100", "reaching.pushed_share=0.5", "reaching.rest_s=[4, 5]")


@pytest.fixture(scope="module")
def events(pushed, model):
    return run("motion", model, pushed)


def onsets(recording):
    _, texts, times = part(recording, "Markers")
    return times[texts[:, 0] == "onset"]


def turns_deg(events, movements):
    """How far the pose turns with each of the `movements`."""
    poses = of("pose", events)
    times, quaternions = np.array([pose.t for pose in poses]), np.array([pose.quaternion for pose in poses])
    before, after = (np.searchsorted(times, [one.t + shift_s for one in movements]) for shift_s in (-0.3, 3))
    return np.degrees(angles_between(quaternions[before], quaternions[np.minimum(after, len(times) - 1)]))


@pytest.mark.parametrize(
    "sensor", [(), ("noise_deg=0.02", "tremor_deg=0"), ("noise_deg=0.1", "tremor_deg=3"), ("rate=32", "noise_deg=0.5")]
)
def test_each_movement_is_found_once_and_traced_to_its_start(sensor):
    recording = session("duration_s=50", "eeg.channels=1", *(f"reaching.{key}" for key in sensor), scenario="reaching")
    movements, true_s = of("movement", run(ALONE, None, recording)), onsets(recording)
    assert [(one.intended, one.reason) for one in movements] == [(None, "no_eeg")] * len(true_s)
    assert np.mean([one.t for one in movements] - true_s) == pytest.approx(0, abs=0.06)
    assert np.median([one.decided_at for one in movements] - true_s) < 0.3


def test_movements_show_in_a_raw_imu_whose_gyroscope_is_off():
    recording = session("duration_s=50", "eeg.channels=1", "reaching.first_s=6", scenario="reaching")
    _, true, stamps = part(recording, "MoCapTruth")
    turns, random = Rotation.from_quat(true.astype(float), scalar_first=True), np.random.default_rng(0)
    rates = 100 * (turns[:-1].inv() * turns[1:]).as_rotvec() + np.radians([3, -2, 3])
    rows = np.hstack([rates, turns[1:].inv().apply([0, 0, 1])]) + random.normal(0, 0.01, (len(rates), 6))
    channels = tuple(Channel(sensor + axis, unit) for sensor, unit in (("g", "rad/s"), ("a", "g")) for axis in "xyz")
    raw = replace(recording, streams=[in_memory(StreamInfo("imu", "MoCap", channels, 100), rows, stamps[1:])])
    np.testing.assert_allclose([one.t for one in of("movement", run(ALONE, None, raw))], onsets(recording), atol=0.05)


def test_the_eeg_tells_own_movements_from_pushes(pushed, model):
    figures = evaluate(load_config("motion"), model, [pushed]).figures["movement"]
    assert figures["hit_rate"] == 1 and figures["unmarked"] >= 5 and figures["auc"] > 0.9
    assert figures["mean_intended_unmarked"] < 0.35 and figures["mean_intended_marked"] > 0.65


def test_no_eeg_from_after_the_start_of_a_movement_counts(pushed, model, events):
    movement = of("movement", events)[2]
    info, rows, stamps = part(pushed)
    rows[stamps > movement.t + 0.1] *= -3
    assert of("movement", run("motion", model, changed(pushed, info, rows, stamps)))[2].intended == movement.intended


@pytest.mark.parametrize(("eeg_lag_s", "reason"), [(-2, None), (0.3, None), (0.8, "eeg_late"), (3, "no_eeg")])
def test_a_movement_waits_briefly_for_its_eeg_and_a_pose_never(eeg_lag_s, reason, later, model):
    pipeline, movements = pipeline_for("motion", model), []
    (eeg_info, eeg, eeg_stamps), (arm_info, arm, arm_stamps) = part(later), part(later, "MoCap")
    pipeline.connect("eeg", eeg_info)
    pipeline.connect("motion", arm_info)
    eeg_done = 0
    for start in range(0, len(arm), 5):
        rows = slice(start, start + 5)
        if (eeg_due := np.searchsorted(eeg_stamps, arm_stamps[rows][-1] - eeg_lag_s)) > eeg_done:
            list(pipeline.push_eeg(eeg[eeg_done:eeg_due].astype(float), eeg_stamps[eeg_done:eeg_due]))
            eeg_done = eeg_due
        news = list(pipeline.push_motion(arm[rows].astype(float), arm_stamps[rows]))
        assert len(of("pose", news)) == len(arm_stamps[rows])
        movements += of("movement", news)
    usual = of("movement", run("motion", model, later))
    assert [one.reason for one in movements] == [reason] * len(usual) and usual
    for one, other in zip(movements, usual, strict=True):
        assert one.decided_at - one.t < 0.7
        assert reason or (one.intended, one.decided_at) == pytest.approx((other.intended, other.decided_at))


def test_damaged_eeg_or_an_old_model_gives_a_reason(later, model):
    info, rows, stamps = part(later)
    rows[(stamps > 1002) & (stamps < 1002.5)] = np.nan
    reasons = [one.reason for one in of("movement", run("motion", model, changed(later, info, rows, stamps)))]
    assert reasons == ["unusable_eeg", None, None]
    rp = model.fitted["rp"]
    old = replace(rp, parameters={key: value for key, value in rp.parameters.items() if key != "intent"})
    movements = of("movement", run("motion", replace(model, fitted=model.fitted | {"rp": old}), later))
    assert {(one.intended, one.reason) for one in movements} == {(None, "old_model")}


def test_the_pose_can_follow_only_intended_movements(pushed, model, events):
    movements, gated = of("movement", events), run("motion", model, pushed, "stages.tracker.follow=intended")
    intended = np.array([one.intended >= 0.5 for one in movements])
    usual_deg, gated_deg = turns_deg(events, movements), turns_deg(gated, movements)
    assert intended.any() and gated_deg[~intended].max() < 3 and usual_deg.min() > 20
    np.testing.assert_allclose(gated_deg[intended], usual_deg[intended], atol=0.01)
    with pytest.raises(InputError, match=r"Put \[stages.rp\] before"):
        pipeline_for({"stages": {"tracker": {"follow": "intended"}}})


def test_a_marker_sets_the_present_orientation_as_zero(later):
    recording = replace(later, streams=[later.streams[1], *marker_streams("keys", [(1006.0, "zero")])])
    usual, zeroed = (of("pose", run(ALONE | {"streams": one}, None, recording)) for one in ({}, {"markers": {}}))
    usual, zeroed = (np.array([pose.quaternion for pose in poses]) for poses in (usual, zeroed))
    np.testing.assert_array_equal(zeroed[:600], usual[:600])
    assert angles_between(usual[600], IDENTITY) > 0.4
    np.testing.assert_allclose(
        angles_between(zeroed[600:], IDENTITY), angles_between(usual[600:], usual[600]), atol=1e-6
    )


def test_the_example_dial_ignores_pushes(events):
    drive = runpy.run_path(str(ROOT / "examples/drive_a_dial.py"))["drive"]
    times, needle_deg, _ = zip(*drive(sorted(events, key=lambda event: event.decided_at)), strict=True)
    turns = {True: [], False: []}
    for one in of("movement", events):
        turns[one.intended >= 0.5].append(np.ptp(np.interp([one.t, one.t + 2], times, needle_deg)))
    assert max(turns[False]) < 1 and np.mean(turns[True]) > 10
