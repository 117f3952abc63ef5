"""Simulated bad sittings: artefacts that follow one choice's flashes. The tests use them too."""

from collections.abc import Callable, Iterable

import numpy as np

from rtbci.base.arrays import Floats

# From the sampling rate, a pattern over the channels that is fixed for the sitting, and a source of chance: µV.
Artefact = Callable[[float, Floats, np.random.Generator], Floats]


def _bump(seconds: float, rate_hz: float) -> Floats:
    return np.hanning(round(seconds * rate_hz))[:, None]


def blink(rate_hz: float, pattern: Floats, random: np.random.Generator) -> Floats:
    return 100 * random.uniform(0.8, 1.2) * _bump(0.3, rate_hz) / np.arange(1, len(pattern) + 1)


def jaw_clench(rate_hz: float, pattern: Floats, random: np.random.Generator) -> Floats:
    """A burst of noise that differs each time, on a small shift of the electrodes."""
    bump = _bump(0.5, rate_hz)
    return bump * (random.normal(0, 120, (len(bump), len(pattern))) * np.abs(pattern) + 15 * pattern)


def head_turn(rate_hz: float, pattern: Floats, random: np.random.Generator) -> Floats:
    bump = _bump(0.8, rate_hz)
    return 150 * random.uniform(0.6, 1.4) * bump * np.linspace(1, -1, len(bump))[:, None] * pattern


def electrode_pop(rate_hz: float, pattern: Floats, random: np.random.Generator) -> Floats:
    decay = np.exp(-np.arange(round(0.8 * rate_hz)) / (0.15 * rate_hz))[:, None]
    return 150 * random.uniform(0.6, 1.4) * decay * (np.abs(pattern) == np.abs(pattern).max())


ARTEFACTS: dict[str, Artefact] = {one.__name__: one for one in (blink, jaw_clench, head_turn, electrode_pop)}


def with_artefacts(
    eeg_uv: Floats, rate_hz: float, flashes_s: Iterable[float], name: str, size: float, random: np.random.Generator
) -> Floats:
    """The artefact, `size` times its usual one, follows 70% of the flashes, whose times count from the first sample."""
    eeg_uv = eeg_uv.copy()
    pattern = random.uniform(-1, 1, eeg_uv.shape[1])
    lag_s = random.uniform(0.1, 0.35)
    for flash_s in flashes_s:
        if random.random() < 0.7:
            wave = size * ARTEFACTS[name](rate_hz, pattern, random)
            rows = eeg_uv[round((flash_s + lag_s + random.normal(0, 0.015)) * rate_hz) :][: len(wave)]
            rows += wave[: len(rows)]
    return eeg_uv
