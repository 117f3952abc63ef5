"""One self-contained HTML page that says whether to trust a model."""

import base64
import io
import json
from datetime import datetime
from html import escape
from importlib.metadata import version
from pathlib import Path
from warnings import catch_warnings, filterwarnings

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtbci.base.files import REPORT, writing
from rtbci.engine.config import Config
from rtbci.offline import measures
from rtbci.offline.ground_truth import ClassAverages, Findings, StimulusScores
from rtbci.offline.scalp_map import draw_scalp_map
from rtbci.offline.wording import describe, verdict
from rtbci.speller import expected_letters_per_min
from rtbci.streams.markers.trials import trials_in

TARGET, OTHER = "#d9480f", "#1c64b4"
MOST_AVERAGES = 8
_STYLE = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False, "font.size": 10}
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width,initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>rtbci: {title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #1d2530; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }}
h2 {{ font-size: 1.1rem; margin: 1.6rem 0 .2rem }} img {{ max-width: 100% }} small {{ color: #5b6675 }}
.verdict {{ padding: 1rem; border-left: 6px solid; font-size: 1.15rem }}
.good {{ background: #e7f6ec; border-color: #2b8a3e }} .fair {{ background: #fff6e0; border-color: #e8a100 }}
.headline {{ font-size: 1.15rem; font-weight: 600; margin: .4rem 0 }}
.bad {{ background: #fdecec; border-color: #c92a2a }}
.row {{ display: grid; grid-template-columns: repeat(auto-fit, minmax(17rem, 1fr)); gap: 0 2rem; align-items: start }}
td {{ padding: .1rem 1rem .1rem 0; vertical-align: top; overflow-wrap: anywhere }}
td:first-child {{ color: #5b6675; min-width: 8.5rem }}
</style>
<h1>{title}</h1><p><small>{files}<br>Made on {date} by rtbci {version}</small></p>
<p class="verdict {grade}">{verdict}</p>
{body}
<p><small>rtbci is research software, not a medical device.</small></p></html>
"""


def _section(title: str, note: str, content: str) -> str:
    return f"<section><h2>{escape(title)}</h2><small>{escape(note)}</small><div>{content}</div></section>"


def _table(rows: list[tuple[str, str]]) -> str:
    return "<table>" + "".join(f"<tr><td>{escape(name)}<td>{escape(value)}" for name, value in rows) + "</table>"


def _plot(title: str, note: str, figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    encoded = base64.b64encode(picture.getvalue()).decode()
    return _section(title, note, f'<img alt="{escape(title)}" src="data:image/png;base64,{encoded}">')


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
    curves = _plot("Target and non-target averages", "The best channels first. The two curves should part.", figure)
    note = "How far apart it alone sets the classes. A weak one may still help to cancel noise."
    return curves + _plot("What each channel gives", note, bars)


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
    plots = _plot("ROC", "Single flashes. The diagonal is chance.", roc)
    plots += _plot("Reliability", "True probabilities lie on the diagonal.", reliability)
    return f'<div class="row">{plots}{_plot("Accuracy against flashes", note, speed)}</div>'


def _scalp_map(averages: ClassAverages) -> str:
    note = "Targets less non-targets, seen from above with the nose up. Between electrodes the colour is interpolated."
    figure = draw_scalp_map(averages)
    return _plot("Scalp map", note, figure) if figure else ""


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
    return _section("Expected typing speed", "", content)


def _settings(config: Config, averages: ClassAverages | None) -> str:
    rows = [("channels", ", ".join(averages.labels))] if averages else []
    tables = {f"stages.{stage.name}": stage.settings.model_dump(mode="json") for stage in config.stages}
    tables["markers"] = config.markers.model_dump(mode="json", exclude_defaults=True)
    tables["streams.eeg"] = config.streams.eeg.model_dump(mode="json", exclude_defaults=True)
    tables["speller"] = config.speller.model_dump(mode="json", exclude_defaults=True)
    for name, table in tables.items():
        keys = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items() if value is not None]
        if keys:
            rows.append((name, ", ".join(keys)))
    return _section("Settings", "", _table(rows))


def write_report(path: Path, findings: Findings, files: list[str], config: Config | None = None) -> None:
    tables = "".join(_section(kind, "", _table(describe(figures))) for kind, figures in findings.figures.items())
    bad = _table(list(findings.bad_channels.items())) if findings.bad_channels else "None."
    body = f'<div class="row">{_typing_rate(findings, config)}{tables}{_section("Bad channels", "", bad)}</div>'
    with matplotlib.rc_context(_STYLE), catch_warnings():  # type: ignore[arg-type]
        filterwarnings("ignore", "Glyph")
        body += _scalp_map(findings.averages) + _averages(findings.averages) if findings.averages else ""
        body += _curves(findings.scored, findings) if findings.scored else ""
    body += _settings(config, findings.averages) if config else ""
    grade, words = verdict(findings.figures, findings.warnings)
    page = _PAGE.format(
        title=escape(findings.title),
        files=escape(", ".join(files)),
        grade=grade,
        verdict=escape(words),
        body=body,
        date=f"{datetime.now().astimezone():%Y-%m-%d at %H:%M %Z}",
        version=version("rtbci"),
    )
    with writing(path, REPORT) as file:
        file.write(page.encode(errors="replace"))
