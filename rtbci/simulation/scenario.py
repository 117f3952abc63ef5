"""Scenarios: a head, the tasks it is given, and the labelled recording that results."""

import json
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from rtbci.base.files import find_toml, read_toml
from rtbci.base.limits import MAX_CHOICES
from rtbci.base.settings import Settings, validate
from rtbci.engine.config import apply_overrides
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import Chunk, Stream, in_memory, marker_streams
from rtbci.simulation.arm import ARM_CHANNELS, ReachingSettings, simulate_arm
from rtbci.simulation.head import Head, HeadSettings
from rtbci.streams.info import TRUTH_TYPE, StreamInfo

START_S = 1000.0  # the first stamp
GRID = ["ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234", "56789_"]
LONGEST_S = 86_400
MOST_EEG_VALUES = 2**33  # 34 GB in a file
MOST_ARM_SAMPLES = 1_000_000  # the arm is made in memory


class _Mark(NamedTuple):
    t: float
    text: str
    attended: bool | None = None  # None: not a stimulus


class OddballSettings(Settings):
    interval_s: float = Field(0.6, ge=0.05)
    jitter_s: float = Field(0.2, ge=0)
    target_share: float = Field(0.2, ge=0, le=1)


class SpellingSettings(Settings):
    text: str = Field("BRAIN", min_length=1)
    grid: list[str] = Field(GRID, min_length=1)
    repetitions: int = Field(10, ge=1, le=100)
    interval_s: float = Field(0.175, ge=0.05)
    pause_s: float = Field(2.0, ge=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        cells = "".join(self.grid)
        if len(set(map(len, self.grid))) > 1 or len(set(cells)) < len(cells) or not 2 <= len(cells) <= MAX_CHOICES:
            raise ValueError(f"grid needs rows of equal length, and 2 to {MAX_CHOICES} symbols that all differ.")
        if missing := set(self.text) - set(cells):
            raise ValueError(f'text has "{min(missing)}", which is not in the grid.')
        return self

    def duration_s(self) -> float:
        flashes = self.repetitions * (len(self.grid) + len(self.grid[0]))
        return len(self.text) * ((flashes + 1) * self.interval_s + self.pause_s) - self.pause_s + 2


class Scenario(Settings):
    duration_s: float | None = Field(None, ge=1, le=LONGEST_S)  # default: as long as the spelling takes, or two minutes
    labels: bool = True
    attending: bool = True
    eeg: HeadSettings = HeadSettings()
    oddball: OddballSettings | None = None
    speller: SpellingSettings | None = None
    reaching: ReachingSettings | None = None

    def length_s(self) -> float:
        return self.duration_s or (self.speller.duration_s() if self.speller else 120.0)

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        """Whichever keys make it so, a scenario that would not end is refused before anything is made."""
        length_s = self.length_s()
        if length_s > LONGEST_S:
            raise ValueError(
                f"the spelling would take {length_s:.3g} s, and a scenario may last {LONGEST_S}. "
                "Shorten speller.text, repetitions, interval_s or pause_s, or set duration_s."
            )
        if (values := length_s * self.eeg.rate * len(self.eeg.channels)) > MOST_EEG_VALUES:
            raise ValueError(
                f"the EEG would fill {4 * values / 1e9:.0f} GB. Lower duration_s, eeg.rate or eeg.channels."
            )
        if self.reaching and length_s * self.reaching.rate > MOST_ARM_SAMPLES:
            raise ValueError(f"the arm may have {MOST_ARM_SAMPLES} samples. Lower duration_s or reaching.rate.")
        return self


def load_scenario(name: str | Path, overrides: Sequence[str] = ()) -> Scenario:
    return validate(Scenario, apply_overrides(read_toml(find_toml(name, "replay")), overrides))


def _oddball(task: OddballSettings, labels: bool, duration_s: float, random: np.random.Generator) -> Iterator[_Mark]:
    t = 1.0
    while t < duration_s - 1:
        target = bool(random.random() < task.target_share)
        label = "target" if target else "nontarget"
        yield _Mark(t, label if labels else "stimulus", target)
        t += task.interval_s + random.uniform(0, task.jitter_s)


def _speller(task: SpellingSettings, labels: bool, random: np.random.Generator) -> Iterator[_Mark]:
    groups, t = [*map(list, task.grid), *map(list, zip(*task.grid, strict=True))], 0.5
    for letter in task.text:
        yield _Mark(t, json.dumps({"event": "trial", "choices": list("".join(task.grid))}))
        for group in np.concatenate([random.permutation(len(groups)) for _ in range(task.repetitions)]):
            t += task.interval_s
            flash = {"event": "flash", "items": groups[group]} | ({"target": letter in groups[group]} if labels else {})
            yield _Mark(t, json.dumps(flash), letter in groups[group])
        yield _Mark(t + task.interval_s, json.dumps({"event": "end"}))
        t += task.interval_s + task.pause_s


def simulate(scenario: Scenario) -> Recording:
    """The EEG is made as it is read, so a long recording takes no memory."""
    random = np.random.default_rng([scenario.eeg.seed, 1])
    duration_s, marks = scenario.length_s(), list[_Mark]()
    if scenario.speller:
        marks += takewhile(lambda mark: mark.t < duration_s, _speller(scenario.speller, scenario.labels, random))
    if scenario.oddball:
        marks += _oddball(scenario.oddball, scenario.labels, duration_s, random)
    marks.sort(key=lambda mark: mark.t)
    markers, streams, onsets = [(START_S + t, text) for t, text, _ in marks], [], list[float]()
    if task := scenario.reaching:
        times, measured, true, onsets = simulate_arm(task, duration_s, random)
        for name, kind, rows in ("simulated-arm", "MoCap", measured), ("simulated-arm-truth", TRUTH_TYPE, true):
            info = StreamInfo(name, kind, ARM_CHANNELS, task.rate)
            streams.append(in_memory(info, rows.astype("<f4"), START_S + times))
        markers += [(START_S + t, "onset") for t in onsets if task.markers and scenario.labels]
    total, rate_hz = round(duration_s * scenario.eeg.rate), scenario.eeg.rate

    def chunks() -> Iterator[Chunk]:
        head, step, seen, moved = Head(scenario.eeg), round(rate_hz), 0, 0
        for start in range(0, total, step):
            ahead_s = start / rate_hz + 5
            while seen < len(marks) and marks[seen].t < ahead_s:
                if marks[seen].attended is not None:
                    head.see(marks[seen].t, bool(marks[seen].attended) and scenario.attending)
                seen += 1
            while moved < len(onsets) and onsets[moved] < ahead_s:
                head.prepare_movement(onsets[moved])
                moved += 1
            rows = head.next_samples(min(step, total - start))
            yield rows.astype("<f4"), START_S + (start + np.arange(len(rows))) / rate_hz

    eeg = Stream(Head(scenario.eeg).info, total, chunks)
    return Recording(Path("simulation"), [eeg, *streams, *marker_streams("simulated", markers)], named=True)
