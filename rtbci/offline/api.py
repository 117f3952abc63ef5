"""`calibrate`, `process` and `evaluate`: what Python programs and the command line both call."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeGuard

from rtbci.base.encoding import Numbering
from rtbci.base.errors import InputError, log
from rtbci.base.files import MODEL, REPORT, check_writable
from rtbci.engine.config import Config, ConfigSource, load_config
from rtbci.engine.matching import match_config
from rtbci.engine.model import Model, ModelSource, as_model
from rtbci.engine.model_file import starting_model
from rtbci.engine.pipeline import Pipeline
from rtbci.events import Event
from rtbci.offline.playing import Progress, play
from rtbci.recordings.events.sidecars import check_own_events_files
from rtbci.recordings.formats.readers import as_recording
from rtbci.recordings.recording import Recording

if TYPE_CHECKING:
    from rtbci.offline.ground_truth import Findings

FilePath = str | os.PathLike[str]
RecordingSource = FilePath | Recording | Any  # or an MNE Raw, which is too slow to import for its name alone


def calibrate(
    config: ConfigSource,
    recordings: Iterable[RecordingSource] | RecordingSource,
    *,
    overrides: Sequence[str] = (),
    report: FilePath | None = None,
    progress: Progress | None = None,
) -> Model:
    """Fit every stage that learns, as `rtbci calibrate` does.

    Args:
        config: A preset's name such as "p300", the path of a TOML file, or the same tables as a dict.
        recordings: One or more of: a path, a `Recording` or an MNE `Raw`. Their markers must carry labels.
        overrides: Changes to the config as for `--set`, such as `["markers.delay_s=0.03"]`.
        report: Where to write an HTML report.
        progress: Called with each share of the work as it is done. The shares add up to 1.

    Returns:
        The model. If it is no better than chance, that is logged and `model.warnings` says why.

    Raises:
        InputError: If the config or a recording is wrong, or there are too few examples.

    >>> import rtbci
    >>> model = rtbci.calibrate("p300", ["first.xdf"])
    >>> model.figures["p300"]["auc"] > 0.8
    True
    """
    model = calibrate_quietly(config, recordings, overrides, report, progress)
    for warning in model.warnings:
        log.warning("this model is not to be trusted: %s", warning)
    return model


def calibrate_quietly(
    config: ConfigSource,
    recordings: Iterable[RecordingSource] | RecordingSource,
    overrides: Sequence[str],
    report: FilePath | None,
    progress: Progress | None,
) -> Model:
    """`calibrate`, for a caller who tells the user of the model's warnings itself."""
    from rtbci.offline import calibration
    from rtbci.offline.delay_check import checking_delay
    from rtbci.offline.ground_truth import GroundTruth

    sources = distinct_sources(recordings)
    _check_report(report, config, *sources)
    settings, truth = load_config(config, overrides), GroundTruth(keep_eeg=report is not None)
    opened = open_all(settings, sources)
    with checking_delay(settings, opened, truth):
        model = calibration.calibrate(settings, opened, truth, progress=_in_parts(progress, len(opened) + 1))
    if report is not None:
        from rtbci.offline.report import write_report
        from rtbci.offline.scoring import findings_of_calibration

        write_report(Path(report), findings_of_calibration(model, truth), [one.path.name for one in opened], settings)
    return model


def process(
    config: ConfigSource,
    recording: RecordingSource,
    model: ModelSource | None = None,
    overrides: Sequence[str] = (),
    *,
    learn: FilePath | None = None,
    output: FilePath | None = None,
    progress: Progress | None = None,
) -> Iterator[Event]:
    """Run the pipeline on a recording at full speed, as `rtbci process` does.

    Args:
        config: A preset's name such as "p300", the path of a TOML file, or the same tables as a dict.
        recording: A path, a `Recording` or an MNE `Raw`.
        model: A `Model` or its path, if a stage needs one. It is never changed.
        overrides: Changes to the config as for `--set`, such as `["stages.p300.adapt=false"]`.
        learn: Calibrate from labelled markers as they come, starting from `model` or from nothing, and keep the
            model in this file.
        output: Write the cleaned EEG and the markers to this .fif, .vhdr, .edf or .xdf file, in place of `signal`
            events. It appears once all events have been read.
        progress: Called with each share of the work as it is done. The shares add up to 1.

    Returns:
        An iterator of the classes in `rtbci.events`, with times in seconds on the recording's clock. The work is done
        as it is read, so use `list(...)` to keep the events or to finish learning.

    Raises:
        InputError: If the config, the recording or the model is wrong, or they do not fit each other.

    >>> import rtbci
    >>> events = rtbci.process("p300", "second.xdf", "me.model")
    >>> "".join(event.choice for event in events if event.type == "selection")
    'HI'
    """
    if learn is not None:
        check_writable(Path(learn), *_paths(config, recording), kind=MODEL)
    if output is not None:
        from rtbci.offline import cleaned

        cleaned.check_output(Path(output), *_paths(config, recording, model, learn))
        settings = load_config(config, overrides)
        opened = _open(settings, recording)
        learned = None if learn is None else Path(learn)
        others = cleaned.write_cleaned(Path(output), settings, opened, as_model(model), learned, progress)
        return map(Numbering(settings.publish.source).stamp, others)
    pipeline = assemble_pipeline(config, model, overrides, learn)
    events = play(pipeline, _open(pipeline.config, recording), progress)
    return map(Numbering(pipeline.config.publish.source).stamp, events)


def evaluate(
    config: ConfigSource,
    recordings: Iterable[RecordingSource] | RecordingSource,
    model: ModelSource | None = None,
    *,
    overrides: Sequence[str] = (),
    report: FilePath | None = None,
    progress: Progress | None = None,
) -> dict[str, dict[str, Any]]:
    """Score a model's decisions against the labels of recordings, as `rtbci evaluate` does.

    Args:
        config: A preset's name such as "p300", the path of a TOML file, or the same tables as a dict.
        recordings: One or more of: a path, a `Recording` or an MNE `Raw`. For honest figures, use later ones than
            the model was calibrated on. Each starts from the same model, and no label reaches a decision.
        model: A `Model` or its path, if a stage needs one.
        overrides: Changes to the config as for `--set`.
        report: Where to write an HTML report.
        progress: Called with each share of the work as it is done. The shares add up to 1.

    Returns:
        What `rtbci evaluate --json` prints: for each type of decision, its figures by name.

    Raises:
        InputError: If an input is wrong, or there is nothing to score against.

    >>> import rtbci
    >>> figures = rtbci.evaluate("p300", ["second.xdf"], "me.model")
    >>> figures["p300"]["auc"] > 0.8, figures["selection"]["spelled"]
    (True, 'HI')
    """
    return evaluate_in_full(config, recordings, model, overrides, report, progress).figures


def evaluate_in_full(
    config: ConfigSource,
    recordings: Iterable[RecordingSource] | RecordingSource,
    model: ModelSource | None,
    overrides: Sequence[str] = (),
    report: FilePath | None = None,
    progress: Progress | None = None,
) -> "Findings":
    """`evaluate`, for a caller who needs more than the figures."""
    from rtbci.offline import scoring
    from rtbci.offline.delay_check import check_delay_if_poor

    sources = _as_list(recordings)
    _check_report(report, config, model, *sources)
    settings, fitted = load_config(config, overrides), as_model(model)
    opened = open_all(settings, sources)
    findings = scoring.evaluate(settings, fitted, opened, report is not None, _in_parts(progress, len(opened)))
    used = match_config(settings, fitted) if fitted else settings
    check_delay_if_poor(used, opened, findings.figures)
    if report is not None:
        from rtbci.offline.report import write_report

        write_report(Path(report), findings, [one.path.name for one in opened], used)
    return findings


def assemble_pipeline(
    config: ConfigSource, model: ModelSource | None, overrides: Sequence[str], learn: FilePath | None
) -> Pipeline:
    settings = load_config(config, overrides)
    learn_path = None if learn is None else Path(learn)
    start = starting_model(model, learn_path)
    if learn_path:
        check_writable(learn_path, kind=MODEL)
    return Pipeline.for_use(settings, start, learn=learn_path)


def _as_list(recordings: Any) -> list[RecordingSource]:
    # An array, a DataFrame or MNE's Epochs can be iterated too, but are no collection of recordings.
    several = isinstance(recordings, list | tuple | set | Iterator)
    if not (sources := list(recordings) if several else [recordings]):
        raise InputError("no recording is given. Give a list of paths, rtbci.Recording objects or MNE Raws.")
    return sources


def distinct_sources(recordings: Any) -> list[RecordingSource]:
    sources = _as_list(recordings)
    if len({Path(one).resolve() if _is_path(one) else id(one) for one in sources}) < len(sources):
        raise InputError("a recording is given twice, which would flatter the cross-validation. Give each once.")
    return sources


def _open(config: Config, source: RecordingSource) -> Recording:
    return as_recording(source, config.streams.eeg.rate)


def open_all(config: Config, sources: list[RecordingSource]) -> list[Recording]:
    opened = [_open(config, source) for source in sources]
    check_own_events_files(opened, config.markers.file)
    return opened


def _is_path(source: object) -> TypeGuard[FilePath]:
    return isinstance(source, str | os.PathLike)


def _paths(*sources: Any) -> list[Path]:
    return [Path(source) for source in sources if _is_path(source)]


def _check_report(report: FilePath | None, *inputs: object) -> None:
    if report is not None:
        check_writable(Path(report), *_paths(*inputs), kind=REPORT)


def _in_parts(progress: Progress | None, parts: int) -> Progress | None:
    return (lambda share: progress(share / parts)) if progress else None
