"""A simulated arm: smooth reaches between rests, seen through tremor and a noisy sensor."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pydantic import Field

from rtbci.base.arrays import Floats
from rtbci.base.settings import Settings
from rtbci.streams.info import Channel
from rtbci.streams.motion.angles import from_rotation_vectors, product

ARM_CHANNELS = tuple(Channel(f"q{part}", "quaternion") for part in "wxyz")


class ReachingSettings(Settings):
    rate: float = Field(100.0, ge=10, le=2000)
    rest_s: tuple[float, float] = (5.0, 9.0)  # the shortest and the longest
    first_s: float = Field(4.0, ge=0)
    noise_deg: float = Field(2.0, ge=0)
    tremor_deg: float = Field(1.0, ge=0)
    tremor_hz: float = Field(5.0, gt=0)
    markers: bool = True  # an `onset` marker for each of the person's own movements
    pushed_share: float = Field(0.0, ge=0, le=1)  # of movements: a push looks like a reach, but the EEG shows nothing


class Reach(NamedTuple):
    onset_s: float
    duration_s: float
    turn_rad: Floats  # a rotation vector
    intended: bool

    def done(self, times: Floats) -> Floats:
        """The turn so far at each time, on a path of minimum jerk."""
        share = np.clip((times - self.onset_s) / self.duration_s, 0, 1)[:, None]
        turns: Floats = self.turn_rad * share**3 * (10 - 15 * share + 6 * share**2)
        return turns


def plan_reaches(settings: ReachingSettings, random: np.random.Generator, until_s: float = math.inf) -> Iterator[Reach]:
    aim, onset_s = np.zeros(3), settings.first_s
    while onset_s < until_s:
        direction = random.standard_normal(3) - aim  # tends back towards the middle
        turn_rad = direction / np.linalg.norm(direction) * np.radians(random.uniform(25, 70))
        duration_s = random.uniform(0.6, 1.0)
        pushed = settings.pushed_share > 0 and random.random() < settings.pushed_share
        rest_s = max(0.0, random.uniform(min(settings.rest_s), max(settings.rest_s)))
        yield Reach(onset_s, duration_s, turn_rad, intended=not pushed)
        aim, onset_s = aim + turn_rad, onset_s + (1 + rest_s)


def measure(
    settings: ReachingSettings, true: Floats, times: Floats, phases: Floats, random: np.random.Generator
) -> Floats:
    """What the sensor makes of the `true` quaternions, with a tremor of these `phases` on its three axes."""
    tremor_deg = settings.tremor_deg * np.sin(2 * np.pi * settings.tremor_hz * times[:, None] + phases)
    errors_deg = tremor_deg + random.normal(0, settings.noise_deg, tremor_deg.shape)
    return product(true, from_rotation_vectors(np.radians(errors_deg)))


def simulate_arm(
    settings: ReachingSettings, duration_s: float, random: np.random.Generator
) -> tuple[Floats, Floats, Floats, list[float]]:
    """Times, the measured and the true quaternions (w x y z), and the onsets of the person's own movements."""
    times = np.arange(round(duration_s * settings.rate)) / settings.rate
    reaches = list(plan_reaches(settings, random, until_s=duration_s - 1.5))
    true = from_rotation_vectors(sum((reach.done(times) for reach in reaches), np.zeros((len(times), 3))))
    measured = measure(settings, true, times, random.uniform(0, 7, 3), random)
    return times, measured, true, [reach.onset_s for reach in reaches if reach.intended]
