"""What a stage is: the one contract for built-in stages and for users' own. docs/architecture.md explains it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

from pydantic import BaseModel, ValidationError

from rtbci.base.arrays import Bools, Floats
from rtbci.base.errors import InputError, Problems
from rtbci.base.settings import Settings
from rtbci.events import Event
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.types import Block, Marker, Motion

P = TypeVar("P", bound=BaseModel)

# An event, or slow work that makes one. The service does such work on another thread.
Output = Event | Callable[[], Event]


@dataclass
class ScoredStimuli:
    """A calibration's labelled stimuli, each scored by a model that had not seen it.

    A learner whose stage publishes `p300` events may give this as `Fitted.held_out`. The selection stage then learns
    how far overlapping flashes can be trusted, and the report draws the scores.

    Args:
        markers: The stimuli, in order of time.
        times: Their onsets in seconds, shape (stimuli,), on one time line for all recordings.
        targets: Their labels, shape (stimuli,).
        log_bayes_factors: Their scores, shape (stimuli,).

    >>> import numpy as np, rtbci
    >>> flash = rtbci.Marker("stimulus", t=1.0, onset_s=1.0, text="target", target=True)
    >>> rtbci.ScoredStimuli([flash], np.array([1.0]), np.array([True]), np.array([2.3])).targets.sum().item()
    1
    """

    markers: list[Marker]
    times: Floats
    targets: Bools
    log_bayes_factors: Floats


@dataclass
class Fitted:
    """What calibration taught one stage. All but `held_out` is kept in the model file, with no pickle.

    Args:
        arrays: Finite numbers of any shape, by name. They are stored as float64.
        parameters: Anything else that the stage needs, as JSON values.
        figures: Cross-validated quality for people to read, such as `{"auc": 0.87}`.
        warning: Why the model should not be used, or None if it is good enough.
        held_out: Out-of-fold results for later stages and the report, such as `ScoredStimuli`.
        examples: How many labelled stimuli or movements it was fitted on.
        proved: For a fit that has also learned from the service's own decisions, the last one that labels proved.
            The service can go back to that.

    >>> import numpy as np, rtbci
    >>> fitted = rtbci.Fitted({"weights": np.zeros(8)}, figures={"auc": 0.87})
    >>> fitted.require(weights=(8,))
    """

    arrays: dict[str, Floats]
    parameters: dict[str, Any] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)
    warning: str | None = None
    held_out: Any = None
    examples: int = 0
    proved: "Fitted | None" = None

    def require(self, **shapes: tuple[int, ...]) -> None:
        """Raise `InputError` unless these arrays are there, with these shapes."""
        # Kernels check no bounds and NumPy broadcasts, so an array of another shape must reach neither.
        for name, shape in shapes.items():
            if name not in self.arrays or self.arrays[name].shape != shape:
                raise damaged_model(name)

    def read_parameters(self, kind: type[P]) -> P:
        """`parameters` as the pydantic class `kind`. Raises `InputError` if they do not fit it."""
        try:
            return kind.model_validate(self.parameters)
        except ValidationError as error:
            raise damaged_model(".".join(map(str, error.errors()[0]["loc"])) or "parameters") from None


def damaged_model(part: str) -> InputError:
    return InputError(f'the model is damaged: "{part}" does not fit the rest. Calibrate again.')


class Stage:
    """One step of the pipeline. Override what you need; each hook returns or yields the events it gives rise to.

    Name your class in a config as `kind = "file.py:Class"` or `"module:Class"`; in a dict, `kind` may be the class.

    Args:
        settings: The keys of the stage's table, as an instance of `settings_type`.

    Attributes:
        settings_type: A subclass of `Settings` that declares the table's keys.
        cleans: True if it changes the samples for the stages after it.
        required_stream: The stream that it cannot do without: "eeg", "motion" or None.
        event_types: The types of event that it publishes. With "p300" among them, it can feed the selection stage.
        learner_type: The `Learner` that calibrates it, if it learns.
        requires_model: True if it cannot run without what its learner fitted.
        runs_while_uncalibrated: While learning from nothing, a stage that requires a model gets no calls until it has
            one. Set this to get them all the same, for instance to answer each stimulus with a reason.
        problem_log: `problem_log.report(kind, message)` counts a fault in `status`, and logs each kind once.

    >>> import numpy as np, rtbci
    >>> class Peaks(rtbci.Stage):
    ...     def process(self, block):
    ...         for t in block.times[block.samples.max(axis=1) > 100]:
    ...             yield rtbci.events.Event(type="peak", t=t, decided_at=t)
    >>> eeg_uv = np.random.default_rng(0).normal(0, 10, (500, 2))
    >>> eeg_uv[250, 0] = 150
    >>> recording = rtbci.Recording.from_arrays(eeg_uv, rate_hz=250, labels=["Cz", "Pz"])
    >>> events = rtbci.process({"stages": {"peaks": {"kind": Peaks}}}, recording)
    >>> [round(event.t, 3) for event in events if event.type == "peak"]
    [1.0]
    """

    settings_type: ClassVar[type[Settings]] = Settings
    cleans: ClassVar[bool] = False
    required_stream: ClassVar[str | None] = "eeg"
    event_types: ClassVar[tuple[str, ...]] = ()
    learner_type: ClassVar["type[Learner] | None"] = None
    requires_model: ClassVar[bool] = False
    runs_while_uncalibrated: ClassVar[bool] = False

    problem_log: Problems

    def __init__(self, settings: Any) -> None:
        self.settings = settings

    def meet_earlier_stages(self, earlier: Sequence["Stage"]) -> None:
        """Called once, for a stage that reads what an earlier one holds but does not publish."""

    def load_fitted(self, fitted: Fitted) -> None:
        """Take what the learner fitted. Called before `start`, and while learning again between any two blocks.

        Decisions wait for such a later call, so keep it short and keep the stage's state: the learner can do slow
        preparation in its `fit`. For a stage that requires motion, later calls come on the motion thread.
        """

    def start(self, layout: Layout) -> None:
        """EEG is about to come, for the first time or again. Reset all state."""

    def process(self, block: Block) -> Iterable[Output]:
        """Take the next samples. A stage that cleans changes `block.samples` in place."""
        return ()

    def process_motion(self, motion: Motion) -> Iterable[Event]:
        """Take the next motion samples. Live, this runs on a thread of its own, so that it never waits for EEG."""
        return ()

    def mark(self, marker: Marker) -> Iterable[Output]:
        """Take a marker, which may come before or after its EEG. Only a learner sees its label."""
        return ()

    def hear(self, event: Event) -> Iterable[Output]:
        """Take an event from an earlier stage."""
        return ()

    def interrupt(self, reason: str) -> Iterable[Output]:
        """The next block will not follow on from the last. After any reason but "gap", stop waiting for samples."""
        return ()

    def end_of_data(self) -> Iterable[Output]:
        """Finish: the recording has ended or the service is stopping. In calibration, another recording may follow."""
        return ()

    def adapts_in_use(self) -> bool:
        """Whether its learner should run beside it even with no `learn`, seeing events but no labels."""
        return False

    def status_message(self) -> str | None:
        """Something that the user should know now, for `status`. Live, another thread asks."""
        return None

    def seconds_to_decision(self) -> float:
        """About how much more EEG its next urgent event waits for. Nothing calls this any more."""
        return math.inf

    def display_events(self) -> Iterable[Event]:
        """What a display should show since the last call. Only called while one is watching."""
        return ()


@dataclass(frozen=True)
class SinceLastFit:
    """What has happened since a learner was last fitted while running.

    Args:
        seconds: Of data.
        new_labels: Labelled stimuli and `onset` markers.
        all_labels: The same, since the start.
        refitted: The earlier stages that have just been fitted again, named as in `Learner.fit`.

    >>> import rtbci
    >>> rtbci.Learner(rtbci.Settings()).wants_fit(rtbci.SinceLastFit(seconds=10, new_labels=50, all_labels=100))
    True
    """

    seconds: float
    new_labels: int
    all_labels: int
    refitted: frozenset[str] = frozenset()


@dataclass(frozen=True)
class RefitPolicy:
    """When a learner is fitted again while running. The values are guesses that trade CPU for a fresh model."""

    growth: float = 0.15  # the share of its examples that must be new
    soonest_s: float = 5.0
    latest_s: float = 60.0  # after this long, `least_new` examples are enough
    least_new: int = 1

    def is_due(self, since_fit_s: float, new_examples: int, all_examples: int) -> bool:
        if new_examples < self.least_new or since_fit_s < self.soonest_s:
            return False
        return new_examples >= self.growth * all_examples or since_fit_s >= self.latest_s


class Learner(Stage):
    """Gathers what a stage learns from, and fits it. It gets the stage's settings and samples, and also the labels.

    In calibration it stands in its stage's place. While learning or adapting it runs beside the stage, on another
    thread and a few seconds behind, and also hears every stage's events but poses. What its hooks return is never
    published.

    >>> import numpy as np, rtbci
    >>> class OffsetLearner(rtbci.Learner):
    ...     total_uv, count = 0.0, 0
    ...     def process(self, block):
    ...         self.total_uv += block.samples.sum(axis=0)
    ...         self.count += len(block.times)
    ...         return ()
    ...     def fit(self, earlier):
    ...         return rtbci.Fitted({"offsets_uv": self.total_uv / self.count})
    >>> class Offset(rtbci.Stage):
    ...     learner_type = OffsetLearner
    >>> eeg_uv = np.random.default_rng(0).normal(300, 5, (2500, 1))
    >>> recording = rtbci.Recording.from_arrays(eeg_uv, rate_hz=250, labels=["Cz"])
    >>> model = rtbci.calibrate({"stages": {"offset": {"kind": Offset}}}, [recording])
    >>> model.fitted["offset"].arrays["offsets_uv"].round()
    array([300.])
    """

    def fit(self, earlier: Mapping[str, Fitted]) -> Fitted:
        """Fit on all that has come so far. Raise `InputError` if that is too little; more may come later.

        `earlier` holds what the stages before this one were fitted to: by kind, or by table name for your own.
        """
        raise NotImplementedError

    def meet_own_stage(self, stage: Stage) -> None:
        """Called once if it is to run beside `stage`, for a learner that reads what that has already worked out.

        The stage runs on another thread and ahead of the learner, so read only what it no longer changes.
        """

    def resume(self, fitted: Fitted | None, labelled: bool) -> None:
        """Called first, and only when it is to run beside its stage, which starts from `fitted`.

        Labels will come if `labelled`; otherwise it is adapting. It may be fitted many times and run for days, so it
        should bound its memory, and allow for the repeated tries before it calls a fit good enough.
        """

    def wants_fit(self, since: SinceLastFit) -> bool:
        """Asked after each second of data while running. Go by the data alone, so that a replay decides alike."""
        return RefitPolicy().is_due(since.seconds, since.new_labels, since.all_labels)

    def reason_to_revert(self) -> str | None:
        """Asked before `wants_fit`. A word for the sign that the model has gone bad sends it back to the proved one."""
        return None

    def revert_to(self, proved: Fitted) -> None:
        """Its stage is going back to this fit. Forget what has been learned without labels."""
