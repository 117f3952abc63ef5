"""From the filtered orientation to the published one: a zero that the user has set, and movements left out."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.events import Movement
from rtbci.stages.motion.filters import ANGULAR_VELOCITY, MOVING, QUATERNION
from rtbci.stages.motion.movements import MovementEnd, MovementOnset
from rtbci.streams.motion.angles import IDENTITY, inverse, product

MOST_WAITING_ZEROS = 16

_Change = MovementOnset | MovementEnd | Movement | None  # None: the present orientation becomes zero


class Steering:
    """The pose is a fixed offset and then the filtered orientation, or else is held still.

    Like a mouse that is lifted and put down, a movement that is left out changes the offset and not the pose.
    """

    def __init__(self, follow_above: float) -> None:
        self.zeros_s: deque[float] = deque(maxlen=MOST_WAITING_ZEROS)  # any thread may add a time
        self._follow_above = follow_above
        self._offset: Floats | None = None
        self._held: Floats | None = None
        self._held_for_s = 0.0  # the onset of the movement that it is held for

    def apply(
        self, poses: Floats, times: Floats, changes: Sequence[MovementOnset | MovementEnd | Movement] = ()
    ) -> None:
        """Changes `poses` in place. With `changes`, the pose is held from an onset until it proves intended."""
        if not (changes or self.zeros_s or self._offset is not None):
            return
        timed: list[tuple[float, _Change]] = [(t, None) for t in self._due_zeros(times.item(-1))]
        timed += [(one.decided_at if isinstance(one, Movement) else one.found_s, one) for one in changes]
        done = 0
        for t, change in sorted(timed, key=lambda pair: pair[0]):
            row = max(done, min(int(np.searchsorted(times, t)), len(times) - 1))
            self._steer(poses[done:row])
            self._take(change, poses[row, QUATERNION])
            done = row
        self._steer(poses[done:])

    def _due_zeros(self, now_s: float) -> list[float]:
        every = [self.zeros_s.popleft() for _ in range(len(self.zeros_s))]
        self.zeros_s.extend(t for t in every if t > now_s)
        return [t for t in every if t <= now_s]

    def _take(self, change: _Change, orientation: Floats) -> None:
        if self._offset is None:
            self._offset = IDENTITY
        if change is None:
            self._offset = inverse(orientation)
            self._held = None if self._held is None else IDENTITY
        elif isinstance(change, MovementOnset):
            self._held, self._held_for_s = product(self._offset, change.before), change.onset_s
        elif isinstance(change, Movement):
            if change.t == self._held_for_s and (change.intended or 0) >= self._follow_above:
                self._held = None
        elif self._held is not None:
            self._offset, self._held = product(self._held, inverse(orientation)), None

    def _steer(self, poses: Floats) -> None:
        if self._held is not None:
            poses[:, QUATERNION], poses[:, MOVING], poses[:, ANGULAR_VELOCITY] = self._held, 0, 0
        elif self._offset is not None:
            poses[:, QUATERNION] = product(self._offset, poses[:, QUATERNION])
