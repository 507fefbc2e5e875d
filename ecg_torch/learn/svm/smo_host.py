"""Second-order SMO for the CPU, with a bounded cache of kernel rows.

With `c = y * alpha` and `residual = y - K c`, each step raises the `c` with the largest residual
and lowers the one that then gains most (Fan, Chen and Lin, 2005).
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecg_torch.learn.svm.dual import MIN_CURVATURE, DualProblems, DualSolution
from ecg_torch.learn.svm.kernel_rows import Subset, Terms, fill_row, lay_out, terms_of
from ecg_torch.learn.svm.kernels import Kernels, kernel_diagonal
from ecg_torch.learn.svm.simd import f32, host_kernel, larger, smaller
from ecg_torch.threads import map_threads

CACHE_VALUES = 1 << 26  # 256 MiB a thread
_SHARED_VALUES = 1 << 26
_BLOCK = 256  # a vector loop finds the best block, and a scalar one the place in it
_NO_LIMIT = f32(1e30)


class _Cache(NamedTuple):
    rows: np.ndarray
    slot_of: np.ndarray
    owner: np.ndarray
    hand: np.ndarray


def solve_on_host(problems: DualProblems, start: Tensor) -> DualSolution:
    """Solve in float32, one thread a group of problems."""
    x, kernels = problems.x.float().contiguous(), problems.kernels
    n_candidates, n_problems, _ = start.shape
    coefficients = start.float().numpy()
    bias = np.zeros((n_candidates, n_problems), f32)
    converged = np.zeros((n_candidates, n_problems), np.bool_)
    signs = problems.signs.to(torch.int8).contiguous().numpy()
    costs = problems.costs.double().expand(n_problems, -1).contiguous().numpy()
    shared = _shared_terms(kernels, x, problems.share_distances)
    n_groups = min(n_problems, -(-4 * torch.get_num_threads() // n_candidates))
    tasks = []
    for index, c in enumerate(problems.c.tolist()):
        one = kernels.candidate(index)
        diagonal = (one.weights @ kernel_diagonal(one, problems.x))[0].float().numpy()
        terms = terms_of(one, shared)
        inputs = (x.numpy(), terms, diagonal, signs, costs, c, problems.tolerance, CACHE_VALUES)
        outputs = (coefficients[index], bias[index], converged[index])
        for group in np.array_split(np.arange(n_problems), n_groups):
            tasks.append((*inputs, problems.max_iterations, group, *outputs))
    map_threads(lambda task: _solve_group(*task), tasks)
    return DualSolution(
        torch.from_numpy(coefficients).to(start),
        torch.from_numpy(bias).to(start),
        torch.from_numpy(converged),
    )


def _shared_terms(kernels: Kernels, x: Tensor, wanted: bool) -> np.ndarray | None:
    """Distances or products that all candidates use, if memory allows."""
    shape = (len(kernels.kinds), len(x), len(x))
    if not wanted or len(kernels.masks) > 1 or np.prod(shape) > _SHARED_VALUES:
        return None
    shared = torch.from_numpy(np.empty(shape, f32))
    for matrix, kind, mask in zip(shared, kernels.kinds, kernels.masks[0], strict=True):
        left = right = x[:, mask]
        if kind == "gaussian":
            norms = left.square().sum(dim=1, keepdim=True)
            ones = torch.ones_like(norms)
            left, right = torch.cat([left, norms, ones], 1), torch.cat([-2 * left, ones, norms], 1)
        torch.mm(left, right.T, out=matrix)
        if kind == "gaussian":
            matrix.fill_diagonal_(0)
    return shared.numpy()


@host_kernel
def _solve_group(
    x: np.ndarray,
    terms: Terms,
    diagonal: np.ndarray,
    signs: np.ndarray,
    costs: np.ndarray,
    c: float,
    tolerance: float,
    cache_values: int,
    max_iterations: int,
    group: np.ndarray,
    coefficients: np.ndarray,
    bias: np.ndarray,
    converged: np.ndarray,
) -> None:
    largest = 0
    for problem in group:
        largest = max(largest, int(np.count_nonzero(signs[problem])))
    memory = np.empty(min(largest * largest, max(cache_values, 2 * largest)), f32)
    for problem in group:
        members = np.flatnonzero(signs[problem])
        size = len(members)
        slots = min(size, len(memory) // size)
        rows = memory[: slots * size].reshape(slots, size)
        cache = _Cache(rows, np.full(size, -1), np.full(slots, -1), np.zeros(1, np.int64))
        bounds, values = np.empty(size), np.empty(size)
        own = np.empty(size, f32)
        for t, member in enumerate(members):
            bounds[t] = signs[problem, member] * c * costs[problem, member]
            values[t], own[t] = coefficients[problem, member], diagonal[member]
        subset = lay_out(x, members, terms)
        outcome = _solve(values, bounds, own, cache, subset, terms, tolerance, max_iterations)
        bias[problem], converged[problem] = outcome
        for t, member in enumerate(members):
            coefficients[problem, member] = values[t]


@host_kernel
def _solve(
    values: np.ndarray,
    bounds: np.ndarray,
    diagonal: np.ndarray,
    cache: _Cache,
    subset: Subset,
    terms: Terms,
    tolerance: float,
    max_iterations: int,
) -> tuple[float, bool]:
    """Optimise `values` in place, each between zero and its signed bound."""
    size = len(values)
    residual, gain = np.empty(size, f32), np.empty(_BLOCK, f32)
    up_limit, low_limit = np.empty(size, f32), np.empty(size, f32)
    for t in range(size):
        residual[t] = 1 if bounds[t] > 0 else -1
        if abs(values[t]) >= abs(bounds[t]) * (1 - 1e-6):  # a warm start was rounded
            values[t] = bounds[t]
        _set_limits(t, values, bounds, up_limit, low_limit)
    for t in range(size):
        if values[t] != 0:
            row, value = _row(t, -1, cache, subset, terms), f32(values[t])
            for k in range(size):
                residual[k] -= value * row[k]
    i, highest, lowest = _move(residual, diagonal, diagonal, f32(0), up_limit, low_limit)
    for _ in range(max_iterations):
        if highest - lowest < tolerance:
            break
        row_i = _row(i, -1, cache, subset, terms)
        j = _best_partner(residual, row_i, diagonal, low_limit, highest, diagonal[i], gain)
        row_j = _row(j, i, cache, subset, terms)
        curvature = max(diagonal[i] + diagonal[j] - 2 * row_i[j], MIN_CURVATURE)
        top, bottom = max(bounds[i], 0.0), min(bounds[j], 0.0)
        room_i, room_j = top - values[i], values[j] - bottom
        step = min((highest - residual[j]) / curvature, room_i, room_j)
        values[i] = top if step == room_i else values[i] + step
        values[j] = bottom if step == room_j else values[j] - step
        _set_limits(i, values, bounds, up_limit, low_limit)
        _set_limits(j, values, bounds, up_limit, low_limit)
        i, highest, lowest = _move(residual, row_i, row_j, f32(step), up_limit, low_limit)
    total, n_free = 0.0, 0
    for t in range(size):
        if up_limit[t] > 0 > low_limit[t]:
            total, n_free = total + residual[t], n_free + 1
    return total / n_free if n_free else (highest + lowest) / 2, highest - lowest < tolerance


@host_kernel
def _set_limits(
    t: int, values: np.ndarray, bounds: np.ndarray, up_limit: np.ndarray, low_limit: np.ndarray
) -> None:
    """Clipping a residual to these limits masks the rows outside the index sets I_up and I_low."""
    up_limit[t] = _NO_LIMIT if values[t] < max(bounds[t], 0.0) else -_NO_LIMIT
    low_limit[t] = -_NO_LIMIT if values[t] > min(bounds[t], 0.0) else _NO_LIMIT


@host_kernel
def _row(i: int, keep: int, cache: _Cache, subset: Subset, terms: Terms) -> np.ndarray:
    """Row `i`, which if need be replaces the oldest one other than `keep`."""
    if cache.slot_of[i] < 0:
        slot = cache.hand[0]
        if keep >= 0 and cache.owner[slot] == keep:
            slot = (slot + 1) % len(cache.owner)
        cache.hand[0] = (slot + 1) % len(cache.owner)
        if cache.owner[slot] >= 0:
            cache.slot_of[cache.owner[slot]] = -1
        cache.owner[slot], cache.slot_of[i] = i, slot
        fill_row(cache.rows[slot], i, subset, terms)
    return cache.rows[cache.slot_of[i]]


@host_kernel
def _move(
    residual: np.ndarray,
    row_i: np.ndarray,
    row_j: np.ndarray,
    step: Any,
    up_limit: np.ndarray,
    low_limit: np.ndarray,
) -> tuple[int, Any, Any]:
    """Update the residuals. Return the highest that can rise, where, and the lowest to fall."""
    highest, lowest, where = -_NO_LIMIT, _NO_LIMIT, 0
    for start in range(0, len(residual), _BLOCK):
        high = -_NO_LIMIT
        # Unsigned, so that Numba adds no check for negative indices.
        for t in range(np.uint64(start), np.uint64(min(start + _BLOCK, len(residual)))):
            value = residual[t] - step * (row_i[t] - row_j[t])
            residual[t] = value
            high = larger(high, smaller(value, up_limit[t]))
            lowest = smaller(lowest, larger(value, low_limit[t]))
        if high > highest:
            highest, where = high, start
    while where < len(residual) - 1 and (residual[where] != highest or up_limit[where] < 0):
        where += 1
    return where, highest, lowest


@host_kernel
def _best_partner(
    residual: np.ndarray,
    row: np.ndarray,
    diagonal: np.ndarray,
    low_limit: np.ndarray,
    highest: Any,
    own: Any,
    gain: np.ndarray,
) -> int:
    best, where = f32(-1), 0
    for start in range(0, len(residual), _BLOCK):
        top, first = f32(0), np.uint64(start)
        for k in range(np.uint64(min(_BLOCK, len(residual) - start))):
            t = first + k
            gap = larger(highest - larger(residual[t], low_limit[t]), f32(0))
            value = gap * gap / larger(own + diagonal[t] - f32(2) * row[t], f32(MIN_CURVATURE))
            gain[k] = value
            top = larger(top, value)
        if top > best:
            best, where = top, start
            while where < start + _BLOCK - 1 and gain[where - start] != top:
                where += 1
    return where
