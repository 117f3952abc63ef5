"""Figures of merit, from decisions and the truth."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtbci.base.arrays import Bools, Floats
from rtbci.dsp.scores import auc
from rtbci.events import Selection
from rtbci.streams.markers.trials import TrialRecord

Figures = dict[str, Any]
DETECTION_TOLERANCE_S = 0.2
STIMULUS_BIN_EDGES = 0.05, 0.15, 0.3, 0.5, 0.7, 0.9  # of the stated probability


def reliability(stated: Floats, happened: Bools, edges: Sequence[float]) -> list[Figures]:
    """Stated against observed probability, in bins."""
    bins = np.digitize(stated, edges)
    return [
        {
            "stated": float(stated[bins == k].mean()),
            "observed": float(happened[bins == k].mean()),
            "count": int((bins == k).sum()),
        }
        for k in np.unique(bins)
    ]


def stimulus_figures(evidence: Floats, probabilities: Floats, detected: Bools, targets: Bools) -> Figures:
    """A stimulus with no decision has NaN for its evidence, and counts as no evidence."""
    decided = np.isfinite(evidence)
    return {
        "auc": auc(np.nan_to_num(evidence), targets),
        "targets": int(targets.sum()),
        "nontargets": int((~targets).sum()),
        "undecided": int((~decided).sum()),
        "hit_rate": float(detected[targets].mean()),
        "false_positive_rate": float(detected[~targets].mean()),
        "reliability": reliability(probabilities[decided], targets[decided], STIMULUS_BIN_EDGES),
    }


def detection_figures(found: Floats, true: Floats, minutes: float) -> Figures:
    near = np.abs(found[:, None] - true) <= DETECTION_TOLERANCE_S
    return {"hit_rate": float(near.any(0).mean()), "false_alarms_per_min": float((~near.any(1)).sum() / minutes)}


def bits_per_choice(accuracy: float, choices: float) -> float:
    """Wolpaw's log₂ N + P log₂ P + (1 − P) log₂((1 − P) / (N − 1)) for N choices; 0 at or below chance."""
    if accuracy <= 1 / choices:
        return 0.0
    errors = (1 - accuracy) * math.log2((1 - accuracy) / (choices - 1)) if accuracy < 1 else 0.0
    return math.log2(choices) + accuracy * math.log2(accuracy) + errors


def selection_figures(pairs: Sequence[tuple[TrialRecord, Selection]]) -> Figures:
    right = np.array([selection.choice == trial.answer for trial, selection in pairs])
    confident = np.array([selection.confident for _, selection in pairs])
    stated = np.array([selection.probability for _, selection in pairs])
    seconds = float(np.mean([selection.decided_at - selection.t for _, selection in pairs]))
    bits = bits_per_choice(float(right.mean()), float(np.mean([len(trial.start.items or ()) for trial, _ in pairs])))
    return {
        "trials": len(pairs),
        "accuracy": float(right.mean()),
        "confident": int(confident.sum()),
        "confident_right": int(right[confident].sum()),
        "flashes_per_choice": float(np.mean([selection.flashes for _, selection in pairs])),
        "seconds_per_choice": seconds,
        "bits_per_min": 60 * bits / seconds if seconds > 0 else None,
        "expected": "".join(trial.answer or "?" for trial, _ in pairs),
        "spelled": "".join(selection.choice or "?" for _, selection in pairs),
        "reliability": reliability(stated, right, [0.5, 0.9, 0.99]),
    }


def accuracy_by_flashes(trials: Sequence[TrialRecord], evidence: dict[int, float]) -> Floats:
    """The share of trials whose leading choice is right after each flash. `evidence` is by the marker's `id`."""
    curves = []
    for trial in trials:
        choices, answer = trial.start.items or (), trial.answer
        shown = np.array([[choice in (flash.items or ()) for choice in choices] for flash in trial.flashes])
        totals = np.cumsum(shown * np.array([[evidence.get(id(flash), 0.0)] for flash in trial.flashes]), axis=0)
        leaders = totals == totals.max(1, keepdims=True)
        curves.append(leaders[:, choices.index(answer or "")] / leaders.sum(1))
    mean: Floats = np.mean([np.pad(curve, (0, max(map(len, curves)) - len(curve)), "edge") for curve in curves], axis=0)
    return mean


def resampled_accuracy(evidence: Floats, targets: Bools, choices: int, rounds: int) -> Floats:
    """The same without trials: after each round of one flash for each choice, with scores drawn at random."""
    random = np.random.default_rng(0)
    wanted = random.choice(evidence[targets], (1000, rounds)).cumsum(1)
    others = random.choice(evidence[~targets], (1000, rounds, choices - 1)).cumsum(1)
    accuracy: Floats = (wanted > others.max(2)).mean(0)
    return accuracy
