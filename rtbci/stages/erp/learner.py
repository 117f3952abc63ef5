"""Gathers the trials and the background that a denoiser is fitted on."""

import math
import random
from collections import Counter, deque
from collections.abc import Iterable, Mapping

import numpy as np

from rtbci.stages.contract import Fitted, Learner, Output, RefitPolicy, SinceLastFit
from rtbci.stages.epochs import CuttingStage
from rtbci.stages.erp.fitting import (
    MIN_TRIALS_PER_CONDITION,
    KeptEpoch,
    Stimulus,
    TrainingSet,
    fit_trials,
    require_trials,
)
from rtbci.stages.erp.methods import ErpSettings
from rtbci.stages.erp.significance import LEAST_STANDARD_ERRORS
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.types import Block, Marker

PLENTY_OF_TRIALS = 200  # a fit must have half as many as the model that it replaces, or as this
NOISE_EVERY_S = 0.37  # in step with no usual stimulus interval
NOISE_WITHIN_S = 5.0  # of the newest sample; while running, also of the last stimulus
MAX_VALUES, MAX_VALUES_WHILE_RUNNING = 6_000_000, 2_000_000  # in each set of epochs that is kept
STIMULI_PER_EPOCH = 8  # kept while running, so as to take their responses out of the background


class _EpochSample:
    """Some of the epochs that were offered."""

    def __init__(self) -> None:
        self.epochs = deque[KeptEpoch]()
        self._offered = 0
        self._random = random.Random(0)

    def make_room(self, most: int, keep_newest: bool) -> bool:
        """Whether to append the next. Unless the newest are kept, each has the same chance (reservoir sampling)."""
        self._offered += 1
        if len(self.epochs) < most:
            return True
        place = 0 if keep_newest else self._random.randrange(self._offered)
        if place < most:
            del self.epochs[place]
        return place < most


class ErpLearner(CuttingStage, Learner):
    """Keeps each trial, and epochs at unrelated times for the background. While running, it keeps the newest."""

    def __init__(self, settings: ErpSettings) -> None:
        super().__init__(settings)
        # Apart, so that a long time in use without labels does not push the labelled ones out.
        self._labelled = _EpochSample()
        self._unlabelled = _EpochSample()
        self._noise = _EpochSample()
        self._stimuli = deque[Stimulus]()
        self.file = 0
        self._next_noise_s = -math.inf
        self._running = False
        self._labels = list[str]()
        self._trial_count = self._trial_count_at_fit = 0  # of the trials that a fit would use
        self._best_trials = self._best_classes = 0  # of the models so far

    def resume(self, fitted: Fitted | None, labelled: bool) -> None:
        self._running = True
        if fitted and not fitted.warning:
            self._best_trials = fitted.examples or int(fitted.figures.get("trials", 0))
            self._best_classes = int(fitted.figures.get("classes", 1))

    def start(self, layout: Layout) -> None:
        if (labels := self.cut_eeg_channels(layout)) != self._labels:
            for sample in self._labelled, self._unlabelled, self._noise:
                sample.epochs.clear()
        self._labels = labels
        values = MAX_VALUES_WHILE_RUNNING if self._running else MAX_VALUES
        self._most_epochs = max(PLENTY_OF_TRIALS, values // len(labels) // len(self.times))

    def cut(self, onset_s: float, condition: str | None = None) -> KeptEpoch:
        assert self.cutter
        cut = self.cutter.cut(onset_s)
        samples = np.where(cut.bad, np.nan, cut.samples).astype(np.float32)
        return KeptEpoch(samples, Stimulus(self.file, onset_s, condition))

    def _offer(self, sample: _EpochSample, onset_s: float, condition: str | None = None) -> None:
        if sample.make_room(self._most_epochs, keep_newest=self._running):
            sample.epochs.append(self.cut(onset_s, condition))

    def process(self, block: Block) -> Iterable[Output]:
        super().process(block)
        self._next_noise_s = max(self._next_noise_s, self.first_s - self.window_s[0])
        while self._stimuli and self._next_noise_s + self.window_s[1] <= self.newest_s:
            is_idle = self._running and self._next_noise_s > self._stimuli[-1].onset_s + NOISE_WITHIN_S
            if self._next_noise_s > self.newest_s - NOISE_WITHIN_S and not is_idle:
                self._offer(self._noise, self._next_noise_s)
            self._next_noise_s += NOISE_EVERY_S
        return ()

    def mark(self, marker: Marker) -> Iterable[Output]:
        if marker.kind == "stimulus":
            self._stimuli.append(Stimulus(self.file, marker.onset_s, marker.label))
            if self._running and self.cutter and len(self._stimuli) > STIMULI_PER_EPOCH * self._most_epochs:
                self._stimuli.popleft()
        super().mark(marker)
        return ()

    def interrupt(self, reason: str) -> Iterable[Output]:
        self._next_noise_s = -math.inf
        return super().interrupt(reason)

    def end_of_data(self) -> Iterable[Output]:
        self.file += 1
        return ()

    def answer(self, marker: Marker) -> list[Output]:
        self._offer(self._labelled if marker.label else self._unlabelled, marker.onset_s, marker.label)
        self._trial_count += bool(marker.label) or self._best_classes < 2
        return []

    def decline(self, marker: Marker, reason: str) -> list[Output]:
        return []

    def wants_fit(self, since: SinceLastFit) -> bool:
        return RefitPolicy().is_due(since.seconds, self._trial_count - self._trial_count_at_fit, self._trial_count)

    def training_set(self, trials: list[KeptEpoch]) -> TrainingSet:
        require_trials(len(trials))
        return TrainingSet(self._labels, trials, list(self._noise.epochs), list(self._stimuli))

    def fit(self, earlier: Mapping[str, Fitted]) -> Fitted:
        self._trial_count_at_fit = self._trial_count
        trials = list(self._labelled.epochs)
        counts = Counter(one.stimulus.condition for one in trials)
        # An unlabelled trial may be of any condition, so it serves only where there are no two to tell apart.
        if sum(count >= MIN_TRIALS_PER_CONDITION for count in counts.values()) < 2:
            trials += self._unlabelled.epochs
        data = self.training_set(trials)
        fitted, strength = fit_trials(self.settings, data, data.usable_channels(), tested=self._running)
        if self._running:
            fitted.warning = self._warning(fitted.examples, fitted.figures["classes"], strength)
        return fitted

    def _warning(self, trials: int, classes: int, strength: float) -> str | None:
        """Why a fit that was made while running should not be used."""
        if trials < min(self._best_trials, PLENTY_OF_TRIALS) / 2 or classes < min(self._best_classes, 2):
            return f"these {trials} trials teach less than the {self._best_trials} of the model, which stays in use."
        if strength < LEAST_STANDARD_ERRORS:
            return (
                f"no response stands out of the noise in {trials} trials. "
                "Go on, or check the electrodes and markers.delay_s."
            )
        self._best_trials = max(self._best_trials, trials)
        self._best_classes = classes
        return None
