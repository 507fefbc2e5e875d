"""Find and bridge stretches of missing samples."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.dsp.ragged import positions_of


def true_runs(mask: Tensor) -> Tensor:
    """The `(n, 2)` first and stop position of each run of True in `(time,)` or `(rows, time)`."""
    padded = pad(mask, (1, 1))
    return positions_of(padded[..., 1:] != padded[..., :-1]).view(-1, 2)


def fill_gaps(x: Tensor) -> Tensor:
    """Draw straight lines over non-finite samples. Ends are held; an empty lead becomes zero."""
    if x.detach().sum().isfinite():
        return x
    known, length = x.isfinite(), x.shape[-1]
    position = torch.arange(length, device=x.device).expand_as(x)
    previous = position.where(known, -1).cummax(dim=-1).values
    following = position.where(known, length).flip(-1).cummin(dim=-1).values.flip(-1)
    previous = previous.where(previous >= 0, following).clamp(max=length - 1)
    following = following.where(following < length, previous)
    values = x.where(known, 0)
    share = ((position - previous) / (following - previous).clamp(min=1)).to(x.dtype)
    return torch.lerp(values.gather(-1, previous), values.gather(-1, following), share)
