"""An SVM on a convex mix of kernels."""

from collections.abc import Sequence
from typing import Any, get_args

import torch
from torch import Tensor, nn

from ecg_torch.errors import EcgTorchError, check_choice
from ecg_torch.learn.svm.kernels import KernelKind, Kernels, kernel_spreads
from ecg_torch.learn.svm.machine import SVM
from ecg_torch.learn.svm.multiclass import ClassWeight, Scheme
from ecg_torch.learn.svm.solver import Backend


class MultiKernelSVM(SVM):
    """Each of `kernels` on all features and on each group of them, mixed on the simplex.

    Every kernel is scaled to unit variance in its feature space. `gamma` is divided by the number
    of features that a kernel sees. The mix is a softmax of parameters: `fit` leaves it as it is,
    even at first, and training learns it.
    """

    def __init__(
        self,
        kernels: Sequence[KernelKind] = ("gaussian",),
        *,
        c: float = 10.0,
        gamma: float = 1.0,
        degree: int = 3,
        scheme: Scheme = "ovo",
        class_weight: ClassWeight = None,
        tolerance: float = 1e-3,
        max_iterations: int = 2_000_000,
        backend: Backend = "auto",
    ) -> None:
        kinds: tuple[Any, ...] = (kernels,) if isinstance(kernels, str) else tuple(kernels)
        if not kinds:
            raise EcgTorchError("kernels is empty. Name at least one kind.")
        for kind in kinds:
            check_choice("kernel", kind, get_args(KernelKind))
        super().__init__(
            c=c,
            gamma=gamma,
            degree=degree,
            scheme=scheme,
            class_weight=class_weight,
            tolerance=tolerance,
            max_iterations=max_iterations,
            backend=backend,
        )
        self.group_kinds = kinds
        self.mix_logits = nn.Parameter(torch.empty(0))
        self.log_widths = nn.Parameter(torch.empty(0))

    @property
    def kinds(self) -> tuple[KernelKind, ...]:
        return self.group_kinds * (len(self.masks) // len(self.group_kinds))

    @property
    def mix(self) -> Tensor:
        """The weight of each kernel: all features first, then each group, kind by kind."""
        return self.mix_logits.where(self.masks.any(dim=1), -torch.inf).softmax(dim=0)

    def use_features(self, features: Tensor, groups: Sequence[Tensor]) -> None:
        views = [features, *(group & features for group in groups if len(groups) > 1)]
        self.masks = torch.stack(views).repeat_interleave(len(self.group_kinds), dim=0)
        self.mix_logits.data = self.settings.new_zeros(len(self.masks))
        self.log_widths.data = self.settings.new_zeros(len(self.masks))

    def kernels(self, x: Tensor, gamma: Tensor) -> Kernels:
        sizes = self.masks.sum(dim=1).clamp(min=1)
        gammas = (gamma[:, None] / sizes / self.log_widths.exp()).to(x)
        unscaled = Kernels(self.kinds, self.degree, self.masks[None], gammas, gammas)
        return unscaled._replace(weights=self.mix.to(x) / kernel_spreads(unscaled, x))
