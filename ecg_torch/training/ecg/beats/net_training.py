"""Train a net on labelled rows under Lightning."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn
from torch.nn.functional import cross_entropy
from torch.utils.data import DataLoader

from ecg_torch.errors import EcgTorchError
from ecg_torch.training.runs.run import Run
from ecg_torch.training.runs.schema import FitSettings

_SMALLEST_CLASS_SHARE = 0.01  # a class of a few beats gets no more weight than one of this share
_SPARE_STEPS = 4  # of the schedule, so that even a fit of few steps ends at a useful rate


class NetTraining(LightningModule):
    """Minimises class-weighted cross-entropy. A batch is row numbers; `logits` looks them up."""

    def __init__(
        self,
        learners: Iterable[nn.Module],
        logits: Callable[[Tensor, torch.dtype], Tensor],
        labels: Tensor,
        n_classes: int,
        fit: FitSettings,
        name: str,
    ) -> None:
        super().__init__()
        self.learners = nn.ModuleList(learners)
        self.logits = logits
        self.labels = labels
        self.weights = class_weights(labels, n_classes, fit.class_balance)
        self.fit = fit
        self.name = name

    def training_step(self, rows: Tensor) -> Tensor:
        dtype = torch.get_default_dtype()  # which the Trainer's precision sets
        logits = self.logits(rows, dtype).to(dtype)
        loss = weighted_loss(logits, self.labels[rows], self.weights.to(dtype))
        if self.logger:
            self.log(f"{self.name}/loss", loss, on_step=False, on_epoch=True, batch_size=len(rows))
        return loss

    def configure_optimizers(self) -> Any:
        rate, steps = self.fit.learning_rate, int(self.trainer.estimated_stepping_batches)
        fused = not self.trainer.gradient_clip_val  # under mixed precision it cannot clip
        optimiser = torch.optim.AdamW(
            self.parameters(), rate, weight_decay=self.fit.weight_decay, fused=fused
        )
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimiser, rate, total_steps=steps + _SPARE_STEPS
        )
        return [optimiser], [{"scheduler": schedule, "interval": "step"}]

    def run_on(self, run: Run, epochs: int) -> None:
        loader: DataLoader[int] = DataLoader(
            torch.arange(len(self.labels)).numpy(),  # type: ignore[arg-type]
            self.fit.batch_size,
            shuffle=True,
            collate_fn=torch.tensor,
            generator=torch.Generator().manual_seed(run.seed),
        )
        run.fit(self, loader, name=self.name, epochs=epochs)


def weighted_loss(logits: Tensor, labels: Tensor, weights: Tensor) -> Tensor:
    """Cross-entropy of `(n, classes)` logits, or its mean over `(n, classes, members)`."""
    if logits.shape[1:2] != weights.shape:
        raise EcgTorchError(
            f"The model returned shape {tuple(logits.shape)}. It must return a score for each of "
            f"the {len(weights)} classes."
        )
    targets = labels if logits.ndim == 2 else labels[:, None].expand(-1, logits.shape[2])
    return cross_entropy(logits, targets, weights)


def class_weights(labels: Tensor, n_classes: int, balance: float) -> Tensor:
    """Each class's share to the power of minus `balance`."""
    shares = labels.bincount(minlength=n_classes) / len(labels)
    return shares.clamp(min=_SMALLEST_CLASS_SHARE) ** -balance
