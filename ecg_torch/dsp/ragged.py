"""Events, such as beats, in the rows of a batch, where each row has another number of them.

The *position* of an event is `row * ROW + sample`, so that of the first row is just its sample.
Rows lie so far apart that sorting, searching and distances treat one flat list of positions as they
would each row's own. `Padding` turns such a list into a matrix, for steps that need neighbours.
"""

from typing import NamedTuple

import torch
from torch import Tensor

ROW = 2**40  # more samples than any recording has


def split_positions(positions: Tensor) -> tuple[Tensor, Tensor]:
    """The row and the sample of each. A sample may lie a little before the start of its row.

    >>> split_positions(torch.tensor([7, ROW - 2, ROW + 5]))
    (tensor([0, 1, 1]), tensor([ 7, -2,  5]))
    """
    row = (positions + ROW // 2) // ROW
    return row, positions.sub(row, alpha=ROW)


def join_positions(row: Tensor, sample: Tensor) -> Tensor:
    return sample.add(row, alpha=ROW)


def positions_of(mask: Tensor) -> Tensor:
    """Where a `(time,)` or `(rows, time)` mask is true."""
    found = mask.nonzero()
    return found[:, 0] if mask.ndim == 1 else join_positions(*found.T)


def row_bounds(x: Tensor) -> Tensor:
    """The `(rows, 2)` first and stop position of each row of `(rows, time)`."""
    starts = torch.arange(len(x), device=x.device) * ROW
    return torch.stack([starts, starts + x.shape[1]], dim=1)


def clamp_to_rows(positions: Tensor, length: int) -> Tensor:
    row, sample = split_positions(positions)
    return join_positions(row, sample.clamp(0, length - 1))


def in_each_lead(positions: Tensor, leads: int) -> Tensor:
    """From positions in recordings to `(leads, ...)` positions in their flattened leads."""
    recording, sample = split_positions(positions)
    lead = torch.arange(leads, device=positions.device).view(-1, *[1] * positions.ndim)
    return join_positions(recording * leads + lead, sample)


def windows_at(x: Tensor, positions: Tensor, before: int, after: int, step: int = 1) -> Tensor:
    """`(..., before + after)` samples of `(rows, time)` around `(...)` positions, or every `step`th
    of those. The ends are held."""
    (row, sample), length = split_positions(positions[..., None]), x.shape[-1]
    index = (sample + torch.arange(-before, after, step, device=x.device)).clamp_(0, length - 1)
    return x.flatten().index_select(0, index.add_(row, alpha=length).flatten()).view(index.shape)


def values_at(x: Tensor, positions: Tensor) -> Tensor:
    return windows_at(x, positions, 0, 1)[..., 0]


def sum_by_row(values: Tensor, positions: Tensor, rows: int) -> Tensor:
    """The `(rows,)` sums of a value for each position."""
    values = values.double()
    return values.new_zeros(rows).index_add_(0, split_positions(positions)[0], values)


def hold_last(x: Tensor, counts: Tensor) -> Tensor:
    """Repeat the last of each row's `counts` values in the rest of `(rows, most)`."""
    index = torch.arange(x.shape[1], device=x.device).minimum(counts[:, None] - 1)
    return x.gather(1, index.clamp(min=0))


def is_filled(counts: Tensor, most: int) -> Tensor:
    """The `(rows, most)` places that hold one of each row's `counts` values."""
    return torch.arange(most, device=counts.device) < counts[:, None]


class Padding(NamedTuple):
    """Lays a value for each event out as `(rows, most)`, and back.

    >>> padding = Padding.of(torch.tensor([3, 8, ROW + 1]), 2)
    >>> padding.pad(torch.tensor([5, 6, 7]), 0).tolist()
    [[5, 6], [7, 0]]
    """

    counts: Tensor
    is_filled: Tensor
    event_at: Tensor
    place_of: Tensor

    @classmethod
    def of(cls, positions: Tensor, rows: int | None = None) -> "Padding":
        """For one or more sorted positions. By default the last one lies in the last row."""
        row = split_positions(positions)[0]
        rows = rows or int(row[-1]) + 1
        firsts = torch.searchsorted(row, torch.arange(rows + 1, device=row.device))
        counts = firsts.diff()
        most = int(counts.max())
        event_at = (firsts[:-1, None] + torch.arange(most, device=row.device)).minimum(
            firsts[1:, None] - 1
        )
        place_of = torch.arange(len(row), device=row.device) - firsts[row] + row * most
        return cls(counts, is_filled(counts, most), event_at.clamp(min=0), place_of)

    def pad(self, values: Tensor, fill: float | None = None) -> Tensor:
        """Without a `fill`, a row's last value is repeated, and an empty row gets another's."""
        padded = values[self.event_at]
        is_empty = ~self.is_filled[(..., *[None] * (values.ndim - 1))]
        return padded if fill is None else padded.masked_fill(is_empty, fill)

    def unpad(self, padded: Tensor) -> Tensor:
        return padded.flatten(0, 1)[self.place_of]
