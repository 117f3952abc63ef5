"""Calibrates the P300 detector: from recordings, from labels as they come, and in use from pseudo-labels.

A pseudo-label is the choice that the EEG of an unlabelled trial shows. Decoding whole trials and fitting again follows
Kindermans et al., "Integrating dynamic stopping, transfer learning and language models in an adaptive zero-training ERP
speller". Here a trial gets its pseudo-label only from a model that has not seen it.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rtbci.base.errors import InputError, log
from rtbci.dsp import scores
from rtbci.dsp.resampler import Band
from rtbci.dsp.session import Session
from rtbci.events import Event, Selection
from rtbci.stages.collector import Collector, Span
from rtbci.stages.contract import Fitted, Output, SinceLastFit, Stage
from rtbci.stages.p300.adaptation import messages
from rtbci.stages.p300.adaptation.pseudo_labels import AttentionPrior, LatencyShiftDetector, choose_pseudo_label
from rtbci.stages.p300.adaptation.schedule import RefitSchedule
from rtbci.stages.p300.adaptation.segments import Segment, Segmenter, newest
from rtbci.stages.p300.adaptation.trial_decoder import TrialDecoder, TrialPosterior
from rtbci.stages.p300.adaptation.tuning import TUNING
from rtbci.stages.p300.detection.fitting import LabelledStimuli, WarmStart, fit_detector
from rtbci.stages.p300.detection.model import MARGIN_S, RATE_HZ, AdaptedModel, P300Settings
from rtbci.stages.p300.detection.score_cache import ScoreCache
from rtbci.streams.types import Marker

MIN_EXAMPLES = 10
# How much EEG is held while running. An unclear trial is held only for a better model to decode.
LABELLED_S, PSEUDO_LABELLED_S, UNCLEAR_S = 600.0, 600.0, 120.0
RECENT_S = 15.0  # for markers still to come
RECOVERY_CHECK_S = 4.0  # of EEG, to tell that a loose electrode is back
SELECTION_WAIT_S = 1.0  # after a segment's EEG, for its selection to be heard
MOST_WAITING = 100  # segments; only markers on a wrong clock fill this


class P300Learner(Collector):
    settings: P300Settings
    kept_s = LABELLED_S + PSEUDO_LABELLED_S + UNCLEAR_S + 300

    def __init__(self, settings: P300Settings) -> None:
        super().__init__(settings)
        self._segmenter = Segmenter(settings.window_samples / RATE_HZ)
        self._segments: list[Segment] = []  # those that are finished
        self._attention = AttentionPrior()
        self._latency = LatencyShiftDetector(0.0)
        self._schedule = RefitSchedule()
        self._running = False
        self._learns = True
        self._first_delay_s = self._dropped_at_s = 0.0
        self._warm_start: WarmStart | None = None
        self._model: AdaptedModel | None = None  # the one that the stage has
        self._decoder: TrialDecoder | None = None
        self._pending_update: AdaptedModel | None = None  # what the stage should get without a fit
        self._bad_channels: frozenset[str] = frozenset()  # now
        self._all_channel_model: AdaptedModel | None = None  # the last that was fitted with no loose channel
        self._score_cache: ScoreCache | None = None

    def meet_own_stage(self, stage: Stage) -> None:
        self._score_cache = getattr(stage, "score_cache", None)

    def band(self) -> Band:
        return self.settings.band

    def resume(self, fitted: Fitted | None, labelled: bool) -> None:
        super().resume(fitted, labelled)
        self._running, self._learns = True, labelled or self.settings.adapt
        if fitted and self.settings.method == "bayes":
            self._warm_start = WarmStart(fitted)
            self._first_delay_s = self._latency.delay_s = self._warm_start.parameters.delay_s
            if not (labelled and fitted.warning):
                self._use(AdaptedModel(fitted.arrays, fitted.parameters, fitted.figures, examples=fitted.examples))

    def mark(self, marker: Marker) -> Iterable[Output]:
        self._segmenter.mark(marker, self.file, self._latency.delay_s)
        if marker.target is not None:
            self._schedule.add_label()
        return ()

    def hear(self, event: Event) -> Iterable[Output]:
        if isinstance(event, Selection):
            self._segmenter.hear(event)
        return ()

    def interrupt(self, reason: str) -> Iterable[Output]:
        if self._running and reason == "clock_step":  # times may come again, and must not be taken for the old ones
            self.end_of_data()
        return super().interrupt(reason)

    def end_of_data(self) -> Iterable[Output]:
        self._segmenter.end_trial()
        return super().end_of_data()

    def wants_fit(self, since: SinceLastFit) -> bool:
        self._segmenter.close_if_paused(self.newest_s)
        while self._segmenter.closed and self._is_complete(self._segmenter.closed[0]):
            self._finish_segment(self._segmenter.closed.popleft())
        if abs(self.newest_s - self._dropped_at_s) > RECENT_S:
            self._drop_old_segments()
        self._pending_update = self._update_without_fit()
        return self._pending_update is not None or self._schedule.is_due(since.seconds, len(self._layout.labels))

    def fit(self, earlier: Mapping[str, Fitted]) -> Fitted:
        if update := self._pending_update:
            self._use(update)
            return update
        self._schedule.note_fit()
        segments = [one for one in self._all_segments() if one.labelled or self._has_usable_pseudo_label(one)]
        spans = [one.span for one in segments] if self._running and segments else None
        session = self.session(spans, self._warm_start.parameters.channels if self._warm_start else None)
        stimuli, incomplete = self._locate(segments, session)
        has_labels, targets = any(one.labelled for one in segments), stimuli.targets
        least = MIN_EXAMPLES if has_labels or not segments else TUNING.least_pseudo_targets
        if min(targets.sum(), (~targets).sum()) < least:
            raise InputError(messages.too_few(targets, least, incomplete, self._running))
        if targets.mean() > 0.6 and not self._running:
            log.warning("most stimuli are targets, which is unusual. Are target and nontarget swapped in [markers]?")

        fitted = fit_detector(self.settings, session, stimuli, self._latency.delay_s, self._warm_start)
        if incomplete:
            fitted.figures["stimuli_without_whole_eeg"] = incomplete
        if pseudo_labelled := sum(not one.labelled for one in segments):
            fitted.figures["trials_without_labels"] = pseudo_labelled
        auc = fitted.figures["auc"]
        awaits_first_good_fit = self._running and has_labels and not self._schedule.ready
        tries = self._schedule.tries if awaits_first_good_fit else 1
        if not scores.beats_chance(auc, targets, repeated=awaits_first_good_fit, tries=tries):
            fitted.warning = messages.not_good_enough(auc, targets, session, self._running, bool(self._warm_start))
        elif self._running:
            self._schedule.ready |= has_labels
            fitted.notice, _ = self._notice()
            fitted.loose_channels = frozenset().union(*(one.bad_channels for one in segments if not one.labelled))
            self._use(fitted)
            for segment in [one for one in self._segments if not one.labelled and one.pseudo_label is None]:
                self._assign_pseudo_label(segment, self._decode(segment))
        return fitted

    def _use(self, model: AdaptedModel) -> None:
        self._model, self._pending_update = model, None
        if not model.loose_channels:
            self._all_channel_model = model
        if self.settings.method == "bayes":
            self._decoder = TrialDecoder(model, self._all_channel_model or model)

    def _all_segments(self) -> list[Segment]:
        return [*self._segments, *self._segmenter.closed, *([self._segmenter.open] if self._segmenter.open else [])]

    def _has_usable_pseudo_label(self, segment: Segment) -> bool:
        """Once a loose electrode is back, what was decoded without it would only keep it out of use."""
        return segment.pseudo_labelled and segment.bad_channels <= self._bad_channels

    def _is_complete(self, segment: Segment) -> bool:
        has_eeg = segment.file < self.file or segment.span.last_s + SELECTION_WAIT_S <= self.newest_s
        return has_eeg or len(self._segmenter.closed) > MOST_WAITING

    def _decode(self, segment: Segment, cache: ScoreCache | None = None) -> TrialPosterior | None:
        if self._decoder is None:
            return None
        try:
            return self._decoder.decode(segment, self.session([segment.span], self._decoder.parameters.channels), cache)
        except InputError:  # there is no EEG for it
            return None

    def _assign_pseudo_label(self, segment: Segment, posterior: TrialPosterior | None) -> None:
        if not segment.labelled:
            segment.pseudo_label = choose_pseudo_label(segment, posterior) if posterior else None
            if segment.pseudo_labelled and self.settings.adapt:
                self._schedule.add_pseudo_targets(sum(map(bool, segment.targets)))

    def _finish_segment(self, segment: Segment) -> None:
        """Decode it, and give it a pseudo-label. If the latency has shifted, do so again for all since the shift."""
        segment.delay_s, segment.attention = self._latency.delay_s, self._attention.expected_in(segment)
        posterior = self._decode(segment, self._score_cache)
        if posterior or segment.labelled:
            self._segments.append(segment)
        if posterior is None:
            return
        self._bad_channels = segment.bad_channels = posterior.bad_channels
        if moved := self._latency.update(segment, posterior):
            self._attention = AttentionPrior()
            for one in moved:
                one.delay_s, one.attention = self._latency.delay_s, self._attention.expected_in(one)
                self._assign_pseudo_label(one, self._decode(one))
        else:
            self._assign_pseudo_label(segment, posterior)
            self._attention.update(segment, posterior)
        if not self.settings.adapt:
            self._segments = [one for one in self._segments if one.labelled]

    def _drop_old_segments(self) -> None:
        kept = {
            *newest((one for one in self._segments if one.labelled), LABELLED_S),
            *newest((one for one in self._segments if one.pseudo_labelled), PSEUDO_LABELLED_S),
            *newest((one for one in self._segments if not one.labelled and one.pseudo_label is None), UNCLEAR_S),
        }
        self._segments, self._dropped_at_s = [one for one in self._segments if one in kept], self.newest_s
        recent = Span(self.file, self.newest_s - RECENT_S, self.newest_s)
        self.keep_only([recent, *(one.span for one in self._all_segments())])

    def _notice(self) -> tuple[str | None, bool]:
        shift_s = self._latency.delay_s - self._first_delay_s
        return messages.notice(shift_s, self._learns, self._attention.unclear_trials)

    def _update_without_fit(self) -> AdaptedModel | None:
        """What the stage should have without a fit: another delay or notice, or the model for a recovered channel."""
        if self._model is None or self._decoder is None:
            return None
        labels_are_coming = self._schedule.labels > 0 and self._schedule.seconds_without_label < RECENT_S
        if labels_are_coming and not self._schedule.ready:
            return None  # an earlier day's figures would pass for the outcome of today's check
        notice, withhold = self._notice()
        delay_s = self._latency.delay_s if self._learns else self._first_delay_s
        if self._all_channel_model and self._channels_recovered(self._model.loose_channels, self._decoder):
            model = self._all_channel_model
        elif notice != self._model.notice or delay_s != self._decoder.parameters.delay_s:
            model = self._model
        else:
            return None
        parameters = model.parameters | {"delay_s": delay_s}
        return replace(model, parameters=parameters, held_out=None, notice=notice, withhold=withhold)

    def _channels_recovered(self, loose_channels: frozenset[str], decoder: TrialDecoder) -> bool:
        if loose_channels:
            lately = Span(self.file, self.newest_s - RECOVERY_CHECK_S, self.newest_s)
            with suppress(InputError):  # there is no EEG
                self._bad_channels = decoder.bad_channels(self.session([lately], decoder.parameters.channels))
        return not loose_channels <= self._bad_channels

    def _locate(self, segments: list[Segment], session: Session) -> tuple[LabelledStimuli, int]:
        """The stimuli to learn from, and how many more have no whole window."""
        found = [
            ((segment.file, marker.onset_s + segment.delay_s), marker, target)
            for segment in segments
            for marker, target in zip(segment.stimuli, segment.targets, strict=True)
            if target is not None
        ]
        window_s = self.settings.window_samples / RATE_HZ + MARGIN_S
        if self._running:  # the newest still wait for their EEG
            found = [one for one in found if one[0] < (self.file, self.newest_s - window_s)]
        positions = session.locate([moment for moment, _, _ in found], 0, window_s)
        order = np.argsort(positions, kind="stable")[: np.isfinite(positions).sum()]
        targets = np.array([found[place][2] for place in order], bool)
        return LabelledStimuli([found[place][1] for place in order], positions[order], targets), len(found) - len(order)
