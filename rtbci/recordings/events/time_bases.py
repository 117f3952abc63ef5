"""Places a file's events on a recording's clock, by the time base that they fit. Where that is a guess, it is said."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, listed, log
from rtbci.recordings.stream import MARGIN_S, Stream, span_of

SAME_TIME_S = 0.02  # two readings that differ by less are as good as each other
LEAST_FITTING_SHARE = 0.25


@dataclass(frozen=True)
class Reading:
    """One way to read a column of times."""

    what: str  # completes "read as ..."
    values: Floats  # as they stand in the file
    times: Floats  # on the recording's clock
    is_stated: bool = False  # by the file's format or heading, so there is no doubt as long as it fits


def _stamps_at(readings: Floats, clock: Floats, stamps: Floats) -> Floats:
    """The stamps at which another `clock` showed these `readings`, going on beyond its ends at the same pace."""
    clock = np.maximum.accumulate(clock)
    inside = np.clip(readings, clock[0], clock[-1])
    pace = (stamps[-1] - stamps[0]) / (clock[-1] - clock[0]) if clock[-1] > clock[0] else 1.0
    placed: Floats = np.interp(inside, clock, stamps) + (readings - inside) * pace
    return placed


def _all_stamps(eeg: Stream) -> Floats:
    return np.concatenate([stamps for _, stamps in eeg.chunks()])


def readings_of_samples(values: Floats, counted_from: int, eeg: Stream, by_mne: bool) -> list[Reading]:
    """MNE goes on counting from where the acquisition began, even in a file that was cropped."""
    stamps = _all_stamps(eeg)
    rows = np.arange(len(stamps), dtype=float) + counted_from
    in_file = Reading("samples from the file's first", values, _stamps_at(values, rows, stamps))
    times = _stamps_at(values, rows + eeg.first_sample, stamps)
    as_mne = Reading(f"MNE's samples, of which the file's first is {eeg.first_sample}", values, times, by_mne)
    return [as_mne, in_file] if by_mne else [in_file, as_mne]


def readings_of_seconds(values: Floats, seconds: Floats, eeg: Stream, are_onsets: bool, by_mne: bool) -> list[Reading]:
    first_s, _ = span_of(eeg)
    from_start = Reading("seconds from the first sample", values, first_s + seconds, are_onsets and not by_mne)
    on_clock = Reading("times on the recording's clock", values, seconds)
    readings = [from_start, on_clock] if are_onsets else [on_clock, from_start]
    if eeg.first_sample and eeg.info.rate_hz:
        times = first_s + seconds - eeg.first_sample / eeg.info.rate_hz
        uncropped = Reading("seconds from before the file was cropped, as MNE counts them", values, times, by_mne)
        readings.insert(0 if by_mne else len(readings), uncropped)
    for name, read_clock in eeg.other_clocks.items():
        if (clock := read_clock()) is not None:
            readings.append(Reading(f"times on {name}", values, _stamps_at(seconds, clock, _all_stamps(eeg))))
    return readings


def choose_reading(path: Path, readings: list[Reading], eeg: Stream) -> Floats:
    """The times by the reading that puts most events inside the recording; of equals, by the first."""
    first_s, last_s = span_of(eeg)
    inside = [int(((one.times > first_s - MARGIN_S) & (one.times < last_s + MARGIN_S)).sum()) for one in readings]
    best = readings[int(np.argmax(inside))]
    known = best.values[np.isfinite(best.values)]
    if not len(known):
        return best.times
    found = f'the events in "{path}" run from {known.min():g} to {known.max():g}'
    found += f", but the recording has {eeg.samples} samples from {first_s:g} to {last_s:g} s."
    if max(inside) < LEAST_FITTING_SHARE * len(known):
        tried = listed(dict.fromkeys(one.what for one in readings))
        raise InputError(
            f'{found} They do not fit as {tried}. Head their column "onset" for seconds from the first sample, '
            '"onset (ms)" or "sample", or give the recording a time column on their clock.'
        )
    if max(inside) < len(known):
        log.warning("%s The %d outside it have no EEG.", found, len(known) - max(inside))
    rivals = [
        one
        for one, count in zip(readings, inside, strict=True)
        if count == max(inside) and one.values is best.values and np.nanmax(abs(one.times - best.times)) > SAME_TIME_S
    ]
    if rivals and not best.is_stated:
        later_s = float(np.nanmedian(rivals[0].times - best.times))
        log.warning(
            'the events in "%s" are read as %s. They would also fit as %s; if that is what they are, '
            "set streams.markers.offset_s = %.3f.",
            *(path, best.what, rivals[0].what, later_s),
        )
    elif best is not readings[0]:
        say = log.warning if readings[0].is_stated else log.info
        say('the events in "%s" are read as %s, since they fit the recording better that way.', path, best.what)
    return best.times
