"""Fits the evidence filter, and scores each part of the session with a template that has not seen it."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rtbci.base.arrays import Bools, Floats
from rtbci.base.errors import InputError
from rtbci.dsp.evidence.filter import LEAD_IN_S, Arrays, EvidenceFilter, FilterTuning, TemplateMatcher
from rtbci.dsp.evidence.noise_model import NoiseFit, PreviousNoiseModel, fit_noise, fit_spatial
from rtbci.dsp.evidence.template import MeanResponse, WindowSum
from rtbci.dsp.session import Session, sample_at

FOLDS = 5
# Guesses at what a previous model's example may count for beside a new one. Cross-validation picks among them.
EARLIER_WEIGHTS = (1.0, 0.3, 0.1, 0.02)
WEIGHT_TOLERANCE = 0.01  # of the held-out separation: a lower weight must gain more than this


@dataclass(frozen=True)
class Examples:
    """Where windows begin, in order of time."""

    positions: Floats
    targets: Bools
    length: int  # of a window, in samples
    contrast: bool  # the template is targets minus the others, not targets alone

    def where(self, chosen: Bools) -> "Examples":
        return replace(self, positions=self.positions[chosen], targets=self.targets[chosen])


@dataclass(frozen=True)
class PreviousFit:
    """A model to build on."""

    noise: PreviousNoiseModel
    response: MeanResponse  # in the innovations of `noise`


@dataclass
class FilterFit:
    """The filter, and for each row of the session the held-out index and the gain of the window that ends there."""

    arrays: dict[str, Floats]
    indices: Floats
    gains: Floats
    response: MeanResponse | None = None  # for a later fit to build on; the papers' methods have none
    earlier_share: float = 0.0  # of an earlier model in `response`


@dataclass(frozen=True)
class _Fold:
    start: int
    stop: int
    near: Bools  # the examples whose windows are in it or beside it

    def lead_in(self, rate_hz: float) -> int:
        return max(0, self.start - round(LEAD_IN_S * rate_hz))


def _folds(examples: Examples, rows: int) -> list[_Fold]:
    """Unbroken parts of the session, with as many targets in each."""
    positions, length = examples.positions, examples.length
    edges = [0, *(int(part[0]) for part in np.array_split(positions[examples.targets], FOLDS)[1:]), rows]
    # An index is written at its window's end, so a fold's first window begins `length` earlier.
    folds = [
        _Fold(start, stop, (positions + 2 * length >= start) & (positions <= stop + length))
        for start, stop in pairwise(edges)
        if stop > start
    ]
    for fold in folds:
        left = examples.targets[~fold.near]
        if not left.any() or (examples.contrast and left.all()):
            raise InputError("the examples are bunched in one part of the recording. Record a longer, mixed session.")
    return folds


def _window_sums(signal: Floats, weights: Floats, examples: Examples) -> tuple[WindowSum, WindowSum | None]:
    """Of the targets, and of the others if there is to be a contrast. `weights` has one for each row of `signal`."""
    targets = WindowSum.of(signal, weights, examples.positions[examples.targets], examples.length)
    others = WindowSum.of(signal, weights, examples.positions[~examples.targets], examples.length)
    return targets, others if examples.contrast else None


def _sample_weight(noise: NoiseFit, rate_hz: float, tuning: FilterTuning) -> Floats:
    """(κ + 1) / (κ + running noise power) for each sample, as in the running filter; κ is the calibrated weight."""
    decay = np.exp(-np.arange(2 * rate_hz) / (tuning.scale_memory_s * rate_hz))
    powers = np.vecdot(noise.innovations, noise.innovations) / noise.innovations.shape[1]
    scale = np.convolve(powers, decay / decay.sum())[: len(powers)]
    sample_weight: Floats = (tuning.calibrated_scale_weight + 1) / (tuning.calibrated_scale_weight + scale)
    return sample_weight


def _best_weight(previous: MeanResponse, train: list[MeanResponse], test: list[MeanResponse], rate_hz: float) -> float:
    """The weight of `previous` at which each fold's template, from `train`, best matches its response in `test`."""

    def separation(weight: float) -> float:
        templates = [one.pooled_with(previous, weight).template(rate_hz) for one in train]
        return sum(
            float(fold.examples * np.sum(template * fold.difference) / (np.linalg.norm(template) + 1e-30))
            for template, fold in zip(templates, test, strict=True)
        )

    separations = np.array([separation(weight) for weight in EARLIER_WEIGHTS])
    good_enough = separations >= separations.max() - WEIGHT_TOLERANCE * abs(separations.max())
    return EARLIER_WEIGHTS[int(good_enough.argmax())]


def fit_bayes(
    session: Session, examples: Examples, tuning: FilterTuning, earlier: PreviousFit | None = None
) -> FilterFit:
    """Fit the noise model, and then a template for each fold. The noise model knows no label, so one serves all."""
    rate_hz, rows = session.rate_hz, len(session.samples)
    folds = _folds(examples, rows)
    noise = fit_noise(session, examples.length, tuning, earlier.noise if earlier else None)
    weights = _sample_weight(noise, rate_hz, tuning)
    targets, others = _window_sums(noise.innovations, weights, examples)
    whole, test, train = MeanResponse.of(targets, others), [], []
    for fold in folds:
        near_targets, near_others = _window_sums(noise.innovations, weights, examples.where(fold.near))
        far_others = others.without(near_others) if others and near_others else None
        test.append(MeanResponse.of(near_targets, near_others))
        train.append(MeanResponse.of(targets.without(near_targets), far_others))
    new_examples = whole.examples
    if earlier:
        difference = earlier.noise.carry_over(earlier.response.difference, noise.arrays)
        common = earlier.noise.carry_over(earlier.response.common, noise.arrays)
        previous = MeanResponse(difference, common, earlier.response.examples)
        weight = _best_weight(previous, train, test, rate_hz)
        whole, *train = (one.pooled_with(previous, weight) for one in [whole, *train])

    indices, gains = np.empty(rows), np.empty(rows)
    for fold, response in zip(folds, train, strict=True):
        matcher, first = TemplateMatcher(response.template(rate_hz), rate_hz, tuning), fold.lead_in(rate_hz)
        innovations, own_gains = noise.innovations[first : fold.stop], noise.gains[first : fold.stop].copy()
        scored = matcher.score_long(innovations, own_gains)
        indices[fold.start : fold.stop] = scored[fold.start - first :]
        gains[fold.start : fold.stop] = own_gains[fold.start - first :]
    arrays = noise.arrays | {"template": whole.template(rate_hz)}
    return FilterFit(arrays, indices, gains, whole, earlier_share=1 - new_examples / whole.examples)


def _one_waveform(session: Session, examples: Examples) -> Arrays:
    """The papers' model: one waveform, a coupling to each channel, a Gaussian amplitude, and white noise."""
    samples, targets = session.samples.astype(float), examples.positions[examples.targets]
    mean = MeanResponse.of(*_window_sums(samples, np.ones(len(samples)), examples)).difference
    waves, sizes, couplings = np.linalg.svd(mean, full_matrices=False)
    template = sizes[0] * np.outer(waves[:, 0], couplings[0])
    amplitudes = sum(sample_at(samples, targets + k) @ template[k] for k in range(examples.length)) / sizes[0] ** 2
    return {"template": template, "variances": np.array([samples.var(), np.var(amplitudes)])}


def fit_as_published(method: str, session: Session, examples: Examples) -> FilterFit:
    rows, tuning = len(session.samples), FilterTuning()
    spatial, indices = fit_spatial(session, tuning), np.empty(rows)
    for fold in _folds(examples, rows):
        arrays, first = {**spatial, **_one_waveform(session, examples.where(~fold.near))}, fold.lead_in(session.rate_hz)
        scan = EvidenceFilter(method, arrays, session.rate_hz, tuning).scan_long(
            session.samples[first : fold.stop], session.flags[first : fold.stop]
        )
        indices[fold.start : fold.stop] = scan.indices[fold.start - first :]
    return FilterFit({**spatial, **_one_waveform(session, examples)}, indices, np.ones(rows))


def fit_filter(method: str, session: Session, examples: Examples) -> tuple[dict[str, Floats], Floats]:
    """The arrays of a filter with the default tuning, and its held-out index for each row."""
    if method == "bayes":
        fit = fit_bayes(session, examples, FilterTuning())
    else:
        fit = fit_as_published(method, session, examples)
    return fit.arrays, fit.indices
