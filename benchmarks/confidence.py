"""Is the stated confidence of selections true? On a simulated person, attending and not, and on real spellers."""

import json
from collections.abc import Sequence

import numpy as np

from benchmarks.common import events, fit, p300_sets, stream_of, table, whole
from rtbci.events import Selection
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import marker_streams
from rtbci.simulation.scenario import GRID, load_scenario, simulate

PEOPLE = ((3.0, 0.175), (5.0, 0.1), (8.0, 0.175), (8.0, 0.125))  # P300 in µV, and seconds from flash to flash
TRIALS_EACH = 300
ROUND = 12  # flashes


def summary(name: str, selections: Sequence[Selection], text: Sequence[str | None]) -> list[object]:
    right = np.array([one.choice == letter for one, letter in zip(selections, text, strict=True)])
    sure, stated = np.array([[one.confident, one.probability] for one in selections]).T
    flashes = float(np.mean([one.flashes for one in selections]))
    return [
        name,
        len(right),
        int(sure.sum()),
        int(right[sure > 0].sum()),
        float(stated.mean()),
        float(right.mean()),
        round(flashes),
    ]


def simulated() -> list[list[object]]:
    random, rows = np.random.default_rng(0), []
    for number, (p300_uv, interval_s) in enumerate(PEOPLE):
        person = [
            f"eeg.p300_uv={p300_uv}",
            f"speller.interval_s={interval_s}",
            "speller.repetitions=12",
            "eeg.rate=128",
        ]
        model = fit("p300", [simulate(load_scenario("speller", [*person, f"eeg.seed={number}"]))])
        for attending in True, False:
            text = "".join(random.choice(list("".join(GRID)), TRIALS_EACH))
            session = [
                f'speller.text="{text}"',
                f"attending={json.dumps(attending)}",
                "labels=false",
                f"eeg.seed={10 + 2 * number + attending}",
            ]
            selections = events(Selection, "p300", model, simulate(load_scenario("speller", person + session)))
            area = model.fitted["p300"].figures["auc"]
            name = f"AUC {area:.2f}, {1000 * interval_s:.0f} ms, {'attending' if attending else 'not attending'}"
            rows.append(summary(name, selections, list(text) if attending else [None] * len(text)))
    return rows


def starting_late(recording: Recording, rounds: int) -> Recording:
    """Each trial without its first flashes. The stimuli stay, as they are still in the EEG."""
    markers, seen = [], 0
    for (text,), t in zip(*whole(stream_of(recording, "Markers")), strict=True):
        seen = seen + 1 if '"flash"' in text else 0
        markers.append((t, "stimulus" if 0 < seen <= rounds * ROUND else text))
    return Recording(recording.path, [stream_of(recording, "EEG"), *marker_streams("late", markers)], named=True)


def real() -> list[list[object]]:
    rows = []
    for name, training, tests in p300_sets():
        if tests[0][1]["text"]:
            model, selections, text = fit("p300", training), list[Selection](), list[str | None]()
            for recording, truth in tests:
                for rounds in range(10):
                    selections += events(Selection, "p300", model, starting_late(recording, rounds))
                    text += truth["text"]
            rows.append(summary(name, selections, text))
    return rows


def main() -> None:
    header = ["Trials", "Confident", "Of those, right", "Mean stated", "Right", "Flashes"]
    table("Simulated, at confidence 0.99", ["Person", *header], simulated())
    table("Real, each trial begun at each of its first ten rounds (so they overlap)", ["Recording", *header], real())


if __name__ == "__main__":
    main()
