"""BCI2000's states as markers, whether they come from a .dat file or as channels of another format."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtbci.base.arrays import Floats, Indices
from rtbci.devices import vendors
from rtbci.recordings.stream import Stream, TimedText, marker_streams
from rtbci.streams.eeg.roles import plain
from rtbci.streams.info import OTHER_TYPE

_CELL = re.compile(r"(.+)_\d+_\d+")  # a channel that is 1 while a cell is lit: its text, row and column


@dataclass(frozen=True)
class SpellerStates:
    """Each has a value for every sample."""

    codes: Indices  # not 0 while a stimulus is shown
    types: Indices  # not 0 while that is a target
    phases: Indices  # changes between trials

    def onsets(self) -> Indices:
        return np.flatnonzero((np.diff(self.codes, prepend=0) != 0) & (self.codes > 0))

    def markers_on_grid(self, grid: list[list[str]], times: Floats) -> list[TimedText]:
        """The codes count the grid's rows, then its columns."""
        groups = [*grid, *map(list, zip(*grid, strict=True))]
        if self.codes.max(initial=0) > len(groups):
            return self.markers([], [], times)
        lit = [groups[code - 1] for code in self.codes[self.onsets()]]
        return self.markers([cell for row in grid for cell in row], lit, times)

    def markers(self, choices: list[str], lit: Sequence[list[str]], times: Floats) -> list[TimedText]:
        """Trials and flashes, given what is `lit` at each onset; with no choices, plain stimuli."""
        onsets = self.onsets()
        labelled = bool(self.types.any())  # free spelling has no targets
        if not labelled and not choices:
            return [(times[n], "stimulus") for n in onsets]
        if not choices or not len(onsets):
            return [(times[n], "target" if self.types[n] else "nontarget") for n in onsets]
        markers: list[TimedText] = []
        trial_numbers = np.cumsum(np.diff(self.phases, prepend=0) != 0)[onsets]
        for flashes in np.split(np.arange(len(onsets)), np.flatnonzero(np.diff(trial_numbers)) + 1):
            markers.append((times[onsets[flashes[0]]], json.dumps({"event": "trial", "choices": choices})))
            for flash in flashes:
                label = {"target": bool(self.types[onsets[flash]])} if labelled else {}
                markers.append((times[onsets[flash]], json.dumps({"event": "flash", "items": lit[flash]} | label)))
            markers.append((times[onsets[flashes[-1]]], json.dumps({"event": "end"})))
        return markers


def with_state_markers(eeg: Stream) -> list[Stream]:
    """The stream, and the markers in any channels that hold BCI2000's states."""
    columns = {plain(channel.label): column for column, channel in enumerate(eeg.info.channels)}
    shown = [columns[name] for name in vendors.BCI2000_STIMULUS_STATES if name in columns]
    if "stimulustype" not in columns or not shown or not eeg.samples:
        return [eeg]
    matches = [_CELL.fullmatch(channel.label) for channel in eeg.info.channels]
    cells = {column: found[1] for column, found in enumerate(matches) if found}
    wanted = [*(column for name, column in columns.items() if name in vendors.BCI2000_STATES), *cells]
    pieces = [(np.nan_to_num(rows[:, wanted]).round().astype(np.int16), stamps) for rows, stamps in eeg.chunks()]
    values = dict(zip(wanted, np.concatenate([rows for rows, _ in pieces]).T, strict=True))
    times = np.concatenate([stamps for _, stamps in pieces])

    codes = next((values[column] for column in shown if values[column].any()), values[shown[0]])
    phases = values.get(columns.get("phaseinsequence", -1), np.zeros_like(codes))
    states = SpellerStates(codes, values[columns["stimulustype"]], phases)
    lit = [[text for column, text in cells.items() if values[column][n]] for n in states.onsets()]
    spells = phases.any() and all(lit) and 1 < len(set(cells.values())) == len(cells)
    markers = states.markers(list(cells.values()) if spells else [], lit, times)
    channels = [replace(one, type=OTHER_TYPE) if i in values else one for i, one in enumerate(eeg.info.channels)]
    eeg = replace(eeg, info=replace(eeg.info, channels=tuple(channels)))
    return [eeg, *marker_streams(eeg.info.name, markers, "states")]
