"""Within one source, makes one marker of those that describe one happening: repeats, and a label sent apart."""

import math
from collections import OrderedDict, deque
from dataclasses import dataclass, replace

from rtbci.base.errors import Problems
from rtbci.streams.types import Marker

ARRIVAL_S = 0.06  # how much later than its stamp explains the second half of a marker may still come
LATE_S = 0.4  # a marker that is already this old may be awaited by a decision
NEAR_S = 0.3  # a label and a group this near each other are worth a warning if they stay apart
REMEMBERED_STAMPS = 1024
REMEMBERED_RUNS = 8


def count_merged(problems: Problems, source: str, marker: Marker) -> None:
    problems.report(
        "markers_merged",
        f"marker {marker.text[:80]!r} from {source} repeats or completes another, so the two count as one, "
        "as others like them will. See markers.merge_s.",
    )


@dataclass
class _Run:
    """A marker, and the stamp of its latest repeat."""

    marker: Marker
    last_s: float


class RepeatMerger:
    """A stimulus that lacks its label or its group is held for a moment, in case that follows."""

    def __init__(self, source: str, merge_s: float, expects_halves: bool, problems: Problems) -> None:
        self._source, self._merge_s, self._problems = source, merge_s, problems
        self._expects_halves = expects_halves
        self._seen: OrderedDict[tuple[float, str], None] = OrderedDict()
        self._runs: deque[_Run] = deque(maxlen=REMEMBERED_RUNS)
        self._held: _Run | None = None
        self.due_s = math.inf  # when the EEG has come this far, call `release`

    @property
    def held_s(self) -> float:
        """The stamp of the marker that is being held."""
        return self._held.marker.t if self._held else math.inf

    def add(self, marker: Marker, now_s: float) -> list[Marker]:
        """`now_s` is the time of the newest EEG. Returns the markers that are complete."""
        if self._is_copy(marker):
            count_merged(self._problems, self._source, marker)
            return []
        released, held = [], self._held
        if held and abs(marker.t - held.marker.t) <= self._merge_s and held.marker.agrees_with(marker):
            self._join(held, marker)
        else:
            released = self.release()
            held = self._held = _Run(marker, marker.t)
            if now_s - marker.t < LATE_S or self._expects_halves:
                self.due_s = max(marker.t, now_s) + self._merge_s + ARRIVAL_S
        is_half = held.marker.kind == "stimulus" and (held.marker.items is None or held.marker.target is None)
        return released if is_half and self.due_s < math.inf else released + self.release()

    def release(self) -> list[Marker]:
        held, self._held, self.due_s = self._held, None, math.inf
        if held is None:
            return []
        marker = held.marker
        for run in self._runs:
            if abs(marker.t - run.last_s) <= self._merge_s and run.marker.agrees_with(marker):
                self._runs.remove(run)
                self._runs.append(_Run(run.marker, held.last_s))
                count_merged(self._problems, self._source, marker)
                return []
        # However quickly trials follow each other, the marker between two of them keeps them apart.
        opposite = {"trial": "end", "end": "trial"}.get(marker.kind)
        for run in [run for run in self._runs if run.marker.kind == opposite]:
            self._runs.remove(run)
        if self._runs:
            self._warn_of_halves(self._runs[-1].marker, marker)
        self._runs.append(held)
        return [marker]

    def _warn_of_halves(self, earlier: Marker, later: Marker) -> None:
        has = {(one.items is not None, one.target is not None) for one in (earlier, later) if one.kind == "stimulus"}
        if has == {(True, False), (False, True)} and (apart_s := abs(later.t - earlier.t)) < NEAR_S:
            self._problems.report(
                "label_apart",
                f"{self._source} sends a label and a group {1000 * apart_s:.0f} ms apart, so they count as two "
                "stimuli. If they are one, raise markers.merge_s.",
            )

    def _is_copy(self, marker: Marker) -> bool:
        """Whether it has come before with the same stamp, however many others lie between."""
        if (marker.t, marker.text) in self._seen:
            return True
        self._seen[marker.t, marker.text] = None
        if len(self._seen) > REMEMBERED_STAMPS:
            self._seen.popitem(last=False)
        return False

    def _join(self, held: _Run, marker: Marker) -> None:
        first = held.marker
        whole = first.completed_by(marker)
        self._expects_halves |= whole != first
        # The half that names the group gives its time and text, so that both are the same when no labels are sent.
        if first.items is None and marker.items is not None:
            whole = replace(whole, t=marker.t, onset_s=marker.onset_s, text=marker.text)
        held.marker, held.last_s = whole, marker.t
        count_merged(self._problems, self._source, marker)
