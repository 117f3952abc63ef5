"""BCI2000's states as markers, whether they come from a .dat file or as channels of another format."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtbci.base.arrays import Floats, Indices
from rtbci.devices.table import BCI2000
from rtbci.recordings.stream import Stream, TimedText, marker_streams
from rtbci.streams.eeg.roles import plain
from rtbci.streams.info import OTHER_TYPE

_CELL = re.compile(r"(.+)_\d+_\d+")  # a channel that is 1 while a cell is lit: its text, row and column

Grid = list[list[str]]  # what a menu's cells show, row by row


@dataclass(frozen=True)
class SpellerStates:
    """Each has a value for every sample."""

    codes: Indices  # not 0 while a stimulus is shown
    types: Indices  # not 0 while that is a target
    phases: Indices  # changes between trials

    def onsets(self) -> Indices:
        return np.flatnonzero((np.diff(self.codes, prepend=0) != 0) & (self.codes > 0))

    def streams(self, name: str, suffix: str, trials: list[TimedText] | None, times: Floats) -> list[Stream]:
        """The trials. Without them: plain stimuli, and beside those their codes, for `[markers]` to explain."""
        if trials is not None:
            return marker_streams(name, trials, suffix)
        onsets = self.onsets()
        words = (
            ("nontarget", "target") if self.types.any() else ("stimulus", "stimulus")
        )  # free spelling has no targets
        stimuli = [(times[n], words[bool(self.types[n])]) for n in onsets]
        tell_apart = len(set(self.codes[onsets].tolist())) > 1
        codes = [(times[n], str(self.codes[n])) for n in onsets] if tell_apart else []
        return marker_streams(name, stimuli, suffix) + marker_streams(name, codes, "codes")

    def markers_on_grids(self, grids: list[Grid], menus: Indices, times: Floats) -> list[TimedText] | None:
        """None if the states fit no grid. `menus` count from 1; codes count a grid's rows, then its columns."""
        onsets = self.onsets()
        shown = menus[onsets] - 1 if len(grids) > 1 else np.zeros(len(onsets), int)
        groups = [[*grid, *map(list, zip(*grid, strict=True))] for grid in grids]
        flashes = list(zip(shown.tolist(), self.codes[onsets].tolist(), strict=True))
        if not flashes or not all(0 <= menu < len(grids) and code <= len(groups[menu]) for menu, code in flashes):
            return None
        cells = [[cell for row in grid for cell in row] for grid in grids]
        return self.trials(
            [cells[menu] for menu, _ in flashes], [groups[menu][code - 1] for menu, code in flashes], times
        )

    def trials(self, choices: Sequence[list[str]], lit: Sequence[list[str]], times: Floats) -> list[TimedText]:
        """Trials and flashes, given the `choices` and what is `lit` at each onset."""
        onsets = self.onsets()
        labelled = bool(self.types.any())
        markers: list[TimedText] = []
        trial_numbers = np.cumsum(np.diff(self.phases, prepend=0) != 0)[onsets]
        for flashes in np.split(np.arange(len(onsets)), np.flatnonzero(np.diff(trial_numbers)) + 1):
            first = flashes[0]
            markers.append((times[onsets[first]], json.dumps({"event": "trial", "choices": choices[first]})))
            for flash in flashes:
                label = {"target": bool(self.types[onsets[flash]])} if labelled else {}
                markers.append((times[onsets[flash]], json.dumps({"event": "flash", "items": lit[flash]} | label)))
            markers.append((times[onsets[flashes[-1]]], json.dumps({"event": "end"})))
        return markers


def with_state_markers(eeg: Stream) -> list[Stream]:
    """The stream, and the markers in any channels that hold BCI2000's states."""
    columns = {plain(channel.label): column for column, channel in enumerate(eeg.info.channels)}
    shown = [columns[name] for name in BCI2000.stimulus_states if name in columns]
    if "stimulustype" not in columns or not shown or not eeg.samples:
        return [eeg]
    matches = [_CELL.fullmatch(channel.label) for channel in eeg.info.channels]
    cells = {column: found[1] for column, found in enumerate(matches) if found}
    wanted = [*shown, *(column for name, column in columns.items() if name in BCI2000.states), *cells]
    pieces = [(np.nan_to_num(rows[:, wanted]).round().astype(np.int16), stamps) for rows, stamps in eeg.chunks()]
    values = dict(zip(wanted, np.concatenate([rows for rows, _ in pieces]).T, strict=True))
    times = np.concatenate([stamps for _, stamps in pieces])

    codes = next((values[column] for column in shown if values[column].any()), values[shown[0]])
    phases = values.get(columns.get("phaseinsequence", -1), np.zeros_like(codes))
    states = SpellerStates(codes, values[columns["stimulustype"]], phases)
    lit = [[text for column, text in cells.items() if values[column][n]] for n in states.onsets()]
    spells = phases.any() and lit and all(lit) and 1 < len(set(cells.values())) == len(cells)
    trials = states.trials([list(cells.values())] * len(lit), lit, times) if spells else None
    channels = [replace(one, type=OTHER_TYPE) if i in values else one for i, one in enumerate(eeg.info.channels)]
    eeg = replace(eeg, info=replace(eeg.info, channels=tuple(channels)))
    return [eeg, *states.streams(eeg.info.name, "states", trials, times)]
