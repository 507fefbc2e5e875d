"""Coefficients are buffers, or parameters when they are to be learned."""

from torch import Tensor, nn


def register_coefficients(module: nn.Module, name: str, value: Tensor, learnable: bool) -> None:
    if learnable:
        module.register_parameter(name, nn.Parameter(value))
    else:
        module.register_buffer(name, value)
