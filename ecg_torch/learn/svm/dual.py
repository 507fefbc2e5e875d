"""A batch of soft-margin SVM duals, and what solves them."""

from typing import NamedTuple

from torch import Tensor

from ecg_torch.learn.svm.kernels import Kernels

MIN_CURVATURE = 1e-7  # stands in for the zero distance between duplicate rows


class DualProblems(NamedTuple):
    """Every binary problem under every candidate's kernel and C.

    `signs` is `(problems, n)`: +1 or -1 for a problem's samples and 0 for the rest. `c` is
    `(candidates,)`, and `costs`, `(n,)` or `(problems, n)`, scales it for each sample. With
    `share_distances`, the host computes once what candidates with the same features have in common.
    """

    x: Tensor
    signs: Tensor
    kernels: Kernels
    c: Tensor
    costs: Tensor
    tolerance: float = 1e-3
    max_iterations: int = 2_000_000
    share_distances: bool = False


class DualSolution(NamedTuple):
    """`coefficients`, `y * alpha`, are `(candidates, problems, n)`; the others lack `n`."""

    coefficients: Tensor
    bias: Tensor
    converged: Tensor
