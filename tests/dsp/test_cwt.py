import numpy as np
import pytest
import pywt
import torch

from ecg_torch.dsp.cwt import cwt, scalogram
from ecg_torch.errors import EcgTorchError


@pytest.mark.parametrize("wavelet", ["morl", "mexh", "gaus3", "cmor1.5-1.0", "cgau2"])
@pytest.mark.parametrize("length", [17, 256, 301])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 1e-5)])
def test_matches_pywavelets(wavelet, length, dtype, tolerance):
    x, scales = np.random.default_rng(0).normal(size=(2, 3, length)), [1, 2.5, 7, 20.3]
    expected = np.moveaxis(pywt.cwt(x, scales, wavelet)[0], 0, -2)
    ours = cwt(torch.from_numpy(x.astype(dtype)), scales, wavelet).numpy()
    assert ours.real.dtype == dtype
    np.testing.assert_allclose(ours, expected, atol=tolerance)


@pytest.mark.parametrize("wavelet", ["morl", "cmor1.0-1.0"])
def test_gradient(wavelet):
    x = torch.linspace(-1, 2, 12, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: cwt(x, [1.5, 3], wavelet), x)


def test_scalogram_blocks_leave_no_seam():
    x = torch.from_numpy(np.random.default_rng(0).normal(size=5003))
    power = cwt(x, [40, 5], "cmor1.0-1.0").abs().square()
    expected = power[:, :5002].unflatten(1, (-1, 2)).mean(2)
    torch.testing.assert_close(scalogram(x, 1000, [25, 200], 2), expected)


def test_scalogram_peaks_at_the_tone():
    tone = torch.sin(2 * torch.pi * 100 * torch.arange(2000) / 2000)
    assert scalogram(tone, 2000, [25, 50, 100, 200, 400], 20).mean(1).argmax() == 2


@pytest.mark.parametrize(
    ("scales", "wavelet", "hint"),
    [([1], "db4", "morl"), ([0], "morl", "at least"), ([], "morl", "one")],
)
def test_bad_settings_are_explained(scales, wavelet, hint):
    with pytest.raises(EcgTorchError, match=hint):
        cwt(torch.ones(9), scales, wavelet)
