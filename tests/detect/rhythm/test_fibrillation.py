from functools import partial

import pytest
import torch
from numpy.random import default_rng

from ecg_torch.data import simulate_ecg
from ecg_torch.detect import SignalQuality
from ecg_torch.detect.qrs.framing import BLOCK, frame
from ecg_torch.detect.qrs.network import frame_inputs
from ecg_torch.detect.rhythm import fibrillation
from ecg_torch.simulate.fibrillation import fibrillation_wave

ENSEMBLE = SignalQuality().rhythm
find_fibrillation = partial(fibrillation.find_fibrillation, thresholds=ENSEMBLE.thresholds)


@pytest.mark.parametrize(
    ("stretches", "episodes"),
    [
        ("b50 f40 b50", [[50, 90]]),
        ("b50 f4 b50", []),
        ("b50 u900 b50", []),
        ("b50 f40 u60 f40 b50", [[50, 190]]),
        ("b50 f40 b60 f40", [[50, 90], [150, 190]]),
    ],
)
def test_an_episode_spans_unreadable_signal_but_no_beats(stretches, episodes):
    classes = ["bfu".index(part[0]) for part in stretches.split() for _ in range(int(part[1:]))]
    assert (find_fibrillation(torch.eye(3)[classes]) // BLOCK).tolist() == episodes


def test_an_episode_does_not_go_on_for_ever_in_noise():
    [[_, stop]] = find_fibrillation(torch.eye(3)[[1] * 40 + [2] * 5000]) // BLOCK
    assert stop < 200


@pytest.mark.parametrize("fibrillates", [False, True])
def test_sparing_members_changes_no_episode_and_no_wanted_block(fibrillates):
    signal = simulate_ecg(120, 100, seed=0).signal[0]
    signal[3000:3600] += torch.randn(600, generator=torch.Generator().manual_seed(0))
    if fibrillates:
        signal[6000:9000] = torch.from_numpy(fibrillation_wave(3000, 100, default_rng(0)))
    inputs = frame_inputs(frame(torch.stack([signal, signal.roll(7)])))[None]
    wanted = torch.isin(torch.arange(300), torch.tensor([0, 1, 100, 120, 299]))[None]
    whole, spared = (fibrillation.rhythm_chances(ENSEMBLE, inputs, each) for each in (None, wanted))
    torch.testing.assert_close(spared[wanted], whole[wanted])
    assert find_fibrillation(spared).equal(find_fibrillation(whole))
    assert spared.equal(whole) == fibrillates == bool(len(find_fibrillation(whole)))
