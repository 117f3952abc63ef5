"""What the service does beside its decisions."""

import numpy as np
import pytest

from rtbci.errors import Problems
from rtbci.live import lulls
from rtbci.live.recorder import Recorder
from rtbci.recordings.formats import open_recording
from tests.support import MARKERS, eeg_info, part


@pytest.mark.parametrize(
    ("rate_hz", "since_s", "sleeps_s"),
    [(100, 0.0004, [0.0006]), (100, 0.004, [0.007]), (100, 0.034, [0.007]), (100, 5, []), (5, 0.004, []), (0, 0, [])],
)
def test_a_lull_is_just_after_the_next_pose(rate_hz, since_s, sleeps_s, monkeypatch):
    slept, waiter = [], lulls.Lulls()
    waiter.rate_hz, waiter.arrived_s = rate_hz, 10
    with monkeypatch.context() as patch:
        patch.setattr(lulls, "local_clock", lambda: 10 + since_s)
        patch.setattr(lulls.time, "sleep", slept.append)
        waiter.wait()
    assert slept == pytest.approx(sleeps_s)


def test_the_recorder_keeps_every_chunk_in_order_though_buffers_are_reused_and_offsets_change(tmp_path):
    recorder, info = Recorder(tmp_path / "x.xdf", Problems(), lulls.Lulls()), eeg_info("A", "B")
    rows, stamps = np.empty((2, 2)), np.empty(2)
    for n in range(300):
        rows[:], stamps[:] = np.arange(4 * n, 4 * n + 4).reshape(2, 2), 2 * n + np.arange(2)
        recorder.add_chunk(info, 0.25 * (n >= 150), rows, stamps)
        recorder.add_chunk(MARKERS, 0, np.array([[f"é{n}"]], object), stamps[:1])
        recorder.add_event(f'"ü{n}"'.encode(), n)
    recorder.close()
    recorder._thread.join()
    recording = open_recording(tmp_path / "x.xdf")
    _, values, times = part(recording)
    assert values.ravel().tolist() == list(range(1200)) and times[[0, -1]].tolist() == [0, 599.25]
    assert part(recording, "Markers")[1].ravel().tolist() == [f"é{n}" for n in range(300)]
    assert part(recording, "rtbci.events")[1].ravel().tolist() == [f'"ü{n}"' for n in range(300)]
