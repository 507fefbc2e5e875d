"""What lets a Lightning fit that was killed go on to the same result."""

from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback
from lightning.pytorch.plugins import CheckpointIO

from ecg_torch.io.checkpoints.tensor_files import load_tensors, save_tensors


class AtomicCheckpointIO(CheckpointIO):
    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: str | Path, storage_options: Any = None
    ) -> None:
        save_tensors(checkpoint, path)

    def load_checkpoint(
        self, path: str | Path, map_location: Any = None, weights_only: bool | None = None
    ) -> dict[str, Any]:
        return load_tensors(path)

    def remove_checkpoint(self, path: str | Path) -> None:
        Path(path).unlink(missing_ok=True)


class RandomState(Callback):
    """Keeps the generators behind shuffling and dropout in the checkpoint."""

    def __init__(self, loader: object, device: torch.device) -> None:
        self.generators = [torch.default_generator]
        if device.type == "cuda":
            torch.cuda.init()
            self.generators.append(torch.cuda.default_generators[device.index or 0])
        if (shuffling := getattr(loader, "generator", None)) is not None:
            self.generators.append(shuffling)

    def state_dict(self) -> dict[str, Any]:
        return {"states": [generator.get_state() for generator in self.generators]}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        for generator, state in zip(self.generators, state_dict["states"], strict=True):
            generator.set_state(state)
