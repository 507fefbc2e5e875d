from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.signal import butter, lfilter, sosfiltfilt

from ecg_torch.data import open_database, simulate_heart_sounds
from ecg_torch.dsp import resample
from ecg_torch.metrics.pcg import SoundMatch
from ecg_torch.pipelines import HeartSoundPipeline, LearnedSoundPipeline

MODEL = LearnedSoundPipeline()


@pytest.mark.parametrize("label", MODEL.classes)
@pytest.mark.parametrize("rate", [55, 110])
def test_tells_each_class(label, rate):
    signal, fs, _ = simulate_heart_sounds(10, seed=rate, heart_rate=rate, label=label)
    sounds = MODEL(signal, fs)
    assert (sounds.label, sounds.notes) == (label, ())
    torch.testing.assert_close(sounds.probabilities.sum(dim=1), torch.ones(len(sounds.cycles)))


@pytest.mark.parametrize("label", MODEL.classes[:2])
def test_one_kilohertz_is_segmented_with_a_note(label):
    signal, fs, annotation = simulate_heart_sounds(10, seed=0, label=label)
    sounds = MODEL(resample(signal, fs, 1000), 1000)
    assert sounds.label == label
    assert "narrow" in sounds.notes[0]
    assert SoundMatch()(sounds.spans, sounds.states, annotation)["f1"] > 0.95


def test_a_murmur_that_a_filter_removed_is_not_called_normal():
    signal, fs, _ = simulate_heart_sounds(10, seed=0, heart_rate=70, label="systolic_murmur")
    sounds = MODEL(sosfiltfilt(butter(8, 90, fs=fs, output="sos"), signal).copy(), fs)
    assert sounds.label != "normal"
    assert sounds.label != "unusable" or "too narrow" in sounds.problem
    assert sounds.heart_rate == pytest.approx(70, rel=0.05)


def test_adults_with_a_leaking_or_narrow_valve_and_without(real_data):
    database = open_database("cinc2016", root=real_data("cinc2016"))
    records = [database.load(name) for name in database.records if name.startswith("c")]
    pairs = [(each.label, MODEL(each.open()).label) for each in records if each.is_good]
    assert {label for label, _ in pairs} == {"normal", "systolic_murmur"}
    assert sum(label == called for label, called in pairs) >= 0.9 * len(pairs)


@pytest.mark.parametrize("seed", range(100, 112))
def test_random_knocks_are_refused_or_doubted(seed):
    rng, knock = np.random.default_rng(seed), np.hanning(200) * np.sin(0.1 * np.arange(200))
    knocks = lfilter(knock, 1, rng.random(48000) < 6e-4)
    sounds = MODEL(knocks + 0.02 * rng.normal(size=48000), 4000)
    assert sounds.label == "unusable" or "may be noise" in sounds.notes[0]


@pytest.mark.parametrize("kind", [HeartSoundPipeline, LearnedSoundPipeline])
def test_hear_can_still_be_called_and_overridden(kind):
    class Noted(kind):
        def hear(self, x):
            return replace(super().hear(x), notes=("mine",))

    signal, fs, _ = simulate_heart_sounds(6, seed=0)
    sounds = Noted()(signal, fs)
    assert sounds.notes == ("mine",)
    assert kind().hear(sounds.signal).spans.equal(kind().segment(sounds.signal).spans)


def test_stored_thresholds_decide_the_label():
    signal, fs, _ = simulate_heart_sounds(6, seed=0)
    model, strict = LearnedSoundPipeline(1), LearnedSoundPipeline(1)
    strict.ensemble.thresholds.update(least_evidence=9)
    assert model(signal, fs).label == "normal"
    model.load_state_dict(strict.state_dict())
    assert model(signal, fs).label == "unusable"
