"""Turns the evidence of many flashes into one choice among N."""

import math
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from pydantic import Field

from rtbci.arrays import Bools, Floats
from rtbci.events import P300, Belief, Event, Selection
from rtbci.limits import MAX_FLASHES_PER_TRIAL
from rtbci.settings import Settings
from rtbci.stages import overlap
from rtbci.stages.base import Fitted, Learner, Output, Stage
from rtbci.streams.types import Block, Marker


class SelectionSettings(Settings):
    _adjustable = frozenset({"confidence", "idle_probability", "timeout_s"})

    confidence: float = Field(0.99, gt=0.5, lt=1)
    idle_probability: float = Field(0.2, ge=0, lt=1)  # beforehand, that the person attends to none of the choices
    timeout_s: float = Field(60.0, gt=0)  # without a flash, after which a trial is given up


@dataclass(eq=False)
class _Trial:
    t: float
    choices: dict[str, int]
    log_prior: Floats  # the last hypothesis is that nothing is attended
    weigher: overlap.FlashWeigher
    active_at: float
    times: list[float] = field(default_factory=list)
    shown: list[Bools] = field(default_factory=list)
    scores: list[float] = field(default_factory=list)
    log_likelihood: Floats | float = 0.0
    awaited: int = 0
    used: int = 0
    decided_at: float = -math.inf
    over: bool = False  # no more flashes will come
    ended: bool = False  # and a marker said so
    done: bool = False  # its selection is out

    def probabilities(self) -> Floats:
        log_odds = self.log_prior + self.log_likelihood
        odds: Floats = np.exp(log_odds - log_odds.max())
        return odds[:-1] / float(odds.sum())


class SelectionLearner(Learner):
    def fit(self, earlier: Mapping[str, Fitted]) -> Fitted:
        held_out = earlier["p300"].held_out
        groups = [marker.items for marker in held_out.markers]
        return Fitted(overlap.fit_overlap(held_out.times, groups, held_out.targets, held_out.log_bayes_factors), {})


class Selector(Stage):
    settings_type = SelectionSettings
    settings: SelectionSettings
    _learner = SelectionLearner
    _needs_model = True

    def __init__(self, settings: SelectionSettings) -> None:
        super().__init__(settings)
        self._trial: _Trial | None = None
        self._awaited: dict[tuple[float, str], deque[tuple[_Trial, int]]] = {}
        self._changed: _Trial | None = None

    def mark(self, marker: Marker) -> Iterable[Output]:
        trial = self._trial
        if marker.kind == "trial":
            outputs = self._abandon()
            self._trial = self._changed = self._begin(marker)
            return outputs
        if marker.kind == "end" and trial:
            self._trial, trial.over, trial.ended, trial.active_at = None, True, True, marker.t
            return self._conclude(trial)
        if marker.kind == "stimulus" and marker.items is not None:
            if trial is None:
                self._problems.report("flash_outside_trial", "a flash came outside a trial; it counts for no choice.")
            elif unknown := [item for item in marker.items if item not in trial.choices]:
                self._problems.report(
                    "unknown_item", f"a flash shows {unknown[0]!r}, which is no choice; it is ignored."
                )
            elif len(trial.times) >= MAX_FLASHES_PER_TRIAL:
                return self._abandon()
            elif not trial.done:
                self._awaited.setdefault((marker.t, marker.text), deque()).append((trial, len(trial.times)))
                trial.times.append(marker.t)
                trial.shown.append(np.zeros(len(trial.log_prior), bool))
                trial.shown[-1].put([trial.choices[item] for item in marker.items], True)
                trial.scores.append(math.nan)
                trial.awaited += 1
            if trial:
                trial.active_at = marker.t
        return ()

    def hear(self, event: Event) -> Iterable[Output]:
        if not isinstance(event, P300) or not (waiting := self._awaited.get((event.t, event.marker))):
            return ()
        trial, flash = waiting.popleft()
        if not waiting:
            del self._awaited[event.t, event.marker]
        trial.awaited -= 1
        trial.decided_at = max(trial.decided_at, event.decided_at)
        if event.log_bayes_factor is not None and not trial.done:
            self._weigh(trial, flash, event.log_bayes_factor)
        return self._conclude(trial)

    def process(self, block: Block) -> Iterable[Output]:
        if self._trial and block.times.item(-1) > self._trial.active_at + self.settings.timeout_s:
            return self._abandon()
        return ()

    def _finish(self) -> Iterable[Output]:
        return self._abandon()

    def _display(self) -> Iterable[Event]:
        trial, self._changed = self._changed, None
        if trial is None:
            return ()
        probabilities = dict(zip(trial.choices, trial.probabilities().round(4).tolist(), strict=True))
        return [Belief(t=trial.t, decided_at=trial.decided_at, probabilities=probabilities, flashes=trial.used)]

    def _begin(self, marker: Marker) -> _Trial:
        choices, idle = {choice: i for i, choice in enumerate(marker.items or ())}, self.settings.idle_probability
        prior = np.array(marker.prior or [1.0] * len(choices))
        log_prior = np.log(np.append((1 - idle) * prior / prior.sum(), idle) + 1e-300)
        return _Trial(
            marker.t,
            choices,
            log_prior,
            overlap.FlashWeigher(self._model.arrays),
            active_at=marker.t,
            decided_at=marker.t,
        )

    def _weigh(self, trial: _Trial, flash: int, score: float) -> None:
        trial.scores[flash] = score
        t = trial.times[flash]
        first = min(flash, bisect_left(trial.times, t - overlap.REACH_BACK_S))
        near = slice(first, max(flash + 1, bisect_right(trial.times, t + overlap.REACH_AHEAD_S)))
        shown = np.array(trial.shown[near], float)
        lags_s, scores = np.array(trial.times[near]) - t, np.array(trial.scores[near])
        trial.log_likelihood = trial.weigher.add(
            flash - near.start, trial.shown[flash].tobytes(), lags_s, shown, scores
        )
        trial.used += 1
        self._changed = trial

    def _abandon(self) -> list[Output]:
        """The trial is over with no `end`. Flashes that are still being scored may yet make it confident."""
        trial, self._trial = self._trial, None
        if trial is None:
            return []
        trial.over = True
        return self._conclude(trial)

    def _conclude(self, trial: _Trial) -> list[Output]:
        if trial.done:
            return []
        probabilities = trial.probabilities()
        best = int(probabilities.argmax())
        confident = bool(trial.used > 0 and probabilities[best] >= self.settings.confidence)
        if not confident and not (trial.over and trial.awaited == 0):
            return []
        trial.done, reason = True, None if trial.used else "no_evidence"
        if not confident and not trial.ended:
            reason = "never_ended"
            self._problems.report("trial_never_ended", 'a trial was given up. Send {"event": "end"} after each.')
        selection = Selection(
            t=trial.t,
            decided_at=trial.decided_at if confident else max(trial.decided_at, trial.active_at),
            choice=None if reason else list(trial.choices)[best],
            probability=0 if reason else probabilities[best],
            confident=confident,
            flashes=trial.used,
            reason=reason,
        )
        return [selection]
