"""The `tracker` stage: a pose for each motion sample, and an event for each movement."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from rtbci.base.errors import InputError
from rtbci.base.event_template import EventTemplate
from rtbci.events import Event, Movement, Pose, Rp
from rtbci.stages.contract import Fitted, Output, Stage
from rtbci.stages.motion.filters import ANGULAR_VELOCITY, InformedFilter, MixtureFilter, TrackerParameters, warned_at
from rtbci.stages.motion.intent import IntentClassifier, IntentEvidence
from rtbci.stages.motion.movements import MovementEnd, MovementFinder, MovementOnset
from rtbci.stages.motion.settings import TrackerSettings
from rtbci.stages.motion.steering import Steering
from rtbci.stages.motion.tracker_learner import TrackerLearner
from rtbci.streams.types import Block, Marker, Motion

_POSES = EventTemplate(Pose(t=0, decided_at=0, quaternion=(1, 0, 0, 0), moving=0))


class Tracker(Stage):
    settings_type = TrackerSettings
    settings: TrackerSettings
    learner_type = TrackerLearner
    required_stream = "motion"
    event_types = ("pose", "movement")

    def __init__(self, settings: TrackerSettings) -> None:
        super().__init__(settings)
        self._warnings = np.full(4, -math.inf)  # the newest; written by the EEG thread, so that no pose waits for it
        self._warning_count = 0
        self._has_eeg = False
        self._filter = (MixtureFilter if settings.method == "mixture" else InformedFilter)(TrackerParameters())
        self._finder, self._intent_classifier = MovementFinder(), IntentClassifier(settings, None)
        self._steering = Steering(settings.follow_above)
        self._no_intent_reason: str | None = None  # of the last movement

    def meet_earlier_stages(self, earlier: Sequence[Stage]) -> None:
        # By attribute, so that a tracker on its own imports none of the EEG's kernels.
        sources = [one for stage in earlier if isinstance(one := getattr(stage, "intent", None), IntentEvidence)]
        if sources and self.settings.use_eeg:
            self._intent_classifier = IntentClassifier(self.settings, sources[-1])
        elif self.settings.follow == "intended":
            raise InputError('stages.tracker.follow = "intended" needs the EEG. Put [stages.rp] before the tracker.')

    def load_fitted(self, fitted: Fitted) -> None:
        self._filter.use_parameters(fitted.read_parameters(TrackerParameters))

    def interrupt(self, reason: str) -> Iterable[Output]:
        self._has_eeg &= reason == "gap"
        return ()

    def process(self, block: Block) -> Iterable[Output]:
        self._has_eeg = self.settings.use_eeg
        return ()

    def mark(self, marker: Marker) -> Iterable[Output]:
        if marker.kind == "zero":
            self._steering.zeros_s.append(marker.t)
        return ()

    def hear(self, event: Event) -> Iterable[Output]:
        if isinstance(event, Rp):
            self._warnings[self._warning_count % len(self._warnings)] = event.decided_at
            self._warning_count += 1
        return ()

    def process_motion(self, motion: Motion) -> Iterator[Event]:
        warned = warned_at(motion.times, self._warnings, self.settings.warning_s) if self._has_eeg else None
        poses = self._filter.step(motion, warned)
        if motion.angular_velocities is not None:
            poses[:, ANGULAR_VELOCITY] = motion.angular_velocities
        # Unless they steer the pose, movements are looked for once the poses are out.
        changes = self._find_movements(motion) if self.settings.follow == "intended" else None
        self._steering.apply(poses, motion.times, changes or ())
        for t, (w, x, y, z, moving, *turning) in zip(motion.times.tolist(), poses.tolist(), strict=True):
            yield _POSES.make(
                t=t, decided_at=t, quaternion=(w, x, y, z), moving=moving, angular_velocity=tuple(turning)
            )
        for change in self._find_movements(motion) if changes is None else changes:
            if isinstance(change, Movement):
                yield change

    def _find_movements(self, motion: Motion) -> list[MovementOnset | MovementEnd | Movement]:
        changes = self._finder.push(motion)
        self._intent_classifier.waiting.extend(change for change in changes if isinstance(change, MovementOnset))
        if movements := self._intent_classifier.answers(motion.times.item(-1)):
            self._no_intent_reason = movements[-1].reason
        return [*changes, *movements]

    def end_of_data(self) -> Iterable[Output]:
        return self._intent_classifier.answers(math.inf)

    def status_message(self) -> str | None:
        if self.settings.follow == "intended" and self._no_intent_reason:
            return f"the pose stays still, since the last movement could not be judged ({self._no_intent_reason})"
        return None
