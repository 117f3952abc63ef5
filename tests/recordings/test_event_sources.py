"""A recording's events reach `[markers]` whole and on the right clock, and other formats go through MNE."""

import json
import logging
from datetime import UTC, datetime

import mne
import numpy as np
import pytest

import rtbci
from rtbci.base.errors import InputError
from rtbci.recordings.formats.readers import open_recording
from rtbci.recordings.formats.xdf_writer import save_xdf
from tests.support import rtbci as command
from tests.support import whole

RATE_HZ = 100
EEG_UV = np.random.default_rng(0).normal(0, 10, (2000, 2))
SECONDS = np.arange(len(EEG_UV)) / RATE_HZ
ROWS = np.array([300, 650, 1200])
UNIX_S = 1.7e9


def write_table(path, **columns):
    lines = [",".join(map(str, row)) for row in zip(*columns.values(), strict=True)]
    path.write_text("\n".join([",".join(columns), *lines]) + "\n")
    return path


def event_rows(recording):
    return (np.round((whole(recording.streams[-1])[1] - whole(recording.streams[0])[1][0]) * RATE_HZ)).tolist()


@pytest.fixture
def cropped(tmp_path):
    raw = mne.io.RawArray(EEG_UV.T * 1e-6, mne.create_info(["Cz", "Pz"], RATE_HZ, "eeg"), verbose="error")
    raw.set_meas_date(datetime(2024, 5, 1, 12, tzinfo=UTC))
    raw.crop(tmin=1.5).save(tmp_path / "a_raw.fif", verbose="error")
    return tmp_path / "a_raw.fif"


@pytest.mark.parametrize("name", ["a-eve.txt", "a-eve.fif", "notes.txt", "notes.csv"])
def test_what_mne_saves_beside_a_cropped_file_lies_where_mne_puts_it(name, cropped):
    if name.startswith("notes"):
        mne.Annotations(ROWS / RATE_HZ, 0, "target", datetime(2024, 5, 1, 12, tzinfo=UTC)).save(cropped.parent / name)
    else:
        mne.write_events(cropped.parent / name, np.c_[ROWS, 0 * ROWS, 0 * ROWS + 2])
    assert event_rows(open_recording(cropped, events=cropped.parent / name)) == (ROWS - 150).tolist()


def test_samples_that_could_count_from_either_start_get_a_warning_with_the_cure(cropped, caplog):
    events = write_table(cropped.parent / "log.csv", sample=ROWS, marker=["target"] * 3)
    assert event_rows(open_recording(cropped, events=events)) == ROWS.tolist()
    assert "streams.markers.offset_s = -1.500" in caplog.text


def test_a_time_that_fits_two_clocks_gets_a_warning_and_an_onset_does_not(tmp_path, caplog):
    path = write_table(tmp_path / "a.csv", time=2 + SECONDS, Cz=EEG_UV[:, 0])
    open_recording(path, events=write_table(tmp_path / "log.csv", onset=SECONDS[ROWS], marker=["target"] * 3))
    assert not caplog.text
    open_recording(path, events=write_table(tmp_path / "log.csv", time=SECONDS[ROWS], marker=["target"] * 3))
    assert "would also fit as seconds from the first sample" in caplog.text


CLOCKS = {
    "unix_time": (UNIX_S + SECONDS * 1.001).round(3),
    "pc_ms": (1000 * (UNIX_S + SECONDS)).round(),
    "datetime": np.array([f"2024-05-01 12:00:{t:06.3f}" for t in SECONDS]),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_events_are_placed_by_whichever_time_column_they_fit(name, tmp_path, caplog):
    caplog.set_level(logging.INFO, "rtbci")
    path = write_table(tmp_path / "a.csv", time=1400 + SECONDS, **{name: CLOCKS[name]}, Cz=EEG_UV[:, 0])
    events = write_table(tmp_path / "log.csv", timestamp=CLOCKS[name][ROWS], marker=["target"] * 3)
    assert event_rows(open_recording(path, events=events)) == ROWS.tolist()
    assert f'read as times on the column "{name}"' in caplog.text


def test_an_events_file_may_have_several_time_columns_too(tmp_path):
    path = write_table(tmp_path / "a.csv", time=1400 + SECONDS, Cz=EEG_UV[:, 0])
    times = {"unix_time": UNIX_S + SECONDS[ROWS], "device_time": 1400 + SECONDS[ROWS]}
    events = write_table(tmp_path / "log.csv", **times, marker=["target"] * 3)
    assert event_rows(open_recording(path, events=events)) == ROWS.tolist()


@pytest.mark.parametrize(("rest", "other", "expected"), [("", "1", 2), ("", "go", 2), ("0", "1", 0), ("0", "go", 0)])
def test_0_is_a_code_in_a_column_that_is_otherwise_empty(rest, other, expected, tmp_path):
    cells = np.full(len(SECONDS), rest, object)
    cells[ROWS] = "0", other, "0"
    counts = open_recording(
        write_table(tmp_path / "a.csv", time=SECONDS, Cz=EEG_UV[:, 0], marker=cells)
    ).count_markers()
    assert (counts["0"], counts[other]) == (expected, 1)


def bci2000_speller(path, board, **states):
    names = [f"{name} 8 0 {byte} 0" for byte, name in enumerate(states)]
    source = ["SamplingRate= 100", "SourceChGain= 1 1", "SourceChOffset= 1 0", *board]
    rest = f" SourceCh= 1 StatevectorLen= {len(states)}\r\n" + "\r\n".join(
        [*names, *(f"A b {one}" for one in source), ""]
    )
    values = np.repeat(np.array([[0] * 8, [0] * 8, *states.values()], np.uint8).T, 20, axis=0)
    path.write_bytes(f"HeaderLen= {len(rest) + 17:6d}{rest}".encode() + values.tobytes())
    return open_recording(path)


FLASHES = {"StimulusCode": [0, 1, 0, 4, 0, 2, 0, 3], "PhaseInSequence": [1, 2, 2, 2, 3, 2, 2, 2]}
MENUS = [
    "TargetDefinitions= 2 1 { matrix 4 { Display Enter } A A B B C C D D } { matrix 2 2 Yes Y No N } // cells",
    "NumMatrixRows= 2 2 1",
    "NumMatrixColumns= 2 2 2",
]


def test_each_trial_of_a_bci2000_speller_has_the_choices_of_its_menu(tmp_path):
    recording = bci2000_speller(tmp_path / "a.dat", MENUS, **FLASHES, SpellerMenu=[1] * 5 + [2] * 3)
    markers = [json.loads(text) for (text,) in whole(recording.streams[1])[0]]
    shown = ["".join(one.get("choices") or one.get("items", "")) for one in markers]
    assert shown == ["ABCD", "AB", "BD", "", "YesNo", "Yes", "No", ""]


def test_bci2000_codes_that_fit_no_matrix_still_reach_the_config(tmp_path, caplog):
    counts = bci2000_speller(tmp_path / "a.dat", MENUS, **FLASHES).count_markers()
    assert counts == {"stimulus": 4, "1": 1, "2": 1, "3": 1, "4": 1} and "SpellerMenu" in caplog.text


def test_a_format_that_only_mne_reads(tmp_path):
    (tmp_path / "a.dat").write_bytes((EEG_UV * 10).astype("<i2").tobytes())
    header = "[FileInfo]\nFile=a.dat\nFileType=Interleaved\nSamplingRate=100\nHeaderLength=0\nCalibration=0.1\n"
    header += "WaveformCount=2\nDataType=0\n[Patient]\nTestDate=05/01/2024\nTestTime=12:00:00\nBirthDate=01/01/90\n"
    header += "Sex=f\nHand=r\n[ChannelMap]\nCz=1\nPz=2\n[Comments]\n3.0,0.0,0,100,target\n"
    (tmp_path / "a.lay").write_text(header)
    recording = open_recording(tmp_path / "a.lay")
    np.testing.assert_allclose(whole(recording.streams[0])[0] * 1e6, EEG_UV, atol=0.11)
    assert event_rows(recording) == [300]


@pytest.mark.parametrize("name", ["a.cnt", "a.cdt", "a.nedf", "a.mff/signal1.bin", "a.raw", "a.poly5", "a.dat", "a"])
def test_any_other_is_refused_with_a_way_to_get_it_in(name, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(b"RIFF\x01\0\0\0" + EEG_UV.astype("<i2").tobytes())
    with pytest.raises(InputError, match="Export it as EDF"):
        open_recording(tmp_path / name.partition("/")[0])


def test_inspect_and_process_show_what_became_of_each_marker(tmp_path, caplog):
    markers = [(1, 2), (1.01, 2), (2, 1), (3, "hello"), (4, "end")]
    recording = rtbci.Recording.from_arrays(EEG_UV, rate_hz=RATE_HZ, labels=["Cz", "Pz"], markers=markers)
    save_xdf(tmp_path / "a.xdf", recording.streams)
    meanings = ["markers.target=[2]", "markers.nontarget=[1]"]
    shown = json.loads(command("inspect", tmp_path / "a.xdf", "--json", *(f"--set={one}" for one in meanings)).stdout)
    counts = {"received": 5, "stimuli": 2, "others": 1, "dropped": {"repeat": 1, "unknown": 1}}
    assert shown["marker_sources"] == {'stream "arrays-markers"': counts}
    caplog.set_level(logging.INFO, "rtbci")
    list(rtbci.process("clean", recording, None, meanings))
    assert '5 markers from stream "arrays-markers": 2 stimuli, 1 other' in caplog.text
