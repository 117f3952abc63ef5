"""Simulated typists whose responses the speller does not know.

The selection stage and the planner expect the responses of rtbci/dsp/flash_response.py. These typists share neither
its code, its shapes nor its values, so that a typing rate does not measure a model against itself.
"""

import math
from dataclasses import dataclass

import numpy as np

from rtbci.simulation.head import HeadSettings
from rtbci.simulation.session import SimulatedPerson
from rtbci.streams.types import Marker


@dataclass(frozen=True)
class Habits:
    """Guesses, fixed before the benchmark was first run."""

    recovery_s: float  # the time constant with which the response comes back after any response
    spread_cells: float  # the SD of the Gaussian field of attention, which also takes in diagonal cells
    lapse_share: float  # of the time, spent in lapses that draw no response
    search_s: float  # the median time to find the next cell, from the start of a trial
    slip_share: float  # of trials, in which a cell beside the wanted one is watched


HABITS = (
    Habits(recovery_s=0.2, spread_cells=0.45, lapse_share=0.05, search_s=1.0, slip_share=0.01),
    Habits(recovery_s=0.35, spread_cells=0.6, lapse_share=0.1, search_s=1.5, slip_share=0.02),
    Habits(recovery_s=0.5, spread_cells=0.75, lapse_share=0.2, search_s=2.0, slip_share=0.04),
)
LAPSE_S = 2.0  # attention holds or lapses for this long at a time
SEARCH_LOG_SD = 0.4


class ImperfectTypist(SimulatedPerson):
    """Watches a cue, or else types `text`. It takes from `Typist` only which choice comes next.

    A flash at time t draws a P300 of the size g · (1 − a · exp(−(t − t₀) / recovery_s)), where 1 is a full one.
    Here g = exp(−d² / (2 spread_cells²)) for the distance d from the watched cell to the nearest lit one, and a is what
    the earlier flashes had used up at the last one's time t₀.
    """

    def __init__(self, head: HeadSettings, habits: Habits, text: str) -> None:
        super().__init__(head, text)
        self._habits = habits
        self._random = np.random.default_rng([head.seed, 2])
        self._distances: dict[str, float] = {}  # from the watched cell, in cells; empty while looking away
        self._found_at = 0.0
        self._lapsing = False
        self._next_lapse_draw_t = 0.0
        self._used_up = 0.0
        self._last_flash_t = 0.0

    def see(self, t: float, marker: str) -> None:
        parsed = self._parser.parse(marker, t)
        if parsed.kind == "trial":
            self._find_cell(parsed)
        elif parsed.kind == "stimulus":
            self.head.see(t, self._response(parsed))

    def _find_cell(self, trial: Marker) -> None:
        self.typist.see(trial)
        self._found_at = trial.t + self._habits.search_s * self._random.lognormal(0, SEARCH_LOG_SD)
        if trial.columns is None:  # the choices come one at a time, so only the wanted one draws a response
            wanted = self.typist.wanted
            self._distances = {choice: 0 if choice == wanted else math.inf for choice in trial.items} if wanted else {}
            return
        places = {choice: divmod(place, trial.columns) for place, choice in enumerate(trial.items)}
        watched = places.get(self.typist.wanted)
        if watched and self._random.random() < self._habits.slip_share:
            beside = [place for place in places.values() if math.dist(place, watched) == 1]
            watched = beside[self._random.integers(len(beside))]
        self._distances = {choice: math.dist(place, watched) for choice, place in places.items()} if watched else {}

    def _response(self, flash: Marker) -> float:
        if flash.t >= self._next_lapse_draw_t:
            self._lapsing = self._random.random() < self._habits.lapse_share
            self._next_lapse_draw_t = flash.t + LAPSE_S
        if not self._distances or self._lapsing or flash.t < self._found_at:
            return 0.0
        distance = min(self._distances[item] for item in flash.items)
        attention = math.exp(-(distance**2) / (2 * self._habits.spread_cells**2))
        self._used_up *= math.exp(-(flash.t - self._last_flash_t) / self._habits.recovery_s)
        response = attention * (1 - self._used_up)
        self._used_up += response
        self._last_flash_t = flash.t
        return response
