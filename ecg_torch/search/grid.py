"""Exhaustive search over C and gamma."""

from collections.abc import Sequence

import torch
from torch import Tensor


def settings_grid(c_values: Sequence[float], gamma_values: Sequence[float]) -> Tensor:
    """Every `(C, gamma)` as a row. The smoothest models come first, and so win ties."""
    c, gamma = (torch.tensor(sorted(map(float, v)), device="cpu") for v in (c_values, gamma_values))
    return torch.cartesian_prod(c, gamma)
