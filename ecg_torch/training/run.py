"""What a task gets from the runner, and what it gives back."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import torch
from lightning.fabric.plugins.environments import LightningEnvironment
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import Logger
from torch import nn
from tqdm import tqdm

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.blueprint import build
from ecg_torch.report.page import Page
from ecg_torch.training.progress import EpochProgress
from ecg_torch.training.ranks import Ranks
from ecg_torch.training.resume import AtomicCheckpointIO, RandomState

Item = TypeVar("Item")
Result = TypeVar("Result")

RESUME_FOLDER = ".resume"
_SAVES_PER_FIT = 20


@dataclass(frozen=True)
class Outcome:
    """`metrics` has the blocks `data` and `test`; `summary` ends the console's output."""

    metrics: dict[str, Any]
    page: Page
    summary: str
    model: nn.Module | None = None
    blueprint: dict[str, Any] | None = None


class Run:
    """One training or evaluation: its resolved config, device, folder and ranks."""

    def __init__(self, config: dict[str, Any], folder: Path, ranks: Ranks) -> None:
        self.config = config
        self.folder = folder
        self.ranks = ranks
        self.seed: int = config["seed"]
        self.device = ranks.device
        self.logger = self._build_logger() if config["logger"] and ranks.is_main else None

    def build(self, blueprint: Any) -> Any:
        """Instantiate part of the config, on the run's device."""
        # The user wrote this config; what came from a checkpoint was checked on loading.
        built = build(blueprint, trust=True)
        return built.to(self.device) if isinstance(built, nn.Module) else built

    def build_group(self, group: str, kind: type) -> Any:
        """Instantiate the choice of a config group, which this task needs to be a `kind`."""
        built = self.build(self.config[group])
        if not isinstance(built, kind):
            raise EcgTorchError(
                f"This experiment needs a {kind.__name__} as its {group}, not a "
                f"{type(built).__name__}. Leave out {group}=, or choose another experiment."
            )
        return built

    def say(self, message: str) -> None:
        if self.ranks.is_main:
            print(message, flush=True)

    def progress(self, description: str, total: int) -> tqdm:
        hidden = None if self.ranks.is_main else True
        return tqdm(desc=description, total=total, disable=hidden, leave=False)

    def log(self, values: dict[str, float], step: int = 0) -> None:
        if self.logger:
            self.logger.log_metrics(values, step)

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], description: str
    ) -> list[Result]:
        """Apply `function` to each item, shared among the ranks. Results must be picklable."""

        def work(mine: Sequence[Item]) -> list[Result]:
            results = []
            with self.progress(description, len(mine)) as bar:
                for item in mine:
                    results.append(function(item))
                    bar.update()
            return results

        return self.ranks.share(work, list(items))

    def resume_path(self, name: str) -> Path:
        """Where a step keeps its progress. It is valid for this config and data alone."""
        return self.folder / RESUME_FOLDER / f"{name}.ckpt"

    def fit(
        self,
        module: LightningModule,
        loader: Any,
        *,
        name: str,
        epochs: int,
        validation: Any = None,
        callbacks: Sequence[Callback] = (),
    ) -> None:
        """Train under Lightning, from where an interrupted fit of this `name` stopped.

        Every rank does the whole fit, so that the result does not depend on their number.
        """
        epochs = self.config["trainer"]["max_epochs"] or epochs
        path = self.resume_path(name)
        resumes = self.ranks.from_main(path.exists)
        callbacks = [*callbacks, RandomState(loader, self.device)]
        if self.ranks.is_main:
            saver = ModelCheckpoint(
                path.parent,
                path.stem,
                every_n_epochs=max(1, epochs // _SAVES_PER_FIT),
                save_on_train_epoch_end=True,
                enable_version_counter=False,
            )
            callbacks += [EpochProgress(name), saver]
        trainer = Trainer(
            accelerator=self.device.type,
            devices=[self.device.index or 0] if self.device.type == "cuda" else 1,
            plugins=[AtomicCheckpointIO(), LightningEnvironment()],
            max_epochs=epochs,
            logger=self.logger or False,
            callbacks=callbacks,
            enable_checkpointing=self.ranks.is_main,
            enable_progress_bar=False,
            enable_model_summary=False,
            num_sanity_val_steps=0,
            log_every_n_steps=1,
        )
        torch.manual_seed(self.seed + zlib.crc32(name.encode()))
        trainer.fit(module.train(), loader, validation, ckpt_path=path if resumes else None)
        if self.ranks.size > 1:  # GPU kernels need not repeat bit for bit
            module.load_state_dict(self.ranks.from_main(module.state_dict))
        module.to(self.device).eval()  # Lightning leaves it on the CPU

    def _build_logger(self) -> Logger:
        try:
            return build({**self.config["logger"], "save_dir": str(self.folder)}, trust=True)
        except ModuleNotFoundError:
            raise EcgTorchError(
                f"{self.config['logger']['_target_']} needs a package that is missing. For "
                "TensorBoard: pip install tensorboard."
            ) from None
