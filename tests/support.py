"""Helpers for the tests."""

import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtbci.engine.config import load_config, parse_config
from rtbci.engine.pipeline import Pipeline
from rtbci.lsl.library import local_clock
from rtbci.lsl.outlet import Outlet
from rtbci.offline.playing import play
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import in_memory
from rtbci.simulation.scenario import load_scenario, simulate
from rtbci.streams.info import Channel, StreamInfo

ROOT = Path(__file__).parent.parent
RTBCI = [sys.executable, "-m", "rtbci"]
MARKERS = StreamInfo("markers", "Markers", (Channel(),), format="string")
PATIENCE_S = 60  # for something that must happen; a passing test never waits this long


def session(*overrides, scenario="full"):
    recording = simulate(load_scenario(scenario, overrides))
    return replace(recording, streams=[in_memory(one.info, *whole(one)) for one in recording.streams])


def quiet_eeg(duration_s, seed):
    """Simulated EEG with no response in it, its rate and its labels."""
    info, rows, _ = part(
        session(f"duration_s={duration_s}", f"eeg.seed={seed}", "oddball.interval_s=9999", scenario="oddball")
    )
    return 0.4 * rows, info.rate_hz, [channel.label for channel in info.channels]


def whole(stream):
    rows, stamps = zip(*stream.chunks(), strict=True)
    return np.concatenate(rows), np.concatenate(stamps)


def part(recording, kind="EEG"):
    """A stream's header, and copies of its rows and stamps."""
    stream = next(one for one in recording.streams if one.info.type == kind)
    return stream.info, *whole(stream)


def changed(recording, info, rows, stamps):
    """The recording with its stream of that type replaced."""
    streams = [in_memory(info, rows, stamps) if one.info.type == info.type else one for one in recording.streams]
    return replace(recording, streams=streams)


def eeg_info(*labels, rate_hz=250.0, unit="microvolts", **fields):
    return StreamInfo(
        fields.pop("name", "amp"), "EEG", tuple(Channel(label, unit) for label in labels), rate_hz, **fields
    )


def recording_of(info, rows):
    return Recording(Path("test"), [in_memory(info, rows, 100 + np.arange(len(rows)) / (info.rate_hz or 100))], True)


def pipeline_for(config, model=None, *overrides):
    return Pipeline.for_use(parse_config(config) if isinstance(config, dict) else load_config(config, overrides), model)


def run(config, model, recording, *overrides):
    return list(play(pipeline_for(config, model, *overrides), recording))


def of(kind, events):
    return [event for event in events if event.type == kind]


def evidence(events):
    return np.array([event.log_bayes_factor for event in of("p300", events)], float)


def cleaned(stages, info, rows):
    events = run({"stages": stages, "publish": {"signal": True}}, None, recording_of(info, rows))
    return np.concatenate([event.data for event in of("signal", events)])


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def rtbci(*arguments, cwd=None):
    return subprocess.run([*RTBCI, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, timeout=300)


def eventually(condition, patience_s=PATIENCE_S):
    deadline = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


def until(subscription, wanted):
    """The events up to and including the first that is `wanted`."""
    events, deadline = [], time.monotonic() + PATIENCE_S
    while not events or not wanted(events[-1]):
        assert time.monotonic() < deadline, f"it never came; the last events were {events[-3:]}"
        if event := subscription.receive(0.5):
            events.append(event)
    return events


def state(name, role=None):
    return lambda event: event.type == "status" and (event.streams[role] if role else event).state == name


class Processes(ExitStack):
    """Starts rtbci commands, and ends those that it started."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self._logs = folder, {}

    def start(self, *arguments, **options):
        path = self.folder / f"process-{len(self._logs)}.log"
        with path.open("wb") as log:
            child = subprocess.Popen([*RTBCI, *map(str, arguments)], stdout=log, stderr=log, cwd=self.folder, **options)
        self._logs[child] = path
        self.enter_context(child)
        self.callback(child.kill)
        return child

    def serve(self, config, *arguments, **options):
        endpoint = free_endpoint()
        return self.start("run", config, "--set", f"publish.endpoint={endpoint}", *arguments, **options), endpoint

    def output(self, child):
        return self._logs[child].read_text()

    def address(self, child, name):
        return eventually(lambda: re.search(rf"{name}: (http://\S+)", self.output(child)))[1]


class Source:
    """A live amplifier that sends noise. `shift_s` moves its stamps; `muted` makes it fall silent."""

    def __init__(self, info, shift_s=0.0, scale=1.0):
        self.shift_s, self.muted, self._stop = shift_s, False, threading.Event()
        self._thread = threading.Thread(target=self._send, args=(info, scale))
        self._thread.start()

    def _send(self, info, scale):
        outlet, random, began_s, done = Outlet(info), np.random.default_rng(0), local_clock(), 0
        while not self._stop.wait(0.02):
            count = int((local_clock() - began_s) * info.rate_hz) - done
            if count and not self.muted:
                stamps = began_s + self.shift_s + (done + np.arange(count)) / info.rate_hz
                outlet.push(random.normal(100, 10, (count, len(info.channels))), stamps * scale)
            done += count

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
