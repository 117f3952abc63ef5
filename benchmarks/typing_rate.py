"""What each part of the speller adds, in correct characters a minute, and what someone who looks away types.

The typists are simulated, in benchmarks/typists.py, and go through the real pipeline. Needs the extra `sentences`.
"""

import json
import sys
import tempfile
from dataclasses import replace
from functools import cache
from itertools import takewhile
from pathlib import Path

import numpy as np

import rtbci
from benchmarks.common import table
from benchmarks.typists import HABITS, Habits, ImperfectTypist
from rtbci.app.speller import LONGEST_CALIBRATION_S
from rtbci.simulation.head import HeadSettings
from rtbci.simulation.session import run_session
from rtbci.speller import Speller, SpellerSettings, Trial, expected_letters_per_min
from rtbci.stages.p300.selection.stage import SENTENCE_PATIENCE_S

P300_SIZES_UV = 6.0, 9.0, 13.0
TYPING_S = 300.0
IDLE_S = 300.0
# Model-written, and used to choose no setting.
TEXT = (
    "PLEASE PUT THE BLUE BLANKET OVER MY FEET AND TURN OFF THE LAMP I HEARD THAT YOUR SISTER HAS FOUND A NEW JOB "
    "WE COULD GO DOWN TO THE HARBOUR IF THE WEATHER HOLDS DO NOT FORGET THAT THE CAT NEEDS FEEDING AT SIX "
    "THAT SOUP WAS MUCH BETTER THAN THE ONE WE HAD LAST WEEK HOW WAS THE CONCERT AND WHO DID YOU MEET THERE "
)
SENTENCE_MODEL = "HuggingFaceTB/SmolLM2-135M"
_FIXED = {"fit_pause": False, "confidence": 0.99}
_LINES = {**_FIXED, "flashes": "rows_columns", "interval_s": 0.175}
# Each adds to the one before: its name, what its trials' prior comes from, and its settings.
STEPS = (
    ("Rows and columns at 175 ms, confidence 0.99, undo", "nothing", {**_LINES, "completions": 0}),
    ("+ the language prior", "words", {**_LINES, "completions": 0}),
    ("+ word completions", "words", _LINES),
    ("+ flashes chosen from the posterior", "words", {**_FIXED, "interval_s": 0.175}),
    ("+ the default flash interval", "words", _FIXED),
    ("+ the person's own confidence", "words", {"fit_pause": False}),
    ("+ the person's own pause (the default)", "words", {}),
    ("+ a sentence model", "sentences", {}),
    ("The default, with gentle = true", "words", {"gentle": True}),
    ('The default, with layout = "rsvp"', "words", {"layout": "rsvp"}),
)


class WithoutLanguage(Speller):
    def next_trial(self) -> Trial:
        trial = super().next_trial()
        marker = json.loads(trial.marker)
        marker["prior"] = [1 / len(trial.cells)] * len(trial.cells)
        return replace(trial, marker=json.dumps(marker))


class WaitingSpeller(Speller):
    """At full speed a trial takes no time, so the sentence model is given the time that it would have had."""

    def next_trial(self) -> Trial:
        trial = super().next_trial()
        if sentences := self._keyboard.sentences:
            sentences.wait(SENTENCE_PATIENCE_S)
            if sentences.failure:
                sys.exit(sentences.failure)
        return trial


def typist_for(p300_uv: float, habits: Habits, seed: int, text: str = "") -> ImperfectTypist:
    head = HeadSettings(p300_uv=p300_uv, rate=128, seed=10 * HABITS.index(habits) + seed)
    return ImperfectTypist(head, habits, text)


@cache
def calibrate(
    p300_uv: float, habits: Habits, flashes: str, interval_s: float, gentle: bool, layout: str
) -> rtbci.Model:
    """On the speller's own cued trials, for as long as it would calibrate."""
    speller = Speller(SpellerSettings(flashes=flashes, interval_s=interval_s, gentle=gentle, layout=layout), seed=0)
    typist = typist_for(p300_uv, habits, seed=0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "typist.model"
        decoder = rtbci.Decoder("p300", labels=typist.labels, rate_hz=typist.rate_hz, learn=path)
        next(t for t, trial in run_session(speller, decoder, typist) if not trial.cue or t > LONGEST_CALIBRATION_S)
        decoder.finish()
        return rtbci.load_model(path)


def model_for(p300_uv: float, habits: Habits, settings: SpellerSettings) -> rtbci.Model:
    return calibrate(p300_uv, habits, settings.flashes, settings.interval_s, settings.gentle, settings.layout)


def trials(speller: Speller, typist: ImperfectTypist, model: rtbci.Model, seconds: float) -> list[tuple[float, Trial]]:
    speller.auc = model.figures["p300"]["auc"]
    decoder = rtbci.Decoder("p300", model, labels=typist.labels, rate_hz=typist.rate_hz)
    begun = list(takewhile(lambda one: one[0] < seconds, run_session(speller, decoder, typist)))
    decoder.finish()
    return begun


def rate(p300_uv: float, habits: Habits, prior: str, settings: SpellerSettings) -> float:
    kind = WithoutLanguage if prior == "nothing" else WaitingSpeller
    speller = kind(settings, language_model=SENTENCE_MODEL if prior == "sentences" else None, calibrated=True, seed=1)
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

    def row(name: str, prior: str, changes: dict) -> list[str]:
        settings = SpellerSettings(**changes)
        rates = [[rate(size, habits, prior, settings) for habits in HABITS] for size in P300_SIZES_UV]
        return [name, *map(mean_and_range, rates)]

    table("Correct characters a minute, simulated typists", ["Speller", *header], (row(*step) for step in STEPS))
    learned = [
        model_for(P300_SIZES_UV[-1], habits, SpellerSettings()).fitted["selection"].parameters for habits in HABITS
    ]
    rows = [[key, *(f"{own[key]:.2f}" for own in learned)] for key in ("search_s", "recovery_s", "neighbour_share")]
    table(f"What calibration learned, at {P300_SIZES_UV[-1]:g} µV", ["", "Attentive", "Middling", "Distracted"], rows)
    estimates = [mean_and_range([expected_letters_per_min(auc) for auc in own]) for own in aucs]
    table("The estimate from the AUC alone", ["", *header], [["expected_letters_per_min", *estimates]])
    idle = [[idle_selections(size, habits) for habits in HABITS] for size in P300_SIZES_UV]
    table("Five minutes of looking away", ["", *header], [["Selections by each typist", *idle]])


if __name__ == "__main__":
    main()
