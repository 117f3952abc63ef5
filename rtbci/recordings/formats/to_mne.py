"""Channels and EEG as MNE's objects, and FIF files through those."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtbci.recordings.formats.brainvision_writer import write_brainvision
from rtbci.recordings.formats.spool import Spool
from rtbci.streams.eeg.roles import electrode_name
from rtbci.streams.info import Channel


def with_usual_positions(channels: Sequence[Channel]) -> tuple[Channel, ...]:
    """If no channel has a measured position, those with a name of the 10-05 system get its usual one."""
    if any(one.position for one in channels):
        return tuple(channels)
    name = next(one for one in ("colin27_1005", "standard_1005") if one in mne.channels.get_builtin_montages())
    montage = mne.channels.make_standard_montage(name)
    info = mne.create_info(montage.ch_names, 1.0, "eeg").set_montage(montage, verbose="error")
    usual = {one["ch_name"].casefold(): tuple(one["loc"][:3].tolist()) for one in info["chs"]}
    names = [electrode_name(one.label) for one in channels]
    # A1 and A2 are the ears, unless they begin a bank of numbered electrodes.
    if "a3" in names:
        return tuple(channels)
    return tuple(replace(one, position=usual.get(name)) for one, name in zip(channels, names, strict=True))


def _set_positions(instance: Any, channels: Sequence[Channel]) -> None:
    if placed := {one.label: np.array(one.position) for one in channels if one.position and one.type == "EEG"}:
        instance.set_montage(mne.channels.make_dig_montage(placed, coord_frame="head"), on_missing="ignore")


def mne_info(channels: Sequence[Channel], rate_hz: float) -> Any:
    with mne.use_log_level("error"):
        info = mne.create_info([one.label for one in channels], rate_hz, [one.type.lower() for one in channels])
        _set_positions(info, channels)
    return info


def _annotate(raw: Any, spool: Spool) -> None:
    notes = spool.annotations
    onsets_s, durations_s = [one.t for one in notes], [one.duration_s for one in notes]
    raw.set_annotations(mne.Annotations(onsets_s, durations_s, [one.text for one in notes]))


def as_raw(spool: Spool) -> Any:
    """In memory."""
    volts = np.fromfile(spool.path, "<f4").reshape(-1, len(spool.channels)).T.astype(float, order="C")
    volts *= 1e-6
    with mne.use_log_level("error"):
        raw = mne.io.RawArray(volts, mne_info(spool.channels, spool.rate_hz))
        _annotate(raw, spool)
    return raw


def write_fif(spool: Spool, path: Path) -> None:
    """MNE saves a piece at a time only what it reads from a file, so it gets the spool as a BrainVision file."""
    header = spool.path.with_suffix(".vhdr")
    numbered = tuple(Channel(f"column {number}", type="EEG") for number in range(len(spool.channels)))
    write_brainvision(replace(spool, channels=numbered, annotations=[]), header)
    with mne.use_log_level("error"):
        raw = mne.io.read_raw_brainvision(header)
        raw.rename_channels({old: new.label for old, new in zip(raw.ch_names, spool.channels, strict=True)})
        raw.set_channel_types({one.label: one.type.lower() for one in spool.channels})
        _set_positions(raw, spool.channels)
        _annotate(raw, spool)
        raw.save(path)
