"""The same recording, written in each format, gives the same events under the same config keys."""

from dataclasses import replace

import numpy as np
import pytest

import rtbci
from rtbci.recordings.for_replay import streams_to_replay
from rtbci.recordings.formats.readers import as_recording
from tests.recordings import writers
from tests.recordings.writers import CODES, EVERY_FORMAT, RATE_HZ, as_arrays, oddball
from tests.support import evidence, of, run, whole

SESSION = oddball(12, seed=2)


@pytest.fixture(scope="module")
def small_model():
    training = oddball(70, seed=1)
    named = [(row, "target" if code == "2" else "nontarget") for row, code in training.notes]
    return rtbci.calibrate("p300", [as_arrays(None, replace(training, notes=named))])


@pytest.fixture(scope="module")
def expected(small_model):
    return run("p300", small_model, as_arrays(None, SESSION), *CODES)


def assert_same(events, expected):
    assert len(of("p300", expected)) == len(SESSION.notes) and np.isfinite(evidence(expected)).all()
    np.testing.assert_allclose(
        [one.t for one in of("p300", events)], [one.t for one in of("p300", expected)], atol=1e-5
    )
    np.testing.assert_allclose(evidence(events), evidence(expected), atol=0.01)


@pytest.mark.parametrize("write", EVERY_FORMAT)
@pytest.mark.parametrize(
    ("session", "keys"),
    [
        pytest.param(SESSION, [], id="annotations"),
        pytest.param(SESSION.with_trigger(), [], id="trigger"),
        pytest.param(SESSION.with_trigger(keep_notes=True), [], id="both"),
        pytest.param(
            SESSION.with_trigger(idle=0x1200),
            ["markers.trigger_channel=status", "markers.trigger_mask=255", "streams.eeg.unit=microvolts"],
            id="keys",
        ),
    ],
)
def test_the_same_events(write, session, keys, small_model, expected, tmp_path):
    recording = as_recording(write(tmp_path, session))
    assert_same(run("p300", small_model, recording, *CODES, *keys), expected)
    if not keys and write is not writers.as_brainvision:  # which spells its markers in its own way
        assert recording.count_markers() == {"1": 17, "2": 6}


@pytest.mark.parametrize("write", [writers.as_xdf, writers.as_brainvision, writers.as_eeglab, writers.as_csv])
def test_the_unit_in_the_config_mends_a_wrong_one_in_the_file(write, small_model, expected, tmp_path):
    recording = as_recording(write(tmp_path, replace(SESSION, eeg_uv=SESSION.eeg_uv / 1000)))
    assert_same(run("p300", small_model, recording, *CODES, "streams.eeg.unit=mV"), expected)


@pytest.mark.parametrize("unit", ["", "uv", "V", "counts"])
def test_the_unit_in_the_config_mends_a_wrong_one_in_an_edf(unit, small_model, expected, tmp_path):
    recording = as_recording(writers.as_edf(tmp_path, SESSION, unit=unit))
    assert_same(run("p300", small_model, recording, *CODES, "streams.eeg.unit=microvolts"), expected)


@pytest.mark.parametrize("write", [one for one in EVERY_FORMAT if one not in (as_arrays, writers.as_xdf)])
def test_a_declared_break_is_a_gap(write, small_model, tmp_path):
    recording = as_recording(write(tmp_path, replace(SESSION, notes=sorted([*SESSION.notes, (600, "boundary")]))))
    events = of("p300", run("p300", small_model, recording, *CODES))
    assert len(events) == len(SESSION.notes)
    assert {one.reason for one in events if 5.5 < one.t < 6} == {"gap"}
    assert {one.reason for one in events if one.t < 5 or one.t > 7} == {None}
    stamps = whole(streams_to_replay(recording)[0])[1]
    assert stamps[np.diff(stamps, append=stamps[-1]) > 5 / RATE_HZ].tolist() == [pytest.approx(5.99)]


@pytest.mark.parametrize("write", [as_arrays, writers.as_raw, writers.as_fif, writers.as_bids])
def test_a_bad_channel_is_never_used(write, small_model, tmp_path, caplog):
    def decisions(folder, fault_uv):
        folder.mkdir()
        eeg_uv = SESSION.eeg_uv + np.outer(np.sin(np.arange(1200) / 9), [0, fault_uv, 0])
        recording = as_recording(write(folder, replace(SESSION, eeg_uv=eeg_uv, bad=("Cz",))))
        assert of("signal", run("clean", None, recording))[0].channels == ["Fz", "Pz"]
        return evidence(run("p300", small_model, recording, *CODES))

    faulty = decisions(tmp_path / "faulty", 30)
    assert np.isfinite(faulty).all() and "marks Cz as bad" in caplog.text
    np.testing.assert_array_equal(faulty, decisions(tmp_path / "sound", 0))


def test_bids_may_name_each_event_in_two_columns(small_model, expected, tmp_path):
    path = writers.as_bids(tmp_path, SESSION)
    rows = "".join(f"{t}\tstimulus\t{code}\n" for t, code in SESSION.timed_notes)
    (tmp_path / "sub-1_task-a_events.tsv").write_text(f"onset\ttrial_type\tvalue\n{rows}")
    assert_same(run("p300", small_model, as_recording(path), *CODES), expected)
    assert rtbci.evaluate("p300", [path], small_model, overrides=CODES)["p300"]["targets"] == 6
