import numpy as np
import pytest
import torch
from scipy import signal as scipy_signal

from ecg_torch.dsp.resample import resample
from ecg_torch.errors import EcgTorchError
from ecg_torch.metrics.pcg import SoundMatch
from ecg_torch.pipelines import HeartSoundPipeline, LearnedSoundPipeline
from ecg_torch.pipelines.pcg.result import verdict
from ecg_torch.pipelines.pcg.sound import prepare_sound
from ecg_torch.recording import Recording
from ecg_torch.simulate.pcg import simulate_heart_sounds

PAPER = {"lms_taps": 15, "segmenter": "peaks", "features": "wavelet_energy"}
CLEAN = simulate_heart_sounds(16, seed=0, heart_rate=80)
both_segmenters = pytest.mark.parametrize("learned", [False, True], ids=["rules", "learned"])


def segment(signal, fs=4000, learned=False, **settings):
    pipeline = LearnedSoundPipeline(murmurs=False) if learned else HeartSoundPipeline(**settings)
    return pipeline(signal, fs)


def f1(sounds, annotation):
    return SoundMatch()(sounds.spans, sounds.states, annotation)["f1"]


@pytest.mark.parametrize("rate", [40, 55, 75, 100, 130, 165, 200])
@pytest.mark.parametrize("label", ["normal", "systolic_murmur"])
@both_segmenters
def test_finds_the_sounds_and_the_rate(rate, label, learned):
    signal, fs, annotation = simulate_heart_sounds(12, seed=rate, heart_rate=rate, label=label)
    sounds = segment(signal, fs, learned)
    assert f1(sounds, annotation) > 0.97
    assert sounds.heart_rate == pytest.approx(rate, rel=0.03)
    assert sounds.label is None


@both_segmenters
def test_a_diastolic_murmur_does_not_swap_the_phases(learned):
    for seed in range(4):
        case = simulate_heart_sounds(8, seed=seed, heart_rate=80, label="diastolic_murmur")
        assert f1(segment(case.signal, 4000, learned), case.annotation) > 0.97


@both_segmenters
def test_follows_a_change_of_rate(learned):
    fast = simulate_heart_sounds(8, seed=0, heart_rate=160)
    annotation = torch.cat([CLEAN.annotation, fast.annotation + torch.tensor([16, 16, 0])])
    assert f1(segment(torch.cat([CLEAN.signal, fast.signal]), 4000, learned), annotation) > 0.95


def test_the_papers_recipe_segments_a_clean_recording():
    sounds = segment(CLEAN.signal, **PAPER)
    assert f1(sounds, CLEAN.annotation) > 0.95
    assert sounds.features.shape == (len(sounds.cycles), 32)


@both_segmenters
def test_unit_polarity_and_container_do_not_matter(learned):
    expected = segment(CLEAN.signal, 4000, learned).spans
    counts = (CLEAN.signal.numpy() * 9000 + 32768).astype(np.uint16)
    for variant in (CLEAN.signal * -1e-6, counts, counts.tolist()):
        torch.testing.assert_close(
            segment(variant, 4000, learned).spans, expected, atol=0.021, rtol=0
        )


@both_segmenters
def test_recovers_from_a_knock_and_a_drop_in_gain(learned):
    signal = CLEAN.signal.clone()
    signal[4000] = 500
    signal[32000:] /= 8
    assert f1(segment(signal, 4000, learned), CLEAN.annotation) > 0.95


@pytest.mark.parametrize("filler", ["nan", "zero", "noise"])
@pytest.mark.parametrize(("start", "stop"), [(0, 5), (6, 11)])
@both_segmenters
def test_a_gap_holds_no_cycles(filler, start, stop, learned):
    signal = CLEAN.signal.clone()
    noise = 0.02 * torch.randn(20000, generator=torch.Generator().manual_seed(0))
    signal[start * 4000 : stop * 4000] = {"nan": torch.nan, "zero": 0, "noise": noise}[filler]
    sounds = segment(signal, 4000, learned)
    assert not ((sounds.spans[:, 0] > start + 0.8) & (sounds.spans[:, 1] < stop - 0.8)).any()
    assert f1(sounds, CLEAN.annotation[CLEAN.annotation[:, 0] > stop + 1]) == 1
    assert sounds.heart_rate == pytest.approx(80, rel=0.03)


def no_heart(kind):
    rng, time = np.random.default_rng(0), np.arange(48000) / 4000
    white = rng.normal(size=len(time))
    knock = np.hanning(200) * np.sin(0.1 * np.arange(200))
    return {
        "empty": white[:0],
        "one sample": white[:1],
        "short": CLEAN.signal[:8000],
        "silence": 0 * white,
        "constant": 0 * white + 0.3,
        "missing": np.nan * white,
        "one click": 1.0 * (time == 5),
        "white": white,
        "brown": white.cumsum(),
        "rumble": scipy_signal.lfilter(*scipy_signal.butter(2, [40, 90], "band", fs=4000), white),
        "hum": np.sin(2 * np.pi * 50 * time),
        "whistle": np.sin(2 * np.pi * 440 * time),
        "gusts": white * np.exp(np.interp(time, time[::400], white[:120])),
        "knocks": 0.02 * white + scipy_signal.lfilter(knock, 1, rng.random(len(time)) < 1e-3),
    }[kind]


@pytest.mark.parametrize("settings", [{}, PAPER, {"learned": True}], ids=["rules", "paper", "net"])
@pytest.mark.parametrize(
    "kind",
    [
        *("empty", "one sample", "short", "silence", "constant", "missing", "one click"),
        *("white", "brown", "rumble", "hum", "whistle", "gusts", "knocks"),
    ],
)
def test_no_heart_is_unusable(kind, settings):
    sounds = segment(no_heart(kind), **settings)
    assert (sounds.label, sounds.heart_rate, len(sounds.spans)) == ("unusable", None, 0)
    assert sounds.problem


def test_refusals_name_their_cause():
    with pytest.raises(EcgTorchError, match="500 Hz"):
        segment(CLEAN.signal, 500)
    with pytest.raises(EcgTorchError, match="sampling rate"):
        segment(CLEAN.signal, None)
    with pytest.raises(EcgTorchError, match="120 minutes"):
        segment(Recording("long", 4000, ("sound",), 4000 * 7200, reader=None))


def test_reading_in_blocks_leaves_no_seam():
    x = torch.randn(2205 * 130, generator=torch.Generator().manual_seed(0))
    whole = resample(x, 2205, 4000)
    whole = whole - whole.median()
    ours = prepare_sound(Recording.from_array(x, 2205), x)
    torch.testing.assert_close(ours, whole / whole.abs().max(), atol=1e-4, rtol=0)


def test_two_murmurs_together_outweigh_normal():
    assert verdict(torch.tensor([[0.4, 0.25, 0.35]])) == "diastolic_murmur"
    assert verdict(torch.tensor([[0.9, 0.1, 0.0], [0.2, 0.8, 0.0]])) == "normal"


@pytest.mark.parametrize("settings", [{}, PAPER], ids=["default", "paper"])
def test_creates_no_tensor_on_the_default_device(settings):
    pipeline = HeartSoundPipeline(**settings)
    features = pipeline(CLEAN.signal, 4000).features
    pipeline.scaler.fit(features)
    pipeline.mlp.initialise(features.shape[1], 3, seed=0)
    expected = pipeline(CLEAN.signal, 4000).probabilities
    with torch.device("meta"):
        assert torch.equal(pipeline(CLEAN.signal, 4000).probabilities, expected)


def test_the_features_gradient_reaches_the_samples():
    signal = CLEAN.signal.clone().requires_grad_()
    segment(signal).features.sum().backward()
    assert signal.grad.isfinite().all()
    assert signal.grad.any()
