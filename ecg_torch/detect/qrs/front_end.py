"""Bring a lead to a detector's working rate, and split it into bands.

All filters are FIR, so a huge spike or the edge of a chunk disturbs only its own surroundings.
They are shorter than those of `dsp.resample`, whose flat pass band a detector does not need.
"""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

_BAND_FILTER_S = 0.48
_KAISER_BETA = 5.0
_ZERO_CROSSINGS = 5
_LEAKAGE, _ROUNDING, _QUARTER_CYCLE_S = 2e-3, 5e-7, 0.005
_BLOCK = 16  # outputs a row, at least


def working_ratio(fs: float, rate: float) -> Fraction:
    """A simple fraction near `rate / fs`, so that chunks can start on a shared sample."""
    return Fraction(rate / fs).limit_denominator(max(64, round(2 * fs / rate)))


def split_bands(lead: Tensor, fs: float, rate: float, *bands: tuple[float, float]) -> list[Tensor]:
    """Return each band, given by its half-gain edges, at about `rate` hertz."""
    ratio = working_ratio(fs, rate)
    if ratio != 1:
        count = -(-len(lead) * ratio.numerator // ratio.denominator)
        [lead] = _filter_blocks(lead, count, *_resampling_matrix(ratio))
    return _filter_blocks(lead, len(lead), *_band_matrices(rate, bands))


def chunk_grid(fs: float, rate: float, period: int = 1) -> int:
    """The shift of the input that moves the output by whole `period`s, with the same rounding."""
    ratio = working_ratio(fs, rate)
    shift = (math.lcm(period, _band_step(rate)) / ratio).numerator
    return math.lcm(shift, _resampling_matrix(ratio)[1])


def to_samples(positions: Tensor, fs: float, rate: float) -> Tensor:
    """Convert positions in the output of `split_bands` to samples of its input."""
    return (positions.double() / float(working_ratio(fs, rate)) + 0.499).floor().long()


def peak_offsets(x: Tensor, peaks: Tensor) -> Tensor:
    """How far the vertex of a parabola through each extremum lies from it, in samples."""
    before, after = x[(peaks - 1).clamp(min=0)], x[(peaks + 1).clamp(max=len(x) - 1)]
    return ((before - after) / (2 * (before + after - 2 * x[peaks]))).nan_to_num().clamp(-0.5, 0.5)


def filter_residue(lead: Tensor, fs: float, rate: float, peaks: Tensor) -> Tensor:
    """What hum and rounding can leave in a band. Scaled up, that can look like a rhythm."""
    first = to_samples(peaks, fs, rate).clamp_(max=len(lead) - 1)
    step = max(1, round(_QUARTER_CYCLE_S * fs))
    here, *later = (lead[(first + k * step).clamp_(max=len(lead) - 1)] for k in range(3))
    return _LEAKAGE * sum((x - here).abs() for x in later) + _ROUNDING * here.abs()


def _filter_blocks(
    x: Tensor, count: int, matrices: np.ndarray, step: int, before: int
) -> list[Tensor]:
    """Apply `(filters, inputs, outputs)` matrices every `step` samples."""
    weights = torch.from_numpy(matrices).to(x)
    rows, shifts = -(-count // weights.shape[2]), -(-weights.shape[1] // step)
    padded = x.new_empty((rows + shifts) * step)
    stop = before + len(x)
    padded[before:stop] = x
    # Mirrored, a complex that an end cuts in half still looks like one; held, it would be a step.
    padded[:before] = x[torch.arange(before, 0, -1, device=x.device).clamp(max=len(x) - 1)]
    padded[stop:] = x[(len(x) - 2 - torch.arange(len(padded) - stop, device=x.device)).clamp(min=0)]
    blocks, outputs = padded.view(-1, step), []
    for matrix in weights:
        first, *later = matrix.split(step)
        output = blocks[:rows] @ first
        for shift, part in enumerate(later, start=1):
            output.addmm_(blocks[shift : shift + rows, : len(part)], part)
        outputs.append(output.view(-1)[:count])
    return outputs


@lru_cache(maxsize=16)
def _resampling_matrix(ratio: Fraction) -> tuple[np.ndarray, int, int]:
    repeat = -(-_BLOCK // ratio.numerator)
    step, spacing = ratio.denominator * repeat, max(1.0, float(1 / ratio))
    before = int(_ZERO_CROSSINGS * spacing)
    outputs = np.arange(ratio.numerator * repeat) / float(ratio)
    lags = (np.arange(-before, step + before)[:, None] - outputs) / spacing
    window = np.i0(_KAISER_BETA * np.sqrt((1 - (lags / _ZERO_CROSSINGS) ** 2).clip(0))) - 1
    taps = np.sinc(lags) * window
    return (taps / taps.sum(axis=0))[None], step, before


@lru_cache(maxsize=16)
def _band_matrices(
    rate: float, bands: tuple[tuple[float, float], ...]
) -> tuple[np.ndarray, int, int]:
    half = round(_BAND_FILTER_S * rate / 2)
    lags = np.arange(-half, half + 1)

    def low_pass(cutoff: float) -> np.ndarray:
        if not cutoff:
            return np.zeros(len(lags))
        taps = np.sinc(2 * cutoff / rate * lags) * np.kaiser(len(lags), _KAISER_BETA)
        return taps / taps.sum()

    filters = np.stack([np.pad(low_pass(high) - low_pass(low), 1) for low, high in bands])
    step = _band_step(rate)
    tap = np.arange(step + 2 * half)[:, None] - np.arange(step) + 1
    return np.ascontiguousarray(filters[:, tap.clip(0, len(lags) + 1)]), step, half


def _band_step(rate: float) -> int:
    return round(rate / 2)
