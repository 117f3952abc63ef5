"""Linked boards, the call for help, the `text` event and the layouts, with events made by hand."""

import json
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbci import InputError
from rtbci.base.settings import validate
from rtbci.language.alphabets import languages
from rtbci.speller import Speller, SpellerSettings
from rtbci.speller.wording import wording_for
from tests.speller.test_session import answer, begin, flashes, prior, select, typist
from tests.support import ROOT

OWN = {"board": [["Ja", "Nein"]], "boards": {"Food": [["Soup", "Tea"]], "phrases": [["Hello", "Bye"]]}}


def choices(speller):
    return [cell.choice for cell in speller.next_trial().cells if cell.kind != "blank"]


def changes(speller):
    return [(event.removed, event.added, event.command) for event in speller.take_events()]


@pytest.mark.parametrize("language", languages())
@pytest.mark.parametrize("settings", [{}, OWN])
def test_every_board_has_call_and_leads_to_every_other(settings, language):
    speller = Speller(SpellerSettings(**settings), language=language, calibrated=True)
    names = {"LETTERS", "PHRASES", "YES/NO"} | ({"MY BOARD", "Food"} if settings else set())
    for name in sorted(names - {speller.next_trial().board}):
        select(speller, name)
        trial = speller.next_trial()
        offered = [cell.choice for cell in trial.cells]
        assert trial.board == name and names - {name} | {"CALL"} <= set(offered) and len(set(offered)) == len(offered)
    speller.choose("REST")
    assert choices(speller) == ["CALL", "WAKE"] and speller.text == ""


def test_a_board_of_ones_own_keeps_its_cells_in_place():
    assert choices(typist(**OWN)) == ["Ja", "Nein", "CALL", "LETTERS", "PHRASES", "YES/NO", "Food"]
    assert choices(typist(board=[["CALL", "A"]], links=False)) == ["CALL", "A"]
    assert "LETTERS" not in choices(typist(board=["abcdefghij", "_<"]))


@pytest.mark.parametrize("name", ["A", "call", "My board", "Food_", "x" * 31, "A\nB", "FOOD"])
def test_a_bad_name_for_a_board_is_refused(name):
    with pytest.raises(InputError, match=r"speller\.boards"):
        validate(SpellerSettings, {"boards": {"Food": ["AB"], name: ["AB"]}}, "speller")


def test_a_phrase_is_spoken_at_once_and_only_once():
    speller = typist()
    select(speller, "PHRASES", "I am cold")
    assert speller.next_trial().speak == "I am cold"
    select(speller, "LETTERS", "O", "K", "SPEAK")
    assert (speller.text, speller.next_trial().speak) == ("I am cold. OK", "ok")


def test_a_new_board_gets_a_longer_pause_and_undo_leads_back():
    speller = typist()
    select(speller, "A", "PHRASES")
    assert speller.next_trial().pause_s > speller.next_trial().pause_s
    select(speller, "<")
    assert (speller.next_trial().board, speller.text) == ("LETTERS", "A")


def test_the_added_cells_take_next_to_nothing_from_the_letters():
    speller = typist()
    select(speller, "T")
    assert sum(prior(speller)[choice] for choice in ("CALL", "PHRASES", "YES/NO")) < 0.004


def test_a_doubtful_call_must_be_repeated_and_a_call_lasts_until_it_is_answered():
    speller = typist(confidence=0.7)
    select(speller, "CALL", "A", "CALL")
    assert not speller.calling and changes(speller) == [(0, "A", None)]
    trial = speller.next_trial()
    assert "CALL again" in trial.prompt and json.loads(trial.marker)["confidence"] == 0.99
    select(speller, "CALL", "B", "<", "<", "CLEAR")
    assert speller.calling and changes(speller)[0] == (0, "", "CALL")
    speller = typist(json.loads(json.dumps(speller.state())))
    assert speller.calling
    speller.answer_call()
    speller.answer_call()
    assert not speller.calling and changes(speller) == [(0, "", "ANSWERED")]
    speller.choose("REST")
    speller.hear(begin(speller)("CALL", probability=0.99))
    assert speller.calling and speller.phase == "resting"


@pytest.mark.parametrize("choice", ["T", "PHRASES", "YES/NO", "REST"])
def test_however_long_nobody_attends_a_call_needs_strong_evidence_that_is_within_reach(choice):
    speller = typist()
    speller.choose(choice)
    for _ in range(5):
        marker = json.loads(speller.next_trial().marker)
        idle = marker["idle_probability"]
        prior_odds = (1 - idle) * marker["prior"][marker["choices"].index("CALL")] / idle
        assert 10_000 < 99 / prior_odds < 500_000  # the Bayes factor against looking away that gives 0.99
        for flash in iter(speller.next_flash, None):
            answer(speller, flash, -3.0)


@given(st.lists(st.sampled_from(["A", "_", ".", "<", "THE_", "Hi there", "CLEAR", "SPEAK", "PHRASES"]), max_size=15))
def test_the_events_alone_give_the_text(choices):
    speller, text = typist(), ""
    for choice in choices:
        speller.choose(choice)
    for event in speller.take_events():
        text = text[: len(text) - event.removed] + event.added
        assert event.text == text
    assert text == speller.text and not speller.take_events()


def test_an_event_has_only_the_end_of_a_long_text_and_a_cued_trial_has_none():
    speller = Speller(state={"typed": "X" * 5000})
    speller.hear(begin(speller)("A"))
    assert not speller.take_events()
    speller.choose("B")
    assert [event.text for event in speller.take_events()] == ["X" * 999 + "B"]


def test_clear_keeps_every_text_beyond_the_reach_of_undo():
    speller = typist()
    texts = tuple(f"Text {number} " for number in range(150))
    for text in texts:
        for choice in text.strip(), "CLEAR", "CLEAR":
            speller.choose(choice)
    speller = typist(json.loads(json.dumps(speller.state())))
    assert speller.history == texts
    select(speller, "<", "<")
    assert (*speller.history, speller.text) == texts


def test_a_released_state_opens_whole():
    state = json.loads((ROOT / "tests/samples/speller_state_v1.json").read_text(encoding="utf-8"))
    speller = typist(state)
    assert speller.text == "HI" and state.items() <= speller.state().items()
    select(speller, "<", "<", "<")
    assert speller.text == "DEAR ZIA "


@pytest.mark.parametrize("language", sorted(set(languages()) - {"en"}))
def test_commands_phrases_and_prompts_are_in_the_language(language):
    speller = typist()
    english = speller.next_trial()
    speller.language = language
    trial = speller.next_trial()
    labels = {cell.choice: cell.label for cell in trial.cells}
    assert all(labels[command] != command for command in ("SPEAK", "CLEAR", "REST", "CALL", "YES/NO"))
    assert trial.prompt != english.prompt and trial.direction == ("rtl" if language in ("ar", "fa") else "ltr")
    wording = wording_for(language)
    assert all("{choice}" in prompt for prompt in (wording.cue, wording.resting, wording.confirm))
    assert SpellerSettings(board=[wording.phrases, wording.answers]) and len(wording.phrases) == 12


def test_an_unknown_language_changes_nothing():
    speller = typist()
    with pytest.raises(InputError, match="no word list"):
        speller.language = "xx"
    assert speller.language == "en" and "A" in choices(speller)


@pytest.mark.parametrize("kind", ["adaptive", "rows_columns"])
def test_one_at_a_time_shows_the_likeliest_most_often_and_knows_no_neighbours(kind):
    speller, shown = typist(layout="rsvp", flashes=kind, completions=0), Counter()
    speller.choose("Q")
    trial = speller.next_trial()
    for _ in range(40):
        flash = speller.next_flash()
        (item,) = flash.items
        shown[item] += 1
        answer(speller, flash, None)
    assert shown.most_common(1)[0][0] == "U" and "columns" not in json.loads(trial.marker) and trial.interval_s >= 0.2


def test_one_at_a_time_shows_a_cue_often_enough_to_calibrate():
    speller = Speller(SpellerSettings(layout="rsvp"), seed=0)
    trial = speller.next_trial()
    targets = [flash.items == (trial.cue,) for flash in flashes(speller)]
    assert 0.1 < sum(targets) / len(targets) < 0.4
