"""Makes one marker of those that describe the same event, since a duplicate would count as fresh evidence.

`RepeatMerger` does so within one source, and then `SourceMerger` across sources. `count_once` counts a file's markers.
"""

import math
from bisect import bisect_left, insort
from collections import Counter, OrderedDict, defaultdict, deque
from dataclasses import dataclass, replace

from rtbci.base.errors import Problems
from rtbci.base.limits import MAX_WAITING_STIMULI
from rtbci.streams.markers.accounts import CONTRADICTED, COPY, HALF, REPEAT, MarkerAccount
from rtbci.streams.markers.sources import Rank, Source, SourceChooser
from rtbci.streams.types import Marker, MarkerKind

REMEMBERED_STAMPS = 1024
REMEMBERED_REPEATS = 8


@dataclass(frozen=True)
class Tolerances:
    """Reasoned from how screens, links and files work; none is fitted. Within a source, `markers.merge_s` serves."""

    # How far apart two stamps of the same event may lie.
    across_sources_s: float = 0.12  # a screen's delay plus a wireless amplifier's
    same_clock_s: float = 0.012  # one moment, rounded to the samples of a slow amplifier
    in_a_file_s: float = 0.015  # converters round an event's time to a sample
    halves_warning_s: float = 0.3  # a label and a group this near each other get a warning if they stay apart
    # How long a marker waits for the others.
    half_arrival_s: float = 0.06  # beyond `markers.merge_s`, for a stimulus's label or group
    too_late_to_wait_s: float = 0.4  # a marker that is already this old may be awaited by a decision
    wait_for_sources_s: float = 0.25  # well short of any window, so no decision waits


TOLERANCES = Tolerances()


def same_event(one: Marker, other: Marker, within_s: float, since_s: float | None = None) -> bool:
    """Whether two markers are this near in time and do not contradict each other. One may tell more than the other.

    The time is counted from `one`, or from its latest repeat at `since_s`.
    """
    return abs(other.t - (one.t if since_s is None else since_s)) <= within_s and one.agrees_with(other)


@dataclass
class _Repeated:
    """A marker, and the stamp of its latest repeat."""

    marker: Marker
    last_s: float


class RepeatMerger:
    """Merges one source's repeats. A stimulus that lacks its label or its group waits a moment for that other half."""

    def __init__(self, account: MarkerAccount, merge_s: float, expects_halves: bool) -> None:
        self._account = account
        self._merge_s = merge_s
        self._expects_halves = expects_halves
        self._seen: OrderedDict[tuple[float, str], None] = OrderedDict()
        self._recent: deque[_Repeated] = deque(maxlen=REMEMBERED_REPEATS)
        self._held: _Repeated | None = None
        self.due_s = math.inf  # when the EEG has come this far, call `release`

    @property
    def held_s(self) -> float:
        """The stamp of the marker that is being held."""
        return self._held.marker.t if self._held else math.inf

    def add(self, marker: Marker, now_s: float) -> list[Marker]:
        """`now_s` is the time of the newest EEG. Returns the markers that are complete."""
        if self._is_copy(marker):
            self._account.drop(REPEAT, marker.text)
            return []
        released = []
        if self._held and same_event(self._held.marker, marker, self._merge_s):
            self._join(self._held, marker)
        else:
            released = self.release()
            self._held = _Repeated(marker, marker.t)
            if now_s - marker.t < TOLERANCES.too_late_to_wait_s or self._expects_halves:
                # A stamp that lies after its stimulus must not keep the decision waiting.
                self.due_s = max(min(marker.t, marker.onset_s), now_s) + self._merge_s + TOLERANCES.half_arrival_s
        held = self._held.marker
        is_half = held.kind == "stimulus" and (held.items is None or held.target is None)
        return released if is_half and self.due_s < math.inf else released + self.release()

    def release(self) -> list[Marker]:
        held, self._held = self._held, None
        self.due_s = math.inf
        if held is None:
            return []
        marker = held.marker
        for recent in self._recent:
            if same_event(recent.marker, marker, self._merge_s, since_s=recent.last_s):
                self._recent.remove(recent)
                self._recent.append(_Repeated(recent.marker, held.last_s))
                self._account.drop(REPEAT, marker.text)
                return []
        # However quickly trials follow each other, the marker between two of them keeps them apart.
        opposite = {"trial": "end", "end": "trial"}.get(marker.kind)
        for recent in [one for one in self._recent if one.marker.kind == opposite]:
            self._recent.remove(recent)
        if self._recent:
            self._warn_of_halves(self._recent[-1].marker, marker)
        self._recent.append(held)
        return [marker]

    def _warn_of_halves(self, earlier: Marker, later: Marker) -> None:
        stimuli = [marker for marker in (earlier, later) if marker.kind == "stimulus"]
        group_alone = any(marker.items is not None and marker.target is None for marker in stimuli)
        label_alone = any(marker.items is None and marker.target is not None for marker in stimuli)
        apart_s = abs(later.t - earlier.t)
        if group_alone and label_alone and apart_s < TOLERANCES.halves_warning_s:
            self._account.problems.report(
                "label_apart",
                f"{self._account.source} sends a label and a group {1000 * apart_s:.0f} ms apart, so they count as two "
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

    def _join(self, held: _Repeated, marker: Marker) -> None:
        first = held.marker
        whole = first.completed_by(marker)
        self._expects_halves |= whole != first
        rule = REPEAT if whole == first else HALF
        # The half that names the group gives its time and text, so that both are the same when no labels are sent.
        if first.items is None and marker.items is not None:
            whole = replace(whole, t=marker.t, onset_s=marker.onset_s, text=marker.text)
        held.marker, held.last_s = whole, marker.t
        self._account.drop(rule, marker.text)


@dataclass(eq=False)
class _Waiting:
    marker: Marker
    source: Source
    late: bool  # its duplicates may have been released already

    def sort_key(self) -> tuple[float, bool, str]:
        """At equal times a stream goes first, since a trial that it begins may have its flashes in a trigger line."""
        return self.marker.t, self.source.rank in (Rank.NAMED_TRIGGER, Rank.TRIGGER), self.source.name


@dataclass
class _Released:
    marker: Marker
    sources: set[Source]
    early: bool  # it did not wait for its duplicates


class SourceMerger:
    """Markers wait here in order of time and leave by the EEG's clock, so it does not matter when each arrived."""

    def __init__(self, problems: Problems) -> None:
        self._chooser = SourceChooser(problems)
        self._waiting: list[_Waiting] = []
        self._released: deque[_Released] = deque(maxlen=64)

    @property
    def due_s(self) -> float:
        """When the EEG has come this far, call `release`."""
        if not self._waiting:
            return math.inf
        first = self._waiting[0]
        if len(self._waiting) > MAX_WAITING_STIMULI:
            return -math.inf
        if first.marker.kind != "end":
            return first.marker.t + TOLERANCES.wait_for_sources_s
        # A selection may be waiting for it. Only flashes from another source can still be on their way.
        sends_the_flashes = first.source is self._chooser.in_use.get("stimulus")
        return -math.inf if sends_the_flashes else first.marker.t + TOLERANCES.same_clock_s

    def add(self, markers: list[Marker], source: Source, now_s: float) -> None:
        for marker in markers:
            late = now_s > marker.t + TOLERANCES.wait_for_sources_s - TOLERANCES.across_sources_s
            insort(self._waiting, _Waiting(marker, source, late), key=_Waiting.sort_key)

    def release(self, now_s: float, up_to_s: float) -> list[Marker]:
        """Markers stamped after `up_to_s` stay, since an earlier one is still to be added."""
        markers = []
        while self._waiting and self.due_s <= now_s and self._waiting[0].marker.t <= up_to_s:
            first = self._waiting.pop(0)
            if self._joins_a_released_one(first):
                first.source.account.drop(COPY, first.marker.text)
                continue
            copies = self._take_copies(first)
            if marker := self._merge(first.marker.kind, copies):
                early = marker.kind == "end" or now_s == math.inf
                self._released.append(_Released(marker, set(copies), early))
                markers.append(marker)
        return markers

    def _joins_a_released_one(self, waiting: _Waiting) -> bool:
        for released in self._released:
            could_be_missed = waiting.source not in released.sources and (waiting.late or released.early)
            if could_be_missed and same_event(released.marker, waiting.marker, TOLERANCES.across_sources_s):
                released.sources.add(waiting.source)
                return True
        return False

    def _take_copies(self, first: _Waiting) -> dict[Source, Marker]:
        """`first`, and each other source's earliest marker that agrees. One each, so that quick flashes stay apart."""
        copies = {first.source: first.marker}
        if first.marker.kind == "end":  # it leaves before its duplicates are sure to be here
            return copies
        until_s = first.marker.t + TOLERANCES.across_sources_s + TOLERANCES.same_clock_s
        near = [one for one in self._waiting[:64] if one.marker.t <= until_s]
        successors = [one.marker for one in near if one.source is first.source]
        for one in near:
            if one.source in copies or not same_event(first.marker, one.marker, TOLERANCES.across_sources_s):
                continue
            belongs_to_next = any(same_event(later, one.marker, TOLERANCES.same_clock_s) for later in successors)
            if same_event(first.marker, one.marker, TOLERANCES.same_clock_s) or not belongs_to_next:
                copies[one.source] = one.marker
                self._waiting.remove(one)
        # One moment has one label, so where sources differ on that, the better must win.
        for one in near:
            is_opposite = {first.marker.target, one.marker.target} == {True, False}
            same_moment = abs(one.marker.t - first.marker.t) <= TOLERANCES.same_clock_s
            if one.source not in copies and is_opposite and same_moment:
                copies[one.source] = one.marker
                self._waiting.remove(one)
        return copies

    def _merge(self, kind: MarkerKind, copies: dict[Source, Marker]) -> Marker | None:
        """The best source's copy, with what only the others tell; None if that source is passed over."""
        in_use = self._chooser.in_use.get(kind)
        sources = sorted(copies, key=lambda source: (source.rank, copies[source].items is None, source is not in_use))
        marker = copies[sources[0]]
        agreeing = {source: copies[source] for source in sources if marker.agrees_with(copies[source])}
        for source in sources[1:]:
            source.account.drop(COPY if source in agreeing else CONTRADICTED, copies[source].text)
        if kind == "stimulus":
            self._chooser.note_stimulus(copies, in_use or sources[0], TOLERANCES.same_clock_s)
        if not self._chooser.accepts(marker, sources):
            return None
        sources[0].account.pass_on(marker)
        for copy in list(agreeing.values())[1:]:
            if marker.agrees_with(copy):
                marker = marker.completed_by(copy)
        return marker


def count_once(sources: list[tuple[str, list[tuple[float, str]]]]) -> Counter[str]:
    """How often each text occurs in sources of (name, [(time, text)])."""
    return Counter(text for _, text in each_once(sources))


def each_once(sources: list[tuple[str, list[tuple[float, str]]]]) -> list[tuple[float, str]]:
    """The (time, text) pairs of all sources, text by text. What several sources have at one moment is given once."""
    counted: dict[str, list[Marker]] = defaultdict(list)  # by text, in order of time
    for _, pairs in sources:
        markers = [Marker("stimulus", t, t, text) for t, text in pairs]  # their meaning is not known
        for marker in [one for one in markers if not _is_among(one, counted[one.text])]:
            insort(counted[marker.text], marker, key=lambda one: one.t)
    return [(marker.t, text) for text, markers in counted.items() for marker in markers]


def _is_among(marker: Marker, ordered: list[Marker]) -> bool:
    place = bisect_left(ordered, marker.t - TOLERANCES.in_a_file_s, key=lambda one: one.t)
    return place < len(ordered) and same_event(ordered[place], marker, TOLERANCES.in_a_file_s)
