import numpy as np
import pytest

from benchmarks.paper_erp import paper_erps, paper_noise
from rtbci.base.errors import InputError
from rtbci.engine.config import load_config
from rtbci.offline.calibration import calibrate
from rtbci.stages.epochs import epoch_times
from rtbci.stages.erp.latency import LatencyFinder
from rtbci.stages.erp.methods import ErpSettings, fit_denoiser, load_denoiser
from rtbci.stages.erp.peaks import PeakSettings, find_peak
from rtbci.stages.erp.responses import NoiseCovariance
from rtbci.stages.erp.wiener import Stft
from tests.support import changed, of, part, pipeline_for, run, session

TIMES = epoch_times(-0.2, 0.8)
METHODS = ["pca", "kfpca", "wiener"]


def paper_setting(**options):
    random, settings = np.random.default_rng(0), ErpSettings(**options)
    true = paper_erps(140, TIMES, random)
    noisy = true + paper_noise(140, TIMES, 5, False, random)
    arrays = fit_denoiser(settings, noisy[:100], np.zeros(100, int), paper_noise(200, TIMES, 5, False, random))
    return load_denoiser(settings, arrays), true[100:], noisy[100:]


def denoised(method, epochs, bad=()):
    return np.array([method.denoise(epoch, np.isin(np.arange(19), bad)) for epoch in epochs])


@pytest.mark.parametrize(
    "options",
    [{}, {"noise": "white"}, *({"method": "wiener", "covariances": one} for one in ("grouped", "per_bin", "shared"))],
)
def test_it_beats_returning_the_mean(options):
    method, true, noisy = paper_setting(**options)
    assert np.mean((denoised(method, noisy) - true) ** 2) < 0.75 * np.mean((true - true.mean(0)) ** 2)


def test_pca_beats_doing_nothing():
    method, true, noisy = paper_setting(method="pca")
    assert np.mean((denoised(method, noisy) - true) ** 2) < 0.5 * np.mean((noisy - true) ** 2)


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        *(({"noise": noise}, fault) for noise in ("learned", "white") for fault in ("noisy", "dead")),
        ({"method": "wiener"}, "flagged"),
    ],
)
def test_a_bad_channel_is_rebuilt_from_the_others(options, fault):
    method, true, noisy = paper_setting(**options)
    noisy[:, :, 9] = true[:, :, 9] + 30 * (noisy - true)[:, :, 9] if fault == "noisy" else 0
    out = denoised(method, noisy, [9] * (fault == "flagged"))
    assert np.mean((out - true)[:, :, 9] ** 2) < 0.75 * np.mean((true - true.mean(0))[:, :, 9] ** 2)


@pytest.mark.parametrize("bad", [[False, False, False], [False, True, False]])
def test_a_latency_is_recovered_in_each_condition_and_there_is_none_without_a_response(bad):
    def response(latency_s):
        return np.outer(np.exp(-(((TIMES - latency_s) / 0.06) ** 2) / 2), [3, 5, 2])

    random, bad = np.random.default_rng(0), np.array(bad)
    responses = np.array([response(0.32), response(0.5), 0 * response(0)])
    white = NoiseCovariance(4 * np.eye(3), np.eye(len(TIMES)))
    finder = LatencyFinder(responses, np.full(3, 50), white, TIMES, PeakSettings(window_s=(0.2, 0.65)), 1)
    latencies_s = np.linspace(0.28, 0.55, 15)
    noise = random.normal(0, 2, (len(latencies_s), len(TIMES), 3)) * np.where(bad, 100, 1)
    found_s = [finder.find(response(t) + one, bad)[0] for t, one in zip(latencies_s, noise, strict=True)]
    assert np.abs(found_s - latencies_s).mean() < 0.015
    assert [finder.find(one, bad)[0] for one in noise].count(None) >= 0.8 * len(noise)


def test_the_stft_inverts():
    epoch, stft = np.random.default_rng(0).normal(size=(126, 3)), Stft(126)
    np.testing.assert_allclose(stft.backward(stft.forward(epoch)), epoch, atol=1e-10)


def test_the_peak_follows_window_and_polarity():
    wave = 5 * np.exp(-(((TIMES - 0.403) / 0.05) ** 2)) - 3 * np.exp(-(((TIMES - 0.17) / 0.03) ** 2))
    assert find_peak(wave, TIMES, PeakSettings(window_s=(0.25, 0.6))) == pytest.approx((5, 0.403), rel=0.005)
    assert find_peak(wave, TIMES, PeakSettings(polarity="negative", window_s=(0.1, 0.3))) == pytest.approx(
        (-3, 0.17), rel=0.01
    )


def test_targets_are_larger_and_holes_are_named(model, later):
    info, rows, stamps = part(later)
    rows[(stamps > 1003) & (stamps < 1003.02)], rows[stamps > 1018, 0] = np.nan, np.nan
    kept = np.abs(stamps - 1007) > 0.1
    events = of("erp", run("erp", model, changed(later, info, rows[kept], stamps[kept]), "stages.erp.peak_channel=cz"))
    assert len(events) == 120 and {event.reason for event in events} == {None, "gap", "missing_samples"}
    assert events[-1].bad_channels == ["Fz"] and events[-1].peak_channel == "Cz" and events[-1].data.shape == (126, 8)
    sizes = [
        np.mean([one.amplitude_uv for one in events if not one.reason and word in one.marker])
        for word in ("true", "false")
    ]
    assert sizes[0] > sizes[1] + 3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("channels", ["flat and copied", "one"])
def test_awkward_channels_and_few_trials_give_a_working_fit(method, channels):
    recording = session("duration_s=22", scenario="oddball")
    info, rows, stamps = part(recording)
    rows[:, 0], rows[:, 1] = 7, rows[:, 2]
    settings = [f"stages.erp.method={method}", *['streams.eeg.channels=["Pz"]'] * (channels == "one")]
    recording = changed(recording, info, rows, stamps)
    events = of("erp", run("erp", calibrate(load_config("erp", settings), [recording]), recording, *settings))
    assert len(events) > 20 and all(np.abs(event.data).max() < 500 for event in events)


@pytest.mark.parametrize("method", ["kfpca", "wiener"])
def test_a_model_with_an_array_cut_or_missing_is_refused_before_any_trial(method, training):
    model = calibrate(load_config("erp", [f"stages.erp.method={method}"]), [training])
    fitted, intact = model.fitted["erp"], model.fitted["erp"].arrays
    assert pipeline_for("erp", model)
    for name in intact:
        for replacement in {name: intact[name][..., 1:]}, {name: intact[name][None]}, {}:
            fitted.arrays = {key: array for key, array in intact.items() if key != name} | replacement
            with pytest.raises(InputError, match="damaged"):
                pipeline_for("erp", model)


def test_too_few_trials():
    with pytest.raises(InputError, match="too few trials"):
        calibrate(load_config("erp"), [session("duration_s=8", scenario="oddball")])


def test_denoising_can_be_left_for_later(model, later):
    pipeline, jobs = pipeline_for("full", model), []
    pipeline.chain.defer = jobs.append
    (info, rows, stamps), (markers, texts, times) = part(later), part(later, "Markers")
    pipeline.connect("eeg", info)
    pipeline.connect("markers", markers)
    events = [*pipeline.push_markers(texts, times), *pipeline.push_eeg(rows.astype(float), stamps)]
    assert len(of("p300", events)) == 120 and not of("erp", events)
    assert [job().amplitude_uv for job in jobs] == [
        event.amplitude_uv for event in of("erp", run("full", model, later))
    ]
