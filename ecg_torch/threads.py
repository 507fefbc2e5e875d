"""Run work that releases the GIL on as many threads as torch may use."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import torch
from torch import Tensor

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_CHUNKS = 4  # in memory at once
_FEWEST_ROWS = 128  # that are worth a thread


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


def map_rows(
    function: Callable[[Tensor], Tensor], rows: Tensor, most: int, others: Iterable[Tensor] = ()
) -> Tensor:
    """Apply `function` to blocks of at `most` so many rows, and join the results. On the CPU they
    run side by side, unless a gradient must reach the rows or the `others` that it reads."""
    if torch.compiler.is_compiling():  # splitting would fix the number of rows
        return function(rows)
    learns = torch.is_grad_enabled() and any(each.requires_grad for each in (rows, *others))
    shares = min(torch.get_num_threads(), _MOST_CHUNKS, len(rows) // _FEWEST_ROWS)
    if learns or rows.device.type != "cpu" or shares < 2:
        return torch.cat([function(block) for block in rows.split(most)])
    return torch.cat(map_chunks(function, rows.split(min(most, -(-len(rows) // shares)))))


@cache
def _helpers(count: int) -> ThreadPoolExecutor:
    """They are kept, since a new thread shares its parent's core for its first milliseconds."""
    return ThreadPoolExecutor(count)
