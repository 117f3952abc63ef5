"""What is peculiar to EDF, BrainVision and EEGLAB, and files whose sizes are absurd."""

import gzip
import json
import struct
import tempfile
import tracemalloc
from dataclasses import replace
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from rtbci.base.errors import InputError
from rtbci.recordings.for_replay import streams_to_replay
from rtbci.recordings.formats.readers import open_recording
from rtbci.streams.eeg.channels import labels_of, microvolts_per
from tests.recordings import writers
from tests.recordings.test_other_formats import bci2000_file
from tests.support import of, run, whole

SESSION = writers.oddball(6, seed=3)


def test_discontinuous_edf_records_keep_their_own_times(tmp_path):
    path = writers.as_edf(tmp_path, replace(SESSION, notes=[(50, "early")]))
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    path.write_bytes(content.replace(b"+5\x14\x14", b"+9\x14\x14").replace(b"+4\x14\x14", b"+8\x14\x14"))
    eeg = open_recording(path).streams[0]
    assert eeg.breaks_s == [8] and whole(eeg)[1][[399, 400, 599]].tolist() == pytest.approx([3.99, 8, 9.99])


def test_edf_signals_at_other_rates(tmp_path):
    pulses = np.zeros(800)
    pulses[[101, 403]] = 3
    signals = [
        edfio.EdfSignal(SESSION.eeg_uv[:200, 0], 100, label="Cz", physical_dimension="uV"),
        edfio.EdfSignal(np.array([97.0, 98]), 1, label="Oxygen", physical_dimension="%"),
        edfio.EdfSignal(pulses, 400, label="Trigger", physical_range=(0, 255)),
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    recording = open_recording(tmp_path / "a.edf")
    assert recording.streams[0].info.rate_hz == 100 and recording.count_markers() == {"3": 2}
    assert of("signal", run("clean", None, recording))[0].channels == ["Cz"]


def test_bci2000_states_among_the_channels_are_the_spellers_markers(tmp_path):
    lit = np.repeat([0, 1, 0, 2, 0, 0, 0, 2, 0, 1], 20)
    states = {"StimulusBegin": lit > 0, "StimulusType": lit == 2, "A_1_1": lit == 1, "B_1_2": lit == 2}
    states["PhaseInSequence"] = np.repeat([2, 3, 2], [100, 20, 80])
    signals = [edfio.EdfSignal(values * 1.0, 100, label=name, physical_range=(0, 3)) for name, values in states.items()]
    edfio.Edf([edfio.EdfSignal(SESSION.eeg_uv[:200, 0], 100, label="EEG_Cz"), *signals]).write(tmp_path / "a.edf")
    recording = open_recording(tmp_path / "a.edf")
    markers = [json.loads(text) for (text,) in whole(recording.streams[1])[0]]
    assert [one.get("items", one["event"]) for one in markers] == [
        "trial",
        ["A"],
        ["B"],
        "end",
        "trial",
        ["B"],
        ["A"],
        "end",
    ]
    assert [one["target"] for one in markers if "items" in one] == [False, True, True, False]
    assert of("signal", run("clean", None, recording, "streams.eeg.channels=['Cz']"))[0].channels == ["EEG_Cz"]


@given(st.integers(0, 1400), st.sampled_from([b"", b"-1", b"0 ", b"99999999", b"nan", b"\xff", b"1e9"]))
def test_a_damaged_edf_is_read_or_clearly_refused(at, junk):
    with tempfile.TemporaryDirectory() as folder:
        path = writers.as_edf(Path(folder), SESSION)
        content = path.read_bytes()
        path.write_bytes(content[:at] + junk + (content[at + len(junk) :] if junk else b""))
        try:
            eeg = open_recording(path).streams[0]
            assert sum(len(rows) for rows, _ in eeg.chunks()) == eeg.samples
        except InputError as error:
            assert "a.edf" in str(error)


def edit(path, old, new, encoding="utf-8"):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_bytes(text.replace(old, new).encode(encoding))


def in_capitals(folder):
    for path in list(folder.iterdir()):
        path.rename(path.with_name(path.name.upper()))


def renamed(folder):
    for path in list(folder.iterdir()):
        path.rename(path.with_stem("subject 1"))


def vectorized(folder):
    np.fromfile(folder / "a.eeg", "<f4").reshape(-1, 3).T.tofile(folder / "a.eeg")
    edit(folder / "a.vhdr", "=MULTIPLEXED", "=VECTORIZED")


def as_text(folder, orientation, mark):
    values = np.fromfile(folder / "a.eeg", "<f4").reshape(-1, 3)
    by_channel = orientation == "VECTORIZED"
    lines = [
        " ".join(f"{value:.2f}".replace(".", mark) for value in row) for row in (values.T if by_channel else values)
    ]
    lines = (
        [f"EEG {label} {line}" for label, line in zip("ABC", lines, strict=True)] if by_channel else ["A B C", *lines]
    )
    (folder / "a.eeg").write_text("\n".join(lines))
    layout = f"[ASCII Infos]\nDecimalSymbol={mark}\nSkipLines={not by_channel:d}\nSkipColumns={by_channel:d}\n"
    for old, new in ("=BINARY", "=ASCII"), ("=MULTIPLEXED", f"={orientation}"), ("[Binary Infos]", layout):
        edit(folder / "a.vhdr", old, new)


@pytest.mark.parametrize(
    "change",
    [
        in_capitals,
        renamed,
        vectorized,
        lambda folder: as_text(folder, "VECTORIZED", ","),
        lambda folder: as_text(folder, "MULTIPLEXED", "."),
        lambda folder: edit(folder / "a.vhdr", "µ", "μ", "utf-8-sig"),
        lambda folder: edit(folder / "a.vhdr", "µ", "Âµ"),
        lambda folder: edit(folder / "a.vhdr", ",0.1,", ",0,1,"),
        lambda folder: edit(folder / "a.vhdr", "\n", "\r\n", "cp1252"),
        lambda folder: edit(folder / "a.vhdr", "=a.", "=C:\\Vision\\Raw Files\\a.", "utf-16"),
        lambda folder: edit(folder / "a.vmrk", "\n", "\r\n", "utf-16"),
    ],
)
def test_brainvision_however_it_was_left(change, tmp_path):
    writers.as_brainvision(tmp_path, SESSION)
    change(tmp_path)
    recording = open_recording(next(path for path in tmp_path.iterdir() if path.suffix.lower() == ".vhdr"))
    eeg = recording.streams[0]
    assert labels_of(eeg.info) == writers.LABELS and {microvolts_per(one.unit) for one in eeg.info.channels} == {1}
    np.testing.assert_allclose(whole(eeg)[0], SESSION.eeg_uv, atol=1e-3)
    assert recording.count_markers() == {"Stimulus/S  1": 5, "Stimulus/S  2": 2}


def test_brainvision_names_what_it_lacks_and_takes_new_segments_as_breaks(tmp_path, caplog):
    path = writers.as_brainvision(tmp_path, SESSION)
    with (tmp_path / "a.vmrk").open("a") as file:
        file.write("Mk0=New Segment,,1,1,0\nMk20=New Segment,,301,1,0,2024\nMk21=New Segment,LostSamples: 5,401,1,0\n")
    assert open_recording(path).streams[0].breaks_s == [3, 4]
    (tmp_path / "a.vmrk").unlink()
    assert not open_recording(path).count_markers() and '"a.vmrk" is not there' in caplog.text
    (tmp_path / "a.eeg").unlink()
    with pytest.raises(InputError, match=r'needs its data file, "a\.eeg"'):
        open_recording(path)


def test_eeglab_epochs_in_a_file_beside_it(tmp_path):
    fields = {"nbchan": 3, "pnts": 200, "trials": 3, "srate": 100, "data": "old name.fdt"}
    scipy.io.savemat(tmp_path / "a.set", {"EEG": fields | {"event": {"type": 7.0, "latency": 251.0}}})
    SESSION.eeg_uv.astype("<f4").tofile(tmp_path / "A.FDT")
    eeg, markers = open_recording(tmp_path / "a.set").streams
    np.testing.assert_allclose(whole(eeg)[0], SESSION.eeg_uv, atol=1e-4)
    assert (eeg.breaks_s, whole(markers)[0].tolist(), whole(markers)[1].tolist()) == ([2, 4], [["7"]], [2.5])


def test_samples_that_mne_filled_in_are_missing(tmp_path):
    raw = writers.as_raw(None, SESSION).set_annotations(mne.Annotations([2], [0.5], ["BAD_ACQ_SKIP"]))
    mne.export.export_raw(tmp_path / "a.edf", raw, verbose="error")
    rows, _ = whole(open_recording(tmp_path / "a.edf").streams[0])
    assert np.flatnonzero(np.isnan(rows[:, 0])).tolist() == list(range(200, 250))


def test_public_files_are_read_as_mne_reads_them(public_data):
    for pattern in "edf/*.edf", "bdf/*.bdf", "brainvision/*.vhdr", "eeglab_sample/*.set":
        for path in (public_data / "formats").glob(pattern):
            raw, (eeg, *others) = mne.io.read_raw(path, verbose="error"), open_recording(path).streams
            columns = mne.pick_types(raw.info, eeg=True)
            scales = [microvolts_per(eeg.info.channels[column].unit) for column in columns]
            assert labels_of(eeg.info) == raw.ch_names
            np.testing.assert_allclose(whole(eeg)[0][:, columns] * scales, raw.get_data(columns).T * 1e6, atol=1e-3)
            notes = [(t, text) for one in others for (text,), t in zip(*whole(one), strict=True)]
            assert notes == [(pytest.approx(one["onset"], abs=1e-5), one["description"]) for one in raw.annotations]


def xdf_of_headers(count, channels):
    xml = f"<info><channel_count>{channels}</channel_count><channel_format>int8</channel_format></info>".encode()
    return b"XDF:" + b"".join(b"\4" + struct.pack("<IHI", len(xml) + 6, 2, number) + xml for number in range(count))


HUGE = {
    "wide.xdf": xdf_of_headers(20, 1_000_000),
    "many.xdf": xdf_of_headers(500, 60_000),
    "a.vhdr": b"[Common Infos]\nNumberOfChannels=100000000\nSamplingInterval=1000\n",
    "a.dat": bci2000_file().replace(b"StimulusCode 8", b"StimulusCode 4000000000"),
    "a.gdf": b"GDF 1.25".ljust(252, b"\0") + b"\xff\xff\xff\x7f",
    "film.mp4": b"\0\0\0 ftypisom\xff\xfe",
    "film.mp4.gz": gzip.compress(bytes(1 << 24), 1),
    "film.edf": b"\0\0\0 ftypisom",
    "film.fif": b"\0\0\0 ftypisom",
    "film.set": b"\0\0\0 ftypisom",
    "diary.txt": b"words and more words\n" * 1000,
    "one_line.json": b'{"a": 1, ' * 200_000,
}


@pytest.mark.parametrize("name", HUGE)
def test_absurd_sizes_and_huge_wrong_files_are_refused_in_little_memory(name, tmp_path):
    with (tmp_path / name).open("wb") as file:
        file.write(HUGE[name])
        if name.startswith(("film", "diary", "one_line")):
            file.truncate(100 << 20)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=name):
            open_recording(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 40 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("rows", "breaks_s"), [([0, 1250], [12.5]), (range(0, 2000, 100), [])])
def test_biosemi_marks_a_pause_in_its_status_channel(rows, breaks_s, tmp_path):
    status = np.full(2000, 2.0**20)
    status[np.add.outer(rows, range(30))] += 2**16
    signals = [edfio.BdfSignal(np.sin(np.arange(2000)), 100, label="Cz")]
    signals.append(edfio.BdfSignal(status, 100, label="Status", physical_range=(-(2**23), 2**23 - 1)))
    edfio.Bdf(signals).write(tmp_path / "a.bdf")
    assert open_recording(tmp_path / "a.bdf").streams[0].breaks_s == breaks_s


def test_a_fif_in_capitals_is_replayed_in_microvolts(tmp_path):
    eeg = streams_to_replay(open_recording(writers.as_fif(tmp_path, SESSION).rename(tmp_path / "A.FIF")))[0]
    assert eeg.info.channels[0].unit == "microvolts"
    np.testing.assert_allclose(whole(eeg)[0], SESSION.eeg_uv, atol=1e-4)


@pytest.mark.parametrize("stored_as_they_are", [False, True])
def test_trigger_codes_under_the_range_of_the_eeg(stored_as_they_are, tmp_path):
    codes, ranges = SESSION.with_trigger().trigger, {"physical_range": (-500, 500), "physical_dimension": "uV"}
    if stored_as_they_are:
        status = edfio.EdfSignal.from_digital(codes.astype(np.int16), 100, label="Status", **ranges)
    else:
        status = edfio.EdfSignal(codes, 100, label="Status", **ranges)
    edfio.Edf([edfio.EdfSignal(SESSION.eeg_uv[:, 0], 100, label="Cz", **ranges), status]).write(tmp_path / "a.edf")
    assert open_recording(tmp_path / "a.edf").count_markers() == {"1": 5, "2": 2}
