"""The report on single trials: one page, with its pictures inside."""

from html import escape
from pathlib import Path

from rtbci.offline import page
from rtbci.offline.erp import wording
from rtbci.offline.erp.plots import StudyPlots
from rtbci.offline.erp.study import ErpStudy
from rtbci.stages.erp.methods import MAIN_PEAK

_AVERAGES = (
    "Bands are 95% confidence intervals of the mean, and the peak's window is grey. Denoising pulls the conditions "
    "towards each other, so report the size of an effect from the plain averages."
)
_DIFFERENCES = "Each condition less the first, with 95% confidence intervals that are not corrected for many samples."
_TAKEN = (
    "The plain average less the denoised one. Where the band leaves zero, denoising has changed the average itself."
)
_IMAGES = (
    "Trials sorted by latency, which is the black line; those with no response are on top. Plain trials are averaged "
    "with their neighbours. Sorting lines up noise too, so a slanted ridge alone is no finding."
)
_MAPS = "The plain average over the peak's window, seen from above with the nose up."


def _peak_sections(study: ErpStudy, plots: StudyPlots, name: str) -> str:
    title = wording.describe_peak(study, name)
    headings, *rows = wording.peak_table(study, name)
    body = f"<h1>{escape(title[0].upper() + title[1:] if name == MAIN_PEAK else title)}</h1>"
    body += page.table(rows, headings)
    body += page.plot("Averages", _AVERAGES, plots.averages(name))
    if len(plots.conditions) > 1:
        body += page.plot("Differences between conditions", _DIFFERENCES, plots.differences(name))
    body += page.plot("What denoising took away", _TAKEN, plots.taken_by_denoising(name))
    body += page.plot("ERP images", _IMAGES, plots.images(name))
    if maps := plots.scalp_maps(name):
        body += page.plot("Scalp maps", _MAPS, maps)
    return body


def _canceller(study: ErpStudy, plots: StudyPlots) -> str:
    title = "What the canceller took away"
    if study.references is None:
        return page.section(title, "", "Nothing: this config has no canceller.")
    if study.references:
        note = (
            f"Mains hum, and what {', '.join(study.references)} predicted. Those electrodes also pick up the brain, "
            "so a wave in the right panel is eye movement that follows the stimulus, or a part of the response."
        )
    else:
        note = "Only mains hum: there is no EOG, ECG or EMG channel, so blinks remain. See stages.lms.references."
    return page.plot(title, note, plots.cancelled(MAIN_PEAK))


def write_study_report(study: ErpStudy, path: Path) -> None:
    plots = StudyPlots(study)
    headings, *rows = wording.left_out_table(study)
    dead = [one.label for one in study.all_channels if one not in study.channels]
    note = f"The channels {', '.join(dead)} are left out too: they are flat, railed or missing." if dead else ""
    if len(plots.conditions) < len(study.by_condition):
        note += f" The pictures show the {len(plots.conditions)} largest conditions."
    body = page.section("Trials left out", note, page.table(rows, headings))
    with page.drawing():
        body += "".join(_peak_sections(study, plots, name) for name in study.peaks)
        body += "<h1>Processing</h1>" + _canceller(study, plots)
    body += page.settings(study.config, [one.label for one in study.channels])
    body += page.section("Methods", "To adapt for a paper.", f"<p>{escape(wording.methods_paragraph(study))}</p>")
    words = " ".join([wording.summary(study), *(one[0].upper() + one[1:] for one in study.warnings)])
    page.write_page(path, "Single trials", study.recordings, "fair" if study.warnings else "good", words, body)
