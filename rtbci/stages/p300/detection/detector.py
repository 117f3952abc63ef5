"""The P300 detector: a score for each marked stimulus, and detections with no markers at all."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.event_template import EventTemplate
from rtbci.dsp import scores
from rtbci.dsp.evidence.filter import REASONS
from rtbci.events import P300, Detection, Event
from rtbci.kernels.history import TIME, read_window
from rtbci.stages.contract import Fitted, Output
from rtbci.stages.p300.adaptation.learner import P300Learner
from rtbci.stages.p300.adaptation.messages import NOTICED_DELAY_S
from rtbci.stages.p300.detection.alarm import AdaptiveAlarm
from rtbci.stages.p300.detection.model import MARGIN_S, RATE_HZ, AdaptedModel, P300Settings, check_model
from rtbci.stages.p300.detection.score_cache import ScoreCache
from rtbci.stages.p300.detection.tuning import TUNING
from rtbci.stages.sliding import Alarm, SlidingDetector, threshold_for
from rtbci.stages.stimuli import StimulusStage
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.types import Block, Marker

# `status` warns while the artefact weight, averaged over so many stimuli, is lower than this.
WARNING_STIMULI, WARNING_WEIGHT = 20, 0.5

_DECISIONS = EventTemplate(P300(t=0, decided_at=0, marker=""))


class P300Detector(StimulusStage):
    settings_type = P300Settings
    settings: P300Settings
    learner_type = P300Learner
    requires_model = True
    runs_while_uncalibrated = True
    event_types = ("p300", "detection")

    def __init__(self, settings: P300Settings) -> None:
        super().__init__(settings)
        self.window_s = 0.0, settings.window_samples / RATE_HZ + MARGIN_S
        self.score_cache = ScoreCache()  # which the learner reads
        self._model: Fitted | None = None
        self._detector: SlidingDetector | None = None
        self._notice: str | None = None
        self._withholds, self._delay_s, self._mean_weight = False, 0.0, 1.0

    def adapts_in_use(self) -> bool:
        """With `adapt` off, the learner changes nothing, and only watches whether the model still fits."""
        return self.settings.method == "bayes"

    def load_fitted(self, fitted: Fitted) -> None:
        parameters = self._parameters = check_model(fitted)
        super().load_fitted(fitted)
        same_filter = self._model is not None and self._model.arrays is fitted.arrays
        if isinstance(fitted, AdaptedModel) and self._detector:
            self._take_notice(fitted, has_moved=abs(parameters.delay_s - self._delay_s) >= NOTICED_DELAY_S)
        self._model, self._delay_s, length = fitted, parameters.delay_s, len(fitted.arrays["template"])
        span_s = length / RATE_HZ + MARGIN_S
        self.window_s = self._delay_s, self._delay_s + span_s
        self._reading = span_s, length, *parameters.latencies()
        self._bad = np.empty(len(parameters.channels), np.int64)
        self._prior_log_odds = math.log(parameters.target_share / (1 - parameters.target_share))
        self._credible_gain, self._crossover = parameters.credible_gain, parameters.crossover
        if not same_filter:
            self.score_cache.begin(fitted.arrays)
        if self._detector and not same_filter:
            self._detector.replace_model(fitted, self._alarm(fitted))

    def start(self, layout: Layout) -> None:
        if self._model:
            self._detector = SlidingDetector(self._model, layout, self._alarm(self._model))
        else:
            self._detector = SlidingDetector(self.settings.band, layout)

    def process(self, block: Block) -> Iterable[Output]:
        assert self._detector
        moments = self._detector.push(block)
        return () if moments is None else self._decide(self._detector, moments)

    def _decide(self, detector: SlidingDetector, moments: Floats) -> Iterator[Output]:
        """The stimuli's answers go out before the alarm is looked at."""
        yield from self.samples_arrived(moments.item(0, 0), moments.item(-1, 0))
        for start_s, decided_at, score in detector.detections(len(moments)):
            yield Detection(t=start_s - self._delay_s, decided_at=decided_at, log_bayes_factor=score)
        self.score_cache.add(detector.trace.view()[-len(moments) :])

    def status_message(self) -> str | None:
        if self._mean_weight < WARNING_WEIGHT and not self._withholds:
            return "the EEG is unlike the calibration's, so it gives little evidence. Keep still, and check the cap."
        return self._notice

    def seconds_to_decision(self) -> float:
        return self.seconds_to_answer()

    def oldest_s(self) -> float:
        assert self._detector
        return self._detector.trace.oldest(TIME)

    def forget(self) -> None:
        if self._detector:
            self._detector.forget()

    def display_events(self) -> Iterable[Event]:
        return self._detector.display("p300") if self._detector else ()

    def answer(self, marker: Marker) -> list[Output]:
        """One stimulus's score, y = g² (slope u + offset): steps 5 and 6 in the package's docstring."""
        assert self._detector
        if self._withholds:
            return self.give_up(marker, "model_mismatch")
        detector = self._detector
        index, gain, known_at, verdict, doubtful = read_window(
            detector.trace.view(), marker.onset_s + self._delay_s, *self._reading, detector.columns, self._bad
        )
        if verdict:
            return self.give_up(marker, REASONS[verdict])
        weight = min(1.0, gain / self._credible_gain) ** 2
        self._mean_weight += (weight - self._mean_weight) / WARNING_STIMULI
        evidence = weight * detector.calibrated(index)
        probability = scores.logistic(evidence + self._prior_log_odds)
        event = _DECISIONS.make(
            t=marker.t,
            decided_at=known_at,
            marker=marker.text,
            stimulus_number=marker.number,
            log_bayes_factor=evidence,
            probability=probability,
            detected=index > self._crossover if self.settings.threshold == "crossover" else probability > 0.5,
            bad_channels=[detector.labels[column] for column in self._bad[:doubtful].tolist()] if doubtful else [],
        )
        return [event]

    def decline(self, marker: Marker, reason: str) -> list[Output]:
        return [P300(t=marker.t, decided_at=marker.t, marker=marker.text, stimulus_number=marker.number, reason=reason)]

    def _take_notice(self, model: AdaptedModel, has_moved: bool) -> None:
        if model.notice and (has_moved or (model.withhold and not self._withholds)):
            self.problem_log.report("response_delay", model.notice)
        self._notice, self._withholds = model.notice, model.withhold

    def _alarm(self, model: Fitted) -> Alarm:
        parameters = self._parameters
        wait = round(TUNING.peak_wait_s * RATE_HZ)
        rest = round((TUNING.refractory_s - TUNING.peak_wait_s) * RATE_HZ)
        if self.settings.threshold == "crossover":
            return Alarm(parameters.crossover, wait, rest)
        threshold = threshold_for(model.arrays["false_peaks"], parameters.minutes, self.settings.false_alarms_per_min)
        if parameters.background is None:
            return Alarm(threshold, wait, rest)
        return AdaptiveAlarm(threshold, wait, rest, parameters.background)
