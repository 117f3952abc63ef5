import pytest

import rtbci
from rtbci.events import Selection
from rtbci.offline.typing_rate import copying_figures, free_typing_figures, pauses_s
from rtbci.streams.markers.trials import TrialRecord
from rtbci.streams.types import Marker


def trial(t, **fields):
    """Flashes from 2 s to 7 s after its start."""
    start = Marker("trial", t, t, "", ("A", "B", "HELLO_"), **fields)
    return TrialRecord(start, flashes=[Marker("stimulus", t + lag_s, t + lag_s, "", ("A",)) for lag_s in (2, 7)])


def test_copying_counts_pauses_words_and_the_undoing_of_mistakes():
    trials = [trial(0, cue="A"), trial(8, cue="HELLO_", context="HE"), trial(16, cue="A"), trial(500, cue="A")]
    outcomes = [("A", True), ("HELLO_", True), ("B", True), ("A", False)]
    pairs = [
        (one, Selection(t=0, decided_at=one.start.t + 4, choice=choice, probability=1, confident=sure, flashes=2))
        for one, (choice, sure) in zip(trials, outcomes, strict=True)
    ]
    # Two right, of 2.5 characters on average, less one for the mistake; four trials of 3 + 2 s.
    assert copying_figures(pairs, pauses_s(trials)) == {"pause_s": 3, "correct_chars_per_min": pytest.approx(7.5)}


def test_free_typing_counts_what_stays():
    contexts = ["", "H", "HX", "H", "HI ", "HI ALL ", "", "A"]  # with an undo, and then cleared
    trials = [trial(10 * n, context=context) for n, context in enumerate(contexts)] + [trial(900, context="AB")]
    expected = {"trials": 7, "corrections": 1, "characters": 8, "correct_chars_per_min": pytest.approx(8 * 60 / 70)}
    assert free_typing_figures([trials]) == expected


def test_evaluate_gives_the_rate(model, later):
    figures = rtbci.evaluate("p300", [later], model)["selection"]
    assert figures["pause_s"] == pytest.approx(1.3)
    assert figures["correct_chars_per_min"] == pytest.approx(60 / (figures["seconds_per_choice"] - 0.15 + 1.3))
