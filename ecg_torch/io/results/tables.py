"""Write result tables."""

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from ecg_torch.io.atomic import atomic_write

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write UTF-8 CSV atomically. None and NaN become empty cells.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    with (
        atomic_write(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_cell, header))
        writer.writerows(map(as_cell, row) for row in rows)


def as_cell(value: object) -> object:
    if type(value) is int or (type(value) is str and value[:1].isalnum()):
        return value
    if isinstance(value, float):
        return None if math.isnan(value) else value
    text = str(value) if isinstance(value, Path) else value
    if isinstance(text, str) and text.lstrip(" ").startswith(_FORMULA_STARTS):
        try:
            float(text)
        except ValueError:
            return f"'{text}"
    return text
