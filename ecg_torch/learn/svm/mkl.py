"""An SVM on a convex mix of kernels."""

import operator
from collections.abc import Sequence
from typing import Any, Literal, get_args

import torch
from torch import Tensor, nn

from ecg_torch.errors import EcgTorchError, check_choice
from ecg_torch.learn.svm.batched import kernel_spreads
from ecg_torch.learn.svm.kernels import KernelKind, Kernels
from ecg_torch.learn.svm.machine import SVM
from ecg_torch.learn.svm.multiclass import ClassWeight, Scheme
from ecg_torch.learn.svm.solver import Backend, batch_budget
from ecg_torch.learn.svm.weighting import Weighting, WeightLearner

_NEGLIGIBLE = 1e-4  # a kernel of less weight is not computed


class MultiKernelSVM(SVM):
    """An SVM on a weighted sum of kernels, each scaled to unit variance in its feature space.

    Args:
        kernels: The kinds. Each is applied to all features, and to each group.
        groups: The columns of each group of features.
        weights: With `uniform`, `fit` leaves the mix as it is, which is even at first. With
            `learned` it learns the mix.
        weighting: How it is learned. `simplex` drops most kernels, `lp` shrinks them under the
            `norm`, and `alignment` fits them to the labels without solving an SVM.
        norm: The p of `lp`.
        c: The cost of a violated margin.
        gamma: The kernels' scale, which is divided by the number of features that each sees.
        degree: Of a polynomial kernel.
        scheme: One against one (`ovo`), or one against all (`ova`).
        class_weight: Weighs a class by its inverse frequency (`balanced`), or by the root of that.
        tolerance: The greatest violation of the optimality conditions that is left.
        max_iterations: Where the solver gives up, with a `ConvergenceWarning`.
        backend: `torch` runs the GPU's solver on the CPU too.
        joint: Whether there are kernels on all features, beside those of the groups.

    References:
        Kloft, Brefeld, Sonnenburg and Zien (2011), lp-norm multiple kernel learning.

        Cortes, Mohri and Rostamizadeh (2012), Algorithms for learning kernels based on centered
        alignment.

    Examples:
        >>> x = torch.randn(200, 4, generator=torch.Generator().manual_seed(0))
        >>> svm = MultiKernelSVM(groups=[[0, 1], [2, 3]], weights="learned")
        >>> int(svm.fit(x, (x[:, 2] * x[:, 3] > 0).long()).mix.argmax())
        2
    """

    def __init__(
        self,
        kernels: Sequence[KernelKind] = ("gaussian",),
        *,
        groups: Sequence[Sequence[int]] | None = None,
        weights: Literal["uniform", "learned"] = "uniform",
        weighting: Weighting = "simplex",
        norm: float = 1.15,
        c: float = 10.0,
        gamma: float = 1.0,
        degree: int = 3,
        scheme: Scheme = "ovo",
        class_weight: ClassWeight = None,
        tolerance: float = 1e-3,
        max_iterations: int = 2_000_000,
        backend: Backend = "auto",
        joint: bool = True,
    ) -> None:
        kinds: tuple[Any, ...] = (kernels,) if isinstance(kernels, str) else tuple(kernels)
        if not kinds:
            raise EcgTorchError("kernels is empty. Name at least one kind.")
        for kind in kinds:
            check_choice("kernel", kind, get_args(KernelKind))
        check_choice("weights", weights, ("uniform", "learned"))
        check_choice("weighting", weighting, get_args(Weighting))
        if not norm >= 1:
            raise EcgTorchError(f"norm must be 1 or more, not {norm}.")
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
        self.group_kinds, self.joint = kinds, joint
        self.groups = None if groups is None else _checked_groups(groups)
        self.learns_weights, self.weighting, self.norm = weights == "learned", weighting, norm
        self.mix_logits = nn.Parameter(torch.empty(0))
        self.log_widths = nn.Parameter(torch.empty(0))

    @property
    def kinds(self) -> tuple[KernelKind, ...]:
        """The kind of each term of the kernel."""
        return self.group_kinds * (len(self.masks) // len(self.group_kinds))

    @property
    def mix(self) -> Tensor:
        """The weight of each kernel: all features first, then each group, kind by kind."""
        return self.mix_logits.where(self.masks.any(dim=1), -torch.inf).softmax(dim=0)

    def use_features(self, features: Tensor, groups: Sequence[Tensor]) -> None:
        """Look at some of the features alone.

        Args:
            features: A `(features,)` mask.
            groups: A `(features,)` mask for each group that gets kernels of its own.
        """
        groups = groups if len(groups) > 1 else []
        if self.groups is not None:
            if (last := max(map(max, self.groups))) >= len(features):
                raise EcgTorchError(
                    f"groups lists column {last}, but there are {len(features)} features, which "
                    "count from 0."
                )
            columns = torch.arange(len(features), device=features.device)
            groups = [torch.isin(columns, columns.new_tensor(group)) for group in self.groups]
        views = [features & (self.joint or not groups), *(group & features for group in groups)]
        self.masks = torch.stack(views).repeat_interleave(len(self.group_kinds), dim=0)
        self.mix_logits.data = self.settings.new_zeros(len(self.masks))
        self.log_widths.data = self.settings.new_zeros(len(self.masks))

    def kernels(self, x: Tensor, gamma: Tensor) -> Kernels:
        unit, mix = self.unit_kernels(x, gamma), self.mix.to(x)
        return unit._replace(weights=mix * (mix > _NEGLIGIBLE) * unit.weights)

    def unit_kernels(self, x: Tensor, gamma: Tensor) -> Kernels:
        """As `kernels`, with the weights that give each term unit variance.

        Args:
            x: `(rows, features)` training values.
            gamma: The `(candidates,)` scales.

        Returns:
            The kernels, as the solvers take them.
        """
        sizes = self.masks.sum(dim=1).clamp(min=1)
        gammas = (gamma[:, None] / sizes / self.log_widths.exp()).to(x)
        unscaled = Kernels(self.kinds, self.degree, self.masks[None], gammas, gammas)
        return unscaled._replace(
            weights=1 / kernel_spreads(unscaled, x, batch_budget(self.backend, x))
        )

    def _prepare(self, svms: Sequence[Any], x: Tensor, labels: Tensor, n_classes: int) -> None:
        if not self.learns_weights:
            return
        for svm in svms:
            svm.mix_logits.zero_()
        WeightLearner(svms, x, labels, n_classes).settle()


def _checked_groups(groups: Any) -> list[list[int]]:
    try:
        listed = [[operator.index(column) for column in group] for group in groups]
    except TypeError:
        listed = []
    if not listed or not all(listed) or min(map(min, listed)) < 0:
        raise EcgTorchError("groups must be lists of column numbers from 0, as in [[0, 1], [2]].")
    return listed
