"""Finds the parameters that best predict each next motion sample, so that no true orientation is needed."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError
from rtbci.events import Event, Rp
from rtbci.stages.contract import Fitted, Output
from rtbci.stages.motion.filters import InformedFilter, MixtureFilter, TrackerParameters, warned_at
from rtbci.stages.motion.onsets import MOST_KEPT_WHILE_RUNNING, MovementInterval, MovementLearner
from rtbci.stages.motion.settings import TrackerSettings
from rtbci.streams.motion.angles import angles_between, continuous
from rtbci.streams.types import Motion

MIN_MOVEMENTS = 3
MOST_SAMPLES_WHILE_RUNNING = 30_000
PIECE_SAMPLES = 1000  # a kernel keeps the interpreter, so each call must be short beside live decisions
REST_PIECE_S = 0.5
LEAST_NOISE = 1e-9


@dataclass
class _RecordedMotion:
    motion: Motion
    warned: Floats
    movements: list[MovementInterval]


class TrackerLearner(MovementLearner):
    settings: TrackerSettings
    required_stream = "motion"
    plenty_of_movements = 10

    def __init__(self, settings: TrackerSettings) -> None:
        super().__init__(settings)
        self._chunks: deque[tuple[int, Motion]] = deque()  # each with the number of its file
        self._samples = 0
        self._rp_events: deque[tuple[int, float]] = deque(maxlen=MOST_KEPT_WHILE_RUNNING)

    def process_motion(self, motion: Motion) -> Iterable[Event]:
        self._chunks.append((self.log.file, Motion(motion.quaternions, motion.times)))
        self._samples += len(motion.times)
        while self.running and self._samples - len(self._chunks[0][1].times) >= MOST_SAMPLES_WHILE_RUNNING:
            self._samples -= len(self._chunks.popleft()[1].times)
        return super().process_motion(motion)

    def hear(self, event: Event) -> Iterable[Output]:
        if isinstance(event, Rp):
            self._rp_events.append((self.log.file, event.decided_at))
        return ()

    def fit(self, earlier: Mapping[str, Fitted]) -> Fitted:
        self.note_fit()
        rp = earlier.get("rp")
        files = self._files(rp.held_out if rp and rp.held_out and not rp.warning else self._rp_events)
        if (count := sum(len(file.movements) for file in files)) < MIN_MOVEMENTS:
            raise InputError(
                f"too few movements: {count} in the motion stream, where {MIN_MOVEMENTS} are needed. "
                "Record some with rest between them, or run the tracker without a model."
            )
        noise = _noise_at_rest(files)
        parameters = _tune_all(TrackerParameters(least_noise=noise, component_noise=noise / 4), files)
        figures = {"movements": count, "noise_deg": math.degrees(math.sqrt(noise))}
        return self.check_examples(Fitted({}, parameters.model_dump(), figures, examples=count))

    def _files(self, warnings: Iterable[tuple[int, float]]) -> list[_RecordedMotion]:
        files = []
        newest = slice(-MOST_SAMPLES_WHILE_RUNNING if self.running else None, None)
        for file in sorted({file for file, _ in self._chunks}):
            chunks = [chunk for own, chunk in self._chunks if own == file]
            times = np.concatenate([chunk.times for chunk in chunks])[newest]
            motion = Motion(np.concatenate([chunk.quaternions for chunk in chunks])[newest], times)
            own_warnings = np.array([t for own, t in warnings if own == file and t >= times[0]], float)
            movements = [one for one in self.log.movements if one.file == file and one.onset_s >= times[0]]
            files.append(_RecordedMotion(motion, warned_at(times, own_warnings, self.settings.warning_s), movements))
        return files


def _tune_all(parameters: TrackerParameters, files: list[_RecordedMotion]) -> TrackerParameters:
    """Coordinate descent: a few parameters at a time, each on a grid."""

    def tune(kind: type[MixtureFilter | InformedFilter], with_eeg: bool, **grids: Iterable[float]) -> TrackerParameters:
        choices = [dict(zip(grids, map(float, values), strict=True)) for values in product(*grids.values())]
        candidates = [parameters.model_copy(update=choice) for choice in choices]
        errors = [sum(_prediction_error(kind(one), file, with_eeg) for file in files) for one in candidates]
        return candidates[errors.index(min(errors))]

    parameters = tune(MixtureFilter, False, agility=np.logspace(-1, 2, 7), stop_per_s=[0.5, 1.5, 4])
    parameters = tune(MixtureFilter, False, start_per_s=[0.02, 0.06, 0.2, 0.6], drift=[1e-7, 1e-6, 1e-5, 1e-4])
    parameters = tune(MixtureFilter, True, warned_start_per_s=parameters.start_per_s * np.array([1, 2, 4, 8, 16, 32]))
    parameters = tune(InformedFilter, False, fixed=np.logspace(-6, 1, 22))
    fixed = parameters.fixed
    return tune(InformedFilter, True, high=fixed * np.logspace(0, 2, 7), low=fixed * np.logspace(-3, 0, 10))


def _prediction_error(tried: MixtureFilter | InformedFilter, file: _RecordedMotion, with_eeg: bool) -> float:
    run = tried.smooth if isinstance(tried, InformedFilter) else tried.step
    for start in range(0, len(file.warned), PIECE_SAMPLES):
        rows = slice(start, start + PIECE_SAMPLES)
        run(Motion(file.motion.quaternions[rows], file.motion.times[rows]), file.warned[rows] if with_eeg else None)
    return tried.prediction_error


def _noise_at_rest(files: list[_RecordedMotion]) -> float:
    """The variance on each axis about half-second means, tremor included."""
    variances = [np.empty(0)]
    for file in files:
        times = file.motion.times
        if len(times) < 2:
            continue
        resting = np.ones(len(times), bool)
        for movement in file.movements:
            resting[(times > movement.onset_s - REST_PIECE_S) & (times < movement.end_s)] = False
        width = max(4, round(REST_PIECE_S / float(np.median(np.diff(times)))))
        whole = len(times) // width * width
        pieces = continuous(file.motion.quaternions)[:whole].reshape(-1, width, 4)
        pieces = pieces[resting[:whole].reshape(-1, width).all(1)]
        means = pieces.mean(1, keepdims=True)
        angles = angles_between(pieces, means / np.linalg.norm(means, axis=2, keepdims=True))
        variances.append((angles**2).sum(1) / (width - 1) / 3)
    pooled = np.concatenate(variances)
    return max(LEAST_NOISE, float(np.median(pooled))) if len(pooled) else LEAST_NOISE
