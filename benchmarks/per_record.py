"""A job that maps each MIT-BIH record to a signal."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from benchmarks.harness import Job
from benchmarks.mitdb import records
from ecg_torch.threads import map_threads

_TOLERANCE_MV = 1e-4


def signal_job(
    data_root: Path,
    device: torch.device,
    ours: Callable[[Tensor], Tensor],
    peer: str,
    theirs: Callable[[np.ndarray], np.ndarray],
) -> Job:
    """Both sides get both leads in float32, and the peer also a record for each thread."""
    arrays = [record.signal.numpy() for record in records(data_root)]
    signals = [record.signal.to(device) for record in records(data_root)]
    return Job(
        peer=peer,
        ours=lambda: [ours(signal) for signal in signals],
        theirs=lambda: [theirs(array) for array in arrays],
        check=check_close,
        other_peers={f"{peer}, a record a thread": lambda: map_threads(theirs, arrays)},
        references={"a bare copy": lambda: [signal.clone() for signal in signals]},
    )


def check_close(ours: list[Tensor], theirs: list[np.ndarray]) -> None:
    for result, expected in zip(ours, theirs, strict=True):
        if (error := np.abs(result.cpu().numpy() - expected).max()) > _TOLERANCE_MV:
            raise AssertionError(f"The results differ by {error:.1e} mV.")
