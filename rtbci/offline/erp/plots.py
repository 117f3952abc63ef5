"""The pictures of the report on single trials."""

import math
from collections.abc import Callable, Sequence
from warnings import catch_warnings

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d
from scipy.stats import t as student

from rtbci.base.arrays import Floats
from rtbci.base.errors import printable
from rtbci.offline.erp.gathering import SingleEpoch, SingleTrial
from rtbci.offline.erp.study import ErpStudy
from rtbci.recordings.formats.to_mne import mne_info

COLOURS = "#1c64b4 #d9480f #2b8a3e #9c36b5 #e8a100 #0c8599 #c2255c #5b6675 #74b816 #8d5524 #5f3dc4 #000000".split()  # noqa: SIM905
MOST_CONDITIONS = len(COLOURS)
PER_ROW = 4
LEAST_ELECTRODES = 3
MOST_BARS = 32
_SECONDS = "seconds after the stimulus"

EpochOf = Callable[[SingleTrial], SingleEpoch | None]


def _short(name: str) -> str:
    # With a leading underscore, matplotlib would leave it out of the legend.
    return printable(name if len(name) <= 24 else f"{name[:23]}…").replace("_", " ", name.startswith("_"))


def _mean_and_error(waves: Floats) -> tuple[Floats, Floats]:
    """The mean of (trials, samples), and half the width of its 95% confidence interval."""
    if len(waves) < 2:
        return waves.sum(0), np.zeros(waves.shape[1])
    return waves.mean(0), student.ppf(0.975, len(waves) - 1) * waves.std(0, ddof=1) / math.sqrt(len(waves))


class StudyPlots:
    """Each shows the largest conditions, if there are more than it has colours for."""

    def __init__(self, study: ErpStudy) -> None:
        self._study = study
        largest = sorted(study.by_condition, key=lambda name: -len(study.by_condition[name]))[:MOST_CONDITIONS]
        self.conditions = {name: trials for name, trials in study.by_condition.items() if name in largest}
        self._colours = dict(zip(self.conditions, COLOURS, strict=False))
        self._versions: dict[str, EpochOf] = {"plain": study.plain, "denoised": lambda trial: trial.denoised}

    def _waves(self, trials: Sequence[SingleTrial], epoch_of: EpochOf, peak: str) -> Floats:
        """(trials, samples) at the peak's channel, without the trials in which that was bad."""
        column = self._study.column(peak)
        waves = np.empty((len(trials), len(self._study.times)))
        for wave, trial in zip(waves, trials, strict=True):
            wave[:] = np.nan if (epoch := epoch_of(trial)) is None else epoch[:, column]
        whole: Floats = waves[np.isfinite(waves[:, 0])]
        return whole

    def _panels(self, peak: str, *titles: str) -> tuple[Figure, list[Axes]]:
        figure = Figure((10, 3.4), layout="constrained")
        panels = list(figure.subplots(1, len(titles), sharey=True, squeeze=False)[0])
        for axes, title in zip(panels, titles, strict=True):
            axes.axvspan(*self._study.peaks[peak].window_s, color="#f1f3f5", zorder=0)
            axes.axhline(0, color="#bbb", linewidth=0.8)
            axes.axvline(0, color="#bbb", linewidth=0.8)
            axes.set(title=title, xlabel=_SECONDS, xlim=self._study.times[[0, -1]])
        panels[0].set_ylabel(f"µV at {_short(self._study.peaks[peak].channel or '')}")
        return figure, panels

    def _band(self, axes: Axes, mean: Floats, error: Floats, name: str, label: str) -> None:
        axes.fill_between(self._study.times, mean - error, mean + error, color=self._colours[name], alpha=0.16, lw=0)
        axes.plot(self._study.times, mean, color=self._colours[name], linewidth=1.4, label=label)

    @staticmethod
    def _with_legend(figure: Figure, axes: Axes) -> Figure:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=PER_ROW, frameon=False)
        return figure

    def averages(self, peak: str) -> Figure:
        figure, panels = self._panels(peak, *self._versions)
        for axes, epoch_of in zip(panels, self._versions.values(), strict=True):
            for name, trials in self.conditions.items():
                mean, error = _mean_and_error(self._waves(trials, epoch_of, peak))
                self._band(axes, mean, error, name, f"{_short(name)} ({len(trials)})")
        return self._with_legend(figure, panels[0])

    def differences(self, peak: str) -> Figure:
        """Each condition less the first."""
        figure, panels = self._panels(peak, *self._versions)
        (first, first_trials), *others = self.conditions.items()
        for axes, epoch_of in zip(panels, self._versions.values(), strict=True):
            first_mean, first_error = _mean_and_error(self._waves(first_trials, epoch_of, peak))
            for name, trials in others:
                mean, error = _mean_and_error(self._waves(trials, epoch_of, peak))
                label = f"{_short(name)} − {_short(first)}"
                self._band(axes, mean - first_mean, np.hypot(error, first_error), name, label)
        return self._with_legend(figure, panels[0])

    def taken_by_denoising(self, peak: str) -> Figure:
        figure, [axes] = self._panels(peak, "")
        figure.set_figheight(2.6)
        for name, trials in self.conditions.items():
            taken = self._waves(trials, lambda one: self._study.plain(one) - np.asarray(one.denoised), peak)
            self._band(axes, *_mean_and_error(taken), name, _short(name))
        return self._with_legend(figure, axes)

    def _grid(self, rows_each: int, height: float) -> tuple[Figure, dict[str, list[Axes]]]:
        """A column of panels for each condition, wrapped into rows."""
        columns = min(PER_ROW, len(self.conditions))
        rows = math.ceil(len(self.conditions) / columns)
        figure = Figure((min(10, 1 + 3.2 * columns), height * rows), layout="constrained")
        grid = figure.subplots(rows * rows_each, columns, squeeze=False).reshape(rows, rows_each, columns)
        stacks = [list(stack) for stack in grid.transpose(0, 2, 1).reshape(-1, rows_each)]
        for unused in stacks[len(self.conditions) :]:
            for axes in unused:
                axes.remove()
        return figure, dict(zip(self.conditions, stacks, strict=False))

    def images(self, peak: str) -> Figure:
        figure, stacks = self._grid(len(self._versions), 4.6)
        denoised = self._waves(self._study.usable, self._versions["denoised"], peak)
        limit_uv = max(float(np.percentile(np.abs(denoised), 99.5)), 0.5)
        for name, trials in self.conditions.items():
            measured = [one for one in trials if one.peaks[peak].channel not in one.bad_channels] or trials
            ordered = sorted(
                measured, key=lambda one: (one.peaks[peak].latency_s is None, one.peaks[peak].latency_s or 0)
            )
            latencies_s = np.array([one.peaks[peak].latency_s for one in ordered], float)
            for axes, (version, epoch_of) in zip(stacks[name], self._versions.items(), strict=True):
                waves = self._waves(ordered, epoch_of, peak)
                if version == "plain":
                    waves = uniform_filter1d(waves, max(1, len(waves) // 15), axis=0)
                extent = self._study.times[0], self._study.times[-1], 0, len(ordered)
                image = axes.imshow(waves, "RdBu_r", aspect="auto", origin="lower", extent=extent)
                image.set_clim(-limit_uv, limit_uv)
                axes.plot(latencies_s, np.arange(len(ordered)) + 0.5, color="black", linewidth=1)
                axes.set_title(f"{_short(name)}, {version}", fontsize=9)
        figure.supxlabel(_SECONDS, fontsize=10)
        figure.supylabel("trials", fontsize=10)
        figure.colorbar(image, ax=figure.axes, label="µV", shrink=0.6)
        return figure

    def scalp_maps(self, peak: str) -> Figure | None:
        """None if too few channels have a known place."""
        study = self._study
        columns = list({one.position: column for column, one in enumerate(study.channels) if one.position}.values())
        if len(columns) < LEAST_ELECTRODES:
            return None
        rows = study.peaks[peak].rows(study.times)
        with catch_warnings(action="ignore"):  # of a channel that was bad in every trial of a condition
            maps_uv = [
                np.nan_to_num(np.nanmean([study.plain(trial)[rows, columns].mean(0) for trial in trials], axis=0))
                for trials in self.conditions.values()
            ]
        limit_uv = max(float(np.abs(maps_uv).max()), 1e-9)
        info = mne_info([study.channels[column] for column in columns], 1.0)
        figure, stacks = self._grid(1, 2.6)
        for (name, [axes]), values_uv in zip(stacks.items(), maps_uv, strict=True):
            try:
                with mne.use_log_level("error"), catch_warnings(action="ignore"):
                    image, _ = mne.viz.plot_topomap(
                        values_uv, info, axes=axes, show=False, cmap="RdBu_r", vlim=(-limit_uv, limit_uv)
                    )
            except (ValueError, RuntimeError):  # the places overlap, or lie in a line
                return None
            axes.set_title(_short(name), fontsize=10)
        figure.colorbar(image, ax=figure.axes, label="µV", shrink=0.7)
        return figure

    def cancelled(self, peak: str) -> Figure:
        study = self._study

        def epoch_of(trial: SingleTrial) -> SingleEpoch | None:
            return None if trial.cancelled is None else trial.cancelled[:, study.usable_channels]

        figure = Figure((10, 3.2), layout="constrained")
        bars, waves = figure.subplots(1, 2)
        sizes_uv = np.sqrt(np.mean([np.square(np.asarray(epoch_of(one))).mean(0) for one in study.usable], axis=0))
        shown = np.argsort(-sizes_uv)[:MOST_BARS]
        bars.bar(range(len(shown)), sizes_uv[shown], color="#5b6675")
        bars.set_xticks(range(len(shown)), [_short(study.channels[i].label) for i in shown], rotation=90, fontsize=7)
        bars.set(title="from single trials", ylabel="µV RMS")
        waves.axhline(0, color="#bbb", linewidth=0.8)
        for name, trials in self.conditions.items():
            self._band(waves, *_mean_and_error(self._waves(trials, epoch_of, peak)), name, _short(name))
        waves.set(title="from the averages", xlabel=_SECONDS, ylabel=f"µV at {_short(study.peaks[peak].channel or '')}")
        return self._with_legend(figure, waves)
