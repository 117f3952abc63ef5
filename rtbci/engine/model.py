"""What calibration taught, and its file: a ZIP of one JSON manifest and plain NumPy arrays.

docs/architecture.md gives the format.
"""

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, JsonValue, ValidationError
from pydantic_core import PydanticSerializationError, to_jsonable_python

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, log
from rtbci.base.files import MODEL, check_writable, first_bytes, keep_old, reading, writing
from rtbci.base.limits import MAX_CHANNELS, MAX_DELAY_S, MAX_RATE_HZ
from rtbci.engine.config import Config, StageConfig
from rtbci.stages.contract import Fitted
from rtbci.streams.eeg.channels import Layout

FORMAT, VERSION = "rtbci-model", 3
PLAIN_VERSION = 2  # is written where no fit holds a proved one, so that older releases can read the file
PROVED_FOLDER = "proved"  # within a stage's own
MAX_BYTES = 2**28  # unpacked


class StageRecord(BaseModel):
    kind: str  # the stage's key
    settings: dict[str, JsonValue]


class FittedRecord(StageRecord):
    model_config = ConfigDict(populate_by_name=True)

    upstream: list[StageRecord]  # the stages that cleaned its input
    arrays: list[str]
    parameters: dict[str, JsonValue] = Field(alias="facts")  # each stage validates its own
    figures: dict[str, JsonValue]
    warning: str | None = Field(alias="doubt")
    examples: int = 0  # since version 2
    proved: "FittedRecord | None" = None  # since version 3


class Manifest(BaseModel):
    format: str = FORMAT
    version: int = PLAIN_VERSION
    channels: list[str] = Field(max_length=MAX_CHANNELS)
    rate_hz: float | None = Field(gt=0, le=MAX_RATE_HZ)
    marker_delay_s: float = Field(ge=-MAX_DELAY_S, le=MAX_DELAY_S)
    markers: dict[str, JsonValue] = {}  # since version 2: the `[markers]` vocabulary
    stages: list[FittedRecord]
    fingerprints: list[str] = []  # of the recordings that `calibrate` was given, so that `evaluate` knows them again


@dataclass(repr=False)
class Model:
    """What calibration taught the stages of a config. It comes from `calibrate` or `load_model`.

    Attributes:
        channels: The labels of the EEG channels that it needs, in its order.
        figures: For each stage, its cross-validated quality, such as `model.figures["p300"]["auc"]`.
        warnings: Why it should not be trusted; empty for a good model.
        fitted: For each stage, its `Fitted` arrays. Those of built-in stages may change between versions.

    >>> import rtbci
    >>> model = rtbci.calibrate("p300", ["first.xdf"])
    >>> model.figures["p300"]["auc"] > 0.8, model.warnings
    (True, [])
    >>> model.save("copy.model")
    """

    manifest: Manifest  # private: the file's own description of itself
    fitted: dict[str, Fitted]

    @property
    def channels(self) -> list[str]:
        return list(self.manifest.channels)

    @property
    def figures(self) -> dict[str, dict[str, Any]]:
        return {key: fitted.figures for key, fitted in self.fitted.items() if fitted.figures}

    @property
    def warnings(self) -> list[str]:
        return [fitted.warning for fitted in self.fitted.values() if fitted.warning]

    def __repr__(self) -> str:
        caveat = ", not to be trusted" if self.warnings else ""
        return f"<rtbci.Model of {', '.join(self.fitted)} on {len(self.channels)} channels{caveat}>"

    def proved(self) -> "Model":
        """The last model that labels proved: this one, less all that it has since learned from its own decisions.

        >>> import rtbci
        >>> rtbci.load_model("me.model").proved().save("proved.model")
        """
        stages = [record.proved or record for record in self.manifest.stages]
        fitted = {key: one.proved or one for key, one in self.fitted.items()}
        return Model(self.manifest.model_copy(update={"stages": stages}), fitted)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to `path`, whole or not at all.

        Another model that is there already is kept under another name, which is logged. A file of any other
        kind is never replaced: that raises `InputError`, as does a full disk.
        """
        write_model(self, Path(path), keeping_old=True)


ModelSource = str | os.PathLike[str] | Model


def assemble_model(config: Config, layout: Layout | None, fitted: Mapping[str, Fitted]) -> Model:
    """The model of the stages in `config` that are `fitted`, on EEG with this `layout`."""
    records = [_record(config, place, fitted[one.key]) for place, one in enumerate(config.stages) if one.key in fitted]
    manifest = Manifest(
        channels=list(layout.labels) if layout else [],
        rate_hz=layout.rate_hz if layout else None,
        marker_delay_s=config.markers.delay_s,
        markers=config.markers.model_dump(mode="json", exclude_defaults=True, exclude={"delay_s", "file"}),
        stages=records,
    )
    return Model(manifest, {record.kind: fitted[record.kind] for record in records})


def _describe(stage: StageConfig) -> StageRecord:
    return StageRecord(kind=stage.key, settings=stage.settings.model_dump(mode="json"))


def _record(config: Config, place: int, fitted: Fitted) -> FittedRecord:
    stage = config.stages[place]
    for name, array in fitted.arrays.items():
        if np.asarray(array).dtype.kind not in "biuf" or not np.isfinite(array).all():
            raise InputError(f'stages.{stage.name} fitted "{name}", which is not all finite numbers. Check its data.')
    try:
        parameters, figures = to_jsonable_python([fitted.parameters, fitted.figures], fallback=_plain_number)
    except (PydanticSerializationError, TypeError) as error:
        raise InputError(
            f"stages.{stage.name} fitted something that JSON cannot hold ({error}). "
            "Keep numbers in `arrays`, and only text, numbers, lists and dicts in `parameters`."
        ) from None
    return FittedRecord(
        **dict(_describe(stage)),
        upstream=[_describe(one) for one in config.stages[:place] if one.stage_type.cleans],
        arrays=list(fitted.arrays),
        parameters=parameters,
        figures=figures,
        warning=fitted.warning,
        examples=fitted.examples,
        proved=_record(config, place, replace(fitted.proved, proved=None)) if fitted.proved else None,
    )


def _plain_number(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__}")


def write_model(model: Model, path: Path, keeping_old: bool) -> bool:
    """Returns False if the file held this very model already, and so was left alone."""
    content = encode_model(model)
    if keeping_old:
        check_writable(path, kind=MODEL)
        if path.is_file() and first_bytes(path, len(content) + 1) == content:
            return False
        keep_old(path)
    with writing(path, MODEL) as file:
        file.write(content)
    return True


def encode_model(model: Model) -> bytes:
    """The same bytes for the same model: `ZipFile.open` gives its members no date."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        proved = {f"{key}/{PROVED_FOLDER}": one.proved for key, one in model.fitted.items() if one.proved}
        manifest = model.manifest.model_copy(update={"version": VERSION if proved else PLAIN_VERSION})
        with archive.open("manifest.json", "w") as member:
            member.write(manifest.model_dump_json(indent=1, by_alias=True).encode())
        for folder, fitted in (model.fitted | proved).items():
            for name, array in fitted.arrays.items():
                with archive.open(f"{folder}/{name}.npy", "w") as member:
                    np.save(member, np.asarray(array, float, order="C"), allow_pickle=False)
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(
                f"the model is over {MAX_BYTES >> 20} MB, so it could not be read back. Use fewer channels."
            )
    return content.getvalue()


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model that `Model.save`, `rtbci calibrate` or `--learn` wrote, with this version or an earlier one.

    Args:
        path: The model's file. It holds only JSON and numbers, and reading it runs no code.

    Raises:
        InputError: If it is no model, is damaged, or comes from a newer rtbci.

    >>> import rtbci
    >>> "Pz" in rtbci.load_model("me.model").channels
    True
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a model is a path or an rtbci.Model, not a {type(path).__name__}.")
    with reading(Path(path)) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive, Path(path))
        except ValidationError as error:
            part = ".".join(map(str, error.errors()[0]["loc"][:3]))
            raise InputError(f'the model "{path}" is damaged: its "{part}" is wrong. Calibrate again.') from None
        except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, EOFError, OSError, RuntimeError):
            raise InputError(
                f'"{path}" is not an rtbci model, or is damaged. Make one with `rtbci calibrate`.'
            ) from None


def as_model(source: ModelSource | None) -> Model | None:
    if source is None or source == "":
        return None
    return source if isinstance(source, Model) else load_model(source)


def _read(archive: zipfile.ZipFile, path: Path) -> Model:
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise ValueError("too large")
    raw = json.loads(archive.read("manifest.json"))
    if raw["format"] != FORMAT:
        raise ValueError("another format")
    if raw["version"] > VERSION:
        raise InputError(
            f'"{path}" has model format {raw["version"]}; this rtbci reads up to {VERSION}. Upgrade rtbci.'
        )
    manifest, fitted = Manifest.model_validate(raw), {}
    for record in manifest.stages:
        if record.warning:
            log.warning("this model is not to be trusted: %s", record.warning)
        fitted[record.kind] = _read_fitted(archive, record.kind, record)
    return Model(manifest, fitted)


def _read_fitted(archive: zipfile.ZipFile, folder: str, record: FittedRecord) -> Fitted:
    arrays = {name: _read_array(archive.read(f"{folder}/{name}.npy")) for name in record.arrays}
    proved = _read_fitted(archive, f"{folder}/{PROVED_FOLDER}", record.proved) if record.proved else None
    return Fitted(arrays, record.parameters, record.figures, record.warning, examples=record.examples, proved=proved)


def _read_array(stored: bytes) -> Floats:
    """NumPy allocates whatever shape a header declares, so that is checked against the bytes first."""
    file = io.BytesIO(stored)
    major, _ = np.lib.format.read_magic(file)
    read_header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.kind != "f" or math.prod(shape) * dtype.itemsize != len(stored) - file.tell():
        raise ValueError("the header does not fit the data")
    array: Floats = np.asarray(np.load(io.BytesIO(stored), allow_pickle=False), float, order="C")
    if not np.isfinite(array).all():
        raise ValueError("not finite")
    return array
