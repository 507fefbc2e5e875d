"""The shipped model. It saw these real records, so they guard against faults and prove no score."""

import numpy as np
import pytest
import torch

from ecg_torch import EcgTorchError, analyze
from ecg_torch.data import open_database, simulate_ecg
from ecg_torch.detect.rhythm.decisions import decide
from ecg_torch.detect.rhythm.spikes import has_pacing_spike
from ecg_torch.pipelines import BeatAnalyzer, RhythmPipeline, ecg
from ecg_torch.recording import Recording

FS = 250
ANALYZER = BeatAnalyzer(model=RhythmPipeline.builtin())
AAMI = {"N": "N", "L": "N", "A": "S", "V": "V", "/": "Q"}
MIX = {"N": 8, "A": 1, "V": 1}
ECG = simulate_ecg(60, FS, seed=3, heart_rate=70, beat_mix=MIX, n_leads=2)


def run(signal, fs=FS):
    return ANALYZER(Recording.from_array(signal, fs))


def assert_right(result):
    """But for one S beat that is hardly early."""
    pairs = zip(result.labels, ECG.symbols, strict=True)
    assert [(label, symbol) for label, symbol in pairs if label != AAMI[symbol]] in (
        [],
        [("N", "A")],
    )
    assert (result.skipped, result.af_burden) == ((), 0)


def drawn(times, has_p, seconds):
    """Beats of bell curves, on fibrillatory waves wherever they lack a P wave."""
    time, rng = np.arange(seconds * FS) / FS, np.random.default_rng(0)

    def bells(at, height, width):
        return height * np.exp(-0.5 * ((time[:, None] - at) / width) ** 2).sum(axis=1)

    x = bells(times, 1, 0.011) - bells(times + 0.028, 0.25, 0.011) + bells(times + 0.25, 0.2, 0.045)
    waves = np.sin(2 * np.pi * np.cumsum(rng.normal(6, 8, len(time))) / FS)
    x += bells(times[has_p] - 0.16, 0.13, 0.022) + 0.03 * waves * np.interp(time, times, ~has_p)
    return x + rng.normal(0, 0.008, len(time))


@pytest.mark.parametrize("fs", [100, 513.625, 2048])
def test_labels_at_any_rate(fs):
    ecg = simulate_ecg(60, fs, seed=3, heart_rate=70, beat_mix=MIX)
    assert_right(run(ecg.signal, fs))


@pytest.mark.parametrize("fault", ["units", "hum", "dead lead", "gap in a lead", "twelve leads"])
def test_labels_under_any_recorder(fault):
    signal, time = ECG.signal.clone(), torch.arange(60 * FS) / FS
    if fault == "units":
        signal = 32768 - 800 * signal
    elif fault == "hum":
        signal += 2 * torch.sin(2 * torch.pi * 50 * time)
    elif fault == "dead lead":
        signal[0] = 0
    elif fault == "gap in a lead":
        signal[0, 20 * FS : 35 * FS] = torch.nan
    else:
        signal = simulate_ecg(60, FS, seed=3, heart_rate=70, beat_mix=MIX, n_leads=12).signal
    assert_right(run(signal))


@pytest.mark.parametrize(("symbol", "kinds"), [("N", []), ("L", []), ("/", ["paced"])])
def test_ten_seconds_of_one_kind_of_beat(symbol, kinds):
    result = analyze(
        simulate_ecg(10, 500, seed=1, beat_mix={symbol: 1}).signal, 500, model="builtin"
    )
    assert set(result.labels[1:-1]) == {AAMI[symbol]}
    assert [episode.kind for episode in result.episodes] == kinds


def test_paroxysmal_af_has_its_onset_and_no_s_beat():
    fibrillation = np.random.default_rng(1).lognormal(np.log(0.62), 0.22, 90).clip(0.35)
    times = np.cumsum([*[0.85] * 50, *fibrillation, *[0.85] * 50])
    has_p = ~np.isin(np.arange(190), np.arange(50, 140))
    result = run(drawn(times, has_p, round(times[-1]) + 1))
    [(start, end, kind)] = result.episodes
    assert (kind, start, end) == ("af", *(pytest.approx(times[at], abs=4) for at in (50, 139)))
    assert result.af_burden == pytest.approx(fibrillation.sum() / times[-1], abs=0.04)
    assert set(np.array(result.labels)[result.in_af.numpy()]) == {"N"}


def test_a_tachycardia_is_a_run_if_its_onset_shows_and_a_warning_if_not():
    times = np.cumsum([*[0.85] * 30, *[0.36] * 200, *[0.85] * 30])
    signal = drawn(times, np.diff(times, prepend=0) > 0.5, round(times[-1]) + 1)
    assert run(signal).seconds_of("supraventricular_run") > 65
    within = run(signal[30 * FS : 90 * FS])
    assert within.episodes or "tachycardia" in " ".join(within.warnings)


@pytest.mark.parametrize("seconds", [0, 0.7, 2, 4])
def test_a_few_beats_are_labelled_with_a_warning(seconds):
    result = run(ECG.signal[:, : round(seconds * FS)])
    assert len(result.labels) == len(result.samples) == len(result.confidence)
    assert result.warnings


def test_noise_is_no_rhythm():
    result = run(torch.randn(30 * FS, generator=torch.Generator().manual_seed(0)))
    assert (result.status, result.labels, result.af_burden) == ("unusable", (), None)


def test_an_artefact_is_removed_only_where_no_beat_goes_missing():
    samples = torch.tensor([0, 100, 200, 250, 300, 400, 500, 600, 700, 800])
    chances = torch.eye(7)[[0, 0, 0, 5, 0, 0, 5, 0, 0, 0]]
    chances[6, [2, 5]] = torch.tensor([0.45, 0.55])
    found = decide(samples, chances, RhythmPipeline(0).ensemble.thresholds)
    assert samples[~found.is_beat].tolist() == [250]
    assert not found.labels.any()


def test_stretches_change_no_label(monkeypatch):
    signal = simulate_ecg(400, FS, seed=3, heart_rate=70, beat_mix=MIX).signal
    whole = run(signal)
    monkeypatch.setattr(ecg.stretches, "_STRETCH_S", 100)
    assert run(signal).labels == whole.labels


def test_a_misspelt_model_names_the_right_word():
    with pytest.raises(EcgTorchError, match="or builtin"):
        analyze(ECG.signal, FS, model="built-in")


@pytest.mark.parametrize(
    ("record", "start_s", "kind", "least_s", "absent"),
    [
        ("100", 0, None, 0, "VQ"),
        ("109", 30, None, 0, "SQ"),
        ("107", 0, "paced", 55, "S"),
        ("210", 60, "af", 55, "SQ"),
        ("222", 1000, "af", 20, "VQ"),
        ("106", 740, "bigeminy", 15, "SQ"),
        ("223", 560, "ventricular_run", 25, "Q"),
        ("209", 560, "supraventricular_run", 15, "VQ"),
    ],
)
def test_a_minute_of_a_real_rhythm(real_data, record, start_s, kind, least_s, absent):
    signal = open_database("mitdb", root=real_data("mitdb")).load(record).signal
    result = run(signal[:, 360 * start_s : 360 * (start_s + 60)], 360)
    assert result.seconds_of(kind) > least_s if kind else result.episodes == ()
    assert not set(absent) & set(result.labels)


@pytest.mark.parametrize("fs", [360, 1000])
def test_a_narrow_spike_makes_a_beat_paced_and_a_sharp_r_wave_does_not(fs):
    paced, normal = (simulate_ecg(20, fs, seed=3, beat_mix={symbol: 1}) for symbol in "/N")
    assert run(paced.signal, fs).seconds_of("paced") > 15
    count = torch.tensor([len(normal.samples)])
    assert not has_pacing_spike(normal.signal, fs, normal.samples[None], count).any()
