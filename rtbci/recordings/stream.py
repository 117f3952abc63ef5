"""One stream of a recording, and the ways to make one."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbci.base.arrays import Floats
from rtbci.streams.info import Channel, StreamInfo

Chunk = tuple[NDArray[Any], Floats]  # (samples, channels) of numbers or of str objects, and synchronised stamps
TimedText = tuple[float, str]  # a marker: seconds on the recording's clock, and its text
ReadRows = Callable[[int, int], NDArray[Any]]  # gives (samples, channels) from a first row, and up to another
CHUNK_ROWS = 4096
MARGIN_S = 5.0  # a trial may begin before the first sample, or end after the last


@dataclass
class Stream:
    info: StreamInfo
    samples: int
    chunks: Callable[[], Iterator[Chunk]]  # read afresh at each call, so a long file never sits in memory
    timed: bool = True  # False: the file has no times and no rate, and the stamps merely count samples
    breaks_s: Sequence[float] = ()  # in order: where the file says that a sample does not follow on from the last
    warnings: Sequence[str] = ()  # guesses about its channels, for a user who has not chosen them
    # A file of events may be timed by these. Each clock, by name, gives its seconds at every sample, if it can.
    other_clocks: Mapping[str, Callable[[], Floats | None]] = field(default_factory=dict)
    first_sample: int = 0  # its number as MNE counts, which is not 0 in a file that was cropped


def in_memory(info: StreamInfo, rows: NDArray[Any], stamps: Floats, timed: bool = True) -> Stream:
    def chunks() -> Iterator[Chunk]:
        for start in range(0, len(rows), CHUNK_ROWS):
            yield rows[start : start + CHUNK_ROWS], stamps[start : start + CHUNK_ROWS]

    return Stream(info, len(rows), chunks, timed)


def marker_streams(name: str, markers: Sequence[TimedText], suffix: str = "markers") -> list[Stream]:
    """A stream of the (time, text) pairs, if there are any."""
    ordered = sorted(markers, key=lambda marker: marker[0])
    info = StreamInfo(f"{name}-{suffix}", "Markers", (Channel(),), format="string")
    texts = np.array([[text] for _, text in ordered], object)
    return [in_memory(info, texts, np.array([t for t, _ in ordered], float))] if ordered else []


def regular_eeg(name: str, channels: Iterable[Channel], rate_hz: float, count: int, read: ReadRows) -> Stream:
    """A file's `count` evenly timed samples."""

    def chunks() -> Iterator[Chunk]:
        for start in range(0, count, CHUNK_ROWS):
            stop = min(start + CHUNK_ROWS, count)
            yield read(start, stop), np.arange(start, stop) / rate_hz

    return Stream(StreamInfo(name, "EEG", tuple(channels), rate_hz, "double64"), count, chunks)


def scaled(stream: Stream, columns: list[int], factors: Floats | float) -> Stream:
    def chunks() -> Iterator[Chunk]:
        for rows, stamps in stream.chunks():
            rows = np.array(rows, float)
            rows[:, columns] *= factors
            yield rows, stamps

    return replace(stream, chunks=chunks)


def span_of(stream: Stream) -> tuple[float, float]:
    """The earliest and the latest stamp."""
    ends = [(stamps.min(), stamps.max()) for _, stamps in stream.chunks()]
    return float(min((first for first, _ in ends), default=0)), float(max((last for _, last in ends), default=0))
