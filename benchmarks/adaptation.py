"""What the P300 detector gains by adapting without labels, and what must not harm it, on real EEG.

Every AUC is over the last half of a later recording, whose labels the detector never sees. Give the names of tables
to make only those: ready, starts, idle, electrode, delay, sittings.
"""

import json
import sys
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import data, stream_of, table, whole
from benchmarks.faults import ARTEFACTS, with_artefacts
from rtbci import Model, Recording, calibrate, load_model, process
from rtbci.base.arrays import Bools, Floats
from rtbci.dsp.scores import auc
from rtbci.events import P300, Calibration, Event, Selection
from rtbci.recordings.formats.readers import open_recording

FIXED = "stages.p300.adapt=false"
IDLE_S = 600
LOOSE_UV = 300
SITTING_TRIALS = 6

Markers = list[tuple[float, dict[str, Any]]]


@dataclass(frozen=True)
class Run:
    """A recording that begins at 0 s, with its markers by trial."""

    eeg_uv: Floats
    rate_hz: float
    labels: list[str]
    trials: list[Markers]

    @classmethod
    def read(cls, path: Path) -> "Run":
        recording, trials = open_recording(path), list[Markers]()
        eeg = stream_of(recording, "EEG")
        rows, stamps = whole(eeg)
        for (text,), t in zip(*whole(stream_of(recording, "Markers")), strict=True):
            if (marker := json.loads(text))["event"] == "trial":
                trials.append([])
            trials[-1].append((t - stamps[0], marker))
        return cls(rows.astype(float), eeg.info.rate_hz or 0, [one.label or "" for one in eeg.info.channels], trials)

    @property
    def half(self) -> int:
        """The first row of the trials that are scored."""
        return int(self.trials[len(self.trials) // 2][0][0] * self.rate_hz)

    def first(self, trials: int) -> "Run":
        return replace(
            self, eeg_uv=self.eeg_uv[: int(self.trials[trials][0][0] * self.rate_hz)], trials=self.trials[:trials]
        )

    def recording(self) -> Recording:
        markers = [(t, json.dumps(marker)) for trial in self.trials for t, marker in trial]
        return Recording.from_arrays(self.eeg_uv, rate_hz=self.rate_hz, labels=self.labels, markers=markers)


@dataclass(frozen=True)
class Person:
    name: str
    training: Run
    later: Run
    scored_targets: Bools
    text: list[str | None]
    model: Model

    def area(self, model: Model, run: Run, *overrides: str) -> float:
        return self.area_of(process("p300", run.recording(), model, overrides))

    def right_and_wrong(self, events: Iterable[Event]) -> list[int]:
        """Of the confident selections."""
        selections = sorted((event for event in events if isinstance(event, Selection)), key=lambda event: event.t)
        right = [pick.choice == wanted for pick, wanted in zip(selections, self.text, strict=False) if pick.confident]
        return [sum(right), len(right) - sum(right)]

    def area_of(self, events: Iterable[Event]) -> float:
        evidence = [event.log_bayes_factor or 0.0 for event in events if isinstance(event, P300)]
        return auc(np.array(evidence[-len(self.scored_targets) :]), self.scored_targets)


@cache
def people(kind: str) -> list[Person]:
    found = []
    for folder in sorted(data("study").glob(f"{kind}_*")):
        training, later = Run.read(folder / "train_1.xdf"), Run.read(folder / "test_1.xdf")
        truth = json.loads((folder / "truth.json").read_text())["files"]["test_1.xdf"]
        unscored = sum(len(trial) - 2 for trial in later.trials[: len(later.trials) // 2])
        targets, model = np.array(truth["target"][unscored:], bool), calibrate("p300", training.recording())
        found.append(Person(folder.name, training, later, targets, truth["text"], model))
    return found


def ready() -> None:
    rows = []
    for kind in "speller", "keys":
        waits_s, areas = [], []
        for one in people(kind):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "learned.model"
                events = list(process("p300", one.training.recording(), learn=path))
                learned = load_model(path)
            waits_s.append(next((fit.t for fit in events if isinstance(fit, Calibration) and fit.ready), np.inf))
            areas.append([one.area(model, one.later, FIXED) for model in (learned, one.model)])
        rows.append([kind, f"{np.median(waits_s):.0f} s", f"{max(waits_s):.0f} s", *np.mean(areas, 0).tolist()])
    table("Calibrating while running", ["Recordings", "Ready, median", "Latest", "AUC", "AUC with `calibrate`"], rows)


def starts() -> None:
    spellers, keys = people("speller"), people("keys")
    cases = {
        "two letters": [
            (one, calibrate("p300", replace(one.training, trials=one.training.trials[:2]).recording()))
            for one in spellers
        ],
        "three other people": [
            (one, calibrate("p300", [spellers[place - back].training.recording() for back in (1, 2, 3)]))
            for place, one in enumerate(spellers)
        ],
        "one other person": [(one, spellers[place - 1].model) for place, one in enumerate(spellers)],
        "another day": [(one, keys[place].model) for place, one in enumerate(keys[1:3])],
    }
    rows = []
    for name, pairs in cases.items():
        areas = np.array([
            [one.area(start, one.later, FIXED), one.area(start, one.later), one.area(one.model, one.later, FIXED)]
            for one, start in pairs
        ])  # fmt: skip
        rows.append([name, len(pairs), *areas.mean(0).tolist(), float((areas[:, 2] - areas[:, 1]).max())])
    table("AUC from a poor start", ["Start", "Recordings", "Fixed", "Adapting", "Own model", "Most behind it"], rows)


def with_idle_minutes(run: Run, random: np.random.Generator) -> Run:
    """The first half over and over with its flashes shuffled, then the second half. Its stray responses stay in."""
    half_s, first = run.half / run.rate_hz, len(run.trials) // 2
    repeats, trials = int(np.ceil(IDLE_S / half_s)), []
    for repeat in range(repeats):
        for trial in run.trials[:first]:
            order = [0, *(1 + random.permutation(len(trial) - 2)), -1]
            trials.append([(t + repeat * half_s, trial[place][1]) for (t, _), place in zip(trial, order, strict=True)])
    trials += [[(t + (repeats - 1) * half_s, marker) for t, marker in trial] for trial in run.trials[first:]]
    return replace(
        run, eeg_uv=np.concatenate([*[run.eeg_uv[: run.half]] * repeats, run.eeg_uv[run.half :]]), trials=trials
    )


def with_loose_electrode(run: Run, random: np.random.Generator, mended: bool) -> Run:
    eeg_uv, rows = run.eeg_uv.copy(), run.half if mended else len(run.eeg_uv)
    wander = np.convolve(random.normal(0, LOOSE_UV, rows), np.full(16, 0.25), "same")
    eeg_uv[:rows, random.integers(len(run.labels))] += wander
    return replace(run, eeg_uv=eeg_uv)


def harm(title: str, faults: dict[str, Callable[[Run, np.random.Generator], Run]]) -> None:
    rows = []
    for name, fault in faults.items():
        random, areas = np.random.default_rng(0), []
        for one in people("speller") + people("keys"):
            run = fault(one.later, random)
            areas.append([one.area(one.model, run, FIXED), one.area(one.model, run)])
        fixed, adapting = np.transpose(areas)
        rows.append([name, len(areas), fixed.mean(), adapting.mean(), (fixed - adapting).max()])
    table(title, ["Fault", "Recordings", "Fixed", "Adapting", "Most lost by adapting"], rows)


def idle() -> None:
    harm("AUC after idle trials", {"ten minutes": with_idle_minutes})


def electrode() -> None:
    faults: dict[str, Callable[[Run, np.random.Generator], Run]] = {
        "loose throughout": lambda run, random: with_loose_electrode(run, random, mended=False),
        "loose, then mended": lambda run, random: with_loose_electrode(run, random, mended=True),
    }
    harm("AUC with a loose electrode", faults)


def delay() -> None:
    rows = []
    for delay_s, adapt in [(one, "true") for one in (0.03, 0.05, 0.1, -0.1, 0.2)] + [(0.2, "false")]:
        found, counts, overrides = [], [], [f"streams.eeg.offset_s={delay_s}", f"stages.p300.adapt={adapt}"]
        for one in people("speller"):
            events = list(process("p300", one.later.first(2).recording(), one.model, overrides))
            is_near = [abs((event.delay_s or 0) - delay_s) < 0.02 for event in events if isinstance(event, P300)]
            found.append(is_near.index(True) if any(is_near) else np.inf)
            counts.append(one.right_and_wrong(events))
        rows.append(
            [f"{delay_s:+} s", adapt, f"{np.median(found):.0f}", f"{max(found):.0f}", *np.sum(counts, 0).tolist()]
        )
    header = [
        "Delay",
        "adapt",
        "Flashes until within 20 ms, median",
        "Most",
        "Confident and right",
        "Confident and wrong",
    ]
    table("The first two trials after a change of delay", header, rows)


def spoiled(run: Run, fault: str | float, random: np.random.Generator) -> Run:
    """With an artefact after the flashes of one cell, or with another gain."""
    if not isinstance(fault, str):
        return replace(run, eeg_uv=fault * run.eeg_uv)
    cell = random.choice(run.trials[0][0][1]["choices"])
    flashes_s = [t for trial in run.trials for t, marker in trial if cell in marker.get("items", ())]
    return replace(run, eeg_uv=with_artefacts(run.eeg_uv, run.rate_hz, flashes_s, fault, 1.0, random))


def sittings() -> None:
    """A bad sitting with the model kept, as `rtbci start` keeps it, and then the same trials without the fault."""
    rows = []
    for fault in [1.0, *ARTEFACTS, 0.2, 5.0]:
        random, counts = np.random.default_rng(0), []
        for one in people("speller"):
            good = one.later.first(SITTING_TRIALS)
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "kept.model"
                during = one.right_and_wrong(
                    process("p300", spoiled(good, fault, random).recording(), one.model, learn=path)
                )
                counts.append(during + one.right_and_wrong(process("p300", good.recording(), path, [FIXED])))
        rows.append([fault if isinstance(fault, str) else f"gain {fault:g}", *np.sum(counts, 0).tolist()])
    table("Confident letters", ["Fault", "Right", "Wrong", "Right in the next sitting", "Wrong in it"], rows)


if __name__ == "__main__":
    tables = {make.__name__: make for make in (ready, starts, idle, electrode, delay, sittings)}
    for name in sys.argv[1:] or tables:
        tables[name]()
