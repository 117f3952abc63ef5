import json
import tempfile
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbci.base.errors import InputError, Problems
from rtbci.recordings.formats.readers import open_recording
from rtbci.streams.markers.parse import MarkerParser, MarkerSettings
from rtbci.streams.markers.trials import trials_in
from tests.support import whole

BCI2000_HEADER = """HeaderLen=  900 SourceCh= 2 StatevectorLen= 2
[ State Vector Definition ]
StimulusCode 8 0 0 4
StimulusType 1 0 1 4
PhaseInSequence 2 0 0 0
[ Parameter Definition ]
Source int SamplingRate= 100Hz 1 % // rate
Source list ChannelNames= 2 Cz P%20z // names
Source floatlist SourceChOffset= 2 0 10 0 % % // offsets
Source floatlist SourceChGain= 2 0.5 2mV 0 % % // gains
Application intlist NumMatrixColumns= 1 2 6 1 % // columns
Application intlist NumMatrixRows= 1 2 6 0 % // rows
Application matrix TargetDefinitions= 4 { Display Enter } A A B B C C D D // cells
"""


def bci2000_file():
    codes = np.repeat([0, 1, 0, 2, 0, 3, 0, 4, 0], 3)
    records = np.zeros(len(codes), [("values", "<i2", 2), ("states", "<u2")])
    records["values"], records["states"] = [8, 12], 2 | codes << 4 | np.isin(codes, [2, 3]) << 12
    return BCI2000_HEADER.replace("\n", "\r\n").encode().ljust(900) + records.tobytes()


def spelled(recording):
    parser = MarkerParser(MarkerSettings(), Problems())
    markers = [parser.parse(text, t) for (text,), t in zip(*whole(recording.streams[1]), strict=True)]
    return "".join(trial.answer for trial in trials_in(markers))


def test_bci2000_gives_microvolts_and_the_speller(tmp_path):
    (tmp_path / "a.dat").write_bytes(bci2000_file())
    recording = open_recording(tmp_path / "a.dat")
    eeg = recording.streams[0]
    assert ([one.label for one in eeg.info.channels], eeg.info.rate_hz) == (["Cz", "P z"], 100)
    assert whole(eeg)[0].tolist() == [[4, 4000]] * 27 and spelled(recording) == "C"


@given(st.integers(10, 1060), st.binary(max_size=4), st.booleans())
def test_a_damaged_bci2000_file_is_read_or_clearly_refused(at, junk, cut):
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "a.dat").write_bytes(
            bci2000_file()[:at] + junk + (b"" if cut else bci2000_file()[at + len(junk) :])
        )
        try:
            eeg = open_recording(Path(folder) / "a.dat").streams[0]
            assert sum(len(rows) for rows, _ in eeg.chunks()) == eeg.samples
        except InputError as error:
            assert "a.dat" in str(error)


def test_mne_gives_microvolts_annotations_and_triggers(tmp_path):
    values = np.zeros((3, 500))
    values[0], values[2, 100:110] = 2e-5, 7
    raw = mne.io.RawArray(
        values, mne.create_info(["Cz", "V", "STI 014"], 100, ["eeg", "eog", "stim"]), first_samp=300, verbose=False
    )
    raw.set_annotations(mne.Annotations([2.5], [0], ["target"])).save(tmp_path / "a_raw.fif", verbose=False)
    eeg, markers = open_recording(tmp_path / "a_raw.fif").streams
    assert [one.type for one in eeg.info.channels] == ["EEG", "EOG", "stim"]
    assert whole(eeg)[0][100].tolist() == pytest.approx([2e-5, 0, 7]) and eeg.info.channels[0].unit == "volts"
    assert (whole(markers)[0].tolist(), whole(markers)[1].tolist()) == ([["target"]], [2.5])


def test_gdf(tmp_path):
    fixed = bytearray(b"GDF 1.25".ljust(168) + b"2024010112000000".ljust(88, b"\0"))
    fixed[184:192], fixed[236:244] = np.array([512], "<i8").tobytes(), np.array([2], "<i8").tobytes()
    fixed[244:256], fixed[8:88] = np.array([1, 1, 1], "<u4").tobytes(), b"X X".ljust(80)
    ranges = np.array([-100, 100], "<f8").tobytes() + np.array([-1000, 1000], "<i8").tobytes()
    channel = b"Cz".ljust(96) + b"uV".ljust(8) + ranges + b" " * 80 + np.array([100, 3], "<i4").tobytes() + bytes(32)
    events = bytes([1, 100, 0, 0]) + np.array([1, 51], "<u4").tobytes() + np.array([769], "<u2").tobytes()
    (tmp_path / "a.gdf").write_bytes(fixed + channel + np.full(200, 50, "<i2").tobytes() + events)
    eeg, markers = open_recording(tmp_path / "a.gdf").streams
    np.testing.assert_allclose(whole(eeg)[0], np.full((200, 1), 5e-6))
    assert (eeg.info.rate_hz, whole(markers)[0].tolist(), whole(markers)[1].tolist()) == (100, [["769"]], [0.5])


@pytest.mark.parametrize("suffix", ["edf", "bdf", "gdf", "vhdr", "set", "fif", "xdf", "eeg", "dat", "csv"])
def test_a_file_of_junk_is_clearly_refused(suffix, tmp_path):
    (tmp_path / f"a.{suffix}").write_bytes(bytes(range(256)) * 9)
    with pytest.raises(InputError, match=rf"a\.{suffix}"):
        open_recording(tmp_path / f"a.{suffix}")


def test_public_files_can_be_read_to_their_end(public_data):
    for name, truth in json.loads((public_data / "formats/truth.json").read_text()).items():
        recording = open_recording(public_data / "formats" / name)
        streams = recording.streams
        assert truth["markers"] in (None, recording.count_markers().total()), name
        assert set(truth["samples"]) & {sum(len(rows) for rows, _ in stream.chunks()) for stream in streams}, name
    assert spelled(open_recording(public_data / "formats/bci2000_sample/eeg3_1.dat")) == "T3OF"
