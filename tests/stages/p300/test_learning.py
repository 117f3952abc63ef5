"""The detector learns from labels as they come, adapts without them, and knows when not to be believed."""

import copy
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import rtbci
from rtbci.dsp.scores import auc
from rtbci.events import Selection
from rtbci.offline.playing import play
from rtbci.stages.p300.adaptation import learner
from rtbci.stages.p300.adaptation.segments import Segmenter
from rtbci.stages.p300.detection.model import P300Settings
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.types import Block, Marker
from tests.support import ROOT, changed, evidence, of, part, pipeline_for, run, session

FIXED = "stages.p300.adapt=false"
TEXT = "ADAPT_ME"


def spelling(*overrides, text=TEXT):
    return session(f"speller.text={text}", "speller.repetitions=6", "eeg.p300_uv=12", *overrides, scenario="speller")


def targets_of(recording):
    markers = (json.loads(text) for (text,) in part(recording, "Markers")[1] if "{" in text)
    return np.array([marker["target"] for marker in markers if marker["event"] == "flash"])


def late_auc(events, recording):
    half = len(targets_of(recording)) // 2
    return auc(np.nan_to_num(evidence(events))[half:], targets_of(recording)[half:])


@pytest.fixture(scope="module")
def yesterday():
    return spelling("eeg.seed=1")


@pytest.fixture(scope="module")
def today():
    return spelling("eeg.seed=2")


@pytest.fixture(scope="module")
def idle():
    return spelling("eeg.seed=3", "attending=false")


@pytest.fixture(scope="module")
def own(yesterday):
    return rtbci.calibrate("p300", yesterday)


@pytest.fixture(scope="module")
def own_auc(own, today):
    return late_auc(run("p300", own, today, FIXED), today)


def test_learning_from_nothing_is_soon_ready_and_ends_as_good_as_calibrate(yesterday, today, own_auc, tmp_path):
    events = list(rtbci.process("p300", yesterday, learn=tmp_path / "me.model"))
    ready = next(event for event in of("calibration", events) if event.ready)
    assert ready.t < 1040 and of("calibration", events)[-1].examples == len(targets_of(yesterday))
    decisions = of("p300", events)
    assert len(decisions) == len(targets_of(yesterday))
    assert {event.reason for event in decisions if event.t < ready.t - 1} == {"no_model"}
    assert {event.reason for event in decisions if event.t > ready.t - 0.7} == {None}  # also those that were waiting
    assert late_auc(run("p300", rtbci.load_model(tmp_path / "me.model"), today, FIXED), today) > own_auc - 0.005


def test_labels_with_no_response_are_never_ready_with_or_without_a_model(idle, own, tmp_path):
    # A model checks each trial for artefacts before it learns from it, so there is then one fit a trial.
    for start, doubt, least_fits in (None, "few examples", 11), (own, "that the model fits today", len(TEXT)):
        fits = of("calibration", rtbci.process("p300", idle, start, learn=tmp_path / "me.model"))
        assert len(fits) >= least_fits and not any(fit.ready for fit in fits)
        assert fits[-1].examples == len(targets_of(idle))
        assert doubt in fits[0].message and "check the electrodes" in fits[-1].message


def test_a_short_check_says_that_a_model_still_fits(own, tmp_path):
    fits = of("calibration", rtbci.process("p300", spelling("eeg.seed=2", text="AB"), own, learn=tmp_path / "me.model"))
    assert fits[-1].ready and fits[-1].auc > 0.85 and fits[-1].examples == 144


def test_a_cue_labels_the_flashes_of_its_trial(yesterday, own):
    info, texts, times = part(yesterday, "Markers")
    cues, markers = iter(TEXT), [json.loads(text) for (text,) in texts]
    for marker in markers:
        marker.pop("target", None)
        marker |= {"cue": next(cues)} if marker["event"] == "trial" else {}
    cued = changed(yesterday, info, np.array([[json.dumps(marker)] for marker in markers], object), times)
    assert rtbci.calibrate("p300", cued).figures["p300"] == own.figures["p300"]


def test_a_poor_start_adapts_without_labels(today, own_auc):
    poor = rtbci.calibrate("p300", spelling("eeg.seed=5", "eeg.p300_uv=5", text="AB"))
    fixed, adapting = (late_auc(run("p300", poor, today, *overrides), today) for overrides in ([FIXED], []))
    assert adapting - fixed > (own_auc - fixed) / 2 > 0.03


def test_a_model_of_version_1_adapts():
    model = rtbci.load_model(ROOT / "tests/samples/model_v1.model")
    recording = spelling(f"eeg.channels={json.dumps([one for one in model.manifest.channels if 'EOG' not in one])}")
    config = {"stages": {"notch": {}, "bandpass": {}, "lms": {}, "p300": {}}}
    fixed, adapting = (list(rtbci.process(config, recording, model, overrides)) for overrides in ([FIXED], []))
    assert np.abs(evidence(fixed) - evidence(adapting))[-100:].mean() > 0.1
    assert late_auc(adapting, recording) > late_auc(fixed, recording) - 0.01


def test_idle_trials_teach_nothing_and_status_says_that_nothing_is_found(idle, own):
    pipeline = pipeline_for("p300", own)
    adapting = list(play(pipeline, idle))
    np.testing.assert_array_equal(evidence(adapting), evidence(run("p300", own, idle, FIXED)))
    assert "no clear response" in pipeline.stages[1].status_message()


def test_a_loose_electrode_leaves_adaptation_no_worse(own, today):
    info, rows, stamps = part(today)
    rows[: len(rows) // 3, 2] += np.random.default_rng(0).normal(0, 800, len(rows) // 3)
    loose = changed(today, info, rows, stamps)
    assert late_auc(run("p300", own, loose), today) > late_auc(run("p300", own, loose, FIXED), today) - 0.01


@pytest.mark.parametrize("delay_s", [0.1, 0.2, -0.15])
def test_a_changed_delay_is_followed(delay_s, own, today, own_auc, caplog):
    events = run("p300", own, today, f"streams.eeg.offset_s={delay_s}")
    assert late_auc(events, today) > own_auc - 0.02
    assert sum(pick.choice == wanted for pick, wanted in zip(of("selection", events), TEXT, strict=True)) >= 5
    assert ("later" if delay_s > 0 else "earlier") in caplog.text


def test_with_adapt_off_a_changed_delay_stops_the_evidence(own, today, caplog):
    events = run("p300", own, today, "streams.eeg.offset_s=0.2", FIXED)
    assert {event.reason for event in of("p300", events)[-5 * 72 :]} == {"model_mismatch"}
    assert not any(selection.confident for selection in of("selection", events)[3:])
    assert "markers.delay_s" in caplog.text


def seconds_from(stamps, start_s):
    return np.maximum(0, stamps - start_s)[:, None]


ARTEFACTS = {
    "a settling amplifier": lambda t, random: 8000 * np.exp(-t / 1.5) * np.sin(2 * t) * random.uniform(0.5, 1, 9),
    "steps": lambda t, random: 400 * (np.ceil(t * 2) % 2) * (t < 4) * random.normal(size=9),
    "chewing": lambda t, random: random.normal(0, 600, (len(t), 9)) * np.sin(4 * t) ** 2 * (t < 4),
}


@pytest.mark.parametrize("name", ARTEFACTS)
def test_evidence_is_never_strongly_wrong_in_an_artefact(name, model, later):
    info, rows, stamps = part(later)
    hurt = changed(later, info, rows + ARTEFACTS[name](seconds_from(stamps, 1003), np.random.default_rng(0)), stamps)
    events = run("p300", model, hurt)
    during = np.array([1003.2 < event.t < 1006 for event in of("p300", events)])
    scores, usual = np.nan_to_num(evidence(events))[during], evidence(run("p300", model, later))[during]
    assert np.abs(scores).mean() < 0.6 * np.abs(usual).mean()
    assert (scores * np.where(targets_of(later)[during], -1, 1)).max() < 3


def test_false_alarms_keep_their_rate_in_a_noisier_background(own):
    quiet = session("attending=false", "duration_s=300", "eeg.seed=4", scenario="oddball")
    info, rows, stamps = part(quiet)
    band = signal.butter(2, [1, 5], "band", fs=info.rate_hz)
    slow_waves = signal.lfilter(*band, np.random.default_rng(0).normal(0, 50, len(rows)))
    noisier = changed(quiet, info, rows + np.outer(slow_waves, [one.label == "Pz" for one in info.channels]), stamps)
    fixed_threshold = copy.deepcopy(own)
    fixed_threshold.fitted["p300"].parameters["background"] = None
    levelled, fixed = (len(of("detection", run("p300", one, noisier))) / 5 for one in (own, fixed_threshold))
    assert 0.4 <= levelled <= 4 and fixed > 2 * levelled


def test_a_new_model_disturbs_no_waiting_stimulus(own, today):
    (info, rows, stamps), (_, texts, times) = part(today), part(today, "Markers")
    fitted, decisions = own.fitted["p300"], []
    for reloads in False, True:
        pipeline = pipeline_for("p300", own, FIXED)
        pipeline.connect("eeg", info)
        pipeline.connect("markers", part(today, "Markers")[0])
        events = list(pipeline.push_markers(texts[:140].tolist(), times[:140].tolist()))
        for start in range(0, 7500, 500):
            events += pipeline.push_eeg(rows[start : start + 500].astype(float), stamps[start : start + 500])
            if reloads:
                pipeline.stages[1].load_fitted(replace(fitted, arrays=dict(fitted.arrays)))
        decisions.append(evidence(events))
    assert len(decisions[0]) > 130 and np.corrcoef(decisions)[0, 1] > 0.995


def test_an_undone_selection_teaches_nothing():
    segmenter = Segmenter(window_s=0.8)
    for t, choice in enumerate(["A", "B", "C", "<", "<"]):
        segmenter.mark(Marker("trial", t, t, "", items=("A", "B", "C", "<")), 0)
        segmenter.mark(Marker("stimulus", t, t, "", items=(choice,)), 0)
        segmenter.open.pseudo_label = choice
        segmenter.hear(Selection(t=t, decided_at=t, choice=choice, probability=1, confident=True, flashes=1))
    assert [segment.targets for segment in segmenter.closed] == [[True], [None], [None], [True]]


def test_what_the_learner_holds_is_bounded(monkeypatch):
    monkeypatch.setattr(learner, "LABELLED_S", 60)
    one, random = learner.P300Learner(P300Settings()), np.random.default_rng(0)
    one.resume(None, labelled=True)
    one.start(Layout(("Cz", "Pz"), ("eeg", "eeg"), 50))
    for second in range(900):
        one.process(Block(random.normal(size=(50, 2)), np.zeros((50, 2), np.uint8), second + np.arange(50) / 50))
        one.mark(Marker("stimulus", second, second, "", target=second % 4 == 0))
        one.wants_fit(rtbci.SinceLastFit(1, 1, second))
    assert 50 < one.fit({}).examples < 100 and len(one.session().samples) < 110 * 42
