"""Figures and verdicts in plain words, for the terminal and the report."""

from collections.abc import Mapping

_NAMES = {
    "stimuli_without_whole_eeg": "stimuli without whole EEG",
    "auc": "AUC",
    "nontargets": "non-targets",
    "false_alarms_per_min": "false alarms a minute",
    "bits_per_min": "bits a minute",
    "correct_chars_per_min": "correct characters a minute",
    "pause_s": "pause between trials (s)",
    "median_lead_s": "median lead before onset (s)",
    "intended_auc": "AUC, intended against rest",
    "median_delay_s": "median delay after onset (s)",
    "onset_error_s": "median onset error (s)",
    "judged": "judged from the EEG",
    "unmarked": "with no onset marker",
    "noise_deg": "sensor noise (degrees)",
    "rms_error_deg": "RMS error (degrees)",
}


def describe(figures: Mapping[str, object]) -> list[tuple[str, str]]:
    """Each figure's name and value."""
    rows = []
    for key, value in figures.items():
        name = _NAMES.get(key) or key.replace("_uv", " (µV)").replace("latency_s", "latency (s)").replace("_", " ")
        if key == "reliability" and isinstance(value, list):
            bins = [f"{one['stated']:.2f} / {one['observed']:.2f}" for one in value]
            rows.append(("stated / observed", ", ".join(bins)))
        elif isinstance(value, float):
            rows.append((name, f"{value:.0%}" if key.endswith(("_rate", "accuracy")) else f"{value:.3g}"))
        else:
            rows.append((name, "none" if value is None else str(value)))
    return rows


def verdict(figures: Mapping[str, Mapping[str, object]], warnings: list[str]) -> tuple[str, str]:
    """A grade (good, fair or bad), and a sentence or two."""
    if warnings:
        return "bad", "Do not trust this model: " + " Also, ".join(warnings)
    # A user's own detector has its figures under a name of its own.
    detectors = [own for name, own in figures.items() if "auc" in own and name not in ("rp", "erp")]
    auc = figures.get("p300", detectors[0] if detectors else {}).get("auc")
    hit_rate = figures.get("rp", {}).get("hit_rate")
    if isinstance(auc, float):
        odds = f"A target outscores a non-target {auc:.0%} of the time"
        if auc < 0.7:
            advice = "More calibration or better electrode contact should help."
            return "fair", f"Better than chance, but weak. {odds}, so choices will be slow. {advice}"
        if auc < 0.85:
            return "fair", f"Usable. {odds}, so a choice will take several rounds of flashes."
        return "good", f"Good. {odds}, so a few rounds of flashes should settle a choice."
    if isinstance(hit_rate, float):
        grade = "good" if hit_rate >= 0.7 else "fair"
        return grade, f"It warns of {hit_rate:.0%} of movements, at the false-alarm rate below."
    return "fair", "Nothing in this model can be checked against labels, so there is no verdict on its accuracy."
