"""Writes XDF in whole chunks, so that a file is readable wherever it stops."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbci.base.arrays import Floats
from rtbci.base.files import writing
from rtbci.recordings.formats import xdf_layout as xdf
from rtbci.recordings.stream import Stream
from rtbci.streams.info import NUMBER_FORMATS, StreamInfo, write_header


@dataclass
class _WrittenStream:
    info: StreamInfo
    count: int = 0
    first_stamp: float = 0.0
    last_stamp: float = 0.0


class XdfWriter:
    def __init__(self, write: Callable[[bytes], object]) -> None:
        self._write = write
        self._streams: list[_WrittenStream] = []
        write(xdf.MAGIC)
        self._chunk(xdf.FILE_HEADER, b'<?xml version="1.0"?><info><version>1.0</version></info>')

    def _chunk(self, tag: int, content: bytes, stream: int | None = None) -> None:
        head = struct.pack("<H", tag) + (b"" if stream is None else struct.pack("<I", stream + 1))
        self._write(xdf.pack_length(len(head) + len(content)) + head + content)

    def add_stream(self, info: StreamInfo) -> int:
        self._streams.append(_WrittenStream(info))
        self._chunk(xdf.STREAM_HEADER, write_header(info).encode(), len(self._streams) - 1)
        return len(self._streams) - 1

    def add_samples(self, stream: int, rows: NDArray[Any], stamps: Floats) -> None:
        written = self._streams[stream]
        if written.info.format == "string":
            pieces = []
            for row, stamp in zip(rows, stamps, strict=True):
                pieces.append(struct.pack("<Bd", 8, stamp))
                pieces += [xdf.pack_length(len(raw)) + raw for raw in (text.encode() for text in row)]
            content = b"".join(pieces)
        else:
            layout = [("size", "u1"), ("stamp", "<f8"), ("values", NUMBER_FORMATS[written.info.format], rows.shape[1:])]
            records = np.empty(len(rows), layout)
            records["size"], records["stamp"], records["values"] = 8, stamps, rows
            content = records.tobytes()
        self._chunk(xdf.SAMPLES, xdf.pack_length(len(rows)) + content, stream)
        written.first_stamp = written.first_stamp if written.count else float(stamps[0])
        written.count, written.last_stamp = written.count + len(rows), float(stamps[-1])

    def add_offset(self, stream: int, when_s: float, offset_s: float) -> None:
        self._chunk(xdf.CLOCK_OFFSET, struct.pack("<dd", when_s, offset_s), stream)

    def add_boundary(self) -> None:
        self._chunk(xdf.BOUNDARY, xdf.BOUNDARY_MARK)

    def add_footers(self) -> None:
        for stream, one in enumerate(self._streams):
            fields = {"first_timestamp": one.first_stamp, "last_timestamp": one.last_stamp, "sample_count": one.count}
            inner = "".join(f"<{tag}>{value}</{tag}>" for tag, value in fields.items())
            self._chunk(xdf.STREAM_FOOTER, f'<?xml version="1.0"?><info>{inner}</info>'.encode(), stream)


def save_xdf(path: Path, streams: list[Stream], progress: Callable[[float], None] = lambda _: None) -> None:
    """For streams that are on one clock already."""
    with writing(path) as file:
        writer = XdfWriter(file.write)
        for number, stream in [(writer.add_stream(stream.info), stream) for stream in streams]:
            for rows, stamps in stream.chunks():
                writer.add_offset(number, stamps[0], 0.0)
                writer.add_samples(number, rows, stamps)
                writer.add_boundary()
                progress(len(rows))
        writer.add_footers()
