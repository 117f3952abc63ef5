"""A pipeline's stages in their order: which of them get each call, and where their events go."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence

from rtbci.base.errors import Problems
from rtbci.base.limits import MAX_WAITING_STIMULI
from rtbci.engine.backlog import MESSAGE_LAG_S
from rtbci.engine.config import Config
from rtbci.engine.learning import Learning, UncalibratedStage
from rtbci.engine.trainer import Update
from rtbci.events import Erp, Event
from rtbci.stages.contract import Learner, Output, Stage
from rtbci.stages.deferred import followed_by
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.types import Marker, Motion


def _overriding(hook: str, stages: Sequence[Stage]) -> list[tuple[int, Stage]]:
    """The stages that override `hook`, and their places."""
    return [(place, one) for place, one in enumerate(stages) if getattr(type(one), hook) is not getattr(Stage, hook)]


class StageChain:
    def __init__(self, config: Config, stages: Sequence[Stage], learning: Learning | None, problems: Problems) -> None:
        """`stages` begin with those of the config."""
        self.stages, self._learning, self._problems = list(stages), learning, problems
        # Takes slow work off the caller's thread. Without it, such work is done at once.
        self.defer: Callable[[Callable[[], Event]], None] | None = None
        self._by_key = {one.key: stage for one, stage in zip(config.stages, stages, strict=False)}
        self._layout: Layout | None = None
        # No stage that decides sees a label, so an `erp` event gets its condition here, once it is complete.
        self._has_denoiser = any(one.kind == "erp" for one in config.stages)
        self._conditions: dict[int | None, str | None] = {}  # by the stimulus's number
        # The motion thread may start a stage, with the markers held for it, while the EEG thread delivers more.
        self._delivery = threading.Lock()
        if learning:
            for place in sorted(learning.taps, reverse=True):
                self.stages.insert(place, learning.taps[place])
            self.stages.append(learning)
        self._find_hooks()
        unwrapped = [stage.stage if isinstance(stage, UncalibratedStage) else stage for stage in stages]
        for place, stage in enumerate(unwrapped):
            stage.meet_earlier_stages(unwrapped[:place])

    def _find_hooks(self) -> None:
        for stage in self.stages:
            stage.problem_log = self._problems
        self._listeners, self._motion_stages = (
            _overriding("hear", self.stages),
            _overriding("process_motion", self.stages),
        )
        steps = _overriding("process", self.stages)
        cleaned_at = max((place for place, stage in steps if stage.cleans), default=-1)
        # Each `process` hook with its place: up to the last stage that cleans, and after it.
        self.cleaning = [(place, stage.process) for place, stage in steps if place <= cleaned_at]
        self.deciding = [(place, stage.process) for place, stage in steps if place > cleaned_at]
        self.cleaning_only = [(place, stage.process) for place, stage in steps if stage.cleans]

    def start(self, layout: Layout) -> None:
        with self._delivery:
            for stage in self.stages:
                stage.start(layout)
            self._layout = layout

    def mark(self, marker: Marker) -> Iterator[Event]:
        unlabelled = marker.without_labels()
        if self._has_denoiser and marker.number is not None:
            self._conditions[marker.number] = marker.label
            self._conditions.pop(marker.number - 2 * MAX_WAITING_STIMULI, None)
        # Last stage first: one that listens for the answer to a stimulus must know of the stimulus by then.
        with self._delivery:
            outputs = [
                list(one.mark(marker if isinstance(one, Learner) else unlabelled) or ()) for one in self.stages[::-1]
            ]
        for place, own in enumerate(reversed(outputs)):
            yield from self.route(own, place)

    def process_motion(self, motion: Motion) -> Iterator[Event]:
        """Only learners hear what comes of it, since the other stages run on another thread."""
        for _, stage in self._motion_stages:
            for event in stage.process_motion(motion) or ():
                yield event
                if self._learning and event.type != "pose":
                    self._learning.hear(event)

    def call_each(self, hook: Callable[[Stage], Iterable[Output]]) -> Iterator[Event]:
        for place, stage in enumerate(self.stages):
            yield from self.route(hook(stage), place)

    def route(self, outputs: Iterable[Output] | None, origin: int) -> Iterator[Event]:
        """The events of the stage at `origin`, each followed by those that later stages make of it."""
        for output in outputs or ():
            if not callable(output):  # isinstance is slow for pydantic's classes
                yield output
                for place, stage in self._listeners:
                    if place > origin and (answers := stage.hear(output)):
                        yield from self.route(answers, place)
            elif self.defer:
                self.defer(followed_by(output, self._with_condition))
            else:
                yield self._with_condition(output())

    def _with_condition(self, event: Event) -> Event:
        if isinstance(event, Erp):
            event.condition = self._conditions.get(event.stimulus_number)
        return event

    def update(self, effect_s: float, updates: list[Update]) -> Iterator[Event]:
        """Put new models into effect."""
        for update in updates:
            stage = self._by_key[update.stage.key]
            if update.fitted and isinstance(stage, UncalibratedStage):
                stage.stage.load_fitted(update.fitted)
                self._by_key[update.stage.key] = stage.stage
                yield from self._activate(stage, effect_s)
            elif update.fitted:
                stage.load_fitted(update.fitted)
            if update.event:
                yield update.event

    def _activate(self, placeholder: UncalibratedStage, at_s: float) -> Iterator[Event]:
        """Put a stage that has got its first model in the place of its `placeholder`."""
        place = self.stages.index(placeholder)
        stage = placeholder.stage
        stage.problem_log = self._problems
        with self._delivery:
            if self._layout:
                stage.start(self._layout)
            self.stages[place] = stage
            self._find_hooks()
            # Live, a marker from just before may yet come. So that a replay is the same, those that have come go in.
            recent = [marker for marker in placeholder.markers if marker.onset_s >= at_s - MESSAGE_LAG_S]
            outputs = [output for marker in recent for output in stage.mark(marker) or ()]
        return self.route(outputs, place)
