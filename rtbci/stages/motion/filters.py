"""The two orientation filters, and the parameters of noise and agility that they work with."""

import math

import numpy as np
from pydantic import BaseModel, ConfigDict, PositiveFloat

from rtbci.base.arrays import Floats
from rtbci.kernels import tracker
from rtbci.streams.motion.angles import inverse, product
from rtbci.streams.types import Motion

# Columns of the poses that a filter gives.
QUATERNION, MOVING, ANGULAR_VELOCITY = slice(0, 4), 4, slice(5, 8)
POSE_COLUMNS = 8

FAST_AGILITY = 20.0  # times the gentle one
FORGET_S = 1e9  # a step so long that nothing is known after it


class TrackerParameters(BaseModel):
    """What an arm and its sensor are like, in radians. The defaults, for use with no model, suit human reaching."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    least_noise: PositiveFloat = 1e-9  # variance on each axis; the mixture also measures the noise as it goes
    start_per_s: PositiveFloat = 0.2
    warned_start_per_s: PositiveFloat = 1.0
    stop_per_s: PositiveFloat = 1.0
    drift: PositiveFloat = 1e-6  # rad²/s at rest
    agility: PositiveFloat = 3.0  # rad²/s³, of the gentler of two moving modes
    component_noise: PositiveFloat = 1e-4  # the informed filter's R
    high: PositiveFloat = 1e-2  # its Q1, per second
    low: PositiveFloat = 3e-4  # its Q2
    fixed: PositiveFloat = 3e-3  # its Q with no EEG


def warned_at(times: Floats, warnings: Floats, lasting_s: float) -> Floats:
    """1 for each time within `lasting_s` after one of the `warnings`, or else 0."""
    warned = np.empty(len(times))
    tracker.mark_warned(times, warnings, lasting_s, warned)
    return warned


class MixtureFilter:
    """Mixes a model of rest with two of steady turning."""

    def __init__(self, parameters: TrackerParameters) -> None:
        self._state, self._tables = np.zeros(tracker.STATE_SIZE), np.zeros((2, 3, tracker.MODE_COLUMNS))
        self.use_parameters(parameters)

    def use_parameters(self, parameters: TrackerParameters) -> None:
        rates = parameters.start_per_s, parameters.warned_start_per_s, parameters.stop_per_s
        diffusions = parameters.drift, parameters.agility, FAST_AGILITY * parameters.agility
        self._parameters = np.array([parameters.least_noise, *rates, *diffusions])

    @property
    def prediction_error(self) -> float:
        """Squared, and summed over all samples so far."""
        return float(self._state[tracker.PREDICTION_ERROR])

    def step(self, motion: Motion, warned: Floats | None) -> Floats:
        """A pose for each sample. `warned` is None without EEG."""
        poses = np.empty((len(motion.times), POSE_COLUMNS))
        warned = np.zeros(len(poses)) if warned is None else warned
        tracker.track_mixture(
            motion.quaternions, motion.times, warned, self._parameters, self._state, self._tables, poses
        )
        return poses


class InformedFilter:
    """Enshaeifar et al.'s: a warning blends the gains for high and for low process noise."""

    def __init__(self, parameters: TrackerParameters) -> None:
        self._parameters, self._state = parameters, np.zeros(6)
        self._time_s, self._last = -math.inf, np.zeros((1, 4))
        self.prediction_error = 0.0

    def use_parameters(self, parameters: TrackerParameters) -> None:
        self._parameters = parameters

    def smooth(self, motion: Motion, warned: Floats | None) -> tuple[Floats, Floats]:
        """The four components, not yet of unit length, and the time since the sample before each."""
        parameters, out = self._parameters, np.empty_like(motion.quaternions)
        steps_s = np.diff(motion.times, prepend=self._time_s)
        steps_s[~((steps_s > 0) & (steps_s < tracker.RESTART_AFTER_S))] = FORGET_S
        self._time_s = motion.times[-1]
        low, alphas = (parameters.fixed, np.zeros(len(out))) if warned is None else (parameters.low, warned)
        self.prediction_error += tracker.track_informed(
            motion.quaternions,
            steps_s,
            alphas,
            parameters.high,
            low,
            parameters.component_noise,
            True,
            self._state,
            out,
        )
        return out, steps_s

    def step(self, motion: Motion, warned: Floats | None) -> Floats:
        components, steps_s = self.smooth(motion, warned)
        quaternions = components / np.linalg.norm(components, axis=1, keepdims=True)
        turns = product(inverse(np.vstack([self._last, quaternions[:-1]])), quaternions)
        self._last = quaternions[-1:]
        moving = np.zeros(len(steps_s)) if warned is None else warned
        return np.column_stack([quaternions, moving, 2 * turns[:, 1:] / steps_s[:, None]])
