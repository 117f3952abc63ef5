"""A person's search time, recovery and response to neighbours: learned from cued trials, and used in the evidence."""

from dataclasses import replace

import numpy as np
import pytest

from rtbci.base.errors import Problems
from rtbci.bus.event_json import event_json
from rtbci.events import P300, Selection
from rtbci.stages.contract import Fitted, ScoredStimuli
from rtbci.stages.p300.selection.learner import SelectionLearner
from rtbci.stages.p300.selection.stage import SelectionSettings, SelectionStage
from rtbci.streams.types import Marker

CELLS = tuple("ABCDEFGH")


def calibrate(search_s, recovery_s=0.3, neighbour=0.2, pause_s=1.0, trials=30, start=None):
    """A is wanted, on one row. Each trial's marker comes only after its pause, as many programs send it."""
    random = np.random.default_rng(0)
    learner = SelectionLearner(SelectionSettings())
    if start:
        learner.resume(start, labelled=True)
    flashes, amplitudes = [], []
    ended = 0.0
    for _ in range(trials):
        learner.mark(Marker("end", ended, ended, ""))
        learner.mark(Marker("trial", ended + pause_s, 0, "", CELLS, columns=8))
        last_target_t = -np.inf
        for t in ended + pause_s + 0.15 * np.arange(60):
            item = str(random.choice(list("AABBCDEFGH")))
            flashes.append(Marker("stimulus", t, t, "", (item,), number=len(flashes)))
            learner.mark(flashes[-1])
            size = {"A": min(1, (t - last_target_t) / recovery_s), "B": neighbour}.get(item, 0)
            amplitudes.append(size * (t - ended >= search_s))
            last_target_t = t if item == "A" else last_target_t
        ended = t + 0.15
    times = np.array([flash.t for flash in flashes])
    targets = np.array([flash.items == ("A",) for flash in flashes])
    scored = ScoredStimuli(flashes, times, targets, random.normal(2.5 * np.array(amplitudes)))
    return learner.fit({"p300": Fitted({}, held_out=scored)})


@pytest.mark.parametrize(("search_s", "recovery_s", "neighbour"), [(1.5, 0.25, 0.05), (3.0, 0.6, 0.4), (5.0, 0.4, 0.2)])
def test_the_habits_are_found(search_s, recovery_s, neighbour):
    found = calibrate(search_s, recovery_s, neighbour).parameters
    assert found["search_s"] == pytest.approx(search_s, abs=0.25)
    assert found["recovery_s"] == pytest.approx(recovery_s, rel=0.25)
    assert found["neighbour_share"] == pytest.approx(neighbour, abs=0.08)


def test_a_search_that_the_pause_hides_stays_in_doubt_unless_an_earlier_model_knew_it():
    assert calibrate(3.0, pause_s=6).parameters["search_sd_s"] > 0.6
    assert calibrate(3.0, pause_s=6, start=calibrate(3.0)).parameters["search_s"] == pytest.approx(3.0, abs=0.3)


def selection_after(fitted, first_flash_s):
    """A, the likeliest choice, flashes three times and draws nothing."""
    stage = SelectionStage(SelectionSettings())
    stage.problem_log = Problems()
    stage.load_fitted(fitted)
    stage.mark(Marker("end", 100, 100, ""))
    stage.mark(Marker("trial", 100, 100, "", ("A", "B"), prior=(0.9, 0.1), idle_probability=0))
    times = (100 + first_flash_s + 0.5 * np.arange(3)).tolist()
    for number, t in enumerate(times):
        stage.mark(Marker("stimulus", t, t, "", ("A",), number=number))
    stage.mark(Marker("end", 110, 110, ""))
    scores = [P300(t=t, decided_at=t, marker="", log_bayes_factor=0.0) for t in times]
    (selection,) = [event for score in scores for event in stage.hear(score)]
    return selection


def test_a_flash_that_was_probably_not_seen_counts_for_little():
    slow = calibrate(3.0)
    early = selection_after(slow, 1.0)
    assert (early.choice, early.probability) == ("A", pytest.approx(0.9, abs=0.01))
    assert selection_after(slow, 4.0).choice == "B"
    older = replace(slow, parameters={key: value for key, value in slow.parameters.items() if "search" not in key})
    assert selection_after(older, 1.0).choice == "B"


def test_the_selection_event_carries_them():
    fitted = calibrate(3.0)
    sent = Selection.model_validate_json(event_json(selection_after(fitted, 1.0)))
    assert sent.habits.search_s == fitted.parameters["search_s"]
