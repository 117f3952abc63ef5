"""Fits the readiness-potential detector on self-paced movements."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from rtbci.base.arrays import Bools, Floats
from rtbci.base.errors import InputError
from rtbci.dsp import scores
from rtbci.dsp.resampler import Band
from rtbci.dsp.session import Session, sample_at
from rtbci.stages.collector import Collector
from rtbci.stages.contract import Fitted, Output
from rtbci.stages.motion.intent import FIRST_END_S, LAST_END_S
from rtbci.stages.motion.onsets import MovementLearner
from rtbci.stages.motion.readiness import (
    BANDS,
    EARLIEST_S,
    MOVING_S,
    RATE_HZ,
    TUNING,
    LinearCalibration,
    RpParameters,
    alarm_for,
    score_warnings,
)
from rtbci.stages.motion.settings import RpSettings
from rtbci.stages.sliding import DetectorParameters, false_peaks
from rtbci.streams.eeg.channels import find_columns
from rtbci.streams.types import Marker

WINDOW = round(TUNING.window_s * RATE_HZ)  # in rows
MIN_MOVEMENTS = 10
LEAST_REST_S = 10.0
PAPER_FALSE_POSITIVE_RATE = 0.02
UNSEEN_S = 5.0  # while running, a movement may have begun this long before the newest EEG and not be known yet


def _is_high_passed(session: Session) -> bool:
    """Untouched EEG has several times more power for each hertz at 0.2 Hz than at 2 Hz."""
    length = round(20 * RATE_HZ)
    pieces = session.samples[: len(session.samples) // length * length].reshape(-1, length, len(session.labels))
    if not len(pieces):
        return False
    spectra = (np.fft.rfft(channel * np.hanning(length)) for channel in pieces.transpose(2, 0, 1))
    power = np.transpose([np.median(np.abs(one) ** 2, axis=0) for one in spectra])
    hz = np.fft.rfftfreq(length, 1 / RATE_HZ)
    slow, faster = power[(hz > 0.12) & (hz < 0.28)].mean(0), power[(hz > 1) & (hz < 3)].mean(0)
    return bool(np.median(slow / faster) < 0.5)


def _against_rest(at_movements: Floats, at_rest: Floats) -> tuple[Floats, Bools]:
    index = np.concatenate([at_movements, at_rest])
    return index, np.arange(len(index)) < len(at_movements)


def _intent_index(trace: Floats, onsets: Floats) -> Floats:
    """The mean over the windows that the tracker would read for a movement at each of these positions."""
    ends = np.arange(FIRST_END_S * RATE_HZ + 0.5, LAST_END_S * RATE_HZ)
    index: Floats = sample_at(trace, onsets[:, None] + ends).mean(1)
    return index


class RpLearner(MovementLearner, Collector):
    settings: RpSettings
    plenty_of_movements = 40
    _tries = 0  # fits so far

    def band(self) -> Band:
        return BANDS[self.settings.method]

    def mark(self, marker: Marker) -> Iterable[Output]:
        self.log.mark(marker)
        return ()

    def fit(self, earlier: Mapping[str, Fitted]) -> Fitted:
        from rtbci.dsp.evidence.fit import Examples, fit_filter

        self.note_fit()
        method = self.settings.method
        band = self.band()
        session = self._chosen_channels()
        onsets = self._whole_onsets(session)
        self._tries += 1
        starts = onsets + TUNING.past_onset_s * RATE_HZ - WINDOW + 1
        arrays, trace = fit_filter(method, session, Examples(starts, np.ones(len(starts), bool), WINDOW, False))

        resting = self._resting_rows(session)
        arrays["false_peaks"] = false_peaks(np.where(resting, trace, -math.inf), round(TUNING.refractory_s * RATE_HZ))
        rests = np.flatnonzero(resting)[:: round(RATE_HZ)]
        imminent = sample_at(trace, onsets + np.resize(TUNING.imminent_s, len(onsets)) * RATE_HZ)
        index, moving = _against_rest(imminent, trace[rests])
        intent_index, _ = _against_rest(_intent_index(trace, onsets), _intent_index(trace, rests.astype(float)))
        intent_slope, intent_offset = scores.calibrate_scores(intent_index, moving)
        own = RpParameters(
            minutes=len(trace) / RATE_HZ / 60,
            paper_threshold=float(np.quantile(trace[resting], 1 - PAPER_FALSE_POSITIVE_RATE)),
            intent=LinearCalibration(slope=intent_slope, offset=intent_offset),
        )
        slope, offset = scores.calibrate_scores(index, moving)
        shared = DetectorParameters(method=method, band=band, channels=session.labels, slope=slope, offset=offset)
        fitted = Fitted(arrays, shared.model_dump(mode="json") | own.model_dump(), examples=len(onsets))

        auc = scores.auc(index, moving)
        fired = alarm_for(fitted, self.settings).rows_in(trace)
        fitted.figures = {"auc": auc, "intended_auc": scores.auc(intent_index, moving)}
        fitted.figures |= score_warnings(fired / RATE_HZ, onsets / RATE_HZ, own.minutes)
        fitted.held_out = [(session.files[row], session.times[row]) for row in fired.astype(int)]
        fitted.warning = self._warning(session, auc, moving)
        return self.check_examples(fitted)

    def _chosen_channels(self) -> Session:
        session = self.session()
        if self.settings.method != "matched":
            return session
        one = find_columns([self.settings.channel], session.labels, "stages.rp.channel", "the usable channels")
        samples, flags = session.samples.take(one, axis=1), session.flags.take(one, axis=1)
        return replace(session, samples=samples, flags=flags, labels=[session.labels[one[0]]])

    def _whole_onsets(self, session: Session) -> Floats:
        onsets = session.locate(self.log.onsets(), TUNING.past_onset_s - TUNING.window_s, TUNING.past_onset_s)
        onsets = np.sort(onsets[np.isfinite(onsets)])
        if len(onsets) < MIN_MOVEMENTS:
            raise InputError(
                f"too few movements: {len(onsets)} with whole EEG before them, where {MIN_MOVEMENTS} are needed. "
                "Record more, five seconds or more apart, with `onset` markers or a motion stream."
            )
        return onsets

    def _resting_rows(self, session: Session) -> Bools:
        resting = np.arange(len(session.samples)) >= WINDOW
        onsets = session.locate(self.log.all_onsets(), 0, 0)  # an unmarked movement may be the person's own too
        for onset in onsets[np.isfinite(onsets)]:
            resting[max(0, round(onset + EARLIEST_S * RATE_HZ)) : round(onset + MOVING_S * RATE_HZ)] = False
        if self.running:
            resting[-round(UNSEEN_S * RATE_HZ) :] = False
        if resting.sum() < LEAST_REST_S * RATE_HZ:
            raise InputError("there is too little rest between the movements. Leave five seconds or more between them.")
        return resting

    def _warning(self, session: Session, auc: float, moving: Bools) -> str | None:
        if _is_high_passed(session):
            return (
                "this EEG is so high-passed that little of a readiness potential is left. "
                "Lower the amplifier's high-pass, and that of any band-pass stage before rp, to 0.1 Hz or less."
            )
        if scores.beats_chance(auc, moving, repeated=self.running, tries=self._tries):
            return None
        finding = "not yet clearly better than chance" if self.running else "no better than chance"
        return (
            f"the readiness-potential detector is {finding} (cross-validated AUC {auc:.2f}). "
            "Record more self-paced movements, with electrodes around Cz."
        )
