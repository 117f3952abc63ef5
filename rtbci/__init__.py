"""A real-time brain-computer-interface service. docs/python.md shows how to use it from Python.

The names in `__all__` and those in `rtbci.events` and `rtbci.speller` are public, with the members that their
docstrings describe. Every other module is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtbci.base.errors import InputError
    from rtbci.base.settings import Settings
    from rtbci.bus.client import subscribe
    from rtbci.engine.model import Model, load_model
    from rtbci.live.serving import serve
    from rtbci.offline.api import calibrate, evaluate, process
    from rtbci.offline.batch.study import batch
    from rtbci.offline.decoder import Decoder
    from rtbci.offline.erp.api import clean, single_trials
    from rtbci.recordings.recording import Recording
    from rtbci.stages.contract import Fitted, Learner, ScoredStimuli, SinceLastFit, Stage
    from rtbci.stages.epoch_stage import Epoch, EpochStage
    from rtbci.streams.eeg.channels import Layout
    from rtbci.streams.types import Block, Marker, Motion

__all__ = [
    "Block",
    "Decoder",
    "Epoch",
    "EpochStage",
    "Fitted",
    "InputError",
    "Layout",
    "Learner",
    "Marker",
    "Model",
    "Motion",
    "Recording",
    "ScoredStimuli",
    "Settings",
    "SinceLastFit",
    "Stage",
    "batch",
    "calibrate",
    "clean",
    "evaluate",
    "load_model",
    "process",
    "serve",
    "single_trials",
    "subscribe",
]

# Imported on first use, so that a subscriber or `--help` does not wait for numba.
_NAMES_BY_MODULE = {
    "base.errors": ["InputError"],
    "base.settings": ["Settings"],
    "bus.client": ["subscribe"],
    "engine.model": ["Model", "load_model"],
    "live.serving": ["serve"],
    "offline.api": ["calibrate", "evaluate", "process"],
    "offline.batch.study": ["batch"],
    "offline.decoder": ["Decoder"],
    "offline.erp.api": ["clean", "single_trials"],
    "recordings.recording": ["Recording"],
    "stages.contract": ["Fitted", "Learner", "ScoredStimuli", "SinceLastFit", "Stage"],
    "stages.epoch_stage": ["Epoch", "EpochStage"],
    "streams.eeg.channels": ["Layout"],
    "streams.types": ["Block", "Marker", "Motion"],
}
_PUBLIC_MODULES = "events", "speller"


def __getattr__(name: str) -> Any:
    if name in _PUBLIC_MODULES:
        return import_module(f"rtbci.{name}")
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"rtbci.{module}"), name)
    raise AttributeError(f"module 'rtbci' has no attribute {name!r}")


def __dir__() -> list[str]:
    """For completion in notebooks."""
    return [*__all__, *_PUBLIC_MODULES]
