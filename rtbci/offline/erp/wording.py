"""A study in words and small tables, for the terminal and the report."""

from collections import Counter
from importlib.metadata import version

import numpy as np

from rtbci.engine.config import StageConfig
from rtbci.offline.erp.folds import FOLDS
from rtbci.offline.erp.study import ErpStudy
from rtbci.stages.cleaning.filters import BandpassSettings
from rtbci.stages.cleaning.lms import CancellerSettings
from rtbci.stages.epochs import RATE_HZ
from rtbci.stages.erp.methods import MAIN_PEAK

_REASONS = {
    "artefact": "a large artefact",
    "marked_bad": "marked as bad in the recording",
    "missing_samples": "too many channels missing, flat or railed",
    "gap": "a gap in the EEG",
    "no_eeg": "no EEG at that time",
    "end_of_data": "the recording ended first",
    "clock_step": "a jump in the time stamps",
    "rate_mismatch": "the EEG was off its stated rate",
}
_DENOISERS = {
    "kfpca": "by principal components and a Kalman update (after Paulson and Alfahad)",
    "pca": "by projecting each channel on its principal components (after Paulson and Alfahad)",
    "wiener": "by a multi-channel Wiener filter (after Maki et al.)",
}


def describe_peak(study: ErpStudy, name: str) -> str:
    peak = study.peaks[name]
    where = f"{peak.polarity} peak at {peak.channel} from {1000 * peak.window_s[0]:g} to {1000 * peak.window_s[1]:g} ms"
    return f"the {where}" if name == MAIN_PEAK else f"{name}, the {where}"


def peak_table(study: ErpStudy, name: str) -> list[tuple[str, ...]]:
    """With its headings first."""
    rows: list[tuple[str, ...]] = [("condition", "trials", "amplitude ± SD", "with a response", "median latency")]
    for condition, trials in study.by_condition.items():
        amplitudes_uv = [trial.peaks[name].amplitude_uv for trial in trials]
        latencies_s = [one for trial in trials if (one := trial.peaks[name].latency_s) is not None]
        amplitude = f"{np.mean(amplitudes_uv):.1f} ± {np.std(amplitudes_uv):.1f} µV"
        # The few that seem to have one, in a condition that has none, only resemble another condition by chance.
        latency = f"{1000 * np.median(latencies_s):.0f} ms" if 2 * len(latencies_s) > len(trials) else "-"
        rows.append((condition, str(len(trials)), amplitude, f"{len(latencies_s) / len(trials):.0%}", latency))
    return rows


def left_out_table(study: ErpStudy) -> list[tuple[str, ...]]:
    """With its headings first."""
    rows: list[tuple[str, ...]] = [("condition", "stimuli", "left out", "why")]
    reasons: dict[str, Counter[str | None]] = {name: Counter() for name in study.by_condition}
    for trial in study.trials:
        reasons.setdefault(trial.condition, Counter())[trial.reason] += 1
    for condition, counts in reasons.items():
        why = "; ".join(f"{_REASONS.get(one, one)} ({count})" for one, count in counts.most_common() if one)
        rows.append((condition, str(counts.total()), str(counts.total() - counts[None]), why))
    return rows


def summary(study: ErpStudy) -> str:
    count = len(study.by_condition)
    return f"{len(study.usable)} of {len(study.trials)} trials were denoised, in {count} condition{'s' * (count > 1)}."


def _cleaning(stage: StageConfig, references: list[str] | None) -> str:
    settings = stage.settings
    if isinstance(settings, BandpassSettings):
        edges = [
            f"{kind}-pass at {hz:g} Hz" for kind, hz in (("high", settings.low_hz), ("low", settings.high_hz)) if hz
        ]
        butterworth = f"a causal Butterworth filter of order {settings.order} ({' and '.join(edges)})"
        return f"The EEG was passed through {butterworth}." if edges else ""
    if isinstance(settings, CancellerSettings):
        removed = ["mains hum"] * bool(settings.mains_hz)
        removed += [f"activity predicted by {', '.join(references)}"] if references else []
        return f"An adaptive noise canceller subtracted {' and '.join(removed)}." if removed else ""
    if stage.kind == "notch":
        return "Mains hum was removed by causal notch filters."
    return f'The EEG was cleaned by the stage "{stage.name}".'


def methods_paragraph(study: ErpStudy) -> str:
    settings = study.settings
    sentences = [f"Data were processed with rtbci {version('rtbci')}."]
    sentences += [_cleaning(stage, study.references) for stage in study.config.stages[:-1]]
    if delay_s := study.config.markers.delay_s:
        sentences.append(f"Markers were shifted by {1000 * delay_s:g} ms.")
    sentences.append(
        f"Epochs of {len(study.channels)} channels, from {1000 * settings.start_s:g} to {1000 * settings.stop_s:g} ms "
        f"around each stimulus, were resampled to {RATE_HZ:g} Hz and corrected by their mean up to the stimulus."
    )
    left_out = len(study.trials) - len(study.usable)
    rule = f", or for artefacts of over {settings.artefact_ratio:g} times a channel's usual RMS"
    sentences.append(
        f"Of {len(study.trials)} trials, {left_out} were excluded for incomplete or marked data"
        f"{rule if settings.artefact_ratio else ''}."
    )
    sentences.append(
        f"Each trial was denoised {_DENOISERS[settings.method]}, without its condition's label, using a model fitted "
        f"on other trials ({FOLDS}-fold cross-fitting, omitting epochs that overlapped those held out)."
    )
    peaks = "; ".join(describe_peak(study, name) for name in study.peaks)
    sentences.append(
        f"Amplitudes were read from the denoised trials ({peaks}). Latencies were posterior means from matching "
        "time-shifted condition averages to each trial, and were omitted where a response was less likely than not."
    )
    sentences.append("Denoising shrinks both differences between conditions and the variation between trials.")
    return " ".join(filter(None, sentences))
