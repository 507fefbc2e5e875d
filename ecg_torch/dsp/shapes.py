"""Treat `(..., time)` tensors as rows, a cache-sized chunk at a time."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ecg_torch.errors import EcgTorchError

_CPU_CHUNK_SAMPLES = 1 << 19


def as_rows(x: Tensor) -> Tensor:
    """Reshape to floating-point `(rows, time)`."""
    if not isinstance(x, Tensor) or x.ndim == 0:
        raise EcgTorchError("Pass the signal as a (..., time) tensor, e.g. torch.as_tensor(x).")
    rows = x.reshape(math.prod(x.shape[:-1]), x.shape[-1])
    return rows if rows.is_floating_point() else rows.float()


def map_row_chunks(function: Callable[[Tensor], Tensor], rows: Tensor) -> Tensor:
    """Apply a row-wise function; on the CPU in chunks, so that its temporaries stay in cache."""
    step = max(1, _CPU_CHUNK_SAMPLES // max(rows.shape[1], 1))
    if rows.device.type != "cpu" or len(rows) <= step:
        return function(rows)
    return torch.cat([function(chunk) for chunk in rows.split(step)])
