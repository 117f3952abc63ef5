"""A recording's streams as a live service must see them: one outlet for each, and every gap in the stamps."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from rtbci.base.errors import log
from rtbci.recordings.formats.parts import as_parts, join_parts
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import Chunk, Stream, scaled
from rtbci.streams.arrays import unlikely_size
from rtbci.streams.eeg.roles import is_signal
from rtbci.streams.info import EVENTS_TYPE

# Left out after a break, which LSL can show only as a jump in the stamps. It is more than a receiver takes for jitter.
WITHHELD_S = 0.1


def streams_to_replay(recording: Recording) -> list[Stream]:
    namesakes: dict[tuple[str, str], list[Stream]] = {}
    for stream in recording.streams:
        if stream.samples and stream.info.type != EVENTS_TYPE:
            namesakes.setdefault((stream.info.name, stream.info.type), []).append(stream)
    streams = [stream for group in namesakes.values() for stream in _joined(group)]
    if not recording.named:
        streams = list(map(_in_microvolts, streams))
    return [replace(one, chunks=partial(_with_visible_breaks, one)) if one.breaks_s else one for one in streams]


def _in_microvolts(stream: Stream) -> Stream:
    """MNE's formats hold volts, where LSL's programs expect microvolts."""
    channels = stream.info.channels
    columns = [column for column, channel in enumerate(channels) if channel.unit == "volts" and is_signal(channel)]
    if not columns or unlikely_size(next(stream.chunks())[0][:, columns] * 1e6):
        return stream
    renamed = [replace(one, unit="microvolts") if column in columns else one for column, one in enumerate(channels)]
    return replace(scaled(stream, columns, 1e6), info=replace(stream.info, channels=tuple(renamed)))


def _joined(group: list[Stream]) -> list[Stream]:
    if len(group) == 1 or any(stream.info.format == "string" or not stream.info.rate_hz for stream in group):
        return group
    parts = as_parts(group, log.warning)
    if parts is None:
        return group
    channels = parts[0].info.channels
    needed = [column for column, channel in enumerate(channels) if is_signal(channel)] or range(len(channels))
    joined, *at_other_rates = join_parts(parts[0], parts, needed, log.warning)
    for other in at_other_rates:
        log.warning(
            'stream "%s" came back at another rate; those %d samples are left out.', other.info.name, other.samples
        )
    return [joined]


def _with_visible_breaks(stream: Stream) -> Iterator[Chunk]:
    breaks_s = np.array([-np.inf, *stream.breaks_s]) - 0.25 / (stream.info.rate_hz or np.inf)
    for rows, stamps in stream.chunks():
        kept = stamps - breaks_s[np.searchsorted(breaks_s, stamps, "right") - 1] >= WITHHELD_S
        if kept.any():
            yield rows[kept], stamps[kept]
