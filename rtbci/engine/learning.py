"""The pipeline's side of learning while it runs: it copies what the learners need, and times what they fit.

Once a second of data, a batch goes to the trainer. Whatever is fitted on it takes effect a fixed time later in the
data, which is time enough for a fit on another thread.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from rtbci.base.errors import InputError, Problems, log
from rtbci.base.limits import MAX_WAITING_STIMULI
from rtbci.base.lock import WriterLock
from rtbci.base.settings import Settings
from rtbci.base.threads import JobQueue, run_now
from rtbci.base.turns import run_in_turns
from rtbci.engine.backlog import MOST_HELD, LearnerBatch, PackedBlock
from rtbci.engine.config import Config
from rtbci.engine.model import Model
from rtbci.engine.trainer import LearnerState, Trainer, Update
from rtbci.events import Event
from rtbci.stages.contract import Learner, Output, Stage
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.types import Block, Marker, Motion

T = TypeVar("T")

BATCH_S = 1.0
FIRST_BATCH_S = 1.00037  # off every usual sampling grid, so that rounding never decides which batch a sample is in
LEAST_FIT_S, CHANNELS_PER_FIT_S = 2, 8  # the time allowed for a fit: 3 s at 8 channels, and 10 s at 64
MOST_BEHIND_S = 30.0  # a trainer that is further behind than this skips fits, or its backlog would grow for ever
MOST_PENDING = 60  # batches; only a stream that has stopped, while the other goes on, falls so far behind


@dataclass
class PendingUpdate:
    effect_s: float
    updates: Future[list[Update]]


class UpdateQueue:
    """The fits that one thread, for EEG or for motion, is to put into effect, in order. The other may add to them."""

    def __init__(self, learning: "Learning", for_motion: bool) -> None:
        self.waiting: deque[PendingUpdate] = deque()
        self._learning = learning
        self._for_motion = for_motion
        self._lock = threading.Lock()
        self._overrun_s = -math.inf  # how far decisions have gone on without a fit that was due

    def add(self, pending: PendingUpdate) -> None:
        """If too many wait, the oldest are merged, and models that a newer one replaces are dropped."""
        with self._lock:
            self.waiting.append(pending)
            while len(self.waiting) > MOST_PENDING and self.waiting[1].updates.done():
                older = self._own_updates(self.waiting.popleft())
                newer = self._own_updates(self.waiting[0])
                kept = [old for old in older if not any(new.replaces(old) for new in newer)]
                self.waiting[0].updates = Future()
                self.waiting[0].updates.set_result(kept + newer)

    def is_due(self, newest_s: float) -> bool:
        """Without the lock, so only for a queue that the asking thread also fills."""
        return bool(self.waiting) and self.waiting[0].effect_s <= newest_s

    def take(self, newest_s: float) -> tuple[float, list[Update]] | None:
        """The next updates that are due by `newest_s`, and their time."""
        with self._lock:
            while self.waiting and (first := self.waiting[0]).effect_s <= newest_s:
                if not (self._learning.waits_for_fits or first.updates.done()):
                    self._overrun_s = newest_s
                    return None
                if updates := self._own_updates(self.waiting.popleft()):
                    if first.effect_s <= self._overrun_s and any(one.fitted for one in updates):
                        self._learning.problem_log.report(
                            "model_late", "a new model came late, so a replay may decide a little differently."
                        )
                    return first.effect_s, updates
        return None

    def _own_updates(self, pending: PendingUpdate) -> list[Update]:
        return [update for update in pending.updates.result() if update.stage.follows_motion == self._for_motion]


class Tap(Stage):
    """Copies the EEG as it is at one place in the pipeline."""

    def __init__(self) -> None:
        super().__init__(Settings())
        self.blocks: list[PackedBlock] = []

    def process(self, block: Block) -> Iterable[Output]:
        self.blocks.append((block.samples.tobytes(), block.flags.tobytes(), block.times.tobytes()))
        return ()


class UncalibratedStage(Stage):
    """Holds the place of a stage that has no model yet, and the markers that have come ahead of their EEG."""

    def __init__(self, stage: Stage) -> None:
        super().__init__(Settings())
        self.stage, self.markers = stage, deque[Marker](maxlen=MAX_WAITING_STIMULI)

    def mark(self, marker: Marker) -> Iterable[Output]:
        self.markers.append(marker)
        return ()


class Learning(Learner):
    """The last stage of a pipeline that learns or adapts."""

    def __init__(self, config: Config, stages: dict[int, Stage], start: Model | None, path: Path | None) -> None:
        """The `stages`, given by place, learn from labels if there is a `path` for the model, and otherwise adapt."""
        super().__init__(Settings())
        self.problem_log, self._path = Problems(), path
        self._lock = WriterLock(path).hold() if path else None
        states = [_new_learner_state(config, place, start, labelled=path is not None) for place in stages]
        for state, stage in zip(states, stages.values(), strict=True):
            state.learner.meet_own_stage(stage.stage if isinstance(stage, UncalibratedStage) else stage)
        self._trainer = Trainer(config, states, start, path, self.problem_log)
        self._on_eeg = any(not one.stage.follows_motion for one in states)
        self.taps = {one.tap: Tap() for one in states} if self._on_eeg else {}
        self.for_eeg, self.for_motion = UpdateQueue(self, for_motion=False), UpdateQueue(self, for_motion=True)
        self._queues = [self.for_eeg] if self._on_eeg else []
        if any(one.stage.follows_motion for one in states):
            self._queues.append(self.for_motion)
        self._submit: Callable[[Callable[[], list[Update]]], Future[list[Update]]] = run_now
        self.waits_for_fits, self._last_fit_patience_s = True, math.inf
        self._messages: deque[Marker | Event] = deque(maxlen=MOST_HELD)
        self._motions: deque[Motion] = deque(maxlen=MOST_HELD)
        self.must_save = True  # whether it is an error if the last model cannot be written
        self._new_layout: Layout | None = None
        self._fit_s = float(LEAST_FIT_S)
        self._batch_at_s = self._newest_s = -math.inf

    def fit_in_background(self) -> None:
        """On another thread. A caller who reaches a fit's time before it is done waits, so results stay the same."""
        self._submit = JobQueue("learning").submit

    def fit_beside_decisions(self, last_fit_patience_s: float) -> None:
        """On another thread, with no waiting: a fit that is not done in time is counted, and takes effect late."""
        jobs = JobQueue("learning")
        self._submit = lambda job: jobs.submit(partial(run_in_turns, job))
        self.waits_for_fits, self._last_fit_patience_s = False, last_fit_patience_s

    def start(self, layout: Layout) -> None:
        if self._on_eeg:
            self.interrupt("gap")
            self._new_layout = layout
            self._fit_s = float(LEAST_FIT_S + math.ceil(len(layout.labels) / CHANNELS_PER_FIT_S))

    def process(self, block: Block) -> Iterable[Output]:
        if self._on_eeg:
            self._newest_s = block.times.item(-1)
            if self._newest_s >= self._batch_at_s:
                self._send_batches(block.times.item(0))
        return ()

    def process_motion(self, motion: Motion) -> Iterable[Event]:
        self._motions.append(motion)
        if not self._on_eeg:
            if abs(motion.times.item(0) - self._newest_s) > MOST_BEHIND_S:
                self._batch_at_s = -math.inf
            self._newest_s = motion.times.item(-1)
            self._send_batches(motion.times.item(0))
        return ()

    def mark(self, marker: Marker) -> Iterable[Output]:
        self._messages.append(marker if self._path else marker.without_labels())
        return ()

    def hear(self, event: Event) -> Iterable[Output]:
        self._messages.append(event)
        return ()

    def interrupt(self, reason: str) -> Iterable[Output]:
        if self._on_eeg and self._batch_at_s > -math.inf:
            self._batch_at_s = -math.inf
            self._send(self._take_batch(self._newest_s, reason))
            if reason == "clock_step":  # their time may never come again
                for pending in [one for own in self._queues for one in list(own.waiting)]:
                    pending.effect_s = -math.inf
        return ()

    def end_of_data(self) -> Iterable[Output]:
        if self._path is None:
            return ()
        last_fit = self._submit(partial(self._trainer.finish, self._take_batch(self._newest_s, "end_of_data")))
        try:
            updates = last_fit.result(None if self.waits_for_fits else self._last_fit_patience_s)
        except TimeoutError:
            log.info('the last few seconds are not in "%s": there was no time for another fit.', self._path)
            return ()
        except InputError as error:
            if self.must_save:
                raise
            self.problem_log.report("model_not_saved", str(error))
            return ()
        finally:
            self.close()
        overtaken = [taken[1] for own in self._queues for taken in iter(partial(own.take, math.inf), None)]
        if unready := self.status_message():
            if self.waits_for_fits and not self._trainer.has_model:
                raise InputError(f"nothing could be learned. {unready}")
            log.warning("%s", unready)
        events = [update.event for own in [*overtaken, updates] for update in own if update.event]
        end_s = self._newest_s if math.isfinite(self._newest_s) else 0.0
        return [event.model_copy(update={"t": end_s, "decided_at": end_s}) for event in events]

    def close(self) -> None:
        """Let other processes write the model. That also happens at the end of the data, and when this is freed."""
        if self._lock:
            self._lock.release()

    def status_message(self) -> str | None:
        notes = [
            f"stages.{one.stage.name} is not calibrated yet: {one.failure_reason or 'it waits for labelled markers.'}"
            for one in self._trainer.states
            if self._path and not one.stage.evidence_from and not self._trainer.has_good_model(one.stage.key)
        ]
        return " ".join(notes) or None

    def _send_batches(self, first_s: float) -> None:
        if self._batch_at_s == -math.inf:
            self._batch_at_s = first_s + FIRST_BATCH_S
        while self._batch_at_s <= self._newest_s:
            self._send(self._take_batch(self._batch_at_s, None))
            self._batch_at_s += BATCH_S

    def _take_batch(self, until_s: float, reason: str | None) -> LearnerBatch:
        batch = LearnerBatch(until_s, self._new_layout, {}, _drain(self._motions), _drain(self._messages), reason)
        for place, tap in self.taps.items():
            batch.blocks[place], tap.blocks = tap.blocks, []
        self._new_layout = None
        return batch

    def _send(self, batch: LearnerBatch) -> None:
        def keeps_up() -> bool:
            return self.waits_for_fits or self._newest_s < batch.until_s + MOST_BEHIND_S

        effect_s = batch.until_s + self._fit_s
        updates = self._submit(partial(self._trainer.step, batch, effect_s, keeps_up))
        for own in self._queues:
            own.add(PendingUpdate(effect_s, updates))


def _drain(items: deque[T]) -> list[T]:
    """Another thread may be adding to them."""
    return [items.popleft() for _ in range(len(items))]


def _new_learner_state(config: Config, place: int, start: Model | None, labelled: bool) -> LearnerState:
    stage = config.stages[place]
    assert stage.stage_type.learner_type
    learner = stage.stage_type.learner_type(stage.settings)
    learner.problem_log = Problems()
    learner.problem_log.quiet = True  # its stage reports the same faults
    learner.resume(start.fitted.get(stage.key) if start else None, labelled)
    # The samples stay as its stage gets them up to the next stage that cleans.
    cleaners = [i for i in range(place, len(config.stages)) if config.stages[i].stage_type.cleans]
    return LearnerState(stage, learner, tap=min(cleaners, default=len(config.stages)))
