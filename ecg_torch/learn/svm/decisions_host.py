"""Decisions of many candidates on the CPU, from kernel rows that never leave the cache."""

import numpy as np
import torch
from torch import Tensor

from ecg_torch.learn.svm.dual import DualProblems, DualSolution
from ecg_torch.learn.svm.kernel_rows import Subset, Terms, fill_row, lay_out, terms_of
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
