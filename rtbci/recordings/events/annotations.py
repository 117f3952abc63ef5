"""A file's annotations: most are markers, and some say that its samples do not follow on from each other."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtbci.base.text import comparable
from rtbci.recordings.stream import Chunk, Stream, marker_streams

BOUNDARY = "boundary"
# EEGLAB's boundaries, MNE's joins and skipped buffers, and BrainVision's segments, DC resets and lost samples.
# Converters keep these words, with BrainVision's type before a slash.
_BREAK = re.compile(
    r"(\w+/)?(((bad|edge)[ _])?boundary|bad_acq_skip|(new segment|dc correction)(/.*)?|lost ?samples\b.*)"
)
_PADDING = re.compile(r"(\w+/)?bad_acq_skip")  # over samples that were never measured


class Annotation(NamedTuple):
    t: float
    text: str
    duration_s: float = 0.0

    @property
    def marks_bad_data(self) -> bool:
        """As in MNE's "BAD_blink", or BrainVision's "Bad Interval"."""
        return bool(re.match(r"bad($|[\W_])", comparable(self.text)))


@dataclass
class _AnnotationStream(Stream):
    lasting: Sequence[Annotation] = ()  # a marker is only a moment, so those that have a duration are kept here too


def lasting_annotations(streams: Iterable[Stream]) -> list[Annotation]:
    return [note for stream in streams if isinstance(stream, _AnnotationStream) for note in stream.lasting]


def annotate(eeg: Stream, annotations: Iterable[Annotation], suffix: str = "markers") -> list[Stream]:
    """The EEG with the breaks that the annotations declare, then a stream of the others if there are any."""
    markers, breaks_s, padding = [], set(eeg.breaks_s), []
    lasting = []
    for note in annotations:
        if not math.isfinite(note.t):
            continue
        if not _BREAK.fullmatch(comparable(note.text)):
            markers.append((note.t, note.text))
            lasting += [note] if note.duration_s > 1.5 / (eeg.info.rate_hz or math.inf) else []
        elif note.t > 0:
            breaks_s.add(note.t)
        if _PADDING.fullmatch(comparable(note.text)):
            padding.append(note)
    annotated = replace(eeg, breaks_s=sorted(breaks_s))
    if padding:
        annotated.chunks = lambda: _without_padding(eeg, padding)
    streams = marker_streams(eeg.info.name, markers, suffix)
    return [annotated, *(_AnnotationStream(**vars(stream), lasting=lasting) for stream in streams)]


def _without_padding(eeg: Stream, padding: list[Annotation]) -> Iterator[Chunk]:
    half_period_s = 0.5 / (eeg.info.rate_hz or math.inf)
    for rows, stamps in eeg.chunks():
        rows = np.array(rows, float)
        for note in padding:
            since_s = stamps + half_period_s - note.t
            rows[(since_s > 0) & (since_s < note.duration_s)] = np.nan
        yield rows, stamps
