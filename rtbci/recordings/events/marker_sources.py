"""Everything in a recording that could be markers, as it stands in the file."""

from rtbci.base.errors import Problems
from rtbci.recordings.stream import Stream, TimedText
from rtbci.streams.eeg.channels import labels_of
from rtbci.streams.markers.parse import MarkerSettings
from rtbci.streams.markers.triggers import MarkerStream, trigger_lines
from rtbci.streams.selectors import MarkerSelector, carries_markers


def marker_sources(streams: list[Stream]) -> list[tuple[str, list[TimedText]]]:
    """A description of each marker stream and trigger channel, and its markers."""
    sources = []
    for stream in streams:
        info = stream.info
        if stream.samples and carries_markers(info):
            reader = MarkerStream(info, MarkerSelector())
            found = [(t, text) for rows, stamps in stream.chunks() for text, t in reader.read(rows.tolist(), stamps)]
            sources.append((f'stream "{info.name}"', found))
        elif stream.samples and info.format != "string":
            sources += _trigger_codes(stream)
    return sources


def _trigger_codes(stream: Stream) -> list[tuple[str, list[TimedText]]]:
    unheard = Problems()
    unheard.quiet = True
    lines = trigger_lines(stream.info, labels_of(stream.info), [], MarkerSettings(), unheard)
    codes: dict[int, list[tuple[str, float]]] = {column: [] for column in lines}
    for rows, stamps in stream.chunks() if lines else ():
        for column, line in lines.items():
            codes[column] += line.read(rows[:, column].tolist(), stamps)
    return [(line.name, [(t, text) for text, t in codes[column] + line.finish()]) for column, line in lines.items()]
