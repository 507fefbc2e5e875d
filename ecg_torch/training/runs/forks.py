"""Share work that holds the GIL among forked processes, which inherit the data that it reads."""

import pickle
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import torch
from torch.utils.data import DataLoader

from ecg_torch.errors import EcgTorchError

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_PROCESSES = 8
_MOST_IN_A_PARCEL, _PARCELS_EACH = 32, 16  # items that are sent back at once; parcels a process


def map_forked(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Yield the results in order, from a process for each of torch's threads.

    Only Linux forks safely, so elsewhere this process does it all. What `function` changes is lost.
    """
    processes = min(torch.get_num_threads(), len(items), _MOST_PROCESSES)
    if processes < 2 or sys.platform != "linux":
        yield from map(function, items)
        return

    def work(indices: list[int]) -> bytes:
        """As bytes, since each tensor would otherwise hold a file of shared memory open."""
        try:
            return pickle.dumps([function(items[index]) for index in indices])
        except (EcgTorchError, OSError) as error:  # the loader would add a traceback to its text
            return pickle.dumps(error)

    size = max(1, min(_MOST_IN_A_PARCEL, len(items) // (processes * _PARCELS_EACH)))
    indices: Any = range(len(items))
    with warnings.catch_warnings():
        # The other threads are idle pools, and torch may have been given more than there are cores.
        warnings.filterwarnings("ignore", ".*(multi-threaded|worker processes in total)")
        options: dict[str, Any] = {"num_workers": processes, "multiprocessing_context": "fork"}
        loader = DataLoader(indices, size, collate_fn=work, generator=torch.Generator(), **options)
        parcels = iter(loader)
    for parcel in map(pickle.loads, parcels):
        if isinstance(parcel, Exception):
            raise parcel
        yield from parcel
