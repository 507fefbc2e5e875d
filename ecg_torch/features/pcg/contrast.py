"""Features that compare systole and diastole with each other and with the sounds."""

import torch
from torch import Tensor

from ecg_torch.detect.pcg.bands import FRAME_RATE, band_range, window_means
from ecg_torch.detect.pcg.hsmm import DIASTOLE, S1, S2, SYSTOLE

_PARTS = 4  # of each state
_NEIGHBOURS = 9  # cycles
_DYNAMIC_RANGE = 9.0  # in log power: what is 39 dB below the sounds counts as silence


def phase_contrasts(log_power: Tensor, cycles: Tensor) -> Tensor:
    """`(cycles, 35)` log power ratios in four bands from 100 to 500 Hz.

    32 compare each quarter of systole and of diastole with the quieter half of diastole, and two
    compare those phases with the sounds. A murmur comes with every cycle, while breath, voices and
    rubbing come and go, so these take the lower quartile over the nearest cycles. The last feature
    compares the cycle's own systole with its own diastole.
    """
    own = _levels(log_power[band_range(95, 520)].unflatten(0, (-1, 2)).mean(1), cycles)
    loudest = own[:, :, [S1, S2]].flatten(1).amax(1)[:, None, None, None]
    own = own.maximum(loudest - _DYNAMIC_RANGE)
    steady = _lower_quartile_nearby(own)
    phases, sounds = steady[:, :, [SYSTOLE, DIASTOLE]], steady[:, :, [S1, S2]]
    background = steady[:, :, DIASTOLE].sort().values[..., : _PARTS // 2].mean(-1, keepdim=True)
    over_background = (phases.flatten(2) - background).flatten(1)
    over_sounds = phases.mean((1, 3)) - sounds.mean((1, 2, 3))[:, None]
    systole_over_diastole = (own[:, :, SYSTOLE] - own[:, :, DIASTOLE]).mean((1, 2))[:, None]
    return torch.cat([over_background, over_sounds, systole_over_diastole], 1)


def _levels(bands: Tensor, cycles: Tensor) -> Tensor:
    """Mean log power as `(cycles, bands, states, parts)`."""
    steps = torch.arange(_PARTS, device=cycles.device) / _PARTS
    starts = cycles[:, :4, None] + cycles.diff()[..., None] * steps
    edges = torch.cat([starts.flatten(1), cycles[:, 4:]], 1) * FRAME_RATE
    return window_means(bands, edges).transpose(0, 1).unflatten(2, (4, _PARTS))


def _lower_quartile_nearby(levels: Tensor) -> Tensor:
    count = min(_NEIGHBOURS, len(levels))
    quartiles = levels.unfold(0, count, 1).sort().values[..., (count - 1) // 4]
    nearest = torch.arange(len(levels), device=levels.device) - count // 2
    return quartiles[nearest.clamp(0, len(quartiles) - 1)]
