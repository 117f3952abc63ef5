"""The simulated person at the speller, through the real pipeline."""

import pytest

import rtbci
from rtbci.simulation.scenario import load_scenario
from rtbci.simulation.session import SimulatedPerson, run_session
from rtbci.simulation.typist import Typist, wanted_choice
from rtbci.speller import Speller, SpellerSettings

HEAD = load_scenario("full", ["eeg.seed=3"]).eeg


def session(speller, text, model=None, **options):
    person = SimulatedPerson(HEAD, text)
    return run_session(
        speller, rtbci.Decoder("p300", model, labels=person.labels, rate_hz=HEAD.rate, **options), person
    )


def text_by(trials, wanted, longest_s):
    return next(trial.text for t, trial in trials if trial.text.strip() == wanted or t > longest_s).strip()


def test_from_no_model_to_a_sentence_with_a_name_and_a_digit(tmp_path):
    text, speller = "HELLO ZIA, 2 CUPS.", Speller(SpellerSettings(calibration_s=40), seed=0)
    assert text_by(session(speller, text, learn=tmp_path / "new.model"), text, 240) == text


def test_someone_who_looks_away_types_next_to_nothing(model):
    trials = session(Speller(calibrated=True, seed=0), "", model)
    assert sum(trial.chosen is not None for _, trial in iter_until(trials, 150)) <= 1


def test_a_resting_person_wakes_by_eeg_alone(model):
    speller = Speller(calibrated=True, seed=0)
    speller.choose("REST")
    assert text_by(session(speller, "YES", model), "YES", 120) == "YES"


@pytest.mark.parametrize("choices", ["BEC", ["REST"]], ids=["typing", "resting"])
def test_looking_away_calls_nobody_and_a_call_then_gets_through(choices, model, monkeypatch):
    speller = Speller(calibrated=True, seed=0)
    for choice in choices:
        speller.choose(choice)
    trials = session(speller, "", model)
    monkeypatch.setattr(Typist, "_choose", lambda *_: None)
    assert not any(speller.calling for _ in iter_until(trials, 300))
    monkeypatch.setattr(Typist, "_choose", lambda *_: "CALL")
    assert any(speller.calling for _ in iter_until(trials, 420))


def test_one_choice_at_a_time_from_no_model_to_a_word(tmp_path):
    speller = Speller(SpellerSettings(calibration_s=40, layout="rsvp"), seed=0)
    assert text_by(session(speller, "HI ZIA", learn=tmp_path / "new.model"), "HI ZIA", 400) == "HI ZIA"


def iter_until(trials, last_s):
    for t, trial in trials:
        yield t, trial
        if t > last_s:
            return


@pytest.mark.parametrize(
    ("typed", "wanted"),
    [("", "G"), ("GO", "GO_"), ("GO X", "<"), ("GO O", "ON_"), ("GO ON ", "."), ("GO ON", "ON_"), ("GO ON. ", None)],
)
def test_what_the_typist_wants(typed, wanted):
    words = ("GO_", "ON_") if typed else ()
    assert wanted_choice("go on.", typed, (*"GON_<.", *words)) == wanted
