"""Long work in short turns, between which the threads that decide get the interpreter."""

import sys
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

TURN_S = 0.0002


def run_in_turns(job: Callable[[], T]) -> T:
    """Do `job`, and after each short turn let a waiting thread run. Else it would wait for milliseconds.

    A profiling hook ends the turns, between two of the job's own calls. docs/figures.md says what this buys.
    """
    turn_ends_s = 0.0

    def end_turn_if_due(*_: object) -> None:
        nonlocal turn_ends_s
        if time.perf_counter() > turn_ends_s:
            time.sleep(0)
            turn_ends_s = time.perf_counter() + TURN_S

    if sys.getprofile() is not None:  # someone is profiling this thread
        return job()
    sys.setprofile(end_turn_if_due)
    try:
        return job()
    finally:
        sys.setprofile(None)
