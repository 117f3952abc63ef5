"""The service from outside, in runs that alternate with the relay's."""

import math
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import numpy as np
from playwright.sync_api import sync_playwright

from benchmarks.common import panels, save, table
from benchmarks.speed.rig import ENDPOINT, RTBCI, Bench, Timing, open_page, probe, started
from rtbci import subscribe
from rtbci.base.arrays import Floats
from rtbci.events import Status
from rtbci.lsl.library import local_clock, pylsl
from rtbci.lsl.outlet import Outlet
from rtbci.recordings.formats.readers import open_recording

HERE = Path(__file__).parent
RELAY = [sys.executable, HERE / "peers/relay.py", ENDPOINT]
SPARSE_RELAY = [sys.executable, HERE / "peers/sparse_relay.py", ENDPOINT]
PEERS = {
    "mne-lsl": ["mne-lsl==1.14.0"],
    "ezmsg": ["ezmsg==3.10.0b5", "ezmsg-lsl==1.17.1", "ezmsg-sigproc==3.11.1"],
    "timeflux": ["timeflux==0.17.2", "timeflux-dsp==0.3.4", "pylsl==1.16.2", "pandas<2.3"],
}
SLIDING = """
[stages.bandpass]
low_hz = 1
high_hz = 30
[stages.lms]
[stages.p300]
[stages.selection]
[publish]
signal = true
"""
ROUNDS, TAIL_ROUNDS = 3, 15


def peer(bench: Bench, name: str) -> list[str | Path]:
    home = bench.peers / name
    if not (home / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([home / "bin/python", "-m", "pip", "install", "--quiet", "pyzmq", *PEERS[name]], check=True)
        (home / "installed").touch()
    return [home / "bin/python", HERE / f"peers/in_{name.replace('-', '_')}.py", ENDPOINT]


def sliding_service(bench: Bench) -> list[str]:
    (bench.folder / "sliding.toml").write_text(SLIDING)
    return bench.service(str(bench.folder / "sliding.toml"), 64, 1000)


def figures(runs: list[Timing], topic: str = "signal") -> np.ndarray:
    return np.array([[run.percentile(topic, 50), run.percentile(topic, 99), 100 * run.cores] for run in runs])


def beside(name: str, own: np.ndarray, floor: np.ndarray) -> list[object]:
    """Medians over the rounds, of the figures and of each round's ratio."""
    return [name, *np.median(own, axis=0).round().astype(int).tolist(), *np.median(own / floor, axis=0).tolist()]


HEADER = ["", "Median, µs", "99%, µs", "CPU, %", "Median ratio", "99% ratio", "CPU ratio"]


def latency(bench: Bench) -> None:
    programs = {"relay": RELAY, "rtbci": sliding_service(bench), **{name: peer(bench, name) for name in PEERS}}
    runs: dict[str, list[Timing]] = {name: [] for name in programs}
    for _ in range(bench.rounds or ROUNDS):
        for name, command in programs.items():
            runs[name].append(probe(bench, command, ["signal"], PYLSL_LIB=pylsl.lib.lib._name))
    table(
        "64 channels at 1 kHz",
        HEADER,
        [beside(name, figures(own), figures(runs["relay"])) for name, own in runs.items()],
        2,
    )
    figure, (axes,) = panels(1, width=6.5)
    for name, own in runs.items():
        ordered = np.sort(np.concatenate([run.latencies_us["signal"] for run in own])) / 1000
        axes.semilogx(
            ordered, np.linspace(0, 100, len(ordered)), label=name, linestyle="--" if name == "relay" else "-"
        )
    axes.set(xlabel="from LSL push to ZeroMQ arrival (ms)", ylabel="% of samples", xlim=(0.1, 20))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.legend(frameon=False)
    save(figure, "latency")


def full_preset(bench: Bench) -> None:
    """A run has only about a hundred decisions, so its 99th percentile takes many rounds to settle."""
    floors, empties, runs = [], [], []
    for n in range(bench.rounds or TAIL_ROUNDS):
        floors.append(probe(bench, RELAY, ["signal"]))
        outputs = ["--record", str(bench.folder / f"run{n}.xdf"), "--learn", str(bench.folder / f"run{n}.model")]
        runs.append(probe(bench, bench.service("full", 64, 1000, *outputs), ["p300", "selection", "pose"], seconds=30))
        empties.append(probe(bench, SPARSE_RELAY, ["p300", "pose"], seconds=20))
    # Each line's runs and topic, and the topic of the empty relay that it is set against.
    lines = {
        "relay": (floors, "signal", "p300"),
        "rtbci p300": (runs, "p300", "p300"),
        "rtbci selection": (runs, "selection", "p300"),
        "empty relay, p300": (empties, "p300", "p300"),
        "rtbci pose": (runs, "pose", "pose"),
        "empty relay, pose": (empties, "pose", "pose"),
    }
    rows, relay_tail_us = [], tail_us(np.concatenate([run.quiet_us["signal"] for run in floors]))
    for name, (own, topic, empty_topic) in lines.items():
        medians_us = figures(own, topic)[:, 0]
        against_empty = np.median(medians_us / figures(empties, empty_topic)[:, 0])
        empty_tail_us = tail_us(np.concatenate([run.quiet_us[empty_topic] for run in empties]))
        row: list[object] = [name, round(np.median(medians_us)), against_empty]
        for pooled in [run.quiet_us[topic] for run in own], [run.refit_us[topic] for run in own]:
            own_tail_us = tail_us(np.concatenate(pooled))
            row += [own_tail_us / relay_tail_us, own_tail_us / empty_tail_us, sum(map(len, pooled))]
        rows.append(row)
    tails = ["against the relay", "against the empty relay", "events"]
    header = ["", "Median, µs", "Against the empty relay"]
    header += [f"{when}: {column}" for when in ("Quiet 99%", "In a refit") for column in tails]
    table(
        f"The full preset, recording and learning; {max(run.resident_mb for run in runs):.0f} MB resident. "
        f"The relay's 99th percentile in quiet seconds is {relay_tail_us:.0f} µs",
        header,
        rows,
        2,
    )


def tail_us(latencies_us: Floats) -> float:
    return float(np.percentile(latencies_us, 99)) if len(latencies_us) >= 100 else math.nan


def with_monitor(bench: Bench) -> None:
    alone, heard, watched = [], [], []
    monitor = [*RTBCI, "monitor", ENDPOINT, "--no-browser", "--port", "8059"]
    for _ in range(bench.rounds or ROUNDS):
        alone.append(probe(bench, sliding_service(bench), ["signal"]))
        with started(monitor), sync_playwright() as playwright:
            heard.append(probe(bench, sliding_service(bench), ["signal"]))
            page = open_page(playwright, 8059)
            watched.append(probe(bench, sliding_service(bench), ["signal"]))
            assert page.locator("#quality div").count() == 64, "the page showed no EEG"
    rows = [
        beside(name, figures(own), figures(alone))
        for name, own in {"alone": alone, "monitor": heard, "monitor and page": watched}.items()
    ]
    table(
        "With the monitor at 64 channels, drawn without a GPU",
        HEADER,
        rows,
        2,
    )


def wide(bench: Bench) -> None:
    rows = []
    for chunk in 1, 8:
        floor = probe(bench, RELAY, ["signal"], (256, 2000, chunk))
        run = probe(bench, bench.service("p300", 256, 2000), ["p300"], (256, 2000, chunk))
        rows.append([chunk, run.cores, floor.cores, round(run.percentile("p300", 50)), round(run.resident_mb)])
    table(
        "256 channels at 2 kHz, p300 preset",
        ["Samples a push", "Cores", "Relay's cores", "Median, µs", "Resident, MB"],
        rows,
        2,
    )


def start_up(bench: Bench) -> None:
    def timed(*arguments: str) -> float:
        began_s = local_clock()
        subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
        return local_clock() - began_s

    def until_ready(streams_after_s: float | None) -> float:
        streams = open_recording(bench.recording(64, 1000, 10)).streams
        outlets = [Outlet(stream.info) for stream in streams if streams_after_s is None]
        command, began_s = bench.service("full", 64, 1000), local_clock()
        with started(command), subscribe(ENDPOINT, topics=["status"], timeout_s=30) as subscription:
            for event in subscription:
                if not outlets:
                    time.sleep(streams_after_s or 0)
                    began_s, outlets = local_clock(), [Outlet(stream.info) for stream in streams]
                if isinstance(event, Status) and event.state == "ready":
                    break
            return local_clock() - began_s

    bench.model("full", 64, 1000)
    runs = {
        "bare Python": [timed("-c", "pass") for _ in range(9)],
        "rtbci --help": [timed("-m", "rtbci", "--help") for _ in range(9)],
        # At every phase of liblsl's search.
        "ready, from the streams appearing": [until_ready(0.25 * n) for n in range(9)],
        "ready, from the command, with the streams there": [until_ready(None) for _ in range(9)],
    }
    table("Start-up", ["", "Median, s", "Most"], [[name, median(own), max(own)] for name, own in runs.items()], 2)
