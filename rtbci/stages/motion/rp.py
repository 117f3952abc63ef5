"""Detects the readiness potential, as in Enshaeifar et al., "A Regularised EEG Informed Kalman Filtering Algorithm".

The newest 2 s of EEG, (samples, channels) in µV at 25 Hz, are compared with the mean EEG before a movement. The method
`matched` is the paper's matched filter on one channel; `bayes` is the evidence filter of `rtbci.dsp.evidence`.
    log Bayes factor = slope · the filter's index + offset
An `rp` event, or warning, is published as soon as the index passes its threshold. A second slope and offset turn the
same index into the evidence that `intent.py` reads.
"""

import math
from collections.abc import Iterable, Sequence

from rtbci.events import Event, Rp
from rtbci.kernels.history import BAD, INDEX, KNOWN_AT, VERDICT
from rtbci.stages.contract import Fitted, Output, Stage
from rtbci.stages.motion.intent import IntentEvidence, IntentWindow
from rtbci.stages.motion.readiness import BANDS, RATE_HZ, LinearCalibration, RpParameters, alarm_for
from rtbci.stages.motion.rp_learner import RpLearner
from rtbci.stages.motion.settings import RpSettings
from rtbci.stages.sliding import SlidingDetector
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.types import Block


class RpDetector(Stage):
    settings_type = RpSettings
    settings: RpSettings
    learner_type = RpLearner
    requires_model = True
    runs_while_uncalibrated = True  # so that its filters have settled when the first model comes
    event_types = ("rp",)

    def __init__(self, settings: RpSettings) -> None:
        super().__init__(settings)
        self.intent = IntentEvidence()  # which the tracker reads
        self._model: Fitted | None = None
        self._intent_line: LinearCalibration | None = None
        self._detector: SlidingDetector | None = None
        self._usable_for = 0  # rows
        self._assembled = False

    def meet_earlier_stages(self, earlier: Sequence[Stage]) -> None:
        self._assembled = True

    def load_fitted(self, fitted: Fitted) -> None:
        self._model, self._intent_line = fitted, fitted.read_parameters(RpParameters).intent
        if not self._assembled:  # the model that it starts with, not one learned on the way
            self.intent.reason_before = "no_eeg" if self._intent_line else "old_model"
        if self._detector:
            self._detector.replace_model(fitted, alarm_for(fitted, self.settings))

    def start(self, layout: Layout) -> None:
        if self._model:
            self._detector = SlidingDetector(self._model, layout, alarm_for(self._model, self.settings))
        else:
            self._detector = SlidingDetector(BANDS[self.settings.method], layout)
        self._usable_for = 0

    def process(self, block: Block) -> Iterable[Output]:
        assert self._detector
        if (moments := self._detector.push(block)) is None:
            return ()
        if self._model is None:
            self._usable_for += len(moments)
            return ()
        self._note_intent(self._detector, len(moments))
        window_s = (self._detector.length - 1) / RATE_HZ
        return [
            Rp(t=start_s + window_s, decided_at=decided_at, log_bayes_factor=score)
            for start_s, decided_at, score in self._detector.detections(len(moments))
        ]

    def _note_intent(self, detector: SlidingDetector, new_rows: int) -> None:
        line = self._intent_line
        for row in detector.trace.view()[-new_rows:, :BAD].tolist():
            self._usable_for = 0 if row[VERDICT] else self._usable_for + 1
            if line:
                whole = self._usable_for >= detector.length
                log_bayes_factor = line.slope * row[INDEX] + line.offset if whole else math.nan
                self.intent.add(IntentWindow(row[KNOWN_AT], log_bayes_factor))

    def interrupt(self, reason: str) -> Iterable[Output]:
        if self._detector:
            self._detector.forget()
        self._usable_for = 0
        if reason == "clock_step":
            self.intent.windows.clear()  # their times mean nothing any more
        return ()

    def display_events(self) -> Iterable[Event]:
        return self._detector.display("rp") if self._detector else ()
