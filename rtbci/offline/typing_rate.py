"""Correct characters a minute, with pauses and corrections counted."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rtbci.engine.speller_settings import LONGEST_CHOICE, SpellerSettings
from rtbci.events import Selection
from rtbci.language.choices import UNDO, is_word, written
from rtbci.offline.measures import Figures
from rtbci.streams.markers.trials import TrialRecord

LONGEST_PAUSE_S = 30.0  # a longer gap between two trials is a break, and no part of typing


def pauses_s(trials: Sequence[TrialRecord]) -> list[float]:
    """From each trial's last flash to the next one's first, in one recording."""
    gaps = [later.flashes[0].t - one.flashes[-1].t for one, later in pairwise(trials) if one.flashes and later.flashes]
    return [gap for gap in gaps if 0 <= gap <= LONGEST_PAUSE_S]


def copying_figures(pairs: Sequence[tuple[TrialRecord, Selection]], pauses: Sequence[float]) -> Figures:
    """For trials whose answer is known, as if each had stopped at its selection.

    Each takes its flashes and the recordings' usual pause. A selection that is not confident types nothing, and a
    wrong one costs a right one, which has to undo it.
    """
    pause_s = float(np.median(pauses)) if pauses else SpellerSettings().pause_s
    seconds = sum(pause_s + max(0.0, pick.decided_at - trial.first_flash_t) for trial, pick in pairs)
    gains = [_characters(trial) for trial, pick in pairs if pick.confident and pick.choice == trial.answer]
    wrong = sum(pick.confident for _, pick in pairs) - len(gains)
    characters = max(0, len(gains) - wrong) * float(np.mean(gains)) if gains else 0.0
    return {"pause_s": pause_s, "correct_chars_per_min": 60 * characters / seconds if seconds > 0 else None}


def _characters(trial: TrialRecord) -> int:
    """What its answer adds to the text. Anything but a word completion counts as one."""
    answer, context = trial.answer or UNDO, (trial.start.context or "").replace("_", " ")
    return max(1, len(written(context, answer)) - len(context)) if is_word(answer) else 1


def free_typing_figures(recordings: Sequence[Sequence[TrialRecord]]) -> Figures:
    """For trials with a `context` and no cue: how the text grew at the time. What was never undone counts as right."""
    changes, seconds = list[int](), 0.0
    for trials in recordings:
        for one, later in pairwise(trials):
            before, after = one.start.context, later.start.context
            if before is None or after is None or one.answer is not None:
                continue
            if later.start.t - (one.flashes[-1] if one.flashes else one.start).t > LONGEST_PAUSE_S:
                continue
            seconds += later.start.t - one.start.t
            changes.append(0 if _replaced(before, after) else len(after) - len(before))
    if seconds <= 0:
        return {}
    return {
        "trials": len(changes),
        "corrections": sum(change < 0 for change in changes),
        "characters": sum(changes),
        "correct_chars_per_min": 60 * max(0, sum(changes)) / seconds,
    }


def _replaced(before: str, after: str) -> bool:
    """Whether the text was cleared or brought back, or the context now leaves out its beginning."""
    shorter, longer = sorted([before, after], key=len)
    return len(longer) - len(shorter) > LONGEST_CHOICE or (not shorter and len(longer.split()) > 1)
