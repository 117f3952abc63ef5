"""Simulated recordings and models, and a probe that times any program from outside."""

import gc
import json
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import zmq
from playwright.sync_api import Page, Playwright

from benchmarks.common import fit
from rtbci.base.arrays import Floats
from rtbci.lsl.library import local_clock
from rtbci.recordings.formats.xdf_writer import save_xdf
from rtbci.simulation.scenario import load_scenario, simulate

RTBCI = [sys.executable, "-m", "rtbci"]
ENDPOINT = "tcp://127.0.0.1:5597"
SETTLE_S = 2.0
QUIET_STOLEN_S = 0.015  # in a second; Linux counts in hundredths
REFIT_CPU_S = 0.08  # a second in which the program used this much more than in its usual one


def head(channels: int, rate_hz: int) -> list[str]:
    return [f"eeg.channels={channels - 1}", f"eeg.rate={rate_hz}"]  # the EOG is one more


@dataclass
class Bench:
    folder: Path
    peers: Path
    rounds: int | None = None  # default: each part's own

    def recording(self, channels: int, rate_hz: int, seconds: int, short_trials: bool = False) -> Path:
        """`short_trials` give enough selections to time."""
        path = self.folder / f"{channels}-{rate_hz}-{seconds}{'-short' * short_trials}.xdf"
        if not path.exists():
            settings = [*head(channels, rate_hz), f"duration_s={seconds}"]
            settings.append(f"speller.text={'SPEED' * (seconds // (10 if short_trials else 50) + 1)}")
            if short_trials:
                settings += "speller.repetitions=1", "speller.pause_s=0.5"
            save_xdf(path, simulate(load_scenario("full", settings)).streams)
        return path

    def model(self, preset: str, channels: int, rate_hz: int) -> Path:
        path = self.folder / f"{Path(preset).stem}-{channels}-{rate_hz}.model"
        if not path.exists():
            fit(preset, [simulate(load_scenario("full", head(channels, rate_hz)))]).save(path)
        return path

    def service(self, preset: str, channels: int, rate_hz: int, *options: str) -> list[str]:
        model = str(self.model(preset, channels, rate_hz))
        return [*RTBCI, "run", preset, "--model", model, "--set", f"publish.endpoint={ENDPOINT}", *options]


@contextmanager
def started(command: Sequence[str | Path], **environment: str) -> Iterator[psutil.Popen]:
    """In a group of its own, so that its children end with it."""
    quiet = subprocess.DEVNULL
    with psutil.Popen(
        command, stdout=quiet, stderr=quiet, start_new_session=True, env=os.environ | environment
    ) as child:
        try:
            yield child
        finally:
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)


def open_page(playwright: Playwright, port: int) -> Page:
    rules = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    page = playwright.chromium.launch(
        executable_path=shutil.which("chromium"), args=["--disable-gpu", rules]
    ).new_page()
    page.goto(f"http://127.0.0.1:{port}/")
    return page


def cpu_s(process: psutil.Process) -> float:
    return sum(sum(one.cpu_times()[:2]) for one in (process, *process.children(recursive=True)))


def stolen_s() -> float:
    """How long a virtual machine's host has kept it from running, in all."""
    return float(getattr(psutil.cpu_times(), "steal", 0.0))


@dataclass
class Timing:
    latencies_us: dict[str, Floats]  # by topic
    arrived_s: dict[str, Floats]  # when each of those came
    quiet_us: dict[str, Floats]  # those from seconds in which the host left the machine alone
    refit_us: dict[str, Floats]  # those of the quiet ones that fell in a second with a refit
    cores: float
    resident_mb: float

    def percentile(self, topic: str, percent: float) -> float:
        return float(np.percentile(self.latencies_us[topic], percent))


def probe(
    bench: Bench,
    command: Sequence[str | Path],
    topics: Sequence[str],
    shape: tuple[int, int, int] = (64, 1000, 1),
    seconds: int = 10,
    source: Sequence[str | Path] = (),
    **environment: str,
) -> Timing:
    """From each push into LSL to its arrival from ZeroMQ. `shape` is channels, hertz and samples in a push.

    `source` is the program that pushes; by default, one that plays a simulated recording.
    """
    (channels, rate_hz, chunk), log, got = shape, bench.folder / "pushes.npz", []
    kinds = ["EEG", *["Markers"] * ("p300" in topics), *["MoCap"] * ("pose" in topics)]
    source = source or [
        sys.executable,
        "-m",
        "benchmarks.speed.source",
        bench.recording(channels, rate_hz, seconds, short_trials="selection" in topics),
        str(chunk),
        log,
        *kinds,
    ]
    with zmq.Context() as context, context.socket(zmq.SUB) as socket, started(command, **environment) as program:
        socket.rcvhwm, socket.rcvtimeo, socket.linger = 0, 300, 0
        for topic in topics:
            socket.subscribe(topic)
        socket.connect(ENDPOINT)
        with subprocess.Popen(source, stdout=subprocess.PIPE) as sender:
            assert sender.stdout and sender.stdout.readline(), "the program never connected"
            began_s, used_s = local_clock(), cpu_s(program)
            checks = [(began_s, stolen_s(), sum(program.cpu_times()[:2]))]
            gc.disable()  # a collection here would be charged to whichever program sends most messages
            while local_clock() < began_s + seconds + 0.3:
                with suppress(zmq.Again):
                    frames = socket.recv_multipart()
                    got.append((local_clock(), frames))
                if local_clock() > checks[-1][0] + 1:
                    checks.append((local_clock(), stolen_s(), sum(program.cpu_times()[:2])))
            gc.enable()
            checked_s, stolen, worked = np.transpose([*checks, (local_clock(), stolen_s(), checks[-1][2])])
            cores, resident_mb = (cpu_s(program) - used_s) / seconds, program.memory_info().rss / 1e6
    pushes, latencies, quiet, refit = np.load(log), {}, {}, {}
    arrivals = {}
    refitting = np.diff(worked) > np.percentile(np.diff(worked)[:-1], 25) + REFIT_CPU_S
    for topic in topics:
        own = [(t, frames) for t, frames in got if frames[0].startswith(topic.encode())]
        stamps, pushed = pushes["MoCap" if topic == "pose" else "EEG"]
        if topic == "signal":  # counted off sample by sample, which serves for any program
            arrived = np.repeat([t for t, _ in own], [len(frames[-1]) // (4 * channels) for _, frames in own])
            assert len(arrived) == len(pushed), f"{len(arrived)} of {len(pushed)} samples came back"
        else:
            decided = [
                (t, event["decided_at"]) for t, frames in own if not (event := json.loads(frames[1])).get("reason")
            ]
            arrived, newest = np.transpose(decided)
            pushed = pushed[np.searchsorted(stamps, newest - 0.5 / rate_hz)]
        settled = pushed > began_s + SETTLE_S
        latencies[topic] = 1e6 * (arrived - pushed)[settled]
        arrivals[topic] = arrived[settled]
        second = np.searchsorted(checked_s, arrived[settled]) - 1
        left_alone = np.diff(stolen)[second] < QUIET_STOLEN_S
        quiet[topic], refit[topic] = latencies[topic][left_alone], latencies[topic][left_alone & refitting[second]]
    return Timing(latencies, arrivals, quiet, refit, cores, resident_mb)
