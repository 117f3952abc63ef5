"""Which trial a marker belongs to, and which stimulus an event answers."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from rtbci.base.limits import MAX_FLASHES_PER_TRIAL
from rtbci.events import P300, Erp
from rtbci.streams.types import Marker


@dataclass(eq=False)
class TrialRecord:
    """A `trial` marker and the flashes since. A reader that keeps more about each trial subclasses this."""

    start: Marker
    flashes: list[Marker] = field(default_factory=list, kw_only=True)

    @property
    def first_flash_t(self) -> float:
        return (self.flashes[0] if self.flashes else self.start).t

    @property
    def answer(self) -> str | None:
        """The choice that the person wanted: the cue, or else the one that the flashes' labels point to."""
        if self.flashes and self.start.cue in (self.start.items or ()):
            return self.start.cue
        return self.choice_that_fits((flash, flash.target) for flash in self.flashes)

    def choice_that_fits(self, labelled_flashes: Iterable[tuple[Marker, bool | None]]) -> str | None:
        """The one choice that every target flash shows and no non-target does, if there is just one."""
        possible = set(self.start.items or ())
        for flash, is_target in labelled_flashes:
            if is_target is not None:
                shown = set(flash.items or ())
                possible = possible & shown if is_target else possible - shown
        return possible.pop() if len(possible) == 1 else None


Record = TypeVar("Record", bound=TrialRecord)
Note = TypeVar("Note")


class TrialTracker(Generic[Record]):
    """Follows the current trial. Each reader has its own, since learners run a second behind the stages."""

    def __init__(self, make_record: Callable[[Marker], Record]) -> None:
        self._make_record = make_record
        self.current: Record | None = None
        self._active_t = -math.inf  # the newest flash or end of any trial

    def mark(self, marker: Marker) -> Record | None:
        """Take any marker. If it is a flash of the current trial, return that trial."""
        if marker.kind == "trial":
            self.current = self._make_record(marker)
        elif marker.kind == "end":
            self._active_t = marker.t
            self.end()
        elif self.current and marker.items is not None:
            self._active_t = marker.t
            if len(self.current.flashes) < MAX_FLASHES_PER_TRIAL:
                self.current.flashes.append(marker)
            return self.current
        return None

    def search_began_t(self, start: Marker) -> float:
        """When the person could begin to look for a new trial's choice: as the last one ended. Ask before any flash.

        The trial's own marker does not tell, since many programs send it only after their pause.
        """
        return self._active_t if self._active_t <= start.t else -math.inf

    def end(self) -> None:
        self.current = None


def trials_in(markers: Iterable[Marker]) -> list[TrialRecord]:
    tracker = TrialTracker(TrialRecord)
    trials = []
    for marker in markers:
        tracker.mark(marker)
        if marker.kind == "trial" and tracker.current:
            trials.append(tracker.current)
    return trials


class AwaitedStimuli(Generic[Note]):
    """The stimuli whose `p300` or `erp` event is still to come, each with its reader's note."""

    def __init__(self) -> None:
        self._by_number: dict[int | None, tuple[Marker, Note]] = {}

    def add(self, stimulus: Marker, note: Note) -> None:
        self._by_number[stimulus.number] = stimulus, note

    def pop(self, event: P300 | Erp) -> Note | None:
        """The note of the stimulus that the event answers; None if that is not awaited."""
        number = event.stimulus_number
        if number is None:  # a user's own stage need not give it
            stimuli = (stimulus for stimulus, _ in self._by_number.values())
            number = next((one.number for one in stimuli if one.t == event.t and one.text == event.marker), None)
        return self._by_number.pop(number)[1] if number in self._by_number else None
