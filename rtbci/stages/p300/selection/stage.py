"""Dynamic stopping: follows each trial's posterior, and selects a choice once it is probable enough."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from pydantic import Field, field_validator

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, suggest
from rtbci.base.event_template import EventTemplate
from rtbci.base.limits import MAX_FLASHES_PER_TRIAL
from rtbci.base.settings import Settings
from rtbci.events import P300, Belief, Event, Selection
from rtbci.language.alphabets import languages
from rtbci.language.model_files import check_model_name
from rtbci.language.prior import LanguageModel
from rtbci.language.sentences import sentence_model
from rtbci.language.words import Vocabulary
from rtbci.stages.contract import Fitted, Output, Stage
from rtbci.stages.p300.selection.accumulator import EvidenceAccumulator
from rtbci.stages.p300.selection.learner import SelectionLearner
from rtbci.stages.p300.selection.overlap import OverlapModel
from rtbci.streams.markers.trials import AwaitedStimuli, TrialRecord, TrialTracker
from rtbci.streams.types import Block, Marker

_SELECTIONS = EventTemplate(Selection(t=0, decided_at=0, choice=None, probability=0, confident=False, flashes=0))

SENTENCE_PATIENCE_S = 600.0  # offline, for the sentence model, which may have to be downloaded first


class SelectionSettings(Settings):
    adjustable_keys = frozenset({"confidence", "idle_probability", "timeout_s", "language", "language_model"})

    confidence: float = Field(0.99, gt=0.5, lt=1)
    idle_probability: float = Field(0.2, ge=0, lt=1)  # before a trial, that the person attends to none of its choices
    timeout_s: float = Field(60.0, gt=0)  # without a flash, after which a trial is given up
    language: str = "en"  # of the prior for a trial that gives a context
    language_model: str | None = None  # a causal model's name on the hub, or its folder

    @field_validator("language")
    @classmethod
    def _has_word_list(cls, language: str) -> str:
        if language not in languages():
            raise ValueError(f'there is no word list for "{language}". {suggest(language, languages())}')
        return language

    @field_validator("language_model")
    @classmethod
    def _may_be_a_model(cls, name: str | None) -> str | None:
        try:
            if name:
                check_model_name(name)
        except InputError as error:
            raise ValueError(str(error)) from None
        return name or None


@dataclass(eq=False)
class _TrialInProgress(TrialRecord):
    choices: dict[str, int]
    accumulator: EvidenceAccumulator
    confidence: float
    active_at: float  # the time of its last marker
    decided_at: float  # the time of the newest sample behind its scores
    awaited: int = 0  # flashes whose `p300` event is still to come
    ended: bool = False  # by an `end` marker
    done: bool = False  # its selection is out


class SelectionStage(Stage):
    settings_type = SelectionSettings
    settings: SelectionSettings
    learner_type = SelectionLearner
    event_types = ("selection",)
    runs_while_uncalibrated = True

    def __init__(self, settings: SelectionSettings) -> None:
        super().__init__(settings)
        self._model: OverlapModel | None = None
        self._language = LanguageModel(settings.language)  # now, so that no trial waits for the word list
        self._listed_words = self._language.vocabulary
        self.waits_for_sentence_model = True  # offline, so that every run decides alike
        name = settings.language_model
        self._sentences = sentence_model(name, settings.language) if name else None
        self._trials = TrialTracker(self._begin)
        # With each flash go its trial and its place in the accumulator.
        self._awaited = AwaitedStimuli[tuple[_TrialInProgress, int]]()
        self._changed: _TrialInProgress | None = None

    def load_fitted(self, fitted: Fitted) -> None:
        self._model = OverlapModel.from_fitted(fitted) if fitted.arrays else None

    def adapts_in_use(self) -> bool:
        return True  # it follows the detector, whose scores change as that adapts

    def status_message(self) -> str | None:
        return self._sentences.failure if self._sentences else None

    def mark(self, marker: Marker) -> Iterable[Output]:
        previous = self._trials.current
        if trial := self._trials.mark(marker):
            return self._add_flash(trial, marker)
        if marker.kind == "stimulus" and marker.items is not None:
            self.problem_log.report("flash_outside_trial", "a flash came outside a trial; it counts for no choice.")
        elif marker.kind == "trial":
            self._changed = self._trials.current
        elif marker.kind == "end" and previous:
            previous.ended = True
            previous.active_at = marker.t
        return self._conclude(previous) if previous and previous is not self._trials.current else ()

    def _add_flash(self, trial: _TrialInProgress, flash: Marker) -> list[Output]:
        items = flash.items or ()
        if unknown := [item for item in items if item not in trial.choices]:
            self.problem_log.report("unknown_item", f"a flash shows {unknown[0]!r}, which is no choice; it is ignored.")
        elif trial.accumulator.flashes >= MAX_FLASHES_PER_TRIAL:
            return self._abandon()
        elif not trial.done:
            place = trial.accumulator.add_flash(flash.t, [trial.choices[item] for item in items])
            self._awaited.add(flash, (trial, place))
            trial.awaited += 1
        trial.active_at = flash.t
        return []

    def hear(self, event: Event) -> Iterable[Output]:
        if not isinstance(event, P300) or not (answered := self._awaited.pop(event)):
            return ()
        trial, place = answered
        trial.awaited -= 1
        trial.decided_at = max(trial.decided_at, event.decided_at)
        if event.log_bayes_factor is not None and not trial.done:
            if trial.accumulator.model is not self._model:
                trial.accumulator.use(self._model)
            if not trial.accumulator.scored_flashes:
                self._take_sentence_prior(trial)
            trial.accumulator.add_score(place, event.log_bayes_factor)
            self._changed = trial
        return self._conclude(trial)

    def process(self, block: Block) -> Iterable[Output]:
        trial = self._trials.current
        if trial is None:
            return ()
        delay_s = max(0.0, trial.start.onset_s - trial.start.t)  # its markers may arrive only with their stimuli
        return self._abandon() if block.times.item(-1) > trial.active_at + delay_s + self.settings.timeout_s else ()

    def end_of_data(self) -> Iterable[Output]:
        return self._abandon()

    def display_events(self) -> Iterable[Event]:
        trial, self._changed = self._changed, None
        if trial is None:
            return ()
        probabilities = dict(zip(trial.choices, trial.accumulator.probabilities[:-1].round(4).tolist(), strict=True))
        flashes = trial.accumulator.scored_flashes
        return [Belief(t=trial.start.t, decided_at=trial.decided_at, probabilities=probabilities, flashes=flashes)]

    def _begin(self, marker: Marker) -> _TrialInProgress:
        choices = {choice: i for i, choice in enumerate(marker.items or ())}
        if self._sentences and marker.context is not None and not marker.prior:
            self._sentences.prepare([marker.context])
        log_prior = self._log_prior(marker, self._listed_words)
        accumulator = EvidenceAccumulator(self._model, log_prior, marker.columns, self._trials.search_began_t(marker))
        confidence = marker.confidence or self.settings.confidence
        return _TrialInProgress(marker, choices, accumulator, confidence, active_at=marker.t, decided_at=marker.t)

    def _log_prior(self, marker: Marker, vocabulary: Vocabulary) -> Floats:
        """Of the trial's choices and, last, of attending to none."""
        if marker.prior:
            prior = np.array(marker.prior, float)
        elif marker.context is not None:
            self._language.vocabulary = vocabulary
            prior = self._language.prior(marker.items or (), marker.context)
        else:
            prior = np.ones(len(marker.items or ()))
        idle = self.settings.idle_probability if marker.idle_probability is None else marker.idle_probability
        log_prior: Floats = np.log(np.append((1 - idle) * prior / prior.sum(), idle) + 1e-300)
        return log_prior

    def _take_sentence_prior(self, trial: _TrialInProgress) -> None:
        """The model has had from the trial's start until its first score. Offline that is no time, so it is awaited."""
        start = trial.start
        if self._sentences is None or start.context is None or start.prior:
            return
        if self.waits_for_sentence_model:
            self._sentences.prepare([start.context])  # a later trial may have taken its place
            self._sentences.wait(SENTENCE_PATIENCE_S)
        if self._sentences.failure:
            self.problem_log.counts["sentence_model_failed"] += 1  # it has logged why
        if predicted := self._sentences.predict(start.context):
            trial.accumulator.replace_prior(self._log_prior(start, predicted))

    def _abandon(self) -> list[Output]:
        """The trial is over with no `end`. Flashes that are still being scored may yet make it confident."""
        trial = self._trials.current
        self._trials.end()
        return self._conclude(trial) if trial else []

    def _conclude(self, trial: _TrialInProgress) -> list[Output]:
        """The trial's one selection, if it is confident or no more evidence can come."""
        if trial.done:
            return []
        best, scored_flashes = trial.accumulator.best, trial.accumulator.scored_flashes
        probability = trial.accumulator.probabilities.item(best)
        confident = scored_flashes > 0 and probability >= trial.confidence
        more_evidence_may_come = trial is self._trials.current or trial.awaited > 0
        if not confident and more_evidence_may_come:
            return []
        trial.done = True
        reason = None if scored_flashes else "no_evidence"
        if not confident and not trial.ended:
            reason = "never_ended"
            self.problem_log.report("trial_never_ended", 'a trial was given up. Send {"event": "end"} after each.')
        selection = _SELECTIONS.make(
            t=trial.start.t,
            decided_at=trial.decided_at if confident else max(trial.decided_at, trial.active_at),
            choice=None if reason else list(trial.choices)[best],
            probability=0.0 if reason else probability,
            confident=confident,
            flashes=scored_flashes,
            reason=reason,
            cued=trial.start.had_cue,
            habits=self._model.habits if self._model else None,
        )
        return [selection]
