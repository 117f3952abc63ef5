"""Chooses which source of markers to follow, where several send and their markers differ."""

from collections import Counter
from dataclasses import dataclass, field
from enum import IntEnum

from rtbci.base.errors import Problems, log
from rtbci.streams.markers.accounts import PASSED_OVER, MarkerAccount
from rtbci.streams.types import Marker, MarkerKind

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
    """A marker stream or a trigger channel."""

    account: MarkerAccount
    family: str  # shared by copies and parts of one stream, and by the lines of one amplifier
    rank: Rank
    unknown: Counter[str] = field(default_factory=Counter)  # the first few texts that meant nothing
    labels_sent: set[bool | None] = field(default_factory=set)
    compared: int = 0  # stimuli of the source in use, since this one's first
    coincided: int = 0  # those that this one sent at the same time
    passed_over_for: str | None = None
    gone: bool = False  # so another may take its place at once

    @property
    def name(self) -> str:
        return self.account.source

    def can_join(self, other: "Source") -> bool:
        """Whether this source's markers may be mixed with those of `other`, which is in use."""
        is_copy = self.compared > 0 and self.coincided >= COPY_SHARE * self.compared
        sends_the_other_class = (self.labels_sent, other.labels_sent) in [({True}, {False}), ({False}, {True})]
        return self.family == other.family or is_copy or sends_the_other_class

    def describe_passed_over(self) -> str:
        return (
            f"markers from {self.name} are not used, since they do not match those from {self.passed_over_for}. "
            "Choose with streams.markers.name or markers.trigger_channel."
        )


class SourceChooser:
    """Follows one source for each kind of marker, since trials may come from one and flashes from another."""

    def __init__(self, problems: Problems) -> None:
        self._problems = problems
        self.in_use: dict[MarkerKind, Source] = {}
        self._last_heard_s: dict[MarkerKind, float] = {}  # from the source in use
        self._stimulus_sources: set[Source] = set()

    def note_stimulus(self, copies: dict[Source, Marker], reference: Source, same_time_s: float) -> None:
        """Count what shows how the sources are related: their labels, and who sends just when `reference` does."""
        for source, marker in copies.items():
            source.labels_sent.add(marker.target)
        self._stimulus_sources = {source for source in (*self._stimulus_sources, *copies) if not source.gone}
        for source in self._stimulus_sources - {reference} if reference in copies else ():
            source.compared += 1
            if source in copies and copies[source].agrees_with(copies[reference]):
                source.coincided += abs(copies[source].t - copies[reference].t) <= same_time_s

    def accepts(self, marker: Marker, sources: list[Source]) -> bool:
        """Whether to use an event that these `sources` sent. `marker` is the copy from the first, which is the best."""
        source = sources[0]
        in_use = self.in_use.get(marker.kind)
        if in_use in sources:
            self._last_heard_s[marker.kind] = marker.t
        elif in_use is None or self._takes_over(source, in_use, marker):
            self.in_use[marker.kind] = source
            self._last_heard_s[marker.kind] = marker.t
            source.passed_over_for = None
        elif not source.can_join(in_use):
            self._pass_over(marker, source, in_use)
            return False
        return True

    def _takes_over(self, source: Source, in_use: Source, marker: Marker) -> bool:
        patience_s = RESTART_S if source.name == in_use.name else TAKEOVER_S
        if source.passed_over_for:
            patience_s = RIVAL_TAKEOVER_S
        is_silent = abs(marker.t - self._last_heard_s[marker.kind]) > patience_s
        return in_use.gone or is_silent or source.rank < in_use.rank

    def _pass_over(self, marker: Marker, source: Source, in_use: Source) -> None:
        source.account.drop(PASSED_OVER, marker.text)
        if source.passed_over_for is None:
            source.passed_over_for = in_use.name
            if not self._problems.quiet:
                log.warning("%s", source.describe_passed_over())
