"""`rtbci process -o` and `rtbci.clean`, read back with MNE and pyxdf."""

import mne
import numpy as np
import pytest
import pyxdf

import rtbci
from rtbci.recordings.formats.readers import open_recording
from tests import support
from tests.support import eeg_info, of, part

LABELS = ["Fz", "T7", "Pz", "VEOG"]
PLACES = {"Fz": (0, 0.06, 0.07), "T7": (-0.08, -0.01, 0.02), "Pz": (0.003, -0.06, 0.07)}
MARKERS = [(1.0, "Stimulus/S  1"), (2.5, "größer, als"), (4.0, "BAD_cough"), (9.9, "target")]
ENDINGS = ["fif", "vhdr", "edf", "xdf"]


def make_raw(rate_hz=200.0):
    volts = np.random.default_rng(0).normal(2e-3, 1e-5, (4, round(10.5 * rate_hz)))
    raw = mne.io.RawArray(volts, mne.create_info(LABELS, rate_hz, ["eeg"] * 3 + ["eog"]), first_samp=77, verbose=False)
    raw.set_montage(mne.channels.make_dig_montage(PLACES, coord_frame="head"), verbose="error")
    times_s, texts = zip(*MARKERS, strict=True)
    return raw.set_annotations(mne.Annotations(times_s, [0, 0, 1.5, 0], texts))


def write(recording, path, config="clean", *overrides):
    return list(rtbci.process(config, recording, overrides=overrides, output=path))


def signal_uv(recording):
    return np.concatenate([event.data for event in of("signal", rtbci.process("clean", recording))])


@pytest.mark.parametrize("ending", ["fif", "vhdr", "edf", "in memory"])
@pytest.mark.parametrize("rate_hz", [200.0, 199.7])
def test_mne_reads_the_samples_and_the_markers(ending, rate_hz, tmp_path, caplog):
    raw = make_raw(rate_hz)
    if ending == "in memory":
        found = rtbci.clean(raw)
    else:
        assert {event.type for event in write(raw, tmp_path / f"out.{ending}")} == {"quality"}
        found = mne.io.read_raw(tmp_path / f"out.{ending}", verbose="error")
        assert all(path.stem == "out" for path in tmp_path.iterdir())
    assert not [record for record in caplog.records if record.name == "rtbci"]
    assert found.ch_names == LABELS and found.info["sfreq"] == pytest.approx(rate_hz)
    np.testing.assert_allclose(found.get_data(stop=raw.n_times).T * 1e6, signal_uv(raw), atol=0.002)
    notes = [note for note in found.annotations if note["description"] != "BAD_ACQ_SKIP"]
    for note, (t, text) in zip(notes, MARKERS, strict=True):
        assert note["description"].endswith(text) and note["onset"] == pytest.approx(t, abs=0.51 / rate_hz)
    assert notes[2]["description"].startswith("BAD") and notes[2]["duration"] == pytest.approx(1.5, abs=0.01)
    if ending != "edf":  # which has no place for these
        assert found.get_channel_types()[:3] == ["eeg"] * 3 and found.get_channel_types()[3] != "eeg"
        np.testing.assert_allclose([one["loc"][:3] for one in found.info["chs"][:3]], [*PLACES.values()], atol=1e-4)


def test_pyxdf_reads_them_too(tmp_path):
    write(raw := make_raw(), tmp_path / "out.xdf")
    eeg, markers = pyxdf.load_xdf(tmp_path / "out.xdf")[0]
    np.testing.assert_array_equal(eeg["time_series"], signal_uv(raw))
    assert [text for (text,) in markers["time_series"]] == [text for _, text in MARKERS]
    assert markers["time_stamps"] - eeg["time_stamps"][0] == pytest.approx([t for t, _ in MARKERS])
    channels = eeg["info"]["desc"][0]["channels"][0]["channel"]
    assert [one["type"][0] for one in channels] == ["EEG", "EEG", "EEG", "EOG"]
    assert float(channels[1]["location"][0]["X"][0]) == -80


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_marker_stays_with_its_sample_across_a_gap_and_a_slow_crystal(ending, tmp_path):
    rows = np.random.default_rng(0).normal(0, 5, (15_000, 2))
    rows[14_000] = 500
    times_s = 100 + np.arange(len(rows)) / 249.8 + 7.3 * (np.arange(len(rows)) >= 5000)
    recording = rtbci.Recording.from_arrays(
        rows, rate_hz=250, labels=["Cz", "Pz"], times_s=times_s, markers=[(times_s[14_000], "spike")]
    )
    write(recording, tmp_path / f"out.{ending}", {"publish": {}})
    written = open_recording(tmp_path / f"out.{ending}")
    _, samples, stamps = part(written)
    assert part(written, "Markers")[2] == pytest.approx([stamps[np.nanargmax(samples[:, 0])]], abs=0.002)
    assert ending == "xdf" or written.streams[0].breaks_s == [20]


def test_trigger_codes_become_annotations_and_lost_samples_are_marked():
    rows = np.random.default_rng(0).normal(0, 5, (2500, 3))
    rows[:, 2] = 0
    rows[500:505, 2], rows[1500:1505, 2] = 7, 9
    rows[1000:1100, :2] = np.nan
    notes = rtbci.clean(support.recording_of(eeg_info("Cz", "Pz", "Trigger"), rows)).annotations
    assert notes.description.tolist() == ["7", "BAD_missing", "9"]
    assert notes.onset == pytest.approx([2, 4, 6], abs=0.02) and notes.duration[1] == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize(("name", "complaint"), [("out.txt", "no format"), ("old.fif", "never"), ("old.vhdr", "never")])
def test_a_wrong_output_is_refused_at_once(name, complaint, tmp_path):
    for old in "old.fif", "old.vmrk":
        (tmp_path / old).write_text("mine")
    with pytest.raises(rtbci.InputError, match=complaint):
        rtbci.process("clean", make_raw(), output=tmp_path / name)


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_run_that_is_broken_off_leaves_no_file(ending, tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(rtbci.process("clean", make_raw(), output=tmp_path / f"out.{ending}", progress=interrupt))
    assert not list(tmp_path.iterdir())


def test_the_preset_keeps_a_slow_wave_and_a_high_pass_that_does_not_is_warned_of(caplog):
    times_s = np.arange(5000) / 250
    wave_uv = 20 * np.exp(-(((times_s - 10) / 0.1) ** 2) / 2) + np.random.default_rng(0).normal(300, 0.1, 5000)
    recording = rtbci.Recording.from_arrays(wave_uv[:, None], rate_hz=250, labels=["Pz"])
    kept_uv = rtbci.clean(recording).get_data(units="uV")[0]
    assert kept_uv.max() > 19 and abs(times_s[kept_uv.argmax()] - 10) < 0.015 and "high-pass" not in caplog.text
    assert rtbci.clean(recording, overrides=["stages.bandpass.low_hz=0.5"]).get_data(units="uV").max() < 15
    assert "high-passes at 0.5 Hz" in caplog.text
