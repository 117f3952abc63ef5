"""One fit of the P300 detector: from a session and its labelled stimuli to a model, perhaps on top of another."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtbci.base.arrays import Bools, Floats
from rtbci.base.errors import listed
from rtbci.dsp import scores
from rtbci.dsp.evidence.fit import Examples, FilterFit, PreviousFit, fit_as_published, fit_bayes
from rtbci.dsp.evidence.noise_model import PreviousNoiseModel
from rtbci.dsp.evidence.template import MeanResponse
from rtbci.dsp.session import Session, sample_at
from rtbci.stages.contract import Fitted, ScoredStimuli
from rtbci.stages.p300.detection.alarm import BaselineTracker, ScoreBaseline
from rtbci.stages.p300.detection.model import (
    LATENCY_SPREAD_S,
    RATE_HZ,
    TUNING,
    AdaptedModel,
    P300Parameters,
    P300Settings,
    artefact_weight,
    check_model,
    latencies,
    summed_over_latencies,
)
from rtbci.stages.sliding import MOST_FALSE_PEAKS, false_peaks
from rtbci.streams.types import Marker

REST_S = 0.4  # after a detection
HIT_S = 0.2  # a peak this much before a target's own window is no false alarm
EARLIER_NOISE_S_PER_CHANNEL = 8.0  # how much of today's EEG an earlier noise model counts for
MOST_EARLIER_EXAMPLES = 400.0  # so that a model that is handed on from day to day can still change
MOST_EARLIER_MINUTES = 10.0
SLOPE_DOUBT, OFFSET_DOUBT = 0.1, 0.2  # about the standard errors of a few minutes' calibration
USUAL_AUC = 0.8  # for a model that does not say


@dataclass(frozen=True)
class LabelledStimuli:
    """Labelled stimuli whose windows are whole, in order."""

    markers: list[Marker]
    positions: Floats
    targets: Bools


def stored_figure(fitted: Fitted, name: str, default: float) -> float:
    value = fitted.figures.get(name)
    return float(value) if isinstance(value, int | float) and 0 < value < math.inf else default


class WarmStart:
    """The model that learning starts from."""

    def __init__(self, fitted: Fitted) -> None:
        self.parameters, arrays = check_model(fitted), fitted.arrays
        self.false_peaks = arrays["false_peaks"]
        if examples := self.parameters.response_examples:
            difference, common = arrays["response"], arrays["common"]
        else:  # version 1 keeps only the template
            difference, common = arrays["template"], np.zeros_like(arrays["template"])
            examples = stored_figure(fitted, "targets", 50)
        rows = EARLIER_NOISE_S_PER_CHANNEL * len(self.parameters.channels) * RATE_HZ
        response = MeanResponse(difference, common, min(examples, MOST_EARLIER_EXAMPLES))
        self.earlier = PreviousFit(PreviousNoiseModel(arrays, rows), response)
        self._beat_chance = not fitted.warning

    def platt_prior(self, share: float) -> scores.PlattPrior | None:
        """For a template that has this `share` of the model's. A few new scores alone would make the evidence jump."""
        if not self._beat_chance:
            return None
        if self.parameters.tuning != TUNING:  # its index is on another footing
            share = 0.0
        slope_sd = SLOPE_DOUBT / max(share, 1 / 3)
        offset_sd = OFFSET_DOUBT / max(share, 0.01) ** 2
        return scores.PlattPrior(self.parameters.slope, self.parameters.offset, slope_sd, offset_sd)


def fit_detector(
    settings: P300Settings,
    session: Session,
    stimuli: LabelledStimuli,
    length: int,
    delay_s: float,
    start: WarmStart | None,
) -> AdaptedModel:
    """The model, with no verdict yet on whether it is good enough."""
    targets, is_bayes = stimuli.targets, settings.method == "bayes"
    examples = Examples(stimuli.positions, targets, length, contrast=True)
    if is_bayes:
        fit = fit_bayes(session, examples, TUNING, start.earlier if start else None)
    else:
        fit = fit_as_published(settings.method, session, examples)
    ends, spread_s = stimuli.positions + length - 1, LATENCY_SPREAD_S if is_bayes else 0.0
    indices = summed_over_latencies(fit.indices, ends, *latencies(spread_s))
    artefact_weights = artefact_weight(sample_at(fit.gains, ends), 1.0)
    expected = start.platt_prior(fit.earlier_share) if start else None
    slope, offset = scores.calibrate_scores(indices, targets, artefact_weights, expected)
    evidence = artefact_weights * (slope * indices + offset)

    background = ScoreBaseline.of(fit.indices) if is_bayes else None
    peaks, minutes = _false_peaks(fit, ends[targets], background, start)
    arrays = fit.arrays | {"false_peaks": peaks}
    if fit.response:
        arrays |= {"response": fit.response.difference, "common": fit.response.common}
    parameters = P300Parameters(
        method=settings.method,
        band=settings.band,
        channels=session.labels,
        slope=slope,
        offset=offset,
        target_share=float(targets.mean()),
        crossover=scores.crossover(indices, targets),
        minutes=minutes,
        latency_spread_s=spread_s,
        credible_gain=1.0,
        delay_s=delay_s,
        background=background,
        response_examples=fit.response.examples if fit.response else None,
    )
    if is_bayes:
        parameters = parameters.model_copy(update={"tuning": TUNING})
    figures: dict[str, Any] = {
        "auc": scores.auc(evidence, targets),
        "targets": int(targets.sum()),
        "nontargets": int((~targets).sum()),
    }
    if session.bad_channels:
        figures["left_out"] = listed(session.bad_channels)
    held_out = ScoredStimuli(stimuli.markers, stimuli.positions / RATE_HZ, targets, evidence)
    return AdaptedModel(arrays, parameters.model_dump(mode="json"), figures, held_out=held_out, examples=len(targets))


def _false_peaks(
    fit: FilterFit, target_ends: Floats, background: ScoreBaseline | None, start: WarmStart | None
) -> tuple[Floats, float]:
    """The peaks of the held-out index away from targets, and the minutes in which they came."""
    length, rest = len(fit.arrays["template"]), round(REST_S * RATE_HZ)
    normalised = BaselineTracker(background).normalise_all(fit.indices, fit.gains) if background else fit.indices
    quiet = normalised.copy()
    quiet[:length] = -math.inf
    for end in target_ends.round().astype(int):
        quiet[max(0, end - round(HIT_S * RATE_HZ)) : end + rest] = -math.inf
    if not np.isfinite(quiet).any():  # targets came so thick that no background is left
        quiet = normalised
    peaks, minutes = false_peaks(quiet, rest), float(np.isfinite(quiet).sum() / RATE_HZ / 60)
    if start and background and (then := start.parameters.background):
        # A short session has too few peaks of its own.
        every = math.ceil(start.parameters.minutes / MOST_EARLIER_MINUTES)
        peaks = np.concatenate([peaks, background.convert(start.false_peaks[every // 2 :: every], then)])
        peaks, minutes = -np.sort(-peaks)[:MOST_FALSE_PEAKS], minutes + start.parameters.minutes / every
    return peaks, minutes
