"""Zero-phase filtering of long rows in one fused loop each way."""

from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ecg_torch.compiling import kernel
from ecg_torch.threads import map_threads

_GROUP = 4  # sections in a vector
_AGAINST_DENORMALS = 1e-60
_kernel = kernel(fastmath={"contract"})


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
    """Each section runs a sample behind the one before it, so that all step in one instruction."""
    lag = _GROUP - 1
    head = x[:lag].astype(np.float64)
    if len(x) <= lag:
        for at in range(_GROUP):
            _in_series(sos[at], state[at], head)
        _put(head, y)
        return
    outputs = np.zeros(_GROUP)
    for at in range(lag):
        _in_series(sos[at], state[at], head[: lag - at])
        outputs[at] = head[lag - at - 1]
    rows = np.empty((9, _GROUP))
    for at in range(_GROUP):
        for row in range(8):
            rows[row, at] = sos[at, row] if row < 6 else state[at, row - 6]
        rows[8, at] = outputs[at]
    _wavefront(rows, x[lag:], y[:-lag])
    for at in range(_GROUP):
        state[at, 0], state[at, 1] = rows[6, at], rows[7, at]
    for at in range(1, _GROUP):
        head[lag - at] = rows[8, at - 1]
        _in_series(sos[at], state[at], head[lag - at :])
    _put(head, y[-lag:])


@_kernel
def _put(values: np.ndarray, target: np.ndarray) -> None:
    for t in range(len(values)):  # an assignment to a slice takes seconds to compile
        target[t] = values[t]


@_kernel
def _in_series(section: np.ndarray, state: np.ndarray, x: np.ndarray) -> None:
    b0, b1, b2, _, a1, a2 = section
    for t in range(len(x)):
        y = b0 * x[t] + state[0]
        state[0], state[1], x[t] = b1 * x[t] + state[1] - a1 * y, b2 * x[t] - a2 * y, y


@intrinsic
def _wavefront(_typing: Any, rows: Any, x: Any, y: Any) -> Any:
    """`rows` is `(9, 4)`: six of coefficients, two of states, and the sections' last outputs."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kinds, vector = signature.args, ir.VectorType(ir.DoubleType(), _GROUP)
        table, source, target = (
            context.make_array(k)(context, builder, a)
            for k, a in zip(kinds, arguments, strict=True)
        )
        lane, start = ir.IntType(32), builder.bitcast(table.data, vector.as_pointer())
        places = [builder.gep(start, [lane(row)]) for row in range(9)]
        b0, b1, b2, _, a1, a2, *carried = (builder.load(place, align=8) for place in places)
        slots = [cgutils.alloca_once_value(builder, value) for value in carried]
        add, sub, mul = (
            partial(op, flags=("contract",)) for op in (builder.fadd, builder.fsub, builder.fmul)
        )
        with cgutils.for_range(builder, builder.extract_value(source.shape, 0)) as loop:
            here, there = (
                cgutils.get_item_pointer(context, builder, kind, array, [loop.index])
                for kind, array in zip(kinds[1:], (source, target), strict=True)
            )
            first, second, last = map(builder.load, slots)
            sample = context.cast(builder, builder.load(here), kinds[1].dtype, numba.float64)
            sample = add(sample, ir.DoubleType()(_AGAINST_DENORMALS))
            order = ir.VectorType(lane, _GROUP)([_GROUP, *range(_GROUP - 1)])
            v = builder.shuffle_vector(
                last, builder.insert_element(vector(None), sample, lane(0)), order
            )
            out = add(mul(b0, v), first)
            states = sub(add(mul(b1, v), second), mul(a1, out)), sub(mul(b2, v), mul(a2, out))
            for slot, value in zip(slots, (*states, out), strict=True):
                builder.store(value, slot)
            result = builder.extract_element(out, lane(_GROUP - 1))
            builder.store(context.cast(builder, result, numba.float64, kinds[2].dtype), there)
        for slot, place in zip(slots, places[6:], strict=True):
            builder.store(builder.load(slot), place, align=8)
        return context.get_dummy_value()

    return numba.void(rows, x, y), generate
