"""The speller's objects, with events made by hand."""

import json
from dataclasses import asdict
from itertools import combinations, count, islice

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbci import InputError
from rtbci.base.errors import Problems
from rtbci.base.settings import validate
from rtbci.events import P300, Calibration, Selection
from rtbci.language.alphabets import languages
from rtbci.speller import Speller, SpellerSettings, expected_letters_per_min
from rtbci.speller.pace import best_confidence
from rtbci.streams.markers.parse import MarkerParser, MarkerSettings

CLOCK = count()


def typist(state=None, **settings):
    return Speller(SpellerSettings(**settings), state=state, calibrated=True, seed=0)


def answer(speller, flash, evidence=0.0):
    t = next(CLOCK)
    speller.hear(P300(t=t, decided_at=t, marker=flash.marker, log_bayes_factor=evidence))


def begin(speller):
    """Start a trial with one answered flash, and return a maker of its selection."""
    speller.next_trial()
    t = next(CLOCK)
    answer(speller, speller.next_flash())
    sure = {"t": t, "decided_at": t, "probability": 0.95, "confident": True, "flashes": 1}
    return lambda choice, **fields: Selection(choice=choice, **sure | fields)


def select(speller, *choices):
    for choice in choices:
        speller.hear(begin(speller)(choice))


def flashes(speller, most=10_000):
    return list(islice(iter(speller.next_flash, None), most))


def prior(speller):
    marker = json.loads(speller.next_trial().marker)
    return dict(zip(marker["choices"], marker["prior"], strict=True))


def offered(speller):
    return [cell.label for cell in speller.next_trial().cells if cell.kind == "word"]


def test_letters_words_punctuation_and_undo():
    speller = typist()
    select(speller, "I_", "W", "WANT_", "X", "<", "2", "_", "?")
    assert speller.text == "I WANT 2? "
    select(speller, "<", "<", "<", "<")
    assert speller.text == "I W"


@given(st.lists(st.sampled_from(["A", "T", "_", ".", "THE_", "Thank you", "CLEAR"]), max_size=12))
def test_undo_takes_back_anything_even_after_a_restart(choices):
    speller = typist()
    for choice in choices:
        speller.choose(choice)
    speller = typist(json.loads(json.dumps(speller.state())))
    for _ in choices:
        speller.choose("<")
    assert speller.state() == typist().state()


@pytest.mark.parametrize("state", [[], {"typed": 5}, {"own_words": {"a": -1}}, {"steps": [{}]}, {"version": 2}])
def test_a_damaged_state_is_refused(state):
    with pytest.raises(InputError, match="saved state is damaged"):
        Speller(state=state)


def test_own_words_are_offered_after_the_text_is_cleared():
    speller = typist()
    for choice in [*"DEAR_ZYLPHA_", "CLEAR"]:
        speller.choose(choice)
    speller = typist(speller.state())
    speller.choose("Z")
    assert offered(speller)[0] == "ZYLPHA"
    speller.choose("DEAR_")
    assert offered(speller)[0] == "ZYLPHA"


def test_words_that_were_passed_over_are_not_offered_again_until_undo():
    speller = typist()
    first = offered(speller)
    select(speller, "T")
    assert "THE" in first and not set(first) & set(offered(speller))
    select(speller, "<")
    assert offered(speller) == first


def test_a_doubtful_selection_makes_undo_likely_and_an_undone_one_unlikely():
    speller = typist()
    before = prior(speller)
    speller.hear(begin(speller)("S", probability=0.7))
    assert prior(speller)["<"] == pytest.approx(0.3, abs=0.01)
    select(speller, "<")
    assert prior(speller)["S"] < before["S"] / 3


def test_only_a_fresh_confident_selection_of_the_running_trial_types():
    speller = typist()
    for flaw in {"confident": False}, {"stale": True}, {"recovered": True}:
        speller.hear(begin(speller)("A", **flaw))
        assert speller.next_flash() is None
    earlier = begin(speller)
    running = begin(speller)
    speller.hear(earlier("A"))
    assert not speller.trial_over
    speller.stop_trial()
    speller.hear(running("A"))
    for marker in "stimulus", '{"id": []}', "[]":
        speller.hear(P300(t=0, decided_at=0, marker=marker))
    assert speller.text == ""


def test_speaking_resting_and_waking():
    speller = typist()
    select(speller, "A", ".", "_", "B", "SPEAK")
    assert (speller.next_trial().speak, speller.next_trial().speak) == ("b", None)
    select(speller, "REST", "C", "REST")
    assert speller.phase == "typing"
    select(speller, "REST")
    assert speller.phase == "resting" and prior(speller)["WAKE"] == prior(speller)["CALL"] == 0.5
    select(speller, "WAKE")
    assert (speller.phase, speller.text) == ("typing", "A. BC")


def test_calibration_ends_once_it_is_both_ready_and_long_enough():
    speller = Speller(SpellerSettings(calibration_s=20), seed=0)

    def calibrate(stage="p300", ready=True):
        trial = speller.next_trial()
        assert all(json.loads(one.marker)["target"] == (trial.cue in one.items) for one in flashes(speller))
        speller.hear(Calibration(t=0, decided_at=0, stage=stage, examples=100, auc=0.9, ready=ready))
        return speller.phase

    assert [calibrate(ready=False), calibrate("rp"), calibrate()] == ["calibrating", "calibrating", "typing"]
    speller.calibrate()
    assert [calibrate(), calibrate()] == ["calibrating", "typing"] and speller.auc == 0.9


def test_a_trial_that_nobody_watches_ends_early_and_makes_the_next_more_cautious():
    speller, lengths, idle = typist(), [], []
    for _ in range(3):
        idle.append(json.loads(speller.next_trial().marker)["idle_probability"])
        lengths.append(len([answer(speller, flash, -3.0) for flash in iter(speller.next_flash, None)]))
    assert max(lengths) < 100 and idle[0] < idle[1] < idle[2]
    select(speller, "A")
    select(speller, "<")
    assert json.loads(speller.next_trial().marker)["idle_probability"] == pytest.approx(idle[0], abs=0.02)
    select(speller, *"BECA")
    assert json.loads(speller.next_trial().marker)["idle_probability"] > idle[0] + 0.1


def test_a_silent_service_is_named_in_the_prompt():
    speller = typist()
    speller.next_trial()
    flashes(speller)
    assert "No decisions" in speller.next_trial().prompt


@pytest.mark.parametrize("calibrated", [False, True])
def test_flashes_are_apart_on_the_board_and_rested(calibrated):
    speller = Speller(calibrated=calibrated, seed=0)
    trial, lit_at = speller.next_trial(), {}
    places = {cell.choice: divmod(n, trial.columns) for n, cell in enumerate(trial.cells) if cell.kind != "blank"}
    for n, flash in enumerate(flashes(speller, 80)):
        cells = [places[item] for item in flash.items]
        assert 1 <= len(cells) <= 8
        assert all(abs(a[0] - b[0]) + abs(a[1] - b[1]) > 1 for a, b in combinations(cells, 2))
        assert all((n - lit_at.get(cell, -99)) * trial.interval_s > 0.36 for cell in cells)
        lit_at |= dict.fromkeys(cells, n)


@pytest.mark.parametrize("wanted", ["E", "7", "REST"])
def test_flashes_find_and_follow_any_choice(wanted):
    speller, hits = typist(), []
    speller.next_trial()
    for _ in range(60):
        flash = speller.next_flash()
        hits.append(wanted in flash.items)
        answer(speller, flash, 1.5 if hits[-1] else -1.5)
    assert sum(hits[-24:]) >= 5


def test_rows_and_columns_and_the_gentle_setting():
    speller = typist(board=["ABC", ["D", "E", "CALL"]], links=False, flashes="rows_columns")
    speller.next_trial()
    assert sorted(" ".join(flash.items) for flash in flashes(speller, 5)) == [
        "A B C",
        "A D",
        "B E",
        "C CALL",
        "D E CALL",
    ]
    speller = typist(gentle=True)
    assert speller.next_trial().interval_s > 1 / 3 and max(len(flash.items) for flash in flashes(speller, 30)) <= 4


BOARDS = [[["YES", "NO"]], ["A", "B"], [["I am thirsty", "<"], ["SPEAK"], ["REST", "Ça va?"]], ["abcdefghij", "_<"]]


@pytest.mark.parametrize("kind", ["adaptive", "rows_columns"])
@pytest.mark.parametrize(
    ("board", "language"), [*((board, "en") for board in BOARDS), *((None, one) for one in languages())]
)
def test_the_service_understands_every_marker_of_any_board(board, language, kind):
    problems = Problems()
    parser = MarkerParser(MarkerSettings(), problems)
    speller = Speller(SpellerSettings(board=board, flashes=kind), language=language, seed=0)
    for step in speller.calibrate, speller.start_typing, lambda: speller.choose("REST"):
        step()
        trial = speller.next_trial()
        choices = parser.parse(json.loads(json.dumps(asdict(trial)))["marker"], 0).items
        assert all(set() < set(parser.parse(flash.marker, 0).items) < set(choices) for flash in flashes(speller, 8))
    assert not problems.counts


@pytest.mark.parametrize("board", [["A"], ["AB", ""], ["AA"], ["A B"], [["A", "B\n"]], [["A", "x" * 300]], "AB"])
def test_a_bad_board_is_refused(board):
    with pytest.raises(InputError, match=r"speller\.board"):
        validate(SpellerSettings, {"board": board}, "speller")


def test_confidence_is_lower_only_where_a_mistake_is_cheap_to_mend():
    def confidence(**settings):
        return json.loads(typist(**settings).next_trial().marker)["confidence"]

    assert confidence() < 0.99 == confidence(board=[["YES", "NO"]]) and confidence(confidence=0.7) == 0.7
    assert best_confidence(0.7, SpellerSettings()) < best_confidence(0.97, SpellerSettings())
    assert expected_letters_per_min(0.5) < 0.1 and expected_letters_per_min(1.0) < 40
