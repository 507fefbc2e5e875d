"""Signals that break other tools. "Same" means the same beats as the clean signal gives."""

from functools import cache

import numpy as np
import pytest
import torch

from ecg_torch.api import analyze
from ecg_torch.detect import MovingWindowKNN, PanTompkins, TemplateDetector
from ecg_torch.errors import EcgTorchError
from ecg_torch.metrics.matching import match_beats
from ecg_torch.simulate.ecg import simulate_ecg

FS = 360
ECG = simulate_ecg(40, FS, seed=1, heart_rate=72)
CLEAN = ECG.signal[0].double().numpy()
TIME = np.arange(len(CLEAN)) / FS


@pytest.fixture(scope="module", params=[TemplateDetector, PanTompkins, MovingWindowKNN])
def detector(request):
    return build(request.param)


@cache
def build(kind):
    return kind()


def assert_same(found, expected, within=1):
    assert len(found) == len(expected)
    assert (found - expected).abs().max() <= within


def outside(samples, start_s, stop_s):
    return samples[(samples < start_s * FS) | (samples >= stop_s * FS)]


def test_clean_signal(detector):
    result = analyze(CLEAN, FS, detector=detector)
    assert_same(result.samples, ECG.samples)
    assert result.heart_rate == pytest.approx(72, abs=0.5)
    assert (result.status, result.skipped, result.warnings) == ("ok", (), ())


@pytest.mark.parametrize("mix", [{"N": 1}, {"R": 4, "V": 1}, {"/": 1}])
def test_inverted_lead_gives_the_same_samples(detector, mix):
    signal = simulate_ecg(30, FS, seed=2, beat_mix=mix).signal[0]
    assert len(detector(signal, FS)) > 25
    assert torch.equal(detector(-signal, FS), detector(signal, FS))


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x / 1000,
        lambda x: x * 1000,
        lambda x: x * 1e-9,
        lambda x: (x * 200 + 32768).round().astype(np.uint16),
        lambda x: (x * 8000).round().astype(np.int16),
        lambda x: (x * 1000).round().astype(int).tolist(),
        lambda x: torch.from_numpy(x),
        lambda x: x[:, None],
    ],
    ids=["V", "uV", "tiny", "counts", "int16", "list", "tensor", "column"],
)
def test_units_and_containers(detector, convert):
    assert_same(analyze(convert(CLEAN), FS, detector=detector).samples, ECG.samples)


def bumps(at, height, width_s):
    return height * np.exp(-0.5 * ((TIME[:, None] - at.numpy() / FS) / width_s) ** 2).sum(axis=1)


def test_t_waves_taller_than_r(detector):
    signal = CLEAN + bumps(ECG.waves[:, 7], 1.3 * np.ptp(CLEAN[:FS]), 0.05)
    assert_same(analyze(signal, FS, detector=detector).samples, ECG.samples, 2)


@pytest.mark.parametrize("leads_s", [(0.05,), (0.05, 0.22)], ids=["ventricular", "dual chamber"])
def test_pacing_spikes(leads_s):
    paced = simulate_ecg(40, FS, seed=3, beat_mix={"/": 1})
    signal = paced.signal[0].clone()
    for seconds in leads_s:
        signal[paced.samples - round(seconds * FS)] += 4
    assert_same(analyze(signal, FS).samples, paced.samples, 0.06 * FS)


@pytest.mark.parametrize("mix", [{"N": 2, "V": 1}, {"V": 1}, {"L": 1}, {"/": 1}])
def test_wide_beats_are_found_once(detector, mix):
    wide = simulate_ecg(40, FS, seed=4, beat_mix=mix)
    assert_same(analyze(wide.signal, FS, detector=detector).samples, wide.samples, 0.02 * FS)


@pytest.mark.parametrize(("start", "stop"), [(0, 5), (15, 20), (15, 16), (10, 30), (35, 40)])
@pytest.mark.parametrize(
    ("value", "reason"), [(np.nan, "missing samples"), (0.0, "flat signal"), (5.0, "flat signal")]
)
def test_gaps(detector, start, stop, value, reason):
    signal = CLEAN.copy()
    signal[start * FS : stop * FS] = value
    result = analyze(signal, FS, detector=detector)
    assert_same(result.samples, outside(ECG.samples, start, stop))
    assert result.skipped == ((start, stop, reason),)
    assert result.rr.nan_to_num().max() < 1
    assert result.heart_rate == pytest.approx(72, abs=1)
    assert result.usable_s == pytest.approx(40 - stop + start)


def test_a_lost_sample_on_an_r_peak_costs_no_beat_and_no_interval():
    signal = CLEAN.copy()
    signal[ECG.samples[[5, 9]]] = np.nan, np.inf
    result = analyze(signal, FS)
    assert_same(result.samples, ECG.samples)
    assert result.after_gap.sum() == 1
    assert "2 missing samples" in result.warnings[0]


def test_a_noise_free_signal_is_not_flat():
    ideal = simulate_ecg(30, FS, seed=1, heart_rate=45, noise=0)
    result = analyze(ideal.signal, FS)
    assert_same(result.samples, ideal.samples)
    assert result.skipped == ()


@pytest.mark.parametrize("at", [0.1, 1.0, 2.5])
@pytest.mark.parametrize("width", [1, 20])
def test_recovers_from_a_spike_within_3_s(detector, at, width):
    signal = CLEAN.copy()
    signal[round(at * FS) :][:width] += 500
    found = analyze(signal, FS, detector=detector).samples
    assert_same(outside(found, 0, at + 3), outside(ECG.samples, 0, at + 3))


@pytest.mark.parametrize("gain", [1 / 8, 8])
def test_recovers_from_a_change_of_gain_within_3_s(detector, gain):
    found = analyze(CLEAN * np.where(TIME < 20, 1, gain), FS, detector=detector).samples
    assert_same(outside(found, 19.5, 23), outside(ECG.samples, 19.5, 23))


@pytest.mark.parametrize("hertz", [50, 60, 49.9])
@pytest.mark.parametrize("fs", [100, 128, 360, 1000])
def test_mains_hum_larger_than_the_ecg(detector, hertz, fs):
    ecg = simulate_ecg(20, fs, seed=1)
    hum = 5 * torch.cos(2 * torch.pi * hertz * torch.arange(20 * fs).double() / fs + 0.3)
    result = analyze(ecg.signal[0] + hum, fs, detector=detector)
    assert_same(result.samples, ecg.samples, max(1, 0.003 * fs))


def not_ecgs():
    rng = np.random.default_rng(0)
    white = rng.standard_normal(len(TIME))
    phase = TIME * 1.2 % 1
    pulse = np.exp(-(((phase - 0.25) / 0.11) ** 2)) + 0.4 * np.exp(-(((phase - 0.55) / 0.15) ** 2))
    return {
        "flat": np.full(len(TIME), 3.0),
        "missing": np.full(len(TIME), np.nan),
        "white noise": white,
        "short noise": white[: 5 * FS],
        "heavy tails": rng.laplace(size=len(TIME)),
        "smooth noise": np.convolve(white, np.hanning(25), "same"),
        "random walk": white.cumsum(),
        "last bit": rng.integers(2, size=len(TIME)) + 2048,
        "hum": np.sin(2 * np.pi * 50 * TIME) + 0.01 * white,
        "pure hum": np.sin(2 * np.pi * 60 * TIME),
        "breathing": np.sin(2 * np.pi * 0.25 * TIME) + 0.01 * white,
        "sine": np.sin(2 * np.pi * 1.2 * TIME),
        "tremor": np.sin(2 * np.pi * 4.3 * TIME),
        "tone": np.sin(2 * np.pi * 10.4 * TIME) + 0.02 * white,
        "pulse": pulse + 0.003 * white,
        "pressure": np.where(
            phase < 0.15, np.sin(phase / 0.3 * np.pi) ** 2, np.exp(0.6 - 4 * phase)
        ),
        "square wave": (phase < 0.5) + 0.01 * white,
        "sawtooth": phase,
        "ramp": TIME,
    }


@pytest.mark.parametrize("kind", not_ecgs())
def test_what_is_no_ecg_is_unusable(detector, kind):
    result = analyze(not_ecgs()[kind], FS, detector=detector)
    assert (result.status, result.heart_rate, len(result.samples)) == ("unusable", None, 0)
    assert result.usable_s == pytest.approx(0)
    assert "unusable" in result.warnings[0]


def test_a_burst_of_noise_is_kept_out_of_the_rate(detector):
    signal = CLEAN.copy()
    signal[15 * FS : 25 * FS] = np.random.default_rng(0).normal(0, 2, 10 * FS)
    result = analyze(signal, FS, detector=detector)
    assert len(outside(result.samples, 15.5, 24.5)) == len(result.samples)
    assert_same(outside(result.samples, 11, 29), outside(ECG.samples, 11, 29))
    assert result.heart_rate == pytest.approx(72, abs=2)


def test_a_true_pause_is_an_interval_and_is_not_skipped():
    start, stop = int(ECG.waves[20, 8]), int(ECG.waves[26, 0])
    signal = CLEAN.copy()
    signal[start:stop] = np.linspace(CLEAN[start], CLEAN[stop], stop - start)
    signal[start:stop] += np.random.default_rng(0).normal(0, 0.02, stop - start)
    result = analyze(signal, FS)
    assert result.skipped == ()
    assert result.rr.nan_to_num().max() == pytest.approx(5, abs=0.2)


@pytest.mark.parametrize(("seconds", "beats"), [(0, 0), (0.003, 0), (0.05, 0), (0.9, 1), (1.7, 2)])
def test_under_three_beats(detector, seconds, beats):
    result = analyze(CLEAN[: round(seconds * FS)], FS, detector=detector)
    assert (len(result.samples), result.heart_rate, result.status) == (beats, None, "no rate")
    assert f"Found {beats} beat" in result.warnings[0]
    assert "undefined" in result.warnings[0]


@pytest.mark.parametrize("margin", [12, 30])
def test_beats_at_the_very_start_and_end(detector, margin):
    first, last = ECG.samples[2] - margin, ECG.samples[-3] + margin
    found = analyze(CLEAN[first : last + 1], FS, detector=detector).samples
    assert_same(found, ECG.samples[2:-2] - first, 3)


def test_beats_cut_in_half_by_the_ends():
    first, last = ECG.samples[2] - 2, ECG.samples[-3] + 2
    assert_same(analyze(CLEAN[first : last + 1], FS).samples, ECG.samples[2:-2] - first, 0.04 * FS)


@pytest.mark.parametrize("fs", [100, 128, 130, 257, 513.625, 1000, 2048])
def test_any_rate_gives_the_same_times(detector, fs):
    signal = simulate_ecg(40, fs, seed=1, heart_rate=72).signal
    result = analyze(signal, fs, detector=detector)
    assert_same(result.time_s, ECG.samples / FS, 0.004 + 0.5 / fs)


@pytest.mark.parametrize(
    ("fs", "message"), [(20, "20 Hz is too low"), (0, "not 0"), (-1, "not -1")]
)
def test_a_rate_too_low_is_named(detector, fs, message):
    with pytest.raises(EcgTorchError, match=message):
        analyze(CLEAN, fs, detector=detector)


@pytest.mark.parametrize("fs", [60, 90, 1500, 2000, 3600, 360_000])
def test_a_rate_that_gives_an_impossible_heart_is_named(fs):
    result = analyze(CLEAN, fs)
    assert result.heart_rate is None
    assert f"{fs} Hz" in result.warnings[0]


@pytest.mark.parametrize("hum", [0, 2])
def test_a_mouse_needs_its_heart_rate_range(detector, hum):
    mouse = simulate_ecg(10, 2000, seed=5, heart_rate=600)
    signal = mouse.signal + hum * torch.sin(2 * torch.pi * 50 * torch.arange(20_000) / 2000)
    result = analyze(signal, 2000, detector=detector, heart_rate_range=(300, 800))
    assert len(match_beats(mouse.samples, result.samples, 4)[0]) == len(mouse.samples)
    assert result.heart_rate == pytest.approx(600, abs=3)
    assert detector.heart_rate_range == (20, 300)
    assert "--heart-rate-range" in analyze(signal, 2000, detector=detector).warnings[0]


@pytest.mark.parametrize("heart_rate", [25, 40, 150, 200, 240])
def test_slow_and_fast_human_hearts(heart_rate):
    ecg = simulate_ecg(40, FS, seed=6, heart_rate=heart_rate)
    result = analyze(ecg.signal, FS)
    assert_same(result.samples, ecg.samples)
    assert result.heart_rate == pytest.approx(heart_rate, rel=0.02)
