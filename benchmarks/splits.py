"""Each person's flashes, split in time: earlier ones to learn from, and later ones to be scored on."""

import json
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.common import data, stream_of, whole
from rtbci.base.arrays import Bools, Floats
from rtbci.base.errors import Problems, suggest
from rtbci.recordings.formats.readers import open_recording
from rtbci.recordings.recording import Recording
from rtbci.streams.markers.parse import MarkerParser, MarkerSettings

FAKE = "FakeDataset"  # MOABB's own noise, which needs no download
WINDOW_S = 1.0  # a flash needs this much EEG after it


@dataclass(frozen=True)
class Run:
    recording: Recording
    flash_times_s: Floats
    is_target: Bools


@dataclass(frozen=True)
class Split:
    name: str
    training: list[Run]
    later: list[Run]  # their recordings hold no labels


def public_splits(group: str) -> Iterator[Split]:
    """From the folders of one group under RTBCI_DATA."""
    for folder in sorted(data(group).iterdir()):
        answers = json.loads((folder / "truth.json").read_text())["files"]
        training = [_labelled_run(open_recording(path)) for path in sorted(folder.glob("train*.xdf"))]
        later = [
            Run(open_recording(folder / name), np.array(truth["t"]), np.array(truth["target"], bool))
            for name, truth in answers.items()
        ]
        yield Split(folder.name, training, later)


def _labelled_run(recording: Recording) -> Run:
    parser = MarkerParser(MarkerSettings(), Problems())
    rows, stamps = whole(stream_of(recording, "Markers"))
    markers = [parser.parse(str(row[0]), t) for row, t in zip(rows, stamps, strict=True)]
    flashes = [marker for marker in markers if marker and marker.target is not None]
    return Run(recording, np.array([flash.t for flash in flashes]), np.array([flash.target for flash in flashes]))


def moabb_dataset(name: str) -> Any:
    from moabb import datasets

    if name == FAKE:
        events = "Target", "NonTarget"
        return datasets.FakeDataset(events, n_sessions=1, n_subjects=2, paradigm="p300", n_events=240, seed=1)
    known = {type(one).__name__: one for one in datasets.utils.dataset_search("p300")}
    if name not in known:
        sys.exit(f'MOABB has no P300 data set "{name}". {suggest(name, [*known, FAKE])}')
    return known[name]


def moabb_splits(dataset: Any, subjects: Sequence[int] = ()) -> Iterator[Split]:
    """One for each session: the first half of its runs against the rest, or the halves of its only run."""
    for subject in subjects or dataset.subject_list:
        for session, runs in dataset.get_data([subject])[subject].items():
            raws = list(runs.values())
            if len(raws) == 1:
                middle_s = raws[0].times[len(raws[0].times) // 2]
                raws = [raws[0].copy().crop(tmax=middle_s, include_tmax=False), raws[0].copy().crop(tmin=middle_s)]
            half = (len(raws) + 1) // 2
            training = [_run_of(raw, dataset, labelled=True) for raw in raws[:half]]
            later = [_run_of(raw, dataset, labelled=False) for raw in raws[half:]]
            yield Split(f"subject {subject}, session {session}", training, later)


def _run_of(raw: Any, dataset: Any, labelled: bool) -> Run:
    """The EEG as it was stored: MOABB's paradigms would filter it with samples from the future."""
    from moabb.datasets.preprocessing import RawToEvents

    events = RawToEvents(dataset.event_id, dataset.interval).transform(raw)
    times_s = (events[:, 0] - raw.first_samp) / raw.info["sfreq"]
    is_target = np.isin(events[:, 2], dataset.event_id["Target"])
    is_flash = is_target | np.isin(events[:, 2], dataset.event_id["NonTarget"])
    kept = is_flash & (times_s < raw.times[-1] - WINDOW_S)
    times_s, is_target = times_s[kept], is_target[kept]
    texts = np.where(is_target, "target", "nontarget").tolist() if labelled else ["stimulus"] * len(times_s)
    eeg = raw.copy().pick("eeg", exclude="bads")
    recording = Recording.from_arrays(
        eeg.get_data().T * dataset.unit_factor,
        rate_hz=eeg.info["sfreq"],
        labels=eeg.ch_names,
        markers=zip(times_s, texts, strict=True),
    )
    return Run(recording, times_s, is_target)
