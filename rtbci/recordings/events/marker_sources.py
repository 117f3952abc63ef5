"""Everything in a recording that could be markers, as it stands in the file."""

from bisect import bisect_left
from collections import Counter, defaultdict

from rtbci.base.errors import Problems
from rtbci.recordings.stream import Stream, TimedText
from rtbci.streams.eeg.channels import labels_of
from rtbci.streams.markers.parse import MarkerSettings
from rtbci.streams.markers.triggers import MarkerStream, TriggerChannels
from rtbci.streams.selectors import MarkerSelector, carries_markers

_SAME_MOMENT_S = 0.015  # converters round an event's time to a sample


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
    triggers = TriggerChannels.among(stream.info, labels_of(stream.info), [], MarkerSettings(), unheard)
    if triggers is None:
        return []
    codes: dict[int, list[tuple[str, float]]] = {column: [] for column in triggers.lines}
    for rows, stamps in stream.chunks():
        for column, line in triggers.lines.items():
            codes[column] += line.read(rows[:, column].tolist(), stamps)
    return [
        (line.name, [(t, text) for text, t in [*codes[column], *line.finish()]])
        for column, line in triggers.lines.items()
    ]


def count_once(sources: list[tuple[str, list[TimedText]]]) -> Counter[str]:
    """How often each marker occurs. One that several sources have at the same moment counts once."""
    times: dict[str, list[float]] = defaultdict(list)
    for _, markers in sources:
        new = [(t, text) for t, text in markers if not _has_near(times[text], t)]
        for t, text in new:
            times[text].append(t)
        for own in times.values():
            own.sort()
    return Counter({text: len(own) for text, own in times.items()})


def _has_near(ordered_s: list[float], t: float) -> bool:
    place = bisect_left(ordered_s, t - _SAME_MOMENT_S)
    return place < len(ordered_s) and ordered_s[place] <= t + _SAME_MOMENT_S
