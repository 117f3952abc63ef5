"""Choosing a reader for a file, and what is done to every recording once it is read."""

import codecs
import gzip
import os
import re
import zlib
from dataclasses import replace
from pathlib import Path

from rtbci.base.errors import InputError
from rtbci.base.files import GZIP_MAGIC, first_bytes
from rtbci.devices import headings
from rtbci.recordings.channel_types import infer_channel_types
from rtbci.recordings.events.bci2000_states import with_state_markers
from rtbci.recordings.events.sidecars import with_events, with_sidecars
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import Stream
from rtbci.streams.selectors import carries_markers

_HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_FIF_MAGIC = bytes.fromhex("000000640000001f00000014")  # the kind, type and size of its first tag
# Neuroscan, ANT, EGI, Curry, Neuroelectrics, Persyst, Nexstim, Blackrock, MEF and BrainVision's protected files.
_MNE_SUFFIXES = (".cnt", ".mff", ".cdt", ".dap", ".rs3", ".cef", ".nedf", ".lay", ".nxe", ".ns3", ".mefd", ".ahdr")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".gz")
_OTHER_WAY = (
    "Export it as EDF, BDF, BrainVision or CSV from the program that recorded it, "
    'or read it with MNE in Python and save it with raw.save("name_raw.fif").'
)
_UNREAD_FORMATS = {
    b"PK\x03\x04": "a spreadsheet, a model or a zip archive. Save a spreadsheet as CSV, or unpack an archive",
    b"\xd0\xcf\x11\xe0": "an old Office file. Save a spreadsheet as CSV",
    b"MATLAB": "a MATLAB file. Save it as an EEGLAB set, or load it in Python for rtbci.Recording.from_arrays",
    b"\x93NUMPY": "a NumPy array. Load it in Python for rtbci.Recording.from_arrays",
    b"version https://git-lfs": "only Git LFS's pointer to a file. Fetch the file with `git lfs pull`",
}


def as_recording(source: object, rate_hz: float | None = None) -> Recording:
    """From a path, a `Recording` or an MNE `Raw`. `rate_hz` serves a table that does not state its own."""
    if isinstance(source, Recording):
        return source
    if isinstance(source, str | os.PathLike):
        return open_recording(Path(source).expanduser(), rate_hz)
    if any(parent.__module__.partition(".")[0] == "mne" for parent in type(source).__mro__):
        from rtbci.recordings.formats.with_mne import from_raw

        return _with_roles(from_raw(source))
    raise InputError(
        f"a recording is a path, an rtbci.Recording or an MNE Raw, not a {type(source).__name__}. "
        "For arrays or a DataFrame, use rtbci.Recording.from_arrays."
    )


def open_recording(path: Path, rate_hz: float | None = None, events: Path | None = None) -> Recording:
    """`rate_hz` serves a table that does not state its own. `events` is a table of the recording's events."""
    recording = with_sidecars(_read(path, rate_hz))
    return _with_roles(with_events(recording, events) if events else recording)


def _with_roles(recording: Recording) -> Recording:
    streams: list[Stream] = []
    for stream in recording.streams:
        streams += with_state_markers(stream) if _is_eeg(stream) else [stream]
    has_markers = any(stream.samples and carries_markers(stream.info) for stream in streams)
    streams = [infer_channel_types(stream, has_markers) if _is_eeg(stream) else stream for stream in streams]
    return replace(recording, streams=streams)


def _is_eeg(stream: Stream) -> bool:
    return stream.info.type.casefold() in headings.EEG_STREAM_TYPES and stream.info.format != "string"


def _unpacked_start(path: Path) -> bytes:
    start = first_bytes(path, 64)
    if not start:
        raise InputError(f'"{path}" is empty. Check that the recording was saved.')
    if not start.startswith(GZIP_MAGIC):
        return start
    try:
        with gzip.open(path) as packed:
            return packed.read(64)
    except (OSError, EOFError, zlib.error):
        raise InputError(f'"{path}" is a damaged gzip file. Use another copy of it.') from None


def _read(path: Path, rate_hz: float | None) -> Recording:
    suffix = path.suffix.lower()
    if path.is_dir() and suffix:
        return _read_foreign(path)
    start = _unpacked_start(path)
    is_nihon_kohden = suffix == ".eeg" and start.startswith((b"EEG-", b"QI-403A", b"DAE-2100"))
    if is_nihon_kohden or suffix in _MNE_SUFFIXES:
        return _read_foreign(path)
    if header := _HEADER_OF.get(suffix):
        raise InputError(f'"{path}" is one part of a recording. Give its {header} file.')
    for magic, what in _UNREAD_FORMATS.items():
        if start.startswith(magic) and not (suffix == ".set" and magic == b"MATLAB"):
            raise InputError(f'"{path}" is {what}.')
    if start.startswith(b"XDF:") or suffix in (".xdf", ".xdfz"):
        from rtbci.recordings.formats.xdf import read_xdf

        return read_xdf(path)
    is_fif = path.name.lower().endswith((".fif", ".fif.gz"))
    if is_fif and not start.startswith(_FIF_MAGIC):
        raise InputError(f'"{path}" is not a FIF file. Check that it is the file you meant.')
    if is_fif or suffix == ".gdf":
        from rtbci.recordings.formats.with_mne import read_with_mne

        return read_with_mne(path)
    if suffix in (".edf", ".bdf") or start.startswith(b"\xffBIOSEMI"):
        from rtbci.recordings.formats.edf import read_edf

        return read_edf(path)
    if suffix == ".vhdr":
        from rtbci.recordings.formats.brainvision import read_brainvision

        return read_brainvision(path)
    if suffix == ".set":
        from rtbci.recordings.formats.eeglab import read_eeglab

        return read_eeglab(path)
    if start.startswith((b"HeaderLen=", b"BCI2000V=")):
        from rtbci.recordings.formats.bci2000 import read_bci2000

        return read_bci2000(path)
    from rtbci.recordings.tables.table import read_table

    try:
        return read_table(path, rate_hz)
    except InputError:
        if _could_be_text(start) or suffix in _TEXT_SUFFIXES:
            raise
    return _read_foreign(path)


def _could_be_text(start: bytes) -> bool:
    return start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or not re.search(
        rb"[\x00-\x08\x0e-\x1a]", start
    )


def _read_foreign(path: Path) -> Recording:
    """A format that has no reader of ours."""
    from rtbci.recordings.formats.with_mne import read_with_mne

    return read_with_mne(path, _OTHER_WAY)
