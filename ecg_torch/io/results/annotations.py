"""Write beats as a WFDB annotation file.

`wfdb.wrann` refuses an empty list and most of the file names that people use.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.atomic import atomic_write

_CODES = {
    **{symbol: code for code, symbol in enumerate("NLRaVFJASEj/Q", start=1)},
    **{"B": 25, "?": 30, "e": 34, "n": 35, "f": 38, "r": 41},
}
_NOTE, _SKIP, _AUX = 22, 59, 63
_STEP_BITS = 10
_LONGEST_SKIP = 2**31 - 1


def write_annotations(path: str | Path, samples: Any, symbols: Sequence[str], fs: float) -> None:
    """Write ascending `samples` with their beat symbols. A label that WFDB lacks becomes Q."""
    positions = samples.tolist() if hasattr(samples, "tolist") else list(samples)
    steps = np.diff(np.array(positions, dtype=np.int64), prepend=0)
    if len(steps) != len(symbols) or (steps < 0).any():
        raise EcgTorchError("Annotations need ascending samples from 0, and one symbol for each.")
    words = []
    for step, symbol in zip(steps.tolist(), symbols, strict=True):
        while step >> _STEP_BITS:
            skip = min(step, _LONGEST_SKIP)
            words += [_SKIP << _STEP_BITS, skip >> 16, skip & 0xFFFF]
            step -= skip
        words.append(_CODES.get(symbol, _CODES["Q"]) << _STEP_BITS | step)
    note = f"## time resolution: {fs:.12g}".encode()
    opening = _pack([_NOTE << _STEP_BITS, _AUX << _STEP_BITS | len(note)])
    with atomic_write(path) as temporary:
        temporary.write_bytes(opening + note + bytes(len(note) % 2) + _pack([*words, 0]))


def _pack(words: list[int]) -> bytes:
    return np.array(words, dtype="<u2").tobytes()
