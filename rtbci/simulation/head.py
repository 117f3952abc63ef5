"""Simulated EEG: spatially correlated 1/f background, alpha, blinks, hum, and responses that vary."""

import numpy as np
from pydantic import Field, field_validator

from rtbci.base.arrays import Floats
from rtbci.base.limits import MAX_CHANNELS, MAX_RATE_HZ
from rtbci.base.settings import Settings
from rtbci.kernels.iir import FIXED_ROWS, filter_in_place
from rtbci.streams.info import Channel, StreamInfo

# Seen from above: x to the right, y to the nose, the vertex at 0.
POSITIONS = {
    "Fp1": (-0.3, 0.95), "Fp2": (0.3, 0.95), "F7": (-0.8, 0.6), "F3": (-0.4, 0.5), "Fz": (0, 0.5), "F4": (0.4, 0.5),
    "F8": (0.8, 0.6), "T7": (-1, 0), "C3": (-0.5, 0), "Cz": (0, 0), "C4": (0.5, 0), "T8": (1, 0), "P7": (-0.8, -0.6),
    "P3": (-0.4, -0.5), "Pz": (0, -0.5), "P4": (0.4, -0.5), "P8": (0.8, -0.6), "O1": (-0.3, -0.95), "O2": (0.3, -0.95),
    "Oz": (0, -1), "PO7": (-0.6, -0.8), "PO8": (0.6, -0.8), "FCz": (0, 0.25), "CPz": (0, -0.25),
}  # fmt: skip
_CORNERS_HZ = (0.1, 0.5, 2.5, 12.0)  # first-order noises whose sum is close to 1/f
_MOST_SOURCES = 40


class HeadSettings(Settings):
    seed: int = Field(0, ge=0)
    rate: float = Field(250.0, ge=64, le=MAX_RATE_HZ)
    channels: list[str] = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]  # or a number of them
    eog: bool = True  # adds the channel EOG
    background_uv: float = Field(10.0, ge=0)
    alpha_uv: float = Field(5.0, ge=0)
    hum_uv: float = Field(8.0, ge=0)
    mains_hz: float = Field(50.0, gt=0)
    blinks_per_min: float = Field(10.0, ge=0, le=120)
    p300_uv: float = 6.0
    rp_uv: float = 12.0

    @field_validator("channels", mode="before")
    @classmethod
    def _from_number(cls, channels: object) -> object:
        count = len(channels) if isinstance(channels, list) else channels
        if isinstance(count, int) and not 0 < count < MAX_CHANNELS:
            raise ValueError(f"give 1 to {MAX_CHANNELS - 1} channels.")
        if isinstance(channels, int):
            return [*POSITIONS, *(f"E{n + 1}" for n in range(len(POSITIONS), channels))][:channels]
        return channels


class Head:
    """The same channels give the same head; the seed changes only what happens in it."""

    def __init__(self, settings: HeadSettings) -> None:
        self.settings = settings
        self._random = np.random.default_rng(settings.seed)
        anatomy = np.random.default_rng(1)
        self._places = np.array([POSITIONS.get(label) or anatomy.uniform(-0.8, 0.8, 2) for label in settings.channels])
        channels = [Channel(label, "microvolts", "EEG") for label in settings.channels]
        if settings.eog:
            channels.append(Channel("EOG", "microvolts", "EOG"))
        self.info = StreamInfo("simulated-eeg", "EEG", tuple(channels), settings.rate, source_id="rtbci-simulator")
        sources = anatomy.uniform(-1.1, 1.1, (_MOST_SOURCES, 2))
        mixing = np.array([self._topography(x, y, 0.45) for x, y in sources])
        mixing[:, len(self._places) :] = 0.3 * mixing[:, :1]
        self._mixing = settings.background_uv * mixing / np.sqrt(len(_CORNERS_HZ) * (mixing**2).sum(0).mean())
        self._hum = settings.hum_uv * anatomy.uniform(0.5, 1.5, len(channels))
        self._filters = [
            self._resonator(np.exp(-2 * np.pi * hz / settings.rate), 0, _MOST_SOURCES) for hz in _CORNERS_HZ
        ]
        self._alpha = self._resonator(np.exp(-2 * np.pi / settings.rate), 2 * np.pi * 10 / settings.rate, 1)
        self._waves: list[tuple[float, float, Floats, float, float]] = []  # centre, rise, pattern, fall, end
        self.samples_made = 0
        self._next_blink_s = 1.0

    def _topography(self, x: float, y: float, width: float) -> Floats:
        pattern = np.exp(-((self._places - (x, y)) ** 2).sum(1) / (2 * width**2))
        return np.append(pattern, 0.0) if self.settings.eog else pattern

    @staticmethod
    def _resonator(radius: float, turn: float, width: int) -> tuple[Floats, Floats]:
        """A resonance, or with no turn a single pole, that keeps white noise at unit variance."""
        a1, a2 = (-2 * radius * np.cos(turn), radius**2) if turn else (-radius, 0.0)
        gain = np.sqrt((1 - a2) * ((1 + a2) ** 2 - a1**2) / (1 + a2))
        return np.array([[gain, 0, 0, 1, a1, a2]]), np.zeros((FIXED_ROWS + 2, width))

    def _noise(self, resonator: tuple[Floats, Floats], count: int) -> Floats:
        noise = self._random.standard_normal((count, resonator[1].shape[1]))
        filter_in_place(noise, np.zeros(noise.shape, np.uint8), *resonator, 0.0)
        return noise

    def _add_wave(self, centre_s: float, rise_s: float, fall_s: float, pattern: Floats) -> None:
        self._waves.append((centre_s, rise_s, pattern, fall_s, centre_s + 5 * fall_s))

    def see(self, t: float, attention: float) -> None:
        """A stimulus at `t` seconds from the first sample. `attention` scales its P300: 1 for a target, else 0."""
        size, p300_uv = self._random.normal(1, 0.2), attention * self.settings.p300_uv
        self._add_wave(t + 0.11, 0.02, 0.02, 1.5 * size * self._topography(0, -1, 0.5))
        self._add_wave(t + 0.19, 0.03, 0.03, -(1.5 + 0.3 * p300_uv) * size * self._topography(0, -0.9, 0.6))
        if attention:
            size = p300_uv * max(0.0, self._random.normal(1, 0.3))
            self._add_wave(t + self._random.normal(0.35, 0.025), 0.055, 0.08, size * self._topography(0, -0.3, 0.5))

    def prepare_movement(self, onset_s: float) -> None:
        size = -self.settings.rp_uv * max(0.2, self._random.normal(1, 0.2))
        self._add_wave(onset_s, 0.7, 0.3, 0.4 * size * self._topography(0, 0.15, 0.45))
        self._add_wave(onset_s + self._random.normal(0, 0.04), 0.22, 0.2, 0.6 * size * self._topography(0, 0, 0.35))

    def next_samples(self, count: int) -> Floats:
        settings = self.settings
        times = (self.samples_made + np.arange(count)) / settings.rate
        self.samples_made += count
        while settings.blinks_per_min and self._next_blink_s < times[-1] + 1:
            pattern = self._topography(0, 1.3, 0.7)
            pattern[len(self._places) :] = 1.3
            self._add_wave(self._next_blink_s, 0.05, 0.09, self._random.uniform(100, 220) * pattern)
            self._next_blink_s += 0.4 + self._random.exponential(60 / settings.blinks_per_min)
        samples: Floats = sum(self._noise(resonator, count) for resonator in self._filters) @ self._mixing
        samples += self._noise(self._alpha, count) * settings.alpha_uv * self._topography(0, -0.9, 0.6)
        samples += np.sin(2 * np.pi * settings.mains_hz * times)[:, None] * self._hum
        samples += self._random.normal(0, 0.15 * settings.background_uv * np.sqrt(settings.rate / 250), samples.shape)
        self._waves = [wave for wave in self._waves if wave[4] > times[0]]
        for centre_s, rise_s, pattern, fall_s, end_s in self._waves:
            if centre_s - 5 * rise_s < times[-1]:
                near = slice(*np.searchsorted(times, [centre_s - 5 * rise_s, end_s]))
                since_s = times[near] - centre_s
                shape = np.exp(-((since_s / np.where(since_s < 0, rise_s, fall_s)) ** 2) / 2)
                samples[near] += shape[:, None] * pattern
        return samples
