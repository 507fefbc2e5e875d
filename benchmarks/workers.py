"""Two worker processes, for a peer whose Python loops hold the GIL against a second thread."""

from collections.abc import Callable, Sequence
from multiprocessing import get_context
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks.harness import THREADS

_task: list[Any] = []


def in_processes(function: Callable[[Any], Any], items: Sequence[Any]) -> Callable[[], list[Any]]:
    """The workers are started now, and inherit the items, so neither is timed."""
    _task[:] = function, items
    pool = get_context("fork").Pool(THREADS, threadpool_limits, (1,))
    return lambda: pool.map(_work, range(len(items)), chunksize=1)


def _work(index: int) -> Any:
    function, items = _task
    return function(items[index])
