"""Runs an rtbci command that refits all the time, with other tricks off for each refit: switched.py LOG ARGUMENT...

LOG gets a line of JSON for each period, which is a rest and then a refit. The conditions take turns, forwards and then
backwards, so that neither the growing fits nor the machine's moods favour one.
"""

import json
import math
import sys
from itertools import cycle
from pathlib import Path
from typing import Any

from rtbci import cli
from rtbci.base.turns import run_in_turns
from rtbci.dsp.evidence import filter as evidence_filter
from rtbci.engine import learning, trainer
from rtbci.live import sinks
from rtbci.lsl.library import local_clock

REST_S = 1.5
VALUES_PER_SLICE = evidence_filter.VALUES_PER_SLICE
TRICKS_BY_CONDITION = {
    "both": ("turns", "slices"),
    "without turns": ("slices",),
    "without slices": ("turns",),
    "neither": (),
}


def use_only(tricks: tuple[str, ...]) -> None:
    sinks.run_in_turns = learning.run_in_turns = run_in_turns if "turns" in tricks else lambda job: job()
    evidence_filter.VALUES_PER_SLICE = VALUES_PER_SLICE if "slices" in tricks else 10**9


class Periods:
    """Takes over the trainer's timetable."""

    def __init__(self, log: Path) -> None:
        self._log = log
        self._conditions = cycle([*TRICKS_BY_CONDITION, *reversed(TRICKS_BY_CONDITION)])
        self._step = trainer.Trainer.step
        self._refit_is_due = False
        self._begin()
        trainer.Trainer.step = lambda *arguments: self.step(*arguments)
        trainer.Trainer._wants_fit = lambda *_: self._refit_is_due

    def _begin(self) -> None:
        self._condition = next(self._conditions)
        self._began_s = local_clock()
        use_only(TRICKS_BY_CONDITION[self._condition])

    def step(self, own: trainer.Trainer, *arguments: Any) -> Any:
        fit_began_s = local_clock()
        self._refit_is_due = fit_began_s > self._began_s + REST_S
        own._busy_until_s = -math.inf
        updates = self._step(own, *arguments)
        if any(update.fitted for update in updates):
            period = {
                "condition": self._condition,
                "began_s": self._began_s,
                "ended_s": local_clock(),
                "fit_s": local_clock() - fit_began_s,
            }
            with self._log.open("a") as log:
                print(json.dumps(period), file=log)
            self._begin()
        elif self._refit_is_due:
            self._began_s = local_clock()  # too early to learn anything
        return updates


if __name__ == "__main__":
    Periods(Path(sys.argv.pop(1)))
    cli.main()
