import numpy as np
import pytest

from rtbci.recordings.formats.readers import open_recording
from rtbci.recordings.formats.xdf_writer import save_xdf
from rtbci.streams.eeg.screen import WINDOW_ROWS
from rtbci.streams.eeg.value_roles import ValuePattern, pattern_of
from tests.support import eeg_info, of, pipeline_for, recording_of, run

ROW = np.arange(2000.0)
NOISE = np.random.default_rng(0).normal(0, 5, 2000)


@pytest.mark.parametrize(
    ("values", "pattern"),
    [
        (NOISE, ValuePattern.SIGNAL),
        (NOISE + 180_000 + ROW, ValuePattern.SIGNAL),
        ((NOISE / 2).round(), ValuePattern.SIGNAL),
        ((12 * np.sin(ROW / 100)).round(), ValuePattern.SIGNAL),
        (np.where(ROW % 300 < 100, -187_500, 187_500), ValuePattern.SIGNAL),
        (np.where(ROW < 1800, -187_500, NOISE), ValuePattern.SIGNAL),
        (np.sin(ROW / 100), ValuePattern.SIGNAL),
        (ROW % 128, ValuePattern.COUNTER),
        (ROW // 12, ValuePattern.COUNTER),
        (1.7e9 + np.cumsum(np.abs(NOISE)), ValuePattern.COUNTER),
        ((ROW % 50 < 3) * (1 + ROW // 50 % 3), ValuePattern.PULSES),
        (4 - ROW // 700, ValuePattern.LEVELS),
        (0 * ROW, ValuePattern.CONSTANT),
    ],
)
def test_values_show_what_a_channel_is(values, pattern):
    assert pattern_of(values) is pattern


ROWS = np.arange(12_000)
EEG = np.random.default_rng(1).normal(0, 10, (len(ROWS), 2))
PULSES = (ROWS % 50 < 3) * (1 + ROWS // 50 % 2)
CODES = {
    "pulses": PULSES,
    "pulses that begin late": PULSES * (ROWS > 9000),
    "pulses on a level": PULSES - 8_191_999,
    "held codes": 11 + ROWS // 70 % 3,
    "a few numbers that always change": np.random.default_rng(2).integers(0, 5, len(ROWS)),
}


def live(info, rows, chunk, *overrides):
    """The `signal` events' samples, and the channels that the last of them calls bad."""
    pipeline = pipeline_for("clean", None, *overrides)
    pipeline.connect("eeg", info)
    parts = [slice(start, start + chunk) for start in range(0, len(rows), chunk)]
    events = [event for part in parts for event in pipeline.push_eeg(rows[part], 100 + ROWS[part] / 250)]
    signals = of("signal", events)
    return np.concatenate([event.data for event in signals]), signals[-1].bad_channels


@pytest.mark.parametrize(("name", "label"), [*((name, "Oz") for name in CODES), ("pulses", "EOG"), ("pulses", "")])
def test_a_few_whole_numbers_are_no_eeg_under_any_name_live_or_from_a_file(name, label, tmp_path, caplog):
    info, rows = eeg_info("Cz", "Pz", label), np.c_[EEG, CODES[name]]
    save_xdf(tmp_path / "a.xdf", recording_of(info, rows).streams)
    assert of("signal", run("clean", None, open_recording(tmp_path / "a.xdf")))[0].channels == ["Cz", "Pz"]
    assert f'"{label or "ch3"}"' in caplog.text
    caplog.clear()
    assert live(info, rows, 250)[1] == [label or "ch3"] and "markers.trigger_channel" in caplog.text


def test_a_counter_is_hidden_from_the_same_sample_however_it_is_chunked(caplog):
    info, rows = eeg_info("", "", ""), np.c_[EEG, ROWS % 256][: 3 * WINDOW_ROWS]
    (whole, bad), (chunked, _) = live(info, rows, 1500), live(info, rows, 37)
    assert np.array_equal(whole, chunked) and bad == ["ch3"] and '"ch3" counts upwards' in caplog.text


def test_a_channel_that_the_config_lists_is_only_warned_of(caplog):
    rows = np.c_[EEG, CODES["a few numbers that always change"]]
    assert live(eeg_info("Cz", "Pz", "Oz"), rows, 250, "streams.eeg.channels=[1, 2, 3]")[1] == []
    assert '"Oz" steps between' in caplog.text


def test_an_electrode_in_whole_numbers_that_is_plugged_in_late_is_eeg():
    rows = np.c_[EEG, np.where(ROWS < WINDOW_ROWS - 3, 0, EEG[::-1, 0].round())]
    assert live(eeg_info("Cz", "Pz", "Oz"), rows, 250)[1] == []
