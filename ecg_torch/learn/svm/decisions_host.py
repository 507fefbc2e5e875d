"""Decisions and norms of many candidates on the CPU, from kernel rows that stay in the cache."""

import numpy as np
import torch
from torch import Tensor

from ecg_torch.learn.svm.dual import DualProblems, DualSolution
from ecg_torch.learn.svm.kernel_rows import Subset, Terms, fill_row, lay_out, terms_of
from ecg_torch.learn.svm.kernels import Kernels
from ecg_torch.learn.svm.simd import f32, host_kernel
from ecg_torch.threads import map_threads


def decide_on_host(problems: DualProblems, solution: DualSolution, x: Tensor) -> Tensor:
    """`decision_values` in float32, without gradients."""
    rows = torch.cat([x, problems.x]).float().numpy()
    coefficients = solution.coefficients.float().numpy()
    terms = [terms_of(problems.kernels.candidate(index)) for index in range(len(coefficients))]
    sums = np.zeros((*coefficients.shape[:2], len(x)), f32)
    map_threads(lambda task: _expand(rows, *task), zip(terms, coefficients, sums, strict=True))
    return torch.from_numpy(sums).mT.to(x) + solution.bias[:, None]


@host_kernel
def _expand(rows: np.ndarray, terms: Terms, coefficients: np.ndarray, sums: np.ndarray) -> None:
    """`rows` are those to decide on, and then the training rows."""
    count = sums.shape[1]
    support = np.flatnonzero(np.abs(coefficients).sum(axis=0))
    both = lay_out(rows, np.concatenate((np.arange(count), count + support)), terms)
    subset = Subset(both[0], both[1], both[2], both[3], both[4], both.scratch[:count])
    row = np.empty(count, f32)
    for place, vector in enumerate(support):
        fill_row(row, count + place, subset, terms)
        for problem in range(len(sums)):
            value, total = coefficients[problem, vector], sums[problem]
            if value != 0:
                for t in range(count):
                    total[t] += value * row[t]


def squared_norms_on_host(kernels: Kernels, x: Tensor, coefficients: Tensor) -> Tensor:
    """`batched.squared_norms` in float32."""
    rows, values = x.float().contiguous().numpy(), coefficients.float().numpy()
    terms = [terms_of(kernels.candidate(index)) for index in range(len(values))]
    norms = np.zeros((len(values), len(kernels.kinds)))
    map_threads(lambda task: _add_norms(rows, *task), zip(terms, values, norms, strict=True))
    return torch.from_numpy(norms).to(x)


@host_kernel
def _add_norms(rows: np.ndarray, terms: Terms, coefficients: np.ndarray, norms: np.ndarray) -> None:
    """A kernel is symmetric, so a support vector is paired only with those up to itself."""
    support = np.flatnonzero(np.abs(coefficients).sum(axis=0))
    every, values = lay_out(rows, support, terms), np.ascontiguousarray(coefficients[:, support])
    alone = Terms(terms.codes, terms.masks, terms.gammas, terms.weights.copy(), terms.shared)
    row, pairs = np.empty(len(support), f32), np.empty(len(support), f32)
    for i in range(len(support)):
        subset = Subset(every[0], every[1], every[2], every[3], every[4], every.scratch[: i + 1])
        pairs[: i + 1] = 0
        for problem in range(len(values)):
            own, twice = values[problem], f32(2) * values[problem, i]
            if twice != 0:
                for t in range(i + 1):
                    pairs[t] += twice * own[t]
        pairs[i] /= 2
        for term in range(len(norms)):
            alone.weights[:] = 0
            alone.weights[term] = 1
            fill_row(row[: i + 1], i, subset, alone)
            total = f32(0)
            for t in range(i + 1):
                total += pairs[t] * row[t]
            norms[term] += total
