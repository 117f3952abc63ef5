"""Matches a config to a model, so that the model meets in use what it met in calibration."""

from collections.abc import Sequence
from dataclasses import replace

from rtbci.base.errors import InputError, log
from rtbci.base.settings import validate
from rtbci.engine.config import Config, StageConfig
from rtbci.engine.model import FittedRecord, Manifest, Model, StageRecord
from rtbci.stages.contract import damaged_model
from rtbci.streams.markers.parse import MarkerSettings


def match_config(config: Config, model: Model) -> Config:
    """`config` with the settings that the model was calibrated with. A key that says otherwise is an error."""
    records = {record.kind: record for record in model.manifest.stages}
    stages = _without_unknown_drift_filter(config.stages, records.get("erp"))
    for place, stage in enumerate(stages.copy()):
        if stage.key not in records or not stage.stage_type.learner_type:
            continue
        record = records[stage.key]
        stages[place] = _adopt_settings(stage, record)
        if stage.stage_type.required_stream == "eeg":
            cleaners = [i for i in range(place) if stages[i].stage_type.cleans]
            _check_cleaning(stage, [stages[i] for i in cleaners], record.upstream)
            for i, upstream in zip(cleaners, record.upstream, strict=True):
                stages[i] = _adopt_settings(stages[i], upstream)
    return replace(config, stages=tuple(stages), markers=_adopt_vocabulary(config.markers, model.manifest))


def _without_unknown_drift_filter(stages: Sequence[StageConfig], denoiser: FittedRecord | None) -> list[StageConfig]:
    """The `erp` preset has one, but must also take the models of `full`, and those from before it had."""
    kinds = [stage.kind for stage in stages]
    if denoiser is None or "erp" not in kinds or any(one.kind == "bandpass" for one in denoiser.upstream):
        return list(stages)
    unknown = [one for one in stages[: kinds.index("erp")] if getattr(one.settings, "only_removes_drift", False)]
    for stage in unknown:
        log.info("stages.%s is left out, since the model was calibrated without it.", stage.name)
    return [stage for stage in stages if stage not in unknown]


def _check_cleaning(stage: StageConfig, now: list[StageConfig], then: list[StageRecord]) -> None:
    # Version 1 named a user's stage by its kind.
    if len(now) == len(then) and all(old.kind in (new.key, new.kind) for new, old in zip(now, then, strict=True)):
        return
    cleaning_then = " and ".join(one.kind for one in then) or "no cleaning"
    cleaning_now = " and ".join(one.key for one in now) or "none"
    raise InputError(
        f"the model's {stage.key} stage was calibrated after {cleaning_then}, but this config has {cleaning_now}. "
        "Use the calibration's config, or calibrate again."
    )


def _adopt_settings(stage: StageConfig, record: StageRecord) -> StageConfig:
    fixed = {key: value for key, value in record.settings.items() if key not in stage.settings.adjustable_keys}
    given = stage.settings.model_dump(mode="json", exclude_unset=True)
    for key, value in given.items():
        if fixed.get(key, value) != value:
            raise InputError(
                f"stages.{stage.name}.{key} is {value!r}, but the model was calibrated with {fixed[key]!r}. "
                "Use that value, or calibrate again."
            )
    try:
        return replace(stage, settings=validate(type(stage.settings), fixed | given, "stages", stage.name))
    except InputError as error:
        raise InputError(f"the model is damaged, or is for another stage: {error} Calibrate again.") from None


def _adopt_vocabulary(markers: MarkerSettings, manifest: Manifest) -> MarkerSettings:
    try:
        remembered = validate(MarkerSettings, manifest.markers | {"delay_s": manifest.marker_delay_s}, "markers")
    except InputError:
        raise damaged_model("markers") from None
    return markers.with_defaults(remembered)
