"""Calibrates the P300 detector: from recordings, from labels as they come, and in use from its own guesses.

Guessing whole trials and fitting again follows Kindermans et al., "Integrating dynamic stopping, transfer learning and
language models in an adaptive zero-training ERP speller". Here a trial is guessed only by a model that has not seen it.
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
from rtbci.stages.p300.adaptation import advice
from rtbci.stages.p300.adaptation.review import Attention, LatencyShiftDetector, pseudo_label
from rtbci.stages.p300.adaptation.schedule import LEAST_GUESSED_TARGETS, Schedule
from rtbci.stages.p300.adaptation.segments import Segment, Segmenter, newest
from rtbci.stages.p300.adaptation.trial_decoder import TrialDecoder, TrialPosterior
from rtbci.stages.p300.detection.fitting import Stimuli, WarmStart, fit_detector
from rtbci.stages.p300.detection.model import MARGIN_S, RATE_HZ, AdaptedModel, P300Settings
from rtbci.stages.p300.detection.scan_log import ScanLog
from rtbci.streams.types import Marker

MIN_EXAMPLES = 10
# How much EEG is held while running. An unclear trial is held only for a better model to judge.
LABELLED_S, GUESSED_S, UNCLEAR_S = 600.0, 600.0, 120.0
RECENT_S = 15.0  # for markers still to come
MENDED_S = 4.0  # of EEG, to tell that a loose electrode is back
SELECTION_WAIT_S = 1.0  # after a stretch's EEG, for its selection to be heard
MOST_WAITING = 100  # stretches; only markers on a wrong clock fill this


class P300Learner(Collector):
    settings: P300Settings
    kept_s = LABELLED_S + GUESSED_S + UNCLEAR_S + 300

    def __init__(self, settings: P300Settings) -> None:
        super().__init__(settings)
        self._length = int(settings.window_s * RATE_HZ)
        self._maker, self._stretches = Segmenter(self._length / RATE_HZ), list[Segment]()
        self._attention, self._watch, self._schedule = Attention(), LatencyShiftDetector(0.0), Schedule()
        self._running, self._learns, self._first_delay_s = False, True, 0.0
        self._tidied_at_s = 0.0
        self._start: WarmStart | None = None
        self._model: AdaptedModel | None = None  # the one that the stage has
        self._judge: TrialDecoder | None = None
        self._reviewed: AdaptedModel | None = None  # the same with news for the stage, if there is any
        self._bad_channels: frozenset[str] = frozenset()  # now
        self._sound_model: AdaptedModel | None = None  # the last that was fitted with no loose channel
        self._scan_log: ScanLog | None = None

    def meet_own_stage(self, stage: Stage) -> None:
        self._scan_log = getattr(stage, "scan_log", None)

    def band(self) -> Band:
        return self.settings.band

    def resume(self, fitted: Fitted | None, labelled: bool) -> None:
        super().resume(fitted, labelled)
        self._running, self._learns = True, labelled or self.settings.adapt
        if fitted and self.settings.method == "bayes":
            self._start = WarmStart(fitted)
            self._first_delay_s = self._watch.delay_s = self._start.parameters.delay_s
            if not (labelled and fitted.warning):
                self._use(AdaptedModel(fitted.arrays, fitted.parameters, fitted.figures, examples=fitted.examples))

    def mark(self, marker: Marker) -> Iterable[Output]:
        self._maker.mark(marker, self.file, self._watch.delay_s)
        if marker.target is not None:
            self._schedule.add_label()
        return ()

    def hear(self, event: Event) -> Iterable[Output]:
        if isinstance(event, Selection):
            self._maker.hear(event)
        return ()

    def interrupt(self, reason: str) -> Iterable[Output]:
        if self._running and reason == "clock_step":  # times may come again, and must not be taken for the old ones
            self.end_of_data()
        return super().interrupt(reason)

    def end_of_data(self) -> Iterable[Output]:
        self._maker.end_trial()
        return super().end_of_data()

    def wants_fit(self, since: SinceLastFit) -> bool:
        self._maker.close_if_paused(self.newest_s)
        while self._maker.closed and self._is_complete(self._maker.closed[0]):
            self._review(self._maker.closed.popleft())
        if abs(self.newest_s - self._tidied_at_s) > RECENT_S:
            self._drop_the_old()
        self._reviewed = self._news()
        return self._reviewed is not None or self._schedule.is_due(since.seconds, len(self._layout.labels))

    def fit(self, earlier: Mapping[str, Fitted]) -> Fitted:
        if reviewed := self._reviewed:
            self._use(reviewed)
            return reviewed
        self._schedule.note_fit()
        stretches = [one for one in self._all_stretches() if one.labelled or self._can_teach(one)]
        spans = [one.span for one in stretches] if self._running and stretches else None
        session = self.session(spans, self._start.parameters.channels if self._start else None)
        stimuli, void = self._locate(stretches, session)
        has_labels, targets = any(one.labelled for one in stretches), stimuli.targets
        least = MIN_EXAMPLES if has_labels or not stretches else LEAST_GUESSED_TARGETS
        if min(targets.sum(), (~targets).sum()) < least:
            raise InputError(advice.too_few(targets, least, void, self._running))
        if targets.mean() > 0.6 and not self._running:
            log.warning("most stimuli are targets, which is unusual. Are target and nontarget swapped in [markers]?")

        fitted = fit_detector(self.settings, session, stimuli, self._length, self._watch.delay_s, self._start)
        if void:
            fitted.figures["stimuli_without_whole_eeg"] = void
        if guessed := sum(not one.labelled for one in stretches):
            fitted.figures["trials_without_labels"] = guessed
        area, unproven = fitted.figures["auc"], self._running and has_labels and not self._schedule.ready
        if not scores.beats_chance(area, targets, repeated=unproven, tries=self._schedule.tries if unproven else 1):
            fitted.warning = advice.not_good_enough(area, targets, session, self._running, self._start is not None)
        elif self._running:
            self._schedule.ready |= has_labels
            fitted.notice, _ = self._notice()
            fitted.loose_channels = frozenset().union(*(one.bad_channels for one in stretches if not one.labelled))
            self._use(fitted)
            for stretch in [one for one in self._stretches if not one.labelled and one.guess is None]:
                self._guess(stretch, self._judged(stretch))
        return fitted

    def _use(self, model: AdaptedModel) -> None:
        self._model, self._reviewed = model, None
        if not model.loose_channels:
            self._sound_model = model
        self._judge = TrialDecoder(model, self._sound_model or model) if self.settings.method == "bayes" else None

    def _all_stretches(self) -> list[Segment]:
        return [*self._stretches, *self._maker.closed, *([self._maker.open] if self._maker.open else [])]

    def _can_teach(self, stretch: Segment) -> bool:
        """Once a loose electrode is mended, what was guessed without it would only keep it out of use."""
        return stretch.guessed and stretch.bad_channels <= self._bad_channels

    def _is_complete(self, stretch: Segment) -> bool:
        has_eeg = stretch.file < self.file or stretch.span.last_s + SELECTION_WAIT_S <= self.newest_s
        return has_eeg or len(self._maker.closed) > MOST_WAITING

    def _judged(self, stretch: Segment, log: ScanLog | None = None) -> TrialPosterior | None:
        if self._judge is None:
            return None
        try:
            return self._judge.judge(stretch, self.session([stretch.span], self._judge.parameters.channels), log)
        except InputError:  # there is no EEG for it
            return None

    def _guess(self, stretch: Segment, judgement: TrialPosterior | None) -> None:
        if not stretch.labelled:
            stretch.guess = pseudo_label(stretch, judgement) if judgement else None
            if stretch.guessed and self.settings.adapt:
                self._schedule.add_guesses(sum(map(bool, stretch.targets)))

    def _review(self, stretch: Segment) -> None:
        stretch.delay_s, stretch.attention = self._watch.delay_s, self._attention.expected_in(stretch)
        judgement = self._judged(stretch, self._scan_log)
        if judgement or stretch.labelled:
            self._stretches.append(stretch)
        if judgement is None:
            return
        self._bad_channels = stretch.bad_channels = judgement.bad_channels
        if moved := self._watch.watch(stretch, judgement):
            self._attention = Attention()
            for one in moved:
                one.delay_s, one.attention = self._watch.delay_s, self._attention.expected_in(one)
                self._guess(one, self._judged(one))
        else:
            self._guess(stretch, judgement)
            self._attention.follow(stretch, judgement)
        if not self.settings.adapt:
            self._stretches = [one for one in self._stretches if one.labelled]

    def _drop_the_old(self) -> None:
        kept = {
            *newest((one for one in self._stretches if one.labelled), LABELLED_S),
            *newest((one for one in self._stretches if one.guessed), GUESSED_S),
            *newest((one for one in self._stretches if not one.labelled and one.guess is None), UNCLEAR_S),
        }
        self._stretches, self._tidied_at_s = [one for one in self._stretches if one in kept], self.newest_s
        recent = Span(self.file, self.newest_s - RECENT_S, self.newest_s)
        self.keep_only([recent, *(one.span for one in self._all_stretches())])

    def _notice(self) -> tuple[str | None, bool]:
        return advice.notice(self._watch.delay_s - self._first_delay_s, self._learns, self._attention.unclear_trials)

    def _news(self) -> AdaptedModel | None:
        """What the stage should have without a fit: another delay or notice, or the model for a mended electrode."""
        if self._model is None or self._judge is None:
            return None
        if self._schedule.labels and not self._schedule.ready and self._schedule.seconds_without_label < RECENT_S:
            return None  # an earlier day's figures would pass for the outcome of today's check
        notice, withhold = self._notice()
        delay_s = self._watch.delay_s if self._learns else self._first_delay_s
        if self._sound_model and self._is_mended(self._model.loose_channels, self._judge):
            model = self._sound_model
        elif notice != self._model.notice or delay_s != self._judge.parameters.delay_s:
            model = self._model
        else:
            return None
        parameters = model.parameters | {"delay_s": delay_s}
        return replace(model, parameters=parameters, held_out=None, notice=notice, withhold=withhold)

    def _is_mended(self, loose_channels: frozenset[str], judge: TrialDecoder) -> bool:
        if loose_channels:
            lately = Span(self.file, self.newest_s - MENDED_S, self.newest_s)
            with suppress(InputError):  # there is no EEG
                self._bad_channels = judge.bad_channels(self.session([lately], judge.parameters.channels))
        return not loose_channels <= self._bad_channels

    def _locate(self, stretches: list[Segment], session: Session) -> tuple[Stimuli, int]:
        """The stimuli to learn from, and how many more have no whole window."""
        found = [
            ((stretch.file, marker.onset_s + stretch.delay_s), marker, target)
            for stretch in stretches
            for marker, target in zip(stretch.stimuli, stretch.targets, strict=True)
            if target is not None
        ]
        window_s = self._length / RATE_HZ + MARGIN_S
        if self._running:  # the newest still wait for their EEG
            found = [one for one in found if one[0] < (self.file, self.newest_s - window_s)]
        positions = session.locate([moment for moment, _, _ in found], 0, window_s)
        order = np.argsort(positions, kind="stable")[: np.isfinite(positions).sum()]
        targets = np.array([found[place][2] for place in order], bool)
        return Stimuli([found[place][1] for place in order], positions[order], targets), len(found) - len(order)
