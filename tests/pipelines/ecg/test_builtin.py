"""The labels of the shipped model, whatever recorded the signal."""

import pytest
import torch

from ecg_torch import EcgTorchError, analyze
from ecg_torch.data import simulate_ecg
from ecg_torch.detect.rhythm.decisions import decide
from ecg_torch.detect.rhythm.sequence import N_OUTPUTS
from ecg_torch.detect.rhythm.spikes import PLAIN_SPIKE, spike_sizes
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


@pytest.mark.parametrize("seconds", [0, 0.7, 2, 4])
def test_a_few_beats_are_labelled_with_a_warning(seconds):
    result = run(ECG.signal[:, : round(seconds * FS)])
    assert len(result.labels) == len(result.samples) == len(result.confidence)
    assert result.warnings


def test_noise_is_no_rhythm():
    result = run(torch.randn(30 * FS, generator=torch.Generator().manual_seed(0)))
    assert (result.status, result.labels, result.af_burden) == ("unusable", (), None)


@pytest.mark.parametrize(("early", "is_flutter"), [(0.3, True), (0.05, False), (0.55, False)])
def test_the_likeliest_of_flutter_a_run_and_sinus_rhythm_is_chosen(early, is_flutter):
    chances = torch.tensor([1 - early, early, 0, 0, 0, 0, 0.42, 1, 0, 0]).expand(25, -1)
    found = decide(100 * torch.arange(25), chances, RhythmPipeline(0).ensemble.thresholds)
    assert found.in_flutter.tolist() == [is_flutter] * 25


def test_an_artefact_is_removed_only_where_no_beat_goes_missing():
    samples = torch.tensor([0, 100, 200, 250, 300, 400, 500, 600, 700, 800])
    chances = torch.eye(N_OUTPUTS)[[0, 0, 0, 5, 0, 0, 5, 0, 0, 0]]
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


@pytest.mark.parametrize("fs", [360, 1000])
def test_a_narrow_spike_makes_a_beat_paced_and_a_sharp_r_wave_does_not(fs):
    paced, normal = (simulate_ecg(20, fs, seed=3, beat_mix={symbol: 1}) for symbol in "/N")
    assert run(paced.signal, fs).seconds_of("paced") > 15
    assert (spike_sizes(paced.signal, fs, paced.samples) > PLAIN_SPIKE).float().mean() > 0.9
    assert (spike_sizes(normal.signal, fs, normal.samples) < PLAIN_SPIKE).all()
