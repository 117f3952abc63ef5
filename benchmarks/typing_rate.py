"""What each part of the speller adds, in correct characters a minute, and what someone who looks away types.

The typists are simulated, in benchmarks/typists.py, and go through the real pipeline.
"""

import json
from dataclasses import replace
from functools import cache
from itertools import takewhile

import numpy as np

import rtbci
from benchmarks.common import table
from benchmarks.typists import HABITS, Habits, ImperfectTypist
from rtbci.simulation.head import HeadSettings
from rtbci.simulation.session import run_session
from rtbci.speller import Speller, SpellerSettings, Trial, expected_letters_per_min

P300_SIZES_UV = 6.0, 9.0, 13.0
TYPING_S = 300.0
IDLE_S = 300.0
# Model-written, and used to choose no setting.
TEXT = (
    "PLEASE PUT THE BLUE BLANKET OVER MY FEET AND TURN OFF THE LAMP I HEARD THAT YOUR SISTER HAS FOUND A NEW JOB "
    "WE COULD GO DOWN TO THE HARBOUR IF THE WEATHER HOLDS DO NOT FORGET THAT THE CAT NEEDS FEEDING AT SIX "
    "THAT SOUP WAS MUCH BETTER THAN THE ONE WE HAD LAST WEEK HOW WAS THE CONCERT AND WHO DID YOU MEET THERE "
)
_LINES = {"flashes": "rows_columns", "interval_s": 0.175}
# Each adds to the one before: its name, whether trials have a language prior, and its settings.
STEPS = (
    ("Rows and columns at 175 ms, confidence 0.99, undo", False, {**_LINES, "completions": 0, "confidence": 0.99}),
    ("+ the language prior", True, {**_LINES, "completions": 0, "confidence": 0.99}),
    ("+ word completions", True, {**_LINES, "confidence": 0.99}),
    ("+ flashes chosen from the posterior", True, {"interval_s": 0.175, "confidence": 0.99}),
    ("+ the default flash interval", True, {"confidence": 0.99}),
    ("+ the person's own confidence (the default)", True, {}),
    ("The default, with gentle = true", True, {"gentle": True}),
    ('The default, with layout = "rsvp"', True, {"layout": "rsvp"}),
)


class WithoutLanguage(Speller):
    def next_trial(self) -> Trial:
        trial = super().next_trial()
        marker = json.loads(trial.marker)
        marker["prior"] = [1 / len(trial.cells)] * len(trial.cells)
        return replace(trial, marker=json.dumps(marker))


class Recorder:
    """Stands in for a `Decoder`, and keeps what it is given."""

    def __init__(self) -> None:
        self.samples: list[np.ndarray] = []
        self.markers: list[tuple[float, str]] = []

    def push(self, samples: np.ndarray, times: np.ndarray) -> list:
        self.samples.append(samples)
        return []

    def mark(self, marker: str, t: float) -> list:
        self.markers.append((t, marker))
        return []


def typist_for(p300_uv: float, habits: Habits, seed: int, text: str = "") -> ImperfectTypist:
    head = HeadSettings(p300_uv=p300_uv, rate=128, seed=10 * HABITS.index(habits) + seed)
    return ImperfectTypist(head, habits, text)


@cache
def calibrate(
    p300_uv: float, habits: Habits, flashes: str, interval_s: float, gentle: bool, layout: str
) -> rtbci.Model:
    """On the speller's own cued trials, for as long as it would calibrate."""
    settings = SpellerSettings(flashes=flashes, interval_s=interval_s, gentle=gentle, layout=layout)
    typist = typist_for(p300_uv, habits, seed=0)
    recorder = Recorder()
    next(t for t, _ in run_session(Speller(settings, seed=0), recorder, typist) if t > settings.calibration_s)
    eeg_uv = np.concatenate(recorder.samples)
    recording = rtbci.Recording.from_arrays(eeg_uv, rate_hz=128, labels=typist.labels, markers=recorder.markers)
    return rtbci.calibrate("p300", [recording])


def model_for(p300_uv: float, habits: Habits, settings: SpellerSettings) -> rtbci.Model:
    return calibrate(p300_uv, habits, settings.flashes, settings.interval_s, settings.gentle, settings.layout)


def trials(speller: Speller, typist: ImperfectTypist, model: rtbci.Model, seconds: float) -> list[tuple[float, Trial]]:
    speller.auc = model.figures["p300"]["auc"]
    decoder = rtbci.Decoder("p300", model, labels=typist.labels, rate_hz=typist.rate_hz)
    begun = list(takewhile(lambda one: one[0] < seconds, run_session(speller, decoder, typist)))
    decoder.finish()
    return begun


def rate(p300_uv: float, habits: Habits, with_language: bool, settings: SpellerSettings) -> float:
    speller = (Speller if with_language else WithoutLanguage)(settings, calibrated=True, seed=1)
    begun = trials(speller, typist_for(p300_uv, habits, 1, TEXT), model_for(p300_uv, habits, settings), TYPING_S)
    _, last = begun[-1]
    correct = sum(1 for _ in takewhile(lambda pair: pair[0] == pair[1], zip(last.text, TEXT, strict=False)))
    return 60 * correct / TYPING_S


def idle_selections(p300_uv: float, habits: Habits) -> int:
    """It begins in the middle of a word, where the prior is most peaked."""
    speller = Speller(calibrated=True, seed=2)
    for letter in ("BEC", "THE_Q", "SOMETH")[HABITS.index(habits)]:
        speller.choose(letter)
    begun = trials(speller, typist_for(p300_uv, habits, 2), model_for(p300_uv, habits, speller.settings), IDLE_S)
    return sum(trial.chosen is not None for _, trial in begun[1:])


def mean_and_range(values: list[float]) -> str:
    return f"{np.mean(values):.1f} ({min(values):.0f} to {max(values):.0f})"


def main() -> None:
    aucs = [
        [model_for(size, habits, SpellerSettings()).figures["p300"]["auc"] for habits in HABITS]
        for size in P300_SIZES_UV
    ]
    header = [f"AUC {np.mean(own):.2f}" for own in aucs]

    def row(name: str, with_language: bool, changes: dict) -> list[str]:
        settings = SpellerSettings(**changes)
        rates = [[rate(size, habits, with_language, settings) for habits in HABITS] for size in P300_SIZES_UV]
        return [name, *map(mean_and_range, rates)]

    table("Correct characters a minute, simulated typists", ["Speller", *header], (row(*step) for step in STEPS))
    estimates = [mean_and_range([expected_letters_per_min(auc) for auc in own]) for own in aucs]
    table("The estimate from the AUC alone", ["", *header], [["expected_letters_per_min", *estimates]])
    idle = [[idle_selections(size, habits) for habits in HABITS] for size in P300_SIZES_UV]
    table("Five minutes of looking away", ["", *header], [["Selections by each typist", *idle]])


if __name__ == "__main__":
    main()
