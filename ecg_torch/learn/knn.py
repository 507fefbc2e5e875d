"""k nearest neighbours."""

import torch
from torch import Tensor, nn
from torch.nn.functional import one_hot

from ecg_torch.errors import EcgTorchError, check_choice

_BLOCK_DISTANCES = 1 << 21


class KNN(nn.Module):
    """A nearest-neighbour classifier.

    Args:
        k: The neighbours that vote.
        distance: "euclidean", "cityblock" or "minkowski".
        p: The exponent of "minkowski".
    """

    points: Tensor
    labels: Tensor

    def __init__(self, k: int = 9, distance: str = "euclidean", p: float = 3.0) -> None:
        super().__init__()
        exponents = {"euclidean": 2.0, "cityblock": 1.0, "minkowski": p}
        check_choice("distance", distance, exponents)
        if not (isinstance(k, int) and k >= 1 and p >= 1):
            raise EcgTorchError(f"KNN needs a whole k >= 1 and p >= 1, not k={k} and p={p}.")
        self.k, self.p = k, exponents[distance]
        self.register_buffer("points", torch.empty(0, device="cpu"))
        self.register_buffer("labels", torch.empty(0, dtype=torch.long, device="cpu"))

    @property
    def fitted(self) -> bool:
        """Whether it holds training rows."""
        return len(self.labels) > 0

    def fit(self, x: Tensor, labels: Tensor) -> "KNN":
        """Keep the training rows.

        Args:
            x: `(rows, features)` values.
            labels: The `(rows,)` class of each, from 0.

        Returns:
            This module, fitted.
        """
        if len(x) < self.k or len(x) != len(labels):
            raise EcgTorchError(
                f"KNN got {len(x)} rows and {len(labels)} labels. Give k={self.k} or more of each."
            )
        self.points, self.labels = x.detach().clone(), labels.long().clone()
        return self

    def forward(self, x: Tensor) -> Tensor:
        """Let the neighbours vote.

        Args:
            x: `(rows, features)` values.

        Returns:
            `(rows, classes)` shares of the votes.
        """
        if not self.fitted:
            raise EcgTorchError("This KNN has no points yet. Call fit first.")
        points, votes = self.points.to(x), one_hot(self.labels).to(x)
        shares = []
        for block in x.split(max(1, _BLOCK_DISTANCES // len(points))):
            distances = torch.cdist(block, points, self.p, "donot_use_mm_for_euclid_dist")
            shares.append(votes[distances.topk(self.k, largest=False).indices].mean(dim=1))
        return torch.cat(shares)
