"""The default detector's network: a quick first pass, and a second with the lead's own beats."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecg_torch.detect.qrs.comparisons import (
    N_COMPARISONS,
    expected_by_rhythm,
    match_nearby_beats,
    match_reference,
)
from ecg_torch.detect.qrs.framing import BLOCK, FRAME, N_LEVELS, Frames, frame
from ecg_torch.devices import full_precision
from ecg_torch.learn.dilated import DilatedStack
from ecg_torch.learn.thresholds import Thresholds

# Log-odds for each slot: a beat lies near, a beat lies here, and a pacing spike lies on that beat.
PRESENCE, POSITION, SPIKE = range(3)
_WINDOW = 28  # samples that a frame reads
N_INPUTS = _WINDOW + N_LEVELS
_SHARP_WINDOW = 20
_FIRST_WIDTH, _SECOND_WIDTH = 32, 64


class BeatNetwork(nn.Module):
    """Maps `(leads, time)` rows in `SHAPE_BAND` to `(leads, slots, 3)` log-odds for each pass.

    `reference` is each row's QRS as a cleaner part of the lead shows it, or zero.
    """

    def __init__(self) -> None:
        super().__init__()
        self.first = DilatedStack(N_INPUTS, _FIRST_WIDTH, (1, 1, 3, 9, 2))
        inputs = N_INPUTS + _SHARP_WINDOW + _FIRST_WIDTH + N_COMPARISONS
        self.second = DilatedStack(inputs, _SECOND_WIDTH, (1, 1, 2, 4, 8, 12, 3, 1))
        widths = (_FIRST_WIDTH, _SECOND_WIDTH)
        self.heads = nn.ModuleList(nn.Linear(width, 6, device="cpu") for width in widths)
        self.thresholds = Thresholds(
            beat=0.0,  # the log-odds of a beat
            candidate=-4.5,  # and of what is still weighed
            sure=1.5,  # a first verdict nearer to even than this gets the second pass
            clean=2.0,  # a reference beat has no verdict nearer to even than this around it
            refractory_s=0.15,
        )

    def forward(self, shape: Tensor, reference: Tensor) -> tuple[Tensor, Tensor]:
        frames = frame(shape)
        hidden, first = self.first_pass(frames)
        return first, self.second_pass(shape, reference, frames, hidden, first)

    def first_pass(self, frames: Frames) -> tuple[Tensor, Tensor]:
        hidden = self.first(frame_inputs(frames))
        return hidden, _slots(self.heads[0](hidden))

    def second_pass(
        self, shape: Tensor, reference: Tensor, frames: Frames, hidden: Tensor, first: Tensor
    ) -> Tensor:
        with full_precision():
            shape = pad(shape, (0, frames.wave.shape[1] - shape.shape[1]))
            # Motion artefact is blunter than a QRS, so the curvature shows beats that it dwarfs.
            sharp = frame(pad(shape, (1, 1)).diff(n=2)).wave
            belief = first[..., PRESENCE].detach().to(sharp).sigmoid()
            compared = [
                match_nearby_beats(frames.wave, belief),
                match_nearby_beats(sharp, belief),
                match_reference(shape, reference),
                expected_by_rhythm(belief),
            ]
        inputs = [frame_inputs(frames), _windows(sharp, _SHARP_WINDOW), hidden, *compared]
        return first + _slots(self.heads[1](self.second(torch.cat(inputs, dim=2))))


def frame_inputs(frames: Frames) -> Tensor:
    """`(leads, frames, N_INPUTS)`: the samples around each frame, and its levels."""
    levels = frames.levels.transpose(1, 2).repeat_interleave(BLOCK // FRAME, dim=1)
    return torch.cat([_windows(frames.wave, _WINDOW), levels], dim=2)


def _windows(wave: Tensor, width: int) -> Tensor:
    return pad(wave, ((width - FRAME) // 2,) * 2).unfold(1, width, FRAME)


def _slots(outputs: Tensor) -> Tensor:
    return outputs.unflatten(2, (2, 3)).flatten(1, 2)
