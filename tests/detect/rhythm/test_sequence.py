import numpy as np
import pytest
import torch
from scipy.interpolate import lagrange

from ecg_torch.data import simulate_ecg
from ecg_torch.detect.rhythm.beat_sequence import BeatSequence
from ecg_torch.detect.rhythm.beat_timing import sudden_changes
from ecg_torch.detect.rhythm.beat_windows import _cubic_weights
from ecg_torch.pipelines import RhythmPipeline

MODEL = RhythmPipeline.builtin()
NETWORK = MODEL.ensemble.members[0]
ECG = simulate_ecg(60, 250, seed=2, n_leads=3, beat_mix={"N": 6, "V": 1, "A": 1})
BEATS = MODEL.describe(ECG.signal, 250, ECG.samples, None)


def logits(beats):
    return NETWORK(BeatSequence(*(part[None] for part in beats)))[0]


def leads(beats, order):
    return BeatSequence(*(part[order] for part in beats[:3]), beats.timing)


def test_the_order_of_leads_does_not_matter_and_an_absent_one_has_no_say():
    torch.testing.assert_close(logits(leads(BEATS, [2, 0, 1])), logits(BEATS), atol=1e-3, rtol=0)
    absent = BEATS._replace(present=BEATS.present & torch.tensor([[True], [True], [False]]))
    torch.testing.assert_close(logits(absent), logits(leads(BEATS, [0, 1])), atol=1e-3, rtol=0)


def test_padding_changes_nothing():
    count = len(ECG.samples)
    padded = [torch.cat([part, part], dim=1) for part in BEATS[:3]]
    padded[2][:, count:] = False
    found = logits(BeatSequence(*padded, BEATS.timing.repeat(2, 1)))
    torch.testing.assert_close(found[:count], logits(BEATS), atol=1e-3, rtol=0)


@pytest.mark.parametrize("gain", [-1.0, 1e-6, 1e6])
def test_unit_and_polarity_are_gone_from_what_the_network_reads(gain):
    other = MODEL.describe(gain * ECG.signal, 250, ECG.samples, None)
    torch.testing.assert_close(other, BEATS, atol=5e-3, rtol=0)


def test_it_ignores_the_default_device():
    with torch.device("meta"):
        found = MODEL(ECG.signal, 250, ECG.samples)
    torch.testing.assert_close(found, MODEL(ECG.signal, 250, ECG.samples))


def test_a_sudden_change_is_remembered_and_a_gradual_one_is_not():
    sudden = torch.tensor([0.8] * 30 + [0.4] * 900 + [0.8] * 30)
    assert sudden_changes(sudden)[0][480].tolist() == pytest.approx([np.log(0.5)] * 2)
    gradual = torch.cat([torch.linspace(0.8, 0.4, 200), torch.linspace(0.4, 0.8, 200)])
    assert not sudden_changes(gradual)[0].any()
    assert sudden_changes(gradual).slowest[200].tolist() == pytest.approx([np.log(2)] * 2, abs=0.02)
    assert not sudden_changes(sudden).slowest[480].any()


def test_the_interpolation_is_lagranges():
    values = np.array([0.3, -1.0, 2.0, 0.5])
    ours = sum(map(torch.mul, _cubic_weights(torch.tensor(0.3)), values))
    assert float(ours) == pytest.approx(lagrange([-1, 0, 1, 2], values)(0.3), abs=1e-6)
