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


def followed_by(work: Callable[[], Event], finish: Callable[[Event], Event]) -> Callable[[], Event]:
    """`work`, with its event passed through `finish`. It can be skipped if `work` can."""
    if isinstance(work, SkippableWork):
        return SkippableWork(followed_by(work.work, finish), followed_by(work.skipped, finish))
    return lambda: finish(work())
