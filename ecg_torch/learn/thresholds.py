"""The numbers that turn a network's outputs into labels, kept with its weights."""

from typing import Any

import torch
from torch import nn


class Thresholds(nn.Module):
    """Named floats that go into a state dict. Unlike buffers, they stay on the host and exact.

    A state dict that lacks one was stored before it was, and gets the value that is given here.
    So never change such a value in the code: a fit that needs another calls `update`.

    Examples:
        >>> stored, loaded = Thresholds(artefact=0.5).update(artefact=0.6), Thresholds(artefact=0.5)
        >>> _ = loaded.load_state_dict(stored.state_dict())
        >>> loaded["artefact"]
        0.6
    """

    def __init__(self, **original: float) -> None:
        super().__init__()
        self.original, self.values = original, dict(original)

    def __getitem__(self, name: str) -> float:
        return self.values[name]

    def update(self, **values: float) -> "Thresholds":
        if unknown := values.keys() - self.original.keys():
            raise KeyError(
                f"There is no threshold {min(unknown)}, only {', '.join(self.original)}."
            )
        self.values.update(values)
        return self

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value:g}" for name, value in self.values.items())

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        for name, value in self.values.items():
            destination[prefix + name] = torch.tensor(value, dtype=torch.float64, device="cpu")

    def _load_from_state_dict(self, state: Any, prefix: str, *_: Any) -> None:
        self.values = {
            name: float(state.get(prefix + name, value)) for name, value in self.original.items()
        }
