"""Choose the usable excerpts of recordings, and bring them to one rate and baseline."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.dsp.gaps import fill_gaps
from ecg_torch.dsp.iir import butterworth
from ecg_torch.dsp.resample import resample
from ecg_torch.pipelines.ecg.result import Analysis

_LEAST_USABLE = 0.5  # of an excerpt
_OVERHANG = 0.05  # of an excerpt; so little more of a recording is not worth another
_MOST_STILL = 0.95  # of a live lead's samples are missing, or as the one before
_WANDER_HZ = 0.3  # low enough to leave the ST segment alone
_MIRRORED_S = 3.0  # at each end, over which that filter settles


def excerpt_starts(analysis: Analysis, length: int, most: int) -> np.ndarray:
    """The first samples of up to `most` excerpts of `length` samples, spread over the recording.
    Those with a skipped stretch are taken only if there are no others."""
    total = round(analysis.duration * analysis.fs)
    count = int(np.ceil(total / length - _OVERHANG))
    starts, lost = np.linspace(0, total - length, count).round().astype(int), np.zeros(count)
    for start_s, end_s, _ in analysis.skipped:
        shared = np.minimum(starts + length, end_s * analysis.fs)
        lost += (shared - np.maximum(starts, start_s * analysis.fs)).clip(min=0) / length
    beats = np.diff(np.searchsorted(analysis.samples.numpy(), [starts, starts + length]), axis=0)[0]
    lost[beats == 0] = 1
    starts = starts[lost == 0] if (lost == 0).any() else starts[lost <= 1 - _LEAST_USABLE]
    count = min(most, len(starts))
    return starts[((np.arange(count) + 0.5) * len(starts) / max(1, count)).astype(int)]


def conditioned(signals: Tensor, fs: float, target_fs: float) -> Tensor:
    """`(rows, leads, time)` signals at the `target_fs`, without gaps or baseline wander."""
    x = resample(fill_gaps(signals), fs, target_fs)
    margin = min(round(_MIRRORED_S * target_fs), x.shape[-1] - 1)
    x = pad(x - x.mean(dim=-1, keepdim=True), (margin, margin), "reflect")
    return butterworth(x, target_fs, low=_WANDER_HZ, order=2)[..., margin:-margin].contiguous()


def is_dead(signals: Tensor) -> Tensor:
    """For each lead of `(rows, leads, time)`: whether it is nearly all constant or missing."""
    steps = signals.diff()
    is_still = (steps == 0) | ~steps.isfinite()
    return is_still.to(torch.float32).mean(dim=-1) > _MOST_STILL
