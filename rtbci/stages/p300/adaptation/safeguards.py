"""Which refits may take effect, and when to go back.

Learning from one's own choices confirms itself, so each rule leans on the proved model: the last that labels proved.
"""

import math
from collections import deque

from rtbci.base.arrays import Bools, Floats
from rtbci.dsp import scores
from rtbci.language.choices import UNDO
from rtbci.stages.p300.adaptation.segments import TrialOutcome
from rtbci.stages.p300.adaptation.tuning import SAFEGUARDS


def does_worse(new_scores: Floats, old_scores: Floats, targets: Bools) -> bool:
    """Whether a refit's cross-validated scores are clearly worse than those of the model in use, on unseen stimuli."""
    if (fewer := min(targets.sum(), (~targets).sum())) < SAFEGUARDS.least_compared:
        return False
    old = scores.auc(old_scores, targets)
    standard_error = math.sqrt(old * (1 - old) / (2 * fewer))
    return scores.auc(new_scores, targets) < old - max(SAFEGUARDS.auc_tolerance, standard_error)


def least_share_kept(ground: float, from_labels: bool) -> float:
    """How much of the proved model's d′ a refit must keep, on the response and the background that its labels taught.

    `ground` is the share of that d′ which the proved model has reached today: about 1 if it is this person's, and less
    if it is someone else's. New labels may overrule a model that does not fit at all; pseudo-labels never may.
    """
    floor = -1.0 if from_labels else SAFEGUARDS.least_share_kept
    if ground < SAFEGUARDS.least_ground:
        return floor
    return max(floor, SAFEGUARDS.share_kept * min(ground, 1.0) ** 2)


class WarningSigns:
    """Watches what becomes of the trials in use, for signs that the model has gone bad."""

    def __init__(self) -> None:
        self._selections = deque[str](maxlen=SAFEGUARDS.undo_memory)
        self._missed = deque[bool](maxlen=SAFEGUARDS.missed_memory)
        self._chance_of_repeats = 1.0

    def update(self, trial: TrialOutcome, proved_choice: str | None) -> str | None:
        """The sign, if there now is one. `proved_choice`: what the proved model is sure of, and surer than this one."""
        self._missed.append(proved_choice not in (None, trial.selected))
        if trial.selected is not None:
            is_repeat = bool(self._selections) and trial.selected == self._selections[-1]
            self._chance_of_repeats = self._chance_of_repeats / len(trial.start.items or "_") if is_repeat else 1.0
            self._selections.append(trial.selected)
        if self._selections.count(UNDO) >= SAFEGUARDS.most_undos:
            return "undos"
        if self._chance_of_repeats < SAFEGUARDS.least_chance_of_repeats:
            return "repeats"
        return "missed_choices" if sum(self._missed) >= SAFEGUARDS.most_missed else None
