import numpy as np
import pytest
import pywt
import torch

from ecg_torch.detect.pcg.bands import log_band_power, window_means
from ecg_torch.features.pcg.contrast import phase_contrasts
from ecg_torch.features.pcg.energy import wavelet_energies

CYCLES = torch.arange(9.0)[:, None] * 0.8 + torch.tensor([0, 0.1, 0.3, 0.4, 0.8])
NOISE = torch.from_numpy(np.random.default_rng(0).normal(size=28800)).float()


def test_window_means_take_fractions_of_samples():
    means = window_means(torch.tensor([1.0, 3.0, 5.0]), torch.tensor([[0.0, 1.5, 3.0]]))
    torch.testing.assert_close(means, torch.tensor([[2.5, 6.5]]) / 1.5)


def test_wavelet_energies_match_pywavelets():
    bands = pywt.wavedec(NOISE.numpy(), "db6", level=4)
    detail = pywt.waverec([band * (index == 1) for index, band in enumerate(bands)], "db6")
    energy = (detail**2).reshape(9, 32, 100).sum(2)
    expected = np.log(energy / energy.sum(1, keepdims=True))
    np.testing.assert_allclose(wavelet_energies(NOISE, 4000, CYCLES), expected, atol=2e-3)


@pytest.mark.parametrize(("noisy_cycles", "counts"), [(range(9), True), ((2, 3, 4, 7), False)])
def test_only_a_hiss_that_repeats_raises_systole_above_diastole(noisy_cycles, counts):
    x = NOISE.clone().view(9, -1)
    x[list(noisy_cycles), 400:1200] *= 10
    features = phase_contrasts(log_band_power(x.flatten(), 4000), CYCLES)
    systole, diastole = features[:, :32].view(9, 4, 2, 4).mean((0, 1, 3))
    assert (systole > 3) if counts else (systole < 1)
    assert diastole < 1
