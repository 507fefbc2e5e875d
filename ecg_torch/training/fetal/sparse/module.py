"""Fit SL0's step sizes and sigmas by gradient through the unrolled solver."""

from collections.abc import Sequence
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from ecg_torch.sparse.codec import CompressedSensing


def block_prd(blocks: Tensor, recovered: Tensor) -> Tensor:
    """Each block's root-mean-square difference, as a fraction of its own root mean square."""
    return (recovered - blocks).norm(dim=-1) / blocks.norm(dim=-1)


class ScheduleLearner(LightningModule):
    """The codecs differ in compression and share one solver, so one schedule serves them all."""

    def __init__(self, codecs: Sequence[CompressedSensing], learning_rate: float) -> None:
        super().__init__()
        self.codecs = nn.ModuleList(codecs)
        self.learning_rate = learning_rate

    def training_step(self, blocks: Tensor) -> Tensor:
        loss = torch.stack(
            [block_prd(blocks, codec(blocks)).mean() for codec in self.codecs]
        ).mean()
        self.log("train/prd", loss, on_step=False, on_epoch=True)
        return loss

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        # A coefficient near a sigma can make one batch's gradient very large.
        nn.utils.clip_grad_norm_(self.parameters(), 0.1)

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.Adam(self.parameters(), self.learning_rate)
        decay = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, self.trainer.max_epochs or 1)
        return [optimizer], [decay]
