"""BrainVision's header, data and marker files. MNE reads no vectorised text, and is strict about encodings."""

import re
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, log
from rtbci.base.files import find_beside, read_text, reading, text_lines
from rtbci.base.limits import MAX_DECLARED_CHANNELS, MAX_TEXT_CHARS
from rtbci.recordings.events.annotations import Annotation, annotate
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import ReadRows, regular_eeg
from rtbci.streams.eeg.roles import is_trigger
from rtbci.streams.info import HEAD_RADIUS_M, TRIGGER_TYPE, Channel, Position, as_position

_FORMATS = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4", "IEEE_FLOAT_64": "f8"}
_Sections = dict[str, list[tuple[str, str]]]  # keys may repeat, as in marker files that were edited by hand
_Samples = tuple[int, ReadRows]  # how many there are, and a way to read some


def _sections(path: Path) -> _Sections:
    sections: _Sections = {}
    entries: list[tuple[str, str]] = []
    for line in read_text(path, ansi_is_usual=True).split("\n"):
        line = line.strip()
        if title := re.match(r"\[([^\]]+)\]", line):
            entries = sections.setdefault(title[1].strip().casefold(), [])
        elif "=" in line and not line.startswith(";"):
            key, _, value = line.partition("=")
            entries.append((key.strip().casefold(), value.strip()))
    return sections


def _fields(entry: str, count: int) -> list[str]:
    return [field.replace(r"\1", ",") for field in [*entry.split(","), *[""] * count][:count]]


def read_brainvision(path: Path) -> Recording:
    sections = _sections(path)
    if "common infos" not in sections:
        raise InputError(f'"{path}" is not a BrainVision header. Check that it is the file you meant.')
    try:
        return _read(path, sections)
    except KeyError as error:
        raise InputError(f'"{path}" is a damaged BrainVision header: it lacks {error}. Use another copy.') from None
    except (ValueError, OverflowError, ZeroDivisionError) as error:
        raise InputError(f'"{path}" is a damaged BrainVision header ({error}). Use another copy.') from None


def _read(path: Path, sections: _Sections) -> Recording:
    keys = dict(entry for title in ("common infos", "binary infos", "ascii infos") for entry in sections.get(title, []))
    if keys.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
        raise InputError(f'"{path}" holds {keys["datatype"]} data. Export the samples in the time domain.')
    width, entries = int(keys["numberofchannels"]), dict(sections.get("channel infos", []))
    if not 0 < width <= min(len(entries), MAX_DECLARED_CHANNELS):
        raise ValueError(f"it claims {width} channels and describes {len(entries)}")
    rate_hz = 1e6 / float(keys["samplinginterval"].replace(",", "."))
    if not 0 < rate_hz < np.inf:
        raise ValueError("its sampling interval is not positive")
    channels, resolutions = zip(*(_channel(entries[f"ch{number + 1}"]) for number in range(width)), strict=True)
    places = dict(sections.get("coordinates", []))
    channels = tuple(replace(one, position=_position(places.get(f"ch{n}", ""))) for n, one in enumerate(channels, 1))

    data = _companion(path, keys.get("datafile", ""), ".eeg", ".dat")
    if data is None:
        raise InputError(f'"{path}" needs its data file, "{keys.get("datafile", "")}". Copy that into its folder.')
    vectorized = keys.get("dataorientation", "").upper() == "VECTORIZED"
    reader = _text_samples if keys.get("dataformat", "").upper() == "ASCII" else _binary_samples
    count, read = reader(data, keys, width, vectorized)
    eeg = regular_eeg(path.stem, channels, rate_hz, count, lambda start, stop: read(start, stop) * resolutions)
    return Recording(path, annotate(eeg, _annotations(path, keys.get("markerfile", ""), rate_hz)))


def _channel(entry: str) -> tuple[Channel, float]:
    """The channel, and what one step of its stored values is worth."""
    label, _, resolution, unit, spare = (field.strip() for field in _fields(entry, 5))
    if resolution.isdecimal() and unit.isdecimal():  # written with a decimal comma
        resolution, unit = f"{resolution}.{unit}", spare
    channel = Channel(label, "", TRIGGER_TYPE) if is_trigger(Channel(label)) else Channel(label, unit or "µV")
    return channel, float(resolution or 1)


def _position(entry: str) -> Position | None:
    """From the radius in mm, or 1 for an ideal head, and the angles from the vertex and from the right ear."""
    try:
        radius, theta, phi = np.array(entry.split(","), float) * [1, np.pi / 180, np.pi / 180]
    except ValueError:
        return None
    with np.errstate(invalid="ignore"):
        direction = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)
    return as_position(direction, HEAD_RADIUS_M if radius == 1 else radius / 1000)


def _companion(header: Path, named: str, *suffixes: str) -> Path | None:
    """The file that the header names, or else the one that was renamed along with the header."""
    name = PureWindowsPath(named.replace("$b", header.stem)).name
    if name and (found := find_beside(header, name)):
        return found
    found = next(filter(None, (find_beside(header, header.stem + suffix) for suffix in suffixes)), None)
    if found and name:
        log.warning('"%s" names "%s", which is not there, so "%s" is used.', header, name, found.name)
    return found


def _binary_samples(path: Path, keys: dict[str, str], width: int, vectorized: bool) -> _Samples:
    if (name := keys.get("binaryformat", "INT_16").upper()) not in _FORMATS:
        raise ValueError(f"its format {name} is not known")
    dtype = np.dtype((">" if keys.get("usebigendianorder", "").upper() == "YES" else "<") + _FORMATS[name])
    offset = int(keys.get("dataoffset") or 0)
    size = path.stat().st_size - offset - int(keys.get("trailersize") or 0)
    count, spare = divmod(size, width * dtype.itemsize)
    declared = int(keys.get("datapoints") or 0)
    if count < 1 or offset < 0:
        raise InputError(f'"{path}" holds no samples. Check that the recording was saved.')
    if spare or declared > count:
        if vectorized:
            raise InputError(f'"{path}" is cut short, so its later channels are lost. Use another copy of it.')
        log.warning('"%s" is cut short; its %d whole samples are used.', path, count)

    def read(start: int, stop: int) -> Floats:
        with reading(path) as file:

            def values(first: int, length: int) -> Floats:
                file.seek(offset + first * dtype.itemsize)
                return np.frombuffer(file.read(length * dtype.itemsize), dtype).astype(float)

            if vectorized:
                return np.stack([values(column * count + start, stop - start) for column in range(width)], axis=1)
            return values(start * width, (stop - start) * width).reshape(-1, width)

    return count, read


def _text_samples(path: Path, keys: dict[str, str], width: int, vectorized: bool) -> _Samples:
    skipped_lines, skipped_columns = int(keys.get("skiplines") or 0), int(keys.get("skipcolumns") or 0)
    comma_is_decimal = keys.get("decimalsymbol") == ","
    rows: list[Floats] = []
    for number, line in enumerate(text_lines(path, MAX_TEXT_CHARS, ansi_is_usual=True), 1):
        if number <= skipped_lines or not line.strip():
            continue
        spaced = len(line.split(maxsplit=1)) > 1 and not re.search(r",\s", line.strip())
        line = line.replace(",", "." if comma_is_decimal or spaced else " ").replace(";", " ")
        cells = line.split()[skipped_columns:]
        while skipped_columns and cells and not re.match(r"[-+.\d]|nan$", cells[0], re.IGNORECASE):
            del cells[0]  # the rest of a label that has spaces
        try:
            rows.append(np.array(cells, float))
        except ValueError as error:
            raise InputError(f'"{path}", line {number}: {str(error)[:80]}. Check SkipLines in its header.') from None
        if len(rows[-1]) != (len(rows[0]) if vectorized else width):
            raise InputError(f'"{path}", line {number}, has {len(cells)} values, unlike the others. Mend that line.')
    if not rows or (vectorized and len(rows) != width):
        raise InputError(f'"{path}" has {len(rows)} lines of samples for {width} channels. Export it again.')
    samples = np.stack(rows, axis=1 if vectorized else 0)
    return len(samples), lambda start, stop: samples[start:stop]


def _annotations(header: Path, named: str, rate_hz: float) -> list[Annotation]:
    path = _companion(header, named, ".vmrk")
    if path is None:
        if named:
            log.warning('"%s" has no markers, as "%s" is not there. Copy that .vmrk file beside it.', header, named)
        return []
    sections = _sections(path)
    if "marker infos" not in sections:
        log.warning('"%s" has no [Marker Infos], so it gives no markers. Use another copy of it.', path)
    annotations, broken = [], []
    for key, entry in sections.get("marker infos", []):
        kind, description, position, length = _fields(entry, 4)
        try:
            duration_s = int(length) / rate_hz if length.strip().isdecimal() else 0.0
            annotations.append(Annotation((float(position) - 1) / rate_hz, f"{kind}/{description}", duration_s))
        except ValueError:
            broken.append(key)
    if broken:
        log.warning(
            '%d markers in "%s" have no position and are left out; the first is %s.', len(broken), path, broken[0]
        )
    return annotations
