"""Smoothed-L0 recovery (Mohimani, Babaie-Zadeh and Jutten), unrolled to a fixed depth."""

import math

import torch
from torch import Tensor

from ecg_torch.dsp.state import register_coefficients
from ecg_torch.errors import EcgTorchError
from ecg_torch.sparse.solver import Solver

_LOWEST_EXPONENT = -30.0  # below it lie denormal numbers, which are very slow


class SL0(Solver):
    """Smoothed l0: from the least-norm code, repeat `s -= step * s * exp(-s^2 / 2 sigma^2)` and
    project back.

    Args:
        levels: The number of values of sigma, which falls geometrically.
        iterations: The steps at each.
        first_sigma: Relative to the largest least-norm coefficient.
        last_sigma: Likewise.
        step: The size of a step.
        learnable: Gives every step its own size and sigma as parameters.

    References:
        Mohimani, Babaie-Zadeh and Jutten (2009), A fast approach for overcomplete sparse
        decomposition based on smoothed l0 norm.
    """

    log_sigmas: Tensor
    steps: Tensor

    def __init__(
        self,
        levels: int = 10,
        iterations: int = 3,
        *,
        first_sigma: float = 2.0,
        last_sigma: float = 0.01,
        step: float = 2.0,
        learnable: bool = False,
    ) -> None:
        super().__init__()
        if min(levels, iterations) < 1 or not 0 < last_sigma <= first_sigma:
            raise EcgTorchError(
                "SL0 needs levels >= 1, iterations >= 1 and 0 < last_sigma <= first_sigma."
            )
        schedule = torch.linspace(math.log(first_sigma), math.log(last_sigma), levels, device="cpu")
        schedule = schedule.repeat_interleave(iterations)
        register_coefficients(self, "log_sigmas", schedule, learnable)
        register_coefficients(self, "steps", torch.full_like(schedule, step), learnable)

    def solve(self, matrix: Tensor, rows: Tensor) -> Tensor:
        inverse = torch.linalg.pinv(matrix.double()).to(rows)
        onto_rows = inverse @ matrix
        least_norm = rows @ inverse.T
        peak = least_norm.abs().amax(dim=1, keepdim=True)
        codes = start = least_norm / torch.where(peak > 0, peak, 1)
        onto_null = torch.eye(len(onto_rows), dtype=rows.dtype, device=rows.device) - onto_rows
        sharpness = -0.5 * torch.exp(-2 * self.log_sigmas.to(rows))
        for factor, step in zip(sharpness, self.steps.to(rows), strict=True):
            nearly_zero = (codes.square() * factor).clamp(min=_LOWEST_EXPONENT).exp()
            codes = torch.addmm(start, codes * (1 - step * nearly_zero), onto_null)
        return codes * peak
