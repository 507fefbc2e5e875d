from dataclasses import replace

import pytest
import torch

from ecg_torch.data import open_database, simulate_ecg
from ecg_torch.dsp import CutoffFilter
from ecg_torch.features import BuiltinFeatures
from ecg_torch.pipelines import BeatClassifier, BeatPipeline, RhythmPipeline


def pipeline_of(extractor, fs=360, window=(0.3, 0.41)):
    model = torch.nn.Linear(64, 2)
    classifier = BeatClassifier("NV", {"builtin": extractor}, model, fs=fs, window=window)
    return BeatPipeline(classifier, denoise=CutoffFilter("highpass", 0.7), recentre=True)


def simulated_beats(pipeline, seed=0, count=16):
    ecg = simulate_ecg(1.25 * count, 250, seed=seed, heart_rate=60, beat_mix={"N": 3, "V": 1})
    return pipeline.cut(ecg.signal[0], 250, ecg.samples[:count])


@pytest.mark.parametrize(
    ("fs", "window"), [(360, (0.3, 0.41)), (360, (0.275, 0.28)), (257, (0.6, 1.2))]
)
def test_the_networks_label_its_windows_as_they_do_the_signal(real_data, fs, window):
    record = open_database("mitdb", root=real_data("mitdb")).load("223")
    lead, samples = record.signal[:1, :216_000], record.samples[record.samples < 216_000]
    builtin, extractor = RhythmPipeline.builtin(), BuiltinFeatures(members=1)
    network = builtin.ensemble.members[0]
    whole = builtin.describe(lead, 360, samples, None)
    expected = network(type(whole)(*(x[None] for x in whole)))[0, :, :5].argmax(dim=1)
    features = extractor(pipeline_of(extractor, fs, window).cut(lead[0], 360, samples))
    assert expected.bincount()[:3].min() > 10
    assert (network.head(features)[:, :5].argmax(dim=1) == expected).float().mean() > 0.98


@pytest.mark.parametrize("trainable", [False, True])
def test_gradients_reach_the_waveforms_and_on_request_the_networks(trainable):
    extractor = BuiltinFeatures(members=2, trainable=trainable)
    with torch.no_grad():
        beats = simulated_beats(pipeline_of(extractor))
    features = extractor(replace(beats, waveforms=beats.waveforms.requires_grad_()))
    features[5].sum().backward()
    assert features.shape == (16, 128)
    saliency = beats.waveforms.grad[5].abs()
    assert saliency[[0, -1]].max() < saliency[beats.span(-0.1, 0.1)].max() / 5
    assert (extractor.networks[1].patches.weight.grad is not None) == trainable


def test_a_classifier_that_reads_it_exports():
    pipeline = pipeline_of(BuiltinFeatures(members=1)).requires_grad_(False)
    classifier = pipeline.classifier
    example, other = simulated_beats(pipeline, 0, 100), simulated_beats(pipeline, 1, 40)
    classifier.scaler.fit(classifier.extract(example)[0])
    classifier.selected = torch.arange(64)
    exported = classifier.export(example).module()
    torch.testing.assert_close(exported(*other.tensors()), classifier(*other.tensors()))
