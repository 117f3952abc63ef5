"""A study as a table and as MNE Epochs, and the folder that holds them with the report."""

import codecs
import csv
import io
from collections.abc import Sequence
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtbci.base.errors import InputError
from rtbci.base.files import REPORT, FileKind, check_writable, first_bytes, writing
from rtbci.offline.batch.table import as_spreadsheet_text
from rtbci.offline.erp.gathering import SingleTrial
from rtbci.offline.erp.study import ErpStudy
from rtbci.offline.scratch import move_into_place, scratch_folder
from rtbci.recordings.formats.to_mne import mne_info
from rtbci.stages.epochs import RATE_HZ
from rtbci.stages.erp.methods import MAIN_PEAK

TABLE, DENOISED, PLAIN, PAGE = "trials.csv", "trials-epo.fif", "plain-epo.fif", "report.html"
_DESCRIPTION = "Single trials from rtbci"
_EPOCHS = FileKind("file of single trials", lambda path: _DESCRIPTION.encode() in first_bytes(path, 1 << 20))
_KINDS = {
    TABLE: FileKind("table of trials", lambda path: b"recording,t,condition," in first_bytes(path, 32)),
    DENOISED: _EPOCHS,
    PLAIN: _EPOCHS,
    PAGE: REPORT,
}
FILE_NAMES = tuple(_KINDS)
_MEASURES = "amplitude_uv", "latency_s", "response_probability", "plain_mean_uv"
_BETWEEN_RECORDINGS_S = 10.0

Row = dict[str, str | float | None]


def _row(study: ErpStudy, trial: SingleTrial) -> Row:
    row: Row = {"recording": study.recordings[trial.file], "t": round(trial.marker.t, 6), "condition": trial.condition}
    row |= dict.fromkeys(("amplitude_uv", "latency_s"))
    row["reason"] = trial.reason or ""
    plain = None if trial.reason else study.plain(trial)
    for name, settings in study.peaks.items():
        values: Sequence[float | None] = [None] * len(_MEASURES)
        if plain is not None:
            peak = trial.peaks[name]
            mean_uv = float(plain[settings.rows(study.times), study.column(name)].mean())
            values = peak.amplitude_uv, peak.latency_s, peak.response_probability, mean_uv
        for measure, value in zip(_MEASURES, values, strict=True):
            is_known = value is not None and np.isfinite(value)
            row[measure if name == MAIN_PEAK else f"{name}_{measure}"] = round(value or 0.0, 4) if is_known else None
    return row | {"marker": trial.marker.text, "bad_channels": " ".join(trial.bad_channels)}


def _table(study: ErpStudy) -> bytes:
    rows = [_row(study, trial) for trial in study.trials]
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(rows[0])  # a peak's name begins with a letter, so no heading can be a formula
    for row in rows:
        table.writerow(as_spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row.values())
    return codecs.BOM_UTF8 + text.getvalue().encode(errors="replace")  # without the mark, Excel assumes a code page


def _event_samples(trials: Sequence[SingleTrial]) -> list[int]:
    """MNE wants a different sample for each. They keep the intervals, with one recording after the other."""
    samples = [0]
    for before, trial in pairwise(trials):
        interval_s = trial.marker.t - before.marker.t if trial.file == before.file else _BETWEEN_RECORDINGS_S
        samples.append(samples[-1] + max(1, round(interval_s * RATE_HZ)))
    return samples


def as_epochs(study: ErpStudy, denoised: bool = True, for_a_file: bool = False) -> Any:
    """The usable trials. Without `denoised`, a channel that was bad in a trial takes its denoised values there."""
    volts = np.empty((len(study.usable), len(study.channels), len(study.times)))
    for epoch, trial in zip(volts, study.usable, strict=True):
        assert trial.denoised is not None
        samples = trial.denoised if denoised else study.plain(trial)
        epoch[:] = 1e-6 * np.where(np.isnan(samples), trial.denoised, samples).T
    codes = {name: code for code, name in enumerate(study.by_condition, 1)}
    timed = zip(_event_samples(study.usable), study.usable, strict=True)
    events = [(sample, 0, codes[trial.condition]) for sample, trial in timed]
    if for_a_file:  # FIF parts names with semicolons
        codes = {name.replace(";", "%3B"): code for name, code in codes.items()}
    metadata = None
    if find_spec("pandas"):
        import pandas

        metadata = pandas.DataFrame([_row(study, trial) for trial in study.usable])
        measures = [column for column in metadata if column.endswith(_MEASURES)]
        metadata[measures] = metadata[measures].astype(float)
    info = mne_info(study.channels, RATE_HZ)
    info["description"] = _DESCRIPTION
    with mne.use_log_level("error"):
        return mne.EpochsArray(volts, info, np.array(events), study.times[0], codes, metadata=metadata)


def check_folder(folder: Path, *inputs: Path) -> None:
    """Fail before the long work. An earlier result is replaced, but no other file."""
    if folder.is_dir():
        for name, kind in _KINDS.items():
            check_writable(folder / name, *inputs, kind=kind)
    elif folder.exists():
        raise InputError(f'"{folder}" is a file. Give the name of a folder for the results.')
    else:
        check_writable(next(one for one in (folder, *folder.parents) if one.parent.exists()))


def write_folder(study: ErpStudy, folder: Path) -> None:
    from rtbci.offline.erp.report import write_study_report

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f'cannot make the folder "{folder}": {error.strerror}. Choose another place.') from None
    with writing(folder / TABLE, _KINDS[TABLE]) as file:
        file.write(_table(study))
    for name in DENOISED, PLAIN:
        _save_epochs(as_epochs(study, denoised=name == DENOISED, for_a_file=True), folder / name)
    write_study_report(study, folder / PAGE)


def _save_epochs(epochs: Any, path: Path) -> None:
    with scratch_folder(path.parent) as scratch:
        epochs.save(scratch / path.name, verbose="error")
        move_into_place(scratch, path, _EPOCHS)
