"""The `erp` stage's settings, and the denoiser that they choose."""

import re
from collections.abc import Mapping
from typing import Literal, Self

from pydantic import Field, model_validator

from rtbci.base.arrays import Floats, Indices, Samples
from rtbci.base.settings import Settings
from rtbci.stages.epochs import RATE_HZ, epoch_times
from rtbci.stages.erp.kfpca import Kfpca, Pca, fit_kfpca, kfpca_shapes
from rtbci.stages.erp.peaks import PeakSettings
from rtbci.stages.erp.responses import fit_background, fit_responses, mixture_arrays, mixture_shapes
from rtbci.stages.erp.wiener import Wiener, fit_wiener, wiener_shapes

MAIN_PEAK = ""  # the name of the one that `peak_channel`, `peak_window_s` and `polarity` describe


class ErpSettings(Settings):
    adjustable_keys = frozenset({"peak_window_s", "peak_channel", "polarity", "peaks", "artefact_ratio"})

    method: Literal["kfpca", "pca", "wiener"] = "kfpca"
    start_s: float = Field(-0.2, ge=-1, le=-0.02)
    stop_s: float = Field(0.8, ge=0.3, le=2)
    peak_window_s: tuple[float, float] = (0.25, 0.6)
    peak_channel: str | None = None  # default: Pz, or else where the calibration's peak is largest
    polarity: Literal["positive", "negative"] = "positive"
    peaks: dict[str, PeakSettings] = {}  # further ones, by name
    artefact_ratio: float = Field(8.0, ge=0)  # a channel with this many times its usual RMS is spoiled; 0: none is
    components: int = Field(10, ge=1, le=30)  # pca and kfpca: where the taper begins
    noise: Literal["learned", "white"] = "learned"  # kfpca
    covariances: Literal["grouped", "per_bin", "shared"] = "grouped"  # wiener
    power: Literal["calibration", "trial"] = "calibration"  # wiener

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.peaks:
            if not re.fullmatch(r"[^\W\d_][\w.-]{0,39}", name):
                raise ValueError(f'"{name}" cannot name a peak. Use a letter, then letters and digits, as in N170.')
        for name, peak in self.all_peaks().items():
            first_s, last_s = peak.window_s
            if not self.start_s <= first_s <= min(last_s, self.stop_s) - 2 / RATE_HZ:
                key = "peak_window_s" if name == MAIN_PEAK else f"peaks.{name}.window_s"
                raise ValueError(f"{key} must rise, and begin between {self.start_s:g} and {self.stop_s:g} s.")
        if 0 < self.artefact_ratio < 1.5:
            raise ValueError("artefact_ratio would spoil ordinary trials. Make it 1.5 or more, or 0 to keep them all.")
        return self

    def all_peaks(self) -> dict[str, PeakSettings]:
        main = PeakSettings(channel=self.peak_channel, window_s=self.peak_window_s, polarity=self.polarity)
        return {MAIN_PEAK: main} | self.peaks


def fit_denoiser(settings: ErpSettings, trials: Samples, classes: Indices, noise: Samples) -> dict[str, Floats]:
    """`trials` and `noise` are epochs (trials, samples, channels), with a response and without."""
    background = fit_background(noise)
    responses = fit_responses(trials, classes, noise, background, epoch_times(settings.start_s, settings.stop_s))
    if settings.method == "wiener":
        own = fit_wiener(responses, trials, noise, settings.covariances)
    else:
        own = fit_kfpca(responses, background, noise, settings.components, white=settings.noise == "white")
    return own | mixture_arrays(responses, background) | {"mean": responses.mean()}


def denoiser_shapes(
    settings: ErpSettings, arrays: Mapping[str, Floats], channels: int, has_mixture: bool
) -> dict[str, tuple[int, ...]]:
    """The shapes that `fit_denoiser` gives its arrays."""
    samples = len(epoch_times(settings.start_s, settings.stop_s))
    shapes = mixture_shapes(arrays, samples, channels) if has_mixture else {}
    count = shapes["means"][1] if has_mixture else None
    if settings.method == "wiener":
        shapes |= wiener_shapes(samples, channels, settings.covariances, count)
    else:
        shapes |= kfpca_shapes(arrays, samples, channels, count or 0)
    return shapes | {"mean": (samples, channels)}


def load_denoiser(settings: ErpSettings, arrays: Mapping[str, Floats]) -> Pca | Wiener:
    if settings.method == "wiener":
        return Wiener(arrays, settings.covariances, calibrated_power=settings.power == "calibration")
    return Pca(arrays) if settings.method == "pca" else Kfpca(arrays, white=settings.noise == "white")
