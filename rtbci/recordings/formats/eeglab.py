"""EEGLAB's .set files in any version of MATLAB's format, with the samples inside or in an .fdt file."""

import warnings
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from pymatreader import read_mat

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, log
from rtbci.base.files import find_beside, first_bytes
from rtbci.base.limits import MAX_DECLARED_CHANNELS
from rtbci.recordings.events.annotations import BOUNDARY, Annotation, annotate
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import ReadRows, regular_eeg
from rtbci.streams.eeg.roles import is_trigger
from rtbci.streams.info import HEAD_RADIUS_M, TRIGGER_TYPE, Channel, Position, as_position
from rtbci.streams.markers.triggers import marker_text

_FIELDS = ["EEG", "data", "nbchan", "pnts", "trials", "srate", "chanlocs", "event"]
_ERPLAB_BOUNDARY = "-99"


def read_eeglab(path: Path) -> Recording:
    if not first_bytes(path, 6).upper().startswith(b"MATLAB"):
        raise InputError(f'"{path}" is not a MATLAB file, as an EEGLAB set is. Check that it is the file you meant.')
    try:
        with warnings.catch_warnings(action="ignore"):  # of MATLAB objects in fields that are not used here
            fields = read_mat(path, variable_names=_FIELDS)
    except Exception as error:  # the libraries raise whatever a damaged file leads to
        raise InputError(f'cannot read "{path}": {str(error)[:200]}. Check that it is whole.') from None
    try:
        return _read(path, fields.get("EEG", fields))
    except KeyError as error:
        raise InputError(f'"{path}" is no EEGLAB set: it has no field {error}. Save it with pop_saveset.') from None
    except (ValueError, TypeError, OverflowError, IndexError) as error:
        raise InputError(f'"{path}" is a damaged EEGLAB set ({error}). Use another copy of it.') from None


def _read(path: Path, fields: dict[str, Any]) -> Recording:
    width, epoch_length, rate_hz = int(fields["nbchan"]), int(fields["pnts"]), float(fields["srate"])
    if not 0 < width <= MAX_DECLARED_CHANNELS or epoch_length < 1 or not 0 < rate_hz < np.inf:
        raise ValueError(f"it claims {width} channels and {epoch_length} samples at {rate_hz:g} Hz")
    count, read = _samples(path, fields["data"], width, epoch_length * max(1, int(fields.get("trials", 1))))
    eeg = regular_eeg(path.stem, _channels(fields.get("chanlocs"), width), rate_hz, count, read)
    eeg.breaks_s = [row / rate_hz for row in range(epoch_length, count, epoch_length)]

    annotations, events = [], fields.get("event")
    for kind, latency in zip(_column(events, "type"), _column(events, "latency"), strict=False):
        if np.size(latency) == 1 and (text := _text(kind)):
            t = (np.asarray(latency, float).item() - 1) / rate_hz
            annotations.append(Annotation(t, BOUNDARY if text == _ERPLAB_BOUNDARY else text))
    return Recording(path, annotate(eeg, annotations))


def _column(structs: object, field: str) -> list[Any]:
    """A field's value in each struct of an array, which the library gives in several shapes."""
    if isinstance(structs, list):
        return [struct.get(field) for struct in structs if isinstance(struct, dict)]
    values = structs.get(field, []) if isinstance(structs, dict) else []
    return list(values) if isinstance(values, list) or np.ndim(values) else [values]


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    return marker_text(np.asarray(value).item()) if value is not None and np.size(value) == 1 else ""


def _channels(locations: object, width: int) -> tuple[Channel, ...]:
    labels, kinds = ([_text(value) for value in _column(locations, field)] for field in ("labels", "type"))
    if len(labels) != width:
        labels = [f"EEG {number:03}" for number in range(width)]  # as MNE names them
    described = zip(labels, kinds if len(kinds) == width else [""] * width, _positions(locations, width), strict=True)
    channels = [Channel(label, "microvolts", kind, position=position) for label, kind, position in described]
    return tuple(Channel(one.label, "", TRIGGER_TYPE) if is_trigger(one) else one for one in channels)


def _positions(locations: object, width: int) -> list[Position | None]:
    """EEGLAB's X points to the nose and Y to the left ear. The unit is not stated, so the head's size gives it."""
    try:
        x, y, z = (np.array([_text(one) or "nan" for one in _column(locations, axis)], float) for axis in "XYZ")
        points = np.column_stack([-y, x, z]).reshape(width, 3)
    except ValueError:
        return [None] * width
    radii = np.linalg.norm(points, axis=1)
    radius = float(np.median(radii[radii > 0])) if (radii > 0).any() else 1.0
    metres_each = next((unit for unit in (1.0, 0.01, 0.001) if 0.04 < radius * unit < 0.16), HEAD_RADIUS_M / radius)
    return [as_position(point, metres_each) for point in points]


def _samples(path: Path, data: Any, width: int, declared: int) -> tuple[int, ReadRows]:
    """How many samples there are, and a way to read some."""
    if not isinstance(data, str):
        samples = np.reshape(data, (width, declared), order="F").T
        return declared, lambda start, stop: samples[start:stop].astype(float)
    name = PureWindowsPath(data).name
    if not name.lower().endswith(".fdt"):
        raise InputError(f'"{path}" keeps its samples in "{name}", an old format. Save it again from EEGLAB.')
    stored = find_beside(path, name) or find_beside(path, f"{path.stem}.fdt")
    if stored is None:
        raise InputError(f'"{path}" needs its data file, "{name}". Copy that into its folder.')
    count = min(declared, stored.stat().st_size // (4 * width))
    if count < 1:
        raise InputError(f'"{stored}" holds no samples. Check that it was copied whole.')
    if count < declared:
        log.warning('"%s" is cut short: %d of its %d samples are there.', stored, count, declared)

    def read(start: int, stop: int) -> Floats:
        values = np.fromfile(stored, "<f4", (stop - start) * width, offset=4 * start * width)
        return values.reshape(-1, width).astype(float)

    return count, read
