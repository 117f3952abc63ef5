"""BCI2000's .dat files, with the speller's states as trial and flash markers."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from rtbci.base.arrays import Indices
from rtbci.base.errors import InputError, log
from rtbci.base.files import reading
from rtbci.base.limits import MAX_DECLARED_CHANNELS, MAX_TEXT_CHARS
from rtbci.recordings.events.bci2000_states import Grid, SpellerStates
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import CHUNK_ROWS, regular_eeg
from rtbci.streams.info import Channel

_FORMATS = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_SCALES = {"": 1.0, "muv": 1.0, "uv": 1.0, "mv": 1e3, "v": 1e6, "hz": 1.0, "khz": 1e3}


def _number(text: str) -> float:
    """A value with any unit, in microvolts or hertz."""
    unit = re.sub(r"^[-+]?[\d.]+(e[-+]?\d+)?", "", text.lower())
    return float(text[: len(text) - len(unit)]) * _SCALES[unit]


def _take_size(words: list[str]) -> int:
    """Take a dimension off `words`: a count, or labels in braces."""
    if (first := words.pop(0)) != "{":
        return int(first)
    size = words.index("}")
    del words[: size + 1]
    return size


def _take_cells(words: list[str]) -> list[list[str]]:
    """Take a matrix off `words`. Returns its first column, or that of each matrix that is nested in it."""
    count = _take_size(words)
    width = _take_size(words)
    if words[0] != "{":
        cells = [unquote(word, "latin-1") for word in words[: count * width : width]]
        del words[: count * width]
        return [cells]
    menus = []
    while words and words[0] == "{":
        del words[:2]  # the brace, and "matrix"
        menus += _take_cells(words)
        del words[: words.index("}") + 1]
    return menus


class _Bci2000Header:
    def __init__(self, text: str) -> None:
        self.states = {
            name: (int(bits), 8 * int(byte) + int(bit))
            for name, bits, byte, bit in re.findall(r"^(\w+) (\d+) \d+ (\d+) (\d+)\s*$", text, re.MULTILINE)
        }
        found = re.findall(r"^\S+ \w+ (\w+)= (.*?)(?: //.*)?\s*$", text, re.MULTILINE)
        self.parameters = {name: value.split() for name, value in found}

    def items(self, name: str) -> list[str]:
        words = list(self.parameters.get(name, ["0"]))
        size = _take_size(words)
        return [unquote(word, "latin-1") for word in words[:size]]

    def grids(self) -> list[Grid]:
        """What the cells of each of the speller's menus show, or nothing if that cannot be read."""
        try:
            menus = _take_cells(list(self.parameters["TargetDefinitions"]))
            heights, widths = ([int(size) for size in self.items(f"NumMatrix{name}")] for name in ("Rows", "Columns"))
            grids = []
            for menu, cells in enumerate(menus):
                if not 0 < len(cells) == heights[menu] * widths[menu]:
                    return []
                names = [cell if cells.index(cell) == i else f"{cell}#{i + 1}" for i, cell in enumerate(cells)]
                grids.append([names[first : first + widths[menu]] for first in range(0, len(names), widths[menu])])
        except (KeyError, IndexError, ValueError, RecursionError):
            return []
        return grids


def read_bci2000(path: Path) -> Recording:
    try:
        return _read(path)
    except (KeyError, IndexError, ValueError, OverflowError, TypeError) as error:
        raise InputError(f'"{path}" has a damaged BCI2000 header ({error}). Use another copy of the file.') from None


def _read(path: Path) -> Recording:
    size = path.stat().st_size
    with reading(path) as file:
        first = dict(re.findall(r"(\w+)= *(\S+)", file.readline(1000).decode("latin-1")))
        start = int(first["HeaderLen"])
        width = int(first["SourceCh"])
        state_bytes = int(first.get("StatevectorLen") or first["StateVectorLength"])
        if not 0 < start <= size or not 0 < width <= size or not 0 <= state_bytes <= size:
            raise ValueError("its sizes are larger than the file")
        if start > MAX_TEXT_CHARS // 4 or max(width, state_bytes) > MAX_DECLARED_CHANNELS:
            raise ValueError("its sizes are absurd")
        file.seek(0)
        header = _Bci2000Header(file.read(start).decode("latin-1"))
    value_type = _FORMATS[first.get("DataFormat", "int16")]
    record = np.dtype([("values", value_type, (width,)), ("states", "u1", (state_bytes,))])
    count, spare = divmod(size - start, record.itemsize)
    if spare:
        log.warning('"%s" is cut short; its %d whole samples are used.', path, count)
    rate_hz = _number(header.parameters["SamplingRate"][0])
    gains = np.array([_number(word) for word in header.items("SourceChGain")[:width]])
    offsets = np.array([_number(word) for word in header.items("SourceChOffset")[:width]])
    if not rate_hz > 0 or len(gains) < width or len(offsets) < width:
        raise ValueError("it lacks a rate, gains or offsets")
    labels = header.items("ChannelNames")

    def records(row: int, stop: int) -> NDArray[Any]:
        return np.fromfile(path, record, min(stop, count) - row, offset=start + row * record.itemsize)

    def state(name: str) -> Indices:
        if name not in header.states or not count:
            return np.zeros(count, np.int64)
        bits, at = header.states[name]
        if not 0 < bits <= 32 or at + bits > 8 * state_bytes:
            raise ValueError(f"the state {name} claims {bits} bits at bit {at} of {8 * state_bytes}")
        columns = slice(at // 8, (at + bits + 7) // 8)
        parts = (records(row, row + CHUNK_ROWS) for row in range(0, count, CHUNK_ROWS))
        packed = np.concatenate([part["states"][:, columns].copy() for part in parts])
        unpacked = np.unpackbits(packed, axis=1, bitorder="little")[:, at % 8 : at % 8 + bits]
        values: Indices = unpacked @ (1 << np.arange(bits, dtype=np.int64))
        return values

    channels = [Channel(labels[i] if len(labels) >= width else "", "microvolts", "EEG") for i in range(width)]
    eeg = regular_eeg(path.stem, channels, rate_hz, count, lambda *rows: (records(*rows)["values"] - offsets) * gains)
    eeg.info.check_limits()
    states = SpellerStates(state("StimulusCode"), state("StimulusType"), state("PhaseInSequence"))
    times = np.arange(count) / rate_hz
    markers = states.markers_on_grids(header.grids(), state("SpellerMenu"), times)
    if markers is None and "TargetDefinitions" in header.parameters and states.codes.any():
        log.warning(
            'the speller matrix of "%s" does not fit its stimulus codes, or it has menus and no state SpellerMenu, so '
            "its flashes show no choices. Give the codes their choices in [markers].",
            path,
        )
    return Recording(path, [eeg, *states.streams(path.stem, "markers", markers, times)])
