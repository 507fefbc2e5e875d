"""Filters that score each feature by itself against the labels."""

from typing import Literal, get_args

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from ecg_torch.errors import check_choice

Criterion = Literal["nmi", "correlation"]
_BINS = 16


def rank_features(x: Tensor, labels: Tensor, criterion: Criterion = "nmi") -> Tensor:
    """Order features by what each alone tells of the class.

    Args:
        x: `(rows, features)` values.
        labels: The `(rows,)` class of each, from 0.
        criterion: Normalised mutual information, or correlation.

    Returns:
        `(features,)` column indices, the most informative first.
    """
    check_choice("ranking", criterion, get_args(Criterion))
    score = normalised_mutual_information if criterion == "nmi" else class_correlation
    return score(x, labels).argsort(descending=True, stable=True)


def class_correlation(x: Tensor, labels: Tensor) -> Tensor:
    """Each feature's largest absolute correlation with membership of a class."""
    membership = one_hot(labels).to(x)
    x, membership = x - x.mean(dim=0), membership - membership.mean(dim=0)
    norms = x.norm(dim=0)[:, None] * membership.norm(dim=0)
    return (x.T @ membership / norms.clamp(min=1e-12)).abs().amax(dim=1)


def quantile_bins(x: Tensor) -> Tensor:
    """Number each column's values by bins of equal count, as `(features, n)`."""
    columns = x.T.contiguous()
    ranks = torch.arange(1, _BINS, device=x.device) * len(x) // _BINS
    return torch.searchsorted(columns.sort(dim=1).values[:, ranks].contiguous(), columns)


def normalised_mutual_information(x: Tensor, labels: Tensor) -> Tensor:
    """Mutual information of each binned feature and the labels, over their mean entropy."""
    n_classes = int(labels.max()) + 1
    cells = quantile_bins(x) * n_classes + labels
    joint = x.new_zeros(x.shape[1], _BINS * n_classes).scatter_add_(1, cells, torch.ones_like(x.T))
    joint = (joint / len(x)).unflatten(1, (_BINS, n_classes))
    separate = torch.special.entr(torch.cat([joint.sum(dim=1), joint.sum(dim=2)], 1)).sum(dim=1)
    together = torch.special.entr(joint).sum(dim=(1, 2))
    return 2 * (separate - together) / separate.clamp(min=1e-12)
