"""The built-in model as an ordinary module: gradients, batches, export and stored thresholds."""

import pytest
import torch

from ecg_torch import EcgTorchError, analyze_many
from ecg_torch.data import simulate_ecg
from ecg_torch.pipelines import RhythmPipeline

FS = 250
MODEL = RhythmPipeline.builtin()
MIX = {"N": 3, "V": 1}


def test_scores_give_the_labels_and_their_gradient_is_exact():
    found = simulate_ecg(8, 100, seed=1, n_leads=2, beat_mix=MIX)
    scores = MODEL.scores(found.signal, 100, found.samples)
    assert scores.argmax(dim=1).equal(MODEL(found.signal, 100, found.samples).labels)
    torch.testing.assert_close(scores.exp().sum(dim=1), torch.ones(len(scores)))
    model, signal = RhythmPipeline.builtin().double(), found.signal.double().requires_grad_()
    assert torch.autograd.gradcheck(
        lambda x: model.scores(x, 100, found.samples), signal, eps=1e-8, atol=1e-4, fast_mode=True
    )


def test_a_batch_of_scores_has_finite_gradients_despite_gaps_and_dead_leads():
    signals = torch.stack([simulate_ecg(12, FS, seed=seed, n_leads=2).signal for seed in range(3)])
    signals[0, :, 500:1200], signals[1, 0, :1500], signals[2, 1] = torch.nan, 0.3, 0
    samples = [result.samples for result in analyze_many(signals, FS)]
    together = MODEL.scores(signals.requires_grad_(), FS, samples)
    alone = [MODEL.scores(signal, FS, own) for signal, own in zip(signals, samples, strict=True)]
    torch.testing.assert_close(together, alone, atol=1e-3, rtol=0)
    together[0][:, 2].sum().backward()
    assert signals.grad.isfinite().all()
    assert signals.grad.flatten(1).any(dim=1).tolist() == [True, False, False]


@pytest.mark.parametrize("call", [MODEL, MODEL.scores])
def test_picking_or_repeating_beats_is_warned_of(call, recwarn):
    found = simulate_ecg(10, FS, seed=0, heart_rate=30)
    call(found.signal, FS, found.samples)
    assert not recwarn
    for samples in (found.samples[2:3], found.samples.repeat_interleave(2)):
        with pytest.warns(UserWarning, match="pass all"):
            call(found.signal, FS, samples)


@pytest.mark.parametrize(
    ("shape", "fs", "samples", "fix"),
    [
        ((900,), FS, None, "sample numbers"),
        ((2, 900), FS, [torch.tensor([100, 400]), torch.tensor([300])], "A batch is"),
        ((2, 1, 900), FS, None, "each of 2 recordings"),
        ((900,), 10, [100], "too low"),
    ],
)
def test_scores_explain_bad_arguments(shape, fs, samples, fix):
    with pytest.raises(EcgTorchError, match=fix):
        MODEL.scores(torch.zeros(shape), fs, samples)


def test_describe_takes_an_array_of_one_lead():
    signal, samples = (found := simulate_ecg(5, FS, seed=0)).signal, found.samples
    given = MODEL.describe(signal[0].numpy(), FS, samples.tolist())
    torch.testing.assert_close(given, MODEL.describe(signal, FS, samples))
    with pytest.raises(EcgTorchError, match="no beat to describe"):
        MODEL.describe(signal, FS, samples[:0])


@pytest.mark.parametrize("leads", [1, 2])
def test_the_export_reads_any_number_of_beats(leads, tmp_path):
    ecgs = [simulate_ecg(s, FS, seed=s, n_leads=leads, beat_mix=MIX) for s in (10, 3, 90)]
    beats = [MODEL.describe(each.signal, FS, each.samples, None) for each in ecgs]
    torch.export.save(MODEL.export(beats[0]), tmp_path / "builtin.pt2")
    program = torch.export.load(tmp_path / "builtin.pt2").module()
    for each, inputs in zip(ecgs, beats, strict=True):
        chances, found = program(*inputs), MODEL(each.signal, FS, each.samples)
        assert chances[:, :5].argmax(dim=1).equal(found.labels)
        fibrillation = chances[:, 6] * (1 - chances[:, 7])
        torch.testing.assert_close(fibrillation, found.af_chance, atol=1e-4, rtol=0)


def test_thresholds_travel_with_the_weights():
    found = simulate_ecg(20, FS, seed=3, heart_rate=60)
    between_two_beats = found.samples[9:11].sum(dim=0, keepdim=True) // 2
    samples = torch.cat([found.samples, between_two_beats]).sort().values

    def removed(model):
        return samples[~model(found.signal, FS, samples).is_beat].tolist()

    changed, loaded = RhythmPipeline.builtin(), RhythmPipeline()
    changed.ensemble.thresholds.update(artefact=1.0)
    loaded.load_state_dict(state := changed.state_dict())
    assert (removed(MODEL), removed(loaded)) == (between_two_beats.tolist(), [])
    loaded.load_state_dict({key: x for key, x in state.items() if "thresholds" not in key})
    assert removed(loaded) == removed(MODEL)
