"""Bring a lead to a detector's working rate, and split it into bands.

All filters are FIR, so a huge spike or the edge of a chunk disturbs only its own surroundings.
"""

from fractions import Fraction
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.dsp.resample import resample

_FILTER_S = 0.48
_KAISER_BETA = 5.0
_BLOCK = 32


def working_ratio(fs: float, rate: float) -> Fraction:
    """A simple fraction near `rate / fs`, so that chunks can start on a shared sample."""
    return Fraction(rate / fs).limit_denominator(max(64, round(2 * fs / rate)))


def split_bands(lead: Tensor, fs: float, rate: float, *bands: tuple[float, float]) -> Tensor:
    """Return `(bands, time)` at about `rate` hertz, each band given by its half-gain edges."""
    ratio = working_ratio(fs, rate)
    x = resample(lead, ratio.denominator, ratio.numerator)
    weights = torch.from_numpy(_band_matrices(rate, bands)).to(x)
    half = (weights.shape[1] - _BLOCK) // 2
    padded = pad(x[None], (half, half + -len(x) % _BLOCK), "replicate")[0]
    blocks = padded.unfold(0, weights.shape[1], _BLOCK)
    # The filters pass no offset, and taking it off first spares float32 the rounding.
    blocks = (blocks - blocks[:, half, None]).contiguous()
    return torch.bmm(blocks.expand(len(bands), -1, -1), weights).flatten(1)[:, : len(x)]


def to_samples(positions: Tensor, fs: float, rate: float) -> Tensor:
    """Convert positions in the output of `split_bands` to samples of its input."""
    return (positions.double() / float(working_ratio(fs, rate))).round().long()


def peak_offsets(x: Tensor, peaks: Tensor) -> Tensor:
    """How far the vertex of a parabola through each extremum lies from it, in samples."""
    before, after = x[(peaks - 1).clamp(min=0)], x[(peaks + 1).clamp(max=len(x) - 1)]
    return ((before - after) / (2 * (before + after - 2 * x[peaks]))).nan_to_num().clamp(-0.5, 0.5)


@lru_cache(maxsize=16)
def _band_matrices(rate: float, bands: tuple[tuple[float, float], ...]) -> np.ndarray:
    half = round(_FILTER_S * rate / 2)
    lags = np.arange(-half, half + 1)

    def low_pass(cutoff: float) -> np.ndarray:
        taps = np.sinc(2 * cutoff / rate * lags) * np.kaiser(len(lags), _KAISER_BETA)
        return taps / taps.sum()

    filters = np.stack([np.pad(low_pass(high) - low_pass(low), 1) for low, high in bands])
    tap = np.arange(_BLOCK + 2 * half)[:, None] - np.arange(_BLOCK) + 1
    return np.ascontiguousarray(filters[:, tap.clip(0, len(lags) + 1)])
