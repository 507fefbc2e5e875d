"""A sick heart gets its right rate, or a warning that names what was seen."""

import numpy as np
import pytest
import torch
from scipy.signal import butter, sawtooth, sosfiltfilt

from ecg_torch import analyze
from ecg_torch.data import open_database, simulate_ecg
from ecg_torch.detect import TemplateDetector
from ecg_torch.pipelines import BeatAnalyzer
from ecg_torch.pipelines.ecg.measures.episodes import find_episodes
from ecg_torch.pipelines.ecg.result import Skipped
from ecg_torch.pipelines.ecg.table import BeatTable
from ecg_torch.recording import Recording
from ecg_torch.training.ecg.qrs_network.block import compose_block

FS = 500
TIME = np.arange(30 * FS) / FS
ECG = simulate_ecg(90, FS, seed=1, heart_rate=72)


def bells(times, height, width_s):
    return height * np.exp(-0.5 * ((TIME[:, None] - times) / width_s) ** 2).sum(axis=1)


def ventricles(rate, width_s=0.011):
    times = np.arange(0.55, 29.8, 60 / rate)
    qrs = bells(times, 1, width_s) - bells(times + 2.5 * width_s, 0.25, width_s)
    noise = np.random.default_rng(0).normal(0, 0.012, len(TIME))
    return qrs + bells(times + 0.29, 0.25, 0.045) + noise


def assert_rate(result, rate):
    assert (result.heart_rate, result.warnings) == (pytest.approx(rate, rel=0.02), ())
    assert result.episodes == ()


@pytest.mark.parametrize("p_height", [0.12, 0.25, 0.35])
@pytest.mark.parametrize(("atria", "rate", "width_s"), [(83, 36, 0.011), (110, 42, 0.025)])
def test_complete_block_has_the_ventricular_rate(atria, rate, width_s, p_height):
    p_waves = bells(np.arange(0.15, 30, 60 / atria), p_height, 0.024)
    assert_rate(analyze(ventricles(rate, width_s) + p_waves, FS), rate)


@pytest.mark.parametrize("height", [0.15, 0.3])
@pytest.mark.parametrize("rate", [75, 100, 150])
def test_atrial_flutter_has_the_ventricular_rate(rate, height):
    flutter = height * sawtooth(2 * np.pi * 5 * TIME, 0.3)
    assert_rate(analyze(ventricles(rate) + flutter, FS), rate)


@pytest.mark.parametrize(("height", "width_s"), [(0.7, 0.003), (3, 0.001), (-5, 0.001)])
def test_spikes_without_capture_are_no_beats(height, width_s):
    spikes = bells(np.arange(0.2, 30, 60 / 70), height, width_s)
    assert_rate(analyze(ventricles(35) + spikes, FS), 35)


@pytest.mark.parametrize("height", [2, 8])
def test_a_paced_beat_is_marked_on_its_complex(height):
    times = np.arange(0.55, 29.8, 60 / 70)
    signal = ventricles(70, 0.028) + bells(times - 0.07, height, 0.002)
    assert analyze(signal, FS).time_s.numpy() == pytest.approx(times, abs=0.015)


@pytest.mark.parametrize("depth", [0.9, 1.1, 1.3, 1.5, 1.7])
def test_r_and_s_of_like_size_keep_to_one_lobe(depth):
    times, rng = np.arange(0.5, 29.8, 0.8), np.random.default_rng(0)
    sizes = depth * rng.normal(1, 0.12, len(times))
    s_waves = sum(bells(time + 0.045, size, 0.012) for time, size in zip(times, sizes, strict=True))
    signal = bells(times, 1, 0.012) - s_waves + bells(times + 0.3, 0.25, 0.05)
    offsets = analyze(signal + rng.normal(0, 0.01, len(TIME)), FS).time_s.numpy() - times
    assert np.ptp(offsets) < 0.012


@pytest.mark.parametrize("rate", [260, 281, 295])
def test_a_very_fast_heart_inside_the_range_has_its_rate(rate):
    result = analyze(simulate_ecg(20, FS, seed=2, heart_rate=rate).signal, FS)
    assert (result.heart_rate, result.episodes) == (pytest.approx(rate, rel=0.02), ())


def with_fibrillation(start, stop):
    signal = ECG.signal[0].double().numpy().copy()
    white = np.random.default_rng(0).standard_normal((stop - start) * FS)
    waves = sosfiltfilt(butter(2, [4, 6], "bandpass", fs=FS, output="sos"), white)
    signal[start * FS : stop * FS] = 0.3 * waves / waves.std()
    return signal


@pytest.mark.parametrize("detector", ["default", "pan_tompkins"])
@pytest.mark.parametrize(("start", "stop"), [(30, 55), (60, 90), (0, 90)])
def test_fibrillation_is_an_episode_without_beats_or_rate(start, stop, detector):
    result = analyze(with_fibrillation(start, stop), FS, detector=detector)
    [episode] = result.episodes
    assert episode == (pytest.approx(start, abs=1.5), pytest.approx(stop, abs=1.5), "vf")
    assert not ((result.time_s >= episode.start_s) & (result.time_s < episode.end_s)).any()
    assert "fibrillation" in result.warnings[0]
    assert result.heart_rate == (pytest.approx(72, abs=2) if start else None)


def test_chunk_edges_change_no_episode():
    signal = np.tile(with_fibrillation(30, 70), 5)
    whole, chunked = (
        BeatAnalyzer(chunk_s=seconds)(Recording.from_array(signal, FS)) for seconds in (1800, 141)
    )
    assert len(whole.episodes) == 5
    assert (chunked.episodes, chunked.skipped) == (whole.episodes, whole.skipped)


def test_a_lead_that_shows_beats_overrules_one_that_seems_to_fibrillate():
    assert analyze(np.stack([with_fibrillation(30, 55), ECG.signal[0]]), FS).episodes == ()


def without_beats(first, last, *, p_waves):
    """The ECG without its beats from `first` to before `last`, and the pause's two ends."""
    signal, rng = (
        simulate_ecg(90, FS, seed=1, heart_rate=72, noise=0).signal[0].numpy(),
        np.random.default_rng(0),
    )
    for marks in ECG.waves[first:last].tolist():
        signal[marks[3 if p_waves else 0] : marks[8] if marks[8] > 0 else None] = 0
    ends = [*(ECG.samples / FS).tolist(), 90]
    return (
        signal + rng.normal(0, 0.015, len(signal)),
        ends[first - 1],
        ends[min(last, len(ends) - 1)],
    )


@pytest.mark.parametrize("p_waves", [False, True])
@pytest.mark.parametrize(("first", "last"), [(30, 32), (30, 36), (30, 60), (70, 999)])
def test_beats_that_stop_are_a_pause(first, last, p_waves):
    signal, start, end = without_beats(first, last, p_waves=p_waves)
    result = analyze(signal, FS)
    [episode] = result.episodes
    assert episode == (pytest.approx(start, abs=0.05), pytest.approx(end, abs=0.05), "pause")
    named = [text for text in result.warnings if "asystole" in text and "loose electrode" in text]
    assert len(named) == (end - start > 3)


@pytest.mark.parametrize(("value", "is_named"), [(0.0, True), (50.0, False), (np.nan, False)])
def test_a_gap_is_no_pause(value, is_named):
    signal = ECG.signal[0].clone()
    signal[30 * FS : 40 * FS] = value
    result = analyze(signal, FS)
    assert result.episodes == ()
    assert any("asystole" in text for text in result.warnings) == is_named


def test_doubted_beats_of_full_height_are_no_pause():
    recording = Recording.from_array(ventricles(36), FS)
    found = analyze(ventricles(36), FS)
    kept = (found.time_s < 8) | (found.time_s > 22)
    skipped = (Skipped(8, 10.5, "no beats found"), Skipped(10.5, 22, "noise"))
    times = found.time_s[kept].numpy()
    doubted = BeatTable(times, np.diff(times, prepend=-99) > 3, found.duration, FS, skipped)
    assert find_episodes(doubted, recording)[0] == ()


def test_another_detector_that_counts_p_waves_is_doubted():
    class EveryWave(TemplateDetector):
        def find(self, leads, fs):
            return torch.arange(75, len(leads[0]), round(fs * 60 / 83))

    signal = ventricles(36) + bells(np.arange(0.15, 30, 60 / 83), 0.2, 0.024)
    assert "EveryWave and the default" in " ".join(
        analyze(signal, FS, detector=EveryWave()).warnings
    )


def test_real_fibrillation(real_data):
    record = open_database("cudb", root=real_data("cudb")).load("cu01")
    result = analyze(record.signal, record.fs)
    [episode] = result.episodes
    assert episode[:2] == pytest.approx((record.flutter[0] / record.fs).tolist(), abs=2)
    assert result.time_s.max() < episode.start_s


def test_heavy_real_noise_is_no_fibrillation_and_is_doubted(real_data):
    record = open_database("nstdb", root=real_data("nstdb")).load("118e00")
    result = analyze(record.signal[0], record.fs)
    assert result.episodes_of("vf") == []
    assert any("doubtful beats" in text for text in result.warnings)


def test_block_made_of_real_waves_of_unseen_patients(real_data):
    database = open_database("ludb", root=real_data("ludb"))
    records = (database.load(name) for name in database.records if int(name) % 4 == 0)
    rates = [analyze(block[0][0], 500).heart_rate for block in map(compose_block, records) if block]
    assert len(rates) > 5
    assert sum(rate != pytest.approx(36, rel=0.03) for rate in rates) <= 1
