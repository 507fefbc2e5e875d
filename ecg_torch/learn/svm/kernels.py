"""Weighted sums of linear, polynomial and Gaussian kernels, for a batch of candidates."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecg_torch.dsp.shapes import BLAS_COLUMNS

KernelKind = Literal["linear", "polynomial", "gaussian"]

# Below this a Gaussian is zero to float32, and larger exponents give slow denormal numbers.
MIN_EXPONENT = -60.0
_LOG2_E = math.log2(math.e)
_CPU_BLOCK_VALUES = 1 << 19
_GPU_BLOCK_VALUES = 1 << 26


class Kernels(NamedTuple):
    """Candidate `b` has the kernel `sum over m of weights[b, m] K_m`, where `K_m` is

    - linear: `g x.z`
    - polynomial: `(g x.z + 1) ** degree`
    - gaussian: `exp(-g |x - z|^2)`

    with `g = gammas[b, m]`, on the features where `masks[b, m]` is true. Candidates that all use
    the same features share one row of `masks`, which lets the solver share their distances.
    """

    kinds: tuple[KernelKind, ...]
    degree: int
    masks: Tensor
    gammas: Tensor
    weights: Tensor

    def candidate(self, index: int) -> "Kernels":
        """A batch of just that candidate."""
        one = slice(index, index + 1)
        masks = self.masks[one] if len(self.masks) > 1 else self.masks
        return self._replace(masks=masks, gammas=self.gammas[one], weights=self.weights[one])


def join_kernels(each: Sequence[Kernels]) -> Kernels:
    """One batch of all their candidates, which must be of one design."""
    return each[0]._replace(
        masks=torch.cat([one.masks.expand(len(one.gammas), -1, -1) for one in each]),
        gammas=torch.cat([one.gammas for one in each]),
        weights=torch.cat([one.weights for one in each]),
    )


def kernel_matrix(kernels: Kernels, x: Tensor, z: Tensor) -> Tensor:
    """The `(len(x), len(z))` matrix of the first candidate."""
    matrices = (
        weight * _term(kernels, index, *_factors(kernels, index, x, z))
        for index, weight in enumerate(kernels.weights[0])
    )
    return sum(matrices, x.new_zeros(()))


def kernel_diagonal(kernels: Kernels, x: Tensor) -> Tensor:
    """`K_m(x, x)` of the first candidate, unweighted, as `(terms, len(x))`."""
    if set(kernels.kinds) == {"gaussian"}:
        return x.new_ones(len(kernels.kinds), len(x))
    products = kernels.gammas[0, :, None] * (kernels.masks[0].to(x.dtype) @ x.square().T)
    diagonals = [
        torch.ones_like(row) if kind == "gaussian" else term_of_products(kind, kernels.degree, row)
        for kind, row in zip(kernels.kinds, products, strict=True)
    ]
    return torch.stack(diagonals)


def kernel_expansion(kernels: Kernels, x: Tensor, support: Tensor, coefficients: Tensor) -> Tensor:
    """`kernel_matrix(x, support) @ coefficients`, a block of `x` at a time."""
    budget = _CPU_BLOCK_VALUES if x.device.type == "cpu" else _GPU_BLOCK_VALUES
    step = max(64, budget // max(len(support), 1))
    n_outputs = coefficients.shape[1]
    coefficients = pad(coefficients, (0, -n_outputs % BLAS_COLUMNS))
    total = x.new_zeros(())
    for index, weight in enumerate(kernels.weights[0]):
        if _looks_freely(x) and not weight.requires_grad and not weight:
            continue
        left, right = _factors(kernels, index, x, support)
        weighted = weight * coefficients
        if kernels.kinds[index] == "linear":
            total = total + left @ (right @ weighted)
            continue
        blocks = [left] if torch.compiler.is_exporting() else left.split(step)
        total = total + torch.cat([_term(kernels, index, b, right) @ weighted for b in blocks])
    return total[:, :n_outputs]


def _looks_freely(x: Tensor) -> bool:
    """Whether the work may depend on values, which suits neither a GPU nor export."""
    return x.device.type == "cpu" and not torch.compiler.is_exporting()


def _factors(kernels: Kernels, index: int, x: Tensor, z: Tensor) -> tuple[Tensor, Tensor]:
    """Two matrices whose product is `g x.z`, or for a Gaussian its base-2 exponent."""
    mask = kernels.masks[0, index]
    if _looks_freely(x) and not mask.all():
        x, z, mask = x[:, mask], z[:, mask], mask[mask]
    scale = mask * kernels.gammas[0, index]
    if kernels.kinds[index] != "gaussian":
        return x, (z * scale).T
    scale = scale * _LOG2_E
    x_norm, z_norm = (x.square() @ scale)[:, None], (z.square() @ scale)[:, None]
    left = torch.cat([x, x_norm, torch.ones_like(x_norm)], dim=1)
    right = torch.cat([2 * z * scale, -torch.ones_like(z_norm), -z_norm], dim=1)
    return left, right.T


def _term(kernels: Kernels, index: int, left: Tensor, right: Tensor) -> Tensor:
    kind = kernels.kinds[index]
    if kind == "gaussian":
        return (left @ right).clamp_(MIN_EXPONENT * _LOG2_E, 0).exp2_()
    return term_of_products(kind, kernels.degree, left @ right)


def term_of_products(kind: KernelKind, degree: int, products: Tensor) -> Tensor:
    return products if kind == "linear" else (products + 1) ** degree
