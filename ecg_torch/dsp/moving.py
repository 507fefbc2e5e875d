"""Statistics of a centred window of `width` samples, with the ends held at their last value."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.dsp.shapes import as_rows

_MEDIAN_CHUNK_VALUES = 1 << 22


def moving_average(x: Tensor, width: int) -> Tensor:
    if x.shape[-1] == 0 or width <= 1:
        return x
    rows = _hold_ends(x, width)
    # A float32 running sum would lose the signal after some minutes.
    total = pad(rows.cumsum(dim=1, dtype=torch.float64), (1, 0))
    return (total[:, width:] - total[:, :-width]).to(rows.dtype).div(width).reshape(x.shape)


def moving_max(x: Tensor, width: int) -> Tensor:
    if x.shape[-1] == 0 or width <= 1:
        return x
    rows, covered = _hold_ends(x, width), 1
    while covered < width:
        shift = min(covered, width - covered)
        rows, covered = torch.maximum(rows[:, shift:], rows[:, :-shift]), covered + shift
    return rows.reshape(x.shape)


def moving_median(x: Tensor, width: int) -> Tensor:
    """For an even `width`, the lower of the two middle values."""
    if x.shape[-1] == 0 or width <= 1:
        return x
    windows = _hold_ends(x, width).unfold(1, width, 1)
    step = max(1, _MEDIAN_CHUNK_VALUES // (width * max(len(windows), 1)))
    medians = [part.median(dim=2).values for part in windows.split(step, dim=1)]
    return torch.cat(medians, dim=1).reshape(x.shape)


def _hold_ends(x: Tensor, width: int) -> Tensor:
    return pad(as_rows(x)[:, None], (width // 2, (width - 1) // 2), "replicate")[:, 0]
