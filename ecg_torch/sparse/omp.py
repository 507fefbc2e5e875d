"""Orthogonal matching pursuit, with all problems of a batch in step."""

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from ecg_torch.errors import EcgTorchError
from ecg_torch.sparse.solver import Solver

_CHUNK = 1024


class OMP(Solver):
    """Orthogonal matching pursuit: pick atoms greedily, and fit them.

    Each step takes the atom most correlated with the residual. The choice is piecewise constant, so
    the exact gradient is that of the least-squares fit on the chosen atoms.

    Args:
        n_nonzero: The number of atoms; by default a quarter of the measurements.

    References:
        Pati, Rezaiifar and Krishnaprasad (1993), Orthogonal matching pursuit.

    Examples:
        >>> OMP(1)(torch.eye(3), torch.tensor([0.0, 2.0, 0.5]))
        tensor([0., 2., 0.])
    """

    def __init__(self, n_nonzero: int | None = None) -> None:
        super().__init__()
        if n_nonzero is not None and n_nonzero < 1:
            raise EcgTorchError(f"OMP needs n_nonzero of 1 or more, not {n_nonzero}.")
        self.n_nonzero = n_nonzero

    def solve(self, matrix: Tensor, rows: Tensor) -> Tensor:
        steps = self.n_nonzero or max(1, min(matrix.shape) // 4)
        if steps > min(matrix.shape):
            raise EcgTorchError(f"n_nonzero is {steps}; at most {min(matrix.shape)} can be found.")
        lengths = matrix.norm(dim=0)
        lengths = torch.where(lengths > 0, lengths, 1)
        atoms = matrix / lengths
        gram = atoms.T @ atoms
        codes = [_pursue(gram, chunk @ atoms, steps) for chunk in rows.split(_CHUNK)]
        return torch.cat(codes) / lengths


def _pursue(gram: Tensor, correlations: Tensor, steps: int) -> Tensor:
    support, used, weights = _choose_atoms(gram.detach(), correlations.detach(), steps)
    if correlations.requires_grad:
        both = used[:, :, None] & used[:, None]
        identity = torch.eye(steps, dtype=gram.dtype, device=gram.device)
        normal = torch.where(both, gram[support[:, :, None], support[:, None]], identity)
        weights = torch.linalg.solve(normal, (correlations.gather(1, support) * used)[:, :, None])
    return torch.zeros_like(correlations).scatter_add(1, support, weights.flatten(1))


def _choose_atoms(gram: Tensor, correlations: Tensor, steps: int) -> tuple[Tensor, Tensor, Tensor]:
    """Return each step's atom, whether it was needed, and its final weight.

    The inverse of the support's Cholesky factor grows by a row a step, so nothing is solved.
    """
    batch, epsilon = len(correlations), torch.finfo(gram.dtype).eps
    support = torch.zeros(batch, steps, dtype=torch.long, device=gram.device)
    used = torch.zeros_like(support, dtype=torch.bool)
    inverse, weights = gram.new_zeros(batch, steps, steps), gram.new_zeros(batch, steps)
    remaining = correlations
    negligible = 16 * epsilon * correlations.abs().amax(dim=1, keepdim=True)
    for step in range(steps):
        strength, atom = remaining.abs().max(dim=1, keepdim=True)
        support[:, step : step + 1] = atom
        known = inverse[:, :step, :step]
        overlap = (known * gram[atom, support[:, :step]][:, None]).sum(dim=2)
        novelty = 1 - overlap.square().sum(dim=1, keepdim=True)
        needed = (novelty > 100 * epsilon) & (strength > negligible)
        used[:, step : step + 1] = needed
        gain = novelty.clamp(min=epsilon).rsqrt() * needed
        inverse[:, step, :step] = (known * overlap[:, :, None]).sum(dim=1) * -gain
        inverse[:, step, step : step + 1] = gain
        weights.addcmul_(inverse[:, step], remaining.gather(1, atom) * gain)
        if step + 1 < steps:
            atoms, amounts = (each[:, : step + 1].contiguous() for each in (support, weights))
            explained = embedding_bag(atoms, gram, per_sample_weights=amounts, mode="sum")
            remaining = torch.sub(correlations, explained, out=explained)
    return support, used, weights
