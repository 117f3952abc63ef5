"""Single steps on one core."""

import timeit
from collections.abc import Callable

import numpy as np
import padasip
from filterpy.kalman import KalmanFilter

from benchmarks.common import table
from benchmarks.speed.rig import Bench
from rtbci.kernels.lms import cancel_textbook
from rtbci.stages.erp.methods import ErpSettings, fit_denoiser, load_denoiser
from rtbci.stages.motion.filters import InformedFilter, MixtureFilter, TrackerParameters
from rtbci.streams.types import Motion

RANDOM = np.random.default_rng(0)
STEPS = 2000


def best_ms(work: Callable[[], object]) -> float:
    return 1000 * min(timeit.repeat(work, number=1, repeat=9))


def race(name: str, ours: Callable[[], object], theirs: Callable[[], object], copies: int = 1) -> list[object]:
    """Each does `STEPS` samples, turn about. `copies` of theirs are needed to match ours."""
    seconds = np.array([[timeit.timeit(work, number=1) for work in (ours, theirs)] for _ in range(15)]) * [1, copies]
    return [name, *(np.median(seconds, axis=0) * 1e6 / STEPS).tolist(), round(np.median(seconds[:, 1] / seconds[:, 0]))]


def against_libraries(bench: Bench) -> None:
    samples, taps, twin = RANDOM.normal(size=(STEPS, 66)), RANDOM.normal(size=(STEPS, 8)), KalmanFilter(4, 4)
    state = np.array([64, 65]), np.zeros((8, 66)), np.zeros(66), np.zeros((4, 2)), np.zeros(8), 1, 0.01, True, 0
    rows = [
        race(
            "NLMS, 64 channels, 8 taps; padasip",
            lambda: cancel_textbook(samples.copy(), np.zeros(samples.shape, np.uint8), *state),
            lambda: padasip.filters.FilterNLMS(8, 0.01).run(samples[:, 0], taps),
            copies=64,
        )
    ]
    quaternions, twin.H = RANDOM.normal([1, 0, 0, 0], 0.02, (STEPS, 4)), np.eye(4)
    motion = Motion(quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True), np.arange(STEPS) / 100)
    rows += [
        race(
            f"tracker, {name}; one 4-state filterpy step",
            lambda kind=kind: kind(TrackerParameters()).step(motion, None),
            lambda: [(twin.predict(), twin.update(row)) for row in quaternions],
        )
        for name, kind in (("mixture", MixtureFilter), ("informed", InformedFilter))
    ]
    table("Kernels", ["", "Ours, µs a sample", "Theirs", "Ratio"], rows, 2)


def denoising(bench: Bench) -> None:
    epochs, rows = RANDOM.normal(size=(300, 126, 32)).cumsum(1), []
    epochs[:50, 50:70] += 20
    for method in "kfpca", "wiener":
        settings = ErpSettings(method=method)
        denoiser = load_denoiser(settings, fit_denoiser(settings, epochs[:100], np.arange(100) // 50, epochs[100:]))
        faults = np.zeros(32, bool), np.arange(32) < 8
        rows.append([method, *(best_ms(lambda one=denoiser, bad=bad: one.denoise(epochs[0], bad)) for bad in faults)])
    table("One trial of 32 channels", ["Method", "ms", "ms with 8 bad channels"], rows, 2)
