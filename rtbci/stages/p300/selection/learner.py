"""Fits the selection stage's overlap model, and the person's habits, to the detector's out-of-fold scores."""

import math
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from rtbci.base.arrays import Bools
from rtbci.base.errors import InputError
from rtbci.dsp.flash_response import cells_beside
from rtbci.stages.contract import Fitted, Learner, Output, ScoredStimuli, SinceLastFit
from rtbci.stages.p300.selection.habits import LabelledFlashes
from rtbci.stages.p300.selection.overlap import OverlapModel, fit_overlap
from rtbci.streams.markers.trials import TrialRecord, TrialTracker
from rtbci.streams.types import Marker

MOST_FLASHES = 20_000  # whose trials are remembered
FEWEST_EXAMPLES = 5  # of each class
WARM_START_TARGETS = 50  # a guess at what the model that a run began with counts for, beside the run's own examples


@dataclass(eq=False)
class _SearchedTrial(TrialRecord):
    search_began_t: float


class SelectionLearner(Learner):
    def __init__(self, settings: object) -> None:
        super().__init__(settings)
        self._trials = TrialTracker(self._begin)
        self._trial_of: OrderedDict[int | None, _SearchedTrial] = OrderedDict()  # by a flash's number
        self._running = False
        self._warm_start: OverlapModel | None = None
        self._last_scored: ScoredStimuli | None = None

    def resume(self, fitted: Fitted | None, labelled: bool) -> None:
        self._running = True
        self._warm_start = OverlapModel.from_fitted(fitted) if fitted and fitted.arrays else None

    def revert_to(self, proved: Fitted) -> None:
        self.resume(proved, labelled=False)

    def wants_fit(self, since: SinceLastFit) -> bool:
        return bool(since.refitted)

    def mark(self, marker: Marker) -> Iterable[Output]:
        if trial := self._trials.mark(marker):
            self._trial_of[marker.number] = trial
            if len(self._trial_of) > MOST_FLASHES:
                self._trial_of.popitem(last=False)
        return ()

    def fit(self, earlier: Mapping[str, Fitted]) -> Fitted:
        scored = next((one.held_out for one in reversed(list(earlier.values())) if self._usable(one)), None)
        if self._running and (scored is None or scored is self._last_scored):
            raise InputError("the detector has no new out-of-fold scores to learn from.")
        if scored is None:
            return Fitted({})  # the stage will take the scores at face value
        self._last_scored = scored
        known = np.flatnonzero(np.isfinite(scored.log_bayes_factors))
        order = known[np.argsort(scored.times[known], kind="stable")]
        markers, targets = [scored.markers[place] for place in order], np.asarray(scored.targets, bool)[order]
        searched_s = np.array([self._searched_s(marker) for marker in markers])
        flashes = LabelledFlashes(scored.times[order], targets, self._beside_wanted(markers, targets), searched_s)
        earlier_habits = self._warm_start.habits if self._warm_start else None
        groups = [marker.items for marker in markers]
        model = fit_overlap(flashes, groups, scored.log_bayes_factors[order], earlier_habits)
        if self._warm_start:
            model = model.pooled_with(self._warm_start, float(targets.sum() / (targets.sum() + WARM_START_TARGETS)))
        return model.to_fitted(examples=len(markers))

    def _begin(self, marker: Marker) -> _SearchedTrial:
        return _SearchedTrial(marker, self._trials.search_began_t(marker))

    def _searched_s(self, flash: Marker) -> float:
        trial = self._trial_of.get(flash.number)
        return flash.t - trial.search_began_t if trial else math.inf

    def _usable(self, fitted: Fitted) -> bool:
        scored = fitted.held_out
        if not isinstance(scored, ScoredStimuli) or (self._running and fitted.warning):
            return False
        targets = np.asarray(scored.targets, bool)[np.isfinite(scored.log_bayes_factors)]
        return bool(min(targets.sum(), (~targets).sum()) >= FEWEST_EXAMPLES)

    def _beside_wanted(self, markers: list[Marker], targets: Bools) -> Bools:
        """Which non-targets lit a cell beside the wanted one, where the board and that cell are known."""
        beside = np.zeros(len(markers), bool)
        for trial, group in groupby(range(len(markers)), lambda place: self._trial_of.get(markers[place].number)):
            if trial is None or not trial.start.columns:
                continue
            places = list(group)
            wanted = trial.choice_that_fits((markers[place], targets[place]) for place in places)
            if wanted is None:
                continue
            choices = trial.start.items or ()
            cells = cells_beside(len(choices), trial.start.columns)[choices.index(wanted)]
            neighbours = {choices[cell] for cell in cells if cell < len(choices)}
            for place in places:
                beside[place] = not targets[place] and not neighbours.isdisjoint(markers[place].items or ())
        return beside
