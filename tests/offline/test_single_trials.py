"""`rtbci erp` and `rtbci.single_trials`."""

import csv
from dataclasses import replace

import mne
import numpy as np
import pytest

import rtbci
from benchmarks.known_responses import add_responses
from rtbci.offline.erp import folds
from rtbci.recordings.formats.xdf_writer import save_xdf
from tests import support

HOSTILE = '=1+1;<img src=x> $\\oops$ "é"'
LATENCIES_S = {"early": 0.3, HOSTILE: 0.5, "none": None}
FOUR = ['streams.eeg.channels=["Fz", "Cz", "Pz", "Oz"]']


@pytest.fixture(scope="module")
def known():
    return add_responses(*support.quiet_eeg(90, 1), LATENCIES_S, size_uv=25)


@pytest.fixture(scope="module")
def epochs(known):
    return rtbci.single_trials(known.recording(), overrides=FOUR)


def test_frequent_markers_are_conditions_and_keep_their_latencies(known, epochs):
    assert set(epochs.event_id) == set(LATENCIES_S) and epochs.metadata.condition.tolist() == known.conditions
    found = epochs.metadata.groupby("condition")
    assert found.latency_s.median()[["early", HOSTILE]].tolist() == pytest.approx([0.3, 0.5], abs=0.025)
    assert found.latency_s.count()["none"] <= 3
    assert epochs["early"].average().get_peak()[0] == "Pz"
    assert 20 < epochs["early"].average().data.max() * 1e6 < 30


def test_a_trials_own_label_never_shapes_its_estimate(known, epochs):
    relabelled = replace(known, conditions=known.conditions.copy())
    place = known.conditions.index("none", 30)
    relabelled.conditions[place] = "early"
    again = rtbci.single_trials(relabelled.recording(), overrides=FOUR)
    assert np.array_equal(again.get_data()[place], epochs.get_data()[place])
    assert not np.array_equal(again.get_data(), epochs.get_data())


def test_no_fit_has_seen_any_eeg_of_the_trials_that_it_denoises(monkeypatch):
    def fit_trials(settings, data, *others):
        seen_s[:] = [one.stimulus.onset_s for one in (*data.trials, *data.background)]
        return real_fit(settings, data, *others)

    def denoise(trial, *others):
        distances_s.append(np.abs(np.subtract(seen_s, trial.marker.onset_s)).min())
        real_denoise(trial, *others)

    seen_s, distances_s, real_fit, real_denoise = [], [], folds.fit_trials, folds._denoise
    monkeypatch.setattr(folds, "fit_trials", fit_trials)
    monkeypatch.setattr(folds, "_denoise", denoise)
    quick = add_responses(*support.quiet_eeg(40, 1), {"a": 0.3, "b": None}, interval_s=0.25)
    rtbci.single_trials(quick.recording(), overrides=FOUR)
    assert len(distances_s) == len(quick.onsets_s) and min(distances_s) > 0.999


def test_steady_drift_is_not_drawn_as_a_response(known):
    drifting = replace(known, eeg_uv=known.eeg_uv + np.linspace(0, 2000, len(known.eeg_uv))[:, None])
    absent = rtbci.single_trials(drifting.recording(), overrides=FOUR)["none"]
    assert np.abs(absent.average().data).max() < 3e-6


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # of pandas, inside MNE
def test_the_command_writes_a_table_epochs_and_a_report_in_which_texts_stay_text(known, tmp_path, visit):
    damaged = replace(known, eeg_uv=known.eeg_uv.copy())
    first = round(known.onsets_s[7] * known.rate_hz)
    damaged.eeg_uv[first : first + 150, :8] += 900 * np.hanning(150)[:, None]
    save_xdf(tmp_path / "=run.xdf", damaged.recording().streams)
    peak = 'stages.erp.peaks.N1={window_s=[0.1, 0.2], polarity="negative"}'
    done = support.rtbci("erp", "=run.xdf", "-o", "new/out", "--set", peak, cwd=tmp_path)
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr

    with (tmp_path / "new/out/trials.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["t"]) for row in rows] == pytest.approx(known.onsets_s)
    assert {row["condition"] for row in rows} == {"early", "none", f"'{HOSTILE}"}
    assert {row["recording"] for row in rows} == {"'=run.xdf"}
    assert {place: row["reason"] for place, row in enumerate(rows) if row["reason"]} == {7: "artefact"}
    assert rows[7]["amplitude_uv"] == rows[7]["N1_latency_s"] == ""
    assert np.mean([float(row["N1_amplitude_uv"] or 0) for row in rows if row["condition"] == "early"]) < -2
    denoised, plain = (mne.read_epochs(tmp_path / f"new/out/{name}-epo.fif") for name in ("trials", "plain"))
    assert len(denoised) == len(plain) == len(rows) - 1 and len(denoised.event_id) == 3 and denoised.get_montage()
    assert plain["none"].get_data().std() > 3 * denoised["none"].get_data().std()

    page = visit((tmp_path / "new/out/report.html").as_uri())
    assert page.locator("td", has_text=HOSTILE).count() >= 3 and not page.locator("img:not([src^=data])").count()
    assert "a large artefact (1)" in page.inner_text("body")
    headings = page.locator("h2").all_inner_texts()
    assert headings[-1] == "Methods" and headings.count("Scalp maps") == headings.count("ERP images") == 2


def test_named_conditions_in_several_recordings_with_a_bad_stretch(known, caplog):
    raw = rtbci.clean(known.recording(), {"publish": {"signal": True}})
    marked = raw.copy()
    marked.annotations.append(known.onsets_s[known.conditions.index("early")] + 0.3, 0.2, "BAD_cough")
    found = rtbci.single_trials([raw, marked], {"seen": ["early", HOSTILE], "typo": ["erly"]}, overrides=FOUR)
    seen = len(known.conditions) - known.conditions.count("none")
    assert found.metadata.groupby("recording").size().to_dict() == {"Raw 1": seen, "Raw 2": seen - 1}
    assert list(found.event_id) == ["seen"] and "no stimulus is of condition typo" in caplog.text


def test_noise_alone_gets_a_warning_and_no_latencies(caplog):
    nothing = add_responses(*support.quiet_eeg(70, 3), {"a": None, "b": None})
    assert rtbci.single_trials(nothing.recording(), overrides=FOUR).metadata.latency_s.isna().all()
    assert "no positive wave stands out" in caplog.text


@pytest.mark.parametrize(
    ("conditions", "complaint"),
    [
        (None, r"no marker occurs 20 times.*'early' \(\d\)"),
        ({"a": ["x"]}, "no marker is one of"),
        ({"a": ["early"]}, "too few"),
    ],
)
def test_too_little_is_explained(conditions, complaint):
    short = add_responses(*support.quiet_eeg(25, 1), LATENCIES_S)
    with pytest.raises(rtbci.InputError, match=complaint):
        rtbci.single_trials(short.recording(), conditions)


def test_someone_elses_table_is_never_replaced(tmp_path):
    (tmp_path / "trials.csv").write_text("my,own\n")
    done = support.rtbci("erp", "absent.xdf", "-o", tmp_path)
    assert done.returncode == 2 and "never overwritten" in done.stderr
