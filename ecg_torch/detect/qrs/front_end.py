"""Bring leads to a detector's working rate, and split them into bands.

All filters are FIR, so a huge spike or the edge of a chunk disturbs only its own surroundings.
They are shorter than those of `dsp.resample`, whose flat pass band a detector does not need.
"""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from ecg_torch.dsp.ragged import join_positions, split_positions, values_at, windows_at

_BAND_FILTER_S = 0.48
_KAISER_BETA = 5.0
_ZERO_CROSSINGS = 5
_LEAKAGE, _ROUNDING, _QUARTER_CYCLE_S = 2e-3, 5e-7, 0.005
_LEVEL_PROBES = 99
_BLOCK = 16  # outputs a row, at least


def working_ratio(fs: float, rate: float) -> Fraction:
    """A simple fraction near `rate / fs`, so that chunks can start on a shared sample."""
    return Fraction(rate / fs).limit_denominator(max(64, round(2 * fs / rate)))


def split_bands(x: Tensor, fs: float, rate: float, *bands: tuple[float, float]) -> list[Tensor]:
    """Return each band of `(..., time)`, given by its half-gain edges, at about `rate` hertz."""
    ratio = working_ratio(fs, rate)
    if ratio != 1:
        count = -(-x.shape[-1] * ratio.numerator // ratio.denominator)
        [x] = _filter_blocks(x, count, *_resampling_matrix(ratio))
    return _filter_blocks(x, x.shape[-1], *_band_matrices(rate, bands))


def without_offset(x: Tensor) -> Tensor:
    """Take off about the median of each row, lest a large offset swamp float32 in a low-pass."""
    return x - x[..., :: max(1, x.shape[-1] // _LEVEL_PROBES)].median(-1, keepdim=True).values


def chunk_grid(fs: float, rate: float, period: int = 1) -> int:
    """The shift of the input that moves the output by whole `period`s, with the same rounding."""
    ratio = working_ratio(fs, rate)
    shift = (math.lcm(period, _band_step(rate)) / ratio).numerator
    return math.lcm(shift, _resampling_matrix(ratio)[1])


def to_samples(times: Tensor, fs: float, rate: float) -> Tensor:
    """Convert samples of the output of `split_bands`, also fractional ones, to its input's."""
    return (times.double() / float(working_ratio(fs, rate)) + 0.499).floor().long()


def to_input_positions(positions: Tensor, fs: float, rate: float) -> Tensor:
    row, sample = split_positions(positions)
    return join_positions(row, to_samples(sample, fs, rate))


def to_working_positions(positions: Tensor, fs: float, rate: float) -> Tensor:
    row, sample = split_positions(positions)
    return join_positions(row, (sample.double() * float(working_ratio(fs, rate))).round().long())


def peak_offsets(x: Tensor, peaks: Tensor) -> Tensor:
    """How far the vertex of a parabola through each extremum lies from it, in samples."""
    return vertex_offsets(*windows_at(x, peaks, 1, 2).unbind(-1))


def vertex_offsets(before: Tensor, top: Tensor, after: Tensor) -> Tensor:
    return ((before - after) / (2 * (before + after - 2 * top))).nan_to_num().clamp(-0.5, 0.5)


def filter_residue(leads: Tensor, fs: float, rate: float, peaks: Tensor) -> Tensor:
    """What hum and rounding can leave in a band. Scaled up, that can look like a rhythm."""
    steps = max(1, round(_QUARTER_CYCLE_S * fs)) * torch.arange(3, device=peaks.device)
    here, *later = values_at(leads, to_input_positions(peaks, fs, rate) + steps[:, None])
    return _LEAKAGE * sum((x - here).abs() for x in later) + _ROUNDING * here.abs()


def _filter_blocks(
    x: Tensor, count: int, matrices: np.ndarray, step: int, before: int
) -> list[Tensor]:
    """Apply `(filters, inputs, outputs)` matrices every `step` samples of `(..., time)`."""
    weights, length = torch.from_numpy(matrices).to(x), x.shape[-1]
    shifts = -(-weights.shape[1] // step)
    width = (-(-count // weights.shape[2]) + shifts) * step
    # The rows lie end to end, so that one product serves all. What spans two of them is cut off.
    total = x.shape[:-1].numel() * width // step
    blocks = x.new_empty(total + shifts, step)
    blocks[total:] = 0
    padded, stop = blocks[:total].view(*x.shape[:-1], width), before + length
    padded[..., before:stop] = x
    # Mirrored, a complex that an end cuts in half still looks like one; held, it would be a step.
    left, right = (torch.arange(size, device=x.device) for size in (before, width - stop))
    padded[..., :before] = x[..., (before - left).clamp(max=length - 1)]
    padded[..., stop:] = x[..., (length - 2 - right).clamp(min=0)]
    outputs = []
    for matrix in weights:
        first, *later = matrix.split(step)
        output = blocks[:total] @ first
        for shift, part in enumerate(later, start=1):
            output.addmm_(blocks[shift : shift + total, : len(part)], part)
        outputs.append(output.view(*x.shape[:-1], -1)[..., :count].contiguous())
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
