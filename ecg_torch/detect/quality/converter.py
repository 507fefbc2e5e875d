"""Signs that a lead outgrew the range of its converter."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

_FEWEST = 6  # events, below which chance is as likely
_OFF_CENTRE = 0.15  # of the range: a rail lies at least this far from the median
_PILE_UP, _BESIDE_THE_RAIL = 2, 0.03
_WRAP, _SMOOTH, _MOST_WRAPS = 0.7, 0.2, 0.1


def count_clipped(x: Tensor) -> int:
    """Samples that pile up on the largest or the smallest value of a finite `(time,)` lead."""
    low, high = x.aminmax()
    clipped = 0
    for rail in (low, high):
        on_it = int((x == rail).sum())
        if on_it >= _FEWEST and (rail - x.median()).abs() > _OFF_CENTRE * (high - low):
            beside = int(((x - rail).abs() < _BESIDE_THE_RAIL * (high - low)).sum()) - on_it
            clipped += on_it * (on_it > _PILE_UP * beside)
    return clipped


def count_overflows(x: Tensor) -> int:
    """Jumps from one end of the range to the other that vanish when the range is added back."""
    x = x if x.sum().isfinite() else x[x.isfinite()]
    if len(x) < _FEWEST:
        return 0
    low, high = x.aminmax()
    span, steps = float(high - low), x.diff()
    jumps = (steps[1:-1].abs() > _WRAP * span).nonzero()[:, 0] + 1
    if not _FEWEST <= len(jumps) < _MOST_WRAPS * len(x):
        return 0
    # A spike also crosses most of the range, but from a baseline that lies at one end of it.
    is_centred = _OFF_CENTRE * span < x.median() - low < (1 - _OFF_CENTRE) * span
    fills_bits = abs(math.remainder(math.log2(span + 1), 1)) < 0.005 and (x == x.round()).all()
    around = steps[torch.stack([jumps - 1, jumps, jumps + 1])]
    before, across, after = around - span * (around / span).round()
    smooth = int(((across - (before + after) / 2).abs() < _SMOOTH * span).sum())
    return smooth if (is_centred or fills_bits) and smooth >= max(_FEWEST, len(jumps) / 2) else 0


def unwrapped(x: Tensor) -> Tensor:
    """Undo an overflow. Where the lead moved by over half the range in one sample, a step stays."""
    known = x.isfinite()
    values = x[known]
    span = values.max() - values.min()
    turns = pad((values.diff() / span).round().cumsum(dim=0), (1, 0))
    return x.masked_scatter(known, values - span * turns)
