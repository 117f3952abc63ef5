"""What the benchmarks share: the public recordings, tables and figures."""

import json
import logging
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure

from rtbci.base.arrays import Floats
from rtbci.engine.config import load_config
from rtbci.engine.model import Model
from rtbci.engine.pipeline import Pipeline
from rtbci.events import Event
from rtbci.offline.calibration import calibrate
from rtbci.offline.playing import play
from rtbci.recordings.formats.readers import open_recording
from rtbci.recordings.recording import Recording
from rtbci.recordings.stream import Stream

E = TypeVar("E", bound=Event)
FIGURES = Path(__file__).parent.parent / "docs" / "figures"

logging.getLogger("rtbci").setLevel(logging.ERROR)


def data(name: str) -> Path:
    if "RTBCI_DATA" not in os.environ:
        sys.exit("Set RTBCI_DATA to the folder of public recordings that replay/README.md describes.")
    return Path(os.environ["RTBCI_DATA"]) / name


def p300_sets() -> Iterable[tuple[str, list[Recording], list[tuple[Recording, dict[str, Any]]]]]:
    """Each person's name, calibration recordings, and later recordings with their truth."""
    for folder in sorted(data("p300").iterdir()):
        truths = json.loads((folder / "truth.json").read_text())["files"]
        training = [open_recording(path) for path in sorted(folder.glob("train*.xdf"))]
        yield folder.name, training, [(open_recording(folder / name), truth) for name, truth in truths.items()]


def whole(stream: Stream) -> tuple[Any, Floats]:
    rows, stamps = zip(*stream.chunks(), strict=True)
    return np.concatenate(rows), np.concatenate(stamps)


def stream_of(recording: Recording, kind: str) -> Stream:
    return next(stream for stream in recording.streams if stream.info.type == kind)


def fit(preset: str, recordings: Sequence[Recording], *overrides: str) -> Model:
    return calibrate(load_config(preset, overrides), recordings)


def events(kind: type[E], preset: str, model: Model | None, recording: Recording, *overrides: str) -> list[E]:
    pipeline = Pipeline.for_use(load_config(preset, overrides), model)
    return [event for event in play(pipeline, recording) if isinstance(event, kind)]


def decibels(before: Floats, after: Floats) -> float:
    return float(10 * np.log10(np.sum(np.square(before, dtype=float)) / np.sum(np.square(after, dtype=float))))


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]], digits: int = 3) -> None:
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(
            f"| {' | '.join(f'{cell:.{digits}f}' if isinstance(cell, float) else str(cell) for cell in row)} |",
            flush=True,
        )


def panels(count: int, width: float = 10, **options: Any) -> tuple[Figure, Any]:
    figure = Figure((width, 3.3), layout="constrained")
    axes = figure.subplots(1, count, squeeze=False, **options)[0]
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    return figure, axes


def save(figure: Figure, name: str) -> None:
    figure.savefig(FIGURES / f"{name}.png", dpi=90)
