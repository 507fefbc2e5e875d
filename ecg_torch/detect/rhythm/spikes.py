"""Pacing spikes that are too narrow to outlast the networks' low-pass filter."""

import math

import torch
from torch import Tensor

from ecg_torch.dsp.moving import moving_average, moving_max, narrow_median
from ecg_torch.dsp.windows import extract_windows

_LOWEST_RATE = 200.0
_WIDEST_S, _EARLIEST_S, _AFTER_S, _BACKGROUND_S = 0.008, 0.14, 0.01, 0.12
_OVER_BACKGROUND, _OVER_SLOPE, _OF_THE_QRS = 5.0, 4.0, 0.15
_NEIGHBOURS = 5


def has_pacing_spike(lead: Tensor, fs: float, samples: Tensor) -> Tensor:
    """Which beats follow a spike of a few milliseconds, as most of their neighbours do too.

    A spike stands out from the noise before it and, unlike a sharp R, from the slopes beside it.
    """
    if fs < _LOWEST_RATE:
        return torch.zeros_like(samples, dtype=torch.bool)
    half, quiet = math.ceil(_WIDEST_S * fs), round(_BACKGROUND_S * fs)
    before, after = quiet + round(_EARLIEST_S * fs) + half, round(_AFTER_S * fs) + half + 1
    windows = extract_windows(lead, samples, before, after)
    smooth = narrow_median(windows.unfold(1, 2 * half + 1, 1).unbind(2))
    rest = (windows[:, half:-half] - smooth).abs()
    slopes = moving_max((smooth[:, half:] - smooth[:, :-half]).abs(), 4 * half + 1)[
        :, quiet - half :
    ]
    height = smooth.amax(dim=1, keepdim=True) - smooth.amin(dim=1, keepdim=True)
    least = torch.maximum(
        _OVER_BACKGROUND * rest[:, :quiet].kthvalue(quiet * 4 // 5, 1, True).values,
        _OF_THE_QRS * height,
    )
    is_spiked = (rest[:, quiet:] > least.maximum(_OVER_SLOPE * slopes)).any(dim=1)
    return is_spiked & (moving_average(is_spiked.to(lead), _NEIGHBOURS) > 0.7)
