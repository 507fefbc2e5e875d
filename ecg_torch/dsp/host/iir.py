"""Zero-phase filtering of long rows in one fused loop each way."""

import numba
import numpy as np

from ecg_torch.threads import map_threads

_GROUP = 4  # sections whose states stay in registers
_AGAINST_DENORMALS = 1e-60
_kernel = numba.njit(cache=True, nogil=True, fastmath={"contract"})


def filter_both_ways(sos: np.ndarray, rows: np.ndarray, edge: int, out: np.ndarray) -> None:
    """As SciPy's `sosfiltfilt` with `padlen=edge`, which must be at least 1."""
    passing = np.tile([1.0, 0, 0, 1, 0, 0], (-len(sos) % _GROUP, 1))
    sos = np.concatenate([sos / sos[:, 3:4], passing])
    gains = sos[:, :3].sum(axis=1) / sos[:, 3:].sum(axis=1)
    inputs = np.cumprod([1, *gains[:-1]])
    # The states under a constant input of one.
    steady = inputs[:, None] * np.stack([gains - sos[:, 0], sos[:, 2] - sos[:, 5] * gains], axis=1)

    def filter_row(index: int) -> None:
        x, y = rows[index], out[index]
        before = 2.0 * x[:1].astype(float) - x[edge:0:-1]
        after = 2.0 * x[-1:].astype(float) - x[-2 : -edge - 2 : -1]
        state = steady * before[0]
        for source, target in ((before, before), (x, y), (after, after)):
            _cascade(sos, state, source, target)
        state = steady * after[-1]
        for part in (after, y):
            _cascade(sos, state, part[::-1], part[::-1])

    map_threads(filter_row, range(len(rows)))


@_kernel
def _cascade(sos: np.ndarray, state: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    _four_sections(sos[:_GROUP], state[:_GROUP], x, y)
    for first in range(_GROUP, len(sos), _GROUP):
        _four_sections(sos[first : first + _GROUP], state[first : first + _GROUP], y, y)


@_kernel
def _four_sections(sos: np.ndarray, state: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    a, b, c, d = _section(sos[0]), _section(sos[1]), _section(sos[2]), _section(sos[3])
    a1, a2, b1, b2, c1, c2, d1, d2 = state.ravel()
    for t in range(len(x)):
        value, a1, a2 = _step(a, x[t] + _AGAINST_DENORMALS, a1, a2)
        value, b1, b2 = _step(b, value, b1, b2)
        value, c1, c2 = _step(c, value, c1, c2)
        y[t], d1, d2 = _step(d, value, d1, d2)
    state[:, 0], state[:, 1] = (a1, b1, c1, d1), (a2, b2, c2, d2)


@_kernel
def _section(row: np.ndarray) -> tuple[float, ...]:
    return row[0], row[1], row[2], row[4], row[5]


@_kernel
def _step(section: tuple[float, ...], x: float, first: float, second: float) -> tuple[float, ...]:
    b0, b1, b2, a1, a2 = section
    y = b0 * x + first
    return y, (b1 * x + second) - a1 * y, b2 * x - a2 * y
