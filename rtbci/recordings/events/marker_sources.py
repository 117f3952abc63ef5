"""Everything in a recording that could be markers: as it stands in the file, and what `[markers]` makes of it."""

import math
from dataclasses import replace

import numpy as np

from rtbci.base.errors import Problems
from rtbci.recordings.playback import open_cursors
from rtbci.recordings.stream import Stream, TimedText
from rtbci.streams.eeg.channels import labels_of
from rtbci.streams.markers.accounts import MarkerAccount
from rtbci.streams.markers.input import MarkerInput
from rtbci.streams.markers.parse import MarkerSettings
from rtbci.streams.markers.streams import MarkerStream
from rtbci.streams.markers.triggers import TriggerLine, trigger_lines
from rtbci.streams.selectors import MarkerSelector, carries_markers

STEP_S = 2.0


def _unheard() -> Problems:
    problems = Problems()
    problems.quiet = True
    return problems


def marker_sources(streams: list[Stream]) -> list[tuple[str, list[TimedText]]]:
    """A description of each marker stream and trigger channel, and its markers."""
    sources = []
    for stream in streams:
        info = stream.info
        if stream.samples and carries_markers(info):
            reader = MarkerStream(info, MarkerSelector(), problems=_unheard())
            codes = [code for rows, stamps in stream.chunks() for code in reader.read(rows.tolist(), stamps)]
            sources.append((reader.line.name, [(t, text) for text, t in codes + reader.finish()]))
        else:
            sources += _trigger_codes(stream)
    return sources


def _lines_in(stream: Stream) -> dict[int, TriggerLine]:
    if not stream.samples or stream.info.format == "string":
        return {}
    return trigger_lines(stream.info, labels_of(stream.info), [], MarkerSettings(), _unheard())


def _trigger_codes(stream: Stream) -> list[tuple[str, list[TimedText]]]:
    lines = _lines_in(stream)
    codes: dict[int, list[tuple[str, float]]] = {column: [] for column in lines}
    for rows, stamps in stream.chunks() if lines else ():
        for column, line in lines.items():
            codes[column] += line.read(rows[:, column].tolist(), stamps)
    return [(line.name, [(t, text) for text, t in codes[column] + line.finish()]) for column, line in lines.items()]


def account_for_markers(
    streams: list[Stream], settings: MarkerSettings, selector: MarkerSelector
) -> list[MarkerAccount]:
    """What would become of each source's markers in a pipeline, with no need for a stage or for usable EEG."""
    markers = MarkerInput(settings, selector, Problems())
    markers.are_read = markers.stimuli_are_needed = False
    filled = [replace(stream, timed=True) for stream in streams if stream.samples]
    infos = [stream.info for stream in filled]
    chosen, _ = (selector if any(map(selector.matches, infos)) else MarkerSelector()).choose(infos)
    signals = [one for one in filled if one.info.format != "string" and not carries_markers(one.info)]
    eeg = min(signals, key=lambda one: (one.info.type.casefold() != "eeg", not _lines_in(one)), default=None)
    cursors = open_cursors([filled[place] for place in chosen] + ([eeg] if eeg else []))
    for source, place in enumerate(chosen):
        markers.connect_stream(infos[place], source)
    if eeg:
        markers.connect_eeg(eeg.info, labels_of(eeg.info), [])
    while (now_s := min((cursor.next_s for cursor in cursors), default=math.inf)) < math.inf:
        for source, cursor in enumerate(cursors):
            for rows, stamps in cursor.take(now_s + STEP_S):
                if cursor.stream is eeg:
                    markers.read_eeg(np.asarray(rows, float), stamps)
                else:
                    markers.read_stream(rows.tolist(), stamps.tolist(), source)
    markers.flush("end_of_data")
    return list(markers.accounts.values())
