"""What all sparse solvers share: their call, its checks, and independence of the units."""

import torch
from torch import Tensor, nn

from ecg_torch.dsp.shapes import as_rows
from ecg_torch.errors import EcgTorchError


class Solver(nn.Module):
    """Finds sparse codes with `codes @ matrix.T = measurements`, for a batch at once."""

    def forward(self, matrix: Tensor, measurements: Tensor) -> Tensor:
        """Find sparse codes with `codes @ matrix.T = measurements`.

        Args:
            matrix: `(m, atoms)` values.
            measurements: `(..., m)` values in any unit.

        Returns:
            `(..., atoms)` codes.
        """
        if matrix.ndim != 2 or measurements.shape[-1:] != matrix.shape[:1]:
            raise EcgTorchError(
                f"Pass a (m, atoms) matrix and (..., m) measurements, not shapes "
                f"{tuple(matrix.shape)} and {tuple(measurements.shape)}."
            )
        rows = as_rows(measurements)
        scale = rows.abs().amax(dim=1, keepdim=True)
        codes = self.solve(matrix.to(rows), rows / torch.where(scale > 0, scale, 1)) * scale
        return codes.reshape(*measurements.shape[:-1], matrix.shape[1])

    def solve(self, matrix: Tensor, rows: Tensor) -> Tensor:
        """Solve problems that a call has checked and scaled.

        Args:
            matrix: `(m, atoms)` values.
            rows: `(batch, m)` measurements, each zero or with a largest magnitude of 1.

        Returns:
            `(batch, atoms)` codes.
        """
        raise NotImplementedError
