"""Across sources, makes one marker of those that describe one happening, and keeps to one source where they differ."""

import math
from bisect import insort
from collections import Counter, deque
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import count

from rtbci.base.errors import Problems, log
from rtbci.base.limits import MAX_WAITING_STIMULI
from rtbci.streams.markers.repeats import count_merged
from rtbci.streams.types import Marker, MarkerKind

TWIN_S = 0.12  # how far apart two sources may stamp one happening: a screen's delay plus a wireless amplifier's
HOLD_S = 0.25  # until every twin has come. It is well short of any window, so no decision waits.
SAME_TIME_S = 0.012  # stamps of one moment, rounded to the samples of a slow amplifier
COPY_SHARE = 0.9  # a source that has this share of another's markers at the same times is its copy
TAKEOVER_S = 10.0  # of silence from the source in use, before another takes its place
RESTART_S = 1.0  # the same, if that other has its name
RIVAL_TAKEOVER_S = 120.0  # the same, if that other has sent different markers alongside it


class Rank(IntEnum):
    """Whose stamps to trust, the best first."""

    NAMED_TRIGGER = 0
    STREAM = 1
    STREAM_OF_OTHER_TYPE = 2
    TRIGGER = 3


@dataclass(eq=False)
class Source:
    name: str  # as shown to users
    family: str  # shared by copies and parts of one stream, and by the lines of one amplifier
    rank: Rank
    unknown: Counter[str] = field(default_factory=Counter)  # the first few texts that meant nothing
    labels_sent: set[bool | None] = field(default_factory=set)
    chances: int = 0  # stimuli of the source in use, since this one's first
    coincided: int = 0  # those that this one sent at the same time
    passed_over_for: str | None = None
    gone: bool = False

    @property
    def is_copy(self) -> bool:
        return self.chances > 0 and self.coincided >= COPY_SHARE * self.chances

    def shares_work_with(self, other: "Source") -> bool:
        """Whether one sends only targets and the other only non-targets."""
        return {frozenset(self.labels_sent), frozenset(other.labels_sent)} == {frozenset([True]), frozenset([False])}


@dataclass(order=True)
class _Entry:
    place: tuple[float, bool, str, int]
    marker: Marker = field(compare=False)
    source: Source = field(compare=False)
    late: bool = field(compare=False)  # its twins may be out already


@dataclass
class _Released:
    marker: Marker
    sources: set[Source]
    early: bool  # it did not wait for its twins


@dataclass
class _Lead:
    source: Source
    last_s: float


class SourceMerger:
    """Markers wait here in order of time and leave by the EEG's clock, so it does not matter when each arrived."""

    def __init__(self, problems: Problems) -> None:
        self._problems, self._order = problems, count()
        self._waiting: list[_Entry] = []
        self._released: deque[_Released] = deque(maxlen=64)
        self._leads: dict[MarkerKind, _Lead] = {}
        self._senders: set[Source] = set()  # of stimuli
        self._first_source: Source | None = None
        self._has_rivals = False  # markers have come from more than one source

    @property
    def due_s(self) -> float:
        """When the EEG has come this far, call `release`."""
        if not self._waiting:
            return math.inf
        first = self._waiting[0]
        if len(self._waiting) > MAX_WAITING_STIMULI:
            return -math.inf
        if first.marker.kind != "end":
            return first.marker.t + HOLD_S
        # A selection may be waiting for it. Only flashes from another source can still be on their way.
        lead = self._leads.get("stimulus")
        return -math.inf if lead and lead.source is first.source else first.marker.t + SAME_TIME_S

    def add(self, marker: Marker, source: Source, now_s: float) -> None:
        self._first_source = self._first_source or source
        self._has_rivals |= source is not self._first_source
        # At equal times a stream goes first, since a trial that it begins may have its flashes in a trigger line.
        place = marker.t, source.rank in (Rank.NAMED_TRIGGER, Rank.TRIGGER), source.name, next(self._order)
        insort(self._waiting, _Entry(place, marker, source, late=now_s > marker.t + HOLD_S - TWIN_S))

    def release(self, now_s: float, up_to_s: float) -> list[Marker]:
        """Markers stamped after `up_to_s` stay, since an earlier one is still to be added."""
        markers = []
        while self._waiting and self.due_s <= now_s and self._waiting[0].marker.t <= up_to_s:
            first = self._waiting.pop(0)
            if self._is_out(first):
                count_merged(self._problems, first.source.name, first.marker)
                continue
            twins = [first, *self._take_twins(first)]
            if marker := self._decide(twins):
                early = marker.kind == "end" or now_s == math.inf
                self._released.append(_Released(marker, {one.source for one in twins}, early))
                markers.append(marker)
        return markers

    def forget(self, source: Source) -> None:
        """The source has gone, so another may take its place at once."""
        source.gone = True
        self._senders.discard(source)

    def _is_out(self, entry: _Entry) -> bool:
        for out in self._released if self._has_rivals else ():
            if entry.source not in out.sources and (entry.late or out.early) and _are_twins(out.marker, entry.marker):
                out.sources.add(entry.source)
                return True
        return False

    def _take_twins(self, first: _Entry) -> list[_Entry]:
        """From each other source, the earliest marker that agrees. One each, so that quick flashes stay apart."""
        if first.marker.kind == "end":  # it leaves before its twins are sure to be here
            return []
        near = [one for one in self._waiting[:64] if one.marker.t <= first.marker.t + TWIN_S + SAME_TIME_S]
        successors = [one.marker for one in near if one.source is first.source]
        twins: dict[Source, _Entry] = {}
        for one in near:
            if one.source is first.source or one.source in twins or not _are_twins(first.marker, one.marker):
                continue
            belongs_to_next = any(
                _coincide(one.marker, later) and later.agrees_with(one.marker) for later in successors
            )
            if _coincide(first.marker, one.marker) or not belongs_to_next:
                twins[one.source] = one
                self._waiting.remove(one)
        return list(twins.values())

    def _decide(self, twins: list[_Entry]) -> Marker | None:
        kind, lead = twins[0].marker.kind, self._leads.get(twins[0].marker.kind)
        in_use = lead and lead.source
        twins.sort(key=lambda one: (one.source.rank, one.marker.items is None, one.source is not in_use))
        marker, source, sources = twins[0].marker, twins[0].source, {one.source for one in twins}
        if kind == "stimulus":
            self._compare(twins, lead)
        if lead and lead.source in sources:
            lead.last_s = marker.t
        elif lead is None or self._takes_over(source, marker, lead):
            self._leads[kind], source.passed_over_for = _Lead(source, marker.t), None
        elif not (source.family == lead.source.family or source.is_copy or source.shares_work_with(lead.source)):
            self._pass_over(source, lead.source)
            return None
        for twin in twins[1:]:
            count_merged(self._problems, twin.source.name, twin.marker)
            if marker.agrees_with(twin.marker):
                marker = marker.completed_by(twin.marker)
        return marker

    def _compare(self, twins: list[_Entry], lead: _Lead | None) -> None:
        """Keep count of what shows how the sources of stimuli are related."""
        for one in twins:
            one.source.labels_sent.add(one.marker.target)
            if not one.source.gone:
                self._senders.add(one.source)
        leading = next((one for one in twins if lead is None or one.source is lead.source), None)
        if leading is None:
            return
        for source in self._senders - {leading.source}:
            source.chances += 1
            source.coincided += any(one.source is source and _coincide(one.marker, leading.marker) for one in twins)

    @staticmethod
    def _takes_over(source: Source, marker: Marker, lead: _Lead) -> bool:
        patience_s = RESTART_S if source.name == lead.source.name else TAKEOVER_S
        if source.passed_over_for:
            patience_s = RIVAL_TAKEOVER_S
        return lead.source.gone or source.rank < lead.source.rank or abs(marker.t - lead.last_s) > patience_s

    def _pass_over(self, source: Source, used: Source) -> None:
        self._problems.counts["markers_passed_over"] += 1
        if source.passed_over_for is None:
            source.passed_over_for = used.name
            if not self._problems.quiet:
                log.warning("%s", describe_rivalry(source))


def describe_rivalry(source: Source) -> str:
    return (
        f"markers from {source.name} are not used, since they do not match those from {source.passed_over_for}. "
        "Choose with streams.markers.name or markers.trigger_channel."
    )


def _are_twins(one: Marker, other: Marker) -> bool:
    return abs(one.t - other.t) <= TWIN_S and one.agrees_with(other)


def _coincide(one: Marker, other: Marker) -> bool:
    return abs(one.t - other.t) <= SAME_TIME_S
