"""Per-class scores from a confusion matrix."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torchmetrics import Metric

from ecg_torch.learn.agreement import cohen_kappa, confusion_counts


class ClassScores(Metric):
    """Accuracy, kappa, and each class's sensitivity, precision, specificity and F1.

    The label -1 means no beat: as a prediction it is a missed beat and as the truth a false one,
    and both count as errors. A ratio with nothing to count is 0; `support` tells that case apart.

    Args:
        classes: The names of the labels.
    """

    full_state_update = False
    counts: Tensor

    def __init__(self, classes: Sequence[str]) -> None:
        # Runs gather their ranks' results themselves.
        super().__init__(sync_on_compute=False)
        self.classes = tuple(classes)
        size = len(self.classes) + 1
        self.add_state("counts", torch.zeros(size, size, dtype=torch.long), dist_reduce_fx="sum")

    def update(self, predicted: Tensor, true: Tensor) -> None:
        """Add beats.

        Args:
            predicted: `(beats,)` indices into `classes`, or -1.
            true: Likewise.
        """
        size = len(self.counts)
        self.counts += confusion_counts(predicted % size, true % size, size).to(self.counts)

    def compute(self) -> dict[str, Any]:
        """Score all beats.

        Returns:
            `accuracy`, `kappa`, `balanced_accuracy` and the `confusion` matrix with the truth in
            rows; and by class `sensitivity`, `precision`, `specificity`, `f1`, `support`, `missed`
            and `false`. Ratios are fractions.
        """
        counts = self.counts.double()
        total = counts.sum()
        hits, support, called = counts.diag()[:-1], counts.sum(1)[:-1], counts.sum(0)[:-1]
        sensitivity = hits / support.clamp(min=1)
        others = total - support
        per_class = {
            "sensitivity": sensitivity,
            "precision": hits / called.clamp(min=1),
            "specificity": (others - called + hits) / others.clamp(min=1),
            "f1": 2 * hits / (support + called).clamp(min=1),
            "support": support.long(),
            "missed": self.counts[:-1, -1],
            "false": self.counts[-1, :-1],
        }
        return {
            "accuracy": float(hits.sum() / total.clamp(min=1)),
            "kappa": float(cohen_kappa(counts)),
            "balanced_accuracy": float(sensitivity.sum() / (support > 0).sum().clamp(min=1)),
            **{
                name: dict(zip(self.classes, values.tolist(), strict=True))
                for name, values in per_class.items()
            },
            "confusion": self.counts[:-1, :-1].tolist(),
        }
