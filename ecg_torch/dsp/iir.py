"""Differentiable IIR filtering that matches SciPy."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.devices import full_precision
from ecg_torch.dsp.shapes import as_rows, large_empty, map_row_chunks, suits_the_host
from ecg_torch.dsp.state_space import (
    BLOCK,
    BlockFilter,
    design_blocks,
    filter_blocks,
    filter_blocks_both_ways,
)
from ecg_torch.errors import EcgTorchError
from ecg_torch.recording import check_rate


@full_precision()
def sosfilt(sos: Any, x: Tensor) -> Tensor:
    """Filter forward from rest, as SciPy's function of this name does.

    Args:
        sos: `(sections, 6)` second-order sections in SciPy's layout, as an array or a tensor.
        x: `(..., time)` samples.

    Returns:
        Samples of the same shape and unit.

    Examples:
        >>> sosfilt([[1, 0, 0, 1, -0.5, 0]], torch.tensor([1.0, 0.0, 0.0]))
        tensor([1.0000, 0.5000, 0.2500])
    """
    rows, length = as_rows(x), x.shape[-1]
    if rows.numel() == 0:
        return rows.view(x.shape)
    design = _design(_as_sections(sos), rows)

    def run(chunk: Tensor) -> Tensor:
        blocks = pad(chunk, (0, -length % BLOCK)).unflatten(1, (-1, BLOCK))
        return filter_blocks(design, blocks).flatten(1)[:, :length]

    return map_row_chunks(run, rows).reshape(x.shape)


@full_precision()
def sosfiltfilt(sos: Any, x: Tensor) -> Tensor:
    """Filter forward and backward, for zero phase, with SciPy's odd extension at the edges.

    A signal shorter than that extension, which SciPy refuses, is extended as far as it can be.

    Args:
        sos: `(sections, 6)` second-order sections in SciPy's layout, as an array or a tensor.
        x: `(..., time)` samples.

    Returns:
        Samples of the same shape and unit.
    """
    rows, length = as_rows(x), x.shape[-1]
    if rows.numel() == 0:
        return rows.view(x.shape)
    sections = _as_sections(sos)
    design = _design(sections, rows)
    first_order = min(int((sections[:, column] == 0).sum()) for column in (2, 5))
    edge = min(3 * (2 * len(sections) + 1 - first_order), length - 1)
    if edge and suits_the_host(rows, sections):
        from ecg_torch.dsp.host.iir import filter_both_ways

        out, coefficients = large_empty(rows, *rows.shape), sections.detach().cpu().double()
        filter_both_ways(coefficients.numpy(), rows.detach().numpy(), edge, out.numpy())
        return out.view(x.shape)
    lead_in = -(length + 2 * edge) % BLOCK

    def run(chunk: Tensor) -> Tensor:
        before = 2 * chunk[:, :1] - chunk[:, 1 : edge + 1].flip(1)
        after = 2 * chunk[:, -1:] - chunk[:, length - 1 - edge : -1].flip(1)
        # Starting from rest at the first value is SciPy's steady start, and spares float32 the
        # offset of raw ADC counts.
        level = before[:, :1] if edge else chunk[:, :1]
        extended = torch.cat([level.expand(-1, lead_in), before, chunk, after], dim=1).sub_(level)
        both = filter_blocks_both_ways(design, extended.unflatten(1, (-1, BLOCK))).flatten(1)
        return both.add_(level * design.dc_gain**2)[:, lead_in + edge :][:, :length]

    return map_row_chunks(run, rows).reshape(x.shape)


def butterworth(
    x: Tensor,
    fs: float,
    *,
    low: float | None = None,
    high: float | None = None,
    order: int = 2,
    zero_phase: bool = True,
) -> Tensor:
    """Apply a Butterworth band-pass, low-pass or high-pass.

    Args:
        x: `(..., time)` samples.
        fs: Their rate in hertz.
        low: The lower edge in hertz; None for a low-pass.
        high: The upper edge in hertz; None for a high-pass.
        order: As in SciPy's `butter`.
        zero_phase: Filters forward and backward.

    Returns:
        Samples of the same shape and unit.
    """
    sos = _butterworth_sections(check_rate(fs), low, high, order)
    return sosfiltfilt(sos, x) if zero_phase else sosfilt(sos, x)


def check_cutoff(cutoff: float, fs: float) -> None:
    """Refuse a cut-off that the sampling rate cannot carry."""
    if not 0 < cutoff < math.inf:
        raise EcgTorchError(f"A filter's cut-off must be a positive frequency, not {cutoff}.")
    if cutoff >= fs / 2:
        raise EcgTorchError(
            f"A sampling rate of {fs:g} Hz is too low for a filter at {cutoff:g} Hz, which needs "
            f"more than {2 * cutoff:g} Hz. Check the rate."
        )


@lru_cache(maxsize=128)
def _butterworth_sections(fs: float, low: float | None, high: float | None, order: int) -> Any:
    from scipy.signal import butter  # slow to import, so only when needed

    cutoffs = [cutoff for cutoff in (low, high) if cutoff is not None]
    if not cutoffs or cutoffs != sorted(set(cutoffs)):
        raise EcgTorchError(f"Give low, high or both, with low < high; got {low} and {high}.")
    for cutoff in cutoffs:
        check_cutoff(cutoff, fs)
    kind = "lowpass" if low is None else "highpass" if high is None else "bandpass"
    return butter(order, np.squeeze(cutoffs), kind, fs=fs, output="sos")


def _as_sections(sos: Any) -> Tensor:
    if not isinstance(sos, Tensor):
        sos = torch.from_numpy(np.array(sos, dtype=np.float64))
    if sos.ndim != 2 or sos.shape[1] != 6 or len(sos) == 0:
        raise EcgTorchError(
            f"sos has shape {tuple(sos.shape)}, not (sections, 6). Design it with output='sos'."
        )
    return sos


def _design(sos: Tensor, like: Tensor) -> BlockFilter:
    if sos.requires_grad and torch.is_grad_enabled():
        return design_blocks(sos, like.dtype, like.device)
    return _cached_design(tuple(map(tuple, sos.tolist())), like.dtype, like.device)


@lru_cache(maxsize=128)
def _cached_design(sos: tuple, dtype: torch.dtype, device: torch.device) -> BlockFilter:
    # Tensors made in inference mode could not serve a later call that needs gradients.
    with torch.inference_mode(False):
        return design_blocks(torch.tensor(sos, dtype=torch.float64, device="cpu"), dtype, device)
