"""Gaussian mixtures fitted by EM, and the removal of beats that they find unlikely."""

import math
from typing import Self

import torch
from torch import Tensor, nn

_MOST_COMPONENTS, _SAMPLES_PER_COMPONENT = 8, 50  # in the mixture of a class


class GaussianMixture(nn.Module):
    """A mixture of Gaussians with diagonal covariance.

    Args:
        components: Their number.
        iterations: Of expectation and maximisation.
        floor: Is added to each variance.
    """

    weights: Tensor
    means: Tensor
    variances: Tensor

    def __init__(self, components: int, *, iterations: int = 50, floor: float = 1e-2) -> None:
        super().__init__()
        self.components = components
        self.iterations = iterations
        self.floor = floor
        for name in ("weights", "means", "variances"):
            self.register_buffer(name, torch.empty(0))

    @torch.no_grad()
    def fit(self, x: Tensor, *, seed: int) -> Self:
        """Fit by expectation and maximisation.

        Args:
            x: `(rows, features)` values.
            seed: Of the first means.

        Returns:
            This module, fitted.
        """
        order = torch.randperm(len(x), generator=torch.Generator().manual_seed(seed), device="cpu")
        self.means = x[order[: self.components].to(x.device)]
        self.variances = (x.var(dim=0, correction=0) + self.floor).expand_as(self.means)
        self.weights = x.new_full((len(self.means),), 1 / len(self.means))
        for _ in range(self.iterations):
            shares = self._joint_log_density(x).softmax(dim=1).T
            counts = shares.sum(dim=1, keepdim=True) + 1e-9
            self.weights, self.means = counts[:, 0] / len(x), shares @ x / counts
            spread = shares @ x.square() / counts - self.means.square()
            self.variances = spread.clamp(min=0) + self.floor
        return self

    def forward(self, x: Tensor) -> Tensor:
        """Score rows.

        Args:
            x: `(rows, features)` values.

        Returns:
            `(rows,)` log-densities.
        """
        return self._joint_log_density(x).logsumexp(dim=1)

    def _joint_log_density(self, x: Tensor) -> Tensor:
        precisions = 1 / self.variances
        constant = self.means.square() * precisions + (2 * math.pi * self.variances).log()
        quadratic = x.square() @ precisions.T - 2 * x @ (self.means * precisions).T
        return self.weights.log() - (quadratic + constant.sum(dim=1)) / 2


def find_outliers(x: Tensor, labels: Tensor, *, share: float, seed: int) -> Tensor:
    """Mark the `share` of each class that its own mixture finds least likely."""
    outliers = torch.zeros_like(labels, dtype=torch.bool)
    for label in labels.unique():
        members = (labels == label).nonzero()[:, 0]
        if count := int(share * len(members)):
            size = min(_MOST_COMPONENTS, max(1, len(members) // _SAMPLES_PER_COMPONENT))
            density = GaussianMixture(size).fit(x[members], seed=seed)(x[members])
            outliers[members[density.argsort(stable=True)[:count]]] = True
    return outliers
