"""Knows a recording by its content, so that a copy, a filtered twin or an overlapping cut of it can be found.

A fingerprint is the sign of a few traces of EEG. Their spectrum is flattened, which undoes filters and units, and two
are differences of channels, which no reference changes. The mean response to the stimuli is taken out, since honest
recordings of one sequence of stimuli share that. What is left agrees only where the samples are the same.
"""

import base64
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from rtbci.base.arrays import Floats, Indices
from rtbci.base.settings import Settings
from rtbci.dsp.resampler import Band, Resampler
from rtbci.recordings.recording import Recording
from rtbci.stages.contract import Learner, Output
from rtbci.streams.eeg.channels import Layout
from rtbci.streams.eeg.input import most_rows
from rtbci.streams.types import Block, Marker

# (TRACES + 1, samples at RATE_HZ): the traces' signs, and a row that is 1 at each target. Models store it.
Fingerprint = NDArray[np.int8]
RATE_HZ = 32
TRACES = 3
BAND = Band(1.5, 10.0, RATE_HZ)
_HOW = " (a copy, a filtered version or an overlapping cut)"
_LONGEST = 24 * 3600 * RATE_HZ


@dataclass(frozen=True)
class TwinTuning:
    """Set by the correlation of unrelated fingerprints, whose RMS over T seconds is about 0.33 / √T."""

    window_s: int = 8
    sure_correlation: float = 0.5  # within one window
    least_windows: int = 2
    chance_correlation: float = 0.33  # over one second
    weak_correlation: float = 0.2  # will do over all that overlaps, if the targets coincide too
    times_chance: float = 5.5  # any correlation over all that overlaps must be so far above chance
    coinciding_share: float = 0.8
    coinciding_s: float = 0.15  # a filter's delay
    artefact_medians: float = 7.0  # nearly five standard deviations
    part_s: int = 120  # each part seeks its own lag, since a twin may lack a stretch
    most_parts: int = 4


TUNING = TwinTuning()


class Fingerprinter(Learner):
    """Sits at the end of the pipeline, where every recording has the same channels in the same order."""

    def __init__(self) -> None:
        super().__init__(Settings())
        self.fingerprints: list[Fingerprint] = []  # one for each recording
        self._resampler: Resampler | None = None
        self._pieces: list[Floats] = []  # each has a column of times, and then the channels
        self._stimuli: list[Marker] = []

    def start(self, layout: Layout) -> None:
        eeg = [column for column, kind in enumerate(layout.kinds) if kind == "eeg"]
        self._resampler = None
        if eeg and layout.rate_hz >= RATE_HZ:
            self._columns = np.array(eeg)[np.arange(4) * len(eeg) // 4][[0, 2, 1, 3]]
            self._resampler = Resampler(BAND, layout.rate_hz, 4, range(4), most_rows(layout))

    def process(self, block: Block) -> Iterable[Output]:
        if self._resampler:
            samples = block.samples.take(self._columns, axis=1)
            flags = block.flags.take(self._columns, axis=1)
            if slow := self._resampler.push(samples, flags, block.times):
                self._pieces.append(np.column_stack([slow.moments[:, 0], np.where(slow.flags, 0, slow.samples)]))
        return ()

    def mark(self, marker: Marker) -> Iterable[Output]:
        if marker.kind == "stimulus":
            self._stimuli.append(marker)
        return ()

    def end_of_data(self) -> Iterable[Output]:
        rows = np.concatenate([np.empty((0, 5)), *self._pieces])
        self.fingerprints.append(_fingerprint(rows[:, 0], rows[:, 1:].T, self._stimuli))
        self._pieces = []
        self._stimuli = []
        return ()


def _fingerprint(times: Floats, channels: Floats, stimuli: list[Marker]) -> Fingerprint:
    if len(times) < TUNING.window_s * RATE_HZ:
        return np.zeros((TRACES + 1, 0), np.int8)
    traces = np.array([channels[0] - channels[1], channels[2] - channels[3], channels.sum(axis=0)])
    white = _whitened(traces)
    is_usable = (np.abs(traces) > 1e-12) & (white != 0)
    onsets_s = np.array([marker.onset_s for marker in stimuli])
    targets_s = np.array([marker.onset_s for marker in stimuli if marker.target])
    trains = np.array([_train(onsets_s, times), _train(targets_s, times)])
    signs = np.sign(_without_responses(white, trains)) * is_usable
    return np.vstack([signs, trains[1] >= 0.5]).astype(np.int8)


def _train(onsets_s: Floats, times: Floats) -> Floats:
    """1 for each onset, shared between the two samples around it."""
    places = np.interp(onsets_s, np.maximum.accumulate(times), np.arange(len(times)), left=np.nan, right=np.nan)
    share, before = np.modf(places[np.isfinite(places)])
    rows = np.concatenate([before, before + 1]).astype(int)
    return np.bincount(rows, np.concatenate([1 - share, share]), len(times) + 1)[: len(times)].astype(float)


def _whitened(traces: Floats) -> Floats:
    """With a flat spectrum in the band. Artefacts do not shape it, and the second around each is 0."""
    length = 4 * RATE_HZ
    segments = traces[:, : traces.shape[1] // length * length].reshape(len(traces), -1, length)
    amplitudes = np.median(np.abs(np.fft.rfft(segments * np.hanning(length))), axis=1) + 1e-30
    hertz = np.fft.rfftfreq(traces.shape[1], 1 / RATE_HZ)
    in_band = np.clip(np.minimum(hertz - BAND.low_hz, BAND.high_hz - hertz) + 0.5, 0, 1)
    gains = [in_band / np.interp(hertz, np.fft.rfftfreq(length, 1 / RATE_HZ), one) for one in amplitudes]
    white = np.fft.irfft(np.fft.rfft(traces) * gains, traces.shape[1])
    is_large = np.abs(white) > TUNING.artefact_medians * np.median(np.abs(white), axis=1, keepdims=True)
    is_near = np.array([np.convolve(one, np.ones(RATE_HZ + 1), "same") > 0 for one in is_large])
    return np.where(is_near, 0.0, white)


def _without_responses(traces: Floats, trains: Floats) -> Floats:
    """Least squares, with a response from 0.25 s before to 1 s after each onset of each train."""
    lags = np.arange(-RATE_HZ // 4, RATE_HZ)
    size = _fft_size(traces.shape[1] + 2 * len(lags))
    spectra = np.fft.rfft(trains, size)
    between = np.fft.irfft(spectra.conj()[:, None] * spectra, size)[:, :, lags[:, None] - lags]
    gram = between.transpose(0, 2, 1, 3).reshape(len(trains) * len(lags), -1)
    matches = np.fft.irfft(spectra.conj() * np.fft.rfft(traces, size)[:, None], size)[:, :, lags]
    weights = np.linalg.solve(gram + 0.1 * np.eye(len(gram)), matches.reshape(len(traces), -1).T)
    responses = np.zeros((len(traces), len(trains), size))
    responses[:, :, lags] = weights.T.reshape(matches.shape)
    return traces - np.fft.irfft((np.fft.rfft(responses) * spectra).sum(axis=1), size)[:, : traces.shape[1]]


def _fft_size(least: int) -> int:
    return 1 << (least - 1).bit_length()


def shared_seconds(first: Fingerprint, second: Fingerprint, least_lag_s: float = 0.0) -> int:
    """About how much EEG two recordings have in common. Less than a window or two of it goes unnoticed."""
    if not first.size or not second.size:
        return 0
    size = _fft_size(first.shape[1] + second.shape[1])
    spectrum = np.fft.rfft(first[:TRACES], size)
    # The analytic signal, with which a correlation's size does not depend on a filter's phase or on polarity.
    analytic = 2 * np.fft.ifft(spectrum, size)[:, : first.shape[1]]
    length = TUNING.window_s * RATE_HZ
    is_shared = np.zeros(second.shape[1], bool)
    lags = np.arange(1 - second.shape[1], first.shape[1])
    for lag in set(_likeliest_lags(spectrum, size, lags[np.abs(lags) >= least_lag_s * RATE_HZ], second)):
        start = max(0, -lag)
        stop = min(second.shape[1], first.shape[1] - lag)
        if stop - start < length:
            continue
        products = analytic[:, start + lag : stop + lag] * second[:TRACES, start:stop]
        windows = products[:, : (stop - start) // length * length].reshape(TRACES, -1, length)
        is_sure = np.abs(windows.mean(axis=2)).max(axis=0) > TUNING.sure_correlation
        if is_sure.sum() >= TUNING.least_windows:
            is_shared[start : start + length * len(is_sure)] |= np.repeat(is_sure, length)
        chance = TUNING.chance_correlation / np.sqrt((stop - start) / RATE_HZ)
        least = TUNING.sure_correlation
        if _coincide(first[TRACES, start + lag : stop + lag], second[TRACES, start:stop]):
            least = TUNING.weak_correlation
        if np.abs(products.mean(axis=1)).max() > max(least, TUNING.times_chance * chance):
            is_shared[start:stop] = True
    return int(is_shared.sum()) // RATE_HZ


def _likeliest_lags(spectrum: NDArray[np.complex128], size: int, lags: Indices, second: Fingerprint) -> Iterator[int]:
    """For each part of `second`, at which of these `lags` it best fits the other, which has this `spectrum`."""
    count = min(TUNING.most_parts, max(1, second.shape[1] // (TUNING.part_s * RATE_HZ)))
    for rows in np.array_split(np.arange(second.shape[1]), count):
        part = np.zeros((TRACES, size))
        part[:, rows] = second[:TRACES, rows]
        power = (np.abs(np.fft.ifft(spectrum * np.fft.rfft(part).conj(), size)) ** 2).sum(axis=0)
        yield int(lags[power[lags].argmax()])


def _coincide(first: Fingerprint, second: Fingerprint) -> bool:
    """Whether two rows of targets have the same pattern."""
    fewer, more = sorted((np.flatnonzero(first), np.flatnonzero(second)), key=len)
    if len(fewer) < 5:
        return False
    reach = TUNING.coinciding_s * RATE_HZ
    has_partner = np.searchsorted(more, fewer + reach) > np.searchsorted(more, fewer - reach)
    return bool(has_partner.mean() >= TUNING.coinciding_share)


def twins_among(recordings: Sequence[Recording], fingerprints: Sequence[Fingerprint]) -> Iterator[str]:
    """A clause for each pair of recordings that share EEG."""
    for (name, own), (other_name, other) in combinations(zip(_names(recordings), fingerprints, strict=True), 2):
        if seconds := shared_seconds(own, other):
            yield f"{name} and {other_name} hold the same EEG for about {seconds} s{_HOW}"


def repeats_in(recordings: Sequence[Recording], fingerprints: Sequence[Fingerprint]) -> Iterator[str]:
    """A clause for each recording that holds some of its EEG twice, as when runs were joined."""
    for name, own in zip(_names(recordings), fingerprints, strict=True):
        if own.shape[1] > 2 * TUNING.window_s * RATE_HZ and shared_seconds(own, own, least_lag_s=TUNING.window_s):
            yield f"{name} holds the same EEG more than once"


def twins_of(
    stored: Sequence[str], recordings: Sequence[Recording], fingerprints: Sequence[Fingerprint]
) -> Iterator[str]:
    """A clause for each recording that shares EEG with those whose fingerprints a model has `stored`."""
    earlier = [from_text(text) for text in stored]
    for name, own in zip(_names(recordings), fingerprints, strict=True):
        if seconds := max((shared_seconds(other, own) for other in earlier), default=0):
            yield f"the model was calibrated on about {seconds} s of the EEG in {name}{_HOW}"


def _names(recordings: Sequence[Recording]) -> list[str]:
    """Recordings from arrays all have one name."""
    names = [f'"{recording.path}"' for recording in recordings]
    return [f"{name} (number {i})" if names.count(name) > 1 else name for i, name in enumerate(names, 1)]


def as_text(fingerprint: Fingerprint) -> str:
    return base64.b64encode(zlib.compress(fingerprint[:, :_LONGEST].tobytes())).decode()


def from_text(text: str) -> Fingerprint:
    """A damaged one is empty, and so matches nothing."""
    try:
        raw = zlib.decompressobj().decompress(base64.b64decode(text), (TRACES + 1) * _LONGEST)
        return np.frombuffer(raw, np.int8).reshape(TRACES + 1, -1)
    except (ValueError, zlib.error):
        return np.zeros((TRACES + 1, 0), np.int8)
