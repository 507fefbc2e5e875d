import numpy as np
import pytest
import torch
from scipy import signal

from ecg_torch.dsp.envelope import hilbert_envelope, homomorphic_envelope


@pytest.mark.parametrize("length", [1000, 1001])
def test_envelopes_match_scipy(length):
    x = np.random.default_rng(0).normal(size=(2, length))
    amplitude = np.abs(signal.hilbert(x))
    slow = signal.sosfiltfilt(signal.butter(1, 8, fs=1000, output="sos"), np.log(amplitude))
    np.testing.assert_allclose(hilbert_envelope(torch.from_numpy(x)), amplitude, atol=1e-10)
    np.testing.assert_allclose(homomorphic_envelope(torch.from_numpy(x), 1000), np.exp(slow), 1e-3)


def test_gradient():
    x = torch.from_numpy(np.random.default_rng(0).normal(size=24)).requires_grad_()
    assert torch.autograd.gradcheck(lambda x: homomorphic_envelope(x, 100), x)


def test_silence_has_no_envelope():
    assert homomorphic_envelope(torch.zeros(100), 1000).max() < 1e-30
