"""Solve SVM duals on whichever device holds them, and evaluate the solutions."""

import warnings
from typing import Literal, get_args

import torch
from torch import Tensor

from ecg_torch.devices import full_precision
from ecg_torch.errors import check_choice
from ecg_torch.learn.svm import batched
from ecg_torch.learn.svm.batched import Views, support_of
from ecg_torch.learn.svm.dual import DualProblems, DualSolution
from ecg_torch.learn.svm.kernels import Kernels, kernel_expansion, kernel_matrix
from ecg_torch.learn.svm.working_sets import solve_in_torch

Backend = Literal["auto", "torch"]


class ConvergenceWarning(UserWarning):
    """The solver stopped at its iteration limit."""


def is_on_host(backend: Backend, x: Tensor) -> bool:
    return backend == "auto" and x.device.type == "cpu"


def batch_budget(backend: Backend, x: Tensor) -> int:
    return batched.HOST_BATCH_VALUES if is_on_host(backend, x) else batched.BATCH_VALUES


@torch.no_grad()
@full_precision()
def solve_duals(
    problems: DualProblems, *, start: Tensor | None = None, backend: Backend = "auto"
) -> DualSolution:
    """Solve all problems, from zero or from the feasible coefficients `start`."""
    check_choice("solver backend", backend, get_args(Backend))
    x, kernels = problems.x.detach(), problems.kernels
    kernels = kernels._replace(gammas=kernels.gammas.detach(), weights=kernels.weights.detach())
    problems = problems._replace(x=x, kernels=kernels)
    shape = (len(problems.c), *problems.signs.shape)
    start = x.new_zeros(shape) if start is None else start.clone().contiguous()
    if is_on_host(backend, x):
        from ecg_torch.learn.svm.smo_host import solve_on_host  # only fitting needs Numba

        solution = solve_on_host(problems, start)
    else:
        solution = solve_in_torch(problems, start)
    if not solution.converged.all():
        warnings.warn(
            f"The SVM solver did not converge in {problems.max_iterations} iterations. Lower C, "
            "scale the features, or raise max_iterations.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return solution


def decision_values(problems: DualProblems, solution: DualSolution, x: Tensor) -> Tensor:
    """Each candidate's and problem's decision on `x`, as `(candidates, len(x), problems)`."""
    decisions = []
    for index, coefficients in enumerate(solution.coefficients):
        support = coefficients.any(dim=0).nonzero()[:, 0]
        kernels = problems.kernels.candidate(index)
        values = kernel_expansion(kernels, x, problems.x[support], coefficients[:, support].T)
        decisions.append(values + solution.bias[index])
    return torch.stack(decisions)


def decide_many(
    problems: DualProblems, solution: DualSolution, x: Tensor, backend: Backend = "auto"
) -> Tensor:
    """The same without gradients, in the way that suits the device."""
    if not is_on_host(backend, x):
        return batched_decision_values(problems, solution, x)
    from ecg_torch.learn.svm.decisions_host import decide_on_host

    return decide_on_host(problems, solution, x)


def norms_of(kernels: Kernels, x: Tensor, coefficients: Tensor, backend: Backend) -> Tensor:
    """`batched.squared_norms`, in the way that suits the device."""
    if not is_on_host(backend, x):
        return batched.squared_norms(kernels, x, coefficients, batched.BATCH_VALUES)
    from ecg_torch.learn.svm.decisions_host import squared_norms_on_host

    return squared_norms_on_host(kernels, x, coefficients)


def batched_decision_values(problems: DualProblems, solution: DualSolution, x: Tensor) -> Tensor:
    """The same, without a step for each candidate."""
    rows, values = support_of(solution.coefficients)
    decisions = [
        views.expansion(views.points(x), views.points(problems.x, rows[part]), values[part])
        for part, views in Views.of(problems.kernels).in_parts(
            len(x) * rows.shape[1], batched.BATCH_VALUES
        )
    ]
    return torch.cat(decisions) + solution.bias[:, None]


def differentiable_solution(problems: DualProblems, solution: DualSolution) -> DualSolution:
    """The first candidate's solution, with gradients to the features and the kernels.

    Free support vectors lie on the margin, which is a linear system in their coefficients and the
    bias. Solving it again gives the same values, and with them the implicit derivative.
    """
    x, costs = problems.x, problems.costs.expand_as(problems.signs)
    support = solution.coefficients[0].any(dim=0).nonzero()[:, 0]
    gram = kernel_matrix(problems.kernels, x[support], x[support]).double()
    coefficients, biases = [], []
    for index, everywhere in enumerate(solution.coefficients[0]):
        values, bias = everywhere[support].double(), solution.bias[0, index].double()
        limit = problems.c[0] * costs[index, support] * (1 - 1e-5)
        free = ((values != 0) & (values.abs() < limit)).nonzero()[:, 0]
        if len(free):
            ones = gram.new_ones(len(free), 1)
            # The ridge keeps duplicate rows from making the system singular.
            margin = gram[free][:, free].detach() + torch.diag(1e-6 * ones[:, 0])
            border = torch.cat([ones.T, gram.new_zeros(1, 1)], dim=1)
            system = torch.cat([torch.cat([margin, ones], dim=1), border])
            fitted = gram[free] @ values
            shift = torch.cat([fitted.detach() - fitted, gram.new_zeros(1)])
            change = torch.linalg.solve(system, shift)
            values, bias = values.index_add(0, free, change[:-1]), bias + change[-1]
        coefficients.append(everywhere.index_put((support,), values.to(x)))
        biases.append(bias.to(x))
    return DualSolution(
        torch.stack(coefficients)[None], torch.stack(biases)[None], solution.converged[:1]
    )
