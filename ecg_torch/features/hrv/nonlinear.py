"""How predictable the NN intervals are, and how their fluctuations scale."""

import torch
from torch import Tensor

from ecg_torch.features.hrv.time_domain import known, runs_of, sdnn
from ecg_torch.features.moments import centred, detrended

_MOST_TEMPLATES, _BLOCK = 4096, 256  # runs compared in all, and at a time; the work is quadratic
_BOX_BEATS = range(4, 17)


def sample_entropy(nn_ms: Tensor, *, length: int = 2, tolerance: float = 0.2) -> Tensor:
    """Minus the logarithm of the chance that two runs which match go on to match (Richman and
    Moorman, 2000). Of more than 4,096 runs, that many are compared, evenly spread.

    Args:
        nn_ms: `(..., beats)` intervals, NaN if not normal-to-normal.
        length: The intervals in a run.
        tolerance: The greatest difference in a match, as a share of SDNN.

    Returns:
        `(...)` values; NaN where no two runs match.
    """
    runs, radius = runs_of(nn_ms, length + 1), tolerance * sdnn(nn_ms)[..., None, None]
    is_whole = runs.isfinite().all(dim=-1)
    count = is_whole.sum(dim=-1, keepdim=True)
    picks = torch.arange(min(_MOST_TEMPLATES, nn_ms.shape[-1]), device=nn_ms.device)
    picks = picks * count.clamp(min=len(picks)) // max(1, len(picks))
    order = (~is_whole).argsort(dim=-1, stable=True).gather(-1, picks)
    runs = runs.where(is_whole[..., None], torch.nan).take_along_dim(order[..., None], dim=-2)
    columns, matches = runs.movedim(-1, 0).contiguous(), count.new_zeros(2, *count.shape[:-1])
    for start in range(0, picks.shape[-1], _BLOCK):
        near = [
            (column[..., start : start + _BLOCK, None] - column[..., None, start:]).abs_() <= radius
            for column in columns
        ]
        shorter = torch.stack(near[:-1]).all(dim=0).triu_(1)
        matches += torch.stack([shorter, shorter & near[-1]]).count_nonzero(dim=(-2, -1))
    return (matches[0].to(nn_ms) / matches[1]).log().where(matches[1] > 0, torch.nan)


def dfa_alpha1(nn_ms: Tensor) -> Tensor:
    """The short-term exponent of detrended fluctuation analysis (Peng et al., 1995), from boxes of
    4 to 16 intervals that are laid end to end along each unbroken run.

    Args:
        nn_ms: `(..., beats)` intervals, NaN if not normal-to-normal.

    Returns:
        `(...)` values; NaN without a run of 16.
    """
    rows = nn_ms.reshape(nn_ms.shape[:-1].numel(), nn_ms.shape[-1])
    values, is_known = known(rows)
    index = torch.arange(rows.shape[1], device=rows.device)
    since = index - index.where(~is_known, -1).cummax(dim=1).values
    fluctuations = []
    for size in _BOX_BEATS:
        row, last = (is_known & (since % size == 0)).nonzero().T
        box = values[row[:, None], last[:, None] + torch.arange(1 - size, 1, device=rows.device)]
        residue = detrended(centred(box).cumsum(dim=1))
        parts = torch.stack([residue.square().mean(dim=1), torch.ones_like(box[:, 0])])
        total, count = rows.new_zeros(2, len(rows)).index_add(1, row, parts)
        fluctuations.append((total / count).log() / 2)
    scales = centred(rows.new_tensor(_BOX_BEATS).log())
    slopes = torch.stack(fluctuations, dim=1) @ scales / scales.square().sum()
    return slopes.where(slopes.isfinite(), torch.nan).reshape(nn_ms.shape[:-1])
