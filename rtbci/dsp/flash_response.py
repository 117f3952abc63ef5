"""How large a response a flash should draw, under each hypothesis about what the person is attending to."""

from collections.abc import Sequence

import numpy as np

from rtbci.base.arrays import Floats, Indices

# Both are guesses from the scores in real spellers; no committed script chooses them.
# A target's response grows in proportion to the time since the last target, and is whole from this time on.
RECOVERY_S = 0.36
# The score of a flash beside the wanted cell, as a share of a target's. Calibration fits the person's own.
NEIGHBOUR_SHARE = 0.2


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
        self, count: int, columns: int | None, neighbour_share: float = NEIGHBOUR_SHARE, recovery_s: float = RECOVERY_S
    ) -> None:
        self.beside, self.neighbour_share = cells_beside(count, columns), neighbour_share
        self.lit_at = np.full(count, -np.inf)
        self._recovery_s = recovery_s

    def show(self, t: float, cells: Sequence[int]) -> Floats:
        """Note a flash, and return its response's amplitude under each hypothesis, where 1 is a rested target's."""
        lit, sizes = np.array(cells, np.int64), np.zeros(len(self.lit_at) + 1)
        sizes[self.beside[lit]] = self.neighbour_share
        sizes[lit] = np.minimum(1, np.abs(t - self.lit_at[lit]) / self._recovery_s) if self._recovery_s else 1
        sizes[-1] = 0
        self.lit_at[lit] = t
        return sizes
