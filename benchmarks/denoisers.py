"""The two ERP papers' experiments, each beside doing nothing and beside returning the mean ERP."""

from typing import Any

import numpy as np

from benchmarks.common import data, decibels, events, fit, panels, save, stream_of, table, whole
from benchmarks.paper_erp import paper_erps, paper_noise
from rtbci.base.arrays import Floats
from rtbci.events import Erp
from rtbci.recordings.formats.readers import open_recording
from rtbci.stages.epochs import RATE_HZ, epoch_times
from rtbci.stages.erp.methods import ErpSettings, fit_denoiser, load_denoiser
from rtbci.stages.erp.peaks import PeakSettings, find_peak

TIMES = epoch_times(-0.2, 0.8)
SNRS_DB = (-10, -5, 0, 5, 10)
KALMAN = {"pca": {"method": "pca"}, "kfpca, white": {"noise": "white"}, "kfpca": {}}
WIENER = {
    f"wiener, {power} power, {grouping}": {"method": "wiener", "power": power, "covariances": grouping}
    for power in ("trial", "calibration")
    for grouping in ("shared", "per_bin", "grouped")
}


def denoise(options: dict[str, Any], trials: Floats, classes: Any, noise: Floats, later: Floats) -> Floats:
    settings = ErpSettings(**options)
    method = load_denoiser(settings, fit_denoiser(settings, trials, classes, noise))
    return np.array([method.denoise(epoch, np.zeros(epoch.shape[1], bool)) for epoch in later])


def scenario(snr_db: Floats | float, pink: bool, later_snr_db: Floats | None = None) -> Floats:
    """The gain on each channel, for each method and for the mean ERP. Calibration is on 100 noisy trials."""
    random = np.random.default_rng(1)
    trials = paper_erps(100, TIMES, random) + paper_noise(100, TIMES, snr_db, pink, random)
    true, background = paper_erps(100, TIMES, random), paper_noise(300, TIMES, snr_db, pink, random)
    noise = paper_noise(100, TIMES, snr_db if later_snr_db is None else later_snr_db, pink, random)
    outputs = [denoise(options, trials, np.zeros(100, int), background, true + noise) for options in KALMAN.values()]
    return np.array(
        [[decibels(noise[..., c], (out - true)[..., c]) for c in range(19)] for out in [*outputs, true.mean(0)]]
    )


def kalman_paper() -> None:
    names, (figure, axes), rows = [*KALMAN, "mean ERP"], panels(3, sharey=True), []
    for one, pink in zip(axes, (False, True), strict=False):
        gains = np.array([scenario(snr_db, pink).mean(1) for snr_db in SNRS_DB])
        one.plot(SNRS_DB, gains, "o-", label=names, markersize=4)
        one.plot(SNRS_DB, np.full((len(SNRS_DB), 2), [10, 17]), ":", color="#777", label=["paper's claims", None])
        one.set(title="pink noise" if pink else "white noise", xlabel="SNR before (dB)")
        rows.append([f"{'pink' if pink else 'white'}, 0 dB", *gains[SNRS_DB.index(0)].tolist()])
    gains = scenario(10.0, False, np.where(np.arange(19) < 3, 0.0, 10.0))
    axes[2].plot(np.arange(1, 20), gains.T, "o-", markersize=4)
    axes[2].set(title="channels 1-3 turn 10 dB noisier", xlabel="channel", xticks=[1, 5, 10, 15, 19])
    for one in axes:
        one.axhline(0, color="#333", linewidth=0.8, label="doing nothing")
    axes[0].set_ylabel("gain (dB)")
    figure.legend(*axes[0].get_legend_handles_labels(), frameon=False, loc="outside right center", fontsize=8)
    save(figure, "kfpca")
    rows += [
        ["three channels at 0 dB", *gains[:, :3].mean(1).tolist()],
        ["the others, at 10 dB", *gains[:, 3:].mean(1).tolist()],
    ]
    table("Gain in dB; doing nothing is 0", ["Noise", *names], rows, 1)


def wiener_paper() -> None:
    """Two true ERPs, shifted by up to 60 ms, on real EEG; a trial is classed by its peak's Mahalanobis distance."""
    random, truth = np.random.default_rng(2), np.load(data("erp/test_truth.npz"))
    rows = whole(stream_of(open_recording(data("motion/train.xdf")), "EEG"))[0].astype(float)
    rest = rows[: len(rows) // 252 * 252].reshape(-1, 126, 2, rows.shape[1]).mean(2)
    rest -= rest[:, TIMES <= 0].mean(1, keepdims=True)
    waves = [truth["erp"][truth["target"] == wanted].mean(0).astype(float) for wanted in (False, True)]
    pz, settings = list(truth["channels"]).index("Pz"), PeakSettings(window_s=(0.2, 0.5))

    def response(kind: int, shift_s: float) -> Floats:
        return np.transpose([np.interp(TIMES - shift_s, np.arange(200) / 250, wave) for wave in waves[kind].T])

    def peaks(epochs: Any) -> Floats:
        return np.array([find_peak(epoch[:, pz], TIMES, settings) for epoch in epochs])

    classes, half = np.arange(len(rest)) % 2, len(rest) // 2
    trials = rest + np.array([response(kind, random.uniform(-0.06, 0.06)) for kind in classes])
    outputs = {"doing nothing": trials[half:], "mean ERP": np.broadcast_to(trials[:half].mean(0), trials[half:].shape)}
    for name, options in {**WIENER, "kfpca": {}}.items():
        outputs[name] = denoise(options, trials[:half], classes[:half], rest[:half], trials[half:])
    true, results = peaks([response(0, 0), response(1, 0)]), []
    for name, epochs in outputs.items():
        found = peaks(epochs)
        apart, precision = (
            found[:, None] - true,
            np.linalg.inv(np.cov((found - true[classes[half:]]).T) + 1e-9 * np.eye(2)),
        )
        results.append([name, 100 * float(np.mean((apart @ precision * apart).sum(2).argmin(1) == classes[half:]))])
    table(f"Pseudo-ERP trials classed right, of {len(rest) - half}", ["Method", "%"], results, 1)
    figure, axes = panels(3, sharex=True, sharey=True)
    for one, name in zip(
        axes, ["doing nothing", "wiener, trial power, grouped", "wiener, calibration power, grouped"], strict=True
    ):
        amplitudes, latencies = peaks(outputs[name]).T
        one.scatter(latencies, amplitudes, 10, np.where(classes[half:], "C1", "C0"))
        one.scatter(true[:, 1], true[:, 0], 120, ["C0", "C1"], marker="*", edgecolors="k")
        one.set(title=name, xlabel="peak latency (s)")
    axes[0].set_ylabel("peak amplitude (µV)")
    save(figure, "wiener")


def on_real_eeg() -> None:
    training, later = (open_recording(data(f"erp/{name}.xdf")) for name in ("train", "test"))
    truth = np.load(data("erp/test_truth.npz"))
    true, raw, targets = truth["erp"][:, ::2].astype(float), truth["raw"][:, ::2], truth["target"]
    rows: list[list[object]] = [["mean ERP", decibels(raw - true, true.mean(0) - true), "", ""]]
    for method in "pca", "kfpca", "wiener":
        setting = f"stages.erp.method={method}"
        found = events(Erp, "erp", fit("erp", [training], setting), later, setting)
        out = np.array([one.data[round(0.2 * RATE_HZ) :][:100] for one in found])
        amplitudes, latencies = np.array([[one.amplitude_uv, one.latency_s] for one in found], float).T
        timed = targets & np.isfinite(latencies)
        correlations = (
            np.corrcoef(amplitudes, truth["amplitude"]),
            np.corrcoef(latencies[timed], truth["latency"][timed]),
        )
        rows.append([method, decibels(raw - true, out - true), *(float(r[0, 1]) for r in correlations)])
    table("Known responses on real EEG", ["Method", "Gain, dB", "Amplitude r", "Latency r (targets)"], rows, 2)


if __name__ == "__main__":
    kalman_paper()
    wiener_paper()
    on_real_eeg()
