"""Read the `.tsv` beside a recording, whose rows are a start, an end and a state from 0 to 4."""

import io
import math
import re
from pathlib import Path

import torch
from torch import Tensor

from ecg_torch.io.formats.text.encoding import open_text


def read_states(recording: Path, notes: list[str]) -> Tensor:
    """Return `(n, 3)` annotated states, numbered from 0 for S1.

    Without a file there are no rows; a corrupt file gives none either, and a line in `notes`.
    """
    path = recording.with_suffix(".tsv")
    try:
        with open_text(path) if path.is_file() else io.StringIO() as lines:
            rows = sorted(_parse(line) for line in lines if line.strip())
    except ValueError:
        notes.append(
            f"{path.name} is corrupt, so its states are not scored. Each line must hold a start, "
            "an end and a state from 0 to 4."
        )
        rows = []
    annotated = [(start, end, state - 1) for start, end, state in rows if state and end > start]
    return torch.tensor(annotated, dtype=torch.float64).reshape(-1, 3)


def _parse(line: str) -> tuple[float, float, float]:
    cells = re.split(r"[\s;]+", line.replace('"', "").strip("\t\r\n ;"))
    cells = cells[0].split(",") if len(cells) == 1 else [cell.replace(",", ".") for cell in cells]
    start, end, state = map(float, cells)
    if state not in range(5) or not math.isfinite(start + end):
        raise ValueError(line)
    return start, end, state
