"""What users stored with a release opens whole, and means the same."""

import json

import numpy as np

from rtbci import load_model, process
from rtbci.recordings.formats.readers import open_recording
from tests.support import ROOT, of, part

SAMPLES = ROOT / "tests/samples"
FIELDS = {
    "p300": "log_bayes_factor",
    "selection": "probability",
    "erp": "amplitude_uv",
    "rp": "log_bayes_factor",
    "pose": "quaternion",
}


def test_version_1_still_gives_the_decisions_that_it_recorded():
    recorded = [json.loads(line) for (line,) in part(open_recording(SAMPLES / "recording_v1.xdf"), "rtbci.events")[1]]
    files = SAMPLES / "config_v1.toml", SAMPLES / "recording_v1.xdf", SAMPLES / "model_v1.model"
    events = list(process(*files, ["stages.p300.adapt=false"]))
    for kind, field in FIELDS.items():
        then = [event[field] for event in recorded if event["type"] == kind]
        assert then
        np.testing.assert_allclose([getattr(event, field) for event in of(kind, events)], then, atol=0.01)


def test_a_version_2_model_still_gives_its_decisions_and_knows_its_vocabulary():
    files = SAMPLES / "config_v1.toml", SAMPLES / "recording_v1.xdf", SAMPLES / "model_v2.model"
    events = list(process(*files, ["stages.p300.adapt=false"]))
    for name, then in json.loads((SAMPLES / "model_v2_decisions.json").read_text()).items():
        kind, field = name.split(".")
        assert then
        np.testing.assert_allclose([getattr(event, field) for event in of(kind, events)], then, atol=0.01)
    assert load_model(SAMPLES / "model_v2.model").manifest.markers["grid"] == ["AB", "CD"]


def test_a_version_1_model_learns_on_into_the_current_version_with_all_its_stages(tmp_path):
    files = SAMPLES / "config_v1.toml", SAMPLES / "recording_v1.xdf", SAMPLES / "model_v1.model"
    assert of("p300", list(process(*files, learn=tmp_path / "model")))
    old, new = load_model(files[2]), load_model(tmp_path / "model")
    assert (old.manifest.version, new.manifest.version) == (1, 2)
    assert new.fitted.keys() == old.fitted.keys() and not new.warnings


def test_a_recording_of_the_service_is_read_without_a_warning(caplog):
    assert list(process("clean", SAMPLES / "recording_v1.xdf")) and "rtbci-events" not in caplog.text


def test_a_version_3_model_has_adapted_and_still_holds_the_one_that_labels_proved():
    adapted, calibrated = load_model(SAMPLES / "model_v3.model"), load_model(SAMPLES / "model_v2.model")
    assert adapted.manifest.version == 3 and adapted.figures["p300"]["trials_without_labels"]
    assert of("p300", process(SAMPLES / "config_v1.toml", SAMPLES / "recording_v1.xdf", adapted))
    for key, fitted in calibrated.fitted.items():
        np.testing.assert_equal(adapted.proved().fitted[key].arrays, fitted.arrays)
