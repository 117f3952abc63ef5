"""The files beside a recording that hold its events, or say which channels are bad."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rtbci.base.errors import InputError, log
from rtbci.base.files import find_beside, read_text
from rtbci.base.text import comparable
from rtbci.devices.table import DEVICES
from rtbci.recordings.events.annotations import annotate
from rtbci.recordings.events.event_files import read_events, read_named_rows
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import Stream
from rtbci.streams.eeg.channels import microvolts_per
from rtbci.streams.eeg.roles import plain
from rtbci.streams.info import BAD, OTHER_TYPE, TRIGGER_TYPE

_BIDS_SIGNALS = re.compile(r"|n/a|eeg|ecog|seeg|dbs|[hv]?eog|ecg|emg")


def with_sidecars(recording: Recording) -> Recording:
    """The recording with what the usual files beside it add. One that cannot be read is named and passed over."""
    path = recording.path
    stem = Path(path.name.removesuffix(".gz")).stem
    bids_stem = re.sub(r"_i?eeg$", "", stem, flags=re.IGNORECASE)
    names = [f"{start}_events.{end}" for start in (bids_stem, stem) for end in ("tsv", "csv")]
    for pattern, name in (device.events_file for device in DEVICES if device.events_file):
        if re.fullmatch(pattern, stem.casefold()) and path.suffix.lower() == ".csv":
            names.append(name)
    for add, options in (_with_channels, [f"{bids_stem}_channels.tsv"]), (with_events, names):
        if sidecar := next(filter(None, (find_beside(path, name) for name in options)), None):
            try:
                recording = add(recording, sidecar)
            except InputError as error:
                log.warning('"%s" is not used: %s', sidecar.name, error)
    return recording


def find_events_file(recording: Recording, name: str) -> Path:
    """The file that the user names, in which {stem} stands for the recording's name: beside it, or else as given."""
    given = Path(name.replace("{stem}", recording.path.stem)).expanduser()
    beside = recording.path.parent / given
    return beside if beside.is_file() else given


def check_own_events_files(recordings: Sequence[Recording], name: str | None) -> None:
    """One run's events would silently mislabel another run."""
    if name and len({find_events_file(recording, name).resolve() for recording in recordings}) < len(recordings):
        raise InputError(
            f'markers.file, "{name}", is the same file for several recordings. '
            'Give each its own, with {stem} for its name, as in "{stem}_log.csv".'
        )


def _main_stream(recording: Recording) -> Stream:
    """The one whose first sample an onset counts from."""
    filled = [stream for stream in recording.streams if stream.samples]
    if not filled:
        raise InputError(f'"{recording.path}" holds no samples. Check it with `rtbci inspect`.')
    return min(filled, key=lambda stream: (stream.info.type.casefold() != "eeg", stream.info.rate_hz is None))


def with_events(recording: Recording, path: Path) -> Recording:
    """Each column that names the events becomes a marker stream."""
    eeg = annotated = _main_stream(recording)
    if not eeg.timed:
        raise InputError(f'"{recording.path}" states neither times nor a rate. Give the rate, to place the events.')
    added = []
    for heading, annotations in read_events(path, eeg).items():
        annotated, *markers = annotate(annotated, annotations)
        name = f"{path.name}:{heading}" if heading else path.name
        added += [replace(stream, info=replace(stream.info, name=name)) for stream in markers]
    if not added:
        log.warning('"%s" lists no markers.', path)
    names = {stream.info.name for stream in added}  # the user may name a file that was found beside it anyway
    kept = [annotated if stream is eeg else stream for stream in recording.streams if stream.info.name not in names]
    return replace(recording, streams=kept + added)


def _with_channels(recording: Recording, path: Path) -> Recording:
    """BIDS states each channel's type and status there, and its unit for a format that has none."""
    table = read_named_rows(path, read_text(path), "name")
    if table is None:
        raise InputError('it has no column "name".')
    names, kinds, units, statuses = (
        table.cells(next(iter(table.find(heading)), len(table.headings) + 1))
        for heading in ("name", "type", "units", "status")
    )
    rows = {plain(name): place for place, name in enumerate(names)}
    eeg = _main_stream(recording)
    channels = []
    for channel in eeg.info.channels:
        if (row := rows.get(plain(channel.label))) is not None:
            if not _BIDS_SIGNALS.fullmatch(kind := comparable(kinds[row])):
                channel = replace(channel, type=TRIGGER_TYPE if kind == "trig" else OTHER_TYPE)
            elif kind not in ("", "n/a", "eeg"):  # converters call every channel that they do not know EEG
                channel = replace(channel, type=kinds[row])
            if not channel.unit and microvolts_per(units[row]):
                channel = replace(channel, unit=units[row])
            if comparable(statuses[row]) == BAD:
                channel = replace(channel, status=BAD)
        channels.append(channel)
    described = replace(eeg, info=replace(eeg.info, channels=tuple(channels)))
    return replace(recording, streams=[described if stream is eeg else stream for stream in recording.streams])
