"""A copy, a filtered twin or an overlapping cut is found by its content, and honest recordings never are."""

import shutil

import numpy as np
import pytest
from scipy import signal

import rtbci
from rtbci.engine.config import parse_config
from rtbci.engine.pipeline import Pipeline
from rtbci.offline.playing import play
from rtbci.offline.twins import Fingerprinter, as_text, from_text, shared_seconds
from rtbci.recordings.formats.xdf_writer import save_xdf

RATE_HZ = 200
SECONDS = 90
LABELS = ["Fz", "Cz", "Pz", "Oz", "P3", "P4"]
ONSETS_S = np.arange(2, SECONDS - 2, 0.25) + np.random.default_rng(0).uniform(0, 0.03, 344)
TARGETS = np.random.default_rng(0).permutation(np.arange(len(ONSETS_S)) % 6 == 0)
MARKERS = [(t, "target" if is_target else "nontarget") for t, is_target in zip(ONSETS_S, TARGETS, strict=True)]
TIMES = np.arange(SECONDS * RATE_HZ) / RATE_HZ


def noise(seed):
    random = np.random.default_rng(seed)
    own = signal.lfilter([1], [1, -0.9], random.normal(0, 3, (len(TIMES), len(LABELS) + 1)), axis=0)
    return own[:, 1:] + 2 * own[:, :1]  # the reference is in every channel


def responses(size_uv):
    wave = np.zeros(len(TIMES))
    for t, is_target in zip(ONSETS_S, TARGETS, strict=True):
        wave += np.exp(-(((TIMES - t - 0.17) / 0.03) ** 2)) + is_target * np.exp(-(((TIMES - t - 0.33) / 0.07) ** 2))
    return size_uv * np.outer(wave, np.linspace(-0.5, 1, len(LABELS)))


def recording(eeg_uv, markers=MARKERS, rate_hz=RATE_HZ):
    return rtbci.Recording.from_arrays(eeg_uv, rate_hz=rate_hz, labels=LABELS[: eeg_uv.shape[1]], markers=markers)


def cut(eeg_uv, first_s, last_s):
    markers = [(t - first_s, text) for t, text in MARKERS if first_s < t < last_s]
    return recording(eeg_uv[round(first_s * RATE_HZ) : round(last_s * RATE_HZ)], markers)


def filtered(eeg_uv, low_hz, high_hz):
    return signal.sosfilt(signal.butter(4, [low_hz, high_hz], "bandpass", fs=RATE_HZ, output="sos"), eeg_uv, axis=0)


def shared(*recordings):
    fingerprinter = Fingerprinter()
    pipeline = Pipeline(parse_config({"stages": {"p300": {}}}), [fingerprinter])
    for one in recordings:
        list(play(pipeline, one))
    first, second = fingerprinter.fingerprints
    return shared_seconds(from_text(as_text(first)), second)


EEG = noise(1)
TWINS = {
    "a copy": lambda: recording(EEG),
    "without markers": lambda: recording(EEG, []),
    "filtered causally": lambda: recording(filtered(EEG, 1, 12)),
    "filtered narrowly, in 16 bits": lambda: recording(filtered(EEG, 0.5, 6).round(1)),
    "resampled": lambda: recording(signal.resample_poly(EEG, 16, 25), rate_hz=128),
    "with the average as reference": lambda: recording(EEG - EEG.mean(axis=1, keepdims=True)),
    "inverted, scaled and offset": lambda: recording(4000 - 0.5 * EEG),
    "with one channel replaced": lambda: recording(np.c_[noise(2)[:, :1], EEG[:, 1:]]),
    "with as much noise again": lambda: recording(EEG + 1.5 * noise(2)),
}


@pytest.mark.parametrize("name", TWINS)
def test_a_twin_is_found(name):
    assert shared(recording(EEG), TWINS[name]()) > 0.8 * SECONDS


@pytest.mark.parametrize(("first_s", "overlap_s"), [(0.013, 60), (35.4, 25), (56, 0), (60, 0)])
def test_cuts_share_what_overlaps(first_s, overlap_s):
    for pair in (cut(EEG, 0, 60), cut(EEG, first_s, 90)), (cut(EEG, first_s, 90), cut(EEG, 0, 60)):
        assert shared(*pair) == pytest.approx(overlap_s, abs=9)


COMMON = {
    "a huge response": responses(100),
    "hum and a steady rhythm": np.outer(200 * np.sin(314 * TIMES) + 50 * np.sin(63 * TIMES), np.arange(len(LABELS))),
    "blinks at the same times": np.outer(300 * np.exp(-(((TIMES % 7 - 3) / 0.1) ** 2)), np.arange(len(LABELS))),
}


@pytest.mark.parametrize("name", COMMON)
def test_honest_recordings_of_one_sequence_are_no_twins(name):
    assert shared(recording(noise(1) + COMMON[name]), recording(noise(2) + COMMON[name])) == 0


@pytest.mark.parametrize("channels", [1, 2])
def test_few_channels_will_do_and_flat_ones_are_no_twins(channels):
    assert shared(recording(EEG[:, :channels]), recording(EEG[:, :channels])) > 0.8 * SECONDS
    assert shared(recording(0 * EEG[:, :channels]), recording(0 * EEG[:, :channels])) == 0


def test_calibrate_refuses_a_twin_and_evaluate_warns_of_one(tmp_path, caplog):
    first, honest = (recording(noise(seed) + responses(15)) for seed in (1, 2))
    twin = recording(filtered(EEG + responses(15), 0.5, 20))
    with pytest.raises(rtbci.InputError, match=r"same EEG for about \d+ s.*flatter"):
        rtbci.calibrate("p300", [first, honest, twin])
    rtbci.calibrate("p300", [first]).save(tmp_path / "me.model")
    rtbci.evaluate("p300", [honest], tmp_path / "me.model")
    assert "EEG in" not in caplog.text
    rtbci.evaluate("p300", [twin, honest, honest], tmp_path / "me.model")
    assert "the model was calibrated on about" in caplog.text and "hold the same EEG" in caplog.text


def test_short_recordings_are_compared_too():
    assert shared(cut(EEG, 0, 10), cut(EEG, 0, 10)) >= 9
    assert shared(cut(EEG, 0, 10), cut(noise(2), 0, 10)) == 0


@pytest.mark.parametrize("seed", [1, 2])
def test_a_run_that_is_joined_to_its_own_copy_is_warned_of(seed, caplog):
    markers = [*MARKERS, *((t + SECONDS, text) for t, text in MARKERS)]
    rtbci.calibrate("p300", [recording(np.r_[EEG, noise(seed)] + np.tile(responses(15), (2, 1)), markers)])
    assert ("more than once" in caplog.text) == (seed == 1)


def test_batch_fails_a_row_that_tests_on_a_copy_of_its_training(tmp_path):
    save_xdf(tmp_path / "a.xdf", recording(EEG + responses(15)).streams)
    shutil.copy(tmp_path / "a.xdf", tmp_path / "b.xdf")
    [row] = rtbci.batch("p300", [{"name": "ann", "train": tmp_path / "a.xdf", "test": tmp_path / "b.xdf"}])
    assert row["status"] == "failed" and "b.xdf" in row["error"] and "flatter" in row["error"]


@pytest.mark.parametrize("text", ["", "not base 64!", "AAAA", as_text(np.ones((1, 7), np.int8))])
def test_a_damaged_fingerprint_matches_nothing(text):
    assert from_text(text).size == 0
