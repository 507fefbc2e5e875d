"""Learn the weights of the kernels of several SVMs together.

`simplex` and `lp` minimise the SVM's optimal dual value, with the weights' 1-norm or p-norm held.
Each step solves the duals and sets the weights in closed form (Kloft et al., 2011). `alignment`
needs no SVM: it fits the mix of centred kernels to the labels (Cortes et al., 2012).
"""

from collections.abc import Sequence
from typing import Any, Literal

import torch
from torch import Tensor

from ecg_torch.devices import full_precision
from ecg_torch.learn.svm.batched import Views
from ecg_torch.learn.svm.machine import joint_problems
from ecg_torch.learn.svm.solver import batch_budget, norms_of, solve_duals

Weighting = Literal["simplex", "lp", "alignment"]
MOST_STEPS = 100
_SETTLED = 2e-3  # the largest change of a weight in a step
_LEAST_WEIGHT = 1e-6  # from which a kernel can still come back
_ALIGNED_ROWS, _ALIGNING_STEPS = 1024, 400  # a sample, since each kernel is held whole


class WeightLearner:
    """`step` moves the mix of each of the `svms` by `rate` full steps, until `is_settled`.

    `start` is the last solution, and `objectives` the mean optimal value before each step.
    """

    @torch.no_grad()
    @full_precision()
    def __init__(
        self, svms: Sequence[Any], x: Tensor, labels: Tensor, n_classes: int, rate: float = 1.0
    ) -> None:
        self.svms, self.labels, self.rate, self.backend = svms, labels, rate, svms[0].backend
        self.problems = joint_problems(svms, x, labels, n_classes)
        self.scales = torch.cat([svm.unit_kernels(x, svm.settings[1:]).weights for svm in svms])
        self.start: Tensor | None = None
        self.objectives: list[float] = []
        self.is_settled = False

    @torch.no_grad()
    @full_precision()
    def step(self) -> None:
        mix, first = torch.stack([svm.mix for svm in self.svms]).to(self.scales), self.svms[0]
        if first.weighting == "alignment":
            moved, self.is_settled = self._aligned(), True
        else:
            power = 1 if first.weighting == "simplex" else first.norm
            shares = self._shares(mix).clamp(min=1e-30)
            factors = (shares / mix ** (power - 1)).nan_to_num(0, 0)
            moved = mix * factors ** (self.rate / (power + 1))
        moved = (moved / moved.sum(dim=1, keepdim=True)).clamp(min=_LEAST_WEIGHT)
        self.is_settled |= bool((moved - mix).abs().max() < _SETTLED * self.rate)
        for svm, logits in zip(self.svms, moved.log(), strict=True):
            svm.mix_logits.copy_(logits)

    def settle(self, most_steps: int = MOST_STEPS) -> None:
        for _ in range(most_steps):
            if not self.is_settled:
                self.step()

    def _shares(self, mix: Tensor) -> Tensor:
        """Twice the fall of the dual value for each unit of each weight."""
        kernels = self.problems.kernels._replace(weights=mix * self.scales)
        problems = self.problems._replace(kernels=kernels)
        self.start = solve_duals(problems, start=self.start, backend=self.backend).coefficients
        shares = norms_of(kernels, problems.x, self.start, self.backend) * self.scales
        values = self.start.abs().sum(dim=(1, 2)) - (mix * shares).sum(dim=1) / 2
        self.objectives.append(float(values.mean()))
        return shares

    def _aligned(self) -> Tensor:
        x, count = self.problems.x, min(len(self.labels), _ALIGNED_ROWS)
        rows = torch.arange(count, device=x.device) * len(x) // count
        target = _centred((self.labels[rows, None] == self.labels[rows]).to(x)[None]).flatten(1)
        budget, mixes = batch_budget(self.backend, x), []
        values_each = self.scales.shape[1] * count**2
        for part, views in Views.of(self.problems.kernels).in_parts(values_each, budget):
            points = views.points(x[rows])
            centred = [_centred(term).flatten(1) for term in views.terms(points, points)]
            terms = torch.stack(centred, dim=1)
            terms *= self.scales[part, :, None] / count
            mixes.append((terms @ terms.mT, terms @ target.T / count))
        products, agreements = (torch.cat(parts).double() for parts in zip(*mixes, strict=True))
        return _non_negative_fit(products, agreements).to(x)


def _centred(matrices: Tensor) -> Tensor:
    matrices = matrices - matrices.mean(dim=1, keepdim=True)
    return matrices - matrices.mean(dim=2, keepdim=True)


def _non_negative_fit(products: Tensor, agreements: Tensor) -> Tensor:
    """Minimise `b' P b - 2 a' b` over `b >= 0`. All entries are positive, so factors converge."""
    mix, agreements = torch.ones_like(agreements), agreements.clamp(min=1e-30)
    for _ in range(_ALIGNING_STEPS):
        mix = mix * agreements / (products @ mix).clamp(min=1e-20)
    return mix[..., 0]
