"""The engine that runs learners beside their stages, shown with small stages of a user's own."""

import subprocess
import sys
import threading
from collections import deque
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pytest

import rtbci
from rtbci.engine.config import load_config
from rtbci.engine.learning import UncalibratedStage
from rtbci.engine.pipeline import Pipeline
from rtbci.events import Event
from tests.support import eeg_info, eventually, of, part

RATE_HZ, LABELS = 250, ["Cz", "Pz"]


class Counter(rtbci.Learner):
    """Learns how many samples and labels it has seen."""

    gate: ClassVar[threading.Event | None] = None  # holds up a fit
    samples = labels = heard = 0
    newest_label_s = newest_sample_s = -1.0

    def process(self, block):
        self.samples += len(block.times)
        self.newest_sample_s = block.times[-1]

    def mark(self, marker):
        if marker.target is not None:
            self.labels, self.newest_label_s = self.labels + 1, marker.t

    def hear(self, event):
        self.heard += 1

    def fit(self, earlier):
        if self.gate:
            self.gate.wait()
        if self.labels < self.settings.least:
            raise rtbci.InputError("too few labels. Send more.")
        counts = [self.samples, self.labels, self.heard, self.newest_label_s, self.newest_sample_s]
        warning = "not good yet." if self.labels < self.settings.good else None
        return rtbci.Fitted({"counts": np.array(counts)}, warning=warning, examples=self.labels)


class CounterSettings(rtbci.Settings):
    adjustable_keys = frozenset({"least", "good", "adapt"})

    least: int = 1
    good: int = 1
    adapt: bool = False


class Reporter(rtbci.Stage):
    """Says for every tenth sample which model is in effect."""

    settings_type, learner_type, requires_model = CounterSettings, Counter, True

    def load_fitted(self, fitted):
        self.counts = fitted.arrays["counts"].tolist()

    def adapts_in_use(self):
        return self.settings.adapt

    def process(self, block):
        for t in block.times[np.round(block.times * RATE_HZ) % 10 == 0]:
            yield Event(type="report", t=t, decided_at=t, counts=self.counts)

    def mark(self, marker):
        assert marker.target is None
        yield Event(type="marked", t=marker.t, decided_at=marker.t)


def config(kind=Reporter, **settings):
    return {"stages": {"counter": {"kind": kind, **settings}}}


def noise(seconds):
    return np.random.default_rng(0).normal(0, 10, (seconds * RATE_HZ, len(LABELS)))


def labels_until(seconds):
    return [(t, "nontarget" if n % 5 else "target") for n, t in enumerate(np.arange(0.5, seconds, 0.25).tolist())]


def recording(seconds=40):
    return rtbci.Recording.from_arrays(noise(seconds), rate_hz=RATE_HZ, labels=LABELS, markers=labels_until(seconds))


def reports(events):
    return np.array([[event.t, *event.counts] for event in of("report", events)])


@pytest.mark.parametrize(("rows", "marker_lead_s"), [(1, 0.0), (7, -0.5), (333, 3.0)])
def test_chunks_and_the_timing_of_markers_change_no_model_and_no_moment(rows, marker_lead_s, tmp_path):
    offline = list(rtbci.process(config(), recording(), learn=tmp_path / "offline"))
    decoder = rtbci.Decoder(config(), labels=LABELS, rate_hz=RATE_HZ, learn=tmp_path / "pushed")
    eeg_uv, markers, events = noise(40), deque(labels_until(40)), []
    for start in range(0, len(eeg_uv), rows):
        while markers and markers[0][0] < (start + rows) / RATE_HZ + marker_lead_s:
            t, text = markers.popleft()
            events += decoder.mark(text, t)
        events += decoder.push(eeg_uv[start : start + rows])
    assert len(np.unique(reports(offline)[:, 1])) > 3
    np.testing.assert_allclose(reports(events + decoder.finish()), reports(offline), atol=1e-6)


def test_a_model_knows_only_samples_and_labels_from_before_it_takes_effect(tmp_path):
    events = list(rtbci.process(config(), recording(), learn=tmp_path / "model"))
    t, *_, newest_label_s, newest_sample_s = reports(events).T
    assert (newest_label_s < newest_sample_s - 0.9).all() and (newest_sample_s < t - 2).all()
    first = of("calibration", events)[0]
    assert first.ready and first.stage == "counter" and 0 <= t[0] - first.t < 10 / RATE_HZ
    assert [event.t for event in of("marked", events)] == [t for t, _ in labels_until(40) if t >= first.t - 1]
    assert rtbci.load_model(tmp_path / "model").fitted["counter"].arrays["counts"][:2].tolist() == [10_000, 158]


def test_a_fit_with_a_warning_is_announced_but_not_used(tmp_path):
    events = list(rtbci.process(config(good=80), recording(), learn=tmp_path / "model"))
    announced = of("calibration", events)
    assert (announced[0].ready, announced[0].message, announced[-1].ready) == (False, "not good yet.", True)
    assert reports(events)[:, 2].min() >= 80


def test_a_failed_calibration_costs_no_earlier_model_and_a_good_one_keeps_it(tmp_path):
    rtbci.calibrate(config(), recording(10)).save(path := tmp_path / "me.model")
    before = path.read_bytes()
    list(rtbci.process(config(good=999), recording(), learn=path))
    assert [one.read_bytes() for one in tmp_path.iterdir()] == [before]
    list(rtbci.process(config(), recording(), learn=path))
    assert path.read_bytes() != before and [one.read_bytes() for one in tmp_path.glob("me.*.model")] == [before]


def test_nothing_to_learn_from_is_an_error_that_says_why(tmp_path):
    with pytest.raises(rtbci.InputError, match="too few labels"):
        list(rtbci.process(config(least=999), recording(), learn=tmp_path / "model"))
    with pytest.raises(rtbci.InputError, match="no stage in this config learns"):
        rtbci.process("clean", recording(), learn=tmp_path / "model")
    assert not list(tmp_path.iterdir())


class Eager(Counter):
    def wants_fit(self, since):
        return since.seconds >= 5


class Adapter(Reporter):
    learner_type = Eager


def test_adapting_sees_events_but_no_label_and_writes_nothing(tmp_path):
    rtbci.calibrate(config(Adapter), recording(10)).save(path := tmp_path / "me.model")
    before = path.read_bytes()
    events = list(rtbci.process(config(Adapter, adapt=True, least=0, good=0), recording(), path))
    _, samples, labels, heard, *_ = reports(events)[-1]
    assert samples > 7000 and heard > 700 and labels == 0 and not of("calibration", events)
    assert [one.read_bytes() for one in tmp_path.iterdir()] == [before]


def test_live_a_slow_fit_holds_up_no_decision_and_is_counted(tmp_path, monkeypatch):
    model = rtbci.calibrate(config(Adapter), recording(10))
    monkeypatch.setattr(Counter, "gate", threading.Event())
    pipeline = Pipeline.for_use(load_config(config(Adapter, adapt=True, least=0, good=0)), model)
    pipeline.learning.fit_beside_decisions(last_fit_patience_s=1)
    pipeline.connect("eeg", eeg_info(*LABELS))
    eeg_uv, times = noise(21), np.arange(21 * RATE_HZ) / RATE_HZ
    held_up = reports(list(pipeline.push_eeg(eeg_uv[:5000], times[:5000])))
    assert len(held_up) == 500 and (held_up[:, 1] == 2500).all() and "model_late" not in pipeline.problems.counts
    Counter.gate.set()
    eventually(lambda: pipeline.learning.for_eeg.waiting[-1].updates.done())
    assert reports(list(pipeline.push_eeg(eeg_uv[5000:], times[5000:])))[0, 1] != 2500
    assert pipeline.problems.counts["model_late"] >= 1


class Faulty(Counter):
    def hear(self, event):
        raise KeyError("a slip")


class FaultyAdapter(Reporter):
    learner_type = Faulty


def test_a_learner_that_fails_is_reported_and_decisions_go_on(caplog):
    model = rtbci.calibrate(config(), recording(10))
    assert len(reports(list(rtbci.process(config(FaultyAdapter, adapt=True), recording(), model)))) == 1000
    assert "stages.counter has stopped learning: KeyError" in caplog.text


class MeanLearner(rtbci.Learner):
    total_uv, count = 0.0, 0

    def process(self, block):
        self.total_uv, self.count = self.total_uv + block.samples.sum(0), self.count + len(block.times)

    def fit(self, earlier):
        return rtbci.Fitted({"mean_uv": self.total_uv / self.count})


class Centre(rtbci.Stage):
    cleans, learner_type, requires_model = True, MeanLearner, True

    def load_fitted(self, fitted):
        self.mean_uv = fitted.arrays["mean_uv"]

    def process(self, block):
        block.samples -= self.mean_uv


def test_a_stage_is_calibrated_on_what_a_learning_cleaner_leaves():
    offset = rtbci.Recording.from_arrays(noise(10) + 500, rate_hz=RATE_HZ, labels=LABELS)
    model = rtbci.calibrate({"stages": {"first": {"kind": Centre}, "second": {"kind": Centre}}}, offset)
    np.testing.assert_allclose(model.fitted["first"].arrays["mean_uv"], 500, atol=1)
    np.testing.assert_allclose(model.fitted["second"].arrays["mean_uv"], 0, atol=1e-6)


def test_the_built_in_stages_learn_from_nothing_and_then_decide(training, tmp_path):
    events = list(rtbci.process("full", training, learn=tmp_path / "model"))
    ready_s = {event.stage: event.t for event in reversed(of("calibration", events)) if event.ready}
    assert ready_s.keys() == {"p300", "erp", "rp", "tracker"}
    stimuli = [text for (text,) in part(training, "Markers")[1] if '"flash"' in text]
    assert len(of("p300", events)) == len(of("erp", events)) == len(stimuli)
    assert all(
        (one.reason == "no_model") == (one.t < ready_s["p300"])
        for one in of("p300", events)
        if abs(one.t - ready_s["p300"]) > 1
    )
    assert "".join(event.choice or "?" for event in of("selection", events)).endswith("TE_ME")
    assert not rtbci.load_model(tmp_path / "model").warnings


def test_a_run_that_teaches_nothing_leaves_the_model_file_alone(model, later, tmp_path):
    model.save(path := tmp_path / "me.model")
    before = path.read_bytes()
    list(rtbci.process("p300", replace(later, streams=later.streams[:1]), path, learn=path))
    assert [one.read_bytes() for one in tmp_path.iterdir()] == [before]


def test_the_model_file_is_whole_whenever_its_writer_is_killed(model, tmp_path):
    model.save(path := tmp_path / "me.model")
    code = (
        "import sys, pathlib, rtbci; from rtbci.engine.model import write_model\n"
        "model = rtbci.load_model(sys.argv[1])\n"
        "for n in range(2000): write_model(model, pathlib.Path(sys.argv[1]), False); print(n, flush=True)"
    )
    with subprocess.Popen([sys.executable, "-c", code, path], stdout=subprocess.PIPE) as writer:
        try:
            for _ in range(10):  # each look is what a kill at that moment would leave
                assert writer.stdout.readline()
                assert rtbci.load_model(path).channels == model.channels
        finally:
            writer.kill()
    assert rtbci.load_model(path).channels == model.channels


class Halve(rtbci.Stage):
    cleans = True

    def process(self, block):
        block.samples /= 2


def test_eeg_off_its_rate_reaches_only_the_stages_that_clean_and_is_not_kept():
    stages = {"stages": config(Adapter, adapt=True)["stages"] | {"halve": {"kind": Halve}}}
    pipeline = Pipeline.for_use(load_config(stages), rtbci.calibrate(stages, recording(10)))
    pipeline.connect("eeg", eeg_info(*LABELS))
    times = 1.1 * np.arange(60 * RATE_HZ) / RATE_HZ
    for rows, stamps in zip(np.split(noise(60), 600), np.split(times, 600), strict=True):
        events = list(pipeline.push_eeg(rows, stamps))
    assert pipeline.problems.counts["rate_mismatch"]
    assert [len(tap.blocks) for tap in pipeline.learning.taps.values()] == [0]
    assert not of("report", events)


class MotionReporter(Adapter):
    """Says for each chunk of motion which model is in effect."""

    required_stream = "motion"

    def process(self, block):
        return ()

    def process_motion(self, motion):
        yield Event(type="report", t=motion.times[0], decided_at=motion.times[0], counts=self.counts)


def learning_on_eeg_and_motion(tmp_path):
    stages = {"stages": config(Adapter)["stages"] | {"head": {"kind": MotionReporter, "least": 0, "good": 0}}}
    pipeline = Pipeline.for_use(load_config(stages), None, learn=tmp_path / "model")
    pipeline.connect("eeg", eeg_info(*LABELS))
    pipeline.connect("motion", eeg_info("qw", "qx", "qy", "qz"))
    return pipeline


def push_noise(pipeline, seconds):
    list(pipeline.push_eeg(noise(seconds), np.arange(seconds * RATE_HZ) / RATE_HZ))


def push_rest(pipeline, at_s):
    return list(pipeline.push_motion(np.array([[1.0, 0, 0, 0]] * 2), at_s + np.array([0, 1 / RATE_HZ])))


def test_models_do_not_pile_up_while_motion_is_away_and_the_newest_takes_effect(tmp_path):
    pipeline = learning_on_eeg_and_motion(tmp_path)
    push_noise(pipeline, 300)
    waiting = pipeline.learning.for_motion.waiting
    assert len(waiting) <= 60 and sum(len(one.updates.result()) for one in waiting) < 30
    assert reports(push_rest(pipeline, 300))[-1, 1] > 285 * RATE_HZ


def test_a_marker_that_comes_as_the_motion_thread_starts_a_stage_reaches_it_once(tmp_path, monkeypatch):
    pipeline = learning_on_eeg_and_motion(tmp_path)
    push_noise(pipeline, 12)
    events, hold = [], UncalibratedStage.mark
    motion_thread = threading.Thread(target=lambda: events.extend(push_rest(pipeline, 12)))

    def hold_after_the_motion(placeholder, marker):
        if isinstance(placeholder.stage, MotionReporter):
            motion_thread.start()
            motion_thread.join(0.5)  # it times out if that thread has to wait for the marker
        return hold(placeholder, marker)

    monkeypatch.setattr(UncalibratedStage, "mark", hold_after_the_motion)
    answers = list(pipeline.chain.mark(rtbci.Marker("stimulus", t=12.0, onset_s=12.0, text="flash")))
    motion_thread.join()
    assert [event.t for event in of("marked", answers + events)] == [12.0]
