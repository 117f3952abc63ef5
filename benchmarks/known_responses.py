"""Adds responses of known size and latency, in several conditions, to any background EEG."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.recordings.recording import Recording

EARLY_S = 0.15  # of a negative wave that every response begins with


@dataclass
class KnownStudy:
    eeg_uv: Floats
    rate_hz: float
    labels: Sequence[str]
    onsets_s: Floats
    conditions: list[str]
    amplitudes_uv: Floats  # 0 where there is no response
    latencies_s: Floats  # NaN there

    def recording(self) -> Recording:
        markers = zip(self.onsets_s.tolist(), self.conditions, strict=True)
        return Recording.from_arrays(self.eeg_uv, rate_hz=self.rate_hz, labels=self.labels, markers=markers)

    def waves_uv(self, times_s: Floats) -> Floats:
        """Each trial's true response where it is largest, as (trials, samples)."""
        latencies_s = np.nan_to_num(self.latencies_s)[:, None]
        late = self.amplitudes_uv[:, None] * np.exp(-(((times_s - latencies_s) / 0.06) ** 2) / 2)
        early = np.minimum(self.amplitudes_uv[:, None], 5) * np.exp(-(((times_s - EARLY_S) / 0.02) ** 2) / 2)
        waves: Floats = late - early
        return waves


def add_responses(
    background_uv: Floats,
    rate_hz: float,
    labels: Sequence[str],
    usual_latencies_s: Mapping[str, float | None],
    size_uv: float = 12.0,
    interval_s: float = 1.1,
    seed: int = 0,
) -> KnownStudy:
    """In random order, and largest at Pz. A condition whose latency is None has no response."""
    random = np.random.default_rng(seed)
    grid_s = np.arange(2, len(background_uv) / rate_hz - 2, interval_s)
    onsets_s = np.round((grid_s + random.uniform(0, 0.1 * interval_s, len(grid_s))) * rate_hz) / rate_hz
    conditions = random.permutation(np.resize(list(usual_latencies_s), len(onsets_s))).tolist()
    latencies_s = np.array([usual_latencies_s[one] for one in conditions], float) + random.normal(0, 0.025, len(grid_s))
    amplitudes_uv = np.where(np.isnan(latencies_s), 0, size_uv * random.lognormal(0, 0.25, len(grid_s)))
    study = KnownStudy(background_uv.astype(float), rate_hz, labels, onsets_s, conditions, amplitudes_uv, latencies_s)
    pattern = np.where(np.array(labels) == "Pz", 1.0, random.uniform(0.1, 0.9, len(labels)))
    pattern[["EOG" in label for label in labels]] = 0
    rows = np.arange(round(0.9 * rate_hz))
    for onset_s, wave in zip(onsets_s, study.waves_uv(rows / rate_hz), strict=True):
        study.eeg_uv[round(onset_s * rate_hz) + rows] += np.outer(wave, pattern)
    return study
