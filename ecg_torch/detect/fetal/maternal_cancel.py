"""Estimate the mother's ECG from the few shapes that her beats share."""

import torch
from torch import Tensor

from ecg_torch.detect.fetal.templates import place_beats
from ecg_torch.dsp.gaps import fill_gaps
from ecg_torch.dsp.windows import extract_windows


def estimate_maternal(x: Tensor, fs: float, beats: Tensor, *, rank: int = 3) -> Tensor:
    """Stack each lead's beats under a trapezoid, and keep `rank` singular values.

    The window follows the mean RR interval. Straight lines join the estimates.
    """
    if len(beats) < 3:
        return torch.zeros_like(x)
    interval = float(beats.diff().median()) / fs
    before, after = round(min(0.2, 0.3 * interval) * fs), round(min(0.5, 0.65 * interval) * fs)
    position = torch.arange(before + after, dtype=x.dtype, device=x.device)
    ramp = torch.minimum((position + 1) / before, (before + after - position) / after)
    taper = (0.2 + 2 * ramp).clamp(max=1)
    windows = extract_windows(x, beats, before, after)
    shapes = _shared_shapes(windows * taper, rank)
    fitted = (windows * taper) @ shapes.mT @ shapes / taper
    cover = place_beats(taper.expand(1, len(beats), -1), beats, before, x.shape[1])
    total = place_beats(fitted * taper, beats, before, x.shape[1])
    return fill_gaps(torch.where(cover > 0, total / cover.clamp(min=0.1), torch.nan))


def _shared_shapes(windows: Tensor, rank: int) -> Tensor:
    """`(leads, rank, width)` right singular vectors, with odd beats weighted down."""
    windows = windows.detach()
    distance = (windows - windows.median(dim=1, keepdim=True).values).norm(dim=2, keepdim=True)
    usual = distance.quantile(0.75, dim=1, keepdim=True)
    weighted = windows * (usual / distance).nan_to_num(1).clamp(max=1).square()
    # With few beats, further shapes would be those of single fetal complexes.
    rank = min(rank, 1 + windows.shape[1] // 15)
    mixes = torch.linalg.eigh((weighted @ weighted.mT).double()).eigenvectors[..., -rank:]
    return torch.nn.functional.normalize(mixes.mT.to(windows) @ weighted, dim=2)
