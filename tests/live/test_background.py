"""What the service does beside its decisions."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

from rtbci.base import turns
from rtbci.base.errors import Problems
from rtbci.live.recorder import Recorder
from rtbci.recordings.formats.readers import open_recording
from tests.support import MARKERS, PATIENCE_S, Source, eeg_info, eventually, part

LITTER = """
import os, threading
from rtbci import Stage

class Cycle:
    def __init__(self):
        self.me = self
    def __del__(self):
        os.write(1, f"freed by {threading.current_thread().name}\\n".encode())

class Litter(Stage):
    def process(self, block):
        for _ in range(300):
            Cycle()
        return ()
"""


def test_long_work_lets_other_threads_in_after_each_turn(monkeypatch):
    clock, sleeps_s = SimpleNamespace(now_s=0.0), []

    def work():
        for _ in range(300):
            clock.now_s += abs(0.6 * turns.TURN_S)
        return "done"

    monkeypatch.setattr(turns, "time", SimpleNamespace(perf_counter=lambda: clock.now_s, sleep=sleeps_s.append))
    assert turns.run_in_turns(work) == "done" and sys.getprofile() is None
    assert sleeps_s == [0] * len(sleeps_s) and len(sleeps_s) == pytest.approx(150, abs=1)


def test_the_service_collects_garbage(processes):
    (processes.folder / "litter.py").write_text(LITTER)
    (processes.folder / "litter.toml").write_text('[stages.litter]\nkind = "litter.py:Litter"\n')
    service, _ = processes.serve("litter.toml")
    with Source(eeg_info("Cz")):
        assert eventually(lambda: processes.output(service).count("freed by") > 3000)


def test_the_recorder_keeps_every_chunk_in_order_though_buffers_are_reused_and_offsets_change(tmp_path):
    recorder, info = Recorder(tmp_path / "x.xdf", Problems()), eeg_info("A", "B")
    rows, stamps = np.empty((2, 2)), np.empty(2)
    for n in range(300):
        rows[:], stamps[:] = np.arange(4 * n, 4 * n + 4).reshape(2, 2), 2 * n + np.arange(2)
        recorder.add_chunk(info, 0.25 * (n >= 150), rows, stamps)
        recorder.add_chunk(MARKERS, 0, np.array([[f"é{n}"]], object), stamps[:1])
        recorder.add_event(f'"ü{n}"'.encode(), n)
    recorder.close(PATIENCE_S)
    recording = open_recording(tmp_path / "x.xdf")
    _, values, times = part(recording)
    assert values.ravel().tolist() == list(range(1200)) and times[[0, -1]].tolist() == [0, 599.25]
    assert part(recording, "Markers")[1].ravel().tolist() == [f"é{n}" for n in range(300)]
    assert part(recording, "rtbci.events")[1].ravel().tolist() == [f'"ü{n}"' for n in range(300)]
