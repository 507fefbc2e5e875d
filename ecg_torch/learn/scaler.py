"""Put features on one scale."""

from typing import Self

import torch
from torch import Tensor, nn

_LEAST_SPREAD = 0.1  # deviations, for a column whose quartiles coincide


class Standardizer(nn.Module):
    """Zero mean and unit variance a column. A constant column becomes zero.

    `robust` first compresses each column's tails, so that a few extreme rows do not set its scale.
    """

    mean: Tensor
    scale: Tensor
    median: Tensor
    spread: Tensor

    def __init__(self, *, robust: bool = False) -> None:
        super().__init__()
        self.robust = robust
        for name in ("median", "spread") if robust else ():
            self.register_buffer(name, torch.empty(0))
        self.register_buffer("mean", torch.empty(0))
        self.register_buffer("scale", torch.empty(0))

    @torch.no_grad()
    def fit(self, x: Tensor) -> Self:
        if self.robust:
            low, median, high = x.sort(dim=0).values[[len(x) * k // 4 for k in (1, 2, 3)]]
            spread = high - low + _LEAST_SPREAD * x.std(dim=0, correction=0)
            self.median, self.spread = median.clone(), spread.where(spread > 0, 1)
        x = self._compressed(x)
        deviation, self.mean = torch.std_mean(x, dim=0, correction=0)
        rounding = 4 * torch.finfo(x.dtype).eps * self.mean.abs()
        self.scale = deviation.where(deviation > rounding, 1)
        return self

    def forward(self, x: Tensor) -> Tensor:
        return (self._compressed(x) - self.mean) / self.scale

    def _compressed(self, x: Tensor) -> Tensor:
        return ((x - self.median) / self.spread).asinh() if self.robust else x
