"""How large a response a flash should draw, under each hypothesis about what the person is attending to.

With the person's habits, a flash that comes t seconds after the last trial ended draws the amplitude

    F((t − search_s) / search_sd_s) ×  min(1, Δt / recovery_s)   if it lights the wanted cell, Δt after the last did
                                       neighbour_share           if it lights a cell beside that one

and otherwise none. The first factor is the chance that they have found the cell, where F is logistic with unit SD.
"""

import math
from collections.abc import Sequence

import numpy as np

from rtbci.base.arrays import Floats, Indices
from rtbci.events import ResponseHabits

# Guesses from the scores in real spellers; no committed script chooses them. Calibration fits the person's own.
USUAL_HABITS = ResponseHabits(search_s=0.0, search_sd_s=0.0, recovery_s=0.36, neighbour_share=0.2)


def chance_seen(habits: ResponseHabits, searched_s: Floats | float) -> Floats | float:
    """That the wanted cell has been found, so long after the last trial ended."""
    if not habits.search_s:
        return 1.0
    sds = (searched_s - habits.search_s) / max(habits.search_sd_s, 1e-3)
    chance: Floats = (1 + np.tanh(sds * math.pi / math.sqrt(12))) / 2
    return chance


def recovered_share(habits: ResponseHabits, since_target_s: Floats) -> Floats | float:
    return np.minimum(1, np.abs(since_target_s) / habits.recovery_s) if habits.recovery_s else 1.0


def cells_beside(count: int, columns: int | None) -> Indices:
    """For each of `count` cells, the four that share a side with it. Where there is none it has `count`."""
    if columns is None:
        return np.full((count, 4), count)
    cells = np.arange(count)
    left = np.where(cells % columns > 0, cells - 1, count)
    right = np.where(cells % columns < columns - 1, cells + 1, count)
    beside = np.stack([left, right, cells - columns, cells + columns], axis=1)
    return np.where((beside >= 0) & (beside < count), beside, count)


class ExpectedResponses:
    """Follows one trial's flashes. The hypotheses are its `count` choices and, last, that none is attended."""

    def __init__(
        self, count: int, columns: int | None, habits: ResponseHabits = USUAL_HABITS, search_began_t: float = -math.inf
    ) -> None:
        self.beside = cells_beside(count, columns)
        self.habits = habits
        self.lit_at = np.full(count, -np.inf)
        self._search_began_t = search_began_t

    def show(self, t: float, cells: Sequence[int]) -> Floats:
        """Note a flash, and return its response's amplitude under each hypothesis, where 1 is a rested target's."""
        lit = np.array(cells, np.int64)
        sizes = np.zeros(len(self.lit_at) + 1)
        sizes[self.beside[lit]] = self.habits.neighbour_share
        sizes[lit] = recovered_share(self.habits, t - self.lit_at[lit])
        sizes[-1] = 0
        self.lit_at[lit] = t
        return sizes * chance_seen(self.habits, t - self._search_began_t)
