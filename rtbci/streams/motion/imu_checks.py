"""Holds a raw sensor's values against physics, since a wrong unit gives an orientation that looks plausible."""

from dataclasses import dataclass

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError
from rtbci.streams.motion.channels import GRAVITY, Axes


@dataclass(frozen=True)
class UnitCheckTuning:
    """Guesses, set by the size of the mistakes: g and m/s² differ 10-fold, and degrees and radians 57-fold."""

    window_s: float = 0.5
    gravity_factor: float = 3.0  # an accelerometer's median size lies within this factor of gravity
    fastest_rad_s: float = 70.0  # 4000°/s, the widest range that gyroscopes have
    clear_tilt_rad: float = 0.15  # a change of tilt that noise does not explain
    steady_m_s2: float = 0.3  # an accelerometer that varies less lies still
    scale_factor: float = 12.0  # gyroscope and accelerometer disagree if their tilts differ by more
    same_direction: float = 0.7  # the cosine between two changes of tilt that are the same movement
    windows_to_refuse: int = 4  # more against the unit than for it
    windows_to_trust: int = 10  # more for the unit than against it


TUNING = UnitCheckTuning()


class UnitCheck:
    """Raises `InputError` once the values have contradicted a unit, and stops looking once they have borne both out."""

    def __init__(self, name: str, gyroscope: Axes, accelerometer: Axes) -> None:
        self._name, self._gyroscope, self._accelerometer = name, gyroscope, accelerometer
        self._rows: list[Floats] = []
        self._held_s = 0.0
        self._for_gravity = self._for_rates = 0

    def add(self, rates: Floats, accelerations: Floats, steps_s: Floats) -> None:
        """In radians a second and m/s². An acceleration of zero is one that is missing."""
        if min(self._for_gravity, self._for_rates) >= TUNING.windows_to_trust:
            return
        self._rows.append(np.column_stack([rates, accelerations, steps_s]))
        self._held_s += steps_s.sum()
        if self._held_s < TUNING.window_s:
            return
        rows = np.concatenate(self._rows)
        windows = np.floor(np.cumsum(rows[:, 6]) / TUNING.window_s)
        *whole, rest = np.split(rows, np.flatnonzero(np.diff(windows)) + 1)
        self._rows, self._held_s = [rest], rest[:, 6].sum()
        for window in whole:
            window = window[window[:, 3:6].any(1)]
            if len(window) >= 4:
                self._check_gravity(window[:, 3:6])
                self._check_rates(window[:, :3], window[:, 3:6], window[:, 6])

    def _check_gravity(self, accelerations: Floats) -> None:
        size_g = float(np.median(np.linalg.norm(accelerations, axis=1))) / GRAVITY
        self._for_gravity += 1 if 1 / TUNING.gravity_factor < size_g < TUNING.gravity_factor else -1
        if self._for_gravity <= -TUNING.windows_to_refuse:
            raise InputError(
                f'taken in "{self._accelerometer.unit}", the accelerometer of stream "{self._name}" reads '
                f"{size_g:.2g} g, where gravity alone gives 1. Correct {self._accelerometer.unit_key}, or choose "
                "channels from which gravity has not been taken out."
            )

    def _check_rates(self, rates: Floats, accelerations: Floats, steps_s: Floats) -> None:
        """Gravity's direction must turn as the gyroscope says."""
        ups = accelerations / np.linalg.norm(accelerations, axis=1, keepdims=True)
        predicted_ups = np.cumsum(np.cross(ups, rates) * steps_s[:, None], axis=0)
        end = max(1, len(ups) // 4)
        seen, predicted = (one[-end:].mean(0) - one[:end].mean(0) for one in (ups, predicted_ups))
        seen_rad, predicted_rad = float(np.linalg.norm(seen)), float(np.linalg.norm(predicted))
        together = seen @ predicted > TUNING.same_direction * seen_rad * predicted_rad
        steady = accelerations.std(0).max() < TUNING.steady_m_s2

        too_fast = np.median(np.linalg.norm(rates, axis=1)) > TUNING.fastest_rad_s
        overstates = predicted_rad > max(TUNING.clear_tilt_rad, TUNING.scale_factor * seen_rad)
        understates = seen_rad > max(TUNING.clear_tilt_rad, TUNING.scale_factor * predicted_rad)
        if too_fast or (overstates and (steady or together)) or (understates and together):
            self._for_rates -= 1
        elif together and min(seen_rad, predicted_rad) > TUNING.clear_tilt_rad / 3:
            self._for_rates += 1
        if self._for_rates <= -TUNING.windows_to_refuse:
            raise InputError(
                f'taken in "{self._gyroscope.unit}", the gyroscope of stream "{self._name}" turns far '
                f"{'slower' if understates else 'faster'} than its accelerometer shows. "
                f"Correct {self._gyroscope.unit_key}."
            )
