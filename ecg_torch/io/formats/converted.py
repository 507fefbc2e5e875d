"""Read a file by way of a temporary one in a plainer format."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.formats.source import Source


def open_converted(
    path: Path,
    suffix: str,
    write: Callable[[Path], Sequence[str]],
    reopen: Callable[[Path], Source],
) -> Source:
    """`write` fills the temporary file and returns notes. Messages still name the user's file."""
    folder = tempfile.TemporaryDirectory()
    plain = Path(folder.name, f"converted{suffix}")

    def renamed(message: str) -> str:
        return message.replace(str(plain), str(path))

    try:
        notes, source = write(plain), reopen(plain)
    except BaseException as error:
        folder.cleanup()
        if isinstance(error, EcgTorchError):
            raise EcgTorchError(renamed(str(error))) from None
        raise

    def read(indices: Sequence[int], start: int, stop: int, _kept: object = folder) -> np.ndarray:
        return source.read(indices, start, stop)

    channels = [replace(each, fault=each.fault and renamed(each.fault)) for each in source.channels]
    return replace(source, channels=channels, read=read, notes=(*notes, *source.notes))
