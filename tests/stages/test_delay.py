"""The EEG checks the markers' clock, and `markers.delay_s` mends it."""

import re
from contextlib import suppress

import numpy as np
import pytest

import rtbci
from rtbci.app.paradigm import describe_calibration
from tests.support import changed, evidence, of, part, run, session

ADVICE = re.compile(r"markers\.delay_s=(-?[\d.]+)")


def moved(recording, by_s):
    info, rows, stamps = part(recording, "Markers")
    return changed(recording, info, rows, stamps + by_s)


def advised(text):
    found = ADVICE.search(text)
    return found and float(found[1])


@pytest.fixture(scope="module")
def spelling():
    return session("eeg.seed=3", "eeg.rate=128", "speller.text=DELAYED", scenario="speller")


@pytest.mark.parametrize(("by_s", "configured_s"), [(0.7, 0), (-1, 0), (11, 0), (-25, 0), (3, 2)])
def test_calibration_names_the_delay_that_mends_it(by_s, configured_s, spelling, caplog):
    rtbci.calibrate("p300", moved(spelling, by_s), overrides=[f"markers.delay_s={configured_s}"])
    assert advised(caplog.text) == pytest.approx(-by_s, abs=0.12)


def test_no_delay_is_named_where_none_is_needed_or_none_would_help(spelling, caplog):
    rtbci.calibrate("p300", spelling)
    rtbci.calibrate("p300", moved(spelling, 8), overrides=["markers.delay_s=-8"])
    rtbci.calibrate("p300", session("eeg.p300_uv=0", "eeg.rate=128", "speller.text=NONE", scenario="speller"))
    assert "no better than chance" in caplog.text and "delay_s" not in caplog.text


def test_one_cropped_recording_among_good_ones_is_named(spelling, caplog):
    other = session("eeg.seed=4", "eeg.rate=128", "speller.text=CROPPED", scenario="speller")
    rtbci.calibrate("p300", [spelling, moved(other, 2)])
    assert "For recording 2 alone" in caplog.text and advised(caplog.text) == pytest.approx(-2, abs=0.12)


def test_targets_in_a_fixed_rhythm_and_a_key_press_after_them_are_no_delay(caplog):
    times, onsets_s = np.arange(12_000) / 100, np.arange(2, 115, 0.5)
    eeg_uv = np.random.default_rng(0).normal(0, 10, (len(times), 3))
    for onset_s in onsets_s[::4]:
        for after_s, size_uv in (0.35, 12), (1.0, 14):
            eeg_uv[:, 0] += size_uv * np.exp(-0.5 * ((times - onset_s - after_s) / 0.05) ** 2)
    markers = [(t, "nontarget" if number % 4 else "target") for number, t in enumerate(onsets_s)]
    rtbci.calibrate(
        "p300", rtbci.Recording.from_arrays(eeg_uv, rate_hz=100, labels=["Cz", "Pz", "Oz"], markers=markers)
    )
    assert "delay_s" not in caplog.text


def test_the_same_advice_comes_while_learning_and_on_the_page(spelling, tmp_path, caplog):
    last = of("calibration", rtbci.process("p300", moved(spelling, 3), learn=tmp_path / "me.model"))[-1]
    for text in last.message, describe_calibration(last), caplog.text:
        assert advised(text) == pytest.approx(-3, abs=0.12)


@pytest.mark.parametrize("by_s", [30, -30])
def test_a_delay_of_30_s_changes_no_decision_from_a_file(by_s, model, later):
    usual = run("full", model, later)
    events = run("full", model, moved(later, by_s), f"markers.delay_s={-by_s}", "stages.selection.timeout_s=5")
    np.testing.assert_allclose(evidence(events), evidence(usual), atol=1e-6)
    for kind, field in ("selection", "choice"), ("erp", "reason"):
        assert [getattr(one, field) for one in of(kind, events)] == [getattr(one, field) for one in of(kind, usual)]


@pytest.mark.parametrize("by_s", [30, -30])
def test_markers_that_really_come_30_s_late_or_early_are_learned_from_and_answered(by_s, spelling, tmp_path):
    info, rows, stamps = part(spelling)
    tail = round(35 * info.rate_hz)
    rows, stamps = np.r_[rows, rows[::-1][:tail]], np.r_[stamps, stamps[-1] + np.arange(1, tail + 1) / info.rate_hz]
    _, texts, times = part(spelling, "Markers")
    unsent = list(zip(times + by_s, texts[:, 0], strict=True))
    config = {"markers": {"delay_s": -by_s}, "stages": {"p300": {}, "selection": {}, "erp": {}}}
    labels = [channel.label for channel in info.channels]
    decoder = rtbci.Decoder(config, labels=labels, rate_hz=info.rate_hz, learn=tmp_path / "me.model")
    events = []
    for first in range(0, len(rows), 64):
        while unsent and unsent[0][0] <= stamps[first]:
            t, text = unsent.pop(0)
            events += decoder.mark(text, t)
        events += decoder.push(rows[first : first + 64], stamps[first : first + 64])
    events += decoder.finish()
    stimuli = of("p300", events)
    assert {one.reason for one in stimuli} <= {None, "no_model"} and stimuli[-1].reason is None
    assert of("erp", events)[-1].reason is None and of("selection", events)[-1].choice == "D"
    assert [one for one in of("calibration", events) if one.stage == "p300"][-1].examples == len(stimuli)
    assert rtbci.load_model(tmp_path / "me.model").manifest.marker_delay_s == -by_s


def test_an_evaluation_and_a_calibration_of_another_stage_give_the_advice_too(spelling, model, caplog):
    rtbci.evaluate("p300", moved(spelling, 2), model)
    assert advised(caplog.text) == pytest.approx(-2, abs=0.12)
    caplog.clear()
    with suppress(rtbci.InputError):
        rtbci.calibrate("erp", moved(spelling, -4))
    assert advised(caplog.text) == pytest.approx(4, abs=0.12)
