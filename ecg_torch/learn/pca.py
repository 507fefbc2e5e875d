"""Principal component analysis."""

from typing import Self

import torch
from torch import Tensor, nn


class PCA(nn.Module):
    """Principal component analysis.

    Args:
        components: The number of axes to keep.
    """

    mean: Tensor
    axes: Tensor

    def __init__(self, components: int) -> None:
        super().__init__()
        self.components = components
        self.register_buffer("mean", torch.empty(0))
        self.register_buffer("axes", torch.empty(0))

    @torch.no_grad()
    def fit(self, x: Tensor) -> Self:
        """Find the mean and the axes.

        Args:
            x: `(rows, features)` values.

        Returns:
            This module, fitted.
        """
        self.mean = x.mean(dim=0)
        deviations = (x - self.mean).double()
        axes = torch.linalg.eigh(deviations.T @ deviations).eigenvectors.flip(1)
        axes = axes[:, : self.components]
        # An axis's sign is arbitrary; fixing it makes fits comparable across devices.
        self.axes = (axes * axes.gather(0, axes.abs().argmax(dim=0, keepdim=True)).sign()).to(x)
        return self

    def forward(self, x: Tensor) -> Tensor:
        """Project rows on the axes.

        Args:
            x: `(rows, features)` values.

        Returns:
            `(rows, components)` coordinates.
        """
        return (x - self.mean) @ self.axes
