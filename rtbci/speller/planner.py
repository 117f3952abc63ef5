"""Chooses which cells to light next, so that their scores say the most about which cell is attended.

A trial with n cells has n + 1 hypotheses: cell h is attended or, last, none is. Under h, flash k draws a response of
size s_kh, where 1 is a rested target's (rtbci/dsp/flash_response.py). Its score is taken as Normal(s_kh d′, 1).
Times are in seconds from the trial's first flash.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rtbci.base.arrays import Bools, Floats
from rtbci.dsp.flash_response import ExpectedResponses
from rtbci.events import ResponseHabits


@dataclass(frozen=True)
class PlannerTuning:
    """Guesses. No script chose them; benchmarks/typing_rate.py measures only how they do together."""

    rest_s: float = 0.39  # the least time before a cell is lit again
    recovered_share: float = 0.85  # of the person's response that must be back by then
    most_cells: int = 8
    most_cells_gentle: int = 4
    evidence_weight: float = 0.8  # flashes overlap, so their evidence does not quite add up
    largest_evidence: float = 6.0  # of one flash, as a log Bayes factor
    score_timeout_s: float = 1.5  # after this, a flash's score is no longer expected
    cue_chance: float = 0.4  # that a rested cue is in the next flash
    # That a flash may light the cue's neighbours. It shows how far they draw a response, but blurs the template.
    neighbour_chance: float = 0.35


TUNING = PlannerTuning()


def rest_s(habits: ResponseHabits) -> float:
    """How long a cell stays dark. Sooner, a flash would both draw a smaller response and put off a whole one."""
    return max(TUNING.rest_s, TUNING.recovered_share * habits.recovery_s)


class FlashPlanner:
    """One trial's flashes, and the posterior that their scores give so far.

    Args:
        prior: (n + 1,), over the hypotheses. A cell with none is never lit.
        columns: None if the cells do not lie on a grid, and so have no neighbours.
        d_prime: The distance between target and non-target scores, in standard deviations.
        pause_s: How long the person has had to find their cell when the first flash comes.
    """

    def __init__(
        self,
        prior: Floats,
        columns: int | None,
        d_prime: float,
        gentle: bool,
        random: np.random.Generator,
        habits: ResponseHabits,
        pause_s: float,
    ) -> None:
        self._responses = ExpectedResponses(len(prior) - 1, columns, habits, search_began_t=-pause_s)
        self._usable: Bools = prior[:-1] > 0
        self._log_posterior = np.log(prior + 1e-300)  # up to a constant
        self._d_prime = d_prime
        self._random = random
        self._columns = columns or len(prior)
        self._unscored: dict[int, tuple[float, Floats]] = {}  # by flash: its time, and its sizes s_k
        limit = TUNING.most_cells_gentle if gentle else TUNING.most_cells
        self._most_cells = int(np.clip(self._usable.sum() // 4, 1, limit))

    def idle_log_odds(self) -> float:
        return float(self._log_posterior[-1] - np.logaddexp.reduce(self._log_posterior[:-1]))

    def show(self, flash: int, t: float, cells: Sequence[int]) -> None:
        self._unscored[flash] = t, self._responses.show(t, cells)

    def score(self, flash: int, log_bayes_factor: float | None) -> None:
        """Update the posterior. The detector's log Bayes factor B is for a whole response; for one of size s it is

        s B + s (1 − s) d′² / 2
        """
        _, sizes = self._unscored.pop(flash, (0.0, None))
        if sizes is not None and log_bayes_factor is not None:
            evidence = np.clip(log_bayes_factor, -TUNING.largest_evidence, TUNING.largest_evidence)
            by_hypothesis = sizes * evidence + sizes * (1 - sizes) * self._d_prime**2 / 2
            self._log_posterior += TUNING.evidence_weight * by_hypothesis

    def most_informative_group(self, t: float) -> list[int]:
        """The cells that best tell apart the pairs of hypotheses that are still confused.

        With the confusions C and their graph Laplacian L = diag(C 1) − C, both (n + 1, n + 1), it maximises

            sᵀ L s = Σ_{i<j} C_ij (s_i − s_j)²

        over the flash's sizes s, taken as the sum of those of its cells. Cells are added greedily while that grows,
        so the first is the best single one.
        """
        confusion = self._confusion(t)
        laplacian = np.diag(confusion.sum(1)) - confusion
        sizes = self._sizes_by_cell()
        products = sizes @ laplacian @ sizes.T  # (n, n)
        gains = np.diag(products) * self._random.uniform(0.99, 1, len(products))  # the jitter breaks ties
        free = self._rested(t)
        group: list[int] = []
        while free.any() and len(group) < self._most_cells:
            cell = int(np.where(free, gains, -np.inf).argmax())
            if group and gains[cell] <= 0:
                break
            group.append(cell)
            gains += 2 * products[cell]
            self._exclude(free, cell)
        return group

    def _confusion(self, t: float) -> Floats:
        """C_ij = p_i p_j exp(−d′² / 8 · Σ_k (s_ki − s_kj)²), for the posterior p and the flashes k not yet scored.

        The exponential is the Bhattacharyya coefficient: how much their scores will overlap under the two hypotheses.
        """
        posterior = np.exp(self._log_posterior - self._log_posterior.max())
        posterior /= posterior.sum()
        confusion = np.outer(posterior, posterior)
        due = np.array([sizes for shown_t, sizes in self._unscored.values() if t - shown_t < TUNING.score_timeout_s])
        if len(due):
            energies = (due**2).sum(0)
            squared_distances = energies[:, None] + energies - 2 * due.T @ due
            confusion *= np.exp(-(self._d_prime**2) / 8 * squared_distances)
        return confusion

    def random_group(self, t: float, cue: int | None) -> list[int]:
        """It looks like a planned group: a cue is lit about as often as a likely choice is."""
        free = self._rested(t)
        group: list[int] = []
        order = self._random.permutation(len(free)).tolist()
        if cue is not None and self._most_cells > 1:
            order.remove(cue)
            if self._random.random() < TUNING.cue_chance:
                order.insert(0, cue)
            elif self._random.random() >= TUNING.neighbour_chance:
                self._exclude(free, cue)
        for cell in order:
            if free[cell] and len(group) < self._most_cells:
                group.append(cell)
                self._exclude(free, cell)
        return group or np.flatnonzero(self._rested(t))[:1].tolist()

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

    def _sizes_by_cell(self) -> Floats:
        """(n, n + 1): the response that lighting one rested cell draws, under each hypothesis."""
        count = len(self._usable)
        sizes = np.eye(count, count + 1)
        np.put_along_axis(sizes, self._responses.beside, self._responses.habits.neighbour_share, axis=1)
        sizes[:, -1] = 0
        return sizes

    def _rested(self, t: float) -> Bools:
        """The cells that may be lit now; failing any, those that have waited longest."""
        lit_at = np.where(self._usable, self._responses.lit_at, np.inf)
        rested: Bools = lit_at <= max(t - rest_s(self._responses.habits), lit_at.min())
        return rested

    def _exclude(self, free: Bools, cell: int) -> None:
        """A group never holds two cells side by side."""
        beside = self._responses.beside[cell]
        free[cell] = False
        free[beside[beside < len(free)]] = False
