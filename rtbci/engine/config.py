"""A configuration: which streams, which stages, and where events go."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field

from rtbci.base.encoding import DEFAULT_ENDPOINT
from rtbci.base.errors import InputError
from rtbci.base.files import find_toml, read_toml
from rtbci.base.settings import Settings, validate
from rtbci.engine.speller_settings import SpellerSettings
from rtbci.stages.contract import Stage
from rtbci.stages.registry import BUILT_IN, find_stage
from rtbci.streams.markers.parse import MarkerSettings
from rtbci.streams.motion.settings import AccelerometerSelector, MagnetometerSelector, MotionSelector, sensor_roles
from rtbci.streams.selectors import EegSelector, MarkerSelector, StreamSelector


class StreamSettings(Settings):
    eeg: EegSelector = EegSelector()
    markers: MarkerSelector = MarkerSelector()
    motion: MotionSelector = MotionSelector()
    accelerometer: AccelerometerSelector = AccelerometerSelector()
    magnetometer: MagnetometerSelector = MagnetometerSelector()
    wait_s: float | None = Field(None, gt=0)  # give up if a stream is not there by then; default: wait for ever
    stall_s: float = Field(2.0, gt=0)  # of silence, before a stream counts as stalled


class PublishSettings(Settings):
    endpoint: str = DEFAULT_ENDPOINT
    source: str = Field("rtbci", pattern=r"^[^/]{1,100}$")
    signal: bool = False
    lsl: bool = False  # also send decisions and the cleaned EEG as LSL streams
    private: bool = False  # events that hold a marker, a choice or typed text stay inside the process
    stale_s: float = Field(1.0, gt=0)  # an event whose newest sample is older than this is marked stale
    history_port: int | None = Field(None, ge=1, le=65535)  # default: any free port
    secret_key: Path | None = None
    allowed_clients: list[Path] = []
    insecure: bool = False


class FolderSettings(Settings):
    """For `rtbci start`."""

    recordings_limit_gb: float = Field(0.0, ge=0, le=1e6)  # beyond this, the oldest are deleted; 0 is no limit


class _Tables(Settings):
    streams: StreamSettings = StreamSettings()
    markers: MarkerSettings = MarkerSettings()
    stages: dict[str, dict[str, Any]] = {}
    publish: PublishSettings = PublishSettings()
    speller: SpellerSettings = SpellerSettings()
    folder: FolderSettings = FolderSettings()


@dataclass(frozen=True)
class StageConfig:
    name: str
    kind: str
    stage_type: type[Stage]
    settings: Settings
    evidence_from: str | None = None  # for the selection stage: the key of the stage whose `p300` events it adds up

    @property
    def follows_motion(self) -> bool:
        """Whether it runs on the motion stream's time, and live on its thread."""
        return self.stage_type.required_stream == "motion"

    @property
    def key(self) -> str:
        """What a model file calls it. A user's stage goes by its table's name, so that no model names code."""
        if self.kind in BUILT_IN:
            return self.kind
        return f"own_{self.name}" if self.name in BUILT_IN else self.name


@dataclass(frozen=True)
class Config:
    streams: StreamSettings
    markers: MarkerSettings
    stages: tuple[StageConfig, ...]
    publish: PublishSettings
    speller: SpellerSettings
    folder: FolderSettings

    def inputs(self) -> dict[str, tuple[StreamSelector, bool]]:
        """The selector of each stream that is used, and whether the service waits for that stream."""
        named = self.streams.model_fields_set
        needed = {stage.stage_type.required_stream for stage in self.stages} | named
        if self.publish.signal or "motion" not in needed:
            needed.add("eeg")
        roles: list[str] = [
            role for role in ("eeg", "markers", "motion") if role in needed or (role == "markers" and "eeg" in needed)
        ]
        if "motion" in needed:
            sensors = sensor_roles(self.streams.motion, named)
            roles += sensors
            needed.update(sensors)
        return {role: (getattr(self.streams, role), role in needed) for role in roles}

    def slow_wave_warnings(self) -> list[str]:
        """Of each high-pass that distorts the waves that are published or denoised. A detector does not mind."""
        kinds = [stage.kind for stage in self.stages]
        return [
            f"stages.{stage.name} high-passes at {stage.settings.model_dump()['low_hz']:g} Hz, which makes slow waves "
            "such as the P3 smaller and earlier, and adds a false trough after them. For ERPs, set its low_hz to 0.03."
            for place, stage in enumerate(self.stages)
            if getattr(stage.settings, "distorts_slow_waves", False) and (self.publish.signal or "erp" in kinds[place:])
        ]


def apply_overrides(tables: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    for override in overrides:
        key, equals, text = override.partition("=")
        if not equals or not key.strip():
            raise InputError(f'--set needs dotted.key=value, not "{override}".')
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        *path, last = key.strip().split(".")
        table = tables
        for part in path:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise InputError(f'--set {key}: "{part}" is a value, not a table. Check the key.')
        table[last] = value
    return tables


ConfigSource = str | os.PathLike[str] | Mapping[str, Any] | Config


def load_config(source: ConfigSource, overrides: Sequence[str] = ()) -> Config:
    """`source` is a preset's name, a TOML file, or the same tables as a dict."""
    if isinstance(source, Config) and not overrides:
        return source
    return parse_config(*load_tables(source, overrides))


def load_tables(source: ConfigSource, overrides: Sequence[str] = ()) -> tuple[dict[str, Any], Path]:
    """The config as plain values, not yet checked, and the folder where its paths start."""
    if isinstance(overrides, str):
        overrides = [overrides]
    if not all(isinstance(override, str) for override in overrides) or isinstance(overrides, Mapping):
        raise InputError('overrides must be a list of texts, as in ["stages.p300.adapt=false"].')
    if isinstance(source, Mapping):
        return apply_overrides(_copy_tables(source), overrides), Path()
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a config is a preset's name, a path or a dict, not a {type(source).__name__}.")
    path = find_toml(os.fspath(source), "configs")
    if not (tables := apply_overrides(read_toml(path), overrides)):
        raise InputError(f'"{path}" has no settings in it. Start from `rtbci init p300`.')
    return tables, path.parent


def _copy_tables(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Overrides must not change the caller's dict."""
    return {key: _copy_tables(value) if isinstance(value, Mapping) else value for key, value in tables.items()}


def parse_config(raw: dict[str, Any], folder: Path = Path()) -> Config:
    """Paths of stage files are taken from `folder`."""
    tables = validate(_Tables, raw)
    stages: list[StageConfig] = []
    for name, table in tables.stages.items():
        kind = table.get("kind", name)
        if isinstance(kind, type) and issubclass(kind, Stage):
            stage_type, kind = kind, f"{kind.__module__}:{kind.__qualname__}"
        else:
            stage_type, kind = find_stage(str(kind), folder), str(kind)
        keys = {key: value for key, value in table.items() if key != "kind"}
        settings = validate(stage_type.settings_type, keys, "stages", name)
        evidence_from = _evidence_source(name, stages) if kind == "selection" else None
        stage = StageConfig(name, kind, stage_type, settings, evidence_from)
        _check_order(stage, stages)
        stages.append(stage)
    return Config(tables.streams, tables.markers, tuple(stages), tables.publish, tables.speller, tables.folder)


def _evidence_source(name: str, earlier: list[StageConfig]) -> str:
    sources = [one for one in earlier if "p300" in one.stage_type.event_types]
    if not sources:
        raise InputError(
            f"stages.{name} adds up P300 evidence. Put [stages.p300] before it, "
            'or a stage of your own with event_types = ("p300",).'
        )
    if len(sources) > 1:
        raise InputError(
            f"stages.{name} cannot tell the evidence of stages.{sources[0].name} from that of "
            f"stages.{sources[1].name}. Keep one, or run a second service."
        )
    return sources[0].key


def _check_order(stage: StageConfig, earlier: list[StageConfig]) -> None:
    kinds = [one.kind for one in earlier]
    if stage.stage_type.learner_type and stage.key in [one.key for one in earlier]:
        raise InputError(f"stages.{stage.name} is a second {stage.key} stage. Keep one, or run a second service.")
    if stage.kind == "rp" and "tracker" in kinds:
        raise InputError(f"stages.{stage.name} informs the tracker. Put it before [stages.tracker].")
    for one in earlier:
        if stage.kind == "rp" and one.kind == "bandpass" and (low_hz := one.settings.model_dump()["low_hz"]) > 0.2:
            raise InputError(
                f"stages.{one.name} high-passes at {low_hz:g} Hz, which leaves little of the readiness potential. "
                f"Set its low_hz to 0.05, or put it after stages.{stage.name}."
            )
