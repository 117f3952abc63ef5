"""The `[streams.*]` tables, and choosing one stream among many."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from pydantic import Field, StrictInt

from rtbci.base.errors import InputError, listed
from rtbci.base.limits import MAX_RATE_HZ
from rtbci.base.settings import Settings
from rtbci.base.text import comparable
from rtbci.streams.info import EVENTS_TYPE, StreamInfo

SELECTOR_KEYS = ("type", "name", "source_id", "hostname")  # the keys that choose a stream
OUTPUT_ID_PREFIX = "rtbci-output/"  # begins the source_id of each stream that a service publishes
_MARKER_WORDS = ("marker", "event", "trigger", "stim", "annotation")
_VAGUE_TYPES = ("", "misc", "other", "code", "codes")
_FASTEST_VAGUE_HZ = 100  # a faster stream of no telling type may be a one-channel amplifier


class StreamSelector(Settings):
    role: ClassVar[str]
    usual_type: ClassVar[str]

    type: str | None = None
    name: str | None = None
    source_id: str | None = None
    hostname: str | None = None
    offset_s: float = 0.0  # added to every stamp
    rebase: bool = True  # move stamps that are not on the LSL clock onto it; false refuses such a stream

    @property
    def criteria(self) -> dict[str, str]:
        given = {key: getattr(self, key) for key in SELECTOR_KEYS}
        return {key: value for key, value in given.items() if value is not None} or {"type": self.usual_type}

    def __str__(self) -> str:
        return " and ".join(f'{key} "{value}"' for key, value in self.criteria.items())

    def matches(self, info: StreamInfo) -> bool:
        if is_service_output(info) and self.name is None and self.source_id is None:
            return False
        return all(comparable(getattr(info, key)) == comparable(value) for key, value in self.criteria.items())

    def none_found(self, in_sight: Sequence[StreamInfo]) -> InputError:
        if not in_sight:
            return InputError(f"no stream has {self}, and there is no other. Start the device's program, or a replay.")
        seen = f"There is: {listed(map(str, in_sight))}"
        return InputError(f"no stream has {self}. {seen}. Choose with streams.{self.role}.name or .type.")

    def several_found(self, found: Sequence[StreamInfo]) -> InputError:
        return InputError(
            f"{len(found)} streams have {self}: {listed(map(str, found))}. "
            f"Choose one with streams.{self.role}.name, .source_id or .hostname, or stop the others."
        )


class EegSelector(StreamSelector):
    role = "eeg"
    usual_type = "EEG"

    channels: list[StrictInt | str] | None = Field(None, min_length=1)
    labels: list[str] | None = None
    unit: str | None = None
    rate: float | None = Field(None, gt=0, le=MAX_RATE_HZ)

    def matches(self, info: StreamInfo) -> bool:
        """A stream that states no type is EEG too, if the table of devices knows it."""
        is_untyped_eeg = not info.type and info.device is not None
        return super().matches(info) or (is_untyped_eeg and super().matches(replace(info, type=self.usual_type)))


class MarkerSelector(StreamSelector):
    role = "markers"
    usual_type = "Markers"

    channel: StrictInt | str = 1
    levels: bool | None = None  # whether numbers are a line of levels, or else a list of events; default: judged

    def choose(self, streams: Sequence[StreamInfo]) -> tuple[list[int], list[int]]:
        """The places of the streams to read, and of the other marker streams, which the config passes over.

        With no choice in the config every marker stream is read, since only its markers show whether it matters.
        """
        others = [place for place, info in enumerate(streams) if carries_markers(info) and not self.matches(info)]
        matching = [place for place, info in enumerate(streams) if self.matches(info)]
        return (sorted(matching + others), []) if self.takes_any else (matching, others)

    @property
    def takes_any(self) -> bool:
        """Whether the config names no particular stream."""
        return {key: comparable(value) for key, value in self.criteria.items()} == {"type": "markers"}

    def describe_passed_over(self, streams: Sequence[StreamInfo]) -> str:
        names = listed(map(str, streams))
        return f"markers are taken only from a stream with {self}, so these are not used: {names}. See streams.markers."


def is_service_output(info: StreamInfo) -> bool:
    return info.source_id.startswith(OUTPUT_ID_PREFIX)


def carries_markers(info: StreamInfo) -> bool:
    """Whether a stream looks like a source of markers, whatever its type. A service's own output never does."""
    kind = info.type.casefold()
    if is_service_output(info) or kind == EVENTS_TYPE:
        return False
    if info.format == "string" or any(word in kind for word in _MARKER_WORDS):
        return True
    if len(info.channels) != 1 or kind == "eeg":
        return False
    # Programs state all sorts of rates for their codes, so only a type that names a sensor speaks against them.
    is_named_so = any(word in info.name.casefold() for word in _MARKER_WORDS)
    is_no_sensor = info.rate_hz is None or (kind in _VAGUE_TYPES and info.rate_hz <= _FASTEST_VAGUE_HZ)
    return is_named_so or (info.format.startswith("int") and is_no_sensor)
