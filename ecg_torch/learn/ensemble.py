"""Networks of one design that read the same input."""

from collections.abc import Iterable
from copy import deepcopy
from itertools import cycle, islice
from typing import Any

import torch
from torch import nn

from ecg_torch.errors import EcgTorchError
from ecg_torch.learn.calibration import Calibration
from ecg_torch.learn.thresholds import Thresholds


class Ensemble(nn.Module):
    """Stacks the outputs of its `members` along a new first dimension, for its owner to pool.

    It carries the `thresholds` and the `calibration` that were fitted to those members.
    """

    def __init__(
        self,
        members: Iterable[nn.Module],
        thresholds: Thresholds | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        super().__init__()
        self.members: Any = nn.ModuleList(members)
        self.thresholds = Thresholds() if thresholds is None else thresholds
        self.calibration: Any = calibration

    def forward(self, *inputs: Any) -> Any:
        outputs = [member(*inputs) for member in self.members]
        if isinstance(outputs[0], tuple):
            return tuple(map(torch.stack, zip(*outputs, strict=True)))
        return torch.stack(outputs)


def resized(ensemble: Ensemble, count: int) -> Ensemble:
    """With that many members. Beyond its own, copies hold the places of a checkpoint's."""
    if count < 1:
        raise EcgTorchError(f"members must be 1 or more, not {count}.")
    ensemble.members = nn.ModuleList(map(deepcopy, islice(cycle(ensemble.members), count)))
    return ensemble
