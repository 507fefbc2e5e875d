"""Put features on one scale."""

from typing import Self

import torch
from torch import Tensor, nn


class Standardizer(nn.Module):
    """Zero mean and unit variance a column. A constant column becomes zero."""

    mean: Tensor
    scale: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("mean", torch.empty(0))
        self.register_buffer("scale", torch.empty(0))

    @torch.no_grad()
    def fit(self, x: Tensor) -> Self:
        deviation, self.mean = torch.std_mean(x, dim=0, correction=0)
        rounding = 4 * torch.finfo(x.dtype).eps * self.mean.abs()
        self.scale = deviation.where(deviation > rounding, 1)
        return self

    def forward(self, x: Tensor) -> Tensor:
        return (x - self.mean) / self.scale
