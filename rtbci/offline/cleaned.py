"""The cleaned EEG of a recording, with its markers, as a file or an MNE Raw. No file needs it all in memory."""

from array import array
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rtbci.base.errors import InputError, listed
from rtbci.base.files import check_writable, writing
from rtbci.base.settings import Settings
from rtbci.engine.config import Config
from rtbci.engine.model import Model
from rtbci.engine.pipeline import Pipeline
from rtbci.events import Event
from rtbci.kernels.flags import MISSING
from rtbci.offline.playing import Progress, play
from rtbci.offline.scratch import move_into_place, scratch_folder
from rtbci.recordings.events.annotations import Annotation, lasting_annotations
from rtbci.recordings.formats import to_mne
from rtbci.recordings.formats.brainvision_writer import write_brainvision
from rtbci.recordings.formats.edf_writer import write_edf
from rtbci.recordings.formats.spool import Spool
from rtbci.recordings.formats.xdf_writer import XdfWriter
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import marker_streams
from rtbci.stages.contract import Output, Stage
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.info import Channel, StreamInfo
from rtbci.streams.markers.merge import each_once
from rtbci.streams.types import Block

_WRITERS = {".fif": to_mne.write_fif, ".fif.gz": to_mne.write_fif, ".vhdr": write_brainvision, ".edf": write_edf}
ENDINGS = *_WRITERS, ".xdf"
BREAK = "BAD boundary"  # MNE's word for where pieces were joined; it cuts no epoch across one
LOST = "BAD_missing"


def channels_in_use(pipeline: Pipeline) -> tuple[Channel, ...]:
    """As the stages get them, with their types and positions."""
    assert pipeline.layout
    described = zip(pipeline.layout.labels, pipeline.layout.kinds, pipeline.eeg_headers, strict=True)
    return to_mne.with_usual_positions(
        [Channel(label, "microvolts", kind.upper(), position=header.position) for label, kind, header in described]
    )


class _Output(Stage):
    """The last stage of a pipeline, which it builds and plays."""

    cleans = True  # so that it also gets EEG on which nothing is decided

    def __init__(self, config: Config, model: Model | None, learn: Path | None) -> None:
        super().__init__(Settings())
        with_signal = replace(config, publish=config.publish.model_copy(update={"signal": True}))
        self.pipeline = Pipeline.for_use(with_signal, model, self, learn=learn)
        self._transcript: dict[str, list[tuple[float, str]]] = {}
        self.pipeline.markers.transcript = self._transcript
        self.layout: Layout | None = None
        self.samples = 0

    def start(self, layout: Layout) -> None:
        if self.samples and layout != self.layout:
            raise InputError("the EEG changes its channels or its rate, which one file cannot hold. Split it there.")
        self.layout = layout

    def events(self, recording: Recording, progress: Progress | None) -> Iterator[Event]:
        yield from (event for event in play(self.pipeline, recording, progress) if event.type != "signal")
        if not self.samples:
            raise InputError(f'"{recording.path}" holds no EEG. Check it with `rtbci inspect`.')

    def markers(self) -> list[tuple[float, str]]:
        """Every one, whether or not the config gives it a meaning."""
        return sorted(each_once(list(self._transcript.items())))


class _XdfOutput(_Output):
    """XDF has a stamp for each sample and can hold NaN, so gaps and lost samples stay as they were."""

    def open(self, file: BinaryIO) -> None:
        self._writer = XdfWriter(file.write)

    def process(self, block: Block) -> Iterable[Output]:
        assert self.layout
        if not self.samples:
            info = StreamInfo("cleaned", "EEG", channels_in_use(self.pipeline), self.layout.rate_hz)
            self._eeg = self._writer.add_stream(info)
            self._writer.add_offset(self._eeg, block.times.item(0), 0.0)
        self._writer.add_samples(self._eeg, np.where(block.flags & MISSING, np.nan, block.samples), block.times)
        self.samples += len(block.times)
        return ()

    def close(self) -> None:
        for stream in marker_streams("cleaned", self.markers()):
            number = self._writer.add_stream(stream.info)
            for rows, stamps in stream.chunks():
                self._writer.add_offset(number, stamps[0], 0.0)
                self._writer.add_samples(number, rows, stamps)
        self._writer.add_footers()


class _EvenOutput(_Output):
    """For formats that only count samples. Pieces are joined across gaps, and each marker stays with its sample."""

    def open(self, file: BinaryIO) -> None:
        self._file = file
        self._times_s = array("d")  # of each block's first and last sample
        self._rows = array("d")  # and their numbers
        self._breaks: list[int] = []
        self._lost: list[list[int]] = []  # each run's first row, and the row after it
        self._is_broken = False

    def interrupt(self, reason: str) -> Iterable[Output]:
        self._is_broken |= reason in ("gap", "clock_step")
        return ()

    def process(self, block: Block) -> Iterable[Output]:
        if self._is_broken and self.samples:
            self._breaks.append(self.samples)
        self._is_broken = False
        for row in (np.flatnonzero((block.flags & MISSING).all(1)) + self.samples).tolist():
            if not self._lost or self._lost[-1][1] < row:
                self._lost.append([row, row])
            self._lost[-1][1] = row + 1
        self._file.write(block.samples.astype("<f4").tobytes())
        self._times_s.extend([block.times.item(0), block.times.item(-1)])
        self._rows.extend([self.samples, self.samples + len(block.times) - 1])
        self.samples += len(block.times)
        return ()

    def spool(self, path: Path, recording: Recording) -> Spool:
        assert self.layout
        rate_hz = self.layout.rate_hz
        notes = [Annotation(row / rate_hz, BREAK) for row in self._breaks]
        notes += [Annotation(first / rate_hz, LOST, (stop - first) / rate_hz) for first, stop in self._lost]
        times_s = np.maximum.accumulate(self._times_s)
        margin_s = 0.5 / rate_hz
        markers = [(t, text) for t, text in self.markers() if times_s[0] - margin_s <= t <= times_s[-1] + margin_s]
        rows = np.interp([t for t, _ in markers], times_s, self._rows).tolist()
        durations_s = {(round(one.t, 6), one.text): one.duration_s for one in lasting_annotations(recording.streams)}
        offset_s = self.pipeline.config.streams.markers.offset_s
        for row, (t, text) in zip(rows, markers, strict=True):
            notes.append(Annotation(row / rate_hz, text, durations_s.get((round(t - offset_s, 6), text), 0.0)))
        return Spool(path, channels_in_use(self.pipeline), rate_hz, sorted(notes))


def check_output(path: Path, *inputs: Path) -> str:
    """Returns its ending."""
    ending = next((one for one in ENDINGS if path.name.endswith(one)), None)
    if ending is None:
        raise InputError(f'the ending of "{path}" names no format that can be written. Use {listed(ENDINGS)}.')
    companions = [path.with_suffix(suffix) for suffix in (".eeg", ".vmrk")] if ending == ".vhdr" else []
    for one in path, *companions:
        check_writable(one, *inputs)
    return ending


def write_cleaned(
    path: Path, config: Config, recording: Recording, model: Model | None, learn: Path | None, progress: Progress | None
) -> Iterator[Event]:
    """The pipeline's other events. The file appears once they have all been read."""
    ending = check_output(path)
    if ending == ".xdf":
        stamped = _XdfOutput(config, model, learn)
        with writing(path) as file:
            stamped.open(file)
            yield from stamped.events(recording, progress)
            stamped.close()
        return
    even = _EvenOutput(config, model, learn)
    with scratch_folder(path.parent) as scratch:
        with (samples := scratch / "samples").open("wb") as file:
            even.open(file)
            yield from even.events(recording, progress)
        (finished := scratch / "finished").mkdir()
        _WRITERS[ending](even.spool(samples, recording), finished / path.name)
        move_into_place(finished, path)


def cleaned_raw(config: Config, recording: Recording, model: Model | None, progress: Progress | None) -> Any:
    even = _EvenOutput(config, model, None)
    with scratch_folder(None) as scratch:
        with (samples := scratch / "samples").open("wb") as file:
            even.open(file)
            for _ in even.events(recording, progress):
                pass
        return to_mne.as_raw(even.spool(samples, recording))
