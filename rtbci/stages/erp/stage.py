"""The `erp` stage: each stimulus gives a denoised epoch with its peaks."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.events import Erp
from rtbci.stages.contract import Fitted, Output
from rtbci.stages.deferred import SkippableWork
from rtbci.stages.epochs import RATE_HZ, CuttingStage, EpochCutter
from rtbci.stages.erp.estimator import Estimator
from rtbci.stages.erp.learner import ErpLearner
from rtbci.stages.erp.methods import MAIN_PEAK, ErpSettings
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.types import Marker


class Denoiser(CuttingStage):
    settings_type = ErpSettings
    settings: ErpSettings
    learner_type = ErpLearner
    requires_model = True
    runs_while_uncalibrated = True
    event_types = ("erp",)

    def __init__(self, settings: ErpSettings) -> None:
        super().__init__(settings)
        self._model: Estimator | None = None
        self._layout: Layout | None = None

    def load_fitted(self, fitted: Fitted) -> None:
        model = Estimator(fitted, self.settings)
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
            estimate = model.estimate(epoch.samples.take(columns, axis=1), epoch.bad[columns])
            event = self._event(marker, model, estimate.samples, estimate.reason)
            event.decided_at = epoch.newest_s
            event.bad_channels = [model.labels[i] for i in np.flatnonzero(estimate.bad)]
            event.peaks = dict(estimate.peaks)
            if main := event.peaks.pop(MAIN_PEAK, None):
                event.amplitude_uv = main.amplitude_uv
                event.latency_s = main.latency_s
                event.response_probability = main.response_probability
            return event

        return [SkippableWork(denoise, skipped=self._empty_event(marker, "overloaded"))]

    def decline(self, marker: Marker, reason: str) -> list[Output]:
        # As slow work too, so that it keeps its place among the others.
        make_event = self._empty_event(marker, reason)
        return [SkippableWork(make_event, skipped=make_event)]

    def _empty_event(self, marker: Marker, reason: str) -> Callable[[], Erp]:
        model = self._model
        return partial(self._event, marker, model, np.empty((0, len(model.labels) if model else 0)), reason)

    def _event(self, marker: Marker, model: Estimator | None, epoch: Floats, reason: str | None = None) -> Erp:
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
            peak_channel=model.peaks[MAIN_PEAK].channel or "" if model else "",
            reason=reason,
        )
