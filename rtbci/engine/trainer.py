"""Runs the learners beside their stages, a second of data at a time. Live, all of this is on a background thread.

What the learners see and when they are fitted depends on the data alone, never on how it was chunked or on when it
arrived, so a replay of a recording fits the same models at the same points.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

from rtbci.base.errors import InputError, Problems
from rtbci.base.memory import release_freed_memory
from rtbci.engine.backlog import Backlog, LearnerBatch
from rtbci.engine.config import Config, StageConfig
from rtbci.engine.model import Model, assemble_model
from rtbci.engine.model_file import model_file
from rtbci.events import Calibration, Revert
from rtbci.stages.contract import Fitted, Learner, SinceLastFit
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.types import Block, Marker

_REVERT_REASONS = {
    "asked": "someone asked for it",
    "undos": "undo came after undo",
    "repeats": "one choice came over and over",
    "artefacts": "it had learned from artefacts",
    "missed_choices": "clear choices were missed",
}


@dataclass
class LearnerState:
    """A learner, and how far it has come."""

    stage: StageConfig
    learner: Learner
    tap: int  # which copy of the EEG is cleaned as its stage's is
    fitted_at_s: float | None = None
    labels_at_fit: int = 0
    failure_reason: str | None = None  # why its last fit gave no model to use
    broken: bool = False


@dataclass(frozen=True)
class Update:
    """The outcome of one fit."""

    stage: StageConfig
    fitted: Fitted | None  # None: not good enough, so the stage stays as it is
    event: Calibration | Revert | None

    def replaces(self, older: "Update") -> bool:
        return self.stage is older.stage and (self.fitted is not None or older.fitted is None)


class Trainer:
    """Feeds the learners, fits those that are due, and saves the model."""

    def __init__(
        self, config: Config, states: list[LearnerState], start: Model | None, path: Path | None, problems: Problems
    ) -> None:
        """With a `path` it learns from labels and keeps the model there; without, it only adapts."""
        self.states, self._problems = states, problems
        self._config, self._start, self._path = config, start, path
        self._best_fits: dict[str, Fitted] = {}  # each stage's best so far
        if start:  # its out-of-fold scores are no news to learn from
            self._best_fits = {key: replace(one, held_out=None) for key, one in start.fitted.items()}
        self._backlog = Backlog()
        self._layout: Layout | None = None
        self._labels = 0
        self._revert_is_asked = False
        self._saved = False
        self._file = model_file(path) if path else None
        if self._file:
            self._file.protect()  # the model that this run begins with is kept
        self._busy_until_s = -math.inf

    def step(self, batch: LearnerBatch, effect_s: float, may_fit: Callable[[], bool]) -> list[Update]:
        """Feed the learners up to `batch.until_s`, and fit those that want it. The fits take effect at `effect_s`."""
        self._feed(batch)
        if self._file:
            self._file.retry()
        if batch.reason is not None:
            self._busy_until_s = -math.inf  # the clock may have stepped back
            return []
        if batch.until_s < self._busy_until_s or not may_fit():
            return []
        if updates := self._revert(effect_s) + self._fit(batch.until_s, effect_s, fit_all=False):
            self._busy_until_s = effect_s - 0.5  # between two checkpoints, so that rounding decides nothing
            try:
                self._save()
            except InputError as error:
                self._problems.report("model_not_saved", f"{error} Learning and decisions go on.")
            release_freed_memory()
        return updates

    def finish(self, batch: LearnerBatch) -> list[Update]:
        """The last fit, on everything. Raises `InputError` if the model cannot be written."""
        self._feed(batch)
        for state in self._working():
            with self._catching_failure(state):
                list(state.learner.end_of_data() or ())
        updates = self._revert(batch.until_s) + self._fit(batch.until_s, batch.until_s, fit_all=True)
        self._save()
        return updates

    @property
    def has_model(self) -> bool:
        return bool(self._best_fits)

    def has_good_model(self, key: str) -> bool:
        return key in self._best_fits and not self._best_fits[key].warning

    def _working(self) -> list[LearnerState]:
        return [state for state in self.states if not state.broken]

    @contextmanager
    def _catching_failure(self, state: LearnerState) -> Iterator[None]:
        """A learner that fails must not take the decisions down with it."""
        try:
            yield
        except Exception as error:
            cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}."
            state.broken, state.failure_reason = True, f"its learner failed: {cause}"
            self._problems.report("learner_failed", f"stages.{state.stage.name} has stopped learning: {cause}")

    def _feed(self, batch: LearnerBatch) -> None:
        due = self._backlog.advance(batch)
        self._layout = batch.layout or self._layout
        markers = [one for one in due.messages if isinstance(one, Marker)]
        self._labels += sum(map(_is_label, markers))
        self._revert_is_asked |= any(marker.kind == "revert" for marker in markers)
        for state in self._working():
            learner = state.learner
            with self._catching_failure(state):
                if batch.layout:
                    learner.start(batch.layout)
                for block in due.blocks.get(state.tap, ()):
                    copy = Block(block.samples.copy(), block.flags.copy(), block.times)  # a learner may clean in place
                    list(learner.process(copy) or ())
                for motion in due.motions:
                    list(learner.process_motion(motion) or ())
                for message in due.messages:
                    list((learner.mark(message) if isinstance(message, Marker) else learner.hear(message)) or ())
                if batch.reason is not None:
                    list(learner.interrupt(batch.reason) or ())

    def _revert(self, effect_s: float) -> list[Update]:
        """Send stages back to their proved fits: all if a marker has asked, or else those whose learners want it."""
        asked, self._revert_is_asked = self._revert_is_asked, False
        reasons: dict[str, str | None] = {}
        updates = []
        for state in self._working():
            with self._catching_failure(state):
                key, source = state.stage.key, state.stage.evidence_from
                reason = reasons[key] = (
                    "asked" if asked else reasons.get(source or "") or state.learner.reason_to_revert()
                )
                if reason is None or (fitted := self._best_fits.get(key)) is None:
                    continue
                proved = self._best_fits[key] = fitted.proved or fitted
                state.learner.revert_to(proved)
                changed = proved is not fitted
                is_news = not source and (changed or (asked and "p300" in state.stage.stage_type.event_types))
                event = _revert_event(state.stage, reason, changed, effect_s) if is_news else None
                if event and changed:
                    self._problems.report("model_reverted", event.message, each=True)
                updates.append(Update(state.stage, proved if changed or not proved.warning else None, event))
        return updates

    def _fit(self, now_s: float, effect_s: float, fit_all: bool) -> list[Update]:
        updates: list[Update] = []
        refitted: set[str] = set()
        for state in self._working():
            with self._catching_failure(state):
                is_due = fit_all or self._wants_fit(state, now_s, refitted)
                if is_due and (fitted := self._try_fit(state, now_s)):
                    key, source = state.stage.key, state.stage.evidence_from
                    previous = self._best_fits.get(key)
                    if previous and source in self._best_fits and self._best_fits[source].proved:
                        fitted = replace(fitted, proved=previous.proved or previous)  # it goes back with its detector
                    if not fitted.warning or not self.has_good_model(key):
                        self._best_fits[key] = fitted
                        refitted.add(key)
                    usable = not fitted.warning and (source not in self._best_fits or self.has_good_model(source))
                    # The selection stage changes with its detector, whose event speaks for both.
                    is_news = self._path and not source and not (previous and previous.arrays is fitted.arrays)
                    event = _calibration_event(state.stage, fitted, effect_s) if is_news else None
                    updates.append(Update(state.stage, fitted if usable else None, event))
        return updates

    def _wants_fit(self, state: LearnerState, now_s: float, refitted: set[str]) -> bool:
        if state.fitted_at_s is None or state.fitted_at_s > now_s:
            state.fitted_at_s = now_s
        seconds = float(round(now_s - state.fitted_at_s))  # whole, so that rounding decides nothing
        since = SinceLastFit(seconds, self._labels - state.labels_at_fit, self._labels, frozenset(refitted))
        return state.learner.wants_fit(since)

    def _try_fit(self, state: LearnerState, now_s: float) -> Fitted | None:
        state.fitted_at_s, state.labels_at_fit = now_s, self._labels
        earlier = [one.key for one in takewhile(lambda one: one is not state.stage, self._config.stages)]
        source = state.stage.evidence_from
        if source not in self._best_fits and any(one.stage.key == source for one in self.states):
            return None
        try:
            fitted = state.learner.fit({key: self._best_fits[key] for key in earlier if key in self._best_fits})
            assemble_model(self._config, self._layout, {state.stage.key: fitted})  # refuses what is not finite
        except InputError as error:
            state.failure_reason = str(error)
            return None
        except (ArithmeticError, ValueError) as error:  # odd data; the next fit has other data
            state.failure_reason = f"its fit failed ({type(error).__name__}: {error})."
            self._problems.report(
                "fit_failed", f"stages.{state.stage.name}: {state.failure_reason} It will be tried again."
            )
            return None
        state.failure_reason = fitted.warning
        return fitted

    def _save(self) -> None:
        if self._file is None or not self._best_fits:
            return
        any_good = any(self.has_good_model(one.key) for one in self._config.stages if not one.evidence_from)
        if not any_good and not self._saved and self._file.path.exists():
            return  # a calibration that fails must not cost the model of an earlier day
        model = assemble_model(self._config, self._layout, self._best_fits)
        if start := self._start:
            # Stages that this config does not use stay in the file.
            for record in start.manifest.stages:
                if record.kind not in model.fitted:
                    model.manifest.stages.append(record)
                    model.fitted[record.kind] = start.fitted[record.kind]
            model.manifest.fingerprints = start.manifest.fingerprints
            if start.manifest.channels:
                model.manifest.channels, model.manifest.rate_hz = start.manifest.channels, start.manifest.rate_hz
        self._saved |= self._file.write(model)
        if self._file.failure:
            raise InputError(self._file.failure)


def _revert_event(stage: StageConfig, reason: str, changed: bool, effect_s: float) -> Revert:
    message = "the model from the last calibration or check is in use already, so there is nothing to go back to."
    if changed:
        why = _REVERT_REASONS.get(reason, reason)
        message = f"{why}, so the service has gone back to the model from the last calibration or check."
    return Revert(t=effect_s, decided_at=effect_s, stage=stage.key, reason=reason, changed=changed, message=message)


def _is_label(marker: Marker) -> bool:
    return marker.target is not None or marker.kind == "onset"


def _calibration_event(stage: StageConfig, fitted: Fitted, effect_s: float) -> Calibration:
    return Calibration(
        t=effect_s,
        decided_at=effect_s,
        stage=stage.key,
        examples=fitted.examples,
        auc=fitted.figures.get("auc"),
        ready=not fitted.warning,
        message=fitted.warning,
    )
