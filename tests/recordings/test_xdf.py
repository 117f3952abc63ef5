import gzip
import io
import struct
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st

from rtbci.base.errors import InputError
from rtbci.recordings.formats import xdf_layout
from rtbci.recordings.formats.readers import open_recording
from rtbci.recordings.formats.xdf_writer import XdfWriter
from rtbci.recordings.stream import in_memory
from rtbci.streams.info import NUMBER_FORMATS
from tests.support import MARKERS, eeg_info, of, run, whole

ROWS, STAMPS = np.arange(120).reshape(60, 2), 50 + np.arange(60) / 10


def written(number_format="float32"):
    file = io.BytesIO()
    writer = XdfWriter(file.write)
    eeg, markers = writer.add_stream(eeg_info("A", "B", rate_hz=10, format=number_format)), writer.add_stream(MARKERS)
    writer.add_stream(eeg_info("empty"))
    for start in range(0, 60, 10):
        writer.add_offset(eeg, STAMPS[start], 2.0)
        writer.add_samples(eeg, ROWS[start : start + 10], STAMPS[start : start + 10])
        writer.add_samples(markers, np.array([["é" * start * 5]], object), STAMPS[start : start + 1])
        writer.add_boundary()
    writer.add_footers()
    return file.getvalue()


def read(raw):
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "a.xdf").write_bytes(raw)
        return [
            whole(stream) if list(stream.chunks()) else ([], [])
            for stream in open_recording(Path(folder) / "a.xdf").streams
        ]


@pytest.mark.parametrize("number_format", NUMBER_FORMATS)
def test_pyxdf_and_we_read_the_same(number_format, tmp_path):
    (tmp_path / "a.xdf").write_bytes(raw := written(number_format))
    theirs, ours = pyxdf.load_xdf(tmp_path / "a.xdf", dejitter_timestamps=False)[0], read(raw)
    for rows, stamps in ours[0], (theirs[0]["time_series"], theirs[0]["time_stamps"]), read(gzip.compress(raw))[0]:
        np.testing.assert_array_equal(rows, ROWS)
        np.testing.assert_allclose(stamps, STAMPS + 2)
    assert ours[1][0].tolist() == theirs[1]["time_series"]


@given(st.integers(1200, len(written())), st.booleans())
def test_a_file_cut_anywhere_gives_whole_chunks_and_no_wrong_value(length, packed):
    rows, _ = read(gzip.compress(written(), 0)[:length] if packed else written()[:length])[0]
    assert len(rows) % 10 == 0 and np.array_equal(np.reshape(rows, (-1, 2)), ROWS[: len(rows)])


@given(st.integers(0, len(written()) - 1), st.binary(min_size=1, max_size=12))
def test_any_damage_gives_samples_or_a_clear_error(at, junk):
    try:
        streams = read(written()[:at] + junk + written()[at + len(junk) :])
    except InputError as error:
        assert "a.xdf" in str(error)
    else:
        assert all(len(rows) == len(stamps) <= 60 for rows, stamps in streams)


def test_reading_goes_on_after_damage_and_says_so(caplog):
    raw = written()
    at = raw.index(xdf_layout.BOUNDARY_MARK) + 16
    rows, _ = read(raw[:at] + b"\xff" * 8 + raw[at + 8 :])[0]
    assert np.array_equal(rows, np.delete(ROWS, slice(10, 20), 0)) and "bytes are lost" in caplog.text


def test_stamps_that_are_left_out_follow_on():
    file = io.BytesIO()
    writer = XdfWriter(file.write)
    writer.add_stream(eeg_info("A", rate_hz=10, format="int8"))
    for samples in struct.pack("<BdbBb", 8, 5.0, 1, 0, 2), struct.pack("<BbBdb", 0, 3, 8, 9.0, 4):
        writer._chunk(xdf_layout.SAMPLES, b"\1\2" + samples, 0)
    np.testing.assert_allclose(read(file.getvalue())[0][1], [5, 5.1, 5.2, 9])


@pytest.mark.parametrize("step_s", [-2.5, -5000, 7000])
def test_a_clock_reset_is_undone_by_its_offsets(step_s):
    file = io.BytesIO()
    writer = XdfWriter(file.write)
    writer.add_stream(eeg_info("A", "B", rate_hz=10))
    for start in range(0, 60, 10):
        shift_s = step_s * (start >= 30)
        writer.add_offset(0, STAMPS[start] + shift_s, -shift_s)
        writer.add_samples(0, ROWS[start : start + 10], STAMPS[start : start + 10] + shift_s)
    np.testing.assert_allclose(read(file.getvalue())[0][1], STAMPS)


def test_streams_are_never_guessed_between(later):
    rows, stamps = whole(later.streams[0])
    another_amplifier = in_memory(later.streams[0].info, rows + 1, stamps)
    with pytest.raises(InputError, match="2 streams have"):
        run("clean", None, replace(later, streams=[later.streams[0], another_amplifier]))
    with pytest.raises(InputError, match=r'no stream has name "x".*simulated-eeg'):
        run("clean", None, later, "streams.eeg.name=x")


def test_eeg_in_unix_time_is_refused_until_the_offset_is_given(later, model):
    eeg = later.streams[0]
    unix = replace(eeg, chunks=lambda: ((rows, stamps + 1.8e9) for rows, stamps in eeg.chunks()))
    recording = replace(later, streams=[unix, *later.streams[1:]])
    with pytest.raises(InputError, match=r"streams\.eeg\.offset_s"):
        run("p300", model, recording)
    assert [one.choice for one in of("selection", run("p300", model, recording, "streams.eeg.offset_s=-1.8e9"))] == [
        "H",
        "I",
    ]
