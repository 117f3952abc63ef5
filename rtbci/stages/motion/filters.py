"""The two orientation filters, and their parameters."""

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
    """What an arm and its sensor are like, in radians. Model files use these names.

    `tracker_learner.py` fits them. The defaults, for use with no model, are guesses for human reaching.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    least_noise: PositiveFloat = 1e-9  # variance on each axis; the mixture also measures the noise as it goes
    start_per_s: PositiveFloat = 0.2
    warned_start_per_s: PositiveFloat = 1.0
    stop_per_s: PositiveFloat = 1.0
    drift: PositiveFloat = 1e-6  # rad²/s at rest
    agility: PositiveFloat = 3.0  # rad²/s³: the process noise of the gentler of two moving modes
    component_noise: PositiveFloat = 1e-4  # the informed filter's R
    high: PositiveFloat = 1e-2  # its Q1, per second
    low: PositiveFloat = 3e-4  # its Q2
    fixed: PositiveFloat = 3e-3  # its Q with no EEG


def warned_at(times: Floats, warnings: Floats, lasting_s: float) -> Floats:
    """1 for each time within `lasting_s` after one of the `warnings`, or else 0."""
    in_order = np.sort(np.concatenate([[-math.inf], warnings]))
    newest = in_order[in_order.searchsorted(times, "right") - 1]
    return np.asarray(times < newest + lasting_s, float)


class MixtureFilter:
    """An interacting multiple model (IMM) filter: a Kalman filter for rest, and two for steady turning.

    Each mode estimates an angle θ from the last pose, in rad, and a rate ω, in rad/s, on each axis:
        at rest   θ += noise of variance drift · dt,  ω = 0
        turning   θ += ω dt,  ω += noise of variance agility · dt
    Rest ends within a step with probability 1 − exp(−start_per_s · dt), and `warned_start_per_s` takes that rate's
    place after a readiness potential. The pose is the modes' mean, weighted by their posterior probabilities.
    """

    def __init__(self, parameters: TrackerParameters) -> None:
        self._state, self._tables = np.zeros(tracker.STATE_SIZE), np.zeros((2, 3, tracker.MODE_COLUMNS))
        self.use_parameters(parameters)

    def use_parameters(self, parameters: TrackerParameters) -> None:
        rates = parameters.start_per_s, parameters.warned_start_per_s, parameters.stop_per_s
        diffusions = parameters.drift, parameters.agility, FAST_AGILITY * parameters.agility
        self._tuning = np.array([parameters.least_noise, *rates, *diffusions])

    @property
    def prediction_error(self) -> float:
        """Squared, and summed over all samples so far."""
        return float(self._state[tracker.PREDICTION_ERROR])

    def step(self, motion: Motion, warned: Floats | None) -> Floats:
        """Poses, as (samples, POSE_COLUMNS). `warned` is from `warned_at`, or None without EEG."""
        poses = np.empty((len(motion.times), POSE_COLUMNS))
        warned = np.zeros(len(poses)) if warned is None else warned
        tracker.track_mixture(motion.quaternions, motion.times, warned, self._tuning, self._state, self._tables, poses)
        return poses


class InformedFilter:
    """Algorithm 1 of Enshaeifar et al., "A Regularised EEG Informed Kalman Filtering Algorithm", with F = H = I.

    q is the estimate and z the measured quaternion, each of shape (4,). α is 1 after a readiness potential, or else 0.
    With i = 1 for the high process noise Q and 2 for the low, and the measurement noise R:
        P_i += Q_i dt,  K_i = P_i / (P_i + R),  K = α K_1 + (1 − α) K_2
        q += K (z − q),  P_i = (1 − K)² P_i + K² R
    The last is the Joseph form, which the paper does not use: the blended gain is optimal for neither Q.
    """

    def __init__(self, parameters: TrackerParameters) -> None:
        self._tuning, self._state = parameters, np.zeros(6)
        self._time_s, self._last = -math.inf, np.zeros((1, 4))
        self.prediction_error = 0.0

    def use_parameters(self, parameters: TrackerParameters) -> None:
        self._tuning = parameters

    def smooth(self, motion: Motion, warned: Floats | None) -> tuple[Floats, Floats]:
        """The four components, not yet of unit length, and the time since the sample before each."""
        tuning = self._tuning
        out = np.empty_like(motion.quaternions)
        steps_s = np.diff(motion.times, prepend=self._time_s)
        steps_s[~((steps_s > 0) & (steps_s < tracker.RESTART_AFTER_S))] = FORGET_S
        self._time_s = motion.times[-1]
        low, alphas = (tuning.fixed, np.zeros(len(out))) if warned is None else (tuning.low, warned)
        self.prediction_error += tracker.track_informed(
            motion.quaternions, steps_s, alphas, tuning.high, low, tuning.component_noise, True, self._state, out
        )
        return out, steps_s

    def step(self, motion: Motion, warned: Floats | None) -> Floats:
        components, steps_s = self.smooth(motion, warned)
        quaternions = components / np.linalg.norm(components, axis=1, keepdims=True)
        turns = product(inverse(np.vstack([self._last, quaternions[:-1]])), quaternions)
        self._last = quaternions[-1:]
        moving = np.zeros(len(steps_s)) if warned is None else warned
        return np.column_stack([quaternions, moving, 2 * turns[:, 1:] / steps_s[:, None]])
