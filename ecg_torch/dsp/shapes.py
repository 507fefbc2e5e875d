"""Treat `(..., time)` tensors as rows, a cache-sized chunk at a time."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.errors import EcgTorchError

BLAS_COLUMNS = 16  # products are fastest with a multiple of this, and far slower with fewer
HOST_SAMPLES = 1 << 20
_CPU_CHUNK_SAMPLES = 1 << 19
_HUGE_PAGE_VALUES = 1 << 20  # NumPy's threshold, 4 MiB


def as_rows(x: Tensor) -> Tensor:
    """Reshape to floating-point `(rows, time)`."""
    if not isinstance(x, Tensor) or x.ndim == 0:
        raise EcgTorchError("Pass the signal as a (..., time) tensor, e.g. torch.as_tensor(x).")
    rows = x.reshape(math.prod(x.shape[:-1]), x.shape[-1])
    return rows if rows.is_floating_point() else rows.float()


def suits_the_host(rows: Tensor, *coefficients: Tensor) -> bool:
    """Whether a Numba kernel may take this work, and there is enough to repay loading it."""
    needs_graph = torch.is_grad_enabled() and any(x.requires_grad for x in (rows, *coefficients))
    if needs_graph or torch.compiler.is_compiling() or type(rows) is not Tensor:
        return False
    is_plain = rows.device.type == "cpu" and rows.dtype in (torch.float32, torch.float64)
    is_long = rows.numel() >= HOST_SAMPLES and rows.shape[1] >= HOST_SAMPLES // 64
    return is_plain and is_long and not torch._C._are_functorch_transforms_active()


def map_row_chunks(function: Callable[[Tensor], Tensor], rows: Tensor) -> Tensor:
    """Apply a row-wise function that keeps the shape; on the CPU in chunks that stay in cache."""
    step = max(1, _CPU_CHUNK_SAMPLES // max(rows.shape[1], 1))
    if rows.device.type != "cpu" or len(rows) <= step:
        return function(rows)
    output = large_empty(rows, *rows.shape)
    for start in range(0, len(rows), step):
        output[start : start + step] = function(rows[start : start + step])
    return output


def large_product(left: Tensor, right: Tensor) -> Tensor:
    """`left @ right`, into a `large_empty` tensor if it is large and needs no gradient."""
    needs_graph = left.requires_grad or right.requires_grad or torch.compiler.is_compiling()
    if needs_graph or left.shape[0] * right.shape[1] < _HUGE_PAGE_VALUES:
        return left @ right
    columns = right.shape[1]
    right = pad(right, (0, -columns % BLAS_COLUMNS))
    output = large_empty(left, len(left), right.shape[1])
    step = max(1, _CPU_CHUNK_SAMPLES // left.shape[1] if left.device.type == "cpu" else len(left))
    for chunk, target in zip(left.split(step), output.split(step), strict=True):
        torch.mm(chunk, right, out=target)
    return output[:, :columns]


def large_empty(like: Tensor, *shape: int) -> Tensor:
    """NumPy asks Linux for huge pages; faulting in torch's small ones can outlast the work."""
    if like.device.type != "cpu" or like.dtype != torch.float32 or type(like) is not Tensor:
        return like.new_empty(shape)
    return torch.from_numpy(np.empty(shape, np.float32))
