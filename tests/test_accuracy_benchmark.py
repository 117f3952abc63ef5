"""The accuracy benchmark's route through MOABB, on its fake data set. It needs the extra `bench`."""

import importlib.util

import numpy as np
import pytest

if not all(map(importlib.util.find_spec, ("moabb", "torch"))):
    pytest.skip('it needs pip install ".[bench]"', allow_module_level=True)

pytestmark = pytest.mark.filterwarnings("ignore")  # MOABB's own use of MNE


def with_responses(dataset):
    """The fake data is noise. This adds a response after each target."""
    generate = dataset._generate_raw

    def generate_with_responses(*arguments):
        raw = generate(*arguments)
        wave = 1e-5 * np.hanning(round(0.25 * dataset.sfreq))
        for onset in np.flatnonzero(raw.get_data([-1])[0] == dataset.event_id["Target"]):
            start = onset + round(0.25 * dataset.sfreq)
            raw[:3, start : start + len(wave)] = raw[:3, start : start + len(wave)][0] + wave
        return raw

    dataset._generate_raw = generate_with_responses
    return dataset


@pytest.mark.parametrize("runs", [1, 2])
def test_everyone_finds_a_response_in_moabbs_runs_and_sees_no_later_label(runs, monkeypatch):
    from moabb.datasets import FakeDataset

    from benchmarks import accuracy, eegnet, splits
    from benchmarks.common import stream_of, whole

    monkeypatch.setattr(eegnet, "MOST_PASSES", 20)
    shape = {"n_sessions": 1, "n_subjects": 1, "n_runs": runs, "n_events": 400 // runs, "duration": 400 // runs}
    dataset = FakeDataset(("Target", "NonTarget"), paradigm="p300", seed=1, **shape)
    dataset.interval = [0.25, 1]  # MOABB's annotations then lie after their flashes
    (split,) = splits.moabb_splits(with_responses(dataset))
    assert set(whole(stream_of(split.later[0].recording, "Markers"))[0].ravel()) == {"stimulus"}
    assert split.training[0].flash_times_s[0] == pytest.approx(0.25, abs=0.01)
    aucs = dict(zip(accuracy.COLUMNS, accuracy.Person(split).aucs(), strict=True))
    assert min(aucs[name] for name in ("rtbci", *accuracy.RIVALS)) > 0.8, aucs


def test_a_data_set_is_found_by_its_name_and_a_wrong_name_gets_the_nearest():
    from benchmarks.splits import moabb_dataset

    assert moabb_dataset("BNCI2014_008").paradigm == "p300"
    with pytest.raises(SystemExit, match="BNCI2014_00"):
        moabb_dataset("bnci2014008")
