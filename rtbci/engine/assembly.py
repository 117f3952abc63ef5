"""Builds a config's stages for use, with their model and with whatever learns beside them."""

from pathlib import Path

from rtbci.base.errors import InputError
from rtbci.engine.config import Config, StageConfig
from rtbci.engine.learning import Learning, UncalibratedStage
from rtbci.engine.model import Model
from rtbci.stages.contract import Stage


def build_stage(stage: StageConfig, model: Model | None, learning: bool = False) -> Stage:
    """While `learning`, a stage does without a model that is missing or not good enough, until it has learned one."""
    built = stage.stage_type(stage.settings)
    fitted = model.fitted.get(stage.key) if model and built.learner_type else None
    if fitted and not (learning and fitted.warning):
        built.load_fitted(fitted)
    elif built.requires_model and learning and built.learner_type:
        return built if built.runs_while_uncalibrated else UncalibratedStage(built)
    elif built.requires_model and model is None:
        raise InputError(
            f"stages.{stage.name} needs a model. Make one with `rtbci calibrate` and give it as --model, "
            "or calibrate while running with --learn."
        )
    elif built.requires_model:
        raise InputError(f"the model has no {stage.key} stage. Calibrate again with this config.")
    return built


def build_learning(config: Config, stages: list[Stage], model: Model | None, learn: Path | None) -> Learning | None:
    places = [
        place
        for place, one in enumerate(config.stages)
        if one.stage_type.learner_type and (learn or stages[place].adapts_in_use())
    ]
    if learn and not places:
        raise InputError("no stage in this config learns. Leave out --learn, or add [stages.p300].")
    # The selection stage only ever follows its detector.
    if all(config.stages[place].evidence_from for place in places) and not learn:
        return None
    return Learning(config, {place: stages[place] for place in places}, model, learn)
