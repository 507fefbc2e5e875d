"""Work through the parts of a long recording, a few at a time."""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, TypeVar

from torch import Tensor
from tqdm import tqdm

from ecg_torch.pipelines.ecg.batches import Batch
from ecg_torch.threads import map_chunks

_FEWEST_FOR_A_BAR = 4
_PARTS_A_ROUND = 50  # a little more than a day


class Part(Protocol):
    @property
    def origin(self) -> int: ...

    @property
    def end(self) -> int: ...


Own = TypeVar("Own", bound=Part)
Result = TypeVar("Result")


def progress(title: str, parts: Sequence[Own]) -> "tqdm[Own]":
    return tqdm(parts, title, leave=False, disable=len(parts) < _FEWEST_FOR_A_BAR or None)


def map_parts(
    function: Callable[[Own, Tensor], Result],
    batch: Batch,
    parts: Iterable[Own],
    title: str,
    *,
    in_turn: bool = False,
) -> list[Result]:
    """Call `function` with each part and its signals. Pass `in_turn` if it runs a user's code,
    which may not be safe among threads. For that reason too, one at a time calls the reader."""
    pending, reading = list(parts), threading.Lock()
    with progress(title, pending) as bar:

        def work(part: Own) -> Result:
            with reading:
                signals = batch.read(part.origin, part.end)
            result = function(part, signals)
            bar.update()
            return result

        if in_turn or batch.device.type != "cpu":
            return [work(part) for part in pending]
        results = []
        for start in range(0, len(pending), _PARTS_A_ROUND):
            results += map_chunks(work, pending[start : start + _PARTS_A_ROUND])
            if len(pending) > _PARTS_A_ROUND:
                return_free_memory()
        return results


def return_free_memory() -> None:
    """Tensors of unlike size leave holes in glibc's heaps, which would otherwise add up."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
