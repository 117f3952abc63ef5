"""Fits a denoiser on trials and background that have been gathered."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtbci.base.arrays import Bools, Floats, Indices, Samples
from rtbci.base.errors import InputError, listed
from rtbci.stages.contract import Fitted
from rtbci.stages.epochs import RATE_HZ, epoch_times
from rtbci.stages.erp.methods import ErpSettings, fit_denoiser
from rtbci.stages.erp.responses import class_averages
from rtbci.stages.erp.significance import response_strength, slow_waves

MIN_TRIALS = 20
MIN_TRIALS_PER_CONDITION = 6  # for a response of its own
ARTEFACT_POWER = 5.0  # times the median epoch's
LEAST_WHOLE_SHARE = 0.8  # of trials, for a channel to be used
POOLED = ""  # stands for trials without a label, and for those of conditions that have too few


class Stimulus(NamedTuple):
    file: int
    onset_s: float
    condition: str | None = None


class KeptEpoch(NamedTuple):
    samples: NDArray[np.float32]  # NaN in bad channels; single precision, since hundreds are kept
    stimulus: Stimulus  # for the background, only a moment


@dataclass(frozen=True)
class TrainingSet:
    labels: list[str]
    trials: Sequence[KeptEpoch]
    background: Sequence[KeptEpoch]  # epochs at times that have nothing to do with the stimuli
    stimuli: Sequence[Stimulus]  # all whose responses may lie in the background

    def usable_channels(self) -> Bools:
        whole_share = np.mean([np.isfinite(one.samples[0]) for one in self.trials], axis=0)
        moves = np.any([np.nan_to_num(one.samples).any(0) for one in self.trials], axis=0)  # the baseline is off
        usable: Bools = (whole_share > LEAST_WHOLE_SHARE) & moves
        if not usable.any():
            raise InputError("every EEG channel is flat, railed or missing. Check the electrodes and record again.")
        return usable


def require_trials(count: int, least: int = MIN_TRIALS) -> None:
    if count < least:
        raise InputError(
            f"too few trials: {count} with whole, clean EEG, where {least} are needed. Record for longer, "
            "or say which markers are stimuli in [markers]; `rtbci inspect` lists them."
        )


def fit_trials(
    settings: ErpSettings, data: TrainingSet, usable: Bools, least: int = MIN_TRIALS, tested: bool = False
) -> tuple[Fitted, float]:
    """The fit on the `usable` channels. If `tested`, also the `response_strength` of its clearest condition."""
    times = epoch_times(settings.start_s, settings.stop_s)
    require_trials(min(len(data.trials), len(data.background)), least)
    # A running service must stay small while it fits. So each set is copied once, and then read epoch by epoch.
    trials = _stacked(data.trials, usable)
    noise = _stacked(data.background, usable)
    kept = _without_artefacts(trials)
    require_trials(len(kept), least)
    names, numbers = _classes([data.trials[i].stimulus.condition for i in kept])
    kept = kept[numbers >= 0]
    classes = numbers[numbers >= 0]
    trials = _keep_in_place(trials, kept)
    quiet = _without_artefacts(noise)
    require_trials(len(quiet), least)
    strength = 0.0
    if tested:
        slow_trials = slow_waves(trials, times)
        slow_noise = slow_waves(noise, times)[quiet]
        onsets_s = np.array([data.trials[i].stimulus.onset_s for i in kept])
        groups = [classes == k for k in range(len(names))]
        strength = max(response_strength(slow_trials[one], onsets_s[one], slow_noise, times) for one in groups)
    _subtract_responses(noise, data, names, class_averages(trials, classes), times)
    noise = _keep_in_place(noise, _without_artefacts(noise))
    require_trials(len(noise), least)

    labels = np.array(data.labels)
    figures: dict[str, object] = {"trials": len(trials), "classes": len(names)}
    if not usable.all():
        figures["left_out"] = listed(labels[~usable].tolist())
    parameters = {"channels": labels[usable].tolist(), "conditions": names}
    return Fitted(fit_denoiser(settings, trials, classes, noise), parameters, figures, examples=len(trials)), strength


def _classes(conditions: list[str | None]) -> tuple[list[str], Indices]:
    """The classes' names, largest first, and each trial's number among them, or -1 for a trial to leave out."""
    counts = Counter(conditions)
    pooled = [one if one and counts[one] >= MIN_TRIALS_PER_CONDITION else POOLED for one in conditions]
    names = [name for name, count in Counter(pooled).most_common() if count >= MIN_TRIALS_PER_CONDITION]
    numbers = {name: number for number, name in enumerate(names)}
    return names, np.array([numbers.get(name, -1) for name in pooled])


def _subtract_responses(noise: Samples, data: TrainingSet, names: list[str], averages: Floats, times: Floats) -> None:
    files = np.array([one.file for one in data.stimuli])
    onsets_s = np.array([one.onset_s for one in data.stimuli])
    by_name: dict[str | None, Floats] = dict(zip(names, averages, strict=True))
    for_others = by_name.get(POOLED, averages[0])
    after = times > 0
    rows = np.arange(len(times))
    for epoch, (_, moment) in zip(noise, data.background, strict=True):
        shifts = np.round((onsets_s - moment.onset_s) * RATE_HZ).astype(int)
        for near in np.flatnonzero((files == moment.file) & (np.abs(shifts) < len(rows))).tolist():
            source = rows - shifts[near]
            inside = (source >= 0) & (source < len(rows)) & after.take(source, mode="clip")
            epoch[inside] -= by_name.get(data.stimuli[near].condition, for_others)[source[inside]]
        epoch -= epoch[~after].mean(0)


def _stacked(epochs: Sequence[KeptEpoch], channels: Bools) -> Samples:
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
