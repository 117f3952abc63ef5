"""Follows a change in the delay from markers to responses, as after a change of screen or link. It needs no label.

About once a second, the newest stimuli are scored at each of 49 delays. Two things speak for a delay:

- The targets. A trial's flashes share one delay, so the choice is summed out (choice_evidence.py).
- The mean response m to all stimuli, most of which is the visual response. With each window's innovations e:
      log B = Σ m·e / how many windows overlap + constant

The delay is the state of a hidden Markov model: it may be anything when a run begins, and seldom changes after that.
The forward algorithm gives its posterior, and the detector's window goes where that is highest.
"""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from rtbci.base.arrays import Floats, Indices
from rtbci.base.limits import HISTORY_S
from rtbci.dsp.evidence.noise_model import sample_weights
from rtbci.dsp.evidence.template import MeanResponse
from rtbci.dsp.session import sample_at
from rtbci.kernels.history import BAD, GAIN, INDEX, TIME
from rtbci.stages.contract import Fitted
from rtbci.stages.p300.detection import choice_evidence
from rtbci.stages.p300.detection.model import MARGIN_S, MOST_DELAY_S, RATE_HZ, P300Parameters
from rtbci.streams.types import Marker

SHIFTS_S = np.arange(-24, 25) / (2 * RATE_HZ)  # up to 0.29 s each way
CALIBRATED = len(SHIFTS_S) // 2


@dataclass(frozen=True)
class DelayTuning:
    """Guesses. `python -m benchmarks.adaptation delay` measures the outcome."""

    every_s: float = 0.7  # of stimuli, between two updates
    most_stimuli: int = 200  # that are decoded together
    log_odds_at_start: float = -1.5  # that the delay is not the calibrated one
    log_odds_of_change: float = -14.0  # at each update
    usual_change_s: float = 0.1  # the scale of its Laplace prior
    # Stimuli at a steady pace look alike one interval later. So without other evidence, the nearer delay wins.
    pull_per_s: float = 0.1  # in the log posterior, at each stimulus, for each second from the calibrated delay
    lead: float = 1.5  # in the log posterior, that another delay needs over the one in use
    least_steps: int = 2  # of 12 ms; by less, a person's latency wanders anyway
    mean_weight: float = 0.35  # the mean response changes with the stimuli's look and pace, so it counts for less
    most_from_mean: float = 0.75  # in the log posterior, at each stimulus
    clear_evidence: float = 5.0  # a choice with this much at the calibrated delay is not outbid by another elsewhere
    gain_power: float = 4.0  # a window counts for its gain to this power


TUNING = DelayTuning()


@dataclass
class _Run:
    """Stimuli that are decoded together: those of one trial, or some outside any."""

    trial: Marker | None
    shown: Floats | None = None
    scores: Floats = field(default_factory=lambda: np.empty((len(SHIFTS_S), 0)))
    weights: Floats = field(default_factory=lambda: np.empty((len(SHIFTS_S), 0)))
    log_evidence: Floats = field(default_factory=lambda: np.zeros(len(SHIFTS_S)))


class DelayTracker:
    def __init__(self, calibrated_s: float) -> None:
        self.calibrated_s = self.delay_s = calibrated_s
        self._delays_s = calibrated_s + SHIFTS_S
        self._log_prior = -np.abs(SHIFTS_S) / TUNING.usual_change_s
        self._log_prior[np.abs(self._delays_s) > MOST_DELAY_S] = -math.inf
        self._log_prior -= np.logaddexp.reduce(self._log_prior)
        self._log_posterior = self._log_prior + TUNING.log_odds_at_start
        self._log_posterior[CALIBRATED] = 0.0
        self._place = CALIBRATED
        self._waiting = deque[tuple[Marker, Marker | None]]()  # each stimulus, with its trial's marker
        self._run = _Run(None)

    def use(self, model: Fitted, parameters: P300Parameters) -> None:
        self._model = model
        self._parameters = parameters
        self._length = len(model.arrays["template"])
        self._d_prime = choice_evidence.d_prime_of(model)
        self._mean_filter: tuple[Floats, float] | None = None  # made later, so that no decision waits for it

    def add(self, stimulus: Marker, trial: Marker | None) -> None:
        self._waiting.append((stimulus, trial))

    def forget(self) -> None:
        self._waiting.clear()

    def update(self, trace: Floats, columns: Indices, now_s: float) -> None:
        """Weigh the stimuli whose windows at all delays end by `now_s`. No later row of the `trace` is read."""
        last_onset_s = now_s - self._delays_s.item(-1) - self._length / RATE_HZ - MARGIN_S
        if not self._waiting or self._waiting[0][0].onset_s > last_onset_s - TUNING.every_s:
            return
        lead_s = len(self._model.arrays["taps"]) / len(columns) / RATE_HZ + MARGIN_S - self._delays_s.item(0)
        first_onset_s = max(trace.item(0, TIME), now_s - HISTORY_S) + lead_s
        trial = self._waiting[0][1]
        stimuli = []
        while self._waiting and self._waiting[0][0].onset_s <= last_onset_s and self._waiting[0][1] is trial:
            stimuli.append(self._waiting.popleft()[0])
        if not (stimuli := [one for one in stimuli if one.onset_s >= first_onset_s]):
            return
        onsets_s = np.array([one.onset_s for one in stimuli])
        first, last = np.searchsorted(trace[:, TIME], [onsets_s.min() - lead_s, now_s])
        rows = trace[first:last]
        ends = np.interp(onsets_s + self._delays_s[:, None], rows[:, TIME], np.arange(len(rows))) + self._length - 1
        indices, gains, matches = sample_at(self._traces(rows, columns), ends).transpose(2, 0, 1)
        weights = np.clip(gains, 0, 1) ** TUNING.gain_power + 1e-9
        from_targets = self._weigh_targets(stimuli, trial, self._parameters.slope * indices, weights)
        pull = TUNING.pull_per_s * len(stimuli) * np.abs(SHIFTS_S)
        self._advance(from_targets + self._weigh_mean(onsets_s, matches, weights) - pull)

    def _traces(self, rows: Floats, columns: Indices) -> Floats:
        """For the window that ends at each row: its index, its gain, and its match with the mean response."""
        self._mean_filter = self._mean_filter or self._make_mean_filter()
        weights, _ = self._mean_filter
        width = (rows.shape[1] - BAD) // 2
        samples = rows[:, BAD + width + columns] * (rows[:, BAD + columns] == 0)
        products = np.concatenate([np.zeros((len(weights) - 1, len(weights))), samples @ weights.T])
        lags = np.arange(len(weights))
        matches = products[np.arange(len(rows))[:, None] + lags, lags].sum(1)
        return np.column_stack([rows[:, INDEX], rows[:, GAIN], matches])

    def _make_mean_filter(self) -> tuple[Floats, float]:
        """Weights for the samples, which give noise a match of variance 1, and the match of the mean response."""
        arrays, parameters = self._model.arrays, self._parameters
        if not parameters.response_examples:  # version 1 keeps no mean response
            return np.zeros_like(arrays["template"]), 0.0
        mean = arrays["common"] + parameters.target_share * arrays["response"]
        examples = parameters.response_examples / parameters.target_share
        template = MeanResponse(mean, np.zeros_like(mean), examples).template(RATE_HZ)
        size = float(np.linalg.norm(template)) + 1e-30
        return sample_weights(arrays, template / size), size

    def _weigh_mean(self, onsets_s: Floats, matches: Floats, weights: Floats) -> Floats:
        assert self._mean_filter
        _, size = self._mean_filter
        window_s = self._length / RATE_HZ
        overlap = max(1.0, window_s * (len(onsets_s) - 1) / max(np.ptp(onsets_s), 0.01))
        limit = size + 3
        sums = (weights.min(0) * np.clip(matches, -limit, limit)).sum(1)
        log_likelihoods: Floats = TUNING.mean_weight * size * sums / overlap
        return log_likelihoods / max(1.0, float(np.ptp(log_likelihoods)) / (TUNING.most_from_mean * len(onsets_s)))

    def _weigh_targets(self, stimuli: list[Marker], trial: Marker | None, scores: Floats, weights: Floats) -> Floats:
        """What these stimuli add to the log evidence of their run."""
        if trial is not self._run.trial or self._run.scores.shape[1] >= TUNING.most_stimuli:
            self._run = _Run(trial)
        run = self._run
        run.scores = np.hstack([run.scores, scores])
        run.weights = np.hstack([run.weights, weights])
        means = (run.weights * run.scores).sum(1, keepdims=True) / run.weights.sum(1, keepdims=True)
        centred = run.weights * (run.scores - means)
        if trial is None:
            log_evidence = choice_evidence.evidence_for_any(centred, self._parameters.target_share, self._d_prime)
        else:
            shown = choice_evidence.shown_by(stimuli, trial)
            run.shown = shown if run.shown is None else np.hstack([run.shown, shown])
            joint = choice_evidence.evidence_for_choices(centred, run.shown, self._d_prime)
            joint += np.log(choice_evidence.prior_of(trial) + 1e-300)
            log_evidence = np.logaddexp(choice_evidence.log_mean_exp(joint.T) + math.log(joint.shape[1]), 0)  # or idle
            # An artefact that follows one cell's flashes looks like a response at some delay, and may be the stronger.
            if log_evidence[CALIBRATED] > TUNING.clear_evidence:
                rivals = joint.argmax(1) != joint[CALIBRATED].argmax()
                log_evidence[rivals] = np.minimum(log_evidence[rivals], log_evidence[CALIBRATED] / 2)
        added = log_evidence - run.log_evidence
        run.log_evidence = log_evidence
        return added

    def _advance(self, log_likelihoods: Floats) -> None:
        staying = self._log_posterior - self._log_posterior.max()
        self._log_posterior = np.logaddexp(staying, self._log_prior + TUNING.log_odds_of_change) + log_likelihoods
        best = int(self._log_posterior.argmax())
        has_lead = self._log_posterior[best] > self._log_posterior[self._place] + TUNING.lead
        if has_lead and (abs(best - self._place) >= TUNING.least_steps or best == CALIBRATED):
            self._place = best
            self.delay_s = self._delays_s.item(best)
