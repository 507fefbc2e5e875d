"""Progress bars over epochs and over records; Lightning's own restarts with each epoch."""

from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from torch.utils.data import get_worker_info
from tqdm import tqdm


class EpochProgress(Callback):
    def __init__(self, description: str) -> None:
        self.description = description

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        fork = get_worker_info()  # each has a line of its own, under that of its parent
        self.bar = tqdm(
            desc=self.description,
            total=trainer.max_epochs,
            initial=trainer.current_epoch,
            unit="epoch",
            position=None if fork is None else fork.id + 1,
            disable=None,
            leave=False,
        )

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.bar.update()

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.bar.close()


class RecordProgress(Callback):
    def __init__(self, bar: tqdm) -> None:
        self.bar = bar

    def on_test_batch_end(self, trainer: Trainer, pl_module: Any, *_: object, **__: object) -> None:
        self.bar.update(len(pl_module.results) - self.bar.n)

    on_predict_batch_end = on_test_batch_end
