"""The one way from any source to markers: streams and trigger channels in, parsed and merged markers out."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, Problems, listed, log
from rtbci.events import MarkerCounts
from rtbci.streams.info import StreamInfo
from rtbci.streams.markers.accounts import BROKEN, IGNORED, OVERFLOW, UNKNOWN, MarkerAccount
from rtbci.streams.markers.json_markers import RejectedMarker
from rtbci.streams.markers.merge import RepeatMerger, SourceMerger
from rtbci.streams.markers.parse import MarkerParser, MarkerSettings, describe_rejection
from rtbci.streams.markers.sources import Rank, Source
from rtbci.streams.markers.streams import MarkerStream
from rtbci.streams.markers.trials import TrialRecord, TrialTracker
from rtbci.streams.markers.triggers import Code, TriggerLine, named_trigger_column, trigger_lines
from rtbci.streams.selectors import MarkerSelector
from rtbci.streams.types import Marker

MOST_UNKNOWN_TEXTS = 32  # remembered for each source, to show to the user
MOST_ACCOUNTS = 64  # live, streams may come and go for days
_TRIGGERS = "triggers"  # the family of an amplifier's lines
_OWN_PROGRAM = "own program"


@dataclass
class _SourceReader:
    source: Source
    repeats: RepeatMerger
    stream: MarkerStream | None = None
    can_mean_something: bool = True
    channels: int = 1


class MarkerInput:
    """Each `read_` method returns the markers that are now due, which may include some that it held back.

    What it holds back it releases by the EEG's clock, and long before a decision could need it.
    """

    def __init__(self, settings: MarkerSettings, selector: MarkerSelector, problems: Problems) -> None:
        self._settings, self._selector, self._problems = settings, selector, problems
        self._parser = MarkerParser(settings, problems)
        self.stimuli: Counter[bool | None] = Counter()  # how many have been passed on, by label
        self.accounts: dict[str, MarkerAccount] = {}  # by source; one that comes back goes on with its own
        # Markers that mean nothing are always counted. They are worth a warning only if some stage could use them.
        self.are_read = self.stimuli_are_needed = True
        self.transcript: dict[str, list[tuple[float, str]]] | None = None  # if set, gets each source's (time, text)
        self._reset()

    def _reset(self) -> None:
        self._inputs: dict[Hashable, _SourceReader] = {}
        self._triggers: dict[int, TriggerLine] = {}  # by column
        self._merger = SourceMerger(self._problems)
        self._trials = TrialTracker(TrialRecord)
        self._has_eeg = self._heard_stimulus = self._heard_anything = False
        self._now_s, self._due_s = -math.inf, math.inf

    def connect_stream(self, info: StreamInfo, source: int = 0) -> None:
        """`source` tells marker streams apart. Raises `InputError` if one that the config asks for does not fit."""
        asked_for = self._selector.matches(info)
        try:
            stream = MarkerStream(info, self._selector, self._settings, self._problems)
        except InputError as error:
            if asked_for and (not self._selector.takes_any or not self._inputs):
                raise
            message = f'the markers of "{info.name}" are not used: {error}'
            self._problems.report("marker_source_unused", message, each=True)
            return
        rank = Rank.STREAM if asked_for else Rank.STREAM_OF_OTHER_TYPE
        added = self._add(source, stream.line.name, str(info), rank)
        stream.line.account = added.source.account
        added.stream, added.channels = stream, len(info.channels)

    def disconnect_stream(self, source: Hashable) -> None:
        """What it still holds comes out with the next EEG."""
        if gone := self._inputs.pop(source, None):
            self._finish_stream(gone)
            self._merger.add(gone.repeats.release(), gone.source, self._now_s)
            gone.source.gone = True
            self._due_s = -math.inf

    def connect_eeg(self, info: StreamInfo, labels: list[str], signals: list[int]) -> None:
        """Find the trigger channels. `labels` name all the columns, and `signals` are those used as EEG."""
        triggers = trigger_lines(info, labels, signals, self._settings, self._problems)
        for column in self._triggers:
            self.disconnect_stream(("column", column))
        self._triggers = triggers
        self._has_eeg = True
        rank = Rank.NAMED_TRIGGER if named_trigger_column(labels, self._settings) else Rank.TRIGGER
        for column, line in triggers.items():
            added = self._add(("column", column), line.name, _TRIGGERS, rank)
            line.account = added.source.account
            added.can_mean_something = self._parser.knows_numbers

    def read_stream(self, rows: Sequence[Sequence[Any]], stamps: Iterable[float], source: int = 0) -> list[Marker]:
        if (origin := self._inputs.get(source)) is None or origin.stream is None:
            return []
        return self._read(origin.stream.read(rows, stamps), origin)

    def read_text(self, text: str, t: float) -> list[Marker]:
        """A marker that a program hands over itself."""
        origin = self._inputs.get(_OWN_PROGRAM) or self._add(_OWN_PROGRAM, "the program", "", Rank.STREAM)
        return self._read([(text, t)], origin)

    def read_eeg(self, rows: Floats, times: Floats) -> Sequence[Marker]:
        """Call with every block of EEG before the stages get it. `rows` has all the stream's columns."""
        for column, line in self._triggers.items():
            for text, t in line.read(rows[:, column].tolist(), times):
                self._take(text, t, self._inputs["column", column])
                self._due_s = -math.inf
        self._now_s = times.item(-1)
        return self._release() if self._now_s >= self._due_s else ()

    def flush(self, reason: str) -> list[Marker]:
        """The EEG has stopped, for a reason as in `Stage.interrupt`. After "end_of_data", all sources are forgotten."""
        if reason == "gap":  # its clock goes on
            return []
        for column, line in self._triggers.items():
            for text, t in line.finish():
                self._take(text, t, self._inputs["column", column])
        for origin in self._inputs.values() if reason == "end_of_data" else ():
            self._finish_stream(origin)
        markers = self._release(everything=True)
        self._now_s = -math.inf
        if reason == "end_of_data":
            has_unknown = any(one.source.unknown for one in self._inputs.values())
            if self.stimuli_are_needed and has_unknown and not self._heard_anything:
                self._problems.report("no_marker_understood", self.explain_silence() or "")
            self._reset()
        return markers

    def explain_silence(self) -> str | None:
        """Why no stimulus has been heard; None once one has. Any thread may ask."""
        if self._heard_stimulus:
            return None
        inputs = list(self._inputs.values())
        if not inputs:
            return "no stimulus can be heard: there is no marker stream or trigger channel."
        if unknown := [_describe_unknown(one) for one in inputs if one.source.unknown]:
            return f"no stimulus has been heard: {'; '.join(unknown)}. Give their meanings in [markers]."
        return f"no stimulus has come yet from {listed(one.source.name for one in inputs)}."

    def describe_unused(self) -> list[str]:
        """A sentence for each source that is being passed over for another. Any thread may ask."""
        sources = [one.source for one in list(self._inputs.values())]
        return [source.describe_passed_over() for source in sources if source.passed_over_for]

    def counts(self) -> dict[str, MarkerCounts]:
        """What has become of each source's markers. Any thread may ask."""
        return {name: account.counts() for name, account in self.accounts.copy().items()}

    def count_overflow(self, source: int, count: int) -> None:
        """For markers that a stream's thread had no room to hand over."""
        if origin := self._inputs.get(source):
            for _ in range(count):
                origin.source.account.drop_unread(OVERFLOW, "")

    def _finish_stream(self, origin: _SourceReader) -> None:
        for text, t in origin.stream.finish() if origin.stream else ():
            self._take(text, t, origin)

    def _add(self, key: Hashable, name: str, family: str, rank: Rank) -> _SourceReader:
        self.disconnect_stream(key)
        account = self.accounts.pop(name) if name in self.accounts else MarkerAccount(name, self._problems)
        self.accounts[name] = account  # as the newest
        if len(self.accounts) > MOST_ACCOUNTS:
            del self.accounts[next(iter(self.accounts))]
        source = Source(account, family, rank)
        repeats = RepeatMerger(account, self._settings.merge_s, self._parser.expects_halves)
        self._inputs[key], self._due_s = _SourceReader(source, repeats), -math.inf
        return self._inputs[key]

    def _read(self, codes: Iterable[Code], origin: _SourceReader) -> list[Marker]:
        markers = []
        for text, t in codes:
            self._take(text, t, origin)
            markers += self._release()
        return markers

    def _take(self, text: str, t: float, origin: _SourceReader) -> None:
        if self.transcript is not None and math.isfinite(t):
            self.transcript.setdefault(origin.source.name, []).append((t, text))
        origin.source.account.received += 1
        try:
            marker = self._parser.understand(text, t)
        except RejectedMarker as rejection:
            self._reject(text, rejection, origin.source)
            return
        if marker is None:
            origin.source.account.drop(IGNORED, text)
        else:
            self._heard_anything = True
            self._heard_stimulus |= marker.kind == "stimulus"
            self._merger.add(origin.repeats.add(marker, self._now_s), origin.source, self._now_s)

    def _reject(self, text: str, rejection: RejectedMarker, source: Source) -> None:
        message = describe_rejection(text, rejection, source.name)
        if rejection.counter == "unknown_marker":
            source.account.drop(UNKNOWN, text)
            message += " List it there, under ignore if it is of no interest, or see markers.patterns."
            self._suggest_mask(text, source)
        else:
            source.account.drop(BROKEN, text)
        if not self.are_read:
            self._problems.counts[rejection.counter] += 1
        else:
            if not source.unknown and rejection.counter in self._problems.counts and not self._problems.quiet:
                log.warning("%s", message)  # a kind of problem is logged once, but each source is to be named
            self._problems.report(rejection.counter, message)
        if (shown := text[:40]) in source.unknown or len(source.unknown) < MOST_UNKNOWN_TEXTS:
            source.unknown[shown] += 1

    def _suggest_mask(self, text: str, source: Source) -> None:
        if source.family == _TRIGGERS and int(text) > 0xFF and self._parser.knows(int(text) & 0xFF):
            self._problems.report(
                "trigger_high_bits",
                f"{source.name} has codes such as {text}, which mean something only without their bits above the "
                "eighth. If those come from a key or an unused input, set markers.trigger_mask = 255.",
            )

    def _release(self, everything: bool = False) -> list[Marker]:
        inputs = self._inputs.values()
        for origin in inputs:
            if everything or origin.repeats.due_s <= self._now_s:
                self._merger.add(origin.repeats.release(), origin.source, self._now_s)
        has_several_sources = sum(one.can_mean_something for one in inputs) > 1
        if has_several_sources and self._has_eeg and not everything:
            markers = self._merger.release(self._now_s, min(one.repeats.held_s for one in inputs))
        else:
            markers = self._merger.release(math.inf, math.inf)
        self._due_s = min([self._merger.due_s, *(one.repeats.due_s for one in inputs)])
        return [self._number_and_label(marker) for marker in markers]

    def _number_and_label(self, marker: Marker) -> Marker:
        """Give a stimulus its number and, if it is a flash with no label in a cued trial, the label that follows."""
        trial = self._trials.mark(marker)
        if marker.kind != "stimulus":
            return marker
        target = marker.target
        if target is None and trial and trial.start.cue is not None:
            target = trial.start.cue in (marker.items or ())
        number = self.stimuli.total()
        self.stimuli[target] += 1
        return replace(marker, target=target, number=number)


def _describe_unknown(origin: _SourceReader) -> str:
    texts = origin.source.unknown.copy().most_common(5)
    sent = ", ".join(f"{text!r} ({count})" for text, count in texts)
    others = f" in one of its {origin.channels} channels (see streams.markers.channel)"
    return f"{origin.source.name} sends {sent}{others if origin.channels > 1 else ''}"
