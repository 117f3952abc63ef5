"""Slow work that a stage can do without, when the service has fallen too far behind."""

from collections.abc import Callable
from dataclasses import dataclass

from rtbci.events import Event


@dataclass(frozen=True)
class SkippableWork:
    work: Callable[[], Event]
    skipped: Callable[[], Event]  # quickly makes the event that says so

    def __call__(self) -> Event:
        return self.work()
