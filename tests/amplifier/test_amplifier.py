"""`rtbci amplifier`, with BrainFlow's synthetic and playback boards. No real board is opened or searched for."""

import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest

import rtbci
from rtbci.amplifier import bridge, library
from rtbci.amplifier.library import board_ids, board_named, brainflow, descriptions
from rtbci.amplifier.settings import BoardSettings
from rtbci.amplifier.streams import streams_of
from rtbci.base.errors import Problems
from rtbci.base.threads import Worker
from rtbci.lsl.library import local_clock, pylsl
from rtbci.recordings.formats.readers import open_recording
from rtbci.streams.eeg.channels import map_channels
from rtbci.streams.info import parse_header
from rtbci.streams.motion.channels import MissingSetting
from rtbci.streams.motion.input import MotionStreams
from rtbci.streams.motion.settings import MotionSelector
from rtbci.streams.selectors import EegSelector
from tests import support
from tests.support import PATIENCE_S, eventually, of, until

pytest.importorskip("brainflow")


class Reader:
    """Takes a stream as any LSL program would."""

    def __init__(self, name):
        self._inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=PATIENCE_S)[0], recover=False)
        self.info = parse_header(self._inlet.info(PATIENCE_S).as_xml())
        self.rows, self.stamps = [], []

    def open(self):
        self._inlet.open_stream(PATIENCE_S)
        return self

    def take(self, count):
        def has_all():
            rows, stamps = self._inlet.pull_chunk(max_samples=count - len(self.rows))
            self.rows += rows
            self.stamps += stamps
            return len(self.rows) == count

        eventually(has_all)
        return np.array(self.rows), np.array(self.stamps)


@contextmanager
def streaming(**settings):
    opened = bridge.Bridge(BoardSettings(**settings))
    worker = Worker("board", lambda stop: opened.run(stop, lambda _: None))
    try:
        yield worker
    finally:
        worker.stop()
        worker.wait(PATIENCE_S)
        worker.raise_failure()


def saved_by(board, path, count, preset=0, markers=()):
    """A file as BrainFlow writes it. Each value is 1000 times its row, plus its sample's number."""
    description = descriptions(board)[preset]
    samples = 1000.0 * np.arange(description["num_rows"]) + np.arange(count)[:, None]
    samples[:, description["package_num_channel"]] = np.arange(count)
    samples[:, description["timestamp_channel"]] = 1.7e9 + np.arange(count) / description["sampling_rate"]
    samples[:, description["marker_channel"]] = 0
    for sample, code in dict(markers).items():
        samples[sample, description["marker_channel"]] = code
    np.savetxt(path, samples, fmt="%.6f", delimiter="\t")
    return str(path)


def described(board, **settings):
    rates_hz = {preset: one["sampling_rate"] for preset, one in descriptions(board).items()}
    return {one.info.type: one.info for one in streams_of(BoardSettings(board=board, **settings), rates_hz)}


def test_a_board_is_named_as_in_brainflow_in_any_case_and_with_or_without_its_ending():
    for board in brainflow().BoardIds:
        if board.name != "NO_BOARD":
            short = board.name.replace("_BOARD", "")
            for name in board.name, board.name.lower(), short, short.title(), short.replace("_", "-"):
                assert board_ids()[board_named(name)] == board.value


def test_the_service_takes_the_streams_of_every_board():
    boards = [board for board in board_ids() if descriptions(board)]
    assert len(boards) > 50
    for board in boards:
        streams, main = described(board), descriptions(board)[0]
        assert streams
        for info in streams.values():
            info.check_limits()
            assert len({channel.label for channel in info.channels}) == len(info.channels), board
        if "eeg_channels" in main:
            map_channels(streams["EEG"], EegSelector(), None)
            eeg = [channel for channel in streams["EEG"].channels if channel.type == "EEG"]
            assert len(eeg) == len(main["eeg_channels"]), board
            assert {channel.unit for channel in eeg} == {"volts" if board.startswith("ant_") else "microvolts"}
        has_gyroscope = any("gyro_channels" in one for one in descriptions(board).values())
        assert ("MoCap" in streams) == has_gyroscope


@pytest.mark.parametrize("board", ["cyton", "unicorn", "muse_2", "ganglion"])
def test_a_model_from_a_boards_file_finds_its_channels_in_the_boards_stream(board, tmp_path):
    samples, eeg_rows = np.loadtxt(saved_by(board, tmp_path / "eeg.csv", 250)), descriptions(board)[0]["eeg_channels"]
    samples[:, eeg_rows] = np.random.default_rng(0).normal(0, 10, (250, len(eeg_rows)))
    np.savetxt(tmp_path / "eeg.csv", samples, fmt="%.6f", delimiter="\t")
    saved = open_recording(tmp_path / "eeg.csv").streams[0].info
    labels = map_channels(saved, EegSelector(), None).layout.labels
    assert map_channels(described(board)["EEG"], EegSelector(), labels).columns == list(range(len(labels)))


@pytest.mark.parametrize(
    ("board", "is_known"), [("muse_2", True), ("unicorn", True), ("explore_8_chan", True), ("brainalive", False)]
)
def test_a_motion_sensors_units_are_stated_where_known_and_else_asked_for(board, is_known):
    info = described(board)["MoCap"]
    inputs = MotionStreams({"motion": MotionSelector()}, Problems())
    if is_known:
        inputs.connect("motion", info)
    else:
        with pytest.raises(MissingSetting, match="unit"):
            inputs.connect("motion", info)


def test_the_synthetic_board_feeds_the_service_with_no_config(processes):
    program = processes.start("amplifier", "Synthetic_Board")
    eeg = Reader("brainflow-synthetic").open()
    assert [channel.label for channel in eeg.info.channels] == descriptions("synthetic")[0]["eeg_names"].split(",")
    assert (eeg.info.rate_hz, {channel.unit for channel in eeg.info.channels}) == (250, {"microvolts"})
    before_s = local_clock()
    _, stamps = eeg.take(50)
    assert before_s - PATIENCE_S < stamps[0] < stamps[-1] < local_clock() + 0.1
    assert Reader("brainflow-synthetic-markers").info.type == "Markers"

    config = {"streams": {"eeg": {}, "motion": {}}, "stages": {"bandpass": {}, "tracker": {"use_eeg": False}}}
    config["publish"] = {"endpoint": "tcp://127.0.0.1:*", "signal": True}
    with rtbci.serve(config) as service, rtbci.subscribe(service.endpoint) as events:
        assert until(events, lambda event: event.type == "signal")[-1].channels[:3] == ["Fz", "C3", "Cz"]
        assert of("pose", until(events, lambda event: event.type == "pose"))
    program.terminate()
    assert program.wait(PATIENCE_S) == 0 or sys.platform == "win32"


def test_a_played_file_arrives_whole_with_its_markers_and_motion_and_then_ends(tmp_path, monkeypatch):
    monkeypatch.setattr("rtbci.lsl.replay.OTHER_CONSUMERS_S", PATIENCE_S)
    monkeypatch.setattr(bridge, "LINGER_S", PATIENCE_S)
    file = saved_by("muse_2", tmp_path / "eeg.csv", 200, markers={0: 1, 50: 2, 51: 2, 199: 1234567.5})
    motion_file = saved_by("muse_2", tmp_path / "motion.csv", 40, preset=1)
    with streaming(board="playback", file=file, motion_file=motion_file, master_board="MUSE_2_BOARD"):
        eeg, motion, markers = (Reader(f"brainflow-muse_2{end}").open() for end in ("", "-motion", "-markers"))
        rows, stamps = eeg.take(200)
        assert [channel.label for channel in eeg.info.channels] == ["TP9", "AF7", "AF8", "TP10"]
        assert np.array_equal(rows, [1000, 2000, 3000, 4000] + np.arange(200)[:, None])
        assert np.array_equal(motion.take(40)[0], 1000 * np.arange(1, 7) + np.arange(40)[:, None])
        assert motion.info.rate_hz == 52
        texts, times = markers.take(4)
        assert texts.ravel().tolist() == ["1", "2", "2", "1234567.5"]
        assert np.array_equal(times, stamps[[0, 50, 51, 199]])


def test_the_command_ends_with_its_file(processes):
    file = saved_by("cyton", processes.folder / "eeg.csv", 20)
    program = processes.start("amplifier", "PLAYBACK_FILE", "--file", file, "--master-board", "cyton")
    readers = [Reader(f"brainflow-cyton{end}") for end in ("", "-motion", "-markers")]
    assert [one.info.type for one in readers] == ["EEG", "ACC", "Markers"]
    readers[0].open()
    assert program.wait(PATIENCE_S) == 0


def test_a_loop_keeps_each_marker_on_its_sample_past_lines_that_brainflow_skips(tmp_path, caplog):
    path = tmp_path / "eeg.csv"
    saved_by("ganglion", path, 25, markers={7: 3})
    path.write_text("% a title\n" + path.read_text().replace("\t", ",") + "1,2,3")
    settings = {"board": "playback", "file": str(path), "master_board": "ganglion", "loop": True}
    with streaming(**settings, labels="Cz, Pz O1,O2", name="own"):
        markers = Reader("own-markers").open()
        eeg = Reader("own").open()
        rows, stamps = eeg.take(75)
        eventually(lambda: markers.take(len(markers.rows) + 1)[1][-1] > stamps[-1])
    assert [channel.label for channel in eeg.info.channels] == ["Cz", "Pz", "O1", "O2"]
    assert rows[np.isin(stamps, markers.stamps), 0].tolist() == [1007] * 3
    assert "left out: 2" in caplog.text


def test_a_board_that_falls_silent_is_opened_again_until_it_is_back(monkeypatch, caplog):
    monkeypatch.setattr(bridge, "SILENT_S", 2)
    monkeypatch.setattr(bridge, "RETRY_S", 0.05)
    shim, is_unplugged, sessions = brainflow().BoardShim, threading.Event(), []
    prepare, count = shim.prepare_session, shim.get_board_data_count

    def prepare_unless_unplugged(board):
        sessions.append(board)
        if is_unplugged.is_set():
            raise brainflow().BrainFlowError("unplugged", 2)
        prepare(board)

    monkeypatch.setattr(shim, "prepare_session", prepare_unless_unplugged)
    monkeypatch.setattr(shim, "get_board_data_count", lambda *given: 0 if is_unplugged.is_set() else count(*given))
    with streaming(board="synthetic"):
        eeg, markers = Reader("brainflow-synthetic").open(), Reader("brainflow-synthetic-markers").open()
        eeg.take(10)
        is_unplugged.set()
        tried = len(sessions)
        eventually(lambda: len(sessions) > tried + 2)
        assert caplog.text.count("has fallen silent") == 1
        plugged_s = local_clock()
        is_unplugged.clear()
        eventually(lambda: eeg.take(len(eeg.rows) + 25)[1][-1] > plugged_s)
        sessions[-1].insert_marker(7)
        assert markers.take(1)[0].item() == "7"
    assert not any(board.is_prepared() for board in sessions)


def test_a_board_that_opens_and_sends_nothing_is_an_error(monkeypatch):
    monkeypatch.setattr(bridge, "FIRST_SAMPLES_S", 0.05)
    monkeypatch.setattr(brainflow().BoardShim, "get_board_data_count", lambda *_: 0)
    with pytest.raises(rtbci.InputError, match="sends no samples"), streaming(board="synthetic") as worker:
        worker.wait(PATIENCE_S)


def test_an_unplugged_board_ends_the_command_with_its_cause_and_cure(tmp_path):
    result = support.rtbci("amplifier", "cyton", "--serial-port", tmp_path / "no-such-port")
    assert result.returncode == 2
    opening, error = result.stderr.splitlines()
    assert opening == "opening cyton" and "no-such-port" in error and "Plug it in" in error


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"board": "cython"}, 'Did you mean "cyton"'),
        ({"board": "no_board"}, "has no board"),
        ({"board": "cyton"}, "--serial-port"),
        ({"board": "synthetic", "labels": "Cz Pz"}, "has 16 electrodes"),
        ({"board": "synthetic", "file": "eeg.csv"}, "plays no file"),
        ({"board": "synthetic", "master_board": "cyton"}, "have a master board"),
        ({"board": "playback", "file": "eeg.csv"}, "--master-board"),
        ({"board": "playback", "file": "eeg.csv", "master_board": "playback"}, "have a master board"),
        ({"board": "playback", "file": "eeg.csv", "master_board": "ganglion"}, "has 24 columns"),
        ({"board": "playback", "file": "eeg.csv", "master_board": "cyton", "labels": "Cz " * 8}, "a label of its own"),
        ({"board": "playback", "file": "eeg.csv", "master_board": "cyton", "motion_file": "eeg.csv"}, "in one file"),
        ({"board": "playback", "file": "headed.csv", "master_board": "cyton"}, "line 1 "),
        ({"board": "playback", "file": "empty.csv", "master_board": "cyton"}, "is empty"),
        ({"board": "playback", "file": "absent.csv", "master_board": "cyton"}, "cannot be read"),
    ],
)
def test_settings_that_cannot_work_are_refused_before_any_board_is_opened(settings, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved_by("cyton", "eeg.csv", 5)
    (tmp_path / "headed.csv").write_text("\t".join("x" * 24) + "\n" + (tmp_path / "eeg.csv").read_text())
    (tmp_path / "empty.csv").touch()
    with pytest.raises(rtbci.InputError, match=message):
        bridge.Bridge(BoardSettings(**settings))


def test_the_list_says_what_each_board_needs():
    lines = dict(line.split(maxsplit=1) for line in support.rtbci("amplifier", "--list").stdout.splitlines())
    assert lines.keys() == board_ids().keys()
    assert lines["cyton"] == "8 electrodes, 250 Hz; needs --serial-port"


def test_without_the_extra_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "brainflow", None)
    with pytest.raises(rtbci.InputError, match=r"pip install \"\.\[brainflow\]\""):
        library.brainflow.__wrapped__()
