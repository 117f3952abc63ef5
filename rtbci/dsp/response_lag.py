"""Finds how long after its markers a response lies, wherever that is, so that the EEG checks the markers' clock.

With the whitened EEG x, and a train w that is positive at targets, negative at non-targets and of zero mean,
    E(lag) = mean over channels and 0.3 s of (Σₖ wₖ x(tₖ + lag))² / Σₖ wₖ²
is flat where there is no response. Its cube root is then nearly normal (Wilson and Hilferty, "The Distribution of
Chi-Square"), and the other lags give its mean and spread.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve

from rtbci.base.arrays import Bools, Floats, Indices
from rtbci.base.limits import MAX_DELAY_S
from rtbci.dsp.evidence.filter import FilterTuning
from rtbci.dsp.evidence.noise_model import fit_noise
from rtbci.dsp.session import Session

SD_PER_MEDIAN_DEVIATION = 1.4826


@dataclass(frozen=True)
class LagTuning:
    """`python -m benchmarks.marker_delay` prints what real calibrations give, with a response and without."""

    earliest_s: float = 0.12  # a P300 can lie from here
    latest_s: float = 0.72  # to here
    usual_s: float = 0.33
    least_z: float = 5.5  # standard deviations above the other lags
    rival_share: float = 0.5  # a peak at a possible time wins with this share of the highest's energy
    smoothing_s: float = 0.3
    whitening_s: float = 0.2
    least_examples: int = 10  # of each class
    least_coverage: float = 0.25  # a lag counts if this share of the stimuli has EEG there


TUNING = LagTuning()


@dataclass(frozen=True)
class ResponsePeak:
    lag_s: float
    z: float

    @property
    def is_clear(self) -> bool:
        return self.z >= TUNING.least_z

    @property
    def is_misplaced(self) -> bool:
        return self.is_clear and not TUNING.earliest_s <= self.lag_s <= TUNING.latest_s

    @property
    def shift_s(self) -> float:
        """What to add to the markers' times, to put the response at its usual time."""
        return self.lag_s - TUNING.usual_s


def find_response(
    session: Session, files: Indices, times: Floats, targets: Bools
) -> tuple[ResponsePeak | None, dict[int, ResponsePeak]]:
    """The peak of all the stimuli together, and that of each file. Too few stimuli have none."""
    counts = {file: np.bincount(targets[files == file], minlength=2) for file in np.unique(files).tolist()}
    usable = [file for file, by_class in counts.items() if by_class.min() > 0]
    if not usable or np.sum([counts[file] for file in usable], axis=0).min() < TUNING.least_examples:
        return None, {}
    reach = round((MAX_DELAY_S + 1) * session.rate_hz)
    white = fit_noise(session, round(TUNING.whitening_s * session.rate_hz), FilterTuning(), None).innovations
    sums = np.zeros((len(usable), 2 * reach + 1, white.shape[1] + 1))
    for rows in np.split(np.arange(len(white)), np.flatnonzero(np.diff(session.runs)) + 1):
        if (file := int(session.files[rows[0]])) in usable:
            own = files == file
            weights = targets[own] - targets[own].mean()
            places = _places(times[own], session.times[rows], session.rate_hz)
            sums[usable.index(file)] += _correlate(white[rows[0] : rows[-1] + 1], places, weights, reach)
    by_file = {
        file: _peak(own_sums, session.rate_hz)
        for file, own_sums in zip(usable, sums, strict=True)
        if counts[file].min() >= TUNING.least_examples
    }
    return _peak(sums.sum(axis=0), session.rate_hz), by_file


def _places(times: Floats, row_times: Floats, rate_hz: float) -> Indices:
    """The nearest row to each time, counting on beyond both ends."""
    inside = np.clip(times, row_times[0], row_times[-1])
    rows = np.interp(inside, row_times, np.arange(len(row_times))) + (times - inside) * rate_hz
    return np.array(np.clip(rows, -1e9, 1e9).round(), np.int64)


def _correlate(white: Floats, places: Indices, weights: Floats, reach: int) -> Floats:
    """For lags of up to `reach` rows either way: Σ w x for each channel, and then Σ w² of the stimuli that have EEG."""
    sums = np.zeros((2 * reach + 1, white.shape[1] + 1))
    near = (places >= -reach) & (places < len(white) + reach)
    if near.any():
        length = len(white) + 2 * reach
        train = np.bincount(places[near] + reach, weights[near], length)
        power = np.bincount(places[near] + reach, weights[near] ** 2, length)
        for channel, values in enumerate(white.T):  # one at a time, to keep a running service small and responsive
            sums[:, channel] = fftconvolve(train[::-1], values, "valid")
        sums[:, -1] = fftconvolve(power[::-1], np.ones(len(white)), "valid")
    return sums


def _peak(sums: Floats, rate_hz: float) -> ResponsePeak:
    power = sums[:, -1]
    covered = power > max(TUNING.least_coverage * power.max(), 1e-6)
    half = round(TUNING.smoothing_s * rate_hz / 2)
    window = np.ones(2 * half + 1) / (2 * half + 1)
    whole = np.convolve(covered, window, "same") > 0.999
    if whole.sum() < 20 * len(window):  # too few other lags to compare with
        return ResponsePeak(0.0, 0.0)
    raw_energy = (sums[:, :-1] ** 2).mean(axis=1) / np.where(covered, power, np.inf)
    energy = np.convolve(raw_energy, window, "same")
    usual = np.median(energy[whole])
    spread = SD_PER_MEDIAN_DEVIATION * np.median(np.abs(np.cbrt(energy[whole]) - np.cbrt(usual)))
    excess = np.where(whole, energy - usual, -np.inf)
    lags_s = (np.arange(len(energy)) - len(energy) // 2) / rate_hz

    # Targets in a fixed rhythm repeat the peak, and a key press or a blink may outdo it.
    possible = (lags_s >= TUNING.earliest_s) & (lags_s <= TUNING.latest_s)
    inner = np.r_[False, (excess[1:-1] >= excess[:-2]) & (excess[1:-1] >= excess[2:]), False]
    rival = int(np.argmax(np.where(possible & inner, excess, -np.inf)))
    best = int(np.argmax(excess))
    if possible[rival] and excess[rival] >= TUNING.rival_share * excess[best]:
        best = rival
    z = (np.cbrt(energy[best]) - np.cbrt(usual)) / (spread + 1e-30)

    # The smoothed energy is flat on top, so the time is that of the centre of mass beneath it.
    beneath = slice(best - half, best + half + 1)
    lag_s = np.average(lags_s[beneath], weights=np.maximum(raw_energy[beneath] - usual, 1e-30))
    return ResponsePeak(float(lag_s), float(z))
