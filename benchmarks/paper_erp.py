"""The 19-channel ERP simulator of Paulson and Alfahad (their equations 1 and 2)."""

import numpy as np

from rtbci.base.arrays import Floats

PEAKS_S = np.array([0.1, 0.2, 0.35])
WIDTHS_S = np.array([0.05, 0.03, 0.075])
# The paper prints sizes only; the first wave is an N100, so it is negative here.
AMPLITUDES_UV = np.array([[-0.01], [0.01], [0.01]]) * [
    [18, 17, 53, 85, 110, 90, 55, 85, 170, 190, 180, 60, 54, 160, 100, 95, 52, 12, 11],
    [18, 17, 53, 85, 110, 90, 55, 85, 170, 210, 180, 60, 54, 160, 120, 95, 52, 12, 11],
    [30, 40, 53, 85, 160, 130, 55, 85, 190, 220, 180, 60, 54, 160, 200, 155, 52, 20, 18],
]
NOISE_BELOW_HZ = 15.0


def paper_erps(count: int, times: Floats, random: np.random.Generator) -> Floats:
    """(trials, samples, channels). Each wave varies by 10% in size and 10 ms in latency, alike on all channels."""
    sizes = random.normal(1, 0.1, (count, 1, 3))
    peaks_s = PEAKS_S + random.normal(0, 0.01, (count, 1, 3))
    erps: Floats = sizes * np.exp(-(((times[:, None] - peaks_s) / WIDTHS_S) ** 2) / 2) @ AMPLITUDES_UV
    return erps


def paper_noise(count: int, times: Floats, snr_db: Floats | float, pink: bool, random: np.random.Generator) -> Floats:
    """Band-limited noise that gives each channel the signal-to-noise ratio `snr_db`."""
    length = 4 * len(times)  # cut from a longer stretch, so that an epoch's ends do not meet
    hz = np.fft.rfftfreq(length, times[1] - times[0])
    gains = (hz <= NOISE_BELOW_HZ) * (hz > 0) / np.sqrt(np.maximum(hz, 1) if pink else 1)
    white = np.fft.rfft(random.standard_normal((count, length, AMPLITUDES_UV.shape[1])), axis=1)
    noise = np.fft.irfft(white * gains[:, None], length, axis=1)[:, : len(times)]
    signal_power = (paper_erps(200, times, np.random.default_rng(0)) ** 2).mean((0, 1))
    scaled: Floats = noise / noise.std() * np.sqrt(signal_power / 10 ** (np.asarray(snr_db) / 10))
    return scaled
