"""Runs an rtbci command that refits all the time, with other tricks off for each refit: switched.py LOG ARGUMENT...

LOG gets a line of JSON for each period, which is a rest and then a refit. The conditions take turns, forwards and then
backwards, so that neither the growing fits nor the machine's moods favour one.
"""

import gc
import json
import math
import os
import sys
import time
from itertools import cycle
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from rtbci import cli
from rtbci.base import memory, turns
from rtbci.bus import frames
from rtbci.dsp.evidence import filter as evidence_filter
from rtbci.engine import learning, trainer
from rtbci.live import interpreter, scheduling, service, sinks  # noqa: F401
from rtbci.lsl import direct
from rtbci.lsl.library import local_clock, pylsl

REST_S = 1.5
TRICKS = (
    "turns",
    "pauses",
    "quick switches",
    "collection by hand",
    "late denoising",
    "display between decisions",
    "liblsl keeps the GIL",
    "libzmq keeps the GIL",
    "slices",
)
CONDITIONS = {
    "all on": (),
    **{f"without {trick}": (trick,) for trick in TRICKS},
    "only turns and slices": [trick for trick in TRICKS if trick not in ("turns", "slices")],
    "all off": TRICKS,
}
off: set[str] = set()


def unless_off(trick: str, owner: Any, name: str, plain: Any) -> None:
    tricky = getattr(owner, name)
    setattr(owner, name, lambda *arguments: (plain if trick in off else tricky)(*arguments))


def switch_off(tricks: Any, usual: dict[str, Any]) -> None:
    off.clear()
    off.update(tricks)
    sys.setswitchinterval(0.005 if "quick switches" in off else interpreter.SWITCH_INTERVAL_S)
    if "run" in sys.argv:
        (gc.enable if "collection by hand" in off else gc.disable)()
    sinks.HEAD_START_S = 0 if "late denoising" in off else usual["head start"]
    frames._zmq_send = None if "libzmq keeps the GIL" in off else usual["send"]
    evidence_filter.VALUES_PER_SLICE = 10**9 if "slices" in off else usual["slice"]


def install_switches() -> dict[str, Any]:
    def at_once(job: Any, _: Any) -> Any:
        return job()

    def public_pull(self: Any) -> Any:
        return direct._public_pull(self._inlet, 0.1)()

    unless_off("turns", sinks, "run_in_turns", at_once)
    unless_off("turns", learning, "run_in_turns", at_once)
    unless_off("pauses", scheduling.BackgroundScheduler, "give_way", lambda _: turns.let_others_run())
    unless_off("pauses", scheduling.BackgroundScheduler, "wait", lambda _: None)
    unless_off("collection by hand", gc, "collect", lambda *_: 0)
    unless_off("display between decisions", sinks.EegSink, "_is_near_decision", lambda *_: False)
    unless_off("liblsl keeps the GIL", direct._DirectPull, "pull", public_pull)
    for name, module in list(sys.modules.items()):
        if name.startswith("rtbci.live.") and hasattr(module, "local_clock"):
            unless_off("liblsl keeps the GIL", module, "local_clock", pylsl.local_clock)
    return {"head start": sinks.HEAD_START_S, "send": frames._zmq_send, "slice": evidence_filter.VALUES_PER_SLICE}


class Periods:
    """Takes over the trainer's timetable."""

    def __init__(self, log: Path, usual: dict[str, Any]) -> None:
        self._log = log
        self._usual = usual
        self._conditions = cycle([*CONDITIONS, *reversed(CONDITIONS)])
        self._step = trainer.Trainer.step
        self._refit_is_due = False
        self._begin()
        trainer.Trainer.step = lambda *arguments: self.step(*arguments)
        trainer.Trainer._wants_fit = lambda *_: self._refit_is_due
        gc.callbacks.append(self._time_collection)

    def _begin(self) -> None:
        self._condition = next(self._conditions)
        self._began_s = local_clock()
        self._collection_began_s = self._longest_collection_s = 0.0

    def _time_collection(self, phase: str, _: object) -> None:
        if phase == "start":
            self._collection_began_s = time.perf_counter()
        else:
            self._longest_collection_s = max(self._longest_collection_s, time.perf_counter() - self._collection_began_s)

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
                "collection_s": self._longest_collection_s,
            }
            with self._log.open("a") as log:
                print(json.dumps(period), file=log)
            self._begin()
            switch_off(CONDITIONS[self._condition], self._usual)
        elif self._refit_is_due:
            self._began_s = local_clock()  # too early to learn anything
        return updates


if __name__ == "__main__":
    if os.environ.get("KEEP_FREED_MEMORY"):
        memory._trim = memory._set_option = None
    Periods(Path(sys.argv.pop(1)), install_switches())
    cli.main()
