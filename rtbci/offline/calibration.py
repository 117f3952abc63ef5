"""Fits every stage that learns, on what the pipeline would have given it live."""

from collections import deque
from collections.abc import Sequence

from rtbci.base.errors import InputError, log
from rtbci.engine.assembly import build_stage
from rtbci.engine.config import Config, StageConfig
from rtbci.engine.model import Model, assemble_model
from rtbci.engine.pipeline import Pipeline
from rtbci.offline.playing import Progress, play
from rtbci.offline.twins import Fingerprint, Fingerprinter, as_text, repeats_in, twins_among
from rtbci.recordings.recording import Recording
from rtbci.stages.contract import Fitted, Learner, Stage


def calibrate(
    config: Config, recordings: Sequence[Recording], *observers: Stage, progress: Progress | None = None
) -> Model:
    """`progress` gets 1 in all for each recording, and 1 for the fits."""
    learning = [place for place, one in enumerate(config.stages) if one.stage_type.learner_type]
    if not learning:
        raise InputError("no stage in this config learns, so it needs no model. Run it as it is, or add [stages.p300].")
    # A stage that learns how to clean must be fitted before those after it can see their input: one pass for each.
    ends = [place + 1 for place in learning[:-1] if config.stages[place].stage_type.cleans] + [len(config.stages)]
    fitted: dict[str, Fitted] = {}
    model = None
    fingerprinter = Fingerprinter()
    for end in ends:
        last_pass = end == ends[-1]
        stages = [_learner_or_stage(one, model) for one in config.stages[:end]]
        pipeline = Pipeline(config, [*stages, *observers, fingerprinter] if last_pass else stages)
        pipeline.channels_asker = "the first recording"
        for recording in recordings:
            deque(play(pipeline, recording, progress if last_pass else None), maxlen=0)
            pipeline.channels = pipeline.layout.labels if pipeline.layout else None
        if last_pass:
            _check_for_twins(recordings, fingerprinter.fingerprints)
        for one, stage in zip(config.stages, stages, strict=False):
            if one.stage_type.learner_type and isinstance(stage, Learner) and one.key not in fitted:
                fitted[one.key] = _fit(one, stage, fitted)
                if progress:
                    progress(1 / len(learning))
        model = assemble_model(config, pipeline.layout, fitted)
    assert model
    model.manifest.fingerprints = list(map(as_text, fingerprinter.fingerprints))
    return model


def _check_for_twins(recordings: Sequence[Recording], fingerprints: list[Fingerprint]) -> None:
    if twins := next(twins_among(recordings, fingerprints), None):
        raise InputError(f"{twins}, which would flatter the cross-validation. Give only one of them.")
    for repeat in repeats_in(recordings, fingerprints):
        log.warning("%s, which flatters the cross-validation. Cut the repeat out.", repeat)


def _learner_or_stage(stage: StageConfig, model: Model | None) -> Stage:
    """The stage's learner, or the stage itself if it needs none or has been fitted."""
    if stage.stage_type.learner_type and not (model and stage.key in model.fitted):
        return stage.stage_type.learner_type(stage.settings)
    return build_stage(stage, model)


def _fit(stage: StageConfig, learner: Learner, earlier: dict[str, Fitted]) -> Fitted:
    fitted = learner.fit(earlier)
    if not isinstance(fitted, Fitted):
        raise InputError(
            f"the learner of stages.{stage.name} returned a {type(fitted).__name__} from fit. "
            "Return rtbci.Fitted(arrays), with the numbers that the stage needs."
        )
    return fitted
