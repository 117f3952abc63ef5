"""The rp, tracker and erp learners beside their stages."""

from dataclasses import replace

import numpy as np
import pytest

import rtbci
from rtbci.stages.motion.filters import TrackerParameters, warned_at
from rtbci.stages.motion.settings import TrackerSettings
from rtbci.stages.motion.tracker import Tracker
from rtbci.stages.motion.tracker_learner import MOST_SAMPLES_WHILE_RUNNING, TrackerLearner
from rtbci.streams.types import Motion
from tests.support import of, part, session

QUICK = "reaching.markers=false", "reaching.rest_s=[4, 5]", "reaching.rate=50", "eeg.rate=125"


def learn(config, recording, path, model=None):
    return list(rtbci.process(config, recording, model, learn=path))


def fits(stage, events):
    return [event for event in of("calibration", events) if event.stage == stage]


def test_movements_alone_calibrate_it_while_it_runs(tmp_path):
    events = learn("motion", session("duration_s=130", *QUICK, scenario="reaching"), tmp_path / "model")
    first = next(fit for fit in fits("rp", events) if fit.ready)
    assert 10 <= first.examples < fits("rp", events)[-1].examples and fits("tracker", events)[0].ready
    movements = of("movement", events)
    assert {one.reason for one in movements if one.t < first.t - 1} == {"no_model"}
    assert np.mean([one.intended for one in movements if one.t > first.t + 1]) > 0.7
    assert not rtbci.load_model(tmp_path / "model").warnings


def test_movements_with_no_readiness_potential_never_make_it_ready(tmp_path):
    recording = session("duration_s=150", "eeg.rp_uv=0", *QUICK, scenario="reaching")
    events = learn({"stages": {"rp": {}}, "streams": {"motion": {}}}, recording, tmp_path / "model")
    assert len(fits("rp", events)) > 3 and not any(fit.ready for fit in fits("rp", events)) and not of("rp", events)


def test_a_few_examples_do_not_replace_a_good_model(tmp_path, model):
    large = replace(model, fitted={kind: replace(one, examples=500) for kind, one in model.fitted.items()})
    events = learn(
        "full",
        session("duration_s=70", "speller.text=HI", "speller.repetitions=2", *QUICK[1:2]),
        tmp_path / "model",
        large,
    )
    for stage in "rp", "erp":
        assert "stays in use" in fits(stage, events)[-1].message
        assert rtbci.load_model(tmp_path / "model").fitted[stage].examples == 500
    assert not fits("tracker", events)[0].ready and fits("tracker", events)[-1].ready


def test_the_tracker_takes_a_model_without_a_jump(later):
    _, rows, stamps = part(later, "MoCap")
    halves = [Motion(rows[half].astype(float), stamps[half]) for half in (slice(0, 340), slice(340, None))]
    usual, changed = Tracker(TrackerSettings()), Tracker(TrackerSettings())
    for tracker in usual, changed:
        list(tracker.process_motion(halves[0]))
    changed.load_fitted(rtbci.Fitted({}, TrackerParameters().model_dump()))
    assert list(changed.process_motion(halves[1])) == list(usual.process_motion(halves[1]))


def test_the_tracker_learns_from_the_newest_motion_only(later):
    _, rows, stamps = part(later, "MoCap")
    learner = TrackerLearner(TrackerSettings())
    learner.resume(None, labelled=True)
    learner.process_motion(Motion(rows.astype(float), stamps))
    assert learner.fit({}).examples == 3
    count = MOST_SAMPLES_WHILE_RUNNING
    learner.process_motion(
        Motion(np.tile(rows[-1].astype(float), (count, 1)), stamps[-1] + np.arange(1, count + 1) / 1000)
    )
    with pytest.raises(rtbci.InputError, match="too few movements: 0"):
        learner.fit({})


@pytest.mark.parametrize("responds", [True, False])
def test_erp_gives_a_reason_until_a_response_stands_out(responds, tmp_path):
    recording = session("duration_s=70", "eeg.p300_uv=15", "oddball.target_share=0.4", scenario="oddball")
    if not responds:
        other = session("duration_s=70", "eeg.seed=9", scenario="reaching")
        recording = replace(recording, streams=[other.streams[0], *recording.streams[1:]])
    events = learn("erp", recording, tmp_path / "model")
    trials = of("erp", events)
    assert len(trials) == len(part(recording, "Markers")[2]) and len(fits("erp", events)) > 3
    assert trials[0].reason == "no_model" and trials[-1].reason == (None if responds else "no_model")
    assert any(fit.ready for fit in fits("erp", events)) == responds


def test_a_warning_counts_from_its_time_for_as_long_as_it_lasts():
    assert warned_at(np.arange(8.0), np.array([5.5, -np.inf, 1]), 2.0).tolist() == [0, 1, 1, 0, 0, 0, 1, 1]
    assert not warned_at(np.arange(8.0), np.empty(0), 2.0).any()
