"""Artefact and a converter's faults give the right rate, or a warning that names them."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from ecg_torch import analyze
from ecg_torch.data import simulate_ecg
from ecg_torch.detect import TemplateDetector

FS = 250
ECG = simulate_ecg(60, FS, seed=3, heart_rate=95, n_leads=2)
CLEAN = ECG.signal[0].double().numpy()
TIME = np.arange(len(CLEAN)) / FS


def bursts(size):
    rng = np.random.default_rng(0)
    noise = sosfilt(butter(2, [5, 30], "bandpass", fs=FS, output="sos"), rng.normal(size=len(TIME)))
    return size * noise / noise.std() * (rng.random(120) < 0.3).repeat(FS // 2)


def said(result, words):
    return any(words in text for text in result.warnings)


@pytest.mark.parametrize("size", [0.3, 0.8, 2])
def test_bursts_of_artefact(size):
    result = analyze(CLEAN + bursts(size), FS)
    assert result.heart_rate == pytest.approx(95, rel=0.03) or said(result, "doubtful")
    assert result.heart_rate == pytest.approx(95, rel=0.1)


@pytest.mark.parametrize("size", [0.5, 1.0])
def test_steps_while_running(size):
    phase = TIME * 172 / 60 % 1 * 60 / 172
    steps = size * np.exp(-phase / 0.05) * np.sin(2 * np.pi * 8 * phase)
    result = analyze(simulate_ecg(60, FS, seed=3, heart_rate=150).signal[0].numpy() + steps, FS)
    assert result.heart_rate == pytest.approx(150, rel=0.03)


@pytest.mark.parametrize(("gain", "offset"), [(3000, 0), (8000, 0), (3000, 2048)])
def test_overflow_is_named_and_undone(gain, offset):
    counts = ((gain * CLEAN).round() + 2048) % 4096 - 2048 + offset
    result = analyze(counts, FS)
    assert said(result, "overflow")
    assert result.heart_rate == pytest.approx(95, rel=0.02)


@pytest.mark.parametrize("limits", [(None, 0.5), (-0.25, 0.6)])
def test_clipping_is_named_and_keeps_the_rate(limits):
    result = analyze(CLEAN.clip(*limits), FS)
    assert said(result, "clipped")
    assert result.heart_rate == pytest.approx(95, rel=0.01)


@pytest.mark.parametrize(
    "signal",
    [
        (40 * CLEAN).round(),
        simulate_ecg(60, FS, seed=3, noise=0).signal[0].clamp(min=0),
        CLEAN + 3.0 * np.isin(np.arange(len(CLEAN)), ECG.samples - 12),
    ],
    ids=["coarse", "level baseline", "spikes"],
)
def test_a_sound_converter_is_not_blamed(signal):
    assert analyze(signal, FS).warnings == ()


@pytest.mark.parametrize("size", [30, 1000, -1e6])
@pytest.mark.parametrize("detector", ["default", "pan_tompkins"])
def test_a_few_outliers_change_no_beat(size, detector):
    signal = CLEAN.copy()
    signal[np.random.default_rng(0).choice(len(signal), 24)] = size
    result = analyze(signal, FS, detector=detector)
    assert result.samples.tolist() == pytest.approx(ECG.samples.tolist(), abs=2)
    assert result.skipped == ()


def test_a_detector_of_one_lead_gets_a_much_better_one():
    leads = np.stack([CLEAN + bursts(0.8), ECG.signal[1]])
    result = analyze(leads, FS, detector="pan_tompkins")
    assert said(result, "Used lead 2 in place of lead 1")
    assert result.heart_rate == pytest.approx(95, rel=0.01)


def test_the_default_detector_runs_once_a_chunk(monkeypatch):
    calls, weigh = [], TemplateDetector.weigh
    monkeypatch.setattr(TemplateDetector, "weigh", lambda *args: calls.append(1) or weigh(*args))
    assert len(analyze(CLEAN, FS).samples) == len(ECG.samples)
    assert len(calls) == 1
