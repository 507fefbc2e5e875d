from functools import partial

import numpy as np
import pytest
import pywt
import torch

from ecg_torch.dsp import DWT, wavedec, wavelet_bandpass, wavelet_shrink, waverec
from ecg_torch.errors import EcgTorchError

pytestmark = pytest.mark.filterwarnings("ignore:Level value")
MODES = ["symmetric", "reflect", "periodic", "periodization", "constant", "zero"]


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize("wavelet", ["haar", "db3", "db6", "sym9", "bior3.5", "dmey"])
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-10), (torch.float32, 2e-5)])
def test_matches_pywavelets(wavelet, mode, dtype, tolerance):
    for shape, level in [((2, 3, 180), 4), ((1001,), 5), ((2, 9), 2), ((200, 33), 1)]:
        x = noise(*shape)
        expected = pywt.wavedec(x, wavelet, mode, level)
        bands = wavedec(torch.from_numpy(x).to(dtype), wavelet, level=level, mode=mode)
        for band, reference in zip(bands, expected, strict=True):
            assert band.dtype == dtype
            np.testing.assert_allclose(band, reference, atol=tolerance)
        restored = waverec(bands, wavelet, mode=mode)
        np.testing.assert_allclose(restored, pywt.waverec(expected, wavelet, mode), atol=tolerance)


@pytest.mark.parametrize("length", [1, 2, 77, 180])
def test_inverse_returns_the_original_length(length):
    x, transform = torch.from_numpy(noise(length)), DWT("db6", level=3)
    torch.testing.assert_close(transform.inverse(transform(x), length=length), x)


def test_gradients_reach_signal_and_filters():
    def round_trip(x, bank):
        bands = wavedec(x, bank, level=2)
        return waverec([band.tanh() for band in bands], bank)

    x = torch.from_numpy(noise(2, 21)).requires_grad_()
    assert torch.autograd.gradcheck(round_trip, (x, DWT("db2", level=2, learnable=True).bank))


def test_bandpass_drops_the_papers_levels_at_360_hz():
    x = noise(5001)
    bands = pywt.wavedec(x, "db6", level=8)
    for index in (0, -1, -2):
        bands[index] *= 0
    expected = pywt.waverec(bands, "db6")[:5001]
    np.testing.assert_allclose(wavelet_bandpass(torch.from_numpy(x), 360), expected, atol=1e-10)


@pytest.mark.parametrize("fs", [128, 360, 1000])
def test_bandpass_levels_follow_the_rate(fs):
    time = torch.arange(60 * fs) / fs
    gain = {
        hz: wavelet_bandpass(torch.sin(2 * torch.pi * hz * time), fs)[fs:-fs].std() * 2**0.5
        for hz in (0.1, 10)
    }
    assert gain[0.1] < 0.05
    assert gain[10] == pytest.approx(1, abs=0.01)


def test_shrinkage_matches_soft_minimax_thresholding():
    x = np.sin(np.arange(2048) / 40) + 0.2 * noise(2048)
    approximation, *details = pywt.wavedec(x, "sym9", level=5)
    limit = np.quantile(abs(details[-1]), 0.5, method="lower") / 0.6745 * (0.3936 + 0.1829 * 11)
    soft = partial(pywt.threshold, value=limit, mode="soft")
    expected = pywt.waverec([approximation, *map(soft, details)], "sym9")
    np.testing.assert_allclose(wavelet_shrink(torch.from_numpy(x)), expected, atol=1e-10)


def test_unknown_names_list_the_choices():
    with pytest.raises(EcgTorchError, match="db6"):
        DWT("daubechies", level=1)
    with pytest.raises(EcgTorchError, match="periodization"):
        DWT("db6", level=1, mode="wrap")
