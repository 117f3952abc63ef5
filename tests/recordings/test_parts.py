"""A stream that comes back changed, and a recording's several marker streams."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rtbci
from rtbci.recordings.for_replay import streams_to_replay
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import in_memory, marker_streams
from tests.recordings.writers import LABELS, oddball
from tests.support import eeg_info, of, run, whole

SESSION = oddball(70, seed=4)
STAMPS = 100 + np.arange(7000) / 100
WORDS = [(100 + t, "target" if code == "2" else "nontarget") for t, code in SESSION.timed_notes]


def interrupted(start, stop, labels, unit="microvolts", scale=1.0):
    """The session, whose amplifier sent these channels from row `start` to `stop`, and the usual ones otherwise."""
    changed = (np.arange(7000) >= start) & (np.arange(7000) < stop)
    rows = SESSION.eeg_uv[:, [LABELS.index(label) if label in LABELS else 0 for label in labels]] * scale
    parts = [
        in_memory(eeg_info(*labels, rate_hz=100, unit=unit), rows[changed], STAMPS[changed]),
        in_memory(eeg_info(*LABELS, rate_hz=100), SESSION.eeg_uv[~changed], STAMPS[~changed]),
    ]
    return Recording(Path("a"), [*parts, *marker_streams("a", WORDS)], named=True)


def samples(recording):
    return np.concatenate([event.data for event in of("signal", run({"publish": {"signal": True}}, None, recording))])


@pytest.mark.parametrize("start", [0, 3050, 6000])
def test_parts_are_matched_by_label(start):
    recording = interrupted(start, start + 1000, ["Pz", "Oz", "Fz", "Cz"], "volts", 1e-6)
    np.testing.assert_allclose(samples(recording), SESSION.eeg_uv, atol=1e-4)
    np.testing.assert_allclose(whole(streams_to_replay(recording)[0])[0], SESSION.eeg_uv, atol=1e-4)


@pytest.mark.parametrize("start", [0, 3050, 6000])
@pytest.mark.parametrize("labels", [["Fz", "Cz"], ["", ""]])
def test_a_part_that_does_not_fit_is_left_out_and_named(start, labels, caplog):
    recording = interrupted(start, start + 1000, labels)
    np.testing.assert_allclose(samples(recording), np.delete(SESSION.eeg_uv, range(start, start + 1000), 0), atol=1e-4)
    assert "Pz; those 1000 samples are left out" in caplog.text
    assert [stream.samples for stream in streams_to_replay(recording)] == [6000, len(WORDS)]


def test_a_model_is_calibrated_on_the_parts_that_fit():
    assert list(rtbci.calibrate("p300", [interrupted(6000, 7000, ["Fz"])]).channels) == LABELS


def test_eeg_that_is_stored_twice_is_used_once(caplog):
    info = eeg_info(*LABELS, rate_hz=100)
    copies = [in_memory(info, SESSION.eeg_uv[first:], STAMPS[first:]) for first in (500, 0)]
    assert len(samples(Recording(Path("a"), copies, named=True))) == 7000 and "stored twice" in caplog.text


def test_marker_streams_that_are_not_used_are_named(later, model, caplog):
    stray = marker_streams("eyetracker", [(1.8e9, "target")])
    recording = replace(later, streams=[*later.streams, *stray])
    expected = len(of("p300", run("p300", model, later)))
    assert len(of("p300", run("p300", model, recording))) == expected and "on another clock" in caplog.text
    run("p300", model, recording, "streams.markers.name=simulated-markers")
    assert 'not used: "eyetracker-markers"' in caplog.text


def test_a_trigger_channel_in_another_stream_is_named(caplog):
    sensors = replace(eeg_info("Light", "Trigger", rate_hz=100, name="box"), type="Sensors")
    streams = [
        in_memory(info, SESSION.eeg_uv[:500, :2], STAMPS[:500]) for info in (eeg_info("Fz", "Cz", rate_hz=100), sensors)
    ]
    run("clean", None, Recording(Path("a"), streams, named=True))
    assert 'the channel "Trigger" of stream "box" is not read' in caplog.text
