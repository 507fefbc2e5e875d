"""Read the `.tsv` beside a recording, whose rows are a start, an end and a state from 0 to 4."""

import math
from pathlib import Path

import torch
from torch import Tensor


def read_states(recording: Path, notes: list[str]) -> Tensor:
    """Return `(n, 3)` annotated states, numbered from 0 for S1.

    Without a file there are no rows; a corrupt file gives none either, and a line in `notes`.
    """
    path = recording.with_suffix(".tsv")
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines() if path.is_file() else []
        rows = sorted(_parse(line) for line in lines if line.strip())
    except ValueError:
        notes.append(f"{path.name} is corrupt, so its states are not scored.")
        rows = []
    annotated = [(start, end, state - 1) for start, end, state in rows if state and end > start]
    return torch.tensor(annotated, dtype=torch.float64).reshape(-1, 3)


def _parse(line: str) -> tuple[float, float, float]:
    start, end, state = map(float, line.split())
    if state not in range(5) or not math.isfinite(start + end):
        raise ValueError(line)
    return start, end, state
