"""Several conditions and peaks, through a calibrated model, as a live service has them."""

import json

import numpy as np
import pytest

import rtbci
from benchmarks.known_responses import add_responses
from rtbci.base.encoding import to_line
from tests.support import of, quiet_eeg

LATENCIES_S = {"early": 0.3, "late": 0.52, "none": None}
CONDITIONS = 'markers.conditions={early=["early"], late=["late"], none=["none"]}'
N1 = 'stages.erp.peaks.N1={channel="Pz", window_s=[0.1, 0.2], polarity="negative"}'


def study(seed, duration_s):
    return add_responses(*quiet_eeg(duration_s, seed), LATENCIES_S, size_uv=25, seed=seed)


@pytest.fixture(scope="module")
def earlier():
    return study(1, 110).recording()


@pytest.fixture(scope="module")
def model(earlier):
    return rtbci.calibrate("erp", earlier, overrides=[CONDITIONS])


def trials(known, model, *overrides):
    return of("erp", rtbci.process("erp", known.recording(), model, overrides))


@pytest.mark.parametrize("method", ["kfpca", "wiener", "pca"])
def test_each_condition_keeps_its_latency_and_none_is_made_up(method, earlier):
    model = rtbci.calibrate("erp", earlier, overrides=[CONDITIONS, f"stages.erp.method={method}"])
    later = study(2, 60)
    events = trials(later, model, N1)
    assert [event.condition for event in events] == later.conditions
    own = {name: [event for event in events if event.condition == name] for name in LATENCIES_S}
    for name in "early", "late":
        latencies_s = np.array([event.latency_s for event in own[name]], float)
        assert np.isfinite(latencies_s).mean() > 0.9
        assert np.nanmedian(latencies_s) == pytest.approx(LATENCIES_S[name], abs=0.025)
        assert np.mean([event.amplitude_uv for event in own[name]]) > 18
        peaks = [event.peaks["N1"] for event in own[name]]
        assert np.nanmedian(np.array([one.latency_s for one in peaks], float)) == pytest.approx(0.15, abs=0.015)
        assert np.mean([one.amplitude_uv for one in peaks]) < -2
    assert np.mean([event.latency_s is None and event.response_probability < 0.5 for event in own["none"]]) > 0.85
    pz = events[0].channels.index("Pz")
    assert np.abs(np.mean([event.data[:, pz] for event in own["none"]], axis=0)).max() < (6 if method == "pca" else 2)


def test_a_label_changes_nothing_but_the_events_condition(model):
    later = study(2, 20)
    first = trials(later, model)
    later.conditions = ["none"] * len(later.conditions)
    for one, other in zip(first, trials(later, model), strict=True):
        assert np.array_equal(one.data, other.data) and one.latency_s == other.latency_s and other.condition == "none"


def test_peaks_and_condition_survive_the_wire(model):
    event = trials(study(2, 10), model, N1)[0]
    sent = json.loads(to_line(event))
    assert sent["condition"] == event.condition and sent["peaks"]["N1"] == event.peaks["N1"].model_dump()


def test_a_wiener_model_from_before_the_mixture_still_denoises(earlier):
    model = rtbci.calibrate("erp", earlier, overrides=[CONDITIONS, "stages.erp.method=wiener"])
    fitted = model.fitted["erp"]
    del fitted.parameters["conditions"]
    released = "priors", "mean", "erp_covariances", "erp_powers", "background_powers"
    fitted.arrays = {name: fitted.arrays[name] for name in released}
    events = trials(study(2, 10), model)
    assert events and all(one.latency_s and one.response_probability is None and len(one.data) for one in events)


def test_no_deciding_stage_sees_a_condition(model):
    seen = []

    class Spy(rtbci.Stage):
        def mark(self, marker):
            seen.append(marker.condition)

    list(rtbci.process({"stages": {"spy": {"kind": Spy}}}, study(2, 10).recording(), overrides=[CONDITIONS]))
    assert seen and set(seen) == {None}


def test_an_artefact_gives_its_reason_unless_the_channel_can_be_rebuilt(earlier):
    model = rtbci.calibrate("erp", earlier, overrides=[CONDITIONS, "stages.lms.references=[]"])
    later = study(2, 20)
    swing_uv = 900 * np.hanning(150)[:, None]
    for trial, columns in {2: slice(0, 8), 5: [later.labels.index("Pz")], 8: [0]}.items():
        first = round(later.onsets_s[trial] * later.rate_hz)
        later.eeg_uv[first : first + 150, columns] += swing_uv
    events = trials(later, model)
    assert {place: event.reason for place, event in enumerate(events) if event.reason} == {2: "artefact", 5: "artefact"}
    assert events[2].latency_s is None and not len(events[2].data)
    assert events[8].bad_channels == [later.labels[0]] and np.abs(events[8].data).max() < 80
    assert not any(event.reason for event in trials(later, model, "stages.erp.artefact_ratio=0"))


@pytest.mark.parametrize(
    ("override", "complaint"),
    [
        ('markers.conditions={a=["1"], b=["1.0"]}', "two meanings"),
        ("markers.conditions={a=[]}", "needs a name and some markers"),
        ('stages.erp.peaks.N1={channel="Pz"}', "say when the peak comes"),
        ("stages.erp.peaks.N1={window_s=[0.2, 0.1]}", "peaks.N1.window_s must rise"),
        ('stages.erp.peaks={"=1+1"={window_s=[0.1, 0.2]}}', "cannot name a peak"),
        ('stages.erp.peaks.N1={channel="Xy", window_s=[0.1, 0.2]}', 'peaks.N1.channel needs channel "Xy"'),
    ],
)
def test_a_wrong_setting_is_named(override, complaint, model):
    with pytest.raises(rtbci.InputError, match=complaint):
        trials(study(2, 10), model, override)
