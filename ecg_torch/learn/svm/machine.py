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

_BLOCK_ROWS = 8192


class SVM(nn.Module):
    """A classifier from `(n, features)` to `(n, classes)` scores, whose largest is the label.

    `gamma=None` means one over the number of features. `scheme` is one-against-one (`ovo`) or
    one-against-all (`ova`). `backend="torch"` runs the GPU's solver on the CPU too.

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
        """Fit to rows `x` with `labels` from 0 to `n_classes - 1`."""
        check_training_data(x, labels)
        if self.masks.shape[-1] != x.shape[1]:
            self.use_features(torch.ones_like(x[0], dtype=torch.bool), [])
        fit_together([self], x, labels, n_classes or int(labels.max()) + 1)
        return self

    @full_precision()
    def decision_function(self, x: Tensor) -> Tensor:
        """`(n, problems)` values in the order of scikit-learn's; positive for the first class."""
        if not len(self.bias):
            raise EcgTorchError("This SVM has not been fitted. Call fit first.")
        kernels = Kernels(self.kinds, self.degree, self.masks[None], self.gammas, self.weights)
        return kernel_expansion(kernels, x, self.support, self.coefficients) + self.bias

    def forward(self, x: Tensor) -> Tensor:
        return self._in_blocks(class_scores, x)

    def predict(self, x: Tensor) -> Tensor:
        """The labels alone."""
        return self._in_blocks(predicted_classes, x)

    def _in_blocks(self, combine: Callable[[Tensor, Tensor, Scheme], Tensor], x: Tensor) -> Tensor:
        """A block at a time, so that the temporaries stay in cache."""
        blocks = [x] if torch.compiler.is_exporting() else x.split(_BLOCK_ROWS)
        decisions = map(self.decision_function, blocks)
        return torch.cat([combine(values, self.code, self.scheme) for values in decisions])

    @property
    def svms(self) -> list["SVM"]:
        return [self]

    def choose_features(self, picks: Sequence[Tensor], groups: Sequence[Tensor], seed: int) -> None:
        self.use_features(picks[0], groups)

    def use_features(self, features: Tensor, groups: Sequence[Tensor]) -> None:
        """Look at the masked `features` alone. A single kernel has no use for their `groups`."""
        self.masks = features[None]

    def _prepare(self, svms: Sequence[Any], x: Tensor, labels: Tensor, n_classes: int) -> None:
        """A hook: what SVMs of this design learn together before their duals are solved."""

    def kernels(self, x: Tensor, gamma: Tensor) -> Kernels:
        """A candidate for each value of `gamma`, on the training rows `x`."""
        gammas = gamma.where(gamma > 0, 1 / self.masks.sum())[:, None].to(x)
        return Kernels(self.kinds, self.degree, self.masks[None], gammas, torch.ones_like(gammas))

    def problems(
        self, x: Tensor, labels: Tensor, n_classes: int, kernels: Kernels, c: Tensor
    ) -> DualProblems:
        signs = code_matrix(labels, n_classes, self.scheme)[:, labels].to(x)
        costs = class_costs(labels, n_classes, self.class_weight)[labels].to(x)
        return DualProblems(x, signs, kernels, c.to(x), costs, self.tolerance, self.max_iterations)

    def keep(self, problems: DualProblems, solution: DualSolution, index: int) -> None:
        """Become candidate `index` of a solved batch."""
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
