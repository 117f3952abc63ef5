"""Scores a model: on recordings it has not seen, or by its calibration's own cross-validation."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError, log
from rtbci.dsp.scores import beats_chance, logistic
from rtbci.engine.config import Config
from rtbci.engine.model import Model
from rtbci.engine.pipeline import Pipeline
from rtbci.events import P300, Detection, Erp, Event, Movement, Pose, Rp, Selection
from rtbci.offline import measures, typing_rate
from rtbci.offline.ground_truth import Findings, GroundTruth, StimulusScores
from rtbci.offline.measures import Figures
from rtbci.offline.movement_scores import movement_figures
from rtbci.offline.playing import Progress, play
from rtbci.offline.twins import Fingerprinter, twins_among, twins_of
from rtbci.recordings.recording import Recording
from rtbci.stages.contract import ScoredStimuli
from rtbci.stages.motion.readiness import score_warnings
from rtbci.streams.info import TRUTH_TYPE
from rtbci.streams.markers.trials import AwaitedStimuli, trials_in
from rtbci.streams.motion.angles import angles_between
from rtbci.streams.types import Marker

E = TypeVar("E", bound=Event)
Answer = TypeVar("Answer", P300, Erp)
FILE_SPACING_S = 1e10  # puts all files on one time line, whatever their clocks


def findings_of_calibration(model: Model, truth: GroundTruth) -> Findings:
    findings = Findings("Calibration, cross-validated", model.figures, model.warnings)
    for fitted in model.fitted.values():
        if isinstance(scored := fitted.held_out, ScoredStimuli) and 0 < (share := float(scored.targets.mean())) < 1:
            prior_log_odds = math.log(share / (1 - share))
            probabilities = np.array([logistic(evidence + prior_log_odds) for evidence in scored.log_bayes_factors])
            findings.scored = StimulusScores(scored.markers, scored.log_bayes_factors, scored.targets, probabilities)
    return truth.describe_eeg(findings)


class _EventsByFile:
    """Each file's events, beside its markers."""

    def __init__(self, events: list[list[Event]], truth: GroundTruth) -> None:
        self.events = events
        self.markers = truth.markers
        seconds = sum(event.type == "quality" for own in events for event in own)  # there is one for each second
        self.minutes = max(1, seconds) / 60

    def of(self, kind: type[E]) -> list[tuple[int, E]]:
        return [(file, event) for file, own in enumerate(self.events) for event in own if isinstance(event, kind)]

    def labelled(self, kind: type[Answer]) -> list[tuple[Marker, Answer]]:
        """Each labelled stimulus, with the event that answers it."""
        awaited = [AwaitedStimuli[Marker]() for _ in self.events]
        for file, marker in self.markers:
            if marker.kind == "stimulus":
                awaited[file].add(marker, marker)
        answered = [(awaited[file].pop(event), event) for file, event in self.of(kind)]
        pairs = [(marker, event) for marker, event in answered if marker and marker.target is not None]
        return sorted(pairs, key=lambda pair: pair[0].number or 0)


def _on_one_timeline(moments: Sequence[tuple[int, float]]) -> Floats:
    return np.array([file * FILE_SPACING_S + t for file, t in moments])


def evaluate(
    config: Config,
    model: Model | None,
    recordings: Sequence[Recording],
    keep_eeg: bool = False,
    progress: Progress | None = None,
) -> Findings:
    truth, events = GroundTruth(keep_eeg), []
    fingerprinter = Fingerprinter()
    for recording in recordings:
        pipeline = Pipeline.for_use(config, model, truth, fingerprinter)
        events.append([event for event in play(pipeline, recording, progress) if event.type != "signal"])
    run, findings = _EventsByFile(events, truth), Findings("Evaluation", {}, [])
    findings.seen_in_calibration = [
        f"{twin}, which flatters the figures. Test on other recordings."
        for twin in twins_of(model.manifest.fingerprints if model else [], recordings, fingerprinter.fingerprints)
    ]
    findings.warnings += findings.seen_in_calibration
    twins = twins_among(recordings, fingerprinter.fingerprints)
    for warning in *findings.seen_in_calibration, *(f"{twin}, so it counts twice. Give only one." for twin in twins):
        log.warning("%s", warning)
    _score_stimuli(run, findings)
    _score_trials(run, findings)
    _score_denoising(run, findings)
    if any(stage.kind == "rp" for stage in config.stages) and (onsets := truth.motion.onsets()):
        warnings = _on_one_timeline([(file, event.decided_at) for file, event in run.of(Rp)])
        findings.figures["rp"] = dict(score_warnings(warnings, _on_one_timeline(onsets), run.minutes))
    if movements := run.of(Movement):
        findings.figures["movement"] = movement_figures(movements, truth.motion.marked_onsets())
    if errors := _pose_errors(run, recordings):
        findings.figures["pose"] = errors
    if not findings.figures:
        raise InputError(
            "there is nothing to score against. Give recordings with target and non-target markers (see [markers]), "
            f"with movements, or with a stream of type {TRUTH_TYPE}."
        )
    return truth.describe_eeg(findings)


def _score_stimuli(run: _EventsByFile, findings: Findings) -> None:
    pairs = run.labelled(P300)
    targets = np.array([marker.target for marker, _ in pairs], bool)
    if targets.all() or not targets.any():
        return
    evidence, probabilities = np.array([[event.log_bayes_factor, event.probability] for _, event in pairs], float).T
    detected = np.array([event.detected for _, event in pairs])
    figures = findings.figures["p300"] = measures.stimulus_figures(evidence, probabilities, detected, targets)
    findings.scored = StimulusScores([marker for marker, _ in pairs], np.nan_to_num(evidence), targets, probabilities)
    found = _on_one_timeline([(file, event.t) for file, event in run.of(Detection)])
    true = _on_one_timeline([(file, marker.onset_s) for file, marker in run.markers if marker.target])
    findings.figures["detection"] = measures.detection_figures(found, true, run.minutes)
    if not beats_chance(figures["auc"], targets):
        findings.warnings.append(
            f"on these recordings the P300 detector is no better than chance (AUC {figures['auc']:.2f})."
        )


def _score_trials(run: _EventsByFile, findings: Findings) -> None:
    selections = {(file, event.t): event for file, event in run.of(Selection)}
    by_file = [trials_in([one for own, one in run.markers if own == file]) for file in range(len(run.events))]
    pairs = [
        (trial, selections[file, trial.start.t])
        for file, trials in enumerate(by_file)
        for trial in trials
        if trial.answer is not None and (file, trial.start.t) in selections
    ]
    if pairs:
        pauses = [pause_s for trials in by_file for pause_s in typing_rate.pauses_s(trials)]
        findings.figures["selection"] = measures.selection_figures(pairs) | typing_rate.copying_figures(pairs, pauses)
    if typing := typing_rate.free_typing_figures(by_file):
        findings.figures["typing"] = typing


def _score_denoising(run: _EventsByFile, findings: Findings) -> None:
    peaks = [(marker.target, event) for marker, event in run.labelled(Erp) if not event.reason]
    figures: Figures = {}
    for name, wanted in ("target", True), ("nontarget", False):
        own = [event for target, event in peaks if target is wanted]
        if own:
            figures[f"{name}_amplitude_uv"] = float(np.array([event.amplitude_uv for event in own], float).mean())
            latencies_s = [event.latency_s for event in own if event.latency_s is not None]
            figures[f"{name}_latency_s"] = float(np.mean(latencies_s)) if latencies_s else None
    if figures:
        findings.figures["erp"] = {"trials": len(peaks)} | figures


def _pose_errors(run: _EventsByFile, recordings: Sequence[Recording]) -> Figures:
    angles = []
    for file, recording in enumerate(recordings):
        poses = [event for own, event in run.of(Pose) if own == file]
        times, quaternions = np.array([pose.t for pose in poses]), np.array([pose.quaternion for pose in poses])
        for stream in recording.streams:
            if poses and stream.info.type == TRUTH_TYPE:
                for true, stamps in stream.chunks():
                    newest = np.maximum(np.searchsorted(times, stamps + 1e-4, "right") - 1, 0)
                    true = true.astype(float)
                    true /= np.linalg.norm(true, axis=1, keepdims=True)
                    angles.append(angles_between(quaternions[newest], true))
    return {"rms_error_deg": math.degrees(math.sqrt(np.nanmean(np.concatenate(angles) ** 2)))} if angles else {}
