"""Fit a network under Lightning to batches that are drawn anew for every step."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from numpy.random import Generator
from torch import Tensor, nn
from torch.utils.data import DataLoader

from ecg_torch.devices import full_precision
from ecg_torch.learn.dilated import FrameConv
from ecg_torch.shipped import Network
from ecg_torch.training.networks.muon import Muon
from ecg_torch.training.runs.run import Run

# The learning rate rises for so many steps, and falls to 0 over the last such share of them.
_WARM_UP_STEPS, _DECAY_SHARE = 30, 0.7
_REFINING_RATE = 0.15  # of the learning rate

Draw = Callable[[float, Generator], tuple[Tensor, ...]]


class NetworkFit(LightningModule):
    """`draw(seconds, rng)` gives a batch, and `loss(network, *batch)` its loss.

    Muon steps the convolutions' matrices, which converges far sooner than Adam alone.
    """

    def __init__(
        self,
        run: Run,
        network: nn.Module,
        draw: Draw,
        loss: Callable[..., Tensor],
        name: str,
        is_refining: bool,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.network, self.draw, self.loss, self.name = network, draw, loss, name
        self.fit, self.seed, self.is_refining = run.settings.fit, run.seed, is_refining

    def training_step(self, step: Tensor) -> None:
        epoch = self.current_epoch + self.is_refining * self.fit.epochs
        rng = np.random.default_rng([self.seed, epoch, int(step)])
        with full_precision():
            batch = self.draw(self.fit.batch_seconds, rng)
        batch = tuple(
            x.to(self.device, torch.get_default_dtype() if x.is_floating_point() else x.dtype)
            for x in batch
        )
        loss = self.loss(self.network, *batch)
        self.manual_backward(loss)
        nn.utils.clip_grad_norm_(self.parameters(), 1.0)
        optimisers: Any = self.optimizers()
        schedules: Any = self.lr_schedulers()
        for optimiser, schedule in zip(optimisers, schedules, strict=True):
            optimiser.step()
            optimiser.zero_grad()
            schedule.step()
        if self.logger:
            self.log(f"{self.name}/loss", loss, on_step=False, on_epoch=True, batch_size=1)

    def configure_optimizers(self) -> Any:
        matrices = [part.weight for part in self.modules() if isinstance(part, FrameConv)]
        others = [value for value in self.parameters() if all(value is not m for m in matrices)]
        rate, steps = self.fit.learning_rate, self.trainer.estimated_stepping_batches
        rate *= _REFINING_RATE if self.is_refining else 1
        groups: list[dict[str, Any]] = [{"params": others}]
        if self.fit.head_learning_rate is not None:
            head = [x for name, x in self.network.named_parameters() if name.startswith("head.")]
            rest = [value for value in others if all(value is not own for own in head)]
            groups = [{"params": rest}, {"params": head, "lr": self.fit.head_learning_rate}]
        optimisers = [
            Muon(matrices, rate, self.fit.weight_decay, adjust_lr_fn="match_rms_adamw"),
            torch.optim.AdamW(groups, rate, weight_decay=0),
        ]
        share = partial(_share_of_the_rate, steps)
        return optimisers, [torch.optim.lr_scheduler.LambdaLR(each, share) for each in optimisers]


def fit_network(
    run: Run,
    network: Network,
    draw: Draw,
    loss: Callable[..., Tensor],
    name: str,
    *,
    is_refining: bool = False,
) -> Network:
    """Return the network frozen, and rounded to the half precision in which it is shipped."""
    steps: Any = range(run.settings.fit.steps_per_epoch)
    module = NetworkFit(run, network.requires_grad_(), draw, loss, name, is_refining)
    epochs = run.settings.fit.refining_epochs if is_refining else run.settings.fit.epochs
    run.fit(module, DataLoader(steps, batch_size=None), name=name, epochs=epochs)
    return network.half().float().requires_grad_(False)


def _share_of_the_rate(steps: float, step: int) -> float:
    return min((step + 1) / _WARM_UP_STEPS, 1, (steps - step) / (_DECAY_SHARE * steps))
