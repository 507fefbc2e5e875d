"""Rows of a kernel matrix, computed on the host when the solver first asks for them.

The loops are written so that LLVM vectorises them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ecg_torch.learn.svm.kernels import MIN_EXPONENT, Kernels
from ecg_torch.learn.svm.simd import exp2, f32, host_kernel, larger, smaller

GAUSSIAN, LINEAR = 0, -1  # any other code is a polynomial's degree


class Terms(NamedTuple):
    """One candidate's kernels. `shared` holds each term's distances or products, or is empty."""

    codes: np.ndarray
    masks: np.ndarray
    gammas: np.ndarray
    weights: np.ndarray
    shared: np.ndarray


def terms_of(one: Kernels, shared: np.ndarray | None = None) -> Terms:
    codes = {"gaussian": GAUSSIAN, "linear": LINEAR, "polynomial": one.degree}
    return Terms(
        np.array([codes[kind] for kind in one.kinds]),
        one.masks[0].contiguous().numpy(),
        one.gammas[0].float().contiguous().numpy(),
        one.weights[0].float().contiguous().numpy(),
        np.empty((0, 0, 0), f32) if shared is None else shared,
    )


class Subset(NamedTuple):
    """The samples of one binary problem, laid out for `fill_row`."""

    members: np.ndarray
    runs: np.ndarray  # where each run of consecutive members starts, then their number
    columns: np.ndarray  # (features, members), term after term, each padded to four features
    starts: np.ndarray
    norms: np.ndarray
    scratch: np.ndarray


@host_kernel
def lay_out(x: np.ndarray, members: np.ndarray, terms: Terms) -> Subset:
    size, n_terms = len(members), len(terms.codes)
    runs = np.zeros(size + 1, np.int64)
    n_runs = 1
    for t in range(1, size):
        if members[t] != members[t - 1] + 1:
            runs[n_runs] = t
            n_runs += 1
    runs[n_runs] = size
    starts = np.zeros(n_terms + 1, np.int64)
    n_computed = 0 if len(terms.shared) else n_terms
    for m in range(n_computed):
        starts[m + 1] = starts[m] + (terms.masks[m].sum() + 3) // 4 * 4
    columns = np.zeros((starts[n_terms], size), f32)
    norms = np.zeros((n_terms, size), f32)
    for m in range(n_computed):
        column = starts[m]
        for feature in range(x.shape[1]):
            if terms.masks[m, feature]:
                for t in range(size):
                    value = x[members[t], feature]
                    columns[column, t] = value
                    norms[m, t] += value * value
                column += 1
    return Subset(members, runs[: n_runs + 1], columns, starts, norms, np.empty(size, f32))


@host_kernel
def fill_row(row: np.ndarray, i: int, subset: Subset, terms: Terms) -> None:
    """Write the kernel between member `i` and the members that `subset.scratch` has room for."""
    row[:] = 0
    for m in range(len(terms.codes)):
        code, gamma, weight = terms.codes[m], terms.gammas[m], terms.weights[m]
        if weight == 0:
            continue
        if len(terms.shared):
            for run in range(len(subset.runs) - 1):
                start, stop = subset.runs[run], subset.runs[run + 1]
                source = terms.shared[m, subset.members[i], subset.members[start] :]
                _add_term(row[start:stop], source[: stop - start], code, gamma, weight)
        else:
            columns = subset.columns[subset.starts[m] : subset.starts[m + 1]]
            _products(subset.scratch, columns, i)
            if code == GAUSSIAN:
                _to_distances(subset.scratch, subset.norms[m], i)
            _add_term(row, subset.scratch, code, gamma, weight)


@host_kernel
def _products(out: np.ndarray, columns: np.ndarray, i: int) -> None:
    out[:] = 0
    for k in range(0, len(columns), 4):
        a, b, c, d = columns[k], columns[k + 1], columns[k + 2], columns[k + 3]
        ai, bi, ci, di = a[i], b[i], c[i], d[i]
        for t in range(len(out)):
            out[t] += ai * a[t] + bi * b[t] + ci * c[t] + di * d[t]


@host_kernel
def _to_distances(products: np.ndarray, norms: np.ndarray, i: int) -> None:
    own = norms[i]
    for t in range(len(products)):
        products[t] = own + norms[t] - f32(2) * products[t]
    if i < len(products):
        products[i] = 0


@host_kernel
def _add_term(row: np.ndarray, base: np.ndarray, code: int, gamma: Any, weight: Any) -> None:
    if code == GAUSSIAN:
        scale, floor = f32(-gamma / math.log(2)), f32(MIN_EXPONENT / math.log(2))
        for t in range(len(base)):
            row[t] += weight * exp2(smaller(larger(scale * base[t], floor), f32(0)))
    elif code == LINEAR:
        for t in range(len(base)):
            row[t] += weight * gamma * base[t]
    elif code <= 4:
        for t in range(len(base)):
            value = gamma * base[t] + f32(1)
            square = value * value
            power = (value if code & 1 else f32(1)) * (square if code & 2 else f32(1))
            row[t] += weight * (square * square if code == 4 else power)
    else:
        for t in range(len(base)):
            row[t] += weight * (gamma * base[t] + f32(1)) ** code
