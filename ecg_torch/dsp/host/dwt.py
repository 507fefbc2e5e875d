"""Wavelet denoising of long rows, and the transform of many short ones, in blocks that stay in
cache."""

import numpy as np

from ecg_torch.compiling import kernel
from ecg_torch.threads import map_threads

_BLOCK = 512
_LANES, _TASK_ROWS = 64, 4096  # short rows that are filtered side by side, and by one thread
_kernel = kernel(fastmath={"contract"})


def keep_details(
    rows: np.ndarray, bank: np.ndarray, finest: int, coarsest: int, out: np.ndarray
) -> None:
    """As `dsp.dwt.keep_details`. Edges are symmetric."""
    map_threads(
        lambda at: _keep_details(rows[at], bank, finest, coarsest, out[at]), range(len(rows))
    )


def decompose(
    rows: np.ndarray, bank: np.ndarray, sources: list[np.ndarray], out: np.ndarray
) -> None:
    """As `dsp.dwt.wavedec`, with the bands side by side in `out`.

    For each level, `sources` are the samples of its extended input, or -1 for a zero.
    """
    joined, ends = np.concatenate(sources), np.cumsum([0, *map(len, sources)])
    parts = [slice(at, at + _TASK_ROWS) for at in range(0, len(rows), _TASK_ROWS)]
    map_threads(lambda part: _decompose(rows[part], bank, joined, ends, out[part]), parts)


@_kernel
def _decompose(
    rows: np.ndarray, bank: np.ndarray, sources: np.ndarray, ends: np.ndarray, out: np.ndarray
) -> None:
    """A block of rows is turned, so that one instruction serves the same sample of many."""
    taps, longest = bank.shape[1], max(rows.shape[1], out.shape[1]) + 1  # the last row stays zero
    x, coarse = np.zeros((longest, _LANES), rows.dtype), np.zeros((longest, _LANES), rows.dtype)
    bands = np.empty((out.shape[1], _LANES), rows.dtype)
    for first in range(0, len(rows), _LANES):
        lanes, start, count = min(_LANES, len(rows) - first), out.shape[1], 0
        for lane in range(lanes):
            row = rows[first + lane]
            for t in range(len(row)):
                x[t, lane] = row[t]
        for level in range(len(ends) - 1):
            own = sources[ends[level] : ends[level + 1]]
            count = (len(own) - taps) // 2 + 1
            start -= count
            for k in range(count):
                _filter_lanes(x, own[2 * k : 2 * k + taps], bank, coarse[k], bands[start + k])
            x, coarse = coarse, x
        for lane in range(lanes):
            row = out[first + lane]
            for t in range(count):
                row[t] = x[t, lane]
            for t in range(count, len(row)):
                row[t] = bands[t, lane]


@_kernel
def _filter_lanes(
    x: np.ndarray, sources: np.ndarray, bank: np.ndarray, low: np.ndarray, high: np.ndarray
) -> None:
    low[:], high[:] = 0, 0
    for at in range(0, len(sources), 2):
        even, odd, tap = x[sources[at]], x[sources[at + 1]], len(sources) - 1 - at
        a, b, c, d = bank[0, tap], bank[0, tap - 1], bank[1, tap], bank[1, tap - 1]
        for lane in range(len(low)):
            first, second = even[lane], odd[lane]
            low[lane] += a * first + b * second
            high[lane] += c * first + d * second


@_kernel
def _keep_details(
    x: np.ndarray, bank: np.ndarray, finest: int, coarsest: int, out: np.ndarray
) -> None:
    nothing, details, lengths = x[:0].copy(), [], []
    for level in range(1, coarsest + 1):
        lengths.append(len(x))
        details.append(_analyse(x, bank[1]) if level >= finest else nothing)
        x = _analyse(x, bank[0]) if level < coarsest else nothing
    for level in range(coarsest - 1, -1, -1):
        finer = np.empty(lengths[level], x.dtype) if level else out
        _synthesise(x, details[level], bank, finer)
        x = finer


@_kernel
def _analyse(x: np.ndarray, taps: np.ndarray) -> np.ndarray:
    half, length = len(taps) // 2, len(x)
    out = np.zeros((length + len(taps) - 1) // 2, x.dtype)
    even, odd = np.empty(_BLOCK + half, x.dtype), np.empty(_BLOCK + half, x.dtype)
    for start in range(0, len(out), _BLOCK):
        block = out[start : start + _BLOCK]
        first, pairs = 2 * (start - half + 1), len(block) + half - 1
        if first >= 0 and first + 2 * pairs <= length:
            source = x[first : first + 2 * pairs]
            for t in range(pairs):
                even[t], odd[t] = source[2 * t], source[2 * t + 1]
        else:
            for t in range(pairs):
                even[t] = x[_mirrored(first + 2 * t, length)]
                odd[t] = x[_mirrored(first + 2 * t + 1, length)]
        for shift in range(half):
            a, b = taps[len(taps) - 1 - 2 * shift], taps[len(taps) - 2 - 2 * shift]
            evens, odds = even[shift:], odd[shift:]
            for t in range(len(block)):
                block[t] += a * evens[t] + b * odds[t]
    return out


@_kernel
def _synthesise(coarse: np.ndarray, detail: np.ndarray, bank: np.ndarray, out: np.ndarray) -> None:
    """An empty band counts as zeros."""
    width = bank.shape[1]
    even, odd = np.empty(_BLOCK, out.dtype), np.empty(_BLOCK, out.dtype)
    for start in range(0, (len(out) + 1) // 2, _BLOCK):
        block = out[2 * start : 2 * (start + _BLOCK)]
        even[:], odd[:] = 0, 0
        for band, taps in ((coarse, bank[2]), (detail, bank[3])):
            for shift in range(width // 2 if len(band) else 0):
                a, b = taps[width - 2 - 2 * shift], taps[width - 1 - 2 * shift]
                source = band[start + shift :]
                for t in range((len(block) + 1) // 2):
                    even[t] += a * source[t]
                    odd[t] += b * source[t]
        for t in range(len(block) // 2):
            block[2 * t], block[2 * t + 1] = even[t], odd[t]
        if len(block) % 2:
            block[-1] = even[len(block) // 2]


@_kernel
def _mirrored(index: int, length: int) -> int:
    index %= 2 * length
    return min(index, 2 * length - 1 - index)
