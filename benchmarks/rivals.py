"""The field's usual P300 classifiers, to score beside rtbci. A rival is a function that returns a scikit-learn model.

All get the same epochs, (flashes, channels, samples): band-passed causally, decimated, and clipped. Without the
clipping, an amplifier's start-up swing ruins them. The band, rate and shrinkage are the best of a few that were tried
on some of the recordings that are scored.
"""

from collections.abc import Sequence

import numpy as np
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfilt, sosfilt_zi
from scipy.stats import median_abs_deviation
from sklearn.covariance import shrunk_covariance
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from benchmarks.common import stream_of, whole
from rtbci.base.arrays import Bools, Floats
from rtbci.base.errors import Problems
from rtbci.dsp.scores import auc
from rtbci.recordings.recording import Recording
from rtbci.streams.markers.parse import MarkerParser, MarkerSettings

BAND_HZ = 1.0, 20.0
EPOCH_S = 0.8
EPOCH_RATE_HZ = 64.0
CLIP_SD = 4.0
SHRINKAGE = 0.05  # of each epoch's covariance; it scored higher here than OAS

Flashes = tuple[Recording, Floats, Bools]  # a recording, the times of its flashes, and which are targets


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


RIVALS = {"xDAWN + Riemann": xdawn_riemann, "Shrinkage LDA": shrinkage_lda}


def labelled_flashes(recording: Recording) -> Flashes:
    parser = MarkerParser(MarkerSettings(), Problems())
    rows, stamps = whole(stream_of(recording, "Markers"))
    markers = [parser.parse(str(row[0]), t) for row, t in zip(rows, stamps, strict=True)]
    flashes = [marker for marker in markers if marker and marker.target is not None]
    return recording, np.array([flash.t for flash in flashes]), np.array([flash.target for flash in flashes])


def _epochs(recording: Recording, times: Floats) -> Floats:
    stream = stream_of(recording, "EEG")
    eeg_uv, stamps = whole(stream)
    sections = butter(2, BAND_HZ, "bandpass", fs=stream.info.rate_hz, output="sos")
    filtered, _ = sosfilt(sections, eeg_uv, axis=0, zi=sosfilt_zi(sections)[..., None] * eeg_uv[0])
    epoch_times = times[:, None] + np.arange(round(EPOCH_S * EPOCH_RATE_HZ)) / EPOCH_RATE_HZ
    return np.stack([np.interp(epoch_times, stamps, channel) for channel in filtered.T], axis=1)


def _examples(runs: Sequence[Flashes]) -> tuple[Floats, Bools]:
    epochs = [_epochs(recording, times) for recording, times, _ in runs]
    return np.concatenate(epochs), np.concatenate([targets for _, _, targets in runs])


def rival_aucs(training: Sequence[Flashes], later: Sequence[Flashes]) -> list[float]:
    """One for each of `RIVALS`. The channels' scales, too, come from the training alone."""
    train_epochs, train_targets = _examples(training)
    test_epochs, test_targets = _examples(later)
    scales_uv = median_abs_deviation(train_epochs, axis=(0, 2), scale="normal")[:, None]
    train_epochs = np.clip(train_epochs / scales_uv, -CLIP_SD, CLIP_SD)
    test_epochs = np.clip(test_epochs / scales_uv, -CLIP_SD, CLIP_SD)
    models = [rival().fit(train_epochs, train_targets) for rival in RIVALS.values()]
    return [auc(model.decision_function(test_epochs), test_targets) for model in models]
