"""One fit, put to work on single epochs. The live stage and `rtbci erp` both denoise with this."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pydantic import BaseModel, Field

from rtbci.base.arrays import Bools, Floats
from rtbci.events import Peak
from rtbci.stages.contract import Fitted
from rtbci.stages.epochs import epoch_times
from rtbci.stages.erp.kfpca import Pca
from rtbci.stages.erp.latency import LatencyFinder
from rtbci.stages.erp.methods import MAIN_PEAK, ErpSettings, denoiser_shapes, load_denoiser
from rtbci.stages.erp.peaks import PeakSettings, find_peak, largest_column
from rtbci.stages.erp.responses import NoiseCovariance
from rtbci.stages.erp.wiener import Wiener
from rtbci.streams.eeg.channels import find_columns
from rtbci.streams.eeg.roles import electrode_name

MOST_SPOILED_SHARE = 1 / 8  # of the channels; so few are rebuilt from the others


class _DenoiserParameters(BaseModel):
    channels: list[str] = Field(min_length=1)
    conditions: list[str] | None = None  # released models have none, and their Wiener filter has no mixture


@dataclass(frozen=True)
class Estimate:
    """With a `reason`, there are no samples and no peaks."""

    samples: Floats
    peaks: dict[str, Peak]
    bad: Bools  # the channels that were not used
    reason: str | None = None


def place_peaks(settings: ErpSettings, labels: Sequence[str], mean: Floats) -> dict[str, PeakSettings]:
    """Every peak, each on one of these `labels`. `mean` is the mean response, as (samples, channels)."""
    times = epoch_times(settings.start_s, settings.stop_s)
    placed = {}
    for name, peak in settings.all_peaks().items():
        key = "peak_channel" if name == MAIN_PEAK else f"peaks.{name}.channel"
        has_pz = [electrode_name(label) for label in labels].count("pz") == 1
        if (wanted := peak.channel or ("Pz" if name == MAIN_PEAK and has_pz else None)) is None:
            column = largest_column(mean, times, peak)
        else:
            [column] = find_columns([wanted], labels, f"stages.erp.{key}", "the EEG channels that work")
        placed[name] = peak.on(labels[column])
    return placed


class Estimator:
    """What is slow to prepare waits for the first trial, which live is denoised off the deciding thread."""

    def __init__(self, fitted: Fitted, settings: ErpSettings, peaks: dict[str, PeakSettings] | None = None) -> None:
        """`peaks` come from `place_peaks`. By default they are placed by this fit's mean response."""
        parameters = fitted.read_parameters(_DenoiserParameters)
        self.labels = parameters.channels
        self._has_mixture = parameters.conditions is not None or settings.method != "wiener"
        fitted.require(**denoiser_shapes(settings, fitted.arrays, len(self.labels), self._has_mixture))
        self._settings = settings
        self._arrays = fitted.arrays
        self._trial_count = max(1, fitted.examples or int(fitted.figures.get("trials", 1)))
        self._times = epoch_times(settings.start_s, settings.stop_s)
        self.peaks = peaks or place_peaks(settings, self.labels, fitted.arrays["mean"])
        self._columns = {name: self.labels.index(peak.channel or "") for name, peak in self.peaks.items()}

    @cached_property
    def _method(self) -> Pca | Wiener:
        return load_denoiser(self._settings, self._arrays)

    @cached_property
    def _responses(self) -> Floats:
        return self._method.class_responses()

    @cached_property
    def _finders(self) -> dict[str, LatencyFinder]:
        if not self._has_mixture:
            return {}
        noise = NoiseCovariance(self._arrays["space"], self._arrays["time"])
        counts = self._trial_count * self._arrays["shares"]
        return {
            name: LatencyFinder(self._responses, counts, noise, self._times, peak, self._columns[name])
            for name, peak in self.peaks.items()
        }

    def _spoiled_channels(self, epoch: Floats) -> Bools:
        if not (self._has_mixture and self._settings.artefact_ratio):
            return np.zeros(len(self.labels), bool)
        usual_powers = np.diag(self._arrays["space"]) + (self._responses**2).mean(1).max(0)
        # A quiet channel, such as one beside the reference, is not spoiled by what is usual on the others.
        usual_powers = np.maximum(usual_powers, np.median(usual_powers))
        spoiled: Bools = (epoch**2).mean(0) > self._settings.artefact_ratio**2 * usual_powers
        return spoiled

    def estimate(self, epoch: Floats, missing: Bools) -> Estimate:
        """`epoch` is (samples, channels), with zeros in the `missing` channels."""
        spoiled = self._spoiled_channels(epoch)
        bad = missing | spoiled
        measured = list(self._columns.values())
        reason = None
        if 2 * missing.sum() > len(bad) or (self._settings.method == "pca" and missing[measured].any()):
            reason = "missing_samples"  # pca cannot rebuild a channel from the others
        elif spoiled.mean() > MOST_SPOILED_SHARE or spoiled[measured].any():
            reason = "artefact"
        if reason:
            return Estimate(epoch[:0], {}, bad, reason)
        epoch = np.where(spoiled, 0.0, epoch)
        denoised = self._method.denoise(epoch, bad)
        peaks = {}
        for name, column in self._columns.items():
            amplitude_uv, top_s = find_peak(denoised[:, column], self._times, self.peaks[name])
            latency_s, probability = self._finders[name].find(epoch, bad) if self._finders else (top_s, None)
            peaks[name] = Peak(
                channel=self.labels[column],
                amplitude_uv=amplitude_uv,
                latency_s=latency_s,
                response_probability=probability,
            )
        return Estimate(denoised, peaks, bad)
