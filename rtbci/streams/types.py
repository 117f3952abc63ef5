"""What flows through the pipeline."""

from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Literal

from rtbci.base.arrays import Flags, Floats

MarkerKind = Literal["stimulus", "onset", "trial", "end", "zero", "revert"]


@dataclass(slots=True)
class Block:
    """Up to a second of consecutive EEG. The arrays are reused: copy what you keep.

    Args:
        samples: In microvolts and always finite, shape (samples, channels).
        flags: The same shape; not 0 where a value is missing, flat, railed or follows a jump.
        times: In seconds and increasing, shape (samples,).

    >>> import numpy as np, rtbci
    >>> block = rtbci.Block(np.zeros((5, 2)), np.zeros((5, 2), np.uint8), np.arange(5) / 250)
    >>> block.samples[(block.flags == 0).all(axis=1)].shape
    (5, 2)
    """

    samples: Floats
    flags: Flags
    times: Floats


@dataclass(slots=True)
class Motion:
    """Usable orientation samples.

    Args:
        quaternions: Of unit length and in the order w x y z, shape (samples, 4).
        times: In seconds, shape (samples,).
        angular_velocities: In radians a second about the sensor's axes, shape (samples, 3); None without a gyroscope.

    >>> import numpy as np, rtbci
    >>> motion = rtbci.Motion(np.array([[0.5, 0.5, 0.5, 0.5]]), np.array([1.0]))
    >>> np.degrees(2 * np.arccos(motion.quaternions[:, 0])).round()
    array([120.])
    """

    quaternions: Floats
    times: Floats
    angular_velocities: Floats | None = None


@dataclass(frozen=True, slots=True)
class Marker:
    """A marker that was understood. Those that describe the same event have been merged into one.

    Args:
        kind: "stimulus", "onset" (of a movement), "trial", "end" (of a trial), "zero" (of poses) or "revert".
        t: Its stamp, in seconds.
        onset_s: When the thing happened: `t` plus `markers.delay_s`.
        text: As it was sent.
        items: A trial's choices, or those that a flash shows.
        prior: A trial's probability for each choice.
        target: A stimulus's label, as sent or from its trial's cue. A stage that decides always sees None.
        cue: A trial's label: the choice that the person was told to attend to. A stage that decides always sees None.
        columns: A trial's choices lie on a board of this width, row by row.
        context: The text typed before a trial.
        confidence: Replaces the selection stage's setting for this trial.
        idle_probability: The same.
        condition: A stimulus's name in `markers.conditions`. It is a label: a stage that decides always sees None.
        number: Counts the stimuli from 0. The event that answers this one gives it as `stimulus_number`.
        had_cue: `without_labels` has taken a cue out. It does not tell which.

    >>> import rtbci
    >>> flash = rtbci.Marker("stimulus", t=1.0, onset_s=1.03, text="2", items=("A", "B"), target=True)
    >>> flash.without_labels().items, flash.without_labels().target
    (('A', 'B'), None)
    """

    kind: MarkerKind
    t: float
    onset_s: float
    text: str
    items: tuple[str, ...] | None = None
    prior: tuple[float, ...] | None = None
    target: bool | None = None
    cue: str | None = None
    columns: int | None = None
    context: str | None = None
    confidence: float | None = None
    idle_probability: float | None = None
    condition: str | None = None
    number: int | None = None
    had_cue: bool = False

    @property
    def label(self) -> str | None:
        """A stimulus's `condition`, or else "target" or "nontarget" if it is known to be one."""
        return self.condition or {True: "target", False: "nontarget", None: None}[self.target]

    def without_labels(self) -> "Marker":
        """The marker as a stage that decides may see it: with no `target`, `cue` or `condition`."""
        if self.target is None and self.cue is None and self.condition is None:
            return self
        return replace(self, target=None, cue=None, condition=None, had_cue=self.had_cue or self.cue is not None)

    def agrees_with(self, other: "Marker") -> bool:
        """Whether both could describe the same event. One may tell more than the other."""
        return self.kind == other.kind and all(
            own is None or theirs is None or own == theirs
            for own, theirs in zip(details_of(self), details_of(other), strict=True)
        )

    def completed_by(self, other: "Marker") -> "Marker":
        """This marker, with what only `other` tells."""
        added = {name: getattr(other, name) for name in _DETAILS if getattr(self, name) is None}
        return replace(self, **added)


_DETAILS = "items", "prior", "target", "cue", "columns", "context", "confidence", "idle_probability", "condition"
details_of = attrgetter(*_DETAILS)  # in the order of `Marker`'s fields; quicker to copy than with `replace`
