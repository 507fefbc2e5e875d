"""Find ventricular flutter and fibrillation."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecg_torch.detect.qrs.framing import BLOCK, FRAME, Frames
from ecg_torch.detect.qrs.network import N_INPUTS, frame_inputs
from ecg_torch.detect.rhythm.two_states import likeliest_path
from ecg_torch.dsp.gaps import true_runs
from ecg_torch.dsp.moving import moving_average, moving_max
from ecg_torch.learn.dilated import DilatedStack

BEATING, FIBRILLATING, UNREADABLE = range(3)
_MEMBERS, _WIDTH, _DILATIONS = 3, 32, (1, 1, 2, 4, 8, 16, 24)
_REACH_BLOCKS = -(-sum(_DILATIONS) * FRAME // BLOCK)
_EVIDENCE = (-0.35, 0.65, 0.1)  # of a block of each class, for an episode
_SWITCH = 5.0  # the evidence that the start of an episode costs, and its end
_MEMORY_DOUBLINGS = 7  # evidence is kept for 2 ** 7 blocks, which is 51 s
_SURE, _SURE_BLOCKS = 0.7, 9  # an episode needs this mean chance of fibrillation for this long


class FibrillationNetwork(nn.Module):
    """Maps `Frames` to `(members, leads, blocks, 3)` logits: beating, fibrillating, or unreadable.

    With so few patients to learn from, one network's verdict on a new one depends on its seed.
    """

    def __init__(self) -> None:
        super().__init__()
        self.members = nn.ModuleList(_Member() for _ in range(_MEMBERS))

    def forward(self, frames: Frames) -> Tensor:
        inputs = frame_inputs(frames)
        return torch.stack([member(inputs) for member in self.members])


class _Member(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.stack = DilatedStack(N_INPUTS, _WIDTH, _DILATIONS)
        self.head = nn.Linear(_WIDTH, 3, device="cpu")

    def forward(self, inputs: Tensor) -> Tensor:
        return self.head(self.stack(inputs).unflatten(1, (-1, BLOCK // FRAME)).mean(dim=2))


def rhythm_chances(
    network: FibrillationNetwork, leads: Sequence[Frames], wanted: Tensor | None = None
) -> Tensor:
    """`(blocks, 3)` chances. A heart that any one lead shows beating does not fibrillate.

    Given a mask of the `wanted` blocks, the others may hold the first member's chances alone, but
    only if the other members could not have made an episode anywhere.
    """
    inputs = torch.cat([frame_inputs(frames) for frames in leads])
    first, *others = network.members
    alone = first(inputs).softmax(dim=2)

    def with_others(blocks: Tensor) -> Tensor:
        chances = alone.clone()
        if blocks.any():
            read = moving_max(blocks.to(alone), 2 * _REACH_BLOCKS + 1) > 0
            part = inputs.unflatten(1, (len(read), -1))[:, read].flatten(1, 2)
            rest = sum(member(part).softmax(dim=2)[:, blocks[read]] for member in others)
            chances[:, blocks] = (alone[:, blocks] + rest) / _MEMBERS
        chances = chances.amax(dim=0)
        beating = chances[:, BEATING]
        fibrillating = chances[:, FIBRILLATING].minimum(1 - beating)
        return torch.stack([beating, fibrillating, 1 - beating - fibrillating], dim=1)

    if wanted is not None:
        at_most = (alone.amax(dim=0) + len(others)) / _MEMBERS
        chances = with_others(wanted | (moving_max(_is_sure(at_most).to(alone), _SURE_BLOCKS) > 0))
        if not _is_sure(chances).any():
            return chances
    return with_others(alone.new_ones(alone.shape[1], dtype=torch.bool))


def _is_sure(chances: Tensor) -> Tensor:
    return moving_average(chances[:, FIBRILLATING], _SURE_BLOCKS) > _SURE


def find_fibrillation(chances: Tensor) -> Tensor:
    """The `(episodes, 2)` start and stop, in samples at `RATE`.

    They are the likeliest path through two states. An episode goes on through unreadable signal,
    such as that of chest compressions, but never consists of it.
    """
    sure = _is_sure(chances)
    if not sure.any():
        return sure.new_empty(0, 2, dtype=torch.long)
    evidence = chances @ chances.new_tensor(_EVIDENCE)
    inside = likeliest_path(evidence, _SWITCH, _MEMORY_DOUBLINGS)
    near = moving_max(sure.to(chances), 2 ** (_MEMORY_DOUBLINGS + 1) + 1) > 0
    runs = true_runs(inside & near)
    return runs[pad(sure.cumsum(dim=0), (1, 0))[runs].diff(dim=1)[:, 0] > 0] * BLOCK
