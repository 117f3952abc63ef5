"""Finds each movement as soon as the motion shows it, and traces it back to its onset.

A movement from rest sets out as a power of time. That shape is tried at each possible onset in the last moments,
against the noise and tremor that this sensor has shown at rest. Weighed by their evidence, they give the estimate.

On each of three axes, the window's angles in rad are y = a·s + noise of covariance Σ, with the shape
s = (time since onset / age)^power and a turn a ~ Normal(0, τ²). With p = sᵀΣ⁻¹s and the estimate â = sᵀΣ⁻¹y / p:
    log Bayes factor = |â|² p · τ²p / (2 (1 + τ²p)) − (3/2) log(1 + τ²p)
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.kernels import binning
from rtbci.streams.ring import Ring
from rtbci.streams.types import Motion


@dataclass(frozen=True)
class OnsetTuning:
    """Guesses, tried on simulated reaches and on no real limb. `benchmarks/tracker.py` measures their outcome."""

    step_s: float = 0.02
    window_s: float = 1.1  # rest, and then the movement's start
    ages_s: tuple[float, float] = (0.04, 0.5)  # how long ago a movement may have begun
    power: float = 2.5  # a minimum-jerk reach starts as time cubed and soon flattens
    usual_turn_rad: float = math.radians(2.6)  # about each axis, `usual_age_s` into a movement
    usual_age_s: float = 0.2
    threshold: float = 7.0  # a log Bayes factor; with 2° of noise, rest passes it a few times an hour
    least_turn_rad: float = math.radians(1.5)  # less than this is sway, however precise the sensor
    least_noise_rad: float = math.radians(0.02)
    still_s: float = 0.2  # of windows that show nothing, before the next movement may begin
    noise_memory_s: float = 30.0
    quiet_factor: float = 2.5  # a window is rest unless it varies this much more than the quietest quarter do
    white_share: float = 0.02  # added to the noise, whose spectrum is only roughly known


TUNING = OnsetTuning()
WINDOW = round(TUNING.window_s / TUNING.step_s)  # in bins


class MovementOnset(NamedTuple):
    onset_s: float
    found_s: float  # the time of the sample that showed it
    before: Floats  # the orientation at rest


class MovementEnd(NamedTuple):
    found_s: float


class _OnsetTemplates:
    """A movement's shape for each possible onset, and the filter that measures it under the noise seen so far."""

    def __init__(self) -> None:
        first, last = (round(age_s / TUNING.step_s) for age_s in TUNING.ages_s)
        ages = np.arange(first, last + 1)
        self._ages_s = ages * TUNING.step_s
        since_onset = np.arange(1 - WINDOW, 1) + ages[:, None]
        self._shapes = (np.maximum(since_onset, 0) / ages[:, None]) ** TUNING.power  # each ends at 1
        self._lags = np.abs(np.arange(WINDOW)[:, None] - np.arange(WINDOW))
        self._autocovariances: deque[Floats] = deque(maxlen=round(TUNING.noise_memory_s / TUNING.window_s))
        self._filters: Floats | None = None  # (ages, bins): a window of quaternions to each shape's turn so far
        self._prior_variances = (TUNING.usual_turn_rad * (self._ages_s / TUNING.usual_age_s) ** TUNING.power) ** 2

    def learn_noise(self, window: Floats) -> None:
        """Take one more window of motion, which may or may not be rest."""
        apart_rad = 2 * (window - window.mean(0))
        spectrum = np.abs(np.fft.rfft(apart_rad, 2 * WINDOW, axis=0)) ** 2
        self._autocovariances.append(np.fft.irfft(spectrum.sum(1))[:WINDOW] / (3 * WINDOW))
        autocovariances = np.array(self._autocovariances)
        variances = autocovariances[:, 0]
        quietest = np.sort(variances)[len(variances) // 4]
        covariances = autocovariances[variances <= TUNING.quiet_factor * quietest].mean(0)
        # The fewer the windows, the less their spectrum is believed.
        white = covariances[0] * (TUNING.white_share + 1 / len(autocovariances)) + TUNING.least_noise_rad**2
        precision = np.linalg.inv(covariances[self._lags] + white * np.eye(WINDOW))
        level = precision.sum(0)
        precision -= np.outer(level, level) / level.sum()  # the orientation at rest is unknown
        weighted = self._shapes @ precision
        precisions = (weighted * self._shapes).sum(1)
        self._filters = 2 * weighted / precisions[:, None]  # a quaternion changes by half the angle
        signal_to_noise = self._prior_variances * precisions
        self._gains = precisions * signal_to_noise / (1 + signal_to_noise) / 2
        self._penalties = 3 / 2 * np.log1p(signal_to_noise)

    def onset_age_s(self, window: Floats) -> float | None:
        """How long ago a movement began, if the window shows one."""
        if self._filters is None:
            return None
        turns = self._filters @ window
        squared_turns = np.einsum("ij,ij->i", turns, turns)
        log_bayes_factors = squared_turns * self._gains - self._penalties
        best = log_bayes_factors.argmax()
        if log_bayes_factors.item(best) < TUNING.threshold or squared_turns.item(best) < TUNING.least_turn_rad**2:
            return None
        posterior = np.exp(log_bayes_factors - log_bayes_factors[best])
        return float(posterior @ self._ages_s / posterior.sum())


class MovementFinder:
    """Causal, and the same however the samples are chunked."""

    def __init__(self) -> None:
        self._binning = np.zeros(binning.STATE_SIZE)
        self._window, self._templates = Ring(WINDOW, 4), _OnsetTemplates()
        self._count = 0  # bins since the last gap
        self._moving = False
        self._still_for = 0  # bins

    def push(self, motion: Motion) -> list[MovementOnset | MovementEnd]:
        times = motion.times
        span_s = binning.LONGEST_GAP_S
        if len(times) > 1:
            span_s += float(np.clip(np.diff(times), 0, binning.LONGEST_GAP_S).sum())
        bins = np.empty((len(times) + int(span_s / TUNING.step_s) + 1, binning.BIN_COLUMNS))
        count = binning.bin_orientations(motion.quaternions, times, TUNING.step_s, self._binning, bins)
        return [change for row in range(count) if (change := self._take(bins[row : row + 1]))]

    def _take(self, row: Floats) -> MovementOnset | MovementEnd | None:
        if row.item(binning.RESTARTS):
            self._count = self._still_for = 0
        self._window.extend(row[:, :4])
        self._count += 1
        if self._count < WINDOW:
            return None
        window = self._window.view()
        change = self._decide(self._templates.onset_age_s(window), row)
        if self._count % WINDOW == 0:
            self._templates.learn_noise(window)
        return change

    def _decide(self, age_s: float | None, row: Floats) -> MovementOnset | MovementEnd | None:
        shows = age_s is not None
        rested = self._still_for * TUNING.step_s >= TUNING.still_s
        self._still_for = 0 if shows else self._still_for + 1
        if age_s is not None and rested and not self._moving:
            self._moving = True
            before = self._window.view()[: WINDOW - round(age_s / TUNING.step_s)].mean(0)
            onset_s = row.item(binning.TIME) - age_s
            return MovementOnset(onset_s, row.item(binning.KNOWN_AT), before / np.linalg.norm(before))
        if self._moving and rested and not shows:
            self._moving = False
            return MovementEnd(row.item(binning.KNOWN_AT))
        return None
