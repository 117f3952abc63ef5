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
from rtbci.stages.p300.detection.model import RATE_HZ, AdaptedModel, P300Parameters, P300Settings, check_model
from rtbci.stages.p300.detection.tuning import FILTER_TUNING, TUNING
from rtbci.stages.sliding import MOST_FALSE_PEAKS, false_peaks
from rtbci.streams.types import Marker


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
        rows = TUNING.previous_noise_s_per_channel * len(self.parameters.channels) * RATE_HZ
        response = MeanResponse(difference, common, min(examples, TUNING.most_previous_examples))
        self.earlier = PreviousFit(PreviousNoiseModel(arrays, rows), response)
        self._beat_chance = not fitted.warning

    def platt_prior(self, share: float) -> scores.PlattPrior | None:
        """For a template that has this `share` of the model's. A few new scores alone would make the evidence jump."""
        if not self._beat_chance:
            return None
        if self.parameters.tuning != FILTER_TUNING:  # its index is on another scale
            share = 0.0
        slope_sd = TUNING.slope_sd / max(share, 1 / 3)
        offset_sd = TUNING.offset_sd / max(share, 0.01) ** 2
        return scores.PlattPrior(self.parameters.slope, self.parameters.offset, slope_sd, offset_sd)


def fit_detector(
    settings: P300Settings, session: Session, stimuli: LabelledStimuli, delay_s: float, start: WarmStart | None
) -> AdaptedModel:
    """Fit the filter, and then Platt scaling and the alarm's threshold on its cross-validated index."""
    targets = stimuli.targets
    is_bayes = settings.method == "bayes"
    examples = Examples(stimuli.positions, targets, settings.window_samples, contrast=True)
    if is_bayes:
        fit = fit_bayes(session, examples, FILTER_TUNING, start.earlier if start else None)
    else:
        fit = fit_as_published(settings.method, session, examples)
    ends = stimuli.positions + examples.length - 1
    latency_sd_s = TUNING.latency_sd_s if is_bayes else 0.0
    indices = scores.sum_out_latency(fit.indices, ends, *scores.latency_prior(latency_sd_s, RATE_HZ))
    artefact_weights = scores.artefact_weight(sample_at(fit.gains, ends), 1.0)
    prior = start.platt_prior(fit.earlier_share) if start else None
    slope, offset = scores.calibrate_scores(indices, targets, artefact_weights, prior)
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
        latency_spread_s=latency_sd_s,
        credible_gain=1.0,
        delay_s=delay_s,
        background=background,
        response_examples=fit.response.examples if fit.response else None,
    )
    if is_bayes:
        parameters = parameters.model_copy(update={"tuning": FILTER_TUNING})
    figures: dict[str, Any] = {
        "auc": scores.auc(evidence, targets),
        "targets": int(targets.sum()),
        "nontargets": int((~targets).sum()),
    }
    if session.bad_channels:
        figures["left_out"] = listed(session.bad_channels)
    held_out = ScoredStimuli(stimuli.markers, stimuli.positions / RATE_HZ, targets, evidence)
    model = AdaptedModel(arrays, parameters.model_dump(mode="json"), figures, held_out=held_out, examples=len(targets))
    model.disturbed_share = float((artefact_weights < TUNING.disturbed_weight).mean())
    return model


def _false_peaks(
    fit: FilterFit, target_ends: Floats, background: ScoreBaseline | None, start: WarmStart | None
) -> tuple[Floats, float]:
    """The peaks of the held-out index away from targets, and the minutes in which they came."""
    length, rest = len(fit.arrays["template"]), round(TUNING.refractory_s * RATE_HZ)
    normalised = BaselineTracker(background).normalise_all(fit.indices, fit.gains) if background else fit.indices
    quiet = normalised.copy()
    quiet[:length] = -math.inf
    for end in target_ends.round().astype(int):
        quiet[max(0, end - round(TUNING.hit_s * RATE_HZ)) : end + rest] = -math.inf
    if not np.isfinite(quiet).any():  # targets came so thick that no background is left
        quiet = normalised
    peaks, minutes = false_peaks(quiet, rest), float(np.isfinite(quiet).sum() / RATE_HZ / 60)
    if start and background and (previous := start.parameters.background):
        # A short session has too few peaks of its own.
        every = math.ceil(start.parameters.minutes / TUNING.most_previous_minutes)
        peaks = np.concatenate([peaks, background.convert(start.false_peaks[every // 2 :: every], previous)])
        peaks, minutes = -np.sort(-peaks)[:MOST_FALSE_PEAKS], minutes + start.parameters.minutes / every
    return peaks, minutes
