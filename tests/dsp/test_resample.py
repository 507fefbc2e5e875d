import numpy as np
import pytest
import torch
from scipy.signal import resample_poly

from ecg_torch.dsp import resample


@pytest.mark.parametrize(
    ("fs", "target", "up", "down"),
    [
        (128, 360, 45, 16),
        (257, 360, 360, 257),
        (1000, 500, 1, 2),
        (500, 1000, 2, 1),
        (44100, 4000, 40, 441),
        (513.625, 360, 2880, 4109),
    ],
)
@pytest.mark.parametrize("length", [3, 5001])
def test_matches_scipy(fs, target, up, down, length):
    x = np.random.default_rng(0).normal(size=(2, length))
    mean = x.mean(axis=1, keepdims=True)
    expected = resample_poly(x - mean, up, down, axis=1, padtype="edge") + mean
    np.testing.assert_allclose(resample(torch.from_numpy(x), fs, target), expected, atol=1e-10)


def test_an_offset_makes_no_ripple():
    assert (resample(torch.full((999,), 32768.0), 128, 360) == 32768).all()


def test_gradcheck():
    x = torch.linspace(-1, 2, 30, dtype=torch.float64).sin().requires_grad_()
    assert torch.autograd.gradcheck(lambda x: resample(x, 250, 360), x)
