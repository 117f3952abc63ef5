import json

import numpy as np

import rtbci
from rtbci.events import P300
from rtbci.streams.markers.trials import AwaitedStimuli, trials_in
from rtbci.streams.types import Marker
from tests.support import MARKERS, changed, of, part, pipeline_for, run

TRIAL, END = {"event": "trial", "choices": ["A", "B", "C"]}, {"event": "end"}


def flash(items, **fields):
    return {"event": "flash", "items": list(items)} | fields


def read(*sent):
    markers = pipeline_for("clean").markers
    texts = [one if isinstance(one, str) else json.dumps(one) for one in sent]
    return [marker for t, text in enumerate(texts) for marker in markers.read_text(text, t)] + markers.flush("stall")


def test_a_cue_labels_the_flashes_of_its_own_trial_that_have_no_label():
    cued = [TRIAL | {"cue": "A"}, flash("AB"), flash("C"), flash("A", target=False), "stimulus", END]
    stimuli = [one for one in read(*cued, flash("A"), TRIAL, flash("A")) if one.kind == "stimulus"]
    assert [one.target for one in stimuli] == [True, False, False, None, None, None]
    assert [one.without_labels().number for one in stimuli] == list(range(6))


def test_a_trial_ends_at_an_end_or_at_the_next_trial():
    labelled = [TRIAL, flash("AB", target=True), flash("A", target=False)]
    trials = trials_in(read(flash("A"), *labelled, TRIAL | {"cue": "C"}, flash("B"), END, flash("A"), TRIAL))
    assert [(len(trial.flashes), trial.answer) for trial in trials] == [(2, "B"), (1, "C"), (0, None)]


def test_an_event_finds_its_stimulus_by_number_or_else_by_time_and_text():
    awaited = AwaitedStimuli()
    for number, note in enumerate("abc"):
        awaited.add(Marker("stimulus", 1.0, 1.0, "same", number=number), note)
    numbers = 1, 1, None, None, None
    events = [P300(t=1.0, decided_at=2.0, marker="same", stimulus_number=number) for number in numbers]
    assert [awaited.pop(event) for event in events] == ["b", None, "a", "c", None]


def test_each_p300_event_has_its_stimulus_number(model, later):
    assert [event.stimulus_number for event in of("p300", run("p300", model, later))] == list(range(120))


def with_cues_alone(recording, word):
    _, texts, times = part(recording, "Markers")
    cues, sent = iter(word), []
    for text in texts[:, 0]:
        if text.startswith("{"):
            fields = {key: value for key, value in json.loads(text).items() if key != "target"}
            text = json.dumps(fields | {"cue": next(cues)} if fields["event"] == "trial" else fields)
        sent.append([text])
    return changed(recording, MARKERS, np.array(sent, object), times)


def test_cues_alone_calibrate_and_evaluate_as_labels_on_each_flash_do(later):
    config, outcomes = {"stages": {"p300": {}, "selection": {}, "erp": {}}}, []
    for recording in later, with_cues_alone(later, "HI"):
        model = rtbci.calibrate(config, [recording])
        outcomes.append((model.figures, rtbci.evaluate(config, [recording], model)))
    assert {"p300", "detection", "selection", "erp"} <= set(outcomes[1][1])
    assert outcomes[0] == outcomes[1]
