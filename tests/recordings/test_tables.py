import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbci.base.errors import InputError
from rtbci.recordings.formats.readers import open_recording
from tests.support import of, run, whole

VALUES = np.random.default_rng(0).normal(0, 20, (40, 2)).round(2)
TABLE = [["time", "Fz", "Größe", "Marker"]] + [
    [f"{n / 250:.3f}", str(a), str(b), {5: "target", 9: "2", 10: "2"}.get(n, "")] for n, (a, b) in enumerate(VALUES)
]


def read(content, rate_hz=None):
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return open_recording(Path(folder) / "a.csv", rate_hz)


@given(
    separator=st.sampled_from([",", ", ", ";", "\t", "|", "  "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "My recording", "# exported 2024, by the lab", "Session 3\n\nSubject: A"]),
    blanks=st.sets(st.integers(0, 41), max_size=3),
    commas=st.booleans(),
    quoted=st.booleans(),
)
def test_however_it_was_saved_it_reads_the_same(separator, encoding, newline, title, blanks, commas, quoted):
    quoted |= commas and "," in separator
    rows = [[f'"{cell}"' if quoted else cell for cell in row] for row in TABLE]
    lines = [separator.join(cell.replace(".", ",") if commas else cell for cell in row) for row in rows]
    for at in blanks:
        lines.insert(at, separator * 3 * (at % 2))
    recording = read("\n".join([title, *lines]).replace("\n", newline).encode(encoding))
    eeg, markers = recording.streams
    assert [one.label for one in eeg.info.channels] == ["Fz", "Größe"] and eeg.info.rate_hz == 250
    np.testing.assert_array_equal(whole(eeg)[0], VALUES)
    assert whole(markers)[0].tolist() == [["target"], ["2"]] and whole(markers)[1].tolist() == [0.02, 0.036]


@given(st.binary(max_size=60) | st.text('0123.,;\t\n"ae- t', max_size=80))
def test_anything_is_read_or_clearly_refused(content):
    try:
        assert read(content).streams[0].samples > 0
    except InputError as error:
        assert "a.csv" in str(error)


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("Time (ms)", lambda n: 4 * n),
        ("time_ms", lambda n: 4 * n),
        ("Timestamp", lambda n: 1_700_000_000_000 + 4 * n),
        ("timestamps", lambda n: 1_700_000_000 + n // 5 * 0.02),
        ("time", lambda n: f"2024-05-01T10:00:{n * 0.004:06.3f}"),
    ],
)
def test_the_rate_comes_from_the_times(header, stamp):
    assert read(f"{header},A,B\n" + "".join(f"{stamp(n)},1,2\n" for n in range(200))).streams[0].info.rate_hz == 250


def test_what_a_file_does_not_state_is_asked_for():
    ambiguous, timeless = "time,A\n0,1\n4,2\n8,3\n", "A,B\n1,2\n3,4\n"
    with pytest.raises(InputError, match=r"time \(ms\)"):
        read(ambiguous)
    assert whole(read(ambiguous, 250).streams[0])[1].tolist() == [0, 0.004, 0.008]
    with pytest.raises(InputError, match=r"streams\.eeg\.rate"):
        run("clean", None, read(timeless))
    assert of("signal", run("clean", None, read(timeless, 250)))[0].rate == 250


@pytest.mark.parametrize("line", ["0.5,1", "0.5,1,oops", "0.5,1,2,3"])
def test_a_broken_line_is_named(line):
    with pytest.raises(InputError, match="line 4"):
        read(f"time,A,B\n0.000,1,2\n0.004,1,2\n{line}\n0.012,1,2\n0.016,1,2\n")


@pytest.mark.parametrize("first", ["", "NaN", "n/a", "#DIV/0!"])
def test_missing_values_and_a_last_line_cut_short(first, caplog):
    rows, _ = whole(read(f"time,A,B\n0.000,{first},2\n0.004,1,\n0.008,1,2\n0.012,1,2\n0.016,1").streams[0])
    np.testing.assert_array_equal(rows, [[np.nan, 2], [1, np.nan], [1, 2], [1, 2]])
    assert "incomplete line" in caplog.text


@pytest.mark.parametrize("cell", ["1,528.5", "1.528,5", "1 528,5", "1'528.5"])
def test_grouped_digits(cell):
    assert whole(read(f"A;B\n{cell};2\n{cell};2\n").streams[0])[0].tolist() == [[1528.5, 2]] * 2


def test_a_row_of_units():
    eeg = read("time,A,B\nms,mV,-\n0,1,2\n4,1,2\n").streams[0]
    assert (eeg.info.rate_hz, [(one.label, one.unit) for one in eeg.info.channels]) == (250, [("A", "mV"), ("B", "")])


def test_no_column_is_lost_in_silence(caplog):
    with pytest.raises(InputError, match="line 2"):
        read("A,B,C\n1,2,oops\n1,2,3\n")
    assert len(read("A,B,notes\n1,2,hello\n1,2,\n").streams[0].info.channels) == 2 and '"notes"' in caplog.text


def test_openbci_and_brainflow_layouts():
    header = "%Sample Rate = 250 Hz\nSample Index, EXG Channel 0, Accel Channel 0, Timestamp, "
    header += "Marker Channel, Timestamp (Formatted)\n"
    gui = read(
        header + "".join(f"{n}, {n}.5, 0, {1557936053329 + 4 * n}, {n == 3:d}, 12:00:53.329\n" for n in range(9))
    )
    flow = read("".join("\t".join(map(str, [n, *range(21), 1.7e9 + n / 250, 1.0 * (n == 3)])) + "\n" for n in range(9)))
    assert [of("signal", run("clean", None, one))[0].shape for one in (gui, flow)] == [(9, 1), (9, 8)]
    assert gui.count_markers() == flow.count_markers() == {"1": 1}


def test_quaternion_columns_are_a_motion_stream():
    recording = read("t,qx,qy,qz,qw\n0.00,0,0,0,2\n0.01,0,0,0,2\n")
    assert [one.quaternion for one in run({"stages": {"tracker": {}}}, None, recording)] == [(1, 0, 0, 0)] * 2
