"""The `erp` stage: each stimulus gives a denoised epoch with its peak."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from pydantic import BaseModel, Field

from rtbci.base.arrays import Bools, Floats
from rtbci.events import Erp
from rtbci.stages.contract import Fitted, Output
from rtbci.stages.deferred import SkippableWork
from rtbci.stages.epochs import RATE_HZ, CuttingStage, EpochCutter, epoch_times
from rtbci.stages.erp.kfpca import Kfpca, Pca
from rtbci.stages.erp.latency import LatencyFinder
from rtbci.stages.erp.learner import ErpLearner
from rtbci.stages.erp.methods import ErpSettings, denoiser_shapes, find_peak, load_denoiser
from rtbci.stages.erp.wiener import Wiener
from rtbci.streams.eeg.channels import Layout, find_columns
from rtbci.streams.eeg.roles import plain
from rtbci.streams.types import Marker


class _DenoiserParameters(BaseModel):
    channels: list[str] = Field(min_length=1)


class _FittedDenoiser:
    """One fit. What is slow to prepare waits for its first trial, which is denoised off the deciding thread."""

    def __init__(self, fitted: Fitted, settings: ErpSettings) -> None:
        self._settings, self._arrays = settings, fitted.arrays
        self._times = epoch_times(settings.start_s, settings.stop_s)
        self.labels = fitted.read_parameters(_DenoiserParameters).channels
        fitted.require(**denoiser_shapes(settings, fitted.arrays, len(self.labels)))
        if settings.peak_channel is not None or "pz" in map(plain, self.labels):
            wanted = [settings.peak_channel or "Pz"]
            self.peak_column = find_columns(wanted, self.labels, "stages.erp.peak_channel", "the model's")[0]
        else:
            self.peak_column = self._highest(fitted.arrays["mean"].T)

    def _highest(self, waves: Floats) -> int:
        peaks = [find_peak(wave, self._times, self._settings)[0] for wave in waves]
        return int(np.argmax(peaks) if self._settings.polarity == "positive" else np.argmin(peaks))

    @cached_property
    def method(self) -> Pca | Wiener:
        return load_denoiser(self._settings, self._arrays)

    @cached_property
    def _latencies(self) -> tuple[float, LatencyFinder] | None:
        """The usual latency of the class with the highest peak, and what finds a trial's shift from it."""
        if not isinstance(self.method, Kfpca):
            return None
        responses = self.method.class_responses()
        response = responses[self._highest(responses[:, :, self.peak_column])]
        noise = self._arrays["space"], self._arrays["time"]
        finder = LatencyFinder(response, *noise, self._times, self._settings.peak_window_s)
        return find_peak(response[:, self.peak_column], self._times, self._settings)[1], finder

    def denoise(self, epoch: Floats, bad: Bools) -> tuple[Floats, float, float]:
        """The epoch, and its peak's amplitude and latency."""
        denoised = self.method.denoise(epoch, bad)
        amplitude_uv, latency_s = find_peak(denoised[:, self.peak_column], self._times, self._settings)
        if self._latencies:
            usual_s, finder = self._latencies
            latency_s = float(np.clip(usual_s + finder.shift_s(epoch, bad), *self._settings.peak_window_s))
        return denoised, amplitude_uv, latency_s


class Denoiser(CuttingStage):
    settings_type = ErpSettings
    settings: ErpSettings
    learner_type = ErpLearner
    requires_model = True
    runs_while_uncalibrated = True
    event_types = ("erp",)

    def __init__(self, settings: ErpSettings) -> None:
        super().__init__(settings)
        self._model: _FittedDenoiser | None = None
        self._layout: Layout | None = None

    def load_fitted(self, fitted: Fitted) -> None:
        model = _FittedDenoiser(fitted, self.settings)
        if self._layout:
            self._columns = self._layout.find_columns(model.labels, "the model")
        self._model = model
        super().load_fitted(fitted)

    def start(self, layout: Layout) -> None:
        # Every channel is kept, since the next model may use others.
        self._layout, self.cutter = layout, EpochCutter(layout, list(range(len(layout.labels))), self.times)
        if self._model:
            self._columns = layout.find_columns(self._model.labels, "the model")

    def answer(self, marker: Marker) -> list[Output]:
        assert self.cutter and self._model
        epoch = self.cutter.cut(marker.onset_s)
        if epoch.bad_count and 2 * epoch.bad[self._columns].sum() > len(self._columns):
            return self.give_up(marker, "missing_samples")
        model, columns = self._model, self._columns

        def denoise() -> Erp:
            bad = epoch.bad[columns]
            denoised, amplitude_uv, latency_s = model.denoise(epoch.samples.take(columns, axis=1), bad)
            event = self._event(marker, model, denoised)
            event.decided_at, event.bad_channels = epoch.newest_s, [model.labels[i] for i in np.flatnonzero(bad)]
            event.amplitude_uv, event.latency_s = amplitude_uv, latency_s
            return event

        return [SkippableWork(denoise, skipped=self._empty_event(marker, "overloaded"))]

    def decline(self, marker: Marker, reason: str) -> list[Output]:
        # As slow work too, so that it keeps its place among the others.
        make_event = self._empty_event(marker, reason)
        return [SkippableWork(make_event, skipped=make_event)]

    def _empty_event(self, marker: Marker, reason: str) -> Callable[[], Erp]:
        model = self._model
        return partial(self._event, marker, model, np.empty((0, len(model.labels) if model else 0)), reason)

    def _event(self, marker: Marker, model: _FittedDenoiser | None, epoch: Floats, reason: str | None = None) -> Erp:
        return Erp(
            t=marker.t,
            decided_at=marker.t,
            marker=marker.text,
            stimulus_number=marker.number,
            method=self.settings.method,
            channels=model.labels if model else [],
            rate=RATE_HZ,
            start_s=self.times[0],
            shape=(len(epoch), epoch.shape[1]),
            data=np.ascontiguousarray(epoch, "<f4"),
            peak_channel=model.labels[model.peak_column] if model else "",
            reason=reason,
        )
