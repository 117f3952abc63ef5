"""Parts of the denoisers that are arranged to save memory, each against a slow, obvious twin."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from rtbci.stages.epochs import RATE_HZ
from rtbci.stages.erp.responses import _blur, class_averages, diagonally_loaded, fit_background, matrix_power

RANDOM = np.random.default_rng(0)
EPOCHS = (RANDOM.normal(size=(30, 40, 3)).cumsum(1) @ RANDOM.normal(size=(3, 3))).astype(np.float32)


@pytest.mark.parametrize(("edge", "mode"), [("edge", "nearest"), ("symmetric", "reflect")])
@pytest.mark.parametrize("width_s", [0.015, 0.05])
def test_the_blur_is_scipys(width_s, edge, mode):
    wave = EPOCHS[0, :, 0].astype(float)
    np.testing.assert_allclose(_blur(40, width_s, edge) @ wave, gaussian_filter1d(wave, width_s * RATE_HZ, mode=mode))


def test_single_precision_epochs_are_summed_in_double():
    exact, classes = EPOCHS.astype(float), np.arange(30) % 4 // 3
    np.testing.assert_allclose(class_averages(EPOCHS, classes), [exact[classes == k].mean(0) for k in range(2)])
    space = diagonally_loaded(np.einsum("esc,esd->cd", exact, exact) / (30 * 40), 1e-3)
    time = np.einsum("esc,cd,etd->st", exact, matrix_power(space, -1), exact)
    background = fit_background(EPOCHS)
    np.testing.assert_allclose(background.space, space, rtol=1e-10)
    np.testing.assert_allclose(background.time, diagonally_loaded(40 * time / np.trace(time), 1e-3), rtol=1e-9)
