"""Gathers the trials and the background that a denoiser is fitted on."""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtbci.base.arrays import Bools, Floats, Indices, Samples
from rtbci.base.errors import InputError, listed
from rtbci.stages.contract import Fitted, Learner, Output, RefitPolicy, SinceLastFit
from rtbci.stages.epochs import RATE_HZ, CuttingStage
from rtbci.stages.erp.methods import ErpSettings, fit_denoiser
from rtbci.stages.erp.responses import class_averages
from rtbci.stages.erp.significance import LEAST_STANDARD_ERRORS, response_strength, slow_waves
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.types import Block, Marker

MIN_TRIALS = 20
MIN_TRIALS_PER_CLASS = 10
PLENTY_OF_TRIALS = 200  # a fit must have half as many as the model that it replaces, or as this
NOISE_EVERY_S = 0.37  # in step with no usual stimulus interval
NOISE_WITHIN_S = 5.0  # of the newest sample; while running, also of the last stimulus
MAX_VALUES, MAX_VALUES_WHILE_RUNNING = 6_000_000, 2_000_000  # in each set of epochs that is kept
STIMULI_PER_EPOCH = 8  # kept while running, so as to take their responses out of the background
ARTEFACT_POWER = 5.0  # times the median epoch's
LEAST_WHOLE_SHARE = 0.8  # of trials, for a channel to be used


class _KeptEpoch(NamedTuple):
    samples: NDArray[np.float32]  # NaN in bad channels; single precision, since hundreds are kept
    file: int
    onset_s: float
    target: bool | None = None


class ErpLearner(CuttingStage, Learner):
    """Keeps each trial, and epochs at unrelated times for the background. While running, it keeps the newest."""

    def __init__(self, settings: ErpSettings) -> None:
        super().__init__(settings)
        # Apart, so that a long time in use without labels does not push the labelled ones out.
        self._labelled, self._unlabelled, self._noise = deque[_KeptEpoch](), deque[_KeptEpoch](), deque[_KeptEpoch]()
        self._stimuli: deque[tuple[int, float, bool]] = deque()
        self._file, self._next_noise_s = 0, -math.inf
        self._running, self._labels = False, list[str]()
        self._trial_count = self._trial_count_at_fit = 0  # of the trials that a fit would use
        self._best_trials = self._best_classes = 0  # of the models so far

    def resume(self, fitted: Fitted | None, labelled: bool) -> None:
        self._running = True
        if fitted and not fitted.warning:
            self._best_trials = fitted.examples or int(fitted.figures.get("trials", 0))
            self._best_classes = int(fitted.figures.get("classes", 1))

    def start(self, layout: Layout) -> None:
        if (labels := self.cut_eeg_channels(layout)) != self._labels:
            for epochs in self._labelled, self._unlabelled, self._noise:
                epochs.clear()
        self._labels = labels
        values = MAX_VALUES_WHILE_RUNNING if self._running else MAX_VALUES
        self._most_epochs = max(PLENTY_OF_TRIALS, values // len(labels) // len(self.times))

    def _keep(self, epochs: deque[_KeptEpoch], onset_s: float, target: bool | None = None) -> None:
        assert self.cutter
        if self._running and len(epochs) >= self._most_epochs:
            epochs.popleft()
        if len(epochs) < self._most_epochs:
            cut = self.cutter.cut(onset_s)
            samples = np.where(cut.bad, np.nan, cut.samples).astype(np.float32)
            epochs.append(_KeptEpoch(samples, self._file, onset_s, target))

    def process(self, block: Block) -> Iterable[Output]:
        super().process(block)
        self._next_noise_s = max(self._next_noise_s, self.first_s - self.window_s[0])
        while self._stimuli and self._next_noise_s + self.window_s[1] <= self.newest_s:
            is_idle = self._running and self._next_noise_s > self._stimuli[-1][1] + NOISE_WITHIN_S
            if self._next_noise_s > self.newest_s - NOISE_WITHIN_S and not is_idle:
                self._keep(self._noise, self._next_noise_s)
            self._next_noise_s += NOISE_EVERY_S
        return ()

    def mark(self, marker: Marker) -> Iterable[Output]:
        if marker.kind == "stimulus":
            self._stimuli.append((self._file, marker.onset_s, bool(marker.target)))
            if self._running and self.cutter and len(self._stimuli) > STIMULI_PER_EPOCH * self._most_epochs:
                self._stimuli.popleft()
        super().mark(marker)
        return ()

    def interrupt(self, reason: str) -> Iterable[Output]:
        self._next_noise_s = -math.inf
        return super().interrupt(reason)

    def end_of_data(self) -> Iterable[Output]:
        self._file += 1
        return ()

    def answer(self, marker: Marker) -> list[Output]:
        is_labelled = marker.target is not None
        self._keep(self._labelled if is_labelled else self._unlabelled, marker.onset_s, marker.target)
        self._trial_count += is_labelled or self._best_classes < 2
        return []

    def decline(self, marker: Marker, reason: str) -> list[Output]:
        return []

    def _has_classes(self) -> bool:
        targets = sum(bool(epoch.target) for epoch in self._labelled)
        return min(targets, len(self._labelled) - targets) >= MIN_TRIALS_PER_CLASS

    def wants_fit(self, since: SinceLastFit) -> bool:
        return RefitPolicy().is_due(since.seconds, self._trial_count - self._trial_count_at_fit, self._trial_count)

    def fit(self, earlier: Mapping[str, Fitted]) -> Fitted:
        self._trial_count_at_fit = self._trial_count
        # An unlabelled trial may be of either class, so it serves only where there are none.
        epochs = [*self._labelled] if self._has_classes() else [*self._labelled, *self._unlabelled]
        self._require_trials(min(len(epochs), len(self._noise)))
        usable = _usable_channels(epochs)
        if not usable.any():
            raise InputError("every EEG channel is flat, railed or missing. Check the electrodes and record again.")
        # A running service must stay small while it fits. So each set is copied once, and then read epoch by epoch.
        trials, noise = _stacked(epochs, usable), _stacked(self._noise, usable)
        kept = _without_artefacts(trials)
        self._require_trials(len(kept))
        trials = _keep_in_place(trials, kept)
        classes = np.array([bool(epochs[i].target) for i in kept], int)
        if np.bincount(classes, minlength=2).min() < MIN_TRIALS_PER_CLASS:
            classes[:] = 0
        self._require_trials(len(slow_noise := slow_waves(noise, self.times)[_without_artefacts(noise)]))
        self._subtract_responses(noise, class_averages(trials, classes))
        noise = _keep_in_place(noise, _without_artefacts(noise))
        self._require_trials(len(noise))

        labels = np.array(self._labels)
        figures: dict[str, object] = {"trials": len(trials), "classes": int(classes.max() + 1)}
        if not usable.all():
            figures["left_out"] = listed(labels[~usable].tolist())
        arrays = fit_denoiser(self.settings, trials, classes, noise)
        fitted = Fitted(arrays, {"channels": labels[usable].tolist()}, figures, examples=len(trials))
        if self._running:
            onsets_s = np.array([epochs[i].onset_s for i in kept])
            fitted.warning = self._warning(slow_waves(trials, self.times), classes, onsets_s, slow_noise)
        return fitted

    def _warning(self, trials: Floats, classes: Indices, onsets_s: Floats, noise: Floats) -> str | None:
        """Why a fit that was made while running should not be used. `trials` and `noise` are their slow waves."""
        class_count = int(classes.max() + 1)
        too_few = len(trials) < min(self._best_trials, PLENTY_OF_TRIALS) / 2
        if too_few or class_count < self._best_classes:
            return (
                f"these {len(trials)} trials teach less than the {self._best_trials} of the model, which stays in use."
            )
        groups = [classes == k for k in range(class_count)]
        strength = max(response_strength(trials[one], onsets_s[one], noise, self.times) for one in groups)
        if strength < LEAST_STANDARD_ERRORS:
            return (
                f"no response stands out of the noise in {len(trials)} trials. "
                "Go on, or check the electrodes and markers.delay_s."
            )
        self._best_trials, self._best_classes = max(self._best_trials, len(trials)), class_count
        return None

    def _subtract_responses(self, noise: Samples, averages: Floats) -> None:
        files, onsets_s, targets = np.array(self._stimuli).T
        after, rows = self.times > 0, np.arange(len(self.times))
        for epoch, (_, file, onset_s, _) in zip(noise, self._noise, strict=True):
            shifts = np.round((onsets_s - onset_s) * RATE_HZ).astype(int)
            for near in np.flatnonzero((files == file) & (np.abs(shifts) < len(rows))):
                source = rows - shifts[near]
                inside = (source >= 0) & (source < len(rows)) & after.take(source, mode="clip")
                epoch[inside] -= averages[min(int(targets[near]), len(averages) - 1)][source[inside]]
            epoch -= epoch[~after].mean(0)

    @staticmethod
    def _require_trials(count: int) -> None:
        if count < MIN_TRIALS:
            raise InputError(
                f"too few trials: {count} with whole, clean EEG, where {MIN_TRIALS} are needed. Record for longer, "
                "or say which markers are stimuli in [markers]; `rtbci inspect` lists them."
            )


def _usable_channels(epochs: Sequence[_KeptEpoch]) -> Bools:
    whole_share = np.mean([np.isfinite(one.samples[0]) for one in epochs], axis=0)
    moves = np.any([np.nan_to_num(one.samples).any(0) for one in epochs], axis=0)  # the baseline has been taken off
    usable: Bools = (whole_share > LEAST_WHOLE_SHARE) & moves
    return usable


def _stacked(epochs: Sequence[_KeptEpoch], channels: Bools) -> Samples:
    stack = np.empty((len(epochs), len(epochs[0].samples), channels.sum()), np.float32)
    for place, epoch in enumerate(epochs):
        stack[place] = epoch.samples[:, channels]
    return stack


def _keep_in_place(epochs: Samples, kept: Indices) -> Samples:
    """`epochs[kept]` for ascending `kept`, written over `epochs`."""
    for place, source in enumerate(kept):
        epochs[place] = epochs[source]
    return epochs[: len(kept)]


def _without_artefacts(epochs: Samples) -> Indices:
    """The epochs with no bad channel and no large artefact."""
    powers = np.array([np.square(epoch, dtype=float).mean() for epoch in epochs])
    whole = np.flatnonzero(np.isfinite(powers))
    return whole[powers[whole] <= ARTEFACT_POWER * np.median(powers[whole])] if len(whole) else whole
