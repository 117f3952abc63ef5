"""A stream that came back with another header is stored in parts. These are matched by label, and joined."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from rtbci.base.errors import listed
from rtbci.recordings.playback import open_cursors, take_in_order
from rtbci.recordings.stream import Chunk, Stream
from rtbci.streams.eeg.channels import labels_of, microvolts_per
from rtbci.streams.eeg.roles import plain
from rtbci.streams.info import StreamInfo

Warn = Callable[[str], None]
_SHARED_SECONDS = 2  # one part may end in the second in which another begins, and so at its other end


def as_parts(streams: list[Stream], warn: Warn) -> list[Stream] | None:
    """The streams without any copies, if they are parts of one; None if they are different streams."""
    if len({stream.info.name for stream in streams}) > 1:
        return None
    longest_first = sorted(streams, key=lambda stream: -stream.samples)
    parts: list[tuple[Stream, set[float]]] = []  # each with the whole seconds in which it has samples
    for stream in longest_first:
        seconds = {second for _, stamps in stream.chunks() for second in np.unique(np.floor(stamps)).tolist()}
        if any(_is_copy(stream, kept) for kept, kept_seconds in parts if len(seconds - kept_seconds) <= 1):
            warn(f'stream "{stream.info.name}" is stored twice; the longer copy is used.')
        else:
            parts.append((stream, seconds))
    for (_, first), (_, second) in combinations(parts, 2):
        changeovers = sum(start - 1 not in first for start in first)
        if len(first & second) > _SHARED_SECONDS * changeovers:
            return None
    return [stream for stream, _ in parts]


def _is_copy(stream: Stream, longer: Stream) -> bool:
    """Two amplifiers may share a whole header, but not their samples."""
    if stream.info != longer.info or stream.info.format == "string":
        return False
    first, _ = next(stream.chunks(), (np.empty((0, 0)), None))
    known = {row.tobytes() for row in first[:10]}
    return any(row.tobytes() in known for rows, _ in longer.chunks() for row in rows)


def join_parts(reference: Stream, parts: list[Stream], needed: Sequence[int], warn: Warn) -> list[Stream]:
    """A stream for each rate, with the channels of `reference`. A part without the `needed` ones is left out."""
    by_rate: dict[float | None, list[Stream]] = {reference.info.rate_hz: [reference]}
    for part in parts:
        if part is reference:
            continue
        columns = _matching_columns(reference.info, part.info)
        if lacking := [labels_of(reference.info)[column] for column in needed if columns[column] is None]:
            warn(
                f'stream "{part.info.name}" came back with {len(part.info.channels)} channels, without '
                f"{listed(lacking, 8)}; those {part.samples} samples are left out."
            )
        else:
            conformed = replace(part, chunks=partial(_conformed, part, reference.info, columns))
            by_rate.setdefault(part.info.rate_hz, []).append(conformed)
    joined = []
    for rate_hz, own in by_rate.items():
        if len(own) == 1 and own[0] is reference:
            joined.append(reference)
        else:
            info = replace(reference.info, rate_hz=rate_hz, format="double64")
            samples = sum(part.samples for part in own)
            joined.append(replace(reference, info=info, samples=samples, chunks=partial(_in_order, own)))
    return joined


def _matching_columns(reference: StreamInfo, part: StreamInfo) -> list[int | None]:
    """Where each of the reference's channels is in the part. Unlabelled ones match only in the same layout."""
    wanted, labels = ([plain(channel.label) for channel in info.channels] for info in (reference, part))
    if part.format == "string":
        return [None] * len(wanted)
    if wanted == labels or (len(wanted) == len(labels) and not (any(wanted) and any(labels))):
        return list(range(len(wanted)))
    return [labels.index(label) if label and labels.count(label) == 1 else None for label in wanted]


def _conformed(part: Stream, reference: StreamInfo, columns: list[int | None]) -> Iterator[Chunk]:
    scales = []
    for channel, column in zip(reference.channels, columns, strict=True):
        if column is None or part.info.channels[column].bad:
            scales.append(math.nan)
        else:
            own, wanted = microvolts_per(part.info.channels[column].unit), microvolts_per(channel.unit)
            scales.append((own or 1.0) / (wanted or 1.0))
    for rows, stamps in part.chunks():
        yield rows[:, [column or 0 for column in columns]] * np.array(scales), stamps


def _in_order(parts: list[Stream]) -> Iterator[Chunk]:
    for _, rows, stamps in take_in_order(open_cursors(parts), math.inf):
        yield rows.astype(float), stamps
