"""The streams of a recording that is made from a user's arrays."""

import json
import math
from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, log, suggest
from rtbci.recordings.stream import MARGIN_S, Stream, TimedText, in_memory, marker_streams, span_of
from rtbci.streams.arrays import as_numbers, check_eeg, check_labels, check_microvolts, check_rate, check_times
from rtbci.streams.eeg.roles import is_signal, plain
from rtbci.streams.info import BAD, Channel, StreamInfo
from rtbci.streams.markers.triggers import marker_text

NAME = "arrays"


def eeg_stream(
    eeg_uv: ArrayLike, rate_hz: float, labels: Iterable[str], times_s: ArrayLike | None, bad_channels: Iterable[str]
) -> Stream:
    rate_hz, names = check_rate(rate_hz), check_labels(labels)
    samples = check_eeg(eeg_uv, len(names)).copy()
    if not samples.size:
        raise InputError(f"eeg_uv has the shape {samples.shape}, so it is empty. Give (samples, channels).")
    bad = check_labels(bad_channels, "bad_channels")
    for label in bad:
        if plain(label) not in map(plain, names):
            raise InputError(f'bad_channels names "{label}", which is not among the labels. {suggest(label, names)}')
    bad_names = set(map(plain, bad))
    channels = tuple(Channel(label, "microvolts", status=BAD if plain(label) in bad_names else "") for label in names)
    info = StreamInfo(NAME, "EEG", channels, rate_hz, "double64")
    info.check_limits()
    check_microvolts(samples[:, [is_signal(channel) and not channel.bad for channel in channels]])
    times = np.arange(len(samples)) / rate_hz if times_s is None else check_times(times_s, len(samples), rate_hz).copy()
    return in_memory(info, samples, times)


def markers_beside(eeg: Stream, markers: Iterable[tuple[float, object]]) -> list[Stream]:
    if not isinstance(markers, Iterable):
        raise InputError(f'markers must be a list of pairs, such as [(1.5, "target")], not {markers!r:.80}.')
    pairs = [timed_text(marker) for marker in markers]
    if pairs:
        _check_clock(np.array([t for t, _ in pairs]), eeg, "markers")
    return marker_streams(NAME, pairs)


def timed_text(marker: object) -> TimedText:
    pair = list(marker) if isinstance(marker, Iterable) and not isinstance(marker, str | Mapping) else []
    if len(pair) == 3 and all(isinstance(part, Real) for part in pair):
        raise InputError(
            "markers has rows of three numbers, like MNE's events. "
            "Give [(sample / rate_hz, code) for sample, _, code in events], or give the Raw itself."
        )
    if len(pair) != 2 or not isinstance(pair[0], Real) or not math.isfinite(pair[0]):
        raise InputError(f'each marker must be (seconds, text), such as (1.5, "target"), not {marker!r:.80}.')
    t, what = float(pair[0]), pair[1]
    if isinstance(what, Mapping):
        try:
            return t, json.dumps(dict(what), default=lambda value: value.tolist())  # numpy's values
        except (AttributeError, TypeError):
            raise InputError(f"the marker at {t:g} s cannot be written as JSON. Use text, numbers and lists.") from None
    if isinstance(what, str):
        return t, str(what)
    if isinstance(what, Real) and not isinstance(what, bool):
        return t, marker_text(float(what))
    raise InputError(f'the marker at {t:g} s is {what!r:.80}. Give a word such as "target", a code or a dict.')


def motion_beside(eeg: Stream, quaternions: ArrayLike | None, times_s: ArrayLike | None) -> list[Stream]:
    if quaternions is None:
        if times_s is not None:
            raise InputError("motion_times_s is given without quaternions. Give both.")
        return []
    rows = as_numbers(quaternions, "quaternions").copy()
    if rows.ndim != 2 or rows.shape[1] != 4 or not len(rows):
        cure = "It looks transposed: give quaternions.T." if rows.shape[:1] == (4,) else "Give w, x, y, z in each row."
        raise InputError(f"quaternions has the shape {rows.shape}, where (samples, 4) is needed. {cure}")
    if times_s is not None:
        times = check_times(times_s, len(rows), name="motion_times_s").copy()
        _check_clock(times, eeg, "motion_times_s")
    elif len(rows) == eeg.samples:
        times = np.concatenate([stamps for _, stamps in eeg.chunks()])
    else:
        raise InputError(f"there are {len(rows)} quaternions for {eeg.samples} samples of EEG. Give motion_times_s.")
    period_s = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    rate_hz = round(1 / period_s, 3) if period_s > 0 else None
    channels = tuple(Channel(f"q{part}") for part in "wxyz")
    return [in_memory(StreamInfo(f"{NAME}-motion", "MoCap", channels, rate_hz, "double64"), rows, times)]


def _check_clock(times: Floats, eeg: Stream, name: str) -> None:
    """Refuse times that are not in seconds, or not on the EEG's clock."""
    first_s, last_s = span_of(eeg)
    outside = (times < first_s - MARGIN_S) | (times > last_s + MARGIN_S)
    if not outside.any():
        return
    found = f"{name} run from {times.min():g} to {times.max():g}, but the EEG from {first_s:g} to {last_s:g} s."
    whole_numbers = bool((times == times.round()).all())
    if whole_numbers and outside.mean() > 0.5 and times.max() <= eeg.samples:
        raise InputError(f"{found} They look like sample numbers: divide them by the rate, to give seconds.")
    if outside.mean() > 0.9:
        raise InputError(f"{found} Give seconds, not milliseconds, from the first sample or on the clock of times_s.")
    log.warning("%s The %d outside it have no EEG.", found, outside.sum())
