"""What the amplifier step offers: the streams in sight, and what each kind of sensor makes of them."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

from rtbci.base.errors import InputError
from rtbci.lsl.discovery import Discovery
from rtbci.lsl.inlet import Inlet, StreamLost
from rtbci.streams.info import StreamInfo
from rtbci.streams.selectors import SELECTOR_KEYS

Table = dict[str, Any]  # of a config, as TOML gives it
AS_STATED = "as the stream says"  # an answer that sets no key
LOOK_EVERY_S = 0.3
WARM_UP_S = 5.0  # what a new search may need to find all that the last one knew


@dataclass(frozen=True)
class Question:
    """Something that a stream does not say about itself. With `options` it is a menu, and otherwise a line of text."""

    key: str
    label: str
    hint: str = ""
    default: str = ""
    options: tuple[str, ...] = ()


@dataclass(frozen=True)
class Offer:
    """A device that can be chosen: its streams, and their `[streams.<role>]` tables before any answers."""

    title: str
    details: Sequence[str]
    streams: Mapping[str, StreamInfo]  # by role, the main one first
    tables: dict[str, Table]
    questions: Sequence[Question]
    rank: int  # an offer that outranks all others is chosen beforehand; one of rank 0 never is

    @property
    def stream(self) -> StreamInfo:
        return next(iter(self.streams.values()))

    def view(self) -> dict[str, Any]:
        detail = " · ".join(filter(None, [*self.details, self.stream.hostname and f"on {self.stream.hostname}"]))
        questions = [asdict(question) for question in self.questions]
        return {"id": stream_id(self.stream), "title": self.title, "detail": detail, "questions": questions}


class Sensor:
    """One input of the service, and one list on the amplifier step."""

    role: ClassVar[str]  # its table's name under `[streams]`
    title: ClassVar[str]
    absent: ClassVar[str]  # what to do when there is no offer

    def offers(self, streams: Sequence[StreamInfo], saved: Table) -> list[Offer]:
        """What could serve among `streams`. `saved` is the config's own table for this role, which may be empty."""
        offers = [self.offer(stream, streams, saved) for stream in streams if stream.format != "string"]
        return sorted(filter(None, offers), key=lambda offer: -offer.rank)

    def offer(self, stream: StreamInfo, in_sight: Sequence[StreamInfo], saved: Table) -> Offer | None:
        raise NotImplementedError

    def tables(self, offer: Offer, answers: Mapping[str, str]) -> dict[str, Table]:
        """Each `[streams.<role>]`; an empty one takes that role out. Raises `InputError` for an impossible answer."""
        raise NotImplementedError


def stream_id(stream: StreamInfo) -> str:
    return repr((stream.name, stream.type, stream.source_id, stream.hostname))


def selector_for(stream: StreamInfo, streams: Sequence[StreamInfo]) -> Table:
    """The fewest keys that single `stream` out, so that the config still fits when its program is started again."""
    table = Table()
    rivals = [one for one in streams if one != stream]
    for key in "name", "type", "source_id", "hostname":
        if key in ("name", "type") or rivals:
            table[key] = getattr(stream, key)
            rivals = [one for one in rivals if getattr(one, key).casefold() == table[key].casefold()]
    return table


def without_selector(table: Table) -> Table:
    return {key: value for key, value in table.items() if key not in SELECTOR_KEYS}


def obvious(offers: Sequence[Offer]) -> Offer | None:
    top_rank = max((offer.rank for offer in offers), default=0)
    best = [offer for offer in offers if offer.rank == top_rank]
    return best[0] if top_rank and len(best) == 1 else None


def watch_streams(
    report: Callable[[list[StreamInfo]], None], seen_before: Sequence[StreamInfo], stop: threading.Event
) -> None:
    """Reports the streams in sight, with their labels and units, until `stop`."""
    discovery = Discovery()
    headers = dict[str, StreamInfo]()
    began_s = time.monotonic()
    while not stop.wait(LOOK_EVERY_S):
        known, headers = headers, {}
        for found in discovery.in_sight():
            with suppress(StreamLost, InputError):  # it is tried again at the next look
                headers[found.uid] = known.get(found.uid) or Inlet(discovery, found, stop.is_set).info
        presumed = seen_before if time.monotonic() < began_s + WARM_UP_S else ()
        # A program that has just been restarted is in sight twice.
        streams = {stream_id(header): header for header in (*presumed, *headers.values())}
        report([streams[key] for key in sorted(streams)])
