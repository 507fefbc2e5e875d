"""Run work that releases the GIL on as many threads as torch may use."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_CHUNKS = 4  # in memory at once


def map_threads(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None
) -> list[Result]:
    """Apply `function` to each item and keep their order."""
    pending = list(items)
    workers = min(workers or torch.get_num_threads(), len(pending))
    if workers <= 1:
        return [function(item) for item in pending]
    queue, results = iter(range(len(pending))), dict[int, Result]()

    def work() -> None:
        try:
            for index in queue:
                results[index] = function(pending[index])
        finally:
            deque(queue, 0)  # after an error, nothing more is begun

    helpers = [_helpers(workers - 1).submit(work) for _ in range(workers - 1)]
    try:
        work()
    finally:  # a helper that never began is not waited for, so calls can nest
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [results[index] for index in range(len(pending))]


def map_chunks(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply a torch function to a few items at once, without gradients. On the CPU, that is faster
    than sharing each of its small operations among the threads."""
    pending, threads = list(items), torch.get_num_threads()
    workers = min(threads, len(pending), _MOST_CHUNKS)

    @torch.no_grad()
    def work(item: Item) -> Result:
        torch.set_num_threads(threads // workers)
        return function(item)

    try:
        return map_threads(work, pending, workers)
    finally:
        torch.set_num_threads(threads)


@cache
def _helpers(count: int) -> ThreadPoolExecutor:
    """They are kept, since a new thread shares its parent's core for its first milliseconds."""
    return ThreadPoolExecutor(count)
