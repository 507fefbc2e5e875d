"""Place a beat on its dominant deflection, whatever the lead's polarity."""

import torch
from torch import Tensor

from ecg_torch.detect.qrs.front_end import peak_offsets
from ecg_torch.dsp.moving import moving_average
from ecg_torch.dsp.windows import extract_windows

SHAPE_BAND = (1.0, 32.0)
_REACH_S = 0.08
_EARLIER_BONUS = 0.2
_HABIT_BEATS = 15
_HABIT_BONUS = 0.25


def locate_r_peaks(shape: Tensor, rate: float, near: Tensor) -> Tensor:
    """Return fractional positions of the R peaks `near` those samples of a `SHAPE_BAND` signal.

    Where a complex goes up and down about equally far, the earlier lobe is preferred, and so is
    the side that the beats around it took, so that the choice does not flicker.
    """
    reach = round(_REACH_S * rate)
    windows = extract_windows(shape, near, reach, reach + 1)
    (up, top), (down, bottom) = windows.max(dim=1), windows.min(dim=1)
    lean = ((up + down) / (up - down)).nan_to_num().clamp(-1, 1)
    lean = lean + _EARLIER_BONUS * (bottom - top).sign()
    lean = lean + _HABIT_BONUS * moving_average(lean.sign(), _HABIT_BEATS)
    peaks = (near - reach + torch.where(lean >= 0, top, bottom)).clamp(0, len(shape) - 1)
    return peaks.double() + peak_offsets(shape, peaks)
