"""Run host kernels that release the GIL on as many threads as torch may use."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply `function` to each item and keep their order."""
    pending = list(items)
    workers = min(torch.get_num_threads(), len(pending))
    if workers <= 1:
        return [function(item) for item in pending]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(function, pending))
