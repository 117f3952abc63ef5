"""Long work in short turns, between which the threads that decide get the interpreter."""

import sys
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

TURN_S = 0.0002  # how long a job keeps the interpreter before it lets other threads in


def let_others_run() -> None:
    """A thread that waits for the interpreter gets it now. Python by itself would make it wait for milliseconds."""
    time.sleep(0)


def run_in_turns(job: Callable[[], T], give_way: Callable[[], None]) -> T:
    """Do long work, and after each short turn call `give_way`, between two of the work's own calls."""
    turn_ends_s = 0.0

    def end_turn_if_due(*_: object) -> None:
        nonlocal turn_ends_s
        if time.perf_counter() > turn_ends_s:
            give_way()
            turn_ends_s = time.perf_counter() + TURN_S

    if sys.getprofile() is not None:  # someone is profiling this thread
        return job()
    sys.setprofile(end_turn_if_due)
    try:
        return job()
    finally:
        sys.setprofile(None)
