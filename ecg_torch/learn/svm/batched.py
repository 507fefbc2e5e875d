"""The kernels of many candidates at once, as a few large products, which is what a GPU needs."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from ecg_torch.learn.svm.kernels import MIN_EXPONENT, KernelKind, Kernels, term_of_products

BATCH_VALUES = 1 << 27  # 512 MiB in float32, for the largest matrix of a batch
HOST_BATCH_VALUES = 1 << 21  # which stays in a CPU's cache
_SPREAD_SAMPLES = 256


class Views(NamedTuple):
    """How each of a batch of candidates sees a row: for term after term, `columns` times `scales`.

    A term is `widths` wide, and padded with a scale of zero. `weights` is `(batch, terms)`.
    """

    kinds: tuple[KernelKind, ...]
    degree: int
    widths: list[int]
    columns: Tensor
    scales: Tensor
    weights: Tensor

    @classmethod
    def of(cls, kernels: Kernels) -> "Views":
        masks = kernels.masks.expand(len(kernels.gammas), -1, -1)
        widths = masks.sum(dim=2).amax(dim=0).clamp(min=1)
        is_used, order = masks.to(kernels.gammas).sort(dim=2, descending=True, stable=True)
        kept = torch.arange(masks.shape[2], device=masks.device) < widths[:, None]
        scales = (is_used * kernels.gammas.sqrt()[..., None])[:, kept]
        parts = (widths.tolist(), order[:, kept], scales, kernels.weights)
        return cls(kernels.kinds, kernels.degree, *parts)

    def take(self, index: Tensor | slice) -> "Views":
        return Views(*self[:3], self.columns[index], self.scales[index], self.weights[index])

    def points(self, x: Tensor, rows: Tensor | None = None) -> Tensor:
        """`(batch, n, sum of widths)`, of all rows of `x` or of each candidate's own `rows`."""
        picked = x.T[self.columns].mT if rows is None else x[rows[..., None], self.columns[:, None]]
        return picked * self.scales[:, None]

    def terms(self, left: Tensor, right: Tensor) -> Iterator[Tensor]:
        """Each unweighted `(batch, left, right)` matrix between two sets of points."""
        pairs = (points.split(self.widths, dim=2) for points in (left, right))
        for kind, a, b in zip(self.kinds, *pairs, strict=True):
            if kind != "gaussian":
                yield term_of_products(kind, self.degree, a @ b.mT)
                continue
            a_norm, b_norm = (side.square().sum(dim=2, keepdim=True) for side in (a, b))
            a = torch.cat([a, a_norm, torch.ones_like(a_norm)], dim=2)
            b = torch.cat([-2 * b, torch.ones_like(b_norm), b_norm], dim=2) / -math.log(2)
            yield (a @ b.mT).clamp_(MIN_EXPONENT / math.log(2), 0).exp2_()

    def gram(self, left: Tensor, right: Tensor) -> Tensor:
        total = left.new_zeros(len(left), left.shape[1], right.shape[1])
        for term, weight in zip(self.terms(left, right), self.weights.T, strict=True):
            total.addcmul_(term, weight[:, None, None].to(term))
        return total

    def expansion(self, left: Tensor, right: Tensor, coefficients: Tensor) -> Tensor:
        """`gram(left, right) @ coefficients`, in blocks of `left` that memory can hold."""
        weighted = (self.weights.T[..., None, None] * coefficients).mT
        blocks = left.split(max(1, BATCH_VALUES // max(1, len(left) * right.shape[1])), dim=1)
        sums = [sum(map(torch.bmm, weighted, self.terms(right, block))) for block in blocks]
        return torch.cat(sums, dim=2).mT  # type: ignore[arg-type]

    def in_parts(self, values_each: int, budget: int) -> Iterator[tuple[slice, "Views"]]:
        step = max(1, budget // max(1, values_each))
        for start in range(0, len(self.weights), step):
            yield slice(start, start + step), self.take(slice(start, start + step))


def support_of(coefficients: Tensor) -> tuple[Tensor, Tensor]:
    """From `(batch, problems, n)`: rows that hold each candidate's support vectors, padded to one
    number, and their `(batch, rows, problems)` coefficients."""
    is_used = coefficients.any(dim=1)
    rows = (~is_used).argsort(dim=1, stable=True)[:, : max(1, int(is_used.sum(dim=1).max()))]
    return rows, coefficients.mT.take_along_dim(rows[..., None], dim=1)


def kernel_spreads(kernels: Kernels, x: Tensor, budget: int) -> Tensor:
    """Each term's variance in its feature space, as `(candidates, terms)`.

    Dividing a kernel by this puts all on one scale, so that weights can be compared.
    """
    sample, spreads = x[:: max(1, len(x) // _SPREAD_SAMPLES)], []
    for _, views in Views.of(kernels).in_parts(len(sample) ** 2, budget):
        points = views.points(sample)
        terms = views.terms(points, points)
        each = [term.diagonal(0, 1, 2).mean(dim=1) - term.mean(dim=(1, 2)) for term in terms]
        spreads.append(torch.stack(each, dim=1))
    spread = torch.cat(spreads)
    return spread.where(spread > 1e-6, 1)


def squared_norms(kernels: Kernels, x: Tensor, coefficients: Tensor, budget: int) -> Tensor:
    """`(candidates, terms)`: `c' K_m c` of each unweighted term, summed over the problems."""
    rows, values = support_of(coefficients)
    norms = []
    for part, views in Views.of(kernels).in_parts(rows.shape[1] ** 2, budget):
        points, own = views.points(x, rows[part]), values[part].mT
        step = max(1, budget // (len(points) * rows.shape[1]))
        blocks = zip(points.split(step, dim=1), own.split(step, dim=2), strict=True)
        sums = [
            torch.stack(
                [(own @ term * inner).sum(dim=(1, 2)) for term in views.terms(points, block)], 1
            )
            for block, inner in blocks
        ]
        norms.append(torch.stack(sums).sum(dim=0))
    return torch.cat(norms)
