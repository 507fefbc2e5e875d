"""Find ventricular flutter and fibrillation."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecg_torch.detect.qrs.framing import BLOCK, FRAME
from ecg_torch.detect.qrs.network import N_INPUTS
from ecg_torch.detect.rhythm.two_states import likeliest_path
from ecg_torch.dsp.gaps import true_runs
from ecg_torch.dsp.moving import moving_average, moving_max
from ecg_torch.dsp.ragged import join_positions, split_positions, values_at
from ecg_torch.learn.dilated import DilatedStack
from ecg_torch.learn.ensemble import Ensemble
from ecg_torch.learn.thresholds import Thresholds

BEATING, FIBRILLATING, UNREADABLE = range(3)
_MEMBERS, _WIDTH, _DILATIONS = 3, 32, (1, 1, 2, 4, 8, 16, 24)
_REACH_BLOCKS = -(-sum(_DILATIONS) * FRAME // BLOCK)
_MEMORY_DOUBLINGS = 7  # evidence is kept for 2 ** 7 blocks, which is 51 s
_SURE_BLOCKS = 9


class FibrillationNetwork(nn.Module):
    """Maps `frame_inputs` to `(leads, blocks, 3)` logits: beating, fibrillating, or unreadable."""

    def __init__(self) -> None:
        super().__init__()
        self.stack = DilatedStack(N_INPUTS, _WIDTH, _DILATIONS)
        self.head = nn.Linear(_WIDTH, 3, device="cpu")

    def forward(self, inputs: Tensor) -> Tensor:
        return self.head(self.stack(inputs).unflatten(1, (-1, BLOCK // FRAME)).mean(dim=2))


def fibrillation_ensemble() -> Ensemble:
    """With so few patients to learn from, one network's verdicts depend on its seed."""
    thresholds = Thresholds(
        sure=0.7,  # an episode needs this mean chance of fibrillation for `_SURE_BLOCKS`
        switch=5.0,  # the evidence that its start costs, and its end
        # The evidence that a block of each class gives for it.
        beating=-0.35,
        fibrillating=0.65,
        unreadable=0.1,
    )
    return Ensemble((FibrillationNetwork() for _ in range(_MEMBERS)), thresholds)


def rhythm_chances(ensemble: Ensemble, inputs: Tensor, wanted: Tensor | None = None) -> Tensor:
    """From `(recordings, leads, frames, N_INPUTS)` to `(recordings, blocks, 3)` chances. A heart
    that any one lead shows beating does not fibrillate.

    Given a mask of the `wanted` blocks, the others may hold the first member's chances alone, but
    only if the other members could not have made an episode anywhere in that recording.
    """
    first, *others = ensemble.members

    def chances_of(member: nn.Module, x: Tensor) -> Tensor:
        return member(x.flatten(0, 1)).softmax(dim=2).unflatten(0, x.shape[:2])

    def with_others(blocks: Tensor) -> Tensor:
        chances = alone.clone()
        if len(rows := blocks.any(dim=1).nonzero()[:, 0]):
            asked = blocks.any(dim=0)
            read = moving_max(asked.to(alone), 2 * _REACH_BLOCKS + 1) > 0
            part = inputs[rows].unflatten(2, (len(read), -1))[:, :, read].flatten(2, 3)
            rest = sum(chances_of(member, part)[:, :, asked[read]] for member in others)
            own = alone[rows]
            own[:, :, asked] = (own[:, :, asked] + rest) / len(ensemble.members)
            chances[rows] = own.where(blocks[rows, None, :, None], alone[rows])
        beating, fibrillating, _ = chances.amax(dim=1).unbind(2)
        fibrillating = fibrillating.minimum(1 - beating)
        return torch.stack([beating, fibrillating, 1 - beating - fibrillating], dim=2)

    alone = chances_of(first, inputs)
    if wanted is None:
        return with_others(torch.ones_like(alone[:, 0, :, 0], dtype=torch.bool))
    at_most = (alone.amax(dim=1) + len(others)) / len(ensemble.members)
    may_be_sure = _is_sure(at_most, ensemble.thresholds).to(alone)
    wanted = wanted | (moving_max(may_be_sure, _SURE_BLOCKS) > 0)
    chances = with_others(wanted)
    has_episode = _is_sure(chances, ensemble.thresholds).any(dim=1, keepdim=True)
    return with_others(wanted | has_episode) if has_episode.any() else chances


def _is_sure(chances: Tensor, thresholds: Thresholds) -> Tensor:
    return moving_average(chances[..., FIBRILLATING], _SURE_BLOCKS) > thresholds["sure"]


def find_fibrillation(chances: Tensor, thresholds: Thresholds) -> Tensor:
    """The `(episodes, 2)` first and stop positions at `RATE`.

    They are the likeliest path through two states. An episode goes on through unreadable signal,
    such as that of chest compressions, but never consists of it.
    """
    sure = _is_sure(chances, thresholds)
    if not sure.any():
        return sure.new_empty(0, 2, dtype=torch.long)
    weights = [thresholds[name] for name in ("beating", "fibrillating", "unreadable")]
    evidence = chances @ chances.new_tensor(weights)
    inside = likeliest_path(evidence, thresholds["switch"], _MEMORY_DOUBLINGS)
    near = moving_max(sure.to(chances), 2 ** (_MEMORY_DOUBLINGS + 1) + 1) > 0
    runs = true_runs(inside & near)
    is_ever_sure = values_at(pad(sure.cumsum(dim=-1), (1, 0)), runs).diff()[:, 0] > 0
    row, block = split_positions(runs[is_ever_sure])
    return join_positions(row, block * BLOCK)
