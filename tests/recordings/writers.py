"""One small oddball session, and ways to write it in every format, by other people's libraries where there are any."""

from dataclasses import dataclass, field, replace

import edfio
import eeglabio.raw
import mne
import numpy as np
import pandas as pd
import pybv

from rtbci import Recording
from rtbci.recordings.formats.xdf_writer import save_xdf
from rtbci.recordings.stream import in_memory, marker_streams
from tests.support import eeg_info

RATE_HZ = 100
LABELS = ["Fz", "Cz", "Pz"]
CODES = ("markers.target=[2, 'S 2']", "markers.nontarget=[1, 'S 1']")


@dataclass(frozen=True)
class Session:
    eeg_uv: np.ndarray
    notes: list = field(default_factory=list)  # (row, text), to be written as annotations
    trigger: np.ndarray | None = None
    bad: tuple = ()

    @property
    def labels(self):
        return LABELS + (["Status"] if self.trigger is not None else [])

    @property
    def timed_notes(self):
        return [(row / RATE_HZ, text) for row, text in self.notes]

    def columns(self, eeg_scale=1.0):
        return np.column_stack([self.eeg_uv * eeg_scale, *([] if self.trigger is None else [self.trigger])])

    def with_trigger(self, idle=0, keep_notes=False):
        trigger = np.full(len(self.eeg_uv), float(idle))
        for row, text in self.notes:
            trigger[row : row + 4] += int(text)
        return replace(self, trigger=trigger, notes=self.notes if keep_notes else [])


def oddball(seconds, seed):
    """Targets have the code 2, and others 1. The samples are whole tenths of a microvolt, which any format holds."""
    random = np.random.default_rng(seed)
    eeg_uv = random.normal(0, 6, (seconds * RATE_HZ, 3))
    notes = [(row, "2" if i % 4 == 1 else "1") for i, row in enumerate(range(200, len(eeg_uv) - 150, 37))]
    for row, code in notes:
        if code == "2":
            eeg_uv[row + 20 : row + 45] += 8 * np.hanning(25)[:, None]
    return Session(eeg_uv.round(1), notes)


def as_arrays(_, session):
    return Recording.from_arrays(
        session.columns(), rate_hz=RATE_HZ, labels=session.labels, markers=session.timed_notes, bad_channels=session.bad
    )


def as_raw(_, session):
    kinds = ["eeg"] * 3 + ["stim"]
    info = mne.create_info(session.labels, RATE_HZ, kinds[: len(session.labels)])
    info["bads"] = list(session.bad)
    raw = mne.io.RawArray(session.columns(1e-6).T, info, first_samp=700, verbose=False)
    return raw.set_annotations(mne.Annotations([t for t, _ in session.timed_notes], 0, [x for _, x in session.notes]))


def as_fif(folder, session):
    as_raw(folder, session).save(folder / "a_raw.fif", verbose=False)
    return folder / "a_raw.fif"


def as_xdf(folder, session):
    stamps = np.arange(len(session.eeg_uv)) / RATE_HZ
    eeg = in_memory(eeg_info(*session.labels, rate_hz=RATE_HZ), session.columns(), stamps)
    save_xdf(folder / "a.xdf", [eeg, *marker_streams("a", session.timed_notes)])
    return folder / "a.xdf"


def as_edf(folder, session, name="a.edf", unit="uV"):
    whole_file, signal = (edfio.Bdf, edfio.BdfSignal) if name.endswith("bdf") else (edfio.Edf, edfio.EdfSignal)
    signals = [
        signal(values, RATE_HZ, label=label, physical_dimension=unit, physical_range=(-3276.8, 3276.7))
        for label, values in zip(LABELS, session.eeg_uv.T, strict=True)
    ]
    if session.trigger is not None:
        signals.append(signal(session.trigger, RATE_HZ, label="Status", physical_range=(-32768, 32767)))
    annotations = [edfio.EdfAnnotation(t, None, text) for t, text in session.timed_notes]
    whole_file(signals, annotations=annotations or None).write(folder / name)
    return folder / name


def as_bdf(folder, session):
    return as_edf(folder, session, "a.bdf")


def as_brainvision(folder, session):
    events = [
        {"onset": row, "description": int(text)}
        if text.isdecimal()
        else {"onset": row, "description": text, "type": "Comment"}
        for row, text in session.notes
    ]
    volts = session.columns().T * 1e-6
    pybv.write_brainvision(
        data=volts, sfreq=RATE_HZ, ch_names=session.labels, fname_base="a", folder_out=folder, events=events or None
    )
    return folder / "a.vhdr"


def as_eeglab(folder, session, version="v5"):
    times, texts = np.array([t for t, _ in session.timed_notes]), [text for _, text in session.notes]
    annotations = [texts, times, 0 * times] if texts else None
    volts = session.columns().T * 1e-6
    eeglabio.raw.export_set(str(folder / "a.set"), volts, RATE_HZ, session.labels, annotations=annotations, fmt=version)
    return folder / "a.set"


def as_eeglab_hdf5(folder, session):
    return as_eeglab(folder, session, "v7.3")


def frame_of(session):
    frame = pd.DataFrame(session.columns(), columns=session.labels)
    frame.insert(0, "time", np.arange(len(frame)) / RATE_HZ)
    if session.notes:
        frame["marker"] = pd.Series(dict(session.notes))
    return frame


def as_csv(folder, session):
    frame_of(session).to_csv(folder / "a.csv")
    return folder / "a.csv"


def as_bids(folder, session):
    events = pd.DataFrame(session.timed_notes, columns=["onset", "value"])
    events.assign(duration="n/a").to_csv(folder / "sub-1_task-a_events.tsv", sep="\t", index=False)
    status = ["bad" if label in session.bad else "good" for label in LABELS]
    channels = pd.DataFrame({"name": LABELS, "type": "EEG", "units": "µV", "status": status})
    channels.to_csv(folder / "sub-1_task-a_channels.tsv", sep="\t", index=False)
    return as_edf(folder, replace(session, notes=[]), "sub-1_task-a_eeg.edf")


EVERY_FORMAT = [
    as_arrays,
    as_raw,
    as_fif,
    as_xdf,
    as_edf,
    as_bdf,
    as_brainvision,
    as_eeglab,
    as_eeglab_hdf5,
    as_csv,
    as_bids,
]
