"""Calibrates the P300 detector: from recordings, from labels as they come, and in use from pseudo-labels.

A pseudo-label is the choice that the EEG of an unlabelled trial shows. Decoding whole trials and fitting again follows
Kindermans et al., "Integrating dynamic stopping, transfer learning and language models in an adaptive zero-training ERP
speller". Here a trial gets its pseudo-label only from a model that has not seen it.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rtbci.base.arrays import Bools, Floats
from rtbci.base.errors import InputError, log
from rtbci.dsp import scores
from rtbci.dsp.resampler import Band
from rtbci.dsp.session import Session
from rtbci.events import P300, Event, Selection
from rtbci.stages.collector import Collector, Span
from rtbci.stages.contract import Fitted, Output, SinceLastFit
from rtbci.stages.delay_advice import DOUBTFUL_AUC, DelayAdvisor
from rtbci.stages.p300.adaptation import messages
from rtbci.stages.p300.adaptation.proved import ProvedModel, sure_choice
from rtbci.stages.p300.adaptation.pseudo_labels import AttentionPrior, choose_pseudo_label
from rtbci.stages.p300.adaptation.safeguards import WarningSigns, does_worse
from rtbci.stages.p300.adaptation.schedule import RefitSchedule
from rtbci.stages.p300.adaptation.segments import Segment, Segmenter, StimulusSources, newest, scores_of
from rtbci.stages.p300.adaptation.trial_decoder import UNSHIFTED, TrialDecoder, TrialPosterior
from rtbci.stages.p300.adaptation.tuning import SAFEGUARDS, TUNING
from rtbci.stages.p300.detection.fitting import LabelledStimuli, WarmStart, fit_detector
from rtbci.stages.p300.detection.model import MARGIN_S, RATE_HZ, AdaptedModel, P300Settings
from rtbci.streams.types import Marker

MIN_EXAMPLES = 10
# How much EEG is held while running. An unclear trial is held only for a better model to decode.
LABELLED_S, PSEUDO_LABELLED_S, UNCLEAR_S = 600.0, 600.0, 120.0
RECENT_S = 15.0  # for markers still to come
RECOVERY_CHECK_S = 4.0  # of EEG, to tell that a loose electrode is back
SELECTION_WAIT_S = 1.0  # after a segment's EEG, for its selection to be heard
NOTICE_SEGMENTS = 3  # artefacts are reported while most of so many have them
MOST_WAITING = 100  # segments; only markers on a wrong clock fill this


class P300Learner(Collector):
    settings: P300Settings
    kept_s = LABELLED_S + PSEUDO_LABELLED_S + UNCLEAR_S + 300

    def __init__(self, settings: P300Settings) -> None:
        super().__init__(settings)
        self._segmenter = Segmenter(settings.window_samples / RATE_HZ)
        self._segments: list[Segment] = []  # those that are finished
        self._attention = AttentionPrior()
        self._schedule = RefitSchedule()
        self._delay_advisor = DelayAdvisor()
        self._signs = WarningSigns()
        self._sign: str | None = None
        self._running = False
        self._delay_s, self._size = 0.0, 1.0  # as the stage has last found them
        self._dropped_at_s = 0.0
        self._warm_start: WarmStart | None = None
        self._model: AdaptedModel | None = None  # the one that the stage has
        self._decoder: TrialDecoder | None = None
        self._proved: Fitted | None = None  # the last that labels proved
        self._is_proved_today = False
        # An earlier day's stays the measure while it fits, or a row of small steps could lead anywhere.
        self._measure: ProvedModel | None = None
        self._pending_update: AdaptedModel | None = None  # what the stage should get without a fit
        self._artefacts = deque[str | None](maxlen=NOTICE_SEGMENTS)  # of the last segments
        self._bad_channels: frozenset[str] = frozenset()  # now
        self._all_channel_model: AdaptedModel | None = None  # the last that was fitted with no loose channel

    def band(self) -> Band:
        return self.settings.band

    def resume(self, fitted: Fitted | None, labelled: bool) -> None:
        super().resume(fitted, labelled)
        self._running = True
        if fitted and self.settings.method == "bayes":
            self._warm_start = WarmStart(fitted)
            self._delay_s = self._warm_start.parameters.delay_s
            if not (labelled and fitted.warning):
                self._proved = fitted.proved or fitted
                self._measure = ProvedModel(self._proved, is_from_today=False)
                self._use(AdaptedModel.of(fitted))

    def mark(self, marker: Marker) -> Iterable[Output]:
        self._segmenter.mark(marker, self.file)
        if marker.target is not None:
            self._schedule.seconds_without_label = 0
            self._schedule.add_labels(not self._checks_labelled_segments)
        return ()

    def hear(self, event: Event) -> Iterable[Output]:
        if isinstance(event, Selection):
            self._segmenter.hear(event)
        elif isinstance(event, P300) and event.delay_s is not None and event.eeg_size is not None:
            self._size = event.eeg_size
            if event.delay_s != self._delay_s:
                self._delay_s = event.delay_s
                self._try_new_delay()
        return ()

    def interrupt(self, reason: str) -> Iterable[Output]:
        if self._running and reason == "clock_step":  # times may come again, and must not be taken for the old ones
            self.end_of_data()
        return super().interrupt(reason)

    def end_of_data(self) -> Iterable[Output]:
        self._segmenter.end_trial()
        return super().end_of_data()

    def reason_to_revert(self) -> str | None:
        self._finish_segments()
        return self._sign

    def revert_to(self, proved: Fitted) -> None:
        self._sign, self._signs = None, WarningSigns()
        if self._measure is None:
            return
        self._segments = [one for one in self._segments if one.labelled]
        self._schedule.pseudo_targets = self._schedule.new_pseudo_targets = 0
        self._attention = AttentionPrior()
        if not self._is_proved_today:  # or else its labels are still held, and would count twice
            self._warm_start = WarmStart(proved)
        self._use(proved if isinstance(proved, AdaptedModel) else AdaptedModel.of(proved))

    def wants_fit(self, since: SinceLastFit) -> bool:
        self._finish_segments()
        if abs(self.newest_s - self._dropped_at_s) > RECENT_S:
            self._drop_old_segments()
        self._pending_update = self._update_without_fit()
        return self._pending_update is not None or self._schedule.is_due(since.seconds, len(self._layout.labels))

    def fit(self, earlier: Mapping[str, Fitted]) -> Fitted:
        if update := self._pending_update:
            self._use(update)
            return update
        self._schedule.note_fit()
        segments = self._segments_to_learn_from()
        spans = [one.span for one in segments] if self._running and segments else None
        session = self.session(spans, self._warm_start.parameters.channels if self._warm_start else None)
        _normalise(session, segments)
        stimuli, sources, incomplete = self._locate(segments, session)
        has_labels, targets = any(one.labelled for one in segments), stimuli.targets
        least = MIN_EXAMPLES if has_labels or not segments else TUNING.least_pseudo_targets
        if min(targets.sum(), (~targets).sum()) < least:
            raise InputError(self._artefact_notice() or messages.too_few(targets, least, incomplete, self._running))
        if targets.mean() > 0.6 and not self._running:
            log.warning("most stimuli are targets, which is unusual. Are target and nontarget swapped in [markers]?")

        fitted = fit_detector(self.settings, session, stimuli, self._delay_s, self._warm_start)
        if incomplete:
            fitted.figures["stimuli_without_whole_eeg"] = incomplete
        if pseudo_labelled := sum(not one.labelled for one in segments):
            fitted.figures["trials_without_labels"] = pseudo_labelled
        auc = fitted.figures["auc"]
        awaits_first_good_fit = self._running and has_labels and not self._schedule.ready
        tries = self._schedule.tries if awaits_first_good_fit else 1
        if not scores.beats_chance(auc, targets, repeated=awaits_first_good_fit, tries=tries):
            fitted.warning = self._artefact_notice() or messages.not_good_enough(
                auc, targets, fitted.disturbed_share, session, self._running, bool(self._warm_start)
            )
        elif self._running:
            self._consider(fitted, segments, sources)
        if has_labels and (awaits_first_good_fit or not self._running or auc < DOUBTFUL_AUC):
            markers = [(segment.file, marker) for segment in segments for marker in segment.stimuli]
            self._delay_advisor.check(fitted, session, markers, self._running)
        return fitted

    def _consider(self, fitted: AdaptedModel, segments: list[Segment], sources: StimulusSources) -> None:
        """Use a fit that beats chance if it also earns its place, or else give it a warning."""
        evidence, targets = fitted.held_out.log_bayes_factors, fitted.held_out.targets
        in_use = scores_of(sources, lambda segment: segment.unseen_scores)
        unseen = np.isfinite(in_use)
        labelled = np.array([segment.labelled for segment, _ in sources])
        is_proved = labelled.all() or _beats_chance(evidence, targets, labelled & unseen)
        is_first_calibration = self._warm_start is None and labelled.all()  # where more labels can only help
        if self._measure and not is_first_calibration:
            self._measure.note_scores(scores_of(sources, lambda segment: segment.proved_scores), targets)
            if not self._measure.is_kept_by(fitted, from_labels=bool(is_proved)):
                fitted.warning = messages.FORGETS
            elif does_worse(evidence[unseen], in_use[unseen], targets[unseen]):
                fitted.warning = messages.WORSE
        if fitted.warning:
            return
        self._schedule.ready |= bool(labelled.any())
        fitted.notice = self._notice()
        fitted.loose_channels = frozenset().union(*(one.bad_channels for one in segments if not one.labelled))
        if self._proved and (self._warm_start or not is_proved):  # today's delay may be gone tomorrow
            fitted.parameters["delay_s"] = self._proved.parameters.get("delay_s", 0.0)
        if self._proved and not is_proved:
            fitted.proved = self._proved
        elif self.settings.method == "bayes":
            self._take_as_proved(fitted)
        self._use(fitted)
        for segment in segments:
            segment.unseen_scores = None
        for segment in self._segments:
            if not segment.labelled and segment.pseudo_label is None and not segment.artefacts:
                self._assign_pseudo_label(segment, self._decode(segment, self._decoder))

    def _take_as_proved(self, fitted: AdaptedModel) -> None:
        self._proved, self._is_proved_today = replace(fitted, held_out=None), True
        if not (self._warm_start and self._measure and self._measure.fits_today):
            self._measure = ProvedModel(self._proved, is_from_today=True)
            for segment in self._segments:
                segment.proved_scores = None

    @property
    def _checks_labelled_segments(self) -> bool:
        """Until a model knows the response, labels are taken as they come."""
        if self._measure is None or self._measure.fitted.warning:
            return False
        return bool(self._warm_start) or self._measure.fitted.figures["targets"] >= SAFEGUARDS.established_targets

    def _use(self, model: AdaptedModel) -> None:
        self._model, self._pending_update = model, None
        if not model.loose_channels:
            self._all_channel_model = model
        if self.settings.method == "bayes":
            self._decoder = TrialDecoder(model, self._all_channel_model or model)

    def _unfinished_segments(self) -> list[Segment]:
        return [*self._segmenter.closed, *([self._segmenter.open] if self._segmenter.open else [])]

    def _segments_to_learn_from(self) -> list[Segment]:
        if self._running:
            self._finish_segments()  # before the last fit, nobody has asked
        unchecked = [] if self._checks_labelled_segments else self._unfinished_segments()
        for segment in unchecked:
            segment.delay_s, segment.size = self._delay_s, self._size
        clean = [one for one in [*self._segments, *unchecked] if not one.artefacts]
        return [one for one in clean if one.labelled or self._has_usable_pseudo_label(one)]

    def _has_usable_pseudo_label(self, segment: Segment) -> bool:
        """Once a loose electrode is back, what was decoded without it would only keep it out of use."""
        return segment.pseudo_labelled and segment.bad_channels <= self._bad_channels

    def _finish_segments(self) -> None:
        self._segmenter.close_if_paused(self.newest_s)
        while self._segmenter.closed and self._is_complete(self._segmenter.closed[0]):
            self._finish_segment(self._segmenter.closed.popleft())

    def _is_complete(self, segment: Segment) -> bool:
        has_eeg = segment.file < self.file or segment.span.last_s + SELECTION_WAIT_S <= self.newest_s
        return has_eeg or len(self._segmenter.closed) > MOST_WAITING

    def _decode(self, segment: Segment, decoder: TrialDecoder | None) -> TrialPosterior | None:
        if decoder is None:
            return None
        try:
            session = self.session([segment.span], decoder.parameters.channels)
        except InputError:  # there is no EEG for it
            return None
        _normalise(session, [segment])
        return decoder.decode(segment, session)

    def _assign_pseudo_label(self, segment: Segment, posterior: TrialPosterior | None) -> None:
        segment.unseen_scores = posterior.scores if posterior else None
        if not segment.labelled:
            segment.pseudo_label = choose_pseudo_label(segment, posterior) if posterior else None
            if segment.pseudo_labelled and self.settings.adapt and not segment.artefacts:
                self._schedule.add_pseudo_targets(sum(map(bool, segment.targets)))

    def _finish_segment(self, segment: Segment) -> None:
        """Decode it with the model in use and with the proved one, and give it a pseudo-label."""
        segment.delay_s, segment.size = self._delay_s, self._size
        segment.attention = self._attention.expected_in(segment)
        posterior = self._decode(segment, self._decoder)
        if segment.labelled or (posterior and self.settings.adapt):
            self._segments.append(segment)
        if posterior is None or self._measure is None or self._model is None:
            return
        is_measure = self._model.arrays is self._measure.fitted.arrays
        by_proved = posterior if is_measure else self._decode(segment, self._measure.decoder)
        if by_proved is None:
            return
        segment.proved_scores = by_proved.scores
        if not segment.labelled or self._checks_labelled_segments:
            self._look_for_artefacts(segment, by_proved, self._measure)
            self._schedule.add_labels(segment.labelled * len(segment.stimuli))
        self._bad_channels = segment.bad_channels = posterior.bad_channels
        self._assign_pseudo_label(segment, posterior)
        self._attention.update(segment, posterior)
        if segment.trial and not segment.labelled and self.settings.adapt and segment.ends_trial:
            self._sign = self._sign or self._signs.update(segment.trial, sure_choice(segment, by_proved, posterior))

    def _look_for_artefacts(self, segment: Segment, posterior: TrialPosterior, measure: ProvedModel) -> None:
        finding, earlier = measure.artefacts.check(segment, posterior.windows)
        self._artefacts.append(finding)
        # Amid trials with artefacts, one without has most likely only hidden them.
        segment.artefacts = finding or self._usual_artefacts()
        for one in earlier:
            if one.pseudo_labelled and one.unseen_scores is None and not one.artefacts:
                self._sign = "artefacts"  # the model in use has learned from it
            one.artefacts = "after_stimuli"

    def _try_new_delay(self) -> None:
        """The change came some time before the stage found it. Move the last segments that the new delay suits."""
        self._attention = AttentionPrior()
        for segment in self._segments[-TUNING.redecoded_segments :]:
            if segment.unseen_scores is None or segment.artefacts:
                continue
            moved = replace(
                segment, delay_s=self._delay_s, pseudo_label=None, attention=self._attention.expected_in(segment)
            )
            before, after = self._decode(segment, self._decoder), self._decode(moved, self._decoder)
            if before and after and after.log_evidence[UNSHIFTED] > before.log_evidence[UNSHIFTED]:
                segment.delay_s, segment.attention = moved.delay_s, moved.attention
                segment.proved_scores = None
                self._assign_pseudo_label(segment, after)

    def _drop_old_segments(self) -> None:
        clean = [one for one in self._segments if not one.artefacts]
        kept = {
            *newest((one for one in clean if one.labelled), LABELLED_S),
            *newest((one for one in clean if one.pseudo_labelled), PSEUDO_LABELLED_S),
            *newest((one for one in clean if not one.labelled and one.pseudo_label is None), UNCLEAR_S),
        }
        self._segments, self._dropped_at_s = [one for one in clean if one in kept], self.newest_s
        recent = Span(self.file, self.newest_s - RECENT_S, self.newest_s)
        self.keep_only([recent, *(one.span for one in [*self._segments, *self._unfinished_segments()])])

    def _usual_artefacts(self) -> str | None:
        found = [one for one in self._artefacts if one]
        return found[-1] if 2 * len(found) > NOTICE_SEGMENTS else None

    def _artefact_notice(self) -> str | None:
        return messages.ARTEFACTS.get(self._usual_artefacts() or "")

    def _notice(self) -> str | None:
        """What `status` should say about the model in use."""
        is_unclear = self._attention.unclear_trials >= messages.UNCLEAR_TRIALS
        return self._delay_advisor.advice or self._artefact_notice() or (messages.UNCLEAR if is_unclear else None)

    def _update_without_fit(self) -> AdaptedModel | None:
        """What the stage should have without a fit: another notice, or the model for a recovered channel."""
        if self._model is None or self._decoder is None:
            return None
        if self._all_channel_model and self._channels_recovered(self._model.loose_channels, self._decoder):
            return replace(self._all_channel_model, held_out=None, notice=self._notice())
        if self._notice() != self._model.notice:
            return replace(self._model, held_out=None, notice=self._notice())
        return None

    def _channels_recovered(self, loose_channels: frozenset[str], decoder: TrialDecoder) -> bool:
        if loose_channels:
            lately = Span(self.file, self.newest_s - RECOVERY_CHECK_S, self.newest_s)
            with suppress(InputError):  # there is no EEG
                self._bad_channels = decoder.bad_channels(self.session([lately], decoder.parameters.channels))
        return not loose_channels <= self._bad_channels

    def _locate(self, segments: list[Segment], session: Session) -> tuple[LabelledStimuli, StimulusSources, int]:
        """The stimuli to learn from, where each comes from, and how many more have no whole window."""
        found = [
            ((segment.file, marker.onset_s + segment.delay_s), marker, target, (segment, place))
            for segment in segments
            for place, (marker, target) in enumerate(zip(segment.stimuli, segment.targets, strict=True))
            if target is not None
        ]
        window_s = self.settings.window_samples / RATE_HZ + MARGIN_S
        if self._running:  # the newest still wait for their EEG
            found = [one for one in found if one[0] < (self.file, self.newest_s - window_s)]
        positions = session.locate([one[0] for one in found], 0, window_s)
        order = np.argsort(positions, kind="stable")[: np.isfinite(positions).sum()]
        whole = [found[place] for place in order]
        stimuli = LabelledStimuli(
            [one[1] for one in whole], positions[order], np.array([one[2] for one in whole], bool)
        )
        return stimuli, [one[3] for one in whole], len(found) - len(whole)


def _normalise(session: Session, segments: list[Segment]) -> None:
    """Bring the segments' EEG to the model's size, in place. They are in order."""
    if all(segment.size == 1 for segment in segments):
        return
    sizes = np.full(len(session.times), segments[0].size)
    for segment in segments:
        first_s = segment.span.first_s - 1  # the EEG is held in pieces of up to a second
        sizes[(session.files == segment.file) & (session.times >= first_s)] = segment.size
    session.samples /= sizes[:, None]


def _beats_chance(evidence: Floats, targets: Bools, chosen: Bools) -> bool:
    targets = targets[chosen]
    has_enough = min(targets.sum(), (~targets).sum()) >= MIN_EXAMPLES
    return bool(has_enough) and scores.beats_chance(scores.auc(evidence[chosen], targets), targets)
