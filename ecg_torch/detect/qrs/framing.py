"""What the networks read: a lead at 100 Hz, free of its unit, gain and polarity."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.dsp.moving import moving_average, moving_max

RATE = 100.0
FRAME = 8  # samples for each step of a network
SLOT = FRAME // 2  # and for each of its verdicts
BLOCK = 40  # samples that share one amplitude level
_TALL_BLOCKS, _NEAR_BLOCKS, _POLARITY_BLOCKS = 5, 17, 41
_FAR_STRIDE, _FAR_VALUES = 5, 11
GRID = BLOCK * _FAR_STRIDE  # a shift by this many samples changes nothing
N_LEVELS = 4


class Frames(NamedTuple):
    """`wave` is `(leads, time)`, padded to whole blocks. Its unit is the height of the beats
    nearby, compressed. `levels`, `(leads, 4, blocks)`, is the logarithm of that height over the
    usual and the nearly greatest one, in the 20 s before and in the 20 s after. That tells a pause
    from a change of gain."""

    wave: Tensor
    levels: Tensor


def frame(shape: Tensor) -> Frames:
    """Normalise `(leads, time)` rows in the band of `fiducial.SHAPE_BAND`."""
    blocks = pad(shape, (0, -shape.shape[1] % BLOCK)).unflatten(1, (-1, BLOCK))
    up, down = blocks.amax(dim=2), blocks.amin(dim=2)
    tall = moving_max(torch.maximum(up, -down), _TALL_BLOCKS)
    tall = tall.clamp(min=torch.finfo(tall.dtype).tiny ** 0.75)
    near = _around(tall, _NEAR_BLOCKS // 2, _NEAR_BLOCKS).median(dim=2).values
    far = _around(tall[:, ::_FAR_STRIDE], _FAR_VALUES - 1, _FAR_VALUES).sort(dim=2).values
    far = far[..., [_FAR_VALUES // 2, -2]].transpose(1, 2)
    sides = torch.cat([far[..., : 1 - _FAR_VALUES], far[..., _FAR_VALUES - 1 :]], dim=1)
    sides = sides.repeat_interleave(_FAR_STRIDE, dim=2)[..., : near.shape[1]]
    lean = moving_average(((up + down) / near).clamp(-1, 1), _POLARITY_BLOCKS)
    wave = (blocks * (2 * lean.sign() / near)[..., None]).flatten(1).clamp_(-30, 30)
    wave = wave * (1 + wave.abs()).rsqrt_()
    return Frames(wave, (near[:, None].log() - sides.log()).clamp_(-3, 3))


def _around(x: Tensor, reach: int, width: int) -> Tensor:
    """Running windows of rows that are mirrored `reach` values beyond each end."""
    length = x.shape[1]
    index = torch.arange(-reach, length + reach, device=x.device) % (2 * length)
    return x[:, torch.minimum(index, 2 * length - 1 - index)].unfold(1, width, 1)
