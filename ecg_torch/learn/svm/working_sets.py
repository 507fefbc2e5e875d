"""The solver for any device: a few rounds of large matrix products, for all problems together.

A round picks a working set of each problem's free support vectors and worst violators, solves it
exactly, and updates all residuals. With `c = y * alpha`, the residual is `y - K c`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from ecg_torch.learn.svm import batched
from ecg_torch.learn.svm.batched import Views, support_of
from ecg_torch.learn.svm.dual import DualProblems, DualSolution
from ecg_torch.learn.svm.interior_point import solve_boxed

LARGEST_SET = 768
_NEWCOMERS = 64  # violators that join a set in the first round
_LEAST_GAP, _LOOSEST_GAP, _PATIENCE = 1e-18, 1e-4, 5  # rounds in which rounding lets nothing move
_RIDGE = 1e-9  # towards the last solution, so that duplicate rows leave the Hessian definite
_FEWEST_APART, _SMALLER = 64, 0.65  # problems whose sets are that much smaller get their own batch


class _Open(NamedTuple):
    """A row an unfinished problem. Its members are padded with samples whose bound is zero."""

    position: Tensor
    points: Tensor
    bounds: Tensor
    values: Tensor
    residual: Tensor


def solve_in_torch(problems: DualProblems, start: Tensor) -> DualSolution:
    x, signs = problems.x, problems.signs.to(problems.x)
    n_candidates, n_problems, _ = start.shape
    views, size = Views.of(problems.kernels), int((signs != 0).sum(dim=1).max())
    members = (signs == 0).argsort(dim=1, stable=True)[:, :size]
    costs = (signs * problems.costs).gather(1, members)
    coefficients, bias = torch.zeros_like(start), start.new_zeros(n_candidates, n_problems)
    converged = torch.zeros_like(bias, dtype=torch.bool)
    order = torch.arange(n_candidates * n_problems, device=x.device)
    step = max(1, 2 * batched.BATCH_VALUES // (size * sum(views.widths)))
    for part in order.split(step):
        candidate, problem = part % n_candidates, part // n_candidates
        place = (candidate[:, None], problem[:, None], members[problem])
        own, bounds = views.take(candidate), costs[problem] * problems.c[candidate, None]
        solved = _solve(problems, own, own.points(x, members[problem]), bounds, start[place])
        coefficients[place], bias[candidate, problem], converged[candidate, problem] = solved
    return DualSolution(coefficients, bias, converged)


def _solve(
    problems: DualProblems, views: Views, points: Tensor, bounds: Tensor, start: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    values = bounds.where(start.abs() >= bounds.abs() * (1 - 1e-6), start)  # a start was rounded
    rows, used = support_of(values[:, None])
    fitted = views.expansion(points, points.take_along_dim(rows[..., None], dim=1), used)[..., 0]
    position = torch.arange(len(values), device=values.device)
    active = _Open(position, points, bounds, values.clone(), bounds.sign() - fitted)
    bias, converged = torch.zeros_like(values[:, 0]), torch.zeros_like(position, dtype=torch.bool)
    remaining, newcomers = problems.max_iterations, _NEWCOMERS
    tolerance, stalled = problems.tolerance, 0
    while True:
        rising = active.residual.where(active.values < active.bounds.clamp(min=0), -torch.inf)
        falling = active.residual.where(active.values > active.bounds.clamp(max=0), torch.inf)
        highest, lowest, free = rising.amax(dim=1), falling.amin(dim=1), rising == falling
        mean = (active.residual * free).sum(dim=1) / free.sum(dim=1)
        level = mean.where(free.any(dim=1), (highest + lowest) / 2)
        rounding = 8 * torch.finfo(values.dtype).eps * active.values.abs().sum(dim=1)
        error = torch.maximum(highest - lowest, active.values.sum(dim=1).abs() - rounding)
        values[active.position], bias[active.position] = active.values, level
        converged[active.position] = error < tolerance
        priority, sizes = _priorities(rising, falling, level[:, None], newcomers)
        sizes, order = (sizes * (error >= tolerance)).sort(descending=True)
        wanted = [min(size, max(2, remaining)) for size in sizes.tolist() if size]
        if not wanted or remaining <= 0 or stalled > _PATIENCE:
            return values, bias, converged
        order = order[: len(wanted)]
        active, priority = _Open(*(field[order] for field in active)), priority[order]
        # A set need not be solved much better than the whole is so far.
        level = level[order, None]
        gaps = (error[order, None].double() / 100).square().clamp(_LEAST_GAP, _LOOSEST_GAP)
        for part in _batches(wanted):
            chosen = priority[part].topk(wanted[part.start], dim=1, sorted=False).indices
            own = _Open(*(field[part] for field in active))
            _improve(own, views.take(own.position), chosen, level[part], gaps[part])
        moved = (active.values - values[active.position]).abs().amax()
        stalled = stalled + 1 if moved < tolerance / 100 else 0
        # Each sample of a set counts as an iteration.
        remaining, newcomers = remaining - wanted[0], newcomers + _NEWCOMERS // 2


def _batches(sizes: list[int]) -> Iterator[slice]:
    """Of descending sizes: runs that are alike, and that memory can hold."""
    start = 0
    while start < len(sizes):
        stop = start + sum(size > _SMALLER * sizes[start] for size in sizes[start:])
        stop = stop if len(sizes) - stop >= _FEWEST_APART else len(sizes)
        stop = min(stop, start + max(1, batched.BATCH_VALUES // (2 * sizes[start] ** 2)))
        yield slice(start, stop)
        start = stop


def _priorities(
    rising: Tensor, falling: Tensor, level: Tensor, newcomers: int
) -> tuple[Tensor, Tensor]:
    """The worst violators on each side come first, so that each round makes headway; then the
    free samples; then the others, by how near they are to becoming free. Also each set's size."""
    count = rising.shape[1]
    # Golden-ratio steps break the ties of the first round evenly among the samples.
    jitter = 1e-6 * (torch.arange(count, device=level.device) * 0.6180339887 % 1).to(level)
    up, down = rising - level + jitter, level - falling + jitter
    violation, free = torch.maximum(up, down), rising == falling
    priority = violation.clamp(-1e3, 1e3) + 2e3 * free
    for side in (up, down):
        worst = side.topk(min(count, _NEWCOMERS // 8), dim=1)
        ranks = torch.arange(worst.indices.shape[1], device=level.device).to(level)
        first = (9e3 - ranks).where(worst.values > -torch.inf, -9e3)
        priority.scatter_reduce_(1, worst.indices, first, "amax")
    wanted = free.sum(dim=1) + (~free & (violation > 0)).sum(dim=1).clamp(max=newcomers)
    return priority, (wanted * 9 // 8 + _NEWCOMERS // 4).clamp(max=min(count, LARGEST_SET))


def _improve(active: _Open, views: Views, chosen: Tensor, level: Tensor, gap: Tensor) -> None:
    points = active.points.take_along_dim(chosen[..., None], dim=1)
    bounds, values, residual = (
        field.gather(1, chosen).double()
        for field in (active.bounds, active.values, active.residual)
    )
    signs, alpha = bounds.sign(), values.abs()
    hessian = (
        views.gram(points.double(), points.double()).mul_(signs[:, None]).mul_(signs[..., None])
    )
    diagonal = hessian.diagonal(0, 1, 2)
    diagonal += _RIDGE * diagonal.amax(dim=1, keepdim=True).clamp(min=1e-3)
    slope = (signs * (level - residual)).where(signs != 0, 1)
    # The sum over all samples, so that rounding errors do not add up.
    excess = active.values.double().sum(dim=1, keepdim=True)
    upper = bounds.abs().where(signs != 0, 1)
    solved = signs * solve_boxed(hessian, slope, alpha, upper, signs, excess, gap)
    solved, values = solved.to(active.values), values.to(active.values)
    active.values.scatter_(1, chosen, solved)
    active.residual.sub_(
        views.expansion(active.points, points, (solved - values)[..., None])[..., 0]
    )
