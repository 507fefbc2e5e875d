"""Agreement between predicted and true labels, for a batch of candidates at once."""

import torch
from torch import Tensor


def confusion_counts(predicted: Tensor, true: Tensor, n_classes: int) -> Tensor:
    """Count `(..., n)` predictions into `(..., true class, predicted class)`."""
    cells = true * n_classes + predicted
    counts = cells.new_zeros(*cells.shape[:-1], n_classes**2)
    return counts.scatter_add_(-1, cells, torch.ones_like(cells)).unflatten(-1, (n_classes,) * 2)


def cohen_kappa(counts: Tensor) -> Tensor:
    """Kappa of `(..., classes, classes)` confusion counts; 0 where chance explains everything."""
    shares = counts.double() / counts.sum((-2, -1), keepdim=True).clamp(min=1)
    observed = shares.diagonal(dim1=-2, dim2=-1).sum(-1)
    chance = (shares.sum(-1) * shares.sum(-2)).sum(-1)
    return (observed - chance) / (1 - chance).clamp(min=1e-12)
