"""Signs that leads outgrew the range of their converter. They are `(rows, time)`, NaN in gaps."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.dsp.ragged import positions_of, split_positions, sum_by_row, windows_at

_FEWEST = 6  # events, below which chance is as likely
_PILE_UP = 2  # a rail holds so many times the samples that lie beside it
_MOST_WRAPS = 0.1  # of the samples
_WHOLE_BITS = 0.005  # how near the range of whole numbers must come to a power of two
# These are shares of the range.
_OFF_CENTRE, _BESIDE_THE_RAIL = 0.15, 0.03  # a rail's least distance from the median; its margin
_WRAP, _SMOOTH = 0.7, 0.2  # the least jump, and the most that is left of it when it is undone


def count_clipped(x: Tensor) -> Tensor:
    """The samples of each row that pile up on its largest or its smallest value."""
    rails = torch.stack(_extremes(x))
    on_it = (x == rails).sum(dim=2, keepdim=True, dtype=torch.int32)
    if not (on_it >= _FEWEST).any():
        return on_it.new_zeros(len(x))
    span, middle = rails[1] - rails[0], x.nanmedian(dim=1, keepdim=True).values
    beside = ((x - rails).abs() < _BESIDE_THE_RAIL * span).sum(dim=2, keepdim=True) - on_it
    is_rail = (on_it >= _FEWEST) & ((rails - middle).abs() > _OFF_CENTRE * span)
    return (on_it * (is_rail & (on_it > _PILE_UP * beside))).sum(dim=(0, 2))


def count_overflows(x: Tensor) -> Tensor:
    """Jumps from one end of the range to the other that vanish when the range is added back."""
    x = _without_gaps(x)[0]
    low, high = _extremes(x)
    span, steps = high - low, x.diff()
    is_jump = steps[:, 1:-1].abs() > _WRAP * span
    if is_jump.count_nonzero() < _FEWEST:
        return x.new_zeros(len(x), dtype=torch.long)
    is_jump &= steps[:, 2:].isfinite()
    jumps = is_jump.sum(dim=1)
    # A spike also crosses most of the range, but from a baseline that lies at one end of it.
    middle = (x.nanmedian(dim=1, keepdim=True).values - low) / span
    is_centred = (middle > _OFF_CENTRE) & (middle < 1 - _OFF_CENTRE)
    bits, is_whole = (span + 1).log2(), ~(x.frac().abs() > 0).any(dim=1, keepdim=True)
    fills_bits = ((bits - bits.round()).abs() < _WHOLE_BITS) & is_whole
    at = positions_of(is_jump) + 1
    around = windows_at(steps, at, 1, 2) / span[split_positions(at)[0]]
    before, across, after = (around - around.round()).T
    smooth = sum_by_row((across - (before + after) / 2).abs() < _SMOOTH, at, len(x)).long()
    is_rare = jumps < _MOST_WRAPS * x.isfinite().sum(dim=1)
    is_wrapped = (is_centred | fills_bits)[:, 0] & is_rare & (2 * smooth >= jumps)
    return smooth * (is_wrapped & (smooth >= _FEWEST))


def unwrapped(x: Tensor) -> Tensor:
    """Undo an overflow. Where a lead moved by over half the range in one sample, a step stays."""
    values, places = _without_gaps(x)
    low, high = _extremes(values)
    turns = pad((values.diff() / (high - low)).round().cumsum(dim=1), (1, 0))
    return x - (high - low) * (turns if places is None else turns.gather(1, places))


def _extremes(x: Tensor) -> tuple[Tensor, Tensor]:
    low, high = (x.nan_to_num(*[side * torch.inf] * 3) for side in (1, -1))
    return low.amin(dim=1, keepdim=True), high.amax(dim=1, keepdim=True)


def _without_gaps(x: Tensor) -> tuple[Tensor, Tensor | None]:
    """Each row's finite samples and then NaN, and where the samples went if any moved."""
    if x.sum().isfinite():
        return x, None
    known, length = x.isfinite(), x.shape[1]
    places = (known.cumsum(dim=1) - 1).clamp(min=0)
    joined = x.new_full((len(x), length + 1), torch.nan).scatter_(1, places.where(known, length), x)
    return joined[:, :length], places
