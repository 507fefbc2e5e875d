"""Clean abdominal leads: dropouts, impulses, baseline and mains."""

from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import interpolate, pad

from ecg_torch.dsp.iir import butterworth, sosfiltfilt
from ecg_torch.dsp.moving import moving_max

_BASELINE_HZ = 3.17
_MAINS_HZ = (50.0, 60.0)
_MAINS_PROMINENCE = 4.0  # power at the line over the median power around it
_HARMONICS = 4
_NOTCH_WIDTH_HZ = 1.0
_OUTLIER_FACTOR = 2.0  # times the lead's usual peak, which is the mother's QRS


def clean_leads(x: Tensor, fs: float) -> Tensor:
    """Clean finite `(leads, time)` samples that last at least 2 s."""
    x = remove_mains(x - x.mean(dim=1, keepdim=True), fs)
    return remove_baseline(clip_impulses(x, fs), fs)


def clip_impulses(x: Tensor, fs: float) -> Tensor:
    """Limit the distance from a 60 ms median to twice its usual peak."""
    median = _coarse_median(x, round(0.06 * fs))
    limit = _OUTLIER_FACTOR * usual_peak(x - median, fs)
    return x.clamp(median - limit, median + limit)


def remove_baseline(x: Tensor, fs: float) -> Tensor:
    """Subtract a first-order low-pass; from a lead with fast drift, first a 260 ms median."""
    level = x - butterworth(x, fs, high=_BASELINE_HZ, order=1)
    drifts = level.abs().amax(dim=1, keepdim=True) > _OUTLIER_FACTOR * usual_peak(level, fs)
    steady = x - _coarse_median(x, round(0.26 * fs))
    return torch.where(drifts, steady - butterworth(steady, fs, high=_BASELINE_HZ, order=1), level)


def remove_mains(x: Tensor, fs: float) -> Tensor:
    """Notch the mains and three harmonics, if the Welch spectrum shows any."""
    mains = find_mains(x, fs)
    if mains is None:
        return x
    # Whole seconds hold whole cycles, so the hum goes on in phase and the notch settles outside.
    second = round(fs)
    before = x[:, :second] - x[:, second : second + 1] + x[:, :1]
    after = x[:, -second:] - x[:, -second - 1 : -second] + x[:, -1:]
    extended = torch.cat([before, x, after], dim=1)
    return sosfiltfilt(_notches(mains, fs), extended)[:, second:-second]


def find_mains(x: Tensor, fs: float) -> float | None:
    """Return 50 or 60, whichever stands out more in some lead, or None if neither does."""
    width = round(2 * fs)
    frames = x.detach().diff(dim=1, prepend=x[:, :1]).unfold(1, width, width // 2)
    window = torch.hann_window(width, dtype=x.dtype, device=x.device)
    power = torch.view_as_real(torch.fft.rfft(frames * window)).square().mean(dim=1).sum(dim=2)
    prominence = {}
    for mains in _MAINS_HZ:
        line = round(mains * width / fs)
        if line + 2 < power.shape[1]:
            floor = power[:, line - 10 : line + 11].median(dim=1).values
            ratio = power[:, line - 1 : line + 2].amax(dim=1) / floor
            prominence[mains] = float(ratio.nan_to_num(0).max())
    found = [mains for mains, ratio in prominence.items() if ratio > _MAINS_PROMINENCE]
    return max(found, key=prominence.__getitem__, default=None)


def usual_peak(x: Tensor, fs: float) -> Tensor:
    """`(leads, 1)`: the upper quartile of the largest magnitudes in 1.5 s, apart from zeros."""
    width = min(round(1.5 * fs), x.shape[1])
    peaks = x.abs().unfold(1, width, width).amax(dim=2)
    return peaks.where(peaks > 0, torch.nan).nanquantile(0.75, dim=1, keepdim=True).nan_to_num(0)


def find_dropouts(x: Tensor, fs: float) -> Tensor:
    """True where a lead is NaN for over 0.1 s or constant for over 1 s. Less can be bridged."""
    constant = x.diff(dim=1, prepend=x[:, :1]) == 0
    return _long_runs(~x.isfinite(), round(0.1 * fs)) | _long_runs(constant, round(fs))


def _long_runs(mask: Tensor, width: int) -> Tensor:
    return moving_max(~moving_max(~mask, width | 1).bool(), width | 1).bool()


def _coarse_median(x: Tensor, width: int) -> Tensor:
    """A moving median taken every quarter of its width, and joined by straight lines."""
    hop = max(1, width // 4)
    padded = pad(x[None], (width // 2, width // 2 + hop), "replicate")
    medians = padded.unfold(2, width | 1, hop).median(dim=3).values
    size = (medians.shape[2] - 1) * hop + 1
    return interpolate(medians, size, mode="linear", align_corners=True)[0, :, : x.shape[1]]


@lru_cache(maxsize=16)
def _notches(mains: float, fs: float) -> Any:
    from scipy.signal import iirnotch  # slow to import, so only when needed

    lines = [mains * n for n in range(1, _HARMONICS + 1) if mains * n + _NOTCH_WIDTH_HZ < fs / 2]
    return np.array([np.concatenate(iirnotch(hz, hz / _NOTCH_WIDTH_HZ, fs)) for hz in lines])
