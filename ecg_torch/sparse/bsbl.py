"""Block sparse Bayesian learning by bound optimisation (Zhang and Rao)."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.errors import EcgTorchError
from ecg_torch.sparse.solver import Solver

_CHUNK_VALUES = 1 << 20
_MAX_CORRELATION = 0.9
_MIN_VARIANCE = 1e-8  # relative to the largest group's


class BSBLBO(Solver):
    """Block-sparse Bayesian learning, for codes whose non-zero values come in runs.

    Each group has the prior N(0, gamma B), where B is the correlation matrix of a first-order
    autoregression. Gamma and that correlation are learned for every problem.

    Args:
        group: The number of adjacent atoms in a group.
        iterations: Of the bound optimisation.
        noise: The variance of the measurement error, relative to the measurements' own.

    References:
        Zhang and Rao (2013), Extension of SBL algorithms for the recovery of block sparse signals
        with intra-block correlation.
    """

    def __init__(self, group: int = 4, iterations: int = 8, *, noise: float = 1e-4) -> None:
        super().__init__()
        if min(group, iterations) < 1 or noise <= 0:
            raise EcgTorchError("BSBL-BO needs group >= 1, iterations >= 1 and noise > 0.")
        self.group = group
        self.iterations = iterations
        self.noise = noise

    def solve(self, matrix: Tensor, rows: Tensor) -> Tensor:
        scale = matrix.norm()
        padded = pad(matrix / scale, (0, -matrix.shape[1] % self.group))
        chunks = rows.split(max(1, _CHUNK_VALUES // padded.numel()))
        codes = torch.cat([self._solve_chunk(padded, chunk) for chunk in chunks])
        return codes[:, : matrix.shape[1]] / scale

    def _solve_chunk(self, matrix: Tensor, rows: Tensor) -> Tensor:
        groups = matrix.T.unflatten(0, (-1, self.group))
        identity = torch.eye(len(matrix), dtype=rows.dtype, device=rows.device)
        energy = rows.square().sum(dim=1).clamp(min=1)[:, None, None]
        index = torch.arange(self.group, device=rows.device)
        lags = (index[:, None] - index).abs()
        variance = energy[..., None].expand(-1, len(groups), 1, 1)
        shape = (lags == 0).to(rows).expand(len(rows), 1, -1, -1)
        for iteration in range(1, self.iterations + 1):
            prior = variance * shape
            covariance = (prior @ groups).flatten(1, 2).mT @ matrix.T
            # The loading follows the prior, so that float32 can always factor the sum.
            loading = covariance.diagonal(dim1=1, dim2=2).mean(dim=1)[:, None, None]
            noise = self.noise * torch.maximum(energy / len(matrix), loading)
            factor = torch.linalg.cholesky_ex(covariance + noise * identity).L
            dual = torch.cholesky_solve(rows[:, :, None], factor)[:, :, 0] @ matrix
            dual = dual.unflatten(1, (-1, self.group))[..., None]
            mean = prior @ dual
            if iteration < self.iterations:
                white = torch.linalg.solve_triangular(factor, matrix, upper=False)
                white = white.mT.unflatten(1, (-1, self.group))
                variance, shape = _update_prior(variance, shape, white @ white.mT, dual, lags)
        return mean.flatten(1)


def _update_prior(
    variance: Tensor, shape: Tensor, precision: Tensor, dual: Tensor, lags: Tensor
) -> tuple[Tensor, Tensor]:
    """`precision` is each group's A' inv(Sigma_y) A, and `dual` its A' inv(Sigma_y) y."""
    outer = dual * dual.mT
    fit = (shape * outer).sum(dim=(2, 3), keepdim=True)
    cost = (shape * precision).sum(dim=(2, 3), keepdim=True)
    tiny = torch.finfo(fit.dtype).eps ** 2
    updated = variance * ((fit + tiny) / (cost + tiny)).sqrt()
    updated = torch.maximum(updated, _MIN_VARIANCE * updated.amax(dim=1, keepdim=True)) + tiny
    if len(lags) == 1:
        return updated, shape
    moment = shape + shape @ (variance * (outer - precision)).mean(dim=1, keepdim=True) @ shape
    power, neighbours = (moment.diagonal(lag, 2, 3).mean(dim=2) for lag in (0, 1))
    correlation = (neighbours / power).clamp(-_MAX_CORRELATION, _MAX_CORRELATION)
    return updated, correlation[..., None, None] ** lags
