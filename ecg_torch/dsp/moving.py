"""Statistics of a centred window of `width` samples, with the ends held at their last value."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.dsp.shapes import as_rows

_MEDIAN_CHUNK_VALUES = 1 << 22
_MOST_COMPARED = 31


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


def narrow_median(values: Sequence[Tensor]) -> Tensor:
    """The median of an odd number of tensors, element by element. For a few, that beats sorting.

    Neither extreme of over half of them can be the median, so both make way for the next value.
    """
    if len(values) > _MOST_COMPARED:
        return torch.stack(list(values), dim=-1).median(dim=-1).values
    kept, waiting = list(values[: len(values) // 2 + 2]), list(values[len(values) // 2 + 2 :])
    while len(kept) > 1:
        low, high, middle = kept[0].minimum(kept[1]), kept[0].maximum(kept[1]), []
        for value in kept[2:]:
            raised = value.maximum(low)
            middle.append(raised.minimum(high))
            low, high = low.minimum(value), high.maximum(value)
        kept = [*middle, *waiting[:1]]
        del waiting[:1]
    return kept[0]


def _hold_ends(x: Tensor, width: int) -> Tensor:
    rows = as_rows(x)  # joining is several times as fast as a replicating pad
    first, last = rows[:, :1].expand(-1, width // 2), rows[:, -1:].expand(-1, (width - 1) // 2)
    return torch.cat([first, rows, last], dim=1)
