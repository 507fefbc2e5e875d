"""Pacing spikes that are too narrow to outlast the networks' low-pass filter."""

import math

import torch
from torch import Tensor

from ecg_torch.dsp.moving import moving_average, moving_max, narrow_median
from ecg_torch.dsp.ragged import hold_last, windows_at

_LOWEST_RATE = 200.0  # hertz, below which no spike is left to find
_WIDEST_S = 0.008  # on each side of the running median that removes a spike
_EARLIEST_S, _LATEST_S = 0.14, 0.01  # where it is sought: before R, and after it
_BACKGROUND_S, _BACKGROUND_SHARE = 0.12, 0.8  # before that; the quantile that is its noise
# A spike's least height, in units of that noise, of the slopes beside it, and of the complex.
_OVER_BACKGROUND, _OVER_SLOPE, _OF_THE_QRS = 5.0, 4.0, 0.15
_NEIGHBOURS, _LEAST_SHARE = 5, 0.7  # of so many beats, this share must have one


def has_pacing_spike(leads: Tensor, fs: float, positions: Tensor, counts: Tensor) -> Tensor:
    """Which beats follow a spike of a few milliseconds, as most of their neighbours do too.

    `positions` is `(rows, beats)`, with `counts` beats in each. A spike stands out from the noise
    before it and, unlike a sharp R, from the slopes beside it.
    """
    if fs < _LOWEST_RATE:
        return torch.zeros_like(positions, dtype=torch.bool)
    half, quiet = math.ceil(_WIDEST_S * fs), round(_BACKGROUND_S * fs)
    before, after = quiet + round(_EARLIEST_S * fs) + half, round(_LATEST_S * fs) + half + 1
    windows = windows_at(leads.detach(), positions.flatten(), before, after)
    smooth = narrow_median(windows.unfold(1, 2 * half + 1, 1).unbind(2))
    rest = (windows[:, half:-half] - smooth).abs()
    slopes = moving_max((smooth[:, half:] - smooth[:, :-half]).abs(), 4 * half + 1)
    height = smooth.amax(dim=1, keepdim=True) - smooth.amin(dim=1, keepdim=True)
    noise = rest[:, :quiet].kthvalue(int(_BACKGROUND_SHARE * quiet), dim=1, keepdim=True).values
    least = torch.maximum(_OVER_BACKGROUND * noise, _OF_THE_QRS * height)
    least = least.maximum(_OVER_SLOPE * slopes[:, quiet - half :])
    is_spiked = hold_last((rest[:, quiet:] > least).any(dim=1).view_as(positions), counts)
    return is_spiked & (moving_average(is_spiked.to(leads), _NEIGHBOURS) > _LEAST_SHARE)
