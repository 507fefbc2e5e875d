import pytest
import torch

from ecg_torch.detect.qrs.framing import BLOCK
from ecg_torch.detect.rhythm.fibrillation import find_fibrillation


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
