"""Polyphase resampling by a rational factor, as banded matrix products."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.devices import full_precision
from ecg_torch.dsp.shapes import as_rows
from ecg_torch.recording import check_rate

_GROUP = 32  # output samples a matrix
_ZERO_CROSSINGS = 10
_KAISER_BETA = 5.0


def resampling_ratio(fs: float, target_fs: float) -> Fraction:
    """The exact factor by which `resample` scales sample positions."""
    ratio = Fraction(check_rate(target_fs)) / Fraction(check_rate(fs))
    return ratio.limit_denominator(max(10_000, int(fs / target_fs)))


@full_precision()
def resample(x: Tensor, fs: float, target_fs: float) -> Tensor:
    """Resample with the filter of SciPy's `resample_poly`.

    The ends are held at their last value, and the mean bypasses the filter, whose ripple would turn
    a large offset into a tone.

    Args:
        x: `(..., time)` samples.
        fs: Their rate in hertz.
        target_fs: The new rate in hertz.

    Returns:
        `(..., time)` samples at the new rate.

    Examples:
        >>> resample(torch.zeros(2, 128), 128, 360).shape
        torch.Size([2, 360])
    """
    ratio, rows = resampling_ratio(fs, target_fs), as_rows(x)
    if ratio == 1 or rows.numel() == 0:
        return rows.reshape(x.shape)
    count = -(-rows.shape[1] * ratio.numerator // ratio.denominator)
    repeat = max(1, _GROUP // ratio.numerator)
    up, down = ratio.numerator * repeat, ratio.denominator * repeat
    groups = _phase_groups(ratio, up)
    n_frames = -(-count // up)
    before = -groups[0][0]
    reach = (n_frames - 1) * down + groups[-1][0] + len(groups[-1][1])
    mean = rows.mean(dim=1, keepdim=True)
    padded = pad((rows - mean)[:, None], (before, max(0, reach - rows.shape[1])), "replicate")[:, 0]
    parts = [
        padded[:, before + start :].unfold(1, len(weights), down)[:, :n_frames].contiguous()
        @ torch.from_numpy(weights).to(rows)
        for start, weights in groups
    ]
    output = parts[0] if len(parts) == 1 else torch.cat(parts, dim=2)
    return (output.flatten(1)[:, :count] + mean).reshape(*x.shape[:-1], count)


@lru_cache(maxsize=16)
def _phase_groups(ratio: Fraction, n_phases: int) -> list[tuple[int, np.ndarray]]:
    """For each group of outputs: its first input sample and its `(inputs, outputs)` weights."""
    up, down = ratio.numerator, ratio.denominator
    half = _ZERO_CROSSINGS * max(up, down)
    lowpass = np.sinc(np.arange(-half, half + 1) / max(up, down))
    lowpass *= np.kaiser(2 * half + 1, _KAISER_BETA)
    lowpass = np.pad(lowpass * up / lowpass.sum(), 1)
    groups = []
    for first in range(0, n_phases, _GROUP):
        outputs = np.arange(first, min(first + _GROUP, n_phases)) * down
        inputs = np.arange((outputs[0] - half) // up, (outputs[-1] + half) // up + 1)
        tap = outputs - inputs[:, None] * up + half + 1
        groups.append((int(inputs[0]), lowpass[tap.clip(0, len(lowpass) - 1)]))
    return groups
