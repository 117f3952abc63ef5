"""Sends decisions and the cleaned EEG back out as LSL streams, stamped so that a recorder lines them up."""

import socket
import time
from collections.abc import Iterable

from rtbci.base.encoding import BULK_TYPES
from rtbci.base.settings import Settings
from rtbci.events import Event
from rtbci.lsl.outlet import Outlet
from rtbci.stages.contract import Output, Stage
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.info import Channel, StreamInfo
from rtbci.streams.selectors import OUTPUT_ID_PREFIX
from rtbci.streams.types import Block

NOT_DECISIONS = BULK_TYPES | {"status", "quality", "pose"}
LINGER_S = 0.15  # a consumer loses what it has not yet read when an outlet closes


class LslOutput(Stage):
    """Stands last in the pipeline, so that it sees the EEG cleaned and holds up no decision."""

    def __init__(self, source: str) -> None:
        super().__init__(Settings())
        self._source, self._id_prefix = source, ""
        self._events: Outlet | None = None
        self._eeg: Outlet | None = None
        self.speed = 1.0  # of the EEG, if it is a replay

    def open(self, port: str) -> None:
        """The ids stay the same from run to run, so that a recorder finds the streams again after a restart."""
        self._id_prefix = f"{OUTPUT_ID_PREFIX}{self._source}@{socket.gethostname()}:{port}/"
        self._events = Outlet(
            StreamInfo(
                f"{self._source}-events", "Markers", (Channel("event"),), None, "string", f"{self._id_prefix}events"
            )
        )

    def sends(self, info: StreamInfo) -> bool:
        return info.source_id.startswith(self._id_prefix)

    def send(self, event: Event, text: bytes) -> None:
        """`text` is the event's JSON. Any thread may call."""
        if event.type not in NOT_DECISIONS and (outlet := self._events):
            outlet.push_text(text.decode(), event.t)

    def start(self, layout: Layout) -> None:
        channels = tuple(
            Channel(label, "microvolts", kind.upper()) for label, kind in zip(layout.labels, layout.kinds, strict=True)
        )
        name, source_id = f"{self._source}-eeg", f"{self._id_prefix}eeg"
        info = StreamInfo(name, "EEG", channels, layout.rate_hz, "float32", source_id, speed=self.speed)
        if self._eeg is None or self._eeg.info != info:  # if the amplifier comes back unchanged, the stream goes on
            self._eeg = Outlet(info)

    def process(self, block: Block) -> Iterable[Output]:
        if outlet := self._eeg:
            outlet.push(block.samples, block.times)
        return ()

    def close(self) -> None:
        if any(outlet and outlet.has_consumers for outlet in (self._events, self._eeg)):
            time.sleep(LINGER_S)
        self._events = self._eeg = None
