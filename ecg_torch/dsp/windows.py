"""Cut windows out of a signal."""

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from ecg_torch.dsp.ragged import windows_at


def extract_windows(x: Tensor, centres: Tensor, before: int, after: int) -> Tensor:
    """Return `(..., len(centres), before + after)` samples, each centre at index `before`.

    Beyond its ends the signal is held at its last value.

    >>> extract_windows(torch.arange(5), torch.tensor([0, 3]), 1, 2)
    tensor([[0, 0, 1],
            [2, 3, 4]])
    """
    index = centres.to(x.device)[:, None] + torch.arange(-before, after, device=x.device)
    picked = x.index_select(-1, index.clamp_(0, x.shape[-1] - 1).flatten())
    return picked.unflatten(-1, (centres.shape[0], before + after))


def neighbourhoods(values: Tensor, reach: int) -> Tensor:
    """Each row of `(n, k)` values with `reach` rows on either side, as `(n, k, 2 * reach + 1)`."""
    position = torch.arange(values.shape[0], device=values.device)
    return extract_windows(values.T, position, reach, reach + 1).transpose(0, 1)


def banded_products(rows: Tensor, reach: int) -> Tensor:
    """`(2 * reach + 1, n)` dot products of each row with the rows on either side of it."""
    padded = pad(rows, (0, 0, reach, reach + -len(rows) % reach))
    blocks = padded[reach:-reach].unflatten(0, (-1, reach)) @ padded.unfold(0, 3 * reach, reach)
    band = pad(blocks.flatten(1), (0, reach)).unflatten(1, (reach, -1))[..., : 2 * reach + 1]
    return band.flatten(0, 1)[: len(rows)].T.contiguous()


def centres_of_energy(x: Tensor, near: Tensor, width: float, steps: int) -> Tensor:
    """How far from each position `near` the squared slope within about `width` has its centre.

    A centroid, since the peak of energy would jump between the two slopes of a wide complex.
    """
    reach = round(2 * width)
    rows = windows_at(x, near, reach + 1, reach + 2)
    energy = (rows[:, 2:] - rows[:, :-2]).square()
    offsets = torch.arange(-reach, reach + 1, device=x.device).to(x)
    shift = torch.zeros_like(energy[:, :1])
    for _ in range(steps):
        weights = energy / (1 + ((offsets - shift) / width).square().square().square())
        shift = normalize(weights, p=1, dim=1, eps=1e-30) @ offsets[:, None]
    return shift[:, 0]
