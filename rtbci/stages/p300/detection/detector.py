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
from rtbci.stages.p300.adaptation import messages
from rtbci.stages.p300.adaptation.learner import P300Learner
from rtbci.stages.p300.detection.alarm import AdaptiveAlarm
from rtbci.stages.p300.detection.delay import DelayTracker
from rtbci.stages.p300.detection.model import MARGIN_S, RATE_HZ, AdaptedModel, P300Settings, check_model
from rtbci.stages.p300.detection.size import SizeTracker
from rtbci.stages.p300.detection.tuning import TUNING
from rtbci.stages.sliding import Alarm, SlidingDetector, threshold_for
from rtbci.stages.stimuli import StimulusStage
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.markers.trials import TrialRecord, TrialTracker
from rtbci.streams.types import Block, Marker

# `status` warns while the artefact weight, averaged over so many stimuli, is lower than this.
WARNING_STIMULI, WARNING_WEIGHT = 20, 0.5
# A change of delay is reported from the first of these. With `adapt` off, evidence is withheld from the second.
NOTICED_DELAY_S, MISLEADING_DELAY_S = 0.03, 0.055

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
        self._model: Fitted | None = None
        self._detector: SlidingDetector | None = None
        self._size: SizeTracker | None = None
        self._delay: DelayTracker | None = None
        self._trials = TrialTracker(TrialRecord)
        self._trial_of: dict[int | None, Marker] = {}  # of each waiting flash, by its number
        self._delay_s = 0.0
        self._earlier_delay = -math.inf, 0.0  # until when it held, and its seconds
        self._reported_size = 1.0
        self._learner_notice: str | None = None
        self._delay_notice: str | None = None
        self._withholds = False
        self._mean_weight = 1.0

    def adapts_in_use(self) -> bool:
        """With `adapt` off, the learner changes nothing, and only watches whether the model still fits."""
        return self.settings.method == "bayes"

    def load_fitted(self, fitted: Fitted) -> None:
        parameters = self._parameters = check_model(fitted)
        super().load_fitted(fitted)
        length = len(fitted.arrays["template"])
        self._reading = length / RATE_HZ + MARGIN_S, length, *parameters.latencies()
        if self._model is None:  # from then on, the delay is the tracker's to find
            self._delay = DelayTracker(parameters.delay_s) if self.settings.method == "bayes" else None
            self._move_window(parameters.delay_s)
        same_filter = self._model is not None and self._model.arrays is fitted.arrays
        self._model = fitted
        self._learner_notice = fitted.notice if isinstance(fitted, AdaptedModel) else None
        self._bad = np.empty(len(parameters.channels), np.int64)
        self._prior_log_odds = math.log(parameters.target_share / (1 - parameters.target_share))
        self._credible_gain, self._crossover = parameters.credible_gain, parameters.crossover
        if self._delay and not same_filter:
            self._delay.use(fitted, parameters)
        if self._detector and not same_filter:
            self._detector.replace_model(fitted, self._alarm(fitted))
            self._show_model_to_size_tracker()

    def start(self, layout: Layout) -> None:
        if self._model:
            self._detector = SlidingDetector(self._model, layout, self._alarm(self._model))
        else:
            self._detector = SlidingDetector(self.settings.band, layout)
        self._size = SizeTracker(len(layout.labels))
        self._show_model_to_size_tracker()

    def _show_model_to_size_tracker(self) -> None:
        if self._size and self._detector and self._model and self.settings.method == "bayes":
            self._size.use(self._model.arrays, self._detector.columns)

    def mark(self, marker: Marker) -> Iterable[Output]:
        if trial := self._trials.mark(marker):
            self._trial_of[marker.number] = trial.start
        return super().mark(marker)

    def process(self, block: Block) -> Iterable[Output]:
        assert self._detector and self._size
        moments = self._detector.push(block, self._size.normalise)
        return () if moments is None else self._decide(self._detector, self._size, moments)

    def _decide(self, detector: SlidingDetector, size: SizeTracker, moments: Floats) -> Iterator[Output]:
        """The stimuli's answers go out before the alarm is looked at."""
        yield from self.answer_as_asked(moments.item(0, 0), moments.item(-1, 0))
        for start_s, decided_at, score in detector.detections(len(moments)):
            until_s, earlier_s = self._earlier_delay
            delay_s = earlier_s if decided_at < until_s else self._delay_s
            yield Detection(t=start_s - delay_s, decided_at=decided_at, log_bayes_factor=score)
        if size.settled_factor != self._reported_size:
            self._reported_size = size.settled_factor
            self.problem_log.report("eeg_size", messages.other_size(size.settled_factor), each=True)

    def status_message(self) -> str | None:
        is_disturbed = self._mean_weight < WARNING_WEIGHT and not self._withholds
        notes = [
            messages.other_size(self._reported_size) if self._reported_size != 1 else None,
            self._delay_notice,
            messages.ARTEFACTS["throughout"] if is_disturbed else None if self._withholds else self._learner_notice,
        ]
        return " ".join(filter(None, notes)) or None

    def oldest_s(self) -> float:
        assert self._detector
        return self._detector.trace.oldest(TIME)

    def forget(self) -> None:
        if self._detector:
            self._detector.forget()
        if self._delay:
            self._delay.forget()

    def display_events(self) -> Iterable[Event]:
        return self._detector.display("p300") if self._detector else ()

    def answer(self, marker: Marker) -> Iterator[Output]:
        assert self._detector
        detector, trial = self._detector, self._trial_of.pop(marker.number, None)
        end_s = marker.onset_s + self.window_s[1]
        index, gain, known_at, verdict, doubtful = read_window(
            detector.trace.view(), marker.onset_s + self._delay_s, *self._reading, detector.columns, self._bad
        )
        if verdict or self._withholds:
            yield from self.give_up(marker, REASONS[verdict] if verdict else "model_mismatch")
        else:
            yield self._decision(detector, marker, index, gain, known_at, doubtful)
        if self._delay and not verdict:
            self._delay.add(marker, trial)
            self._follow_delay(self._delay, detector, end_s, known_at)

    def _decision(
        self, detector: SlidingDetector, marker: Marker, index: float, gain: float, known_at: float, doubtful: int
    ) -> P300:
        """One stimulus's score, y = g² (slope u + offset): step 6 in the package's docstring."""
        assert self._size
        weight = min(1.0, gain / self._credible_gain) ** 2
        self._mean_weight += (weight - self._mean_weight) / WARNING_STIMULI
        evidence = weight * detector.calibrated(index)
        probability = scores.logistic(evidence + self._prior_log_odds)
        return _DECISIONS.make(
            t=marker.t,
            decided_at=known_at,
            marker=marker.text,
            stimulus_number=marker.number,
            log_bayes_factor=evidence,
            probability=probability,
            detected=index > self._crossover if self.settings.threshold == "crossover" else probability > 0.5,
            bad_channels=[detector.labels[column] for column in self._bad[:doubtful].tolist()] if doubtful else [],
            delay_s=self._delay_s,
            eeg_size=self._size.factor_at(known_at),
        )

    def decline(self, marker: Marker, reason: str) -> list[Output]:
        self._trial_of.pop(marker.number, None)
        return [P300(t=marker.t, decided_at=marker.t, marker=marker.text, stimulus_number=marker.number, reason=reason)]

    def _move_window(self, delay_s: float) -> None:
        self._delay_s = delay_s
        self.window_s = delay_s, delay_s + self._reading[0]

    def _follow_delay(self, tracker: DelayTracker, detector: SlidingDetector, end_s: float, known_at: float) -> None:
        before_s = tracker.delay_s
        tracker.update(detector.trace.view(), detector.columns, end_s)
        if tracker.delay_s == before_s:
            return
        moved_s, follows = tracker.delay_s - tracker.calibrated_s, self.settings.adapt
        if follows:
            self._earlier_delay = known_at, self._delay_s
            self._move_window(tracker.delay_s)
        self._withholds = not follows and abs(moved_s) >= MISLEADING_DELAY_S
        self._delay_notice = None
        if abs(moved_s) >= NOTICED_DELAY_S:
            self._delay_notice = messages.other_delay(moved_s, follows, self._withholds)
            self.problem_log.report("response_delay", self._delay_notice, each=True)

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
