import numpy as np
import pytest
import torch
from scipy import signal

from ecg_torch.dsp import CutoffFilter, IIRFilter, butterworth, sosfilt, sosfiltfilt
from ecg_torch.errors import EcgTorchError

DESIGNS = {
    "band": signal.butter(2, [5, 15], "band", fs=360, output="sos"),
    "slow_highpass": signal.butter(4, 0.5, "high", fs=1000, output="sos"),
    "slow_lowpass": signal.butter(4, 0.5, "low", fs=1000, output="sos"),
    "first_order": signal.butter(1, 3.17, fs=1000, output="sos"),
    "odd_cheby2": signal.cheby2(5, 40, 0.5, "high", fs=360, output="sos"),
    "notch": signal.tf2sos(*signal.iirnotch(50, 50, fs=1000)),
    "wide_band": signal.butter(6, [0.5, 40], "band", fs=2048, output="sos"),
    "repeated_poles": np.array([[1, 0, 0, 1, -1.8, 0.81]] * 2) * [0.01, 1, 1, 1, 1, 1],
    "fir": np.array([[1.0, 2, 1, 1, 0, 0]]),
}


def noise(*shape):
    return torch.from_numpy(np.random.default_rng(0).normal(size=shape))


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("length", [45, 1024, 30_001])
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-7), (torch.float32, 5e-5)])
def test_matches_scipy_up_to_the_edges(name, length, dtype, tolerance):
    x = noise(2, 2, length) + 1
    for ours, theirs in [(sosfilt, signal.sosfilt), (sosfiltfilt, signal.sosfiltfilt)]:
        result = ours(DESIGNS[name], x.to(dtype))
        assert result.dtype == dtype
        np.testing.assert_allclose(result, theirs(DESIGNS[name], x.numpy()), atol=tolerance)


def test_adc_counts_are_neither_clamped_nor_lost_in_float32():
    counts = (noise(5000) * 200 + 32768).round()
    expected = signal.sosfiltfilt(DESIGNS["slow_highpass"], counts.numpy())
    result = sosfiltfilt(DESIGNS["slow_highpass"], counts.int())
    np.testing.assert_allclose(result, expected, atol=0.01)


@pytest.mark.parametrize("length", [0, 1, 2, 7])
def test_very_short_signals_pass(length):
    x = torch.full((length,), 3.0)
    torch.testing.assert_close(butterworth(x, 360, high=40), x)


@pytest.mark.parametrize("function", [sosfilt, sosfiltfilt])
def test_gradients_reach_signal_and_sections(function):
    sos = torch.tensor(DESIGNS["band"], requires_grad=True)
    x = noise(150).requires_grad_()
    assert torch.autograd.gradcheck(function, (sos, x), eps=1e-7, atol=1e-4, fast_mode=True)


@pytest.mark.parametrize("kind", ["highpass", "lowpass"])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("family", ["butter", "cheby2"])
def test_cutoff_filter_is_scipys_design(kind, order, family):
    sos = signal.iirfilter(order, 7, rs=40, btype=kind, ftype=family, fs=250, output="sos")
    x = noise(2000)
    result = CutoffFilter(kind, 7, order=order, family=family)(x, 250)
    np.testing.assert_allclose(result, signal.sosfiltfilt(sos, x.numpy()), atol=1e-7)


def test_a_cutoff_is_learned():
    x = noise(2000)
    target = butterworth(x, 360, high=20)
    stage = CutoffFilter("lowpass", 40, learnable=True)
    optimiser = torch.optim.Adam(stage.parameters(), lr=0.05, betas=(0.5, 0.9))
    for _ in range(40):
        optimiser.zero_grad()
        (stage(x, 360) - target).square().mean().backward()
        optimiser.step()
    assert stage.cutoff == pytest.approx(20, rel=0.05)


@pytest.mark.parametrize("step", [-50.0, -3.0, 3.0, 50.0])
def test_learned_sections_stay_stable(step):
    stage = IIRFilter(DESIGNS["band"], learnable=True)
    np.testing.assert_allclose(stage.sos.detach(), DESIGNS["band"], atol=1e-12)
    stage.reflections.data += step
    a1, a2 = stage.sos[:, 4], stage.sos[:, 5]
    assert ((a2.abs() < 1) & (a1.abs() < 1 + a2)).all()
    assert stage(noise(500)).isfinite().all()


def test_errors_name_the_cause():
    with pytest.raises(EcgTorchError, match="20 Hz is too low"):
        butterworth(noise(99), 20, low=5, high=15)
    with pytest.raises(EcgTorchError, match="unstable"):
        sosfilt([[1, 0, 0, 1, -2.1, 0]], noise(9))
    with pytest.raises(EcgTorchError, match="output='sos'"):
        sosfilt(signal.butter(2, 0.1), noise(9))
