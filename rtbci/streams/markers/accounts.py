"""What became of each source's markers: every one that comes in is passed on, or dropped under a rule."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from rtbci.base.errors import Problems
from rtbci.events import MarkerCounts
from rtbci.streams.types import Marker

FEW = 3  # a rule may drop so many of a source's markers without a warning


class Rule(NamedTuple):
    name: str  # in the counts
    which: str  # completes "markers that ..."
    counter: str | None = None  # in `status.counters`; a rule that the user asked for has none, and never warns
    cure: str | None = None  # None: whoever applies the rule gives the warning


_MERGE_CURE = "markers.merge_s = 0 keeps apart all that have stamps of their own"
_CHOOSE_CURE = "Choose the source with streams.markers.name or markers.trigger_channel"

IGNORED = Rule("ignored", "are listed in markers.ignore")
UNKNOWN = Rule("unknown", "have no meaning in [markers]")
BROKEN = Rule("broken", "are broken")
REPEAT = Rule("repeat", "repeat the one before", "markers_merged", _MERGE_CURE)
HALF = Rule("half", "give the label or the group of another", "markers_merged", _MERGE_CURE)
COPY = Rule("copy", "another source sends too", "markers_merged", _CHOOSE_CURE)
CONTRADICTED = Rule("contradicted", "a better source contradicts", "markers_passed_over", _CHOOSE_CURE)
PASSED_OVER = Rule("passed_over", "do not match the source in use", "markers_passed_over")
OVERFLOW = Rule("overflow", "came faster than they could be read")
HELD = Rule(
    "held",
    "hold the value of the sample before",
    "markers_merged",
    "If each sample is an event, set streams.markers.levels = false",
)
UNSETTLED = Rule(
    "unsettled",
    "were on the way to another code",
    "trigger_codes_dropped",
    "If they are codes of their own, set markers.trigger_settle_s = 0",
)
OVERLAP = Rule(
    "overlap",
    "only show the end of another pulse",
    "trigger_codes_dropped",
    "Leave out the other pulse's bits with markers.trigger_mask",
)
MASKED = Rule(
    "masked",
    "change only bits above the sixteenth",
    "trigger_codes_dropped",
    "If those bits carry codes, widen markers.trigger_mask",
)
MASKED_AS_ASKED = Rule("outside_mask", "change only bits outside markers.trigger_mask")
AT_START = Rule("at_start", "were under way when the data began")


@dataclass
class MarkerAccount:
    """One source's counts. Those received and not yet counted otherwise are being held, to be merged."""

    source: str  # as shown to users
    problems: Problems

    def __post_init__(self) -> None:
        self.received = self.stimuli = self.others = 0
        self.dropped: Counter[Rule] = Counter()

    def pass_on(self, marker: Marker) -> None:
        if marker.kind == "stimulus":
            self.stimuli += 1
        else:
            self.others += 1

    def drop(self, rule: Rule, text: str) -> None:
        self.dropped[rule] += 1
        if rule.counter and rule.cure and self.dropped[rule] == FEW + 1:
            message = (
                f"{self.source} has markers that {rule.which}, such as {text[:80]!r}; they are no stimuli of their own."
            )
            self.problems.report(rule.counter, f"{message} {rule.cure}.", each=True)
        elif rule.counter:
            self.problems.counts[rule.counter] += 1

    def drop_unread(self, rule: Rule, text: str) -> None:
        """Count one that is dropped before `[markers]` is asked for its meaning."""
        self.received += 1
        self.drop(rule, text)

    def counts(self) -> MarkerCounts:
        """Any thread may ask."""
        dropped = {rule.name: count for rule, count in dict.copy(self.dropped).items()}
        return MarkerCounts(received=self.received, stimuli=self.stimuli, others=self.others, dropped=dropped)

    def __str__(self) -> str:
        parts = [f"{self.stimuli} stimuli", *([f"{self.others} other events"] if self.others else [])]
        parts += [f"{count} that {rule.which} ({rule.name})" for rule, count in self.dropped.most_common()]
        return f"{self.received} markers from {self.source}: {', '.join(parts)}"
