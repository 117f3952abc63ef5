"""Writes BrainVision's header and marker files. pybv would need all the samples in memory."""

import math
import re
from pathlib import Path

from rtbci.base.errors import printable
from rtbci.recordings.events.annotations import Annotation
from rtbci.recordings.formats.spool import Spool
from rtbci.streams.info import Channel

_TYPED = re.compile(r"(Stimulus|Response|Comment|Bad Interval|SyncStatus|Scanner|Optic)/(.*)")  # as it was read


def write_brainvision(spool: Spool, path: Path) -> None:
    """The spool's own file becomes the data file."""
    data = spool.path.rename(path.with_suffix(".eeg"))
    markers = path.with_suffix(".vmrk")
    common = ["[Common Infos]", "Codepage=UTF-8", f"DataFile={data.name}"]
    header = [
        "Brain Vision Data Exchange Header File Version 1.0",
        *common,
        f"MarkerFile={markers.name}",
        "DataFormat=BINARY",
        "DataOrientation=MULTIPLEXED",
        f"NumberOfChannels={len(spool.channels)}",
        f"SamplingInterval={1e6 / spool.rate_hz:.15g}",
        "[Binary Infos]",
        "BinaryFormat=IEEE_FLOAT_32",
        "[Channel Infos]",
        *(f"Ch{number}={_field(one.label)},,1,µV" for number, one in enumerate(spool.channels, 1)),
    ]
    # MNE takes a channel without a place, among others that have one, for no EEG.
    if all(one.position or one.type != "EEG" for one in spool.channels):
        header += ["[Coordinates]", *(f"Ch{n}={_spherical(one)}" for n, one in enumerate(spool.channels, 1))]
    entries = [f"Mk{number}={_entry(note, spool.rate_hz)}" for number, note in enumerate(spool.annotations, 1)]
    _write_lines(path, header)
    _write_lines(markers, ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "[Marker Infos]", *entries])


def _write_lines(path: Path, lines: list[str]) -> None:
    path.write_bytes("".join(f"{line}\r\n" for line in lines).encode(errors="replace"))


def _field(text: str) -> str:
    return printable(text).replace(",", r"\1")


def _spherical(channel: Channel) -> str:
    """The radius in mm, then the angles from the vertex and from the right ear, in degrees."""
    x, y, z = channel.position or (0.0, 0.0, 0.0)
    side = -1 if x < 0 else 1  # on the left, the first angle is negative
    theta = side * math.degrees(math.atan2(math.hypot(x, y), z))
    phi = math.degrees(math.atan2(side * y, side * x))
    return f"{1000 * math.hypot(x, y, z):.3f},{theta:.3f},{phi:.3f}"


def _entry(note: Annotation, rate_hz: float) -> str:
    if typed := _TYPED.fullmatch(note.text):
        kind, description = typed.groups()
    else:
        kind, description = "BAD" if note.marks_bad_data else "Comment", note.text
    return f"{kind},{_field(description)},{round(note.t * rate_hz) + 1},{max(1, round(note.duration_s * rate_hz))},0"
