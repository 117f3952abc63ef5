"""Plays recordings through the pipeline, and keeps each trial's cleaned epoch and what the canceller took from it."""

from collections import Counter, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from rtbci.engine.assembly import build_stage
from rtbci.engine.config import Config
from rtbci.engine.pipeline import Pipeline
from rtbci.events import Peak
from rtbci.offline.calibration import calibrate
from rtbci.offline.cleaned import channels_in_use
from rtbci.offline.playing import Progress, play
from rtbci.recordings.events.annotations import lasting_annotations
from rtbci.recordings.recording import Recording
from rtbci.stages.cleaning.lms import Canceller
from rtbci.stages.contract import Output, Stage
from rtbci.stages.epochs import CuttingStage
from rtbci.stages.erp.fitting import KeptEpoch
from rtbci.stages.erp.learner import ErpLearner
from rtbci.stages.erp.methods import ErpSettings
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.info import Channel
from rtbci.streams.markers.merge import count_once
from rtbci.streams.types import Block, Marker

SingleEpoch = NDArray[np.float32]  # (samples, channels) in µV


@dataclass
class SingleTrial:
    file: int
    marker: Marker
    plain: KeptEpoch | None = None  # cleaned, but not denoised
    reason: str | None = None  # why it cannot be used
    cancelled: SingleEpoch | None = None  # what the canceller subtracted
    denoised: SingleEpoch | None = None
    peaks: dict[str, Peak] = field(default_factory=dict)
    bad_channels: list[str] = field(default_factory=list)

    @property
    def condition(self) -> str:
        return self.marker.label or "stimulus"


class TrialGatherer(ErpLearner):
    """Keeps every trial, where the learner keeps only as many as a fit needs."""

    def __init__(self, settings: ErpSettings) -> None:
        super().__init__(settings)
        self.trials: list[SingleTrial] = []

    def answer(self, marker: Marker) -> list[Output]:
        self.trials.append(SingleTrial(self.file, marker, self.cut(marker.onset_s, marker.label)))
        return []

    def decline(self, marker: Marker, reason: str) -> list[Output]:
        self.trials.append(SingleTrial(self.file, marker, reason=reason))
        return []


class _WatchedCanceller(Canceller):
    def start(self, layout: Layout) -> None:
        super().start(layout)
        self.reference_labels = [layout.labels[column] for column in self._references]

    def process(self, block: Block) -> Iterable[Output]:
        self.taken = block.samples.copy()
        outputs = super().process(block)
        self.taken -= block.samples
        return outputs


class _CancelledEpochs(CuttingStage):
    def __init__(self, settings: ErpSettings, canceller: _WatchedCanceller) -> None:
        super().__init__(settings)
        self._canceller = canceller
        self.by_number: dict[int | None, SingleEpoch] = {}

    def start(self, layout: Layout) -> None:
        self.cut_eeg_channels(layout)

    def process(self, block: Block) -> Iterable[Output]:
        return super().process(Block(self._canceller.taken, block.flags, block.times))

    def answer(self, marker: Marker) -> list[Output]:
        assert self.cutter
        self.by_number[marker.number] = self.cutter.cut(marker.onset_s).samples.astype(np.float32)
        return []

    def decline(self, marker: Marker, reason: str) -> list[Output]:
        return []


@dataclass(frozen=True)
class Gathered:
    gatherer: TrialGatherer  # its trials are in order of recording and time
    channels: tuple[Channel, ...]  # the EEG channels, as in the epochs
    references: list[str] | None  # the canceller's; None if there is no canceller
    marker_counts: Counter[str]


def gather(config: Config, recordings: Sequence[Recording], progress: Progress | None) -> Gathered:
    """`config` comes from `study_config`. `progress` gets 1 in all for each recording."""
    *cleaning, denoising = config.stages
    settings = denoising.settings
    assert isinstance(settings, ErpSettings)
    has_learners = any(one.stage_type.learner_type for one in cleaning)
    model = calibrate(replace(config, stages=tuple(cleaning)), recordings) if has_learners else None
    stages: list[Stage] = [
        _WatchedCanceller(one.settings) if one.kind == "lms" else build_stage(one, model) for one in cleaning
    ]
    canceller = next((one for one in stages if isinstance(one, _WatchedCanceller)), None)
    gatherer = TrialGatherer(settings)
    cancelled = _CancelledEpochs(settings, canceller) if canceller else None
    pipeline = Pipeline(config, [*stages, gatherer, *([cancelled] if cancelled else [])])
    pipeline.channels_asker = "the first recording"
    # A study's recordings hold many markers that are no stimuli, and the caller says so if there are none.
    pipeline.markers.are_read = pipeline.markers.stimuli_are_needed = False
    counts = Counter[str]()
    for recording in recordings:
        pipeline.markers.transcript = {}
        deque(play(pipeline, recording, progress), maxlen=0)
        pipeline.channels = pipeline.layout.labels if pipeline.layout else None
        counts += count_once(list(pipeline.markers.transcript.items()))

    gatherer.trials.sort(key=lambda trial: (trial.file, trial.marker.t))
    bad_spans = [[note for note in lasting_annotations(one.streams) if note.marks_bad_data] for one in recordings]
    for trial in gatherer.trials:
        trial.cancelled = cancelled.by_number.get(trial.marker.number) if cancelled else None
        first_s, last_s = np.add(trial.marker.onset_s, gatherer.window_s).tolist()
        if any(one.t < last_s and first_s < one.t + one.duration_s for one in bad_spans[trial.file]):
            trial.reason = trial.reason or "marked_bad"
    channels = tuple(one for one in channels_in_use(pipeline) if one.type == "EEG")
    return Gathered(gatherer, channels, canceller.reference_labels if canceller else None, counts)
