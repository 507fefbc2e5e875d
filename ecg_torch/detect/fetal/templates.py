"""Average beats into a template over all leads, and slide it along the signal.

In the fetal and maternal stages, samples that are exactly zero are missing.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.dsp.iir import butterworth
from ecg_torch.dsp.windows import extract_windows


def band_pass(x: Tensor, fs: float, band: tuple[float, float]) -> Tensor:
    return butterworth(x, fs, low=band[0], high=band[1]) * (x != 0)


def usual_value(x: Tensor) -> Tensor:
    """The median over time of what is not missing, keeping that axis."""
    picked = x[..., :: 1 + x.shape[-1] // 5000]
    return picked.where(picked != 0, torch.nan).nanmedian(dim=-1, keepdim=True).values.nan_to_num(0)


def average_beat(x: Tensor, beats: Tensor, reach: int) -> Tensor:
    """The `(leads, 2 reach + 1)` mean beat, in which unusually large windows count less."""
    windows = extract_windows(x, beats, reach, reach + 1)
    energy = windows.square().sum(dim=2, keepdim=True)
    energy = energy.where(energy > 0, torch.nan)
    weights = (energy.nanquantile(0.75, dim=1, keepdim=True) / energy).nan_to_num(0).clamp(max=1)
    return (windows * weights).sum(dim=1) / weights.sum(dim=1).clamp(min=1)


def correlate(x: Tensor, template: Tensor) -> Tensor:
    """`(time,)`: the product of a centred template with the signal, summed over the leads."""
    width = template.shape[1]
    by_lag = template.T @ pad(x, (width // 2, width // 2))
    return by_lag.as_strided((width, x.shape[1]), (by_lag.shape[1] + 1, 1)).sum(dim=0)


def place_beats(waveforms: Tensor, beats: Tensor, before: int, length: int) -> Tensor:
    """Add up `(leads, beats, width)` waveforms, each starting `before` samples ahead of a beat."""
    width = waveforms.shape[2]
    index = (beats[:, None] + torch.arange(width, device=beats.device)).flatten()
    canvas = waveforms.new_zeros(len(waveforms), length + width)
    return canvas.index_add(1, index, waveforms.flatten(1))[:, before : before + length]


def centre_beats(x: Tensor, beats: Tensor, reach: int) -> Tensor:
    """Move all beats alike, onto the peak of their average."""
    shift = average_beat(x, beats, reach).square().sum(dim=0).argmax() - reach
    moved = beats + shift
    return moved[(moved >= 0) & (moved < x.shape[1])]


def mean_frequency(template: Tensor, fs: float) -> float:
    """The root-mean-square frequency in hertz, which is higher for a narrower complex."""
    centred = template - template.mean(dim=1, keepdim=True)
    return float((centred.diff(dim=1).norm() / centred.norm()).nan_to_num(0)) * fs / (2 * torch.pi)


def loaded_inverse(covariance: Tensor, loading: float) -> Tensor:
    """Invert `(..., leads, leads)` covariances after raising their diagonal by that share."""
    diagonal = covariance.diagonal(dim1=-2, dim2=-1)
    floor = 1e-6 * diagonal.amax(dim=-1, keepdim=True) + 1e-12
    return torch.linalg.inv(covariance + torch.diag_embed(loading * diagonal + floor))
