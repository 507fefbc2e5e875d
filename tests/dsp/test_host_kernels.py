import numpy as np
import pytest
import torch
from scipy import signal

from ecg_torch import dsp
from ecg_torch.dsp import shapes
from ecg_torch.dsp.host import dwt, iir


def on_both_paths(stage, x, module, kernel, monkeypatch):
    expected, calls, original = stage(x), [], getattr(module, kernel)
    monkeypatch.setattr(shapes, "HOST_SAMPLES", 64)
    monkeypatch.setattr(module, kernel, lambda *args: calls.append(original(*args)))
    assert stage(x.clone().requires_grad_()).requires_grad
    result = stage(x)
    assert len(calls) == 1
    return result, expected


@pytest.mark.parametrize("length", [40, 2049, 5000])
@pytest.mark.parametrize(("order", "kind"), [(1, "lowpass"), (3, "bandpass"), (7, "bandpass")])
def test_zero_phase_filtering(order, kind, length, monkeypatch):
    sos = signal.butter(order, [0.5, 40] if kind == "bandpass" else 30, kind, fs=1000, output="sos")
    x = 30_000 + 100 * torch.randn(2, length, generator=torch.Generator().manual_seed(0))
    ours, torchs = on_both_paths(
        lambda x: dsp.sosfiltfilt(sos, x), x, iir, "filter_both_ways", monkeypatch
    )
    torch.testing.assert_close(ours, torchs, atol=0.05, rtol=0)
    if length > 100:
        np.testing.assert_allclose(ours, signal.sosfiltfilt(sos, x.double()), atol=0.01)


@pytest.mark.parametrize("length", [33, 2049, 5000])
@pytest.mark.parametrize(("wavelet", "fs"), [("db6", 360), ("haar", 100), ("bior3.5", 1000)])
def test_wavelet_denoising(wavelet, fs, length, monkeypatch):
    x = torch.randn(length, 2, generator=torch.Generator().manual_seed(0)).T

    def stage(x):
        return dsp.wavelet_bandpass(x, fs, wavelet=wavelet)

    torch.testing.assert_close(
        *on_both_paths(stage, x, dwt, "keep_details", monkeypatch), atol=2e-5, rtol=0
    )
