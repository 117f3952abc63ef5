"""What the service does beside its decisions."""

import re

import numpy as np
import pytest

from rtbci.base.errors import Problems
from rtbci.live import scheduling
from rtbci.live.recorder import Recorder
from rtbci.recordings.formats.readers import open_recording
from tests.support import MARKERS, PATIENCE_S, Source, eeg_info, eventually, of, part, pipeline_for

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
        for _ in range(30):
            Cycle()
        return ()
"""


@pytest.mark.parametrize(
    ("rate_hz", "since_s", "sleeps_s"),
    [(100, 0.0004, [0.0006]), (100, 0.004, [0.007]), (100, 0.034, [0.007]), (100, 5, []), (5, 0.004, []), (0, 0, [])],
)
def test_a_lull_is_just_after_the_next_pose(rate_hz, since_s, sleeps_s, monkeypatch):
    slept, waiter = [], scheduling.BackgroundScheduler()
    waiter.rate_hz, waiter.arrived_s = rate_hz, 10
    with monkeypatch.context() as patch:
        patch.setattr(scheduling, "local_clock", lambda: 10 + since_s)
        patch.setattr(scheduling.time, "sleep", slept.append)
        waiter.wait()
    assert slept == pytest.approx(sleeps_s)


@pytest.mark.parametrize(("left_s", "sleeps_s"), [(0.01, [0.037]), (-3, [0.027]), (0.1, []), (np.inf, [])])
def test_a_lull_comes_after_a_decision_that_is_near(left_s, sleeps_s, monkeypatch):
    slept = []
    with monkeypatch.context() as patch:
        patch.setattr(scheduling.time, "sleep", slept.append)
        scheduling.BackgroundScheduler(lambda: left_s).wait()
    assert slept == pytest.approx(sleeps_s)


def test_each_decision_comes_within_the_slack_of_when_it_was_foretold(model, later):
    pipeline, (info, rows, stamps), (markers, texts, times) = (
        pipeline_for("p300", model),
        part(later),
        part(later, "Markers"),
    )
    pipeline.connect("markers", markers)
    assert not list(pipeline.push_markers(texts.tolist(), times.tolist())) and pipeline.seconds_to_decision() == np.inf
    pipeline.connect("eeg", info)
    foretold, decided = [], []
    for n in range(len(rows)):
        decided += [stamps[n]] * len(of("p300", pipeline.push_eeg(rows[n : n + 1].astype(float), stamps[n : n + 1])))
        foretold.append((len(decided), stamps[n] + pipeline.seconds_to_decision()))
    errors_s = [due_s - decided[place] for place, due_s in foretold[50:] if place < len(decided)]
    assert len(decided) == 120 and np.abs(errors_s).max() < scheduling.DECISION_SLACK_S
    assert pipeline.seconds_to_decision() == np.inf


def test_the_service_collects_garbage_though_only_in_lulls(processes):
    (processes.folder / "litter.py").write_text(LITTER)
    (processes.folder / "litter.toml").write_text('[stages.litter]\nkind = "litter.py:Litter"\n')
    service, _ = processes.serve("litter.toml")
    with Source(eeg_info("Cz")):
        eventually(lambda: processes.output(service).count("freed by") > 3000)
    assert set(re.findall(r"freed by (\w+)\n", processes.output(service))) == {"MainThread"}


def test_the_recorder_keeps_every_chunk_in_order_though_buffers_are_reused_and_offsets_change(tmp_path):
    recorder, info = Recorder(tmp_path / "x.xdf", Problems(), scheduling.BackgroundScheduler()), eeg_info("A", "B")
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
