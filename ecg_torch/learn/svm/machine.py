"""The soft-margin SVM as a module."""

from collections.abc import Callable, Sequence
from typing import Any, Self, get_args

import torch
from torch import Tensor, nn

from ecg_torch.devices import full_precision
from ecg_torch.errors import EcgTorchError, check_choice
from ecg_torch.learn.svm.dual import DualProblems, DualSolution
from ecg_torch.learn.svm.kernels import KernelKind, Kernels, join_kernels, kernel_expansion
from ecg_torch.learn.svm.multiclass import (
    ClassWeight,
    Scheme,
    class_costs,
    class_scores,
    code_matrix,
    predicted_classes,
)
from ecg_torch.learn.svm.solver import Backend, solve_duals
from ecg_torch.threads import map_rows

_BLOCK_ROWS = 8192


class SVM(nn.Module):
    """A soft-margin support vector classifier.

    Args:
        kernel: The kind of kernel.
        c: The cost of a violated margin.
        gamma: The kernel's scale; by default one over the number of features.
        degree: Of a polynomial kernel.
        scheme: One against one (`ovo`), or one against all (`ova`).
        class_weight: Weighs a class by its inverse frequency (`balanced`), or by the root of that.
        tolerance: The greatest violation of the optimality conditions that is left.
        max_iterations: Where the solver gives up, with a `ConvergenceWarning`.
        backend: `torch` runs the GPU's solver on the CPU too.

    References:
        Fan, Chen and Lin (2005), Working set selection using second order information for training
        SVM.

    Examples:
        >>> x = torch.tensor([[0.0], [1.0], [4.0], [5.0]])
        >>> svm = SVM("linear").fit(x, torch.tensor([0, 0, 1, 1]))
        >>> svm.predict(torch.tensor([[2.0], [3.0]]))
        tensor([0, 1])
    """

    settings: Tensor  # C and gamma, which a search may change
    masks: Tensor
    gammas: Tensor
    weights: Tensor
    code: Tensor
    support: Tensor
    coefficients: Tensor
    bias: Tensor

    def __init__(
        self,
        kernel: KernelKind = "gaussian",
        *,
        c: float = 1.0,
        gamma: float | None = None,
        degree: int = 3,
        scheme: Scheme = "ovo",
        class_weight: ClassWeight = None,
        tolerance: float = 1e-3,
        max_iterations: int = 2_000_000,
        backend: Backend = "auto",
    ) -> None:
        super().__init__()
        check_choice("kernel", kernel, get_args(KernelKind))
        check_choice("scheme", scheme, get_args(Scheme))
        check_choice("class_weight", class_weight, (None, "balanced", "sqrt"))
        check_choice("solver backend", backend, get_args(Backend))
        if min(c, tolerance, 1 if gamma is None else gamma) <= 0 or degree not in range(1, 11):
            raise EcgTorchError("c, gamma and tolerance must be positive, and degree 1 to 10.")
        self.kernel = kernel
        self.degree = int(degree)
        self.scheme = scheme
        self.class_weight = class_weight
        self.tolerance = tolerance
        self.max_iterations = max_iterations
        self.backend = backend
        self.register_buffer("settings", torch.tensor([float(c), float(gamma or 0)]))
        self.register_buffer("masks", torch.empty(0, dtype=torch.bool))
        for name in ("gammas", "weights", "code", "support", "coefficients", "bias"):
            self.register_buffer(name, torch.empty(0))

    @property
    def kinds(self) -> tuple[KernelKind, ...]:
        """The kind of each term of the kernel."""
        return (self.kernel,) * len(self.masks)

    def fit(self, x: Tensor, labels: Tensor, *, n_classes: int | None = None) -> Self:
        """Solve the dual problems.

        Args:
            x: `(rows, features)` values.
            labels: The `(rows,)` class of each, from 0.
            n_classes: The number of classes, if the last ones may be absent.

        Returns:
            This module, fitted.
        """
        check_training_data(x, labels)
        if self.masks.shape[-1] != x.shape[1]:
            self.use_features(torch.ones_like(x[0], dtype=torch.bool), [])
        fit_together([self], x, labels, n_classes or int(labels.max()) + 1)
        return self

    @full_precision()
    def decision_function(self, x: Tensor) -> Tensor:
        """Evaluate each two-class problem.

        Args:
            x: `(rows, features)` values.

        Returns:
            `(rows, problems)` values in the order of scikit-learn's, positive for the first class.
        """
        if not len(self.bias):
            raise EcgTorchError("This SVM has not been fitted. Call fit first.")
        kernels = Kernels(self.kinds, self.degree, self.masks[None], self.gammas, self.weights)
        return kernel_expansion(kernels, x, self.support, self.coefficients) + self.bias

    def forward(self, x: Tensor) -> Tensor:
        """Score rows.

        Args:
            x: `(rows, features)` values.

        Returns:
            `(rows, classes)` scores, whose largest is the label.
        """
        return self._in_blocks(class_scores, x)

    def predict(self, x: Tensor) -> Tensor:
        """Label rows.

        Args:
            x: `(rows, features)` values.

        Returns:
            `(rows,)` class indices.
        """
        return self._in_blocks(predicted_classes, x)

    def _in_blocks(self, combine: Callable[[Tensor, Tensor, Scheme], Tensor], x: Tensor) -> Tensor:
        """A block at a time, so that the temporaries stay in cache."""

        def decide(block: Tensor) -> Tensor:
            return combine(self.decision_function(block), self.code, self.scheme)

        return map_rows(decide, x, _BLOCK_ROWS, [*self.parameters(), *self.buffers()])

    @property
    def svms(self) -> list["SVM"]:
        """The machines to tune: this one alone."""
        return [self]

    def choose_features(self, picks: Sequence[Tensor], groups: Sequence[Tensor], seed: int) -> None:
        """Look at the features that a selection picked.

        Args:
            picks: `(features,)` masks, of which the first counts.
            groups: A `(features,)` mask for each group that gets kernels of its own.
            seed: Unused; an ensemble draws its subspaces with it.
        """
        self.use_features(picks[0], groups)

    def use_features(self, features: Tensor, groups: Sequence[Tensor]) -> None:
        """Look at some of the features alone.

        Args:
            features: A `(features,)` mask.
            groups: Unused by a single kernel.
        """
        self.masks = features[None]

    def _prepare(self, svms: Sequence[Any], x: Tensor, labels: Tensor, n_classes: int) -> None:
        """A hook: what SVMs of this design learn together before their duals are solved."""

    def kernels(self, x: Tensor, gamma: Tensor) -> Kernels:
        """Describe the kernel of each candidate of a search.

        Args:
            x: `(rows, features)` training values.
            gamma: The `(candidates,)` scales.

        Returns:
            The kernels, as the solvers take them.
        """
        gammas = gamma.where(gamma > 0, 1 / self.masks.sum())[:, None].to(x)
        return Kernels(self.kinds, self.degree, self.masks[None], gammas, torch.ones_like(gammas))

    def problems(
        self, x: Tensor, labels: Tensor, n_classes: int, kernels: Kernels, c: Tensor
    ) -> DualProblems:
        """Pose the two-class problems of each candidate.

        Args:
            x: `(rows, features)` training values.
            labels: The `(rows,)` class of each, from 0.
            n_classes: The number of classes.
            kernels: The candidates' kernels.
            c: Their `(candidates,)` costs.

        Returns:
            The batch of dual problems.
        """
        signs = code_matrix(labels, n_classes, self.scheme)[:, labels].to(x)
        costs = class_costs(labels, n_classes, self.class_weight)[labels].to(x)
        return DualProblems(x, signs, kernels, c.to(x), costs, self.tolerance, self.max_iterations)

    def keep(self, problems: DualProblems, solution: DualSolution, index: int) -> None:
        """Become one candidate of a solved batch.

        Args:
            problems: The batch.
            solution: What a solver made of it.
            index: The candidate.
        """
        kernels, coefficients = problems.kernels.candidate(index), solution.coefficients[index]
        support = coefficients.any(dim=0)
        self.gammas, self.weights = kernels.gammas.clone(), kernels.weights.clone()
        self.support, self.bias = problems.x[support], solution.bias[index].clone()
        self.coefficients = coefficients[:, support].T.contiguous()


def joint_problems(svms: Sequence[SVM], x: Tensor, labels: Tensor, n_classes: int) -> DualProblems:
    """One batch with a candidate for each of these SVMs, which must be of one design."""
    kernels = join_kernels([svm.kernels(x, svm.settings[1:]) for svm in svms])
    c = torch.stack([svm.settings[0] for svm in svms])
    return svms[0].problems(x, labels, n_classes, kernels, c)


@torch.no_grad()
@full_precision()
def fit_together(svms: Sequence[SVM], x: Tensor, labels: Tensor, n_classes: int) -> None:
    for svm in svms:
        svm.to(x)
    svms[0]._prepare(svms, x, labels, n_classes)
    problems = joint_problems(svms, x, labels, n_classes)
    solution = solve_duals(problems, backend=svms[0].backend)
    code = code_matrix(labels, n_classes, svms[0].scheme).to(x)
    for index, svm in enumerate(svms):
        svm.code = code.clone()
        svm.keep(problems, solution, index)


def check_training_data(x: Tensor, labels: Tensor) -> None:
    if x.ndim != 2 or labels.shape != x.shape[:1] or not x.is_floating_point():
        raise EcgTorchError(
            f"Pass floating-point (n, features) rows and (n,) labels, not {tuple(x.shape)} and "
            f"{tuple(labels.shape)}."
        )
    if labels.dtype != torch.long or not len(labels) or labels.min() < 0:
        raise EcgTorchError("Labels must be class numbers from 0, in an int64 tensor.")
    if not x.isfinite().all():
        raise EcgTorchError("The features hold NaN or infinity. Remove or fill those values.")
