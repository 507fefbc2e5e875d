"""Float32 operations for Numba that LLVM can vectorise, unlike `max`, `min` and `exp`."""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from ecg_torch.compiling import kernel

host_kernel = kernel(fastmath=True, error_model="numpy")
f32 = np.float32


def _binary(name: str) -> tuple[Any, Any]:
    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType()] * 2)
        function = get_or_insert_function(builder.module, kind, name)
        return builder.call(function, arguments, fastmath=("fast",))

    return numba.float32(numba.float32, numba.float32), generate


@intrinsic
def larger(_context: Any, _a: Any, _b: Any) -> Any:
    return _binary("llvm.maxnum.f32")


@intrinsic
def smaller(_context: Any, _a: Any, _b: Any) -> Any:
    return _binary("llvm.minnum.f32")


@intrinsic
def _power_of_two(_context: Any, _whole: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        int32 = ir.IntType(32)
        biased = builder.add(builder.fptosi(arguments[0], int32), int32(127))
        return builder.bitcast(builder.shl(biased, int32(23)), ir.FloatType())

    return numba.float32(numba.float32), generate


@host_kernel
def exp2(x: Any) -> Any:
    """`2 ** x` to float32 precision, for `x` from -126 to 127."""
    whole = np.floor(x + f32(0.5))
    r = (x - whole) * f32(math.log(2))
    series = f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720))
    series = f32(1) + r * (f32(1) + r * (f32(1 / 2) + r * (f32(1 / 6) + r * series)))
    return series * _power_of_two(whole)
