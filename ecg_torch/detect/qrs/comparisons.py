"""How each moment of a lead fits that lead's own beats, in shape, size and rhythm.

Each function returns `(leads, frames, features)`. `belief` is `(leads, slots)`.
"""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, normalize, pad

from ecg_torch.detect.qrs.framing import BLOCK, FRAME, SLOT
from ecg_torch.dsp.moving import moving_max

N_COMPARISONS = 8 * FRAME + 4  # from two waves' nearby beats, the reference, and the rhythm
_REACH = 10  # samples on each side of a template's peak
_ALIGNING = 6  # samples from a beat in which that peak is sought
REFERENCE_REACH = _REACH + 1 + _ALIGNING
_CONTEXT_BLOCKS = 14  # on each side, whose beats make the nearby template and the rhythm
_SHORTEST_LAG, _LONGEST_LAG = 4, 50  # slots


def reference_beat(complexes: Tensor, weights: Tensor) -> Tensor:
    """The mean of `(leads, beats, 2 * REFERENCE_REACH + 1)` complexes, aligned on their peaks."""
    middle = complexes[..., _REACH + 1 : -_REACH - 1]
    lean = (weights * (middle.amax(dim=2) + middle.amin(dim=2)).sign()).sum(dim=1)
    # A tie goes to the earlier lobe, so that an inverted lead is aligned alike.
    order = (weights * (middle.argmin(dim=2) - middle.argmax(dim=2))).sum(dim=1)
    polarity = (lean + order.sign() / 2).sign()
    starts = (middle * polarity[:, None, None]).argmax(dim=2, keepdim=True)
    aligned = complexes.gather(2, starts + torch.arange(2 * _REACH + 3, device=starts.device))
    return (weights[:, None] @ aligned)[:, 0] / weights.sum(dim=1, keepdim=True).clamp(min=1)


def match_reference(shape: Tensor, reference: Tensor) -> Tensor:
    """Correlation and size against the reference, of the wave's slope and of its curvature."""
    unit = reference.abs().amax(dim=1, keepdim=True)
    scale = unit.reciprocal().where(unit > 0, 0)
    wave, reference, parts = pad(shape * scale, (_REACH + 1,) * 2), reference * scale, []
    for _ in range(2):
        wave, reference = wave.diff(), reference.diff()
        windows = wave.unfold(1, reference.shape[1], 1).contiguous()
        size = reference.norm(dim=1, keepdim=True) + 1e-6
        along = (windows @ (reference / size)[..., None])[..., 0]
        parts += _likeness(along, windows.norm(dim=2) + 0.05 * size, size)
    return _by_frame(parts)


def match_nearby_beats(wave: Tensor, belief: Tensor) -> Tensor:
    """Correlation and size against the mean of the beats that are believed nearby."""
    windows = pad(wave, (_REACH,) * 2).unfold(1, 2 * _REACH + 1, 1).unflatten(1, (-1, BLOCK))
    windows, is_peak = windows.contiguous(), wave == moving_max(wave, 2 * _REACH + 1)
    weights = (belief.pow(3).repeat_interleave(SLOT, dim=1) * is_peak).view(len(wave), -1, 1, BLOCK)
    templates = _nearby((weights @ windows)[:, :, 0]) / (_nearby(weights.sum(dim=3)) + 1e-3)
    along = (windows @ normalize(templates, dim=2)[..., None])[..., 0]
    size = templates.norm(dim=2, keepdim=True) + 0.05
    return _by_frame(_likeness(along, windows.norm(dim=3) + 0.05, size))


def expected_by_rhythm(belief: Tensor) -> Tensor:
    """For the slots of each frame: the belief one usual interval before them, and after them."""
    lags = pad(belief, (_LONGEST_LAG,) * 2).unfold(1, 2 * _LONGEST_LAG + 1, 1)
    before = lags[..., : _LONGEST_LAG - _SHORTEST_LAG].flip(2)
    after = lags[..., _LONGEST_LAG + _SHORTEST_LAG + 1 :]
    sides = torch.stack([before, after], dim=2).view(
        len(belief), -1, 2 * BLOCK // SLOT, after.shape[2]
    )
    own = belief.repeat_interleave(2, dim=1).view(len(belief), -1, 1, 2 * BLOCK // SLOT)
    autocorrelation = _nearby((own @ sides)[:, :, 0])
    usual = (autocorrelation - autocorrelation.mean(dim=2, keepdim=True)).relu().square()
    usual = usual / (usual.sum(dim=2, keepdim=True) + 1e-4)
    return 3 * (sides @ usual[..., None]).view(len(belief), -1, 4)


def _likeness(along: Tensor, own_size: Tensor, template_size: Tensor) -> list[Tensor]:
    return [2 * (along / own_size).pow(3), (along / template_size).clamp(-3, 3)]


def _by_frame(parts: list[Tensor]) -> Tensor:
    return torch.cat([part.view(len(part), -1, FRAME) for part in parts], dim=2)


def _nearby(x: Tensor) -> Tensor:
    """The mean of `(leads, blocks, values)` over the blocks of the context."""
    rows = pad(x.transpose(1, 2), (_CONTEXT_BLOCKS,) * 2)
    return avg_pool1d(rows, 2 * _CONTEXT_BLOCKS + 1, 1).transpose(1, 2)
