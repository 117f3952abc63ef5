"""Whole commands on files, and how their cost grows."""

import subprocess
import time
from collections.abc import Mapping
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.common import fit, stream_of, table
from benchmarks.speed.rig import RTBCI, Bench
from rtbci import process as process_file
from rtbci.recordings.formats.readers import open_recording
from rtbci.recordings.formats.xdf_writer import save_xdf
from rtbci.recordings.stream import span_of
from rtbci.simulation.scenario import load_scenario, simulate
from rtbci.stages.contract import Fitted
from rtbci.stages.p300.adaptation.learner import P300Learner


def measured(*arguments: str | Path) -> tuple[float, float]:
    """A command's seconds and peak megabytes. A small Python starts it, or it would inherit this process's peak."""
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    began_s = time.monotonic()
    done = subprocess.run([RTBCI[0], "-c", script, *RTBCI, *arguments], stdout=subprocess.PIPE, check=True)
    return time.monotonic() - began_s, int(done.stdout) * 1024 / 1e6


def process(bench: Bench) -> None:
    person, rows = ["eeg.channels=64", "eeg.rate=1000", "eeg.eog=false"], []
    oddball, model = bench.folder / "oddball.xdf", bench.folder / "oddball.model"
    save_xdf(oddball, simulate(load_scenario("oddball", [*person, "duration_s=1800"])).streams)
    fit("p300", [simulate(load_scenario("oddball", person))]).save(model)
    speller = bench.recording(64, 1000, 1800), bench.model("p300", 64, 1000)
    cases = {
        "oddball": (oddball, model, "true"),
        "speller, not adapting": (*speller, "false"),
        "speller, adapting": (*speller, "true"),
    }
    for name, (path, fitted, adapt) in cases.items():
        command = "process", "p300", path, "--model", fitted, "--set", f"stages.p300.adapt={adapt}"
        runs = sorted(measured(*command) for _ in range(3))
        rows.append([name, round(1800 / runs[1][0]), round(1800 / runs[-1][0]), round(runs[1][1])])
    header = ["", "Times real time, median", "Least", "Peak, MB"]
    table("rtbci process p300: 30 minutes, 64 channels, 1 kHz", header, rows)


def scaling(bench: Bench) -> None:
    def cost_s(config: str, channels: int, rate_hz: int, seconds: int) -> float:
        model = bench.model(config, channels, 250) if config == "p300" else None
        recording, began_s = bench.recording(channels, rate_hz, seconds), time.process_time()
        sum(1 for _ in process_file(config, recording, model))
        return time.process_time() - began_s

    sizes = (64, 1000, 60), (640, 1000, 60), (64, 10_000, 60), (64, 1000, 600)
    rounds = np.array([[[cost_s(config, *size) for config in ("clean", "p300")] for size in sizes] for _ in range(5)])
    ratios = np.median(rounds / rounds[:, :1], axis=0).tolist()
    rows = [[*size, *own] for size, own in zip(sizes, ratios, strict=True)]
    table("Cost against the first row", ["Channels", "Hz", "Seconds", "clean", "p300"], rows, 1)


def calibration(bench: Bench) -> None:
    rows, output = [], bench.folder / "calibrated.model"
    for preset, method, channels, rate_hz in (
        ("p300", "", 256, 2000),
        ("erp", "kfpca", 64, 1000),
        ("erp", "wiener", 64, 1000),
    ):
        options = ["--set", f"stages.erp.method={method}"] * bool(method)
        seconds, peak_mb = measured(
            "calibrate", preset, bench.recording(channels, rate_hz, 300), "-o", output, "--force", *options
        )
        rows.append([f"{preset} {method}", channels, rate_hz, round(seconds), round(peak_mb)])
    table("Calibration on five minutes", ["", "Channels", "Hz", "Seconds", "Peak, MB"], rows)


def refit(bench: Bench) -> None:
    """The P300 learner's fits during a labelled session, from the first that holds five minutes of EEG."""
    rows, untimed_fit = [], P300Learner.fit

    def timed_fit(learner: P300Learner, earlier: Mapping[str, Fitted]) -> Fitted:
        began_s = time.process_time()
        fitted = untimed_fit(learner, earlier)
        rows.append([round(learner.newest_s - first_s), time.process_time() - began_s])
        return fitted

    path = bench.recording(9, 250, 420)  # eight channels and the EOG
    first_s, _ = span_of(stream_of(open_recording(path), "EEG"))
    with patch.object(P300Learner, "fit", timed_fit):
        list(process_file("p300", path, learn=bench.folder / "refit.model"))
    table("Refits at 8 channels", ["Seconds of EEG", "CPU, s"], [row for row in rows if row[0] >= 300], 2)
