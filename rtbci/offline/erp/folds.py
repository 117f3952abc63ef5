"""Denoises each trial with a fit that has seen neither its EEG nor its label.

A fit keeps some of the noise of its own trials, and files it under their conditions. Denoising those trials with it
would set conditions apart that differ by noise alone.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtbci.base.arrays import Bools, Floats, Indices
from rtbci.offline.erp.gathering import SingleTrial, TrialGatherer
from rtbci.offline.playing import Progress
from rtbci.stages.erp.estimator import Estimator, place_peaks
from rtbci.stages.erp.fitting import KeptEpoch, Stimulus, fit_trials
from rtbci.stages.erp.peaks import PeakSettings

FOLDS = 10
LEAST_TRAINING_TRIALS = 12
RUN_PER_OVERLAP = 3  # where epochs overlap, longer runs waste fewer trials at their ends


def _on_one_timeline(moments: Sequence[Stimulus]) -> Floats:
    """In seconds, with the recordings far apart."""
    return np.array([one.onset_s + 1e10 * one.file for one in moments], float)


def assign_folds(onsets_s: Floats, epoch_s: float) -> Indices:
    """Short runs of trials, dealt out in a fixed shuffle. Labels play no part, and no design is in step with it."""
    usual_interval_s = max(float(np.median(np.diff(onsets_s))), 0.01)
    overlapped = math.ceil(epoch_s / usual_interval_s) - 1
    run = max(1, min(1 + RUN_PER_OVERLAP * overlapped, len(onsets_s) // FOLDS))
    rounds = math.ceil(len(onsets_s) / run / FOLDS)
    dealt = np.random.default_rng(0).permuted(np.tile(np.arange(FOLDS), (rounds, 1)), axis=1)
    return np.repeat(dealt.ravel(), run)[: len(onsets_s)]


def _clear_of(epochs: Sequence[KeptEpoch], held_out_s: Floats, epoch_s: float) -> list[KeptEpoch]:
    """Those that share no EEG with the trials at `held_out_s`, which are in order."""
    onsets_s = _on_one_timeline([one.stimulus for one in epochs])
    before, after = (np.searchsorted(held_out_s, onsets_s + reach_s) for reach_s in (-epoch_s, epoch_s))
    return [epoch for epoch, is_clear in zip(epochs, before == after, strict=True) if is_clear]


def denoise_held_out(gatherer: TrialGatherer, progress: Progress | None) -> tuple[Bools, dict[str, PeakSettings]]:
    """Fills in the gatherer's trials. Returns which channels were used, and where each peak was measured."""
    trials = [trial for trial in gatherer.trials if not trial.reason]
    data = gatherer.training_set([trial.plain for trial in trials if trial.plain])
    usable = data.usable_channels()
    labels = np.array(data.labels)[usable].tolist()
    total = np.zeros((len(gatherer.times), len(labels)))
    for one in data.trials:
        total += np.nan_to_num(one.samples[:, usable])
    peaks = place_peaks(gatherer.settings, labels, total)

    epoch_s = float(np.ptp(gatherer.window_s))
    onsets_s = _on_one_timeline([one.stimulus for one in data.trials])
    folds = assign_folds(onsets_s, epoch_s)
    for fold in range(FOLDS):
        held_out = np.flatnonzero(folds == fold)
        others = replace(
            data,
            trials=_clear_of(data.trials, onsets_s[held_out], epoch_s),
            background=_clear_of(data.background, onsets_s[held_out], epoch_s),
        )
        fitted, _ = fit_trials(gatherer.settings, others, usable, LEAST_TRAINING_TRIALS)
        estimator = Estimator(fitted, gatherer.settings, peaks)
        for place in held_out.tolist():
            _denoise(trials[place], data.trials[place].samples[:, usable].astype(float), estimator)
        if progress:
            progress(1 / FOLDS)
    return usable, peaks


def _denoise(trial: SingleTrial, samples: Floats, estimator: Estimator) -> None:
    estimate = estimator.estimate(np.nan_to_num(samples), np.isnan(samples[0]))
    trial.reason = estimate.reason
    trial.denoised = estimate.samples.astype(np.float32)
    trial.peaks = estimate.peaks
    trial.bad_channels = [estimator.labels[column] for column in np.flatnonzero(estimate.bad)]
