"""`clean` and `single_trials`, and what the command `erp` calls."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rtbci.engine.config import ConfigSource, load_config
from rtbci.engine.model import ModelSource, as_model
from rtbci.offline.api import RecordingSource, distinct_sources, open_all
from rtbci.offline.cleaned import cleaned_raw
from rtbci.offline.erp import files
from rtbci.offline.erp.conditions import study_config, with_conditions
from rtbci.offline.erp.study import ErpStudy, analyse, part_of
from rtbci.offline.playing import Progress

WRITING_SHARE = 0.2  # of the command's work


def clean(
    recording: RecordingSource,
    config: ConfigSource = "clean",
    model: ModelSource | None = None,
    *,
    overrides: Sequence[str] = (),
    progress: Progress | None = None,
) -> Any:
    """Clean a recording's EEG, as `rtbci process -o` does.

    Args:
        recording: A path, a `Recording` or an MNE `Raw`, which is not changed.
        config: A preset's name, the path of a TOML file, or the same tables as a dict.
        model: A `Model` or its path, if a stage needs one.
        overrides: Changes to the config as for `--set`, such as `["stages.bandpass.high_hz=30"]`.
        progress: Called with each share of the work as it is done. The shares add up to 1.

    Returns:
        A new MNE `Raw` in memory, with the channels' types and positions and every marker as an annotation. It has
        the EEG and the references such as EOG, but no channel that was marked as bad.

    Raises:
        InputError: If the config or the recording is wrong.

    >>> import rtbci
    >>> raw = rtbci.clean("second.xdf")
    >>> "Pz" in raw.ch_names, len(raw.annotations) > 100
    (True, True)
    """
    settings = load_config(config, overrides)
    [opened] = open_all(settings, [recording])
    return cleaned_raw(settings, opened, as_model(model), progress)


def single_trials(
    recordings: Iterable[RecordingSource] | RecordingSource,
    conditions: Mapping[str, Sequence[str | int]] | None = None,
    *,
    config: ConfigSource = "erp",
    overrides: Sequence[str] = (),
    progress: Progress | None = None,
) -> Any:
    """Clean the EEG and denoise every single trial, as `rtbci erp` does. It needs no model.

    No trial's estimate depends on its own condition, or on a fit that has seen it.

    Args:
        recordings: One or more of: a path, a `Recording` or an MNE `Raw`, all of one person.
        conditions: The markers of each condition, such as `{"face": ["S 11", "S 12"]}`. By default those of
            `markers.conditions`, or else each marker text that occurs 20 times or more is one.
        config: A preset's name, the path of a TOML file, or the same tables as a dict.
        overrides: Changes to the config as for `--set`, such as `["stages.erp.peak_channel=Cz"]`.
        progress: Called with each share of the work as it is done. The shares add up to 1.

    Returns:
        MNE `Epochs` of the usable trials, whose `event_id` names the conditions. If pandas is installed, their
        `metadata` are those trials' rows of `trials.csv`.

    Raises:
        InputError: If the config or a recording is wrong, or there are fewer than 20 usable trials.

    >>> import rtbci
    >>> epochs = rtbci.single_trials(["second.xdf"])
    >>> sorted(epochs.event_id), len(epochs)
    (['nontarget', 'target'], 120)
    """
    settings = study_config(config, overrides)
    if conditions is not None:
        settings = with_conditions(settings, conditions)
    return files.as_epochs(analyse(settings, open_all(settings, distinct_sources(recordings)), progress))


def write_single_trials(
    paths: Sequence[Path], folder: Path, config: ConfigSource, overrides: Sequence[str], progress: Progress | None
) -> ErpStudy:
    files.check_folder(folder, *paths)
    settings = study_config(config, overrides)
    study = analyse(settings, open_all(settings, distinct_sources(paths)), part_of(progress, 1 - WRITING_SHARE))
    files.write_folder(study, folder)
    if progress:
        progress(WRITING_SHARE)
    return study
