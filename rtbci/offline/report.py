"""One self-contained HTML page that says whether to trust a model."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtbci.engine.config import Config
from rtbci.offline import measures, page
from rtbci.offline.ground_truth import ClassAverages, Findings, StimulusScores
from rtbci.offline.scalp_map import draw_scalp_map
from rtbci.offline.wording import describe, verdict
from rtbci.speller import expected_letters_per_min
from rtbci.streams.markers.trials import trials_in

TARGET, OTHER = "#d9480f", "#1c64b4"
MOST_AVERAGES = 8


def _square(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure((3.4, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=x_label, ylabel=y_label, ylim=(-0.02, 1.02))
    return figure, axes


def _averages(averages: ClassAverages) -> str:
    best = np.argsort(-averages.d_prime)
    shown = best[:MOST_AVERAGES]
    rows = -(-len(shown) // 4)
    figure = Figure((10, 0.4 + 1.9 * rows), layout="constrained")
    panels = figure.subplots(rows, min(4, len(shown)), sharex=True, sharey=True, squeeze=False).ravel()
    for axes, channel in zip(panels, shown, strict=False):
        axes.axhline(0, color="#ccc", linewidth=0.8)
        axes.plot(averages.times, averages.target[:, channel], color=TARGET, label="target")
        axes.plot(averages.times, averages.nontarget[:, channel], color=OTHER, label="non-target")
        axes.set_title(averages.labels[channel][:24])
    for axes in panels[len(shown) :]:
        axes.set_visible(False)
    panels[0].set_ylabel("µV")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)
    figure.supxlabel("seconds after the stimulus", fontsize=10)
    bars = Figure((10, 2.2), layout="constrained")
    axes = bars.subplots()
    axes.bar(range(len(best[:64])), averages.d_prime[best[:64]], color=OTHER)
    axes.set_xticks(range(len(best[:64])), [averages.labels[i][:12] for i in best[:64]], rotation=90 * (len(best) > 16))
    axes.set_ylabel("largest d′")
    curves = page.plot("Target and non-target averages", "The best channels first. The two curves should part.", figure)
    note = "How far apart it alone sets the classes. A weak one may still help to cancel noise."
    return curves + page.plot("What each channel gives", note, bars)


def _curves(scored: StimulusScores, findings: Findings) -> str:
    ranked = scored.targets[np.argsort(-scored.evidence)]
    roc, axes = _square("false positive rate", "hit rate")
    axes.plot([0, 1], [0, 1], ":", color="#999")
    axes.plot(np.r_[0, np.cumsum(~ranked) / (~ranked).sum()], np.r_[0, np.cumsum(ranked) / ranked.sum()], color=TARGET)

    decided = np.isfinite(scored.probabilities)
    bins = measures.reliability(scored.probabilities[decided], scored.targets[decided], measures.STIMULUS_BIN_EDGES)
    reliability, axes = _square("stated probability", "share that were targets")
    axes.plot([0, 1], [0, 1], ":", color="#999")
    axes.plot([one["stated"] for one in bins], [one["observed"] for one in bins], "o-", color=TARGET)

    speed, axes = _square("flashes", "right choices")
    if trials := [trial for trial in trials_in(findings.markers) if trial.answer is not None]:
        evidence = {id(marker): score for marker, score in zip(scored.markers, scored.evidence.tolist(), strict=True)}
        accuracy, note = measures.accuracy_by_flashes(trials, evidence), f"Over the {len(trials)} trials recorded."
        axes.plot(np.arange(len(accuracy)) + 1, accuracy, color=TARGET)
    else:
        note = "Estimated for six choices, flashed singly."
        axes.plot(
            6 * np.arange(1, 16), measures.resampled_accuracy(scored.evidence, scored.targets, 6, 15), color=TARGET
        )
    plots = page.plot("ROC", "Single flashes. The diagonal is chance.", roc)
    plots += page.plot("Reliability", "True probabilities lie on the diagonal.", reliability)
    return f'<div class="row">{plots}{page.plot("Accuracy against flashes", note, speed)}</div>'


def _scalp_map(averages: ClassAverages) -> str:
    note = "Targets less non-targets, seen from above with the nose up. Between electrodes the colour is interpolated."
    figure = draw_scalp_map(averages)
    return page.plot("Scalp map", note, figure) if figure else ""


def _typing_rate(findings: Findings, config: Config | None) -> str:
    auc = findings.figures.get("p300", {}).get("auc")
    if not isinstance(auc, float) or findings.warnings:
        return ""
    rate = expected_letters_per_min(auc, config.speller if config else None)
    note = (
        "Estimated from the AUC for the standard board of the speller, with pauses and corrections counted. "
        "It is a rough guess, for someone who never tires or looks away. Expect less."
    )
    shown = f"{rate:.0f}" if rate >= 3 else f"{rate:.1f}"
    content = f'<p class="headline">About {shown} letters a minute</p><small>{note}</small>'
    return page.section("Expected typing speed", "", content)


def write_report(path: Path, findings: Findings, files: list[str], config: Config | None = None) -> None:
    tables = "".join(
        page.section(kind, "", page.table(describe(figures))) for kind, figures in findings.figures.items()
    )
    bad = page.table(list(findings.bad_channels.items())) if findings.bad_channels else "None."
    body = f'<div class="row">{_typing_rate(findings, config)}{tables}{page.section("Bad channels", "", bad)}</div>'
    with page.drawing():
        body += _scalp_map(findings.averages) + _averages(findings.averages) if findings.averages else ""
        body += _curves(findings.scored, findings) if findings.scored else ""
    body += page.settings(config, findings.averages.labels if findings.averages else []) if config else ""
    grade, words = verdict(findings.figures, findings.warnings)
    page.write_page(path, findings.title, files, grade, words, body)
