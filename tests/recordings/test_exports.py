"""Tables as vendors' programs, pandas, R and spreadsheets write them, and events in files of their own."""

import json
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from rtbci.base.errors import InputError
from rtbci.devices.table import DEVICES
from rtbci.offline.stream_selection import choose_streams
from rtbci.recordings.events.marker_sources import marker_sources
from rtbci.recordings.events.sidecars import check_own_events_files
from rtbci.recordings.formats.readers import open_recording
from rtbci.streams.eeg.channels import map_channels, microvolts_per
from rtbci.streams.selectors import EegSelector
from tests.recordings import writers
from tests.support import of, pipeline_for, run, whole

COUNT = 400
ROW = np.arange(COUNT)
NOISE = np.random.default_rng(0).normal(0, 10, (COUNT, 128)).round(2)
EEG = {"Cz": NOISE[:, 0], "Pz": NOISE[:, 1]}
CODES = np.select([ROW == 100, ROW == 200, ROW == 300], [1, 2, 1])
SPARSE_CODES = np.where(CODES, CODES, np.nan)
MARKERS = [(1.0, "1"), (2.0, "2"), (3.0, "1")]


def write(path, columns, title="", index=False, **options):
    path.write_text(title + pd.DataFrame(columns).to_csv(index=index, lineterminator="\n", **options), encoding="utf-8")
    return path


def read(path, rate_hz=None):
    """The labels and microvolts of what is taken as EEG, its rate, and the markers from its first sample."""
    recording = open_recording(path, rate_hz)
    channel_map = map_channels(recording.streams[0].info, EegSelector(), None)
    rows, stamps = whole(recording.streams[0])
    markers = [(round(t - stamps[0], 3), text) for _, own in marker_sources(recording.streams) for t, text in own]
    layout = channel_map.layout
    return list(layout.labels), rows[:, channel_map.columns] * channel_map.scales, layout.rate_hz, sorted(markers)


def assert_plain(path, markers=MARKERS, rate_hz=None):
    labels, eeg_uv, found_hz, found = read(path, rate_hz)
    assert (labels, found_hz, found) == (["Cz", "Pz"], 100, markers)
    np.testing.assert_allclose(eeg_uv, NOISE[:, :2])


def clock(pattern, start=datetime(2024, 3, 1, 23, 59, 58)):
    return [(start + timedelta(seconds=row / 100)).strftime(pattern) for row in range(COUNT)]


@pytest.mark.parametrize(
    "times",
    [
        {"time": clock("%H:%M:%S.%f")},
        {"time": clock("%I:%M:%S.%f %p")},
        {"time": clock("%M:%S.%f")},
        {"Zeit": clock("%d.%m.%Y %H:%M:%S,%f")},
        {"Timestamp": clock("%m/%d/%Y %H:%M:%S.%f")},
        {"Timestamp": clock("%d-%b-%Y %H:%M:%S.%f")},
        {"datetime": clock("%Y-%m-%dT%H:%M:%S.%f+01:00")},
        {"Date": clock("%Y-%m-%d"), "Time": clock("%H:%M:%S.%f")},
        {"time": clock("%H:%M:%S")},
        {"time": pd.to_timedelta(ROW * 10, "ms")},
        {"time": 45382.5 + ROW / 100 / 86400},
        {"Time..ms.": ROW * 10},
        {"timestamp": 1_700_000_000 * 10**9 + ROW * 10**7},
        {"timestamp": ROW + 1, "lsl_timestamp": 5000 + ROW / 100},
        {"aika": ROW / 100},
    ],
)
def test_times_however_they_are_written(times, tmp_path):
    assert_plain(write(tmp_path / "a.csv", times | EEG | {"event_id": CODES}))


@pytest.mark.parametrize(
    "column",
    [
        {"Unnamed: 0": ROW},
        {"n": ROW + 1},
        {"pkt": ROW % 64},
        {"Abschnitt": ROW // 32},
        {"lead_off": (ROW // 150) % 2},
        {"Akku": 90 - ROW // 300 / 3},
        {"Antwortzeit": SPARSE_CODES * 0.31},
        {"Person": 0 * ROW + 7},
        {"Epoch": 0 * ROW},
    ],
)
def test_bookkeeping_is_never_eeg(column, tmp_path, caplog):
    path = write(tmp_path / "a.csv", {"time": ROW / 100} | column | EEG | {"marker": SPARSE_CODES}, index=True)
    assert_plain(path)
    (name,) = column
    run("clean", None, open_recording(path))
    assert f'"{name}"' in caplog.text or name in ("Unnamed: 0", "Epoch")
    assert of("signal", run("clean", None, open_recording(path), f"streams.eeg.channels=['{name}']"))[0].channels == [
        name
    ]


def test_an_input_whose_electrode_is_off_stays_eeg(tmp_path):
    columns = {"time": ROW / 100, "EXG Channel 0": NOISE[:, 0], "EXG Channel 1": 0 * ROW - 187500.0, "Oz": 0 * ROW}
    assert read(write(tmp_path / "a.csv", columns))[0] == ["EXG Channel 0", "EXG Channel 1", "Oz"]


@pytest.mark.parametrize("codes", [CODES, SPARSE_CODES])
def test_pulses_under_any_name_are_the_markers_if_there_are_no_others(codes, tmp_path):
    assert_plain(write(tmp_path / "a.csv", {"time": ROW / 100} | EEG | {"Reiz": codes}))


def test_a_table_with_a_channel_in_each_row_is_refused(tmp_path):
    with pytest.raises(InputError, match="Transpose"):
        open_recording(write(tmp_path / "a.csv", NOISE.reshape(4, -1), header=False))


def test_older_openvibe_files(tmp_path):
    lines = [f"{row / 100};{NOISE[row, 0]};{NOISE[row, 1]};{'' if row else 100}".rstrip(";") for row in ROW]
    (tmp_path / "a.csv").write_text("\n".join(["Time (s);Cz;Pz;Sampling Rate", *lines]))
    (tmp_path / "a_events.csv").write_text("Time (s);Identifier;Duration\n1.0e+00;1;0\n2.0e+00;2;0\n3.0e+00;1;0\n")
    assert_plain(tmp_path / "a.csv")


def test_r_writes_row_names_without_a_heading(tmp_path):
    columns = {"time": ROW / 100} | EEG | {"marker": SPARSE_CODES}
    assert_plain(write(tmp_path / "a.txt", columns, index=True, index_label=False, sep=" ", na_rep="NA", quoting=2))


def test_numpy_comments_out_its_header_and_may_gzip(tmp_path):
    np.savetxt(tmp_path / "a.txt.gz", np.c_[ROW / 100, NOISE[:, :2], CODES], header="time Cz Pz TRG")
    assert_plain(tmp_path / "a.txt.gz")


@pytest.mark.parametrize(
    "title", ["Subject,3,Session,2,Rate,100\n", "sep=,\n3,2,1\nfs = 0.1 kHz\n", "Sampling rate (Hz),100,\n"]
)
def test_titles_with_numbers_in_them(title, tmp_path):
    assert_plain(write(tmp_path / "a.csv", EEG | {"marker": CODES}, title))


@pytest.mark.parametrize("first", [12, 250])
def test_a_marker_column_that_begins_late_and_has_no_heading(first, tmp_path):
    codes = np.where(ROW % 50 == 10, 2, 0)
    lines = [f"{row / 100},{NOISE[row, 0]},{NOISE[row, 1]}" + (f",{codes[row]}" if row >= first else "") for row in ROW]
    (tmp_path / "a.csv").write_text("\n".join(["timestamps,Cz,Pz", *lines]))
    assert_plain(tmp_path / "a.csv", [(row / 100, "2") for row in np.flatnonzero(codes) if row >= first])


@pytest.mark.parametrize("code", [-1, 0.5, 100_001])
def test_a_marker_that_no_trigger_line_could_carry_is_kept_whole(code, tmp_path):
    assert_plain(write(tmp_path / "a.csv", {"t": ROW / 100} | EEG | {"marker": (ROW == 100) * code}), [(1, str(code))])


def test_openvibe(tmp_path):
    events = {"Event Id": {100: "33025:33285", 200: "32780"}, "Event Date": {100: "1.0:1.004", 200: "2.0"}}
    columns = (
        {"Time:100Hz": ROW / 100, "Epoch": ROW // 32}
        | EEG
        | {name: pd.Series(own, ROW) for name, own in events.items()}
    )
    assert_plain(write(tmp_path / "a.csv", columns), [(1, "33025"), (1.004, "33285"), (2, "32780")])


def test_emotiv(tmp_path):
    turn = {f"MOT.Q{part}": np.where(ROW % 4, np.nan, part == 0) for part in range(4)}
    columns = {"Timestamp": 1.7e9 + ROW / 100, "EEG.Counter": ROW % 100, "EEG.Interpolated": 1 * (ROW == 50)}
    columns |= {"EEG.Cz": EEG["Cz"], "EEG.Pz": EEG["Pz"], "EEG.RawCq": NOISE[:, 2], "MarkerIndex": SPARSE_CODES + 5}
    columns |= {"MarkerValueInt": SPARSE_CODES, "EEG.MarkerHardware": 0 * ROW, "CQ.Cz": 4 + 0 * ROW} | turn
    columns |= {"POW.Cz.Theta": np.where(ROW == 333, 1.5, np.nan)}
    path = write(
        tmp_path / "a.csv", columns, "title:a, start timestamp:1.5, sampling rate:eeg_100;mot_25, samples:400\n"
    )
    labels, _, rate_hz, markers = read(path)
    assert (labels, rate_hz, markers) == (["Cz", "Pz"], 100, MARKERS)
    missing = [event.channels["Cz"].missing for event in of("quality", run("clean", None, open_recording(path)))]
    assert missing == [0.01, 0, 0, 0]
    assert len(of("pose", run({"stages": {"tracker": {}}}, None, open_recording(path)))) == COUNT / 4


@pytest.mark.parametrize("ending", ["", ","])
def test_emotivs_older_export_lists_its_headings_in_its_title(ending, tmp_path):
    labels = "COUNTER INTERPOLATED Cz Pz RAW_CQ GYROX GYROY MARKER SYNC CQ_Cz CQ_Pz"
    rows = np.c_[ROW % 129, 0 * ROW, NOISE[:, :5], CODES, NOISE[:, 5:8]]
    title = f"title:a, recorded:01.01.20 10.00.00, sampling:100, subject:s, labels:{labels}, chan:11, units:emotiv\n"
    path = tmp_path / "a.csv"
    path.write_text(title + "".join(", ".join(map(str, row)) + f"{ending}\n" for row in rows))
    assert_plain(path)
    assert map_channels(open_recording(path).streams[0].info, EegSelector(), ["ch4", "ch3"]).columns == [3, 2]
    path.write_text(path.read_text().replace(", ", "\t").replace("labels", "LABELS"))
    assert_plain(path)
    path.write_text(path.read_text().replace("GYROX GYROY ", ""))
    with pytest.raises(InputError, match="lists 9 labels"):
        open_recording(path)


@pytest.mark.parametrize("pattern", ["%.6E", "%.6e", '="%.8f"'])
def test_decimal_commas_in_volts(pattern, tmp_path):
    lines = [";".join([str(row), *(pattern % (uv * 1e-6) for uv in NOISE[row, :2])]) for row in ROW]
    (tmp_path / "a.csv").write_text("\n".join(["Index;Cz (V);Pz (V)", *lines]).replace(".", ","))
    assert_plain(tmp_path / "a.csv", [], rate_hz=100)


def test_a_unit_in_full_width_brackets(tmp_path):
    assert_plain(write(tmp_path / "a.csv", {f"{label}\uff08mV\uff09": uv / 1e3 for label, uv in EEG.items()}), [], 100)


TIMED_LAYOUTS = [device for device in DEVICES if device.columns and device.columns.time]


@pytest.mark.parametrize("device", TIMED_LAYOUTS, ids=lambda device: device.name)
@pytest.mark.parametrize("by_pandas", [False, True])
def test_boards_without_headings(device, by_pandas, tmp_path):
    board = device.columns
    rows = np.zeros((COUNT, board.width))
    rows[:, board.counter or 0], rows[:, board.marker] = ROW % 256, CODES
    rows[:, board.eeg] = NOISE[:, : len(board.eeg)] / microvolts_per(device.unit)
    rows[:, board.time] = (1.7e9 + ROW / 100) * (1000 if device.unit == "nanovolts" else 1)
    _, eeg_uv, rate_hz, markers = read(write(tmp_path / "a.csv", rows, index=by_pandas, header=by_pandas, sep="\t"))
    assert (rate_hz, markers) == (100, MARKERS)
    np.testing.assert_allclose(eeg_uv, NOISE[:, : len(board.eeg)])


def test_neuroelectrics_names_its_channels_in_another_file(tmp_path):
    (tmp_path / "a.info").write_text("EEG montage:\n" + "".join(f"\tChannel {n}: P{n}\n" for n in range(1, 9)))
    path = write(tmp_path / "a.easy", np.c_[NOISE[:, :8], CODES, 1.7e12 + 10 * ROW], header=False, sep="\t")
    assert read(path)[0] == [f"P{n}" for n in range(1, 9)]


@pytest.mark.parametrize(("title", "ticks"), [("OutputRate:,100Hz\n\n", 10_000), ("// General information:\n", 100)])
def test_xsens(title, ticks, tmp_path):
    columns = {"PacketCounter": ROW, "SampleTimeFine": (2**32 + ticks * (ROW - 50)) % 2**32}
    columns |= {"Quat_W": 1 + 0 * ROW} | {f"Quat_{axis}": 0 * ROW for axis in "XYZ"} | {"FreeAcc_X": NOISE[:, 0]}
    config = {"streams": {"eeg": {"rate": 100}}, "stages": {"tracker": {}}}
    poses = of("pose", run(config, None, open_recording(write(tmp_path / "a.csv", columns, title))))
    np.testing.assert_allclose(np.diff([one.t for one in poses]), np.full(COUNT - 1, 0.01), atol=1e-6)


@pytest.mark.parametrize("counter", [ROW + 1000, ROW % 256])
def test_samples_that_a_counter_shows_to_be_lost_are_a_gap(counter, tmp_path):
    kept = (ROW < 250) | (ROW >= 270)
    path = write(tmp_path / "a.csv", pd.DataFrame(EEG | {"Counter": counter})[kept])
    eeg = open_recording(path, 100).streams[0]
    assert eeg.breaks_s == [2.7] and whole(eeg)[1].tolist() == (ROW[kept] / 100).tolist()


EVENT_FILES = [
    "onset\tduration\ttrial_type\n1.0\tn/a\t1\n2.0\t0\t2\n2.5\t0\tn/a\n3.0\t0\t1\n",
    "Participant 3\n\nTime (ms);Marker\n1000,0;1\n2000,0;2,0\n3000,0;1\n",
    ",timestamp,event\n0,5001.0,1.0\n1,5002.0,2.0\n2,5003.0,1.0\n",
    '"sample" "code"\n"1" 100 1\n"2" 200 2\n"3" 300 1\n',
    "number\tlatency\ttype\n1\t101\t1\n2\t201\t2\n3\t301\t1\n",
    "# MNE-Annotations\n# onset, duration, description\n1.0,0.0,1\n2.0,0.0,2\n3.0,0.0,1\n",
    "   100 0 1\n   200 0 2\n   300 0 1\n",
    "1.0,1\n2.0,2\n3.0,1\n",
]


@pytest.mark.parametrize("content", EVENT_FILES)
def test_events_in_a_file_that_the_config_names(content, tmp_path):
    recording = open_recording(write(tmp_path / "a.csv", {"time": 5000 + ROW / 100} | EEG))
    (tmp_path / "a log.txt").write_text(content, encoding="utf-16")
    (markers,) = choose_streams(pipeline_for("clean", None, "markers.file={stem} log.txt"), recording)["markers"]
    texts, times = whole(markers)
    assert list(zip((times - 5000).round(3), texts[:, 0], strict=True)) == MARKERS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("onset,marker\n1000,1\n2000,2\n", r"onset \(ms\)"),
        ("onset,marker\n1,1\nsoon,2\n", "line 3"),
        ("onset,colour\n1,red\n", "its columns are onset, colour"),
    ],
)
def test_events_that_cannot_be_placed_are_refused_or_named(content, message, tmp_path, caplog):
    path = write(tmp_path / "a.csv", {"time": ROW / 100} | EEG)
    (tmp_path / "a_events.csv").write_text(content)
    assert not open_recording(path).count_markers() and '"a_events.csv" is not used' in caplog.text
    with pytest.raises(InputError, match=message):
        open_recording(path, events=tmp_path / "a_events.csv")


def test_bcipy(tmp_path):
    (tmp_path / "triggers.txt").write_text(
        "starting_offset offset -70.0\nA B prompt 70.5\nK target 71\n< nontarget 72\n"
    )
    columns = {"timestamp": ROW + 1} | EEG | {"TRG": 0.0 * ROW, "lsl_timestamp": 5000 + ROW / 100}
    path = write(tmp_path / "raw_data.csv", columns, "daq_type,DSI-24\nsample_rate,100.0\n")
    assert_plain(path, [(0.5, "prompt"), (1, "target"), (2, "nontarget")])


def test_a_marker_in_json_survives_a_table(tmp_path):
    flash = json.dumps({"event": "flash", "items": ["A", "B"]})
    session = writers.Session(NOISE[:, :3], [(100, flash)])
    assert open_recording(writers.as_csv(tmp_path, session)).count_markers() == {flash: 1}


@pytest.mark.parametrize("heading", ["event_name", "Reizart", ""])
def test_words_under_any_heading_are_markers(heading, tmp_path):
    words = {row: "rare" if row % 100 else "usual" for row in range(50, COUNT, 50)}
    columns = {"time": ROW / 100} | EEG | {"Person": "P1", heading: pd.Series(words, ROW)}
    assert_plain(write(tmp_path / "a.csv", columns), [(row / 100, word) for row, word in words.items()])


def test_several_recordings_never_share_one_file_of_events(tmp_path):
    recordings = [open_recording(write(tmp_path / name, {"time": ROW / 100} | EEG)) for name in ("a.csv", "b.csv")]
    check_own_events_files(recordings, "{stem}_log.csv")
    with pytest.raises(InputError, match="same file for several recordings"):
        check_own_events_files(recordings, "log.csv")
