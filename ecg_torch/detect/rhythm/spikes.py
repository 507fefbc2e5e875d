"""Measure pacing spikes, which are too narrow to outlast the networks' low-pass filter."""

import math

import torch
from torch import Tensor

from ecg_torch.dsp.moving import moving_max, narrow_median
from ecg_torch.dsp.ragged import windows_at

# The shipped weights were fitted to features with these numbers, so a change needs a new fit.
PLAIN_SPIKE = 1.5  # the size of one that just meets the three least heights below
_LOWEST_RATE = 200.0  # hertz, below which no spike is left to find
_WIDEST_S = 0.008  # on each side of the running median that removes a spike
_EARLIEST_S, _LATEST_S = 0.14, 0.01  # where it is sought: before R, and after it
_BACKGROUND_S, _BACKGROUND_SHARE = 0.12, 0.8  # before that; the quantile that is its noise
# A spike's least height, in units of that noise, of the slopes beside it, and of the complex.
_OVER_BACKGROUND, _OVER_SLOPE, _OF_THE_QRS = 5.0, 4.0, 0.15
_HEIGHTS = (0.35, 4.5)  # in those units: any ECG has the first, and the second leaves no doubt


def spike_sizes(leads: Tensor, fs: float, positions: Tensor) -> Tensor:
    """How far a spike before each beat stands out, from about 0.5 to 3. It is 0 at a rate that is
    too low to tell.

    A spike stands out from the noise before it and, unlike a sharp R, from the slopes beside it.
    """
    if fs < _LOWEST_RATE:
        return leads.new_zeros(positions.shape)
    half, quiet = math.ceil(_WIDEST_S * fs), round(_BACKGROUND_S * fs)
    before, after = quiet + round(_EARLIEST_S * fs) + half, round(_LATEST_S * fs) + half + 1
    windows = windows_at(leads, positions.flatten(), before, after)
    smooth = narrow_median(windows.unfold(1, 2 * half + 1, 1).unbind(2))
    rest = (windows[:, half:-half] - smooth).abs()
    slopes = moving_max((smooth[:, half:] - smooth[:, :-half]).abs(), 4 * half + 1)
    height = smooth.amax(dim=1, keepdim=True) - smooth.amin(dim=1, keepdim=True)
    noise = rest[:, :quiet].kthvalue(int(_BACKGROUND_SHARE * quiet), dim=1, keepdim=True).values
    least = torch.maximum(_OVER_BACKGROUND * noise, _OF_THE_QRS * height)
    least = least.maximum(_OVER_SLOPE * slopes[:, quiet - half :])
    heights = (rest[:, quiet:] / least.where(least > 0, 1)).amax(dim=1)
    return (heights.clamp(*_HEIGHTS).log() + PLAIN_SPIKE).view(positions.shape)
