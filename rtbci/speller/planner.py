"""Chooses which cells to light next."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rtbci.base.arrays import Bools, Floats
from rtbci.dsp.flash_response import ExpectedResponses


@dataclass(frozen=True)
class PlannerTuning:
    """Chosen with simulated typists, from weak to strong; benchmarks/typing_rate.py runs the same kind of test."""

    rest_s: float = 0.39  # before a cell is lit again, so that its response has recovered
    most_cells: int = 8
    most_cells_gentle: int = 4
    evidence_weight: float = 0.8  # flashes overlap, so their evidence does not quite add up
    largest_evidence: float = 6.0  # of one flash, as a log Bayes factor
    score_timeout_s: float = 1.5  # after this, a flash's score is no longer expected
    cue_chance: float = 0.4  # that a rested cue is in the next flash


TUNING = PlannerTuning()


class FlashPlanner:
    """One trial's flashes, and what their scores say so far. Times count from its first flash.

    Args:
        prior: For each cell and, last, for attending to none. Cells without any are never lit.
        separation: The distance between target and other scores, in standard deviations.
    """

    def __init__(self, prior: Floats, columns: int, separation: float, gentle: bool, random: np.random.Generator):
        self._responses = ExpectedResponses(len(prior) - 1, columns)
        self._usable: Bools = prior[:-1] > 0
        self._log_posterior = np.log(prior + 1e-300)
        self._separation, self._random, self._columns = separation, random, columns
        self._unscored: dict[int, tuple[float, Floats]] = {}
        limit = TUNING.most_cells_gentle if gentle else TUNING.most_cells
        self._most_cells = int(np.clip(self._usable.sum() // 4, 1, limit))

    def posterior(self) -> Floats:
        weights: Floats = np.exp(self._log_posterior - self._log_posterior.max())
        weights /= weights.sum()
        return weights

    def idle_log_odds(self) -> float:
        return float(self._log_posterior[-1] - np.logaddexp.reduce(self._log_posterior[:-1]))

    def show(self, flash: int, t: float, cells: Sequence[int]) -> None:
        self._unscored[flash] = t, self._responses.show(t, cells)

    def score(self, flash: int, log_bayes_factor: float | None) -> None:
        _, sizes = self._unscored.pop(flash, (0.0, None))
        if sizes is not None and log_bayes_factor is not None:
            evidence = np.clip(log_bayes_factor, -TUNING.largest_evidence, TUNING.largest_evidence)
            # For Gaussian scores, this turns the evidence for a whole response into that for one of each size.
            partial = sizes * evidence + sizes * (1 - sizes) * self._separation**2 / 2
            self._log_posterior += TUNING.evidence_weight * partial

    def most_informative_group(self, t: float) -> list[int]:
        """The group that best tells apart the pairs of hypotheses that are still confused.

        A pair's confusion is the product of its probabilities, times how much the scores that are still to come would
        overlap under the two (their Bhattacharyya coefficient). Cells are added while that lowers the sum over pairs.
        """
        probabilities = self.posterior()
        confusion = np.outer(probabilities, probabilities)
        awaited = np.array(
            [sizes for shown_at, sizes in self._unscored.values() if t - shown_at < TUNING.score_timeout_s]
        )
        if len(awaited):
            energies = (awaited**2).sum(0)
            distances = energies[:, None] + energies - 2 * awaited.T @ awaited
            confusion *= np.exp(-(self._separation**2) / 8 * distances)
        # For responses s under the hypotheses, s·L·s sums each pair's confusion times its squared difference.
        laplacian = np.diag(confusion.sum(1)) - confusion
        effects = self._effects()
        together = effects @ laplacian @ effects.T
        gains = np.diag(together) * self._random.uniform(0.99, 1, len(together))  # breaks ties
        free, group = self._rested(t), list[int]()
        while free.any() and len(group) < self._most_cells:
            cell = int(np.where(free, gains, -np.inf).argmax())
            if group and gains[cell] <= 0:
                break
            group.append(cell)
            gains += 2 * together[cell]
            self._exclude(free, cell)
        return group

    def random_group(self, t: float, cue: int | None) -> list[int]:
        """It looks like a planned group: a cue is lit about as often as a likely choice is."""
        free, group = self._rested(t), list[int]()
        order = self._random.permutation(len(free)).tolist()
        if cue is not None and self._most_cells > 1:
            order.remove(cue)
            if self._random.random() < TUNING.cue_chance:
                order.insert(0, cue)
        for cell in order:
            if free[cell] and len(group) < self._most_cells:
                group.append(cell)
                self._exclude(free, cell)
        return group or np.flatnonzero(free)[:1].tolist()

    def rows_and_columns(self) -> Iterator[list[int]]:
        """Rows and columns without end, each once in every round."""
        cells = np.flatnonzero(self._usable)
        lines = [cells[line == n].tolist() for line in divmod(cells, self._columns) for n in np.unique(line)]
        lines = [line for line in lines if len(line) < len(cells)]
        last = None
        while True:
            order = self._random.permutation(len(lines)).tolist()
            if order[0] == last:  # the same line twice would look like one long flash
                order.reverse()
            last = order[-1]
            yield from (lines[n] for n in order)

    def _effects(self) -> Floats:
        """(cells, hypotheses): the response that lighting one rested cell draws."""
        count = len(self._usable)
        effects = np.eye(count, count + 1)
        np.put_along_axis(effects, self._responses.beside, self._responses.neighbour_share, axis=1)
        effects[:, -1] = 0
        return effects

    def _rested(self, t: float) -> Bools:
        """The cells that may be lit now; failing any, those that have waited longest."""
        lit_at = np.where(self._usable, self._responses.lit_at, np.inf)
        rested: Bools = lit_at <= max(t - TUNING.rest_s, lit_at.min())
        return rested

    def _exclude(self, free: Bools, cell: int) -> None:
        beside = self._responses.beside[cell]
        free[cell] = False
        free[beside[beside < len(free)]] = False
