"""Compile a loop for the host."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(**options: Any) -> Callable[[Any], Any]:
    """Like `numba.njit`, free of the GIL, and cached if there is a folder to write to."""

    def compile_lazily(function: Any) -> Any:
        try:
            return numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # the install and the home folder are both read-only
            return numba.njit(nogil=True, **options)(function)

    return compile_lazily
