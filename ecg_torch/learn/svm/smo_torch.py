"""The same SMO as on the host, in pure torch: all problems step together, on any device."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from ecg_torch.learn.svm.dual import MIN_CURVATURE, DualProblems, DualSolution
from ecg_torch.learn.svm.kernels import kernel_diagonal, kernel_expansion, kernel_matrix

GRAM_VALUES = 1 << 27  # 512 MiB in float32; beyond it, rows are computed as needed
STEPS_PER_CHECK = 50  # the host waits for the device only at a check

RowSource = Callable[[Tensor, Tensor, Tensor], Tensor]


class _Active(NamedTuple):
    """A row an unfinished problem. Its members are padded with samples that cannot move."""

    position: Tensor
    candidate: Tensor
    members: Tensor
    lower: Tensor
    upper: Tensor
    diagonal: Tensor
    values: Tensor
    residual: Tensor


def solve_in_torch(problems: DualProblems, start: Tensor) -> DualSolution:
    per_chunk = max(1, GRAM_VALUES // len(problems.x) ** 2)
    chunks = [
        _solve_chunk(problems, range(first, min(first + per_chunk, len(start))), start)
        for first in range(0, len(start), per_chunk)
    ]
    return DualSolution(*map(torch.cat, zip(*chunks, strict=True)))


def _solve_chunk(problems: DualProblems, candidates: range, start: Tensor) -> DualSolution:
    active = _set_up(problems, candidates, start)
    rows = _row_source(problems, candidates)
    coefficients = start.new_zeros(len(active.position), start.shape[2])
    bias = torch.zeros_like(coefficients[:, 0])
    converged = torch.zeros_like(bias, dtype=torch.bool)
    remaining = problems.max_iterations
    while len(active.position):
        for _ in range(min(STEPS_PER_CHECK, remaining)):
            _step(active, rows, problems.tolerance)
        remaining -= STEPS_PER_CHECK
        can_rise, can_fall = active.values < active.upper, active.values > active.lower
        highest = active.residual.where(can_rise, -torch.inf).amax(dim=1)
        lowest = active.residual.where(can_fall, torch.inf).amin(dim=1)
        free = can_rise & can_fall
        mean = (active.residual * free).sum(dim=1) / free.sum(dim=1)
        done = highest - lowest < problems.tolerance
        bias[active.position] = mean.where(free.any(dim=1), (highest + lowest) / 2)
        converged[active.position] = done
        coefficients[active.position[:, None], active.members] = active.values
        unfinished = (~done & (remaining > 0)).nonzero()[:, 0]
        active = _Active(*(field[unfinished] for field in active))
    shape = (len(candidates), len(problems.signs))
    return DualSolution(coefficients.unflatten(0, shape), bias.view(shape), converged.view(shape))


def _set_up(problems: DualProblems, candidates: range, start: Tensor) -> _Active:
    x, signs = problems.x, problems.signs.to(problems.x)
    size = int((signs != 0).sum(dim=1).max())
    members = (signs == 0).argsort(dim=1, stable=True)[:, :size]
    fields = []
    for offset, index in enumerate(candidates):
        kernels = problems.kernels.candidate(index)
        bounds = (signs * problems.costs * problems.c[index]).gather(1, members)
        used = start[index].any(dim=0).nonzero()[:, 0]
        fitted = kernel_expansion(kernels, x, x[used], start[index][:, used].T).T
        position = torch.arange(len(signs), device=x.device) + offset * len(signs)
        fields.append(
            _Active(
                position=position,
                candidate=torch.full_like(position, offset),
                members=members,
                lower=bounds.clamp(max=0),
                upper=bounds.clamp(min=0),
                diagonal=(kernels.weights @ kernel_diagonal(kernels, x))[0][members],
                values=start[index].gather(1, members),
                residual=(signs - fitted).gather(1, members),
            )
        )
    return _Active(*map(torch.cat, zip(*fields, strict=True)))


def _row_source(problems: DualProblems, candidates: range) -> RowSource:
    x = problems.x
    if len(x) ** 2 > GRAM_VALUES:
        kernels = problems.kernels.candidate(candidates[0])
        return lambda _, sample, members: kernel_matrix(kernels, x[sample], x).gather(1, members)
    grams = x.new_empty(len(candidates), len(x), len(x))
    for gram, index in zip(grams, candidates, strict=True):
        gram.copy_(kernel_matrix(problems.kernels.candidate(index), x, x))

    def look_up(candidate: Tensor, sample: Tensor, members: Tensor) -> Tensor:
        return grams.take(((candidate * len(x) + sample) * len(x))[:, None] + members)

    return look_up


def _step(active: _Active, rows: RowSource, tolerance: float) -> None:
    _, candidate, members, lower, upper, diagonal, values, residual = active
    highest, i = residual.where(values < upper, -torch.inf).max(dim=1, keepdim=True)
    row_i = rows(candidate, members.gather(1, i)[:, 0], members)
    gap = (highest - residual).clamp_(min=0).where(values > lower, 0)
    curvature = (diagonal + diagonal.gather(1, i)).sub_(row_i, alpha=2).clamp_(min=MIN_CURVATURE)
    newton = gap / curvature
    j = (gap * newton).argmax(dim=1, keepdim=True)
    row_j = rows(candidate, members.gather(1, j)[:, 0], members)
    top, bottom = upper.gather(1, i), lower.gather(1, j)
    room_i, room_j = top - values.gather(1, i), values.gather(1, j) - bottom
    step = newton.gather(1, j).minimum(room_i).minimum(room_j)
    step = step.where(gap.amax(dim=1, keepdim=True) >= tolerance, 0)
    values.scatter_(1, i, top.where(step == room_i, values.gather(1, i) + step))
    values.scatter_(1, j, bottom.where(step == room_j, values.gather(1, j) - step))
    residual.addcmul_(row_j.sub_(row_i), step)
