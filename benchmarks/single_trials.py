"""`rtbci erp` and `rtbci process -o`: `python -m benchmarks.single_trials [conditions] [reaction] [size] [writing]`."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import cross_val_score

import rtbci
from benchmarks.common import data, decibels, stream_of, table, whole
from benchmarks.known_responses import KnownStudy, add_responses
from benchmarks.speed.rig import head
from benchmarks.speed.throughput import measured
from rtbci.recordings.formats.readers import open_recording
from rtbci.recordings.formats.xdf_writer import save_xdf
from rtbci.simulation.scenario import load_scenario, simulate
from rtbci.streams.eeg.channels import map_channels
from rtbci.streams.selectors import EegSelector

EEGLAB_SAMPLE = "formats/eeglab_sample/eeglab_data.set"
# Real EEG whose own events have nothing to do with our stimuli, and the latencies that are added to it.
BACKGROUNDS = {
    "9 channels, DC-coupled": ("motion/train.xdf", (0.33, 0.52)),
    "32 channels, with blinks": (EEGLAB_SAMPLE, (0.45, 0.3)),
    "8 channels, gel-free": ("p300/unicorn_s1/train_1.xdf", (0.38, 0.55)),
}


def known_study(file: str, alike_s: float, other_s: float) -> KnownStudy:
    eeg = stream_of(open_recording(data(file)), "EEG")
    channels = map_channels(eeg.info, EegSelector(), None)
    background_uv = whole(eeg)[0][:, channels.columns] * channels.scales
    latencies_s = {"alike": alike_s, "also alike": alike_s, "other": other_s, "none": None}
    return add_responses(background_uv, channels.layout.rate_hz, channels.layout.labels, latencies_s)


def score(study: KnownStudy, method: str) -> list[object]:
    epochs = rtbci.single_trials(study.recording(), overrides=[f"stages.erp.method={method}"])
    found = epochs.metadata
    used = np.abs(study.onsets_s - found.t.to_numpy()[:, None]).argmin(1)
    true_uv, true_s = study.waves_uv(epochs.times)[used], study.latencies_s[used]
    waves_uv = epochs.get_data("Pz", units="uV")[:, 0]
    of = {name: (found.condition == name).to_numpy() for name in epochs.event_id}
    responding = [own for name, own in of.items() if name != "none"]
    alike = of["alike"] | of["also alike"]
    return [
        f"{len(used)} of {len(study.onsets_s)}",
        round(1000 * max(abs(found.latency_s[own].median() - np.median(true_s[own])) for own in responding)),
        f"{min(waves_uv[own].mean(0).max() / true_uv[own].mean(0).max() for own in responding):.0%}",
        float(np.abs(waves_uv[of["none"]].mean(0)).max()),
        f"{found.latency_s[~of['none']].notna().mean():.0%}, {found.latency_s[of['none']].notna().mean():.0%}",
        decibels(true_uv - true_uv.mean(0), waves_uv - true_uv),
        f"{cross_val_score(RidgeClassifier(), waves_uv[alike, ::8], of['alike'][alike]).mean():.0%}",
    ]


def conditions() -> None:
    header = ["Background", "Method", "Trials used", "Worst median latency, ms off", "Least peak kept"]
    header += [
        "µV with no response",
        "Given a latency: with a response, without",
        "dB over the mean",
        "Alike told apart",
    ]
    studies = {name: known_study(file, *latencies_s) for name, (file, latencies_s) in BACKGROUNDS.items()}
    methods = "kfpca", "wiener", "pca"
    rows = ([name, method, *score(study, method)] for name, study in studies.items() for method in methods)
    table("Four conditions on real EEG, with the erp preset", header, rows, 1)


def reaction() -> None:
    recording = open_recording(data(EEGLAB_SAMPLE))
    texts, stamps = whole(stream_of(recording, "Markers"))
    presses_s = np.append(stamps[texts[:, 0] == "rt"], np.inf)
    rows = []
    for method in "kfpca", "wiener":
        found = rtbci.single_trials(
            recording, {"square": ["square"]}, overrides=[f"stages.erp.method={method}"]
        ).metadata
        found["reaction_s"] = presses_s[np.searchsorted(presses_s, found.t)] - found.t
        both = found[found.reaction_s < 1].dropna(subset="latency_s")
        rows.append([method, len(both), float(both.latency_s.corr(both.reaction_s))])
    table("P3 latency against reaction time, on the EEGLAB sample", ["Method", "Trials", "r"], rows, 2)


def _simulated(folder: Path, duration_s: int) -> Path:
    """64 channels at 500 Hz, with a stimulus a second."""
    settings = [*head(64, 500), f"duration_s={duration_s}", "oddball.interval_s=0.9"]
    path = folder / f"{duration_s}.xdf"
    save_xdf(path, simulate(load_scenario("oddball", settings)).streams)
    return path


def _cost(*arguments: str | Path) -> list[float]:
    """A command's seconds, its seconds of CPU, which a busy machine hardly changes, and its peak megabytes."""
    before = os.times()
    seconds, megabytes = measured(*arguments)
    after = os.times()
    cpu_s = after.children_user + after.children_system - before.children_user - before.children_system
    return [seconds, cpu_s, megabytes]


def size() -> None:
    with tempfile.TemporaryDirectory() as name:
        rows = []
        for duration_s in 1005, 255:
            cost = _cost("erp", _simulated(Path(name), duration_s), "-o", Path(name, "result"))
            rows.append([len(Path(name, "result/trials.csv").read_bytes().splitlines()) - 1, *cost])
    table("rtbci erp on 64 channels at 500 Hz, with its report", ["Trials", "Seconds", "Of CPU", "MB"], rows, 0)


def writing() -> None:
    with tempfile.TemporaryDirectory() as name:
        short, long = (_simulated(Path(name), duration_s) for duration_s in (60, 1200))
        rows = []
        for ending in "fif", "vhdr", "edf", "xdf":
            costs = [_cost("process", "clean", one, "-o", one.with_suffix(f".out.{ending}")) for one in (short, long)]
            rows.append([ending, costs[0][2], costs[1][2], costs[1][1]])
    header = ["Format", "MB for a minute", "MB for 20 minutes", "Seconds of CPU for 20 minutes"]
    table("rtbci process clean -o, on 64 channels at 500 Hz", header, rows, 0)


if __name__ == "__main__":
    for part in conditions, reaction, size, writing:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
