from typing import get_args

import numpy as np
import pytest
import pywt
import torch
from scipy import signal

from ecg_torch import dsp
from ecg_torch.detect.qrs import pan_tompkins, pan_tompkins_host
from ecg_torch.dsp import shapes
from ecg_torch.dsp.dwt import Mode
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


@pytest.mark.parametrize("mode", get_args(Mode))
@pytest.mark.parametrize(("wavelet", "length"), [("db6", 180), ("haar", 33), ("dmey", 7)])
@pytest.mark.filterwarnings("ignore:Level value")
def test_the_transform_of_many_short_rows(wavelet, length, mode, monkeypatch):
    monkeypatch.setattr("ecg_torch.dsp.dwt._FEWEST_HOST_ROWS", 1)
    x = torch.randn(length, 150, generator=torch.Generator().manual_seed(0)).T

    def stage(x):
        return torch.cat(dsp.wavedec(x, wavelet, level=3, mode=mode), dim=1)

    ours, torchs = on_both_paths(stage, x, dwt, "decompose", monkeypatch)
    torch.testing.assert_close(ours, torchs, atol=2e-5, rtol=0)
    expected = np.hstack(pywt.wavedec(x.double().numpy(), wavelet, mode, level=3))
    np.testing.assert_allclose(ours, expected, atol=2e-5)


@pytest.mark.parametrize("length", [20, 3000])
def test_the_peaks_of_pan_tompkins(length):
    band = torch.randn(length, generator=torch.Generator().manual_seed(0))
    band[length // 2 : length // 2 + 300] = 0
    ours = pan_tompkins_host.energy_peaks(band.numpy(), 31, 40)
    for found, expected in zip(ours, pan_tompkins.energy_peaks(band, 31, 40), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9)
    assert len(ours[0])
