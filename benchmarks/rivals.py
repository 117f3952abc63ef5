"""The field's usual P300 classifiers, to score beside rtbci.

A rival has scikit-learn's `fit` and `decision_function`.
All get the same epochs, (flashes, channels, samples): band-passed causally, decimated, and clipped. Without the
clipping, an amplifier's start-up swing ruins them. The band, rate and shrinkage are the best of a few that were tried
on some of the recordings that are scored.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfilt, sosfilt_zi
from scipy.stats import median_abs_deviation
from sklearn.covariance import ledoit_wolf, shrunk_covariance
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from benchmarks.common import stream_of, whole
from benchmarks.eegnet import EegNet
from benchmarks.splits import Run, Split
from rtbci.base.arrays import Bools, Floats
from rtbci.dsp.scores import auc
from rtbci.recordings.recording import Recording

BAND_HZ = 1.0, 20.0
EPOCH_S = 0.8
EPOCH_RATE_HZ = 64.0
CLIP_SD = 4.0
SHRINKAGE = 0.05  # of each epoch's covariance; it scored higher here than OAS


def _shrunk_covariance(epochs: Floats) -> Floats:
    centred = epochs - epochs.mean(-1, keepdims=True)
    return shrunk_covariance(centred @ centred.swapaxes(-1, -2) / epochs.shape[-1], SHRINKAGE)


def xdawn_riemann() -> Pipeline:
    """Barachant and Congedo, "A Plug&Play P300 BCI Using Information Geometry", with xDAWN and the tangent space."""
    covariances = XdawnCovariances(nfilter=4, estimator=_shrunk_covariance)
    return make_pipeline(covariances, TangentSpace(), LogisticRegression(max_iter=1000))


def shrinkage_lda() -> Pipeline:
    """Blankertz et al., "Single-Trial Analysis and Classification of ERP Components", on means of 3 samples."""
    means = FunctionTransformer(lambda epochs: epochs.reshape(len(epochs), -1, 3).mean(2))
    return make_pipeline(means, LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto"))


class ToeplitzLda:
    """Sosulski and Tangermann, "Introducing Block-Toeplitz Covariance Matrices to Remaster LDA for ERP BCIs".

    Their own package needs NumPy 1. The covariance between two samples is made to depend on their lag alone, and is
    tapered linearly with it.
    """

    def fit(self, epochs: Floats, is_target: Bools) -> Self:
        features = self._features(epochs)
        means = np.array([features[~is_target].mean(0), features[is_target].mean(0)])
        residuals = features - means[is_target.astype(int)]
        spreads = residuals.std(0) + 1e-6
        channels = epochs.shape[1]
        samples = features.shape[1] // channels
        shrunk = ledoit_wolf(residuals / spreads)[0] * np.outer(spreads, spreads)
        blocks = shrunk.reshape(channels, samples, channels, samples)
        # Dividing a diagonal's sum by the full length is both the mean and the taper.
        by_lag = np.stack([blocks.trace(lag, 1, 3) / samples for lag in range(1 - samples, samples)])
        lags = np.arange(samples) - np.arange(samples)[:, None]
        covariance = by_lag[lags + samples - 1].transpose(2, 0, 3, 1).reshape(shrunk.shape)
        self._weights = np.linalg.solve(covariance, means[1] - means[0])
        return self

    def decision_function(self, epochs: Floats) -> Floats:
        return self._features(epochs) @ self._weights

    @staticmethod
    def _features(epochs: Floats) -> Floats:
        """Means of 2 samples."""
        return (epochs[..., :-1:2] + epochs[..., 1::2]).reshape(len(epochs), -1) / 2


RIVALS = {
    "xDAWN + Riemann": xdawn_riemann,
    "Shrinkage LDA": shrinkage_lda,
    "Toeplitz-LDA": ToeplitzLda,
    "EEGNet": EegNet,
}


def _epochs(recording: Recording, times: Floats) -> Floats:
    stream = stream_of(recording, "EEG")
    eeg_uv, stamps = whole(stream)
    sections = butter(2, BAND_HZ, "bandpass", fs=stream.info.rate_hz, output="sos")
    filtered, _ = sosfilt(sections, eeg_uv, axis=0, zi=sosfilt_zi(sections)[..., None] * eeg_uv[0])
    epoch_times = times[:, None] + np.arange(round(EPOCH_S * EPOCH_RATE_HZ)) / EPOCH_RATE_HZ
    return np.stack([np.interp(epoch_times, stamps, channel) for channel in filtered.T], axis=1)


def _examples(runs: Sequence[Run]) -> tuple[Floats, Bools]:
    epochs = [_epochs(run.recording, run.flash_times_s) for run in runs]
    return np.concatenate(epochs), np.concatenate([run.is_target for run in runs])


def rival_aucs(split: Split) -> list[float]:
    """One for each of `RIVALS`. The channels' scales, too, come from the training alone."""
    train_epochs, train_targets = _examples(split.training)
    test_epochs, test_targets = _examples(split.later)
    scales_uv = median_abs_deviation(train_epochs, axis=(0, 2), scale="normal")[:, None]
    scales_uv[scales_uv == 0] = 1  # a flat channel
    train_epochs = np.clip(train_epochs / scales_uv, -CLIP_SD, CLIP_SD)
    test_epochs = np.clip(test_epochs / scales_uv, -CLIP_SD, CLIP_SD)
    models = [rival().fit(train_epochs, train_targets) for rival in RIVALS.values()]
    return [auc(model.decision_function(test_epochs), test_targets) for model in models]
