"""Runs the steps in order, and holds what comes of them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rtbci.base.arrays import Bools, Floats
from rtbci.base.errors import InputError, listed, log
from rtbci.engine.config import Config
from rtbci.offline.erp import conditions
from rtbci.offline.erp.folds import denoise_held_out
from rtbci.offline.erp.gathering import SingleEpoch, SingleTrial, gather
from rtbci.offline.playing import Progress
from rtbci.recordings.recording import Recording
from rtbci.stages.epochs import epoch_times
from rtbci.stages.erp.methods import MAIN_PEAK, ErpSettings
from rtbci.stages.erp.peaks import PeakSettings
from rtbci.streams.info import Channel

FEW_TRIALS = 12  # of a condition; a fit on some folds may then lack its response
MANY_LEFT_OUT = 0.25
EDGE_S = 0.012
SURE_STANDARD_ERRORS, FAR_SHARE = 2.5, 0.4  # the latter of the largest condition's mean
COUNTING_SHARE, GATHERING_SHARE = 0.1, 0.3  # of the work


@dataclass
class ErpStudy:
    config: Config
    settings: ErpSettings
    recordings: list[str]
    trials: list[SingleTrial]  # in order of recording and time
    all_channels: tuple[Channel, ...]
    usable_channels: Bools
    peaks: dict[str, PeakSettings]  # each with its channel
    references: list[str] | None  # the canceller's, if there is one
    warnings: list[str]

    @cached_property
    def channels(self) -> list[Channel]:
        return [one for one, is_usable in zip(self.all_channels, self.usable_channels, strict=True) if is_usable]

    @cached_property
    def times(self) -> Floats:
        return epoch_times(self.settings.start_s, self.settings.stop_s)

    @cached_property
    def usable(self) -> list[SingleTrial]:
        return [trial for trial in self.trials if not trial.reason]

    @cached_property
    def by_condition(self) -> dict[str, list[SingleTrial]]:
        """The usable trials of each condition that has any, in the config's order."""
        groups: dict[str, list[SingleTrial]] = {name: [] for name in self.config.markers.conditions}
        for trial in self.usable:
            groups.setdefault(trial.condition, []).append(trial)
        return {name: trials for name, trials in groups.items() if trials}

    def column(self, peak: str) -> int:
        return [one.label for one in self.channels].index(self.peaks[peak].channel or "")

    def plain(self, trial: SingleTrial) -> SingleEpoch:
        """Cleaned but not denoised, with NaN in its bad channels."""
        assert trial.plain
        is_bad = [one.label in trial.bad_channels for one in self.channels]
        samples: NDArray[np.float32] = trial.plain.samples[:, self.usable_channels]
        samples[:, is_bad] = np.nan
        return samples


def part_of(progress: Progress | None, share: float) -> Progress | None:
    return (lambda done: progress(done * share)) if progress else None


def analyse(config: Config, recordings: Sequence[Recording], progress: Progress | None) -> ErpStudy:
    """`config` comes from `conditions.study_config`."""
    named = config.markers.conditions
    if not named:
        counts = conditions.count_texts(config, recordings, part_of(progress, COUNTING_SHARE / len(recordings)))
        config = conditions.with_conditions(config, conditions.frequent_conditions(config.markers, counts))
    gathering_share = GATHERING_SHARE + (COUNTING_SHARE if named else 0)
    gathered = gather(config, recordings, part_of(progress, gathering_share / len(recordings)))
    # Other stimuli, such as "nontarget", help the fit. If the user has named the conditions, they get no rows.
    trials = [trial for trial in gathered.gatherer.trials if not named or trial.marker.condition]
    if not trials:
        raise conditions.no_stimuli(config, gathered.marker_counts)
    usable, peaks = denoise_held_out(gathered.gatherer, part_of(progress, 1 - COUNTING_SHARE - GATHERING_SHARE))
    if all(trial.reason for trial in trials):
        reasons = listed(f"{reason} ({count})" for reason, count in Counter(one.reason for one in trials).items())
        raise InputError(f"no trial can be used: {reasons}. Check the recording with `rtbci inspect`.")
    study = ErpStudy(
        config=config,
        settings=gathered.gatherer.settings,
        recordings=_names(recordings),
        trials=trials,
        all_channels=gathered.channels,
        usable_channels=usable,
        peaks=peaks,
        references=gathered.references,
        warnings=_warnings_of_trials(config, trials, gathered.marker_counts),
    )
    study.warnings += _warnings_of_peaks(study)
    for warning in study.warnings:
        log.warning("%s", warning)
    study.warnings += config.slow_wave_warnings()  # which the pipeline has logged
    return study


def _names(recordings: Sequence[Recording]) -> list[str]:
    """File names, or as much more as tells them apart."""
    for names in [one.path.name for one in recordings], [str(one.path) for one in recordings]:
        if len(set(names)) == len(names):
            return names
    return [f"{one.path.name} {number}" for number, one in enumerate(recordings, 1)]


def _warnings_of_trials(config: Config, trials: list[SingleTrial], marker_counts: Counter[str]) -> list[str]:
    warnings = []
    shown = Counter(trial.condition for trial in trials)
    used = Counter(trial.condition for trial in trials if not trial.reason)
    if absent := [name for name in config.markers.conditions if name not in shown]:
        warnings.append(f"no stimulus is of condition {listed(absent)}. {conditions.describe_texts(marker_counts)}")
    if few := [f"{name} ({used[name]})" for name in shown if used[name] < FEW_TRIALS]:
        warnings.append(
            f"there are too few usable trials of {listed(few)} to learn their response well, so they may be drawn "
            "like those of another condition. Go by their plain averages."
        )
    if (left_out := len(trials) - used.total()) > MANY_LEFT_OUT * len(trials):
        warnings.append(f"{left_out} of {len(trials)} trials are left out; the table gives each one's reason.")
    return warnings


def _misdrawn(study: ErpStudy, peak: str) -> list[str]:
    """The conditions whose denoised mean in the peak's window is both surely and far off the plain mean."""
    at = study.peaks[peak].rows(study.times), study.column(peak)
    largest_uv = 0.0
    sure_errors_uv = {}
    for condition, trials in study.by_condition.items():
        pairs_uv = np.array([(study.plain(one)[at].mean(), np.asarray(one.denoised)[at].mean()) for one in trials])
        plain_uv, denoised_uv = pairs_uv[np.isfinite(pairs_uv[:, 0])].T
        if len(plain_uv) >= FEW_TRIALS:
            largest_uv = max(largest_uv, abs(plain_uv.mean()))
            errors_uv = denoised_uv - plain_uv
            if abs(errors_uv.mean()) > SURE_STANDARD_ERRORS * errors_uv.std() / np.sqrt(len(errors_uv)):
                sure_errors_uv[condition] = abs(errors_uv.mean())
    return [condition for condition, error_uv in sure_errors_uv.items() if error_uv > FAR_SHARE * largest_uv]


def _warnings_of_peaks(study: ErpStudy) -> list[str]:
    warnings = []
    for name, peak in study.peaks.items():
        key = "stages.erp.peak_window_s" if name == MAIN_PEAK else f"stages.erp.peaks.{name}.window_s"
        found_s = {
            condition: [one for trial in trials if (one := trial.peaks[name].latency_s) is not None]
            for condition, trials in study.by_condition.items()
        }
        medians_s = {one: np.median(own) for one, own in found_s.items() if 2 * len(own) > len(study.by_condition[one])}
        if not any(found_s.values()):
            warnings.append(
                f"no {peak.polarity} wave stands out of the noise at {peak.channel} in any condition. "
                f"Check the plain averages, {key} and markers.delay_s."
            )
        elif shrunk := _misdrawn(study, name):
            warnings.append(
                f"at {peak.channel}, denoising has moved the average of {listed(shrunk)} far from the plain one: "
                "single trials are too noisy to tell the conditions apart. Go by the plain averages."
            )
        if at_edge := [one for one, t in medians_s.items() if np.abs(np.subtract(peak.window_s, t)).min() < EDGE_S]:
            warnings.append(f"the peak of {listed(at_edge)} lies at the edge of {key}, or beyond it. Widen that.")
    return warnings
