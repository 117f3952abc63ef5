"""Sending a stream."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbci.base.arrays import Floats
from rtbci.lsl.library import pylsl
from rtbci.streams.info import NUMBER_FORMATS, StreamInfo, channel_fields


class Outlet:
    def __init__(self, info: StreamInfo, is_replay: bool = False) -> None:
        if info.format == "int64" and sys.platform == "win32":  # pylsl cannot send these there
            info = replace(info, format="double64")
        self.info, name = info, info.name or "unnamed"
        header = pylsl.StreamInfo(
            name, info.type, len(info.channels), info.rate_hz or 0, info.format, info.source_id or name
        )
        if listed := channel_fields(info):
            channels = header.desc().append_child("channels")
            for fields in listed:
                node = channels.append_child("channel")
                for tag, value in fields.items():
                    node.append_child_value(tag, value)
        if is_replay or info.speed != 1:
            header.desc().append_child("replay").append_child_value("speed", str(info.speed))
        self._outlet = pylsl.StreamOutlet(header, max_buffered=30)

    @property
    def has_consumers(self) -> bool:
        return bool(self._outlet.have_consumers())

    def push(self, rows: NDArray[Any], stamps: Floats) -> None:
        if self.info.format == "string":
            for row, stamp in zip(rows.tolist(), stamps.tolist(), strict=True):
                self._outlet.push_sample(row, stamp)
        else:
            self._outlet.push_chunk(
                np.require(rows, NUMBER_FORMATS[self.info.format], ["C", "A", "W"]), stamps.tolist()
            )

    def push_text(self, text: str, stamp: float) -> None:
        self._outlet.push_sample([text], stamp)

    def close(self) -> None:
        """Take the stream off the network now, whoever still holds this object."""
        self._outlet = None
