"""torch's Muon optimiser, without its bfloat16 on the CPU."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode


class Muon(torch.optim.Muon):
    """Most processors emulate bfloat16, which then takes a quarter of a small network's fit."""

    def step(self, closure: Any = None) -> Any:
        loss = closure() if closure else None
        with _NoBfloat16OnTheCpu():
            super().step()
        return loss


class _NoBfloat16OnTheCpu(TorchFunctionMode):
    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if func is Tensor.bfloat16 and args[0].is_cpu:
            return args[0].clone()
        return func(*args, **kwargs or {})
