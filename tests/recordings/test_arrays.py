import mne
import numpy as np
import pytest

from rtbci import InputError, Recording
from rtbci.recordings.formats.readers import as_recording
from tests.support import of, run, whole

EEG = np.random.default_rng(0).normal(0, 10, (2500, 2))
TURN = np.tile([1.0, 0, 0, 0], (600, 1))


def make(eeg_uv=EEG, **changes):
    return Recording.from_arrays(eeg_uv, **{"rate_hz": 250, "labels": ["Cz", "Pz"]} | changes)


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        ({"eeg_uv": EEG.T}, r"eeg_uv\.T"),
        ({"eeg_uv": EEG[:, 0]}, r"\[:, None\]"),
        ({"eeg_uv": EEG.reshape(10, -1, 2)}, "not epochs"),
        ({"eeg_uv": EEG[:0]}, "empty"),
        ({"eeg_uv": EEG.astype(str)}, "real numbers"),
        ({"eeg_uv": EEG.astype(complex)}, "real numbers"),
        ({"eeg_uv": [[1, 2], [3]]}, "rectangular"),
        ({"eeg_uv": EEG * 1e-6 + 0.02}, "1e6"),
        ({"eeg_uv": EEG * 1e3}, "nanovolts"),
        ({"labels": ["Cz"]}, "one label for each column"),
        ({"labels": "Cz"}, "list of names"),
        ({"rate_hz": 0.004}, "samples per second"),
        ({"markers": [(375, "target"), (2000, "target")]}, "sample numbers"),
        ({"markers": [(1500.5, "target")]}, "not milliseconds"),
        ({"markers": [("target", 1.5)]}, r"\(seconds, text\)"),
        ({"markers": np.array([[375, 0, 2]])}, "MNE's events"),
        ({"markers": [(1.5, True)]}, "a word"),
        ({"times_s": np.arange(2500) * 4}, "Give seconds"),
        ({"times_s": np.arange(10)}, "one time for each"),
        ({"bad_channels": ["Cx"]}, "not among the labels"),
        ({"quaternions": TURN.T}, r"quaternions\.T"),
        ({"quaternions": TURN}, "Give motion_times_s"),
    ],
)
def test_a_mistake_is_refused_with_its_cure(changes, cure):
    with pytest.raises(InputError, match=cure):
        make(**changes)


def test_markers_may_be_words_codes_or_dicts_and_the_arrays_are_copied():
    eeg_uv = EEG.copy()
    recording = make(
        eeg_uv, markers=[(2, np.int64(7)), (1, "target"), (3, {"event": "flash", "items": np.array(["A"])})]
    )
    eeg_uv[:] = 0
    assert whole(recording.streams[1])[0][:, 0].tolist() == ["target", "7", '{"event": "flash", "items": ["A"]}']
    np.testing.assert_array_equal(whole(recording.streams[0])[0], EEG)


def test_motion_at_its_own_rate():
    recording = make(times_s=50 + np.arange(2500) / 250, quaternions=TURN, motion_times_s=50 + np.arange(600) / 60)
    assert len(of("pose", run({"stages": {"tracker": {}}}, None, recording))) == 600


def test_what_is_no_recording_is_refused():
    info = mne.create_info(["Cz", "Pz"], 250, "eeg")
    epochs = mne.EpochsArray(EEG.T[None] * 1e-6, info, verbose=False)
    in_microvolts = mne.io.RawArray(EEG.T, info, verbose=False)
    for source, cure in (EEG, "from_arrays"), (epochs, "Give the Raw"), (in_microvolts, "by 1e-6"):
        with pytest.raises(InputError, match=cure):
            as_recording(source)
