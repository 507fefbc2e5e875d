import numpy as np
import pytest
import torch

import ecg_torch
from ecg_torch.data import simulate_ecg
from ecg_torch.dsp import resample
from ecg_torch.pipelines.ecg import stretches

MIX = {"N": 0.7, "V": 0.15, "A": 0.15}


@pytest.fixture(scope="module", params=["ensemble_mkl", "wavelet_svm", "inter_patient"])
def pipeline(request, train, quick):
    return ecg_torch.load_checkpoint(train(*quick[request.param])[0]).model


@pytest.fixture(scope="module")
def ecg():
    return simulate_ecg(60, 360, seed=7, beat_mix=MIX)


def test_units_offset_and_polarity_change_no_label(pipeline, ecg):
    lead = ecg.signal[0]
    expected = pipeline(lead, 360, ecg.samples)
    assert len(expected.labels.unique()) > 1
    for other in (lead / 1000, -lead, (lead.double() * 4000 + 32768).round().numpy().astype(int)):
        found = pipeline(other, 360, ecg.samples)
        assert found.labels.equal(expected.labels)
        torch.testing.assert_close(found.confidence, expected.confidence, atol=0.02, rtol=0)


@pytest.mark.parametrize("fs", [128, 513.625, 2048])
def test_a_model_resamples_to_its_own_rate(pipeline, ecg, fs):
    expected = pipeline.cut(ecg.signal[0], 360, ecg.samples)
    found = pipeline.cut(resample(ecg.signal[0], 360, fs), fs, (ecg.samples * fs / 360).round())
    assert torch.cosine_similarity(found.waveforms, expected.waveforms).mean() > 0.97
    torch.testing.assert_close(found.rr, expected.rr, atol=0.012, rtol=0)


@pytest.mark.parametrize("count", [0, 1, 2, 20])
def test_few_beats_at_the_very_edges_and_beside_a_gap_are_labelled(pipeline, ecg, count):
    samples = ecg.samples[:count] - ecg.samples[0]
    lead = ecg.signal[0, ecg.samples[0] : ecg.samples[max(count - 1, 0)] + 1].clone()
    lead[900:1500] = torch.nan
    found = pipeline(lead, 360, samples)
    assert len(found.labels) == count
    assert ((found.confidence > 0) & (found.confidence <= 1)).all()


def test_a_long_recording_is_labelled_a_stretch_at_a_time(pipeline, monkeypatch):
    ecg = simulate_ecg(600, 250, seed=7, beat_mix=MIX)
    whole = pipeline(ecg.signal[0], 250, ecg.samples)
    monkeypatch.setattr(stretches, "_STRETCH_S", 200.0)
    lengths = []

    def read(start, stop):
        lengths.append(stop - start)
        return ecg.signal[:, start:stop]

    parts = pipeline.label(ecg_torch.Recording("long", 250, ("II",), 150_000, read), ecg.samples)
    assert (len(lengths), max(lengths)) == (3, 270 * 250)
    assert (parts.labels == whole.labels).float().mean() > 0.95


def test_the_exported_classifier_gives_the_same_labels(pipeline, ecg, tmp_path):
    example = pipeline.cut(ecg.signal[0, :7200], 360, ecg.samples[ecg.samples < 7200])
    torch.export.save(pipeline.classifier.export(example), tmp_path / "classifier.pt2")
    exported = torch.export.load(tmp_path / "classifier.pt2").module()
    labels, confidence = exported(*pipeline.cut(ecg.signal[0], 360, ecg.samples).tensors())
    expected = pipeline(ecg.signal[0], 360, ecg.samples)
    assert labels.equal(expected.labels)
    torch.testing.assert_close(confidence, expected.confidence, atol=1e-3, rtol=0)


def test_gradients_reach_the_raw_signal_and_saliency_is_their_size(pipeline, ecg):
    lead, index = ecg.signal[0].clone().requires_grad_(), torch.tensor([9])
    beats = pipeline.cut(lead, 360, ecg.samples)
    best, second = pipeline.classifier.scores(beats, index)[0].topk(2).values
    raw, cut = torch.autograd.grad(best - second, [lead, beats.waveforms])
    assert raw.isfinite().all()
    assert raw[ecg.samples[9] - 90 : ecg.samples[9] + 90].abs().sum() > 0
    recording = ecg_torch.Recording.from_array(lead.detach(), 360)
    time, [waveform], [saliency] = pipeline.saliency(recording, ecg.samples, index)
    assert time[beats.r_index] == 0
    torch.testing.assert_close(waveform, beats.waveforms[9])
    # The typical beat is held fixed there, and this beat may supply a few of its samples.
    assert np.isclose(saliency, cut[9].abs(), rtol=0.02, atol=1e-4).mean() > 0.85


def test_it_ignores_the_default_device(pipeline, ecg):
    expected = pipeline(ecg.signal[0], 360)
    with torch.device("meta"):
        found = pipeline(ecg.signal[0], 360)
    torch.testing.assert_close(found, expected)


@pytest.mark.cuda
def test_a_gpu_gives_the_same_labels(pipeline, ecg):
    expected = pipeline(ecg.signal[0], 360).labels
    try:
        assert pipeline.cuda()(ecg.signal[0], 360).labels.cpu().equal(expected)
    finally:
        pipeline.cpu()


@pytest.mark.parametrize("samples", [[5, 3], [0.5], [10**6], [[1]]])
def test_wrong_positions_are_explained(pipeline, ecg, samples):
    with pytest.raises(ecg_torch.EcgTorchError, match=r"ascending order|own rate"):
        pipeline(ecg.signal[0], 360, samples)
