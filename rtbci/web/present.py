"""The stimulus page's server: it lends the page the LSL clock, sends its markers, and passes back selections."""

import threading
from typing import Any

from pydantic import BaseModel, Field, TypeAdapter

from rtbci.base.limits import MAX_MARKER_CHARS
from rtbci.bus.client import Subscription
from rtbci.lsl.library import local_clock
from rtbci.lsl.outlet import Outlet
from rtbci.streams.info import Channel, StreamInfo
from rtbci.web.server import PageServer

TOPICS = ("selection", "status")
STAMP_TOLERANCE_S = 30.0


class _Stamped(BaseModel):
    text: str = Field(max_length=MAX_MARKER_CHARS)
    t: float


def open_markers(server: PageServer, name: str, source_id: str) -> Outlet:
    """The stream for a page's markers. The server lends the page the LSL clock to stamp them with."""
    server.add_post("/clock", lambda _: {"t": local_clock()})
    return Outlet(StreamInfo(name, "Markers", (Channel("marker"),), format="string", source_id=source_id))


def check_stamp(t: float) -> float:
    """A page's stamp. Raises `ValueError` unless it is on the LSL clock."""
    if not abs(t - local_clock()) < STAMP_TOLERANCE_S:
        raise ValueError("a stamp is not on the LSL clock")
    return t


def serve_stimuli(paradigm: str, subscription: Subscription, port: int, browser: bool, stop: threading.Event) -> None:
    server = PageServer(port, "present.html")
    server.greeting = lambda: {"paradigm": paradigm}
    parser = TypeAdapter(list[_Stamped])
    outlet = open_markers(server, "rtbci-present", f"present-{server.port}")

    def send_markers(posted: Any) -> Any:
        for text, t in [(marker.text, check_stamp(marker.t)) for marker in parser.validate_python(posted)]:
            outlet.push_text(text, t)
        return {}

    server.add_post("/markers", send_markers)
    with server.running(paradigm, browser, stop):
        while not stop.is_set():
            event = subscription.receive(0.25)
            server.broadcast({"heard": outlet.has_consumers, "event": event.model_dump(mode="json") if event else None})
