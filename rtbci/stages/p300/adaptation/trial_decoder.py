"""Decodes a finished segment with a model that has not seen it: which choice was attended, if any."""

from dataclasses import dataclass

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.dsp.evidence.filter import TemplateMatcher
from rtbci.dsp.evidence.noise_model import apply_noise_model
from rtbci.dsp.session import Session, sample_at
from rtbci.kernels.flags import UNUSABLE
from rtbci.stages.contract import Fitted
from rtbci.stages.p300.adaptation.artefacts import StimulusWindows
from rtbci.stages.p300.adaptation.segments import Segment
from rtbci.stages.p300.adaptation.tuning import TUNING
from rtbci.stages.p300.detection.choice_evidence import d_prime_of, evidence_for_choices, prior_of, shown_by
from rtbci.stages.p300.detection.model import MARGIN_S, RATE_HZ, check_model

SHIFTS = np.arange(-12, 13)  # of the window, in samples: up to 0.29 s each way
UNSHIFTED = len(SHIFTS) // 2
MOST_SD = 20.0  # so that one huge swing does not hide many lesser artefacts


@dataclass(frozen=True)
class TrialPosterior:
    """The first three have an entry for each of `SHIFTS`."""

    log_evidence: Floats  # the log Bayes factor for a response at that shift, against none
    choices: list[str | None]  # the likeliest choice; None for a labelled segment
    probabilities: Floats  # its probability, given that something was attended
    scores: Floats  # of each stimulus, unshifted; NaN where it has no whole window
    windows: StimulusWindows
    bad_channels: frozenset[str]


class TrialDecoder:
    def __init__(self, model: Fitted, all_channel_model: Fitted) -> None:
        """`all_channel_model` says how large each channel is when its electrode sits well."""
        self.arrays, self.parameters = model.arrays, check_model(model)
        scales = dict(zip(self.parameters.channels, model.arrays["scales"], strict=True))
        scales |= zip(check_model(all_channel_model).channels, all_channel_model.arrays["scales"], strict=True)
        self._usual_scales = np.array([scales[label] for label in self.parameters.channels])
        self._d_prime = d_prime_of(model)

    def decode(self, segment: Segment, session: Session) -> TrialPosterior | None:
        """`session` holds the segment's EEG, in the model's channels. None if too little of it is whole."""
        template = self.arrays["template"]
        moments = [(segment.file, one.onset_s + segment.delay_s) for one in segment.stimuli]
        positions = session.locate(moments, 0, len(template) / RATE_HZ + MARGIN_S)
        used = np.isfinite(positions)
        if segment.labelled:
            used &= [label is not None for label in segment.targets]
        if used.sum() < TUNING.least_stimuli:
            return None
        noise = apply_noise_model(session, self.arrays, self.parameters.tuning)
        window_gains = noise.gains.copy()
        indices = TemplateMatcher(template, RATE_HZ, self.parameters.tuning).score_long(noise.innovations, window_gains)
        ends = positions[used] + len(template) - 1 + SHIFTS[:, None]
        evidence = self.parameters.evidence(indices, window_gains, ends)
        scores = np.full(len(used), np.nan)
        scores[used] = evidence[UNSHIFTED]

        choices, shown, prior = _hypotheses(segment)
        joint = evidence_for_choices(evidence, shown[:, used], self._d_prime) + np.log(prior + 1e-300)
        log_evidence = np.logaddexp.reduce(joint, axis=1)
        rows = positions[used, None] + np.arange(len(template))
        on_board = _shown_by_choice(segment) | {None: shown[joint[UNSHIFTED].argmax()]}
        windows = StimulusWindows(
            innovations=sample_at(noise.innovations, rows),
            standard=np.clip(sample_at(session.samples, rows) / self.arrays["scales"], -MOST_SD, MOST_SD),
            gains=sample_at(noise.gains, rows).mean(1),
            shown={choice: own[used] for choice, own in on_board.items()},
        )
        return TrialPosterior(
            log_evidence=log_evidence,
            choices=[choices[place] for place in joint.argmax(1)],
            probabilities=np.exp(joint.max(1) - log_evidence),
            scores=scores,
            windows=windows,
            bad_channels=self.bad_channels(session),
        )

    def bad_channels(self, session: Session) -> frozenset[str]:
        """Those that are flat, railed or missing, or far noisier than usual."""
        ordered = np.sort(np.abs(session.samples.T, order="C"))  # several times quicker than np.median
        sizes = ordered[:, len(session.samples) // 2] / self._usual_scales
        flagged = (session.flags & UNUSABLE > 0).mean(0) > TUNING.bad_share
        return frozenset(np.array(session.labels)[flagged | (sizes > TUNING.loose_ratio * np.median(sizes))].tolist())


def _shown_by_choice(segment: Segment) -> dict[str | None, Floats]:
    if segment.trial is None:
        return {}
    return dict(zip(segment.trial.start.items or (), shown_by(segment.stimuli, segment.trial.start), strict=True))


def _hypotheses(segment: Segment) -> tuple[list[str | None], Floats, Floats]:
    """Each one's choice, which stimuli would be targets under it (hypotheses, stimuli), and its prior."""
    trial = segment.trial
    if segment.labelled or trial is None:
        return [None], np.array([[bool(label) for label in segment.targets]], float), np.ones(1)
    choices = trial.start.items or ()
    prior = prior_of(trial.start)
    used_language_model = trial.start.context is not None and trial.start.prior is None
    if trial.selected is not None and trial.selected in choices and used_language_model:
        prior *= 1 - TUNING.selection_share
        prior[choices.index(trial.selected)] += TUNING.selection_share
    return list(choices), shown_by(segment.stimuli, trial.start), prior
